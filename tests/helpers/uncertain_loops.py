"""`verify` against a dense grid, on random loops: python -m tests.helpers.uncertain_loops 100

The grid's measures of a loop come from its formula, and those of a signal from a sweep's recorded points.
"""

import argparse
import math
import warnings
from itertools import product

import numpy as np

import blockloop as bl
from tests.helpers.support import feedback

GRID_POINTS = {1: 301, 2: 35, 3: 12, 4: 7}  # along each range, by the number of ranges
SHORT = 0.01  # the share by which `verify` may fall short
STOP = 400
LOAD = 200  # the time of a sine that disturbs the loop
REQUIREMENTS = {
    "peak_sensitivity": {"of": "c", "at_most": 2},
    "gain_margin": {"of": "c", "at_least": 2},
    "phase_margin": {"of": "c", "at_least": 45},
    "overshoot": {"of": "y", "at_most": 10, "to": LOAD},
    "settling_time": {"of": "y", "at_most": 50, "to": LOAD},
    "rise_time": {"of": "y", "at_most": 9, "to": LOAD},
    "max": {"of": "y", "at_most": 2, "from": LOAD},
    "min": {"of": "u", "at_least": 0},
}


def random_loop(seed):
    """PI control of a lag, a zero, a resonance and a dead time. The sine is near the resonance's frequency."""
    rng = np.random.default_rng(seed)
    ranges = {"K": (0.5, 3), "tau": (2, 10), "zero": (-1, 2), "w": (0.6, 2), "zeta": (0.1, 0.9), "theta": (0.3, 3)}
    values = {name: rng.uniform(*ends) for name, ends in ranges.items()}
    ki = rng.uniform(0.15, 0.45) / values["K"] / (values["theta"] + 1 + 1 / (values["zeta"] * values["w"]))
    values |= {"ki": ki, "kp": ki * values["tau"] * rng.uniform(0.3, 1.2)}
    load = bl.Expression(f"u + where(t > {LOAD}, sin({values['w'] * rng.uniform(0.8, 1.2)} * (t - {LOAD})), 0)", ["u"])
    lag = bl.TransferFunction(["K * zero", "K"], ["tau", 1])
    resonance = bl.TransferFunction(["w**2"], [1, "2 * zeta * w", "w**2"], "theta")
    diagram = feedback(bl.PID("kp", "ki"), load, lag, resonance, parameters=values, stop=STOP)

    for name in rng.choice(list(ranges), 1 + seed % 4, replace=False).tolist():
        diagram.uncertainty[name] = sorted(values[name] * rng.uniform([0.55, 1.1], [0.9, 1.5]))
    of_loop, *of_signals = np.split(np.array(list(REQUIREMENTS)), [3, 6])
    for measure in (rng.choice(measures).item() for measures in (of_loop, *of_signals)):
        diagram.requirements[measure] = {"measure": measure, **REQUIREMENTS[measure]}
    return diagram


def at_zeros(function, values):
    """The values where the function passes 0."""
    before = np.flatnonzero(function[:-1] * function[1:] < 0)
    share = function[before] / (function[before] - function[before + 1])
    return values[before] + share * (values[before + 1] - values[before])


S = 1j * np.geomspace(1e-3, 30, 2500)


def loop_measure(measure, K, tau, zero, w, zeta, theta, kp, ki):
    plant = K * (zero * S + 1) * w**2 * np.exp(-theta * S) / ((tau * S + 1) * (S**2 + 2 * zeta * w * S + w**2))
    loop = (kp + ki / S) * plant
    if abs(np.angle(1 + loop[0]) + np.angle((1 + loop[1:]) / (1 + loop[:-1])).sum()) > 3:
        return math.nan
    if measure == "peak_sensitivity":
        return 1 / np.abs(1 + loop).min()
    if measure == "phase_margin":
        return np.abs(np.angle(-at_zeros(np.abs(loop) - 1, loop), deg=True)).min()
    on_axis = at_zeros(loop.imag, loop.real)
    return np.exp(np.abs(np.log(-on_axis[on_axis < 0])).min(initial=math.inf))


def signal_measure(measure, t, y, u):
    if measure in ("max", "min"):
        return y[t >= LOAD].max() if measure == "max" else u.min()
    t, share = t[t <= LOAD], y[t <= LOAD] / y[t <= LOAD][-1]
    settling_time = at_zeros(np.abs(share - 1) - 0.02, t).max(initial=0)
    if not settling_time < 0.9 * LOAD:
        return math.nan
    rise_time = at_zeros(share - 0.9, t)[0] - at_zeros(share - 0.1, t)[0]
    return {"overshoot": 100 * (share.max() - 1), "settling_time": settling_time, "rise_time": rise_time}[measure]


def shortfalls(seed):
    """By measure: the share by which `verify` is short of the grid, its worst value, and whether that is inside."""
    diagram = random_loop(seed)
    model = bl.compile(diagram)
    ranges = diagram.uncertainty
    axes = [np.linspace(*ends, GRID_POINTS[len(ranges)]) for ends in ranges.values()]
    cases = [dict(zip(ranges, values)) for values in product(*axes)]
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", bl.BlockloopWarning)  # Some cases are unstable.
        runs = bl.sweep(model, cases, dt=0.1, workers=1)
        checks = bl.verify(model).checks

    found = {}
    for measure, check in checks.items():
        if REQUIREMENTS[measure]["of"] == "c":
            grid = [loop_measure(measure, **diagram.parameters | case) for case in cases]
        else:
            grid = [signal_measure(measure, runs.t, y, u) for y, u in zip(runs["y"], runs["u"])]
        direction = 1 if "at_most" in REQUIREMENTS[measure] else -1
        worst = math.inf if np.isnan(grid).any() else (direction * np.array(grid)).max()
        ours = direction * check.worst
        if math.isinf(worst) or math.isinf(ours):
            short = 0.0 if worst == ours else math.copysign(math.inf, worst - ours)
        else:
            short = (worst - ours) / max(abs(worst), 0.01)
        is_inside = any(value not in ranges[name] for name, value in check.parameters.items())
        found[measure] = short, check.worst, is_inside
    return found


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("count", type=int, help="of loops")
    parser.add_argument("--first", type=int, default=0, help="the first seed")
    options = parser.parse_args()
    outcomes = []
    for seed in range(options.first, options.first + options.count):
        for measure, (short, worst, is_inside) in shortfalls(seed).items():
            outcomes.append((short, math.isinf(worst), is_inside and math.isfinite(worst)))
            if abs(short) > SHORT:
                print(f"seed {seed}, {measure}: {worst:.5g} is {short:.2%} short of the grid", flush=True)
    shorts, failing, inside = np.array(outcomes).T
    print(
        f"{len(shorts)} requirements: {inside.sum():.0f} worst off the corners, {failing.sum():.0f} without a measure"
    )
    print(f"{np.sum(shorts > SHORT)} are more than {SHORT:.0%} short, and the most is {shorts.max():.3%}")


if __name__ == "__main__":
    main()
