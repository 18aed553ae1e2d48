"""Least squares of one output's free-run error over the paths that lead to it.

The gains, zeros, offsets and initial states enter linearly, so they are solved for at each step and only the lags and
dead times are searched (variable projection). A choice of structure takes hundreds of such searches over a few numbers
each. With scipy's `least_squares` for these, the models fit as well, but `identify` takes up to 1.7 times as long.
"""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from .measurements import slices_of
from .noise import NoiseModel
from .paths import HeldInput, Path, Reading, free_responses
from .validation import ALWAYS_SEEN, FOLDS, LEAD_IN, RIDGE, Validation, fold_rows, solve_normal

DIFFERENCE = 1e-6  # of a logarithm
MOST_STEPS = 30
LONGEST_STEP = 1.5  # of a logarithm
ENOUGH = 0.05  # A search ends when a step gains less than this many times the variance of one residual.
FIRST_DAMPING = 1e-3
FOLD_RIDGE = 1e-7  # What the other folds cannot settle stays near the value that all the rows give.
SHORTEST_LAG = 0.05  # in periods
LONGEST_LAG = 10  # in lengths of the log
LONGEST_DELAY = 0.9  # in lengths of the log
MOST_SKIPPED = 0.5  # of each log
DAMPING_RANGE = (1e-3, 100)


class Start(NamedTuple):
    """What is assumed besides the response to the logged inputs."""

    is_at_rest: bool = True
    drifts: bool = False
    skipped: float = 0.0  # For so long, a log that is not at rest shows the response to inputs that it does not hold.
    noise: NoiseModel = NoiseModel()
    has_late_lead_in: bool = False  # The skipped rows may outlast the lead-in, so those after them take its place.


class OutputRows:
    """The rows that one output's fit uses."""

    def __init__(self, validation: Validation, held: list[HeldInput], output: int, start: Start) -> None:
        data = validation.data
        is_early = data.elapsed < MOST_SKIPPED * data.durations[data.log_of_row]
        is_skipped = (is_early if start.has_late_lead_in else validation.is_lead_in) & (data.elapsed < start.skipped)
        self.data = data
        self.held = held
        self.is_interleaved = validation.is_interleaved
        self.start = start
        self.rows = np.flatnonzero(~np.isnan(data.y[:, output]) & ~is_skipped)
        self.mean = float(np.mean(data.y[self.rows, output]))
        self.y = data.y[self.rows, output] - self.mean
        self.elapsed = data.elapsed[self.rows]
        self.clock = held[0].clock(self.elapsed, data.log_of_row[self.rows])
        self.in_log = (data.log_of_row[self.rows] == np.arange(len(data.logs))[:, None]).astype(float)
        # The state is that at the first row used, since one at the log's start may have faded during the skipped rows.
        self._since_first = self.elapsed - np.where(self.in_log, self.elapsed, data.duration).min(axis=1) @ self.in_log
        folds = validation.folds[self.rows]
        if start.has_late_lead_in:
            folds[self._since_first < LEAD_IN / 2 * data.durations @ self.in_log] = ALWAYS_SEEN
        self.folds = fold_rows(folds)[:FOLDS]

        counts = np.bincount(data.log_of_row[self.rows]).tolist()
        self._logs = slices_of([count for count in counts if count])
        self._weights = start.noise.weights(np.concatenate([np.arange(count) for count in counts]))
        self.white_y = self.whiten(self.y)

    def whiten(self, signals: np.ndarray) -> np.ndarray:
        return self.start.noise.whiten(signals, self._logs) * self._weights if self.start.noise.pole else signals

    def offsets(self, residuals: np.ndarray, is_seen: np.ndarray | bool = True) -> np.ndarray:
        """Each log's mean residual. A whitened fit hardly sees an offset, but a free run needs the right one."""
        weights = self.in_log * is_seen
        return np.asarray(weights @ residuals / np.maximum(weights.sum(axis=1), 1))

    def among_all(self, values: np.ndarray) -> np.ndarray:
        """The values in all rows of the measurements, with NaN in those that are not used."""
        by_row = np.full(len(self.data.t), np.nan)
        by_row[self.rows] = values
        return by_row

    def trends(self, has_integrator: bool) -> np.ndarray:
        """Each log's ramp, if the output drifts or an integrator starts out of balance, and each log's offset."""
        if self.start.drifts or (has_integrator and not self.start.is_at_rest):
            return np.vstack([self.in_log * self.elapsed, self.in_log])
        return self.in_log

    def columns(self, index: int, path: Path, reading: Reading, powers: range) -> np.ndarray:
        """The path's responses to its input, and then those to each log's initial state."""
        forced = self.held[index].responses(path, reading, powers)
        if self.start.is_at_rest:
            return forced
        free = free_responses(path, self._since_first)[:, None] * self.in_log
        return np.concatenate([forced, free.reshape(-1, len(self.y))])


class _Term:
    """One path's part of the prediction."""

    def __init__(self, rows: OutputRows, index: int, path: Path) -> None:
        self._rows = rows
        self._index = index
        self._path = path
        self._reading = rows.held[index].read(rows.clock - path.theta)
        powers = path.shape.powers
        # One more power of s gives the rate of change, and so the effect of the dead time.
        columns = rows.columns(index, path, self._reading, range(powers.start, powers.stop + 1))
        self._rates = columns[1 : len(powers) + 1]
        self.columns = np.concatenate([columns[: len(powers)], columns[len(powers) + 1 :]])

    def slopes(self, coefficients: np.ndarray) -> list[np.ndarray]:
        """The derivatives by the path's coordinates."""
        path = self._path
        nudged = [path._replace(tau=path.tau * (1 + DIFFERENCE)), path._replace(zeta=path.zeta * (1 + DIFFERENCE))]
        slopes = []
        for other in nudged[: path.shape.lags]:
            change = self._rows.columns(self._index, other, self._reading, path.shape.powers) - self.columns
            slopes.append((coefficients / DIFFERENCE) @ change)
        if is_delay_searched(path):
            slopes.append(-coefficients[: len(self._rates)] @ self._rates)
        return slopes


def is_delay_searched(path: Path) -> bool:
    return path.has_delay and not path.shape.is_direct


def coordinates_of(path: Path) -> list[float]:
    """What is searched: the logarithms of tau and zeta, and the dead time, as far as the path has them."""
    return [math.log(path.tau), math.log(path.zeta)][: path.shape.lags] + [path.theta] * is_delay_searched(path)


def _at_coordinates(path: Path, values: list[float]) -> Path:
    lags = path.shape.lags
    tau = math.exp(values[0]) if lags else path.tau
    zeta = math.exp(values[1]) if lags == 2 else path.zeta
    theta = values[lags] if is_delay_searched(path) else path.theta
    return Path(path.shape, tau, zeta, theta, path.has_delay)


@dataclass(frozen=True, eq=False)
class OutputFit:
    """The best linear coefficients for given lags and dead times.

    The `kept` paths are not searched. They enter by their `kept_columns`, which let them follow to the first order.
    """

    rows: OutputRows
    paths: dict[int, Path]  # by input
    kept: dict[int, Path]
    kept_columns: np.ndarray
    terms: list[_Term]
    columns: np.ndarray  # the terms', the kept ones, and the trends
    white_columns: np.ndarray
    white_coefficients: np.ndarray
    innovations: np.ndarray  # the whitened residuals
    cost: float  # their sum of squares

    @cached_property
    def coefficients(self) -> np.ndarray:
        coefficients = self.white_coefficients.copy()
        coefficients[-len(self.rows.in_log) :] += self.rows.offsets(self.rows.y - coefficients @ self.columns)
        return coefficients

    @cached_property
    def residuals(self) -> np.ndarray:
        return np.asarray(self.rows.y - self.coefficients @ self.columns)

    @property
    def all_paths(self) -> dict[int, Path]:
        return dict(sorted((self.kept | self.paths).items()))

    @property
    def size(self) -> int:
        paths = self.all_paths.values()
        states = 0 if self.rows.start.is_at_rest else sum(path.shape.lags + path.shape.has_integrator for path in paths)
        return sum(path.size for path in paths) + states + self.rows.start.drifts

    @property
    def integrators(self) -> int:
        return sum(path.shape.has_integrator for path in self.all_paths.values())

    @cached_property
    def places(self) -> dict[int, slice]:
        """Where each path's columns and coefficients are."""
        places = {}
        start = 0
        for index, term in zip(self.paths, self.terms):
            places[index] = slice(start, start + len(term.columns))
            start += len(term.columns)
        return places

    @cached_property
    def slopes(self) -> dict[int, list[np.ndarray]]:
        terms = zip(self.places.items(), self.terms)
        return {index: term.slopes(self.white_coefficients[place]) for (index, place), term in terms}

    @cached_property
    def jacobian(self) -> np.ndarray:
        """A row for each coefficient, and then for each coordinate."""
        return np.vstack([self.columns, *(slope for slopes in self.slopes.values() for slope in slopes)])

    @cached_property
    def white_jacobian(self) -> np.ndarray:
        return np.concatenate([self.white_columns, self.rows.whiten(self.jacobian[len(self.columns) :])])

    @cached_property
    def errors(self) -> np.ndarray:
        """Each fold's errors, after one Gauss-Newton step to the estimate that the other folds give."""
        jacobian = self.white_jacobian
        misfit = self.innovations
        if self.rows.is_interleaved:  # Each whitened row holds its neighbours, which are of other folds.
            jacobian = self.jacobian
            misfit = self.residuals - solve_normal(jacobian @ jacobian.T, jacobian @ self.residuals) @ jacobian
        gram = jacobian @ jacobian.T
        gram += np.diag(FOLD_RIDGE * np.diag(gram))
        errors = self.residuals.copy()
        for fold in self.rows.folds:
            unseen = jacobian[:, fold]
            step = solve_normal(gram - unseen @ unseen.T, unseen @ misfit[fold])
            without = self.residuals + step @ self.jacobian
            is_seen = np.ones(len(errors), dtype=bool)
            is_seen[fold] = False
            errors[fold] = (without - self.rows.offsets(without, is_seen) @ self.rows.in_log)[fold]

        return self.rows.among_all(errors)[:, None]

    def contribution(self, index: int) -> np.ndarray:
        place = self.places[index]
        return np.asarray(self.coefficients[place] @ self.columns[place])

    def linearised(self, without: int) -> np.ndarray:
        """The columns by which all the paths but one can follow a change in that one."""
        others = [index for index in self.paths if index != without]
        parts = [part for index in others for part in (self.columns[self.places[index]], *self.slopes[index])]
        return np.vstack([self.columns[:0], *parts])


def project(
    rows: OutputRows,
    paths: dict[int, Path],
    kept: dict[int, Path] | None = None,
    kept_columns: np.ndarray | None = None,
) -> OutputFit:
    """Solve for the linear coefficients."""
    kept = kept or {}
    kept_columns = rows.in_log[:0] if kept_columns is None else kept_columns
    terms = [_Term(rows, index, path) for index, path in paths.items()]
    trends = rows.trends(any(path.shape.has_integrator for path in (*paths.values(), *kept.values())))
    columns = np.concatenate([*(term.columns for term in terms), kept_columns, trends])
    white = rows.whiten(columns)
    coefficients = solve_normal(white @ white.T, white @ rows.white_y)
    innovations = rows.white_y - coefficients @ white
    cost = float(innovations @ innovations)
    return OutputFit(rows, paths, kept, kept_columns, terms, columns, white, coefficients, innovations, cost)


def _bounds(fit: OutputFit) -> np.ndarray:
    """The least value, the greatest value and the longest step of each coordinate."""
    data = fit.rows.data
    of_tau = (math.log(SHORTEST_LAG * data.period), math.log(LONGEST_LAG * data.duration), LONGEST_STEP)
    of_zeta = (*map(math.log, DAMPING_RANGE), LONGEST_STEP)
    of_theta = (0.0, LONGEST_DELAY * data.duration, math.inf)
    bounds = []
    for path in fit.paths.values():
        bounds += [of_tau, of_zeta][: path.shape.lags] + [of_theta] * is_delay_searched(path)
    return np.transpose(bounds)


def _moved(fit: OutputFit, coordinates: np.ndarray) -> OutputFit:
    values = coordinates.tolist()
    paths = {}
    for index, path in fit.paths.items():
        paths[index] = _at_coordinates(path, values)
        del values[: len(fit.slopes[index])]
    return project(fit.rows, paths, fit.kept, fit.kept_columns)


def refine(fit: OutputFit, enough: float = ENOUGH, most_steps: int = MOST_STEPS) -> OutputFit:
    """Search the lags and dead times, by the method of Levenberg and Marquardt within bounds."""
    coordinates = np.array([value for path in fit.paths.values() for value in coordinates_of(path)])
    if not len(coordinates):
        return fit
    low, high, longest = _bounds(fit)
    count = len(fit.columns)
    exact = 1e-14 * (fit.rows.white_y @ fit.rows.white_y)
    damping = FIRST_DAMPING

    for _ in range(most_steps):
        # The slopes count only as far as the linear coefficients cannot do the same.
        gram = fit.white_jacobian @ fit.white_jacobian.T
        coupling = gram[:count, count:]
        curvature = gram[count:, count:] - coupling.T @ solve_normal(gram[:count, :count], coupling)
        gradient = fit.white_jacobian[count:] @ fit.innovations
        is_free = np.where(gradient > 0, coordinates < high, coordinates > low)
        curvature *= is_free * is_free[:, None]
        gradient *= is_free

        worthwhile = enough * fit.cost / len(fit.innovations) + exact
        while True:
            step = solve_normal(curvature, gradient, RIDGE + damping)
            if not gradient @ step > worthwhile:
                return fit
            step /= max(np.max(np.abs(step) / longest), 1)
            moved = np.minimum(np.maximum(coordinates + step, low), high)
            trial = _moved(fit, moved)
            if trial.cost < fit.cost:
                break
            damping = max(10 * damping, 0.03)

        gain = fit.cost - trial.cost
        fit = trial
        coordinates = moved
        damping /= 10
        if gain < worthwhile:
            break
    return fit
