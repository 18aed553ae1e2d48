"""A result as a file: a ZIP archive of one JSON text and NumPy arrays. docs/file-format.md describes it.

Every later release must open what this one writes. A change of meaning needs a new version, and a reader for the old.
"""

import json
import os
import zipfile
import zlib
from pathlib import Path
from typing import Final, Literal

import numpy as np
from pydantic import BaseModel, JsonValue, ValidationError

from .. import limits
from ..arguments import expect_path
from ..errors import DataError
from ..files import PathLike, check_confinement, replacing
from ..version import __version__
from .events import Event, Events
from .result import Result

FORMAT: Final = "blockloop result"
VERSION = 1
HEADER = "result.json"


class _Stamp(BaseModel):
    format: Literal["blockloop result"]
    version: int


class _SignalEntry(BaseModel):
    """`values`, `z` and `before_start` name arrays of the archive."""

    name: str
    values: str
    z: str | None = None
    before_start: str | None = None
    states: list[str] | None = None


class _Header(_Stamp):
    written_by: str = ""
    title: str = ""
    signals: list[_SignalEntry]
    units: dict[str, str] = {}
    parameters: dict[str, JsonValue] = {}
    stats: dict[str, JsonValue] = {}
    stopped_by: str | None = None
    events: list[tuple[float, str, str, str]] = []  # the time, the block, what it did, and the reason
    dropped_events: int = 0


def _as_json(value: object) -> JsonValue:
    """A parameter may hold arrays, or an object such as a model, of which only a description can be kept."""

    def plain(part: object) -> object:
        return part.tolist() if isinstance(part, np.ndarray | np.generic) else str(part)

    converted: JsonValue = json.loads(json.dumps(value, default=plain))
    return converted


def save_result(result: Result, path: PathLike) -> None:
    arrays = {"t": result.t}
    entries = []
    for number, name in enumerate(result.names):
        parts = {"values": result[name], "z": result.z.get(name), "before_start": result.before_start.get(name)}
        keys = {part: f"{part}{number}" for part, array in parts.items() if array is not None}
        arrays |= {key: np.asarray(parts[part]) for part, key in keys.items()}
        states = list(result.state_names[name]) if name in result.state_names else None
        entries.append(_SignalEntry(name=name, states=states, **keys))

    header = _Header(
        format=FORMAT,
        version=VERSION,
        written_by=f"blockloop {__version__}",
        title=result.title,
        signals=entries,
        units=result.units,
        parameters={name: _as_json(value) for name, value in result.parameters.items()},
        stats={name: _as_json(value) for name, value in result.stats.items()},
        stopped_by=result.stopped_by,
        events=[(*event, reason) for event, reason in zip(result.events, result.events.reasons)],
        dropped_events=result.events.dropped,
    )
    with replacing(path) as temporary, zipfile.ZipFile(temporary, "w") as archive:
        archive.writestr(HEADER, json.dumps(header.model_dump(exclude_none=True), indent=1))
        for key, array in arrays.items():
            with archive.open(f"{key}.npy", "w", force_zip64=True) as member:
                np.save(member, array, allow_pickle=False)


def _header_of(archive: zipfile.ZipFile, path: str) -> _Header:
    if sum(member.file_size for member in archive.infolist()) > limits.RESULT_BYTES:
        raise DataError(f"{path}: it unpacks to more than the limit of {limits.RESULT_BYTES // 2**30} GB. Record less.")
    data = json.loads(archive.read(HEADER))
    if _Stamp.model_validate(data).version > VERSION:
        raise DataError(f"{path}: a later release of blockloop has saved this result. Upgrade to open it.")
    return _Header.model_validate(data)


def _result_in(archive: zipfile.ZipFile, header: _Header) -> Result:
    read: set[str] = set()

    def array(key: str, dimensions: tuple[int, ...]) -> np.ndarray:
        if key in read:  # Otherwise a small file could fill the memory.
            raise ValueError(f"{key} is used twice")
        read.add(key)
        with archive.open(f"{key}.npy") as member:
            values = np.lib.format.read_array(member, allow_pickle=False)
        if values.dtype.kind not in "biufc" or values.ndim not in dimensions:
            raise ValueError(f"{key} is no signal")
        return values

    t = array("t", (1,))
    entries = header.signals
    signals = {entry.name: array(entry.values, (1, 2)) for entry in entries}
    z = {entry.name: array(entry.z, (1,)) for entry in entries if entry.z}
    if any(len(values) != len(t) for values in signals.values()):
        raise ValueError("a signal has not one row for each time")
    if any(signals[name].shape[1:] != positions.shape for name, positions in z.items()):
        raise ValueError("a profile has not one column for each position")
    before_start = {entry.name: array(entry.before_start, (0, 1))[()] for entry in entries if entry.before_start}

    result = Result(t, signals, header.stats, z, header.units, header.title, before_start)
    result.parameters = dict(header.parameters)
    result.stopped_by = header.stopped_by
    result.state_names = {entry.name: tuple(entry.states) for entry in entries if entry.states is not None}
    events = [Event(time, block, what) for time, block, what, _ in header.events]
    result.events = Events(events, header.dropped_events, [reason for *_, reason in header.events])
    return result


def load_result(path: PathLike) -> Result:
    """Open a result that `Result.save` has written, with this release or an earlier one. No code in it is run.

    Parameters
    ----------
    path : str or Path
        The file.

    Returns
    -------
    Result
        It has no diagram to run again, so `step_info` reads its figures off the recorded times.
    """
    expect_path("path", path)
    name = os.fspath(path)
    check_confinement(Path(path))
    if not os.path.isfile(path):
        raise DataError(f"{name}: there is no such file. Check the path.")
    try:
        with zipfile.ZipFile(path) as archive:
            return _result_in(archive, _header_of(archive, name))
    except ValidationError:
        reason = f"{HEADER} does not describe one"
    except KeyError:
        reason = "a part is missing"
    except (zipfile.BadZipFile, zlib.error, ValueError, EOFError, MemoryError, RuntimeError, OSError) as error:
        reason = str(error)
    raise DataError(f"{name}: this is no saved result, or it is damaged ({reason}). Give a file from result.save.")
