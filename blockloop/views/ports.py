"""Where a block's inputs go: the sides of a summing point, and the order along a box.

What the layout states holds. The rest follows from where the wires come from.
"""

from typing import NamedTuple

from ..blocks.base import Block
from ..graph.diagram import Diagram, Port, sources_of
from ..graph.sections import Position, SideName
from .arrangement import Arrangement
from .placement import Placement
from .symbols import DOWN, GRID, LEFTWARDS, RIGHTWARDS, UP, Direction
from .wiring import opposite

MOST_CIRCLE_INPUTS = 3
NEARLY_IN_LINE = 3 * GRID  # In a layout, a source that is no further out of line counts as level with its sum.
SIDES: dict[SideName, Direction] = {"left": LEFTWARDS, "top": UP, "bottom": DOWN, "right": RIGHTWARDS}


def is_summing_point(block: Block) -> bool:
    """Whether the block is drawn as a circle. One whose ports do not fit that outline gets a box."""
    has_room = len(block.output_ports) == 1 and 1 <= len(block.input_ports) <= MOST_CIRCLE_INPUTS
    return block._outline_ == "circle" and has_room


class _Bearing(NamedTuple):
    """Where a wire comes from: how far `ahead` of its block, and how far `aside`, which is downwards or rightwards."""

    ahead: float
    aside: float


class InputPlaces:
    """Places the inputs of a diagram's blocks. If it is `editable`, a block that is still being wired is not sorted."""

    def __init__(self, diagram: Diagram, place: Arrangement | Placement, editable: bool) -> None:
        self._diagram = diagram
        self._place = place
        self._editable = editable

    def heading(self, name: str) -> Direction:
        """The direction in which signals pass through a block."""
        if isinstance(self._place, Arrangement) and name in self._place.upright:
            return 0, self._place.upright[name]
        return LEFTWARDS if name in self._place.feedback else RIGHTWARDS

    def sides(self, name: str) -> dict[str, Direction]:
        """The side of a summing point for each input. The most level wire from behind enters it straight."""
        heading = self.heading(name)
        behind = opposite(heading)
        near_side, far_side = (UP, DOWN) if heading[0] else (LEFTWARDS, RIGHTWARDS)
        ports = self._diagram.blocks[name].input_ports

        sides: dict[str, Direction] = {}
        for port, side in self._stated(name).get("sides", {}).items():
            if port in ports and SIDES[side] not in (heading, *sides.values()):
                sides[port] = SIDES[side]

        bearings = {port: self._bearing(Port(name, port), heading) for port in ports if port not in sides}
        if bearings and behind not in sides.values():
            straight = min(bearings, key=lambda port: _effort_to_enter_straight(bearings[port]))
            sides[straight] = behind
            del bearings[straight]

        offsets = {port: _offset(bearing) for port, bearing in bearings.items()}
        free = [side for side in (near_side, far_side) if side not in sides.values()]
        if len(offsets) < len(free) and all(offset > 0 for offset in offsets.values()):
            free.reverse()
        return sides | dict(zip(sorted(offsets, key=offsets.__getitem__), free))

    def order(self, name: str) -> list[str]:
        """A box's inputs from top to bottom as their wires come in, unless their order has to stay."""
        block = self._diagram.blocks[name]
        ports = list(block.input_ports)
        if block._keeps_input_order_ or len(ports) < 2:
            return ports
        if stated := self._stated(name).get("order"):
            return sorted(ports, key=lambda port: stated.index(port) if port in stated else len(stated))
        if self._editable and not all((name, port) in sources_of(self._diagram) for port in ports):
            return ports
        return sorted(ports, key=lambda port: self._height(Port(name, port)))

    def _stated(self, name: str) -> Position:
        return self._diagram.layout.get(name, {"x": 0, "y": 0})

    def _displacement(self, target: Port) -> tuple[float, float] | None:
        """From a block to the one that feeds this input, in columns and rows."""
        source = sources_of(self._diagram).get(target)
        if source is None:
            return None
        place = self._place
        dx = place.column[source.block] - place.column[target.block]
        dy = place.row[source.block] - place.row[target.block]
        return dx, dy

    def _bearing(self, target: Port, heading: Direction) -> _Bearing | None:
        displacement = self._displacement(target)
        if displacement is None:
            return None
        dx, dy = displacement
        aside = dy if heading[0] else dx
        if isinstance(self._place, Arrangement) and abs(aside) <= NEARLY_IN_LINE:
            aside = 0
        return _Bearing(dx * heading[0] + dy * heading[1], aside)

    def _height(self, target: Port) -> float:
        """Where a wire into a box comes from: negative from above, and positive from below."""
        dx, dy = self._displacement(target) or (None, 0)
        if dx is None or dy:
            return dy
        columns_ahead = -dx if target.block in self._place.feedback else dx
        if columns_ahead >= 0:
            return 0.5  # It turns back, below the row.
        if columns_ahead < -1:
            return -0.1  # It passes above the blocks in between.
        return 0


def _effort_to_enter_straight(bearing: _Bearing | None) -> tuple[int, float, float]:
    """A wire from behind comes first, then an input without a wire, and last a wire that has to turn back."""
    if bearing is None:
        return 1, 0, 0
    return (0 if bearing.ahead < 0 else 2), abs(bearing.aside), abs(bearing.ahead)


def _offset(bearing: _Bearing | None) -> float:
    """Negative for a wire that should enter from above, and positive for one from below."""
    if bearing is None:
        return 0.5
    if bearing.aside:
        return bearing.aside
    return 0.5 if bearing.ahead >= 0 else -0.1  # Feedback passes below the row, and feed-forward above it.
