"""Which column and row each block takes: the forward path on row 0, side paths above it, and feedback below."""

import re
from collections import defaultdict, deque
from collections.abc import Container, Iterable
from itertools import count
from typing import NamedTuple

import networkx as nx

from ..blocks.routing import Outport
from ..graph.diagram import Diagram, Port, named_ports, sources_of

UPWARDS = -1
DOWNWARDS = 1


def is_controlled(output: str) -> bool:
    """Whether an output's name marks it as a controlled variable: y, y1, y2 and so on."""
    return re.fullmatch(r"y\d*", output.lower()) is not None


def _upstream_of(graph: nx.DiGraph, blocks: Iterable[str]) -> set[str]:
    """These blocks, and all that lead to them."""
    layers = nx.bfs_layers(graph.reverse(copy=False), list(blocks))
    return {name for layer in layers for name in layer}


class _FeedbackGroup(NamedTuple):
    """Feedback blocks that are wired to each other, and the columns that their path spans."""

    members: list[str]
    span: range


class Placement:
    """The columns and rows of a diagram that has no layout.

    `ends` are the blocks at which a forward path ends, and `feedback` those that are drawn from right to left.
    Where the diagram leaves open how far a loop's forward path goes, the `returning` blocks are left out of it.
    """

    def __init__(self, diagram: Diagram, returning: Container[str] = ()) -> None:
        self.diagram = diagram
        self._returning = returning
        self._rank = {name: index for index, name in enumerate(diagram.blocks)}
        self.graph = nx.DiGraph(diagram.graph)
        self.graph.remove_edges_from(list(nx.selfloop_edges(self.graph)))
        loops = nx.strongly_connected_components(self.graph)
        self._loop_of = {name: index for index, loop in enumerate(loops) for name in loop}

        # Going backwards leaves each recorded block with the first of its outputs' names.
        recorded = {self._recorded_block(port): name for name, port in reversed(list(named_ports(diagram).items()))}
        self._controlled = [block for block, name in reversed(recorded.items()) if is_controlled(name)]
        plants = [name for name, block in diagram.blocks.items() if block._role_ == "plant"]
        self.ends = self._controlled + plants

        self._acyclic = self._without_back_edges()
        self._find_more_ends(set(recorded))
        forward = _upstream_of(self._acyclic, self.ends)
        self.feedback = _upstream_of(self.graph, forward) - forward

        self.column: dict[str, int] = {}
        self.row: dict[str, int] = {}
        self._taken: set[tuple[int, int]] = set()  # by column and row
        self._order = list(nx.topological_sort(self._acyclic))
        self._place_forward([name for name in self._order if name in forward])
        self._place_feedback()
        self._place_rest()

    def _recorded_block(self, port: Port) -> str:
        """The block at this level whose signal an output records. An Outport records the block that feeds it."""
        name = port.block.partition("/")[0]
        if isinstance(self.diagram.blocks[name], Outport):
            return next(self.graph.predecessors(name), name)
        return name

    def _is_sum(self, name: str) -> bool:
        return self.diagram.blocks[name]._role_ == "sum"

    def _share_a_loop(self, first: str, second: str) -> bool:
        return self._loop_of[first] == self._loop_of[second]

    def _enters_straight(self, source: str, name: str) -> bool:
        """Whether `source` feeds the first input of a sum within a loop. That wire is drawn straight."""
        if not self._is_sum(name):
            return False
        first_input = Port(name, self.diagram.blocks[name].input_ports[0])
        feeding = sources_of(self.diagram).get(first_input)
        return feeding is not None and feeding.block == source and self._share_a_loop(source, name)

    def _without_back_edges(self) -> nx.DiGraph:
        """The graph without the wires that close its loops.

        A depth-first search starts from the sources, and heads for the plant first. A wire that leads to a block on
        the search's path is feedback.
        """
        layers = nx.bfs_layers(self.graph.reverse(copy=False), self.ends[:1])
        distance = {name: steps for steps, layer in enumerate(layers) for name in layer}
        ordered = nx.DiGraph()
        ordered.add_nodes_from(sorted(self.graph, key=lambda name: self.graph.in_degree(name) > 0))
        ordered.add_edges_from(sorted(self.graph.edges, key=lambda edge: distance.get(edge[1], len(distance))))

        # With several controlled variables, each one's way back to a sum is feedback, not a way on to the others.
        returns = [
            (source, target)
            for source, target in self.graph.out_edges(self._controlled)
            if self._is_sum(target) and self._share_a_loop(source, target)
        ]
        ordered.remove_edges_from(returns)

        finished = {name: rank for rank, name in enumerate(nx.dfs_postorder_nodes(ordered))}
        back_edges = [(source, target) for source, target in self.graph.edges if finished[source] < finished[target]]
        acyclic = self.graph.copy()
        acyclic.remove_edges_from(returns + back_edges)
        return acyclic

    def _find_more_ends(self, recorded: set[str]) -> None:
        """Every loop needs a block at which its forward path ends, and so does a diagram without loops."""
        back_edges = [edge for edge in self.graph.edges if edge not in self._acyclic.edges]
        # Outer loops come first. Their forward paths hold those of the inner loops, as in a cascade.
        position = {name: index for index, name in enumerate(nx.topological_sort(self._acyclic))}
        back_edges.sort(key=lambda edge: position[edge[1]])
        forward = _upstream_of(self._acyclic, self.ends)
        for source, target in back_edges:
            is_recorded_sum = source in recorded and self._is_sum(source)
            needs_end = is_recorded_sum or target not in forward
            if needs_end and nx.has_path(self._acyclic, target, source):
                loop = nx.shortest_path(self._acyclic, target, source)
                # The loop's first two blocks are a sum and a controller.
                candidates = [name for name in loop[2:] if name in recorded]
                candidates = candidates or [name for name in loop if name not in self._returning] or loop
                self.ends.append(candidates[-1])
                forward |= _upstream_of(self._acyclic, self.ends[-1:])

        for part in nx.weakly_connected_components(self._acyclic):
            if part.isdisjoint(self.ends):
                members = [name for name in self.graph if name in part]
                self.ends.append(nx.dag_longest_path(self._acyclic.subgraph(members))[-1])

    def _free_row(self, columns: Iterable[int], start: int, direction: int) -> int:
        """The first row, from `start` on, in which all of these columns are free."""
        row = start
        while any((column, row) in self._taken for column in columns):
            row += direction
        return row

    def _put(self, name: str, column: int, row: int, direction: int) -> None:
        """Place a block in this row, or in the next free one in this direction."""
        self.column[name] = column
        self.row[name] = self._free_row([column], row, direction)
        self._taken.add((column, self.row[name]))

    def _place_forward(self, names: list[str]) -> None:
        graph = self._acyclic.subgraph(names)
        depth: dict[str, int] = {}
        for name in names:
            depth[name] = max((depth[source] + 1 for source in graph.predecessors(name)), default=0)

        column = dict(depth)
        for name in reversed(names):  # A side path moves right, to where it is needed.
            column[name] = min((column[target] - 1 for target in graph.successors(name)), default=column[name])

        # The controlled variables that lead nowhere come first, and together. The other ends follow one by one.
        final = [name for name in self._controlled if not graph.out_degree(name)]
        self._place_paths_to(final, graph, depth, column)
        for end in sorted(self.ends, key=lambda name: graph.out_degree(name) > 0):
            self._place_paths_to([end], graph, depth, column)

    def _place_paths_to(
        self, ends: list[str], graph: nx.DiGraph, depth: dict[str, int], column: dict[str, int]
    ) -> None:
        """Place all that leads to these blocks, chain by chain. Each chain takes the first row with room for it."""
        # Each entry has a chain's last block, the row that it would best take, and the column where its wire ends.
        waiting = deque((end, 0, column[end]) for end in ends)
        while waiting:
            last, nearest_row, wire_end = waiting.popleft()
            chain = self._chain_back_from(last, graph, depth)
            if not chain:
                continue

            span = range(column[chain[-1]], max(wire_end, column[last]) + 1)
            direction = DOWNWARDS if nearest_row > 0 or last in ends else UPWARDS
            row = self._free_row(span, nearest_row, direction)
            for name in chain:
                self._put(name, column[name], row, UPWARDS)
                waiting.extend((source, row, column[name] - 1) for source in graph.predecessors(name))
            self._taken.update((spanned, row) for spanned in span)

    def _chain_back_from(self, last: str, graph: nx.DiGraph, depth: dict[str, int]) -> list[str]:
        """The blocks without a place that are to stand in one row, from the last backwards."""
        if last in self.row:
            return []

        chain = [last]
        while sources := [source for source in graph.predecessors(chain[-1]) if source not in self.row]:
            # Best is a sum's straight input, then the longest path, and then the block that was added first.
            merit = {name: (self._enters_straight(name, chain[-1]), depth[name], -self._rank[name]) for name in sources}
            chain.append(max(merit, key=merit.__getitem__))
        return chain

    def _place_feedback(self) -> None:
        graph = self._acyclic.subgraph(self.feedback)
        groups = []
        for part in nx.weakly_connected_components(graph):
            members = [name for name in self._order if name in part]
            groups.append(_FeedbackGroup(members, self._span(members)))
        # Inner loops come first.
        groups.sort(key=lambda group: (len(group.span), self._order.index(group.members[0])))

        first_row = max(self.row.values(), default=0) + 1
        used_columns: dict[int, set[int]] = defaultdict(set)  # by row
        for members, span in groups:
            steps_to_exit: dict[str, int] = {}
            for name in reversed(members):
                steps_to_exit[name] = max((steps_to_exit[target] + 1 for target in graph.successors(name)), default=0)

            row = next(row for row in count(first_row) if used_columns[row].isdisjoint(span))
            indent = max((len(span) - max(steps_to_exit.values())) // 2, 1)  # This centres the group.
            for name in members:
                first_source = next(graph.predecessors(name), None)
                own_row = row if first_source is None else max(row, self.row[first_source])
                self._put(name, span.start + indent + steps_to_exit[name], own_row, DOWNWARDS)
                used_columns[self.row[name]].update(span)

    def _span(self, members: list[str]) -> range:
        """The columns between the placed blocks that these are wired to."""
        neighbours = [other for name in members for other in nx.all_neighbors(self.graph, name)]
        columns = [self.column[name] for name in neighbours if name in self.column]
        return range(min(columns, default=0), max(columns, default=0) + 1)

    def _place_rest(self) -> None:
        """Place what only observes the loops, such as an error integral, and the sources that feed nothing else."""
        rest = [name for name in self._order if name not in self.row]
        for name in rest:
            sources = [source for source in self._acyclic.predecessors(name) if source in self.row]
            if not sources:
                continue
            rightmost = max(sources, key=self.column.__getitem__)
            if rightmost in self.feedback:
                self.feedback.add(name)
                self._put(name, self.column[rightmost] - 1, self.row[rightmost], DOWNWARDS)
            else:
                self._put(name, self.column[rightmost] + 1, self.row[rightmost], UPWARDS)

        for name in reversed(rest):
            if name in self.row:
                continue
            targets = [target for target in self._acyclic.successors(name) if target in self.row]
            if targets:
                self._put(name, self.column[targets[0]] - 1, self.row[targets[0]], UPWARDS)
            else:
                self._put(name, 0, 0, UPWARDS)
