"""The builder through which `compiler.instant` writes the instant of a fused run."""

import math
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass

import numpy as np

from ...compiler.builder import InstantFailure, MemoryElement, SwitchRule
from ...compiler.instant import write_instant
from ...compiler.llvm.code_builder import CodeBuilder
from ...compiler.llvm.language import Cell, Cells, Condition, Flag, Number, Value, any_of
from ...compiler.schedule import Task
from ...compiler.variables import Variable
from ...expr.nodes import Node, Store
from ..problem import SAME_TIME
from .alarms import FusedAlarms
from .bounces import FusedBounces
from .control import least_by_pairs
from .delays import FusedDelay
from .extrema import FusedExtrema
from .inlining import Point
from .interpolant import FusedInterpolant
from .recording import FusedEventLog, FusedRecorder
from .state import Ending, FusedState
from .switches import FusedSwitches
from .timers import FusedTimers
from .varying_delays import VaryingDelay


@dataclass
class FusedBuilder(CodeBuilder):
    """Whatever fails here gives the case up, and the general solver then finds the reason."""

    state: FusedState
    timers: FusedTimers
    alarms: FusedAlarms
    delays: Sequence[FusedDelay]
    switches: FusedSwitches
    extrema: FusedExtrema
    bounces: FusedBounces
    interpolant: FusedInterpolant
    recorder: FusedRecorder
    event_log: FusedEventLog
    order: int  # of the solver: a smoother breakpoint does not disturb it

    locks_switches = True

    def __post_init__(self) -> None:
        self.code = self.state.code
        self.system = self.state.system
        self.tasks = self.system.schedule.tasks
        motions = self.state.equations.motions
        self.memories = motions.changing_memories
        self.memories_follow_steps = motions.memories_follow_steps()
        self._varying_delays = [delay for delay in self.delays if isinstance(delay, VaryingDelay)]
        self.has_varying_delays = bool(self._varying_delays)
        self.pending = [self.code.local() for _ in self.state.discrete]
        self.hits: Mapping[Store, Condition] = {}  # whether each clock is firing
        self.sees_clocks = False  # where the code is being written

        # The causes of breakpoints at this instant.
        self._timers_fired: dict[Store, Flag] = {}
        self._arrivals: dict[int, Number] = {}  # the order of the breakpoint that has left each dead time
        self.has_event_fired: Condition | None = None

    def write(self) -> None:
        """The instant, its records, and the time of the next one."""
        state = self.state
        self.event_log.log_expiries(self.interpolant.present())
        write_instant(self)
        self.event_log.log_changes(self.interpolant.present())
        self.recorder.record_instant(self._latest_due())
        if warnings := [state.discrete[state.layout.starts[warning.store]] for warning in self.system.warnings]:
            state.end_if(any_of(time.differs(0) for time in warnings), Ending.WARNS)
        self.end_if_stopped()

        arrivals = [delay.queue.next_arrival.get() for delay in self.delays if delay.queue]
        state.next_instant.set(least_by_pairs([*arrivals, self.timers.soonest(state.stop.get())]))
        state.at_instant.set(0)
        state.instants.add(1)
        state.end_if(state.t >= state.stop * (1 - SAME_TIME), Ending.ARRIVED)
        self.alarms.plan()

    def end_if_stopped(self) -> None:
        """End the run if an event has asked for that."""

    def _latest_due(self) -> Value:
        """The latest time that counts as this instant's."""
        return self.state.t * (1 + SAME_TIME)

    def free_point(self) -> Point:
        """The present, with every switch following its zero-crossing function."""
        point = self.interpolant.present().switched({}, self.state.plan.modes)
        return point.sampled(self.hits) if self.sees_clocks else point

    def _cells_of(self, variable: Variable, cells: Cells | Sequence[Cell]) -> list[Cell]:
        start = self.state.layout.starts[variable.store]
        return [cells[start + element] for element in range(variable.size)]

    def _stored(self, variable: Variable) -> list[Cell]:
        return self._cells_of(variable, self.state.discrete)

    def _next_values(self, variable: Variable) -> list[Cell]:
        return self._stored(variable) if variable.is_hold else self._cells_of(variable, self.pending)

    # The engine's own part

    def is_first(self) -> Condition:
        return self.state.instants.equals(0)

    @contextmanager
    def left_limit(self) -> Iterator[None]:
        for delay in self.interpolant.smooth_delays_in(self.system.remembered):
            with self.code.each_lane():
                delay.look_back()
        with self.switches.catching_up(self.interpolant):
            yield

    def admit_causes(self) -> None:
        self.hits = self._timers_fired = self.timers.fire(self._latest_due())
        for delay in sorted(self.delays, key=lambda delay: delay.queue is None):  # A lookup may read a fixed one.
            self._arrivals |= dict.fromkeys(delay.lines, delay.let_out(self.free_point()))
        self.sees_clocks = True

    def follow_delays(self) -> Condition:
        return any_of([self.truth(False), *(delay.move_window(self.free_point()) for delay in self._varying_delays)])

    def lock_switches(self) -> Condition:
        have_acted = self.alarms.lock()
        if self.switches.located:
            locking = self.switches.lock(self.interpolant.present())
            have_acted |= zip(self.switches.located, locking.have_acted)
            self.bounces.review(locking.have_flipped)
        self.extrema.start_from(self.interpolant.present())
        for delay in self.delays:
            order = self.is_first().choose(0, self._entering_order(delay, have_acted) if delay.needs_order else 0)
            delay.take_in(self.interpolant.present(), (order <= self.order).choose(order, math.inf))
        return self.truth(False)

    def _entering_order(self, delay: FusedDelay, have_acted: Mapping[Node, Flag]) -> Value:
        """The order of the breakpoint that enters a dead time: infinite if none does."""
        causes = [
            *self._timers_fired.values(),
            *map(have_acted.get, self.system.switches),
            *(self._arrivals[line] for line in range(len(self.system.delays))),
            self.has_event_fired,
        ]
        orders = self.state.equations.jump_orders[:, delay.lines].min(axis=1)
        least = self.code.number(math.inf)
        for number in np.flatnonzero(orders <= self.order):
            cause = causes[number]
            if isinstance(cause, Condition):
                least = cause.choose(orders[number], math.inf).at_most(least)
            elif cause is not None:
                least = (cause + orders[number]).at_most(least)
        return least

    # Samples

    def _hit_of(self, variable: Variable) -> Condition:
        assert variable.clock
        return self.hits[variable.clock.hit]

    def is_due(self, task: Task) -> Condition:
        return any_of(dict.fromkeys(self._hit_of(variable) for variable in task.variables))

    def sample(self, task: Task) -> None:
        clocks = {variable.clock.hit for variable in task.variables if variable.clock}
        has_one_clock = len(clocks) == 1  # Then it is known to fire.
        holds = {variable.store for variable in task.variables}
        point = self.free_point().sampled(self.hits, holds, firing=clocks if has_one_clock else ())

        updates: list[tuple[Variable, Cell, Value]] = []
        for variable in task.variables:
            for law, stored, target in zip(variable.law.parts, self._stored(variable), self._next_values(variable)):
                value = point(law) if has_one_clock else self._hit_of(variable).choose(point(law), stored)
                updates.append((variable, target, value))
        # The values are at hand here, so this is quicker than `check_sample` would be.
        self.state.end_unless_finite([value for _, _, value in updates])
        for variable, target, value in updates:
            if variable.is_hold or self.system.events:  # With events, each lane samples in a round of its own.
                target.set(value)
            else:
                target.put(value)

    def move_on(self, task: Task) -> None:
        for variable in task.variables:
            if not variable.is_hold:
                for stored, pending in zip(self._stored(variable), self._next_values(variable)):
                    stored.set(pending)

    def end_samples(self) -> None:
        self.sees_clocks = False

    # Memories

    def compute_memories(self, memories: Sequence[Variable], switching: SwitchRule) -> None:
        # A step ends a little past a corner. In the old mode, a backlash would be dragged back by that much.
        point = self.free_point() if switching is SwitchRule.FREE else self.interpolant.present().with_free_corners()
        for memory in memories:
            for law, pending in zip(memory.law.parts, self._next_values(memory)):
                pending.put(point(law))

    def elements_of(self, memories: Sequence[Variable]) -> Iterator[MemoryElement[Number]]:
        cells = [pair for memory in memories for pair in zip(self._stored(memory), self._next_values(memory))]
        for number, (stored, pending) in enumerate(cells):
            yield MemoryElement(number, stored, pending)

    # Failures

    def fail(self, failure: InstantFailure) -> None:
        self.state.end(Ending.TROUBLE)

    def verify(self) -> None:
        self.state.end_unless_finite([cell for memory in self.memories for cell in self._next_values(memory)])
        if self.system.checks:
            point = self.free_point()
            fails = any_of(point(check.condition).equals(0) for check in self.system.checks)
            self.state.end_if(fails, Ending.TROUBLE)
