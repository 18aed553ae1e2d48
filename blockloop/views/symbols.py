"""The outlines of blocks. A symbol is centred on the origin, and its ports lie on the routing grid.

`flow` is the direction of the signals through a block: 1 is left to right, and −1 is that of a feedback block.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple, TypeAlias

from ..blocks.base import Block
from .canvas import clipped
from .shapes import FAINT, INK, Anchor, Circle, Graphic, Label, Point, Stroke, moved, text_width
from .typesetting import Inscription

Direction: TypeAlias = tuple[int, int]  # one step along x or y. y grows downwards.

GRID = 10
FILL = "#f4f7fa"
PORT_SIZE = 9.5  # of the lettering at a port
GAIN_SIZE = 11  # of the lettering in a triangle or an oval
UP: Direction = (0, -1)
DOWN: Direction = (0, 1)
LEFTWARDS: Direction = (-1, 0)
RIGHTWARDS: Direction = (1, 0)
_ARC_STEPS = 12  # of half a circle
_TYPOGRAPHIC_SIGNS = str.maketrans("-*/", "−×÷")


class Pin(NamedTuple):
    """Where a port is, and the direction that leads away from its block."""

    at: Point
    away: Direction


@dataclass
class Symbol:
    half_width: int
    half_height: int
    shapes: list[Graphic]
    inputs: dict[str, Pin] = field(default_factory=dict)
    outputs: dict[str, Pin] = field(default_factory=dict)
    caption: str = ""
    is_triangle: bool = False


def _up_to_grid(length: float) -> int:
    return GRID * math.ceil(length / GRID)


def _port_labels(block: Block, shown: Sequence[str], all_on_side: Sequence[str]) -> dict[str, str]:
    """The lettering at each port that is shown on one side. A bar has none, and neither has a side's only port."""
    if block._outline_ == "bar" or len(all_on_side) <= 1:
        return dict.fromkeys(shown, "")
    signs = dict(zip(block.input_ports, block._signs_))
    return {port: signs.get(port, clipped(port, 12)).translate(_TYPOGRAPHIC_SIGNS) for port in shown}


def _room_for(labels: Mapping[str, str]) -> float:
    return max((text_width(label, PORT_SIZE) + 6 for label in labels.values() if label), default=0)


def _add_ports(symbol: Symbol, pins: dict[str, Pin], labels: Mapping[str, str], side: int) -> None:
    """Space the ports evenly along the left (−1) or the right (1) side of a box."""
    anchor: Anchor = "end" if side > 0 else "start"
    for index, (port, label) in enumerate(labels.items()):
        y = GRID * (2 * index - len(labels) + 1)
        pins[port] = Pin((side * symbol.half_width, y), (side, 0))
        if label:
            symbol.shapes.append(Label((side * (symbol.half_width - 4), y), label, PORT_SIZE, anchor, FAINT))


def box(
    block: Block, content: Inscription, flow: int, colour: str, inputs: Sequence[str], outputs: Sequence[str]
) -> Symbol:
    """A rectangle with these ports, from top to bottom."""
    input_labels = _port_labels(block, inputs, block.input_ports)
    output_labels = _port_labels(block, outputs, block.output_ports)
    input_room = _room_for(input_labels)
    output_room = _room_for(output_labels)

    needed_width = content.width + input_room + output_room
    half_width = GRID if block._outline_ == "bar" else _up_to_grid(needed_width / 2 + 7)
    half_height = GRID * max(len(inputs), len(outputs), 2)
    corners = (
        (-half_width, -half_height),
        (half_width, -half_height),
        (half_width, half_height),
        (-half_width, half_height),
    )

    # The content is centred in the room that the ports' labels leave.
    inside = [moved(shape, flow * (input_room - output_room) / 2, 0) for shape in content.shapes]
    symbol = Symbol(half_width, half_height, [Stroke(corners, colour, FILL), *inside])
    _add_ports(symbol, symbol.inputs, input_labels, -flow)
    _add_ports(symbol, symbol.outputs, output_labels, flow)
    return symbol


def triangle(block: Block, text: str, flow: int, colour: str) -> Symbol:
    """An amplifier, with one input and one output."""
    half_width = _up_to_grid(0.72 * text_width(text, GAIN_SIZE) + 7)
    tip = flow * half_width
    outline = Stroke(((-tip, -18), (tip, 0), (-tip, 18)), colour, FILL)
    label = Label((-flow * (half_width - 3), 0), text, GAIN_SIZE, "start" if flow > 0 else "end")
    inputs = {block.input_ports[0]: Pin((-tip, 0), (-flow, 0))}
    outputs = {block.output_ports[0]: Pin((tip, 0), (flow, 0))}
    return Symbol(half_width, 2 * GRID, [outline, label], inputs, outputs, is_triangle=True)


def circle(block: Block, heading: Direction, colour: str, sides: Mapping[str, Direction]) -> Symbol:
    """A summing point, with each input on the given side and its sign beside the arrow."""
    symbol = Symbol(GRID, GRID, [Circle((0, 0), GRID, colour, FILL)])
    symbol.outputs[block.output_ports[0]] = Pin((GRID * heading[0], GRID * heading[1]), heading)

    # The signs keep to the side of their arrows where they cannot meet.
    beside_level_arrow = 10 if heading == DOWN else -10
    beside_upright_arrow = 10 * (heading[0] or 1)
    signs = dict(zip(block.input_ports, block._signs_))
    for port in block.input_ports:
        dx, dy = sides[port]
        symbol.inputs[port] = Pin((GRID * dx, GRID * dy), (dx, dy))
        if port in signs:
            at = (18 * dx, beside_level_arrow) if dx else (beside_upright_arrow, 18 * dy)
            symbol.shapes.append(Label(at, signs[port].translate(_TYPOGRAPHIC_SIGNS), 11, colour=INK))
    return symbol


def oval(block: Block, name: str, heading: Direction, colour: str, outputs: Sequence[str]) -> Symbol:
    """An input or an output of the diagram, with its name inside. It has at most one port on each side."""
    half_width = max(_up_to_grid(text_width(name, GAIN_SIZE) / 2 + 6), 2 * GRID)
    angles = [math.pi * (step / _ARC_STEPS - 0.5) for step in range(_ARC_STEPS + 1)]
    right_end = [
        (round(half_width + GRID * (math.cos(angle) - 1), 2), round(GRID * math.sin(angle), 2)) for angle in angles
    ]
    outline = Stroke((*right_end, *((-x, -y) for x, y in right_end)), colour, FILL)

    dx, dy = heading
    inputs = dict.fromkeys(block.input_ports, Pin((-dx * half_width, -dy * GRID), (-dx, -dy)))
    pins = dict.fromkeys(outputs, Pin((dx * half_width, dy * GRID), heading))
    return Symbol(half_width, GRID, [outline, Label((0, 0), name, GAIN_SIZE)], inputs, pins)


def turned(symbol: Symbol, way: int) -> Symbol:
    """A left-to-right symbol, turned to point down (1) or up (−1).

    The text stays level, so a symbol with several ports on a side is left as it is.
    """
    if len(symbol.inputs) > 1 or len(symbol.outputs) > 1:
        return symbol

    half_width = symbol.half_width
    tip = way * symbol.half_height
    shapes = symbol.shapes
    if symbol.is_triangle:
        outline, label = shapes
        assert isinstance(label, Label)
        corners = ((-half_width, -tip), (half_width, -tip), (0, tip))
        shapes = [Stroke(corners, outline.colour, FILL), Label((0, -tip / 2), label.text, GAIN_SIZE)]

    inputs = dict.fromkeys(symbol.inputs, Pin((0, -tip), (0, -way)))
    outputs = dict.fromkeys(symbol.outputs, Pin((0, tip), (0, way)))
    return Symbol(half_width, symbol.half_height, shapes, inputs, outputs)
