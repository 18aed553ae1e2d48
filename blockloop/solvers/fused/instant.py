"""The builder through which `compiler.instant` writes the instant of a fused run."""

import math
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from functools import reduce

from ...compiler.builder import InstantFailure, MemoryElement, SwitchRule
from ...compiler.instant import write_instant
from ...compiler.llvm.code_builder import CodeBuilder
from ...compiler.llvm.language import Cell, Cells, Condition, Flag, Number, Value, any_of
from ...compiler.schedule import Task
from ...compiler.variables import Variable
from ...expr import operations as ops
from ...expr.nodes import Store
from ...expr.rewriting import live_args, walk
from ..problem import SAME_TIME
from .delays import HeldDelay, SmoothDelay
from .inlining import Point
from .interpolant import FusedInterpolant
from .recording import FusedEventLog, FusedRecorder
from .state import Ending, FusedState
from .switches import FusedSwitches
from .timers import FusedTimers


@dataclass
class FusedBuilder(CodeBuilder):
    """Whatever fails here gives the case up, and the general solver then finds the reason."""

    state: FusedState
    timers: FusedTimers
    delays: Sequence[HeldDelay | SmoothDelay]
    switches: FusedSwitches
    interpolant: FusedInterpolant
    recorder: FusedRecorder
    event_log: FusedEventLog
    order: int  # of the solver: a smoother breakpoint does not disturb it

    locks_switches = True

    def __post_init__(self) -> None:
        self.code = self.state.code
        self.system = self.state.system
        self.tasks = self.system.schedule.tasks
        self.memories = self.system.memories
        self.memories_follow_steps = bool(self.memories)
        self._pending = self.code.cells(self.state.layout.discrete)
        self._hits: dict[Store, Flag] = {}  # whether each timer has fired at this instant
        self._arrivals: list[Value] = []  # the order of the breakpoint that has left each dead time
        self._is_sampling = False  # where the code is being written

    def write(self) -> None:
        """The instant, its records, and the time of the next one."""
        state = self.state
        write_instant(self)
        self.event_log.log_changes(self.interpolant.present())
        self.recorder.record_instant(self._latest_due())

        next_timer = self.timers.soonest(state.stop.get())
        state.next_instant.set(reduce(Number.at_most, [delay.next_arrival for delay in self.delays], next_timer))
        state.at_instant.set(0)
        state.instants.add(1)
        state.end_if(state.t >= state.stop * (1 - SAME_TIME), Ending.ARRIVED)

    def _latest_due(self) -> Value:
        """The latest time that counts as this instant's."""
        return self.state.t * (1 + SAME_TIME)

    def _free_point(self) -> Point:
        """The present, with every switch following its zero-crossing function."""
        point = self.interpolant.present().switched({}, self.state.plan.located)
        return point.sampled(self._hits) if self._is_sampling else point

    def _cells_of(self, variable: Variable, cells: Cells) -> Cells:
        return cells.part(self.state.layout.starts[variable.store], variable.size)

    def _stored(self, variable: Variable) -> Cells:
        return self._cells_of(variable, self.state.discrete)

    def _next_values(self, variable: Variable) -> Cells:
        return self._stored(variable) if variable.is_hold else self._cells_of(variable, self._pending)

    # The engine's own part

    def is_first(self) -> Condition:
        return self.state.instants.equals(0)

    @contextmanager
    def left_limit(self) -> Iterator[None]:
        for delay in self.interpolant.smooth_delays_in(self.system.remembered):
            with self.code.each_lane():
                delay.look_back()
        self.switches.note_crossed(self.interpolant.present())
        yield

    def admit_causes(self) -> None:
        self._hits = self.timers.fire(self._latest_due())
        self._arrivals = [delay.let_out() for delay in self.delays]
        self._is_sampling = True

    def lock_switches(self) -> Condition:
        have_acted = self.switches.lock(self.interpolant.present()) if self.switches.located else []
        for delay in self.delays:
            order = self._entering_order(delay.index, have_acted)
            self._feed(delay, self.is_first().choose(0, order))
        return self.truth(False)

    def _entering_order(self, delay: int, have_acted: Sequence[Flag]) -> Value:
        """The order of the breakpoint that enters a dead time: infinite if none does."""
        located = self.state.plan.located
        switches = [have_acted[located[switch]] if switch in located else None for switch in self.system.switches]
        causes = [*self._hits.values(), *switches]
        orders = self.state.program.jump_orders[:, delay].tolist()

        least = self.code.number(math.inf)
        for cause, order in zip(causes, orders):
            if cause is not None and order <= self.order:
                least = cause.choose(order, math.inf).at_most(least)
        for arrival, order in zip(self._arrivals, orders[len(causes) :]):
            if order <= self.order:
                least = (arrival + order).at_most(least)
        return least

    def _feed(self, delay: HeldDelay | SmoothDelay, order: Value) -> None:
        if isinstance(delay, SmoothDelay):
            delay.add_breakpoint(order, order <= self.order)
            return
        memories = {memory.store for memory in self.memories}
        loads = [node for node in walk([delay.source], live_args) if node.op is ops.LOAD]
        # A memory can move at any instant, with no jump before it.
        reads_memory = any(load.location.store in memories for load in loads)
        with self.code.when(self.code.truth(True) if reads_memory else order.equals(0)):
            delay.take_in(self.interpolant.present()(delay.source))

    # Samples

    def _hit_of(self, variable: Variable) -> Flag:
        assert variable.clock
        return self._hits[variable.clock.hit]

    def is_due(self, task: Task) -> Condition:
        return any_of(dict.fromkeys(self._hit_of(variable) for variable in task.variables))

    def sample(self, task: Task) -> None:
        clocks = {variable.clock.hit for variable in task.variables if variable.clock}
        has_one_clock = len(clocks) == 1  # Then it is known to fire.
        holds = {variable.store for variable in task.variables}
        point = self._free_point().sampled(self._hits, holds, firing=clocks if has_one_clock else ())

        updates: list[tuple[Variable, Cell, Value]] = []
        for variable in task.variables:
            for law, stored, target in zip(variable.law.parts, self._stored(variable), self._next_values(variable)):
                value = point(law) if has_one_clock else self._hit_of(variable).choose(point(law), stored)
                updates.append((variable, target, value))
        # The values are at hand here, so this is quicker than `check_sample` would be.
        self._give_up_unless_finite([value for _, _, value in updates])
        for variable, target, value in updates:
            if variable.is_hold:
                target.set(value)
            else:
                target.put(value)

    def move_on(self, task: Task) -> None:
        for variable in task.variables:
            if not variable.is_hold:
                for stored, pending in zip(self._stored(variable), self._next_values(variable)):
                    stored.set(pending)

    def end_samples(self) -> None:
        self._is_sampling = False

    # Memories

    def compute_memories(self, memories: Sequence[Variable], switching: SwitchRule) -> None:
        point = self._free_point() if switching is SwitchRule.FREE else self.interpolant.present()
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
        self._give_up_unless_finite([cell for memory in self.memories for cell in self._next_values(memory)])
        if self.system.checks:
            point = self._free_point()
            fails = any_of(point(check.condition).equals(0) for check in self.system.checks)
            self.state.end_if(fails, Ending.TROUBLE)

    def _give_up_unless_finite(self, values: Sequence[Number]) -> None:
        if values:
            total = reduce(Number.__add__, map(abs, values))
            self.state.end_if(~(total < math.inf), Ending.TROUBLE)
