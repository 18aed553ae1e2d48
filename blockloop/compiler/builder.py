"""What an engine offers, so that `compiler.instant` can write an instant for it.

A builder decides where values lie and how they are computed. It decides nothing about their order. `C` is its type
for a condition, and `N` for a number. Both stand for values at run time, and are to be used where they are made,
unless they are variables.
"""

from abc import ABC, abstractmethod
from collections.abc import Collection, Iterable, Iterator, Sequence
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass
from enum import Enum
from typing import Generic, Protocol, Self, TypeVar

from ..expr.events import Jump, StateEvent
from .schedule import Task
from .variables import Variable


class SupportsLogic(Protocol):
    def __and__(self, other: Self) -> Self: ...
    def __or__(self, other: Self) -> Self: ...
    def __invert__(self) -> Self: ...


C = TypeVar("C", bound=SupportsLogic)
C_co = TypeVar("C_co", bound=SupportsLogic, covariant=True)


class SupportsArithmetic(Protocol[C_co]):
    def __add__(self, other: float) -> Self: ...
    def __sub__(self, other: Self) -> Self: ...
    def __mul__(self, other: float) -> Self: ...
    def __abs__(self) -> Self: ...
    def __gt__(self, other: Self | float) -> C_co: ...
    def __ge__(self, other: float) -> C_co: ...
    def equals(self, other: Self | float) -> C_co: ...


N = TypeVar("N", bound=SupportsArithmetic)


class SwitchRule(Enum):
    """How the switches behave while equations are evaluated."""

    LOCKED = "each keeps the mode of the last step"
    FREE = "each follows its zero-crossing function"


class InstantFailure(Enum):
    UNSETTLED = "the memories keep changing each other"
    JUMPS_FOR_EVER = "the events keep causing each other"


@dataclass(frozen=True)
class MemoryElement(Generic[N]):
    number: N | int  # among the elements of all memories
    stored: N
    pending: N


class InstantBuilder(ABC, Generic[C, N]):
    """The methods that have a body are for what only some engines do."""

    tasks: Sequence[Task]  # in the order of the schedule
    memories: Sequence[Variable]  # the eager ones first
    memories_follow_steps: bool  # whether a memory's next value can change between two instants
    locks_switches: bool  # whether switches keep their modes between two instants
    has_varying_delays = False

    # Variables and control

    @abstractmethod
    def truth(self, holds: bool) -> C: ...

    @abstractmethod
    def flag(self, name: str, value: bool) -> C:
        """A new variable, which is given this value here, and lasts until the end of the instant."""

    @abstractmethod
    def set(self, variable: C | N, value: C | N | float) -> None: ...

    @abstractmethod
    def when(self, condition: C) -> AbstractContextManager[object]: ...

    @abstractmethod
    def repeat_while(self, flag: C, most: int) -> AbstractContextManager[object]:
        """A loop that runs while the flag is set, as it is at first, but at most so many times."""

    def heading(self, text: str) -> None:
        """Say what follows, for those who read the code."""

    # The engine's own part

    @abstractmethod
    def is_first(self) -> C:
        """Whether this is the first instant of the run."""

    def left_limit(self) -> AbstractContextManager[object]:
        """Within this, the equations give their values from just before the instant."""
        return nullcontext()

    @abstractmethod
    def admit_causes(self) -> None:
        """Fire the timers that are due, take over new inputs, and let out of the dead times what is due."""

    def follow_delays(self) -> C:
        """Let the dead times that vary follow their lookup times. Returns whether one has passed a breakpoint."""
        return self.truth(False)

    def lock_switches(self) -> C:
        """Fix the modes for the next step, and mark the breakpoints that enter dead times. Returns as above."""
        return self.truth(False)

    # Samples

    @abstractmethod
    def is_due(self, task: Task) -> C:
        """Whether one of the task's clocks fires. The answer can be kept until `end_samples` or `trigger`."""

    @abstractmethod
    def sample(self, task: Task) -> None:
        """Compute the task's next values. Its holds take theirs at once, and the others are pending."""

    @abstractmethod
    def move_on(self, task: Task) -> None:
        """Give the task's states their pending values."""

    @abstractmethod
    def end_samples(self) -> None:
        """From here on, no clock fires."""

    # Memories

    @abstractmethod
    def compute_memories(self, memories: Sequence[Variable], switching: SwitchRule) -> None:
        """Make their next values pending."""

    @abstractmethod
    def elements_of(self, memories: Sequence[Variable]) -> Iterator[MemoryElement[N]]:
        """What is written for an element may become the body of a loop over many."""

    # Failures

    @abstractmethod
    def fail(self, failure: InstantFailure) -> None:
        """The engine may leave the instant here, or only take note."""

    def blame(self, number: N | int, condition: C) -> None:
        """If the condition holds, this memory's element or this event is the culprit of the next failure."""

    def forget_blame(self) -> None:
        """So far, nothing is to blame."""

    def finite_or(self, value: N, otherwise: N) -> N:
        """An engine that looks for values that are not finite only afterwards takes every value."""
        return value

    def check_sample(self, task: Task) -> None:
        """Fail if a value that `sample` has computed is not finite."""

    def verify(self) -> None:
        """Fail if a memory's pending value is not finite, or if a condition that a block requires does not hold."""


class EventBuilder(InstantBuilder[C, N]):
    """An engine that has state events too."""

    events: Sequence[StateEvent]
    event_ranks: Sequence[int]
    triggers: Collection[StateEvent]  # the events that are clocks
    # Whether speed at the usual instant, at which no event fires, is worth a second copy of the samples' code.
    expects_calm = False

    @abstractmethod
    def counter(self, name: str, value: int) -> N:
        """As `flag`, for a whole number."""

    @abstractmethod
    def otherwise(self) -> AbstractContextManager[object]:
        """Of the `when` that has just ended."""

    @abstractmethod
    def any_of(self, conditions: Iterable[C]) -> C: ...

    @abstractmethod
    def is_sampling(self) -> C:
        """Whether any clock fires."""

    @abstractmethod
    def trigger(self, event: StateEvent) -> None:
        """Fire the clock that this event is."""

    @abstractmethod
    def is_triggered(self, event: StateEvent) -> C: ...

    @abstractmethod
    def compute_conditions(self) -> None: ...

    @abstractmethod
    def condition(self, event: StateEvent) -> N:
        """As last computed: 1, 0 or ASLEEP."""

    @abstractmethod
    def previous_condition(self, event: StateEvent) -> N:
        """A variable that lasts from one instant to the next."""

    @abstractmethod
    def compute_jumps(self, event: StateEvent) -> None:
        """Compute the values that the event's states jump to. The engine may fail if one is not finite."""

    @abstractmethod
    def assign_jump(self, event: StateEvent, jump: Jump) -> None: ...

    @abstractmethod
    def overrule_sample(self, event: StateEvent, jump: Jump) -> None:
        """If the state is a sampled one, make the jump's values its pending ones too."""

    def log(self, event: StateEvent) -> None:
        """Take note that the event has fired."""

    def is_finite(self, value: N) -> C:
        """As for `finite_or`."""
        return self.truth(True)

    def check_conditions(self) -> None:
        """Fail if a condition is not finite."""
