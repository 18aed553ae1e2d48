"""From a TDMS file of LabVIEW or DIAdem to a grid."""

import io
from collections import Counter
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from ..errors import DataError, missing_extra
from .columns import TimedColumns, TypedColumn, check_size, grid_of
from .finding import Grid
from .names import TimeClaim, time_claim

if TYPE_CHECKING:
    from nptdms import TdmsChannel

TDMS_SIGNATURE = b"TDSm"
NO_DATE = np.datetime64("1905-01-01")  # LabVIEW counts from 1904, so a waveform without a date starts before this.


def tdms_grid(path: Path, content: bytes) -> Grid:
    """A channel goes by its name, or as `group/channel`."""
    try:
        from nptdms import TdmsFile
    except ImportError:
        raise DataError(f"{path}: {missing_extra('Reading a TDMS file', 'npTDMS')}") from None

    plain: list[TypedColumn] = []
    timed: list[TimedColumns] = []
    try:
        with TdmsFile.open(io.BytesIO(content)) as file:
            groups = [[channel for channel in group.channels() if len(channel)] for group in file.groups()]
            channels = [channel for group in groups for channel in group]
            if not channels:
                raise ValueError("it holds no values")
            check_size(str(path), max(map(len, channels)), sum(map(len, channels)))
            uses = Counter(channel.name for channel in channels)
            for group in groups:
                _add_group(group, uses, plain, timed)
            is_cut_off = file.file_status.incomplete_final_segment
    except DataError:
        raise
    except Exception as error:  # A damaged file raises whatever npTDMS and numpy do.
        raise DataError(f"{path}: cannot read the TDMS file ({error}). Save it again, or as CSV.") from None

    grid = grid_of(str(path), plain, timed)
    grid.is_ordered = not plain
    if is_cut_off:
        grid.warnings.append(f"{path}: the file was cut off while it was written, so its last values are missing.")
    return grid


def _add_group(
    channels: list["TdmsChannel"], uses: Counter[str], plain: list[TypedColumn], timed: list[TimedColumns]
) -> None:
    """The times are in one of the group's channels, or else each waveform has a start and an increment."""
    columns = []
    for channel in channels:
        full_name = f"{channel.group_name}/{channel.name}"
        names = (channel.name, full_name) if uses[channel.name] == 1 else (full_name, "")
        columns.append(TypedColumn(names[0], channel[:], names[1]))

    for channel, column in zip(channels, columns):
        if channel.dtype.kind == "M" or time_claim(channel.name) >= TimeClaim.LETTER:
            unit = channel.properties.get("unit_string")
            times = column._replace(name=f"{column.name} ({unit})") if unit else column
            timed.append(TimedColumns(times, [other for other in columns if other is not column]))
            return

    dates = [channel.properties.get("wf_start_time", NO_DATE) for channel in channels]
    first_date = min((date for date in dates if date > NO_DATE), default=NO_DATE)
    by_time_base: dict[tuple[float, float], list[TypedColumn]] = {}
    for channel, column, date in zip(channels, columns, dates):
        if "wf_increment" not in channel.properties:
            plain.append(column)
            continue
        lateness = max((date - first_date) / np.timedelta64(1, "s"), 0.0)
        start = lateness + channel.properties.get("wf_start_offset", 0.0)
        by_time_base.setdefault((start, channel.properties["wf_increment"]), []).append(column)
    for (start, increment), signals in by_time_base.items():
        seconds = start + increment * np.arange(max(np.size(signal.values) for signal in signals))
        timed.append(TimedColumns(TypedColumn("time (s)", seconds), signals))
