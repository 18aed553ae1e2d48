"""What the page is told of logs, and of the models that are identified from them."""

from typing import TypedDict


class LogColumns(TypedDict):
    """The columns of a data file, the one that is taken as the time, and the one that has the signal's name."""

    names: list[str]
    timeColumn: int | None
    match: str
    error: str


class LogCurve(TypedDict):
    """One signal of a log, thinned for a plot. If it cannot be read, `error` says why."""

    name: str
    t: list[float]
    values: list[float]
    error: str


class LogPreview(TypedDict):
    """The names of a log's signals, and the curves of some."""

    signals: list[str]
    timeLabel: str
    curves: list[LogCurve]


class CandidateModel(TypedDict):
    """A model that was tried. `predicted` has its free run at the times of each measured output."""

    structure: str
    score: float | None
    parameters: list[str]
    predicted: list[list[float | None]]
    block: str  # the text of a diagram that holds it


class Identified(TypedDict):
    """The measured outputs, and the best candidates, of which the first is the one that was chosen."""

    reason: str
    measured: list[LogCurve]
    candidates: list[CandidateModel]
