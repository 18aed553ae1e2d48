"""A rate limiter behind a held signal, in closed form. The graph must be active.

Its output is a ramp with a known end, so it needs no state, no search and no sliding. Four memories describe the ramp,
and change only when the input does. A dead time behind it needs no history either: it delays those four values.
"""

from collections.abc import Container, Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

from ...compiler.specialising import BOUNDED, ELAPSED
from ...compiler.system import System
from ...compiler.variables import Variable
from ...expr import nodes
from ...expr import operations as ops
from ...expr.events import StatusLog
from ...expr.nodes import STATIC, TOLERANCES, Kind, Location, Node, Store, Switching, const, load, make
from ...expr.rewriting import live_args, substitute, varying_args, walk
from ...expr.trace import Check, DelayLine
from .motion import SWITCHES, Motion, Motions
from .rewriting import new_memory, read_at_instants, watched_besides_rates


class Expiry(NamedTuple):
    """The end of a ramp, which the event log tells of although it makes no instant."""

    time: Node
    status: Node  # from then on


class Ramp:
    """One element of a state that is driven after a held target, at a held rate each way.

    Its last step ends just past its end, so a valve that shuts has a negative opening there, unless it `is_bounded`.
    That makes each stage slower.
    """

    def __init__(self, system: System, variable: Variable, element: int, switch: Node, is_bounded: bool) -> None:
        self.owner = nodes.current().owner = variable.owner
        self.state = variable.value[element].node
        rate = variable.law.parts[element]
        self.switch = switch
        self.input = switch.args[0].args[0]
        (self.rising,) = substitute([rate], {switch: const(1)})
        (self.falling,) = substitute([rate], {switch: const(-1)})

        self.origin, self.target, self.slope, self.since = (load(Store(Kind.DISCRETE)) for _ in range(4))
        self._now = load(system.graph.time)
        elapsed = make(ELAPSED, self._now, self.since)
        self._height = make(ops.ABS, make(ops.SUBTRACT, self.target, self.origin))
        self._remaining = make(ops.SUBTRACT, self._height, make(ops.MULTIPLY, make(ops.ABS, self.slope), elapsed))
        self._on_the_way = make(ops.ADD, self.origin, make(ops.MULTIPLY, self.slope, elapsed))
        if is_bounded:
            bounds = [make(op, self.origin, self.target) for op in (ops.MIN, ops.MAX)]
            self._on_the_way = make(BOUNDED, self._on_the_way, *bounds)
        self.output = self._output_by(nodes.node(ops.SIDE, (self._remaining,), Switching()))

    def _output_by(self, side: Node) -> Node:
        return make(ops.CORNER, side, self._on_the_way, self.target)

    def _slope_between(self, origin: Node, target: Node) -> Node:
        unless_rising = make(ops.SELECT, make(ops.GREATER, origin, target), self.falling, const(0))
        return make(ops.SELECT, make(ops.GREATER, target, origin), self.rising, unless_rising)

    def memories(self) -> list[Variable]:
        """A new ramp starts from the present output when the input or the rate changes."""
        present = self._output_by(make(ops.SIGN, self._remaining))
        has_same_slope = make(ops.EQUAL, self.slope, self._slope_between(self.origin, self.target))
        stays = make(ops.SELECT, make(ops.EQUAL, self.input, self.target), has_same_slope, const(0))
        afresh = {
            "origin": (self.origin, present),
            "target": (self.target, self.input),
            "slope": (self.slope, self._slope_between(present, self.input)),
            "since": (self.since, self._now),
        }
        return [
            new_memory(self.owner, name, memory, make(ops.SELECT, stays, memory, value))
            for name, (memory, value) in afresh.items()
        ]

    def check(self) -> Check:
        slower = make(ops.MIN, self.rising, make(ops.NEGATE, self.falling))
        return Check(make(ops.AT_LEAST, slower, const(0)), "its rates lead away from its input.", self.owner)

    def logged(self, log: StatusLog) -> tuple[StatusLog, Expiry]:
        """A status that reads the ramp's switch, in closed form. The switch would slide once the ramp has ended."""
        rising, falling = (substitute([log.status], {self.switch: const(side)})[0] for side in (1, -1))
        chattering = make(ops.MAX, rising, falling) if log.chatter is None else const(log.chatter)
        resting = make(ops.SELECT, make(ops.EQUAL, rising, falling), rising, chattering)
        moving = make(ops.SELECT, make(ops.GREATER, self.target, self.origin), rising, falling)
        status = make(ops.SELECT, make(ops.GREATER, self._remaining, const(0)), moving, resting)
        end = make(ops.ADD, self.since, make(ops.DIVIDE, self._height, make(ops.ABS, self.slope)))
        return log._replace(status=status), Expiry(end, resting)


def switches_in(root: Node) -> list[Node]:
    """The switches that the node reads, but not those that only they read."""
    found = walk([root], lambda node: () if node.op in SWITCHES else live_args(node))
    return [node for node in found if node.op in SWITCHES]


def _in_limited_domains(system: System) -> set[Node]:
    """All that a function with a limited domain reads, at once or through dead times."""
    sources = {delay.store: delay.source for delay in system.delays}

    def args(node: Node) -> Sequence[Node]:
        return [sources[node.location.store]] if node.op is ops.DELAYED else live_args(node)

    return set(walk([node for node in system.reachable if _has_limited_domain(node)], args))


def _has_limited_domain(node: Node) -> bool:
    if node.op is ops.POWER:
        exponent = node.args[1]
        return not (exponent.op is ops.CONSTANT and exponent.value % 1 == 0)
    return node.op in (ops.SQRT, ops.ASIN, ops.ACOS, ops.ACOSH)


def _ramps_in(system: System, motions: Motions, variable: Variable, bounded: Container[Node]) -> Iterator[Ramp]:
    for element, (state, rate) in enumerate(zip(variable.value.elements(), variable.law.parts)):
        if motions.of(rate) is not Motion.HELD:
            continue
        for switch in switches_in(rate):
            error = switch.args[0]
            follows = switch.switching.is_alone and error.op is ops.SUBTRACT and error.args[1] is state
            if follows and motions.of(error.args[0]) is Motion.HELD:
                yield Ramp(system, variable, element, switch, is_bounded=state in bounded)
                break


def find_ramps(system: System, motions: Motions) -> dict[Variable, list[Ramp]]:
    """The states that are ramps in all their elements, and whose switches nothing else needs."""
    jumping = {jump.store for jump in system.jumps}
    bounded = _in_limited_domains(system)
    candidates = [state for state in system.states if state.store not in jumping]
    found = {state: list(_ramps_in(system, motions, state, bounded)) for state in candidates}
    found = {state: ramps for state, ramps in found.items() if len(ramps) == state.size}
    if not found:
        return {}

    others = [
        *(rate for state in system.states if state not in found for rate in state.law.parts),
        *(node for ramps in found.values() for ramp in ramps for node in (ramp.rising, ramp.falling)),
        *watched_besides_rates(system),
        *read_at_instants(system),
        *(part for signal in system.outputs.values() for part in signal.parts),
        *(log.status for log in system.status_logs if len(switches_in(log.status)) > 1),
        *(switch.args[0] for switch in system.switches),
    ]
    needed = set(walk(others, varying_args))
    return {state: ramps for state, ramps in found.items() if not any(ramp.switch in needed for ramp in ramps)}


def without_tolerances(store: Store) -> dict[Node, Node]:
    """What replaces the origins and floors of a signal that has become exact. A softened root reads them."""
    return {load(part, index): const(0) for part in (store.origins, store.floors) for index in range(store.size)}


class DelayedRamps:
    """What replaces a dead time whose input is a function of ramps and held values: the same function of their past."""

    def __init__(self, delay: DelayLine, held: Sequence[Node], elapsed: Sequence[Node]) -> None:
        nodes.current().owner = delay.owner
        sources = [const(1), *held]  # The first says whether anything has arrived.
        self.lines = [replace(delay, store=Store(Kind.DELAY), source=source) for source in sources]
        has_arrived, *outputs = (nodes.node(ops.DELAYED, (delay.lookup,), Location(line.store)) for line in self.lines)
        past = dict(zip(held, outputs))
        for node in elapsed:
            now, since = node.args
            (delayed_since,) = substitute([since], past)
            past[node] = make(ELAPSED, now, make(ops.ADD, delayed_since, delay.max_delay))

        self.initial = new_memory(delay.owner, "initial", load(Store(Kind.DISCRETE)))
        self.old_output = nodes.node(ops.DELAYED, (delay.lookup,), Location(delay.store))
        self.output = make(ops.SELECT, has_arrived, *substitute([delay.source], past), self.initial.value.node)


def _args_in_a_source(node: Node) -> Sequence[Node]:
    if node.op is ELAPSED:
        return node.args[1:]
    return () if node.op in (ops.DELAYED, ops.HOLD) else live_args(node)


def delayed_ramps(delay: DelayLine, motions: Motions) -> DelayedRamps | None:
    """None unless the dead time is fixed, and only ramps move its input."""
    inside = [node for node in walk([delay.source], _args_in_a_source) if node.variability > STATIC]
    elapsed = [node for node in inside if node.op is ELAPSED]
    leaves = [node for node in inside if not _args_in_a_source(node)]
    has_own_past = any(node.op is ops.CALL or (node.op in SWITCHES and node.switching.guard) for node in inside)
    if not (delay.fixed and elapsed) or has_own_past or any(motions.of(leaf) > Motion.HELD for leaf in leaves):
        return None
    held = [leaf for leaf in leaves if not (leaf.op is ops.LOAD and leaf.location.store is TOLERANCES)]
    return DelayedRamps(delay, held, elapsed)
