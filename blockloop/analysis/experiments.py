"""Experiments: a diagram that is run with a log's inputs, and read at the log's times."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import KW_ONLY, dataclass, field
from typing import Any, Literal, NamedTuple, TypeAlias, cast

import numpy as np

from ..arguments import expect, expect_numbers
from ..blocks.base import keyword
from ..blocks.parameters import Stated
from ..blocks.routing import Inport
from ..blocks.sources import follow
from ..data.sources import NamedColumns, expect_data, table_from
from ..data.tables import DataTable, Series, TimeOptions
from ..errors import DataError, DiagramError, Part, SimulationError, block_error, inside, shorten, suggest
from ..expr.signal import Signal, concatenate
from ..expr.trace import tunable
from ..files import PathLike
from ..graph.diagram import Diagram
from ..graph.sections import SolverName
from ..simulation.model import Model, as_model, variants_of
from ..simulation.result import Result
from ..simulation.running import run_to_stop
from ..simulation.settings import GivenSettings, Start, overrides_for, start_of, starting_from
from ..simulation.variant import Overrides
from .batches import CaseBatch, SweepJob
from .cases import SweepCases
from .comparison import ComparedOutput, Comparison

ColumnName: TypeAlias = str | int


@dataclass(frozen=True, eq=False)
class Experiment:
    """One log, the columns that feed the diagram, and what is known of that run.

    Parameters
    ----------
    data : str, Path, DataFrame or mapping of columns
        The measurements.
    inputs : mapping of str to str or int, optional
        The column that feeds each of the diagram's Inport blocks. A vector takes a list of columns.
    parameters : mapping, optional
        The values that parameters had in this run, such as a set flow or an initial level.
    interpolation : {"hold", "linear"}
        What the inputs do between rows.
    start : {"initial", "rest"}, the result of `trim`, or Session, optional
        Where the states start, as in `simulate`.
    """

    data: PathLike | NamedColumns = field(repr=False)
    inputs: Mapping[str, ColumnName | Sequence[ColumnName]] = field(default_factory=dict)
    parameters: Mapping[str, Stated] = field(default_factory=dict)
    _: KW_ONLY
    interpolation: Literal["hold", "linear"] = "hold"
    start: Start = None

    def __post_init__(self) -> None:
        expect_data(self.data)
        expect("inputs", self.inputs, Mapping, 'a mapping from Inport blocks to columns, such as {"u": "valve"}')
        expect("parameters", self.parameters, Mapping, 'a mapping such as {"level0": 2}')
        if self.interpolation not in ("hold", "linear"):
            raise DiagramError(f'interpolation must be "hold" or "linear", not {shorten(self.interpolation)}.')


Log: TypeAlias = PathLike | NamedColumns | Experiment
Logs: TypeAlias = Log | Sequence[Log]


def experiments_in(data: Logs) -> list[Experiment]:
    logs = cast(list[Log], list(data) if isinstance(data, list | tuple) else [data])
    if not logs:
        raise DataError("data is an empty list. Give at least one log.")
    return [log if isinstance(log, Experiment) else Experiment(log) for log in logs]


class _Feed(NamedTuple):
    """The measured elements of one input."""

    elements: list[Series]
    is_vector: bool
    interpolation: str


class _FedInport(Inport):
    """An Inport that follows a log."""

    feed: Any = keyword(default=None, kw_only=True)  # pydantic would take a `_Feed` apart to check it.

    def equations(self) -> Signal:
        feed: _Feed = self.feed
        elements = [follow(tunable(times), tunable(values), feed.interpolation) for times, values in feed.elements]
        return concatenate(elements) if feed.is_vector else elements[0]


def _changes(series: Series) -> Series:
    """A held signal without the rows that repeat its value, at each of which the solver would stop."""
    times, values = series
    is_change = np.diff(values, prepend=np.nan) != 0
    return times[is_change], values[is_change]


def _fed(model: Model, experiment: Experiment, table: DataTable, timing: TimeOptions) -> Model:
    """The model with the experiment's columns at its inputs."""
    if not experiment.inputs:
        return model
    diagram = model.diagram.copy()
    inports = {name: block for name, block in diagram.blocks.items() if isinstance(block, Inport)}
    for name, columns in experiment.inputs.items():
        if name not in inports:
            hint = suggest(name, inports) if inports else "Put one where the measured input enters."
            raise DiagramError(f"the diagram has no Inport {shorten(name)} to feed. {hint}")
        listed = [columns] if isinstance(columns, str) or not isinstance(columns, Sequence) else list(columns)
        if not listed:
            raise DiagramError(f"the input {name!r} has an empty list of columns. Name one for each element.")
        elements = [table.series(column, timing) for column in listed]
        if experiment.interpolation == "hold":
            elements = list(map(_changes, elements))
        feed = _Feed(elements, isinstance(columns, list | tuple), experiment.interpolation)
        diagram.replace(name, _FedInport(inports[name].default, feed=feed))
    return Model(diagram)


def _from_zero(series: Series) -> Series:
    times, values = series
    if times[-1] <= 0:
        raise DataError(f"the data's times end at {times[-1]:g}, but a run starts at 0. Shift them.")
    is_after = times >= 0  # An oscilloscope also keeps what came before its trigger.
    return times[is_after], values[is_after]


class Replay:
    """An experiment that is ready to be run with any values of the parameters. `label` names it in messages."""

    def __init__(
        self,
        model: Model,
        experiment: Experiment,
        signals: Mapping[str, ColumnName],
        timing: TimeOptions,
        overrides: Overrides,
        solving: GivenSettings,
        label: str,
    ) -> None:
        self.label = label
        with self.named():
            table = table_from(experiment.data, has_time=timing.sample_time is None)
            self.model = variants_of(_fed(model, experiment, table, timing))
            self.known = overrides_for(model.diagram, None, experiment.parameters)
            start, point, self.overrides = start_of(experiment.start, {**overrides, **self.known})

            self.variant = self.model.case(self.overrides).variant
            for name in signals:
                self.variant.scalar_column(name)  # This refuses a wrong name.
            self.measured = {name: _from_zero(table.series(column, timing)) for name, column in signals.items()}

            # The run is recorded at every time at which some signal was measured.
            times = np.unique(np.concatenate([own_times for own_times, _ in self.measured.values()]))
            stop = float(times[-1])
            settings = self.model.settings({"stop": stop, "dt": stop / len(times), "start": start, **solving})
            self.settings = starting_from(settings, point)._replace(points=len(times), times=times)
        self.rows = {name: np.searchsorted(times, own_times) for name, (own_times, _) in self.measured.items()}
        self.count = sum(map(len, self.rows.values()))

    @contextmanager
    def named(self) -> Iterator[None]:
        """Failures in this context say which experiment they belong to."""
        try:
            with inside(Part.FILE, self.label):
                yield
        except SimulationError as error:
            if self.label:
                error.args = (f"{self.label}: {error}",)
            raise

    def run(self, values: Overrides) -> Result:
        with self.named():
            result = run_to_stop(self.model.case({**self.overrides, **values}), self.settings)
            if result.stopped_by is not None and result.t[-1] < self.settings.stop:
                message = f"ends the run at t = {result.t[-1]:.6g}, before the data ends. Remove it, or use less data."
                raise block_error(result.stopped_by, message, runs_on=True)
        return result

    def compared(self, result: Result) -> dict[str, ComparedOutput]:
        return {name: ComparedOutput(t, y, result[name][self.rows[name]]) for name, (t, y) in self.measured.items()}

    def residuals(self, values: Overrides) -> np.ndarray:
        """Those of all signals, end to end. They are NaN if the run fails."""
        try:
            result = self.run(values)
        except (SimulationError, DiagramError):
            return np.full(self.count, np.nan)
        return np.concatenate([output.residuals for output in self.compared(result).values()])

    def all_residuals(self, cases: SweepCases) -> np.ndarray:
        """A row of residuals for each case. The runs go together, unless a Stop block could end one."""
        variant = self.model.case({**self.overrides, **cases.case(0)}).variant
        if any(event.stops for event in variant.program.system.events):
            return np.array([self.residuals(cases.case(index)) for index in range(cases.count)])

        job = SweepJob(self.overrides, self.settings, variant.shapes, lanes=True, explain=False)
        records = np.empty((cases.count, self.settings.points, variant.program.width))
        CaseBatch(self.model, job, cases, records).run()
        columns = {name: variant.scalar_column(name) for name in self.measured}
        return np.hstack([y - records[:, self.rows[name], columns[name]] for name, (_, y) in self.measured.items()])


def replays_of(
    model: Model,
    data: Logs,
    signals: Mapping[str, ColumnName],
    timing: TimeOptions,
    overrides: Overrides,
    solving: GivenSettings,
) -> list[Replay]:
    if not isinstance(signals, Mapping) or not signals:
        raise DiagramError(f'signals must look like {{"y": "column"}}, not {shorten(signals)}.')
    expect_numbers(sample_time=timing.sample_time)
    timing = timing._replace(diagram_unit=model.diagram.units.get("t"))
    experiments = experiments_in(data)
    labels = [f"experiment {number}" for number in range(1, len(experiments) + 1)] if len(experiments) > 1 else [""]
    return [
        Replay(model, experiment, signals, timing, overrides, solving, label)
        for experiment, label in zip(experiments, labels)
    ]


def comparison_of(replays: Sequence[Replay], results: Sequence[Result], title: str) -> Comparison:
    logs = [replay.compared(result) for replay, result in zip(replays, results)]
    return Comparison(logs, results[0].units, title)


def compare(
    diagram: Model | Diagram | PathLike,
    data: Logs,
    signals: Mapping[str, ColumnName],
    *,
    time_column: ColumnName | None = None,
    sample_time: float | None = None,
    time_unit: str | None = None,
    column_unit: str | None = None,
    scenario: str | None = None,
    parameters: Overrides | None = None,
    solver: SolverName | None = None,
    rtol: float | None = None,
    atol: float | None = None,
    step: float | None = None,
    max_step: float | None = None,
) -> Comparison:
    """Run a diagram freely, and compare its signals with measurements at the data's own times.

    Parameters
    ----------
    diagram : Diagram, Model, str or Path
        The diagram, or its file.
    data : str, Path, DataFrame, mapping of columns, Experiment, or a list of these
        The measurements. Those before t = 0 are left out.
    signals : mapping of str to str or int
        The column with which each recorded signal is compared.
    time_column, sample_time, time_unit, column_unit : optional
        How the data's times are read, as in `DataFile`.
    scenario, parameters, solver, rtol, atol, step, max_step : optional
        As in `simulate`. An experiment's own parameters override these.

    Returns
    -------
    Comparison
    """
    model = as_model(diagram)
    timing = TimeOptions(time_column, sample_time, time_unit, column_unit)
    solving = {"solver": solver, "rtol": rtol, "atol": atol, "step": step, "max_step": max_step}
    replays = replays_of(model, data, signals, timing, overrides_for(model.diagram, scenario, parameters), solving)
    return comparison_of(replays, [replay.run({}) for replay in replays], model.diagram.name)
