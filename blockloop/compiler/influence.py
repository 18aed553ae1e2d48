"""What a jump can reach: which dead times it enters and how smoothed, and which switches can slide."""

from collections import deque
from collections.abc import Iterator

import numpy as np

from ..expr.nodes import Node, live_args, walk
from .system import System, is_load

SMOOTHEST = 8  # No solver feels a jump that has passed more integrators than this.


def sliding_switches(system: System) -> list[bool]:
    """For each switch, whether the rates jump at it and its gap depends on the states."""
    if not system.switches:
        return []

    def without_corners(node: Node) -> tuple[Node, ...]:
        if node.op == "corner" and node.args[0].op == "side":
            return (*node.args[0].args, *node.args[1:])
        return tuple(live_args(node))

    jumping = set(walk(system.rates, without_corners))
    moving: set[Node] = set()
    for node in walk([switch.args[0] for switch in system.switches], live_args):
        if is_load(node, "state") or (node.op != "side" and not moving.isdisjoint(live_args(node))):
            moving.add(node)
    return [switch in jumping and switch.args[0] in moving for switch in system.switches]


def jump_orders(system: System, sliding: list[bool]) -> np.ndarray:
    """As (causes, lines): the fewest integrators between each cause and each dead time's input.

    The causes are the timers, the switches, and the dead times' own outputs.
    """
    timers, switches = len(system.timers), {switch: i for i, switch in enumerate(system.switches)}
    orders = np.full((timers + len(switches) + len(system.lines), len(system.lines)), np.inf)
    states = {state.store: state for state in system.trace.states} if system.lines else {}

    def cause(node: Node) -> int | None:
        if node.op == "load":
            store = node.data[0]
            clock = states[store].clock if store in states else None
            return store.start if store.kind == "count" else clock.count.start if clock else None
        if node in switches:
            return timers + switches[node]
        return timers + len(switches) + node.data.index if node.op in ("delayed", "delayed_slope") else None

    def upstream(node: Node) -> Iterator[tuple[Node, int]]:
        state = states.get(node.data[0]) if node.op == "load" else None
        if state is not None and not state.clock:
            continuous = state.store.kind == "state"
            yield from ((part, int(continuous)) for part in (state.rate if continuous else state.next).parts)
        elif node not in switches or sliding[switches[node]]:
            yield from ((arg, 0) for arg in live_args(node))

    for line in system.lines:
        # A corner in a gauge can be a jump at the outlet: what stood in the inlet of a stopped pipe is skipped.
        queue = deque([(line.gauge, -1)] if line.gauge else [])
        queue.append((line.source, 0))
        best: dict[Node, int] = {}
        while queue:
            node, order = queue.popleft()
            if order >= best.get(node, SMOOTHEST + 1):
                continue
            best[node] = order
            if (index := cause(node)) is not None:
                orders[index, line.index] = min(orders[index, line.index], max(order, 0))
            for parent, integrators in upstream(node):
                (queue.append if integrators else queue.appendleft)((parent, order + integrators))
    return orders
