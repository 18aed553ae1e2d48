"""Sparse LU factors in machine code. They are computed row by row, in a pattern that already holds all the fill-in.

Along a band, each row of a substitution has to wait for the one before it. So small factors are solved by a list of
updates, each of which takes a multiple of one unknown from another. It interleaves those that are independent.
"""

import math
from typing import NamedTuple

import numpy as np

from .arena import Arena
from .native import inlined, inner
from .records import Floats, Given, Integers, R, Record, record

NEGLIGIBLE = 1e-150  # Fill-in decays along a band, and numbers near underflow are a hundred times slower.
# A row is crowded, and goes last, if it has this many times the median number of entries, and more than the least.
CROWDED_FACTOR = 10
CROWDED_LEAST = 20
# Factors are small up to both of these. Along a longer band, values can linger near underflow.
SMALL_SIZE = 500
SMALL_ENTRIES = 10_000


class Structure(NamedTuple):
    """An order of the unknowns, and the pattern of the factors in that order, as compressed sparse rows."""

    ordering: np.ndarray
    row_starts: np.ndarray
    columns: np.ndarray
    diagonals: np.ndarray  # where each row's diagonal lies among the factors' entries
    slots: np.ndarray  # where each of the matrix's entries lies among them
    updates: np.ndarray  # of small factors: the entries in the order in which they are used


@record
class SparseFactors(Record):
    size: Given[int]
    ordering: Integers
    row_starts: Integers
    columns: Integers
    diagonals: Integers
    row: Floats  # the one being worked on, written out in full

    # The updates of small factors, first by L and then by U. Each takes weight · source from its target.
    lower_count: Given[int]
    update_count: Given[int]
    entries: Integers
    targets: Integers
    sources: Integers
    weights: Floats


def analyse(rows: np.ndarray, columns: np.ndarray, size: int) -> Structure:
    """Order the unknowns, and find the pattern of the factors.

    Reverse Cuthill-McKee ordering finds a band. Unknowns that touch many others, as a controller's do, go last.
    """
    from scipy import sparse
    from scipy.sparse.csgraph import reverse_cuthill_mckee
    from scipy.sparse.linalg import splu

    links = sparse.csr_array((np.ones(len(rows)), (rows, columns)), shape=(size, size))
    links = sparse.csr_array(links + links.T)
    degrees = np.diff(links.indptr)
    crowded = degrees > max(CROWDED_FACTOR * np.median(degrees), CROWDED_LEAST)
    plain = np.flatnonzero(~crowded)
    band = reverse_cuthill_mckee(sparse.csr_matrix(links[plain][:, plain]), symmetric_mode=True)
    if size <= SMALL_SIZE:  # Work from both ends of the band towards its middle.
        band = np.append(band[: len(band) // 2], band[len(band) // 2 :][::-1])
    ordering = np.concatenate([plain[band], np.flatnonzero(crowded)])
    links = links[ordering][:, ordering]

    # In the factors of a barely dominant M-matrix nothing cancels or underflows, so they show all the fill-in.
    probe = sparse.csc_array(sparse.diags_array(links.sum(axis=1) + 1e-9) - links)
    factors = splu(probe, permc_spec="NATURAL", diag_pivot_thresh=0, options={"SymmetricMode": True})
    ordering = ordering[np.argsort(factors.perm_c)]
    filled = sparse.csr_array(abs(factors.L) + abs(factors.U))
    filled.sort_indices()

    rank = np.argsort(ordering)
    own_rows = np.repeat(np.arange(size), np.diff(filled.indptr))
    own_columns = filled.indices.astype(int)
    is_small = size <= SMALL_SIZE and len(own_rows) <= SMALL_ENTRIES
    if is_small:
        is_filled = _really_filled(own_rows, own_columns, rank[rows], rank[columns], size)
        own_rows = own_rows[is_filled]
        own_columns = own_columns[is_filled]

    # Look entries up by row · size + column.
    keys = own_rows * size + own_columns
    row_starts = np.searchsorted(keys, np.arange(size + 1) * size)
    diagonals = np.searchsorted(keys, np.arange(size) * (size + 1))
    slots = np.searchsorted(keys, rank[rows] * size + rank[columns])
    updates = _updates(own_rows, own_columns, size) if is_small else np.zeros(0, dtype=int)
    return Structure(ordering, row_starts, own_columns, diagonals, slots, updates)


def _really_filled(
    rows: np.ndarray, columns: np.ndarray, given_rows: np.ndarray, given_columns: np.ndarray, size: int
) -> np.ndarray:
    """Which entries of a symmetric pattern's factors the given matrix fills, though it is not symmetric."""
    patterns = [{row} for row in range(size)]
    for row, column in zip(given_rows.tolist(), given_columns.tolist()):
        patterns[row].add(column)

    uppers: list[list[int]] = [[] for _ in range(size)]
    is_filled = []
    for row, column in zip(rows.tolist(), columns.tolist()):
        is_filled.append(column in patterns[row])
        if is_filled[-1] and column < row:
            patterns[row].update(uppers[column])
        elif is_filled[-1]:
            uppers[row].append(column)
    return np.array(is_filled)


def _updates(rows: np.ndarray, columns: np.ndarray, size: int) -> np.ndarray:
    """The entries of L and then of U, each by the longest chain of updates that leads to its source."""
    updates = []
    for entries in np.flatnonzero(columns < rows), np.flatnonzero(columns > rows)[::-1]:
        depths = [0] * size
        for target, source in zip(rows[entries].tolist(), columns[entries].tolist()):
            depths[target] = max(depths[target], depths[source] + 1)
        updates.append(entries[np.argsort(np.take(depths, columns[entries]), kind="stable")])
    return np.concatenate(updates)


def allocate(arena: Arena[R], pattern: SparseFactors, structure: Structure) -> None:
    pattern.size = len(structure.ordering)
    arena.give_lasting(pattern, ordering=structure.ordering, row_starts=structure.row_starts, row=pattern.size)
    arena.give_lasting(pattern, columns=structure.columns, diagonals=structure.diagonals)

    updates = structure.updates
    targets = np.searchsorted(structure.row_starts, updates, side="right") - 1
    sources = structure.columns[updates]
    pattern.lower_count = int(np.count_nonzero(sources < targets))
    pattern.update_count = len(updates)
    arena.give_lasting(pattern, entries=updates, targets=targets, sources=sources, weights=len(updates))


@inner
def factor(pattern: SparseFactors, values: Floats, smallest: float) -> bool:
    """Factor in place, without exchanges.

    The diagonal holds the pivots' inverses. Returns False if one is too small.
    """
    columns = pattern.columns
    starts = pattern.row_starts
    diagonals = pattern.diagonals
    row = pattern.row

    for i in range(pattern.size):
        for entry in range(starts[i], starts[i + 1]):
            row[columns[entry]] = values[entry]

        for entry in range(starts[i], diagonals[i]):
            k = columns[entry]
            ratio = row[k] * values[diagonals[k]]
            row[k] = ratio if abs(ratio) > NEGLIGIBLE else 0.0
            if row[k] != 0:
                for upper in range(diagonals[k] + 1, starts[k + 1]):
                    row[columns[upper]] -= ratio * values[upper]

        if not smallest < abs(row[i]) < math.inf:
            return False

        for entry in range(starts[i], starts[i + 1]):
            value = row[columns[entry]]
            values[entry] = value if abs(value) > NEGLIGIBLE else 0.0
        values[diagonals[i]] = 1 / row[i]

    for update in range(pattern.update_count):
        scale = 1.0 if update < pattern.lower_count else values[diagonals[pattern.targets[update]]]
        pattern.weights[update] = scale * values[pattern.entries[update]]
    return True


@inlined
def _unless_negligible(value: float) -> float:
    return 0.0 if abs(value) < NEGLIGIBLE else value


@inner
def _update(pattern: SparseFactors, start: int, stop: int) -> None:
    targets = pattern.targets
    sources = pattern.sources
    weights = pattern.weights
    work = pattern.row
    # A processor may hold back every load until it knows where the earlier stores go. So those places are read ahead.
    target = targets[start]
    second = targets[start + 1]
    third = targets[start + 2]
    for update in range(start, stop):
        fourth = targets[update + 3]
        work[target] -= weights[update] * work[sources[update]]
        target = second
        second = third
        third = fourth


@inner
def _substitute_by_updates(pattern: SparseFactors, values: Floats, right: Floats) -> None:
    ordering = pattern.ordering
    diagonals = pattern.diagonals
    work = pattern.row

    for i in range(pattern.size):
        work[i] = _unless_negligible(right[ordering[i]])
    _update(pattern, 0, pattern.lower_count)
    for i in range(pattern.size):
        work[i] *= values[diagonals[i]]
    _update(pattern, pattern.lower_count, pattern.update_count)
    for i in range(pattern.size):
        right[ordering[i]] = _unless_negligible(work[i])


@inner
def _substitute_by_rows(pattern: SparseFactors, values: Floats, right: Floats) -> None:
    columns = pattern.columns
    starts = pattern.row_starts
    diagonals = pattern.diagonals
    work = pattern.row

    for i in range(pattern.size):
        total = right[pattern.ordering[i]]
        for entry in range(starts[i], diagonals[i]):
            total -= values[entry] * work[columns[entry]]
        work[i] = _unless_negligible(total)

    for i in range(pattern.size - 1, -1, -1):
        total = work[i]
        for entry in range(diagonals[i] + 1, starts[i + 1]):
            total -= values[entry] * work[columns[entry]]
        work[i] = 0.0 if abs(total) < NEGLIGIBLE else total * values[diagonals[i]]
        right[pattern.ordering[i]] = work[i]


@inner
def substitute(pattern: SparseFactors, values: Floats, right: Floats) -> None:
    """Solve with the factors, in place."""
    if pattern.update_count:
        _substitute_by_updates(pattern, values, right)
    else:
        _substitute_by_rows(pattern, values, right)
