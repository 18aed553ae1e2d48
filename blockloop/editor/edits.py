"""The edits that add, wire, replace and remove blocks."""

import re
from collections.abc import Sequence
from contextlib import suppress

from ..blocks.base import Block, fields
from ..blocks.naming import block_class, type_name
from ..blocks.routing import Inport, Outport
from ..errors import DiagramError, warn
from ..graph.diagram import Port, Side, find_port, sources_of
from ..graph.reading import block_from, class_of
from ..views.drawing import Drawing, cell_at
from ..views.ports import NEARLY_IN_LINE, is_summing_point
from ..views.symbols import DOWN, UP, Pin
from ..views.wiring import GridCell
from . import registry
from .layout import (
    Direction,
    drop_routes,
    face,
    keep_inputs,
    on_grid,
    pinned,
    put_input,
    put_routes,
    remove_notes,
    routes_of,
    shifted,
)
from .levels import INPUT, OUTPUT, Data, DiagramLevel, owner_of
from .palette import new_entry, with_ports
from .references import drop_overrides, rename_output
from .renaming import free_name, rename, rename_everywhere
from .replies.canvas import Point
from .scene import drawing_of, points_of, signal_names
from .spacing import ALONG_X, ALONG_Y, make_room, make_room_if_cramped


def _stem(level: DiagramLevel, kind: type[Block], preset: str | None) -> str:
    """What a new block is called, if that name is free."""
    if kind is Outport:
        return "out" if level.parent else "y"
    return "in" if kind is Inport else (preset or kind.__name__).lower()


def unused_name(level: DiagramLevel, wanted: str) -> str:
    """A name that no block and no output has, since an Outport needs both."""
    return free_name(wanted, {*level.blocks, *level.outputs})


def _first_pin(drawing: Drawing, name: str, side: Side) -> tuple[Port, Pin]:
    symbol = drawing.symbols[name]
    pins = symbol.inputs if side == INPUT else symbol.outputs
    block = drawing.diagram.blocks[name]
    for port in block.input_ports if side == INPUT else block.output_ports:
        if port in pins:
            return Port(name, port), pins[port]
    raise DiagramError(f"block {name!r} has no {side} for the wire. Choose another block.")


@registry.edit
def add(
    level: DiagramLevel,
    kind: str,
    x: float,
    y: float,
    preset: str | None = None,
    direction: Direction = "right",
    source: Port | None = None,
    branch_at: Point | None = None,
    target: Port | None = None,
    into: Sequence[Port] = (),
) -> list[str]:
    """Add a block with its centre at (x, y).

    It can be wired at once: from a `source` or to a `target`, with that port at (x, y), or `into` wires.
    """
    block = block_class(kind)
    wanted = _stem(level, block, preset)
    name = unused_name(level, wanted) if block is Outport else free_name(wanted, level.blocks)
    layout = pinned(level)
    layout[name] = on_grid(x, y)
    face(layout[name], direction)
    level.put("blocks", level.blocks | {name: new_entry(block, preset)})

    level.refresh()
    if into:
        splice(level, name, x, y, into, direction)
    elif source or target:
        port, pin = _first_pin(drawing_of(level), name, INPUT if source else OUTPUT)
        layout[name] |= on_grid(x - pin.at[0], y - pin.at[1])
        level.refresh()
        connect(level, source or port, target or port, branch_at)
    return [name]


def _wire(level: DiagramLevel, source: Port, target: Port) -> list[str]:
    return [level.text(source, OUTPUT), level.text(target, INPUT)]


def _wires_except(level: DiagramLevel, inputs: Sequence[Port | None]) -> list[list[str]]:
    gone = set(inputs) - {None}
    return [pair for pair in level.connections if level.port(pair[1], INPUT) not in gone]


@registry.edit
def connect(
    level: DiagramLevel, source: Port, target: Port, branch_at: Point | None = None, instead_of: Port | None = None
) -> None:
    """Add a wire. It replaces the one that the input has, and the one to the input `instead_of`.

    With `branch_at`, it leaves the source's other wires at that point.
    """
    find_port(level.diagram, ".".join(source), OUTPUT)
    find_port(level.diagram, ".".join(target), INPUT)
    if sources_of(level.diagram).get(target) == source and not branch_at and instead_of in (None, target):
        return

    drawing = drawing_of(level)
    layout = pinned(level)
    keep_inputs(drawing, layout, [target.block])
    if is_summing_point(level.diagram.blocks[target.block]):
        height = branch_at[1] if branch_at else layout[source.block]["y"]
        _face_source(drawing, layout, target, height - layout[target.block]["y"])

    drop_routes(level, [target, instead_of or target])
    level.put("connections", [*_wires_except(level, [target, instead_of]), _wire(level, source, target)])
    if branch_at:
        level.refresh()
        _keep_branch_point(level, source, target, cell_at(branch_at))


def _face_source(drawing: Drawing, layout: dict[str, Data], target: Port, height: float) -> None:
    """Turn a summing point's upper or lower input to where its new wire comes from, if no wire is there."""
    sides = drawing.inputs.sides(target.block)
    wanted = UP if height < 0 else DOWN
    wired = [sides[name] for name in sides if (target.block, name) in sources_of(drawing.diagram)]
    is_free = wanted not in (*wired, drawing.inputs.heading(target.block))
    if abs(height) > NEARLY_IN_LINE and sides[target.name] in (UP, DOWN) and is_free:
        put_input(drawing, layout, target, "top" if wanted == UP else "bottom")


def _keep_branch_point(level: DiagramLevel, source: Port, target: Port, cell: GridCell) -> None:
    """State the routes of a net, unless its new wire would branch there anyway."""

    def paths(drawing: Drawing) -> dict[Port, list[Point]]:
        return {port: points_of(wire.path) for port, wire in drawing.wires.items() if wire.source == source}

    wanted = paths(drawing_of(level, {target: cell}))
    if wanted != paths(drawing_of(level)):
        put_routes(level, routes_of(level) | {port: shifted(path[1:-1], 0, 0) for port, path in wanted.items()})


@registry.edit
def splice(level: DiagramLevel, name: str, x: float, y: float, into: Sequence[Port], direction: Direction) -> None:
    """Put a block into the wires that end at these inputs, at the point (x, y) that they all pass."""
    sources = {sources_of(level.diagram).get(target) for target in into}
    source = sources.pop() if len(sources) == 1 else None
    if source is None or name not in level.blocks:
        raise DiagramError("that wire or that block is gone.")

    layout = pinned(level)
    keep_inputs(drawing_of(level), layout, {target.block for target in into})
    layout[name] = on_grid(x, y)
    face(layout[name], direction)
    level.refresh()

    drawing = drawing_of(level)
    entering, pin = _first_pin(drawing, name, INPUT)
    leaving, _ = _first_pin(drawing, name, OUTPUT)
    keep_inputs(drawing, layout, [name])
    if pin.away[0] and direction in ("left", "right"):
        layout[name] |= on_grid(x, y - pin.at[1])  # The wire runs straight into its first input.

    wires = [_wire(level, source, entering), *(_wire(level, leaving, target) for target in into)]
    level.put("connections", [*_wires_except(level, [entering, *into]), *wires])
    drop_routes(level, into)
    level.refresh()
    make_room(level, name, ALONG_X if direction in ("left", "right") else ALONG_Y)


@registry.edit
def choose_sign(level: DiagramLevel, port: Port, sign: str) -> None:
    """Make an input of a Sum add or subtract."""
    find_port(level.diagram, ".".join(port), INPUT)
    block = level.diagram.blocks[port.block]
    if not hasattr(block, "signs") or sign not in ("+", "-"):
        raise DiagramError(f"block {port.block!r} has no sign {sign!r}.")
    signs = dict(zip(block.input_ports, block._signs_)) | {port.name: sign}
    level.blocks[port.block]["signs"] = "".join(signs.values())


@registry.edit
def record(level: DiagramLevel, name: str, source: Port) -> registry.Changes:
    """Name a signal, which makes it an output. If it has a name, that is changed, or removed by an empty one."""
    old = signal_names(level).get(source)
    if name == old:
        return registry.Changes()
    if old and not name:
        del level.outputs[old]
        return registry.Changes()

    level.diagram.copy().output(name, ".".join(source))  # This refuses a bad name.
    if not old:
        level.put("outputs", level.outputs | {name: level.text(source, OUTPUT)})
        return registry.Changes()
    if name in level.outputs:  # That output has a mistake, so the diagram does not know of it.
        raise DiagramError(f"{name!r} is taken. Choose another name.")
    return registry.Changes(renames=tuple(rename_output(level, old, name)))


@registry.edit
def remove(level: DiagramLevel, names: Sequence[str], inputs: Sequence[Port] = (), notes: Sequence[int] = ()) -> None:
    """Remove these blocks, the wires to these inputs, and the notes with these indices."""
    layout = pinned(level)
    sources = sources_of(level.diagram)
    cut = [port for port, source in sources.items() if port in inputs or source.block in names or port.block in names]
    keep_inputs(drawing_of(level), layout, {port.block for port in cut} - set(names))
    drop_routes(level, cut)
    remove_notes(level, notes)
    if lost := [repr(output) for output, source in level.outputs.items() if owner_of(source) in names]:
        warn(f"No longer recorded: {', '.join(lost)}. To keep a block's wires and outputs, undo, and use Replace.")
    drop_overrides(level, names)

    level.put("connections", _wires_except(level, inputs))
    for name in names:
        rename_everywhere(level, name, None)


def _successors(old: Sequence[str], new: Sequence[str]) -> dict[str, str]:
    """The new port for each old one that gets any: that of the same name, or else the next that is left."""
    same = {port: port for port in old if port in new}
    return same | dict(zip([port for port in old if port not in same], [port for port in new if port not in same]))


def _with_old_settings(level: DiagramLevel, entry: Data, old: Data) -> Data:
    """A new entry with the settings that it has in common with the old one, if they suit it."""
    with suppress(DiagramError):
        kind = class_of(entry)
        if class_of(old)._role_ != "placeholder" and class_of(old) is not kind:
            merged = entry | {key: old[key] for key in fields(kind) if key in old}
            block_from(merged, level.home)
            return merged
    return entry


@registry.edit
def replace(level: DiagramLevel, name: str, kind: str, preset: str | None = None) -> registry.Changes:
    """Put a block of another kind in a block's place. It takes over the wires, and the outputs that record it."""
    if name not in level.blocks:
        raise DiagramError(f"there is no block {name!r}.")
    layout = pinned(level)
    old_entry = level.blocks[name]
    sides: list[Side] = [INPUT, OUTPUT]
    old_ports = {side: level.ports(name, side) for side in sides}
    wires = [(level.port(source, OUTPUT), level.port(target, INPUT)) for source, target in level.connections]
    recorded = {output: level.port(source, OUTPUT) for output, source in level.outputs.items()}
    routes = routes_of(level)

    block = block_class(kind)
    entry = with_ports(new_entry(block, preset), len(old_ports[INPUT]), len(old_ports[OUTPUT]))
    level.blocks[name] = entry if preset else _with_old_settings(level, entry, old_entry)
    drop_overrides(level, [name], kept=fields(block))
    level.refresh()
    successors = {side: _successors(ports, level.ports(name, side)) for side, ports in old_ports.items()}

    def followed(text: str, port: Port | None, side: Side) -> str | None:
        if port is None or port.block != name:
            return text
        successor = successors[side].get(port.name)
        return successor and level.text(Port(name, successor), side)

    connections = []
    for (source, target), (source_port, target_port) in zip(level.connections, wires):
        pair = [followed(source, source_port, OUTPUT), followed(target, target_port, INPUT)]
        if all(pair):
            connections.append(pair)
        else:
            warn(f"The wire from {source} to {target} is removed, for the new block has no port for it.")
    level.put("connections", connections)
    level.put("outputs", {key: followed(end, recorded[key], OUTPUT) or end for key, end in level.outputs.items()})
    put_routes(level, {port: bends for port, bends in routes.items() if port.block != name})
    layout[name] = {key: value for key, value in layout[name].items() if key in ("x", "y", "direction")}
    make_room_if_cramped(level, name)

    # A name that only says what kind the old block was would now mislead.
    if re.sub(r"\d+$", "", name) == str(old_entry.get("type")).lower() and old_entry["type"] != type_name(block):
        new_name = unused_name(level, _stem(level, block, preset))
        return rename(level, name, new_name)._replace(made=[new_name])
    return registry.Changes([name])
