"""The figures that a diagram describes: which runs and which signals go on which axes."""

from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from ..analysis.sweeping import sweep
from ..analysis.swept import Sweep
from ..blocks.parameters import Stated
from ..errors import DiagramError, Part, Problem, inside, shorten, suggest
from ..files import PathLike
from ..graph import sections
from ..graph.diagram import Diagram, origin_of, recorded_ports
from ..graph.reading import read_file
from ..simulation.model import Model, as_model
from ..simulation.result import Result, columns_of, write_csv
from .canvas import COLOURS, finish, legend, name_states, new_figure, plain, style, with_unit

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

DASHES = ["-", "--", ":", "-."]


class Curve(NamedTuple):
    run: int
    run_label: str
    signal: str
    x: np.ndarray
    y: np.ndarray
    state_names: tuple[str, ...] = ()


@dataclass
class FigureData:
    title: str
    x_name: str
    x_label: str
    panels: list[tuple[str, list[Curve]]]

    def plot(self, managed: bool = False) -> "Figure":
        figure = new_figure(8, 1.6 + 2.1 * len(self.panels), managed, self.title)
        panels = figure.subplots(len(self.panels), sharex=True, squeeze=False)[:, 0]
        for axes, (label, curves) in zip(panels, self.panels):
            _plot_curves(axes, curves)
            style(axes, self.x_label if axes is panels[-1] else None, label)
            name_states(axes, {curve.state_names for curve in curves})
        return figure

    def to_csv(self, path: PathLike) -> None:
        """A column for each curve. Where the runs' grids differ, a cell without a value is NaN."""
        curves = {
            f"{c.signal} ({c.run_label})" if c.run_label else c.signal: c for _, panel in self.panels for c in panel
        }
        x = np.unique(np.concatenate([curve.x for curve in curves.values()]))
        table = np.full((len(curves), len(x)), np.nan)
        for row, curve in zip(table, curves.values()):
            row[np.searchsorted(x, curve.x)] = curve.y
        write_csv(path, [(self.x_name, x), *zip(curves, table)])


def _plot_curves(axes: "Axes", curves: list[Curve]) -> None:
    """Colour tells the runs apart and dashes the signals. A signal that all runs share is drawn once, in grey."""
    signals = list(dict.fromkeys(curve.signal for curve in curves))
    families = {signal: [curve for curve in curves if curve.signal == signal] for signal in signals}
    shared = [signal for signal, own in families.items() if own[1:] and all(np.array_equal(own[0].y, c.y) for c in own)]
    varying = [signal for signal in signals if signal not in shared]
    for i, signal in enumerate(shared):
        curve = families[signal][0]
        axes.plot(curve.x, curve.y, DASHES[(i + 1) % 4], color="#555555", linewidth=1, label=plain(signal, 30))
    for i, signal in enumerate(varying):
        for curve in families[signal]:
            alone = len(families[signal]) == 1
            label = signal if alone else curve.run_label if len(varying) == 1 else f"{signal}, {curve.run_label}"
            colour = COLOURS[(i if alone else curve.run) % len(COLOURS)]
            axes.plot(
                curve.x, curve.y, "-" if alone else DASHES[i % 4], color=colour, linewidth=1.3, label=plain(label, 34)
            )
    if 1 < len(axes.lines) <= 12:
        legend(axes)


def figure_problems(diagram: Diagram) -> Iterator[Problem]:
    """The unknown names in a diagram's figures, found without a run."""
    recorded = recorded_ports(diagram)
    for name, figure in diagram.figures.items():
        own = [run for run in _runs(figure) if "diagram" not in run]
        for scenario in (run["scenario"] for run in own if "scenario" in run):
            if scenario not in diagram.scenarios:
                message = f"there is no scenario {scenario!r}. {suggest(scenario, diagram.scenarios)}"
                yield Problem(message).inside(Part.FIGURE, name)
        for signal in (signal for axes in figure["axes"] for signal in axes["signals"]):
            if own and signal not in recorded:
                message = f"no signal {signal!r} is recorded. {suggest(signal, recorded)}"
                yield Problem(message).inside(Part.FIGURE, name)


def _runs(figure: sections.Figure) -> list[sections.FigureRun]:
    named = [sections.FigureRun(scenario=scenario) for scenario in figure.get("scenarios", ())]
    return [*named, *figure.get("runs", [])] or [{}]


def figure_data(model: Model, name: str) -> FigureData:
    diagram = model.diagram
    if name not in diagram.figures:
        raise DiagramError(f"there is no figure {shorten(name)}. {suggest(name, diagram.figures)}")
    with inside(Part.FIGURE, name):
        return _collect(model, diagram.figures[name])


def _collect(model: Model, figure: sections.Figure) -> FigureData:
    runs = _runs(figure)
    if not figure["axes"] or not all(axes["signals"] for axes in figure["axes"]):
        raise DiagramError("it needs axes, each with a signal. Add them.")
    folder, units, vary = origin_of(model.diagram).folder or Path(), model.diagram.units, figure.get("vary")
    models = {None: model} | {
        run["diagram"]: Model(read_file(folder / run["diagram"])) for run in runs if "diagram" in run
    }
    panels: list[list[Curve]] = [[] for _ in figure["axes"]]
    x_names = set()
    for index, run in enumerate(runs):
        options: dict[str, Stated] = {"scenario": run.get("scenario"), "parameters": run.get("parameters")}
        label = run.get("label") or run.get("scenario") or (f"run {index + 1}" if runs[1:] else "")
        own = models[run.get("diagram")]
        if vary:
            outcome: Result | Sweep = sweep(
                own, {vary["parameter"]: np.linspace(vary["from"], vary["to"], vary["count"])}, "final", **options
            )
        else:
            outcome = own.simulate(**options)
        for curves, axes in zip(panels, figure["axes"]):
            for signal in axes["signals"]:
                if signal not in outcome.names:
                    raise DiagramError(f"no signal {signal!r} is recorded. {suggest(signal, outcome.names)}")
                x_name, x, y = _against(outcome, signal)
                states = outcome.state_names.get(signal, ()) if isinstance(outcome, Result) else ()
                curves += [Curve(index, label, name, x, values, states) for name, values in columns_of({signal: y}, 1)]
                x_names.add(x_name)
    if len(x_names) > 1:
        raise DiagramError("it mixes profiles with signals of time. Make two figures.")
    x_name = x_names.pop()
    x_label = with_unit(
        figure.get("x_label", "time" if x_name == "t" else x_name), figure.get("x_unit", units.get(x_name))
    )
    labels = [
        with_unit(axes.get("label", ", ".join(axes["signals"])), axes.get("unit", units.get(axes["signals"][0])))
        for axes in figure["axes"]
    ]
    return FigureData(figure.get("title", ""), x_name, x_label, list(zip(labels, panels)))


def _against(outcome: Result | Sweep, signal: str) -> tuple[str, np.ndarray, np.ndarray]:
    if isinstance(outcome, Sweep):
        [(name, values)] = outcome.parameters.items()
        return name, values, outcome[signal]
    return ("z", outcome.z[signal], outcome[signal][-1]) if signal in outcome.z else ("t", outcome.t, outcome[signal])


def plot_figure(
    diagram: Model | Diagram | PathLike, name: str, path: PathLike | None = None, csv: PathLike | None = None
) -> "Figure":
    """Run and plot one of a diagram's `figures`, and save it and its data if asked. Returns the matplotlib figure."""
    data = figure_data(as_model(diagram), name)
    if csv is not None:
        data.to_csv(csv)
    return finish(data.plot(managed=path is None), path)
