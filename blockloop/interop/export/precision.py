"""What needs more digits when the rest is in single precision: times, and states that move in small steps.

A float that counts hundredths of a second stands still after two days. A filter at 300 K stands still as soon as its
step is below 15 µK, which may be far from its input. These get the type DOUBLE, which `pairs.py` writes in singles.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple, TypeAlias

import networkx as nx
import numpy as np

from ...expr import operations as ops
from ...expr.nodes import STATIC, Node, Store
from ...expr.rewriting import walk
from .sampled import SampledSystem

FAST = 0.99  # States that keep less of themselves in a sample end within 100 roundings of where they should.

Holder: TypeAlias = Node | Store
_SUMS = (ops.ADD, ops.SUBTRACT, ops.TOTAL)
_PRODUCTS = (ops.MULTIPLY, ops.DIVIDE)


def _added(node: Node) -> Sequence[Holder]:
    """The arguments that the node passes on, or adds something to."""
    if node.op in (ops.LOAD, ops.DELAYED):
        return [node.location.store]
    if node.op in (ops.SELECT, ops.CORNER, ops.HOLD):
        return node.args[1:]
    return node.args if node.op in (*_SUMS, ops.NEGATE, ops.MIN, ops.MAX, ops.PORT, ops.SPREAD) else ()


def _scaled(node: Node) -> Sequence[Holder]:
    """The arguments whose digits the node keeps."""
    return node.args if node.op in _PRODUCTS else _added(node)


class Precision(NamedTuple):
    """The nodes and the stores that need more digits."""

    times: frozenset[Holder] = frozenset()  # with the parameters that are combined with them
    recurrences: frozenset[Holder] = frozenset()  # from a state to its next value, with the coefficients on that way


def _flows(sampled: SampledSystem, sources_of: Callable[[Node], Sequence[Holder]]) -> nx.DiGraph:
    warnings = {warning.store for warning in sampled.system.warnings}
    new_values = [(state.store, state.law) for state in sampled.variables if state.store not in warnings]
    new_values += [(jump.store, jump.value) for event in sampled.events for jump in event.jumps]
    flows = nx.DiGraph((source, node) for node in sampled.needed for source in sources_of(node))
    flows.add_edges_from((part, store) for store, value in new_values for part in value.parts)
    return flows


def _loops_with(operations: Sequence[ops.Operation], flows: nx.DiGraph) -> Iterator[set[Holder]]:
    for loop in nx.strongly_connected_components(flows):
        if len(loop) > 1 and any(isinstance(node, Node) and node.op in operations for node in loop):
            yield loop


def _is_fast(loop: set[Holder], sampled: SampledSystem) -> bool:
    """Whether its states surely forget their values quickly, by a bound on the gain from them to their next ones."""
    holds = {state.store for state in sampled.variables if state.is_hold}
    gains: dict[Holder, float] = {store: float(store not in holds) for store in loop if isinstance(store, Store)}
    for node in sorted((node for node in loop if isinstance(node, Node)), key=lambda node: node.serial):
        incoming = [gains[source] for source in _scaled(node) if source in loop]
        gain = sum(incoming) if node.op in _SUMS else max(incoming)
        if node.op is ops.TOTAL:
            gain *= node.args[0].size
        if node.op in _PRODUCTS:
            factor = node.args[1] if node.args[0] in loop or node.op is ops.DIVIDE else node.args[0]
            if factor.variability is not STATIC or sampled.reads_tunable([factor]):
                return False
            sizes = np.abs(factor.value)
            gain *= np.max(sizes) if node.op is ops.MULTIPLY else 1 / max(np.min(sizes), math.ulp(0))
        gains[node] = gain

    states = [state for state in sampled.variables if state.store in loop and not state.is_hold]
    return all(gains.get(part, 0) <= FAST for state in states for part in state.law.parts)


def _parameters_in(nodes: Iterator[Node]) -> list[Node]:
    return walk(arg for node in nodes for arg in node.args if arg.variability is STATIC)


def precision_of(sampled: SampledSystem) -> Precision:
    time = sampled.system.graph.time
    flows = _flows(sampled, _scaled)
    flows.add_node(time)
    times = {time, *nx.descendants(flows, time)}

    # Where a step is added to the state, that sum alone needs the digits.
    additions = _flows(sampled, _added)
    additions.remove_nodes_from(times)
    recurrences = set().union(*_loops_with(_SUMS, additions))

    # Where the state is multiplied by a pole near 1, the products need them too.
    flows.remove_nodes_from(times)
    flows.remove_nodes_from(store for store in recurrences if isinstance(store, Store))
    flows.remove_nodes_from(state.store for state in sampled.variables if state.is_dead_time)
    for loop in _loops_with((*_SUMS, *_PRODUCTS), flows):
        if not _is_fast(loop, sampled):
            recurrences |= loop
            recurrences.update(_parameters_in(node for node in loop if isinstance(node, Node) and node.op in _PRODUCTS))

    times.update(_parameters_in(node for node in times if isinstance(node, Node)))
    return Precision(frozenset(times), frozenset(recurrences - times))
