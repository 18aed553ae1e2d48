"""Right-angled wires on a grid, by A* search. Wires may cross, but never run along or turn on one another."""

import heapq
import math
from collections import defaultdict
from collections.abc import Hashable, Iterator
from itertools import pairwise

Cell = tuple[int, int]

BEND, CROSSING, CROWDING, ABOVE = 4, 7, 0.6, 0.5
TRESPASS = 200  # Only where there is no other way.
_DIRECTIONS = ((1, 0), (-1, 0), (0, 1), (0, -1))


class OutOfPatience(Exception):
    """The searches have looked at more cells than they may."""


class Router:
    def __init__(self, blocked: set[Cell], margin: int, patience: float = math.inf) -> None:
        self.blocked, self._patience = blocked, patience
        xs, ys = zip(*blocked)
        self.bounds = min(xs) - margin, min(ys) - margin, max(xs) + margin, max(ys) + margin
        self.reserved: dict[Cell, Hashable] = {}  # the stubs at ports, and the wires' corners
        self.runs: dict[tuple[Cell, bool], Hashable] = {}  # whose wire passes a cell, and whether upright
        self.trees: dict[Hashable, list[Cell]] = defaultdict(list)

    def reserve(self, net: Hashable, cells: list[Cell]) -> None:
        self.reserved.update(dict.fromkeys(cells, net))
        self.blocked.difference_update(cells)

    def lay(self, net: Hashable, path: list[Cell]) -> None:
        for a, b in pairwise(path):
            self.runs[a, a[0] == b[0]] = self.runs[b, a[0] == b[0]] = net
        self.reserved.update(dict.fromkeys(corners(path), net))

    def route(self, net: Hashable, heading: Cell, goal: Cell, arrival: Cell, keep_below: int | None) -> list[Cell]:
        """A path to the goal from any cell of the net so far. Feedback keeps below a height where it can."""
        tree = self.trees[net]
        starts = [cell for cell in tree if all(self.runs.get((cell, upright), net) == net for upright in (True, False))]
        queue = [
            (self._distance(cell, goal), 0.0, cell, heading if len(tree) == 1 else (0, 0), None)
            for cell in starts or tree
        ]
        heapq.heapify(queue)
        came_from: dict[tuple[Cell, Cell], tuple[Cell, Cell] | None] = {}
        while True:
            _, cost, cell, direction, before = heapq.heappop(queue)
            if (cell, direction) in came_from:
                continue
            came_from[cell, direction] = before
            if cell == goal:
                break
            self._patience -= 1
            if self._patience < 0:
                raise OutOfPatience
            for step, following, price in self._moves(net, cell, direction):
                price += ABOVE * (keep_below is not None and following[1] < keep_below) + BEND * (
                    following == goal and step != arrival
                )
                entry = (
                    cost + price + self._distance(following, goal),
                    cost + price,
                    following,
                    step,
                    (cell, direction),
                )
                heapq.heappush(queue, entry)  # type: ignore[misc]
        path, state = [], (cell, direction)
        while state is not None:
            path.append(state[0])
            state = came_from[state]  # type: ignore[assignment]
        path.reverse()
        self.lay(net, path)
        tree += path[1:-1]
        return path

    @staticmethod
    def _distance(a: Cell, b: Cell) -> float:
        return abs(a[0] - b[0]) + abs(a[1] - b[1]) + (BEND if a[0] != b[0] and a[1] != b[1] else 0)

    def _moves(self, net: Hashable, cell: Cell, direction: Cell) -> Iterator[tuple[Cell, Cell, float]]:
        left, top, right, bottom = self.bounds
        for dx, dy in _DIRECTIONS:
            x, y = following = cell[0] + dx, cell[1] + dy
            if (-dx, -dy) == direction or not (left <= x <= right and top <= y <= bottom):
                continue
            upright = dx == 0
            along = any(self.runs.get((each, upright), net) != net for each in (cell, following))
            price: float = 1 + TRESPASS * (
                along or following in self.blocked or self.reserved.get(following, net) != net
            )
            price += BEND * (direction not in ((0, 0), (dx, dy))) + CROSSING * ((following, not upright) in self.runs)
            beside = (x + dy, y + dx), (x - dy, y - dx)
            yield (
                (dx, dy),
                following,
                price + CROWDING * any(each in self.blocked or (each, upright) in self.runs for each in beside),
            )


def corners(path: list[Cell]) -> list[Cell]:
    """The path's ends and bends."""
    bends = [b for a, b, c in zip(path, path[1:], path[2:]) if a[0] != c[0] and a[1] != c[1]]
    return [path[0], *bends, path[-1]]
