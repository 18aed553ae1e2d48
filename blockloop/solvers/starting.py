"""Setting a run up for its next case."""

import math

from .. import limits
from ..native import call_function, copy, fill, inner, shift
from .history import (
    FIXED,
    LEVEL,
    LONG_AGO,
    NO_CEILING,
    START,
    hold_newest,
    notes,
    open_piece,
    piece,
)
from .instants import next_alarm
from .run import (
    RUNNING,
    SAME_TIME,
    TOO_MANY_SAMPLES,
    Run,
)

FIRST_STEP = 1e-6  # as a share of the run
MAX_SAMPLES = float(limits.SAMPLES)


@inner
def begin(run: Run) -> int:
    lanes, patches = run.lanes, shift(run.patches, run.case * run.lanes * run.patch_count)
    for lane in range(lanes):
        for i in range(run.patch_count):
            run.parameters[run.patch_places[i] * lanes + lane] = patches[lane * run.patch_count + i]
    copy(run.first_states, run.x, run.n)
    copy(run.scales, run.caps, run.n)
    copy(run.first_discrete, run.discrete, run.sampled + run.memories)
    fill(run.guesses, 0.0, run.guess_count)
    for j in range(run.switches):
        run.modes[j], run.hints[j], run.bands[j], run.leaders[j] = 0.0, 0.0, 0.0, -1
    run.rates, run.survey, run.outputs = run.plain_rates, run.plain_survey, run.plain_outputs
    run.needed, run.needed_count = run.watched, run.watched_count
    run.t = run.steps_mark = run.events_mark = run.events_span = run.last_log_error = 0.0
    run.recorded = run.slides = run.drifted = run.suspicion = run.overlap_pause = run.quickenings = 0
    run.hasty_events = run.unstable_checks = 0
    run.greatest, run.unstable_at, run.last_change = 0.0, math.inf, math.inf
    run.steps = run.rejected = run.evaluations = run.jacobians = run.factorisations = run.events = 0
    run.instants = run.refusals = run.stiff_steps = run.sliding_steps = run.method_changes = 0
    run.started, run.at_instant, run.trigger, run.patience = 1, 1, -1, 6
    run.stiff, run.proposal = run.starts_stiff, FIRST_STEP * run.stop
    if run.lines:
        begin_history(run)
    status = begin_timers(run)
    if run.width and run.patch_count == 0:
        run.locks = run.live
        call_function(run.outputs, run, 0.0, run.x, run.before_start)
        fill(run.guesses, 0.0, run.guess_count)
    return status


@inner
def begin_history(run: Run) -> None:
    run.oldest, run.newest, run.shortest = 0, -1, math.inf
    fill(run.peaks, 0.0, run.channels)
    fill(run.samples, 0.0, run.channels)
    copy(run.befores, run.samples, run.lines * run.lanes)
    for _ in range(2):  # all that came before, and the first step
        open_piece(run)
        hold_newest(run, run.samples)
    piece(run, 0)[START] = LONG_AGO
    for line in range(run.lines):
        notes(run, 0, line)[LEVEL] = LONG_AGO
        run.cursors[line], run.floors[line], run.ceilings[line], run.floor_levels[line] = 0, 0, NO_CEILING, -math.inf
        if run.line_kinds[line] == FIXED:
            run.shortest = min(run.shortest, run.reaches[line * run.lanes])


@inner
def begin_timers(run: Run) -> int:
    """Count what lies before the start as passed."""
    for timer in range(run.timers):
        offset, period = run.offsets[timer * run.lanes], run.periods[timer * run.lanes]
        if (run.stop - offset) / period > MAX_SAMPLES:
            run.culprit = timer
            return TOO_MANY_SAMPLES
        run.counts[timer], run.hits[timer] = max(math.floor(-offset / period) - 1, 0) if offset < 0 else 0, 0.0
        while next_alarm(run, timer) < -SAME_TIME * abs(offset):
            run.counts[timer] += 1
        run.alarms[timer] = next_alarm(run, timer)
        if run.alarms[timer] < SAME_TIME * -offset:
            run.alarms[timer] = 0.0
    return RUNNING
