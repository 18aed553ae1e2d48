"""Cross-validation: the rows that an estimate does not see, and the choice between models that predict them."""

from collections.abc import Sequence
from itertools import product
from typing import Protocol, TypeVar

import numpy as np

from .measurements import Measurements

FOLDS = 4
ALWAYS_SEEN = -1  # the fold of the first rows of a log, without which its initial state could not be estimated
LEAD_IN = 0.1  # the share of such rows
MOST_MOVEMENT = 0.75  # If one stretch holds more of an input's movement, the others cannot stand in for it.
NOISE_ORDER = 8
LEAST_GAIN = 0.02  # in points of fit. Without noise, any gain at all would be significant.
SURE = 2  # in standard errors
SURE_EVIDENCE = 12  # as twice the logarithm of a ratio of likelihoods
RIDGE = 1e-11  # It settles the coefficients of columns that repeat each other.


class Validated(Protocol):
    """A model with its errors on unseen rows."""

    @property
    def errors(self) -> np.ndarray:
        """As (rows, outputs), with NaN where nothing was predicted."""

    @property
    def size(self) -> int:
        """The number of parameters."""


V = TypeVar("V", bound=Validated)


class Validation:
    """Each row's fold. A fold is predicted by the model that the other folds give.

    The folds are long stretches, so that a slow disturbance cannot pass for a response. A step test has only one
    stretch that tells anything, so there the folds take the rows in turn.
    """

    def __init__(self, data: Measurements) -> None:
        self.data = data
        is_measured = ~np.isnan(data.y).all(axis=1)
        shares = np.concatenate([_shares_before(is_measured[rows]) for rows in data.logs])
        self.is_lead_in = shares < LEAD_IN
        self._stretches = np.floor(FOLDS * (shares - LEAD_IN) / (1 - LEAD_IN)).astype(int)
        self.folds = np.where(self.is_lead_in, ALWAYS_SEEN, (self._stretches + data.log_of_row) % FOLDS)

        movement = np.array(
            [np.abs(data.moves[np.maximum(self.folds, 0) == fold]).sum(axis=0) for fold in range(FOLDS)]
        )
        self.is_interleaved = bool((movement > MOST_MOVEMENT * movement.sum(axis=0)).any())
        if self.is_interleaved:
            self.folds = np.cumsum(is_measured) % FOLDS

    def scores(self, errors: np.ndarray, spreads: np.ndarray) -> np.ndarray:
        """Each output's fit on the unseen rows, in per cent."""
        unseen = errors[self.folds != ALWAYS_SEEN]
        counts = np.maximum(np.sum(~np.isnan(unseen), axis=0), 1)
        return np.asarray(100 * (1 - np.sqrt(np.nansum(unseen**2, axis=0) / counts) / spreads))

    def local_scores(self, errors: np.ndarray) -> np.ndarray:
        """The fit against each stretch's own mean, to which following a trend adds little.

        It is that of all stretches or, if that is worse, of the last ones, which alone are predictions of the future.
        """
        data = self.data
        deviations = np.full(data.y.shape, np.nan)
        for rows, stretch in product(data.logs, range(FOLDS)):
            own = rows.start + np.flatnonzero(self._stretches[rows] == stretch)
            values = np.ma.masked_invalid(data.y[own])
            deviations[own] = (values - values.mean(axis=0)).filled(np.nan)

        def fits(rows: np.ndarray) -> np.ndarray:
            unexplained, total = np.nansum([errors[rows] ** 2, deviations[rows] ** 2], axis=1)
            return np.asarray(100 * (1 - np.sqrt(unexplained / np.maximum(total, 1e-18 * data.spreads**2))))

        is_last = self._stretches == FOLDS - 1
        of_all = fits(~self.is_lead_in)
        return np.minimum(of_all, fits(is_last)) if data.moves[is_last].any() else of_all

    def gain(self, challenger: Validated, holder: Validated, spreads: np.ndarray) -> float:
        """By how many points the challenger's fit exceeds the holder's."""
        new, old = mean_errors([challenger, holder], spreads)
        return float(100 * (old - new))

    def noise_of_gain(self, challenger: Validated, holder: Validated, spreads: np.ndarray) -> float:
        """The standard error of that gain."""
        variance = 0.0
        for new, old, spread in zip(challenger.errors.T, holder.errors.T, spreads):
            in_both = ~np.isnan(new + old)
            new = new[in_both] / spread
            old = old[in_both] / spread
            # The sum of squares falls by |d|² + 2 d·noise, where d is the difference between the predictions.
            if (old != new).any():
                sum_of_errors = np.sqrt(np.mean(new**2)) + np.sqrt(np.mean(old**2))
                variance += 4 * variance_of_product(new, old - new) / (len(new) * sum_of_errors) ** 2
        return float(100 * np.sqrt(variance) / len(spreads))

    def is_better(self, challenger: Validated, holder: Validated, spreads: np.ndarray, sureness: float = 1) -> bool:
        """Whether the challenger gains more than so many standard errors."""
        gain = self.gain(challenger, holder, spreads)
        return gain > LEAST_GAIN and gain > sureness * self.noise_of_gain(challenger, holder, spreads)

    def misses_dynamics(self, model: Validated, rival: Validated) -> bool:
        """Whether the model's errors exceed the rival's once both are whitened, which luck can hardly cause."""
        if self.is_interleaved:
            return False
        evidence = 0.0
        for own, other in zip(model.errors.T, rival.errors.T):
            in_both = ~np.isnan(own + other)
            polynomials = [autoregression(errors[in_both])[0] for errors in (own, other)]
            own_left = np.convolve(own[in_both], polynomials[0], "valid")
            other_left = np.convolve(other[in_both], polynomials[1], "valid")
            # Where one fold meets the next, the prediction jumps.
            folds = self.folds[in_both]
            is_within = folds[: len(own_left)] == folds[-len(own_left) :]
            ratio = np.sum(own_left[is_within] ** 2) / np.sum(other_left[is_within] ** 2)
            evidence += is_within.sum() * np.log(ratio) - SURE_EVIDENCE
        return bool(evidence > 0)

    def simplest_of_best(self, models: Sequence[V], spreads: np.ndarray) -> V:
        """The model with the fewest parameters that the best one does not beat beyond the noise."""
        costs = mean_errors(models, spreads)
        best = models[int(np.argmin(costs))]
        ranked = sorted(range(len(models)), key=lambda index: (models[index].size, costs[index]))
        return next(
            models[index]
            for index in ranked
            if models[index] is best or not self.is_better(best, models[index], spreads)
        )


def _shares_before(is_measured: np.ndarray) -> np.ndarray:
    """For each row, the share of the measured rows that come before it."""
    shares = np.linspace(0, 1, is_measured.sum(), endpoint=False)
    return np.asarray(shares.take(np.cumsum(is_measured) - is_measured, mode="clip"))


def mean_errors(models: Sequence[Validated], spreads: np.ndarray) -> np.ndarray:
    """Each model's relative error. In a row that it does not predict, it is given the least of the others' errors."""
    squares = np.array([model.errors for model in models]) ** 2
    least = np.fmin.reduce(squares)
    is_predicted = ~np.isnan(least)
    filled = np.where(np.isnan(squares), np.where(is_predicted, least, 0), squares)
    mean_squares = filled.sum(axis=1) / is_predicted.sum(axis=0)
    return np.asarray(np.mean(np.sqrt(mean_squares) / spreads, axis=1))


def autoregression(noise: np.ndarray) -> tuple[np.ndarray, float]:
    """The polynomial that whitens this noise, and the variance of what it leaves, by the Yule-Walker equations."""
    order = max(min(NOISE_ORDER, len(noise) // 10), 1)
    autocovariance = np.correlate(np.concatenate([noise, np.zeros(order)]), noise) / len(noise)
    lags = np.arange(order)
    weights = solve_normal(autocovariance[np.abs(lags[:, None] - lags)], autocovariance[1:])
    return np.concatenate([[1.0], -weights]), float(autocovariance[0] - weights @ autocovariance[1:])


def variance_of_product(noise: np.ndarray, signal: np.ndarray) -> float:
    """The variance of signal·noise, for noise with the autocorrelation of this sample."""
    from scipy.signal import lfilter

    polynomial, variance = autoregression(noise)
    shaped = lfilter([1.0], polynomial, signal[::-1])
    return float(variance * (shaped @ shaped))


def solve_normal(gram: np.ndarray, right: np.ndarray, ridge: float | np.ndarray = RIDGE) -> np.ndarray:
    """Solve the normal equations of least squares. `ridge` is the share by which the diagonal is raised."""
    from scipy.linalg.lapack import dposv  # The searches call this so often that numpy's checks would double its cost.

    raised = gram.copy()
    diagonal = raised.reshape(-1)[:: len(gram) + 1]
    diagonal += np.where(diagonal > 0, ridge * diagonal, 1.0)
    _, solution, has_failed = dposv(raised, right)
    return np.asarray(np.linalg.lstsq(raised, right)[0] if has_failed else solution)


def without_each_fold(parts: np.ndarray) -> np.ndarray:
    """From the parts of a sum, by fold and with the rows that are always seen last: it without each, and the whole."""
    whole = parts.sum(axis=0)
    return np.concatenate([whole - parts[:FOLDS], whole[None]])


def fold_rows(folds: np.ndarray) -> list[np.ndarray]:
    """The rows of each fold, and last those that are always seen."""
    return [np.flatnonzero(folds == fold) for fold in (*range(FOLDS), ALWAYS_SEEN)]
