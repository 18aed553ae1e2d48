"""One attempt of RODAS, a Rosenbrock method of order 4 for stiff systems."""

import math

from ..native import call_function, entry, inner, shift
from .methods import INSIDE
from .newton_matrix import RIGHT, SLOPE, TIME_SLOPE, differentiate, factorise, solve, vector
from .run import PART, RETRY, RUNNING, Run, run_at
from .vectors import add_scaled, combine, copy_packs, size_ratio

STAGES, GAMMA = 6, 0.25
# The rows of `run.rosenbrock`.
A, C, ABSCISSAE, TIME_WEIGHTS, INSIDE_VALUE, INSIDE_SLOPE = 0, 6, 12, 13, 14, 15


@entry(PART)
def attempt(address: int) -> int:
    run = run_at(address)
    table, stages, length, h = run.rosenbrock, run.stages, run.stride, run.h
    linearise(run)
    run.error, run.growth = math.inf, 0.0
    if not factorise(run, 1 / (GAMMA * h)):
        return RUNNING
    for row in range(STAGES):
        stage = shift(stages, row * length)
        if row == 0:
            copy_packs(vector(run, SLOPE), stage, length)
        else:
            combine(run.point, run.x, 1.0, shift(table, (A + row) * STAGES), stages, row, length)
            call_function(run.rates, run, run.t + table[ABSCISSAE * STAGES + row] * h, run.point, stage)
            combine(stage, stage, 1 / h, shift(table, (C + row) * STAGES), stages, row, length)
        if run.timed:
            add_scaled(stage, stage, h * table[TIME_WEIGHTS * STAGES + row], vector(run, TIME_SLOPE), length)
        solve(run, stage)
    last = shift(stages, (STAGES - 1) * length)
    add_scaled(run.x_new, run.point, 1.0, last, length)
    run.evaluations += STAGES
    run.error = size_ratio(run, last)
    if run.error <= 1:
        run.error = max(run.error, error_inside(run))
    run.growth = min(0.9 / math.sqrt(math.sqrt(max(run.error, 1e-30))), 10.0)
    run.basis, run.basis_rows, run.basis_degree, run.weight = run.implicit_basis, STAGES, 3, 1.0
    return RUNNING


@inner
def linearise(run: Run) -> None:
    if run.course != RETRY:
        call_function(run.rates, run, run.t, run.x, vector(run, SLOPE))
        differentiate(run, run.t, run.x)
        run.evaluations += 1
    if run.timed:  # Also on a retry, for a short dead time reads the step that is being tried.
        slope = vector(run, TIME_SLOPE)
        run.seeds[0] = 1.0
        call_function(run.tangent, run, run.t, run.x, slope)
        run.seeds[0] = 0.0
        for i in range(run.n):
            if not abs(slope[i]) < math.inf:
                slope[i] = 0.0


@inner
def error_inside(run: Run) -> float:
    """A stiff state can be right at both ends of a long step while the interpolant between them is wrong."""
    table, defect = run.rosenbrock, vector(run, RIGHT)
    combine(run.point, run.x, 1.0, shift(table, INSIDE_VALUE * STAGES), run.stages, STAGES, run.stride)
    call_function(run.rates, run, run.t + INSIDE * run.h, run.point, defect)
    combine(defect, defect, -1 / run.h, shift(table, INSIDE_SLOPE * STAGES), run.stages, STAGES, run.stride)
    solve(run, defect)
    return size_ratio(run, defect) / 2
