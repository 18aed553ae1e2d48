"""Making room for a block that is dropped into a wire, or that has grown with its parameters."""

from typing import NamedTuple

from ..views.drawing import Drawing
from ..views.symbols import GRID
from .layout import notes_of, pinned, put_routes, routes_of, shifted
from .levels import DiagramLevel
from .scene import drawing_of

ROOMY_GAP = 3  # cells that a block is given on each side
CRAMPED_GAP = 1  # cells. This leaves room for an arrowhead, and for no wire.
ALONG_X = 0
ALONG_Y = 1


class _Gaps(NamedTuple):
    """The cells between a block and its nearest neighbours along an axis, up to a roomy gap."""

    before: int
    beyond: int


def _gaps(drawing: Drawing, name: str, along: int) -> _Gaps:
    def size(block: str, axis: int) -> int:
        symbol = drawing.symbols[block]
        return (symbol.half_height if axis == ALONG_Y else symbol.half_width) // GRID

    across = 1 - along
    own = drawing.centres[name]
    before = beyond = ROOMY_GAP
    for other, centre in drawing.centres.items():
        if other == name or abs(centre[across] - own[across]) >= size(name, across) + size(other, across):
            continue
        gap = abs(centre[along] - own[along]) - size(name, along) - size(other, along)
        if centre[along] > own[along]:
            beyond = min(beyond, gap)
        else:
            before = min(before, gap)
    return _Gaps(before, beyond)


def make_room(level: DiagramLevel, name: str, along: int) -> None:
    """Move a block clear of what lies before it along an axis, and all that lies beyond clear of the block."""
    drawing = drawing_of(level)
    gaps = _gaps(drawing, name, along)
    push = GRID * (2 * ROOMY_GAP - sum(gaps))
    if not push:
        return

    key = "xy"[along]
    border = GRID * drawing.centres[name][along]
    layout = pinned(level)
    notes = notes_of(level) if level.diagram.annotations else []
    for place in (*layout.values(), *notes):
        if place[key] > border:
            place[key] += push
    layout[name][key] += GRID * (ROOMY_GAP - gaps.before)

    routes = {port: shifted(bends, 0, 0) for port, bends in routes_of(level).items()}
    for bend in (bend for bends in routes.values() for bend in bends if bend[along] > border):
        bend[along] += push
    put_routes(level, routes)
    level.refresh()


def make_room_if_cramped(level: DiagramLevel, name: str) -> None:
    level.refresh()
    if min(_gaps(drawing_of(level), name, ALONG_X)) <= CRAMPED_GAP:
        make_room(level, name, ALONG_X)


def keep_apart(before: DiagramLevel, after: DiagramLevel) -> None:
    """Make room for the edited blocks that have grown up to a neighbour."""
    edited = [name for name, entry in after.blocks.items() if before.blocks.get(name, entry) != entry]
    if not edited or not after.diagram.layout or not Drawing(after.diagram, editable=True).is_as_stated:
        return  # Where the layout is not followed exactly, the drawing itself keeps blocks apart.

    old_drawing = drawing_of(before)
    drawing = drawing_of(after)
    for name in edited:
        if drawing.symbol_of(name).half_width > old_drawing.symbol_of(name).half_width:
            make_room_if_cramped(after, name)
