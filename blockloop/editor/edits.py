"""The edits that change which blocks and wires a level has."""

import re
from collections.abc import Sequence
from statistics import fmean

from ..blocks.naming import block_class, type_name
from ..blocks.routing import Inport
from ..errors import DiagramError
from ..graph.diagram import Port, find_port
from ..graph.prefixes import add_prefixes
from ..graph.reading import parse
from ..graph.sections import FORMAT, VERSION
from ..graph.subsystem import Subsystem
from ..graph.writing import as_text
from . import registry
from .forms import example_of
from .layout import on_grid, pinned
from .levels import INPUT, OUTPUT, Data, DiagramLevel, check_outline, copy_of
from .renaming import free_name, rename_everywhere
from .scene import layout_of
from .snapshots import Snapshot

PORT_GAP = 120  # between a new subsystem's blocks and its Inport blocks


def _owner(end: str) -> str:
    """The block that an end of a wire belongs to, as in "pid.out" or "plant/tank.level"."""
    return re.split("[./]", end)[0]


@registry.edit
def add(level: DiagramLevel, kind: str, x: float, y: float) -> list[str]:
    block = block_class(kind)
    name = free_name(block.__name__.lower(), level.blocks)
    pinned(level)[name] = on_grid(x, y)
    entry = {"type": type_name(block), **example_of(block)}
    add_prefixes(entry.get("diagram"), are_built_in=True)  # A new subsystem comes with an Inport.
    level.put("blocks", level.blocks | {name: entry})
    return [name]


@registry.edit
def connect(level: DiagramLevel, source: Port, target: Port) -> None:
    """Add a wire. It replaces the one that the input has."""
    find_port(level.diagram, ".".join(source), OUTPUT)
    find_port(level.diagram, ".".join(target), INPUT)
    pinned(level)
    kept = [pair for pair in level.connections if level.port(pair[1], INPUT) != target]
    level.put("connections", [*kept, [level.text(source, OUTPUT), level.text(target, INPUT)]])


@registry.edit
def record(level: DiagramLevel, name: str, source: Port) -> None:
    level.diagram.copy().output(name, ".".join(source))  # This refuses a bad name.
    level.put("outputs", level.outputs | {name: level.text(source, OUTPUT)})


@registry.edit
def remove(level: DiagramLevel, names: Sequence[str], inputs: Sequence[Port] = ()) -> None:
    """Remove these blocks, and the wires to these inputs."""
    pinned(level)
    level.put("connections", [pair for pair in level.connections if level.port(pair[1], INPUT) not in inputs])
    for name in names:
        rename_everywhere(level, name, None)


def _parameters_for(entries: Data, parameters: Data) -> Data:
    """The parameters that are named in the blocks' entries, and those that these need in turn."""
    seen: set[str] = set()
    waiting = [entries]
    while waiting:
        text = " ".join(_texts_in(waiting.pop()))
        words = set(re.findall(r"[^\W\d]\w*", text)) - seen
        seen |= words
        waiting += [parameters[word] for word in words if word in parameters]
    return {name: value for name, value in parameters.items() if name in seen}


def _texts_in(value: object) -> list[str]:
    if isinstance(value, dict):
        # A subsystem's diagram sees only its own parameters.
        value = [member for key, member in value.items() if key != "diagram"]
    if isinstance(value, list):
        return [text for member in value for text in _texts_in(member)]
    return [value] if isinstance(value, str) else []


def excerpt(level: DiagramLevel, names: Sequence[str]) -> Data:
    """Some blocks as a diagram of their own."""
    blocks = {name: entry for name, entry in level.blocks.items() if name in names}
    layout = layout_of(level)
    sections = {
        "parameters": _parameters_for(blocks, level.parameters),
        "blocks": blocks,
        "connections": [pair for pair in level.connections if all(_owner(end) in blocks for end in pair)],
        "layout": {name: layout[name] for name in blocks},
    }
    return copy_of({"format": FORMAT, "version": VERSION, **sections})


@registry.query
def copy(shown: Snapshot, names: Sequence[str]) -> str:
    return as_text(excerpt(shown.level, names))


@registry.edit
def paste(level: DiagramLevel, text: str, x: float, y: float) -> list[str]:
    """Add the blocks of a diagram's text, with the first at this place. An existing parameter keeps its value."""
    data = parse(text)
    check_outline(data)
    pasted = DiagramLevel(copy_of(data), level.home)
    layout = pinned(level)
    places = layout_of(pasted)

    new_names = {}
    for old, entry in pasted.blocks.items():
        first = next(iter(places.values()))
        place = places[old]
        new = free_name(old, level.blocks)
        new_names[old] = new
        layout[new] = place | on_grid(x + place["x"] - first["x"], y + place["y"] - first["y"])
        level.put("blocks", level.blocks | {new: entry})

    wires = list(level.connections)
    for pair in pasted.connections:
        if all(_owner(end) in new_names for end in pair):
            wires.append([new_names[_owner(end)] + end.removeprefix(_owner(end)) for end in pair])
    level.put("connections", wires)

    added = {name: value for name, value in pasted.parameters.items() if name not in level.parameters}
    level.put("parameters", level.parameters | added)
    return list(new_names.values())


@registry.edit
def group(level: DiagramLevel, names: Sequence[str]) -> list[str]:
    """Put blocks into a new subsystem. The results stay the same, except those of a Noise without a seed."""
    inner = excerpt(level, names)
    layout = pinned(level)
    members = list(inner["blocks"])
    if not members:
        raise DiagramError("select the blocks that the subsystem is to hold.")
    if inports := [member for member in members if isinstance(level.diagram.blocks[member], Inport)]:
        raise DiagramError(f"block {inports[0]!r} is an input of this diagram, and has to stay. Select the others.")

    name = free_name("subsystem", level.blocks)
    centre = on_grid(fmean(layout[member]["x"] for member in members), fmean(layout[member]["y"] for member in members))
    _cut_wires(level, inner, name)
    for member in members:
        _move_settings(level, member, f"{name}/{member}")
        del level.blocks[member]
        del layout[member]

    entry: Data = {"type": type_name(Subsystem), "diagram": inner}
    if inner["parameters"]:  # Each is handed down from the parameter of the same name.
        entry["parameters"] = {parameter: parameter for parameter in inner["parameters"]}
    level.blocks[name] = entry
    layout[name] = centre
    return [name]


def _cut_wires(level: DiagramLevel, inner: Data, name: str) -> None:
    """Give the new subsystem a port for each signal that crosses its border, named after the signal's source."""
    members = set(inner["blocks"])
    left = min(place["x"] for place in inner["layout"].values())
    top = min(place["y"] for place in inner["layout"].values())
    inports: dict[str, str] = {}  # by source
    outputs: dict[str, str] = {}  # by source

    def seen_from_outside(source: str) -> str:
        if _owner(source) not in members:
            return source
        if source not in outputs:
            outputs[source] = free_name(_owner(source), ["t", *outputs.values()])
        return f"{name}.{outputs[source]}"

    wires = []
    for source, target in level.connections:
        if _owner(target) not in members:
            wires.append([seen_from_outside(source), target])
        elif _owner(source) not in members:
            if source not in inports:
                port = free_name(_owner(source), inner["blocks"])
                inner["blocks"][port] = {"type": type_name(Inport)}
                inner["layout"][port] = on_grid(left - PORT_GAP, top + len(inports) * PORT_GAP / 2)
                inports[source] = port
                wires.append([source, f"{name}.{port}"])
            inner["connections"].append([inports[source], target])

    level.put("connections", wires)
    level.put("outputs", {output: seen_from_outside(source) for output, source in level.outputs.items()})
    inner["outputs"] = {port: source for source, port in outputs.items()}


def _move_settings(level: DiagramLevel, old: str, path: str) -> None:
    """Make what scenarios and figures set in a block follow it to its new path."""
    sections = {key: level.data[key] for key in ("scenarios", "figures") if key in level.data}
    # The outputs are there only to say whether the figures' signals are named after blocks.
    scratch = DiagramLevel(sections | {"outputs": level.outputs}, level.home)
    rename_everywhere(scratch, old, path)
    level.data.update({key: scratch.data[key] for key in sections})
