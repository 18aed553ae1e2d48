"""What a sweep gives."""

import math
import pickle
from collections.abc import Callable, Mapping, Sequence
from dataclasses import fields
from operator import attrgetter
from types import MappingProxyType
from typing import TYPE_CHECKING, NamedTuple, TextIO

import numpy as np

from ..arguments import expect
from ..errors import BlockloopError, DiagramError, collected_warnings, shorten, warn
from ..files import PathLike
from ..simulation.course import run_to_stop
from ..simulation.model import Model, variants_of
from ..simulation.progress import Progress
from ..simulation.result import Result, Signals, columns_of, pandas_module, write_csv
from ..simulation.variant import Overrides
from ..solvers.runner import Settings
from .cases import Cases
from .linearizing import Point
from .metrics import StepInfo, step_info
from .openings import Openings
from .stability import margins_at

if TYPE_CHECKING:
    from matplotlib.figure import Figure
    from pandas import DataFrame

MARGINS = ("gain_margin", "phase_margin", "delay_margin", "peak_sensitivity", "stable")


class Source(NamedTuple):
    """What it takes to run a case again."""

    model: Model
    overrides: Overrides
    settings: Settings


def warn_of_cases(cases: Cases, messages: Mapping[int, str], what: str) -> None:
    if messages:
        first = min(messages)
        example = f"Case {first}, {shorten(cases.case(first))}: {messages[first]}"
        warn(f"{len(messages)} of {cases.count} cases {what}. {example}")


class Sweep(Signals):
    """`sweep["y"]` is (cases, times), or (cases,) with `keep="final"`; a vector signal has one more axis.

    `parameters` holds each case's values. `failures` maps a failed case to the reason; its values are NaN from
    the failure on. `obstacles` maps each reason that has kept cases out of the SIMD lanes to their number.
    """

    obstacles: Mapping[str, int] = MappingProxyType({})
    _source: Source | None = None

    def __init__(
        self,
        t: np.ndarray,
        signals: Mapping[str, np.ndarray],
        cases: Cases,
        failures: dict[int, str],
        units: Mapping[str, str],
        title: str,
    ) -> None:
        super().__init__(signals)
        self.t, self.parameters, self.failures = t, cases.columns, failures
        self.units, self.title, self._cases = dict(units), title, cases

    def __len__(self) -> int:
        return self._cases.count

    @property
    def in_lanes(self) -> int:
        """How many cases ran side by side in SIMD lanes."""
        return len(self) - sum(self.obstacles.values())

    def result(self, case: int) -> Result:
        """One case, run again: with all of its times and its events, whatever the sweep has kept."""
        expect("case", case, int | np.integer, "the number of a case")
        if not -len(self) <= case < len(self):
            raise DiagramError(f"there is no case {case}. Count from 0 to {len(self) - 1}.")
        source = self._known_source()
        return run_to_stop(variants_of(source.model).case(self._overrides(case)), source.settings)

    def step_info(
        self, signal: str = "y", start: float | None = None, stop: float | None = None
    ) -> dict[str, np.ndarray]:
        """Each figure of `blockloop.step_info`, with a value for each case; NaN for one that fails."""
        self[signal]  # A wrong name is refused at once.
        names = [field.name for field in fields(StepInfo)]
        return self._for_each_case(names, lambda case: step_info(self.result(case), signal, start, stop))

    def margins(
        self, at: str | Sequence[str], *, point: Point | None = None, pade_order: int | None = None
    ) -> dict[str, np.ndarray]:
        """The margins, `peak_sensitivity` and `stable` of `blockloop.margins`, with a value for each case."""
        openings = Openings(self._known_source().model, at, point, pade_order)
        found = self._for_each_case(MARGINS, lambda case: margins_at(*openings(self._overrides(case))))
        return found | {"stable": found["stable"] == 1}

    def _known_source(self) -> Source:
        if self._source is None:
            raise DiagramError("this sweep has come without its diagram, so no case can be run again. Sweep anew.")
        return self._source

    def _overrides(self, case: int) -> Overrides:
        return {**self._known_source().overrides, **self._cases.case(case)}

    def _for_each_case(self, names: Sequence[str], analyse: Callable[[int], object]) -> dict[str, np.ndarray]:
        """What goes wrong is said once. If it does in every case, that is an error."""
        rows, troubles, errors = np.full((len(self), len(names)), math.nan), dict[int, str](), []
        with Progress("Analysing") as progress:
            for case in range(len(self)):
                with collected_warnings() as messages:
                    try:
                        rows[case] = attrgetter(*names)(analyse(case))
                    except BlockloopError as error:
                        errors.append(error)
                        messages.append(str(error))
                if messages:
                    troubles[case] = messages[-1]
                progress(case / len(self))
        if len(errors) == len(self):
            raise errors[0]
        warn_of_cases(self._cases, troubles, "have doubtful figures, or none")
        return dict(zip(names, rows.T))

    def __getstate__(self) -> dict[str, object]:
        """A diagram that holds a Python function may not pickle."""
        try:
            pickle.dumps(self._source)
        except (pickle.PicklingError, AttributeError, TypeError):
            return vars(self) | {"_source": None}
        return vars(self)

    def plot(self, signals: str | Sequence[str] | None = None, path: PathLike | None = None) -> "Figure":
        """The envelope of the responses, or the final values against the first parameter."""
        from ..views.responses import plot_sweep

        return plot_sweep(self, [signals] if isinstance(signals, str) else signals, path)

    def to_csv(self, path: PathLike | TextIO) -> None:
        """A row for each case, or for each case and time."""
        write_csv(path, self._columns())

    def to_pandas(self) -> "DataFrame":
        names, columns = zip(*self._columns())
        return pandas_module().DataFrame(dict(enumerate(columns))).set_axis(names, axis=1)

    def __repr__(self) -> str:
        return f"<Sweep of {shorten(list(self.parameters))}: {len(self)} cases, {len(self.failures)} failed>"

    def _columns(self) -> list[tuple[str, np.ndarray]]:
        arrays = {name: self[name] for name in self}
        if len(self.t) == 1:
            return [*self.parameters.items(), *columns_of(arrays, 1)]
        listed = [
            (name, np.repeat(values, len(self.t)))
            for name, values in [("case", np.arange(len(self))), *self.parameters.items()]
        ]
        signals = [(name, values.ravel()) for name, values in columns_of(arrays, 2)]
        return [*listed, ("t", np.tile(self.t, len(self))), *signals]


def with_source(sweep: Sweep, source: Source) -> Sweep:
    sweep._source = source
    return sweep
