"""Plots of runs, sweeps and fits."""

import warnings
from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from ..arguments import names_in
from ..errors import DiagramError
from ..files import PathLike
from ..simulation.result import Result, columns_of
from .canvas import COLOURS, finish, legend, name_states, new_figure, plain, style, with_unit

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

    from ..analysis.fitting import Fit
    from ..analysis.swept import Sweep

MOST_PANELS, MOST_LINES = 24, 8


def time_label(units: dict[str, str]) -> str:
    return with_unit("time", units.get("t"))


def _grouped(result: Result, names: list[str]) -> list[list[str]]:
    """Signals share axes if they have one unit, and none would be flattened by the others."""
    groups: list[list[str]] = []
    for name in names:
        for group in groups:
            members = [result[each] for each in (*group, name)]
            whole = max(each.max() for each in members) - min(each.min() for each in members)
            visible = all(np.ptp(each) == 0 or np.ptp(each) > whole / 8 for each in members)
            if (
                result.units.get(name)
                and result.units[name] == result.units.get(group[0])
                and visible
                and len(group) < 4
            ):
                group.append(name)
                break
        else:
            groups.append([name])
    return groups


def _grid(count: int, title: str, managed: bool) -> tuple["Figure", list["Axes"]]:
    columns = 1 if count <= 5 else 2 if count <= 12 else 3
    rows = -(-count // columns)
    figure = new_figure(8 if columns == 1 else 6 * columns, 1.2 + (3 if count == 1 else 1.9) * rows, managed, title)
    return figure, [figure.add_subplot(rows, columns, i + 1) for i in range(count)]


def panels_of(result: Result, names: Sequence[str | Sequence[str]]) -> tuple[list[str], list[list[str]]]:
    """The profiles, and the signals of each other panel."""
    asked = [names_in("each panel of a plot", each) for each in names]
    profiles = [name for panel in asked for name in panel if name in result.z][: MOST_PANELS // 4]
    groups = [kept for panel in asked if (kept := [name for name in panel if name not in result.z])]
    if all(isinstance(each, str) for each in names):
        groups = _grouped(result, [name for (name,) in groups][: 4 * MOST_PANELS])
    return profiles, groups[: MOST_PANELS - 2 * len(profiles)]


def plot_result(
    result: Result, wanted: Sequence[str | Sequence[str]] | None, path: PathLike | None, managed: bool = True
) -> "Figure":
    wanted = list(wanted or result.names)
    profiles, groups = panels_of(result, wanted) if len(result.t) else ([], [])
    if not profiles and not groups:
        raise DiagramError("nothing was recorded, so there is nothing to plot.")
    names = [name for each in wanted for name in names_in("signals", each)]
    shown = len(profiles) + sum(map(len, groups))
    title = result.title + (f" ({shown} of {len(names)} signals)" if shown < len(names) else "")
    figure, panels = _grid(len(groups) + 2 * len(profiles), title, managed and path is None)
    for axes, name in zip(panels[::2], profiles):
        _plot_profiles(axes, result, name)
    for axes, name in zip(panels[1::2], profiles):
        _plot_map(axes, result, name)
    for axes, group in zip(panels[2 * len(profiles) :], groups):
        lines = list(columns_of({name: result[name] for name in group}, 1))[:200]
        for i, (label, values) in enumerate(lines):
            steps = "steps-post" if label in result.state_names else "default"
            colour = COLOURS[i % len(COLOURS)]
            axes.plot(result.t, values, color=colour, linewidth=1.4, label=plain(label, 24), drawstyle=steps)
        units = {result.units.get(name) for name in group}
        style(axes, time_label(result.units), with_unit(", ".join(group), units.pop() if len(units) == 1 else None))
        name_states(axes, {result.state_names.get(name, ()) for name in group})
        if 1 < len(lines) <= MOST_LINES:
            legend(axes)
    return finish(figure, path)


def _plot_profiles(axes: "Axes", result: Result, name: str) -> None:
    from matplotlib import colormaps

    for index in np.unique(np.round((len(result.t) - 1) * np.linspace(0, 1, 5) ** 2).astype(int)):
        shade = colormaps["viridis"](0.9 * np.sqrt(index / len(result.t)))
        axes.plot(result.z[name], result[name][index], color=shade, label=f"t = {result.t[index]:.4g}")
    style(axes, with_unit("z", result.units.get("z")), with_unit(name, result.units.get(name)))
    legend(axes)


def _plot_map(axes: "Axes", result: Result, name: str) -> None:
    times, places = (slice(None, None, 1 + size // 600) for size in result[name].shape)
    mesh = axes.pcolormesh(
        result.t[times],
        result.z[name][places],
        result[name][times, places].T,
        shading="nearest",
        cmap="inferno",
        rasterized=True,
    )
    axes.set(xlabel=time_label(result.units), ylabel=with_unit("z", result.units.get("z")))
    axes.figure.colorbar(mesh, ax=axes, label=with_unit(name, result.units.get(name)))


def plot_sweep(sweep: "Sweep", names: Sequence[str] | None, path: PathLike | None) -> "Figure":
    final = len(sweep.t) == 1
    chosen = {name: sweep[name] for name in names or sweep.names if names or sweep[name].ndim == 2 - final}
    lines = list(columns_of(chosen or {sweep.names[0]: sweep[sweep.names[0]]}, 2 - final))[:MOST_PANELS]
    figure, panels = _grid(len(lines), f"{sweep.title or 'Sweep'}: {len(sweep):,} cases", path is None)
    varied, x = next(
        ((name, values) for name, values in sweep.parameters.items() if values.dtype == float),
        ("case", np.arange(len(sweep))),
    )
    for axes, (name, values) in zip(panels, lines):
        if final:
            axes.plot(x, values, ".", color=COLOURS[0], markersize=5 if len(x) < 500 else 1.5, rasterized=len(x) > 5000)
        else:
            _plot_envelope(axes, sweep.t, values)
        style(
            axes,
            with_unit(varied, sweep.units.get(varied)) if final else time_label(sweep.units),
            with_unit(name, sweep.units.get(name)),
        )
        axes.margins(x=0.02 * final)
    if not final:
        legend(panels[0])
    return finish(figure, path)


def _plot_envelope(axes: "Axes", t: np.ndarray, values: np.ndarray) -> None:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", RuntimeWarning)  # Where every case has failed, there is a gap.
        levels = np.nanpercentile(values, [0, 10, 50, 90, 100], axis=0)
    axes.fill_between(t, levels[0], levels[4], color=COLOURS[0], alpha=0.15, linewidth=0, label="all cases")
    axes.fill_between(t, levels[1], levels[3], color=COLOURS[0], alpha=0.3, linewidth=0, label="10 to 90 %")
    axes.plot(t, levels[2], color=COLOURS[0], label="median")


def plot_fit(fit: "Fit", path: PathLike | None, managed: bool = True) -> "Figure":
    result, count = fit.result, len(fit.measured)
    title = ", ".join(f"{name} = {value:.4g}" for name, value in fit.parameters.items())
    figure = new_figure(8, 1.2 + 3.4 * count, managed and path is None, title)
    panels = figure.subplots(2 * count, sharex=True, height_ratios=[2.4, 1] * count)
    for upper, lower, (name, (t, y)) in zip(panels[::2], panels[1::2], fit.measured.items()):
        upper.plot(t, y, ".", color="#999999", markersize=3, label="measured")
        upper.plot(result.t, result[name], color=COLOURS[0], label="fitted")
        lower.plot(t, y - np.interp(t, result.t, result[name]), ".", color=COLOURS[1], markersize=2)
        style(upper, None, with_unit(name, result.units.get(name)))
        style(
            lower,
            time_label(result.units) if lower is panels[-1] else None,
            with_unit("residual", result.units.get(name)),
        )
        legend(upper)
    return finish(figure, path)
