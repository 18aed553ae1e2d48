"""What the builder of a fused run's instant has for state events."""

from collections.abc import Sequence

from ...compiler.builder import EventBuilder
from ...compiler.llvm.language import Cell, Cells, Condition, FlagCell, Number, any_of
from ...expr.events import Jump, StateEvent
from ...expr.nodes import Kind
from ..outcomes import NOBODY
from .instant import FusedBuilder
from .state import Ending


class FusedEventBuilder(FusedBuilder, EventBuilder[Condition, Number]):
    """Samples and events come in rounds here, so whether a clock fires is kept in a cell."""

    expects_calm = True

    def __post_init__(self) -> None:
        super().__post_init__()
        system = self.system
        code = self.code
        self.events = system.events
        self.event_ranks = system.schedule.event_ranks
        self.triggers = system.triggers

        self._numbers = {event: number for number, event in enumerate(self.events)}
        self._conditions = [code.local() for _ in self.events]
        self._previous = code.cells(len(self.events))
        self._choices = code.cells(len(self.events))
        self._jumps = {id(jump): code.cells(jump.value.size) for jump in system.jumps}
        clocks = [clock for clock in system.clocks if clock in system.timers or clock in self.triggers]
        self._firing = {clock.hit: FlagCell(code.local()) for clock in clocks}
        self.hits = dict(self._firing)
        self.sees_clocks = True

    def write(self) -> None:
        for hit in self._firing.values():
            hit.cell.put(0)
        self.has_event_fired = self.flag("fired", False)
        super().write()

    def end_if_stopped(self) -> None:
        if any(event.stops for event in self.events):
            with self.code.when(self.state.stopping_event > NOBODY):
                self.recorder.record_stop()
                self.state.end(Ending.ARRIVED)

    # Clocks

    def admit_causes(self) -> None:
        super().admit_causes()
        for timer, hit in self.hits.items():
            self._firing[timer].cell.put(hit.choose(1, 0))
        self.hits = dict(self._firing)

    def is_sampling(self) -> Condition:
        return any_of([self.truth(False), *self._firing.values()])

    def end_samples(self) -> None:
        for hit in self._firing.values():
            hit.cell.set(0)

    def trigger(self, event: StateEvent) -> None:
        self._firing[event.hit].cell.set(1)
        self.state.counts[self.state.layout.starts[event.count]].add(1)

    def is_triggered(self, event: StateEvent) -> Condition:
        return self._firing[event.hit]

    # Events

    def compute_conditions(self) -> None:
        point = self.free_point()
        for cell, event in zip(self._conditions, self.events):
            cell.set(point(event.condition))

    def check_conditions(self) -> None:
        self.state.end_unless_finite(list(self._conditions))

    def condition(self, event: StateEvent) -> Number:
        return self._conditions[self._numbers[event]]

    def previous_condition(self, event: StateEvent) -> Number:
        return self._previous[self._numbers[event]]

    def compute_jumps(self, event: StateEvent) -> None:
        point = self.free_point()
        values = [point(event.choice)]
        self._choices[self._numbers[event]].put(values[0])
        for jump in event.jumps:
            for cell, part in zip(self._jumps[id(jump)], jump.value.parts):
                values.append(point(part))
                cell.put(values[-1])
        self.state.end_unless_finite(values)

    def log(self, event: StateEvent) -> None:
        number = self._numbers[event]
        self.event_log.note_event(number, self._choices[number])
        assert self.has_event_fired is not None
        self.set(self.has_event_fired, self.truth(True))
        if self.system.moves_states(event):
            self.bounces.note_jump()
        if event.stops:
            self.state.stopping_event.set(number)

    def _copy_jump(self, jump: Jump, target: Cells | Sequence[Cell]) -> None:
        start = self.state.layout.starts[jump.store] + jump.offset
        for index, value in enumerate(self._jumps[id(jump)], start):
            target[index].set(value)

    def assign_jump(self, event: StateEvent, jump: Jump) -> None:
        self._copy_jump(jump, self.state.x if jump.store.kind is Kind.STATE else self.state.discrete)

    def overrule_sample(self, event: StateEvent, jump: Jump) -> None:
        if any(variable.store is jump.store for variable in self.system.sampled):
            self._copy_jump(jump, self.pending)
