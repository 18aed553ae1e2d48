"""Copying and pasting blocks, and putting them into a subsystem."""

from collections.abc import Sequence
from statistics import fmean

from ..blocks.naming import type_name
from ..blocks.routing import Inport, Outport
from ..errors import DiagramError
from ..graph.diagram import Port, inside_of, named_ports, sources_of
from ..graph.reading import parse
from ..graph.sections import FORMAT, VERSION
from ..graph.subsystem import Subsystem, offered_outputs
from ..graph.writing import as_text
from ..views.symbols import GRID
from . import registry
from .edits import unused_name
from .expressions import ANY, Slot, overrides_in, slots_at
from .layout import (
    drop_routes,
    face,
    keep_inputs,
    notes_of,
    on_grid,
    pinned,
    put_routes,
    remove_notes,
    routes_of,
    shifted,
)
from .levels import INPUT, OUTPUT, Data, DiagramLevel, check_outline, copy_of, owner_of
from .parameters import definitions_of, provide, used_by
from .renaming import free_name
from .replies.documents import Rename
from .scene import arranged, drawing_of
from .snapshots import Snapshot
from .spacing import make_room_if_cramped

PORT_GAP = 90  # from the edge of a new subsystem's blocks to the centres of its Inport and Outport blocks
PORT_SPACING = 40  # between those, at least


def excerpt(level: DiagramLevel, names: Sequence[str], notes: Sequence[int] = ()) -> Data:
    """Some blocks and notes as a diagram of their own."""
    blocks = {name: entry for name, entry in level.blocks.items() if name in names}
    shown = arranged(level)
    sources = sources_of(level.diagram)
    routes = {
        ".".join(target): bends
        for target, bends in routes_of(level).items()
        if target.block in blocks and sources[target].block in blocks
    }
    sections: Data = {
        "parameters": definitions_of(level, used_by(level, blocks)),
        "blocks": blocks,
        "connections": [pair for pair in level.connections if all(owner_of(end) in blocks for end in pair)],
        "layout": {name: shown.layout[name] for name in blocks},
    }
    optional: Data = {
        "routes": routes,
        "annotations": [note for at, note in enumerate(shown.annotations) if at in notes],
    }
    sections |= {key: section for key, section in optional.items() if section}
    return copy_of({"format": FORMAT, "version": VERSION, **sections})


@registry.query
def copy(shown: Snapshot, names: Sequence[str], notes: Sequence[int] = ()) -> str:
    return as_text(excerpt(shown.level, names, notes))


@registry.edit
def paste(level: DiagramLevel, text: str, x: float, y: float) -> list[str]:
    """Add the blocks of a diagram's text, with the first at this place.

    A parameter that this level or one around it has keeps its value, and the pasted blocks follow it.
    """
    data = parse(text)
    check_outline(data)
    pasted = DiagramLevel(copy_of(data), level.home)
    layout = pinned(level)
    places = pinned(pasted)
    notes = notes_of(pasted)
    if not places and not notes:
        return []
    first = next(iter([*places.values(), *notes]))
    dx, dy = on_grid(x - first["x"], y - first["y"]).values()

    def moved(place: Data) -> Data:
        return place | on_grid(place["x"] + dx, place["y"] + dy)

    new_names = {}
    for old, entry in pasted.blocks.items():
        is_outport = isinstance(pasted.diagram.blocks[old], Outport)
        new = unused_name(level, old) if is_outport else free_name(old, level.blocks)
        new_names[old] = new
        layout[new] = moved(places[old])
        level.put("blocks", level.blocks | {new: entry})

    wires = list(level.connections)
    for pair in pasted.connections:
        if all(owner_of(end) in new_names for end in pair):
            wires.append([new_names[owner_of(end)] + end.removeprefix(owner_of(end)) for end in pair])
    level.put("connections", wires)

    routes = {
        Port(new_names[port.block], port.name): shifted(bends, dx, dy) for port, bends in routes_of(pasted).items()
    }
    put_routes(level, routes_of(level) | routes)
    if notes:
        level.put("annotations", [*notes_of(level), *map(moved, notes)])
    for name in used_by(pasted, pasted.blocks):
        provide(level, name, pasted.parameters)
    return list(new_names.values())


class _Border:
    """Gives a new subsystem an Inport or an Outport for each signal that crosses its border, and for each open port."""

    def __init__(self, level: DiagramLevel, inner: Data, name: str) -> None:
        self._level = level
        self._inner = inner
        self._name = name
        self._members = list(inner["blocks"])
        self._drawing = drawing_of(level)
        self.is_leftwards = all(place.get("direction") == "left" for place in inner["layout"].values())
        self._inports: dict[Port | str, str] = {}  # by source
        self._outports: dict[Port | str, str] = {}  # by source

    def cut(self) -> None:
        level = self._level
        open_inputs = self._open_inputs()
        wires = []
        for source, target in level.connections:
            if owner_of(target) not in self._members:
                wires.append([self._seen_from_outside(source), target])
            elif owner_of(source) not in self._members:
                signal = level.port(source, OUTPUT) or source
                if signal not in self._inports:
                    self._inports[signal] = self._add_port(Inport, owner_of(source), level.port(target, INPUT))
                    wires.append([source, f"{self._name}.{self._inports[signal]}"])
                self._inner["connections"].append([self._inports[signal], target])
        for port in open_inputs:
            self._inner["connections"].append([self._add_port(Inport, port.name, port), level.text(port, INPUT)])

        outputs = {output: self._seen_from_outside(source) for output, source in level.outputs.items()}
        for port in self._open_outputs():
            self._seen_from_outside(level.text(port, OUTPUT))
        level.put("connections", wires)
        level.put("outputs", outputs)

    def _open_inputs(self) -> list[Port]:
        """The inputs without a wire. One of a subsystem that has a default of its own stays open, and so keeps it."""
        diagram = self._level.diagram
        ports = []
        for name in self._members:
            inner = inside_of(diagram.blocks[name])
            for port in diagram.blocks[name].input_ports:
                inport = inner.blocks.get(port) if inner else None
                has_default = isinstance(inport, Inport) and inport.default != 0
                if (name, port) not in sources_of(diagram) and not has_default:
                    ports.append(Port(name, port))
        return ports

    def _open_outputs(self) -> list[Port]:
        """The outputs of the blocks that lead nowhere."""
        diagram = self._level.diagram
        feeding = {port.block for port in (*sources_of(diagram).values(), *named_ports(diagram).values())}
        ends = [name for name in self._members if name not in feeding]
        return [Port(name, port) for name in ends for port in offered_outputs(diagram.blocks[name])]

    def _seen_from_outside(self, source: str) -> str:
        if owner_of(source) not in self._members:
            return source
        port = self._level.port(source, OUTPUT)
        if port is None:  # It lies inside a block, where only a path can reach it.
            return f"{self._name}/{source}"
        if port not in self._outports:
            labels = [label for label, other in named_ports(self._level.diagram).items() if other == port]
            wanted = next((label for label in labels if label.isidentifier()), port.name)
            self._outports[port] = self._add_port(Outport, wanted, port)
            self._inner["connections"].append([source, self._outports[port]])
        return f"{self._name}.{self._outports[port]}"

    def _add_port(self, kind: type[Inport | Outport], wanted: str, served: Port | None) -> str:
        """Add the block beside the others, in line with the port that it serves if there is room."""
        name = free_name(wanted.replace(".", "_").replace("/", "_"), {"t", *self._inner["blocks"]})
        layout = self._inner["layout"]
        symbols = self._drawing.symbols
        side = 1 if (kind is Outport) != self.is_leftwards else -1
        edge = max(side * layout[member]["x"] + symbols[member].half_width for member in self._members)
        place = on_grid(side * (edge + PORT_GAP), layout[self._members[0]]["y"])

        if served:
            symbol = symbols[served.block]
            pin = (symbol.outputs if kind is Outport else symbol.inputs).get(served.name)
            offset = pin.at[1] + 5 * GRID * pin.away[1] if pin else 0
            place = on_grid(place["x"], layout[served.block]["y"] + offset)
        while any(
            other["x"] == place["x"] and abs(other["y"] - place["y"]) < PORT_SPACING for other in layout.values()
        ):
            place["y"] += GRID

        face(place, "left" if self.is_leftwards else "right")
        layout[name] = place
        self._inner["blocks"][name] = {"type": type_name(kind)}
        return name


@registry.edit
def group(level: DiagramLevel, names: Sequence[str], notes: Sequence[int] = ()) -> registry.Changes:
    """Put blocks into a new subsystem. The results stay the same, except those of a Noise without a seed.

    The level's own inputs and outputs stay outside.
    """
    blocks = level.diagram.blocks
    members = [name for name in blocks if name in names and not isinstance(blocks[name], Inport | Outport)]
    if not members:
        raise DiagramError("select the blocks that the subsystem is to hold. An Inport or an Outport has to stay.")

    name = free_name("subsystem", level.blocks)
    inner = excerpt(level, members, notes)
    handed_down = used_by(level, members)
    layout = pinned(level)
    sources = sources_of(level.diagram)
    touched = [target for target, source in sources.items() if target.block in members or source.block in members]
    drawing = drawing_of(level)
    keep_inputs(drawing, inner["layout"], members)
    keep_inputs(drawing, layout, {target.block for target in touched} - set(members))
    drop_routes(level, touched)
    remove_notes(level, notes)

    border = _Border(level, inner, name)
    border.cut()
    places = [layout.pop(member) for member in members]
    layout[name] = on_grid(fmean(place["x"] for place in places), fmean(place["y"] for place in places))
    face(layout[name], "left" if border.is_leftwards else "right")

    _follow_into(level, members, name)
    entry: Data = {"type": type_name(Subsystem), "diagram": inner}
    if handed_down:  # Each comes from the parameter of the same name.
        entry["parameters"] = {parameter: parameter for parameter in handed_down}
    level.put("blocks", {key: value for key, value in level.blocks.items() if key not in members} | {name: entry})

    make_room_if_cramped(level, name)
    renames: list[Rename] = [
        {"kind": "block", "old": level.path_of(member), "new": level.path_of(f"{name}/{member}")} for member in members
    ]
    return registry.Changes([name], tuple(renames))


def _follow_into(level: DiagramLevel, members: Sequence[str], subsystem: str) -> None:
    """Make what this level and those around it say of some blocks follow them into a subsystem."""
    for outer, prefix in level.outwards():

        def followed(path: str, prefix: str = prefix) -> str:
            rest = path.removeprefix(prefix)
            return f"{prefix}{subsystem}/{rest}" if path.startswith(prefix) and owner_of(rest) in members else path

        for overrides in overrides_in(outer):
            settings = {followed(key) if "." in key else key: value for key, value in overrides.items()}
            overrides.clear()
            overrides.update(settings)

        top = Slot([outer.data], 0)
        paths = [slot for slot in slots_at(top, ["figures", ANY, "vary", "parameter"]) if "." in str(slot.value)]
        if prefix:
            paths += slots_at(top, ["outputs", ANY])
        openings = [*slots_at(top, ["requirements", ANY, "of"]), *slots_at(top, ["requirements", ANY, "of", ANY])]
        paths += [slot for slot in openings if str(slot.value).partition("[")[0] not in outer.diagram.outputs]
        if not outer.diagram.outputs:  # Then signals go by their blocks' names.
            paths += slots_at(top, ["figures", ANY, "axes", ANY, "signals", ANY])
        for slot in paths:
            if isinstance(slot.value, str):
                slot.put(followed(slot.value))
