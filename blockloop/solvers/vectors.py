"""Vector operations that all steppers share, and the interpolant of a step. Lengths are whole packs."""

import math
from typing import Any

from ..native import PACK, Pointer, inlined, inner, shift
from ..packs import if_greater, if_nan, largest, load_pack, store_pack, zero_pack
from .run import MAX_DEGREE, Run


@inner
def combine(
    target: Pointer, base: Pointer, scale: float, weights: Pointer, rows: Pointer, count: int, length: int
) -> None:
    """target = base + scale · Σ weights[j] · rows[j]."""
    i = 0
    while i + 4 * PACK <= length:
        a, b = load_pack(base, i), load_pack(base, i + PACK)
        c, d = load_pack(base, i + 2 * PACK), load_pack(base, i + 3 * PACK)
        for j in range(count):
            if weights[j] != 0:
                weight, row = scale * weights[j], shift(rows, j * length + i)
                a, b = a + weight * load_pack(row, 0), b + weight * load_pack(row, PACK)
                c, d = c + weight * load_pack(row, 2 * PACK), d + weight * load_pack(row, 3 * PACK)
        store_pack(target, i, a)
        store_pack(target, i + PACK, b)
        store_pack(target, i + 2 * PACK, c)
        store_pack(target, i + 3 * PACK, d)
        i += 4 * PACK
    while i < length:
        a = load_pack(base, i)
        for j in range(count):
            a += scale * weights[j] * load_pack(rows, j * length + i)
        store_pack(target, i, a)
        i += PACK


@inner
def add_scaled(target: Pointer, base: Pointer, scale: float, vector: Pointer, length: int) -> None:
    for i in range(0, length, PACK):
        store_pack(target, i, load_pack(base, i) + scale * load_pack(vector, i))


@inner
def copy_packs(source: Pointer, target: Pointer, length: int) -> None:
    for i in range(0, length, PACK):
        store_pack(target, i, load_pack(source, i))


@inlined
def worse(run: Run, worst: Any, error: Any, i: int) -> Any:
    """The larger of `worst` and the error's share of the tolerance of the pack at i; infinite if not finite."""
    old, new, cap = abs(load_pack(run.x, i)), abs(load_pack(run.x_new, i)), load_pack(run.caps, i)
    size = if_greater(old, new, old, new)
    ratio = abs(error + (size - size)) / (run.atol + run.rtol * if_greater(cap, size, size, cap))
    return if_nan(ratio, math.inf, if_greater(ratio, worst, ratio, worst))


@inner
def error_ratio(run: Run, scale: float, weights: Pointer, rows: Pointer, count: int) -> float:
    """The largest share of any state's tolerance that scale · Σ weights[j] · rows[j] takes."""
    worst, length = zero_pack(), run.stride
    for i in range(0, length, PACK):
        error = zero_pack()
        for j in range(count):
            error += weights[j] * load_pack(rows, j * length + i)
        worst = worse(run, worst, scale * error, i)
    return largest(worst)


@inner
def size_ratio(run: Run, vector: Pointer) -> float:
    worst = zero_pack()
    for i in range(0, run.stride, PACK):
        worst = worse(run, worst, load_pack(vector, i), i)
    return largest(worst)


@inner
def all_finite(values: Pointer, count: int) -> bool:
    finite = True
    for i in range(count):
        finite &= abs(values[i]) < math.inf
    return finite


@inner
def expand(run: Run, packs: Pointer, count: int) -> None:
    """The interpolant's coefficients of θ, θ², …, four at a time, for the packs that start at the listed states."""
    stages, length, weight, rows = run.stages, run.stride, run.weight, run.basis_rows
    for power in range(0, run.basis_degree, 4):
        basis, target = shift(run.basis, power), shift(run.expansion, power * length)
        for p in range(count):
            i = packs[p]
            a = b = c = d = zero_pack()
            for j in range(rows):
                stage, terms = load_pack(stages, j * length + i), shift(basis, j * MAX_DEGREE)
                a, b, c, d = a + terms[0] * stage, b + terms[1] * stage, c + terms[2] * stage, d + terms[3] * stage
            store_pack(target, i, weight * a)
            store_pack(target, i + length, weight * b)
            store_pack(target, i + 2 * length, weight * c)
            store_pack(target, i + 3 * length, weight * d)


@inlined
def quartic(terms: Pointer, length: int, theta: float) -> Any:
    low = load_pack(terms, 0) + theta * load_pack(terms, length)
    high = load_pack(terms, 2 * length) + theta * load_pack(terms, 3 * length)
    return theta * (low + theta * theta * high)


@inlined
def interpolate(run: Run, theta: float, packs: Pointer, count: int) -> None:
    """Set `point` to the states at this fraction of the step."""
    expansion, length, x, point, long = run.expansion, run.stride, run.x, run.point, run.basis_degree > 4
    for p in range(count):
        i = packs[p]
        change = quartic(shift(expansion, i), length, theta)
        if long:
            change += theta * theta * theta * theta * quartic(shift(expansion, i + 4 * length), length, theta)
        store_pack(point, i, load_pack(x, i) + change)
