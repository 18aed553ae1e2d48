"""Spectral factorisation and the polynomial equation of LQ design, in machine code.

Inside this file polynomials are in ascending powers of a frequency that is scaled to the closed loop's.
"""

import math

from ..runtime.dense import solve_in_place
from ..runtime.entries import entry
from ..runtime.frame import Frame
from ..runtime.native import copy, fill, inner, shift
from ..runtime.pipeline import FOR_DECISIONS
from ..runtime.records import Floats


@inner
def add_mirror_product(a: Floats, degree: int, weight: float, even: Floats) -> None:
    """Add weight · a(−s)·a(s) to a polynomial in s²."""
    for i in range(degree + 1):
        for j in range(i % 2, degree + 1, 2):
            even[(i + j) // 2] += weight * alternating(i) * a[i] * a[j]


@inner
def alternating(power: int) -> int:
    """(−1) to this power."""
    return 1 - 2 * (power % 2)


@inner
def spectral_factor(even: Floats, degree: int, factor: Floats, work: Floats) -> bool:
    """The monic Hurwitz f with f(−s)·f(s) = even(s²), by Newton's method from a Hurwitz start."""
    radius = 0.0
    for k in range(degree):
        radius = max(radius, abs(even[k]) ** (0.5 / (degree - k)))
    fill(factor, 0.0, degree + 1)
    factor[degree] = 1.0
    if radius == 0:
        return True
    for k in range(degree - 1, -1, -1):  # The start is (s + radius) to the degree.
        factor[k] = factor[k + 1] * radius * (k + 1) / (degree - k)

    update = work
    matrix = shift(work, degree + 1)
    change = 1.0
    for _ in range(200):
        copy(even, update, degree + 1)
        add_mirror_product(factor, degree, -1.0, update)
        for k in range(degree):
            for j in range(degree):
                inside = 0 <= 2 * k - j <= degree
                matrix[k * degree + j] = 2.0 * alternating(j) * factor[2 * k - j] if inside else 0.0
        if not solve_in_place(matrix, update, degree, 1e-300):
            break

        change = 0.0
        relative = 0.0
        size = 1.0
        for k in range(degree - 1, -1, -1):
            size *= radius
            factor[k] += update[k]
            change = max(change, abs(update[k]) / size)
            relative = max(relative, abs(update[k]) / max(abs(factor[k]), 1e-8 * size))
        if relative < 1e-9:
            break
    # Roots on the imaginary axis make the iteration stall near the square root of the precision.
    return change < 1e-5


@inner
def solve_controller(a: Floats, b: Floats, g: Floats, n: Floats, order: int, x: Floats, work: Floats) -> bool:
    """Solve a·s·p + b·t = g·n for a monic p. x gets p's lower coefficients and then t."""
    size = 2 * order + 1
    fill(x, 0.0, size + 1)
    fill(work, 0.0, size * size)
    for i in range(order + 1):
        for j in range(order + 2):
            x[i + j] += n[i] * g[j]
        x[i + order + 1] -= a[i]
        for j in range(order):
            work[(i + j + 1) * size + j] = a[i]
            work[(i + j) * size + order + i] = b[j]
    return solve_in_place(work, x, size, 1e-12)


@inner
def put_descending(source: Floats, count: int, factor: float, scale: float, target: Floats) -> Floats:
    """Write a polynomial in descending powers of the true frequency, times a factor. Returns the place after it."""
    for k in range(count):
        target[k] = factor * source[count - 1 - k]
        factor *= scale
    return shift(target, count)


@entry(FOR_DECISIONS)
def design(frame: Frame, arguments: Floats, results: Floats) -> None:
    """Arguments: the order, phi, den after its leading 1, and num. Results: see `lq.kernel_sizes`."""
    order = int(arguments[0])
    phi = arguments[1]
    result_count = 4 * order + 6
    fill(results, 0.0, result_count)

    # The work space follows the results, with a row for each polynomial.
    row = 2 * order + 2
    a = shift(results, result_count)
    b = shift(a, row)
    g = shift(a, 2 * row)
    n = shift(a, 3 * row)
    x = shift(a, 4 * row)
    even = shift(a, 5 * row)
    work = shift(a, 6 * row)

    # The plant is b/a, scaled so that phi becomes 1 and the closed loop's poles lie near 1.
    scale = (abs(arguments[2 * order + 1]) / math.sqrt(phi)) ** (1 / (order + 1))
    if not 0 < scale < math.inf:
        return
    a[order] = 1.0
    power = 1.0
    for k in range(order):
        power *= scale
        a[order - 1 - k] = arguments[2 + k] / power
        b[order - 1 - k] = arguments[2 + order + k] / (power * scale * math.sqrt(phi))

    # n(−s)·n(s) = a(−s)·a(s), and g(−s)·g(s) = b(−s)·b(s) − s²·a(−s)·a(s).
    fill(even, 0.0, row)
    add_mirror_product(a, order, 1.0, even)
    has_n = spectral_factor(even, order, n, work)
    fill(even, 0.0, row)
    add_mirror_product(a, order, -1.0, shift(even, 1))
    add_mirror_product(b, order - 1, 1.0, even)
    if not (has_n and spectral_factor(even, order + 1, g, work) and solve_controller(a, b, g, n, order, x, work)):
        return

    results[0] = 1.0
    rest = put_descending(g, order + 2, 1.0, scale, shift(results, 1))
    rest = put_descending(n, order + 1, 1.0, scale, rest)
    rest[0] = 1.0  # p is monic.
    rest = put_descending(x, order, scale, scale, shift(rest, 1))
    put_descending(shift(x, order), order + 1, 1 / math.sqrt(phi), scale, rest)
