"""Which column and row each block takes: the forward path on row 0, side paths above it, and feedback below."""

import re
from collections import defaultdict
from itertools import count

import networkx as nx

from ..graph.diagram import Diagram, Port, named_ports, sources_of

_PLANTS = {"PDEPlant", "ShellAndTube", "PlateExchanger", "LumpedExchanger", "ODE", "StateSpace"}


def is_controlled(output: str) -> bool:
    """Whether an output's name marks it as a controlled variable: y, y1, y2 and so on."""
    return re.fullmatch(r"y\d*", output.lower()) is not None


class Placement:
    def __init__(self, diagram: Diagram) -> None:
        self.diagram = diagram
        self.graph = nx.DiGraph(diagram.graph)
        self.graph.remove_edges_from(list(nx.selfloop_edges(self.graph)))
        recorded = {port.block: name for name, port in reversed([*named_ports(diagram).items()])}
        self.controlled = [block for block, name in reversed(recorded.items()) if is_controlled(name)]
        self._loop_of = {
            name: i for i, part in enumerate(nx.strongly_connected_components(self.graph)) for name in part
        }
        self.ends = self.controlled + [
            name for name, block in diagram.blocks.items() if type(block).__name__ in _PLANTS
        ]
        self.acyclic = self._without_back_edges()
        self._find_more_ends(recorded)
        forward = self._ancestors(self.acyclic, self.ends)
        self.feedback = self._ancestors(self.graph, forward) - forward
        self.column: dict[str, int] = {}
        self.row: dict[str, int] = {}
        self._taken: set[tuple[int, int]] = set()
        self.order = list(nx.topological_sort(self.acyclic))
        self._place_forward([name for name in self.order if name in forward])
        self._place_feedback()
        self._place_rest()

    @staticmethod
    def _ancestors(graph: nx.DiGraph, ends: list[str] | set[str]) -> set[str]:
        return {name for layer in nx.bfs_layers(graph.reverse(copy=False), list(ends)) for name in layer}

    def _is_sum(self, name: str) -> bool:
        return type(self.diagram.blocks[name]).__name__ == "Sum"

    def _on_a_loop(self, a: str, b: str) -> bool:
        return self._loop_of[a] == self._loop_of[b]

    def _leads(self, before: str, name: str) -> bool:
        """Whether the block is a sum's first input within a loop, which makes it the straight way in."""
        first = sources_of(self.diagram).get(Port(name, "in1"))
        return self._is_sum(name) and first is not None and first.block == before and self._on_a_loop(before, name)

    def _without_back_edges(self) -> nx.DiGraph:
        """Search from the sources, towards the plant first. An edge to a block on the path so far is feedback."""
        layers = nx.bfs_layers(self.graph.reverse(copy=False), self.ends[:1])
        distance = {name: steps for steps, layer in enumerate(layers) for name in layer}
        ordered = nx.DiGraph()
        ordered.add_nodes_from(sorted(self.graph, key=lambda name: self.graph.in_degree(name) > 0))
        ordered.add_edges_from(sorted(self.graph.edges, key=lambda edge: distance.get(edge[1], len(distance))))
        # With several controlled variables, each one's way back to a sum is feedback, not a way on to the others.
        returns = [
            edge for edge in self.graph.out_edges(self.controlled) if self._is_sum(edge[1]) and self._on_a_loop(*edge)
        ]
        ordered.remove_edges_from(returns)
        finished = {name: rank for rank, name in enumerate(nx.dfs_postorder_nodes(ordered))}
        acyclic = self.graph.copy()
        acyclic.remove_edges_from([*returns, *((a, b) for a, b in self.graph.edges if finished[a] < finished[b])])
        return acyclic

    def _find_more_ends(self, recorded: dict[str, str]) -> None:
        """Every loop needs a block at which its forward path ends, and so does a diagram without loops."""
        for tail, head in (edge for edge in self.graph.edges if edge not in self.acyclic.edges):
            wanted = (tail in recorded and self._is_sum(tail)) or head not in self._ancestors(self.acyclic, self.ends)
            if wanted and nx.has_path(self.acyclic, head, tail):
                path = nx.shortest_path(self.acyclic, head, tail)
                self.ends.append(next((name for name in reversed(path[2:]) if name in recorded), tail))
        for part in nx.weakly_connected_components(self.acyclic):
            if part.isdisjoint(self.ends):
                self.ends.append(
                    nx.dag_longest_path(self.acyclic.subgraph([name for name in self.graph if name in part]))[-1]
                )

    def _put(self, name: str, column: int, row: int, direction: int) -> None:
        row = next(each for each in count(row, direction) if (column, each) not in self._taken)
        self.column[name], self.row[name] = column, row
        self._taken.add((column, row))

    def _place_forward(self, names: list[str]) -> None:
        graph, depth = self.acyclic.subgraph(names), dict[str, int]()
        for name in names:
            depth[name] = max((depth[before] + 1 for before in graph.predecessors(name)), default=0)
        column = dict(depth)
        for name in reversed(names):  # Side paths move up to where they are needed.
            column[name] = min((column[after] - 1 for after in graph.successors(name)), default=column[name])
        rank = {name: i for i, name in enumerate(self.diagram.blocks)}
        last = [name for name in self.controlled if not graph.out_degree(name)]
        for ends in [last, *([name] for name in sorted(self.ends, key=lambda name: graph.out_degree(name) > 0))]:
            # Each stretch runs back from a placed block as far as it can, and takes the first row with room for it.
            waiting = [(end, 0, column[end]) for end in ends]
            while waiting:
                name, near, reach = waiting.pop(0)
                stretch = []
                while name is not None and name not in self.row:
                    stretch.append(name)
                    free = [each for each in graph.predecessors(name) if each not in self.row]
                    merits = {each: (self._leads(each, name), depth[each], -rank[each]) for each in free}
                    name = max(merits, key=merits.__getitem__, default=None)  # type: ignore[assignment]
                if stretch:
                    span = range(column[stretch[-1]], max(reach, column[stretch[0]]) + 1)
                    rows = count(near, 1 if near > 0 or stretch[0] in ends else -1)
                    row = next(each for each in rows if all((c, each) not in self._taken for c in span))
                    for member in stretch:
                        self._put(member, column[member], row, -1)
                    self._taken.update((c, row) for c in span)
                    waiting += [
                        (each, row, column[member] - 1) for member in stretch for each in graph.predecessors(member)
                    ]

    def _place_feedback(self) -> None:
        graph = self.acyclic.subgraph(self.feedback)
        groups = [[name for name in self.order if name in part] for part in nx.weakly_connected_components(graph)]
        spans = {group[0]: self._span(group) for group in groups}
        base = max(self.row.values()) + 1
        used: dict[int, list[range]] = defaultdict(list)
        for group in sorted(
            groups, key=lambda each: (len(spans[each[0]]), self.order.index(each[0]))
        ):  # inner loops first
            span, height = spans[group[0]], dict[str, int]()
            for name in reversed(group):
                height[name] = max((height[after] + 1 for after in graph.successors(name)), default=0)
            row = next(each for each in count(base) if all(set(span).isdisjoint(other) for other in used[each]))
            start = span.start + max((len(span) - max(height.values())) // 2, 1)
            for name in group:
                self._put(
                    name,
                    start + height[name],
                    max([row, *(self.row[each] for each in graph.predecessors(name))][:2]),
                    1,
                )
                used[self.row[name]].append(span)

    def _span(self, group: list[str]) -> range:
        columns = [
            self.column[other] for name in group for other in nx.all_neighbors(self.graph, name) if other in self.column
        ]
        return range(min(columns, default=0), max(columns, default=0) + 1)

    def _place_rest(self) -> None:
        """What only watches: totals and displays, and the sources that feed nothing else."""
        rest = [name for name in self.order if name not in self.row]
        for name in rest:
            before = [each for each in self.acyclic.predecessors(name) if each in self.row]
            if before:
                last = max(before, key=lambda each: self.column[each])
                if last in self.feedback:
                    self.feedback.add(name)
                flow = -1 if last in self.feedback else 1
                self._put(name, self.column[last] + flow, self.row[last], -flow)
        for name in reversed(rest):
            if name not in self.row:
                after = next((each for each in self.acyclic.successors(name) if each in self.row), None)
                self._put(name, self.column[after] - 1 if after else 0, self.row[after] if after else 0, -1)
