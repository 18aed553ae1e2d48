"""How far to trust the parameters of a least-squares fit, when its residuals are correlated.

The covariance is the sandwich (JᵀJ)⁻¹ JᵀΣJ (JᵀJ)⁻¹. The noise's covariance Σ comes from an autoregressive model of each
experiment's residuals, which are taken row by row, as if their times were even.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from numbers import Integral
from typing import NamedTuple

import numpy as np

from .. import limits
from ..errors import DataError, DiagramError, shorten
from .cases import generator_from

NO_EFFECT = 1e-7  # A parameter that moves the signals this much less than the strongest does only adds rounding noise.
UNSEEN = 3e-5  # A direction in which the signals change this much less than in the best is not identifiable.
IN_DIRECTION = 0.03  # the least share that a parameter has in a direction to which it belongs
SHARED_ROWS = 0.8  # Signals have one noise model if each has this share of the times that they have together.
MOST_COEFFICIENTS = 400  # in one equation of a noise model
CORRECTIONS = 4  # rounds of giving back to the residuals the noise that the fit took out of them
LEAST_FREEDOM = 2.5  # degrees of freedom that a variance is credited with, however slow the noise
MOST_DRAWS = 1000  # for each sample that lies within the bounds


class SignalResiduals(NamedTuple):
    """One signal of one experiment, weighted as in the sum of squares that was minimised."""

    t: np.ndarray
    residuals: np.ndarray
    jacobian: np.ndarray  # a row for each time, and a column for each parameter


@dataclass(frozen=True, eq=False)
class ParameterEstimate:
    """Fitted parameters with their uncertainty. The covariance is in the order of `parameters`."""

    parameters: dict[str, float]
    covariance: np.ndarray = field(repr=False)
    bounds: Mapping[str, tuple[float, float]] = field(default_factory=dict, kw_only=True, repr=False)

    @property
    def standard_errors(self) -> dict[str, float]:
        """They allow for correlated residuals. A parameter that is not identifiable has an infinite one."""
        return dict(zip(self.parameters, np.sqrt(np.diag(self.covariance)).tolist()))

    def sample(self, count: int, seed: int | None = None) -> list[dict[str, float]]:
        """Draw sets of parameters that the data allows, from a normal distribution cut off at their bounds.

        Parameters
        ----------
        count : int
            How many sets to draw.
        seed : int, optional
            The same seed gives the same sets.

        Returns
        -------
        list of dict of str to float
            The cases of a sweep.
        """
        if not isinstance(count, Integral) or not 0 < count <= limits.SWEEP_CASES:
            raise DiagramError(f"count must be a whole number from 1 to {limits.SWEEP_CASES:,}, not {shorten(count)}.")
        if unknown := [repr(name) for name, error in self.standard_errors.items() if not math.isfinite(error)]:
            raise DataError(
                f"the data does not settle {', '.join(unknown)}, so there is nothing to draw from. "
                "Fix one of them, or use a richer test."
            )

        generator = generator_from(seed)
        values = np.array(list(self.parameters.values()))
        root = _square_root(self.covariance)
        low, high = np.array([self.bounds.get(name, (-math.inf, math.inf)) for name in self.parameters]).T
        kept: list[list[float]] = []
        for _ in range(MOST_DRAWS):
            drawn = values + generator.standard_normal((max(count, 100), len(values))) @ root.T
            kept += drawn[((low <= drawn) & (drawn <= high)).all(axis=1)].tolist()
            if len(kept) >= count:
                return [dict(zip(self.parameters, row)) for row in kept[:count]]
        raise DataError("the standard errors are far wider than the bounds. Fix a parameter, or use a richer test.")


def _square_root(covariance: np.ndarray) -> np.ndarray:
    """R with R Rᵀ = covariance. It is found from the correlations, since the parameters may differ greatly in size."""
    deviations = np.sqrt(np.diag(covariance))
    scales = np.where(deviations > 0, deviations, 1)
    variances, directions = np.linalg.eigh(covariance / np.outer(scales, scales))
    return np.asarray(deviations[:, None] * directions * np.sqrt(np.maximum(variances, 0)))


def covariance_of(experiments: Sequence[Sequence[SignalResiduals]], sizes: np.ndarray | None = None) -> np.ndarray:
    """The parameters' covariance. One that is not identifiable has an infinite variance, and no covariances.

    The parameters' typical `sizes` show which columns of the Jacobian are only rounding noise.
    """
    jacobian = np.vstack([signal.jacobian for signals in experiments for signal in signals])
    lengths = np.linalg.norm(jacobian, axis=0)
    has_no_effect = lengths == 0 if sizes is None else lengths * sizes <= NO_EFFECT * np.max(lengths * sizes)
    lengths[has_no_effect] = np.inf

    # The work is done in coordinates in which JᵀJ is the identity, so the sandwich is only its filling.
    _, strengths, directions = np.linalg.svd(jacobian / lengths, full_matrices=False)
    is_seen = strengths > UNSEEN * strengths[0]
    to_parameters = directions[is_seen].T / strengths[is_seen] / lengths[:, None]
    noises = [_Noise(group, to_parameters) for signals in experiments for group in _sharing_times(signals)]
    covariance = np.zeros((len(lengths), len(lengths)))
    if noises and is_seen.any():
        root = to_parameters @ _root_of_filling(noises)
        covariance = root @ root.T

    is_unknown = has_no_effect | (np.abs(directions[~is_seen]) > IN_DIRECTION).any(axis=0)
    covariance[is_unknown, :] = 0
    covariance[:, is_unknown] = 0
    covariance[is_unknown, is_unknown] = np.inf
    return np.asarray(covariance)


def _sharing_times(signals: Sequence[SignalResiduals]) -> list[list[SignalResiduals]]:
    """Groups of signals that were measured at much the same times. A signal without any residual is in none."""
    groups: list[list[SignalResiduals]] = []
    for signal in signals:
        if not signal.residuals.any():
            continue
        for group in groups:
            members = [*group, signal]
            if min(len(member.t) for member in members) >= SHARED_ROWS * len(_all_rows(members)):
                group.append(signal)
                break
        else:
            groups.append([signal])
    return groups


def _row_keys(signal: SignalResiduals) -> np.ndarray:
    """Keys that sort by the time, and then by the order of the rows that share it."""
    repeats = np.arange(len(signal.t)) - np.searchsorted(signal.t, signal.t)
    return np.asarray(signal.t + 1j * repeats)


def _all_rows(signals: Sequence[SignalResiduals]) -> np.ndarray:
    return np.unique(np.concatenate([_row_keys(signal) for signal in signals]))


class _Noise:
    """The residuals of signals that share their times, as a vector autoregressive process.

    Spectra have the frequency as their first axis, and the signal as their second.
    """

    def __init__(self, signals: Sequence[SignalResiduals], to_parameters: np.ndarray) -> None:
        from scipy.fft import next_fast_len, rfft

        all_rows = _all_rows(signals)
        self.count = len(all_rows)
        self.measurements = sum(len(signal.t) for signal in signals)
        residuals = np.empty((self.count, len(signals)))
        jacobian = np.zeros((self.count, len(signals), to_parameters.shape[1]))
        for index, signal in enumerate(signals):
            rows = np.searchsorted(all_rows, _row_keys(signal))
            residuals[:, index] = np.interp(np.arange(self.count), rows, signal.residuals)
            jacobian[rows, index] = signal.jacobian @ to_parameters

        self.scales = np.sqrt(np.mean(residuals**2, axis=0))
        scaled = (jacobian * self.scales[:, None]).reshape(residuals.size, jacobian.shape[2])
        self.filling_if_white = scaled.T @ scaled
        self.freedom = max(self.measurements - float(np.sum(jacobian**2)), LEAST_FREEDOM)  # less what the fit absorbs

        self.length = 2 * next_fast_len(self.count, real=True)  # The zeros keep the end from meeting the start.
        self.residuals = rfft(residuals, self.length, axis=0)
        self.jacobian = rfft(jacobian, self.length, axis=0)

    def filling(self, root: np.ndarray) -> np.ndarray:
        """JᵀΣJ. The fit has absorbed some noise, of the covariance `root` `root`ᵀ, which the residuals lack."""
        from scipy.fft import irfft, rfft

        parts = np.concatenate([self.residuals[:, :, None], self.jacobian @ root], axis=2) / self.scales[:, None]
        periodogram = parts @ parts.conj().transpose(0, 2, 1) / self.count
        polynomial, innovation_root = _autoregression(irfft(periodogram, self.length, axis=0), self.count)

        # The noise is A(z)⁻¹ times the innovations, so JᵀΣJ is a sum of squares over the frequencies.
        shaping = self.scales[:, None] * np.linalg.inv(rfft(polynomial, self.length, axis=0)) @ innovation_root
        shaped = shaping.conj().transpose(0, 2, 1) @ self.jacobian
        shaped[1:-1] *= math.sqrt(2)  # These stand for the negative frequencies too.
        stacked = np.concatenate(shaped.transpose(1, 0, 2))
        return np.asarray((stacked.conj().T @ stacked).real / self.length)


def _autoregression(autocovariances: np.ndarray, count: int) -> tuple[np.ndarray, np.ndarray]:
    """The matrices of A(z), and a root of the innovations' covariance, by the Yule–Walker equations.

    The order is twice that of Akaike's criterion, as Hurvich and Tsai corrected it for short series. The criterion
    serves the prediction of one step, and would miss much of a slow disturbance that lies under white noise.
    """
    from scipy.linalg import solve_triangular

    width = autocovariances.shape[1]
    most = int(min(2 * math.sqrt(count), count / (5 * width), MOST_COEFFICIENTS / width))
    orders = np.arange(most + 1)
    # A negative lag counts from the end, where the inverse transform has put it.
    toeplitz = autocovariances[orders[:, None] - orders].transpose(0, 2, 1, 3).reshape(-1, width * len(orders))
    toeplitz *= 1 + 1e-9 * np.eye(len(toeplitz))  # Two signals may have the very same residuals.

    # Each block row of the Cholesky factor predicts a sample from those before it, so it holds every order's fit.
    factor = np.linalg.cholesky(toeplitz)
    log_determinants = 2 * np.log(np.diag(factor)).reshape(-1, width).sum(axis=1)
    coefficients = width * orders
    penalties = 2 * width * coefficients / np.maximum(count - coefficients - width - 1, 1)
    order = min(2 * int(np.argmin(log_determinants + penalties)), most)

    size = width * (order + 1)
    innovation_root = factor[size - width : size, size - width : size]
    last_rows = solve_triangular(factor[:size, :size], np.eye(size)[:, -width:], lower=True, trans="T").T
    oldest_first = np.split(innovation_root @ last_rows, order + 1, axis=1)
    return np.array(oldest_first[::-1]), innovation_root


def _root_of_filling(noises: Sequence[_Noise]) -> np.ndarray:
    """A root of JᵀΣJ over all experiments, widened for what is not known about the noise itself."""
    from scipy.special import ndtr, stdtrit

    white_root = _square_root(np.sum([noise.filling_if_white for noise in noises], axis=0))
    root = _square_root(
        np.sum([noise.filling_if_white * noise.measurements / noise.freedom for noise in noises], axis=0)
    )
    for _ in range(CORRECTIONS):
        fillings = np.array([noise.filling(root) for noise in noises])
        root = _square_root(fillings.sum(axis=0))

    # Where a noise counts τ times as much as white noise would, its variance rests on about 1 / 3τ of its rows, and
    # several noises add up by Satterthwaite's rule. Student's t says how much wider two standard errors must then be,
    # to hold the truth 95 times in 100.
    whitening = np.linalg.pinv(white_root)
    directions, ratios, _ = np.linalg.svd(whitening @ root)
    probes = whitening.T @ directions
    variances = np.sum(probes * (fillings @ probes), axis=1)  # of each noise, in each direction
    variances = np.maximum(variances, 0)  # Rounding can leave one just below.
    shares = variances / np.maximum(variances.sum(axis=0), np.finfo(float).tiny)
    inverse_freedom = np.array([1 / noise.freedom for noise in noises]) @ shares**2 * np.maximum(3 * ratios**2 - 2, 1)
    degrees = 1 / np.clip(inverse_freedom, 1e-9, 1 / LEAST_FREEDOM)
    widening = stdtrit(degrees, ndtr(2)) / 2
    return np.asarray(white_root @ directions * ratios * widening)
