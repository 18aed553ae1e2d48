"""What a run gives."""

import csv
import html
import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from functools import cached_property
from types import MappingProxyType, ModuleType
from typing import TYPE_CHECKING, Any, TextIO, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from ..errors import BlockloopError, missing_extra, shorten, suggest
from ..files import PathLike, replacing
from .events import Entries, Events

if TYPE_CHECKING:
    from matplotlib.figure import Figure
    from pandas import DataFrame


Reading: TypeAlias = Any  # a float, or an array for a vector signal: the caller knows which


class UnknownSignal(BlockloopError, KeyError):
    def __str__(self) -> str:
        return str(self.args[0])


def unknown_signal(name: object, known: Iterable[str]) -> UnknownSignal:
    return UnknownSignal(f"no signal {shorten(name)} was recorded. {suggest(name, known)}")


class Signals:
    """Arrays by name."""

    def __init__(self, signals: Mapping[str, np.ndarray]) -> None:
        self._signals = dict(signals)

    @property
    def names(self) -> list[str]:
        return list(self._signals)

    def __getitem__(self, name: str) -> np.ndarray:
        if not isinstance(name, str) or name not in self._signals:
            raise unknown_signal(name, self._signals)
        return self._signals[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._signals)


class Result(Signals):
    """Recorded signals on the grid `t`: `result["y"]` is (times,), or (times, width) for a vector.

    `z` holds the positions of each PDE profile, `stats` what the solver did, and `before_start` each signal's
    value just before the sources' jumps at t = 0. `state_names` names the values of each state machine's `state`.
    If a Stop block has ended the run, `stopped_by` names it, and the last time is that of the stop.
    """

    state_names: Mapping[str, tuple[str, ...]] = MappingProxyType({})
    stopped_by: str | None = None
    _entries: Entries | None = None

    def __init__(
        self,
        t: np.ndarray,
        signals: Mapping[str, np.ndarray],
        stats: Mapping[str, Any] | None = None,
        z: Mapping[str, np.ndarray] | None = None,
        units: Mapping[str, str] | None = None,
        title: str = "",
        before_start: Mapping[str, float | np.ndarray] | None = None,
    ) -> None:
        super().__init__(signals)
        self.t, self.title = t, title
        self.stats, self.z, self.units = dict(stats or {}), dict(z or {}), dict(units or {})
        self.before_start = dict(before_start or {})

    def __getitem__(self, name: str) -> np.ndarray:
        return self.t if name == "t" else super().__getitem__(name)

    @cached_property
    def events(self) -> Events:
        """Which limit, relay, transition or jump acted, and when: a list of (time, block, what)."""
        return self._entries.told() if self._entries else Events()

    def plot(
        self, signals: str | Sequence[str | Sequence[str]] | None = None, path: PathLike | None = None
    ) -> "Figure":
        """Plot all signals or some, and save to `path` if given. Returns the matplotlib figure.

        With lists among the names, as in `[["sp", "T"], "v"]`, each list and each lone name is a panel.
        """
        from ..views.responses import plot_result

        return plot_result(self, [signals] if isinstance(signals, str) else signals, path)

    def to_csv(self, path: PathLike | TextIO) -> None:
        """Write a header and a row for each time, with numbers that read back exactly."""
        write_csv(path, [("t", self.t), *columns_of(self._signals, 1)])

    def to_pandas(self) -> "DataFrame":
        """A DataFrame with the time as its index."""
        pandas = pandas_module()
        return pandas.DataFrame(dict(columns_of(self._signals, 1)), index=pandas.Index(self.t, name="t"))

    def __repr__(self) -> str:
        span = f" to t = {self.t[-1]:g}" if len(self.t) else ""
        return f"<Result: {shorten(self.names, 100)} at {len(self.t)} times{span}>"

    def _repr_html_(self) -> str:
        from ..views.canvas import as_image, png_of
        from ..views.responses import plot_result

        text = html.escape(repr(self))
        image = (
            as_image(png_of(plot_result(self, None, None, managed=False)), text) if len(self.t) and self.names else ""
        )
        return f"<div>{image}<p>{text}</p></div>"


def with_entries(result: Result, entries: Entries) -> Result:
    result._entries = entries
    return result


def columns_of(signals: Mapping[str, np.ndarray], dimensions: int) -> Iterator[tuple[str, np.ndarray]]:
    """Each scalar signal, and each element of a vector as `name[i]`."""
    for name, values in signals.items():
        if values.ndim == dimensions:
            yield name, values
        else:
            yield from ((f"{name}[{i}]", values[..., i]) for i in range(values.shape[-1]))


def pandas_module() -> ModuleType:
    try:
        import pandas
    except ImportError:
        raise missing_extra("A DataFrame", "pandas") from None
    return pandas


def as_text(cell: object) -> object:
    """A spreadsheet takes a cell that starts like a formula for one, unless an apostrophe comes first."""
    return "'" + cell if isinstance(cell, str) and re.match(r"\s*[-=+@\t\r]", cell) else cell


def write_csv(target: PathLike | TextIO, columns: Sequence[tuple[str, ArrayLike]]) -> None:
    if not hasattr(target, "write"):
        with (
            replacing(target) as temporary,
            temporary.open("w", encoding="utf-8", errors="backslashreplace", newline="") as file,
        ):
            return write_csv(file, columns)
    writer = csv.writer(target, lineterminator="\n")  # type: ignore[arg-type]
    writer.writerow([as_text(name) for name, _ in columns])
    arrays = [np.asarray(values) for _, values in columns]
    rows = max(100_000 // len(arrays), 1)
    for start in range(0, len(arrays[0]), rows):
        parts = [(array.dtype.kind in "fiu", array[start : start + rows].tolist()) for array in arrays]
        writer.writerows(zip(*[cells if numeric else map(as_text, cells) for numeric, cells in parts]))
