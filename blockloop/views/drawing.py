"""A block diagram as a textbook would draw it."""

import math
from collections import Counter, defaultdict
from collections.abc import Sequence
from functools import cached_property
from itertools import accumulate, pairwise

from ..blocks.parameters import Stated
from ..compiler.binding import Scope
from ..errors import DiagramError
from ..expr.trace import Trace
from ..files import PathLike, write_text
from ..graph.diagram import Diagram, Port, named_ports, sources_of
from ..graph.flatten import Level
from ..graph.reading import as_diagram
from ..graph.sections import as_data
from ..simulation.model import algebraic_loops
from . import symbols
from .arrangement import Arrangement, Extent
from .canvas import clipped, finish, format_of
from .placement import Placement
from .shapes import ALERT, FAINT, INK, Circle, Shape, Stroke, Text, as_figure, as_svg, extent, framed, moved, text_width
from .symbols import DOWN, GRID, UP, Symbol
from .wiring import Cell, Router, corners

MOST_BLOCKS = 1000
STUB = 2  # cells of straight wire at each port
CAPTION_SIZE = 10


def draw(diagram: Diagram | PathLike, path: PathLike | None = None) -> str:
    """Draw a diagram, and save it as SVG, PNG or PDF if a path is given. Returns the SVG text.

    It follows the diagram's `layout`, if there is one. Algebraic loops are red. An unfinished diagram is drawn too.
    """
    diagram = as_diagram(getattr(diagram, "diagram", diagram))
    if len(diagram.blocks) > MOST_BLOCKS:
        raise DiagramError(f"a drawing holds at most {MOST_BLOCKS:,} blocks. Group some into subsystems.")
    shapes: list[Shape] = Drawing(diagram, _looped(diagram)).whole() if diagram.blocks else [Text((0, 0), "no blocks")]
    svg = as_svg(shapes, diagram.name or "Block diagram")
    if path is not None and format_of(path) == "svg":
        write_text(path, svg)
    elif path is not None:
        finish(as_figure(shapes), path, dpi=int(min(144, 72 * 30_000 / max(framed(shapes)[1:]))))
    return svg


def value_in(diagram: Diagram) -> symbols.Value:
    def value(given: Stated) -> Stated:
        try:
            with Trace().active():
                scope = Scope(Level("", None, as_data(diagram.parameters), {}, None), None, {})
                return float(scope.number(given)) if isinstance(given, str) else given
        except (DiagramError, TypeError):
            return given

    return value


def _looped(diagram: Diagram) -> list[set[str]]:
    try:
        return [{path.partition("/")[0] for path in loop} for loop in algebraic_loops(diagram)]
    except DiagramError:
        return []


class Drawing:
    """One that is `editable` shows every port, and does not sort the inputs of a block that is still being wired."""

    def __init__(self, diagram: Diagram, loops: Sequence[set[str]] = (), editable: bool = False) -> None:
        self.diagram, self.loops, self._editable = diagram, loops, editable
        self.place = Arrangement(diagram) if diagram.layout.keys() & diagram.blocks.keys() else Placement(diagram)
        self.targets: dict[Port, list[Port]] = defaultdict(list)
        for target, source in sources_of(diagram).items():
            self.targets[source].append(target)
        self.labels: dict[Port, str] = {}
        for name, port in named_ports(diagram).items():
            if port.block not in diagram.blocks or port.name not in diagram.blocks[port.block].output_ports:
                continue  # It lies inside a block, and has no wire here.
            self.labels[port] = clipped(f"{self.labels[port]}, {name}" if port in self.labels else name, 20)
        self.symbols = {name: self._symbol(name) for name in diagram.blocks}
        self.shapes: list[Shape] = []
        self.wired: set[Port] = set()
        self.paths: dict[Port, list[Cell]] = {}  # to each input, from its source or from a branch point

    @cached_property
    def centres(self) -> dict[str, Cell]:
        return self.place.centres(self._extents()) if isinstance(self.place, Arrangement) else self._centres(self.place)

    def whole(self, patience: float = math.inf) -> list[Shape]:
        self._add_blocks()
        self._add_wires(patience)
        if self.loops:
            bottom = max(extent(shape)[3] for shape in self.shapes)
            self.shapes.append(
                Text(
                    (min(extent(shape)[0] for shape in self.shapes), bottom + 18), "algebraic loop", 11, "start", ALERT
                )
            )
        return self.shapes

    def _flow(self, name: str) -> int:
        return -1 if name in self.place.feedback else 1

    def _height_of(self, source: Port | None, name: str) -> float:
        """Where a wire into this block comes from: negative from above, and positive from below."""
        if source is None:
            return 0
        rows = self.place.row[source.block] - self.place.row[name]
        ahead = self._flow(name) * (self.place.column[source.block] - self.place.column[name])
        return rows or (0.5 if ahead >= 0 else -0.1 * (ahead < -1))

    def _symbol(self, name: str) -> Symbol:
        block, flow, value = self.diagram.blocks[name], self._flow(name), value_in(self.diagram)
        kind = type(block).__name__
        colour = ALERT if kind == "Placeholder" or any(name in loop for loop in self.loops) else INK
        heights = {
            port: self._height_of(sources_of(self.diagram).get(Port(name, port)), name) for port in block.input_ports
        }
        if kind == "Sum" and len(heights) <= 3:
            straight, *others = sorted(heights, key=lambda port: abs(heights[port]))
            others.sort(key=lambda port: heights[port])
            sides = dict(zip(others, (UP, DOWN) if others[1:] or (others and heights[others[0]] <= 0) else (DOWN,)))
            return symbols.circle(block, flow, colour, {straight: (-flow, 0), **sides})
        used = [port for port in block.output_ports if (name, port) in self.targets or (name, port) in self.labels]
        is_wired = all((name, port) in sources_of(self.diagram) for port in heights)
        keeps_order = kind in ("Mux", "Switch") or (self._editable and not is_wired)
        inputs = list(heights) if keeps_order else sorted(heights, key=lambda port: heights[port])
        if kind == "Gain":
            symbol = symbols.triangle(block, value, flow, colour)
        else:
            symbol = symbols.box(
                block,
                value,
                flow,
                colour,
                inputs,
                block.output_ports if self._editable or kind == "Demux" else used or block.output_ports[:4],
            )
        if isinstance(self.place, Arrangement) and name in self.place.upright:
            symbol = symbols.turned(symbol, self.place.upright[name])
        shown = [shape.text for shape in symbol.shapes if isinstance(shape, Text)] + [
            self.labels.get(Port(name, "out"))
        ]
        symbol.caption = "" if name in shown else clipped(name)
        return symbol

    def _room(self, name: str, side: int) -> float:
        """How far the block and its lettering reach from its centre, to the left (−1) or the right (1)."""
        symbol = self.symbols[name]
        labels = (
            [text_width(self.labels.get(Port(name, port), "")) for port in symbol.outputs]
            if side == self._flow(name)
            else []
        )
        return max(symbol.half_width + max(labels, default=0), text_width(symbol.caption, CAPTION_SIZE) / 2 - GRID)

    def _extents(self) -> dict[str, Extent]:
        """With room for the wires at its ports, and for its caption."""
        return {
            name: Extent(
                math.ceil(self._room(name, -1) / GRID) + STUB,
                math.ceil(self._room(name, 1) / GRID) + STUB,
                symbol.half_height // GRID + STUB,
            )
            for name, symbol in self.symbols.items()
        }

    def _centres(self, place: Placement) -> dict[str, Cell]:
        """Rows are stacked evenly. A block moves right only as far as the blocks before it need."""
        names = list(self.symbols)
        rows = sorted(set(place.row.values()))
        tall = {
            row: max(self.symbols[name].half_height for name in names if place.row[name] == row) // GRID for row in rows
        }
        passing = Counter(
            max(place.row[s.block], place.row[t.block])
            for s, ts in self.targets.items()
            for t in ts[:1]
            if abs(place.column[s.block] - place.column[t.block]) > 1
        )
        ys = dict(zip(rows, accumulate([0, *(tall[a] + tall[b] + 5 + min(passing[a], 3) for a, b in pairwise(rows))])))
        xs: dict[str, float] = {}
        for name in sorted(names, key=lambda each: place.column[each]):
            near = set(place.graph.predecessors(name)) | set(place.graph.successors(name))
            before = [
                other
                for other in xs
                if place.column[other] < place.column[name] and (other in near or place.row[other] == place.row[name])
            ]
            xs[name] = max((xs[other] + self._apart(other, name) for other in before), default=0)
        for name in sorted(names, key=lambda each: -place.column[each]):  # Side paths close up to where they lead.
            after = [
                other
                for other in names
                if place.column[other] > place.column[name]
                and (
                    place.graph.has_edge(name, other)
                    or place.graph.has_edge(other, name)
                    or place.row[other] == place.row[name]
                )
            ]
            latest = min((xs[other] - self._apart(name, other) for other in after), default=xs[name])
            leads_on = any(place.graph.has_edge(name, other) for other in after)
            xs[name] = (xs[name] + latest) / 2 if name in place.feedback else latest if leads_on else xs[name]
        return {name: (round(xs[name] / GRID), ys[place.row[name]]) for name in names}

    def _apart(self, left: str, right: str) -> int:
        """The least distance between two blocks' centres: their size, and a track for each wire that must turn."""
        pins = sum(
            len(self.symbols[name].outputs if self._flow(name) == side else self.symbols[name].inputs)
            for name, side in ((left, 1), (right, -1))
            if type(self.diagram.blocks[name]).__name__ != "Sum"
        )
        return GRID * (
            math.ceil((self._room(left, 1) + self._room(right, -1)) / GRID) + 2 * STUB + max(pins - 2, 0) + (pins > 3)
        )

    def lettered(self, name: str) -> list[Shape]:
        """A block's symbol with its caption and the names of its signals, about its centre."""
        symbol = self.symbols[name]
        own = list(symbol.shapes)
        if symbol.caption:
            is_upright = any(dy for _, (_, dy) in symbol.outputs.values())
            beside, below = ((symbol.half_width + 4, 0), "start"), ((0, symbol.half_height + 9), "middle")
            place, anchor = beside if is_upright else below
            own.append(Text(place, symbol.caption, CAPTION_SIZE, anchor, FAINT))
        for port, ((px, py), (dx, _)) in symbol.outputs.items():
            if label := self.labels.get(Port(name, port)):
                own.append(Text((px + 5 * dx, py - 9), label, 12, "start" if dx > 0 else "end", italic=True))
        return own

    def _add_blocks(self) -> None:
        for name in self.symbols:
            x, y = (GRID * each for each in self.centres[name])
            self.shapes += [moved(shape, x, y) for shape in self.lettered(name)]

    def _stub(self, port: Port, pins: str) -> list[Cell]:
        """The cells from a port outwards, to beyond its label."""
        label = self.labels.get(port, "") if pins == "outputs" else ""
        length = max(STUB, math.ceil((text_width(label) + 8) / GRID)) + (bool(label) and port not in self.targets)
        (px, py), (dx, dy) = getattr(self.symbols[port.block], pins)[port.name]
        x, y = self.centres[port.block]
        return [(x + round(px / GRID) + i * dx, y + round(py / GRID) + i * dy) for i in range(length + 1)]

    def _add_wires(self, patience: float) -> None:
        blocked = set()
        for left, top, right, bottom in map(extent, self.shapes):
            xs, ys = (
                range(math.ceil((low - 2) / GRID), math.floor((high + 2) / GRID) + 1)
                for low, high in ((left, right), (top, bottom))
            )
            blocked |= {(x, y) for x in xs for y in ys}
        router = Router(blocked, 4 + len(self.targets) // 2, patience)
        for port in self.labels:
            if port not in self.targets:
                self._wire(router, port, self._stub(port, "outputs"), INK)
        for source, targets in self.targets.items():
            for stub in (self._stub(source, "outputs"), *(self._stub(target, "inputs") for target in targets)):
                router.reserve(source, stub[1:])
                router.lay(source, stub)
            router.trees[source].append(self._stub(source, "outputs")[-1])
        wires = [(source, target) for source, targets in self.targets.items() for target in targets]
        for source, target in sorted(
            wires, key=lambda wire: math.dist(self.centres[wire[0].block], self.centres[wire[1].block])
        ):
            self._connect(router, source, target)
        for source in self.targets:
            self._add_result_arrow(router, source)

    def _connect(self, router: Router, source: Port, target: Port) -> None:
        start, end = self._stub(source, "outputs"), self._stub(target, "inputs")[::-1]
        first = source not in self.wired
        backward = start[-1][0] > end[0][0] and self._flow(target.block) > 0
        heading, arrival = ((stub[-1][0] - stub[-2][0], stub[-1][1] - stub[-2][1]) for stub in (start, end))
        path = router.route(source, heading, end[0], arrival, self.centres[target.block][1] if backward else None)
        colour = ALERT if any({source.block, target.block} <= loop for loop in self.loops) else INK
        self.paths[target] = (start[:-1] if first else []) + path + end[1:]
        self._wire(router, source, self.paths[target], colour)
        if not first:
            self.shapes.append(Circle((GRID * path[0][0], GRID * path[0][1]), 2, colour, colour))

    def _add_result_arrow(self, router: Router, source: Port) -> None:
        """The controlled variable leaves to the right, where its wire only turns back."""
        last = max((self.place.column[end] for end in self.place.ends), default=0)
        if source.block not in self.place.ends or source not in self.labels or self.place.column[source.block] < last:
            return
        x, y = self._stub(source, "outputs")[-1]
        while router.runs.get(((x + 1, y), False)) == source:
            x += 1
        path = [(x + i, y) for i in range(4)]
        if (x, y) not in router.blocked and not any(
            cell in router.blocked or (cell, True) in router.runs or (cell, False) in router.runs for cell in path[1:]
        ):
            self._wire(router, source, path, INK)
            self.shapes.append(Circle((GRID * x, GRID * y), 2, INK, INK))

    def _wire(self, router: Router, net: Port, path: list[Cell], colour: str) -> None:
        router.lay(net, path)
        self.wired.add(net)
        (ax, ay), (bx, by) = path[-2:]
        dx, dy, x, y = bx - ax, by - ay, GRID * bx, GRID * by
        head = (
            (x - dx, y - dy),
            (x - 8 * dx - 3 * dy, y - 8 * dy - 3 * dx),
            (x - 8 * dx + 3 * dy, y - 8 * dy + 3 * dx),
        )
        self.shapes += [
            Stroke(tuple((GRID * a, GRID * b) for a, b in corners(path)), colour),
            Stroke(head, colour, colour, 0.8),
        ]
