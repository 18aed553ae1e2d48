"""What the panels are told of a diagram."""

import sys
from typing import cast

from ..blocks.parameters import Stated
from . import forms, registry
from .levels import DiagramLevel
from .replies.forms import DiagramOutline, Form, ScenarioOutline, Slider
from .snapshots import Snapshot


def _can_slide(value: Stated) -> bool:
    return type(value) in (int, float) and abs(value) < sys.float_info.max


def _sliders(root: DiagramLevel) -> list[Slider]:
    units = root.data.get("units", {})
    return [
        {"name": name, "value": value, "unit": str(units.get(name, ""))}
        for name, value in root.parameters.items()
        if _can_slide(value)
    ]


def _scenarios(root: DiagramLevel) -> list[ScenarioOutline]:
    """Each scenario's name, and the parameters that it sets."""
    scenarios = root.data.get("scenarios", {})
    return [{"name": name, "sets": list(values)} for name, values in scenarios.items() if isinstance(values, dict)]


def outline_of(root: DiagramLevel) -> DiagramOutline:
    return {
        "sliders": _sliders(root),
        "scenarios": _scenarios(root),
        "outputs": list(root.outputs),
        "notes": list(map(str, root.data.get("notes", ()))),
    }


@registry.query
def form(shown: Snapshot, block: str | None) -> Form:
    """The form of a block, or that of the level if there is no such block."""
    level = shown.level
    if block is None or block not in level.blocks:
        return cast(Form, forms.diagram_form(level, is_root=not level.path))
    time_unit = str(level.data.get("units", {}).get("t") or shown.data.get("units", {}).get("t", ""))
    return cast(Form, forms.block_form(level, block, time_unit))
