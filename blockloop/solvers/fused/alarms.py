"""The switches whose zero-crossing functions are straight lines in time. They are solved ahead, as timers are.

Each has an alarm, just after its next crossing. If only the rates and the outputs read the switch, it is quiet: a step
ends at its alarm, and it takes its new mode there without an instant. Any other alarm makes an instant.
"""

import math
from collections.abc import Iterable

from ...compiler.layout import first_term
from ...compiler.llvm.language import Flag, Number, Value, any_of
from ...compiler.specialising import STAIR
from ...expr import operations as ops
from ...expr.nodes import Node
from ...expr.rewriting import live_args, walk
from ..instants.clocks import MOST_SAMPLES
from ..problem import SAME_TIME
from ..switching.switches import ROUNDING
from .control import least_by_pairs
from .inlining import Point
from .interpolant import FusedInterpolant
from .motion import Motion
from .state import Ending, FusedState

LATE = 2e-15  # An alarm is late by this fraction of the time, so that its function has passed zero despite rounding.
SOONEST = 1e-200  # the first time after 0
MOST_STANDSTILLS = 30  # in a row: alarms that are too near for a step


def _time_seed(position: int) -> float:
    return 1.0 if position == 0 else 0.0


class FusedAlarms:
    """Locks the timed switches, and says when the next of them changes."""

    def __init__(self, state: FusedState, interpolant: FusedInterpolant) -> None:
        self.state = state
        self.code = state.code
        self.interpolant = interpolant
        self.timed = state.plan.timed
        moving = [switch for switch in self.timed if state.equations.motions.of(switch.args[0]) is Motion.STRAIGHT]
        self.slopes = dict(zip(moving, state.layout.along_seeds([switch.args[0] for switch in moving])))
        self.times = {switch: self.code.cell() for switch in self.slopes}
        self.loud = [switch for switch in self.times if switch not in state.plan.quiet]
        self.quiet = [switch for switch in self.times if switch in state.plan.quiet]
        self.standstills = self.code.cell()
        self.last_standstill = self.code.cell()

    def reset(self) -> None:
        for cell in self.times.values():
            cell.set(math.inf)
        self.standstills.set(0)

    def lock(self) -> dict[Node, Flag]:
        """At an instant, lock them all. Returns whether each has changed its mode, or had been crossed."""
        state = self.state
        have_rung = {switch: self.times[switch] <= state.t for switch in self.loud}
        crossings = [has_rung for switch, has_rung in have_rung.items() if switch.op is not STAIR]
        if crossings:
            state.events.add(any_of(crossings).choose(1, 0))

        point = self.interpolant.present()
        have_acted = {}
        for switch, index in self.timed.items():  # Each comes after those that it reads.
            old_mode = state.modes[index].get()
            has_flipped = self._lock(switch, point).differs(old_mode)
            have_acted[switch] = has_flipped | have_rung[switch] if switch in have_rung else has_flipped
        return have_acted

    def _lock(self, switch: Node, point: Point) -> Value:
        state = self.state
        function = point(switch.args[0])
        mode = function.floor() if switch.op is STAIR else self.code.operation(ops.SIGN, [function])
        state.modes[self.timed[switch]].set(mode)
        if not state.finiteness.holds_for([point.specialise.one(switch.args[0])], states_are_finite=True):
            state.end_if(function.differs(function) & self._counts(switch, point), Ending.TROUBLE)
        if switch not in self.slopes:
            return mode

        slope = point.along(_time_seed)(self.slopes[switch])
        if switch.switching.guard:
            slope = self._counts(switch, point).choose(slope, 0)
        if switch.op is STAIR:
            distance = (slope > 0).choose(mode + 1 - function, function - mode)
            size = abs(function)
            state.end_if((state.stop - state.t) * abs(slope) > MOST_SAMPLES, Ending.TROUBLE)
        else:
            distance = (mode * slope <= 0).choose(abs(function), math.inf)
            size = abs(point(first_term(switch.args[0])))
        wait = self.code.multiply_add(ROUNDING, size, distance) / abs(slope)  # NaN if the function rests on zero
        self.times[switch].set(self.code.multiply_add(state.t + wait, 1 + LATE, SOONEST).at_most(math.inf))
        return mode

    def _counts(self, switch: Node, point: Point) -> Flag:
        guard = switch.switching.guard
        return point(guard).differs(0) if guard else self.code.truth(True)

    def _soonest(self, switches: Iterable[Node], limit: Number) -> Value:
        """An alarm within rounding of the limit waits for it. Otherwise timed waits would drift off the samples."""
        soonest = least_by_pairs([self.times[switch].get() for switch in switches] or [limit.get()])
        return (soonest < limit * (1 - SAME_TIME)).choose(soonest, limit)

    def _is_now(self, time: Number) -> Flag:
        return time <= self.code.multiply_add(self.state.t, 1 + SAME_TIME, 2 * SOONEST)

    def _move_to(self, time: Number) -> None:
        """Pass a time that is too short for a step."""
        state = self.state
        is_in_a_row = state.t <= self.last_standstill
        self.standstills.set(is_in_a_row.choose(self.standstills + 1, 0))
        state.end_if(self.standstills > MOST_STANDSTILLS, Ending.CHATTERS)
        state.t.set(time)
        self.last_standstill.set(time)

    def plan(self) -> None:
        """After an instant, bring the next one forward to the first alarm, which may be at once."""
        state = self.state
        if self.loud:
            state.next_instant.set(self._soonest(self.loud, state.next_instant))
            with self.code.when(self._is_now(state.next_instant) & state.is_running()):
                self._move_to(state.next_instant.get())
                state.at_instant.set(1)
        if state.plan.quiet:
            state.next_stop.set(self._soonest(self.quiet, state.next_instant))

    def pass_quiet_alarms(self) -> None:
        """Before a step, let the quiet switches that are due take their new modes."""
        state = self.state

        def is_due() -> Flag:
            is_quiet = (state.next_stop < state.next_instant) & state.at_instant.equals(0)
            return is_quiet & self._is_now(state.next_stop) & state.is_running()

        with self.code.repeat(is_due):
            self._move_to(state.next_stop.get())
            are_due = {switch: self.times[switch] <= state.t for switch in self.quiet}
            for switch in state.plan.quiet:
                if causes := [are_due[node] for node in walk([switch], live_args) if node in are_due]:
                    with self.code.when(any_of(causes)):
                        self._lock(switch, self.interpolant.present())
            state.instants.add(1)
            state.next_stop.set(self._soonest(self.quiet, state.next_instant))
