"""The decision, at an instant, on which surfaces the state slides.

Where the rates on both sides of a switch point towards it, the state stays on its surface. This is sliding of the first
order. If they only curve towards it, the state chatters ever faster and finer. It is taken to slide in the second order
once the zero-crossing function no longer leaves its band.
"""

from typing import NamedTuple

from ...compiler.influence import Roles
from ...runtime.arena import Arena
from ...runtime.entries import Entry
from ...runtime.frame import SEED_START
from ...runtime.native import copy, fill, inner, shift
from ...runtime.records import Floats, Integers, R, Record, Ref, record
from ..instants import discrete
from ..outcomes import NOBODY
from ..problem import Setup
from ..tolerance import SLIDING_ROUNDING, raise_floor
from . import blend as blending
from . import coincident
from . import combinations as combining
from . import switches as switching
from .blend import DIFFERENCE_STEP, WEIGHT_TOLERANCE, Blend
from .coincident import Coincident
from .combinations import ON_SURFACE, Combinations, is_on_surface
from .switches import Switches, has_flipped, sign

# A switch does not act on its function's slope if, while it moves some state by its tolerance, it moves the function by
# less than this fraction of the band.
FLAT = 1e-7
LOPSIDED = 1e-4  # With a weight this near 0 or 1, the state rests on one side, and only noise takes it across.
LEAN = 1e-300  # a shift of a threshold that decides the side of a function which is exactly zero, and nothing else


@record
class Sliding(Record):
    combinations: Ref[Combinations]
    blend: Ref[Blend]
    switches: Ref[Switches]
    coincident: Ref[Coincident]
    slides: Integers  # whether each switch can be a sliding surface
    steps: int  # that were taken while something slid
    speeds: Floats  # at which each switch was last crossed within its band
    last_projection: float  # when the state was last put on its surfaces
    # Work space.
    is_new: Integers  # whether each switch became a sliding surface at this instant
    seeds: Floats
    modes: Floats
    slopes: Floats
    amounts: Floats


class Objection(NamedTuple):
    """Why the state cannot slide on surface k as things stand."""

    k: int
    is_flat: bool  # whether the switch fails to act on its function's slope
    side: float  # to which the state leaves; 0 if that is not known


NO_OBJECTION = Objection(NOBODY, False, 0.0)


def allocate(arena: Arena[R], sliding: Sliding, problem: Setup, roles: Roles, most: int) -> None:
    switches = problem.columns.switches if most else 0
    stride = problem.stride if most else 0
    arena.give(sliding, speeds=switches)
    arena.give_lasting(sliding, slides=roles.slides, is_new=switches)
    arena.give_lasting(sliding, seeds=SEED_START + stride, modes=switches, slopes=switches, amounts=most)


@inner
def reset(sliding: Sliding) -> None:
    sliding.steps = 0
    sliding.last_projection = 0.0
    if sliding.combinations.most:
        fill(sliding.speeds, 0.0, sliding.switches.count)


@inner
def note_step(sliding: Sliding, t: float) -> None:
    """Count a step that has ended at t if something has slid in it, and allow for the rounding of the blended rates."""
    if sliding.combinations.count == 0:
        return
    sliding.steps += 1
    tolerance = sliding.combinations.problem.tolerance
    rates_below = sliding.blend.fields
    for i in range(tolerance.size):
        floor = min(SLIDING_ROUNDING * abs(rates_below[i]) * t, tolerance.atol)
        if floor > tolerance.floors[i]:
            raise_floor(tolerance, i, floor)


@inner
def can_slide(sliding: Sliding, trigger: int) -> bool:
    return sliding.combinations.most > 0 and 0 <= trigger < sliding.switches.count and sliding.slides[trigger] != 0


@inner
def is_possible(sliding: Sliding, trigger: int) -> bool:
    """Whether there is anything to decide: something slides already, or a switch was crossed and something can."""
    return sliding.combinations.count > 0 or (sliding.combinations.most > 0 and 0 <= trigger < sliding.switches.count)


@inner
def lean(sliding: Sliding) -> None:
    """Let the samples of this instant see each switch that slides on the side where it spends more of its time.

    Its function may be exactly zero. A sample would then give a value that the chattering signal never has.
    """
    combinations = sliding.combinations
    switches = sliding.switches
    for j in range(switches.count):
        surface = combinations.surface_of[j]
        if surface != NOBODY and switches.shifts[j] == 0:
            mode = combinations.above[j] if sliding.blend.guesses[surface] > 0.5 else combinations.below[j]
            if abs(mode) > 0:
                switching.set_shift(switches, j, mode * LEAN)


@inner
def stop_leaning(sliding: Sliding) -> None:
    switches = sliding.switches
    for j in range(switches.count):
        if abs(switches.shifts[j]) == LEAN:
            switching.set_shift(switches, j, 0.0)


@Entry
def decide(sliding: Sliding, t: float, x: Floats, zero_crossings: Floats, trigger: int, is_chatter: bool) -> None:
    """Decide which of the old surfaces, and of the switches that were just crossed, slide from here on.

    All candidates are admitted. Then one at a time is dismissed or raised to the second order, until there is no
    objection. This puts x on the surfaces, and sets the modes. `is_chatter` says that the trigger had not left its
    band.
    """
    combinations = sliding.combinations
    switches = sliding.switches
    _nominate(sliding, t, x, zero_crossings, trigger, is_chatter)
    if combinations.count == 0:
        return

    is_projected = False
    memories_are_stale = False
    while True:
        combining.build(combinations, switches, t, x)
        objection = _strongest_objection(sliding, t, x, is_projected) if combinations.count else NO_OBJECTION

        if objection.k != NOBODY:
            is_new = sliding.is_new[combinations.surfaces[objection.k]] != 0
            if is_new and objection.is_flat and is_chatter:
                combining.raise_order(combinations, objection.k)
                continue
            if not is_new:
                memories_are_stale |= combinations.moves_memories
                if objection.side != 0:
                    _project(sliding, t, x)  # The state is to leave from the surface itself.
            combining.dismiss(combinations, switches, objection.k, objection.side)
        elif combinations.count and not is_projected:
            _project(sliding, t, x)
            is_projected = True
        elif memories_are_stale:  # A memory that the chatter moved must see the side on which it has ended.
            discrete.update_memories(combinations.discrete, t, x, combinations.locked_modes)
            memories_are_stale = False
        else:
            break

    for k in range(combinations.count):
        blending.guess(sliding.blend, combinations.surfaces[k], sliding.blend.weights[k])
    switching.adopt(switches, combinations.locked_modes)


@inner
def _nominate(sliding: Sliding, t: float, x: Floats, zero_crossings: Floats, trigger: int, is_chatter: bool) -> None:
    """Admit the candidates as sliding surfaces.

    Rate limiters and their like come first. A switch in a loop through one cannot act on its own function until that
    one slides.
    """
    combinations = sliding.combinations
    switches = sliding.switches
    for j in range(switches.count):
        sliding.is_new[j] = False

    if not 0 <= trigger < switches.count:
        return

    for wants_rate_limiter in (True, False):
        for j in range(switches.count):
            is_rate_limiter = sliding.slides[j] != 0 and sliding.coincident.pairs_up[j] == 0
            can_be_admitted = combinations.surface_of[j] == NOBODY and combinations.count < combinations.most
            if is_rate_limiter != wants_rate_limiter or not can_be_admitted:
                continue
            if _is_candidate(sliding, t, x, zero_crossings, j, trigger, is_chatter):
                sliding.is_new[j] = True
                combining.admit(combinations, j)
                blending.guess(sliding.blend, j, 0.5)
                if not is_rate_limiter:
                    coincident.find(sliding.coincident, t, x, zero_crossings, j)


@inner
def _is_candidate(
    sliding: Sliding, t: float, x: Floats, zero_crossings: Floats, j: int, trigger: int, is_chatter: bool
) -> bool:
    """Any switch that has just been crossed is a candidate. If the trigger chatters, so is any other that does."""
    switches = sliding.switches
    is_at_zero = is_on_surface(switches, zero_crossings, j)
    if sliding.slides[j] == 0:  # A corner slides only in place of a trigger whose function is flat beside it.
        may_be_surface = is_at_zero and sliding.slides[trigger] != 0 and switches.tie_breaks[j] == 0
        return may_be_surface and coincident.is_flat_on_one_side(sliding.coincident, t, x, zero_crossings, j, trigger)
    if j == trigger and sliding.combinations.count > 0:
        # It may have been crossed in another combination than the one in which these functions were evaluated.
        return True
    return is_at_zero and (has_flipped(switches, j) or (is_chatter and switches.hysteresis[j] > 0))


@inner
def _strongest_objection(sliding: Sliding, t: float, x: Floats, is_projected: bool) -> Objection:
    """Find the weights, and return the strongest objection to any of the surfaces."""
    combinations = sliding.combinations
    blend = sliding.blend
    first = sliding.combinations.first_order
    for k in range(combinations.count):
        if combinations.active_in[k] == NOBODY:
            return Objection(k, False, 0.0)

    blending.weigh_first_order(blend, t, x, combinations.locked_modes)
    for k in range(first):
        effect = blend.slope_jacobian[k * first + k]
        change = abs(effect) * blending.time_to_move(blend, x, k)
        is_flat = change <= FLAT * sliding.switches.bands[combinations.surfaces[k]]
        if is_flat or not effect < 0:
            return Objection(k, is_flat, 0.0)

    if first < combinations.count:
        blending.choose_time_step(blend, t, x)
        combinations.code.weigh(blend, t, x, combinations.locked_modes)
        for k in range(first, combinations.count):
            if not _chatters_out(sliding, k):
                return Objection(k, False, 0.0)

    objection = _object_to_weights(sliding, is_projected)
    if objection.k != NOBODY or not combinations.discrete.memories:
        return objection

    for k in range(first):
        surface = combinations.surfaces[k]
        side = sliding.switches.modes[surface] or -sliding.switches.previous[surface]  # to which it was crossed
        if sliding.is_new[surface] and abs(side) > 0 and _is_left_behind(sliding, t, x, k, side):
            return Objection(k, False, side)
    return NO_OBJECTION


@inner
def _is_left_behind(sliding: Sliding, t: float, x: Floats, k: int, side: float) -> bool:
    """Whether surface k's function stays on this side, because a memory that carried it there does not follow back.

    If so, the tie-breaks of the memory's switches are changed to say that it has let go of its input.
    """
    combinations = sliding.combinations
    switches = sliding.switches
    modes = sliding.modes
    slopes = sliding.slopes
    index = k + 1 if side > 0 else 0

    copy(combining.modes_of(combinations, combinations.locked_modes, index), modes, switches.count)
    sliding.seeds[0] = 1.0
    blending.rates_beside(sliding.blend, k, side, shift(sliding.seeds, SEED_START))
    combinations.code.slopes(combinations.frame, t, x, modes, sliding.seeds, slopes)

    # Flip the switches whose functions move against their tie-breaks, and see where the surface's function goes then.
    lets_go = False
    for j in range(switches.count):
        tie_break = switches.tie_breaks[j]
        moves_against_it = tie_break * slopes[j] < 0
        if combinations.surface_of[j] == NOBODY and modes[j] == tie_break and moves_against_it:
            modes[j] = -modes[j]
            lets_go = True

    if not lets_go:
        return False

    combinations.code.slopes(combinations.frame, t, x, modes, sliding.seeds, slopes)
    if side * slopes[combinations.surfaces[k]] < 0:
        return False

    for j in range(switches.count):
        if combinations.surface_of[j] == NOBODY and switches.tie_breaks[j] != 0:
            switching.set_tie_break(switches, j, modes[j])
    return True


@inner
def _chatters_out(sliding: Sliding, k: int) -> bool:
    """Whether the chatter on surface k dies out: the state curves back too soon to leave the band, and slows down."""
    combinations = sliding.combinations
    blend = sliding.blend
    surface = combinations.surfaces[k]
    count = combinations.count - combinations.first_order
    place = k - combinations.first_order  # among the surfaces of the second order
    speed = abs(blend.residuals[k])
    weight = blend.weights[k]
    curvature_effect = blend.curvature_jacobian[place * count + place]

    if not sliding.is_new[surface]:
        # With a weight near 0 or 1, the weaker side tells nothing, since the speed is only noise.
        return speed * speed <= -curvature_effect * ON_SURFACE * sliding.switches.bands[surface]

    is_slowing = speed <= sliding.speeds[surface]
    sliding.speeds[surface] = speed
    weaker_curvature = -curvature_effect * min(weight, 1 - weight)
    is_dying = is_slowing and curvature_effect < 0 and LOPSIDED < weight < 1 - LOPSIDED
    if not is_dying:
        return False

    for j in range(sliding.switches.count):
        if combinations.surface_of[j] == surface:
            switching.clear_hysteresis(sliding.switches, j)  # Hysteresis would keep the chatter alive.
    return speed * speed <= 2 * weaker_curvature * sliding.switches.bands[surface]


@inner
def _object_to_weights(sliding: Sliding, is_projected: bool) -> Objection:
    """Object to the weight that is furthest outside 0 to 1. A new surface must be well inside, and leaves first."""
    combinations = sliding.combinations
    weights = sliding.blend.weights
    worst = NOBODY
    worst_excess = 0.0
    worst_is_new = False

    for k in range(combinations.count):
        is_new = sliding.is_new[combinations.surfaces[k]] != 0
        excess = max(-weights[k], weights[k] - 1) + (WEIGHT_TOLERANCE if is_new else -WEIGHT_TOLERANCE) / 2
        is_worse = excess > worst_excess if is_new == worst_is_new else is_new
        if excess > 0 and is_worse:
            worst = k
            worst_excess = excess
            worst_is_new = is_new

    # Until x has been moved, a new surface keeps the side of its function, which the memories have seen.
    keeps_side = worst == NOBODY or (worst_is_new and not is_projected)
    return Objection(worst, False, 0.0 if keeps_side else sign(weights[worst] - 0.5))


@inner
def _project(sliding: Sliding, t: float, x: Floats) -> None:
    """Put x on the surfaces, by moving it only in the directions in which their switches move it."""
    combinations = sliding.combinations
    blend = sliding.blend
    amounts = sliding.amounts
    first = combinations.first_order
    count = combinations.count - combinations.first_order
    stride = combinations.problem.stride

    if count:
        # A second-order switch can only change the slope. Choose one that undoes the drift in the time that the drift
        # took or, if that is longer, in the time in which the states could double.
        for k in range(count):
            wanted = -combinations.zero_crossings[first + k] / max(
                t - sliding.last_projection, blend.time_step / DIFFERENCE_STEP
            )
            amounts[k] = wanted - blend.residuals[first + k]
        blending.find_curvature_jacobian(blend)
        blending.solve(blend.curvature_jacobian, amounts, count)
        for k in range(count):
            for i in range(combinations.problem.size):
                x[i] += amounts[k] * (blend.directions[(k + 1) * stride + i] - blend.directions[i])

    for k in range(first):
        amounts[k] = -combinations.zero_crossings[k]
    blending.find_slope_jacobian(blend, first)
    blending.solve(blend.slope_jacobian, amounts, first)
    for k in range(first):
        blending.move_along(blend, x, k, amounts[k])
    sliding.last_projection = t
