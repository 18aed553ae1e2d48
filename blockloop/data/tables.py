"""Reading a column of a table against time."""

import math
import re
from collections.abc import Callable, Sequence
from itertools import compress
from numbers import Real
from typing import NamedTuple

import numpy as np

from ..arguments import expect
from ..errors import DataError, collected_warnings, shorten, suggest, warn
from ..units import SECONDS_IN, seconds_in, time_ratio
from . import cells, tags, timestamps
from .finding import Grid, cell_of
from .names import TimeClaim, folded, is_time_name, marked_unit, spells_time, time_claim, time_unit_in, without_unit
from .rows import Row

# Times count from some epoch if they start later than EPOCH_START, and later than EPOCH_SPANS times their own span.
EPOCH_START = 20_000
EPOCH_SPANS = 100
EARLIEST_DATE = 5e8  # in seconds, which is 1985 as a Unix time. So large a time is a date.
_MIDNIGHT = re.compile(r"[ T]00:00:00(\.0+)?$")
_DAY_ZERO = re.compile(r"^(1899-12-3[01]|1900-01-01|1904-01-01)[ T]")  # A spreadsheet's time of day can come with it.

Series = tuple[np.ndarray, np.ndarray]  # times and values


class TimeOptions(NamedTuple):
    """How a table's times are to be read."""

    time_column: str | int | None = None
    sample_time: float | None = None  # of a log without times
    time_unit: str | None = None  # of the result, if the user has asked for one
    column_unit: str | None = None  # of a time column of plain numbers
    diagram_unit: str | None = None  # what the diagram says that its time is in


class _Selection(NamedTuple):
    """Where the values of one signal are."""

    rows: list[Row]
    column: int
    tag_ends: list[Row]  # in a historian's export, the first and the last row of every tag


class DataTable:
    """A grid of text, from which columns are read as numbers against time."""

    def __init__(self, grid: Grid) -> None:
        self.grid = grid

    def column_names(self) -> list[str]:
        """The name of each column, which may be empty."""
        headers = self.grid.headers
        return [next(filter(None, (header[index] for header in headers)), "") for index in range(self.grid.width)]

    def likely_time_column(self) -> int | None:
        """The column that is read as the time unless another is named, if there is one."""
        try:
            with collected_warnings():  # They are given when a column is read.
                return self._time_column()
        except DataError:
            return None

    def column_called(self, name: str) -> int | None:
        """The one column that has this name, in any case and with or without its unit."""
        try:
            return self._index_of_name(name) if name else None
        except DataError:
            return None

    def signals(self, timing: TimeOptions) -> list[str] | list[int]:
        """What `series` can be asked for: a historian's tags, or else the columns other than the times."""
        grid = self.grid
        time_columns = set(grid.own_times.values())
        if timing.sample_time is None and not grid.own_times:
            with collected_warnings():  # They are given when a column is read.
                time_index = self._time_column() if timing.time_column is None else self._index(timing.time_column)
            time_columns.add(time_index)
            if (tag_index := tags.tag_column(grid, time_index)) is not None:
                return list(dict.fromkeys(cell_of(row, tag_index) for row in grid.rows))
        return [index for index in range(grid.width) if index not in time_columns]

    def series(self, column: str | int, timing: TimeOptions) -> Series:
        """Ascending times and the column's values. A row with a gap in that column is left out."""
        for unit in (timing.time_unit, timing.column_unit):
            if unit is not None and unit not in list(SECONDS_IN):
                raise DataError(f"{shorten(unit)} is no unit of time. {suggest(unit, SECONDS_IN)}")
        for message in self.grid.warnings:
            warn(message)
        if timing.sample_time is None:
            return self._series_with_times(column, timing)

        if timing.time_column is not None or not timing.sample_time > 0:
            raise DataError("sample_time must be positive, and is for a log without a time_column.")
        rows, values = self._values(self.grid.rows, self._index(column), column)
        return float(timing.sample_time) * self._sample_numbers(rows), values

    def _series_with_times(self, column: str | int, timing: TimeOptions) -> Series:
        grid = self.grid
        time_index = self._time_column_for(column, timing.time_column)
        selection = self._select(column, time_index)
        names = [header[time_index] for header in grid.headers]
        is_named_otherwise = any(names) and not any(map(is_time_name, names))
        if selection.column == time_index and timing.time_column is None and is_named_otherwise:
            warn(f"{grid.source}: column {column!r} is also taken as the time. If the log has none, give sample_time.")

        value_rows, values = self._values(selection.rows, selection.column, column)
        # Dates count from the table's first row, also where this column has a gap there.
        lines = {row.line for row in value_rows}
        rows = [row for row in selection.rows if row.line in lines or not cells.is_gap(cell_of(row, time_index))]
        times = self._times(rows, time_index, selection.tag_ends)
        has_value = np.array([row.line in lines for row in rows])

        steps = np.diff(times)
        is_newest_first = (len(steps) > 1 or selection.tag_ends) and (steps <= 0).all() and steps.any()
        if is_newest_first:
            # Clock times were counted from the first row, which is the latest.
            origin = times[-1] if cells.is_clock(rows[0].cells[time_index]) and times[-1] < 0 else 0
            rows = rows[::-1]
            times = times[::-1] - origin
            has_value = has_value[::-1]
            values = values[::-1]

        self._check_order(rows, time_index, times, has_value)
        return self._in_units(rows[0], time_index, times, timing)[has_value], values

    def _time_column_for(self, column: str | int, chosen: str | int | None) -> int:
        """A signal that has times of its own is never read against those of another."""
        own_times = self.grid.own_times
        chosen_index = None if chosen is None else self._index(chosen)
        if own_times and (chosen_index is None or chosen_index in own_times.values()):
            chosen_index = own_times.get(self._index(column), chosen_index)
        return self._time_column() if chosen_index is None else chosen_index

    def _values(self, rows: list[Row], index: int, column: str | int) -> tuple[list[Row], np.ndarray]:
        """The rows that have a value in this column, and those values."""
        rows = [row for row in rows if not cells.is_gap(cell_of(row, index))]
        if not rows:
            raise DataError(f"{self.grid.source}: column {column!r} holds no values. Choose another.")
        return rows, self._read(rows, index, self._numbers)

    def _numbers(self, texts: list[str]) -> list[float]:
        return cells.numbers(texts, self.grid.decimal_mark)

    def _sample_numbers(self, rows: list[Row]) -> np.ndarray:
        """Which sample each row is. An empty line is a sample that is missing, unless every other line is empty."""
        grid = self.grid
        lines = np.sort([*(row.line for row in grid.rows), *grid.gaps])
        positions = lines - np.searchsorted(grid.remarks, lines)  # Remarks take no time.
        positions -= positions[0]
        line_spacing = max(np.gcd.reduce(positions), 1)
        numbers = positions // line_spacing

        skips = np.flatnonzero(np.diff(numbers) > 1)
        if skips.size:
            line = lines[skips[0]] + 1
            warn(f"{grid.source}, line {line}: an empty line is taken for a missing sample. If it is none, delete it.")
        return np.asarray(numbers[np.searchsorted(lines, [row.line for row in rows])])

    def _select(self, column: str | int, time_index: int) -> _Selection:
        """Find what the user's `column` means: a column or, in a historian's export, a tag."""
        grid = self.grid
        tag_index = None if grid.own_times else tags.tag_column(grid, time_index)
        if tag_index is None:
            return _Selection(grid.rows, self._index(column), [])

        by_tag: dict[str, list[Row]] = {}
        for row in grid.rows:
            by_tag.setdefault(cell_of(row, tag_index), []).append(row)

        if isinstance(column, str):
            tag = column if column in by_tag else next((tag for tag in by_tag if folded(tag) == folded(column)), None)
            if tag is not None:
                ends = [row for rows in by_tag.values() for row in (rows[0], rows[-1])]
                timed_ends = [row for row in ends if cells.is_value(cell_of(row, time_index))]
                value_index = tags.value_column(grid, {time_index, tag_index})
                return _Selection(tags.good_rows(grid, by_tag[tag]), value_index, timed_ends)

        if len(by_tag) == 1:
            return _Selection(grid.rows, self._index(column), [])
        listed = ", ".join(list(by_tag)[:12])
        raise DataError(f"{grid.source}: its rows belong to {len(by_tag)} tags. Give one as the column: {listed}.")

    def _check_order(self, rows: list[Row], time_index: int, times: np.ndarray, has_value: np.ndarray) -> None:
        """Refuse a time that runs backwards or stands still, and warn of one that three rows share."""
        backward_steps = np.flatnonzero(np.diff(times) < 0)
        if backward_steps.size:
            reason = "is earlier than the row before. Sort the rows, or set time_column"
            raise self._error(rows[backward_steps[0] + 1], time_index, reason)

        times = times[has_value]
        rows = list(compress(rows, has_value))
        if len(times) > 2 and times[0] == times[-1]:
            raise self._error(rows[-1], time_index, "is the time of every row. Set time_column, or give sample_time")

        triples = np.flatnonzero(times[2:] == times[:-2])
        if triples.size:
            warn(
                f"{self._place(rows[triples[0]])}: three rows or more have this one time, so not all of them count. "
                "If the times are rounded, give sample_time."
            )

    def _in_units(self, first: Row, time_index: int, times: np.ndarray, timing: TimeOptions) -> np.ndarray:
        """The times in the wanted unit. Dates and durations come in seconds. Plain numbers need both units known."""
        target_unit = timing.time_unit or timing.diagram_unit
        target_seconds = seconds_in(target_unit)
        if not cells.is_number(first.cells[time_index]):
            self._warn_if_not_convertible(first, "s", target_unit)
            return times / (target_seconds or 1.0)

        starts_late = times[0] > max(EPOCH_START, EPOCH_SPANS * np.ptp(times))
        names = [header[time_index] for header in self.grid.headers]
        unit = timing.column_unit or next(filter(None, map(time_unit_in, names)), None) or _epoch_unit(names, times[0])
        self._warn_if_not_convertible(first, unit or next(filter(None, map(marked_unit, names)), None), target_unit)
        seconds = seconds_in(unit)
        if seconds is None:
            if starts_late:
                warn(
                    f"{self._place(first)}: the times start at {times[0]:.10g}, but a run starts at 0. "
                    'For Unix times give column_unit="s", and for a spreadsheet\'s day numbers "d".'
                )
            return times

        are_dates = seconds <= timestamps.DAY and times[0] * seconds > EARLIEST_DATE
        if starts_late or (are_dates and unit == "d"):
            times = _from_first(times, seconds)
        if target_seconds is None:  # A diagram that states no unit is in that of its log, or for dates in seconds.
            target_seconds = 1.0 if are_dates or timing.column_unit else seconds
        return np.asarray(times * (seconds / target_seconds))

    def _warn_if_not_convertible(self, first: Row, unit: str | None, target_unit: str | None) -> None:
        if not (unit and target_unit) or time_ratio(unit, target_unit.strip().casefold()):
            return
        option = "time_unit" if seconds_in(unit) else "column_unit"
        warn(
            f"{self._place(first)}: the times are in {unit!r}, which cannot be converted to {target_unit!r}. "
            f'Give a {option} such as "s", "min", "h" or "d".'
        )

    def _time_column(self) -> int:
        """The column of times: the one that is named as the time, or else the first."""
        grid = self.grid
        if grid.width == 1 or not grid.is_ordered:
            raise DataError(f"{grid.source}: no column is named as the time. Give time_column, or sample_time.")
        if 0 in grid.own_times:
            return 0
        names = [[header[i] for header in grid.headers] for i in range(min(grid.own_times, default=grid.width))]
        if not any(names[0]) and len(names) > 2 and any(map(is_time_name, names[1])):
            return 1  # Column 0 is the nameless row counter that pandas and R write.
        if not grid.rows:
            return 0

        # The unit may stand in a row of its own, below the name.
        claims = [max(map(time_claim, [*column, " / ".join(column[-2:])])) for column in names]
        rivals = sorted((i for i, claim in enumerate(claims) if claim > claims[0]), key=lambda i: -claims[i])
        first_row = grid.rows[0].cells
        if not claims[0] and not cells.is_value(cell_of(grid.rows[0], 0)):  # It may hold a historian's tags.
            named_t = [i for i, column in enumerate(names) if "t" in map(without_unit, column)]
            dated = [i for i, cell in enumerate(first_row) if cells.is_value(cell) and not cells.is_number(cell)]
            return [*rivals, *named_t, *dated, 0][0]
        if not rivals:
            return 0

        first_steps = self._time_steps(0)
        rival = next((i for i in rivals if self._time_steps(i).any()), None)
        if rival is None:  # If one is surely meant, reading it says what is wrong with it.
            is_meant = claims[rivals[0]] is TimeClaim.SURE and not claims[0] and cells.is_number(first_row[0])
            return rivals[0] if is_meant or not first_steps.any() else 0

        is_date = not cells.is_number(cell_of(grid.rows[0], rival))
        if first_steps.any() and (claims[0] is TimeClaim.LETTER or (claims[0] and is_date)):
            return 0  # The log has its time twice.
        is_first_dated = first_steps.size and first_steps.all() and not cells.is_number(first_row[0])
        if is_first_dated and not is_date and seconds_in(without_unit(names[rival][0])):
            return 0  # Beside timestamps, a column such as "Hours" is a meter.
        counts_rows = cells.is_number(first_row[0]) and (first_steps == 1).all()
        if claims[rival] > TimeClaim.WEAK or counts_rows or 2 * np.count_nonzero(first_steps) <= len(first_steps):
            return rival
        if cells.is_number(first_row[0]) and any(map(spells_time, names[rival])):
            warn(f"{grid.source}: column 0 is taken as the time, though column {rival} could be it. Set time_column.")
        return 0

    def _time_steps(self, index: int) -> np.ndarray:
        """The lengths of a column's steps, if it holds times that go one way only. Otherwise there are none."""
        rows = [row for row in self.grid.rows if not cells.is_gap(cell_of(row, index))]
        try:
            with collected_warnings():  # They are given when the column that is chosen is read.
                steps = np.diff(self._times(rows, index)) if rows else np.zeros(0)
        except DataError:
            return np.zeros(0)
        return np.abs(steps) if (steps >= 0).all() or (steps <= 0).all() else np.zeros(0)

    def _times(self, rows: list[Row], index: int, others: Sequence[Row] = ()) -> np.ndarray:
        """Dates and clock times count from the first row, or from one of the `others`."""
        for row in rows:
            if cells.is_gap(cell_of(row, index)):
                raise self._error(row, index, "is no time, but the row has values. Fill it in, or delete the row")
        first = rows[0].cells[index]
        for day, hour in ((index, index + 1), (index - 1, index)):
            if day >= 0 and _are_day_and_hour(rows, day, hour):
                rows = [_joined(row, day, hour, index) for row in rows]
                others = [_joined(row, day, hour, index) for row in others]
                return self._dates(rows, index, others)
        if cells.is_number(first) or cells.is_duration(first) or first == cells.NO_RESULT:
            return self._read(rows, index, self._numbers)
        if not cells.is_clock(first):
            return self._dates(rows, index, others)
        if timestamps.lacks_seconds(first):
            warn(
                f"{self._place(rows[0])}: "
                f"a time like {first!r} is read as hours:minutes, unless one passes 23:59. Write h:mm:ss to be sure."
            )
        if others:  # The first of them is the origin.
            return self._read([others[0], *rows], index, timestamps.clock_seconds)[1:]
        return self._read(rows, index, timestamps.clock_seconds)

    def _dates(self, rows: list[Row], index: int, others: Sequence[Row]) -> np.ndarray:
        texts = [row.cells[index] for row in (*rows, *others)]
        try:
            seconds = timestamps.date_seconds(texts[: len(rows)], texts[len(rows) :])
        except cells.BadCell as bad:
            raise self._error([*rows, *others][bad.position], index, str(bad)) from None
        if position := timestamps.skipped_hour(texts, seconds):
            remedy = "If summer time began there, save the times with their zone."
            warn(f"{self._place(rows[position])}: one hour is missing. {remedy}")
        return np.array(seconds)

    def _read(self, rows: list[Row], index: int, convert: Callable[[list[str]], list[float]]) -> np.ndarray:
        try:
            return np.array(convert([row.cells[index] for row in rows]))
        except cells.BadCell as bad:
            raise self._error(rows[bad.position], index, str(bad)) from None

    def _place(self, row: Row) -> str:
        return f"{self.grid.source}, {self.grid.row_word} {row.line}"

    def _error(self, row: Row, index: int, reason: str) -> DataError:
        cell = cell_of(row, index)
        shown = "the cell" if cell == cells.NO_RESULT else shorten(cell)
        return DataError(f"{self._place(row)}: {shown} in column {index} {reason}.")

    def _index(self, column: str | int) -> int:
        """The number of the column that the user gives by its name or its number."""
        expect("a column", column, str | Real, "a name or a number")
        if isinstance(column, str):
            if (index := self._index_of_name(column)) is not None:
                return index
            if not re.fullmatch(r"\s*[0-9]{1,9}\s*", column):
                names = [name for header in self.grid.headers for name in header if name]
                hint = (
                    suggest(column, names)
                    if names
                    else "No row has a name for each column, so give its number, from 0."
                )
                if not column.isascii() and not all(name.isascii() for name in names):
                    hint += " If the names look garbled, save the file as UTF-8."
                raise DataError(f"{self.grid.source}: there is no column {shorten(column)}. {hint}")

        if not 0 <= int(column) < self.grid.width:
            last = self.grid.width - 1
            raise DataError(f"{self.grid.source}: there is no column {column}. They are numbered 0 to {last}.")
        return int(column)

    def _index_of_name(self, column: str) -> int | None:
        """Look for the name as it is written, then in any case and spacing, and then without the column's unit."""
        names_with_units = [" ".join(parts) for parts in zip(*self.grid.headers[-2:])]
        for form in (str, folded, without_unit):
            wanted = column if form is str else folded(column)
            for header in [*self.grid.headers, names_with_units]:
                matches = [i for i, name in enumerate(header) if name and form(name) == wanted]
                if len(matches) > 1:
                    message = f"columns {matches} are all called {column!r}. Give the number of one."
                    raise DataError(f"{self.grid.source}: {message}")
                if matches:
                    return matches[0]
        return None


def _from_first(times: np.ndarray, seconds: float) -> np.ndarray:
    """Large times, counted from the first. Their rounding errors would put a row just beside the sample that it is."""
    if seconds == timestamps.DAY:  # A spreadsheet counts milliseconds.
        return np.asarray(np.round((times - times[0]) * seconds, 3) / seconds)
    sure_decimals = -math.ceil(math.log10(2 * np.spacing(times[-1])))
    return np.asarray(np.round(times - times[0], sure_decimals))


def _epoch_unit(names: list[str], start: float) -> str | None:
    """The unit of numbers that their column's name shows to be Unix times, or a spreadsheet's day numbers."""
    name = folded("".join(names))
    if re.search("unix|epoch|posix", name):
        units = ("s", "ms", "us", "ns")
        return next((unit for unit in units if EARLIEST_DATE < start * SECONDS_IN[unit] < 10 * EARLIEST_DATE), None)
    return "d" if re.search("date|datum|day", name) and EPOCH_START < start < 5 * EPOCH_START else None


def _hour(row: Row, column: int) -> str:
    """The cell as a clock time, where a workbook gives that as a duration or with a date."""
    cell = cell_of(row, column)
    if cells.is_duration(cell) and 0 <= float(cells.duration_seconds(cell)) < timestamps.DAY:
        minutes, seconds = divmod(float(cells.duration_seconds(cell)), 60)
        return f"{minutes // 60:02.0f}:{minutes % 60:02.0f}:{seconds:09.6f}"
    return _DAY_ZERO.sub("", cell)


def _are_day_and_hour(rows: list[Row], day: int, hour: int) -> bool:
    """Whether these two columns hold a date and a time of day. A workbook gives a date as its midnight."""
    if not cells.is_clock(_hour(rows[0], hour)):
        return False
    samples = (rows[0], rows[len(rows) // 2], rows[-1])
    return all(cells.is_date(_MIDNIGHT.sub("", cell_of(row, day))) for row in samples)


def _joined(row: Row, day: int, hour: int, index: int) -> Row:
    """A row that holds only the date and the time of day, together in the column `index`."""
    return Row(row.line, [""] * index + [f"{_MIDNIGHT.sub('', cell_of(row, day))} {_hour(row, hour)}"])
