"""Right-angled wires on a grid, by A* search. Wires may cross, but never run along or turn on one another.

A net is an output with all the wires that leave it.
"""

import heapq
import math
from collections import defaultdict
from collections.abc import Hashable, Iterator
from itertools import pairwise
from typing import TypeAlias

GridCell: TypeAlias = tuple[int, int]
Heading: TypeAlias = tuple[int, int]  # the step from one cell to the next
_Visit: TypeAlias = tuple[GridCell, Heading]  # a node of the search: a cell, and the step that led into it
# An entry in the search's queue: the estimated total cost, the cost so far, a visit, and the visit before it.
_Candidate: TypeAlias = tuple[float, float, GridCell, Heading, _Visit | None]

# A step costs 1. These are added to it.
BEND = 4
CROSSING = 7
CROWDING = 0.6  # next to a block or another wire
ABOVE = 0.5  # above the height that feedback should keep below
TRESPASS = 200  # through a block or along another wire, which is done only where there is no other way

_HEADINGS = ((1, 0), (-1, 0), (0, 1), (0, -1))
_ANY_HEADING = (0, 0)


class SearchLimitReached(Exception):
    """The router has visited as many cells as it may."""


def _least_cost(start: GridCell, goal: GridCell) -> float:
    dx = abs(start[0] - goal[0])
    dy = abs(start[1] - goal[1])
    return dx + dy + (BEND if dx and dy else 0)


class Router:
    """Routes one wire after another round the `blocked` cells, at most `margin` cells beyond them."""

    def __init__(self, blocked: set[GridCell], margin: int, most_visits: float = math.inf) -> None:
        self.blocked = blocked
        self._visits_left = most_visits
        xs, ys = zip(*blocked)
        self._bounds = (min(xs) - margin, min(ys) - margin, max(xs) + margin, max(ys) + margin)
        self._reserved: dict[GridCell, Hashable] = {}  # the net of each stub at a port, and of each corner
        self.occupied: dict[
            tuple[GridCell, bool], Hashable
        ] = {}  # the net, by cell and by whether it passes vertically
        self.branch_points: dict[Hashable, list[GridCell]] = defaultdict(list)  # where a net's next wire may start

    def reserve(self, net: Hashable, cells: list[GridCell]) -> None:
        """Keep a stub for one net, even where it lies within a block's margin. Its first cell is the port."""
        self._reserved.update(dict.fromkeys(cells[1:], net))
        self.blocked.difference_update(cells[1:])

        # A long stub may end outside the margin, where the search could not reach it.
        left, top, right, bottom = self._bounds
        x, y = cells[-1]
        self._bounds = (min(left, x), min(top, y), max(right, x), max(bottom, y))

    def lay(self, net: Hashable, path: list[GridCell]) -> None:
        """Note that a net runs along this path."""
        for start, end in pairwise(path):
            is_vertical = start[0] == end[0]
            self.occupied[start, is_vertical] = net
            self.occupied[end, is_vertical] = net
        self._reserved.update(dict.fromkeys(corners(path), net))

    def is_free(self, cell: GridCell) -> bool:
        return cell not in self.blocked and (cell, True) not in self.occupied and (cell, False) not in self.occupied

    def route(
        self, net: Hashable, heading: Heading, goal: GridCell, arrival: Heading, keep_below: int | None
    ) -> list[GridCell]:
        """Find and lay a path to the goal from any cell of the net so far.

        The net's first wire sets out along `heading`, and every wire should arrive along `arrival`. Feedback keeps
        below the height `keep_below` where it can.
        """
        queue = self._starts(net, heading, goal)
        came_from: dict[_Visit, _Visit | None] = {}
        while True:
            _, cost, cell, heading, previous = heapq.heappop(queue)
            visit = (cell, heading)
            if visit in came_from:
                continue
            came_from[visit] = previous
            if cell == goal:
                break

            self._visits_left -= 1
            if self._visits_left < 0:
                raise SearchLimitReached

            for step, following, price in self._moves(net, cell, heading):
                penalty = 0.0
                if keep_below is not None and following[1] < keep_below:
                    penalty += ABOVE
                if following == goal and step != arrival:
                    penalty += BEND
                new_cost = cost + (price + penalty)
                heapq.heappush(queue, (new_cost + _least_cost(following, goal), new_cost, following, step, visit))

        path = _path_to(visit, came_from)
        self.lay(net, path)
        self.branch_points[net] += path[1:-1]
        return path

    def _starts(self, net: Hashable, heading: Heading, goal: GridCell) -> list[_Candidate]:
        """The search's first queue. A branch avoids starting where another net crosses."""
        cells = self.branch_points[net]
        if len(cells) > 1:
            heading = _ANY_HEADING
        uncrossed = [cell for cell in cells if not self._is_crossed(net, cell)]
        queue: list[_Candidate] = [(_least_cost(cell, goal), 0.0, cell, heading, None) for cell in uncrossed or cells]
        heapq.heapify(queue)
        return queue

    def _is_crossed(self, net: Hashable, cell: GridCell) -> bool:
        return self._has_other(net, cell, is_vertical=True) or self._has_other(net, cell, is_vertical=False)

    def _has_other(self, net: Hashable, cell: GridCell, is_vertical: bool) -> bool:
        """Whether another net passes the cell in this orientation."""
        return self.occupied.get((cell, is_vertical), net) != net

    def _moves(self, net: Hashable, cell: GridCell, heading: Heading) -> Iterator[tuple[Heading, GridCell, float]]:
        """Each step that can be taken from the cell, where it leads, and its price."""
        left, top, right, bottom = self._bounds
        for dx, dy in _HEADINGS:
            x = cell[0] + dx
            y = cell[1] + dy
            if (-dx, -dy) == heading or not (left <= x <= right and top <= y <= bottom):
                continue

            following = (x, y)
            is_vertical = dx == 0
            runs_along = self._has_other(net, cell, is_vertical) or self._has_other(net, following, is_vertical)
            beside = ((x + dy, y + dx), (x - dy, y - dx))

            price = 1.0
            if runs_along or following in self.blocked or self._reserved.get(following, net) != net:
                price += TRESPASS
            if heading not in (_ANY_HEADING, (dx, dy)):
                price += BEND
            if (following, not is_vertical) in self.occupied:
                price += CROSSING
            if any(other in self.blocked or (other, is_vertical) in self.occupied for other in beside):
                price += CROWDING
            yield (dx, dy), following, price


def _path_to(last: _Visit, came_from: dict[_Visit, _Visit | None]) -> list[GridCell]:
    path = []
    visit: _Visit | None = last
    while visit is not None:
        cell, _ = visit
        path.append(cell)
        visit = came_from[visit]
    return path[::-1]


def corners(path: list[GridCell]) -> list[GridCell]:
    """The path's ends and bends."""
    triples = zip(path, path[1:], path[2:])
    bends = [cell for before, cell, after in triples if before[0] != after[0] and before[1] != after[1]]
    return [path[0], *bends, path[-1]]
