"""How near a loop is to instability."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from ..arguments import names_in
from ..errors import DiagramError, warn
from ..files import PathLike
from ..graph.diagram import Diagram
from ..simulation.model import Model, as_model
from ..simulation.settings import overrides_for
from ..simulation.variant import Overrides
from .frequencies import MOST_POINTS, corners, is_stable, poles_of, refined, seeded, zeros_of
from .linear import LinearModel, dense_a
from .linearizing import Linearizer, Place, Point, place_of

if TYPE_CHECKING:
    from matplotlib.figure import Figure

Measure = Callable[[np.ndarray], np.ndarray]  # of values of L

NEGLIGIBLE_GAIN = 1e-13
ROUNDING = 1e-11  # in the gain, and in the phase
ALIKE = 0.05  # Peak sensitivities within this share of each other need no warning.
RELEVANT = 0.3  # Phase crossings are followed down to this share of the gain at the nearest one.


@dataclass(frozen=True)
class Margins:
    """Each margin is the smallest change of its kind that puts a root on the imaginary axis, or infinite.

    `gain_margin` is a ratio, below 1 if less gain is the nearer danger, and `phase_margin` is in degrees.
    `gain_crossings` lists (ω, phase margin) wherever |L| = 1, and `phase_crossings` (ω, gain margin) wherever L
    is real and negative; with dead time, of which there are endless, the list ends where they stop mattering.
    `loop` is L. That of a sampled loop ends at the Nyquist frequency.
    """

    gain_margin: float
    phase_margin: float
    delay_margin: float
    peak_sensitivity: float
    stable: bool
    gain_crossings: list[tuple[float, float]] = field(repr=False)
    phase_crossings: list[tuple[float, float]] = field(repr=False)
    loop: LinearModel = field(repr=False)

    def plot(self, path: PathLike | None = None) -> "Figure":
        """Bode and Nyquist plots with the margins marked. Returns the matplotlib figure."""
        from ..views.frequency import plot_margins

        return plot_margins(self, path)


def margins(
    diagram: Model | Diagram | PathLike,
    at: str | Sequence[str],
    *,
    point: Point | None = None,
    scenario: str | None = None,
    parameters: Overrides | None = None,
    pade_order: int | None = None,
) -> Margins:
    """The margins of the loop that is opened at the output `at`. All other loops stay closed.

    `point` and `pade_order` are as in `linearize`. Without a `point` the margins are those at the start, with a warning
    if the loop is another where it comes to rest. With several outputs, or a vector, the peak sensitivity is that of
    all those loops together, and each other margin the worst of one loop at a time.
    """
    model, ports = as_model(diagram), names_in("at", at)
    if not ports:
        raise DiagramError("the loop has to be opened at an output. Name one.")
    overrides: Overrides = overrides_for(model.diagram, scenario, parameters)
    place, overrides = (None, overrides) if point is None else place_of(point, model, overrides)
    opening = Linearizer(model.diagram, ports, ports, overrides, opened=True, pade_order=pade_order)
    return margins_at(opening, opening.program.parameters, place)


def margins_at(opening: Linearizer, values: np.ndarray, place: Place | None) -> Margins:
    found = margins_of(opened_loop(opening, place or "initial", values))
    if place is None:
        warn_if_far_from_rest(opening, found.loop, values)
    return found


def _are_same(a: LinearModel, b: LinearModel) -> bool:
    def entries(model: LinearModel) -> np.ndarray:
        return np.concatenate([np.ravel(each) for each in (dense_a(model), model.B, model.C, model.D, model.delays)])

    return a.D.shape == b.D.shape and a.B.shape == b.B.shape and np.allclose(entries(a), entries(b), 1e-9, 0)


def _in_words(peak: float) -> str:
    return "is unstable" if math.isinf(peak) else f"has a peak sensitivity of {peak:.3g}"


def warn_if_far_from_rest(opening: Linearizer, loop: LinearModel, values: np.ndarray) -> None:
    """`loop` is that at the start. A linear one is the same everywhere, and gets no warning."""
    if opening.at_rest:
        return
    remedy = 'Give point="trim" for the loop where it operates, or point="initial" for this one.'
    try:
        resting = opened_loop(opening, "trim", values)
    except DiagramError:
        if opening.is_curved(values):
            warn(f"the loop is nonlinear and is not at rest at its start, where it was linearised. {remedy}")
        return
    if not _are_same(loop, resting):
        peaks = peak_if_stable(loop), peak_if_stable(resting)
        if not math.isclose(*peaks, rel_tol=ALIKE):
            here, there = map(_in_words, peaks)
            warn(f"the loop is nonlinear: it {here} at its start, but {there} at rest. {remedy}")


def opened_loop(opening: Linearizer, place: Place, values: np.ndarray | None = None) -> LinearModel:
    """L, with the sign of negative feedback."""
    model = opening.at(place, values)
    count = len(model.inputs)
    for index, name in enumerate(model.inputs):
        if not (model.C[index].any() or model.D[index].any()):
            raise DiagramError(
                f"no signal comes back to {name!r}: it is on no loop, or a limit opens the loop at this point. "
                'Choose another output, or point="trim".'
            )
    signs = np.array([-1.0] * count + [1.0] * len(model.delays))[:, None]
    return replace(model, C=signs * model.C, D=signs * model.D)


def closed(loop: LinearModel, left_open: Sequence[int] = ()) -> LinearModel | None:
    """The loops under negative feedback, but for those that are left open. None if they have no solution."""
    shut = np.setdiff1d(np.arange(len(loop.inputs)), left_open).astype(int)
    rest, difference = np.setdiff1d(np.arange(len(loop.D)), shut), np.eye(len(shut)) + loop.D[np.ix_(shut, shut)]
    if abs(np.linalg.det(difference)) < 1e-12:
        return None
    by_states, by_rest = (-np.linalg.solve(difference, rows) for rows in (loop.C[shut], loop.D[np.ix_(shut, rest)]))
    b, d = loop.B[:, shut], loop.D[np.ix_(rest, shut)]
    if isinstance(loop.A, np.ndarray):
        a = loop.A + b @ by_states
    else:
        from scipy.sparse import csc_array

        a = loop.A + csc_array(b) @ csc_array(by_states)
    matrices = loop.B[:, rest] + b @ by_rest, loop.C[rest] + d @ by_states, loop.D[np.ix_(rest, rest)] + d @ by_rest
    names = [loop.inputs[index] for index in left_open]
    return LinearModel(a, *matrices, loop.delays, names, names, loop.dt)


class _Curve:
    """L on a grid that is fine enough to bracket every crossing that matters."""

    def __init__(self, loop: LinearModel, feedback: LinearModel | None) -> None:
        self.loop = loop
        roots = np.concatenate([poles_of(loop), zeros_of(loop), poles_of(feedback) if feedback else []])
        low, high = corners(loop, roots)
        self.low = self._beyond(low / 100, 0.1)
        if loop.dt:  # The curve ends at the Nyquist frequency, and each state can turn it by at most half a turn.
            self.high, self.end = math.pi / loop.dt, math.pi / loop.dt
            self.far = self(self.high).real + 0j
            grid = np.union1d(seeded(self.low, self.high, roots), np.linspace(self.low, self.high, 4 * len(loop.B) + 2))
        else:
            self.high, self.end = self._beyond(high * 100, 10), math.inf
            self.far, grid = self._far_values(), seeded(self.low, self.high, roots)
        self.omega, self.values = refined(self, grid, self._coarse)
        if len(self.omega) >= MOST_POINTS:
            warn(
                "the loop's gain stays high over thousands of turns of its dead time, so not every crossing was found."
            )
        usable = np.isfinite(self.values)
        self.omega, self.values = self.omega[usable], self.values[usable]

    def __call__(self, omega: ArrayLike) -> np.ndarray:
        return self.loop.frequency_response(omega)[0, 0]

    def _beyond(self, omega: float, factor: float) -> float:
        """Go on outwards while the gain is still heading for 1."""
        for _ in range(40):
            here, there = np.log(np.abs(self([omega, omega * factor])) + 1e-300)
            if not (here * (here - there) > 0 and abs(here - there) > 0.5):
                break
            omega *= factor
        return omega * factor

    def _far_values(self) -> np.ndarray:
        """What L keeps coming back to at infinite frequency, where the dead times take any phase."""
        loop, count = self.loop, len(self.loop.delays)
        phases = np.random.default_rng(0).uniform(0, 2 * np.pi, (2000 if count > 1 else 0, count))
        lags = np.vstack([np.exp(1j * phases), np.ones((1, count)), -np.ones((1, count))])
        inner = np.linalg.pinv(np.eye(count) - loop.D[1:, 1:] * lags[:, None, :]) @ loop.D[1:, :1]
        return np.asarray(loop.D[0, 0] + (loop.D[0, 1:] * lags * inner[:, :, 0]).sum(axis=1))

    def _coarse(self, omega: np.ndarray, values: np.ndarray) -> np.ndarray:
        gains = np.maximum(np.abs(values[1:]), np.abs(values[:-1]))
        bending = (
            np.maximum(np.abs(np.log(values[1:] / values[:-1])), np.abs(np.log((1 + values[1:]) / (1 + values[:-1]))))
            > 0.3
        )
        turning = np.diff(omega) * self.loop.delays.sum() > 0.5
        if not turning.any():
            return np.asarray(bending & (gains > NEGLIGIBLE_GAIN))
        crossed = (values.imag[1:] * values.imag[:-1] < 0) & (values.real[1:] < 0) & ~bending & ~turning & (gains < 1)
        relevant = gains > max(RELEVANT * gains[crossed].max(initial=0), NEGLIGIBLE_GAIN)
        # The first turns are always followed. After them, only a gain that stands out from the far values.
        early = omega[:-1] * self.loop.delays[self.loop.delays > 0].min() < 40
        early &= omega[:-1] * self.loop.delays.sum() < 2000
        found = crossed.any() or not ((bending | turning) & early).any()
        later = (gains > 1.02 * np.abs(self.far).max()) & (gains > (1e-6 if found else 0.5))
        return np.asarray((bending | turning) & relevant & (early | later))

    def roots(self, measure: Measure, wanted: np.ndarray) -> list[tuple[float, complex]]:
        """Where the measure of L changes sign, within the wanted intervals; and L there.

        A point at which the measure is lost in rounding has no sign, so a bracket can span several intervals.
        """
        sizes = measure(self.values)
        signs, clear = sizes > 0, np.flatnonzero(np.abs(sizes) > ROUNDING)
        unwanted = np.append(0, np.cumsum(~wanted))
        index, after = clear[:-1], clear[1:]
        changes = (signs[index] != signs[after]) & (unwanted[index] == unwanted[after])
        index = index[changes]
        low, high = self.omega[index], self.omega[after[changes]]
        for _ in range(42 if len(index) else 0):
            middle = (low + high) / 2
            same = (measure(self(middle)) > 0) == signs[index]
            low, high = np.where(same, middle, low), np.where(same, high, middle)
        return list(zip(high.tolist(), self(high).tolist()))

    def add_extremes(self, measure: Measure, count: int) -> None:
        """Put the lowest minima of the measure on the grid, so that a curve which barely crosses is seen to."""
        sizes = measure(self.values)
        index = 1 + np.flatnonzero((sizes[1:-1] < sizes[:-2] - 1e-12) & (sizes[1:-1] <= sizes[2:]))
        index = index[np.argsort(sizes[index])[:count]]
        low, high = self.omega[index - 1], self.omega[index + 1]
        for _ in range(25 if len(index) else 0):
            left, right = low + 0.45 * (high - low), low + 0.55 * (high - low)
            falls = measure(self(left)) > measure(self(right))
            low, high = np.where(falls, left, low), np.where(falls, high, right)
        self.omega, first = np.unique(np.concatenate([self.omega, (low + high) / 2]), return_index=True)
        self.values = np.concatenate([self.values, self((low + high) / 2)])[first]

    def peak_sensitivity(self) -> float:
        self.add_extremes(lambda value: np.abs(1 + value), 3)
        nearest = np.nanmin(np.abs(1 + np.concatenate([self.values, self.far, self(0.0)])))
        return float(1 / nearest) if nearest else math.inf


def _one_at_a_time(loop: LinearModel) -> list[LinearModel]:
    singles = [closed(loop, [index]) for index in range(len(loop.inputs))]
    if None in singles:
        raise DiagramError("with one of these loops opened, the others have no solution. Put a lag in them.")
    return [single for single in singles if single]


def _joint_peak(loop: LinearModel) -> float:
    """Of the sensitivity's largest singular value. Each loop's own grid resolves the poles that they all share."""
    from scipy.optimize import minimize_scalar

    def nearness(omega: ArrayLike) -> np.ndarray:
        differences = np.eye(len(loop.inputs)) + np.moveaxis(loop.frequency_response(omega), -1, 0)
        return np.asarray(np.linalg.svd(np.nan_to_num(differences, posinf=1e100), compute_uv=False)[:, -1])

    omega = np.unique(np.concatenate([_Curve(each, closed(each)).omega for each in _one_at_a_time(loop)]))
    values = nearness(omega)
    dips = np.flatnonzero((values[1:-1] <= values[:-2]) & (values[1:-1] <= values[2:]))
    brackets = [(omega[i], omega[i + 2]) for i in dips[np.argsort(values[dips + 1])[:3]]]
    refined_values = [
        minimize_scalar(lambda w: nearness(w)[0], bounds=ends, options={"xatol": 1e-6 * ends[1]}).fun
        for ends in brackets
    ]
    nearest = min([values.min(), *refined_values])
    return float(1 / nearest) if nearest else math.inf


def peak_if_stable(loop: LinearModel) -> float:
    """The peak sensitivity; infinite for an unstable loop."""
    feedback = closed(loop)
    if feedback is None or not is_stable(feedback):
        return math.inf
    return _Curve(loop, feedback).peak_sensitivity() if len(loop.inputs) == 1 else _joint_peak(loop)


def _worst_of(loop: LinearModel) -> Margins:
    singles = [margins_of(each) for each in _one_at_a_time(loop)]
    for_gain = min(singles, key=lambda each: abs(math.log(each.gain_margin)))
    return replace(
        min(singles, key=lambda each: abs(each.phase_margin)),
        gain_margin=for_gain.gain_margin,
        phase_crossings=for_gain.phase_crossings,
        delay_margin=min(each.delay_margin for each in singles),
        peak_sensitivity=_joint_peak(loop),
        loop=loop,
    )


def margins_of(loop: LinearModel) -> Margins:
    if len(loop.inputs) > 1:
        return _worst_of(loop)
    feedback = closed(loop)
    curve = _Curve(loop, feedback)
    peak = curve.peak_sensitivity()
    curve.add_extremes(lambda value: np.abs(np.abs(value) - 1), 4)
    curve.add_extremes(lambda value: np.abs(np.angle(-value)), 4)
    values, resolved = curve.values, np.diff(curve.omega) * loop.delays.sum() <= 0.5
    unit = curve.roots(lambda value: np.abs(value) - 1, np.ones_like(resolved))
    negative = (values.real[1:] < 0) & (values.real[:-1] < 0) & (np.abs(values[1:]) > NEGLIGIBLE_GAIN)
    real = curve.roots(lambda value: np.angle(-value), resolved & negative)
    at_zero = curve(0.0)[0]
    if abs(at_zero - values[0]) < 0.1 * abs(values[0]):  # It has no integrator.
        real.insert(0, (0.0, at_zero))
    on_axis = curve.far[np.abs(curve.far.imag) <= 0.05 * np.abs(curve.far)]
    real.append((curve.end, complex(on_axis.real.min(initial=0))))
    phase_crossings = [(omega, -1 / value.real) for omega, value in real if value.real < 0]
    gain_crossings = [(omega, math.degrees(np.angle(-value))) for omega, value in unit]
    delay = min((math.radians(margin % 360) / omega for omega, margin in gain_crossings), default=math.inf)
    stable = feedback is not None and is_stable(feedback)
    return Margins(
        gain_margin=min(
            (margin for _, margin in phase_crossings), key=lambda ratio: abs(math.log(ratio)), default=math.inf
        ),
        phase_margin=min((margin for _, margin in gain_crossings), key=abs, default=math.inf),
        delay_margin=delay if stable and np.abs(curve.far).max() < 1 else 0.0,
        peak_sensitivity=peak,
        stable=stable,
        gain_crossings=gain_crossings,
        phase_crossings=phase_crossings,
        loop=loop,
    )
