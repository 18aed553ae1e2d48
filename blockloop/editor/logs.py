"""Looking at a log."""

import math
from collections import Counter
from collections.abc import Sequence

import numpy as np
from pydantic import BaseModel

from ..data.sources import read_table
from ..data.tables import DataTable, Series, TimeOptions
from ..errors import BlockloopError, DataError, DiagramError, shorten
from ..simulation.progress import checkpoint
from . import registry
from .replies.logs import LogColumns, LogCurve, LogPreview
from .settings import column_of
from .snapshots import Snapshot

MOST_POINTS = 2_000  # of a curve
MOST_SIGNALS = 500  # that are offered
USUAL_CURVES = 6  # Up to this many, signals are plotted without being chosen.
MOST_TRIED = 20  # of those signals, since some may be text


class LogSource(BaseModel):
    """A log, and how its times are read."""

    file: str
    time_column: int | None = None
    sample_time: float | None = None
    column_unit: str | None = None


class TimeRange(BaseModel):
    """A part of a log. An end that is not given is the log's own."""

    start: float | None = None
    stop: float | None = None


class OpenLog:
    """A log's signals, by names that differ, in the diagram's unit of time."""

    def __init__(self, shown: Snapshot, source: LogSource) -> None:
        self.table = read_table(shown.folder.path(source.file), has_time=source.sample_time is None)
        unit = shown.root.diagram.units.get("t")
        self.timing = TimeOptions(source.time_column, source.sample_time, None, source.column_unit, unit)
        names = self.table.column_names()
        uses = Counter(names)

        def name_of(column: str | int) -> str:
            if isinstance(column, str):
                return column
            return names[column] if names[column] and uses[names[column]] == 1 else f"column {column}"

        self.columns = {name_of(column): column for column in self.table.signals(self.timing)[:MOST_SIGNALS]}

    def series(self, name: str, within: TimeRange, is_held: bool = False) -> Series:
        """A held signal begins the range with the value that it was last given."""
        if name not in self.columns:
            raise DataError(f"the log no longer has the column {shorten(name)}. Choose another.")
        checkpoint()
        times, values = self.table.series(self.columns[name], self.timing)
        start = -math.inf if within.start is None else within.start
        stop = math.inf if within.stop is None else within.stop
        if is_held and times[0] < start:
            latest = np.searchsorted(times, start, side="right") - 1
            times = np.maximum(times[latest:], start)
            values = values[latest:]
        is_within = (start <= times) & (times <= stop)
        if not is_within.any():
            raise DataError(f"{name!r} has no value in this range. Its times are {times[0]:g} to {times[-1]:g}.")
        return times[is_within], values[is_within]


def plotted_rows(values: np.ndarray) -> np.ndarray:
    """Few enough rows for a plot. They are each stretch's least and greatest, so that no spike is lost."""
    length = math.ceil(2 * len(values) / MOST_POINTS)
    stretches = np.pad(values, (0, -len(values) % length), mode="edge").reshape(-1, length)
    starts = length * np.arange(len(stretches))
    return np.unique([0, *(starts + stretches.argmin(axis=1)), *(starts + stretches.argmax(axis=1)), len(values) - 1])


def curve_of(name: str, times: np.ndarray, values: np.ndarray) -> LogCurve:
    rows = plotted_rows(values)
    return {"name": name, "t": times[rows].tolist(), "values": values[rows].tolist(), "error": ""}


def finite_or_none(values: np.ndarray) -> list[float | None]:
    return [value if math.isfinite(value) else None for value in values.tolist()]


def _table_in(shown: Snapshot, file: str) -> DataTable:
    path = shown.folder.path(file)
    try:
        return read_table(path)
    except DiagramError:
        return read_table(path, has_time=False)


@registry.query
def log_columns(shown: Snapshot, file: str, signal: str = "") -> LogColumns:
    if not file:
        return {"names": [], "timeColumn": None, "match": "", "error": ""}
    try:
        table = _table_in(shown, file)
    except BlockloopError as error:
        return {"names": [], "timeColumn": None, "match": "", "error": str(error)}
    names = table.column_names()
    index = table.column_called(signal)
    match = "" if index is None else names[index]
    return {"names": names, "timeColumn": table.likely_time_column(), "match": match, "error": ""}


@registry.task
def log_curve(shown: Snapshot, log: LogSource, column: str) -> LogCurve:
    """One column, as a fit reads it."""
    opened = OpenLog(shown, log)
    return curve_of(column, *opened.table.series(column_of(column), opened.timing))


@registry.task
def log_preview(shown: Snapshot, log: LogSource, chosen: Sequence[str], within: TimeRange) -> LogPreview:
    """The chosen signals, and the first of the others that can be read."""
    opened = OpenLog(shown, log)

    def curve(name: str) -> LogCurve:
        try:
            return curve_of(name, *opened.series(name, within))
        except DataError as error:
            return {"name": name, "t": [], "values": [], "error": str(error)}

    curves = {name: curve(name) for name in chosen if name in opened.columns}
    failures = []
    for name in [name for name in opened.columns if name not in curves][:MOST_TRIED]:
        if len(curves) >= USUAL_CURVES:
            break
        if (other := curve(name))["error"]:
            failures.append(other)
        else:
            curves[name] = other
    unit = opened.timing.diagram_unit
    return {
        "signals": list(opened.columns),
        "timeLabel": f"t [{unit}]" if unit else "t",
        "curves": [curves[name] for name in opened.columns if name in curves] or failures[:1],
    }
