"""From a file, a DataFrame or a dictionary of columns to a table."""

import os
from collections.abc import Hashable, Iterable
from functools import lru_cache
from pathlib import Path
from typing import Protocol, runtime_checkable

import numpy as np
from numpy.typing import ArrayLike

from .. import limits
from ..arguments import expect
from ..errors import DataError
from ..files import PathLike, check_confinement, read_bytes
from .columns import TypedColumn, array_of, grid_of, storable
from .finding import Grid, find_grid
from .instruments import as_plain_table
from .matlab import is_matlab, matlab_grid
from .names import is_time_name
from .parquet import PARQUET_SIGNATURE, parquet_grid
from .rows import text_rows
from .tables import DataTable
from .tdms import TDMS_SIGNATURE, tdms_grid
from .workbooks import is_workbook, workbook_rows

DATA_ENDINGS = (".csv", ".tsv", ".txt", ".dat", ".lvm", ".xlsx", ".xls", ".mat", ".parquet", ".tdms")


@runtime_checkable
class NamedColumns(Protocol):
    """A DataFrame, or a dictionary of columns."""

    def items(self) -> Iterable[tuple[Hashable, ArrayLike]]: ...


@lru_cache(maxsize=4)
def _read_cached(path: Path, has_time: bool, stamp: Hashable) -> DataTable:
    """Read a file. `stamp` only keys the cache: it changes when the file does."""
    return DataTable(_grid_in(path, read_bytes(path, limits.DATA_BYTES), has_time))


def _grid_in(path: Path, content: bytes, has_time: bool) -> Grid:
    if is_matlab(path, content):
        return matlab_grid(path, content)
    if content.startswith(PARQUET_SIGNATURE) and b"\0" in content:
        return parquet_grid(path, content)
    if content.startswith(TDMS_SIGNATURE) and b"\0" in content:
        return tdms_grid(path, content)

    least_values = 2 if has_time else 1
    if is_workbook(content):
        rows = workbook_rows(path, content, least_values)
        delimiter = ""
        cut_line = None
    else:
        rows, delimiter, cut_line = text_rows(path, content, has_time)
    table = as_plain_table(str(path), rows)
    grid = find_grid(str(path), table.rows, delimiter, least_values)
    grid.own_times = table.own_times
    if cut_line:
        grid.warnings.append(f"{path}, line {cut_line}: the last row is cut off, and is left out.")
    return grid


def read_table(path: PathLike, has_time: bool = True) -> DataTable:
    """The table in a file. `has_time` is false for a log without times."""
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
    arrays = [(name, array_of(column)) for name, column in _columns_of(frame, has_time)]
    if len({len(values) for _, values in arrays}) != 1:
        raise DataError("the data needs columns of one length.")
    return DataTable(grid_of("the data", [TypedColumn(name, values) for name, values in arrays]))


def plain_columns(frame: NamedColumns, has_time: bool) -> dict[str, list[object]]:
    """A copy of the columns that JSON can hold, and that gives the same table."""
    columns = _columns_of(frame, has_time)
    plain = {name: storable(column) for name, column in columns}
    if len(plain) < len(columns):
        raise DataError("the data has two columns of one name. Rename one, or leave it out.")
    return plain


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
