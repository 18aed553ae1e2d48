"""The timers of a fused run, as in `solvers.instants.clocks`."""

import math

from ...compiler.llvm.language import Flag, Number, Value
from ...expr.nodes import Store
from ..instants.clocks import MOST_SAMPLES
from ..problem import SAME_TIME
from .state import Ending, FusedState


class FusedTimers:
    """Keeps the time at which each timer fires next."""

    def __init__(self, state: FusedState) -> None:
        self.state = state
        self.code = state.code
        self.timers = state.system.timers
        self.next_times = self.code.cells(len(self.timers))
        regions = state.program.regions
        self.offsets = state.parameters.part(regions.offsets.start, len(self.timers))
        self.periods = state.parameters.part(regions.periods.start, len(self.timers))

    def _firing_time(self, index: int, count: Number) -> Value:
        """When a timer fires next, after it has fired `count` times."""
        state = self.state
        table = self.timers[index].table
        if table:
            times = state.parameters.part(state.program.statics.places[table], table.size)
            return (count < table.size).choose(times.pick(count.at_most(table.size - 1)), math.inf)
        # Multiply, don't accumulate: sums of 0.1 drift off the grid.
        return self.offsets[index] + (count > 0).choose(count * self.periods[index], 0)

    def _advance(self, index: int) -> None:
        count = self.state.counts[index] + 1
        self.state.counts[index].set(count)
        self.next_times[index].set(self._firing_time(index, count))

    def reset(self) -> None:
        state = self.state
        for index, (offset, period) in enumerate(zip(self.offsets, self.periods)):
            state.end_if((state.stop - offset.at_most(0)) / period > MOST_SAMPLES, Ending.TROUBLE)
            self._stand_before(index)

    def _stand_before(self, index: int) -> None:
        """Set a timer to just before the present, as if it had fired at all of its earlier times."""
        state = self.state
        t = state.t.get()
        next_time = self.next_times[index]
        offset = self.offsets[index].get()
        count = (((t - offset) / self.periods[index]).floor() - 1).at_least(state.counts[index])
        rounding = SAME_TIME * abs(offset).at_most(state.stop).at_least(t)
        state.counts[index].set(count)
        next_time.set(self._firing_time(index, count))
        with self.code.repeat(lambda: (next_time + rounding < t) & state.is_running()):
            self._advance(index)
        next_time.set((next_time < t + rounding).choose(t, next_time))

    def _is_disabled(self, index: int) -> Flag | None:
        """None for a timer that lies in no enabled subsystem."""
        enable = self.timers[index].enable
        return None if enable is None else self.state.discrete[self.state.layout.position(enable)].equals(0)

    def fire(self, due: Value) -> dict[Store, Flag]:
        """Fire the timers whose time is at most `due`. Returns whether each has fired."""
        return {timer.hit: self._fire(index, due) for index, timer in enumerate(self.timers)}

    def _fire(self, index: int, due: Value) -> Flag:
        if (is_disabled := self._is_disabled(index)) is not None:  # It may be enabled at this instant.
            with self.code.when(is_disabled & (self.next_times[index] < self.state.t)):
                self._stand_before(index)
        hit = self.next_times[index] <= due
        with self.code.repeat(lambda: self.next_times[index] <= due):
            self._advance(index)
        return hit

    def soonest(self, limit: Value) -> Value:
        """The next time at which an enabled timer fires, or the limit if that is earlier."""
        for index, next_time in enumerate(self.next_times):
            is_disabled = self._is_disabled(index)
            limit = (next_time if is_disabled is None else is_disabled.choose(math.inf, next_time)).at_most(limit)
        return limit
