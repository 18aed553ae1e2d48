"""One attempt of the backward differentiation formulas of orders 1 to 5.

It keeps backward differences at equal spacing, after Shampine and Reichelt, "The MATLAB ODE Suite". An attempt
only rescales them; a step enters them at the next attempt, once it is known to have been accepted.
"""

import math

from ...runtime.arena import Arena
from ...runtime.entries import Entry
from ...runtime.native import fill, inner, shift
from ...runtime.packs import copy_packs
from ...runtime.records import Floats, Given, R, Record, Ref, record
from .. import control, tolerance
from ..dynamics import Dynamics, rates_at
from ..outcomes import Estimate
from ..problem import Setup
from ..state import Continuation, State
from . import constraints
from .constraints import Constraints
from .interpolant import DenseOutput, describe
from .methods import backward_basis
from .newton_matrix import NewtonMatrix, differentiate, factorise
from .vectors import add_scaled, size_ratio

MAX_ORDER = 5
DIFFERENCE_ROWS = MAX_ORDER + 3
HARMONIC = (0.0, 1.0, 3 / 2, 11 / 6, 25 / 12, 137 / 60)  # 1 + 1/2 + … + 1/order
# The other methods estimate the error of a lower order than they step with. This factor gives BDF a like reserve.
ERROR_FACTOR = 4.0
# The differences are not rescaled for a change of step that is below both of these fractions.
SAME_SPACING = 1e-15  # of the time
NEAR_SPACING = 1e-6  # of the step
# After a restart the order is low, and a step's error is as large as its change. Until this many steps have passed, the
# tolerance does not follow the change.
STARTING_STEPS = 8
NEWTON_ITERATIONS = 5  # If it needs more, a new Jacobian or a shorter step is cheaper.
NEWTON_FRACTION = 0.01  # The iteration may leave an error of this fraction of the tolerance.
# An update below either of these fractions ends the iteration, whatever its rate of convergence.
NEGLIGIBLE_UPDATE = 1e-5  # of the tolerance
ROUNDING = 1e-15  # of the state


@record
class Bdf(Record):
    matrix: Ref[NewtonMatrix]
    constraints: Ref[Constraints]
    stride: Given[int]
    dense: DenseOutput
    differences: Floats
    predicted: Floats
    past: Floats  # the formula's terms in earlier steps
    correction: Floats
    work: Floats
    order: int
    next_order: int
    steps: int  # since the last restart
    equal_steps: int  # in a row, with this order and this spacing
    spacing: float  # the step to which the differences refer
    factored_for: float  # the diagonal term with which the matrix was factored, or 0
    jacobian_is_new: bool
    evaluations: int


def allocate(arena: Arena[R], bdf: Bdf, stride: int) -> None:
    bdf.stride = stride
    arena.give_lasting(bdf, differences=DIFFERENCE_ROWS * stride)
    arena.give_lasting(bdf, predicted=stride, past=stride, correction=stride, work=stride)
    arena.give_lasting(bdf.dense, stages=MAX_ORDER * stride, basis=backward_basis().ravel())


@inner
def reset(bdf: Bdf) -> None:
    bdf.evaluations = 0


@inner
def _difference(bdf: Bdf, order: int) -> Floats:
    """The backward difference of this order, before the step that is being tried."""
    return shift(bdf.differences, order * bdf.stride)


@inner
def _new_difference(bdf: Bdf, order: int) -> Floats:
    """The backward difference of this order, with the step that is being tried."""
    return shift(bdf.dense.stages, (order - 1) * bdf.stride)


@Entry
def attempt(bdf: Bdf, problem: Setup, dynamics: Dynamics, state: State) -> Estimate:
    if state.continuation == Continuation.RESTART:
        _restart(bdf, dynamics, state)
    elif state.continuation == Continuation.ONWARD:
        _commit(bdf)
    if bdf.steps < STARTING_STEPS:
        tolerance.ignore_bends(problem.tolerance)

    if abs(state.h - bdf.spacing) > min(SAME_SPACING * state.t_new, NEAR_SPACING * state.h):
        _rescale(bdf, state.h)
    _predict(bdf, state.x)
    dense = describe(bdf.dense, bdf.order, bdf.order, 1.0)
    while not _correct(bdf, problem, dynamics, state):
        if bdf.jacobian_is_new:
            return Estimate(math.inf, control.UNCONVERGED_FACTOR, dense)
        _renew_jacobian(bdf, dynamics, state)

    # Each new difference is the old one plus the new one of the next order. The highest is the correction.
    above = bdf.correction
    for j in range(bdf.order, 0, -1):
        add_scaled(_new_difference(bdf, j), _difference(bdf, j), 1.0, above, bdf.stride)
        above = _new_difference(bdf, j)
    error = _error(problem, bdf.correction, bdf.order)
    return Estimate(error, _choose_order(bdf, problem, error), dense)


@inner
def _renew_jacobian(bdf: Bdf, dynamics: Dynamics, state: State) -> None:
    differentiate(bdf.matrix, dynamics, state.t, state.x)
    bdf.jacobian_is_new = True
    bdf.factored_for = 0.0


@inner
def _restart(bdf: Bdf, dynamics: Dynamics, state: State) -> None:
    """Start again at order 1, after a discontinuity."""
    fill(bdf.differences, 0.0, DIFFERENCE_ROWS * bdf.stride)
    rates_at(dynamics, state.t, state.x, bdf.work)
    add_scaled(_difference(bdf, 1), _difference(bdf, 1), state.h, bdf.work, bdf.stride)
    _renew_jacobian(bdf, dynamics, state)
    bdf.order = 1
    bdf.steps = 0
    bdf.equal_steps = 0
    bdf.spacing = state.h


@inner
def _commit(bdf: Bdf) -> None:
    """Enter the last step into the differences, now that it has been accepted."""
    order = bdf.order
    length = bdf.stride
    add_scaled(_difference(bdf, order + 2), bdf.correction, -1.0, _difference(bdf, order + 1), length)
    copy_packs(bdf.correction, _difference(bdf, order + 1), length)
    copy_packs(bdf.dense.stages, _difference(bdf, 1), order * length)
    bdf.equal_steps = bdf.equal_steps + 1 if bdf.next_order == order else 0
    bdf.order = bdf.next_order
    bdf.steps += 1
    bdf.jacobian_is_new = False


@inner
def _rescaling_weight(j: int, k: int, ratio: float) -> float:
    """The weight of the old difference k in the new difference j."""
    weight = 0.0
    binomial = 1.0
    for back in range(1, j + 1):
        binomial *= (back - 1 - j) / back
        shape = binomial
        for m in range(k):
            shape *= (m - back * ratio) / (m + 1)
        weight += shape
    return weight


@inner
def _rescale(bdf: Bdf, spacing: float) -> None:
    """Find the same polynomial's differences at another spacing. Each depends on those of its order and above."""
    ratio = spacing / bdf.spacing
    for j in range(1, bdf.order + 1):
        scaled = _difference(bdf, j)
        factor = ratio**j
        for i in range(bdf.matrix.size):
            scaled[i] *= factor
        for k in range(j + 1, bdf.order + 1):
            add_scaled(scaled, scaled, _rescaling_weight(j, k, ratio), _difference(bdf, k), bdf.stride)
    bdf.spacing = spacing
    bdf.equal_steps = 0


@inner
def _predict(bdf: Bdf, x: Floats) -> None:
    copy_packs(x, bdf.predicted, bdf.stride)
    fill(bdf.past, 0.0, bdf.stride)
    for j in range(1, bdf.order + 1):
        add_scaled(bdf.predicted, bdf.predicted, 1.0, _difference(bdf, j), bdf.stride)
        add_scaled(bdf.past, bdf.past, HARMONIC[j] / bdf.spacing, _difference(bdf, j), bdf.stride)


@inner
def _correct(bdf: Bdf, problem: Setup, dynamics: Dynamics, state: State) -> bool:
    """Solve past + diagonal · correction = rates(predicted + correction). Returns whether that has converged.

    It uses the simplified Newton iteration, with a Jacobian that may be old.
    """
    diagonal = HARMONIC[bdf.order] / bdf.spacing
    length = bdf.stride
    if bdf.factored_for != diagonal:
        bdf.factored_for = 0.0
        if not factorise(bdf.matrix, diagonal):
            return False
        bdf.factored_for = diagonal

    correction = bdf.correction
    update = bdf.work
    fill(correction, 0.0, length)
    copy_packs(bdf.predicted, state.x_new, length)
    previous = 0.0
    trusts_small_updates = False
    for iteration in range(NEWTON_ITERATIONS):
        rates_at(dynamics, state.t_new, state.x_new, update)
        bdf.evaluations += 1
        add_scaled(update, update, -1.0, bdf.past, length)
        add_scaled(update, update, -diagonal, correction, length)
        if iteration == 0:
            constraints.prepare(bdf.constraints, state)
            tolerance.weigh(problem.tolerance, state.x, state.x_new, state.h, tolerance.LOW_ORDER_BEND)
            # An old Jacobian that is far too stiff makes every update look small, though nothing converges.
            trusts_small_updates = bdf.jacobian_is_new or size_ratio(problem, update) < diagonal

        constraints.solve(bdf.constraints, state, diagonal, update)
        add_scaled(correction, correction, 1.0, update, length)
        add_scaled(state.x_new, bdf.predicted, 1.0, correction, length)

        tolerance.weigh(problem.tolerance, state.x, state.x_new, state.h, tolerance.LOW_ORDER_BEND)
        size = size_ratio(problem, update)
        if size < max(NEGLIGIBLE_UPDATE, ROUNDING / problem.tolerance.rtol):
            return trusts_small_updates
        # If the updates shrink as a geometric series does, this is the sum of those to come.
        if size < previous and size * size / (previous - size) < NEWTON_FRACTION:
            return True

        limit = previous if iteration else math.inf
        if not size < limit:  # It diverges, is not finite, or has come down to the rounding of a state at rest.
            return trusts_small_updates and size < NEWTON_FRACTION
        previous = size
    return False


@inner
def _error(problem: Setup, difference: Floats, order: int) -> float:
    """The error of the formula of this order, from the difference of the next order."""
    return ERROR_FACTOR * size_ratio(problem, difference) / (order + 1)


@inner
def _choose_order(bdf: Bdf, problem: Setup, error: float) -> float:
    """Take whichever neighbouring order allows the longest step, and return that growth."""
    order = bdf.order
    best = control.multistep_growth(error, bdf.order)
    bdf.next_order = order
    if error > 1:
        return best

    if bdf.equal_steps < order:
        return 1.0

    add_scaled(bdf.work, bdf.correction, -1.0, _difference(bdf, order + 1), bdf.stride)
    for other in (order - 1, order + 1):
        if 1 <= other <= MAX_ORDER:
            difference = bdf.work if other > order else _new_difference(bdf, order)
            growth = control.multistep_growth(_error(problem, difference, other), other)
            if growth > best:
                bdf.next_order = other
                best = growth
    is_small_gain = bdf.next_order == order and 1 < best < control.WORTH_FACTORISING
    return 1.0 if is_small_gain else best
