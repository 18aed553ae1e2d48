"""The columns of one or several logs, as arrays that share their rows."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from typing import NamedTuple, TypeAlias

import numpy as np

from ..data.sources import NamedColumns, table_from
from ..data.tables import DataTable, Series, TimeOptions
from ..errors import DataError, collected_warnings, warn
from ..files import PathLike
from .outages import outages_of, parts_between

Column: TypeAlias = str | int
Logs: TypeAlias = PathLike | NamedColumns | Sequence[PathLike | NamedColumns]

RESTLESS = 0.3  # as the ratio of an input's moves to its spread
RESTLESS_ROWS = 4
SLIGHT_LOSS = 0.02  # as a share of a log's rows. Leaving out fewer is not worth a warning.


class LogColumns(NamedTuple):
    """What is read of a log."""

    inputs: list[Column]
    outputs: list[Column]
    timing: TimeOptions


@dataclass(frozen=True, eq=False)
class Measurements:
    """The logs end to end. Each keeps its own times."""

    t: np.ndarray  # (rows,)
    u: np.ndarray  # (rows, inputs), held where a log has a gap
    y: np.ndarray  # (rows, outputs), with NaN for a gap
    logs: list[slice]  # the rows of each. An outage cuts a log in two.
    inputs: list[str]
    outputs: list[str]
    given_logs: list[slice]  # the rows of each log as the user gave it

    @cached_property
    def log_of_row(self) -> np.ndarray:
        return np.repeat(np.arange(len(self.logs)), [rows.stop - rows.start for rows in self.logs])

    @cached_property
    def first_rows(self) -> np.ndarray:
        return np.array([rows.start for rows in self.logs])

    @cached_property
    def elapsed(self) -> np.ndarray:
        """Each row's time since its log began."""
        return np.asarray(self.t - self.t[self.first_rows][self.log_of_row])

    @cached_property
    def durations(self) -> np.ndarray:
        return np.array([self.elapsed[rows.stop - 1] for rows in self.logs])

    @cached_property
    def duration(self) -> float:
        """That of the longest log."""
        return float(self.durations.max())

    @cached_property
    def period(self) -> float:
        """The usual time between two rows."""
        steps = np.concatenate([np.diff(self.t[rows]) for rows in self.logs])
        median = np.quantile(steps, 0.5, method="lower")
        usual = steps[np.abs(steps - median) < median / 2]
        return float(f"{usual.mean():.12g}")  # The mean evens out jitter, and the rounding gives back 0.1 as 0.1.

    @cached_property
    def moves(self) -> np.ndarray:
        """How much each input has changed since the row before."""
        moves = np.diff(self.u, axis=0, prepend=self.u[:1])
        moves[self.first_rows] = 0
        return moves

    @cached_property
    def earlier_inputs(self) -> np.ndarray:
        """The likeliest inputs before each log: their first values, or the means of those that never stand still."""
        levels = []
        for rows in self.logs:
            moves = self.moves[rows]
            is_restless = moves[:RESTLESS_ROWS].any(axis=0) & (moves.std(axis=0) > RESTLESS * self.u[rows].std(axis=0))
            is_restless &= np.count_nonzero(moves, axis=0) > RESTLESS_ROWS
            levels.append(np.where(is_restless, self.u[rows].mean(axis=0), self.u[rows.start]))
        return np.array(levels)

    @cached_property
    def spreads(self) -> np.ndarray:
        """Each output's standard deviation within the logs."""
        centred = [self.y[rows] - np.nanmean(self.y[rows], axis=0) for rows in self.logs]
        return np.asarray(np.nanstd(np.vstack(centred), axis=0))


def slices_of(lengths: Sequence[int]) -> list[slice]:
    """Where pieces of these lengths lie when they are put end to end."""
    return [slice(start, stop) for start, stop in pairwise([0, *np.cumsum(lengths).tolist()])]


def read_measurements(data: Logs, columns: LogColumns) -> Measurements:
    logs = list(data) if isinstance(data, Sequence) and not isinstance(data, str) else [data]
    if not logs:
        raise DataError("the list of logs is empty. Give at least one.")

    with collected_warnings() as messages:  # Each column would repeat what is said of the times.
        tables = [table_from(log, has_time=columns.timing.sample_time is None) for log in logs]
        parts_by_log = [_usable_rows(table, columns) for table in tables]
    for message in dict.fromkeys(messages):
        warn(message)

    parts = [part for own in parts_by_log for part in own]
    t, u, y = map(np.concatenate, zip(*parts))
    rows = slices_of([len(times) for times, _, _ in parts])
    given_rows = slices_of([sum(len(times) for times, _, _ in own) for own in parts_by_log])
    input_names = [_name_of(tables[0], column, "u") for column in columns.inputs]
    output_names = [_name_of(tables[0], column, "y") for column in columns.outputs]
    return Measurements(t, u, y, rows, input_names, output_names, given_rows)


def _usable_rows(table: DataTable, columns: LogColumns) -> list[tuple[np.ndarray, np.ndarray, np.ndarray]]:
    """The times, inputs and outputs of each part in which every input is known, while some output is measured."""
    inputs = [table.series(column, columns.timing) for column in columns.inputs]
    outputs = [table.series(column, columns.timing) for column in columns.outputs]
    starts = [times[0] for times, _ in inputs]
    ends = [times[-1] for times, _ in outputs]
    start = max(starts)
    latest_input = columns.inputs[starts.index(start)]
    if min(ends) < start:
        raise DataError(
            f"{table.grid.source}: output {columns.outputs[ends.index(min(ends))]!r} has no value after t = {start:g}, "
            f"where input {latest_input!r} begins. Use a log in which they overlap."
        )

    t, u, y = _on_shared_rows(inputs, outputs)
    if np.mean(t < start) > SLIGHT_LOSS:
        warn(
            f"{table.grid.source}: input {latest_input!r} has no value before t = {start:g}, so the earlier rows are "
            "left out. To use them, give it a value in the first row."
        )
    # Before any output is measured, a search would find some move to explain any response, by a long dead time.
    first_output = min(times[0] for times, _ in outputs)
    is_usable = (max(start, first_output) <= t) & (t <= max(ends))
    t, u, y = t[is_usable], u[is_usable], y[is_usable]
    if len(t) < 2:
        raise DataError(f"{table.grid.source}: one row shows no response. Use a longer log.")
    if not np.isfinite(u).all() or np.isinf(y).any():
        raise DataError(f"{table.grid.source}: a value is infinite. Delete it.")

    outages = outages_of(inputs, t)
    parts = parts_between(outages, t, y)
    if (lost := len(t) - sum(rows.stop - rows.start for rows in parts)) > SLIGHT_LOSS * len(t):
        spans = " and ".join(f"from t = {last:g} to {first:g}" for last, first in outages)
        warn(
            f"{table.grid.source}: an input has no value {spans}, so {lost} rows are left out. "
            "If it stood still, fill in its value."
        )
    return [(t[rows], u[rows], y[rows]) for rows in parts]


def _on_shared_rows(inputs: list[Series], outputs: list[Series]) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """A row for each time at which any column has a value. Of two values at one time, the later counts."""
    t = np.unique(np.concatenate([times for times, _ in (*inputs, *outputs)]))
    u = np.empty((len(t), len(inputs)))
    for index, (times, values) in enumerate(inputs):
        latest = np.searchsorted(times, t, side="right") - 1
        u[:, index] = values[np.maximum(latest, 0)]

    y = np.full((len(t), len(outputs)), np.nan)
    for index, (times, values) in enumerate(outputs):
        y[np.searchsorted(t, times), index] = values
    return t, u, y


def _name_of(table: DataTable, column: Column, letter: str) -> str:
    """A column that is given by its number goes by its heading, or else as u1 or y2."""
    if isinstance(column, str):
        return column
    names = table.column_names()
    name = names[int(column)]
    return name if name and names.count(name) == 1 else f"{letter}{int(column)}"
