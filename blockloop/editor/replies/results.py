"""What checks, runs and analyses find."""

from typing import NamedTuple, NotRequired, TypedDict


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
    port: str
    unit: str
    columns: int
    width: int
    states: list[str]
    z: list[float] | None


class ShownEvent(TypedDict):
    time: float
    block: str
    what: str
    reason: str


class Grouping(NamedTuple):
    """Which of the recorded signals share a panel. It holds for as long as their names and units stay the same."""

    units: dict[str, str]
    groups: list[list[str]]


class RunHeader(TypedDict):
    """What precedes the numbers of a run."""

    count: int
    signals: list[SignalHeader]
    panels: list[list[str]]
    grouping: Grouping | None
    timeUnit: str
    secondsInUnit: float | None
    lengthUnit: str
    events: list[ShownEvent]
    eventCount: int
    failure: ShownProblem | None


class LoopMargins(TypedDict):
    rows: list[list[str]]
    frequencyUnit: str
    omega: list[float]
    gain: list[float | None]
    phase: list[float | None]


class FoundValue(TypedDict):
    name: str
    value: float
    error: str


class FittedCurve(TypedDict):
    """A signal's measurements, and the run that was fitted to them."""

    signal: str
    source: str
    unit: str
    timeUnit: str
    t: list[float]
    measured: list[float | None]
    fitted: list[float | None]


class Found(TypedDict):
    """The outcome of tuning or fitting."""

    values: list[FoundValue]
    summary: str
    scenario: str | None  # the one under which it was found
    curve: FittedCurve | None
