"""The event log of a run: which limit, relay, transition or jump acted, and when."""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from ..compiler.system import System
from ..errors import block_error
from ..solvers.instants.event_log import CHOICE, SERIAL, SOURCE, TIME


class Event(NamedTuple):
    """One entry of `Result.events`.

    Attributes
    ----------
    time : float
        When it happened.
    block : str
        The path of the block that acted.
    what : str
        What the block did, in words.
    """

    time: float
    block: str
    what: str


class Events(list[Event]):
    """A list of events in the order of time. Of very many, only the first and the last are kept.

    Attributes
    ----------
    dropped : int
        How many events were left out.
    reasons : list of str
        For each event, the condition that caused it. It is empty if the block gives none.
    """

    def __init__(self, events: Iterable[Event] = (), dropped: int = 0, reasons: Iterable[str] = ()) -> None:
        super().__init__(events)
        self.dropped = dropped
        self.reasons = list(reasons) or [""] * len(self)


class EventSource(NamedTuple):
    """A status log or a state event, with the messages that it can log."""

    block: str
    messages: tuple[str, ...]
    reasons: tuple[str, ...]

    def event(self, time: float, choice: float) -> Event:
        if not (choice.is_integer() and choice < len(self.messages)):
            message = (
                f"at t = {time:g}, its status has no message. "
                f"Give log_status a whole number from 0 to {len(self.messages) - 1}, or more messages."
            )
            raise block_error(self.block, message)
        return Event(time, self.block, self.messages[int(choice)])

    def reason(self, choice: float) -> str:
        return self.reasons[int(choice)] if self.reasons else ""


def sources_of(system: System) -> list[EventSource]:
    """The sources, in the order in which the solver's event log numbers them."""
    status_logs = [EventSource(log.owner, log.messages, log.reasons) for log in system.status_logs]
    events = [EventSource(event.owner, event.messages, event.reasons) for event in system.events]
    return [*status_logs, *events]


class LoggedRows(NamedTuple):
    """The solver's event log, as rows of numbers. It is put into words only if someone asks."""

    sources: Sequence[EventSource]
    rows: np.ndarray
    total: int

    def as_events(self) -> Events:
        rows = self.rows[self.rows[:, SERIAL] < self.total]  # A session may have taken an instant back.
        events = []
        reasons = []
        # A fused run logs the end of a ramp only at the next instant.
        for row in rows[np.lexsort((rows[:, SERIAL], rows[:, TIME]))].tolist():
            source = self.sources[int(row[SOURCE])]
            events.append(source.event(row[TIME], row[CHOICE]))
            reasons.append(source.reason(row[CHOICE]))
        return Events(events, self.total - len(events), reasons)
