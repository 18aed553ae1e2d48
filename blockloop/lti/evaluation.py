"""A linear model's transfer matrix at many points, from whichever of its forms is the quickest."""

from contextlib import suppress
from typing import TYPE_CHECKING

import numpy as np

from .folding import FoldedModel

if TYPE_CHECKING:
    from scipy import sparse

    from .model import LinearModel

FREQUENCIES_AT_ONCE = 256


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
    solved = np.full((len(s), *by_inputs.shape), complex(np.inf, np.nan))

    if isinstance(links, np.ndarray):
        matrices = diagonals[:, :, None] * np.eye(size) - links * column_factors[:, None, :]
        with suppress(np.linalg.LinAlgError):
            return np.linalg.solve(matrices, by_inputs[None])
        is_regular = np.linalg.slogdet(matrices)[0] != 0
        solved[is_regular] = np.linalg.solve(matrices[is_regular], by_inputs[None])
        return solved
    if model._band_:
        return model._band_.solve(diagonals, column_factors, by_inputs)

    from scipy import sparse
    from scipy.sparse.linalg import splu

    # One matrix serves all frequencies. Adding an imaginary diagonal gives it room for every entry, and marks those.
    matrix = sparse.csc_array(links + 1j * sparse.eye_array(size))
    matrix.sum_duplicates()
    entries = matrix.data
    columns = np.repeat(np.arange(size), np.diff(matrix.indptr))
    for i, (diagonal, factors) in enumerate(zip(diagonals, column_factors)):
        matrix.data = entries.imag * diagonal[columns] - entries.real * factors[columns]
        with suppress(RuntimeError):  # The matrix is singular.
            solved[i] = splu(matrix).solve(by_inputs)
    return solved
