"""Finding the table among a file's rows: its titles, its names, its values and its closing remarks."""

import re
from collections import Counter
from dataclasses import dataclass, field

from ..errors import DataError
from . import cells
from .rows import SPACES, Row


@dataclass
class Grid:
    """A file's table, as text. `source` names the file in messages."""

    source: str
    headers: list[list[str]]  # the rows of names and of units
    rows: list[Row]
    width: int
    decimal_mark: str | None = "."
    remarks: list[int] = field(default_factory=list)  # the numbers of the lines among the rows that are no sample
    gaps: list[int] = field(default_factory=list)  # the numbers of the lines in which every value is missing
    row_word: str = "line"  # what messages call a row
    is_ordered: bool = True  # whether the order of the columns says anything
    own_times: dict[int, int] = field(default_factory=dict)  # for a column that has times of its own, their column
    warnings: list[str] = field(default_factory=list)  # to be given whenever a column is read


def cell_of(row: Row, index: int) -> str:
    return row.cells[index] if index < len(row.cells) else ""


def _used_width(row: Row) -> int:
    """The row's width without its empty cells at the end."""
    return max((i + 1 for i, cell in enumerate(row.cells) if cell), default=0)


def _is_comment(row: Row) -> bool:
    first = row.cells[0]
    spreadsheet_error = re.fullmatch(r"#[A-Z/0]+[!?]|#{3,}", first) and any(map(cells.is_value, row.cells))
    return first.startswith(("#", "%", "//")) and not cells.is_gap(first) and not spreadsheet_error


def _body_range(rows: list[Row], source: str, least_values: int) -> tuple[int, int]:
    """Where the rows of values start and stop. Titles and names lie before them, and a closing remark after."""
    value_counts = [0 if _is_comment(row) else cells.count_values(row.cells) for row in rows]
    full_rows = [i for i, count in enumerate(value_counts) if count >= least_values]
    if not full_rows:
        raise DataError(
            f"{source}: no row holds both a time and a value. "
            "Separate the columns by commas, semicolons, tabs or spaces. For a log without times, give sample_time."
        )

    middle = full_rows[len(full_rows) // 2]
    typical = rows[middle]
    typical_width = sum(1 for cell in typical.cells if cell)
    first_value_column = next(i for i, cell in enumerate(typical.cells) if cells.is_value(cell))

    def is_data(i: int) -> bool:
        return value_counts[i] > 0 and cells.is_value(cell_of(rows[i], first_value_column))

    def may_be_data(i: int) -> bool:
        return (is_data(i) or value_counts[i] >= least_values) and len(rows[i].cells) > 1

    def is_names(i: int) -> bool:
        return value_counts[i] == 0 and _used_width(rows[i]) >= typical_width and not _is_blank(rows[i])

    # Values above the first row of names, such as a date and a serial number, belong to the title.
    # But several rows of data above it show that it is no row of names.
    names_row = next((i for i in range(min(middle, 100)) if is_names(i)), -1)
    if sum(i < names_row and is_data(i) for i in full_rows) > 1:
        names_row = -1

    start = next(i for i in full_rows if i > names_row and is_data(i))
    while start - 1 > names_row and may_be_data(start - 1):
        start -= 1
    if least_values == 1:  # Without times, a gap is a sample too.
        while start > 0 and _is_blank(rows[start - 1]):
            start -= 1

    stop = max(i for i, count in enumerate(value_counts) if count) + 1
    return start, stop


def _is_blank(row: Row) -> bool:
    return all(map(cells.is_gap, row.cells))


def find_grid(source: str, rows: list[Row], delimiter: str, least_values: int) -> Grid:
    """Find the table, whose rows have at least `least_values` values. The delimiter is "" for a workbook."""
    start, stop = _body_range(rows, source, least_values)
    above = [row.cells for row in rows[:start]]

    def is_remark(row: Row) -> bool:
        return _is_comment(row) or row.cells in above  # A logger may repeat its header.

    body = [row for row in rows[start:stop] if not (is_remark(row) or _is_blank(row))]
    remarks = [row.line for row in rows[start:stop] if is_remark(row)]
    gaps = [row.line for row in rows[start:stop] if _is_blank(row)]
    body_width = max(map(_used_width, body))

    headers = [row for row in rows[:start] if _used_width(row) >= min(body_width, 2)][-3:]
    name_count = max(map(_used_width, headers[-2:]), default=0)
    if delimiter == SPACES:
        headers = [row for row in headers if len(row.cells) == body_width]
    elif delimiter == "," and 0 < name_count < body_width and cells.is_number(body[0].cells[0]):
        row = next(row for row in body if _used_width(row) > name_count)
        raise DataError(
            f"{source}, line {row.line}: {_used_width(row)} cells stand under {name_count} names. "
            "If commas mark decimals, separate the columns by semicolons."
        )
    if delimiter:
        _check_row_lengths(source, body, delimiter, name_count)

    width = max(body_width, name_count)
    wide_headers = [row for row in headers if 2 * _used_width(row) >= body_width]
    padded_headers = [[cell_of(row, i) for i in range(width)] for row in wide_headers]
    return Grid(source, padded_headers, body, width, _decimal_mark(body, delimiter), remarks, gaps)


def _check_row_lengths(source: str, body: list[Row], delimiter: str, name_count: int) -> None:
    usual = Counter(len(row.cells) for row in body).most_common(1)[0][0]
    for row in body:
        # Between spaces or commas, a short row does not show which of its cells is missing.
        is_too_short = len(row.cells) < usual and delimiter in (SPACES, ",")
        if is_too_short or _used_width(row) > max(usual, name_count):
            raise DataError(
                f"{source}, line {row.line}: this row has {len(row.cells)} cells and most have {usual}, so its "
                "columns are unclear. Complete it or delete it."
            )


def _decimal_mark(body: list[Row], delimiter: str) -> str | None:
    """The decimal mark of the whole table, or None if that is unclear."""
    marks = cells.decimal_marks(cell for row in body[:5000] for cell in row.cells)
    if len(marks) == 1:
        return marks.pop()
    if not marks and delimiter == ";" and any("," in cell for row in body for cell in row.cells):
        return ","
    return None
