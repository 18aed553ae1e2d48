"""The order of an instant, at which things jump and no time passes. It is stated here and nowhere else.

`docs/internals.md` gives the same order as pseudocode, with the rules numbered as they are below. Nothing here runs a
diagram: it writes code through an `InstantBuilder`. So a Python `if` is decided once for a diagram, and a `when` at
run time. The general solver calls the result by its address, a fused run inlines it, and export prints it.
"""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import Generic

from ..expr import operations as ops
from ..expr.events import Firing, StateEvent
from ..expr.nodes import Kind, Store
from ..expr.rewriting import live_args, walk
from ..runtime.frame import ASLEEP
from .builder import C, EventBuilder, InstantBuilder, InstantFailure, N, SwitchRule
from .schedule import Task
from .variables import Variable

MOST_PASSES = 100  # over the memories. A chain of them settles in one pass for each.
# An instant may have this many rounds of jumps, plus two for each event and for each of its messages. A state machine
# has a message for each transition, so it can take them all at once.
SPARE_JUMPS = 100
UNCHANGED = 1e-14  # A memory that moves by a smaller share has only been rounded otherwise.


def write_instant(builder: InstantBuilder[C, N]) -> None:
    """Write the code of one instant."""
    _catch_up_with_step(builder)
    builder.admit_causes()  # Rule 2.
    _start_eager_memories(builder)

    events = _Events(builder) if isinstance(builder, EventBuilder) and builder.events else None
    if events is None:
        _take_samples(builder)
    elif events.builder.expects_calm:
        events.write_calm_rounds()

    if builder.has_varying_delays:
        # A dead time of zero passes on at once the breakpoint that has just entered it.
        has_moved = builder.flag("delays moved", True)
        with builder.repeat_while(has_moved, 2):
            _settle(builder, events)
            builder.set(has_moved, builder.lock_switches())  # Rule 10.
    else:
        _settle(builder, events)
        builder.lock_switches()  # Rule 10.

    if events:
        events.remember_conditions()


def _catch_up_with_step(builder: InstantBuilder[C, N]) -> None:
    """Rule 1: before anything changes, the memories see the values that the last step has led to."""
    if not builder.memories_follow_steps:
        return
    builder.heading("The memories catch up with the time that has passed.")
    with builder.when(~builder.is_first()), builder.left_limit():
        if builder.locks_switches:
            update_memories(builder, builder.memories, SwitchRule.LOCKED)
        update_memories(builder, builder.memories, SwitchRule.FREE)


def _start_eager_memories(builder: InstantBuilder[C, N]) -> None:
    """Rule 3: an eager memory has its first value before anything is sampled."""
    if eager := [memory for memory in builder.memories if memory.eager]:
        with builder.when(builder.is_first()):
            update_memories(builder, eager, SwitchRule.FREE)


def _take_samples(builder: InstantBuilder[C, N]) -> None:
    """Rules 4 and 5, where there are no events."""
    is_due = [builder.is_due(task) for task in builder.tasks]
    for task, due in zip(builder.tasks, is_due):
        builder.heading(_title_of(task))
        with builder.when(due):
            builder.sample(task)

    # No state moves until all are known to be finite, so that a failure can be explained from the old ones.
    for task, due in zip(builder.tasks, is_due):
        with builder.when(due):
            builder.check_sample(task)

    builder.heading("The states move on.")
    for task, due in zip(builder.tasks, is_due):
        with builder.when(due):
            builder.move_on(task)
    builder.end_samples()


def _settle(builder: InstantBuilder[C, N], events: "_Events[C, N] | None") -> None:
    """Rule 9: the memories follow, and the events follow them, until nothing changes."""
    with _passes(builder) as is_unsettled:
        if events:
            events.write_rounds()
        builder.heading("The memories follow.")
        builder.forget_blame()
        has_changed = update_memories(builder, builder.memories, SwitchRule.FREE)
        has_moved = builder.follow_delays()
        if is_unsettled is not None:
            builder.set(is_unsettled, has_changed | has_moved)
            if events:
                events.stop_if_stuck(is_unsettled)
    builder.verify()


@contextmanager
def _passes(builder: InstantBuilder[C, N]) -> Iterator[C | None]:
    """A loop while the flag that it gives is set. Where one pass settles everything, there is no loop and no flag."""
    if not (builder.memories or builder.has_varying_delays):
        yield None
        return
    is_unsettled = builder.flag("unsettled", True)
    with builder.repeat_while(is_unsettled, MOST_PASSES):
        yield is_unsettled
    with builder.when(is_unsettled):
        builder.fail(InstantFailure.UNSETTLED)


def update_memories(builder: InstantBuilder[C, N], memories: Sequence[Variable], switching: SwitchRule) -> C:
    """All next values are computed before any is assigned. Returns whether one has changed."""
    if not memories:
        return builder.truth(False)
    builder.compute_memories(memories, switching)
    has_changed = builder.flag("changed", False)
    for element in builder.elements_of(memories):
        old = element.stored
        new = element.pending
        differs = abs(new - old) > abs(old) * UNCHANGED
        builder.blame(element.number, differs)
        builder.set(has_changed, has_changed | differs)
        # A value that is not finite may be gone once the others have settled. `verify` objects if it is not.
        builder.set(old, builder.finite_or(new, old))
    return has_changed


def _title_of(task: Task) -> str:
    clock = task.variables[0].clock
    if clock is None or isinstance(clock, StateEvent):
        return "The samples at a trigger."
    if clock.repeats:
        return f"The samples that are taken every {clock.period.value:g}."
    return "The single samples."


class _Events(Generic[C, N]):
    """Samples and events, in rounds. Each round looks at the conditions, and then does one thing."""

    def __init__(self, builder: EventBuilder[C, N]) -> None:
        self.builder = builder
        self.tasks = builder.tasks
        self.no_task = len(self.tasks)
        self.most_jumps = SPARE_JUMPS + 2 * sum(len(event.messages) + 1 for event in builder.events)
        self.on_change = [event for event in builder.events if event.firing is not Firing.WHILE]

        builder.heading("Samples and events, in rounds, until nothing is due.")
        self.is_taken = [builder.flag(f"task {number} taken", False) for number in range(len(self.tasks))]
        self.is_due = {event: builder.flag(f"{event.owner} due", False) for event in builder.events}
        self.next_task = builder.counter("task", self.no_task)
        self.jump_count = builder.counter("jumps", 0)
        self.needs_rounds: C | None = None  # Without this flag, every pass has them.
        with builder.when(builder.is_first()):
            for event in self.on_change:
                builder.set(builder.previous_condition(event), ASLEEP)  # Rule 6.

    def write_calm_rounds(self) -> None:
        """The rounds of the usual instant, at which no event fires, one after another and with no loop.

        They stop where a condition is not as it was. `write_rounds` then goes on from there.
        """
        builder = self.builder
        is_calm = builder.flag("calm", True)
        waiting = list(zip(builder.events, builder.event_ranks))
        unseen = set(builder.events)  # whose conditions may have changed since they were looked at
        for task, is_taken in zip(self.tasks, self.is_taken):
            ready = [event for event, rank in waiting if event in unseen and rank <= task.rank]
            self._stay_calm(is_calm, ready)
            with builder.when(is_calm & builder.is_due(task)):
                builder.sample(task)
                builder.check_sample(task)
                builder.set(is_taken, builder.truth(True))
            unseen -= set(ready)
            holds = {variable.store for variable in task.variables if variable.is_hold}
            unseen |= set(self._reading(holds.__contains__))
        self._stay_calm(is_calm, [event for event in builder.events if event in unseen])

        with builder.when(is_calm):
            self._move_on()
        moved = {variable.store for task in self.tasks for variable in task.variables if not variable.is_hold}
        self._stay_calm(is_calm, self._reading(lambda store: store in moved or store.kind is Kind.HIT))
        self.needs_rounds = builder.flag("needs rounds", False)
        builder.set(self.needs_rounds, ~is_calm)

    def _reading(self, is_wanted: Callable[[Store], bool]) -> list[StateEvent]:
        """The events whose conditions read such a store."""

        def reads(event: StateEvent) -> bool:
            loads = [node for node in walk([event.condition], live_args) if node.op is ops.LOAD]
            return any(is_wanted(load.location.store) for load in loads)

        return [event for event in self.builder.events if reads(event)]

    def _stay_calm(self, is_calm: C, events: Sequence[StateEvent]) -> None:
        builder = self.builder
        if not events:
            return
        builder.compute_conditions()
        for event in events:
            now = builder.condition(event)
            if event.firing is Firing.WHILE:
                builder.set(is_calm, is_calm & (now.equals(0) | now.equals(ASLEEP)))
            else:
                builder.set(is_calm, is_calm & now.equals(builder.previous_condition(event)))

    def write_rounds(self) -> None:
        builder = self.builder
        if self.needs_rounds is None:
            self._write_loop()
            return
        with builder.when(self.needs_rounds):
            self._write_loop()
        memories = {memory.store for memory in builder.memories}
        next_pass_matters = builder.has_varying_delays or bool(self._reading(memories.__contains__))
        builder.set(self.needs_rounds, builder.truth(next_pass_matters))

    def _write_loop(self) -> None:
        builder = self.builder
        builder.set(self.jump_count, 0)
        is_busy = builder.flag("busy", True)
        # The limit on the jumps ends the loop. Between two of them, a task is taken at most twice.
        most_rounds = (self.most_jumps + 1) * (2 * len(self.tasks) + 3)
        with builder.repeat_while(is_busy, most_rounds):
            self._find_next_task()
            self._look_at_conditions()
            if builder.triggers:
                self._find_next_task()

            with builder.when(self._jumps_are_next()):
                self._jump(is_busy)
            with builder.otherwise():
                self._take_next_task()
                with builder.when(self.next_task.equals(self.no_task)):
                    self._end_samples(is_busy)
        builder.check_conditions()

    def stop_if_stuck(self, is_unsettled: C) -> None:
        """Where jumps have gone on for ever, no further pass can help."""
        with self.builder.when(self.jump_count > self.most_jumps):
            self.builder.set(is_unsettled, self.builder.truth(False))

    def remember_conditions(self) -> None:
        """Rule 6: what is true already when a run starts, or when its subsystem is enabled, is no event."""
        for event in self.on_change:
            self.builder.set(self.builder.previous_condition(event), self.builder.condition(event))

    def _find_next_task(self) -> None:
        """Rule 4: the first task that is due, and has not been taken."""
        builder = self.builder
        builder.set(self.next_task, self.no_task)
        for number, task in reversed(list(enumerate(self.tasks))):
            with builder.when(builder.is_due(task) & ~self.is_taken[number]):
                builder.set(self.next_task, number)

    def _look_at_conditions(self) -> None:
        """Rule 6: an event waits for the samples that it reads."""
        builder = self.builder
        builder.compute_conditions()
        for event, rank in zip(builder.events, builder.event_ranks):
            can_look = builder.is_finite(builder.condition(event))
            if earlier_tasks := sum(task.rank < rank for task in self.tasks):
                can_look &= self.next_task >= earlier_tasks
            with builder.when(can_look):
                if event.firing is Firing.WHILE:
                    builder.set(self.is_due[event], builder.condition(event) > 0)
                else:
                    self._look_for_change(event)

    def _look_for_change(self, event: StateEvent) -> None:
        builder = self.builder
        now = builder.condition(event)
        previous = builder.previous_condition(event)
        with builder.when(now.equals(ASLEEP) | previous.equals(ASLEEP)):
            builder.set(previous, ASLEEP)
        with builder.otherwise():
            is_quiet = now.equals(previous)
            if event.firing is Firing.RISING:
                is_quiet |= now.equals(0)
            with builder.when(is_quiet):
                builder.set(previous, now)
            with builder.otherwise():
                self._fire(event)

    def _fire(self, event: StateEvent) -> None:
        builder = self.builder
        is_trigger = event in builder.triggers
        # A trigger that has fired waits until its subsystem's states have moved on.
        may_fire = ~builder.is_triggered(event) if is_trigger else builder.truth(True)
        with builder.when(may_fire):
            builder.set(builder.previous_condition(event), builder.condition(event))
            builder.set(self.is_due[event], builder.truth(True))
            if is_trigger:
                builder.trigger(event)

    def _jumps_are_next(self) -> C:
        """Rule 7: jumps come before the next sample, except that a trigger samples the values from before them."""
        are_next = self.builder.any_of(self.is_due.values())
        for number, task in enumerate(self.tasks):
            if not task.waits:
                are_next &= ~self.next_task.equals(number)
        return are_next

    def _jump(self, is_busy: C) -> None:
        builder = self.builder
        builder.heading("The events that are due make their states jump.")
        builder.set(self.jump_count, self.jump_count + 1)
        with builder.when(self.jump_count > self.most_jumps):
            for number, is_due in enumerate(self.is_due.values()):
                builder.blame(number, is_due)
            builder.set(is_busy, builder.truth(False))
            builder.fail(InstantFailure.JUMPS_FOR_EVER)

        # Rule 8: all values are computed before any is assigned, and the later event wins.
        for event, is_due in self.is_due.items():
            with builder.when(is_due):
                builder.compute_jumps(event)
        for event, is_due in self.is_due.items():
            with builder.when(is_due):
                builder.log(event)
                for jump in event.jumps:
                    builder.assign_jump(event, jump)
                    builder.overrule_sample(event, jump)  # No sample that is under way is to undo it.
                builder.set(is_due, builder.truth(False))

    def _take_next_task(self) -> None:
        builder = self.builder
        for number, task in enumerate(self.tasks):
            with builder.when(self.next_task.equals(number)):
                builder.heading(_title_of(task))
                builder.sample(task)
                builder.check_sample(task)
                builder.set(self.is_taken[number], builder.truth(True))

    def _end_samples(self, is_busy: C) -> None:
        """Rule 5: the sampled states move on together. The events then get to see their new values."""
        builder = self.builder
        with builder.when(builder.is_sampling()):
            self._move_on()
        with builder.otherwise():
            builder.set(is_busy, builder.truth(False))

    def _move_on(self) -> None:
        builder = self.builder
        builder.heading("The states move on.")
        for task, is_taken in zip(self.tasks, self.is_taken):
            with builder.when(is_taken):
                builder.move_on(task)
                builder.set(is_taken, builder.truth(False))
        builder.end_samples()
