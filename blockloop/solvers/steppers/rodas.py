"""One attempt of RODAS, a Rosenbrock method of order 4 for stiff systems."""

import math

from ...runtime.arena import Arena
from ...runtime.entries import Entry
from ...runtime.native import inner, shift
from ...runtime.packs import copy_packs
from ...runtime.records import Floats, Given, R, Record, Ref, record
from .. import control, tolerance
from ..dynamics import Dynamics, rates_at
from ..outcomes import Estimate
from ..problem import Setup
from ..state import Continuation, State
from .interpolant import DenseOutput, describe
from .methods import INSIDE, rosenbrock
from .newton_matrix import NewtonMatrix, differentiate, differentiate_by_time, factorise, solve
from .vectors import add_scaled, combine, size_ratio

ORDER = 4
STAGES = 6
GAMMA = 0.25
DEGREE = 3
INSIDE_ALLOWANCE = 2  # The interpolant may be wrong by this many tolerances, since its error is not carried on.
# The rows of the table.
A = 0  # one for each stage
C = 6  # likewise
ABSCISSAE = 12
TIME_WEIGHTS = 13
INSIDE_VALUE = 14
INSIDE_SLOPE = 15


@record
class Rodas(Record):
    matrix: Ref[NewtonMatrix]
    depends_on_time: Given[bool]
    table: Floats
    dense: DenseOutput
    slope: Floats
    time_slope: Floats
    point: Floats
    defect: Floats
    evaluations: int


def allocate(arena: Arena[R], rodas: Rodas, stride: int, depends_on_time: bool) -> None:
    table, basis = rosenbrock()
    rodas.depends_on_time = depends_on_time
    arena.give_lasting(rodas, table=table.ravel(), slope=stride, time_slope=stride, point=stride, defect=stride)
    arena.give_lasting(rodas.dense, stages=STAGES * stride, basis=basis.ravel())


@inner
def reset(rodas: Rodas) -> None:
    rodas.evaluations = 0


@inner
def _row(rodas: Rodas, index: int) -> Floats:
    return shift(rodas.table, index * STAGES)


@Entry
def attempt(rodas: Rodas, problem: Setup, dynamics: Dynamics, state: State) -> Estimate:
    matrix = rodas.matrix
    stages = rodas.dense.stages
    length = problem.stride
    h = state.h
    dense = describe(rodas.dense, STAGES, DEGREE, 1.0)

    if state.continuation != Continuation.RETRY:
        rates_at(dynamics, state.t, state.x, rodas.slope)
        differentiate(matrix, dynamics, state.t, state.x)
        rodas.evaluations += 1

    if rodas.depends_on_time:  # Even on a retry, since a short delay reads the step that is being tried.
        differentiate_by_time(matrix, dynamics, state.t, state.x, rodas.time_slope)
    if not factorise(matrix, 1 / (GAMMA * h)):
        return Estimate(math.inf, 0.0, dense)

    for row in range(STAGES):
        stage = shift(stages, row * length)
        if row == 0:
            copy_packs(rodas.slope, stage, length)
        else:
            combine(rodas.point, state.x, 1.0, _row(rodas, A + row), stages, row, length)
            rates_at(dynamics, state.t + _row(rodas, ABSCISSAE)[row] * h, rodas.point, stage)
            combine(stage, stage, 1 / h, _row(rodas, C + row), stages, row, length)
        if rodas.depends_on_time:
            add_scaled(stage, stage, h * _row(rodas, TIME_WEIGHTS)[row], rodas.time_slope, length)
        solve(matrix, stage)

    last = shift(stages, (STAGES - 1) * length)
    add_scaled(state.x_new, rodas.point, 1.0, last, length)
    rodas.evaluations += STAGES
    tolerance.weigh(problem.tolerance, state.x, state.x_new, state.h, tolerance.LOW_ORDER_BEND)
    error = size_ratio(problem, last)
    if error <= 1:
        error = max(error, _error_inside(rodas, problem, dynamics, state))
    return Estimate(error, control.rosenbrock_growth(error), dense)


@inner
def _error_inside(rodas: Rodas, problem: Setup, dynamics: Dynamics, state: State) -> float:
    """Estimate the interpolant's error from its defect at one point.

    A stiff state can be right at both ends of a long step while the interpolant between them is wrong.
    """
    stages = rodas.dense.stages
    defect = rodas.defect
    combine(rodas.point, state.x, 1.0, _row(rodas, INSIDE_VALUE), stages, STAGES, problem.stride)
    rates_at(dynamics, state.t + INSIDE * state.h, rodas.point, defect)
    combine(defect, defect, -1 / state.h, _row(rodas, INSIDE_SLOPE), stages, STAGES, problem.stride)
    solve(rodas.matrix, defect)
    return size_ratio(problem, defect) / INSIDE_ALLOWANCE
