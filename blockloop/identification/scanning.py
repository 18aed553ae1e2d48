"""Starting values for a path: a bank of lags, each tried at every dead time at once by cross-correlation."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from .measurements import Measurements
from .noise import NoiseModel
from .paths import HeldInput, Path, Shape

MOST_POINTS = 20_000  # of the grid
LONGEST_DELAY = 0.4  # as a share of the time for which the input has been moving
LAG_RATIO = 2.8  # between neighbours in the bank
DAMPINGS = (0.35, 1.1)
START_SHARES = (0.03, 0.15)  # Decays over these shares of a log stand for the response to an unknown initial state.
NEGLIGIBLE = 1e-9  # as a share of a response's energy


class Guess(NamedTuple):
    path: Path
    unexplained: float  # the sum of squares that it leaves


class _Projection(NamedTuple):
    """The bank without the trends that the offset and the start explain. Energies are as (lags, dead times)."""

    spectra: np.ndarray  # of the whitened responses and of their derivatives, conjugated
    trends: np.ndarray  # orthonormal rows
    first_energy: np.ndarray  # of each response
    second_energy: np.ndarray  # of its derivative, less the part that the response explains
    overlap: np.ndarray  # that part, as a multiple of the response


class Scanner:
    """Finds the paths from one input that best explain a signal."""

    def __init__(self, data: Measurements, index: int, held: HeldInput, resonances: Sequence[Path] = ()) -> None:
        from scipy.fft import next_fast_len

        self._data = data
        self._step = data.period * math.ceil(data.durations.sum() / data.period / MOST_POINTS)
        first_moves = data.elapsed[data.moves[:, index] != 0]
        self._shifts = int(LONGEST_DELAY * (data.duration - first_moves.min()) / self._step) + 1

        # Each log follows as many zeros as the longest shift, so that no shift carries one log into the next.
        counts = (data.durations / self._step + 1.5).astype(int)
        self._starts = np.cumsum(counts + self._shifts) - counts
        self._stops = self._starts + counts
        self._length = next_fast_len(int(self._stops[-1]), real=True)
        self._logs = np.repeat(np.arange(len(counts)), counts)
        self._points = np.concatenate([np.arange(start, stop) for start, stop in zip(self._starts, self._stops)])
        self._elapsed = self._step * (self._points - self._starts[self._logs])
        self._clock = held.clock(self._elapsed, self._logs)
        self._held = held

        self._bank = [*_bank(self._step, data.duration), *resonances]
        reading = held.read(self._clock)
        responses = np.zeros((2, len(self._bank), self._length))
        for number, path in enumerate(self._bank):
            powers = path.shape._replace(has_zero=True).powers
            responses[:, number, self._points] = held.responses(path, reading, powers)
        self._responses = responses
        self._projections: dict[tuple[bool, NoiseModel], _Projection] = {}

    def guesses(self, rows: np.ndarray, signal: np.ndarray, is_at_rest: bool, noise: NoiseModel) -> dict[Shape, Guess]:
        """The best path of each shape, for a signal that is known in these rows of the measurements."""
        data = self._data
        # Whitening leaves little of a slow start. A rough noise model will do, and serves several outputs.
        key = is_at_rest or bool(noise.pole), noise.rounded()
        if key not in self._projections:
            self._projections[key] = self._projection(*key)
        spectra, trends, first_energy, second_energy, overlap = self._projections[key]

        on_grid = np.zeros(self._length)
        known_at = self._held.clock(data.elapsed[rows], data.log_of_row[rows])
        on_grid[self._points] = np.interp(self._clock, known_at, signal)
        for start, stop in zip(self._starts, self._stops):
            on_grid[start:stop] -= on_grid[start]
        on_grid = self._whiten(on_grid, key[1])
        on_grid -= (trends @ on_grid) @ trends

        first, second = self._correlations(spectra, on_grid)
        without_zero = first**2 / first_energy
        with_zero = without_zero + (second - overlap * first) ** 2 / second_energy

        guesses: dict[Shape, Guess] = {}
        total = float(on_grid @ on_grid)
        for has_zero, explained in ((False, without_zero), (True, with_zero)):
            for path, shift, most in zip(self._bank, explained.argmax(axis=1).tolist(), explained.max(axis=1).tolist()):
                shape = Shape(path.shape.lags, path.shape.has_integrator, has_zero)
                if shape not in guesses or total - most < guesses[shape].unexplained:
                    guesses[shape] = Guess(Path(shape, path.tau, path.zeta, shift * self._step), max(total - most, 0))
        return guesses

    def _correlations(self, spectra: np.ndarray, signal: np.ndarray) -> np.ndarray:
        """The signal's product with each response at each shift."""
        from scipy.fft import irfft, rfft

        return np.asarray(irfft(spectra * rfft(signal), self._length)[..., : self._shifts])

    def _shifted_sums(self, values: np.ndarray) -> np.ndarray:
        """For each shift, the sum of the values that stay within their logs."""
        sums = np.cumsum(values, axis=-1)
        shifts = np.arange(self._shifts)
        parts = [
            sums[..., stop - 1 - shifts] - sums[..., [start - 1]] for start, stop in zip(self._starts, self._stops)
        ]
        return np.asarray(np.sum(parts, axis=0))

    def _whiten(self, signals: np.ndarray, noise: NoiseModel) -> np.ndarray:
        if not noise.pole:
            return signals
        white = np.zeros(signals.shape)
        for start, stop in zip(self._starts, self._stops):
            white[..., start:stop] = noise.whiten(signals[..., start:stop])
        return white

    def _projection(self, is_at_rest: bool, noise: NoiseModel) -> _Projection:
        from scipy.fft import rfft

        responses = self._whiten(self._responses, noise)
        spectra = rfft(responses).conj()
        energies = self._shifted_sums(responses[[0, 0, 1]] * responses[[0, 1, 1]])
        floors = NEGLIGIBLE * energies[:, :, :1] + np.finfo(float).tiny
        first, cross, second = energies
        trends = self._trends(is_at_rest)
        for trend in trends:
            in_first, in_second = self._correlations(spectra, trend)
            first -= in_first**2
            cross -= in_first * in_second
            second -= in_second**2

        first[first < floors[0]] = np.inf
        overlap = cross / first
        second -= overlap * cross
        second[second < floors[2]] = np.inf
        return _Projection(spectra, trends, first, second, overlap)

    def _trends(self, is_at_rest: bool) -> np.ndarray:
        trends = []
        for start, stop in zip(self._starts, self._stops):
            shares = np.linspace(0, 1, stop - start)
            columns = [np.ones_like(shares)]
            if not is_at_rest:
                columns += [shares, *(np.exp(-shares / share) for share in START_SHARES)]
            basis = np.linalg.qr(np.transpose(columns)).Q.T
            trends.append(np.pad(basis, ((0, 0), (start, self._length - stop))))
        return np.vstack(trends)


def _bank(step: float, duration: float) -> list[Path]:
    """Denominators from the quickest that the rows can show to the slowest that the log can."""
    count = max(round(math.log(duration / step) / math.log(LAG_RATIO)), 2) + 1
    taus = np.geomspace(step / 2, duration / 2, count).tolist()
    bank = [Path(Shape(0)), Path(Shape(0, has_integrator=True))]
    bank += [Path(Shape(1), tau) for tau in (*taus, 5 * duration)]
    bank += [Path(Shape(1, has_integrator=True), tau) for tau in taus[1:-1]]
    bank += [Path(Shape(2), tau, zeta) for tau in taus[1:-1] for zeta in DAMPINGS]
    return bank
