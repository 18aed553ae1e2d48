"""One path of a process model, and its exact response to an input that is held between rows at any times."""

import cmath
import math
from typing import NamedTuple

import numpy as np

from .measurements import Measurements

DISTINCT = 1e-7  # Partial fractions need two different poles, so the square of the damping keeps this far from 1.
SAME_TIME = 1e-6  # as a share of the period


class Shape(NamedTuple):
    """What a path has besides its gain and its dead time."""

    lags: int  # Two may be an oscillation.
    has_integrator: bool = False
    has_zero: bool = False

    @property
    def is_direct(self) -> bool:
        """Whether the output jumps with the input. The dead time then shows only in whole rows."""
        return self.lags + self.has_integrator == self.has_zero

    @property
    def powers(self) -> range:
        """The powers of s over the lags, whose responses add up to the path's."""
        lowest = -self.has_integrator
        return range(lowest, lowest + 1 + self.has_zero)


class Path(NamedTuple):
    """The denominator and the dead time. Two lags are tau²s² + 2·zeta·tau·s + 1."""

    shape: Shape
    tau: float = 1.0
    zeta: float = 1.0
    theta: float = 0.0
    has_delay: bool = True

    @property
    def size(self) -> int:
        """The number of its parameters, with the gain."""
        return 1 + self.shape.lags + self.shape.has_zero + self.has_delay

    @property
    def time_constants(self) -> list[complex]:
        """The slowest first. Those of an oscillation are complex."""
        if self.shape.lags < 2:
            return [self.tau] * self.shape.lags
        excess = self.zeta**2 - 1
        if excess < -DISTINCT:
            slow = self.zeta + cmath.sqrt(excess)
        else:
            slow = max(self.zeta + math.sqrt(max(excess, 0)), 1 + math.sqrt(DISTINCT))
        return [self.tau * slow, self.tau / slow]

    @property
    def slowest(self) -> float:
        """The time in which the slowest transient falls to 1/e."""
        return 1 / (1 / self.time_constants[0]).real if self.shape.lags else 0.0

    @property
    def modes(self) -> list[tuple[complex, complex]]:
        """Time constants and weights: the lags' step response is 1 − Re Σ weight·e^(−t/time constant)."""
        if self.shape.lags < 2:
            return [(self.tau, 1.0)] * self.shape.lags
        slow, fast = self.time_constants
        if slow.imag:
            return [(slow, 2 * slow / (slow - fast))]
        return [(slow, slow / (slow - fast)), (fast, fast / (fast - slow))]


class Reading(NamedTuple):
    """A held input at some times."""

    move: np.ndarray  # the number of its latest move
    since: np.ndarray  # the time since then
    level: np.ndarray  # less that before the log


class HeldInput:
    """An input as the list of its moves, on a clock on which the logs follow each other with room for any dead time."""

    def __init__(self, data: Measurements, index: int) -> None:
        room = data.duration + data.period
        self._origins = 2 * room * np.arange(len(data.logs))
        self._tolerance = SAME_TIME * data.period

        # Each log opens with a move of size 0, long before the move to its first row.
        rows = np.sort(np.concatenate([data.first_rows, data.first_rows, np.flatnonzero(data.moves[:, index])]))
        logs = data.log_of_row[rows]
        is_opening = np.diff(logs, prepend=-1) > 0
        self._times = self.clock(data.elapsed[rows], logs) - room * is_opening
        self._levels = np.where(is_opening, 0, data.u[rows, index] - data.earlier_inputs[logs, index])
        self._sizes = np.where(is_opening, 0, np.diff(self._levels, prepend=0))
        self._intervals = np.diff(self._times)
        self._last_of_logs = np.flatnonzero(np.diff(logs))

        areas = np.concatenate([[0], np.cumsum(self._levels[:-1] * self._intervals)])
        self._areas = areas - areas[is_opening][logs]

    def clock(self, elapsed: np.ndarray, logs: np.ndarray) -> np.ndarray:
        return np.asarray(self._origins[logs] + elapsed)

    def read(self, clock: np.ndarray) -> Reading:
        move = self._times.searchsorted(clock + self._tolerance) - 1
        return Reading(move, clock - self._times[move], self._levels[move])

    def responses(self, path: Path, reading: Reading, powers: range) -> np.ndarray:
        """A row for each power: the response of sᵖᵒʷᵉʳ over the path's lags, from rest and without the dead time."""
        transients = [self._transient(tau, reading) for tau, _ in path.modes]
        area = self._areas[reading.move] + reading.since * reading.level if path.shape.has_integrator else 0.0
        return _from_modes(path, powers, transients, reading.level, area)

    def _transient(self, tau: complex, reading: Reading) -> np.ndarray:
        """The sum of all earlier moves, each decayed by e^(−age/tau).

        From move to move that is a recurrence with varying coefficients, and so a bidiagonal system of equations.
        """
        from scipy.linalg.blas import dtbsv, ztbsv

        rate = -1 / tau
        decays = np.exp(rate * self._intervals)
        decays[self._last_of_logs] = 0
        band = np.empty((2, len(self._times)), decays.dtype, order="F")  # Its diagonal is taken to be 1.
        np.negative(decays, out=band[1, :-1])
        solve = ztbsv if tau.imag else dtbsv
        at_moves = solve(1, band, self._sizes, lower=1, diag=1)
        return np.asarray(at_moves[reading.move] * np.exp(rate * reading.since))


def _from_modes(
    path: Path, powers: range, transients: list[np.ndarray], level: np.ndarray, area: np.ndarray | float
) -> np.ndarray:
    """The responses by partial fractions: a transient for each mode, and what the input's level and area add."""
    if transients:
        weights = np.array([[-weight * (-1 / tau) ** power for tau, weight in path.modes] for power in powers])
        responses = weights.dot(transients).real
    else:
        responses = np.zeros((len(powers), len(level)))

    for response, power in zip(responses, powers):
        if power == 0:
            response += level
        elif power == -1:
            response += area - sum(path.time_constants).real * level
    return np.asarray(responses)


def step_responses(path: Path, times: np.ndarray) -> np.ndarray:
    """A row for each of the path's powers, for a step at the time 0."""
    level = (times >= path.theta).astype(float)
    since = level * (times - path.theta)
    return _from_modes(path, path.shape.powers, [level * np.exp(-since / tau) for tau, _ in path.modes], level, since)


def free_responses(path: Path, elapsed: np.ndarray) -> np.ndarray:
    """A row for each of the path's lags. Together they make up any response of the lags to an initial state."""
    modes = path.modes
    if not modes:
        return np.zeros((0, len(elapsed)))
    weights = np.array(
        [[weight * (path.tau / tau) ** power for tau, weight in modes] for power in range(path.shape.lags)]
    )
    return np.asarray(weights.dot([np.exp(elapsed * (-1 / tau)) for tau, _ in modes]).real)


def reshaped(path: Path, shape: Shape, period: float) -> list[Path]:
    """A path of another shape that responds much as this one does, if there is one."""
    lags = [abs(tau) for tau in path.time_constants]
    if shape.is_direct or path.shape.has_integrator > shape.has_integrator:
        return []
    if shape.has_integrator > path.shape.has_integrator:
        lags = lags[1:]  # The slowest lag becomes the integrator.

    theta = path.theta
    if path.shape.is_direct:  # A jump after whole rows may be a quick rise within the row before.
        theta = max(theta - period / 2, 0.0)
    if len(lags) == shape.lags == path.shape.lags:
        return [path._replace(shape=shape, theta=theta)]
    if len(lags) + 1 < shape.lags:
        return []

    if len(lags) < shape.lags:  # The new lag takes over some of the dead time.
        theta /= 2
        lags.append(max(theta, period / 2))
    theta += sum(lags[shape.lags :])
    if shape.lags < 2:
        return [Path(shape, lags[0] if shape.lags else 1.0, 1.0, theta)]
    tau = math.sqrt(lags[0] * lags[1])
    return [Path(shape, tau, (lags[0] + lags[1]) / (2 * tau), theta)]
