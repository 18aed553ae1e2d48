"""The exact Jacobian, and the linear equations of the implicit methods: dense if small, and otherwise sparse."""

import math

from ..compiler.frame import SEED_START
from ..linear_kernel import factor, substitute
from ..native import Pointer, call_function, entry, fill, inner, shift
from .explicit import STABILITY_EDGE
from .run import PART, Run, run_at

# The rows of `run.vectors`.
SLOPE, TIME_SLOPE, RIGHT, SPARE, CORRECTION, PREDICTED, HISTORY_TERM, ROWS = range(8)


@inner
def vector(run: Run, row: int) -> Pointer:
    return shift(run.vectors, row * run.stride)


@inner
def differentiate(run: Run, t: float, x: Pointer) -> None:
    seeds, column = shift(run.seeds, SEED_START), vector(run, SPARE)
    fill(run.seeds, 0.0, SEED_START + run.n)
    for colour in range(run.colours):
        first, last = run.colour_starts[colour], run.colour_starts[colour + 1]
        for e in range(first, last):
            seeds[run.entry_columns[e]] = 1.0
        call_function(run.tangent, run, t, x, column)
        for e in range(first, last):
            value = column[run.entry_rows[e]]
            run.jacobian[e] = value if abs(value) < math.inf else 0.0  # the root of an empty tank, say
            seeds[run.entry_columns[e]] = 0.0
    run.jacobians += 1


@inner
def factorise(run: Run, diagonal: float) -> bool:
    """Factor diagonal·I − J."""
    factors = run.factors
    fill(factors, 0.0, run.factor_count)
    for e in range(run.colour_starts[run.colours]):
        factors[run.entry_slots[e]] = -run.jacobian[e]
    for i in range(run.n):
        factors[run.diagonals[i]] += diagonal
    run.factorisations += 1
    return factor_sparse(run, diagonal) if run.sparse else factor(factors, run.pivots, run.n, 0.0)


@inner
def factor_sparse(run: Run, diagonal: float) -> bool:
    """Row by row, in a pattern that holds all fill. There is no pivoting: a shorter step always cures a small pivot."""
    factors, columns, starts, row = run.factors, run.factor_columns, run.row_starts, run.pivots
    for i in range(run.n):
        for e in range(starts[i], starts[i + 1]):
            row[columns[e]] = factors[e]
        for e in range(starts[i], run.diagonals[i]):
            k = columns[e]
            ratio = row[k] * factors[run.diagonals[k]]
            # Fill decays along a band, and numbers near underflow are a hundred times slower.
            row[k] = ratio if abs(ratio) > 1e-150 else 0.0
            if row[k] != 0:
                for f in range(run.diagonals[k] + 1, starts[k + 1]):
                    row[columns[f]] -= ratio * factors[f]
        if not 1e-6 * diagonal < abs(row[i]) < math.inf:
            return False
        for e in range(starts[i], starts[i + 1]):
            value = row[columns[e]]
            factors[e] = value if abs(value) > 1e-150 else 0.0
        factors[run.diagonals[i]] = 1 / row[i]
    return True


@inner
def solve(run: Run, right: Pointer) -> None:
    if not run.sparse:
        substitute(run.factors, run.pivots, run.n, right)
        return
    factors, columns, starts, work = run.factors, run.factor_columns, run.row_starts, run.pivots
    for i in range(run.n):
        total = right[run.ordering[i]]
        for e in range(starts[i], run.diagonals[i]):
            total -= factors[e] * work[columns[e]]
        work[i] = total if not abs(total) < 1e-150 else 0.0
    for i in range(run.n - 1, -1, -1):
        total = work[i]
        for e in range(run.diagonals[i] + 1, starts[i + 1]):
            total -= factors[e] * work[columns[e]]
        work[i] = total * factors[run.diagonals[i]] if not abs(total) < 1e-150 else 0.0
        right[run.ordering[i]] = work[i]


@entry(PART)
def relax(address: int) -> int:
    """1 if the explicit method would have been cheaper over the last steps, by the Jacobian's largest eigenvalue."""
    run = run_at(address)
    old, new = vector(run, RIGHT), vector(run, SPARE)
    for i in range(run.n):
        old[i] = math.sin(1.0 + i * i)
    log_radius = 0.0
    for iteration in range(10):
        fill(new, 0.0, run.n)
        for e in range(run.colour_starts[run.colours]):
            new[run.entry_rows[e]] += run.jacobian[e] * old[run.entry_columns[e]]
        size = 1e-300
        for i in range(run.n):
            size = max(size, abs(new[i]))
        for i in range(run.n):
            old[i] = new[i] / size
        log_radius += math.log(size) / 6 if iteration >= 4 else 0.0
    cost = 2 + run.factor_count / run.n  # of an implicit step, in explicit ones
    return int((run.t - run.trial_start) / run.trial_steps * math.exp(log_radius) < STABILITY_EDGE * cost)
