"""Polynomials through a signal's values at the Chebyshev nodes of a step, in s from −1 to 1."""

from collections.abc import Sequence

import numpy as np

from ...compiler.llvm.language import Value
from ..survey import SECOND_LAST_SHARE

NEGLIGIBLE = 1e-12  # An entry of a matrix below this is a zero that has been rounded.


def coefficients(values: Sequence[Value], matrix: np.ndarray) -> list[Value]:
    """The polynomial's coefficients, by one of the matrices of `solvers.survey.tables`.

    The first value is taken out beforehand, so that a constant stays exact. The nodes lie in mirrored pairs, of which
    the even coefficients need only the sum, and the odd ones the difference.
    """
    code = values[0].code
    first = values[0]
    degree = len(values) - 1
    pairs = [(values[node], values[degree - node]) for node in range(degree // 2 + 1)]
    twice = first + first
    sums = [early + late - twice for early, late in pairs]
    differences = [early - late for early, late in pairs]
    matrix = np.where(abs(matrix) < NEGLIGIBLE, 0, matrix)
    if degree % 2 == 0:  # The middle node has been counted twice.
        matrix[:, degree // 2] /= 2
    result = []
    for order, row in enumerate(matrix):
        terms = sums if order % 2 == 0 else differences
        start = first if order == 0 else None
        result.append(code.weighted(zip(row.tolist(), terms), start))
    return result


def tail_of(powers: Sequence[Value]) -> Value:
    """The estimate of a polynomial's error. Its last two Chebyshev coefficients are its highest, but for a factor."""
    factor = 2.0 ** (2 - len(powers))
    return powers[0].code.weighted([(factor, abs(powers[-1])), (2 * factor * SECOND_LAST_SHARE, abs(powers[-2]))])
