"""Which states each equation depends on, and columns of the Jacobian that can be computed together."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..expr import operations as ops
from ..expr.derivative import is_flat
from ..expr.nodes import Node
from ..expr.rewriting import array_args, live_args, varying_args, walk
from .layout import Layout, reads_x


class Pattern(NamedTuple):
    """The Jacobian's entries, sorted by colour. No two columns of one colour share a row."""

    rows: np.ndarray
    columns: np.ndarray
    colour_starts: np.ndarray


def states_read(roots: Sequence[Node], layout: Layout) -> np.ndarray:
    loads = [node for node in walk(roots, live_args) if reads_x(node)]
    return np.array([layout.position(node) + i for node in loads for i in range(node.size)], dtype=np.int64)


def _diagonals(array: Node, layout: Layout) -> set[int]:
    """Where the windows of states under an array start."""
    return {layout.position(node) for node in walk([array], array_args) if reads_x(node)}


def _entries(roots: Sequence[Node], layout: Layout, sampling: bool) -> tuple[np.ndarray, np.ndarray]:
    def follow(node: Node) -> Sequence[Node]:
        return () if is_flat(node) else varying_args(node) if sampling else live_args(node)

    # For an array, the states that all of its elements read.
    reads: dict[Node, frozenset[int]] = {}
    for node in walk(roots, follow):
        below = {reads[arg] for arg in follow(node)} - {frozenset()}
        if node.op in (ops.TOTAL, ops.CALL):
            arrays = [arg for arg in node.args if arg.size > 1]
            below |= {
                frozenset(range(start, start + each.size)) for each in arrays for start in _diagonals(each, layout)
            }
        elif reads_x(node) and node.size == 1:
            below = {frozenset([layout.position(node)])}
        reads[node] = below.pop() if len(below) == 1 else frozenset().union(*below)
    rows: list[int] = []
    columns: list[int] = []
    row = 0
    for root in roots:
        own = range(row, row + root.size)
        for column in reads[root]:
            rows += own
            columns += [column] * root.size
        for start in _diagonals(root, layout) if root.size > 1 else ():
            rows += own
            columns += range(start, start + root.size)
        row += root.size
    return np.array(rows, dtype=np.int64), np.array(columns, dtype=np.int64)


def pattern(roots: Sequence[Node], layout: Layout, size: int, sampling: bool = False) -> Pattern:
    """The grouping of Curtis, Powell and Reid: colours are given greedily, column by column."""
    rows, columns = _entries(roots, layout, sampling)
    height = int(rows.max(initial=0)) + 1
    columns, rows = np.divmod(np.unique(columns * height + rows), height)
    starts, listed = np.searchsorted(columns, np.arange(size + 1)).tolist(), rows.tolist()
    taken, colours = [0] * height, np.zeros(size, dtype=np.int64)  # for each row, its colours as bits
    for column in range(size):
        own, forbidden = listed[starts[column] : starts[column + 1]], 0
        for row in own:
            forbidden |= taken[row]
        free = ~forbidden & (forbidden + 1)
        colours[column] = free.bit_length() - 1
        for row in own:
            taken[row] |= free
    order = np.argsort(colours[columns], kind="stable")
    count = int(colours.max(initial=-1)) + 1
    return Pattern(rows[order], columns[order], np.searchsorted(colours[columns][order], np.arange(count + 1)))
