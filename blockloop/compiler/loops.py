"""Closing feedback wires. A wire whose source depends on it at the same instant is an algebraic loop."""

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property, partial

import networkx as nx
import numpy as np

from ..errors import AlgebraicLoopError, DiagramError
from ..expr import nodes
from ..expr import operations as ops
from ..expr.derivative import differentiate, jacobian_rows
from ..expr.kernels import call, workspace
from ..expr.nodes import ARGUMENT, STATIC, Body, Kernel, Kind, Node, const, load, make
from ..expr.rewriting import substitute, varying_args, walk, without_sums
from ..expr.signal import Signal, apply, as_signal
from ..expr.trace import numbers, require
from ..runtime import dense
from . import newton_kernel
from .effects import effects_error, with_effects
from .sparse_loops import SparseMatrix, sparse_matrix
from .tracing import Tracing

REMEDY = "Put a lag or a delay in the loop."
SINGULAR = 1e-12  # A determinant counts as zero below this share of the terms that cancel in it.
CRAMER_SIZE = 3  # Up to so many unknowns, a linear loop is solved by Cramer's rule.
DENSE_SIZE = 8  # Up to so many unknowns, a loop's matrix is dense whatever its pattern.
MOST_NAMED = 30  # blocks of a loop, in a message

DenseMatrix = list[list[Signal]]
Matrix = DenseMatrix | SparseMatrix


@dataclass
class Closure:
    """What replaces each wire, and what else the loops need at run time."""

    replaced: dict[Node, Node] = field(default_factory=dict)
    watched: list[Node] = field(default_factory=list)  # the switches on the loops, which are to be located


class Loop:
    """An algebraic loop: wires whose sources depend on each other at the same instant."""

    def __init__(self, tracing: Tracing, wires: list[Node]) -> None:
        self.tracing = tracing
        self.wires = wires
        self.sources = [tracing.trace.wires[wire] for wire in wires]

    @property
    def is_within_a_block(self) -> bool:
        return self.tracing.trace.own_wires.issuperset(self.wires)

    @cached_property
    def blocks(self) -> list[str]:
        """The blocks on the loop, in the order of the signal."""
        inside = _depending(self.sources, self.wires)
        flat = self.tracing.flat
        names = {node.owner for node in inside.difference(self.wires) if node.owner in flat.blocks}
        names |= {port.block for port, signal in self.tracing.signals.items() if not inside.isdisjoint(signal.parts)}

        graph = nx.DiGraph()
        for name in sorted(names):
            graph.add_edges_from((source.block, name) for source in flat.blocks[name].sources if source.block in names)
        members = max(nx.strongly_connected_components(graph), key=len, default=())
        if len(members) < 2:
            return [self.sources[0].owner or min(names)]
        first = next(name for name in flat.blocks if name in members)
        return [name for name in nx.dfs_preorder_nodes(graph, first) if name in members]

    def __str__(self) -> str:
        return "Algebraic loop " + " → ".join([*self.blocks[:MOST_NAMED], self.blocks[0]])


def _depending(roots: Sequence[Node], leaves: Sequence[Node]) -> set[Node]:
    """The nodes under the roots that depend on any of the leaves."""
    found = set(leaves)
    for node in walk(roots, varying_args):
        if not found.isdisjoint(node.args):
            found.add(node)
    return found


def wire_groups(tracing: Tracing) -> list[Node | Loop]:
    """Plain wires and loops, each after those that it depends on.

    A wire that has a stand-in takes it, where it would otherwise close a loop.
    """
    trace = tracing.trace
    groups = _groups(tracing)
    looped = [wire for group in groups if isinstance(group, Loop) for wire in group.wires]
    stand_ins = {wire: trace.stand_ins.pop(wire) for wire in looped if wire in trace.stand_ins}
    if not stand_ins:
        return groups
    trace.wires.update(stand_ins)
    return _groups(tracing)


def _groups(tracing: Tracing) -> list[Node | Loop]:
    sources = tracing.trace.wires
    if not sources:
        return []
    wires = list(sources)
    numbers = {wire: number for number, wire in enumerate(wires)}
    graph = nx.DiGraph()
    graph.add_nodes_from(range(len(wires)))

    # A node at which different wires meet joins the graph too. Linking the wires directly could take their square.
    for node in walk(sources.values(), varying_args):
        read = {numbers[arg] for arg in varying_args(node) if arg in numbers}
        if len(read) > 1:
            numbers[node] = len(graph)
            graph.add_edges_from((number, numbers[node]) for number in sorted(read))
        elif read:
            numbers[node] = read.pop()
    graph.add_edges_from((numbers[sources[wire]], numbers[wire]) for wire in wires if sources[wire] in numbers)

    groups: list[Node | Loop] = []
    components = nx.condensation(graph)
    for component in nx.topological_sort(components):
        members = sorted(components.nodes[component]["members"])
        first = members[0]
        if len(members) > 1 or graph.has_edge(first, first):
            groups.append(Loop(tracing, [wires[number] for number in members if number < len(wires)]))
        elif first < len(wires):
            groups.append(wires[first])
    return groups


def close_wires(tracing: Tracing, solve: bool) -> Closure:
    """Find what each wire stands for. Without `solve`, an algebraic loop between blocks is an error."""
    closure = Closure()
    for group in wire_groups(tracing):
        if isinstance(group, Node):
            closure.replaced[group] = substitute([tracing.trace.wires[group]], closure.replaced)[0]
        elif solve or group.is_within_a_block:
            _solve(group, closure)
        else:
            raise AlgebraicLoopError(f'{group} is refused. {REMEDY} Or set algebraic_loops to "solve".', group.blocks)
    return closure


def _solve(loop: Loop, closure: Closure) -> None:
    """Enter the loop's solution in the closure: a formula if the loop is linear, and else a call of Newton's method."""
    traced = substitute(loop.sources, dict(closure.replaced))
    if blocks := with_effects(_depending(traced, loop.wires)):
        raise effects_error(blocks[0], "solving the algebraic loop that it is on", "Put a UnitDelay in the loop")
    sources = _in_plain_operations(traced, loop.wires)
    nodes.current().owner = loop.blocks[0]
    matrix = _loop_matrix(sources, loop.wires)

    if _is_linear(loop, sources, matrix):
        _check_regular(loop, matrix)
        offsets = substitute(sources, dict.fromkeys(loop.wires, const(0)))
        nodes.current().owner = loop.blocks[0]
        solution = [nodes.port(value) for value in _solved(matrix, offsets, loop)]
    else:
        solution = _by_newton(loop, sources)

    closure.replaced.update(zip(loop.wires, solution))
    switches = [node for node in walk(traced, varying_args) if node.op is ops.SIDE]
    closure.watched += substitute(switches, dict(zip(loop.wires, solution)))


def _entries_of(matrix: Matrix) -> list[Node]:
    if isinstance(matrix, SparseMatrix):
        return matrix.entries
    return [entry.node for row in matrix for entry in row]


def _is_linear(loop: Loop, sources: list[Node], matrix: Matrix) -> bool:
    entries = _entries_of(matrix)
    inside = _depending([*sources, *entries], loop.wires)
    is_curved = not inside.isdisjoint(entries)
    switches_itself = any(node.op is ops.SELECT and node.args[0] in inside for node in inside)
    return not is_curved and not switches_itself and all(node.op.is_smooth for node in inside)


def _in_plain_operations(sources: list[Node], wires: list[Node]) -> list[Node]:
    """The loop in plain scalar operations, which keep no mode and no sample of their own."""
    sources = without_sums(sources, _depending(sources, wires))
    inside = _depending(sources, wires)
    replaced: dict[Node, Node] = {}
    for node in walk(sources, varying_args):
        if node in inside and node.op in (ops.SIDE, ops.HOLD):
            plain = ops.SIGN if node.op is ops.SIDE else ops.SELECT
            replaced[node] = make(plain, *substitute(node.args, replaced))
    return substitute(sources, replaced)


def _loop_matrix(sources: list[Node], unknowns: list[Node]) -> Matrix:
    """The identity minus the derivative of the sources by the unknowns."""
    size = len(unknowns)
    if size > DENSE_SIZE and len(_depending(sources, unknowns)) < size**2:
        return sparse_matrix(sources, unknowns)
    slopes = jacobian_rows(sources, unknowns)
    return [[float(i == j) - Signal([slope]) for j, slope in enumerate(row)] for i, row in enumerate(slopes)]


def _determinant(matrix: DenseMatrix) -> tuple[Signal, Signal]:
    """The determinant by Leibniz's formula, and the size of the terms that cancel in it."""
    terms = []
    for permutation in itertools.permutations(range(len(matrix))):
        inversions = sum(a > b for a, b in itertools.combinations(permutation, 2))
        factors = [row[j] for row, j in zip(matrix, permutation)]
        terms.append(as_signal(math.prod(factors, start=(-1) ** inversions)))
    determinant = as_signal(sum(terms))
    size = as_signal(sum(apply(ops.ABS, term) for term in terms) + 1)
    return determinant, size


def _solved(matrix: Matrix, right: Sequence[Node], loop: Loop) -> list[Node]:
    """The x for which matrix · x = right."""
    if isinstance(matrix, SparseMatrix):
        return matrix.solved(right, lambda _: _singular(loop))

    size = len(matrix)
    vector = Signal(right, True)
    if size > CRAMER_SIZE:
        tangent = partial(_solve_tangent, loop)
        kernel = Kernel("solve", dense.solve.load, tangent, lambda _: _singular(loop), source=dense.solve.source)
        return call(kernel, [size, vector, *itertools.chain(*matrix)], size, size * size + size).elements()

    denominator, _ = _determinant(matrix)
    solution = []
    for j in range(size):
        numerator, _ = _determinant([[*row[:j], b, *row[j + 1 :]] for row, b in zip(matrix, vector)])
        solution.append((numerator / denominator).node)
    return solution


def _solve_tangent(loop: Loop, arguments: list[Node], tangents: list[Node], results: list[Node]) -> list[Node]:
    """A·dx = db − dA·x. The kernel's arguments are n, then b, and then the rows of A."""
    n = len(loop.wires)
    rows = [slice(1 + n + i * n, 1 + n + (i + 1) * n) for i in range(n)]
    x = Signal(results[:n], True)
    right = [(Signal([tangents[1 + i]]) - Signal(tangents[row], True) @ x).node for i, row in enumerate(rows)]
    return _solved([list(Signal(arguments[row], True)) for row in rows], right, loop)


def _singular(loop: Loop) -> str:
    return f"{loop} has no unique solution: its loop gain is 1. {REMEDY}"


def _while_sampling(entries: list[Node]) -> Signal:
    """The entries while every clock fires. They have no ports either, so one of parameters alone is static."""
    known: dict[Node, Node] = {}
    for node in walk(entries, varying_args):
        if node.op is ops.PORT:
            known[node] = substitute(node.args, known)[0]
        elif node.loads(Kind.HIT):
            known[node] = const(1)
    return Signal(substitute(entries, known), True)


def _numbers_of(entries: Signal) -> np.ndarray:
    return numbers([Signal([part]) for part in entries.parts])


def _check_regular(loop: Loop, matrix: Matrix) -> None:
    """Refuse a linear loop whose gain is 1: now if parameters settle that, and otherwise when it happens."""
    sampling = _while_sampling(_entries_of(matrix))
    count = len(loop.wires)
    nodes.current().owner = loop.blocks[0]

    is_regular: Signal | bool
    if not isinstance(matrix, SparseMatrix) and count <= CRAMER_SIZE:
        rows = [list(sampling[start : start + count]) for start in range(0, count**2, count)]
        determinant, size = _determinant(rows if sampling.static else matrix)
        is_regular = (determinant > SINGULAR * size) | (determinant < -SINGULAR * size)
    elif not sampling.static:
        is_regular = True  # The kernel that solves it will object.
    elif isinstance(matrix, SparseMatrix):
        is_regular = matrix.least_eigenvalue(_numbers_of(sampling)) > 1e3 * SINGULAR
    else:
        is_regular = np.abs(np.linalg.eigvals(_numbers_of(sampling).reshape(count, count))).min() > 1e3 * SINGULAR

    try:
        require(is_regular, _singular(loop))
    except DiagramError as error:
        raise AlgebraicLoopError(str(error), loop.blocks) from None


def _inputs_of(loop: Loop, sources: list[Node]) -> list[Node]:
    """The varying scalars that the loop reads, and that do not depend on it."""
    inside = _depending(sources, loop.wires)
    used = list(sources)
    for node in walk(sources, varying_args):
        if node in inside:
            used += node.args
    return [node for node in dict.fromkeys(used) if node not in inside and node.variability > STATIC and node.size == 1]


def _by_newton(loop: Loop, sources: list[Node]) -> list[Node]:
    """The solution, as the results of a call of `newton_kernel.solve_loop`."""
    size = len(sources)
    inputs = _inputs_of(loop, sources)

    # The body is a function of the unknowns and the inputs, which gives the residuals and their Jacobian.
    slots = [load(ARGUMENT, i) for i in range(size + len(inputs))]
    unknown_slots = slots[:size]
    input_slots = slots[size:]
    body_sources = substitute(sources, dict(zip([*loop.wires, *inputs], slots)))
    matrix = _loop_matrix(body_sources, unknown_slots)
    residuals = [make(ops.SUBTRACT, unknown, source) for unknown, source in zip(unknown_slots, body_sources)]
    body = Body((*residuals, *_entries_of(matrix)))

    last_solution = newton_kernel.NEAREST if loop.is_within_a_block else workspace(size + 1)
    header: list[int | Signal] = [size, len(inputs), Signal([nodes.node(ops.ADDRESS, (), body)]), last_solution]

    def tangent(arguments: list[Node], tangents: list[Node], results: list[Node]) -> list[Node]:
        """By the implicit function theorem."""
        seeds = dict(zip(input_slots, tangents[len(header) :]))
        by_inputs = differentiate(body_sources, seeds.get)
        change = _solved(matrix, [slope or const(0) for slope in by_inputs], loop)
        return substitute(change, dict(zip(slots, [*results[:size], *arguments[len(header) : -1]])))

    def failure(results: np.ndarray) -> str:
        problem = "has no unique solution" if results[size] > 1 else "has no solution that Newton's method can find"
        return f"{loop} {problem}. {REMEDY}"

    nodes.current().owner = loop.blocks[0]
    kernel = Kernel("solve_loop", newton_kernel.solve_loop.load, tangent, failure, arrays=1)
    if isinstance(matrix, SparseMatrix):
        plan = matrix.plan
        work_size = matrix.work_size
    else:
        plan = as_signal(newton_kernel.DENSE)
        work_size = size
    scratch_size = 3 * size + len(inputs) + len(body.roots) + work_size
    return call(kernel, [*header, Signal(inputs, True)], size + 1, scratch_size, arrays=[plan]).elements()[:size]
