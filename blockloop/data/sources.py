"""From a file, a DataFrame or a dictionary of columns to a table."""

import math
import os
from collections.abc import Hashable, Iterable
from functools import lru_cache
from pathlib import Path
from typing import Protocol, cast, runtime_checkable

import numpy as np
from numpy.typing import ArrayLike

from .. import limits
from ..arguments import expect
from ..errors import DataError
from ..files import PathLike, check_confinement, read_bytes
from .cells import as_duration, text_of
from .finding import Grid, find_grid
from .instruments import as_plain_table
from .matlab import is_matlab, matlab_columns
from .names import is_time_name
from .rows import Row, text_rows
from .tables import DataTable
from .workbooks import workbook_rows

_ZIP_SIGNATURE = b"PK\x03\x04"  # An .xlsx workbook is a zip file.


@runtime_checkable
class NamedColumns(Protocol):
    """A DataFrame, or a dictionary of columns."""

    def items(self) -> Iterable[tuple[Hashable, ArrayLike]]: ...


@lru_cache(maxsize=4)
def _read_cached(path: Path, has_time: bool, stamp: Hashable) -> DataTable:
    """Read a file. `stamp` only keys the cache: it changes when the file does."""
    content = read_bytes(path, limits.DATA_BYTES)
    if is_matlab(path, content):
        columns = sorted(matlab_columns(path, content).items(), key=lambda item: not is_time_name(item[0]))
        table = _of_columns(str(path), columns)
        first_name = columns[0][0]
        table.grid.is_ordered = is_time_name(first_name) or first_name.endswith("[0]")
        return table

    least_values = 2 if has_time else 1
    if content.startswith(_ZIP_SIGNATURE):
        rows = workbook_rows(path, content, least_values)
        delimiter = ""
    else:
        rows, delimiter = text_rows(path, content, has_time)
    return DataTable(find_grid(str(path), as_plain_table(str(path), rows), delimiter, least_values))


def read_table(path: PathLike, has_time: bool = True) -> DataTable:
    """The table in a text file, a workbook or a .mat file. `has_time` is false for a log without times."""
    try:
        check_confinement(Path(path))  # The cache may hold it from a time without confinement.
        status = Path(path).stat()
        stamp: Hashable = (status.st_ino, status.st_size, status.st_mtime_ns, status.st_ctime_ns)
    except (OSError, ValueError):
        stamp = None  # Reading says what is wrong.
    return _read_cached(Path(path), has_time, stamp)


def _columns_of(frame: NamedColumns, has_time: bool) -> list[tuple[str, ArrayLike]]:
    """An index that is more than a row counter is the first column."""
    columns = [(str(name), column) for name, column in frame.items()]
    index = getattr(frame, "index", None)
    if has_time and index is not None and _index_is_time(index, [name for name, _ in columns]):
        columns.insert(0, (str(getattr(index, "name", None) or "index"), index))
    return columns


def table_of(frame: NamedColumns, has_time: bool = True) -> DataTable:
    """The table of a DataFrame or a dictionary."""
    return _of_columns("the data", _columns_of(frame, has_time))


def plain_columns(frame: NamedColumns, has_time: bool) -> dict[str, list[float | str | None]]:
    """A copy of the columns that JSON can hold, and that gives the same table."""
    columns = _columns_of(frame, has_time)
    plain = {name: list(map(_storable, _items(column))) for name, column in columns}
    if len(plain) < len(columns):
        raise DataError("the data has two columns of one name. Rename one, or leave it out.")
    return plain


def _storable(item: object) -> float | str | None:
    is_plain_number = isinstance(item, int) or (isinstance(item, float) and math.isfinite(item))
    return cast(float, item) if is_plain_number else text_of(item) or None


def expect_data(data: object) -> None:
    expect("data", data, NamedColumns | str | os.PathLike, "a file's path, a DataFrame or a dictionary of columns")


def table_from(data: PathLike | NamedColumns, has_time: bool = True) -> DataTable:
    """The table of whatever a user may give as data."""
    expect_data(data)
    return table_of(data, has_time) if isinstance(data, NamedColumns) else read_table(data, has_time)


def _index_is_time(index: ArrayLike, names: list[str]) -> bool:
    """Whole numbers without a name only count the rows if they go up by one, or if a column is named as the time."""
    name = getattr(index, "name", None)
    values = np.asarray(index)
    if name is not None or values.dtype.kind not in "iu":
        return str(name) not in names
    if any(map(is_time_name, names)):
        return False
    return len(names) == 1 or bool((np.diff(values) != 1).any())


def _items(column: ArrayLike) -> list[object]:
    values = np.asarray(column) if hasattr(column, "dtype") else np.array(column, dtype=object)
    if values.ndim != 1:
        raise DataError("the data needs columns of one length, each with one value in a row.")
    holds_times_or_objects = values.dtype.kind in "mMO"
    items = values if holds_times_or_objects else values.tolist()
    return [_plain(item) for item in items]


def _plain(value: object) -> object:
    """A numpy value as a Python one. Its times need care, since in nanoseconds they would become whole numbers."""
    if isinstance(value, np.timedelta64):
        return None if np.isnat(value) else as_duration(value / np.timedelta64(1, "s"))
    if isinstance(value, np.datetime64):
        return None if np.isnat(value) else str(value)
    return value.item() if isinstance(value, np.generic) else value


def _of_columns(source: str, columns: Iterable[tuple[str, ArrayLike]]) -> DataTable:
    named = [(name, list(map(text_of, _items(column)))) for name, column in columns]
    if len({len(texts) for _, texts in named}) != 1:
        raise DataError("the data needs columns of one length.")
    rows = [Row(number, list(row)) for number, row in enumerate(zip(*[texts for _, texts in named]), 1)]
    return DataTable(Grid(source, [[name for name, _ in named]], rows, len(named), row_word="row"))
