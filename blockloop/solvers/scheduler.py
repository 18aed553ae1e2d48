"""The loop that drives every run: instants, and between them steps that land on the next one."""

import math

from ..native import PACK, call_function, copy, entry, fill, inner, shift
from .crossings import is_shortest
from .history import (
    FIXED,
    ceiling_level,
    forget,
    hold_newest,
    open_piece,
    readable_step,
)
from .instants import pass_timers, sample
from .recording import grid_time, record, record_inside
from .run import (
    DONE,
    IN_RATES,
    NEEDS_HISTORY,
    NEEDS_IMPLICIT,
    NEEDS_MULTISTEP,
    NEEDS_ONE_LANE,
    NOT_FINITE,
    ONWARD,
    PART,
    PAUSED,
    RESTART,
    RETRY,
    RUNNING,
    SAME_TIME,
    STEP_VANISHED,
    Run,
    call_part,
    run_at,
)
from .starting import begin
from .vectors import copy_packs, expand, interpolate
from .watch import keep_watch, wants_repeat

LONGEST_STEP = 0.02  # as a share of the run
SHORTEST_STEP = 1e-15  # as a share of the time
MAX_GROWTH, MAX_REFUSALS = 10.0, 100
OVERLAP_FROM = 6  # A step of fewer dead times than this is not worth iterating for.
TRIAL_STEPS = 25  # `auto` asks after so many implicit steps whether they paid.


@entry(PART)
def advance(address: int) -> int:
    """Run cases until all are done, the budget is spent, or Python has to provide something."""
    run = run_at(address)
    while run.case < run.cases:
        status = RUNNING if run.started else begin(run)
        while status == RUNNING:
            run.budget -= 1
            status = PAUSED if run.budget < 0 else instant(run) if run.at_instant else step(run)
        if DONE < status < NEEDS_ONE_LANE:
            return status
        run.started = 0
        if not wants_repeat(run, status):
            run.outcomes[run.case] = status
            run.case, run.repeats, run.atol = run.case + 1, 0, run.given_atol
    return DONE


@inner
def instant(run: Run) -> int:
    run.failed_at, status = run.t, RUNNING
    if run.settle:
        status = call_part(run.settle, run)
    elif pass_timers(run) and run.sampled:
        status = sample(run)
    if status != RUNNING:
        return status
    fill(run.hits, 0.0, run.timers)
    run.instants += 1
    run.at_instant, run.course, run.trigger, run.locks = 0, RESTART, -1, run.modes
    while grid_time(run) <= run.t + SAME_TIME * run.t:
        if not record(run, grid_time(run), run.x):
            return NOT_FINITE
    if run.t >= run.stop - SAME_TIME * run.stop:
        return DONE
    soonest = run.stop
    for timer in range(run.timers):
        soonest = min(soonest, run.alarms[timer])
    for line in range(run.lines):
        leaves = ceiling_level(run, line) + run.reaches[line * run.lanes]
        if run.line_kinds[line] == FIXED and leaves < soonest - SAME_TIME * soonest:
            soonest = leaves
    run.next_instant = max(soonest, run.t)
    run.at_instant = soonest <= run.t + SAME_TIME * run.t
    return RUNNING


@inner
def step(run: Run) -> int:
    """Try one step, and take it if it is good."""
    if run.lines and run.newest - run.oldest + 2 > run.capacity:
        forget(run)
        if 4 * (run.newest - run.oldest) > 3 * run.capacity:
            return NEEDS_HISTORY
    stepper = run.explicit if not run.stiff else run.multistep if run.slides else run.implicit
    if stepper == 0:
        return NEEDS_ONE_LANE if run.lanes > 1 else NEEDS_MULTISTEP if run.slides else NEEDS_IMPLICIT
    choose_step(run)
    attempt(run, stepper)
    unlocked = run.error == math.inf and run.switches > 0 and not run.slides
    if unlocked:
        # Past a switch, the locked branch may have no value, as with the root of a level that falls below zero.
        run.locks = run.live
        attempt(run, stepper)
    # Beyond the end of a dead time's window, or a free switch, the rates have a kink that bends the interpolant.
    overran = run.crossing < 0.95 and (unlocked or run.trigger >= run.switches) and 1e-3 < run.error <= 1
    if run.error <= 1 and ((run.roughness <= 1 and not overran) or is_shortest(run)):
        return accept(run)
    run.locks = run.modes
    if run.lines:
        hold_newest(run, run.samples)
    run.rejected += 1
    shrink = min(run.growth, 0.9) if run.error > 1 else run.crossing / 0.98 if overran else 0.8 / run.roughness**0.2
    run.proposal = run.h * (shrink if shrink > 0.1 else 0.1)
    run.refusals += 1
    if run.fixed_step > 0 or run.h < 2 * SHORTEST_STEP * run.t or run.refusals > MAX_REFUSALS:
        run.failed_at = run.t
        return STEP_VANISHED
    return RUNNING


@inner
def choose_step(run: Run) -> None:
    remaining = run.next_instant - run.t
    if run.fixed_step > 0:
        end = (math.floor(run.t / run.fixed_step * (1 + SAME_TIME) + 1e-9) + 1) * run.fixed_step
    else:
        h = min(max(run.proposal, SHORTEST_STEP * run.t), LONGEST_STEP * run.stop)
        if run.lines:
            h = readable_step(run, h)
            if h < OVERLAP_FROM * run.shortest or run.overlap_pause > 0:
                h = min(h, run.shortest)
        # Equal steps to the next instant leave no sliver.
        end = run.t + (remaining / math.ceil(remaining / h - 1e-9) if 0 < remaining < 8 * h and remaining > h else h)
    run.t_new = run.next_instant if end >= run.next_instant - SAME_TIME * run.next_instant else end
    run.h = run.t_new - run.t


@inner
def attempt(run: Run, stepper: int) -> None:
    """A step that is longer than a dead time reads its own history, so it is repeated until that stops changing."""
    previous = math.inf
    for iteration in range(100):
        run.overlapped, run.roughness, run.crossing, run.failed_in = 0, 0.0, 2.0, IN_RATES
        run.error, run.growth, run.basis_degree = 0.0, MAX_GROWTH, 0
        if run.n:
            call_part(stepper, run)
        run.course = RETRY
        if run.inspect and (run.error <= 1 or (run.overlapped and run.error < math.inf)):
            call_part(run.inspect, run)
        if not (run.overlapped and run.change > 1 and run.error < math.inf):
            return
        if (
            run.fixed_step == 0
            and iteration > 2
            and (run.change > previous or iteration * run.shortest > run.h > run.shortest)
        ):
            break
        previous = run.change
    run.error, run.growth = 2.0, 0.3
    run.overlap_pause = 20 if run.h < 4 * OVERLAP_FROM * run.shortest else 0


@inner
def accept(run: Run) -> int:
    crossed = run.crossing <= 1
    end = run.t + run.crossing * run.h if run.crossing < 1 else run.t_new
    if grid_time(run) < end and not record_inside(run, end - SAME_TIME * end):
        return NOT_FINITE
    if run.crossing < 1:
        expand(run, run.every_pack, run.stride // PACK)
        interpolate(run, run.crossing, run.every_pack, run.stride // PACK)
        run.x, run.point = run.point, run.x
    else:
        run.x, run.x_new = run.x_new, run.x
    run.t, run.course, run.refusals = end, ONWARD, 0
    run.at_instant = crossed or end == run.next_instant or run.drifted != 0
    run.trigger, run.locks = run.trigger if crossed else -1, run.modes
    if run.inspect:
        start_next_piece(run)
    propose(run)
    return keep_watch(run, crossed)


@inner
def start_next_piece(run: Run) -> None:
    row = shift(run.samples, run.degree * run.row_size)
    if run.crossing < 1 and run.lines:
        call_function(run.survey, run, run.t, run.x, row)
    copy_packs(row, run.samples, run.row_size)
    if run.lines:
        copy(row, run.left_limits, run.channels)
        open_piece(run)
        hold_newest(run, row)


@inner
def propose(run: Run) -> None:
    """The next step's size, and under `auto` its method."""
    growth = min(run.growth, MAX_GROWTH)
    if run.roughness * growth**5 > 0.4 and not is_shortest(run):
        growth = 0.83 / run.roughness**0.2
    # A step that was cut short says little about how long the next may be.
    run.proposal = max(run.h * growth, run.proposal if run.at_instant and growth >= 1 else 0.0)
    # Where a switch is grazed, the interpolant of a long step can cross it though the rates do not.
    run.hasty_events = run.hasty_events + 1 if run.crossing < 1e-3 else 0
    if run.hasty_events > 2 * run.lanes + 1 and run.h > 1e-8 * run.t:
        run.proposal = run.h / 4
    run.overlap_pause -= run.overlap_pause > 0
    run.steps += 1
    run.stiff_steps += run.stiff
    run.sliding_steps += run.slides > 0
    if not run.automatic:
        return
    run.trial_steps += 1
    if run.stiff and run.trial_steps == TRIAL_STEPS:
        if call_part(run.relax, run):
            run.patience = 2 * run.patience if run.patience < 1000 else run.patience
            change_method(run)
        run.trial_steps, run.trial_start = 0, run.t
    elif not run.stiff and run.suspicion >= run.patience:
        change_method(run)


@inner
def change_method(run: Run) -> None:
    run.stiff, run.course, run.suspicion = 1 - run.stiff, RESTART, 0
    run.trial_steps, run.trial_start = 0, run.t
    run.method_changes += 1
