"""From columns of typed values, as DataFrames and binary files have them, to a grid of text."""

import math
from collections.abc import Sequence
from typing import NamedTuple, cast, overload

import numpy as np
from numpy.typing import ArrayLike

from .. import limits
from ..errors import DataError
from .cells import as_duration, text_of
from .finding import Grid
from .rows import Row


class TypedColumn(NamedTuple):
    """A column's name and values."""

    name: str
    values: ArrayLike
    alias: str = ""  # another name by which it is found


class TimedColumns(NamedTuple):
    """Signals that have times of their own."""

    times: TypedColumn
    signals: list[TypedColumn]


def check_size(source: str, rows: int, values: int = 0) -> None:
    """A compressed file is checked before it is unpacked."""
    if rows > limits.DATA_ROWS:
        raise DataError(f"{source}: it has more than the limit of {limits.DATA_ROWS:,} rows. Save a part of it.")
    if 8 * values > limits.DATA_BYTES:
        raise DataError(f"{source}: it unpacks to more than the limit of {limits.DATA_BYTES >> 20} MB. Save less.")


def array_of(column: ArrayLike) -> np.ndarray:
    """A list keeps the types of its values."""
    values = np.asarray(column) if hasattr(column, "dtype") else np.array(column, dtype=object)
    if values.ndim != 1:
        raise DataError("the data needs columns of one length, each with one value in a row.")
    return values


def _items(values: np.ndarray) -> list[object]:
    holds_times_or_objects = values.dtype.kind in "mMO"
    return list(map(_plain, values)) if holds_times_or_objects else cast(list[object], values.tolist())


def _plain(value: object) -> object:
    """A numpy value as a Python one. Its times need care, since in nanoseconds they would become whole numbers."""
    if isinstance(value, np.timedelta64):
        return None if np.isnat(value) else as_duration(value / np.timedelta64(1, "s"))
    if isinstance(value, np.datetime64):
        return None if np.isnat(value) else str(value)
    return value.item() if isinstance(value, np.generic) else value


def storable(column: ArrayLike) -> list[object]:
    """The values as JSON can hold them. They read as the column itself does."""

    def is_plain_number(item: object) -> bool:
        return isinstance(item, int) or (isinstance(item, float) and math.isfinite(item))

    return [item if is_plain_number(item) else text_of(item) or None for item in _items(array_of(column))]


class _Texts(dict[int, list[str]]):
    """Each column as text, made when it is first read. A simulation's result can have thousands."""

    def __init__(self, arrays: list[np.ndarray]) -> None:
        self.arrays = arrays
        self.row_count = max(map(len, arrays), default=0)

    def __missing__(self, index: int) -> list[str]:
        texts = list(map(text_of, _items(self.arrays[index])))
        self[index] = texts + [""] * (self.row_count - len(texts))
        return self[index]


class _RowCells(Sequence[str]):
    __slots__ = ("_row", "_texts")

    def __init__(self, texts: _Texts, row: int) -> None:
        self._texts = texts
        self._row = row

    def __len__(self) -> int:
        return len(self._texts.arrays)

    @overload
    def __getitem__(self, index: int) -> str: ...

    @overload
    def __getitem__(self, index: slice) -> list[str]: ...

    def __getitem__(self, index: int | slice) -> str | list[str]:
        if isinstance(index, slice):
            return [self[column] for column in range(len(self))[index]]
        return self._texts[index][self._row]


def grid_of(source: str, plain: Sequence[TypedColumn], timed: Sequence[TimedColumns] = ()) -> Grid:
    """The `plain` columns share their rows, and come first. A short column ends in gaps."""
    columns = list(plain)
    own_times: dict[int, int] = {}
    for group in timed:
        time_index = len(columns)
        columns += [group.times, *group.signals]
        own_times |= dict.fromkeys(range(time_index, len(columns)), time_index)

    texts = _Texts([array_of(column.values) for column in columns])
    check_size(source, texts.row_count)
    headers = [[column.name for column in columns]]
    if any(column.alias for column in columns):
        headers.append([column.alias for column in columns])
    rows = [Row(row + 1, _RowCells(texts, row)) for row in range(texts.row_count)]
    return Grid(source, headers, rows, len(columns), row_word="row", own_times=own_times)
