"""What checks, runs and analyses find."""

from typing import NotRequired, TypedDict

from ...simulation.events import Event


class ShownProblem(TypedDict):
    text: str
    block: str
    port: NotRequired[str]
    parameter: NotRequired[str]


class Checked(TypedDict):
    problems: list[ShownProblem]
    loops: list[list[str]]


class SignalHeader(TypedDict):
    name: str
    unit: str
    columns: int
    width: int
    states: list[str]
    z: list[float] | None


class RunHeader(TypedDict):
    """What precedes the numbers of a run."""

    count: int
    signals: list[SignalHeader]
    panels: list[list[str]]
    timeUnit: str
    events: list[Event]
    eventCount: int
    failure: ShownProblem | None


class LoopMargins(TypedDict):
    rows: list[list[str]]
    omega: list[float]
    gain: list[float | None]
    phase: list[float | None]


class Found(TypedDict):
    """The outcome of tuning or fitting."""

    values: dict[str, float]
    errors: dict[str, str]
    summary: str
