"""A first-order model of a disturbance, whose inverse makes residuals white.

Plain least squares spends its parameters on a slow disturbance, and so finds long lags and dead times that the plant
does not have. On whitened residuals each frequency counts for as much as it can be trusted.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

ZEROS = (0.0, 0.4, 0.65, 0.8, 0.9, 0.95)  # that are tried
ABSORBED = 10  # A fit takes up the slowest noise, so its residuals' pole is too low by about this over the rows.
SIGNIFICANT = 12  # what the model must explain, in variances of one residual


class NoiseModel(NamedTuple):
    """(1 − zero/z)/(1 − pole/z), from row to row: a slow disturbance under white noise. By default there is none."""

    pole: float = 0.0
    zero: float = 0.0

    def rounded(self) -> "NoiseModel":
        """With the pole's time constant at a power of two. Models that round alike weigh the frequencies alike."""
        return self._replace(pole=1 - 0.5 ** round(-math.log2(1 - self.pole)))

    def whiten(self, signals: np.ndarray, logs: Sequence[slice] = (slice(None),)) -> np.ndarray:
        from scipy.signal import lfilter

        if not self.pole:
            return signals
        parts = [lfilter([1, -self.pole], [1, -self.zero], signals[..., rows]) for rows in logs]
        return np.asarray(parts[0] if len(parts) == 1 else np.concatenate(parts, axis=-1))

    def weights(self, numbers: np.ndarray) -> np.ndarray:
        """For whitened rows with these numbers in their logs. The first hold the disturbance that was already there."""
        earlier = (self.pole - self.zero) ** 2 / (1 - self.pole**2)
        return np.asarray((1 + earlier * self.zero ** (2.0 * np.minimum(numbers, 200))) ** -0.5)


def noise_model_of(residuals: np.ndarray) -> NoiseModel:
    from scipy.signal import lfilter

    count = len(residuals)
    best = NoiseModel()
    least = (residuals @ residuals) * (1 - SIGNIFICANT / count)
    if least <= 0:
        return best
    for zero in ZEROS:
        smoothed = lfilter([1], [1, -zero], residuals)
        pole = float(smoothed[1:] @ smoothed[:-1] / (smoothed[:-1] @ smoothed[:-1]))
        innovations = smoothed[1:] - pole * smoothed[:-1]
        if pole > zero and innovations @ innovations < least:
            best = NoiseModel(min(pole + ABSORBED * (pole - zero) / count, 1 - 1 / count), zero)
            least = innovations @ innovations
    return best
