"""The measures of requirements, for many cases of one scenario.

A search takes estimates, which are read off an even grid of times, from runs in batches. What is reported is a reading,
which comes from the solver's solution as the figures of `step_info` do.
"""

import math
from collections.abc import Callable, Hashable, Iterator, Mapping, Sequence
from typing import NamedTuple, TypeAlias

import numpy as np

from ..errors import BlockloopError, collected_warnings
from ..graph.sections import LEVEL_MEASURES
from ..lti.margins import margins_of, peak_if_stable
from ..simulation.model import Model, variants_of
from ..simulation.progress import checkpoint
from ..simulation.result import Result
from ..simulation.running import KEPT, run_to_stop
from ..simulation.variant import Overrides, Variants
from ..solvers.runner import Settings
from .batches import FEWEST_FOR_LANES, CaseBatch, SweepJob
from .cases import cases_of
from .curves import SLACK, Curve, Window
from .metrics import BAND, extreme_on_grid, figures_on_grid, refined_curve, step_info
from .openings import LoopOpener
from .requirements import Specification
from .stability import OpenedLoop, opened_loop

Values: TypeAlias = Mapping[str, float]  # of the parameters in which the cases differ

GRID_POINTS = 2001  # in each requirement's window
MOST_VALUES = 10_000_000  # that a batch records, and that are remembered
AGREEMENT = 2e-3  # of an estimate with a reading, as a share of its size
UNSTABLE = "the loop is unstable."


class Reading(NamedTuple):
    """A measure's value in one case, or NaN and the reason. `size` is what a difference in it is compared with."""

    value: float
    reason: str = ""
    warnings: Sequence[str] = ()
    size: float = 0.0


def recorded(
    model: Variants, overrides: Overrides, settings: Settings, cases: Sequence[Values], lanes: bool
) -> np.ndarray:
    """The runs of one batch, as (cases, times, columns). One that fails ends in NaN."""
    variant = model.case(overrides).variant
    job = SweepJob(overrides, settings, variant.shapes, lanes, explain=False)
    records = np.empty((len(cases), settings.points, variant.program.width))
    batch = CaseBatch(model, job, cases_of(cases, None, 0), records).run()
    records[list(batch.remarks.failures), -1] = np.nan
    return records


def _key(case: Values) -> Hashable:
    return tuple(case.items())


class Meter:
    """Measures some requirements under one set of overrides. `on_runs` hears of runs before they are made."""

    def __init__(
        self,
        model: Model,
        specifications: Sequence[Specification],
        overrides: Overrides,
        settings: Settings | None,
        pade_order: int | None = None,
        on_runs: Callable[[int], None] = lambda count: None,
    ) -> None:
        self.overrides = overrides
        self.needs_readings: set[str] = set()  # the requirements whose estimates have proved too coarse
        self._model = variants_of(model)
        self._settings = settings  # Loops alone need none.
        self._on_runs = on_runs
        self._of_signals = [specification for specification in specifications if not specification.is_of_loop]
        self._openers = {
            specification.name: LoopOpener(model, specification.of, specification.point, pade_order)
            for specification in specifications
            if specification.is_of_loop
        }
        self._curves: dict[Hashable, dict[str, Curve | None]] = {}  # by case, and then by requirement
        self._loop_readings: dict[Hashable, dict[str, Reading]] = {}  # by loop and case, and then by measure
        self._has_lanes = False

        # A batch holds the last values of a run that a block has stopped, so it cannot show that a window was missed.
        windowed = {one.name for one in self._of_signals if one.start or one.stop is not None}
        if windowed and any(event.stops for event in self._model.case(overrides).variant.program.system.events):
            self.needs_readings |= windowed

    def forget(self) -> None:
        self._curves.clear()
        self._loop_readings.clear()

    def estimates(self, specification: Specification, cases: Sequence[Values]) -> np.ndarray:
        """The measure in each case, or NaN where there is none."""
        if specification.is_of_loop or specification.name in self.needs_readings:
            return np.array([self.reading(specification, case).value for case in cases])
        curves = self._curves_of(specification, cases)
        return np.array([math.nan if curve is None else _estimate(specification.measure, curve) for curve in curves])

    def late_errors(self, specification: Specification, cases: Sequence[Values], time: float) -> np.ndarray:
        """How far each response strays from its last value after a time, as a share of the band for settling.

        A settling time jumps when one more swing leaves the band. This does not, so a search can follow it.
        """
        errors = np.full(len(cases), math.nan)
        for row, curve in enumerate(self._curves_of(specification, cases)):
            if curve is not None and curve.y[-1] != curve.before:
                late = np.append(np.interp(time, curve.t, curve.y), curve.y[curve.t > time])
                errors[row] = np.abs(late - curve.y[-1]).max() / abs(curve.y[-1] - curve.before) / BAND
        return errors

    def calibrate(self, specification: Specification, case: Values) -> bool:
        """Whether the estimate agrees with the reading in this case. If not, readings serve as estimates from now."""
        if specification.is_of_loop or specification.name in self.needs_readings:
            return True
        (estimate,) = self.estimates(specification, [case])
        reading = self.reading(specification, case)
        agrees = bool(np.isclose(estimate, reading.value, rtol=1e-9, atol=AGREEMENT * reading.size, equal_nan=True))
        if not agrees:
            self.needs_readings.add(specification.name)
        return agrees

    def reading(self, specification: Specification, case: Values) -> Reading:
        checkpoint()
        with collected_warnings() as messages:
            try:
                if specification.is_of_loop:
                    reading = self._loop_reading(specification, case)
                else:
                    self._on_runs(1)
                    reading = _signal_reading(specification, self.result(case))
            except BlockloopError as error:
                reading = Reading(math.nan, str(error).removesuffix(KEPT))
        return reading._replace(warnings=[*messages, *reading.warnings])

    def result(self, case: Values) -> Result:
        settings = self._settings or self._model.settings({})
        return run_to_stop(self._model.case({**self.overrides, **case}), settings)

    def loop(self, specification: Specification, case: Values) -> OpenedLoop:
        return opened_loop(*self._openers[specification.name].open({**self.overrides, **case}))

    def _loop_reading(self, specification: Specification, case: Values) -> Reading:
        known = self._loop_readings.setdefault((specification.of, id(specification.point), _key(case)), {})
        if specification.measure not in known:
            loop = self.loop(specification, case)
            caveats = [loop.caveat] if loop.caveat else []
            for measure, value in _loop_measures(loop, specification.measure).items():
                known[measure] = Reading(value, UNSTABLE if math.isnan(value) else "", caveats)
        return known[specification.measure]

    def _curves_of(self, specification: Specification, cases: Sequence[Values]) -> list[Curve | None]:
        """The signal in its window, or None for a run that fails. One run serves all the requirements."""
        if len(self._curves) * len(self._of_signals) * GRID_POINTS > MOST_VALUES:
            self._curves.clear()
        missing = {_key(case): case for case in cases if _key(case) not in self._curves}
        if missing:
            self._curves.update(zip(missing, self._run(list(missing.values()))))
        return [self._curves[_key(case)][specification.name] for case in cases]

    def _run(self, cases: Sequence[Values]) -> Iterator[dict[str, Curve | None]]:
        assert self._settings
        end = self._settings.stop
        grids = [_grid(specification, end) for specification in self._of_signals]
        times = np.unique(np.concatenate([*grids, [end]]))
        settings = self._settings._replace(times=times, points=len(times))
        variant = self._model.case(self.overrides).variant
        windows = [
            (specification, np.searchsorted(times, grid), grid[1:] - specification.start)
            for specification, grid in zip(self._of_signals, grids)
        ]

        self._has_lanes |= len(cases) >= FEWEST_FOR_LANES
        at_once = max(MOST_VALUES // (len(times) * variant.program.width), 1)
        for first in range(0, len(cases), at_once):
            batch = cases[first : first + at_once]
            self._on_runs(len(batch))
            with collected_warnings():  # The reading of the worst case gives its own.
                records = recorded(self._model, self.overrides, settings, batch, self._has_lanes)
            for record in records:
                curves: dict[str, Curve | None] = {}
                for specification, rows, t in windows:
                    signal = record[:, variant.scalar_column(specification.signal)]
                    y = signal[rows]
                    is_whole = np.isfinite(signal[-1]) and np.isfinite(y).all()
                    curves[specification.name] = Curve(t, y[1:], y[0]) if is_whole else None
                yield curves


def _grid(specification: Specification, end: float) -> np.ndarray:
    """The time just before the window, and then even times up to just before its end, where the next step may come."""
    stop = specification.stop
    last = end if stop is None or stop >= end else (1 - SLACK) * stop
    return np.append((1 - SLACK) * specification.start, np.linspace(specification.start, last, GRID_POINTS))


def _estimate(measure: str, curve: Curve) -> float:
    if measure == "final":
        return float(curve.y[-1])
    if measure in LEVEL_MEASURES:
        return extreme_on_grid(curve, 1 if measure == "max" else -1)
    figures = figures_on_grid(curve)
    return math.nan if math.isnan(figures.final) else float(getattr(figures, measure))


def _signal_reading(specification: Specification, result: Result) -> Reading:
    measure = specification.measure
    signal = specification.signal
    is_cut_short = result.stopped_by and result.t[-1] < (1 - SLACK) * (specification.stop or 0)
    if is_cut_short or result.t[-1] <= specification.start:
        needed = specification.stop if is_cut_short else specification.start
        return Reading(math.nan, f"block {result.stopped_by!r} stops the run before t = {needed:g}.")

    if measure in LEVEL_MEASURES:
        window = Window.of(result, signal, specification.start, specification.stop)
        y = refined_curve(window, -1 if measure == "min" else 1).y
        levels = {"max": y.max(), "min": y.min(), "final": y[-1]}
        if not np.isfinite(y).all():
            return Reading(math.nan, f"{signal!r} is not finite at all times.")
        return Reading(float(levels[measure]), size=float(np.ptp(y)))

    figures = step_info(result, signal, specification.start, specification.stop)
    value = float(getattr(figures, measure))
    if math.isnan(figures.final):
        return Reading(math.nan, f"{signal!r} does not settle in the time that it is given.")
    if math.isnan(value):
        return Reading(math.nan, f"{signal!r} ends where it began, so it makes no step.")
    sizes = {"overshoot": max(value, 1), "peak": float(np.ptp(result[signal]))}
    return Reading(value, size=sizes.get(measure, value))


def _loop_measures(loop: OpenedLoop, wanted: str) -> dict[str, float]:
    """The wanted measure, and those that come with it. They are NaN for an unstable loop."""
    if wanted == "peak_sensitivity":
        peak = peak_if_stable(loop.model)
        return {wanted: peak if math.isfinite(peak) else math.nan}

    margins = margins_of(loop.model)
    measures = {  # A margin counts in whichever direction is the nearer danger.
        "gain_margin": max(margins.gain_margin, 1 / margins.gain_margin),
        "phase_margin": abs(margins.phase_margin),
        "delay_margin": margins.delay_margin,
        "peak_sensitivity": margins.peak_sensitivity,
    }
    return measures if margins.stable else dict.fromkeys(measures, math.nan)
