"""The measurements at even times, as the sampled families need them, and each input's delay in samples."""

import math

import numpy as np

from .. import limits
from ..errors import DataError
from .measurements import Measurements, slices_of
from .validation import RIDGE

MOST_SAMPLES_PER_ROW = 4  # Long gaps would otherwise make far more samples than the log has rows.
SHORT_GAP = 3.5  # in usual spacings of an output's values. Across a longer gap, a straight line is no measurement.
EVEN = 1e-6  # as a share of the period
LONGEST_DELAY = 60  # in samples. A process model takes longer ones.
DELAY_ORDER = 6  # of the autoregression with which delays are sought
DELAY_EQUATIONS = 20_000
DELAY_PENALTY = 8  # what a coefficient must explain, in variances of one residual


def sample_period(data: Measurements) -> float:
    return data.period * math.ceil(data.durations.sum() / data.period / (MOST_SAMPLES_PER_ROW * len(data.t)))


class Samples:
    """Signals as (signals, samples). An input is its mean over each period, and an output is interpolated."""

    def __init__(self, data: Measurements, period: float) -> None:
        if data.durations.sum() / period > limits.RECORDED_VALUES / 100:
            raise DataError(f"the log is too long for a model with the period {period:g}. Check its unit of time.")
        self.data = data
        self.period = period
        counts = (data.durations / period + 1.5).astype(int)
        self.logs = slices_of(counts.tolist())
        self.log_of_sample = np.repeat(np.arange(len(counts)), counts)
        self.number = np.concatenate([np.arange(count) for count in counts])  # within its log
        self.in_log = (self.log_of_sample == np.arange(len(counts))[:, None]).astype(float)
        self._elapsed = period * self.number
        self._is_even = len(self.number) == len(data.t) and np.abs(self._elapsed - data.elapsed).max() < EVEN * period

        self.u = data.u.T.copy() if self._is_even else np.array([self._mean_input(u) for u in data.u.T])
        outputs = [self._interpolated(y) for y in data.y.T]
        self.y = np.array([values for values, _ in outputs])
        self.is_measured = np.array([is_measured for _, is_measured in outputs])
        self.is_complete = np.asarray(self.is_measured.all(axis=0))

    def _mean_input(self, u: np.ndarray) -> np.ndarray:
        means = []
        for rows, samples in zip(self.data.logs, self.logs):
            edges = self.period * np.arange(samples.stop - samples.start + 1)
            times = np.append(self.data.elapsed[rows], edges[-1] + self.period)
            first = u[rows.start]
            areas = np.concatenate([[0], np.cumsum((u[rows] - first) * np.diff(times))])
            means.append(first + np.diff(np.interp(edges, times, areas)) / self.period)
        return np.concatenate(means)

    def _interpolated(self, y: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        values = []
        is_measured = []
        for rows, samples in zip(self.data.logs, self.logs):
            is_known = ~np.isnan(y[rows])
            times = self.data.elapsed[rows][is_known]
            wanted = self._elapsed[samples]
            values.append(np.interp(wanted, times, y[rows][is_known]))

            usual = max(float(np.median(np.diff(times))), self.period) if len(times) > 1 else self.period
            bounds = np.concatenate([[-np.inf], times, [np.inf]])
            after = bounds.searchsorted(wanted)
            distance = np.minimum(bounds[after] - wanted, wanted - bounds[after - 1])
            is_measured.append((bounds[after] - bounds[after - 1] < SHORT_GAP * usual) | (distance < self.period / 2))
        return np.concatenate(values), np.concatenate(is_measured)

    def of_rows(self, labels: np.ndarray) -> np.ndarray:
        """For each sample, the label of the first row that is not earlier."""
        parts = []
        for rows, samples in zip(self.data.logs, self.logs):
            places = self.data.elapsed[rows][:-1].searchsorted(self._elapsed[samples] - self.period / 2)
            parts.append(labels[rows][places])
        return np.concatenate(parts)

    def at_rows(self, signals: np.ndarray) -> np.ndarray:
        """Signals at the times of the measurements, as (rows, signals)."""
        if self._is_even:
            return signals.T
        parts = [
            [np.interp(self.data.elapsed[rows], self._elapsed[samples], signal[samples]) for signal in signals]
            for rows, samples in zip(self.data.logs, self.logs)
        ]
        return np.hstack(parts).T

    def lagged(self, signal: np.ndarray, lags: range) -> np.ndarray:
        """A row for each lag. Before its log, the signal keeps its first value."""
        from numpy.lib.stride_tricks import sliding_window_view

        parts = []
        for samples in self.logs:
            own = signal[samples]
            padded = np.concatenate([np.full(lags.stop - 1, own[0]), own])
            parts.append(sliding_window_view(padded, len(own))[len(lags) - 1 :: -1])
        return parts[0] if len(parts) == 1 else np.hstack(parts)

    def has_history(self, is_measured: np.ndarray, length: int, inputs_length: int = 0) -> np.ndarray:
        """Whether each sample and as many before it were measured, and its log holds so many earlier inputs."""
        misses = np.concatenate([[0], np.cumsum(~is_measured)])
        since = np.maximum(np.arange(len(is_measured)) - length, 0)
        return np.asarray((misses[1:] == misses[since]) & (self.number >= max(length, inputs_length)))

    def response(self, num: np.ndarray, den: np.ndarray, signals: np.ndarray) -> np.ndarray:
        """That of num/den, in powers of 1/z, from rest in each log."""
        from scipy.signal import lfilter

        parts = [lfilter(num, den, signals[..., samples]) for samples in self.logs]
        return np.asarray(parts[0] if len(parts) == 1 else np.concatenate(parts, axis=-1))


def standardised(signals: np.ndarray) -> np.ndarray:
    spreads = signals.std(axis=1, keepdims=True)
    return np.asarray((signals - signals.mean(axis=1, keepdims=True)) / np.where(spreads > 0, spreads, 1))


def gram_factor(gram: np.ndarray) -> np.ndarray:
    """The lower Cholesky factor. Its row for one signal says how much of it each of those before explains."""
    return np.linalg.cholesky(gram + 10 * RIDGE * np.max(np.diag(gram), initial=1) * np.eye(len(gram)))


def delays_in_samples(samples: Samples) -> np.ndarray:
    """For each output and input, the first lag that a long ARX model needs; 1 if it needs none."""
    u = standardised(samples.u)
    y = standardised(samples.y)
    count = len(samples.number)
    longest = min(LONGEST_DELAY, count // (4 * len(u) + 4), int(samples.number.max()) // 2)
    order = min(DELAY_ORDER, longest)
    delays = np.ones((len(y), len(u)), dtype=int)
    if not longest:
        return delays

    stride = count // DELAY_EQUATIONS + 1
    inputs = np.vstack([samples.lagged(signal, range(longest + 1))[:, ::stride] for signal in u])
    for output, signal in enumerate(y):
        is_usable = samples.has_history(samples.is_measured[output], order)[::stride]
        own = samples.lagged(signal, range(order + 1))[::-1, ::stride]
        columns = np.vstack([inputs, samples.in_log[:, ::stride], own])[:, is_usable]
        gram = columns @ columns.T
        freedom = columns.shape[1] - len(columns)
        if freedom < longest:
            continue
        for index in range(len(u)):
            # With this input's lags last and the shortest last of all, the factor holds the loss of every delay.
            lags = np.arange(index * (longest + 1), (index + 1) * (longest + 1))
            arranged = np.concatenate([np.delete(np.arange(len(gram) - 1), lags), lags[::-1], [len(gram) - 1]])
            squares = gram_factor(gram[np.ix_(arranged, arranged)])[-1, ::-1] ** 2
            losses = np.cumsum(squares[: longest + 2])
            delay = int(np.argmin(freedom * np.log(losses) - DELAY_PENALTY * np.arange(len(losses))))
            if delay <= longest:
                delays[output, index] = delay
    return delays
