"""From a Parquet file to a grid."""

import io
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from ..errors import DataError, missing_extra
from .columns import TypedColumn, check_size, grid_of
from .finding import Grid

if TYPE_CHECKING:
    from pyarrow import Table

PARQUET_SIGNATURE = b"PAR1"


def parquet_grid(path: Path, content: bytes) -> Grid:
    """The index of a DataFrame, which pandas writes last, comes first unless it only numbers the rows."""
    try:
        import pyarrow.parquet  # noqa: F401
    except ImportError:
        raise DataError(f"{path}: {missing_extra('Reading a Parquet file', 'pyarrow')}") from None
    try:
        table = _read_within_limits(str(path), content)
        rows = table.num_rows
        columns = [TypedColumn(name, column.to_numpy()) for name, column in zip(table.column_names, table.columns)]
        index = next(iter((table.schema.pandas_metadata or {}).get("index_columns", ())), None)
        if isinstance(index, dict) and (index["name"] is not None or index["step"] != 1):  # A range is only described.
            columns.insert(
                0, TypedColumn(str(index["name"] or "index"), index["start"] + index["step"] * np.arange(rows))
            )
        columns.sort(key=lambda column: column.name != index or _numbers_rows(column))
    except DataError:
        raise
    except Exception as error:  # A damaged file raises whatever Arrow and the JSON reader do.
        raise DataError(f"{path}: cannot read the Parquet file ({error}). Save it again, or as CSV.") from None
    return grid_of(str(path), columns)


def _read_within_limits(source: str, content: bytes) -> "Table":
    """A text is stored once however many rows repeat it, so texts are counted before they are put into the rows."""
    from pyarrow import compute, nulls, parquet, types

    metadata = parquet.read_metadata(io.BytesIO(content))
    groups = [metadata.row_group(index) for index in range(metadata.num_row_groups)]
    chunks = [group.column(index) for group in groups for index in range(group.num_columns)]
    widths = {column.path: max(column.length, 8) for column in metadata.schema}
    rows = sum(group.num_rows for group in groups)
    size = sum(chunk.num_values * widths[chunk.path_in_schema] for chunk in chunks)
    check_size(source, rows, max(size, sum(group.total_byte_size for group in groups)) // 8)

    # Arrow cannot keep texts of these encodings as a dictionary.
    as_differences = {chunk.path_in_schema for chunk in chunks if "DELTA_" in " ".join(chunk.encodings)}
    file = parquet.ParquetFile(io.BytesIO(content), read_dictionary=list(widths.keys() - as_differences))
    table = file.read(use_threads=False)
    for index, (name, column) in enumerate(zip(table.column_names, table.columns)):
        if types.is_nested(column.type):  # A list in each row is no signal.
            table = table.set_column(index, name, nulls(table.num_rows))
        elif types.is_dictionary(column.type):
            lengths = (compute.binary_length(chunk.dictionary).take(chunk.indices) for chunk in column.chunks)
            size += sum(compute.sum(part, min_count=0).as_py() for part in lengths)
            check_size(source, rows, size // 8)
            table = table.set_column(index, name, column.cast(column.type.value_type))
    return table


def _numbers_rows(index: TypedColumn) -> bool:
    return index.name.startswith("__index_level_") and np.asarray(index.values).dtype.kind in "iu"
