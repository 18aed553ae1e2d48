"""From a Parquet file to a grid."""

import io
from pathlib import Path

import numpy as np

from ..errors import DataError, missing_extra
from .columns import TypedColumn, check_size, grid_of
from .finding import Grid

PARQUET_SIGNATURE = b"PAR1"


def parquet_grid(path: Path, content: bytes) -> Grid:
    """The index of a DataFrame, which pandas writes last, comes first unless it only numbers the rows."""
    try:
        from pyarrow import parquet
    except ImportError:
        raise DataError(f"{path}: {missing_extra('Reading a Parquet file', 'pyarrow')}") from None
    try:
        file = parquet.ParquetFile(io.BytesIO(content))
        groups = [file.metadata.row_group(index) for index in range(file.num_row_groups)]
        rows = sum(group.num_rows for group in groups)
        values = sum(group.column(index).num_values for group in groups for index in range(group.num_columns))
        check_size(str(path), rows, max(values, sum(group.total_byte_size for group in groups) // 8))

        table = file.read(use_threads=False)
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


def _numbers_rows(index: TypedColumn) -> bool:
    return index.name.startswith("__index_level_") and np.asarray(index.values).dtype.kind in "iu"
