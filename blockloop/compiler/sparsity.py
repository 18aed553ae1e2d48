"""Which states each equation depends on, and columns of the Jacobian that can be computed together."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..expr import operations as ops
from ..expr.derivative import is_flat
from ..expr.nodes import Node
from ..expr.rewriting import array_args, live_args, varying_args, walk
from .colouring import colours_of
from .layout import Layout, reads_x
from .sets import union_of


class Pattern(NamedTuple):
    """The Jacobian's entries, sorted by colour. No two columns of one colour share a row."""

    rows: np.ndarray
    columns: np.ndarray
    colour_starts: np.ndarray


def states_read(roots: Sequence[Node], layout: Layout) -> np.ndarray:
    """The positions of the states that the roots depend on between instants."""
    loads = [node for node in walk(roots, live_args) if reads_x(node)]
    return np.array([layout.position(node) + i for node in loads for i in range(node.size)], dtype=np.int64)


def _diagonals(array: Node, layout: Layout) -> set[int]:
    """The positions at which the stretches of states under an array start. Each gives a diagonal of the Jacobian."""
    return {layout.position(node) for node in walk([array], array_args) if reads_x(node)}


def _columns_read(roots: Sequence[Node], layout: Layout, sampling: bool) -> dict[Node, frozenset[int]]:
    """The states that each node depends on. For an array, they are those that all of its elements read."""

    def followed_args(node: Node) -> Sequence[Node]:
        if is_flat(node):
            return ()
        return varying_args(node) if sampling else live_args(node)

    reads: dict[Node, frozenset[int]] = {}
    for node in walk(roots, followed_args):
        found = {reads[arg] for arg in followed_args(node) if reads[arg]}
        if node.op in (ops.TOTAL, ops.CALL):  # These read every element of their arrays.
            for array in node.args:
                if array.size > 1:
                    found |= {frozenset(range(start, start + array.size)) for start in _diagonals(array, layout)}
        elif reads_x(node) and node.size == 1:
            found = {frozenset([layout.position(node)])}
        reads[node] = union_of(found)
    return reads


def _entries(roots: Sequence[Node], layout: Layout, sampling: bool) -> tuple[np.ndarray, np.ndarray]:
    """The rows and columns of the Jacobian's entries, in no order and perhaps repeated."""
    reads = _columns_read(roots, layout, sampling)
    rows: list[int] = []
    columns: list[int] = []
    first_row = 0
    for root in roots:
        own_rows = range(first_row, first_row + root.size)
        for column in reads[root]:
            rows += own_rows
            columns += [column] * root.size
        if root.size > 1:
            for start in _diagonals(root, layout):
                rows += own_rows
                columns += range(start, start + root.size)
        first_row += root.size
    return np.array(rows, dtype=np.int64), np.array(columns, dtype=np.int64)


def pattern(roots: Sequence[Node], layout: Layout, size: int, sampling: bool = False) -> Pattern:
    """The pattern of the roots' Jacobian by `size` states, with its columns grouped as by Curtis, Powell and Reid."""
    rows, columns = _entries(roots, layout, sampling)
    height = int(rows.max(initial=0)) + 1
    # One number for each entry lets `unique` sort them by column, and drop the repeated ones.
    columns, rows = np.divmod(np.unique(columns * height + rows), height)
    column_starts = np.searchsorted(columns, np.arange(size + 1))

    colours = colours_of(rows.tolist(), column_starts.tolist(), height)
    colour_count = int(colours.max(initial=-1)) + 1
    entry_colours = colours[columns]
    order = np.argsort(entry_colours, kind="stable")
    colour_starts = np.searchsorted(entry_colours[order], np.arange(colour_count + 1))
    return Pattern(rows[order], columns[order], colour_starts)
