"""The length of a fused run's steps, by the rules of `solvers.control`, and the tests for stiffness and instability."""

from collections.abc import Callable, Sequence

from ...compiler.llvm.language import Flag, Number, Value
from ..control import (
    EVEN_STEPS,
    FIRST_STEP,
    FORCED_OF_SCALE,
    FORCED_OF_TIME,
    LEAST_ERROR,
    LEAST_LOG_ERROR,
    MAX_GROWTH,
    MAX_RETRY_FACTOR,
    MIN_RETRY_FACTOR,
    PI_MEMORY,
    PI_SHARE,
    SAFETY,
    SURVEY_GROWTH_SAFETY,
    SURVEY_ORDER,
    WHOLE,
)
from ..problem import SAME_TIME
from ..steppers.explicit import UNSTABLE, UNSTABLE_TESTS
from ..steppers.methods import RungeKutta
from ..steppers.stiffness import FIRST_PATIENCE, NEAR_EDGE, STABILITY_EDGE, STEPS_TO_INSTANT, STEPS_TO_STOP, TEST_EVERY
from .corners import Corners
from .delays import SmoothDelay
from .state import Ending, FusedState
from .tolerance import FusedTolerance

LOG2_OF_E = 1.4427
PATIENCE = FIRST_PATIENCE * TEST_EVERY  # Here every step is tested for stiffness.


def _squared_distance(these: Sequence[Number], those: Sequence[Number]) -> Value:
    differences = [a - b for a, b in zip(these, those)]
    return differences[0].code.weighted(zip(differences, differences))


class FusedControl:
    """Chooses the length of each step."""

    def __init__(self, state: FusedState, method: RungeKutta, tolerance: FusedTolerance) -> None:
        self.tolerance = tolerance
        self.state = state
        self.code = state.code
        self.method = method
        self.proposal = self.code.cell()  # the length that the error estimate suggests for the next step
        self.last_log_error = self.code.cell()
        self.suspicion = self.code.cell()  # It grows with each step that looks stiff or unstable.
        self.last_change = self.code.cell()  # the squared distance that the states moved in the step before
        self.grid_point = self.code.cell()  # the number of the point at which the next fixed step ends
        # Only fixed steps are tested for stability. A total acts on nothing, so it cannot be unstable.
        self.tested = [] if method.errors else [i for i in range(len(state.x)) if i not in state.plan.totals]
        self.last_x = self.code.cells(len(self.tested))
        self.last_rates = self.code.cells(len(self.tested))

    def reset(self) -> None:
        self.proposal.set(FIRST_STEP * self.state.stop)
        self.grid_point.set(1)
        for cell in (self.last_log_error, self.suspicion, self.last_change, *self.last_x, *self.last_rates):
            cell.set(0)

    def choose_step(self, delays: Sequence[SmoothDelay], corners: Corners) -> None:
        """Set `t_new` and `h`. This uses branches and not `choose`, so that the processor can run ahead."""
        state = self.state
        code = self.code
        t = state.t.get()
        next_stop = state.next_stop.get()
        h = self.proposal.at_most(state.max_step)
        for delay in delays:
            h = delay.limit_step(h)
        state.t_new.put(next_stop)
        if self.method.errors:
            with code.when(t + h < next_stop * (1 - SAME_TIME)):
                state.t_new.set(t + h)
                remaining = next_stop - t
                with code.when(remaining < EVEN_STEPS * h):
                    count = (remaining / h - WHOLE).ceil()
                    state.t_new.set((count > 1).choose(t + remaining / count, next_stop))
        else:  # Fixed steps keep to their grid, whatever instants fall between.
            step = state.fixed_step.get()
            with code.when(t * (1 + SAME_TIME) >= (self.grid_point - WHOLE) * step):
                self.grid_point.add(1)
            with code.when(self.grid_point * step < next_stop * (1 - SAME_TIME)):
                state.t_new.set(self.grid_point * step)
        if corners.functions:
            with code.when(corners.latest_end < state.t_new):
                state.t_new.set(corners.latest_end)
        state.h.put(state.t_new - t)

    def growth(self, error: Value, roughness: Value | None) -> tuple[Value, Value]:
        """The factor on this step that would just meet the tolerance, and the error's logarithm."""
        log_error = error.at_most(1 / LEAST_ERROR).at_least(LEAST_ERROR).rough_log2()
        memory = PI_MEMORY / self.method.error_order
        error_exponent = PI_SHARE * memory - 1 / self.method.error_order
        terms = [(memory, self.last_log_error), (error_exponent, log_error)]
        growth = SAFETY * self.code.weighted(terms).rough_exp2()
        if roughness is not None:
            log_roughness = roughness.at_most(1 / LEAST_ERROR).at_least(LEAST_ERROR).rough_log2()
            growth = growth.at_most(SURVEY_GROWTH_SAFETY * (log_roughness * (-1 / SURVEY_ORDER)).rough_exp2())
        return growth.at_most(MAX_GROWTH), log_error

    def reject(self, growth: Value) -> None:
        self.shorten(growth.at_most(MAX_RETRY_FACTOR).at_least(MIN_RETRY_FACTOR))

    def shorten(self, factor: Value) -> None:
        """Have the step tried again, shorter by this factor."""
        state = self.state
        h = state.h * factor
        self.tolerance.note_rejection(factor)
        self.proposal.set(h)
        state.rejected.add(1)
        shortest = (FORCED_OF_TIME * state.t).at_least(FORCED_OF_SCALE * state.stop)
        state.end_if(~(h > shortest), Ending.TROUBLE)

    def accept(self, growth: Value, log_error: Value, ends_at_instant: Flag) -> None:
        # A step that was cut short says little about how long the next may be.
        kept = (ends_at_instant & (growth >= 1)).choose(self.proposal, 0)
        self.proposal.set((self.state.h * growth).at_least(kept))
        self.last_log_error.set(log_error.at_least(LEAST_LOG_ERROR * LOG2_OF_E))

    def test_stiffness(self, points: Sequence[Sequence[Value]], rates: Sequence[Sequence[Value]]) -> None:
        """Shampine's test: rk45's last two stages stand at one time, so their difference shows h·|λ|."""
        state = self.state
        h = self.state.h.get()
        is_far_from_stop = state.stop - state.t >= STEPS_TO_STOP * h
        is_far_from_instant = state.next_stop - state.t >= STEPS_TO_INSTANT * h
        with self.code.when(is_far_from_stop & is_far_from_instant):
            threshold = (NEAR_EDGE * STABILITY_EDGE) ** 2
            is_limited = h * h * _squared_distance(*rates) > threshold * _squared_distance(*points)
            self.suspicion.set(is_limited.choose(self.suspicion + 2, (self.suspicion - 1).at_least(0)))
            state.end_if(self.suspicion >= PATIENCE, Ending.STIFF)

    def test_stability(self, x: Sequence[Value], rates: Sequence[Value]) -> None:
        """Give up if the states keep growing because the fixed step is too long."""
        h = self.state.h.get()
        change = _squared_distance(x, list(self.last_x))
        is_unstable = h * h * _squared_distance(rates, list(self.last_rates)) > UNSTABLE**2 * change
        self.suspicion.set((is_unstable & (change > self.last_change)).choose(self.suspicion + 1, 0))
        for cell, value in zip([self.last_change, *self.last_x, *self.last_rates], [change, *x, *rates]):
            cell.set(value)
        self.state.end_if(self.suspicion >= UNSTABLE_TESTS, Ending.STIFF)


def _by_pairs(values: Sequence[Value], pick: Callable[[Value, Value], Value]) -> Value:
    """The values are compared in pairs, so that the comparisons need not wait for one another."""
    if len(values) == 1:
        return values[0]
    middle = len(values) // 2
    return pick(_by_pairs(values[:middle], pick), _by_pairs(values[middle:], pick))


def greatest_by_pairs(values: Sequence[Value]) -> Value:
    return _by_pairs(values, Number.at_least)


def least_by_pairs(values: Sequence[Value]) -> Value:
    return _by_pairs(values, Number.at_most)
