"""Where a diagram's `layout` puts its blocks. Our symbols may be larger than those that it was made for."""

from collections.abc import Callable, Mapping
from itertools import groupby
from typing import NamedTuple

import networkx as nx

from ..graph.diagram import Diagram, checked_sections
from .symbols import GRID
from .wiring import Cell

IN_LINE = 6  # Centres that are this near count as being in one row or one column.
WIDEST_GAP = 12  # cells between two rows or two columns
WIDEST_SHEET = 400  # cells. Laying wires across more takes too long.
BESIDE = 60  # how far from its neighbour a block is put that the layout does not name


def is_made_for_our_symbols(diagram: Diagram) -> bool:
    """Whether its layout has every block, and on the grid, as the editor writes it."""
    layout = diagram.layout
    return all(name in layout and layout[name]["x"] % GRID == layout[name]["y"] % GRID == 0 for name in diagram.blocks)


def is_small(centres: Mapping[str, Cell]) -> bool:
    return all(max(each) - min(each) <= WIDEST_SHEET for each in zip(*centres.values()))


class Extent(NamedTuple):
    """How many cells a block needs from its centre."""

    left: int
    right: int
    vertical: int


def _lined_up(places: Mapping[str, float]) -> dict[str, float]:
    lined, line = {}, None
    for name in sorted(places, key=places.__getitem__):
        line = lined[name] = places[name] if line is None or places[name] - line > IN_LINE else line
    return lined


class Arrangement:
    """It answers as a `Placement` does."""

    def __init__(self, diagram: Diagram) -> None:
        layout = {name: each for name, each in checked_sections(diagram)["layout"].items() if name in diagram.blocks}
        places, graph = {name: (each["x"], each["y"]) for name, each in layout.items()}, diagram.graph
        for layer in list(nx.bfs_layers(graph.to_undirected(as_view=True), list(places)))[1:]:
            for name in layer:
                neighbour = next(each for each in nx.all_neighbors(graph, name) if each in places)
                x, y = places[neighbour]
                places[name] = x + (-BESIDE if graph.has_edge(name, neighbour) else BESIDE), y + BESIDE / 2
        for name in (name for name in diagram.blocks if name not in places):
            places[name] = min(x for x, _ in places.values()), max(y for _, y in places.values()) + BESIDE
        self.column, self.row = (_lined_up({name: place[axis] for name, place in places.items()}) for axis in (0, 1))
        directions = {name: each.get("direction") for name, each in layout.items()}
        self.feedback = {name for name, way in directions.items() if way == "left"}
        self.upright = {name: 1 if way == "down" else -1 for name, way in directions.items() if way in ("up", "down")}
        self.ends: list[str] = []
        self._is_exact = is_made_for_our_symbols(diagram)

    def centres(self, extents: Mapping[str, Extent]) -> dict[str, Cell]:
        """Rows and columns keep their order and their distances, and move apart only where blocks would touch."""
        exact = {name: (round(self.column[name] / GRID), round(self.row[name] / GRID)) for name in extents}
        if self._is_exact and is_small(exact) and len(set(exact.values())) == len(exact):
            return exact

        def apart_across(above: str, below: str) -> int:
            is_stacked = (
                abs(self.column[above] - self.column[below]) < abs(self.row[above] - self.row[below]) + 2 * GRID
            )
            return extents[above].vertical + extents[below].vertical if is_stacked else 0

        ys = _spread(self.row, apart_across)

        def apart_along(left: str, right: str) -> int:
            is_level = abs(ys[left] - ys[right]) < extents[left].vertical + extents[right].vertical
            return extents[left].right + extents[right].left + 1 if is_level else 0

        xs, taken = _spread(self.column, apart_along), dict[Cell, int]()
        centres = {}
        for name in extents:  # Blocks that the layout puts on one spot go below each other.
            lower = taken.get((xs[name], ys[name]), 0)
            taken[xs[name], ys[name]], centres[name] = lower + 2 * extents[name].vertical, (xs[name], ys[name] + lower)
        return centres


def _spread(lines: Mapping[str, float], least_distance: Callable[[str, str], int]) -> dict[str, int]:
    cells: dict[str, int] = {}
    cell, previous = 0, min(lines.values())
    for line, members in groupby(sorted(lines, key=lines.__getitem__), lines.__getitem__):
        names, kept = list(members), cell + min(round((line - previous) / GRID), WIDEST_GAP)
        cell, previous = (
            max([kept, *(cells[other] + least_distance(other, name) for name in names for other in cells)]),
            line,
        )
        cells |= dict.fromkeys(names, cell)
    return cells
