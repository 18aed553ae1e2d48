"""What all plots share: making a figure, keeping users' text plain, and saving."""

import base64
import io
import re
import warnings
from collections.abc import Sequence
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, TypeAlias

import numpy as np

from ..errors import DiagramError, shorten
from ..files import PathLike, replacing
from .fonts import fall_back_on_installed_fonts

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

GivenAxes: TypeAlias = "Axes | Sequence[Axes] | np.ndarray | None"  # what a plot takes as `ax`

COLOURS = ["#0b62a4", "#d1495b", "#2a9d6f", "#e08e0b", "#7b52ab", "#17a2b8", "#8c564b", "#d65db1"]
FORMATS = ("png", "svg", "pdf", "jpg", "jpeg", "eps")


def nth_colour(index: int) -> str:
    return COLOURS[index % len(COLOURS)]


def printable(text: str) -> str:
    """The text with spaces for its control codes, and for the characters that XML forbids."""
    return re.sub("[\x00-\x1f\x7f-\x9f\ud800-\udfff\ufffe\uffff]", " ", text)


def clipped(text: str, length: int = 28) -> str:
    return text if len(text) <= length else text[: length - 1] + "…"


def plain(text: str, length: int = 90) -> str:
    """Text that matplotlib shows as it is: it would take $ for mathematics, and hide a label that starts with _."""
    text = printable(clipped(text, length)).replace("$", r"\$")
    return " " + text if text.startswith("_") else text


def with_unit(label: str, unit: str | None) -> str:
    return plain(f"{label} [{unit}]" if unit else label, 45)


def new_figure(width: float, height: float, managed: bool, title: str = "") -> "Figure":
    """A figure of this size in inches. A `managed` one belongs to pyplot, which shows it."""
    if managed:
        from matplotlib import pyplot

        figure = pyplot.figure(figsize=(width, height), layout="constrained")
    else:
        from matplotlib.figure import Figure

        figure = Figure(figsize=(width, height), layout="constrained")
    if title:
        figure.suptitle(plain(title), fontsize=11)
    return figure


def given_axes(ax: GivenAxes) -> list["Axes"]:
    """The caller's axes, one or an array of any shape, as a list."""
    from matplotlib.axes import Axes

    panels = np.asarray(ax, dtype=object).ravel().tolist()
    if not panels or not all(isinstance(axes, Axes) for axes in panels):
        raise DiagramError(f"ax must be matplotlib's Axes, or a list of them, not {shorten(ax)}.")
    return list(panels)


def panels_in(ax: GivenAxes, contents: Sequence[str]) -> list["Axes"]:
    """The caller's axes for a plot whose panels show these things."""
    panels = given_axes(ax)
    if len(panels) != len(contents):
        raise DiagramError(
            f"ax holds {len(panels)} axes, but this plot needs {len(contents)}. Give one for each of "
            f"{shorten(list(contents), 100)}."
        )
    return panels


def figure_of(axes: "Axes") -> "Figure":
    return axes.figure.figure  # The first may be a subfigure.


def next_colour(axes: "Axes") -> str:
    """The colour for one more curve, so that plots which share their axes can be told apart."""
    used = {str(line.get_color()) for line in axes.lines}
    return next((colour for colour in COLOURS if colour not in used), nth_colour(len(axes.lines)))


def style(axes: "Axes", x_label: str | None, y_label: str) -> None:
    axes.set_ylabel(y_label)
    if x_label:
        axes.set_xlabel(x_label)
    axes.grid(True, color="#e4e4e4", linewidth=0.7)
    axes.set_axisbelow(True)
    axes.spines[["top", "right"]].set_visible(False)
    axes.margins(x=0)
    if axes.get_xscale() == "linear":
        axes.ticklabel_format(axis="x", useOffset=False)
    if axes.get_yscale() == "linear":
        axes.ticklabel_format(axis="y", useOffset=False)


def legend(axes: "Axes") -> None:
    """Add a legend beside the axes, where it hides nothing."""
    axes.legend(loc="upper left", bbox_to_anchor=(1.0, 1.0), frameon=False, fontsize=9)


def format_of(path: PathLike) -> str:
    suffix = Path(path).suffix.lower().lstrip(".")
    if suffix not in FORMATS:
        raise DiagramError(f"{path}: cannot tell the picture's format. End the name with .png, .svg or .pdf.")
    return suffix


def _write(figure: "Figure", target: Path | io.BytesIO, file_format: str, dpi: int) -> None:
    with warnings.catch_warnings():  # One warning of ours has named all the letters that no font has.
        warnings.filterwarnings("ignore", "Glyph|Matplotlib currently does not support")
        figure.savefig(target, format=file_format, dpi=dpi)


def _close_if_inline(figure: "Figure", **options: object) -> None:
    """A notebook shows a cell's value, and then every figure that pyplot has open. One of the two is enough."""
    from matplotlib import get_backend, pyplot

    if "inline" in get_backend():
        pyplot.close(figure)


def finish(figure: "Figure", path: PathLike | None, dpi: int = 130) -> "Figure":
    """Save the figure if there is a path, and return it."""
    fall_back_on_installed_fonts(figure)
    if path is not None:
        with replacing(path) as temporary:
            _write(figure, temporary, format_of(path), dpi)
    if figure.canvas.manager:  # IPython calls this hook when it shows the figure, and draws it as usual after None.
        vars(figure)["_repr_mimebundle_"] = partial(_close_if_inline, figure)
    return figure


def png_of(figure: "Figure") -> bytes:
    fall_back_on_installed_fonts(figure)
    buffer = io.BytesIO()
    _write(figure, buffer, "png", 120)
    return buffer.getvalue()


def as_image(png: bytes, escaped_text: str) -> str:
    """An HTML element that holds the picture itself."""
    return f'<img alt="{escaped_text}" src="data:image/png;base64,{base64.b64encode(png).decode()}">'


def name_states(axes: "Axes", state_names: set[tuple[str, ...]]) -> None:
    """If a panel shows only state machines, and all have the same states, label its y axis with their names."""
    if len(state_names) != 1:
        return
    (names,) = state_names
    if names:
        axes.set_yticks(range(len(names)), [plain(name, 20) for name in names])
        axes.set_ylim(-0.5, len(names) - 0.5)
