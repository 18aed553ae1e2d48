"""`identify` against SIPPY's N4SID with its search for the order, on simulated logs: CPU time and free-run fit.

Each model is made from the first half of a log, and scored against the plant's true output in the second half.
"""

import contextlib
import io
import time
import warnings
from collections.abc import Callable

import numpy as np
from scipy import signal
from sippy_unipi import system_identification
from timing import ms, print_table

import blockloop as bl

SIZES = [(500, 1, 1), (5_000, 1, 1), (50_000, 1, 1), (2_000, 2, 2), (600, 3, 6), (5_000, 4, 4)]  # rows, inputs, outputs
HOLD = 8  # rows for which each input keeps its value
NOISE = 0.1  # as a share of an output's spread
NOISE_POLE = 0.9
ROUNDS = 3


def simulated_log(rows: int, inputs: int, outputs: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The inputs, the true outputs and the measured ones. Each path has two random lags and a dead time."""
    generator = np.random.default_rng(0)
    u = np.repeat(generator.choice([-1.0, 1.0], (rows // HOLD + 1, inputs)), HOLD, axis=0)[:rows]
    y = np.zeros((rows, outputs))
    for output, index in np.ndindex(outputs, inputs):
        den = np.polymul([generator.uniform(5, 25), 1], [generator.uniform(1, 5), 1])
        num_z, den_z, _ = signal.cont2discrete(([generator.normal()], den), 1)
        y[:, output] += signal.lfilter(np.pad(num_z[0], (generator.integers(6), 0)), den_z, u[:, index])
    noise = signal.lfilter([1], [1, -NOISE_POLE], generator.normal(size=y.shape), axis=0)
    return u, y, y + NOISE * y.std(axis=0) * noise / noise.std(axis=0)


def columns(letter: str, values: np.ndarray) -> dict[str, np.ndarray]:
    return {f"{letter}{number}": column for number, column in enumerate(values.T)}


def with_blockloop(u: np.ndarray, y: np.ndarray) -> bl.Identification:
    inputs = columns("u", u)
    outputs = columns("y", y)
    return bl.identify(inputs | outputs, list(inputs), list(outputs), sample_time=1)


def with_sippy(u: np.ndarray, y: np.ndarray) -> tuple[np.ndarray, ...]:
    with contextlib.redirect_stdout(io.StringIO()), warnings.catch_warnings(action="ignore"):
        model = system_identification((y - y.mean(axis=0)).T, (u - u.mean(axis=0)).T, "N4SID", IC="AIC")
    return model.A, model.B, model.C, model.D


def cpu_time(method: Callable[[np.ndarray, np.ndarray], object], u: np.ndarray, y: np.ndarray) -> float:
    start = time.process_time()
    method(u, y)
    return time.process_time() - start


def fit(true: np.ndarray, errors: np.ndarray) -> str:
    return f"{np.mean(100 * (1 - np.sqrt(np.mean(errors**2, axis=0)) / true.std(axis=0))):.1f}"


def measure(rows: int, inputs: int, outputs: int) -> list[str]:
    u, true, measured = simulated_log(2 * rows, inputs, outputs)
    known = u[:rows], measured[:rows]

    residuals = with_blockloop(*known).compare(columns("u", u) | columns("y", true)).residuals
    our_errors = np.transpose(list(residuals.values()))
    deviations = signal.dlsim((*with_sippy(*known), 1), u - u[:rows].mean(axis=0))[1]
    their_errors = true - measured[:rows].mean(axis=0) - deviations

    rounds = [[cpu_time(method, *known) for method in (with_blockloop, with_sippy)] for _ in range(ROUNDS)]
    ours, theirs = np.min(rounds, axis=0)
    fits = [fit(true[rows:], errors[rows:]) for errors in (our_errors, their_errors)]
    return [f"{rows:,}", f"{inputs} × {outputs}", ms(ours), ms(theirs), f"{ours / theirs:.1f}", *fits]


if __name__ == "__main__":
    head = ["Rows", "Inputs × outputs", "identify, ms", "N4SID, ms", "Ratio", "Fit of identify, %", "Fit of N4SID, %"]
    print_table(head, (measure(*size) for size in SIZES))
