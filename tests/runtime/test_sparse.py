"""Sparse factors, small and large, against numpy."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from blockloop.runtime import sparse
from blockloop.runtime.arena import Arena
from blockloop.runtime.entries import Entry
from blockloop.runtime.records import Floats


@Entry
def solve(pattern: sparse.SparseFactors, values: Floats, right: Floats) -> bool:
    is_regular = sparse.factor(pattern, values, 0.0)
    sparse.substitute(pattern, values, right)
    return is_regular


@pytest.mark.parametrize("size", [3, 30, 200, sparse.SMALL_SIZE + 100])
@pytest.mark.parametrize("offsets", [(), (-1,), (-1, 1), (-2, 1, 7)], ids=str)
@pytest.mark.parametrize("strays", [0, 10])
def test_a_band_with_stray_entries_is_solved(size, offsets, strays):
    rng = np.random.default_rng(size)
    matrix = sum((np.eye(size, k=offset) for offset in offsets), np.zeros((size, size)))
    matrix[rng.integers(size, size=strays), rng.integers(size, size=strays)] = 1
    matrix = matrix * rng.normal(size=matrix.shape) + 6 * np.eye(size)
    rows, columns = np.nonzero(matrix)
    structure = sparse.analyse(rows, columns, size)
    arena = Arena(sparse.SparseFactors)
    sparse.allocate(arena, arena.root, structure)
    arena.commit()
    values = np.zeros(len(structure.columns))
    values[structure.slots] = matrix[rows, columns]
    right = rng.normal(size=size)
    solution = right.copy()

    assert solve.from_python()(arena.address, values.ctypes.data, solution.ctypes.data)

    assert_allclose(matrix @ solution, right, atol=1e-12)
