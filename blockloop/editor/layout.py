"""The edits that only move things."""

from collections.abc import Mapping, Sequence

from ..views.symbols import GRID
from . import registry
from .levels import Data, DiagramLevel
from .scene import Positions, layout_of


def on_grid(x: float, y: float) -> Data:
    return {"x": GRID * round(x / GRID), "y": GRID * round(y / GRID)}


def pinned(level: DiagramLevel) -> Positions:
    """The layout as it is shown, stored so that no other block moves."""
    layout = level.data["layout"] = layout_of(level)
    return layout


@registry.edit
def move(level: DiagramLevel, places: Mapping[str, tuple[float, float]]) -> None:
    layout = pinned(level)
    for name in places.keys() & layout.keys():
        layout[name] |= on_grid(*places[name])


@registry.edit
def shift(level: DiagramLevel, names: Sequence[str], x: float, y: float) -> None:
    """Move blocks by this distance."""
    layout = layout_of(level)
    move(level, {name: (layout[name]["x"] + x, layout[name]["y"] + y) for name in names if name in layout})


@registry.edit
def flip(level: DiagramLevel, names: Sequence[str]) -> None:
    """Turn blocks that point right to the left, and all others to the right."""
    layout = pinned(level)
    for name in layout.keys() & names:
        if layout[name].pop("direction", "right") == "right":
            layout[name]["direction"] = "left"


@registry.edit
def tidy(level: DiagramLevel) -> None:
    level.data["layout"] = {}
    pinned(level)
