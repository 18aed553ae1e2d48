"""From a file, a DataFrame or a dictionary of columns to a table."""

from collections.abc import Hashable, Iterable
from functools import lru_cache
from pathlib import Path
from typing import Protocol, runtime_checkable

import numpy as np
from numpy.typing import ArrayLike

from .. import limits
from ..errors import DataError
from ..files import PathLike, check_confinement, read_bytes
from .cells import as_duration, text_of
from .finding import Grid, find_grid
from .instruments import as_plain_table
from .matlab import is_matlab, matlab_columns
from .names import is_time_name
from .rows import Row, text_rows
from .tables import Table
from .workbooks import workbook_rows


@runtime_checkable
class Columns(Protocol):
    """A DataFrame, or a dictionary of columns."""

    def items(self) -> Iterable[tuple[Hashable, ArrayLike]]: ...


@lru_cache(maxsize=4)
def _read_unchanged(path: Path, has_time: bool, stamp: Hashable) -> Table:
    content, least_values = read_bytes(path, limits.DATA_BYTES), 1 + has_time
    if is_matlab(path, content):
        columns = sorted(matlab_columns(path, content).items(), key=lambda item: not is_time_name(item[0]))
        table = _of_columns(str(path), columns)
        table.grid.is_ordered = is_time_name(columns[0][0]) or columns[0][0].endswith("[0]")
        return table
    if content.startswith(b"PK\x03\x04"):
        rows, delimiter = workbook_rows(path, content, least_values), ""
    else:
        rows, delimiter = text_rows(path, content, has_time)
    return Table(find_grid(str(path), as_plain_table(str(path), rows), delimiter, least_values))


def read_table(path: PathLike, has_time: bool = True) -> Table:
    try:
        check_confinement(Path(path))  # It may have been read before.
        status = Path(path).stat()
        stamp: Hashable = (status.st_ino, status.st_size, status.st_mtime_ns, status.st_ctime_ns)
    except (OSError, ValueError):
        stamp = None  # Reading says what is wrong.
    return _read_unchanged(Path(path), has_time, stamp)


def table_of(frame: Columns, has_time: bool = True) -> Table:
    """An index that is more than a row counter is the first column."""
    columns = [(str(name), column) for name, column in frame.items()]
    index = getattr(frame, "index", None)
    if has_time and index is not None and _is_time(index, [name for name, _ in columns]):
        columns.insert(0, (str(getattr(index, "name", None) or "index"), index))
    return _of_columns("the data", columns)


def _is_time(index: ArrayLike, names: list[str]) -> bool:
    """Whole numbers without a name only count the rows if they go up by one, or if a column is named as the time."""
    name, values = getattr(index, "name", None), np.asarray(index)
    if name is not None or values.dtype.kind not in "iu":
        return str(name) not in names
    return not any(map(is_time_name, names)) and (len(names) == 1 or bool((np.diff(values) != 1).any()))


def _texts(column: ArrayLike) -> list[str]:
    values = np.asarray(column) if hasattr(column, "dtype") else np.array(column, dtype=object)
    if values.ndim != 1:
        raise DataError("the data needs columns of one length, each with one value in a row.")
    return [text_of(_plain(value)) for value in (values if values.dtype.kind in "mMO" else values.tolist())]


def _plain(value: object) -> object:
    """As Python objects, numpy's times in nanoseconds would be bare whole numbers."""
    if isinstance(value, np.timedelta64):
        return None if np.isnat(value) else as_duration(value / np.timedelta64(1, "s"))
    if isinstance(value, np.datetime64):
        return None if np.isnat(value) else str(value)
    return value.item() if isinstance(value, np.generic) else value


def _of_columns(source: str, columns: Iterable[tuple[str, ArrayLike]]) -> Table:
    named = [(name, _texts(column)) for name, column in columns]
    if len({len(texts) for _, texts in named}) != 1:
        raise DataError("the data needs columns of one length.")
    rows = [Row(number, list(row)) for number, row in enumerate(zip(*[texts for _, texts in named]), 1)]
    return Table(Grid(source, [[name for name, _ in named]], rows, len(named), row_word="row"))
