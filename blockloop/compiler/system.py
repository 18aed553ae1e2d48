"""A traced diagram as one system of equations, with a place for each state, clock, dead time and switch."""

from collections.abc import Iterable, Sequence
from functools import cached_property
from itertools import accumulate
from typing import Any

from ..errors import DiagramError
from ..expr import nodes
from ..expr.derivative import differentiate
from ..expr.nodes import Node, Store, const, live_args, load, substitute, varying_args, walk
from ..expr.signal import Signal, apply
from ..expr.trace import Kernel, State
from .frame import SEED_START
from .loops import Body, close_wires
from .tracing import Tracing


def parts_of(signals: Iterable[Signal]) -> list[Node]:
    return [part for signal in signals for part in signal.parts]


def width_of(roots: Iterable[Node]) -> int:
    return sum([root.size for root in roots])


def is_load(node: Node, kind: str) -> bool:
    return node.op == "load" and node.data[0].kind == kind


def position_of(node: Node) -> int:
    """Where a load starts in its buffer."""
    return int(node.data[0].start + node.data[1])


def along_seeds(roots: Sequence[Node], sampling: bool = False) -> list[Node]:
    """The roots' derivatives in the direction that the frame's seeds give."""
    seeds = Store("seed")

    def seed(node: Node) -> Node | None:
        if is_load(node, "time"):
            return load(seeds)
        return load(seeds, SEED_START + position_of(node), node.size) if is_load(node, "state") else None

    return [
        each or nodes.spread(const(0), root.size) for root, each in zip(roots, differentiate(roots, seed, sampling))
    ]


class System:
    """Call its methods, and make nodes from its parts, with `trace` active."""

    def __init__(self, tracing: Tracing, solve_loops: bool) -> None:
        self.tracing, self.trace = tracing, tracing.trace
        trace = self.trace
        closure = close_wires(tracing, solve_loops)
        self._replaced, self.guesses = closure.replaced, closure.guesses
        for state in trace.states:
            for name in ("rate", "next", "balance", "start", "guess"):
                setattr(state, name, self.closed(getattr(state, name)))
        self.states = [state for state in trace.states if state.store.kind == "state"]
        self.sampled = [state for state in trace.states if state.clock]
        held = [state for state in trace.states if state.store.kind == "discrete" and not state.clock]
        self.memories = sorted(held, key=lambda state: not state.eager)
        self.size = _lay_out(self.states)
        self.discrete_size = _lay_out([*self.sampled, *self.memories])
        self.rates = parts_of(state.rate for state in self.states)
        self.outputs: dict[str, Signal] = {
            name: self.closed(tracing.signals[port]) for name, port in tracing.flat.outputs.items()
        }
        self.lines = trace.lines
        for index, line in enumerate(self.lines):
            line.index = index
            line.source, line.key = self._closed([line.source, line.key])
            line.gauge = line.gauge and self._closed([line.gauge])[0]
        self.checks = [(self._closed([check])[0], message, owner) for check, message, owner in trace.checks]
        # A turn is a switch that chooses nothing. It only makes an instant, at which memories take note.
        slopes = [slope for slope in self._time_derivatives(self._closed(trace.turning)) if slope.level > nodes.STATIC]
        self.turns = [nodes.node("side", (slope,), "turn") for slope in dict.fromkeys(slopes)]
        watched = [*self.rates, *self.line_roots, *self.remembered, *closure.watched, *self.turns]
        # A switch that only an output or a sample sees needs no locating: it is read where it is wanted.
        self.switches = [node for node in walk(watched, live_args) if node.op == "side" and not node.data] + self.turns
        self.timers = list(trace.timers.values())
        for index, timer in enumerate(self.timers):
            timer.count.start = timer.hit.start = index
        starts = [
            each for state in trace.states for each in (state.balance, state.start, state.guess) if each is not None
        ]
        tapped = map(self.closed, tracing.signals.values()) if trace.linear else ()
        self._roots = [*watched, *self.updates, *parts_of([*self.outputs.values(), *starts, *tapped])]

    def closed(self, signal: Signal | None) -> Any:
        """The signal, with the feedback wires in it closed."""
        return None if signal is None else Signal(self._closed(signal.parts), signal.vector)

    def _closed(self, roots: Sequence[Node]) -> list[Node]:
        return substitute(roots, self._replaced) if self._replaced else list(roots)

    def _time_derivatives(self, roots: list[Node]) -> list[Node]:
        rates = {state.store: state.rate for state in self.states}

        def seed(node: Node) -> Node | None:
            if is_load(node, "state"):
                return rates[node.data[0]][node.data[1]].node
            return const(1) if is_load(node, "time") else None

        return [each for each in differentiate(nodes.without_sums(roots), seed) if each is not None]

    @property
    def line_roots(self) -> list[Node]:
        return [node for line in self.lines for node in (line.source, line.key, line.gauge) if node]

    @cached_property
    def updates(self) -> list[Node]:
        """The sampled states after an instant."""
        return parts_of(apply("select", Signal([load(s.clock.hit)]), s.next, s) for s in self.sampled if s.clock)

    @cached_property
    def remembered(self) -> list[Node]:
        """The memories' next values, and then the conditions that must hold."""
        return [*parts_of(state.next for state in self.memories), *(check for check, _, _ in self.checks)]

    @cached_property
    def gauges(self) -> int:
        return len(self.lines) * any(line.gauge for line in self.lines)

    @cached_property
    def windows(self) -> int:
        return len(self.lines) * any(not line.fixed for line in self.lines)

    @cached_property
    def survey(self) -> list[Node]:
        """What the scheduler watches within a step, in the order that `solvers.run` describes."""
        gaps = [switch.args[0] for switch in self.switches]
        keys = [line.key for line in self.lines[: self.windows]]
        gauges = [line.gauge or const(0) for line in self.lines[: self.gauges]]
        sizes = [gap.args[0] if gap.op in ("add", "sub") else const(0) for gap in gaps]
        return [*(line.source for line in self.lines), *gauges, *gaps, *keys, *keys, *sizes]

    @cached_property
    def reachable(self) -> list[Node]:
        """Every node that varies, and the static ones directly under them."""
        found = walk(self._roots, lambda node: node.data.roots if isinstance(node.data, Body) else varying_args(node))
        for node in found:
            if is_load(node, "wire"):
                raise DiagramError(f"block {node.owner!r}: a Forward signal is never resolved. Call its `resolve`.")
        return found

    @cached_property
    def kernels(self) -> list[Kernel]:
        return list(dict.fromkeys(node.data for node in self.reachable if node.op == "call"))


def owner_at(states: Sequence[State], position: int) -> str:
    """The block whose state lies at this position of its buffer."""
    return next(state.key[0] for state in reversed(states) if state.store.start <= position)


def _lay_out(states: Sequence[State]) -> int:
    starts = [0, *accumulate(state.store.size for state in states)]
    for state, start in zip(states, starts):
        state.store.start = start
    return starts[-1]
