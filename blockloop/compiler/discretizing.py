"""A continuous block as a sampled one. The block's own equations are traced, so it knows nothing of this.

Its states and dead times are wires at first. Once the rates f are known, each state x becomes a sampled one that moves
by T·W·f. With the Jacobian J, W is 1 for `euler`, (1 − T·J/2)⁻¹ for `tustin`, and (e^(T·J) − 1)/(T·J) for `zoh`. J is
that of the block without its limits, so a limit acts on the sample as it stands, and nothing has to be solved for. If J
is not constant, the step is a Runge-Kutta one.
"""

import copy
from collections.abc import Sequence
from functools import partial
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from .. import limits
from ..design.sampling import Method, check_stable, in_samples, runge_kutta_step
from ..errors import DiagramError
from ..expr import operations as ops
from ..expr.clocks import Sampler
from ..expr.derivative import jacobian_rows
from ..expr.nodes import STATIC, Node
from ..expr.rewriting import live_args, rewrite, substitute, walk
from ..expr.signal import Operand, Signal, as_signal, concatenate, matmul
from ..expr.trace import Forward, State, complete, current, numbers
from . import weighting
from .weighting import Matrix

RUNGE_KUTTA_ORDER = 4


class _Delay(NamedTuple):
    """One element. The dead time ends a `fraction` of a sample before `newer` was taken."""

    wire: Node
    source: Node
    newer: Signal
    older: Signal
    fraction: float


def _branch(is_limited: bool, node: Node) -> Node:
    """Of a choice between a signal and a constant, always the one."""
    if node.op in (ops.CORNER, ops.SELECT) and (node.args[1].level is STATIC) != (node.args[2].level is STATIC):
        return node.args[1] if (node.args[1].level is STATIC) == is_limited else node.args[2]
    return node


class Discretizer:
    """For one block, while its equations are traced."""

    def __init__(self, sample_time: Signal, method: Method) -> None:
        self.sample_time, self.method, self.clock = sample_time, method, Sampler(sample_time)
        self._trace, self._outer_wires = current(), set(current().wires)
        self._states: list[tuple[State, State]] = []  # as the block sees each, and as it is stored
        self._delays: list[_Delay] = []
        self._closed: dict[Node, Node] = {}
        self._wires: list[Node] = []

    def state(self, initial: Operand, name: str) -> State:
        start = as_signal(initial)
        stored = self.clock.state(start if start.static else 0 * start, name=name)
        seen = copy.copy(stored)
        seen.parts = Forward((stored.size,)).parts
        if not start.static:
            seen.start_from(start)
        self._states.append((seen, stored))
        self._wires += seen.parts
        if len(self._wires) > limits.DISCRETIZED_STATES:
            raise DiagramError(
                f"it has more than the limit of {limits.DISCRETIZED_STATES} states to sample. Use fewer."
            )
        return seen

    def delayed(self, signal: Signal, delay: Signal, initial: Signal) -> Signal:
        whole, fraction = in_samples(float(delay), float(self.sample_time))
        if whole > limits.JOINED_SIGNALS:
            raise DiagramError(
                f"its dead time is above the limit of {limits.JOINED_SIGNALS:,} samples. Sample it less often."
            )
        out = Forward(signal.shape)
        for wire, source, before in zip(out.parts, concatenate([signal]), concatenate([initial])):
            past = self.clock.state([before] * (whole + bool(fraction) or 1), name="past")
            past.next = concatenate([source, past[:-1]])
            newer = self.clock.hold(past[whole - 1], before) if whole else source
            older = self.clock.hold(past[whole], before) if fraction else newer
            self._delays.append(_Delay(wire, source.node, newer, older, fraction))
        return out

    def finish(self) -> None:
        trace = self._trace
        for wire in [wire for wire in trace.wires if wire not in self._outer_wires]:
            self._closed[wire] = substitute([trace.wires[wire]], dict(self._closed))[0]
        # Behind a hold, a dead time gives a staircase. Any other signal is interpolated.
        own = {*self._wires, *self._closed}
        stairs = [
            each for each in self._delays if self.method == "zoh" and own.isdisjoint(walk([each.source], live_args))
        ]
        for each in self._delays:
            is_stair = any(each is stair for stair in stairs)
            between = each.older if is_stair else each.newer + each.fraction * (each.older - each.newer)
            trace.wires[each.wire] = between.node
        if self._states:
            self._step(stairs)
        trace.own_wires.update(wire for wire in trace.wires if wire not in self._outer_wires)

    def _at(self, signal: Signal, x: Signal, others: dict[Node, Node] | None = None) -> Signal:
        closed = substitute(signal.elements(), dict(self._closed))
        return Signal(substitute(closed, dict(zip(self._wires, x.elements())) | (others or {})), True)

    def _jacobian(self, rates: Signal, is_limited: bool = False) -> Matrix | None:
        """None unless it is constant."""
        plain = rewrite(substitute(rates.elements(), dict(self._closed)), {}, partial(_branch, is_limited))
        rows = [[Signal([entry]) for entry in row] for row in jacobian_rows(plain, self._wires)]
        return rows if all(entry.static for row in rows for entry in row) else None

    def _step(self, stairs: Sequence[_Delay]) -> None:
        trace, owner, period = self._trace, self._trace.owner, self.sample_time
        for seen, _ in self._states:
            complete(seen, is_continuous=True)
        rates, stored = (concatenate(each) for each in zip(*[(seen.rate, kept) for seen, kept in self._states]))
        x = seen_now = self.clock.hold(stored, concatenate(kept.initial for _, kept in self._states))
        jacobian = self._jacobian(rates)
        if self.method == "euler":
            following = x + period * self._at(rates, x)
            trace.explicit_steps[owner] = period.node.value, 1
            if jacobian is not None:
                check_stable(np.linalg.eigvals(numbers(jacobian)), float(period), 1)
        elif jacobian is None:
            following = runge_kutta_step(lambda at, _: self._at(rates, at), x, period)
            trace.explicit_steps[owner] = period.node.value, RUNGE_KUTTA_ORDER
        elif self.method == "tustin":
            following = x + period * matmul(self._weights(rates, jacobian, 1), self._at(rates, x))
            seen_now = (x + following) / 2
        else:
            following = x
            for start, end in pairwise(sorted({0.0, 1.0, *(each.fraction for each in stairs)})):
                given = {each.wire: (each.newer if each.fraction <= start else each.older).node for each in stairs}
                weights = self._weights(rates, jacobian, end - start)
                following = following + (end - start) * period * matmul(weights, self._at(rates, following, given))
        trace.wires.update(zip(self._wires, seen_now.elements()))
        self._hand_over(following, stored)
        trace.owner = owner

    def _weights(self, rates: Signal, jacobian: Matrix, share: float) -> Matrix:
        step = share * self.sample_time
        weights = weighting.tustin(jacobian, step) if self.method == "tustin" else weighting.held(jacobian, step)
        limited = self._jacobian(rates, is_limited=True)
        has_limits = limited is not None and not weighting.is_same(limited, jacobian)
        if limited and has_limits and weighting.grows_though_stable(limited, weights, step):
            raise DiagramError("at its limits, such long steps would make it unstable. Shorten the sample time.")
        return weights

    def _hand_over(self, following: Signal, stored: Signal) -> None:
        start = 0
        for seen, kept in self._states:
            kept.next, kept.steady, kept.has_fallback = (
                following[start : start + kept.size],
                seen.steady,
                seen.has_fallback,
            )
            for name in ("balance", "start", "guess", "restart"):
                if (value := getattr(seen, name)) is not None:
                    setattr(kept, name, self._at(as_signal(value), stored))
            start += kept.size

    def held(self, signal: Signal) -> Signal:
        return self.clock.hold(signal)
