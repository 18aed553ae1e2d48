"""A step of a fused run: the method's tableau written out, with the diagram's equations in each stage."""

import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from functools import cache, partial

from ...compiler.llvm.language import Flag, Number, Value, any_of, sum_of
from ...expr.nodes import Node
from ..outcomes import NOBODY
from ..problem import SAME_TIME
from ..steppers.explicit import ROUGH_WEIGHT
from ..steppers.methods import RungeKutta
from .bounces import FusedBounces
from .control import FusedControl, greatest_by_pairs
from .corners import Corners
from .creeping import FusedCreeping
from .crossings import FusedCrossings
from .delays import SMOOTHEST, FusedDelay, SmoothDelay, SurveyedDelay
from .extrema import FusedExtrema
from .inlining import Point
from .interpolant import FusedInterpolant
from .recording import FusedRecorder
from .sliding import FusedSliding
from .state import Ending, FusedState
from .switches import FusedSwitches
from .tolerance import FusedTolerance
from .varying_delays import VaryingDelay

FRACTION_DIGITS = 12  # Two fractions of a step that agree in so many digits are the same.
STEPS_FOR_AN_INSTANT = 20  # Each instant that is no crossing adds so many steps to the limit.


def _abscissae(method: RungeKutta) -> list[float]:
    """The fraction of the step at which each stage is evaluated."""
    return [0.0, *(round(float(sum(row)), FRACTION_DIGITS + 3) for row in method.rows)]


class _Trial:
    """The values of a step that is being tried. Judging it adds `error_rates` and `last_margins`."""

    def __init__(self, step: "FusedStep", delayed: dict[tuple[int, float], Number]) -> None:
        state = step.state
        method = step.method
        self.step = step
        self.state = state
        self.code = state.code
        self.delayed = delayed
        self.t = state.t.get()
        self.h = state.h.get()
        self.t_new = state.t_new.get()
        self.x = [cell.get() for cell in state.x]
        self.steady: dict[Node, Value] = {}
        self.start = self.point(0.0, self.x.__getitem__)
        step.sliding.measure_drift(self.start, self.h.at_least(step.control.proposal))
        self.stages = [step.sliding.rates(self.start)]  # the rates at each stage
        self.stage_points = [self.start]
        self.stage_states: list[Callable[[int], Value]] = []
        for number, (row, fraction) in enumerate(zip(method.rows, _abscissae(method)[1:]), 1):
            weights = [self.h * weight if weight else 0.0 for weight in row]
            self.stage_states.append(cache(partial(self._combined, weights)))
            point = self.point(fraction, self.stage_states[-1])
            if number == method.solution:
                self.end = point
                self.x_new = [self.stage_states[-1](index) for index in range(len(self.x))]
            if number < len(method.basis):
                self.stages.append(step.sliding.rates(point))
                self.stage_points.append(point)
        self.known_powers: dict[int, list[Value]] = {}
        self.weighed = step.tolerance.weigh(self.x, self.x_new) if method.errors else None
        self.error_rates: list[Value] = []  # the estimated errors, divided by the step
        self.last_margins: list[Value] = []  # those of the switches at the step's end

    def allowed(self) -> list[Value]:
        """The error that each state may make. A fixed step needs that only at a corner, and finds it only there."""
        tolerance = self.step.tolerance
        return tolerance.packing.unpack((self.weighed or tolerance.weigh(self.x, self.x_new)).allowed)

    def _combined(self, weights: Sequence[Value | float], index: int) -> Value:
        """One state at a stage. The newest rate is added last, since the processor has to wait for it."""
        return self.code.weighted(zip(weights, (stage[index] for stage in self.stages)), self.x[index])

    def point(self, fraction: float, x: Callable[[int], Number]) -> Point:
        if fraction == 0:
            t = self.t
        elif fraction == 1:
            t = self.t_new
        else:
            t = self.t + fraction * self.h

        def delayed(delay: int) -> Number:
            return self.delayed.get((delay, round(fraction, FRACTION_DIGITS)), self.state.delayed[delay])

        return Point(self.state, t, x, delayed, self.state.locked, steady=self.steady)

    def weighted_stages(self, weights: Iterable[float], index: int) -> Value:
        return self.code.weighted(zip(weights, (stage[index] for stage in self.stages)))

    def powers(self, index: int) -> list[Value]:
        """The coefficients of one state's interpolant."""
        basis = self.step.method.basis
        columns = [[row[power] if power < len(row) else 0.0 for row in basis] for power in range(len(basis[0]))]
        return self.known_powers.get(index) or [self.h * self.weighted_stages(column, index) for column in columns]

    def inside(self, fraction: float) -> Point:
        """The point at this fraction of the step, on the interpolant."""

        def x(index: int) -> Value:
            self.known_powers[index] = self.powers(index)
            return self.code.polynomial([self.x[index], *self.known_powers[index]], self.code.number(fraction))

        return self.point(fraction, x)


@dataclass
class FusedStep:
    """Writes the code that tries one step, and then accepts or rejects it."""

    state: FusedState
    method: RungeKutta
    tests_stiffness: bool
    control: FusedControl
    tolerance: FusedTolerance
    corners: Corners
    delays: Sequence[FusedDelay]
    sliding: FusedSliding
    switches: FusedSwitches
    crossings: FusedCrossings
    creeping: FusedCreeping
    extrema: FusedExtrema
    bounces: FusedBounces
    interpolant: FusedInterpolant
    recorder: FusedRecorder

    def __post_init__(self) -> None:
        self.code = self.state.code
        self.smooth_delays = [delay for delay in self.delays if isinstance(delay, SmoothDelay)]
        self.surveyed_delays = [delay for delay in self.delays if isinstance(delay, SurveyedDelay)]
        channels = [channel for delay in self.surveyed_delays for channel in delay.channels]
        self.surveyed = [*self.switches.surveyed, *channels, *self.extrema.signals]
        self.can_be_cut = bool(self.switches.located or self.extrema.signals)
        self.has_landmarks = any(switch.switching.is_landmark for switch in self.switches.located)

    def take(self) -> None:
        code = self.code
        trial = _Trial(self, self._choose_step())
        error = self._error(trial)
        if not self.corners.functions:
            self._judge(trial, error)
            return
        passes_corner = self.corners.spoil_step(trial.stage_points, trial.end, trial.stages, trial.allowed)
        with code.when(passes_corner):
            self.corners.latest_end.set(self.corners.first_corner)
            self.state.rejected.add(1)
        with code.when(~passes_corner):
            self.corners.reset()
            self._judge(trial, error)

    def _judge(self, trial: _Trial, error: Value) -> None:
        code = self.code
        roughness = self._survey(trial, error <= 1) if self.surveyed else None
        if not self.method.errors:
            # A fixed step is always accepted, unless a value is not finite.
            self.state.end_if(~(error <= 1) | ~(code.number(roughness or 0) < 1 / SMOOTHEST), Ending.TROUBLE)
            self._accept(trial, None)
            return
        growth, log_error = self.control.growth(error, roughness)
        is_accepted = error <= 1 if roughness is None else (error <= 1) & (roughness <= 1)
        with code.when(~is_accepted):
            self.control.reject(growth)
        if self.has_landmarks:
            overshoots = is_accepted & self.crossings.overshoots_landmark()
            is_accepted &= ~overshoots
            with code.when(overshoots):
                self.control.shorten(self.crossings.fraction.get())
                self.switches.trigger.set(NOBODY)
        with code.when(is_accepted):
            if self.tests_stiffness and trial.x:
                points = [[point(index) for index in range(len(trial.x))] for point in trial.stage_states[-2:]]
                self.control.test_stiffness(points, trial.stages[-2:])
            self._accept(trial, partial(self.control.accept, growth, log_error))

    def _choose_step(self) -> dict[tuple[int, float], Number]:
        """Choose the step. Returns the outputs of the dead times, by their index and the fraction of the step."""
        if not self.smooth_delays:
            self.control.choose_step([], self.corners)
            return {}
        in_rates = self.interpolant.smooth_delays_in(self.state.system.rates)
        in_survey = self.interpolant.smooth_delays_in(self.surveyed)
        delayed: dict[tuple[int, float], Number] = {}
        with self.code.each_lane():
            self.control.choose_step(self.smooth_delays, self.corners)
            for delay in self.smooth_delays:
                wanted = []
                if delay in in_rates:
                    wanted += _abscissae(self.method)
                if delay in in_survey:
                    wanted += self.crossings.nodes
                fractions = {round(fraction, FRACTION_DIGITS): fraction for fraction in wanted}
                if fractions:
                    outputs = delay.read(list(fractions.values()))
                    for rounded, output in zip(fractions, outputs):
                        delayed[delay.index, rounded] = output
        return delayed

    def _error(self, trial: _Trial) -> Value:
        """The step's error as a multiple of the tolerance, or NaN if a state is not finite."""
        code = self.code
        if not trial.x:
            return code.number(0)
        unused_rates = trial.stages[-1] if len(trial.stages) > self.method.solution else []  # those at the step's end
        finite_check = 0 * sum_of([*trial.x_new, *unused_rates])  # 0 or NaN
        if not trial.weighed:
            return finite_check
        packing = self.tolerance.packing
        estimates = []
        for weights in self.method.errors:
            error_rates = [abs(trial.weighted_stages(weights, index)) for index in range(len(trial.x))]
            ratios = [rate / allowed for rate, allowed in zip(packing.pack(error_rates), trial.weighed.allowed)]
            estimates.append(trial.h * greatest_by_pairs(packing.unpack([greatest_by_pairs(ratios)])))
            trial.error_rates = trial.error_rates or error_rates
        error = estimates[0]
        if len(estimates) > 1:  # DOP853 corrects its estimate with a second one of lower order.
            rough = estimates[1]
            error *= error / code.intrinsic("sqrt", error * error + ROUGH_WEIGHT * rough * rough + 1e-300)
        return error + finite_check

    def _survey(self, trial: _Trial, is_accurate: Flag) -> Value:
        """Fit the dead times' inputs, and find the first crossing or extremum. Returns the roughness."""
        crossings = self.crossings
        points = [trial.start, *map(trial.inside, crossings.nodes[1:-1]), trial.end]
        roughnesses = [delay.fit(points) for delay in self.surveyed_delays]
        roughnesses += [delay.judge_reading(points) for delay in self.delays if isinstance(delay, VaryingDelay)]
        if self.extrema.signals:
            extrema_roughness, may_have_turned = self.extrema.screen(points)
            roughnesses.append(extrema_roughness)
        roughness = greatest_by_pairs(roughnesses) if roughnesses else self.code.number(0)
        if not self.can_be_cut:
            return roughness

        is_worth_searching = is_accurate & (roughness <= (1 if self.method.errors else math.inf))
        crossings.forget_crossing()
        crossings.roughness.put(0)
        if self.switches.located:
            self._find_crossing(trial, points, is_worth_searching)
        if self.extrema.signals:
            with self.code.when(is_worth_searching & may_have_turned & (crossings.roughness <= 1)):
                self._keep_powers(trial, range(len(trial.x)))
                self.extrema.search()
        return roughness.at_least(crossings.roughness)

    def _find_crossing(self, trial: _Trial, points: Sequence[Point], is_wanted: Flag) -> None:
        rows = [self.switches.margins(point) for point in points]
        allowances = self.switches.allowances(trial.start)
        trial.last_margins = rows[-1]
        near = self.crossings.screen(rows)
        with self.code.when(is_wanted & any_of(near)):
            self._keep_powers(trial, range(len(trial.x)))
            self.crossings.search(self.creeping.shift_thresholds(trial.start, rows, near), allowances, near)

    def _keep_powers(self, trial: _Trial, indices: Iterable[int]) -> None:
        for index in indices:
            for cell, power in zip(self.interpolant.powers[index], trial.powers(index)):
                cell.put(power)

    def _accept(self, trial: _Trial, propose: Callable[[Flag], None] | None) -> None:
        """Record the step, and move to its end or its crossing. `propose` is None for a fixed step."""
        state = self.state
        code = self.code
        interpolant = self.interpolant
        ends_at_instant = trial.t_new.equals(state.next_instant)
        if self.can_be_cut:
            fraction = self.crossings.fraction.get()
            cut = trial.t + fraction * trial.h
            # Without this, a series of timed waits would drift ahead of the samples.
            cut = (cut < state.next_instant * (1 - SAME_TIME)).choose(cut, state.next_instant)
            state.t_new.put((fraction < 1).choose(cut, trial.t_new))
            ends_at_instant |= fraction <= 1
        if propose:
            propose(ends_at_instant | trial.t_new.equals(state.next_stop))
        elif tested := self.control.tested:
            self.control.test_stability([trial.x[i] for i in tested], [trial.stages[0][i] for i in tested])

        with code.when(self.recorder.is_due_before(state.t_new)):
            self._keep_powers(trial, sorted(interpolant.states_in(self.recorder.outputs)))
            with code.each_lane():
                self.recorder.record_step()
        if self.surveyed_delays:
            with code.each_lane():
                for delay in self.surveyed_delays:
                    delay.store_segment()
        if trial.weighed:
            self.tolerance.follow_bends(trial.weighed)
            with code.when(self.tolerance.has_faint()):
                self.tolerance.follow_floors(trial.x_new, [trial.h * rate for rate in trial.error_rates])
                self.tolerance.allow_for_sliding(trial.start)
                for delay in self.surveyed_delays:
                    delay.follow()
        if self.switches.located:
            self.switches.follow(trial.last_margins)
            self.creeping.drop_shifts(trial.last_margins, fraction > 1)
        if self.bounces.bounds:
            with code.when(fraction > 1):
                self.bounces.check(trial.last_margins)
        self.extrema.follow()

        for cell, value in zip(state.x, trial.x_new):
            cell.set(value)
        if self.can_be_cut:
            with code.when(fraction < 1):
                for cell, start, powers in zip(state.x, trial.x, interpolant.powers):
                    cell.set(code.polynomial([start, *powers], fraction))
        state.t.set(state.t_new)
        state.at_instant.set(ends_at_instant.choose(1, 0))

        state.steps.add(1)
        with code.when(state.steps > state.most_steps):
            excused = STEPS_FOR_AN_INSTANT * (state.instants - state.events)
            state.end_if(state.steps > state.most_steps + excused, Ending.TROUBLE)
        if self.sliding.surfaces:
            state.sliding_steps.add(self.sliding.is_on().choose(1, 0))
