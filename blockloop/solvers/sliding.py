"""Sliding along switching surfaces, by Filippov's rule.

Where the rates on both sides of a switch point towards it, the state follows the blend of the two that stays on
it. Such a switch is a master. The switches that flip with it follow their leader: they are `above` on its upper
side and `below` on its lower. Pattern 0 has every master below, and pattern i + 1 has master i above.
"""

import math

from ..compiler.frame import SEED_START
from ..linear_kernel import solve_in_place
from ..native import FUNCTION, PACK, Pointer, call_function, copy, entry, fill, inner, shift
from .crossings import margin_of, window_margins
from .instants import sign
from .run import PART, RUNNING, Run, run_at
from .vectors import copy_packs

EDGE = 1e-9  # A share this far outside 0 to 1 still slides, so that rounding cannot end it again and again.
DRIFT, ON_SURFACE = 2.0, 4.0  # in bands: when the state is put back on the surface, and when it has left it


@inner
def pattern(run: Run, index: int) -> Pointer:
    return shift(run.patterns, index * run.switches)


@inner
def field(run: Run, index: int) -> Pointer:
    return shift(run.fields, index * run.stride)


@inner
def gap_slope(run: Run, index: int, master: int) -> float:
    return run.gap_slopes[index * run.switches + run.masters[master]]


@inner
def solve_shares(run: Run, right: Pointer) -> bool:
    """Solve for how much of each master's upper field changes the gaps' slopes by `right`, in place."""
    m, matrix = run.slides, run.slide_work
    for k in range(m):
        for i in range(m):
            matrix[k * m + i] = gap_slope(run, i + 1, k) - gap_slope(run, 0, k)
    return solve_in_place(matrix, right, m, 0.0)


@inner
def weigh(run: Run, t: float, x: Pointer) -> None:
    """Each pattern's rates, and the shares of them that keep every master's gap still."""
    run.seeds[0] = 1.0
    for index in range(run.slides + 1):
        run.locks = pattern(run, index)
        call_function(run.plain_rates, run, t, x, field(run, index))
        copy_packs(field(run, index), shift(run.seeds, SEED_START), run.stride)
        call_function(run.slopes, run, t, x, shift(run.gap_slopes, index * run.switches))
    run.locks = run.modes
    for k in range(run.slides):
        run.shares[k] = -gap_slope(run, 0, k)
    if not solve_shares(run, run.shares):
        fill(run.shares, -1.0, run.slides)


@inner
def move_along(run: Run, target: Pointer, master: int, amount: float) -> None:
    """Add an amount of the difference between the master's two fields."""
    upper, lower = field(run, master + 1), run.fields
    for i in range(run.n):
        target[i] += amount * (upper[i] - lower[i])


@entry(FUNCTION)
def blended_rates(address: int, t: float, x: Pointer, out: Pointer) -> None:
    run = run_at(address)
    weigh(run, t, x)
    copy_packs(run.fields, out, run.stride)
    for k in range(run.slides):
        move_along(run, out, k, run.shares[k])


@entry(FUNCTION)
def blended_outputs(address: int, t: float, x: Pointer, out: Pointer) -> None:
    run = run_at(address)
    weigh(run, t, x)
    base, other = run.slide_work, shift(run.slide_work, run.width)
    call_function(run.plain_outputs, run, t, x, base)
    copy(base, out, run.width)
    for k in range(run.slides):
        run.locks = pattern(run, k + 1)
        call_function(run.plain_outputs, run, t, x, other)
        for i in range(run.width):
            out[i] += run.shares[k] * (other[i] - base[i])
    run.locks = run.modes


@entry(FUNCTION)
def blended_survey(address: int, t: float, x: Pointer, out: Pointer) -> None:
    """A switch's margin is its least in any pattern. A master's is positive while its share is inside 0 to 1.

    A turn's gap is a slope, and is blended as the rates are.
    """
    run = run_at(address)
    weigh(run, t, x)
    base, other = run.slide_work, shift(run.slide_work, run.row_size)
    call_function(run.plain_survey, run, t, x, base)
    copy(base, out, run.row_size)
    margins = shift(out, run.channels)
    fill(margins, math.inf, run.first_turn)
    for index in range(run.slides + 1):
        run.locks = pattern(run, index)
        call_function(run.plain_survey, run, t, x, other)
        for i in range(run.channels if index else 0):
            out[i] += run.shares[index - 1] * (other[i] - base[i])
        for j in range(run.first_turn, run.switches if index else 0):
            change = other[run.channels + j] - base[run.channels + j]
            margins[j] += run.shares[index - 1] * change + run.modes[j] * EDGE * abs(change)
        for j in range(run.first_turn):
            margin = margin_of(run.locks[j], other[run.channels + j], other[run.channels + run.margins + j])
            if margins[j] == margins[j] and not margin + ON_SURFACE * run.bands[j] >= margins[j]:
                margins[j] = margin + ON_SURFACE * run.bands[j]
    run.locks, run.drifted = run.modes, 0
    for j in range(run.first_turn, run.switches):
        margins[j] = margin_of(run.modes[j], margins[j], base[run.channels + run.margins + j])
    for k in range(run.slides):
        master = run.masters[k]
        run.drifted |= abs(base[run.channels + master]) > DRIFT * run.bands[master]
        margins[master] = (run.shares[k] + EDGE) * (1 + EDGE - run.shares[k])
    window_margins(run, out)


@entry(PART)
def decide(address: int) -> int:
    """At an instant: which of the old masters, and of the switch that was just crossed, slide from here on."""
    run = run_at(address)
    trigger, newcomer = run.trigger, -1
    if 0 <= trigger < run.switches and run.can_slide[trigger] and run.leaders[trigger] < 0 and run.modes[trigger] != 0:
        newcomer = trigger if nominate(run, trigger) else -1
    gaps = shift(run.samples, run.channels)
    while run.slides:
        build_patterns(run)
        weigh(run, run.t, run.x)
        if not dismiss_one(run, gaps, newcomer):
            break
    if run.slides:
        project(run, gaps)
        for k in range(run.slides):
            find_followers(run, k)
        build_patterns(run)
        copy(run.patterns, run.modes, run.switches)
        orient_turns(run)
    sliding, run.drifted = run.slides > 0, 0
    run.rates = run.blended_rates if sliding else run.plain_rates
    run.survey = run.blended_survey if sliding else run.plain_survey
    run.outputs = run.blended_outputs if sliding else run.plain_outputs
    run.needed = run.every_pack if sliding else run.watched
    run.needed_count = run.stride // PACK if sliding else run.watched_count
    return RUNNING


@inner
def orient_turns(run: Run) -> None:
    """Give each turn the sign of its blended slope."""
    row = shift(run.samples, run.row_size)
    if run.first_turn < run.switches:
        fill(shift(run.modes, run.first_turn), 1.0, run.switches - run.first_turn)
        call_function(run.blended_survey, run, run.t, run.x, row)
    for j in range(run.first_turn, run.switches):
        run.modes[j] = 1.0 if row[run.channels + j] >= 0 else -1.0


@inner
def nominate(run: Run, trigger: int) -> bool:
    """Make the trigger a master. `below` holds the modes from before the instant."""
    if run.slides == run.max_slides or run.modes[trigger] != run.modes[trigger]:
        return False
    rose = run.modes[trigger] > 0
    for j in range(run.first_turn):
        if run.leaders[j] < 0 and (j == trigger or run.modes[j] * run.below[j] < 0):
            run.leaders[j] = trigger
            run.above[j] = run.modes[j] if rose else -run.modes[j]
            run.below[j] = -run.above[j]
    run.masters[run.slides] = trigger
    run.slides += 1
    return True


@inner
def build_patterns(run: Run) -> None:
    for index in range(run.slides + 1):
        for j in range(run.switches):
            leader = run.leaders[j]
            raised = index > 0 and leader == run.masters[index - 1]
            pattern(run, index)[j] = run.modes[j] if leader < 0 else run.above[j] if raised else run.below[j]


@inner
def reach(run: Run, master: int) -> float:
    """How much of the difference between the master's fields moves some state by its tolerance."""
    upper, lower, most = field(run, master + 1), run.fields, 1e-300
    for i in range(run.n):
        most = max(most, abs(upper[i] - lower[i]) / (run.atol + run.rtol * min(abs(run.x[i]), run.caps[i])))
    return 1 / most


@inner
def dismiss_one(run: Run, gaps: Pointer, newcomer: int) -> bool:
    """Remove the master that is furthest from sliding, if any is. The newcomer's own turn comes first."""
    worst, excess, side = -1, 0.0, 0.0
    for k in range(run.slides):
        master, share = run.masters[k], run.shares[k]
        upper, lower = gap_slope(run, k + 1, k), gap_slope(run, 0, k)
        # A side on which the gap stands still needs no sliding: the state just stays there.
        idle = run.slides == 1 and master == newcomer and (upper == 0 or lower == 0)
        if not abs(gaps[master]) <= ON_SURFACE * reach(run, k) * abs(upper - lower) or idle:
            amount, leaves_to = math.inf, 0.0
        elif not upper < lower:
            amount, leaves_to = 1e300, sign(upper + lower)
        else:
            amount, leaves_to = max(-share, share - 1) - EDGE / 2, sign(share - 0.5)
        if amount > excess or (amount > 0 and master == newcomer):
            worst, excess, side = k, amount, leaves_to
    if worst < 0:
        return False
    master = run.masters[worst]
    if master == newcomer:
        side = 0.0
    if side != 0 and excess < 1e300:
        move_along(run, run.x, worst, gaps[master] / (gap_slope(run, 0, worst) - gap_slope(run, worst + 1, worst)))
    for j in range(run.switches):
        if run.leaders[j] == master:
            run.modes[j] = run.above[j] if side > 0 else run.below[j] if side < 0 else run.modes[j]
            run.leaders[j], run.bands[j] = -1, 0.0
    run.slides -= 1
    for k in range(worst, run.slides):
        run.masters[k] = run.masters[k + 1]
    return True


@inner
def project(run: Run, gaps: Pointer) -> None:
    amounts = run.scratch
    for k in range(run.slides):
        amounts[k] = -gaps[run.masters[k]]
    if solve_shares(run, amounts):
        for k in range(run.slides):
            move_along(run, run.x, k, amounts[k])


@inner
def find_followers(run: Run, k: int) -> None:
    """Look a little way to either side of the master's surface: a switch that differs between them follows it."""
    master, step = run.masters[k], reach(run, k)
    locks, upper, lower = run.scratch, run.slide_work, shift(run.slide_work, run.row_size)
    centre = shift(run.slide_work, 2 * run.row_size)
    for side in (1.0, -1.0, 0.0):
        for j in range(run.switches):
            leader = run.leaders[j]
            locks[j] = (side or 1.0) if j == master else math.nan if leader < 0 or leader == master else run.below[j]
        copy_packs(run.x, run.point, run.stride)
        move_along(run, run.point, k, -side * step)  # The upper field points down.
        run.locks = locks
        call_function(run.plain_survey, run, run.t, run.point, upper if side > 0 else lower if side < 0 else centre)
    run.locks = run.modes
    band = step * abs(gap_slope(run, k + 1, k) - gap_slope(run, 0, k))
    for j in range(run.first_turn):
        high, low = upper[run.channels + j], lower[run.channels + j]
        if j == master:
            run.bands[j] = band
        elif run.hints[j] != 0 and (run.leaders[j] < 0 or run.leaders[j] == master):
            # Its gap is zero only because a memory has just caught up.
            run.leaders[j], run.bands[j], run.modes[j] = -1, 0.0, run.hints[j]
        elif run.leaders[j] < 0 or run.leaders[j] == master:
            follows = sign(high) != sign(low) and high == high and low == low
            run.leaders[j], run.above[j], run.below[j] = master if follows else -1, sign(high), sign(low)
            # One that follows the master's mode, and not its surface, does not move with the state: no band.
            run.bands[j] = abs(high - centre[run.channels + j]) if follows else 0.0
            run.modes[j] = sign(low)
