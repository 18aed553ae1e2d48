"""What happens at an instant, when a timer fires, a jump leaves a dead time, or something switches.

In order: memories note the values just before; timers and dead times move on; all sampled blocks fire together;
and the switches, memories and windows settle on what that gives.
"""

import math

from ..native import call_function, copy, entry, fill, inner, shift
from .crossings import to_margins
from .history import FIXED, LEVEL, MARK, NO_CEILING, ceiling_level, hold_newest, notes
from .run import (
    CHECK_FAILED,
    IN_MEMORIES,
    IN_SAMPLES,
    NOT_FINITE,
    PART,
    RUNNING,
    SAME_TIME,
    UNSETTLED,
    Run,
    call_part,
    run_at,
)
from .vectors import all_finite

MAX_ROUNDS = 100
QUIET_PASS = 0.125  # What comes round without a jump counts as this much smoother, so that echoes die out.


@inner
def next_alarm(run: Run, timer: int) -> float:
    count = run.counts[timer]
    if run.table_sizes[timer] > 0:
        return run.parameters[run.table_starts[timer] + int(count)] if count < run.table_sizes[timer] else math.inf
    offset = run.offsets[timer * run.lanes]
    # Multiply, don't accumulate: sums of 0.1 drift off the grid.
    return offset + count * run.periods[timer * run.lanes] if count > 0 else offset


@inner
def note_cause(run: Run, cause: int, order: float) -> None:
    for line in range(run.lines):
        run.pending[line] = min(run.pending[line], order + run.jump_orders[cause * run.lines + line])


@inner
def pass_timers(run: Run) -> bool:
    fired = False
    for timer in range(run.timers):
        while run.alarms[timer] <= run.t + SAME_TIME * run.t:
            run.counts[timer] += 1
            run.hits[timer], run.alarms[timer], fired = 1.0, next_alarm(run, timer), True
            note_cause(run, timer, 0.0)
    return fired


@inner
def sample(run: Run) -> int:
    call_function(run.fire, run, run.t, run.x, run.scratch)
    if not all_finite(run.scratch, run.sampled):
        run.failed_in = IN_SAMPLES
        return NOT_FINITE
    copy(run.scratch, run.discrete, run.sampled)
    return RUNNING


@entry(PART)
def settle(address: int) -> int:
    """The whole instant, for a diagram that has dead times, switches, memories or checks."""
    run = run_at(address)
    first = run.instants == 0
    fill(run.pending, 0.0 if first else math.inf, run.lines)
    if run.memories and not first:
        remember_left_limit(run)
    run.locks = run.live
    fired = pass_timers(run)
    pass_marks(run)
    if run.windows:
        call_function(run.plain_survey, run, run.t, run.x, run.samples)
        move_windows(run)
    if first and run.eager:
        remember(run, run.eager)
    status = sample(run) if fired and run.sampled else RUNNING
    if status != RUNNING:
        return status
    fill(run.hits, 0.0, run.timers)
    # A dead time of zero passes on at once what has just been marked.
    for _ in range(2 if run.windows else 1):
        status = come_to_rest(run)
        if status != RUNNING:
            return status
        lock_switches(run, fired)
        place_marks(run)
    return RUNNING


@inner
def remember(run: Run, count: int) -> bool:
    """Give the first memories their next values. True if one changed; `culprit` is then that one."""
    call_function(run.remember, run, run.t, run.x, run.scratch)
    memories, changed = shift(run.discrete, run.sampled), False
    for i in range(count):
        if abs(run.scratch[i] - memories[i]) > 1e-14 * abs(memories[i]):
            changed, run.culprit = True, i
        if abs(run.scratch[i]) < math.inf:
            memories[i] = run.scratch[i]
    return changed


@inner
def remember_left_limit(run: Run) -> None:
    """A memory that catches up with its input closes a gap to zero. The switch keeps the side it was on: a hint."""
    gaps, row = shift(run.samples, run.channels), run.samples
    run.locks = run.live
    if run.switches:
        call_function(run.plain_survey, run, run.t, run.x, row)
    copy(gaps, run.hints, run.switches)
    run.locks = run.modes
    remember(run, run.memories)
    run.locks = run.live
    remember(run, run.memories)
    if run.switches:
        call_function(run.plain_survey, run, run.t, run.x, row)
    for j in range(run.switches):
        run.hints[j] = sign(run.hints[j]) if gaps[j] == 0 else 0.0


@inner
def sign(value: float) -> float:
    return 1.0 if value > 0 else -1.0 if value < 0 else value


@inner
def come_to_rest(run: Run) -> int:
    """Evaluate with every switch free, until no memory and no window moves."""
    run.locks = run.live
    for _ in range(MAX_ROUNDS):
        moved = run.memories + run.checks > 0 and remember(run, run.memories)
        if run.plain_survey:
            call_function(run.plain_survey, run, run.t, run.x, run.samples)
        if run.lines:
            hold_newest(run, run.samples)
        if not (move_windows(run) or moved):
            return verdict(run)
    return UNSETTLED


@inner
def verdict(run: Run) -> int:
    if not all_finite(run.scratch, run.memories):
        run.failed_in = IN_MEMORIES
        return NOT_FINITE
    for check in range(run.checks):
        if run.scratch[run.memories + check] == 0:
            run.culprit = check
            return CHECK_FAILED
    return RUNNING


@inner
def lock_switches(run: Run, fired: bool) -> None:
    """Take each switch's mode from its gap, and leave the survey's first row ready for the next step."""
    gaps, hinted, crossed = shift(run.samples, run.channels), False, run.trigger
    if run.max_slides and 0 <= crossed < run.switches and not run.can_slide[crossed]:
        for j in range(run.switches):  # One that can slide may share the surface that was crossed.
            if run.can_slide[j] and run.leaders[j] < 0 and gaps[j] * run.modes[j] < 0:
                run.trigger = j
    may_slide = run.slides > 0 or (0 <= run.trigger < run.switches and run.can_slide[run.trigger] != 0)
    for j in range(run.switches):
        mode = sign(gaps[j]) if gaps[j] != 0 else run.hints[j]
        hinted |= gaps[j] == 0 and mode != 0
        if j == crossed or (mode != run.modes[j] and mode == mode):
            note_cause(run, run.timers + (j // run.lanes), 0.0)
        if may_slide and run.leaders[j] < 0:
            # What flips together with the trigger lies on its surface too, or follows from it.
            run.below[j] = mode if fired else run.modes[j]
        run.modes[j] = mode
    run.locks = run.modes
    if may_slide:
        call_part(run.decide_slides, run)
    if may_slide or hinted:
        call_function(run.survey, run, run.t, run.x, run.samples)
    if not run.slides:
        to_margins(run, run.samples)


@inner
def pass_mark(run: Run, line: int) -> None:
    index = run.ceilings[line]
    note = notes(run, index, line)
    note_cause(run, run.timers + run.switches // run.lanes + line, note[MARK])
    run.floors[line], run.floor_levels[line], run.ceilings[line] = index, note[LEVEL], NO_CEILING
    for later in range(index + 1, run.newest + 1):
        if notes(run, later, line)[MARK] < math.inf:
            run.ceilings[line] = later
            return


@inner
def pass_marks(run: Run) -> None:
    for line in range(run.lines):
        due = run.t + SAME_TIME * run.t - run.reaches[line * run.lanes]
        while run.line_kinds[line] == FIXED and ceiling_level(run, line) <= due:
            pass_mark(run, line)


@inner
def move_windows(run: Run) -> bool:
    """Bring each variable line's window to its key, which can move either way."""
    moved = False
    for line in range(run.windows):
        key = run.samples[run.channels + run.switches + line]
        key += SAME_TIME * abs(key)
        while run.line_kinds[line] != FIXED and ceiling_level(run, line) <= key < math.inf:
            pass_mark(run, line)
            moved = True
        while run.line_kinds[line] != FIXED and key < run.floor_levels[line] and run.floors[line] > run.oldest:
            index = run.ceilings[line] = run.floors[line]
            note_cause(run, run.timers + run.switches + line, notes(run, index, line)[MARK])
            index -= 1
            while index > run.oldest and notes(run, index, line)[MARK] == math.inf:
                index -= 1
            run.floors[line], moved = index, True
            run.floor_levels[line] = notes(run, index, line)[LEVEL] if index > run.oldest else -math.inf
    return moved


@inner
def place_marks(run: Run) -> None:
    """Mark the open piece for each line that this instant breaks more sharply than the solver can bear."""
    for line in range(run.lines):
        order, note = run.pending[line], notes(run, run.newest, line)
        if order <= run.order and run.instants > 0 and not has_jumped(run, line):
            order += QUIET_PASS
        if order <= run.order:
            note[MARK] = min(note[MARK], order)
            if run.ceilings[line] == NO_CEILING and run.floors[line] < run.newest:
                run.ceilings[line] = run.newest


@inner
def has_jumped(run: Run, line: int) -> bool:
    for channel in range(line * run.lanes, (line + 1) * run.lanes):
        tolerance = run.atol + run.rtol * abs(run.samples[channel])
        if abs(run.samples[channel] - run.left_limits[channel]) > 1e-3 * tolerance:
            return True
    return False
