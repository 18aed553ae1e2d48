"""Sparse linear equations in machine code, by elimination with row exchanges in a pattern that is known beforehand.

The rows enter an upper triangle one after another. At each column, the row with the larger entry stays in the triangle,
and the other goes on without that entry. Whichever rows stay, the triangle fits into the Cholesky factor of AᵀA: see
George and Heath, "Solution of sparse linear least squares problems using Givens rotations".
"""

import math
from typing import NamedTuple

import numpy as np

from .entries import Entry
from .frame import Frame, array_at
from .native import copy, fill, inner, shift
from .records import Floats

# A plan starts with these counts. Then come the arrays that `plan_for` lists.
UNKNOWNS, ENTRIES, TRIANGLE, HEADER = range(4)


class Plan(NamedTuple):
    """How to solve equations of one pattern."""

    table: np.ndarray  # for machine code
    order: list[int]  # in which it wants the matrix's entries
    work_size: int


def plan_for(rows: np.ndarray, columns: np.ndarray, size: int) -> Plan:
    """Order the unknowns for little fill-in, and find the triangle's pattern. The entries must include the diagonal."""
    from scipy import sparse
    from scipy.sparse.linalg import splu

    dominant = sparse.csc_array((np.where(rows == columns, len(rows), -1.0), (rows, columns)), shape=(size, size))
    places = splu(dominant, permc_spec="COLAMD").perm_c
    columns = places[columns]

    # The rows are taken in the order of their first columns.
    firsts = np.full(size, size)
    np.minimum.at(firsts, rows, columns)
    row_order = np.argsort(firsts, kind="stable")
    order = np.lexsort([columns, rows, firsts[rows]])
    row_starts = np.append(0, np.cumsum(np.bincount(rows)[row_order]))

    patterns: list[set[int]] = [set() for _ in range(size)]
    for first, column in zip(firsts[rows].tolist(), columns.tolist()):
        patterns[first].add(column)
    triangle_columns: list[int] = []
    triangle_starts = [0]
    for pattern in patterns:
        _, *rest = ordered = sorted(pattern)
        if rest:  # What is left of a row goes on to its next column.
            patterns[rest[0]].update(rest)
        triangle_columns += ordered
        triangle_starts.append(len(triangle_columns))

    counts = [size, len(rows), len(triangle_columns)]
    table = np.concatenate([counts, places, row_order, row_starts, triangle_starts, columns[order], triangle_columns])
    return Plan(table.astype(float), order.tolist(), 2 * size + len(triangle_columns))


class _Triangle(NamedTuple):
    """Compressed sparse rows, each of which starts with its diagonal."""

    starts: Floats
    columns: Floats
    values: Floats
    right: Floats


@inner
def _enter(triangle: _Triangle, size: int, row: Floats, first: int, given: float) -> None:
    """Eliminate in a row that is written out in full, until it has found a place. It is left all zero."""
    k = first
    right = given
    for _ in range(size):
        start = int(triangle.starts[k])
        stop = int(triangle.starts[k + 1])
        if not abs(row[k]) <= abs(triangle.values[start]):
            was_empty = triangle.values[start] == 0
            for entry in range(start, stop):
                column = int(triangle.columns[entry])
                row[column], triangle.values[entry] = triangle.values[entry], row[column]
            right, triangle.right[k] = triangle.right[k], right
            if was_empty:
                break

        if row[k] != 0:
            ratio = row[k] / triangle.values[start]
            for entry in range(start + 1, stop):
                row[int(triangle.columns[entry])] -= ratio * triangle.values[entry]
            right -= ratio * triangle.right[k]
            row[k] = 0.0
        if stop == start + 1:
            break
        k = int(triangle.columns[start + 1])


@inner
def solve_in_place(plan: Floats, entries: Floats, vector: Floats, count: int, work: Floats) -> bool:
    """Solve for the first `count` unknowns. The other equations have zero on the right.

    If the matrix is singular, this returns False and leaves the vector as it was.
    """
    size = int(plan[UNKNOWNS])
    places = shift(plan, HEADER)
    row_order = shift(places, size)
    row_starts = shift(row_order, size)
    triangle_starts = shift(row_starts, size + 1)
    columns = shift(triangle_starts, size + 1)
    row = work
    triangle = _Triangle(triangle_starts, shift(columns, int(plan[ENTRIES])), shift(work, 2 * size), shift(work, size))
    fill(work, 0.0, 2 * size + int(plan[TRIANGLE]))

    for i in range(size):
        first = int(row_starts[i])
        for entry in range(first, int(row_starts[i + 1])):
            row[int(columns[entry])] = entries[entry]
        equation = int(row_order[i])
        _enter(triangle, size, row, int(columns[first]), vector[equation] if equation < count else 0.0)

    for k in range(size - 1, -1, -1):
        diagonal = int(triangle.starts[k])
        if not 0 < abs(triangle.values[diagonal]) < math.inf:
            return False
        total = triangle.right[k]
        for entry in range(diagonal + 1, int(triangle.starts[k + 1])):
            total -= triangle.values[entry] * row[int(triangle.columns[entry])]
        row[k] = total / triangle.values[diagonal]

    for i in range(count):
        vector[i] = row[int(places[i])]
    return True


@Entry
def solve(frame: Frame, arguments: Floats, results: Floats) -> None:
    """The kernel that solves a sparse linear system within a diagram's equations.

    The arguments are n, the number of entries, the right-hand side, the entries and the plan. The results start with
    the solution, which is NaN if there is none.
    """
    n = int(arguments[0])
    entries = shift(arguments, 2 + n)
    plan = array_at(entries[int(arguments[1])])
    copy(shift(arguments, 2), results, n)
    if not solve_in_place(plan, entries, results, n, shift(results, n)):
        fill(results, math.nan, n)
