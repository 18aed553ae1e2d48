"""Vectors and matrices, cell by cell."""

import re

from ..blocks.parameters import Stated
from ..errors import DiagramError
from . import registry
from .entries import text_of, value_of
from .expressions import Slot
from .levels import DiagramLevel
from .replies.forms import FieldPath
from .statements import acting_slot

MOST_CELLS = 2_000  # A larger table is edited as text.
_DECIMAL_COMMA = re.compile(r"^(-?\d+),(\d{1,2}|\d{4,})$")  # One that three digits follow may separate thousands.


def is_matrix(value: Stated) -> bool:
    return isinstance(value, list) and bool(value) and isinstance(value[0], list)


def _rows_of(value: Stated) -> list[list[Stated]] | None:
    """A vector or a matrix as rows, or None if it cannot be shown as a table."""
    if not isinstance(value, list) or not value:
        return None
    rows = value if all(isinstance(row, list) for row in value) else [value]
    is_rectangular = len({len(row) for row in rows}) == 1
    is_flat = not any(isinstance(cell, list | dict) for row in rows for cell in row)
    return rows if is_rectangular and is_flat and 0 < len(rows) * len(rows[0]) <= MOST_CELLS else None


def cells_of(value: Stated) -> list[list[str]] | None:
    rows = _rows_of(value)
    return rows and [list(map(text_of, row)) for row in rows]


def _table_in(slot: Slot) -> list[list[Stated]]:
    rows = _rows_of(slot.get())
    if rows is None:
        raise DiagramError("this value is no longer a table. Type it into its field.")
    return rows


def _put(slot: Slot, rows: list[list[Stated]]) -> None:
    slot.put(rows if is_matrix(slot.get()) or len(rows) > 1 else rows[0])


def _cell(text: str) -> Stated:
    """One number or expression. Anything else stays a text, for the check to explain."""
    value = value_of(_DECIMAL_COMMA.sub(r"\1.\2", text.strip()))
    return text if isinstance(value, list | dict) else value


@registry.edit
def enter_cell(level: DiagramLevel, path: FieldPath, row: int, column: int, text: str) -> None:
    rows = _table_in(acting_slot(level, path))
    if not (0 <= row < len(rows) and 0 <= column < len(rows[0])):
        raise DiagramError("the table no longer has this cell.")
    rows[row][column] = _cell(text.strip() or "0")


@registry.edit
def resize_table(level: DiagramLevel, path: FieldPath, rows: int, columns: int) -> None:
    """Repeat the last row or column if its number is positive, and remove it if that is negative."""
    slot = acting_slot(level, path)
    table = [_resized(row, columns) for row in _table_in(slot)]
    _put(slot, [list(row) for row in _resized(table, rows)])


def _resized(members: list[Stated], change: int) -> list[Stated]:
    if change > 0:
        return [*members, members[-1]]
    return members[:-1] if change < 0 and len(members) > 1 else members


@registry.edit
def paste_table(level: DiagramLevel, path: FieldPath, text: str) -> None:
    """Replace the table by cells from a spreadsheet. A vector takes a column as well as a row."""
    slot = acting_slot(level, path)
    rows = [list(map(_cell, line.split("\t"))) for line in text.splitlines() or [""]]
    if not is_matrix(slot.get()) and all(len(row) == 1 for row in rows):
        rows = [[cell for (cell,) in rows]]
    _put(slot, rows)
