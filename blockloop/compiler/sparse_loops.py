"""The matrix of a large algebraic loop, with as many entries as the loop has operations.

By its wires alone that matrix can be full: along a ladder, each signal depends on all the wires before it. So a signal
that depends on more than a few unknowns becomes one more unknown.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from ..expr import operations as ops
from ..expr.derivative import differentiate, is_flat
from ..expr.kernels import call
from ..expr.nodes import Kernel, Kind, Node, Store, const, load, make, parameter
from ..expr.rewriting import remake, substitute, varying_args, walk
from ..expr.signal import Signal
from ..runtime import pivoting
from .colouring import colours_of

FEW = 3  # unknowns, on which a signal may depend without becoming one
ITERATIONS = 5  # of the inverse power method, which need only find the order of magnitude


class SparseMatrix(NamedTuple):
    """The identity minus the derivative of the sources. The loop's `own` unknowns come first."""

    own: int
    size: int
    rows: list[int]
    columns: list[int]
    entries: list[Node]  # in the order that the plan wants
    plan: Signal
    work_size: int

    def solved(self, right: Sequence[Node], failure: Callable[[np.ndarray], str]) -> list[Node]:
        """The loop's own part of the x for which matrix · x = right."""

        def solution(entries: Sequence[Node], vector: Sequence[Node]) -> list[Node]:
            arguments: list[int | Signal] = [self.size, len(entries), Signal([*vector, *entries], True)]
            return call(kernel, arguments, self.size, self.work_size, arrays=[self.plan]).elements()

        def tangent(arguments: list[Node], tangents: list[Node], results: list[Node]) -> list[Node]:
            """A·dx = db − dA·x."""
            first_entry = 2 + self.size
            changes = tangents[2:first_entry]
            for row, column, change in zip(self.rows, self.columns, tangents[first_entry:]):
                changes[row] = make(ops.SUBTRACT, changes[row], make(ops.MULTIPLY, change, results[column]))
            return solution(arguments[first_entry:-1], changes)

        kernel = Kernel("solve_sparse", pivoting.solve.load, tangent, failure, arrays=1, source=pivoting.solve.source)
        return solution(self.entries, [*right, *[const(0)] * (self.size - self.own)])[: self.own]

    def least_eigenvalue(self, values: np.ndarray) -> float:
        """Its rough size, for the matrix of the loop's own unknowns. The entries have these values."""
        from scipy import sparse
        from scipy.sparse.linalg import splu

        try:
            factors = splu(sparse.csc_array((values, (self.rows, self.columns)), shape=(self.size, self.size)))
        except RuntimeError:  # It is exactly singular.
            return 0.0
        vector = np.sin(1.0 + np.arange(self.size) ** 2)  # an arbitrary one
        for _ in range(ITERATIONS):
            vector[self.own :] = 0
            vector = factors.solve(vector / np.abs(vector).max())
        return float(1 / np.abs(vector[: self.own]).max())


def sparse_matrix(sources: Sequence[Node], unknowns: Sequence[Node]) -> SparseMatrix:
    """The matrix of the equations unknowns = sources. The unknowns are loads."""
    unknowns = list(unknowns)
    count = len(unknowns)
    reads = {unknown: frozenset([number]) for number, unknown in enumerate(unknowns)}
    cut: dict[Node, Node] = {}  # each node in terms of the unknowns so far
    originals: dict[Node, Node] = {}  # the signal that each added unknown stands for
    added_sources = []

    for old in walk(sources, varying_args):
        new = cut[old] = remake(old, tuple([cut.get(arg, arg) for arg in old.args]))
        if new not in reads:
            args = () if is_flat(new) else varying_args(new)
            reads[new] = frozenset().union(*(reads.get(arg, ()) for arg in args))
        if len(reads[new]) > FEW and new.size == 1:
            cut[old] = added = load(Store(Kind.WIRE))
            reads[added] = frozenset([len(unknowns)])
            originals[added] = old
            unknowns.append(added)
            added_sources.append(new)

    equations = [*(cut[source] for source in sources), *added_sources]
    places = [(row, column) for row, equation in enumerate(equations) for column in sorted({row, *reads[equation]})]
    rows, columns = np.array(places).T
    slopes = substitute(_slopes(equations, unknowns, rows, columns), originals)
    entries = [make(ops.SUBTRACT, const(row == column), slope) for (row, column), slope in zip(places, slopes)]

    table, order, work_size = pivoting.plan_for(rows, columns, len(unknowns))
    in_order = rows[order].tolist(), columns[order].tolist(), [entries[entry] for entry in order]
    return SparseMatrix(count, len(unknowns), *in_order, Signal([parameter(table)], True), work_size)


def _slopes(equations: list[Node], unknowns: list[Node], rows: np.ndarray, columns: np.ndarray) -> list[Node]:
    """The Jacobian's entries at these places. One derivative gives all the columns of a colour."""
    by_column = np.argsort(columns, kind="stable")
    column_starts = np.searchsorted(columns[by_column], np.arange(len(unknowns) + 1))
    colours = colours_of(rows[by_column].tolist(), column_starts.tolist(), len(equations))

    slopes = [const(0)] * len(rows)
    for colour in range(colours.max() + 1):
        seeds = {unknowns[column]: const(1) for column in np.flatnonzero(colours == colour)}
        entries = np.flatnonzero(colours[columns] == colour)
        for entry, slope in zip(entries, differentiate([equations[row] for row in rows[entries]], seeds.get)):
            slopes[entry] = slope or const(0)
    return slopes
