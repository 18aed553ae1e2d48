"""One attempt of any explicit Runge-Kutta method, and the tests for stiffness and for a fixed step that is too long."""

import math

from ..native import PACK, call_function, entry, inner, shift
from ..packs import largest, load_pack, zero_pack
from .run import ONWARD, PART, RESTART, RUNNING, Run, run_at
from .vectors import combine, copy_packs, error_ratio, size_ratio

STABILITY_EDGE = 3.3  # of rk45: the largest h·|λ|
TEST_EVERY = 5


@entry(PART)
def attempt(address: int) -> int:
    run = run_at(address)
    stages, count, length, last = run.stages, run.stage_count, run.stride, run.solution_row
    if run.course == ONWARD and count > last:
        copy_packs(shift(stages, last * length), stages, length)
    elif run.course == ONWARD and run.steps % TEST_EVERY == 0:
        test_fixed_step(run)
    elif run.course in (ONWARD, RESTART):
        call_function(run.rates, run, run.t, run.x, stages)
        run.evaluations += 1
    for row in range(1, max(count, last + 1)):
        target = run.x_new if row == last else run.point
        combine(target, run.x, run.h, shift(run.tableau, (row - 1) * count), stages, row, length)
        if row < count:
            t = run.t_new if row == last else run.t + run.abscissae[row - 1] * run.h
            call_function(run.rates, run, t, target, shift(stages, row * length))
    run.evaluations += count - 1
    run.basis, run.basis_rows, run.basis_degree, run.weight = run.explicit_basis, count, run.explicit_degree, run.h
    if run.estimates == 0:
        run.error = 0.0 if size_ratio(run, run.x_new) < math.inf else math.inf
    else:
        estimate_error(run)
    return RUNNING


@inner
def test_fixed_step(run: Run) -> None:
    """Take the first stage, and note a growth that comes from the step and not from the model."""
    before, squares, changes = shift(run.stages, run.stride), zero_pack(), zero_pack()
    copy_packs(run.stages, before, run.stride)
    call_function(run.rates, run, run.t, run.x, run.stages)
    run.evaluations += 1
    for i in range(0, run.stride, PACK):
        slope, state = load_pack(run.stages, i) - load_pack(before, i), load_pack(run.x, i) - load_pack(run.x_new, i)
        squares, changes = squares + slope * slope, changes + state * state
    change = largest(changes)
    unstable = change > run.last_change and run.h * run.h * largest(squares) > 4 * change  # h·|λ| > 2
    run.unstable_checks, run.last_change = run.unstable_checks + 1 if unstable else 0, change
    if run.unstable_checks == 3:
        run.unstable_at = min(run.unstable_at, run.t)


@inner
def estimate_error(run: Run) -> None:
    error = error_ratio(run, run.h, run.error_weights, run.stages, run.stage_count)
    if run.estimates == 2 and 0 < error < 1e100:
        rough = error_ratio(run, run.h, shift(run.error_weights, run.stage_count), run.stages, run.stage_count)
        error *= error / math.sqrt(error * error + 0.01 * rough * rough + 1e-300)
    run.error = error
    # The last error takes part, which keeps the step from ringing where stability limits it.
    log_error, memory = math.log(max(error, 1e-30)), 0.2 / run.error_order
    run.growth = 0.9 * math.exp(memory * run.last_log_error - (1 / run.error_order - 0.75 * memory) * log_error)
    if error <= 1:
        run.last_log_error = max(log_error, -9.0)
        if run.automatic and run.steps % TEST_EVERY == 0:
            suspect_stiffness(run)


@inner
def suspect_stiffness(run: Run) -> None:
    """The last two stages stand at one time, so their difference shows the largest eigenvalue.

    Changing method is worth it only if many steps are left, and no instant would cut the longer ones short.
    """
    if run.stop - run.t < 1000 * run.h or run.next_instant - run.t < 10 * run.h:
        return
    last = shift(run.stages, run.solution_row * run.stride)
    slopes = states = 0.0
    for i in range(run.n):
        slopes += (last[i] - last[i - run.stride]) ** 2
        states += (run.x_new[i] - run.point[i]) ** 2
    limited = run.h * math.sqrt(slopes) > 0.6 * STABILITY_EDGE * math.sqrt(states)
    run.suspicion = run.suspicion + 2 if limited else max(run.suspicion - 1, 0)
