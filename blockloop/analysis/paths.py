"""What lies between some inputs and some outputs of a traced diagram, whatever the operating point."""

from collections.abc import Container, Sequence

import networkx as nx

from ..compiler.system import System
from ..compiler.variables import Variable
from ..expr import operations as ops
from ..expr.derivative import LINEAR, is_flat
from ..expr.nodes import STATIC, Node, Store
from ..expr.rewriting import live_args, walk
from ..expr.trace import Follower


class SignalPath:
    """The nodes that follow from the stores `inputs` and lead to the `outputs`, also through states and dead times."""

    def __init__(self, system: System, inputs: Container[Store], outputs: Sequence[Node]) -> None:
        self._system = system
        self._variables = {variable.store: variable for variable in system.variables}
        self._delay_inputs = {delay.store: delay.source for delay in system.delays}

        needed = walk(outputs, self._upstream)
        self._inputs = [node for node in needed if node.op is ops.LOAD and node.location.store in inputs]
        graph = nx.DiGraph()
        graph.add_nodes_from(needed)
        graph.add_edges_from((parent, node) for node in needed for parent in self._upstream(node))
        driven = _downstream(graph, self._inputs)
        self.nodes = [node for node in needed if node in driven]
        self._graph = graph.subgraph(driven)

    def _upstream(self, node: Node) -> Sequence[Node]:
        if node.op is ops.DELAYED:
            return (self._delay_inputs[node.location.store],)
        if node.op is not ops.LOAD or node.location.store not in self._variables:
            return live_args(node)
        state = self._variables[node.location.store]
        is_sampled_once = state.clock and not state.clock.repeats
        return () if is_sampled_once else state.law.parts

    def sampled(self) -> list[Variable]:
        """The sampled states on the path, in the order of their tasks."""
        read = {node.location.store for node in self.nodes if node.op is ops.LOAD}
        return [state for state in self._system.sampled if state.store in read]

    def followers(self) -> list[Follower]:
        """The followers on the path."""
        conditions = [node.args[0] for node in self.nodes if node.op is ops.SELECT]
        switches = {node.location.store for node in conditions if node.op is ops.LOAD}
        return [follower for follower in self._system.followers if follower.is_cut in switches]

    def is_linear(self, switches: Container[Store]) -> bool:
        """Whether its slopes and dead times are the same at every point. The stores `switches` never change."""
        fixed_delays = {delay.store for delay in self._system.delays if delay.fixed and delay.volume is None}

        def has_constant_slopes(node: Node) -> bool:
            if node.op is ops.DELAYED:
                return node.location.store in fixed_delays
            if node.op is ops.MULTIPLY:
                return any(factor.variability is STATIC for factor in node.args)
            if node.op is ops.DIVIDE:
                return node.args[1].variability is STATIC
            if node.op is ops.SELECT:
                return node.args[0].op is ops.LOAD and node.args[0].location.store in switches
            return node.op in LINEAR

        return all(map(has_constant_slopes, self.nodes))

    def blocks_without_slope(self, outputs: Sequence[Node]) -> list[str]:
        """The blocks that make these outputs follow the inputs in jumps alone, if no other way leads to them."""

        def passes_slope(parent: Node, node: Node) -> bool:
            is_choice = node.op in (ops.SELECT, ops.CORNER) and parent not in node.args[1:]
            return not (is_flat(node) or is_choice)

        sloped = _downstream(nx.subgraph_view(self._graph, filter_edge=passes_slope), self._inputs)
        if not sloped.isdisjoint(outputs):
            return []
        flat = self._graph.subgraph(set(self._graph) - sloped)
        before_outputs = _downstream(flat.reverse(copy=False), [node for node in outputs if node in flat])
        cuts = [node for node in self.nodes if node in before_outputs and not sloped.isdisjoint(self._graph.pred[node])]
        return list(dict.fromkeys(node.owner for node in cuts))


def _downstream(graph: nx.DiGraph, starts: Sequence[Node]) -> set[Node]:
    return {node for layer in nx.bfs_layers(graph, list(starts)) for node in layer}
