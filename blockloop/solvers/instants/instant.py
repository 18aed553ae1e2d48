"""The general solver's own part of an instant: its timers, its dead times and its switches.

The order of an instant is in `compiler.instant`. The code that is emitted from there calls `serve` for these parts.
"""

import math
from enum import IntEnum

from ...runtime.entries import entry
from ...runtime.native import inner, shift
from ...runtime.pipeline import FOR_DECISIONS, FOR_RARE_WORK
from ...runtime.records import Floats
from .. import dynamics, survey
from ..delays import history, reader, windows
from ..outcomes import NOBODY, RUNNING, Outcome, Status
from ..run import Run
from ..switching import combinations, extrema, sliding, switches
from . import agenda, changes, clocks, discrete, event_log, events
from .changes import Change


class Request(IntEnum):
    """Each stands for a method of `compiler.builder.InstantBuilder`."""

    BEGIN_LEFT_LIMIT = 0
    END_LEFT_LIMIT = 1
    ADMIT_CAUSES = 2
    LOG_EVENT = 3
    FOLLOW_DELAYS = 4
    LOCK_SWITCHES = 5
    END_SAMPLES = 6


@entry(FOR_DECISIONS)
def take(run: Run, moves_clocks: bool) -> Outcome:
    """Take the instant at the present time. Without `moves_clocks`, the timers fire as the caller has set them."""
    instant = run.instant
    t = run.state.t
    x = run.state.x
    instant.moves_clocks = moves_clocks
    instant.has_locked = False
    instant.status = Status.RUNNING
    # The start of the run is a jump in every delay's input.
    windows.expect(run.windows, 0.0 if run.agenda.instants == 0 else math.inf)

    run.code.instant(run, t, x, run.switches.modes)
    if instant.status != Status.RUNNING:
        return Outcome(instant.status, int(instant.culprit))

    event_log.review(run.event_log, t, x, run.switches.modes)
    return _review_events(run) if run.events.count else RUNNING


@entry(FOR_RARE_WORK)
def serve(run: Run, request: Request, event: int) -> float:
    """Do what the emitted instant asks for. Returns 1 if a varying delay has passed a breakpoint, and otherwise 0."""
    has_moved = False
    if request == Request.BEGIN_LEFT_LIMIT:
        _begin_left_limit(run)
    elif request == Request.END_LEFT_LIMIT:
        switches.keep_tie_breaks(run.switches, _free_zero_crossings(run))
    elif request == Request.ADMIT_CAUSES:
        _admit_causes(run)
    elif request == Request.LOG_EVENT:
        events.note_firing(run.events, event, run.state.t)
        windows.note_cause(run.windows, run.windows.others, 0.0)
    elif request == Request.END_SAMPLES:
        sliding.stop_leaning(run.sliding)
    elif request == Request.FOLLOW_DELAYS:
        has_moved = _follow_delays(run)
    else:
        has_moved = _lock_and_place_breakpoints(run)
    return 1.0 if has_moved else 0.0


@inner
def is_surveyed(run: Run) -> bool:
    """Whether the run has anything for which its steps must be surveyed."""
    return run.history.delays + run.switches.count + run.extrema.count > 0


@inner
def choose_dynamics(run: Run) -> None:
    """Have the steps use the blended equations if something slides, and otherwise the plain ones."""
    parts = run.parts
    if run.combinations.count:
        dynamics.use_modes(run.dynamics, run.combinations.locked_modes, run.combinations.relaxed_modes)
        dynamics.use_blend(run.dynamics, run.blend, parts.blended_rates, parts.blended_survey, parts.blended_outputs)
    else:
        dynamics.use_modes(run.dynamics, run.switches.modes, run.switches.free)
        dynamics.use_plain(run.dynamics)


@inner
def _free_zero_crossings(run: Run) -> Floats:
    """Survey the present with every switch free, and return the zero-crossing functions."""
    if is_surveyed(run):
        run.code.survey(run.frame, run.state.t, run.state.x, run.switches.free, run.instant.row)
    return shift(run.instant.row, run.problem.columns.channels)


@inner
def _begin_left_limit(run: Run) -> None:
    """While something slides, the step has had several mode combinations, and the memories have to see them all."""
    zero_crossings = _free_zero_crossings(run)
    switches.note_sides(run.switches, zero_crossings)
    if run.history.delays:
        # A memory that jumps puts its switch straight back, so this is the only time at which that shows as crossed.
        for j in range(run.switches.count):
            if run.switches.modes[j] * zero_crossings[j] < 0:
                windows.note_cause(run.windows, run.clocks.count + j, 0.0)

    for index in range(1, combinations.total(run.combinations)):
        modes = combinations.modes_of(run.combinations, run.combinations.locked_modes, index)
        discrete.update_memories(run.discrete, run.state.t, run.state.x, modes)


@inner
def _admit_causes(run: Run) -> None:
    """Fire the timers, take over a session's changes, and let out of the delays what is due."""
    has_new_tie_breaks = run.discrete.memories > 0 and run.agenda.instants > 0  # from the left limit
    if run.combinations.most and not has_new_tie_breaks:
        switches.forget_tie_breaks(run.switches)
    if run.instant.moves_clocks:
        clocks.advance_to(run.clocks, run.state.t)
    change = changes.apply(run.changes)
    if run.history.delays:
        run.parts.move_windows(run, change.value)
    if run.combinations.count and run.discrete.sampled and clocks.any_fires(run.clocks):
        sliding.lean(run.sliding)


@entry(FOR_DECISIONS)
def move_windows(run: Run, change: Change) -> None:
    """Pass the jumps of this instant on to the delays' inputs, and move the windows past what is due."""
    if change == Change.PARAMETERS:
        windows.expect(run.windows, 0.0)
    elif change == Change.INPUTS:
        windows.note_cause(run.windows, run.windows.others, 0.0)

    for timer in range(run.clocks.count):
        if run.clocks.hits[timer]:
            windows.note_cause(run.windows, timer, 0.0)

    windows.follow_time(run.windows, run.state.t)
    reader.forget(run.reader)
    if run.problem.columns.windows:
        _free_zero_crossings(run)
        _follow_lookups(run)


@inner
def _follow_lookups(run: Run) -> bool:
    return run.problem.columns.windows > 0 and run.parts.follow_lookups(run)


@entry(FOR_RARE_WORK)
def follow_lookups(run: Run) -> bool:
    """Move the windows of the delays that vary. Returns whether any has moved."""
    has_moved = windows.follow_lookups(run.windows, run.instant.row)
    if has_moved:
        reader.forget(run.reader)
    return has_moved


@inner
def _follow_delays(run: Run) -> bool:
    _free_zero_crossings(run)
    if run.history.delays:
        history.hold(run.history, run.instant.row)
    return _follow_lookups(run)


@inner
def _lock_and_place_breakpoints(run: Run) -> bool:
    """Lock the switches, and add the breakpoints. Returns whether that has moved a window.

    If it has, this is called a second time, when the crossing has already been dealt with.
    """
    is_second_time = run.instant.has_locked
    run.instant.has_locked = True
    _lock_switches(run, NOBODY if is_second_time else run.agenda.trigger)
    windows.place_breakpoints(run.windows)
    return not is_second_time and _follow_lookups(run)


@inner
def _review_events(run: Run) -> Outcome:
    """Watch for jumps that pile up, and for conditions that chatter."""
    t = run.state.t
    x = run.state.x
    jumping_event = events.take_jumping_event(run.events)
    has_jumped_at_crossing = jumping_event != NOBODY and run.agenda.trigger != NOBODY
    if run.switches.count and (run.bounces.count or has_jumped_at_crossing):
        run.parts.review_bounces(run.bounces, t, x, _free_zero_crossings(run), jumping_event)
    if run.combinations.count:
        chattering_event = events.chattering(run.events, run.combinations, t, x)
        if chattering_event != NOBODY:
            return Outcome(Status.EVENT_CHATTERS, chattering_event)
    return RUNNING


@inner
def _has_unseen_mode(run: Run, zero_crossings: Floats) -> bool:
    """Whether a switch that does not slide has a mode that neither these functions nor a tie-break gave it."""
    for j in range(run.switches.count):
        mode = run.switches.modes[j]
        is_plain = run.combinations.surface_of[j] == NOBODY and run.switches.tie_breaks[j] == 0
        if is_plain and mode != 0 and mode * zero_crossings[j] <= 0:
            return True
    return False


@inner
def _lock_switches(run: Run, trigger: int) -> None:
    """Fix the modes for the steps to come, and give the survey its first row."""
    row = run.instant.row
    t = run.state.t
    x = run.state.x
    zero_crossings = shift(row, run.problem.columns.channels)
    may_slide = sliding.is_possible(run.sliding, trigger)
    used_tie_break = switches.lock(run.switches, zero_crossings)

    # Measure the bands only if something needs them.
    is_switch = 0 <= trigger < run.switches.count
    is_near = is_switch and not switches.is_far(run.switches, trigger, run.agenda.excursion)
    if may_slide or is_near or run.extrema.count or (run.switches.count and run.agenda.instants == 0):
        switches.measure_bands(run.switches, t, x, run.switches.modes, False)

    if may_slide:  # A zero-crossing function can be flat on one side of a corner.
        switches.measure_bands(run.switches, t, x, run.switches.previous, True)
    if trigger == NOBODY:
        switches.clear_spare_hysteresis(run.switches, zero_crossings)

    is_chatter = is_switch and switches.note_crossing(run.switches, trigger, run.agenda.excursion)
    if may_slide:
        run.parts.decide_sliding(run.sliding, t, x, zero_crossings, trigger, is_chatter)
        choose_dynamics(run)
        # Putting x on a new surface can take it past a threshold, after the events and the memories have looked.
        if is_switch and run.events.count + run.discrete.memories and _has_unseen_mode(run, zero_crossings):
            agenda.look_again(run.agenda)

    if run.history.delays:
        for j in range(run.switches.count):
            if j == trigger or switches.has_flipped(run.switches, j):
                windows.note_cause(run.windows, run.clocks.count + j, 0.0)

    if may_slide or used_tie_break:  # The row was computed in other modes.
        dynamics.survey_at(run.dynamics, t, x, row)
    extrema.start_from(run.extrema, row)
    survey.start_from(run.survey, row)
