"""Where a diagram's `layout` puts its blocks. Our symbols may be larger than those that it was made for."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping
from itertools import groupby
from typing import NamedTuple

import networkx as nx

from ..graph.diagram import Diagram, checked_sections
from ..graph.sections import Position
from .shapes import Point
from .symbols import GRID
from .wiring import GridCell

IN_LINE = 6  # Centres that are this near count as being in one row or one column.
WIDEST_GAP = 12  # cells between two rows or two columns
WIDEST_DRAWING = 20_000  # cells. Routing wires across more takes too long.
BESIDE = 60  # how far a block that the layout does not name is put from its neighbour


def is_small(cells: Iterable[GridCell]) -> bool:
    """Whether these lie close enough together for wires to be routed between them."""
    return all(max(along_axis) - min(along_axis) <= WIDEST_DRAWING for along_axis in zip(*cells))


def _exact_centres(layout: Mapping[str, Position], diagram: Diagram, may_coincide: bool) -> dict[str, GridCell]:
    """The blocks' cells, if the layout has them all and on the grid, as the editor writes it. Otherwise none."""
    if not all(name in layout and layout[name]["x"] % GRID == layout[name]["y"] % GRID == 0 for name in diagram.blocks):
        return {}
    centres = {name: (round(layout[name]["x"] / GRID), round(layout[name]["y"] / GRID)) for name in diagram.blocks}
    are_distinct = len(set(centres.values())) == len(centres)
    return centres if is_small(centres.values()) and (are_distinct or may_coincide) else {}


class Clearance(NamedTuple):
    """How many cells a block needs from its centre."""

    left: int
    right: int
    vertical: int


def _lined_up(coordinates: Mapping[str, float]) -> dict[str, float]:
    """The coordinates, with those that are nearly equal made equal."""
    aligned = {}
    line = None
    for name in sorted(coordinates, key=coordinates.__getitem__):
        if line is None or coordinates[name] - line > IN_LINE:
            line = coordinates[name]
        aligned[name] = line
    return aligned


def _completed(stated: Mapping[str, Point], diagram: Diagram) -> dict[str, Point]:
    """A position for every block. One that has none goes beside a neighbour, or else below all the others."""
    positions = dict(stated)
    if len(positions) == len(diagram.blocks):
        return positions
    graph = diagram.graph
    _, *layers = nx.bfs_layers(graph.to_undirected(as_view=True), list(stated))
    for layer in layers:
        for name in layer:
            neighbour = next(other for other in nx.all_neighbors(graph, name) if other in positions)
            x, y = positions[neighbour]
            dx = -BESIDE if graph.has_edge(name, neighbour) else BESIDE
            positions[name] = (x + dx, y + BESIDE / 2)

    for name in diagram.blocks:
        if name not in positions:
            xs, ys = zip(*positions.values())
            positions[name] = (min(xs), max(ys) + BESIDE)
    return positions


class Arrangement:
    """The columns and rows of a diagram that has a layout. Its attributes mean what those of a `Placement` do.

    `upright` has the blocks that point down (1) or up (−1). `exact` has the blocks' cells if the layout can be
    followed as it is, which it can with blocks on one spot only if they `may_coincide`.
    """

    def __init__(self, diagram: Diagram, may_coincide: bool = False) -> None:
        stated = checked_sections(diagram)["layout"]
        layout = {name: entry for name, entry in stated.items() if name in diagram.blocks}
        positions = _completed({name: (entry["x"], entry["y"]) for name, entry in layout.items()}, diagram)
        self.column = _lined_up({name: x for name, (x, _) in positions.items()})
        self.row = _lined_up({name: y for name, (_, y) in positions.items()})

        directions = {name: entry.get("direction") for name, entry in layout.items()}
        self.feedback = {name for name, way in directions.items() if way == "left"}
        self.upright = {name: 1 if way == "down" else -1 for name, way in directions.items() if way in ("up", "down")}
        self.ends: list[str] = []
        self.exact = _exact_centres(layout, diagram, may_coincide)

    def spread(self, clearances: Mapping[str, Clearance]) -> dict[str, GridCell]:
        """Rows and columns keep their order and their distances, and move apart only where blocks would touch."""

        def vertical_distance(above: str, below: str) -> int:
            dx = abs(self.column[above] - self.column[below])
            dy = abs(self.row[above] - self.row[below])
            is_stacked = dx < dy + 2 * GRID
            return clearances[above].vertical + clearances[below].vertical if is_stacked else 0

        ys = _spread(self.row, vertical_distance)

        def horizontal_distance(left: str, right: str) -> int:
            is_level = abs(ys[left] - ys[right]) < clearances[left].vertical + clearances[right].vertical
            return clearances[left].right + clearances[right].left + 1 if is_level else 0

        xs = _spread(self.column, horizontal_distance)

        # Blocks that the layout puts on one spot go below each other.
        stack_height: dict[GridCell, int] = defaultdict(int)
        centres = {}
        for name, clearance in clearances.items():
            spot = (xs[name], ys[name])
            centres[name] = (xs[name], ys[name] + stack_height[spot])
            stack_height[spot] += 2 * clearance.vertical
        return centres


def _spread(lines: Mapping[str, float], least_distance: Callable[[str, str], int]) -> dict[str, int]:
    """Each block's cell along one axis, given the row or the column that it is in."""
    cells: dict[str, int] = {}
    cell = 0
    previous_line = min(lines.values())
    for line, members in groupby(sorted(lines, key=lines.__getitem__), lines.__getitem__):
        names = list(members)
        as_stated = cell + min(round((line - previous_line) / GRID), WIDEST_GAP)
        needed = [cells[other] + least_distance(other, name) for name in names for other in cells]
        cell = max([as_stated, *needed])
        cells |= dict.fromkeys(names, cell)
        previous_line = line
    return cells
