"""From a MATLAB .mat file to a grid."""

import io
from collections import Counter
from pathlib import Path

import numpy as np

from .. import limits
from ..errors import DataError, Part, inside
from .columns import TimedColumns, TypedColumn, grid_of
from .finding import Grid
from .mat.contents import MISFITS, OBJECT_BYTES, Allowance, Cells, Elements, MatObject, MatValue
from .mat.reading import read_variables
from .mat.series import as_times, table_variables, timeseries_rows, timeseries_times, timeseries_unit
from .modelica import is_modelica_result, modelica_columns
from .names import is_time_name

DEEPEST = 12  # structures and objects within each other


def is_matlab(path: Path, content: bytes) -> bool:
    """Files of version 4, as Dymola and some oscilloscopes write them, have no signature."""
    return content.startswith(b"MATLAB ") or (path.suffix.lower() == ".mat" and b"\0" in content[:20])


def _is_version4(content: bytes) -> bool:
    return b"\0" in content[:4]


def _read_version4(content: bytes) -> dict[str, np.ndarray]:
    from scipy.io import loadmat

    try:
        return dict(loadmat(io.BytesIO(content), chars_as_strings=False))
    except Exception as error:  # A damaged file raises whatever numpy does.
        raise DataError(f"cannot read the file ({error}). Save it again, or as CSV.") from None


def matlab_grid(path: Path, content: bytes) -> Grid:
    """The vectors and matrices of the commonest length, and then the signals that have times of their own."""
    allowance = Allowance(limits.DATA_BYTES)
    with inside(Part.FILE, str(path)):
        variables = _read_version4(content) if _is_version4(content) else read_variables(content, allowance)
        if _is_version4(content) and is_modelica_result(variables):
            plain = modelica_columns(variables)
            timed: list[TimedColumns] = []
        else:
            search = _Search(allowance)
            for name, value in variables.items():
                search.add(name, value)
            plain, timed = search.outcome()

    grid = grid_of(str(path), plain, timed)
    grid.is_ordered = not plain or is_time_name(plain[0].name) or plain[0].name.endswith("[0]")
    return grid


def _is_numeric(value: MatValue) -> bool:
    return isinstance(value, np.ndarray) and value.dtype.kind in "fiubmM"


class _Search:
    """Finds the signals in a file's variables. A field is called `name.field`, and an element `name[i]`."""

    def __init__(self, allowance: Allowance) -> None:
        self.allowance = allowance
        self.plain: list[TypedColumn] = []
        self.timed: list[TimedColumns] = []
        self.unread: list[str] = []  # the objects that gave nothing

    def add(self, name: str, value: MatValue, depth: int = 0) -> None:
        self.allowance.spend(OBJECT_BYTES)
        if depth > DEEPEST:
            return
        if isinstance(value, dict):
            for field, member in value.items():
                self.add(f"{name}.{field}", member, depth + 1)
        elif isinstance(value, Cells | Elements):
            for index, member in enumerate(value.items):
                self.add(f"{name}[{index}]" if len(value.items) > 1 else name, member, depth + 1)
        elif isinstance(value, MatObject):
            try:
                self._add_object(name, value, depth)
            except MISFITS:
                self.unread.append(f"the {value.kind} {name!r} is damaged, or of a form that is not known")
        elif _is_numeric(value) and value.size > 1 and value.squeeze().ndim <= 2:
            matrix = np.atleast_2d(value.squeeze())
            # Time runs along the longer side: Simulink's To File writes a row for each signal.
            self.plain += self._columns(name, matrix.T if matrix.shape[1] > matrix.shape[0] else matrix)

    def _columns(self, name: str, rows: np.ndarray, alias: str = "") -> list[TypedColumn]:
        """A matrix's columns. Several are numbered."""
        self.allowance.spend(OBJECT_BYTES * rows.shape[1])  # An empty matrix can claim any number of them.
        if rows.shape[1] == 1:
            return [TypedColumn(name, rows[:, 0], alias)]
        return [TypedColumn(f"{name}[{i}]", column, alias and f"{alias}[{i}]") for i, column in enumerate(rows.T)]

    def _add_object(self, name: str, found: MatObject, depth: int) -> None:
        kind = found.kind
        if kind == "timeseries":
            self._add_timeseries(name, found)
        elif kind in ("table", "timetable"):
            self._add_table(name, found)
        elif kind in ("duration", "datetime"):
            self.add(name, as_times(found), depth)
        elif kind == "SimulationOutput":
            self.add(name, found.properties()["Data"], depth + 1)
        else:
            self.unread.append(f"{name!r} is an object of the class {kind}, which is not read")

    def _add_timeseries(self, name: str, series: MatObject) -> None:
        times = timeseries_times(series)
        rows = timeseries_rows(series, len(times))
        unit = timeseries_unit(series)
        if _is_numeric(rows) and rows.size:
            time_column = TypedColumn(f"{name}.Time ({unit})" if unit else f"{name}.Time", times)
            self.timed.append(TimedColumns(time_column, self._columns(name, rows, f"{name}.Data")))

    def _add_table(self, name: str, table: MatObject) -> None:
        """Its variables are also known without the table's name."""
        columns = []
        for label, values in table_variables(table).items():
            if isinstance(values, Cells) and all(isinstance(item, str) for item in values.items):
                columns += self._columns(f"{name}.{label}", np.array(values.items, dtype=object)[:, None], label)
            elif _is_numeric(values) and values.ndim == 2:
                columns += self._columns(f"{name}.{label}", values, label)
        times = columns[0] if table.kind == "timetable" else next((c for c in columns if is_time_name(c.alias)), None)
        if times:
            self.timed.append(TimedColumns(times, [column for column in columns if column is not times]))
        else:
            self.plain += columns

    def outcome(self) -> tuple[list[TypedColumn], list[TimedColumns]]:
        if not self.plain and not self.timed:
            reason = self.unread[0] if self.unread else "it holds no vector or matrix of numbers"
            raise DataError(f"{reason}. Save the signals as arrays, or as CSV.")

        # A length that several columns share wins, and among those the one that holds the most values.
        counts = Counter(np.size(column.values) for column in self.plain)
        best_length = max(counts, key=lambda length: (counts[length] > 1, length * counts[length]), default=0)
        columns = [column for column in self.plain if np.size(column.values) == best_length]
        return sorted(columns, key=lambda column: not is_time_name(column.name)), self.timed
