"""The builder through which `compiler.instant` writes the instant of the general solver.

The code calls the diagram's equations by their addresses, and asks `instant.serve` for whatever concerns timers, dead
times and switches. So its text depends only on the shape of the diagram, and like diagrams share its machine code.
"""

from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from itertools import accumulate, takewhile
from weakref import WeakKeyDictionary

from ...compiler.builder import EventBuilder, InstantFailure, MemoryElement, SwitchRule
from ...compiler.instant import update_memories, write_instant
from ...compiler.llvm.code_builder import CodeBuilder
from ...compiler.llvm.jit import MachineCode, machine_code
from ...compiler.llvm.language import Array, ArrayCell, Code, Condition, Index, Number
from ...compiler.llvm.pointers import RecordPointer
from ...compiler.program import Program
from ...compiler.schedule import Task
from ...compiler.system import results_of, width_of
from ...compiler.variables import Variable
from ...expr.events import Jump, StateEvent
from ...expr.nodes import Kind
from ...expr.trace import SampleClock
from ..outcomes import NOBODY, Status
from ..run import Run
from .instant import Request

_ARGUMENTS = {"run": "ptr", "t": "double", "x": "ptr", "modes": "ptr"}
_STATUSES = {InstantFailure.UNSETTLED: Status.UNSETTLED, InstantFailure.JUMPS_FOR_EVER: Status.JUMPS_FOR_EVER}
_compiled: WeakKeyDictionary[Program, MachineCode] = WeakKeyDictionary()


def instant_code(program: Program) -> MachineCode:
    """The function `instant` and, where sliding needs it by itself, `update_memories`."""
    if program not in _compiled:
        code = Code(lanes=1)
        with code.function("instant", _ARGUMENTS):
            write_instant(GeneralBuilder(code, program))
        if program.system.memories and any(program.roles.slides):
            with code.function("update_memories", _ARGUMENTS):
                update_memories(GeneralBuilder(code, program), program.system.memories, SwitchRule.LOCKED)
        # It does little but call and copy. Optimising it would take five times as long, and gain next to nothing.
        _compiled[program] = machine_code("", code.text())
    return _compiled[program]


class GeneralBuilder(CodeBuilder, EventBuilder[Condition, Number]):
    """A failure ends the function at once, and leaves its status and its culprit in the run."""

    locks_switches = True

    def __init__(self, code: Code, program: Program) -> None:
        self.code = code
        self._system = system = program.system
        self._layout = program.layout
        self._can_slide = any(program.roles.slides)

        self.tasks = system.schedule.tasks
        self.memories = system.memories
        self.memories_follow_steps = bool(system.memories)
        self.has_varying_delays = program.layout.windows > 0
        self.events = system.events
        self.event_ranks = system.schedule.event_ranks
        self.triggers = system.triggers

        self._task_numbers = {task: number for number, task in enumerate(self.tasks)}
        self._event_numbers = {event: number for number, event in enumerate(self.events)}
        self._first_results = [0, *accumulate(width_of(results_of(event)) for event in self.events)]
        self._sampled_count = width_of(system.updates)
        self._memory_count = _size_of(system.memories)

        self._run = run = RecordPointer(code.argument_array("run"), Run)
        self._t = code.argument_value("t")
        self._x = code.argument_array("x")
        self._modes = code.argument_array("modes")
        self._free = run.part("switches").array("free")
        self._discrete = run.part("discrete").array("values")
        self._pending = run.part("discrete").array("pending")  # and then whether each check holds
        self._hits = run.part("clocks").array("hits")
        self._conditions = run.part("events").array("conditions")
        self._previous = run.part("events").array("previous")
        self._results = run.part("events").array("results")

    # Calls

    def _evaluate(self, function: Index, out: Array, switching: SwitchRule = SwitchRule.FREE) -> None:
        modes = self._free if switching is SwitchRule.FREE else self._modes
        self.code.call_address(function, [self._run.part("frame").start, self._t, self._x, modes, out])

    def _function(self, name: str) -> Index:
        return self._run.part("code").whole(name)

    def _task_or_event_function(self, number: int) -> Index:
        return self._function("events").array().whole_at(number)

    def _ask(self, request: Request, event: int = NOBODY) -> Condition:
        """Emit a call of `instant.serve`, and return its answer."""
        serve = self._run.part("parts").whole("serve")
        answer = self.code.call_address(serve, [self._run.start, int(request), event], returns_number=True)
        return answer > 0

    # The engine's own part

    def is_first(self) -> Condition:
        return self._run.part("agenda").whole("instants") < 1

    @contextmanager
    def left_limit(self) -> Iterator[None]:
        self._ask(Request.BEGIN_LEFT_LIMIT)
        yield
        self._ask(Request.END_LEFT_LIMIT)

    def admit_causes(self) -> None:
        self._ask(Request.ADMIT_CAUSES)

    def follow_delays(self) -> Condition:
        # `verify` comes next and reads the checks. If there are memories, they have been computed with those.
        if self._system.checks and not self.memories:
            self.compute_memories((), SwitchRule.FREE)
        return self._ask(Request.FOLLOW_DELAYS) if self._is_surveyed() else self.truth(False)

    def lock_switches(self) -> Condition:
        return self._ask(Request.LOCK_SWITCHES) if self._is_surveyed() else self.truth(False)

    def _is_surveyed(self) -> bool:
        return bool(self._system.delays or self._system.switches or self._system.extrema)

    # Clocks

    def _hit_of(self, clock: SampleClock) -> ArrayCell:
        return self._hits.cell(self._layout.starts[clock.hit])

    def is_due(self, task: Task) -> Condition:
        clocks = dict.fromkeys(state.clock for state in task.variables if state.clock)
        if len(clocks) == 1:
            return self._hit_of(*clocks) > 0
        # Branches keep the basic blocks short, however many clocks there are.
        is_due = self.flag("due", False)
        for clock in clocks:
            with self.when(self._hit_of(clock) > 0):
                self.set(is_due, self.truth(True))
        return is_due

    def is_sampling(self) -> Condition:
        count = len(self._system.clocks)
        first_firing = self.code.first_index(0, lambda clock: (clock < count) & self._hits[clock].equals(0))
        return first_firing < count

    def end_samples(self) -> None:
        self._hits.clear(len(self._system.clocks))
        if self.tasks and self._can_slide:
            self._ask(Request.END_SAMPLES)

    def trigger(self, event: StateEvent) -> None:
        self._hit_of(event).set(1)
        self._run.part("clocks").array("counts").cell(self._layout.starts[event.count]).add(1)

    def is_triggered(self, event: StateEvent) -> Condition:
        return self._hit_of(event) > 0

    # Samples. A task's states lie side by side, with its holds first.

    def _start_of(self, task: Task) -> int:
        return self._layout.starts[task.variables[0].store]

    def _assign_pending(self, start: int, count: int) -> None:
        self._discrete.moved(start).copy_from(self._pending.moved(start), count)

    def sample(self, task: Task) -> None:
        start = self._start_of(task)
        self._evaluate(self._task_or_event_function(self._task_numbers[task]), self._pending.moved(start))
        self._assign_pending(start, _size_of(state for state in task.variables if state.is_hold))

    def move_on(self, task: Task) -> None:
        holds = _size_of(state for state in task.variables if state.is_hold)
        self._assign_pending(self._start_of(task) + holds, _size_of(task.variables) - holds)

    # Memories

    def compute_memories(self, memories: Sequence[Variable], switching: SwitchRule) -> None:
        """One function computes them all, and the checks too."""
        self._evaluate(self._function("remember"), self._pending.moved(self._sampled_count), switching)

    def elements_of(self, memories: Sequence[Variable]) -> Iterator[MemoryElement[Number]]:
        count = _size_of(memories)  # They are the first ones.
        with self.code.counting(0, lambda index: index < count) as index:
            position = index + self._sampled_count
            yield MemoryElement(index.number(), self._discrete.cell(position), self._pending.cell(position))

    # Events. Each one's function writes the number of its message, and then the values of its jumps.

    def compute_conditions(self) -> None:
        self._evaluate(self._function("conditions"), self._conditions)

    def condition(self, event: StateEvent) -> Number:
        return self._conditions.cell(self._event_numbers[event])

    def previous_condition(self, event: StateEvent) -> Number:
        return self._previous.cell(self._event_numbers[event])

    def compute_jumps(self, event: StateEvent) -> None:
        number = self._event_numbers[event]
        results = self._results.moved(self._first_results[number])
        self._evaluate(self._task_or_event_function(len(self.tasks) + number), results)
        self._fail_unless_finite(results, width_of(results_of(event)), Status.JUMP_NOT_FINITE, number)

    def log(self, event: StateEvent) -> None:
        self._ask(Request.LOG_EVENT, self._event_numbers[event])

    def _copy_jump(self, event: StateEvent, jump: Jump, target: Array) -> None:
        earlier = takewhile(lambda other: other is not jump, event.jumps)
        first = self._first_results[self._event_numbers[event]] + 1 + sum(other.value.size for other in earlier)
        start = self._layout.starts[jump.store] + jump.offset
        target.moved(start).copy_from(self._results.moved(first), jump.value.size)

    def assign_jump(self, event: StateEvent, jump: Jump) -> None:
        self._copy_jump(event, jump, self._x if jump.store.kind is Kind.STATE else self._discrete)

    def overrule_sample(self, event: StateEvent, jump: Jump) -> None:
        if jump.store.kind is not Kind.STATE and self._layout.starts[jump.store] < self._sampled_count:
            self._copy_jump(event, jump, self._pending)

    # Failures

    def blame(self, number: Number | int, condition: Condition) -> None:
        culprit = self._run.part("instant").cell("culprit")
        culprit.set(condition.choose(number, culprit))

    def forget_blame(self) -> None:
        self._run.part("instant").cell("culprit").set(NOBODY)

    def fail(self, failure: InstantFailure) -> None:
        self._end_with(_STATUSES[failure])

    def _end_with(self, status: Status, culprit: Number | int | None = None) -> None:
        record = self._run.part("instant")
        record.set_whole("status", int(status))
        if culprit is not None:
            record.cell("culprit").set(culprit)
        self.code.leave_function()

    def _fail_unless_finite(self, values: Array, count: int, status: Status, culprit: int = NOBODY) -> None:
        if count:
            loop = self.code.counting(0, lambda index: index < count)
            with loop as index, self.when(~self.is_finite(values[index])):
                self._end_with(status, culprit)

    def check_sample(self, task: Task) -> None:
        values = self._pending.moved(self._start_of(task))
        self._fail_unless_finite(values, _size_of(task.variables), Status.SAMPLE_NOT_FINITE)

    def check_conditions(self) -> None:
        self._fail_unless_finite(self._conditions, len(self.events), Status.CONDITION_NOT_FINITE)

    def verify(self) -> None:
        memories = self._pending.moved(self._sampled_count)
        self._fail_unless_finite(memories, self._memory_count, Status.MEMORY_NOT_FINITE)
        if count := len(self._system.checks):
            holds = memories.moved(self._memory_count)
            with self.code.counting(0, lambda check: check < count) as check, self.when(holds[check].equals(0)):
                self._end_with(Status.CHECK_FAILED, check.number())


def _size_of(variables: Iterable[Variable]) -> int:
    return sum(variable.size for variable in variables)
