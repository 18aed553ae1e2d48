"""What the panels are told of a diagram."""

import sys
from collections.abc import Iterator

from ..blocks.continuous import ErrorIntegral
from ..blocks.parameters import Stated
from ..errors import DiagramError
from ..graph.diagram import Diagram, inside_of, recorded_ports
from ..graph.flatten import Flat, unfolded
from ..views.placement import is_controlled
from . import forms, registry
from .levels import DiagramLevel
from .replies.forms import DiagramOutline, Form, RecordedSignals, Slider
from .snapshots import Snapshot
from .statements import statement_for


def _can_slide(value: Stated) -> bool:
    return type(value) in (int, float) and abs(value) < sys.float_info.max


def _sliders(root: DiagramLevel) -> Iterator[Slider]:
    """One for each parameter that runs with a plain number."""
    units = root.data.get("units", {})
    for name, own in root.parameters.items():
        statement = statement_for(root, ["parameters", name])
        value = statement.slot.value if statement else own
        if _can_slide(value):
            origin = statement.origin if statement else ""
            yield {"name": name, "value": value, "unit": str(units.get(name, "")), "origin": origin}


def outline_of(root: DiagramLevel) -> DiagramOutline:
    scenarios = root.data.get("scenarios", {})
    return {
        "sliders": list(_sliders(root)),
        "scenarios": [{"name": name} for name, values in scenarios.items() if isinstance(values, dict)],
        "notes": list(map(str, root.data.get("notes", ()))),
    }


@registry.query
def form(shown: Snapshot, block: str | None) -> Form:
    """The form of a block, or that of the level if there is no such block."""
    level = shown.level
    if block is None or block not in level.blocks:
        return forms.diagram_form(level)
    time_units = (outer.data.get("units", {}).get("t") for outer, _ in level.outwards())
    return forms.block_form(level, block, str(next(filter(None, time_units), "")))


def _signals_in(diagram: Diagram, prefix: str) -> Iterator[str]:
    for name, block in diagram.blocks.items():
        yield from (f"{prefix}{name}.{port}" for port in (*block.output_ports, *block._terms_))
        if inner := inside_of(block):
            yield from _signals_in(inner, f"{prefix}{name}/")


@registry.query
def all_signals(shown: Snapshot) -> list[str]:
    """Whatever can be plotted: the output ports of every level, and the terms inside blocks."""
    return list(_signals_in(shown.root.diagram, ""))


def _unrecorded_integrals(flat: Flat) -> list[str]:
    recorded = {port.block for port in flat.outputs.values()}
    integrals = [path for path, placed in flat.blocks.items() if isinstance(placed.block, ErrorIntegral)]
    return [f"{path}.out" for path in integrals if path not in recorded]


@registry.query
def recorded_signals(shown: Snapshot) -> RecordedSignals:
    diagram = shown.root.diagram
    ports = recorded_ports(diagram)
    names = list(ports)
    try:
        flat = unfolded(diagram, {})
        sources = {name: flat.blocks[port.block].block for name, port in flat.outputs.items()}
        integrals = _unrecorded_integrals(flat)
    except DiagramError:
        sources = {}
        integrals = []
    costs = [name for name, block in sources.items() if isinstance(block, ErrorIntegral)]
    responses = [name for name, block in sources.items() if block.input_ports and name not in costs]
    return {
        "names": names,
        "ports": [".".join(port) for port in ports.values()],
        "integrals": integrals,
        "cost": next(iter([*costs, *integrals, *names]), None),
        "response": next(iter([*filter(is_controlled, responses), *responses, *names]), None),
    }
