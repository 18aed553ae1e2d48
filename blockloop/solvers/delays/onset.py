"""A signal that sets out from rest comes out of a dead time in the direction in which it went in.

The polynomial of its first segment is right only to a tolerance, so it may first dip the other way. However small that
dip is, it would trip a latch whose threshold is the value at rest. So the polynomial is lifted by the dip's depth.
"""

import math

import numpy as np

from ...runtime.native import inlined
from ...runtime.packs import Pack, greater, if_greater, largest, load_pack, zero_pack
from ...runtime.records import Floats

FLAT = 0.03  # A segment starts flat if it has made less than this fraction of its rise by its second node.
LAST_BITS = 1e-15  # the rounding of a polynomial's value, as a fraction of its terms
DEEPEST = 10.0  # in tolerances. A deeper dip is the signal's own.


def to_bernstein(nodes: np.ndarray) -> np.ndarray:
    """The matrix from a polynomial's values at the nodes to its Bernstein coefficients, which enclose its range."""
    degree = len(nodes) - 1
    basis = [math.comb(degree, k) * nodes**k * (1 - nodes) ** (degree - k) for k in range(degree + 1)]
    return np.linalg.inv(np.transpose(basis))


@inlined
def starts_flat(samples: Floats, size: int, degree: int) -> bool:
    """Whether any channel of a pack does. `samples` has a row of `size` numbers for each node."""
    first = load_pack(samples, 0)
    early = abs(load_pack(samples, size) - first)
    rise = abs(load_pack(samples, degree * size) - first)
    return largest(FLAT * rise - early) > 0


@inlined
def lift(samples: Floats, matrix: Floats, size: int, degree: int, rest: Pack, tolerance: Pack) -> Pack:
    """What to add to the polynomials of a pack of channels, so that none dips back past its value at rest."""
    first = load_pack(samples, 0)
    rise = load_pack(samples, degree * size) - first
    direction = if_greater(rise, 0.0, 1.0, if_greater(0.0, rise, -1.0, 0.0))

    depth = zero_pack()
    for k in range(1, degree):
        coefficient = zero_pack()
        for node in range(1, degree + 1):
            coefficient += matrix[k * (degree + 1) + node] * (load_pack(samples, node * size) - first)
        depth = greater(depth, 0.0 - direction * coefficient)

    head_start = direction * (first - rest)
    depth = if_greater(0.0, head_start, 0.0, greater(depth - head_start, zero_pack()))

    # Rounding alone can also take a signal back past the value to which it has just been reset.
    rounding = LAST_BITS * (abs(first) + abs(rise))
    return if_greater(DEEPEST * tolerance, depth, direction * (depth + rounding), 0.0)
