"""How near a linear loop L is to instability."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from ..errors import warn
from ..files import PathLike
from .evaluation import folded_form
from .feedback import closed, one_loop_at_a_time
from .frequencies import (
    MOST_POINTS,
    POLYNOMIAL_BEND,
    changes_of,
    frequency_range,
    initial_grid,
    is_stable,
    poles_of,
    refined_grid,
    sampled_grid,
    with_neighbours,
    zeros_of,
)
from .model import LinearModel
from .ripple import cut_open, felt_delay, ripples
from .searches import minima_between, zeros_between

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from ..views.canvas import GivenAxes

Measure = Callable[[np.ndarray], np.ndarray]  # a real function of the values of L

NEGLIGIBLE_GAIN = 1e-13
ROUNDING = 1e-11  # in the gain, and in the phase
RELEVANT = 0.3  # Phase crossings are followed down to this share of the gain at the nearest one.
LARGEST_BEND = 0.3  # of log L and of log(1 + L), from one frequency to the next
LARGEST_TURN = 0.5  # of the dead times' phase in radians, from one frequency to the next
FAINT = 1e-5  # A dead time that moves L by a smaller share, or the peak sensitivity, is not followed round its turns.
MOST_DIPS = 40  # that are searched for a minimum
# Up to so many states, one call for L costs more than all its frequencies. A search then tries many at a time.
FEW_STATES = 10


@dataclass(frozen=True)
class Margins:
    """Each margin is the smallest change of its kind that puts a root on the imaginary axis, or infinite.

    Attributes
    ----------
    gain_margin : float
        A ratio. It is below 1 if less gain is the nearer danger.
    phase_margin : float
        In degrees.
    delay_margin : float
        The dead time that can be added. It is 0 for an unstable loop.
    peak_sensitivity : float
        The largest value of |1/(1 + L)|.
    stable : bool
        Whether the closed loop is stable.
    gain_crossings : list of (float, float)
        (ω, phase margin) wherever |L| = 1.
    phase_crossings : list of (float, float)
        (ω, gain margin) wherever L is real and negative. A dead time makes endless ones, so the list ends where they
        stop mattering. That of a sampled loop ends at the Nyquist frequency.
    loop : LinearModel
        The opened loop L.
    """

    gain_margin: float
    phase_margin: float
    delay_margin: float
    peak_sensitivity: float
    stable: bool
    gain_crossings: list[tuple[float, float]] = field(repr=False)
    phase_crossings: list[tuple[float, float]] = field(repr=False)
    loop: LinearModel = field(repr=False)

    def plot(self, path: PathLike | None = None, *, ax: "GivenAxes" = None) -> "Figure":
        """Draw Bode and Nyquist plots with the margins marked.

        Parameters
        ----------
        path : str or Path, optional
            A file to save the figure to.
        ax : Axes or sequence of Axes, optional
            Where to draw the gain, the phase and the Nyquist curve. Several loops take one, for their sensitivity.

        Returns
        -------
        matplotlib.figure.Figure
        """
        from ..views.frequency import plot_margins

        return plot_margins(self, path, ax=ax)


def margins_of(loop: LinearModel) -> Margins:
    """The margins of L under negative feedback."""
    if len(loop.inputs) > 1:
        return _worst_of(loop)

    feedback = closed(loop)
    curve = _NyquistCurve(loop, feedback)
    peak = _peak_of(curve.distances()[1])
    curve.add_minima(lambda value: np.abs(value) - 1, 4)
    curve.add_minima(lambda value: np.angle(-value), 4)
    gain_crossings = curve.gain_crossings()
    phase_crossings = curve.phase_crossings()

    stable = feedback is not None and is_stable(feedback)
    delay_margin = 0.0
    if stable and np.abs(curve.far_values).max() < 1:
        delay_margin = min((math.radians(margin % 360) / omega for omega, margin in gain_crossings), default=math.inf)
    return Margins(
        gain_margin=min((margin for _, margin in phase_crossings), key=_distance_from_one, default=math.inf),
        phase_margin=min((margin for _, margin in gain_crossings), key=abs, default=math.inf),
        delay_margin=delay_margin,
        peak_sensitivity=peak,
        stable=stable,
        gain_crossings=gain_crossings,
        phase_crossings=phase_crossings,
        loop=loop,
    )


def peak_if_stable(loop: LinearModel) -> float:
    """The peak sensitivity, or infinity for an unstable loop."""
    curve = distance_curve(loop)
    return math.inf if curve is None else _peak_of(curve[1])


def distances_at(loop: LinearModel, omega: ArrayLike) -> np.ndarray:
    """1 over the sensitivity's largest singular value, which is the smallest one of I + L. At infinity it is NaN."""
    frequencies = np.atleast_1d(omega)
    is_finite = np.isfinite(frequencies)
    differences = np.eye(len(loop.inputs)) + np.moveaxis(loop.frequency_response(frequencies[is_finite]), -1, 0)
    distances = np.full(len(frequencies), math.nan)
    distances[is_finite] = np.linalg.svd(np.nan_to_num(differences, posinf=1e100), compute_uv=False)[:, -1]
    return distances


def distance_curve(loop: LinearModel) -> tuple[np.ndarray, np.ndarray] | None:
    """Frequencies that include those of the sensitivity's peaks, and 1 over it at each. None for an unstable loop."""
    feedback = closed(loop)
    if feedback is None or not is_stable(feedback):
        return None
    return _NyquistCurve(loop, feedback).distances() if len(loop.inputs) == 1 else _joint_distances(loop)


def _peak_of(distances: np.ndarray) -> float:
    nearest = distances.min()
    return float(1 / nearest) if nearest else math.inf


def _distance_from_one(ratio: float) -> float:
    return abs(math.log(ratio))


def _worst_of(loop: LinearModel) -> Margins:
    """The peak sensitivity of several loops together, and each other margin as the worst of one loop at a time."""
    singles = [margins_of(single) for single in one_loop_at_a_time(loop)]
    worst_in_gain = min(singles, key=lambda single: _distance_from_one(single.gain_margin))
    worst_in_phase = min(singles, key=lambda single: abs(single.phase_margin))
    return replace(
        worst_in_phase,
        gain_margin=worst_in_gain.gain_margin,
        phase_crossings=worst_in_gain.phase_crossings,
        delay_margin=min(single.delay_margin for single in singles),
        peak_sensitivity=_peak_of(_joint_distances(loop)[1]),
        loop=loop,
    )


def _joint_distances(loop: LinearModel) -> tuple[np.ndarray, np.ndarray]:
    """`distances_at` on a grid that includes its lowest minima, for several loops together."""
    from scipy.optimize import minimize_scalar

    # Each loop's own grid resolves the poles that they all share.
    grids = [_NyquistCurve(single, closed(single)).omega for single in one_loop_at_a_time(loop)]
    omega = np.unique(np.concatenate(grids))
    values = distances_at(loop, omega)

    dips = 1 + np.flatnonzero((values[1:-1] <= values[:-2]) & (values[1:-1] <= values[2:]))
    minima = []
    for i in dips[np.argsort(values[dips])[:3]]:
        bracket = omega[i - 1], omega[i + 1]
        options = {"xatol": 1e-6 * omega[i + 1]}
        minima.append(minimize_scalar(lambda w: distances_at(loop, w)[0], bounds=bracket, options=options).x)
    return np.append(omega, minima), np.append(values, distances_at(loop, minima))


class _NyquistCurve:
    """L on a grid that is fine enough to bracket every crossing that matters."""

    def __init__(self, loop: LinearModel, feedback: LinearModel | None) -> None:
        self.loop = loop
        roots = np.concatenate([poles_of(loop), zeros_of(loop), poles_of(feedback) if feedback else []])
        low, high = frequency_range(loop, roots)
        low = self._past_unit_gain(low / 100, 0.1)

        if loop.dt:  # The curve ends at the Nyquist frequency.
            self.end = math.pi / loop.dt
            self.far_values = self.at(self.end).real + 0j
            grid = sampled_grid(loop, low, roots)
        else:
            self.end = math.inf
            self.far_values = self._values_at_infinity()
            grid = initial_grid(low, self._past_unit_gain(high * 100, 10), roots)

        self._folded = folded_form(loop)
        if self._folded:
            omega, table = refined_grid(self._values_and_denominators, grid, self._is_coarse_if_folded)
            table = table[:, :1]
        else:
            self._cut_open = cut_open(loop)
            omega, table = refined_grid(self._values_and_ripples, grid, self._is_coarse)
        if len(omega) >= MOST_POINTS:
            warn(
                "the loop's gain stays high over thousands of turns of its dead time, so not every crossing was found."
            )
        is_finite = np.isfinite(table[:, 0])
        self.omega = omega[is_finite]
        self.values = table[is_finite, 0]
        self._first_grid = self.omega
        self._is_unresolved = self._turns(self.omega, table[is_finite])

    def at(self, omega: ArrayLike) -> np.ndarray:
        return self.loop.frequency_response(omega)[0, 0]

    def _values_and_ripples(self, omega: np.ndarray) -> np.ndarray:
        """A row for each frequency: L, and how far each dead time can move it."""
        values = self.at(omega)
        delays = self.loop.delays
        return np.column_stack([values, ripples(self._cut_open, delays, omega)]) if len(delays) else values[:, None]

    def _values_and_denominators(self, omega: np.ndarray) -> np.ndarray:
        """A row for each frequency: L, and the logarithms of L, of 1 + L, and of L's denominator."""
        assert self._folded
        assert self.loop.dt
        responses, denominators = self._folded.evaluate(np.exp(1j * omega * self.loop.dt))
        values = responses[:, 0, 0]
        both = np.column_stack([values, 1 + values])
        with np.errstate(all="ignore"):
            return np.column_stack([values, np.log(np.abs(both)) + 1j * np.angle(both), denominators])

    def _is_coarse_if_folded(self, omega: np.ndarray, table: np.ndarray) -> np.ndarray:
        """Which intervals need halving. The poles are not known, so the denominator has to show the sharp ones."""
        values = table[:, 0]
        of_loop, of_difference, of_denominator = changes_of(table[:, 1:].T)
        gains = np.abs(values)
        gains = np.maximum(gains[1:], gains[:-1])

        # Where the gain is too low for the peak sensitivity, the first grid is fine enough for a steady turning.
        slope = np.median(np.nan_to_num(of_loop.imag) / np.diff(omega))
        is_low = gains < 0.9 * (1 - np.nanmin(np.abs(1 + values)))
        change = np.abs(of_loop)
        change = np.where(is_low, np.minimum(change, np.abs(of_loop - 1j * slope * np.diff(omega))), change)

        is_felt = gains > NEGLIGIBLE_GAIN
        bends = np.maximum(change, np.abs(of_difference)) > LARGEST_BEND
        is_near_root = np.abs([of_loop, of_difference, of_denominator]).max(axis=0) > POLYNOMIAL_BEND
        return np.asarray((bends | with_neighbours(omega, is_near_root)) & is_felt)

    def _past_unit_gain(self, omega: float, factor: float) -> float:
        """Move a frequency outwards, by this factor at a time, while the gain is still heading for 1."""
        for _ in range(40):
            here, there = np.log(np.abs(self.at([omega, omega * factor])) + 1e-300)
            if not (here * (here - there) > 0 and abs(here - there) > 0.5):
                break
            omega *= factor
        return omega * factor

    def _values_at_infinity(self) -> np.ndarray:
        """What L keeps coming back to at infinite frequency, where the dead times take any phase."""
        d = self.loop.D
        count = len(self.loop.delays)
        draws = 2000 if count > 1 else 0  # With one dead time, the extremes lie at the phases 0 and π.
        phases = np.random.default_rng(0).uniform(0, 2 * np.pi, (draws, count))
        lags = np.vstack([np.exp(1j * phases), np.ones((1, count)), -np.ones((1, count))])
        delay_inputs = np.linalg.pinv(np.eye(count) - d[1:, 1:] * lags[:, None, :]) @ d[1:, :1]
        return np.asarray(d[0, 0] + (d[0, 1:] * lags * delay_inputs[:, :, 0]).sum(axis=1))

    def _turns(self, omega: np.ndarray, table: np.ndarray) -> np.ndarray:
        """In which intervals of the grid the dead times that are felt turn too far."""
        is_felt = table[:, 1:].real > FAINT * np.abs(table[:, :1])
        return np.asarray(np.diff(omega) * felt_delay(is_felt, self.loop.delays) > LARGEST_TURN)

    def _is_out_of_reach(self, table: np.ndarray) -> np.ndarray:
        """In which intervals no phases of the dead times can bring a crossing, or the peak sensitivity."""
        values = table[:, 0]
        reach = 2 * table[:, 1:].real.sum(axis=1)
        to_negative_axis = np.where(values.real < 0, np.abs(values.imag), np.abs(values))
        to_crossing = np.minimum(to_negative_axis, np.abs(np.abs(values) - 1)) - reach
        nearest = np.nanmin(np.abs(1 + np.concatenate([values, self.far_values])))
        misses_peak = np.abs(1 + values) - reach > (1 - FAINT) * nearest
        misses_crossings = np.maximum(to_crossing[1:], to_crossing[:-1]) > np.abs(np.diff(values))
        return np.asarray(misses_crossings & misses_peak[1:] & misses_peak[:-1])

    def _is_coarse(self, omega: np.ndarray, table: np.ndarray) -> np.ndarray:
        """Which intervals of the grid need halving."""
        delays = self.loop.delays
        values = table[:, 0]
        left = values[:-1]
        right = values[1:]
        gains = np.maximum(np.abs(right), np.abs(left))
        change = np.maximum(np.abs(np.log(right / left)), np.abs(np.log((1 + right) / (1 + left))))
        bends = change > LARGEST_BEND
        turns = self._turns(omega, table) & ~self._is_out_of_reach(table)
        if not turns.any():
            return np.asarray(bends & (gains > NEGLIGIBLE_GAIN))

        is_rough = bends | turns
        is_crossing = (right.imag * left.imag < 0) & (right.real < 0) & ~is_rough & (gains < 1)
        is_relevant = gains > max(RELEVANT * gains[is_crossing].max(initial=0), NEGLIGIBLE_GAIN)

        # The first turns are always followed. After them, only a gain that stands out from the far values is.
        is_early = (omega[:-1] * delays[delays > 0].min() < 40) & (omega[:-1] * delays.sum() < 2000)
        is_early_part_done = is_crossing.any() or not (is_rough & is_early).any()
        least_gain = 1e-6 if is_early_part_done else 0.5
        stands_out = (gains > 1.02 * np.abs(self.far_values).max()) & (gains > least_gain)
        return np.asarray(is_rough & is_relevant & (is_early | stands_out))

    def _sign_changes(self, measure: Measure, is_wanted: np.ndarray) -> list[tuple[float, complex]]:
        """Each ω within the wanted intervals at which the measure of L changes sign, and L there.

        A point at which the measure is lost in rounding has no sign, so a bracket can span several intervals.
        """
        sizes = measure(self.values)
        is_positive = sizes > 0
        signed = np.flatnonzero(np.abs(sizes) > ROUNDING)
        left = signed[:-1]
        right = signed[1:]
        unwanted_so_far = np.append(0, np.cumsum(~is_wanted))
        is_bracket = (is_positive[left] != is_positive[right]) & (unwanted_so_far[left] == unwanted_so_far[right])
        if not is_bracket.any():
            return []

        left = left[is_bracket]
        right = right[is_bracket]
        ends = self.omega[left], self.omega[right], sizes[left], sizes[right]
        crossings = zeros_between(lambda omega: measure(self.at(omega)), *ends)
        return list(zip(crossings.tolist(), self.at(crossings).tolist()))

    def add_minima(self, measure: Measure, count: int) -> None:
        """Add the measure's nearest approaches to 0 to the grid, so that a curve which barely crosses is seen to."""
        signed = measure(self.values)
        sizes = np.abs(signed)
        is_dip = (sizes[1:-1] < sizes[:-2] - 1e-12) & (sizes[1:-1] <= sizes[2:])
        is_seen_to_cross = (signed[:-2] * signed[2:] < 0) | (signed[1:-1] * signed[2:] < -ROUNDING * sizes[2:])
        dips = 1 + np.flatnonzero(is_dip & ~is_seen_to_cross)
        dips = dips[np.argsort(sizes[dips])[:MOST_DIPS]]
        # Where the turns of a dead time are nearly alike, the grid does not show which one comes nearest.
        rises = np.maximum(sizes[dips - 1], sizes[dips + 1]) - sizes[dips]
        may_be_lowest = sizes[dips] - rises / 2 < sizes.min()
        dips = dips[may_be_lowest | (np.arange(len(dips)) < count)]
        if not len(dips):
            return

        states = self._folded.states if self._folded else len(self.loop.B)
        parts = 32 if states <= FEW_STATES else 4
        sides = np.repeat(np.sign(signed[dips + 1]), parts - 1)
        brackets = self.omega[dips - 1], self.omega[dips + 1]
        minima = minima_between(lambda omega: sides * measure(self.at(omega)), *brackets, parts)
        self.omega, order = np.unique(np.concatenate([self.omega, minima]), return_index=True)
        self.values = np.concatenate([self.values, self.at(minima)])[order]

    def distances(self) -> tuple[np.ndarray, np.ndarray]:
        """Frequencies, with the curve's two ends and its nearest approaches to −1, and its distance from −1 at each."""
        self.add_minima(lambda value: np.abs(1 + value), 3)
        omega = np.concatenate([[0], self.omega, [self.end]])
        distances = np.concatenate([abs(1 + self.at(0.0)), abs(1 + self.values), [abs(1 + self.far_values).min()]])
        return omega[~np.isnan(distances)], distances[~np.isnan(distances)]

    def gain_crossings(self) -> list[tuple[float, float]]:
        """(ω, phase margin) wherever |L| = 1."""
        everywhere = np.ones_like(self.omega[1:], dtype=bool)
        crossings = self._sign_changes(lambda value: np.abs(value) - 1, everywhere)
        return [(omega, math.degrees(np.angle(-value))) for omega, value in crossings]

    def _is_resolved(self) -> np.ndarray:
        """In which intervals the turns of the dead times are followed. Minima may have split some of the first ones."""
        first_intervals = np.searchsorted(self._first_grid, self.omega[:-1], side="right") - 1
        return np.asarray(~self._is_unresolved[first_intervals])

    def phase_crossings(self) -> list[tuple[float, float]]:
        """(ω, gain margin) wherever L is real and negative, the curve's two ends included."""
        values = self.values
        is_negative = (values.real[1:] < 0) & (values.real[:-1] < 0) & (np.abs(values[1:]) > NEGLIGIBLE_GAIN)
        crossings = self._sign_changes(lambda value: np.angle(-value), self._is_resolved() & is_negative)

        at_zero = self.at(0.0)[0]
        if abs(at_zero - values[0]) < 0.1 * abs(values[0]):  # It has no integrator.
            crossings.insert(0, (0.0, at_zero))
        far_on_axis = self.far_values[np.abs(self.far_values.imag) <= 0.05 * np.abs(self.far_values)]
        crossings.append((self.end, complex(far_on_axis.real.min(initial=0))))
        return [(omega, -1 / value.real) for omega, value in crossings if value.real < 0]
