"""A block diagram as a textbook would draw it."""

import math
from collections import Counter, defaultdict
from collections.abc import Sequence
from functools import cached_property
from itertools import pairwise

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
from .arrangement import Arrangement, Clearance
from .canvas import clipped, finish, format_of
from .lettering import TakenSpace
from .placement import Placement
from .shapes import (
    ALERT,
    FAINT,
    INK,
    Circle,
    Graphic,
    Label,
    Stroke,
    as_figure,
    as_svg,
    extent,
    framed,
    moved,
    text_width,
)
from .symbols import DOWN, GRID, UP, Direction, Pin, Symbol
from .typesetting import Evaluate, content_of, inscription_of
from .wiring import GridCell, Heading, Router, corners

MOST_BLOCKS = 1000
MOST_PIXELS = 30_000  # along a side of a PNG
MOST_UNUSED_OUTPUTS = 4  # that are shown, of a block none of whose outputs is used
MOST_CIRCLE_INPUTS = 3
STUB = 2  # cells of straight wire at each port
CAPTION_SIZE = 10
ROW_GAP = 5  # cells between two rows of blocks
MOST_WIRES_BELOW_ROW = 3  # long ones, for which the gap is widened
LEFT = -1
RIGHT = 1


def draw(diagram: Diagram | PathLike, path: PathLike | None = None) -> str:
    """Draw a diagram.

    The drawing follows the diagram's `layout`, if there is one. Algebraic loops are red. An unfinished diagram is
    drawn too.

    Parameters
    ----------
    diagram : Diagram, Model or path
        The diagram, its file, or the name of a stored one.
    path : path, optional
        Where to save the drawing. Its ending chooses the format: .svg, .png or .pdf.

    Returns
    -------
    str
        The drawing as SVG, whatever format it is saved in.
    """
    diagram = as_diagram(getattr(diagram, "diagram", diagram))
    if len(diagram.blocks) > MOST_BLOCKS:
        raise DiagramError(f"a drawing holds at most {MOST_BLOCKS:,} blocks. Group some into subsystems.")

    if diagram.blocks:
        shapes = Drawing(diagram, _blocks_in_algebraic_loops(diagram)).render()
    else:
        shapes = [Label((0, 0), "no blocks")]
    svg = as_svg(shapes, diagram.name or "Block diagram")

    if path is None:
        return svg
    if format_of(path) == "svg":
        write_text(path, svg)
    else:
        _, width, height = framed(shapes)  # in points, of which an inch has 72
        finish(as_figure(shapes), path, dpi=int(min(144, 72 * MOST_PIXELS / max(width, height))))
    return svg


def evaluator_for(diagram: Diagram) -> Evaluate:
    """A function that evaluates an expression of the diagram's parameters. What it cannot evaluate, it returns."""

    def evaluate(given: Stated) -> Stated:
        if not isinstance(given, str):
            return given
        try:
            with Trace().active():
                scope = Scope(Level("", None, as_data(diagram.parameters), {}, None), None, {})
                return float(scope.number(given))
        except (DiagramError, TypeError):
            return given

    return evaluate


def _blocks_in_algebraic_loops(diagram: Diagram) -> list[set[str]]:
    """For each loop, the blocks of the top level that it passes through."""
    try:
        return [{path.partition("/")[0] for path in loop} for loop in algebraic_loops(diagram)]
    except DiagramError:
        return []


def _signal_labels(diagram: Diagram) -> dict[Port, str]:
    """The names under which each output port is recorded."""
    labels: dict[Port, str] = {}
    for name, port in named_ports(diagram).items():
        if port.block not in diagram.blocks or port.name not in diagram.blocks[port.block].output_ports:
            continue  # It lies inside a block, and has no wire here.
        labels[port] = clipped(f"{labels[port]}, {name}" if port in labels else name, 20)
    return labels


def _sides_of_circle(heights: dict[str, float], flow: int) -> dict[str, Direction]:
    """The most level wire enters a summing point straight. The others enter from above and from below."""
    straight, *others = sorted(heights, key=lambda port: abs(heights[port]))
    others.sort(key=heights.__getitem__)

    sides = {straight: (-flow, 0)}
    if len(others) == 1:
        sides[others[0]] = UP if heights[others[0]] <= 0 else DOWN
    else:
        sides.update(zip(others, (UP, DOWN)))
    return sides


def _cells_between(low: float, high: float) -> range:
    """The cells that a shape covers along one axis, with a small margin."""
    return range(math.ceil((low - 2) / GRID), math.floor((high + 2) / GRID) + 1)


def _last_step(path: list[GridCell]) -> Heading:
    (from_x, from_y), (to_x, to_y) = path[-2:]
    return to_x - from_x, to_y - from_y


def _arrowhead(path: list[GridCell], colour: str) -> Stroke:
    dx, dy = _last_step(path)
    x = GRID * path[-1][0]
    y = GRID * path[-1][1]
    tip = (x - dx, y - dy)
    barbs = [(x - 8 * dx + side * dy, y - 8 * dy + side * dx) for side in (-3, 3)]
    return Stroke((tip, *barbs), colour, colour, 0.8)


def _branch_dot(cell: GridCell, colour: str) -> Circle:
    return Circle((GRID * cell[0], GRID * cell[1]), 2, colour, colour)


class Drawing:
    """The symbols of a diagram's blocks, their places, and the wires between them.

    The blocks in `loops` are red. A drawing that is `editable` shows every port, and does not sort the inputs of a
    block that is still being wired.
    """

    def __init__(self, diagram: Diagram, loops: Sequence[set[str]] = (), editable: bool = False) -> None:
        self.diagram = diagram
        self._loops = loops
        self._editable = editable
        has_layout = any(name in diagram.layout for name in diagram.blocks)
        self.place = Arrangement(diagram) if has_layout else Placement(diagram)

        self._targets: dict[Port, list[Port]] = defaultdict(list)  # by source
        for target, source in sources_of(diagram).items():
            self._targets[source].append(target)
        self._labels = _signal_labels(diagram)
        self.symbols = {name: self._symbol(name) for name in diagram.blocks}

        self._shapes: list[Graphic] = []
        self._wired: set[Port] = set()  # the sources that have a wire so far
        self.paths: dict[Port, list[GridCell]] = {}  # to each input, from its source or from a branch point

    @cached_property
    def centres(self) -> dict[str, GridCell]:
        """The cell at the centre of each block."""
        if isinstance(self.place, Arrangement):
            return self.place.centres({name: self._clearance(name) for name in self.symbols})
        xs = self._xs_of_blocks(self.place)
        ys = self._ys_of_rows(self.place)
        return {name: (round(xs[name] / GRID), ys[self.place.row[name]]) for name in self.symbols}

    def render(self, most_visits: float = math.inf) -> list[Graphic]:
        """Route the wires, and return all the shapes. `most_visits` limits the router's search."""
        for name in self.symbols:
            x, y = self.centres[name]
            self._shapes += [moved(shape, GRID * x, GRID * y) for shape in self.lettered(name)]
        self._add_wires(most_visits)

        if self._loops:
            lefts, _, _, bottoms = zip(*map(extent, self._shapes))
            self._shapes.append(Label((min(lefts), max(bottoms) + 18), "algebraic loop", 11, "start", ALERT))
        return self._shapes

    # The symbols

    def _flow(self, name: str) -> int:
        return LEFT if name in self.place.feedback else RIGHT

    def _height_of(self, source: Port | None, name: str) -> float:
        """Where a wire into this block comes from: negative from above, and positive from below."""
        if source is None:
            return 0
        if rows_below := self.place.row[source.block] - self.place.row[name]:
            return rows_below

        columns_ahead = self._flow(name) * (self.place.column[source.block] - self.place.column[name])
        if columns_ahead >= 0:
            return 0.5  # It turns back, below the row.
        if columns_ahead < -1:
            return -0.1  # It passes above the blocks in between.
        return 0

    def _symbol(self, name: str) -> Symbol:
        block = self.diagram.blocks[name]
        flow = self._flow(name)
        is_red = block._role_ == "placeholder" or any(name in loop for loop in self._loops)
        colour = ALERT if is_red else INK
        sources = sources_of(self.diagram)
        heights = {port: self._height_of(sources.get(Port(name, port)), name) for port in block.input_ports}

        # A block whose ports do not fit its outline gets a box.
        has_one_output = len(block.output_ports) == 1
        if block._outline_ == "circle" and has_one_output and 1 <= len(heights) <= MOST_CIRCLE_INPUTS:
            return symbols.circle(block, flow, colour, _sides_of_circle(heights, flow))

        content = content_of(block, evaluator_for(self.diagram))
        if block._outline_ == "triangle" and has_one_output and len(heights) == 1 and isinstance(content, str):
            symbol = symbols.triangle(block, content, flow, colour)
        else:
            inputs = self._inputs_in_order(name, heights)
            symbol = symbols.box(block, inscription_of(content), flow, colour, inputs, self._shown_outputs(name))
        if isinstance(self.place, Arrangement) and name in self.place.upright:
            symbol = symbols.turned(symbol, self.place.upright[name])

        texts = [shape.text for shape in symbol.shapes if isinstance(shape, Label)]
        is_named_already = name in texts or name == self._labels.get(Port(name, "out"))
        symbol.caption = "" if is_named_already else clipped(name)
        return symbol

    def _inputs_in_order(self, name: str, heights: dict[str, float]) -> list[str]:
        """A block's inputs from top to bottom as their wires come in, unless their order has to stay."""
        is_wired = all((name, port) in sources_of(self.diagram) for port in heights)
        if self.diagram.blocks[name]._keeps_input_order_ or (self._editable and not is_wired):
            return list(heights)
        return sorted(heights, key=heights.__getitem__)

    def _shown_outputs(self, name: str) -> Sequence[str]:
        block = self.diagram.blocks[name]
        if self._editable or block._outline_ == "bar":
            return block.output_ports
        used = [port for port in block.output_ports if (name, port) in self._targets or (name, port) in self._labels]
        return used or block.output_ports[:MOST_UNUSED_OUTPUTS]

    def lettered(self, name: str) -> list[Graphic]:
        """A block's symbol with its caption and the names of its signals, about its centre."""
        return self._captioned(name) + self._signal_names[name]

    def _captioned(self, name: str) -> list[Graphic]:
        symbol = self.symbols[name]
        shapes = list(symbol.shapes)
        if symbol.caption:
            if any(pin.away in (UP, DOWN) for pin in symbol.outputs.values()):
                shapes.append(Label((symbol.half_width + 4, 0), symbol.caption, CAPTION_SIZE, "start", FAINT))
            else:
                shapes.append(Label((0, symbol.half_height + 9), symbol.caption, CAPTION_SIZE, "middle", FAINT))
        return shapes

    @cached_property
    def _signal_names(self) -> dict[str, list[Graphic]]:
        """The labels at each block's outputs. They give way to the blocks, whose places the user has chosen."""
        space = TakenSpace()
        for name, (x, y) in self.centres.items():
            for shape in self._captioned(name):
                space.take(moved(shape, GRID * x, GRID * y))

        names: dict[str, list[Graphic]] = defaultdict(list)
        for port, label in self._labels.items():
            x, y = self.centres[port.block]
            pin = self.symbols[port.block].outputs[port.name]
            names[port.block].append(space.name_signal(label, pin, GRID * x, GRID * y))
        return names

    # The places

    def _room(self, name: str, side: int) -> float:
        """How far the block and its lettering reach from its centre, to the LEFT or to the RIGHT."""
        symbol = self.symbols[name]
        label_width: float = 0
        if side == self._flow(name):
            labels = [self._labels.get(Port(name, port), "") for port in symbol.outputs]
            label_width = max(map(text_width, labels), default=0)
        return max(symbol.half_width + label_width, text_width(symbol.caption, CAPTION_SIZE) / 2 - GRID)

    def _clearance(self, name: str) -> Clearance:
        """The cells that a block needs, with room for its caption and for the wires at its ports."""
        return Clearance(
            left=math.ceil(self._room(name, LEFT) / GRID) + STUB,
            right=math.ceil(self._room(name, RIGHT) / GRID) + STUB,
            vertical=self.symbols[name].half_height // GRID + STUB,
        )

    def _ys_of_rows(self, place: Placement) -> dict[int, int]:
        """The height of each row in cells. Below a row there is room for its long wires."""
        half_heights: dict[int, int] = defaultdict(int)
        for name, symbol in self.symbols.items():
            row = place.row[name]
            half_heights[row] = max(half_heights[row], symbol.half_height // GRID)

        long_wires: Counter[int] = Counter()
        for source, (target, *_) in self._targets.items():
            if abs(place.column[source.block] - place.column[target.block]) > 1:
                long_wires[max(place.row[source.block], place.row[target.block])] += 1

        rows = sorted(half_heights)
        ys = {rows[0]: 0}
        for above, below in pairwise(rows):
            gap = ROW_GAP + min(long_wires[above], MOST_WIRES_BELOW_ROW)
            ys[below] = ys[above] + half_heights[above] + gap + half_heights[below]
        return ys

    def _xs_of_blocks(self, place: Placement) -> dict[str, float]:
        """How far right each block stands."""

        def must_precede(left: str, right: str) -> bool:
            if place.column[left] >= place.column[right]:
                return False
            are_wired = place.graph.has_edge(left, right) or place.graph.has_edge(right, left)
            return are_wired or place.row[left] == place.row[right]

        # First each block moves right only as far as the blocks before it need.
        xs: dict[str, float] = {}
        for name in sorted(self.symbols, key=place.column.__getitem__):
            before = [other for other in xs if must_precede(other, name)]
            xs[name] = max((xs[other] + self._least_distance(other, name) for other in before), default=0)

        # Then side paths close up to where they lead, and feedback blocks are centred.
        for name in sorted(self.symbols, key=lambda name: -place.column[name]):
            after = [other for other in self.symbols if must_precede(name, other)]
            rightmost = min((xs[other] - self._least_distance(name, other) for other in after), default=xs[name])
            if name in place.feedback:
                xs[name] = (xs[name] + rightmost) / 2
            elif any(place.graph.has_edge(name, other) for other in after):
                xs[name] = rightmost
        return xs

    def _pins_facing(self, name: str, side: int) -> int:
        if self.diagram.blocks[name]._outline_ == "circle":
            return 0  # Its wires come from all sides.
        symbol = self.symbols[name]
        return len(symbol.outputs if self._flow(name) == side else symbol.inputs)

    def _least_distance(self, left: str, right: str) -> int:
        """The distance that two blocks' centres need: their size, and a track for each wire that must turn."""
        pins = self._pins_facing(left, RIGHT) + self._pins_facing(right, LEFT)
        tracks = max(pins - 2, 0)
        if tracks > 1:
            tracks += 1
        size = math.ceil((self._room(left, RIGHT) + self._room(right, LEFT)) / GRID)
        return GRID * (size + 2 * STUB + tracks)

    # The wires

    def _stub(self, name: str, pin: Pin, length: int) -> list[GridCell]:
        """The cells of straight wire from a block's port outwards."""
        centre_x, centre_y = self.centres[name]
        x = centre_x + round(pin.at[0] / GRID)
        y = centre_y + round(pin.at[1] / GRID)
        dx, dy = pin.away
        return [(x + i * dx, y + i * dy) for i in range(length + 1)]

    def _input_stub(self, port: Port) -> list[GridCell]:
        gap = self._gap(sources_of(self.diagram)[port], port)
        length = STUB if gap is None else min(STUB, math.ceil(gap / 2))
        return self._stub(port.block, self.symbols[port.block].inputs[port.name], length)

    def _gap(self, source: Port, target: Port) -> int | None:
        """How many cells an input lies ahead of the output that it faces. The two stubs have to share those."""
        leaving = self.symbols[source.block].outputs[source.name]
        entering = self.symbols[target.block].inputs[target.name]
        dx, dy = leaving.away
        if entering.away != (-dx, -dy):
            return None
        ((from_x, from_y),) = self._stub(source.block, leaving, 0)
        ((to_x, to_y),) = self._stub(target.block, entering, 0)
        ahead = (to_x - from_x) * dx + (to_y - from_y) * dy
        return ahead if ahead > 0 else None

    def _output_stub(self, port: Port) -> list[GridCell]:
        """The straight wire at an output, which reaches beyond the signal's name."""
        label = self._labels.get(port, "")
        length = max(STUB, math.ceil((text_width(label) + 8) / GRID))
        if label and port not in self._targets:
            length += 1  # for the arrowhead
        for target in self._targets.get(port, ()):
            if gap := self._gap(port, target):
                length = min(length, gap - (len(self._input_stub(target)) - 1))
        return self._stub(port.block, self.symbols[port.block].outputs[port.name], length)

    def _add_wires(self, most_visits: float) -> None:
        blocked = set()
        for left, top, right, bottom in map(extent, self._shapes):
            blocked |= {(x, y) for x in _cells_between(left, right) for y in _cells_between(top, bottom)}
        router = Router(blocked, margin=4 + len(self._targets) // 2, most_visits=most_visits)

        # A recorded signal that feeds no block ends in an arrow.
        for port in self._labels:
            if port not in self._targets:
                self._add_arrow(router, port, self._output_stub(port), INK)

        # All stubs are laid first, so that no wire can shut off a port.
        for source, targets in self._targets.items():
            source_stub = self._output_stub(source)
            for stub in (source_stub, *map(self._input_stub, targets)):
                router.reserve(source, stub)
                router.lay(source, stub)
            router.branch_points[source].append(source_stub[-1])

        wires = [(source, target) for source, targets in self._targets.items() for target in targets]
        wires.sort(key=lambda wire: math.dist(self.centres[wire[0].block], self.centres[wire[1].block]))
        for source, target in wires:
            self._connect(router, source, target)

        for source in self._targets:
            self._add_result_arrow(router, source)

    def _connect(self, router: Router, source: Port, target: Port) -> None:
        leaving = self._output_stub(source)
        entering = self._input_stub(target)[::-1]
        is_feedback = leaving[-1][0] > entering[0][0] and self._flow(target.block) == RIGHT
        keep_below = self.centres[target.block][1] if is_feedback else None
        heading = self.symbols[source.block].outputs[source.name].away
        between = router.route(source, heading, entering[0], _last_step(entering), keep_below)

        is_branch = source in self._wired
        path = between + entering[1:]
        if not is_branch:
            path = leaving[:-1] + path
        self.paths[target] = path

        colour = ALERT if any({source.block, target.block} <= loop for loop in self._loops) else INK
        self._add_arrow(router, source, path, colour)
        if is_branch:
            self._shapes.append(_branch_dot(path[0], colour))

    def _add_result_arrow(self, router: Router, source: Port) -> None:
        """The controlled variable's wire only turns back, so give it an arrow that leaves to the right."""
        if source.block not in self.place.ends or source not in self._labels:
            return
        if self.place.column[source.block] < max(self.place.column[end] for end in self.place.ends):
            return

        x, y = self._output_stub(source)[-1]
        while router.occupied.get(((x + 1, y), False)) == source:
            x += 1
        path = [(x + i, y) for i in range(4)]
        if path[0] not in router.blocked and all(map(router.is_free, path[1:])):
            self._add_arrow(router, source, path, INK)
            self._shapes.append(_branch_dot(path[0], INK))

    def _add_arrow(self, router: Router, source: Port, path: list[GridCell], colour: str) -> None:
        router.lay(source, path)
        self._wired.add(source)
        line = Stroke(tuple((GRID * x, GRID * y) for x, y in corners(path)), colour)
        self._shapes += [line, _arrowhead(path, colour)]
