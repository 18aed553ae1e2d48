"""Vector operations that all steppers share, and the interpolant of a step. Lengths are whole packs."""

import math

from ..native import (
    PACK,
    Pointer,
    inner,
    largest,
    load_pack,
    multiply_add,
    store_pack,
    worse_ratio,
    zero_pack,
)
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
                weight, at = scale * weights[j], j * length + i
                a = multiply_add(weight, load_pack(rows, at), a)
                b = multiply_add(weight, load_pack(rows, at + PACK), b)
                c = multiply_add(weight, load_pack(rows, at + 2 * PACK), c)
                d = multiply_add(weight, load_pack(rows, at + 3 * PACK), d)
        store_pack(target, i, a)
        store_pack(target, i + PACK, b)
        store_pack(target, i + 2 * PACK, c)
        store_pack(target, i + 3 * PACK, d)
        i += 4 * PACK
    while i < length:
        a = load_pack(base, i)
        for j in range(count):
            a = multiply_add(scale * weights[j], load_pack(rows, j * length + i), a)
        store_pack(target, i, a)
        i += PACK


@inner
def add_scaled(target: Pointer, base: Pointer, scale: float, vector: Pointer, length: int) -> None:
    for i in range(0, length, PACK):
        store_pack(target, i, multiply_add(scale, load_pack(vector, i), load_pack(base, i)))


@inner
def copy_packs(source: Pointer, target: Pointer, length: int) -> None:
    for i in range(0, length, PACK):
        store_pack(target, i, load_pack(source, i))


@inner
def error_ratio(run: Run, scale: float, weights: Pointer, rows: Pointer, count: int) -> float:
    """The largest share of any state's tolerance that scale · Σ weights[j] · rows[j] takes; infinite for NaN."""
    worst, x, x_new, caps, length = zero_pack(), run.x, run.x_new, run.caps, run.stride
    for i in range(0, length, PACK):
        error = zero_pack()
        for j in range(count):
            error = multiply_add(scale * weights[j], load_pack(rows, j * length + i), error)
        worst = worse_ratio(worst, error, load_pack(x, i), load_pack(x_new, i), load_pack(caps, i), run.rtol, run.atol)
    return largest(worst)


@inner
def size_ratio(run: Run, vector: Pointer) -> float:
    worst, x, x_new, caps = zero_pack(), run.x, run.x_new, run.caps
    for i in range(0, run.stride, PACK):
        old, new = load_pack(x, i), load_pack(x_new, i)
        worst = worse_ratio(worst, load_pack(vector, i), old, new, load_pack(caps, i), run.rtol, run.atol)
    return largest(worst)


@inner
def first_not_finite(values: Pointer, count: int) -> int:
    for i in range(count):
        if not abs(values[i]) < math.inf:
            return i
    return -1


@inner
def expand(run: Run, packs: Pointer, count: int) -> None:
    """The interpolant's coefficients of θ, θ², …, for the packs that start at the listed states."""
    stages, basis, length = run.stages, run.basis, run.stride
    for p in range(count):
        for power in range(run.basis_degree):
            total = zero_pack()
            for j in range(run.basis_rows):
                total = multiply_add(basis[j * MAX_DEGREE + power], load_pack(stages, j * length + packs[p]), total)
            store_pack(run.expansion, power * length + packs[p], multiply_add(run.weight, total, zero_pack()))


@inner
def interpolate(run: Run, theta: float, packs: Pointer, count: int) -> None:
    """Set `point` to the states at this fraction of the step."""
    expansion, length = run.expansion, run.stride
    for p in range(count):
        total = zero_pack()
        for power in range(run.basis_degree - 1, -1, -1):
            total = multiply_add(theta, total, load_pack(expansion, power * length + packs[p]))
        store_pack(run.point, packs[p], multiply_add(theta, total, load_pack(run.x, packs[p])))
