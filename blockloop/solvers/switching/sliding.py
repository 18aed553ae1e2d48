"""The decision, at an instant, on which surfaces the state slides.

Where the rates on both sides of a switch point towards it, the state stays on its surface. This is sliding of the first
order. If they only curve towards it, the state chatters ever faster and finer. It is taken to slide in the second order
once the zero-crossing function no longer leaves its band.
"""

from ...compiler.influence import Roles
from ...runtime.arena import Arena
from ...runtime.entries import entry
from ...runtime.frame import SEED_START
from ...runtime.native import copy, fill, inner, shift
from ...runtime.pipeline import FOR_RARE_WORK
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
from .clusters import Cluster, Clusters, cluster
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
    clusters: Ref[Clusters]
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
    # The objections: why the state cannot slide on some surfaces as things stand. A cluster has at most one.
    objections: int
    objected: Integers  # the surface of each
    is_flat: Integers  # whether its switch fails to act on its function's slope
    sides: Floats  # to which the state leaves; 0 if that is not known


def allocate(arena: Arena[R], sliding: Sliding, problem: Setup, roles: Roles, most: int) -> None:
    switches = problem.columns.switches if most else 0
    stride = problem.stride if most else 0
    arena.give(sliding, speeds=switches)
    arena.give_lasting(sliding, slides=roles.slides, is_new=switches)
    arena.give_lasting(sliding, seeds=SEED_START + stride, modes=switches, slopes=switches, amounts=most)
    arena.give_lasting(sliding, objected=most, is_flat=most, sides=most)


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


@entry(FOR_RARE_WORK)
def decide(sliding: Sliding, t: float, x: Floats, zero_crossings: Floats, trigger: int, is_chatter: bool) -> None:
    """Decide which of the old surfaces, and of the switches that were just crossed, slide from here on.

    All candidates are admitted. Then in each cluster one at a time is dismissed or raised to the second order, until
    there is no objection. This puts x on the surfaces, and sets the modes. `is_chatter` says that the trigger had not
    left its band.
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
        sliding.objections = 0
        if combinations.count:
            _find_objections(sliding, t, x, is_projected)

        if sliding.objections:
            leaves_old_surface = False
            for objection in range(sliding.objections):
                if not sliding.is_new[sliding.objected[objection]]:
                    memories_are_stale |= combinations.moves_memories
                    leaves_old_surface |= sliding.sides[objection] != 0
            if leaves_old_surface:
                _project(sliding, t, x)  # The state is to leave from the surface itself.
            _sustain_objections(sliding, is_chatter)
        elif combinations.count and not is_projected:
            _project(sliding, t, x)
            is_projected = True
        elif memories_are_stale:  # A memory that the chatter moved must see the side on which it has ended.
            discrete.update_memories(combinations.discrete, t, x, combinations.locked_modes)
            memories_are_stale = False
        else:
            break

    for k in range(combinations.count):
        blending.guess(sliding.blend, sliding.clusters.surfaces[k], sliding.blend.weights[k])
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
def _object(sliding: Sliding, k: int, is_flat: bool, side: float) -> None:
    sliding.objected[sliding.objections] = sliding.clusters.surfaces[k]
    sliding.is_flat[sliding.objections] = is_flat
    sliding.sides[sliding.objections] = side
    sliding.objections += 1


@inner
def _sustain_objections(sliding: Sliding, is_chatter: bool) -> None:
    for objection in range(sliding.objections):
        surface = sliding.objected[objection]
        if sliding.is_new[surface] and sliding.is_flat[objection] and is_chatter:
            combining.raise_order(sliding.combinations, surface)
        else:
            combining.dismiss(sliding.combinations, sliding.switches, surface, sliding.sides[objection])


@inner
def _find_objections(sliding: Sliding, t: float, x: Floats, is_projected: bool) -> None:
    """Find the weights, and the objections of the strongest kind that there is."""
    combinations = sliding.combinations
    clusters = sliding.clusters
    blend = sliding.blend
    for number in range(clusters.count):
        _object_to_inactive(sliding, cluster(clusters, number))
    if sliding.objections:
        return

    blending.weigh_first_order(blend, t, x, combinations.locked_modes)
    for number in range(clusters.count):
        _object_to_repelling(sliding, cluster(clusters, number), x)
    if sliding.objections:
        return

    if combinations.first_order < combinations.count:
        blending.choose_time_step(blend, t, x)
        combinations.code.weigh(blend, t, x, combinations.locked_modes)
        for number in range(clusters.count):
            _object_to_lasting_chatter(sliding, cluster(clusters, number))

    for wants_new in (True, False):  # A new surface leaves first.
        if sliding.objections:
            return
        for number in range(clusters.count):
            _object_to_weights(sliding, cluster(clusters, number), wants_new, is_projected)

    if combinations.discrete.memories and not sliding.objections:
        for number in range(clusters.count):
            _object_to_left_behind(sliding, cluster(clusters, number), t, x)


@inner
def _object_to_inactive(sliding: Sliding, own: Cluster) -> None:
    for k in range(own.first, own.first + own.size):
        if sliding.combinations.active_in[k] == NOBODY:
            _object(sliding, k, False, 0.0)
            return


@inner
def _object_to_repelling(sliding: Sliding, own: Cluster, x: Floats) -> None:
    """Object to the first surface of the first order whose switch does not turn its function back."""
    blend = sliding.blend
    for rank in range(own.first_order):
        k = own.first + rank
        effect = blend.slope_jacobian[own.matrix_start + rank * own.first_order + rank]
        change = abs(effect) * blending.time_to_move(blend, x, k)
        is_flat = change <= FLAT * sliding.switches.bands[sliding.clusters.surfaces[k]]
        if is_flat or not effect < 0:
            _object(sliding, k, is_flat, 0.0)
            return


@inner
def _object_to_lasting_chatter(sliding: Sliding, own: Cluster) -> None:
    count = own.size - own.first_order
    for place in range(count):
        k = own.first + own.first_order + place
        if not _chatters_out(sliding, k, sliding.blend.curvature_jacobian[own.matrix_start + place * count + place]):
            _object(sliding, k, False, 0.0)
            return


@inner
def _object_to_left_behind(sliding: Sliding, own: Cluster, t: float, x: Floats) -> None:
    for k in range(own.first, own.first + own.first_order):
        surface = sliding.clusters.surfaces[k]
        side = sliding.switches.modes[surface] or -sliding.switches.previous[surface]  # to which it was crossed
        if sliding.is_new[surface] and abs(side) > 0 and _is_left_behind(sliding, t, x, k, side):
            _object(sliding, k, False, side)
            return


@inner
def _is_left_behind(sliding: Sliding, t: float, x: Floats, k: int, side: float) -> bool:
    """Whether surface k's function stays on this side, because a memory that carried it there does not follow back.

    If so, the tie-breaks of the memory's switches are changed to say that it has let go of its input.
    """
    combinations = sliding.combinations
    switches = sliding.switches
    modes = sliding.modes
    slopes = sliding.slopes
    clusters = sliding.clusters
    index = 1 + k - clusters.starts[clusters.of_surface[k]] if side > 0 else 0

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
    if side * slopes[clusters.surfaces[k]] < 0:
        return False

    for j in range(switches.count):
        if combinations.surface_of[j] == NOBODY and switches.tie_breaks[j] != 0:
            switching.set_tie_break(switches, j, modes[j])
    return True


@inner
def _chatters_out(sliding: Sliding, k: int, curvature_effect: float) -> bool:
    """Whether the chatter on surface k dies out: the state curves back too soon to leave the band, and slows down."""
    combinations = sliding.combinations
    blend = sliding.blend
    surface = sliding.clusters.surfaces[k]
    speed = abs(blend.residuals[k])
    weight = blend.weights[k]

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
def _object_to_weights(sliding: Sliding, own: Cluster, wants_new: bool, is_projected: bool) -> None:
    """Object to the new, or the old, surface whose weight is furthest outside 0 to 1. A new one must be well inside."""
    weights = sliding.blend.weights
    worst = NOBODY
    worst_excess = 0.0
    for k in range(own.first, own.first + own.size):
        is_new = sliding.is_new[sliding.clusters.surfaces[k]] != 0
        excess = max(-weights[k], weights[k] - 1) + (WEIGHT_TOLERANCE if is_new else -WEIGHT_TOLERANCE) / 2
        if is_new == wants_new and excess > worst_excess:
            worst = k
            worst_excess = excess

    if worst != NOBODY:
        # Until x has been moved, a new surface keeps the side of its function, which the memories have seen.
        keeps_side = wants_new and not is_projected
        _object(sliding, worst, False, 0.0 if keeps_side else sign(weights[worst] - 0.5))


@inner
def _project(sliding: Sliding, t: float, x: Floats) -> None:
    """Put x on the surfaces, by moving it only in the directions in which their switches move it."""
    blend = sliding.blend
    amounts = sliding.amounts
    for number in range(sliding.clusters.count):
        own = cluster(sliding.clusters, number)
        if own.first_order < own.size:
            _undo_drift(sliding, own, t, x)
        for rank in range(own.first_order):
            amounts[rank] = -sliding.combinations.zero_crossings[own.first + rank]
        blending.solve(blending.find_slope_jacobian(blend, own), amounts, own.first_order)
        for rank in range(own.first_order):
            blending.move_along(blend, x, own.first + rank, amounts[rank])
    sliding.last_projection = t


@inner
def _undo_drift(sliding: Sliding, own: Cluster, t: float, x: Floats) -> None:
    """A second-order switch can only change the slope.

    Choose one that undoes the drift in the time that the drift took or, if that is longer, in the time in which the
    states could double.
    """
    blend = sliding.blend
    amounts = sliding.amounts
    first = own.first + own.first_order
    count = own.size - own.first_order
    stride = sliding.combinations.problem.stride
    duration = max(t - sliding.last_projection, blend.time_step / DIFFERENCE_STEP)
    for place in range(count):
        wanted = -sliding.combinations.zero_crossings[first + place] / duration
        amounts[place] = wanted - blend.residuals[first + place]
    blending.solve(blending.find_curvature_jacobian(blend, own), amounts, count)

    start, stop = blending.owned_places(sliding.clusters, first)
    for place in range(count):
        for owned in range(start, stop):
            i = sliding.clusters.owned_states[owned]
            x[i] += amounts[place] * (blend.directions[(place + 1) * stride + i] - blend.directions[i])
