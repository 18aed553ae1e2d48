"""What each block looks like. A symbol is centred on the origin, and its ports lie on the routing grid."""

import math
import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any

from ..blocks.base import Block, is_built_in
from ..blocks.parameters import Stated
from .canvas import clipped
from .shapes import FAINT, INK, Circle, Point, Shape, Stroke, Text, moved, text_width

GRID = 10
FILL = "#f4f7fa"
PORT_SIZE = 9.5
UP, DOWN = (0, -1), (0, 1)
_RAISED = str.maketrans("0123456789", "⁰¹²³⁴⁵⁶⁷⁸⁹")
_GREEK = dict(
    zip(["alpha", "beta", "gamma", "zeta", "theta", "lambda", "mu", "rho", "tau", "phi", "omega"], "αβγζθλμρτφω")
)

Value = Callable[[Stated], Stated]  # the number that an expression gives, or the expression if that fails
Pin = tuple[Point, tuple[int, int]]  # a port's place, and the direction that leads away from the block

_TIMERS = {"on": "TON", "off": "TOF", "pulse": "TP"}


@dataclass
class Symbol:
    half_width: int
    half_height: int
    shapes: list[Shape]
    inputs: dict[str, Pin] = field(default_factory=dict)
    outputs: dict[str, Pin] = field(default_factory=dict)
    caption: str = ""


def _on_grid(length: float) -> int:
    return GRID * math.ceil(length / GRID)


def _number(given: Stated, value: Value) -> str:
    """A short name stands as it is, and a longer expression as its value."""
    named = isinstance(given, str) and given.isidentifier() and len(given) <= 8
    shown = _GREEK.get(given, given) if named else value(given)
    return f"{shown:.5g}".replace("-", "−") if isinstance(shown, int | float) else clipped(str(shown), 16)


def _times(factor: str, power: str) -> str:
    return power if factor == "1" and power else factor + "·" * bool(power and not factor[-1].isdigit()) + power


def _polynomial(coefficients: Stated, variable: str, value: Value) -> str:
    listed = coefficients if isinstance(coefficients, list) else [coefficients]
    text = ""
    for power, coefficient in zip(range(len(listed) - 1, -1, -1), listed):
        if (number := _number(coefficient, value)) != "0":
            term = _times(
                number.lstrip("−"), "" if not power else variable + str(power).translate(_RAISED) * (power > 1)
            )
            text += (
                (" − " if text else "−") * number.startswith("−") + (" + " if text and number[0] != "−" else "") + term
            )
    return clipped(text or "0", 48)


def _exponential(delay: str) -> tuple[list[Shape], float]:
    power = "−" + _times(delay, "s")
    width = 8 + text_width(power, 9)
    return [Text((-width / 2, 1), "e", anchor="start"), Text((8 - width / 2, -5), power, 9, "start")], width


def _fraction(above: str, below: str, delay: str = "0") -> tuple[list[Shape], float]:
    width = max(text_width(above), text_width(below), 12)
    shapes: list[Shape] = [
        Text((0, -9), above),
        Stroke(((-width / 2, 0), (width / 2, 0)), width=0.9),
        Text((0, 10), below),
    ]
    if delay == "0":
        return shapes, width
    lag, extra = _exponential(delay)
    return [
        *(moved(each, -extra / 2 - 2, 0) for each in shapes),
        *(moved(each, width / 2 + 2, 0) for each in lag),
    ], width + extra + 4


def _content(block: Any, value: Value) -> tuple[list[Shape], float]:
    """What stands inside the block's box, and its width."""
    kind = type(block).__name__ if is_built_in(type(block)) else ""
    own = vars(type(block)).get("_symbol_", clipped(type(block).__name__))  # A subclass is another block.
    if not isinstance(own, str):
        return [Stroke(tuple(own))], 24
    if kind in ("TransferFunction", "DiscreteTransferFunction"):
        above, below = (_polynomial(each, "s" if kind[0] == "T" else "z", value) for each in (block.num, block.den))
        return _fraction(above, below, _number(getattr(block, "delay", 0), value))
    fractions = {"Integrator": ("1", "s"), "UnitDelay": ("1", "z"), "VaryingTransferFunction": ("num(s)", "den(s)")}
    if kind in fractions:
        return _fraction(*fractions[kind])
    if kind == "Derivative":
        return _fraction("s", _polynomial([block.tf, 1], "s", value))
    if kind == "Delay":
        return _exponential(_number(block.delay, value))
    if kind == "Constant":
        word = _number(block.value, value)
    elif kind == "Expression":
        word = clipped(re.sub(r"\s*\*\s*", "·", str(block.expression).replace("**", "^")), 24)
    elif kind == "ErrorIntegral":
        word = {"iae": "∫|e| dt", "ise": "∫e² dt", "itae": "∫t|e| dt"}[block.kind]
    elif kind == "PID":
        word = "PID" if block.scheduled else "P" + "I" * (block.ki != 0) + "D" * (block.kd != 0)
    elif kind == "MinMax":
        word = block.function
    elif kind == "Selector":
        word = clipped(f"u{block.indices if isinstance(block.indices, list) else [block.indices]}", 20)
    elif kind == "Timer":
        word = f"{_TIMERS[block.kind]} {_number(block.delay, value)}"
    elif kind == "Placeholder":
        word = clipped(f"{block.kind.rpartition('/')[2]}?", 24)
    elif kind == "Subsystem":
        word = clipped(vars(block)["_inner"].name or kind, 20)
    else:
        word = own
    return [Text((0, 0), word)] * bool(word), text_width(word)


def _heights(count: int) -> list[int]:
    return [GRID * (2 * i - count + 1) for i in range(count)]


def box(block: Block, value: Value, flow: int, colour: str, inputs: Sequence[str], outputs: Sequence[str]) -> Symbol:
    """A rectangle with these ports, top to bottom. `flow` is 1 for left to right, and −1 for a feedback block."""
    content, width = _content(block, value)
    signs = dict(zip(block.input_ports, getattr(block, "signs", None) or getattr(block, "operators", "")))
    labelled = type(block).__name__ not in ("Mux", "Demux")
    names = [
        [
            signs.get(port, clipped(port, 12)).translate(str.maketrans("-*/", "−×÷")) if labelled and ports[1:] else ""
            for port in shown
        ]
        for shown, ports in ((inputs, block.input_ports), (outputs, block.output_ports))
    ]
    first, last = (max((text_width(name, PORT_SIZE) + 6 for name in side if name), default=0) for side in names)
    half_width = _on_grid((width + first + last) / 2 + 7) if labelled else GRID
    half_height = GRID * max(len(inputs), len(outputs), 2)
    corners = [
        (-half_width, -half_height),
        (half_width, -half_height),
        (half_width, half_height),
        (-half_width, half_height),
    ]
    symbol = Symbol(
        half_width,
        half_height,
        [Stroke(tuple(corners), colour, FILL), *(moved(each, flow * (first - last) / 2, 0) for each in content)],
    )
    for pins, ports, labels, side in (
        (symbol.inputs, inputs, names[0], -flow),
        (symbol.outputs, outputs, names[1], flow),
    ):
        for port, label, y in zip(ports, labels, _heights(len(ports))):
            pins[port] = (side * half_width, y), (side, 0)
            symbol.shapes += [
                Text((side * (half_width - 4), y), label, PORT_SIZE, "end" if side > 0 else "start", FAINT)
            ] * bool(label)
    return symbol


def triangle(block: Any, value: Value, flow: int, colour: str) -> Symbol:
    label = "K" if isinstance(block.gain, list) else _number(block.gain, value)
    half = _on_grid(0.72 * text_width(label, 11) + 7)
    outline = Stroke(((-flow * half, -18), (flow * half, 0), (-flow * half, 18)), colour, FILL)
    shapes: list[Shape] = [outline, Text((-flow * (half - 3), 0), label, 11, "start" if flow > 0 else "end")]
    return Symbol(half, 20, shapes, {"in": ((-flow * half, 0), (-flow, 0))}, {"out": ((flow * half, 0), (flow, 0))})


def turned(symbol: Symbol, way: int) -> Symbol:
    """From left to right, to downwards (1) or upwards (−1). The text stays level, so only lone ports can move."""
    if len(symbol.inputs) > 1 or len(symbol.outputs) > 1:
        return symbol
    shapes, (width, height) = symbol.shapes, (symbol.half_width, symbol.half_height)
    if isinstance(outline := shapes[0], Stroke) and len(outline.points) == 3 and isinstance(label := shapes[1], Text):
        corners = (-width, -way * height), (width, -way * height), (0, way * height)
        shapes = [Stroke(corners, outline.colour, FILL), Text((0, -way * height / 2), label.text, 11)]
    inputs = dict.fromkeys(symbol.inputs, ((0, -way * height), (0, -way)))
    return Symbol(width, height, shapes, inputs, dict.fromkeys(symbol.outputs, ((0, way * height), (0, way))))  # type: ignore[arg-type]


def circle(block: Any, flow: int, colour: str, sides: dict[str, tuple[int, int]]) -> Symbol:
    """A summing point, with each input on the given side and its sign beside the arrow."""
    symbol = Symbol(GRID, GRID, [Circle((0, 0), GRID, colour, FILL)], {}, {"out": ((flow * GRID, 0), (flow, 0))})
    for port, sign in zip(block.input_ports, block.signs):
        dx, dy = sides[port]
        symbol.inputs[port] = (GRID * dx, GRID * dy), (dx, dy)
        at = (18 * dx, -10) if dx else (10 * flow, 18 * dy)
        symbol.shapes.append(Text(at, sign.replace("-", "−"), 11, colour=INK))
    return symbol
