"""The wires of a drawing: stubs at the ports, the routes that the user has chosen, and the router's for the rest."""

import heapq
import math
from collections import defaultdict
from collections.abc import Mapping, Sequence
from itertools import pairwise
from typing import NamedTuple

from ..graph.diagram import Port
from .shapes import Graphic, Label, extent
from .symbols import GRID
from .wiring import (
    ANY_HEADING,
    GridCell,
    Heading,
    Path,
    Router,
    WireRequest,
    corners,
    distance,
    heading_of,
    nearest_on,
    opposite,
    stepped,
)

STUB = 2  # cells of straight wire at each port
RESULT_ARROW = 3  # cells
MARGIN = 100  # cells round the drawing. A stated route that strays further is not followed.
MOST_BRANCHING_SEGMENTS = 5  # A branch starts on one of the segments of its net that are nearest to its goal,
BRANCH_OFFSETS = (0, -1, 1, -2, 2, -3, 3, -5, 5, -8, 8)  # and this far from the nearest cell.


class Terminal(NamedTuple):
    """A port in the drawing: its cell, the direction away from its block, and the length that its stub should have."""

    cell: GridCell
    away: Heading
    stub: int = STUB

    @property
    def stub_end(self) -> GridCell:
        return stepped(self.cell, self.away, self.stub)


class Connection(NamedTuple):
    """A wire to be drawn. `bends` are those of its stated route, and `via` is where it must leave its net."""

    source: Port
    target: Port
    keep_below: int | None = None
    bends: Sequence[GridCell] = ()
    via: GridCell | None = None


class RoutedWire(NamedTuple):
    """`path` leads all the way from the source. `own` is the part of it that no earlier wire of the net has."""

    source: Port
    path: Path
    own: Path
    is_stated: bool

    @property
    def is_branch(self) -> bool:
        return self.own[0] != self.path[0]


def _gap(leaving: Terminal, entering: Terminal) -> int | None:
    """How many cells an input lies ahead of an output that it faces. Their two stubs have to share those."""
    dx, dy = leaving.away
    ahead = (entering.cell[0] - leaving.cell[0]) * dx + (entering.cell[1] - leaving.cell[1]) * dy
    return ahead if ahead > 0 and entering.away == opposite(leaving.away) else None


def _in_line_with(terminal: Terminal, bend: GridCell) -> GridCell:
    return (bend[0], terminal.cell[1]) if terminal.away[0] else (terminal.cell[0], bend[1])


def fitted(leaving: Terminal, bends: Sequence[GridCell], entering: Terminal) -> Path | None:
    """A stated route, whose first and last segments follow the ports. None if the ports have moved too far for it."""
    moved = [_in_line_with(leaving, bends[0]), *bends[1:]]
    moved[-1] = _in_line_with(entering, moved[-1])
    cells = [leaving.cell, *moved, entering.cell]
    if any(start[0] != end[0] and start[1] != end[1] for start, end in pairwise(cells)):
        return None
    path = corners(cells)
    if len(path) < 2 or heading_of(path[0], path[1]) != leaving.away or heading_of(path[-1], path[-2]) != entering.away:
        return None
    return path


def _index_of(path: Path, cell: GridCell) -> int | None:
    """The first segment of the path that has this cell."""
    return next((index for index, ends in enumerate(pairwise(path)) if nearest_on(*ends, cell) == cell), None)


def _after_parting(path: Path, other: Path) -> Path:
    """The rest of a path, from where it parts from another that has the same start."""
    for index, (end, other_end) in enumerate(zip(path[1:], other[1:])):
        if end != other_end:
            start = path[index]
            are_aligned = heading_of(start, end) == heading_of(start, other_end)
            parting = min(end, other_end, key=lambda cell: distance(start, cell)) if are_aligned else start
            return corners([parting, *path[index + 1 :]])
    return path


def _length(path: Path) -> int:
    return sum(distance(start, end) for start, end in pairwise(path))


def _cells_of(shape: Graphic) -> tuple[GridCell, GridCell]:
    """The corners of the cells that a shape covers, with a small margin."""
    left, top, right, bottom = extent(shape)
    top_left = (math.ceil((left - 2) / GRID), math.ceil((top - 2) / GRID))
    return top_left, (math.floor((right + 2) / GRID), math.floor((bottom + 2) / GRID))


class Nets:
    """Routes the connections round the shapes. `wires` has the result, by input.

    `outputs` and `inputs` have the ports that are in use. An output without a connection is a recorded signal, and
    keeps room for an arrow.
    """

    def __init__(
        self,
        shapes: Sequence[Graphic],
        outputs: Mapping[Port, Terminal],
        inputs: Mapping[Port, Terminal],
        connections: Sequence[Connection],
    ) -> None:
        self._outputs = dict(outputs)
        self._inputs = dict(inputs)
        for connection in connections:
            self._share_gap(connection)
        self._router = self._router_round(shapes, len(connections))
        self._of_source: dict[Port, list[RoutedWire]] = defaultdict(list)
        self.wires: dict[Port, RoutedWire] = {}

        # All stubs are laid first, so that no wire can shut off a port.
        for source, terminal in self._outputs.items():
            self._router.lay(source, corners([terminal.cell, terminal.stub_end]), is_stub=True)
        for connection in connections:
            terminal = self._inputs[connection.target]
            self._router.lay(connection.source, [terminal.cell, terminal.stub_end], is_stub=True)

        for connection in connections:
            self._follow_stated_route(connection)
        for connection in sorted(connections, key=lambda wire: (wire.via is not None, self._span_of(wire))):
            if connection.target not in self.wires:
                self._route(connection)

    def result_arrow(self, source: Port) -> Path | None:
        """An arrow that carries on to the right where the output's wire turns, if there is room for it."""
        turn = max(wire.path[1] for wire in self._of_source[source])
        tip = stepped(turn, (1, 0), RESULT_ARROW)
        if not self._router.is_free(stepped(turn, (1, 0), 1), tip) or any(
            wire.path[-1] == turn for wire in self._of_source[source]
        ):
            return None
        self._router.lay(source, [turn, tip])
        return [turn, tip]

    def _share_gap(self, connection: Connection) -> None:
        leaving = self._outputs[connection.source]
        entering = self._inputs[connection.target]
        if gap := _gap(leaving, entering):
            entering_stub = min(entering.stub, math.ceil(gap / 2))
            self._inputs[connection.target] = entering._replace(stub=entering_stub)
            self._outputs[connection.source] = leaving._replace(stub=min(leaving.stub, gap - entering_stub))

    @staticmethod
    def _router_round(shapes: Sequence[Graphic], wire_count: int) -> Router:
        areas = [_cells_of(shape) for shape in shapes]
        xs, ys = zip(*(corner for area in areas for corner in area))
        router = Router((min(xs) - MARGIN, min(ys) - MARGIN), (max(xs) + MARGIN, max(ys) + MARGIN), wire_count)
        for shape, area in zip(shapes, areas):
            router.block(*area, is_body=not isinstance(shape, Label))
        return router

    def _span_of(self, connection: Connection) -> float:
        return math.dist(self._outputs[connection.source].cell, self._inputs[connection.target].cell)

    def _follow_stated_route(self, connection: Connection) -> None:
        if not connection.bends or not all(map(self._router.contains, connection.bends)):
            return
        path = fitted(self._outputs[connection.source], connection.bends, self._inputs[connection.target])
        if path and not self._router.cuts_a_block(path):
            self._router.lay(connection.source, path)
            self._add(connection, path, is_stated=True)

    def _route(self, connection: Connection) -> None:
        leaving = self._outputs[connection.source]
        entering = self._inputs[connection.target]
        branch_points = self._branch_points(connection)
        starts = list(branch_points) or [leaving.stub_end]
        heading = ANY_HEADING if branch_points else leaving.away
        goal = entering.stub_end
        request = WireRequest(connection.source, starts, heading, goal, opposite(entering.away), connection.keep_below)
        between = self._router.route(request)

        before = [leaving.cell]
        if parent := branch_points.get(between[0]):
            before = parent[: (_index_of(parent, between[0]) or 0) + 1]
        path = corners([*before, *between, entering.cell])
        if len(path) < 2:  # The two ports lie on one spot.
            path = [goal, entering.cell]
        self._add(connection, path, is_stated=False)

    def _branch_points(self, connection: Connection) -> dict[GridCell, Path]:
        """Where a further wire of the net may start, and the path that leads there."""
        earlier = self._of_source[connection.source]
        if connection.via:
            parents = [
                wire.path
                for wire in earlier
                if _index_of([*wire.path[:-1], self._tail(wire)], connection.via) is not None
            ]
            if parents:
                return {connection.via: parents[0]}

        leaving = self._outputs[connection.source]
        goal = self._inputs[connection.target].stub_end
        segments = [(ends, wire.path) for wire in earlier for ends in pairwise([*wire.own[:-1], self._tail(wire)])]
        gaps = [distance(nearest_on(start, end, goal), goal) for (start, end), _ in segments]
        nearest = [segments[i] for i in heapq.nsmallest(MOST_BRANCHING_SEGMENTS, range(len(gaps)), gaps.__getitem__)]

        points = {}
        for (start, end), path in nearest:
            closest = nearest_on(start, end, goal)
            shifted = [stepped(closest, heading_of(start, end), offset) for offset in BRANCH_OFFSETS]
            for cell in (*(nearest_on(start, end, cell) for cell in shifted), start, end):
                is_on_stub = cell != leaving.stub_end and nearest_on(leaving.cell, leaving.stub_end, cell) == cell
                makes_a_jog = any(0 < distance(cell, bend) <= STUB for bend in path[1:-1])
                if not is_on_stub and not makes_a_jog and not self._router.is_crossed(connection.source, cell):
                    points[cell] = path
        return points

    @staticmethod
    def _tail(wire: RoutedWire) -> GridCell:
        """Where a wire's last stub starts. Beyond it, a branch would run into the arrowhead."""
        start, end = wire.own[-2:]
        return stepped(end, heading_of(end, start), min(STUB, distance(start, end)))

    def _add(self, connection: Connection, path: Path, is_stated: bool) -> None:
        earlier = self._of_source[connection.source]
        rests = [_after_parting(path, other.path) for other in earlier]
        own = min((rest for rest in rests if len(rest) > 1), key=_length, default=path)
        wire = RoutedWire(connection.source, path, own, is_stated)
        earlier.append(wire)
        self.wires[connection.target] = wire
