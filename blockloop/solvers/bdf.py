"""One attempt of the backward differentiation formulas of orders 1 to 5.

It keeps backward differences at equal spacing, after Shampine and Reichelt, "The MATLAB ODE Suite". An attempt
only rescales them; a step enters them at the next attempt, once it is known to have been accepted.
"""

import math

from ..native import Pointer, call_function, entry, fill, inner, shift
from .newton_matrix import CORRECTION, HISTORY_TERM, PREDICTED, RIGHT, differentiate, factorise, solve, vector
from .run import ONWARD, PART, RESTART, RUNNING, Run, run_at
from .vectors import add_scaled, copy_packs, size_ratio

MAX_ORDER = 5
DIFFERENCE_ROWS = MAX_ORDER + 3
HARMONIC = (0.0, 1.0, 3 / 2, 11 / 6, 25 / 12, 137 / 60)
MARGIN = 4.0  # The estimate is of the error itself, where the other methods' is of a lower order's.


@inner
def difference(run: Run, order: int) -> Pointer:
    return shift(run.differences, order * run.stride)


@entry(PART)
def attempt(address: int) -> int:
    run = run_at(address)
    if run.course == RESTART:
        restart(run)
    elif run.course == ONWARD:
        commit(run)
    if abs(run.h - run.spacing) > 1e-15 * run.t_new:
        rescale(run, run.h / run.spacing)
    predict(run)
    while not correct(run):
        if run.jacobian_is_new:
            run.error, run.growth = math.inf, 0.3
            return RUNNING
        differentiate(run, run.t, run.x)
        run.jacobian_is_new, run.factored_for = 1, 0.0
    order, length = run.multistep_order, run.stride
    above = vector(run, CORRECTION)
    for j in range(order, 0, -1):
        add_scaled(shift(run.stages, (j - 1) * length), difference(run, j), 1.0, above, length)
        above = shift(run.stages, (j - 1) * length)
    run.basis, run.basis_rows, run.basis_degree, run.weight = run.multistep_basis, order, order, 1.0
    choose_order(run)
    return RUNNING


@inner
def restart(run: Run) -> None:
    fill(run.differences, 0.0, DIFFERENCE_ROWS * run.stride)
    call_function(run.rates, run, run.t, run.x, vector(run, RIGHT))
    add_scaled(difference(run, 1), difference(run, 1), run.h, vector(run, RIGHT), run.stride)
    differentiate(run, run.t, run.x)
    run.multistep_order, run.equal_steps, run.spacing = 1, 0, run.h
    run.jacobian_is_new, run.factored_for = 1, 0.0


@inner
def commit(run: Run) -> None:
    order, length, correction = run.multistep_order, run.stride, vector(run, CORRECTION)
    add_scaled(difference(run, order + 2), correction, -1.0, difference(run, order + 1), length)
    copy_packs(correction, difference(run, order + 1), length)
    copy_packs(run.stages, difference(run, 1), order * length)
    run.equal_steps = run.equal_steps + 1 if run.next_order == order else 0
    run.multistep_order, run.jacobian_is_new = run.next_order, 0


@inner
def rescale(run: Run, ratio: float) -> None:
    """The same polynomial's differences at another spacing. Each depends on those of its order and above."""
    for j in range(1, run.multistep_order + 1):
        for k in range(j, run.multistep_order + 1):
            weight, binomial = 0.0, 1.0
            for back in range(1, j + 1):
                binomial *= (back - 1 - j) / back
                shape = binomial
                for m in range(k):
                    shape *= (m - back * ratio) / (m + 1)
                weight += shape
            if k == j:
                scaled = difference(run, j)
                for i in range(run.n):
                    scaled[i] *= ratio**j
            else:
                add_scaled(difference(run, j), difference(run, j), weight, difference(run, k), run.stride)
    run.spacing, run.equal_steps = run.h, 0


@inner
def predict(run: Run) -> None:
    predicted, past, order = vector(run, PREDICTED), vector(run, HISTORY_TERM), run.multistep_order
    copy_packs(run.x, predicted, run.stride)
    fill(past, 0.0, run.stride)
    for j in range(1, order + 1):
        add_scaled(predicted, predicted, 1.0, difference(run, j), run.stride)
        add_scaled(past, past, HARMONIC[j] / run.spacing, difference(run, j), run.stride)


@inner
def correct(run: Run) -> bool:
    """Simplified Newton iteration on  history + diagonal · correction = rates(predicted + correction)."""
    diagonal, length = HARMONIC[run.multistep_order] / run.spacing, run.stride
    if run.factored_for != diagonal:
        run.factored_for = 0.0
        if not factorise(run, diagonal):
            return False
        run.factored_for = diagonal
    correction, update = vector(run, CORRECTION), vector(run, RIGHT)
    fill(correction, 0.0, length)
    copy_packs(vector(run, PREDICTED), run.x_new, length)
    previous = 0.0
    for iteration in range(5):
        call_function(run.rates, run, run.t_new, run.x_new, update)
        run.evaluations += 1
        add_scaled(update, update, -1.0, vector(run, HISTORY_TERM), length)
        add_scaled(update, update, -diagonal, correction, length)
        solve(run, update)
        add_scaled(correction, correction, 1.0, update, length)
        add_scaled(run.x_new, vector(run, PREDICTED), 1.0, correction, length)
        size = size_ratio(run, update)
        if size < max(1e-5, 1e-15 / run.rtol) or (size < previous and size * size / (previous - size) < 0.01):
            return True
        if not size < (previous if iteration else math.inf):
            return False
        previous = size
    return False


@inner
def choose_order(run: Run) -> None:
    order, correction = run.multistep_order, vector(run, CORRECTION)
    run.error = MARGIN * size_ratio(run, correction) / (order + 1)
    run.next_order, run.growth = order, 0.8 * max(run.error, 1e-30) ** (-1 / (order + 1))
    if run.error > 1:
        return
    if run.equal_steps < order:
        run.growth = 1.0
        return
    add_scaled(vector(run, RIGHT), correction, -1.0, difference(run, order + 1), run.stride)
    for other in (order - 1, order + 1):
        if 1 <= other <= MAX_ORDER:
            estimate = vector(run, RIGHT) if other > order else shift(run.stages, other * run.stride)
            growth = 0.8 * max(MARGIN * size_ratio(run, estimate) / (other + 1), 1e-30) ** (-1 / (other + 1))
            if growth > run.growth:
                run.next_order, run.growth = other, growth
    if run.next_order == order and 1 < run.growth < 1.2:
        run.growth = 1.0  # not worth another factorisation
