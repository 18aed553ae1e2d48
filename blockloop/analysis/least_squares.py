"""The search behind `fit`: weighted least squares over several experiments."""

import itertools
from collections.abc import Callable, Mapping, Sequence

import numpy as np

from ..errors import DataError
from ..simulation.progress import Progress
from .bounds import Bounds
from .cases import SweepCases
from .comparison import root_mean_square
from .experiments import Replay
from .uncertainty import UNSEEN, SignalResiduals, covariance_of

DIFFERENCE = 1e-4  # as a share of a parameter's size
SEARCHES = 3
REWEIGHTINGS = 12
SETTLED = 0.01  # The weights are final once their ratios change by less than this share.
LEAST_NOISE = 1e-4  # as a share of a signal's spread. A signal that is met exactly would get an infinite weight.


class FitProblem:
    """The weighted residuals as a function of the unknowns.

    For each experiment, `places` says which unknown stands for each of its parameters.
    """

    def __init__(self, replays: Sequence[Replay], bounds: Bounds, places: Sequence[Mapping[str, int]]) -> None:
        self.replays = replays
        self.bounds = bounds
        self.places = places
        self.signals = list(replays[0].measured)
        counts = [len(rows) for replay in replays for rows in replay.rows.values()]
        self.signal_of_row = np.repeat(np.tile(np.arange(len(self.signals)), len(replays)), counts)
        self.noise = np.ones(len(self.signals))  # by which each signal's residuals are divided
        if sum(counts) <= len(bounds.names):
            raise DataError(f"{sum(counts)} measurements cannot settle {len(bounds.names)} parameters. Use more data.")

    def by_experiment(self, values: np.ndarray) -> list[dict[str, float]]:
        return [{name: float(values[place]) for name, place in places.items()} for places in self.places]

    def by_signal(self, rows: np.ndarray) -> list[np.ndarray]:
        return [rows[self.signal_of_row == signal] for signal in range(len(self.signals))]

    def residuals(self, values: np.ndarray) -> np.ndarray:
        """They are NaN where a run fails, and the optimiser then takes a shorter step."""
        plain = [replay.residuals(own) for replay, own in zip(self.replays, self.by_experiment(values))]
        return np.asarray(np.concatenate(plain) / self.noise[self.signal_of_row])

    def sizes(self, values: np.ndarray) -> np.ndarray:
        """Each parameter's typical size, also where it is zero."""
        span = self.bounds.high - self.bounds.low
        floor = np.where(self.bounds.start != 0, 1e-2 * np.abs(self.bounds.start), 1e-2 * np.minimum(span, 100))
        return np.asarray(np.minimum(np.maximum(np.abs(values), floor), span))

    def jacobian(self, values: np.ndarray) -> np.ndarray:
        plain = [self._own_jacobian(replay, places, values) for replay, places in zip(self.replays, self.places)]
        return np.asarray(np.vstack(plain) / self.noise[self.signal_of_row, None])

    def _own_jacobian(self, replay: Replay, places: Mapping[str, int], values: np.ndarray) -> np.ndarray:
        """That of one experiment, by central differences, or by one-sided ones where a run fails."""
        jacobian = np.zeros((replay.count, len(values)))
        own = list(places.values())
        if not own:
            return jacobian
        steps = np.diag(DIFFERENCE * self.sizes(values))[own]
        points = np.clip(np.vstack([values, values + steps, values - steps]), self.bounds.low, self.bounds.high)[:, own]
        residuals = replay.all_residuals(SweepCases(dict(zip(places, points.T)), len(points)))
        has_failed = ~np.isfinite(residuals).all(axis=1)
        points[has_failed] = values[own]
        residuals[has_failed] = residuals[0]

        points_ahead, points_behind = np.split(points[1:], 2)
        residuals_ahead, residuals_behind = np.split(residuals[1:], 2)
        spans = np.diag(points_ahead - points_behind)
        jacobian[:, own] = (residuals_ahead - residuals_behind).T / np.where(spans != 0, spans, 1)
        return jacobian

    def spreads(self) -> np.ndarray:
        """A size for each signal, in its own unit: how much it moves, or else how far the start is from it."""
        measured = self.by_signal(np.concatenate([y for replay in self.replays for _, y in replay.measured.values()]))
        misfits = self.by_signal(self.residuals(self.bounds.start) * self.noise[self.signal_of_row])
        spreads = np.array([np.std(y) if np.ptp(y) else root_mean_square(miss) for y, miss in zip(measured, misfits)])
        return np.where(spreads > 0, spreads, 1.0)

    def noise_at(self, values: np.ndarray) -> np.ndarray:
        """Each signal's noise as its residuals show it, allowing for the share of them that the fit has absorbed."""
        jacobian = self.jacobian(values)
        lengths = np.linalg.norm(jacobian, axis=0)
        basis, strengths, _ = np.linalg.svd(jacobian / np.where(lengths, lengths, 1), full_matrices=False)
        leverages = (basis[:, strengths > UNSEEN * strengths[0]] ** 2).sum(axis=1)
        freedom = np.array([np.sum(1 - own) for own in self.by_signal(leverages)])
        squares = np.array([own @ own for own in self.by_signal(self.residuals(values))])
        # A signal with so few rows that the fit can meet them all shows nothing of its noise.
        return np.asarray(self.noise * np.where(freedom >= 0.5, np.sqrt(squares / np.maximum(freedom, 0.5)), 1))

    def covariance(self, values: np.ndarray) -> np.ndarray:
        ends = np.cumsum([len(rows) for replay in self.replays for rows in replay.rows.values()])[:-1]
        parts = zip(np.split(self.residuals(values), ends), np.split(self.jacobian(values), ends))
        experiments = [
            [SignalResiduals(t, *next(parts)) for t, _ in replay.measured.values()] for replay in self.replays
        ]
        return covariance_of(experiments, self.sizes(values))


def solve(problem: FitProblem, sigma: Mapping[str, float], progress: Progress) -> tuple[np.ndarray, bool]:
    """The best values, and whether they converged. The problem is left with the weights for which they are best.

    A noise that is not in `sigma` is estimated in turn with the values, which leads to the greatest likelihood.
    """
    bounds = problem.bounds
    steps = itertools.count(1)

    def on_step() -> None:
        progress(1 - 0.9 ** next(steps))  # The number of steps is not known, so each takes a tenth of the rest.

    given = np.array([sigma.get(name, np.nan) for name in problem.signals])
    is_given = ~np.isnan(given)
    spreads = problem.spreads()
    problem.noise = np.where(is_given, given, spreads)

    # From a start on its bound the optimiser's first steps would be too short to tell anything.
    inset = 1e-2 * problem.sizes(bounds.start)
    start = np.clip(bounds.start, bounds.low + inset, bounds.high - inset)
    values, has_converged = _search(problem, start, on_step)
    if len(given) == 1 or is_given.all():
        return values, has_converged

    for _ in range(REWEIGHTINGS):
        noise = np.where(is_given, given, np.maximum(problem.noise_at(values), LEAST_NOISE * spreads))
        if np.ptp(np.log(noise / problem.noise)) < SETTLED:
            break
        problem.noise = noise
        values, has_converged = _search(problem, values, on_step)
    return values, has_converged


def _search(problem: FitProblem, values: np.ndarray, on_step: Callable[[], None]) -> tuple[np.ndarray, bool]:
    """A search that has not converged, or that ends at other sizes, goes on."""
    for _ in range(SEARCHES):
        sizes = problem.sizes(values)
        values, has_converged = _search_once(problem, values, sizes, on_step)
        if has_converged and np.abs(np.log10(problem.sizes(values) / sizes)).max() < 2:
            break
    return values, has_converged


def _search_once(
    problem: FitProblem, start: np.ndarray, sizes: np.ndarray, on_step: Callable[[], None]
) -> tuple[np.ndarray, bool]:
    """The optimiser's tolerances suit numbers near 1, so it sees parameters and misfits as shares of their sizes."""
    from scipy.optimize import least_squares

    low = problem.bounds.low
    high = problem.bounds.high
    misfit = float(np.linalg.norm(np.nan_to_num(problem.residuals(start)))) or 1.0

    def residuals(shares: np.ndarray) -> np.ndarray:
        return problem.residuals(np.clip(shares * sizes, low, high)) / misfit

    def jacobian(shares: np.ndarray) -> np.ndarray:
        on_step()
        return np.asarray(problem.jacobian(np.clip(shares * sizes, low, high)) * sizes / misfit)

    limits = low / sizes, high / sizes
    # Only a gradient that vanishes ends the search, since the optimiser would divide by it.
    outcome = least_squares(residuals, start / sizes, jacobian, limits, x_scale="jac", ftol=1e-10, gtol=1e-15)
    return np.clip(outcome.x * sizes, low, high), outcome.success
