"""Compare the robust PI with a brute-force search, on random plants: python -m tests.helpers.pid_census 200

The search uses numpy alone. It tries a grid of gains, takes the peak sensitivity on a dense grid of frequencies, and
decides stability from the roots of the characteristic polynomial, with a Padé approximation of the dead time.
"""

import argparse
import math
from typing import NamedTuple

import numpy as np

import blockloop as bl

KINDS = ("lags", "integrator", "inverse response", "oscillation", "lead", "unstable", "dead time")
PADE_ORDER = 8


class Plant(NamedTuple):
    kind: str
    num: np.ndarray
    den: np.ndarray
    delay: float
    max_sensitivity: float


def random_plant(seed):
    """Its times are near 1. `shortfall` gives the design the same plant in other units."""
    random = np.random.default_rng(seed)
    kind = KINDS[seed % len(KINDS)]
    lags = 10 ** random.uniform(-1.3, 0.7, random.integers(1, 5))
    delay = 10 ** random.uniform(-1.3, 0.5) if len(lags) < 3 or kind == "lead" or random.random() < 0.6 else 0.0
    max_sensitivity = random.uniform(1.2, 2)
    num = np.ones(1)
    den = np.ones(1)
    if kind == "integrator":
        den = np.array([1.0, 0.0])
    elif kind == "inverse response":
        num = np.array([-(10 ** random.uniform(-1, 0.5)), 1])
        lags = np.append(lags, 1)
    elif kind == "oscillation":
        den = np.array([1, 2 * 10 ** random.uniform(-1.3, -0.1), 1])
    elif kind == "lead":
        num = np.array([10 ** random.uniform(-1, 0.7), 1])
        lags = np.append(lags, 1)
    elif kind == "unstable":
        den = np.array([(lags.sum() + delay) * random.uniform(10, 40), -1])
        max_sensitivity = random.uniform(1.6, 2.5)
    elif kind == "dead time":
        delay = random.uniform(3, 20)
    for lag in lags:
        den = np.convolve(den, [lag, 1])
    return Plant(kind, num, den, delay, max_sensitivity)


def is_stable(plant, kp, ki):
    order = PADE_ORDER if plant.delay else 0
    powers = np.arange(order, -1, -1)
    lag = np.array([math.comb(order, k) / math.perm(2 * order, k) * plant.delay**k for k in powers.tolist()])
    lead = lag * (-1.0) ** powers
    opened = np.convolve(np.convolve(plant.den, lag), [1, 0])
    return np.roots(np.polyadd(opened, np.convolve(np.convolve(plant.num, lead), [kp, ki]))).real.max() < 0


def response(plant, count):
    s = 1j * np.geomspace(1e-4, 300, count)
    return s, np.polyval(plant.num, s) / np.polyval(plant.den, s) * np.exp(-plant.delay * s)


def peaks(s, values, kp, ki):
    """For one kp and several ki."""
    return 1 / np.abs((1 + kp * values) + np.outer(ki, values / s)).min(axis=1)


def best_on_grid(plant, kps, kis, count, least=0.0):
    """The allowed gains with the greatest ki above `least`. `kis` falls."""
    s, values = response(plant, count)
    best = None
    for kp in kps:
        higher = kis[kis > (best[1] if best else least)]
        allowed = higher[peaks(s, values, kp, higher) <= plant.max_sensitivity]
        if ki := next((ki for ki in allowed if is_stable(plant, kp, ki)), None):
            best = kp, ki
    return best


def brute_force(plant):
    """The greatest ki: on a wide grid, and then on ever finer ones, each of which follows the best until it stays."""
    sizes = np.geomspace(1e-3, 300, 70)
    kp, ki = best_on_grid(plant, [*sizes, *-sizes[:45:2]], np.geomspace(300, 1e-5, 90), 1500)
    ki /= 1.3
    # The top may be flat or a spike, so wide and narrow ranges of kp are both tried with fine steps of ki.
    for kp_width, width in [(1, 0.4), (1, 0.02), (0.1, 0.02), (0.3, 0.004), (0.02, 0.004), (0.004, 0.004)]:
        while True:
            kps = kp + kp_width * max(abs(kp), 0.05) * np.linspace(-1, 1, 17)
            found = best_on_grid(plant, kps, ki * (1 + width * np.linspace(1, 0, 17)), 6000, least=ki * (1 + 1e-9))
            if not found:
                break
            kp, ki = found
    return ki


def shortfall(seed):
    """By which share the design's ki is below the search's, and by which its peak sensitivity is above the limit."""
    plant = random_plant(seed)
    random = np.random.default_rng([seed, 1])
    gain = random.choice([-1, 1]) * 10 ** random.uniform(-3, 3)
    unit = 10 ** random.uniform(-3, 3)
    num, den = (part * unit ** np.arange(len(part))[::-1] for part in (plant.num, plant.den))
    block = bl.TransferFunction(gain * num, den, unit * plant.delay)
    design = bl.design.pid(block, max_sensitivity=plant.max_sensitivity)

    kp = design.kp * gain
    ki = design.ki * gain * unit
    peak = peaks(*response(plant, 100_000), kp, [ki])[0] if is_stable(plant, kp, ki) else math.inf
    return 1 - ki / brute_force(plant), peak / plant.max_sensitivity - 1


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("count", type=int, help="of plants")
    parser.add_argument("--first", type=int, default=0, help="the first seed")
    options = parser.parse_args()
    found = []
    for seed in range(options.first, options.first + options.count):
        short, excess = shortfall(seed)
        found.append((short, excess))
        if abs(short) > 0.01 or excess > 1e-3:
            print(f"seed {seed}, {random_plant(seed).kind}: {short:.2%} short, peak {excess:.2%} above", flush=True)
    shorts, excesses = np.transpose(found)
    print(f"{np.sum(np.abs(shorts) <= 0.01)} of {len(found)} are within 1 % of the search")
    print(f"ki is from {shorts.max():.3%} below it to {-shorts.min():.3%} above it")
    print(f"The peak sensitivity is at most {excesses.max():.4%} above its limit")


if __name__ == "__main__":
    main()
