"""Events that conditions fire, the jumps that they make, and the entries that blocks make in the event log."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass, field
from enum import Enum
from typing import TYPE_CHECKING, NamedTuple, cast

from ..errors import DiagramError, shorten
from ..runtime.frame import ASLEEP
from . import nodes
from . import operations as ops
from .nodes import Kind, Node, Store
from .signal import LOCATED_WIDTH, Operand, Signal, apply, as_signal, is_true, widened

if TYPE_CHECKING:
    from .trace import StateSignal, Trace


class Firing(Enum):
    """When a condition fires its event."""

    RISING = "when it becomes true"
    EITHER = "when it changes"
    WHILE = "for as long as it is true, also at the start; the event's own jumps must make it false"


class Jump(NamedTuple):
    """New values for a state, from this element on."""

    store: Store
    offset: int
    value: Signal


@dataclass(frozen=True, eq=False)
class StateEvent:
    """A state event. It makes states jump, is the clock of sampled states, or stops the run.

    The run's log gets the entry of `messages` that `choice` picks, if there is one. `reasons` says why each comes.
    """

    condition: Node  # 1, 0 or ASLEEP
    firing: Firing
    messages: tuple[str, ...]
    choice: Node
    stops: bool
    owner: str
    reasons: tuple[str, ...] = ()
    jumps: list[Jump] = field(default_factory=list)
    count: Store = field(default_factory=lambda: Store(Kind.COUNT))
    hit: Store = field(default_factory=lambda: Store(Kind.HIT))

    @property
    def repeats(self) -> bool:
        return True


class StatusLog(NamedTuple):
    """A block's status, as an index into `messages`. The run's log gets each change of it, from 0 at the start.

    While sliding makes it chatter, the status counts as `chatter` or, without that, as the greatest that it takes.
    """

    status: Node  # or ASLEEP
    messages: tuple[str, ...]
    chatter: int | None
    owner: str
    reasons: tuple[str, ...] = ()  # for each message, why it comes


def _trace() -> "Trace":
    return cast("Trace", nodes.current())


def _while_awake(signal: Signal) -> Signal:
    """The signal, or ASLEEP while the subsystem around the present block does not run."""
    gate = _trace().gate
    return apply(ops.SELECT, gate.awake, signal, ASLEEP) if gate else signal


def _for_element(messages: Sequence[str], signal: Signal, index: int) -> tuple[str, ...]:
    """The log's messages for one element of a signal."""
    if signal.size > 1:
        return tuple(f"{message} (element {index})" for message in messages)
    return tuple(messages)


class EventDeclaration:
    """Declares a state event for each element of the condition `when`. `StateEvent` explains the other arguments."""

    def __init__(
        self,
        when: Operand,
        firing: Firing = Firing.RISING,
        messages: Sequence[str] = (),
        choice: Operand = 0,
        stops: bool = False,
        reasons: Sequence[str] = (),
    ) -> None:
        trace = _trace()
        condition = _while_awake(is_true(when))
        choices = (0 * condition + choice).elements()  # Adding zeros gives it the condition's width.
        self.events = [
            StateEvent(
                element,
                firing,
                _for_element(messages, condition, index),
                choices[index],
                stops,
                trace.owner,
                tuple(reasons),
            )
            for index, element in enumerate(condition.elements())
        ]
        trace.events += self.events

    def assign(self, state: "StateSignal", to: Operand) -> None:
        """Make a state jump at this event. If two events assign one state at once, the one declared later wins."""
        value = as_signal(to)
        if value.size == 1:
            value = 0 * state + value  # Adding zeros gives it the state's width.
        elif value.size != state.size:
            value = widened(value, state.size, "the value that a state jumps to")

        if len(self.events) == 1:
            self.events[0].jumps.append(Jump(state.store, 0, value))
            return

        # Each element of the condition makes its own element of the state jump.
        value = widened(value, len(self.events), "a state that a vector of conditions makes jump")
        for index, (event, element) in enumerate(zip(self.events, value)):
            event.jumps.append(Jump(state.store, index, element))


def log_status(
    status: Operand, messages: Sequence[str], chattering: int | None = None, *, reasons: Sequence[str] = ()
) -> None:
    """Add an entry to the run's event log each time that a block's status changes.

    A vector gets entries for each of its elements, unless it is so wide that its switches are not located.

    Parameters
    ----------
    status : Signal
        An index into `messages`, made of comparisons or memories. It counts as 0 before the run.
        If it takes any other value than such an index, reading the run's `events` gives an error.
    messages : sequence of str
        For each status, what the log says when the block enters it.
    chattering : int, optional
        The status to log while the block slides along its switch. By default, the greatest that it takes then.
    reasons : sequence of str, optional
        For each status, the condition on which the block enters it. The log has them as its `reasons`.
    """
    _check_messages(messages, chattering)
    if not _are_texts(reasons) or len(reasons) not in (0, len(messages)):
        raise DiagramError(f"log_status needs one reason for each message, or none, not {shorten(reasons)}.")
    trace = _trace()
    status = as_signal(status)
    if status.size > LOCATED_WIDTH or trace.in_field:
        return

    # The solver would take a negative status for ASLEEP and drop it. One that is too great is reported.
    status = apply(ops.SELECT, apply(ops.AT_LEAST, status, 0), status, len(messages))
    chatter = None if chattering is None else int(chattering)
    for index, element in enumerate(_while_awake(status).elements()):
        own_messages = _for_element(messages, status, index)
        trace.status_logs.append(StatusLog(element, own_messages, chatter, trace.owner, tuple(reasons)))


def _are_texts(texts: Sequence[str]) -> bool:
    is_list = isinstance(texts, Collection) and not isinstance(texts, str)
    return is_list and all(isinstance(text, str) for text in texts)


def _check_messages(messages: Sequence[str], chattering: int | None) -> None:
    if not (_are_texts(messages) and len(messages)):
        raise DiagramError(f"log_status needs a list of messages, one for each status, not {shorten(messages)}.")
    if chattering is not None and chattering not in range(len(messages)):
        raise DiagramError(
            f"in log_status, chattering must be the number of a message, from 0 to {len(messages) - 1}, "
            f"not {shorten(chattering)}."
        )
