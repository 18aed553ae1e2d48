"""Right-angled wires on a grid. Wires may cross, but never run along or turn on one another.

A net is an output with all the wires that leave it. A path is a list of its ends and bends.

Most wires have one of a few simple shapes, whose cost does not depend on their length. An A* search is made only
where the best of those crosses or hits something, and the searches of a drawing have a budget.

The best simple shape depends only on what lies near the wire, and is remembered. So when the editor draws a diagram
again, shapes are tried only round what has changed, and the wires are still those of a first drawing.
"""

import hashlib
import heapq
import marshal
from collections import defaultdict
from collections.abc import Hashable, Iterator, Sequence
from functools import cache
from itertools import pairwise
from typing import NamedTuple, TypeAlias

GridCell: TypeAlias = tuple[int, int]
Heading: TypeAlias = tuple[int, int]  # the step from one cell to the next
Path: TypeAlias = list[GridCell]
_Line: TypeAlias = tuple[bool, int]  # whether it is vertical, and its x or else its y
_Visit: TypeAlias = tuple[GridCell, Heading]  # a node of the search: a cell, and the step that led into it

# A step costs 1. These are added to it.
BEND = 4
CROSSING = 7
CROWDING = 0.6  # next to a block or another wire
ABOVE = 0.5  # above the height that feedback should keep below
DOUBLING = 20  # along a wire of the same net, from which it should have branched later
TRESPASS = 200  # through a block or along another wire, which is done only where there is no other way

REACH = 16  # cells. A simple shape turns at most this far from one of its ends, or from their middle.
MOST_BENT_STARTS = 3  # of a branch, from which shapes with two bends are tried
# Cells that may be visited in search of a better wire, and of one that does not trespass.
VISITS_TO_IMPROVE = 30_000
VISITS_TO_ESCAPE = 40_000
VISITS_PER_WIRE = 50  # Laying a wire takes about as long as this many, which come out of the first budget.
MOST_VISITS_FOR_WIRE = 10_000
MOST_CELLS_SHUT_IN = 120  # An end with more free cells round it is taken to have a way out.
HASTE = 2.0  # The second kind of search overrates the way that is left, and so heads for its goal.
MOST_REMEMBERED = 20_000  # simple paths

ANY_HEADING = (0, 0)
_HEADINGS = ((1, 0), (-1, 0), (0, 1), (0, -1))


class WireRequest(NamedTuple):
    """A wire to be routed from one of the `starts`. Feedback keeps below the height `keep_below` where it can."""

    net: Hashable
    starts: Sequence[GridCell]
    heading: Heading
    goal: GridCell
    arrival: Heading
    keep_below: int | None


class _SimplePath(NamedTuple):
    cost: float
    path: Path
    is_good_enough: bool  # It costs less than one bend more than it would in the open.


_remembered: dict[bytes, _SimplePath] = {}  # by the digest of a request and its surroundings


def distance(start: GridCell, end: GridCell) -> int:
    return abs(start[0] - end[0]) + abs(start[1] - end[1])


def heading_of(start: GridCell, end: GridCell) -> Heading:
    return (end[0] > start[0]) - (end[0] < start[0]), (end[1] > start[1]) - (end[1] < start[1])


def opposite(heading: Heading) -> Heading:
    return -heading[0], -heading[1]


def stepped(cell: GridCell, heading: Heading, steps: int) -> GridCell:
    return cell[0] + steps * heading[0], cell[1] + steps * heading[1]


def nearest_on(start: GridCell, end: GridCell, cell: GridCell) -> GridCell:
    """The cell of a segment that is nearest to this one."""
    left, right = sorted((start[0], end[0]))
    top, bottom = sorted((start[1], end[1]))
    return min(max(cell[0], left), right), min(max(cell[1], top), bottom)


def corners(cells: Sequence[GridCell]) -> Path:
    """The ends and bends of a right-angled line through these cells. Where it doubles back, the spur is left out."""
    path: Path = []
    for cell in cells:
        if len(path) > 1 and (path[-2][0] == path[-1][0] == cell[0] or path[-2][1] == path[-1][1] == cell[1]):
            path.pop()
        if not path or path[-1] != cell:
            path.append(cell)
    return path


def _least_cost(start: GridCell, goal: GridCell) -> float:
    return distance(start, goal) + (BEND if start[0] != goal[0] and start[1] != goal[1] else 0)


@cache
def _fewest_bends(heading: Heading, towards: Heading, arrival: Heading) -> int:
    """How often a wire must turn from this heading, to cover the way `towards` its goal and arrive as it should."""
    needed = {(towards[0], 0), (0, towards[1])} - {ANY_HEADING}
    ways = [[heading]]
    for way in ways:  # The list grows as it is read, with the shortest ways first.
        if way[-1] == arrival and needed <= set(way):
            break
        dx, dy = way[-1]
        ways += [[*way, (dy, dx)], [*way, (-dy, -dx)]]
    return len(way) - 1


class _Cells:
    """A set of cells, as a bit mask for each row and each column, so that a whole segment is tested at once."""

    def __init__(self, origin: GridCell) -> None:
        self._origin = origin  # No cell lies left of it or above it.
        self.masks: dict[_Line, int] = {}

    def add(self, corner: GridCell, other_corner: GridCell) -> None:
        """Add a rectangle."""
        left, right = sorted((corner[0], other_corner[0]))
        top, bottom = sorted((corner[1], other_corner[1]))
        row = _bits(left - self._origin[0], right - self._origin[0])
        column = _bits(top - self._origin[1], bottom - self._origin[1])
        for y in range(top, bottom + 1):
            self.masks[False, y] = self.masks.get((False, y), 0) | row
        for x in range(left, right + 1):
            self.masks[True, x] = self.masks.get((True, x), 0) | column

    def on(self, line: _Line) -> int:
        return self.masks.get(line, 0)

    def within(self, top_left: GridCell, bottom_right: GridCell) -> list[int]:
        """The masks of a rectangle's rows, from its left edge."""
        shift = top_left[0] - self._origin[0]
        width = _bits(0, bottom_right[0] - top_left[0])
        masks = self.masks
        return [masks.get((False, y), 0) >> shift & width for y in range(top_left[1], bottom_right[1] + 1)]


def _bits(first: int, last: int) -> int:
    return (2 << last) - (1 << first)


class _LaidWires:
    """The cells of level segments, those of upright ones, and the bends and stubs that nothing may cross."""

    def __init__(self, origin: GridCell) -> None:
        self.runs = {False: _Cells(origin), True: _Cells(origin)}  # by whether they are vertical
        self.reserved = _Cells(origin)


class Router:
    """Routes one wire after another, between the cells `top_left` and `bottom_right`."""

    def __init__(self, top_left: GridCell, bottom_right: GridCell, wire_count: int) -> None:
        self._top_left = top_left
        self._bottom_right = bottom_right
        self._bodies = _Cells(top_left)
        self._blocked = _Cells(top_left)
        self._all = _LaidWires(top_left)
        self._nets: dict[Hashable, _LaidWires] = defaultdict(lambda: _LaidWires(top_left))
        self._visits_to_improve = VISITS_TO_IMPROVE - VISITS_PER_WIRE * wire_count
        self._visits_to_escape = VISITS_TO_ESCAPE

    def contains(self, cell: GridCell) -> bool:
        return (
            self._top_left[0] <= cell[0] <= self._bottom_right[0]
            and self._top_left[1] <= cell[1] <= self._bottom_right[1]
        )

    def block(self, top_left: GridCell, bottom_right: GridCell, is_body: bool) -> None:
        """Keep wires out of a rectangle, which is a block's body or else some lettering."""
        if top_left[0] <= bottom_right[0] and top_left[1] <= bottom_right[1]:
            self._blocked.add(top_left, bottom_right)
            if is_body:
                self._bodies.add(top_left, bottom_right)

    def lay(self, net: Hashable, path: Path, is_stub: bool = False) -> None:
        """Note that a net runs along this path."""
        for wires in (self._all, self._nets[net]):
            for start, end in pairwise(path):
                wires.runs[start[0] == end[0]].add(start, end)
                if is_stub:
                    wires.reserved.add(start, end)
            for cell in path:
                wires.reserved.add(cell, cell)

    def cuts_a_block(self, path: Path) -> bool:
        """Whether a path from port to port passes through a block's body."""
        inner = [
            stepped(path[0], heading_of(*path[:2]), 1),
            *path[1:-1],
            stepped(path[-1], heading_of(*path[:-3:-1]), 1),
        ]
        spans = [self._span(start, end) for start, end in pairwise(inner)]
        return distance(path[0], path[-1]) > 1 and any(self._bodies.on(line) & cells for line, cells in spans)

    def is_free(self, start: GridCell, end: GridCell) -> bool:
        """Whether nothing at all lies on this segment."""
        line, cells = self._span(start, end)
        return not cells & (self._blocked.on(line) | self._all.runs[False].on(line) | self._all.runs[True].on(line))

    def is_crossed(self, net: Hashable, cell: GridCell) -> bool:
        """Whether another net passes the cell."""
        line, bit = self._span(cell, cell)
        own = self._nets[net].runs
        return any(bit & runs.on(line) & ~own[is_vertical].on(line) for is_vertical, runs in self._all.runs.items())

    def route(self, request: WireRequest) -> Path:
        """Find and lay a path to the goal."""
        cost, path, is_good_enough = self._remembered_simple_path(request)
        if is_good_enough:
            self.lay(request.net, path)
            return path

        if self._trespasses(request, path) and self._visits_to_escape > 0 and not self._is_shut_in(request):
            cost, path, visits = self._search(request, cost, path, HASTE)
            self._visits_to_escape -= visits
        if self._visits_to_improve > 0 and cost >= self._good_enough(request) and not self._trespasses(request, path):
            cost, path, visits = self._search(request, cost, path, 1.0)
            self._visits_to_improve -= visits
        self.lay(request.net, path)
        return path

    def _remembered_simple_path(self, request: WireRequest) -> _SimplePath:
        key = self._digest(request)
        if (found := _remembered.get(key)) is None:
            if len(_remembered) >= MOST_REMEMBERED:
                _remembered.clear()
            found = _remembered[key] = self._best_simple_path(request)
        return found

    def _digest(self, request: WireRequest) -> bytes:
        """It stands for all that the wire's simple paths depend on: their ends, and the cells on and beside them."""
        xs, ys = zip(request.goal, *request.starts)
        margin = REACH + 1
        top_left = (max(min(xs) - margin, self._top_left[0]), max(min(ys) - margin, self._top_left[1]))
        bottom_right = (min(max(xs) + margin, self._bottom_right[0]), min(max(ys) + margin, self._bottom_right[1]))
        own = self._nets[request.net]
        layers = [self._blocked, self._all.reserved, *self._all.runs.values(), own.reserved, *own.runs.values()]
        surroundings = [cells.within(top_left, bottom_right) for cells in layers]
        ends = (list(request.starts), request.heading, request.goal, request.arrival, request.keep_below)
        # Later versions of marshal write a value differently if it is shared.
        return hashlib.sha256(marshal.dumps((ends, top_left, bottom_right, surroundings), 2)).digest()

    def _trespasses(self, request: WireRequest, path: Path) -> bool:
        return any(self._trespassed(request.net, start, end) for start, end in pairwise(path))

    def _is_shut_in(self, request: WireRequest) -> bool:
        """Whether an end of the wire has no way out, as where blocks overlap. A search would then be in vain."""
        for cells, far_end in (([request.goal], request.starts), (list(request.starts), [request.goal])):
            for cell in cells:  # The list grows as it is read.
                if len(cells) > MOST_CELLS_SHUT_IN or cell in far_end:
                    break
                around = [stepped(cell, step, 1) for step in _HEADINGS]
                unseen = [other for other in around if other not in cells and self.contains(other)]
                cells += [other for other in unseen if not self._trespassed(request.net, cell, other)]
            else:
                return True
        return False

    def _trespassed(self, net: Hashable, start: GridCell, end: GridCell) -> int:
        """The mask of the cells in which a segment cuts a block, or runs along or turns on another net."""
        line, cells = self._span(start, end)
        is_vertical, _ = line
        own = self._nets[net]
        forbidden = (self._blocked.on(line) | self._all.reserved.on(line)) & ~own.reserved.on(line)
        taken = self._all.runs[is_vertical].on(line) & ~own.runs[is_vertical].on(line)
        return cells & (forbidden & ~self._bit(start, is_vertical) | taken)

    def _bit(self, cell: GridCell, is_vertical: bool) -> int:
        """The mask of one cell, in its column or else in its row."""
        along = 1 if is_vertical else 0
        return 1 << (cell[along] - self._top_left[along])

    def _span(self, start: GridCell, end: GridCell) -> tuple[_Line, int]:
        """The line that a segment lies on, and the mask of its cells."""
        is_vertical = start[0] == end[0]
        along = 1 if is_vertical else 0
        first = start[along] - self._top_left[along]
        last = end[along] - self._top_left[along]
        return (is_vertical, start[1 - along]), _bits(first, last) if first < last else _bits(last, first)

    def _cost_of_meetings(self, request: WireRequest, start: GridCell, end: GridCell) -> float:
        """What a segment pays for all that it crosses, touches or passes."""
        line, cells = self._span(start, end)
        is_vertical, position = line
        entered = cells ^ self._bit(start, is_vertical)
        parallel = self._all.runs[is_vertical]
        beside = 0
        for neighbour in ((is_vertical, position - 1), (is_vertical, position + 1)):
            beside |= self._blocked.on(neighbour) | parallel.on(neighbour)

        cost = (
            TRESPASS * self._trespassed(request.net, start, end).bit_count() + CROWDING * (entered & beside).bit_count()
        )
        cost += CROSSING * (entered & self._all.runs[not is_vertical].on(line)).bit_count()
        doubled = cells & self._nets[request.net].runs[is_vertical].on(line)
        if end == request.goal:  # A stub starts there, which may lie just one step from the net's other wires.
            doubled &= ~self._bit(end, is_vertical)
        cost += DOUBLING * (doubled & doubled >> 1).bit_count()
        if request.keep_below is not None:
            if is_vertical:
                cost += ABOVE * (entered % (1 << (request.keep_below - self._top_left[1]))).bit_count()
            elif position < request.keep_below:
                cost += ABOVE * entered.bit_count()
        return cost

    @staticmethod
    def _cost_of_shape(request: WireRequest, path: Path) -> float:
        """What a path pays for its length and its bends."""
        headings = [request.heading, *(heading_of(start, end) for start, end in pairwise(path)), request.arrival]
        cost = sum(distance(start, end) for start, end in pairwise(path))
        for before, after in pairwise(headings):
            if after == opposite(before):
                cost += TRESPASS
            elif before not in (ANY_HEADING, after):
                cost += BEND
        return cost

    def _cost_in_the_open(self, request: WireRequest) -> float:
        """What the wire would cost if nothing were in its way. No path then needs more than four bends."""
        goal = request.goal
        start = min(request.starts, key=lambda start: _least_cost(start, goal))
        x = (start[0] + goal[0]) // 2
        y = (start[1] + goal[1]) // 2
        bends = [
            [(goal[0], start[1])],
            [(start[0], goal[1])],
            [(x, start[1]), (x, goal[1])],
            [(start[0], y), (goal[0], y)],
        ]
        costs = [self._cost_of_shape(request, corners([start, *between, goal])) for between in bends]
        return min(*costs, distance(start, goal) + 4 * BEND)

    def _good_enough(self, request: WireRequest) -> float:
        return self._cost_in_the_open(request) + BEND

    def _best_simple_path(self, request: WireRequest) -> _SimplePath:
        good_enough = self._good_enough(request)
        best_cost = float("inf")
        best: Path = []
        for path in self._simple_paths(request):
            cost = self._cost_of_shape(request, path)
            for start, end in pairwise(path):
                if cost < best_cost:
                    cost += self._cost_of_meetings(request, start, end)
            if cost < best_cost:
                best_cost = cost
                best = path
            if best_cost < good_enough:
                break
        return _SimplePath(best_cost, best, best_cost < good_enough)

    def _simple_paths(self, request: WireRequest) -> Iterator[Path]:
        """The paths with at most two bends. Of those that cost the same, the one that looks best comes first."""
        goal = request.goal
        starts = sorted(request.starts, key=lambda start: _least_cost(start, goal))
        for rank, start in enumerate(starts):
            if start[0] == goal[0] or start[1] == goal[1]:
                yield corners([start, goal])
            if request.heading == ANY_HEADING:
                yield corners([start, (start[0], goal[1]), goal])
                yield corners([start, (goal[0], start[1]), goal])
            if rank < MOST_BENT_STARTS:
                for x in self._tracks(start[0], goal[0], axis=0):
                    yield corners([start, (x, start[1]), (x, goal[1]), goal])
                for y in self._tracks(start[1], goal[1], axis=1):
                    yield corners([start, (start[0], y), (goal[0], y), goal])

    def _tracks(self, start: int, end: int, axis: int) -> list[int]:
        """Where the middle segment of a path may lie, from the middle outwards."""
        middle = (start + end) // 2
        near = {track for centre in (start, middle, end) for track in range(centre - REACH, centre + REACH + 1)}
        inside = [track for track in near if self._top_left[axis] <= track <= self._bottom_right[axis]]
        return sorted(inside, key=lambda track: (abs(track - middle), track))

    def _search(self, request: WireRequest, known_cost: float, known: Path, haste: float) -> tuple[float, Path, int]:
        """A path that is cheaper than the known one if A* finds any, with its cost and the number of cells visited."""
        goal = request.goal
        # An entry has the estimated total cost, the cost so far negated, a visit, and the visit before it.
        queue: list[tuple[float, float, _Visit, _Visit | None]] = [
            (haste * _least_cost(start, goal), 0.0, (start, request.heading), None) for start in request.starts
        ]
        heapq.heapify(queue)
        came_from: dict[_Visit, _Visit | None] = {}
        while queue and len(came_from) < MOST_VISITS_FOR_WIRE:
            _, negated_cost, visit, previous = heapq.heappop(queue)
            if visit in came_from:
                continue
            came_from[visit] = previous
            cell, heading = visit
            if cell == goal:
                return -negated_cost, _path_to(visit, came_from), len(came_from)

            for step in _HEADINGS:
                following = (cell[0] + step[0], cell[1] + step[1])
                if step == opposite(heading) or (following, step) in came_from or not self.contains(following):
                    continue
                cost = 1 - negated_cost + self._cost_of_meetings(request, cell, following)
                if heading not in (ANY_HEADING, step):
                    cost += BEND
                if following == goal and step != request.arrival:
                    cost += TRESPASS if step == opposite(request.arrival) else BEND
                bends = _fewest_bends(step, heading_of(following, goal), request.arrival) if following != goal else 0
                left = distance(following, goal) + BEND * bends
                if cost + left < known_cost - CROWDING / 2:  # Rounding must not make an equal path look better.
                    heapq.heappush(queue, (cost + haste * left, -cost, (following, step), visit))
        return known_cost, known, len(came_from)


def _path_to(last: _Visit, came_from: dict[_Visit, _Visit | None]) -> Path:
    cells = []
    visit: _Visit | None = last
    while visit is not None:
        cell, _ = visit
        cells.append(cell)
        visit = came_from[visit]
    return corners(cells[::-1])
