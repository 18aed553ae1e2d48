"""MATLAB's objects that hold signals: timeseries, tables and timetables."""

import numpy as np

from .contents import MatObject, MatValue


def timeseries_times(series: MatObject) -> np.ndarray:
    timing = series.properties()["TimeInfo"].properties()
    times = np.asarray(timing.get("Time_", ()), dtype=float).ravel()
    if times.size:
        return times
    count = int(timing["Length"].item())  # Even times are kept as a start and a step.
    series.store.allowance.spend(8 * count)
    return float(timing["Start_"].item()) + float(timing["Increment_"].item()) * np.arange(count)


def timeseries_unit(series: MatObject) -> str:
    """The unit of its times, unless that is the default, which Simulink also writes for a model in hours."""
    unit = series.properties()["TimeInfo"].properties().get("Units")
    return unit if isinstance(unit, str) and unit != "seconds" else ""


def timeseries_rows(series: MatObject, count: int) -> np.ndarray:
    """Its data, with a row for each of its `count` times."""
    properties = series.properties()
    data: np.ndarray = properties["Data_"]
    is_time_first = properties.get("IsTimeFirst_", True)
    if isinstance(properties.get("Storage_"), MatObject):  # To File streams its data there.
        storage = properties["Storage_"].properties()
        data = storage["Data"]
        is_time_first = storage["IsTimeStorageFirst"]

    if is_time_first and len(data) == count:
        return data.reshape(count, -1, order="F")
    if data.shape[-1] != count:
        raise ValueError("its data and its times differ in length")
    return data.reshape(-1, count, order="F").T


def as_times(value: MatValue) -> MatValue:
    """A duration or a datetime as numpy's. Both count milliseconds. Any other value stays as it is."""
    if not isinstance(value, MatObject) or value.kind not in ("duration", "datetime"):
        return value
    if value.kind == "duration":
        return _from_milliseconds(value.properties()["millis"])
    data = value.properties()["data"]  # Its imaginary part holds the digits that the real part has no room for.
    whole = np.floor(data.real)
    days, rest = np.divmod(whole, 86_400_000)
    midnights = np.where(np.abs(days) < 1e5, days, np.nan).astype("datetime64[D]")
    return midnights + _from_milliseconds(rest + (data.real - whole) + data.imag)


def _from_milliseconds(counts: np.ndarray) -> np.ndarray:
    nanoseconds = np.round(counts.astype(float) * 1e6)
    return np.where(np.abs(nanoseconds) < 9e18, nanoseconds, np.nan).astype("timedelta64[ns]")


def table_variables(table: MatObject) -> dict[str, MatValue]:
    """The variables of a table, or those of a timetable after its times."""
    properties = table.properties()
    if table.kind == "table":
        return dict(zip(properties["varnames"].items, map(as_times, properties["data"].items)))

    saved = properties["any"]
    times = as_times(saved["rowTimes"])
    if isinstance(times, dict):  # Even times are kept as a start and a rate.
        count = int(saved["numRows"].item())
        table.store.allowance.spend(8 * count)
        offsets = _from_milliseconds(np.arange(count) * 1000 / times["sampleRate"].item())
        times = as_times(times["origin"]) + offsets[:, None]
    variables = zip(saved["varNames"].items, map(as_times, saved["data"].items))
    return {saved["dimNames"].items[0]: times, **dict(variables)}
