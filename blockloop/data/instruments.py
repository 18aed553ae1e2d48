"""Instruments' files that are no plain table. Each is rewritten as one, with the time in its first column."""

import re
from collections.abc import Callable, Sequence
from typing import NamedTuple

from ..errors import DataError
from . import cells
from .finding import cell_of
from .rows import Row

END_OF_HEADER = "***End_of_Header***"
TEKTRONIX_NOTES = 3  # columns, to the left of the data
EARLIEST_FILETIME = 1e17  # Windows counts steps of 100 ns from the year 1601.


class PlainTable(NamedTuple):
    """Rows of names and values, and for a column that has times of its own, their column."""

    rows: list[Row]
    own_times: dict[int, int]


def as_plain_table(source: str, rows: list[Row]) -> PlainTable:
    """The rows as a plain table. Those of a file from no known instrument stay as they are."""
    first = rows[0].cells if rows else [""]
    if first[0] == "LabVIEW Measurement":
        return _labview(source, rows)
    if first[0] == "Name" and any(row.cells[0] == "SampleTime[ms]" for row in rows[:30]):
        return _twincat(source, rows)
    if {"Start", "Increment"} <= set(first) and len(rows) > 2 and rows[1].cells[0] == "Sequence":
        return PlainTable(_rigol(source, rows), {})
    if first[0] == "Record Length" and len(first) > TEKTRONIX_NOTES + 1 and cells.is_number(first[TEKTRONIX_NOTES]):
        return PlainTable(_tektronix(rows), {})
    return PlainTable(rows, {})


def _own_times(names: Sequence[str], time_name: str) -> dict[int, int]:
    """Where several columns have the name of the times, each serves the channels to its right."""
    own_times: dict[int, int] = {}
    for column, name in enumerate(names):
        own_times[column] = column if name == time_name or not column else own_times[column - 1]
    return own_times if names.count(time_name) > 1 else {}


def _with_times(source: str, row: Row, width: int, columns: set[int], seconds: Callable[[float], float]) -> Row:
    """The row at its full width, with durations in these columns. A channel that has ended has no time."""
    texts = [cell_of(row, column) for column in range(width)]
    for column in columns:
        if texts[column]:
            texts[column] = cells.as_duration(seconds(_number(source, row, column)))
    return Row(row.line, texts)


def _twincat(source: str, rows: list[Row]) -> PlainTable:
    """TwinCAT Scope writes each channel's settings above its values, and "Name" above each column of times."""
    header = [row for row in rows[:30] if row.cells[0] == "Name"][-1]
    body = [row for row in rows if row.line > header.line and cells.is_number(next(filter(None, row.cells)))]
    names = ["time" if name == "Name" else name for name in header.cells]
    time_columns = {column for column, name in enumerate(header.cells) if name == "Name"}
    stamps = [_number(source, row, column) for row in body[:1] for column in time_columns if cell_of(row, column)]
    first_stamp = min(stamps, default=0.0)

    def seconds(stamp: float) -> float:
        return round((stamp - first_stamp) / 1e7, 5) if first_stamp > EARLIEST_FILETIME else stamp / 1000

    table = [_with_times(source, row, len(names), time_columns, seconds) for row in body]
    return PlainTable([Row(header.line, names), *table], _own_times(header.cells, "Name"))


def _number(source: str, row: Row, column: int) -> float:
    cell = cell_of(row, column)
    if not re.fullmatch(r"[-+]?\d+[.,]?\d*([eE][-+]?\d{1,2})?", cell):
        raise DataError(f"{source}, line {row.line}: column {column} should hold a number for the time base. Mend it.")
    return float(cell.replace(",", "."))


def _with_time(row: Row, seconds: float) -> Row:
    return Row(row.line, [cells.as_duration(seconds), *row.cells[1:]])


def _tektronix(rows: list[Row]) -> list[Row]:
    """Tektronix's oscilloscopes write notes beside the data. One of them names the channel."""
    channels = (row.cells[1] for row in rows[:30] if row.cells[0] == "Source" and len(row.cells) > 1)
    header = Row(0, ["time", next(channels, "value")])
    return [header, *(Row(row.line, row.cells[TEKTRONIX_NOTES:]) for row in rows)]


def _rigol(source: str, rows: list[Row]) -> list[Row]:
    """Rigol's oscilloscopes number the samples, and give the time base in the second row."""
    names = rows[0].cells
    start = _number(source, rows[1], names.index("Start"))
    increment = _number(source, rows[1], names.index("Increment"))
    body = [_with_time(row, start + _number(source, row, 0) * increment) for row in rows[2:]]
    return [Row(rows[0].line, names[: names.index("Start")]), *body]


def _labview(source: str, rows: list[Row]) -> PlainTable:
    """A header for the file, and then segments. Each has a header that ends with the names, and rows of values."""
    table: list[Row] = []
    has_own_times = any(row.cells[0] == "X_Columns" and cell_of(row, 1) == "Multi" for row in rows[:30])
    own_times: dict[int, int] = {}
    start = 0.0  # the time of the segment's first sample
    step = 0.0
    count = 0  # of the segment's samples so far
    is_in_header = True
    for row in rows:
        key = row.cells[0]
        if key == "X0":
            stated_start = _number(source, row, 1)
            # A segment never starts before the one before it has ended.
            start = max(stated_start, start + count * step) if table else stated_start
            count = 0
        elif key == "Delta_X":
            step = _number(source, row, 1)
            if len({cell for cell in row.cells[1:] if cell}) > 1 and not has_own_times:
                raise DataError(f"{source}, line {row.line}: the channels differ in Delta_X. Save them apart.")
        elif key == "X_Value":
            if not table:
                table.append(Row(row.line, [cell for cell in row.cells if cell != "Comment"]))
                own_times = _own_times(table[0].cells, "X_Value")
            is_in_header = False
        elif key and not cells.is_number(key):
            is_in_header = key != END_OF_HEADER or not table
        elif not is_in_header and own_times:
            table.append(_with_times(source, row, len(own_times), set(own_times.values()), float))
        elif not is_in_header and any(map(cells.is_value, row.cells)):
            seconds = _number(source, row, 0) if key else start + count * step
            table.append(_with_time(Row(row.line, row.cells[: len(table[0].cells)]), seconds))
            count += 1
    return PlainTable(table, own_times)
