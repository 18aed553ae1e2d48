"""The edits that change only the drawing: places, directions, the routes of wires, and notes."""

import math
from collections.abc import Iterable, Mapping, Sequence
from typing import Literal, TypeAlias

from ..blocks.parameters import validated
from ..errors import DiagramError
from ..graph.diagram import Port, find_port, sources_of
from ..graph.sections import SECTIONS, SideName
from ..views.drawing import Drawing
from ..views.ports import SIDES, is_summing_point
from ..views.symbols import GRID
from . import registry
from .levels import INPUT, Data, DiagramLevel, copy_of
from .replies.canvas import Point
from .scene import Positions, arranged, drawing_of, layout_of

Direction: TypeAlias = Literal["right", "left", "up", "down"]
Routes: TypeAlias = dict[Port, list[list[float]]]  # the bends of wires, by input

_SIDE_NAMES = {away: name for name, away in SIDES.items()}
# What directions and sides become
_FLIPPED = {"right": "left", "left": "right", "up": "down", "down": "up"}
_MIRRORED_LEVEL = {"left": "right", "right": "left"}
_MIRRORED_UPRIGHT = {"top": "bottom", "bottom": "top"}
_ROTATED = {"right": "down", "down": "left", "left": "up", "up": "right"}
_ROTATED_SIDES = {"left": "top", "top": "right", "right": "bottom", "bottom": "left"}


def on_grid(x: float, y: float) -> Data:
    return {"x": GRID * round(x / GRID), "y": GRID * round(y / GRID)}


def pinned(level: DiagramLevel) -> Positions:
    """The layout as it is shown, stored so that no other block moves."""
    shown = arranged(level)
    if shown.annotations != level.diagram.annotations:
        level.put("annotations", copy_of(shown.annotations))
    layout = level.data["layout"] = {name: dict(shown.layout[name]) for name in level.blocks}
    return layout


def face(place: Data, direction: str) -> None:
    """Set the direction in a block's entry of the layout."""
    place["direction"] = direction
    if direction == "right":
        del place["direction"]


def keep_inputs(drawing: Drawing, layout: Positions, names: Iterable[str]) -> None:
    """Store where these blocks have their inputs, which would otherwise follow the blocks that feed them."""
    for name in names:
        block = drawing.diagram.blocks[name]
        if len(block.input_ports) < 2:
            continue
        if is_summing_point(block):
            sides = drawing.inputs.sides(name)
            layout[name]["sides"] = {port: _SIDE_NAMES[sides[port]] for port in block.input_ports}
        elif not block._keeps_input_order_:
            layout[name]["order"] = drawing.inputs.order(name)


def routes_of(level: DiagramLevel) -> Routes:
    """The stated routes of the wires that the level has."""
    routes = {level.port(text, INPUT): bends for text, bends in level.diagram.routes.items()}
    return {port: bends for port, bends in routes.items() if port and port in sources_of(level.diagram)}


def put_routes(level: DiagramLevel, routes: Routes) -> None:
    level.data["routes"] = {".".join(port): bends for port, bends in routes.items() if bends}
    if not level.data["routes"]:
        del level.data["routes"]


def drop_routes(level: DiagramLevel, inputs: Iterable[Port]) -> None:
    put_routes(level, routes_of(level) | {port: [] for port in inputs})


def shifted(bends: Iterable[Sequence[float]], dx: float, dy: float) -> list[list[float]]:
    return [list(on_grid(x + dx, y + dy).values()) for x, y in bends]


def notes_of(level: DiagramLevel) -> list[Data]:
    """The level's annotations. Those with a mistake are refused, so that they are not overwritten."""
    level.put("annotations", validated("annotations", SECTIONS["annotations"], level.data.get("annotations", [])))
    return level.data.get("annotations", [])


@registry.edit
def move(level: DiagramLevel, places: Mapping[str, Point], notes: Sequence[tuple[int, Point]] = ()) -> None:
    """Move blocks, and notes by their indices. A wire whose ends move together keeps its shape."""
    layout = pinned(level)
    steps: dict[str, Point] = dict.fromkeys(layout, (0, 0))
    for name in places.keys() & layout.keys():
        place = on_grid(*places[name])
        steps[name] = (place["x"] - layout[name]["x"], place["y"] - layout[name]["y"])
        layout[name] |= place

    sources = sources_of(level.diagram)
    stretched = {target for target, source in sources.items() if steps[source.block] != steps[target.block]}
    keep_inputs(drawing_of(level), layout, {target.block for target in stretched})
    routes = routes_of(level)
    put_routes(level, routes | {port: shifted(routes[port], *steps[port.block]) for port in routes.keys() - stretched})

    for index, point in notes:
        _note_at(level, index).update(on_grid(*point))


@registry.edit
def shift(level: DiagramLevel, names: Sequence[str], x: float, y: float, notes: Sequence[int] = ()) -> None:
    """Move blocks and notes by this distance."""
    layout = layout_of(level)
    places = {name: (layout[name]["x"] + x, layout[name]["y"] + y) for name in names if name in layout}
    shown = arranged(level).annotations
    move(level, places, [(index, (note["x"] + x, note["y"] + y)) for index, note in enumerate(shown) if index in notes])


def _turnable(level: DiagramLevel, names: Sequence[str]) -> list[Data]:
    """The places of blocks that are about to turn. The routes of their wires no longer hold."""
    layout = pinned(level)
    turning = layout.keys() & names
    sources = sources_of(level.diagram)
    drop_routes(level, [target for target, source in sources.items() if {source.block, target.block} & turning])
    return [layout[name] for name in turning]


def _turn(place: Data, directions: Mapping[str, str], sides: Mapping[str, str]) -> None:
    face(place, directions[place.get("direction", "right")])
    if "sides" in place:
        place["sides"] = {port: sides.get(side, side) for port, side in place["sides"].items()}


@registry.edit
def flip(level: DiagramLevel, names: Sequence[str]) -> None:
    """Make blocks point the other way."""
    for place in _turnable(level, names):
        is_upright = place.get("direction") in ("up", "down")
        _turn(place, _FLIPPED, _MIRRORED_UPRIGHT if is_upright else _MIRRORED_LEVEL)


@registry.edit
def rotate(level: DiagramLevel, names: Sequence[str]) -> None:
    """Turn blocks clockwise by a quarter."""
    for name in level.blocks.keys() & names:
        block = level.diagram.blocks[name]
        if max(len(block.input_ports), len(block.output_ports)) > 1 and not is_summing_point(block):
            raise DiagramError(f"block {name!r} has several ports on a side, so it cannot stand upright. Flip it.")
    for place in _turnable(level, names):
        _turn(place, _ROTATED, _ROTATED_SIDES)


def put_input(drawing: Drawing, layout: Positions, port: Port, side: SideName) -> None:
    """Put an input of a summing point on this side. One that is there takes its place."""
    sides = drawing.inputs.sides(port.block)
    swapped = {SIDES[side]: sides[port.name], sides[port.name]: SIDES[side]}
    layout[port.block]["sides"] = {
        name: _SIDE_NAMES[swapped.get(sides[name], sides[name])]
        for name in drawing.diagram.blocks[port.block].input_ports
    }


@registry.edit
def choose_side(level: DiagramLevel, port: Port, side: SideName) -> None:
    find_port(level.diagram, ".".join(port), INPUT)
    drawing = drawing_of(level)
    if not is_summing_point(level.diagram.blocks[port.block]) or SIDES[side] == drawing.inputs.heading(port.block):
        raise DiagramError(f"block {port.block!r} has no room for an input at the {side}. Flip or rotate it.")
    put_input(drawing, pinned(level), port, side)


@registry.edit
def route(level: DiagramLevel, routes: Sequence[tuple[Port, list[Point]]]) -> None:
    """Give wires these bends, by their inputs. A wire with none is routed automatically."""
    pinned(level)
    wired = sources_of(level.diagram)
    put_routes(level, routes_of(level) | {port: shifted(bends, 0, 0) for port, bends in routes if port in wired})


def _note_at(level: DiagramLevel, index: int) -> Data:
    notes = notes_of(level)
    if not 0 <= index < len(notes):
        raise DiagramError("that note is gone.")
    return notes[index]


def remove_notes(level: DiagramLevel, indices: Sequence[int]) -> None:
    if indices:
        level.put("annotations", [note for index, note in enumerate(notes_of(level)) if index not in indices])


@registry.edit
def annotate(level: DiagramLevel, text: str, x: float, y: float, index: int | None = None) -> None:
    """Write a note, or rewrite the one with this index. An empty one is removed."""
    pinned(level)
    note = {"text": text.rstrip(), **on_grid(x, y)}
    if index is None:
        level.put("annotations", [*notes_of(level), note] if note["text"] else notes_of(level))
    elif note["text"]:
        _note_at(level, index).update(note)
    else:
        remove_notes(level, [index])


@registry.edit
def tidy(level: DiagramLevel) -> None:
    """Lay out the level afresh. Each note goes along with the block that is nearest to it."""
    before = pinned(level)
    returning = {name for name, place in before.items() if place.get("direction") == "left"}
    level.data["layout"] = {}
    level.data.pop("routes", None)
    level.refresh()
    after = arranged(level, returning).layout

    if before and level.diagram.annotations:
        for note in notes_of(level):
            at = (note["x"], note["y"])
            name = min(before, key=lambda name: math.dist(at, (before[name]["x"], before[name]["y"])))
            dx = after[name]["x"] - before[name]["x"]
            dy = after[name]["y"] - before[name]["y"]
            note.update(on_grid(at[0] + dx, at[1] + dy))
        level.refresh()
        level.put("annotations", copy_of(arranged(level, returning).annotations))
    level.data["layout"] = {name: dict(after[name]) for name in level.blocks}
