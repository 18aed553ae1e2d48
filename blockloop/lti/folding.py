"""A sampled model without the states that only pass values on, as those of a dead time do.

Such a state is the sum of what it reads, a sample later. Putting that sum in its place leaves a few states, whose
matrices are polynomials in 1/z. The response at a frequency then costs the same however long the dead times are.
"""

from collections import defaultdict
from typing import TYPE_CHECKING, NamedTuple, TypeAlias

import numpy as np

if TYPE_CHECKING:
    from scipy import sparse

ENTRIES_AT_ONCE = 2**18  # of the matrices for several frequencies

# What a state or an output reads: the weight of each column at each lag.
Row: TypeAlias = dict[tuple[int, int], float]


class FoldedModel(NamedTuple):
    """[z·x; y] = Σ z^(−lags[k]) · matrices[k] · [x; u], where x has so many `states`."""

    states: int
    lags: np.ndarray
    matrices: np.ndarray

    def evaluate(self, z: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The transfer matrix at each z, and the logarithm of det(I − A/z), whose zeros are the model's poles."""
        at_once = max(ENTRIES_AT_ONCE // max(self.matrices[0].size, len(self.lags)), 1)
        chunks = [self._evaluate(z[i : i + at_once]) for i in range(0, max(len(z), 1), at_once)]
        responses, logarithms = zip(*chunks)
        return np.concatenate(responses), np.concatenate(logarithms)

    def _evaluate(self, z: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        n = self.states
        count, height, width = self.matrices.shape
        log_z = np.log(np.abs(z)) + 1j * np.angle(z)
        powers = np.exp(log_z[:, None] * -self.lags)
        matrices = (powers @ self.matrices.reshape(count, -1)).reshape(len(z), height, width)

        pencils = z[:, None, None] * np.eye(n) - matrices[:, :n, :n]
        signs, sizes = np.linalg.slogdet(pencils)
        logarithms = sizes + 1j * np.angle(signs) - n * log_z
        responses = matrices[:, n:, n:]
        if responses.size:
            is_pole = signs == 0
            pencils[is_pole] = np.eye(n)
            states = np.linalg.solve(pencils, matrices[:, :n, n:])
            responses = responses + np.einsum("fij,fjk->fik", matrices[:, n:, :n], states)
            responses[is_pole] = complex(np.inf, np.nan)
        return responses, logarithms


def folded(a: "sparse.coo_array", b: np.ndarray, c: np.ndarray, d: np.ndarray) -> FoldedModel:
    """Fold the sampled model with these matrices."""
    n = len(b)
    below = np.hstack([c, d])
    b_rows, b_columns = np.nonzero(b)
    rows_below, columns_below = np.nonzero(below)
    rows = np.concatenate([a.row, b_rows, n + rows_below])
    columns = np.concatenate([a.col, n + b_columns, columns_below])
    weights = np.concatenate([a.data, b[b_rows, b_columns], below[rows_below, columns_below]])

    # Nearly all the states of a dead time are mere copies, and these are taken out together.
    sources, lags, gains = _sources_of_copies(rows, columns, weights, n, n + b.shape[1])
    is_kept = np.append(lags[:n] == 0, np.ones(len(c), dtype=bool))
    table: dict[int, Row] = {row: defaultdict(float) for row in np.flatnonzero(is_kept).tolist()}
    entries = np.flatnonzero(is_kept[rows])
    read = columns[entries]
    terms = rows[entries], sources[read], lags[read], weights[entries] * gains[read]
    for row, column, lag, weight in zip(*(term.tolist() for term in terms)):
        table[row][column, lag] += weight

    _substitute_sums(table, n)
    return _as_matrices(table, n, b.shape[1])


def _sources_of_copies(
    rows: np.ndarray, columns: np.ndarray, weights: np.ndarray, n: int, width: int
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Each column as a gain times an earlier value of one that is no copy: that source, the lag and the gain."""
    # A copy of a later state is not counted as one, so that no ring consists of copies alone.
    is_copy = (np.bincount(rows)[rows] == 1) & (rows < n) & ((columns < rows) | (columns >= n))
    copies = rows[is_copy]
    sources = np.arange(width)
    lags = np.zeros(width, dtype=int)
    gains = np.ones(width)
    sources[copies] = columns[is_copy]
    lags[copies] = 1
    gains[copies] = weights[is_copy]

    while lags[sources].any():  # Each round doubles the distance that is bridged.
        lags = lags + lags[sources]
        gains = gains * gains[sources]
        sources = sources[sources]
    return sources, lags, gains


def _substitute_sums(table: dict[int, Row], n: int) -> None:
    """Take each state that does not read itself out of the table, and put its row into those of its readers."""
    readers: dict[int, dict[int, set[int]]] = defaultdict(lambda: defaultdict(set))  # and the lags at which they read
    for reader, row in table.items():
        for column, lag in row:
            readers[column][reader].add(lag)

    for state in [row for row in table if row < n]:
        if state in readers[state]:
            continue
        own_row = table.pop(state)
        for reader, lags in readers.pop(state).items():
            if reader not in table:
                continue
            for lag in lags:
                factor = table[reader].pop((state, lag))
                for (column, own_lag), weight in own_row.items():
                    table[reader][column, lag + 1 + own_lag] += factor * weight
                    readers[column][reader].add(lag + 1 + own_lag)


def _as_matrices(table: dict[int, Row], n: int, input_count: int) -> FoldedModel:
    states = [row for row in table if row < n]
    places = {column: place for place, column in enumerate([*states, *range(n, n + input_count)])}
    lags = sorted({0, *(lag for row in table.values() for _, lag in row)})
    numbers = {lag: number for number, lag in enumerate(lags)}

    matrices = np.zeros((len(lags), len(table), len(places)))
    for place, row in enumerate(table.values()):
        for (column, lag), weight in row.items():
            matrices[numbers[lag], place, places[column]] = weight
    return FoldedModel(len(states), np.array(lags), matrices)
