"""One attempt of any explicit Runge-Kutta method, and what its stages show of the model's largest eigenvalue."""

import math

from ...runtime.arena import Arena
from ...runtime.entries import Entry
from ...runtime.native import inner, shift
from ...runtime.packs import PACK, copy_packs, largest, load_pack, zero_pack
from ...runtime.records import Floats, Given, R, Record, record
from .. import control, tolerance
from ..dynamics import Dynamics, rates_at
from ..outcomes import Estimate
from ..problem import Setup
from ..state import Continuation, State
from .interpolant import DenseOutput, describe
from .methods import explicit_tables, runge_kutta
from .stiffness import TEST_EVERY
from .vectors import combine, error_ratio, is_finite

ROUGH_WEIGHT = 0.01  # of the square of DOP853's third-order estimate, beside that of its fifth-order one
HUGE_ERROR = 1e100  # Its square would overflow.
UNSTABLE = 2.0  # Beyond this h·|λ|, no method with a fixed step is surely stable.
UNSTABLE_TESTS = 3  # in a row, before the user is warned


@record
class Explicit(Record):
    stage_count: Given[int]
    solution_row: Given[int]  # the row of the tableau that gives the new state
    degree: Given[int]  # of the interpolant
    estimates: Given[int]  # the number of error estimates; 0 for a method with a fixed step
    error_order: Given[int]
    bend_weight: Given[float]  # for `tolerance.weigh`
    tableau: Floats
    abscissae: Floats
    error_weights: Floats
    dense: DenseOutput
    point: Floats
    last_log_error: float
    evaluations: int
    # The watch on the stability of a fixed step.
    last_change: float  # the squared change of the states over the step before the last test
    unstable_tests: int  # in a row
    unstable_at: float  # the time at which the step was found unstable, or infinity


def allocate(arena: Arena[R], explicit: Explicit, name: str, stride: int) -> None:
    method = runge_kutta(name)
    tables = explicit_tables(name)
    explicit.stage_count = len(method.basis)
    explicit.solution_row = method.solution
    explicit.degree = len(method.basis[0])
    explicit.estimates = len(method.errors)
    explicit.error_order = method.error_order
    explicit.bend_weight = tolerance.bend_weight_for(method.order)
    arena.give_lasting(explicit, tableau=tables.tableau, abscissae=tables.abscissae, error_weights=tables.error_weights)
    arena.give_lasting(explicit, point=stride)
    arena.give_lasting(explicit.dense, stages=max(explicit.stage_count, 2) * stride, basis=tables.basis)


@inner
def reset(explicit: Explicit) -> None:
    explicit.last_log_error = 0.0
    explicit.evaluations = 0
    explicit.unstable_tests = 0
    explicit.last_change = math.inf
    explicit.unstable_at = math.inf


@Entry
def attempt(explicit: Explicit, problem: Setup, dynamics: Dynamics, state: State) -> Estimate:
    stages = explicit.dense.stages
    count = explicit.stage_count
    solution_row = explicit.solution_row
    length = problem.stride
    x = state.x
    x_new = state.x_new
    h = state.h

    # The first stage. A retry still has it.
    if state.continuation == Continuation.ONWARD and count > solution_row:  # First same as last.
        copy_packs(shift(stages, solution_row * length), stages, length)
    elif state.continuation == Continuation.ONWARD and state.steps % TEST_EVERY == 0:
        _start_with_test(explicit, problem, dynamics, state)
    elif state.continuation != Continuation.RETRY:
        rates_at(dynamics, state.t, x, stages)
        explicit.evaluations += 1

    # The other stages, and the new state.
    for row in range(1, max(count, solution_row + 1)):
        target = x_new if row == solution_row else explicit.point
        combine(target, x, h, shift(explicit.tableau, (row - 1) * count), stages, row, length)
        if row < count:
            t = state.t_new if row == solution_row else state.t + explicit.abscissae[row - 1] * h
            rates_at(dynamics, t, target, shift(stages, row * length))

    explicit.evaluations += count - 1
    dense = describe(explicit.dense, count, explicit.degree, h)
    if explicit.estimates == 0:
        return Estimate(0.0 if is_finite(x_new, length) else math.inf, control.MAX_GROWTH, dense)

    error = _error(explicit, problem, state)
    log_error = control.logarithm(error)
    growth = control.explicit_growth(log_error, explicit.last_log_error, explicit.error_order)
    if error <= 1:
        explicit.last_log_error = log_error
    return Estimate(error, growth, dense)


@inner
def _error(explicit: Explicit, problem: Setup, state: State) -> float:
    """The error as a multiple of the tolerance. DOP853 combines two estimates."""
    stages = explicit.dense.stages
    count = explicit.stage_count
    tolerance.weigh(problem.tolerance, state.x, state.x_new, state.h, explicit.bend_weight)
    error = error_ratio(problem, state, explicit.error_weights, stages, count)
    if explicit.estimates == 2 and 0 < error < HUGE_ERROR:
        rough = error_ratio(problem, state, shift(explicit.error_weights, count), stages, count)
        error *= error / math.sqrt(error * error + ROUGH_WEIGHT * rough * rough + 1e-300)
    return error


@inner
def _start_with_test(explicit: Explicit, problem: Setup, dynamics: Dynamics, state: State) -> None:
    """Take the first stage of a fixed step, and test for growth that comes from the step and not from the model.

    The change of the rates over the last step, divided by that of the states, estimates |λ|.
    """
    first = explicit.dense.stages
    before = shift(explicit.dense.stages, problem.stride)
    copy_packs(first, before, problem.stride)
    rates_at(dynamics, state.t, state.x, first)
    explicit.evaluations += 1
    slopes = changes = zero_pack()
    for i in range(0, problem.stride, PACK):
        slope = load_pack(first, i) - load_pack(before, i)
        moved = load_pack(state.x, i) - load_pack(state.x_new, i)
        slopes += slope * slope
        changes += moved * moved

    change = largest(changes)
    is_growing = change > explicit.last_change
    is_unstable = is_growing and state.h * state.h * largest(slopes) > UNSTABLE * UNSTABLE * change
    explicit.unstable_tests = explicit.unstable_tests + 1 if is_unstable else 0
    explicit.last_change = change
    if explicit.unstable_tests == UNSTABLE_TESTS:
        explicit.unstable_at = min(explicit.unstable_at, state.t)


@inner
def step_times_eigenvalue(explicit: Explicit, problem: Setup, state: State) -> float:
    """Shampine's test for stiffness: rk45's last two stages stand at one time, so their difference shows h·|λ|."""
    last = shift(explicit.dense.stages, explicit.solution_row * problem.stride)
    slopes = 0.0
    states = 0.0
    for i in range(problem.size):
        slopes += (last[i] - last[i - problem.stride]) ** 2
        states += (state.x_new[i] - explicit.point[i]) ** 2
    return state.h * math.sqrt(slopes) / math.sqrt(states)
