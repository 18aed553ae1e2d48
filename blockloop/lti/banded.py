"""One sparse system of equations at many frequencies, where its unknowns can be ordered into a narrow band.

The stages of a column and the cells of a pipe can. LAPACK then takes a fraction of the time of a sparse factorisation.
"""

from typing import TYPE_CHECKING, NamedTuple

import numpy as np

if TYPE_CHECKING:
    from scipy import sparse

WIDEST = 24  # diagonals to each side of the main one


class Band(NamedTuple):
    """A matrix with its rows and columns in this order, stored as LAPACK takes it."""

    order: np.ndarray
    below: int
    above: int
    entries: np.ndarray

    def solve(self, diagonals: np.ndarray, column_factors: np.ndarray, right: np.ndarray) -> np.ndarray:
        """The x in (diagonal − matrix·factors)·x = right, for each row of the two. It is infinite on a pole."""
        from scipy.linalg.lapack import zgbsv

        order = self.order
        right = np.asfortranarray(right[order])
        solved = np.full((len(diagonals), *right.shape), complex(np.inf, np.nan))
        for i, (diagonal, factors) in enumerate(zip(diagonals[:, order], -column_factors[:, order])):
            matrix = self.entries * factors
            matrix[self.below + self.above] += diagonal
            _, _, x, status = zgbsv(self.below, self.above, matrix, right, overwrite_ab=True)
            if not status:
                solved[i] = x
        return solved[:, np.argsort(order)]


def band_of(matrix: "sparse.csc_array") -> Band | None:
    """None if the band would be too wide."""
    from scipy.sparse.csgraph import reverse_cuthill_mckee

    order = reverse_cuthill_mckee(abs(matrix) + abs(matrix.T), symmetric_mode=True)
    entries = matrix.tocoo()
    places = np.argsort(order)
    columns = places[entries.col]
    offsets = places[entries.row] - columns
    below = int(offsets.max(initial=0))
    above = int(-offsets.min(initial=0))
    if max(below, above) > WIDEST:
        return None
    stored = np.zeros((2 * below + above + 1, len(order)), dtype=complex, order="F")  # Pivoting fills the first rows.
    stored[below + above + offsets, columns] = entries.data
    return Band(order, below, above, stored)
