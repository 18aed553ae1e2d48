"""Joining, splitting and choosing signals."""

import operator
from typing import Literal

from ..expr.signal import Signal, complain, concatenate, where, widened
from ..expr.trace import require, settable
from .appearance import SymbolContent, Typesetter
from .arithmetic import narrowed, numbered
from .base import Block, keyword
from .parameters import Count, Number, Numbers, Vector

_CRITERIA = {">=": operator.ge, ">": operator.gt, "!=": operator.ne}


class Mux(Block):
    """out = [in1, in2, …]."""

    inputs: Count = 2

    _family_ = "Routing"
    _outline_ = "bar"
    _keeps_input_order_ = True
    _symbol_ = ""

    @property
    def input_ports(self) -> tuple[str, ...]:
        return numbered("in", self.inputs)

    def equations(self, *inputs: Signal) -> Signal:
        return concatenate(inputs)


class Demux(Block):
    """Splits a vector into `outputs` parts of equal width."""

    outputs: Count = 2

    _family_ = "Routing"
    _outline_ = "bar"
    _symbol_ = ""

    @property
    def output_ports(self) -> tuple[str, ...]:
        return numbered("out", self.outputs)

    def equations(self, u: Signal) -> tuple[Signal, ...]:
        width = max(u.size // self.outputs, 1)
        u = widened(u, width * self.outputs, "the input")
        return tuple(narrowed(u[start : start + width]) for start in range(0, u.size, width))


class Switch(Block):
    """out = in1 while control ≥ threshold, and otherwise in2. The `criterion` can also be > or !=."""

    threshold: Number = 0
    criterion: Literal[">=", ">", "!="] = keyword(default=">=", kw_only=True)

    _family_ = "Routing"
    _keeps_input_order_ = True

    def equations(self, in1: Signal, control: Signal, in2: Signal) -> Signal:
        return where(_CRITERIA[self.criterion](control, self.threshold), in1, in2)


class MultiSwitch(Block):
    """out = in1 while 0 ≤ control < 1, in2 while 1 ≤ control < 2, and so on. Beyond the range it is the nearest."""

    inputs: Count = 2

    _family_ = "Routing"
    _symbol_ = "Switch"

    @property
    def input_ports(self) -> tuple[str, ...]:
        return ("control", *numbered("in", self.inputs))

    def equations(self, control: Signal, *inputs: Signal) -> Signal:
        out = inputs[0]
        for threshold, other in enumerate(inputs[1:], 1):
            out = where(control >= threshold, other, out)
        return out


class Selector(Block):
    """out = the elements of in at `indices`, which count from 0."""

    indices: Vector

    _family_ = "Routing"
    _example_ = {"indices": 0}

    def _symbol_(self, show: Typesetter) -> SymbolContent:
        indices = self.indices if isinstance(self.indices, list) else [self.indices]
        return show.clipped(f"u{indices}", 20)

    def equations(self, u: Signal) -> Signal:
        indices = [float(index) for index in self.indices]
        require(all(index >= 0 and index.is_integer() for index in indices), "indices must be whole numbers, from 0.")
        if max(indices) >= u.size:
            complain(f"element {max(indices):.0f} is outside an input of width {u.size}. Count from 0.")
        # After a complaint the tracing goes on, with the last element.
        return narrowed(concatenate([u[min(int(index), u.size - 1)] for index in indices]))


class Inport(Block):
    """An input of a subsystem, or of a session. It gives `default` while nothing feeds or sets it."""

    default: Numbers = 0

    _family_ = "Routing"
    _outline_ = "oval"

    def equations(self) -> Signal:
        return settable(self.default)


class Outport(Block):
    """An output of a subsystem, or of a run. It records its input under the block's own name."""

    _family_ = "Routing"
    _outline_ = "oval"

    def equations(self, u: Signal) -> Signal:
        return u
