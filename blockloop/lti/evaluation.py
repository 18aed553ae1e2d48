"""A linear model's transfer matrix at many points, from whichever of its forms is the quickest."""

from contextlib import suppress
from typing import TYPE_CHECKING

import numpy as np

from .folding import FoldedModel

if TYPE_CHECKING:
    from scipy import sparse

    from .model import LinearModel

FREQUENCIES_AT_ONCE = 256
ENTRIES_AT_ONCE = 20_000  # of a sparse matrix. More would not fit the processor's cache.


def links_of(model: "LinearModel") -> "np.ndarray | sparse.csc_array":
    """From the states and what leaves the dead times, to the rates and what enters them. A large one is sparse."""
    return model._links_


def folded_form(model: "LinearModel") -> FoldedModel | None:
    """The quick form of a sampled model that has many states for its dead times. Any other has none."""
    return model._folded_


def transfer_matrix(model: "LinearModel", s: np.ndarray) -> np.ndarray:
    """The transfer matrix at these s, or these z, as (frequencies, outputs, inputs)."""
    if model._folded_:
        return model._folded_.evaluate(s)[0]

    n = len(model.B)
    m = len(model.inputs)
    p = len(model.outputs)
    lags = np.exp(-s[:, None] * model.delays)

    # States and dead times are solved together: an integrator inside a delayed loop is then no pole.
    by_inputs = np.concatenate([model.B[:, :m], model.D[p:, :m]], dtype=complex)
    chunks = [slice(i, i + FREQUENCIES_AT_ONCE) for i in range(0, max(len(s), 1), FREQUENCIES_AT_ONCE)]
    solved = np.concatenate([_solve(model, s[chunk], lags[chunk], by_inputs) for chunk in chunks])

    with np.errstate(invalid="ignore"):
        x = solved[:, :n]
        w = lags[:, :, None] * solved[:, n:]
        return np.asarray(model.C[:p] @ x + model.D[:p, m:] @ w + model.D[:p, :m])


def _solve(model: "LinearModel", s: np.ndarray, lags: np.ndarray, by_inputs: np.ndarray) -> np.ndarray:
    """[x; z] for each frequency and each input. On a pole it is infinite."""
    n = len(model.B)
    size = len(by_inputs)
    links = model._links_
    diagonals = np.ones((len(s), size), dtype=complex)
    diagonals[:, :n] = s[:, None]
    column_factors = np.ones((len(s), size), dtype=complex)
    column_factors[:, n:] = lags

    if isinstance(links, np.ndarray):
        matrices = diagonals[:, :, None] * np.eye(size) - links * column_factors[:, None, :]
        with suppress(np.linalg.LinAlgError):
            return np.linalg.solve(matrices, by_inputs[None])
        solved = np.full((len(s), *by_inputs.shape), complex(np.inf, np.nan))
        is_regular = np.linalg.slogdet(matrices)[0] != 0
        solved[is_regular] = np.linalg.solve(matrices[is_regular], by_inputs[None])
        return solved
    if model._band_:
        return model._band_.solve(diagonals, column_factors, by_inputs)
    return _solve_sparse(links, diagonals, column_factors, by_inputs)


def _solve_sparse(
    links: "sparse.csc_array", diagonals: np.ndarray, column_factors: np.ndarray, right: np.ndarray
) -> np.ndarray:
    """As `Band.solve`. Setting up a factorisation takes longer than a small one, so many frequencies share it."""
    from scipy import sparse
    from scipy.sparse.linalg import splu

    count, size = diagonals.shape
    # Adding an imaginary diagonal gives the matrix room for every entry, and marks those.
    pattern = sparse.csc_array(links + 1j * sparse.eye_array(size))
    pattern.sum_duplicates()
    columns = np.repeat(np.arange(size), np.diff(pattern.indptr))

    def solved(first: int, last: int) -> np.ndarray:
        """These frequencies, as the blocks of one diagonal matrix."""
        entries = pattern.data.imag * diagonals[first:last, columns]
        entries -= pattern.data.real * column_factors[first:last, columns]
        blocks = np.arange(last - first)[:, None]
        rows = (pattern.indices + size * blocks).ravel()
        starts = np.append(pattern.indptr[:-1] + pattern.nnz * blocks, entries.size)
        matrix = sparse.csc_array((entries.ravel(), rows, starts), shape=(len(blocks) * size,) * 2)
        with suppress(RuntimeError):  # It is singular.
            x = splu(matrix, relax=1, panel_size=1).solve(np.tile(right, (len(blocks), 1)))
            return np.asarray(x).reshape(len(blocks), *right.shape)
        if len(blocks) == 1:
            return np.full((1, *right.shape), complex(np.inf, np.nan))
        middle = (first + last) // 2
        return np.concatenate([solved(first, middle), solved(middle, last)])

    at_once = max(ENTRIES_AT_ONCE // pattern.nnz, 1)
    parts = [solved(first, min(first + at_once, count)) for first in range(0, count, at_once)]
    return np.concatenate([np.empty((0, *right.shape)), *parts])
