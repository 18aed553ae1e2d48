"""The error that a step may make in each state. It follows how the state moves, and not its offset or its unit.

    allowed error = floor + rtol · size

The size is the least of the state's magnitude, a multiple of its distance from its initial value, and a multiple of its
bend over the last two steps: how far each has left the straight line of the one before, but at most its change. So a
pressure in Pa is as accurate as its deviation needs, and an angle or a total keeps its ripple however fast and far it
has grown. The cells of a profile are one signal. They share their distance, and their change stands in for the bend.

The floor is atol. Unless the user has set that, a faint state gets a lower one: a fraction of the greatest distance
that it has moved. `noise.py` raises the floor of a state that only noise moves, and of one whose rate is badly rounded.
"""

import math
from typing import NamedTuple

import numpy as np

from ..compiler.bands import DISTANCES
from ..compiler.program import Program
from ..runtime.arena import Arena
from ..runtime.frame import ADAPTIVE, ATOL, ROUNDING_SHARE, RTOL, Frame
from ..runtime.native import copy, fill, inlined, inner, shift
from ..runtime.packs import (
    PACK,
    Wide,
    greater,
    if_greater,
    largest,
    lesser,
    load_pack,
    store_pack,
    whole_packs,
    zero_pack,
)
from ..runtime.records import Changing, Floats, Given, Integers, R, Record, record

# The size.
# It is at most `DISTANCES` times the distance, and this many times the recent bend. Fewer would cost steps as a loop
# settles.
BENDS = 150.0
# A method of lower order needs short steps for a ripple anyway. For it, a bend counts this many times.
LOW_ORDER_BEND = 60.0
PROFILE_CHANGES = 1e5  # No profile is a total. This only keeps one that is at rest from wiggling.
RESTING_SHARE = 1e-4  # However still a state is, its size is at least this fraction of its distance.
NEGLIGIBLE = 1e-12  # An error below this fraction of the magnitude is always allowed, unless rtol is smaller still.

# The floor of a faint state.
FLOOR_SHARE = 1e-6  # of the greatest distance so far
# A state deep in a chain of lags starts as a high power of the time, which no step resolves. It soon outgrows the error
# that it makes meanwhile. So its floor gains this fraction of the amount by which a step extends its greatest distance.
RISE_SHARE = 2e-4
# For the same reason no floor is below this fraction of the largest state, or of ORDINARY if that is less.
LEAST_SHARE = 1e-14
ORDINARY = 1e-4
# While a state slides, its rate is a difference of those on both sides. Its floor is at least this fraction of how far
# one of them would have moved it by now.
SLIDING_ROUNDING = 1e-14
NEVER_ZERO = 1e-300


@record
class Tolerance(Record):
    """`origins` and `floors` hold the states' values and then, from `stride` on, those of the survey's channels."""

    size: Given[int]  # of the state vector
    stride: Given[int]
    delays: Given[int]
    channels: Given[int]
    rtol: Given[float]
    atol: Given[float]
    adapts: Given[bool]  # whether a faint state gets a floor below atol
    profiles: Given[int]
    profile_starts: Integers  # among the states
    profile_ends: Integers
    single_packs: Integers  # the starts of the packs that hold any other state
    single_pack_count: Given[int]
    has_faint: Integers  # for each of those packs, whether some floor in it is below atol
    resting_share: float  # RESTING_SHARE, unless a stepper has asked to leave the bend out
    is_lenient: bool  # whether the step that is being tried may make the plain error of atol + rtol · magnitude
    greatest: float  # the greatest magnitude of any state so far; followed only up to ORDINARY
    least_floor: float  # in the step that is being tried
    shared: Floats  # the frame's tolerances, which hold the next two
    origins: Floats  # the values at the start of the run
    floors: Floats
    caps: Floats  # for each state, an upper limit on its size
    # These are of the last step. The change of a profile stands at its first cell.
    last_h: float
    last_changes: Changing[Floats]
    last_bends: Changing[Floats]
    last_weight: float  # of its bends. It shrinks with each rejection, as the step does.
    # These are of the step that is being tried.
    h: float
    changes: Changing[Floats]
    bends: Changing[Floats]
    distances: Floats
    allowed: Floats  # the error that it may make in each state
    errors: Floats  # as the stepper has estimated them
    # These lie in the parameter buffer.
    first_states: Floats
    first_outputs: Floats  # of the delays
    first_caps: Floats


class Rule(NamedTuple):
    """The numbers by which the step that is being tried is judged. A loop keeps them in registers."""

    rtol: float
    atol: float
    least_floor: float
    added_floor: float  # what every faint floor gains in this step
    least_size: float  # as a fraction of the magnitude
    resting_share: float
    last_weight: float


def bend_weight_for(order: int) -> float:
    return 1.0 if order >= 5 else LOW_ORDER_BEND


def allocate(arena: Arena[R], tolerance: Tolerance, frame: Frame, program: Program) -> None:
    layout = program.layout
    regions = program.regions
    stride = whole_packs(layout.states)
    tolerance.size = layout.states
    tolerance.stride = stride
    tolerance.delays = layout.delays
    tolerance.channels = layout.delays + layout.volumes

    profiles = [layout.in_point(state) for state in program.system.states if state.is_profile and state.size >= PACK]
    is_single = np.ones(layout.states, dtype=bool)
    for cells in profiles:
        is_single[cells.start : cells.stop] = False
    single_packs = np.unique(np.flatnonzero(is_single) // PACK) * PACK
    tolerance.profiles = len(profiles)
    tolerance.single_pack_count = len(single_packs)
    arena.give_lasting(
        tolerance,
        profile_starts=[cells.start for cells in profiles],
        profile_ends=[cells.stop for cells in profiles],
        single_packs=single_packs,
        has_faint=len(single_packs),
    )

    arena.give_lasting(tolerance, shared=layout.tolerances.length)
    arena.give_lasting(tolerance, caps=stride, last_changes=stride, changes=stride, distances=stride)
    arena.give_lasting(tolerance, last_bends=stride, bends=stride, allowed=np.ones(stride), errors=stride)
    arena.share(frame, "tolerances", tolerance, "shared")
    arena.share(tolerance, "origins", tolerance, "shared", layout.tolerances.origins)
    arena.share(tolerance, "floors", tolerance, "shared", layout.tolerances.floors)
    arena.share(tolerance, "first_states", frame, "parameters", regions.states.start)
    arena.share(tolerance, "first_outputs", frame, "parameters", regions.befores.start)
    arena.share(tolerance, "first_caps", frame, "parameters", regions.caps.start)


@inner
def reset(tolerance: Tolerance, is_adaptive: bool) -> None:
    tolerance.shared[ADAPTIVE] = 1.0 if is_adaptive else 0.0
    tolerance.shared[ATOL] = tolerance.atol
    tolerance.shared[RTOL] = tolerance.rtol
    tolerance.shared[ROUNDING_SHARE] = NEGLIGIBLE / tolerance.rtol if tolerance.rtol else 0.0  # 0 for an exact instant
    for pack in range(tolerance.single_pack_count):
        tolerance.has_faint[pack] = tolerance.adapts
    tolerance.is_lenient = False
    tolerance.last_weight = 1.0
    tolerance.resting_share = RESTING_SHARE
    tolerance.greatest = 0.0
    tolerance.least_floor = NEVER_ZERO
    copy(tolerance.first_states, tolerance.origins, tolerance.size)
    copy(tolerance.first_outputs, shift(tolerance.origins, tolerance.stride), tolerance.delays)
    copy(tolerance.first_caps, tolerance.caps, tolerance.size)
    fill(tolerance.floors, 0.0 if tolerance.adapts else tolerance.atol, tolerance.stride + tolerance.channels)
    fill(shift(tolerance.floors, tolerance.size), tolerance.atol, tolerance.stride - tolerance.size)  # the padding
    fill(tolerance.last_changes, 0.0, tolerance.size)
    fill(tolerance.last_bends, 0.0, tolerance.size)
    tolerance.last_h = math.inf


@inner
def set_leniency(tolerance: Tolerance, is_lenient: bool) -> None:
    tolerance.is_lenient = is_lenient


@inner
def ignore_bends(tolerance: Tolerance) -> None:
    """Until the next step is accepted, let no size depend on its state's recent bend."""
    tolerance.resting_share = DISTANCES


@inlined
def rule_of(tolerance: Tolerance) -> Rule:
    return Rule(
        tolerance.rtol,
        tolerance.atol,
        tolerance.least_floor,
        tolerance.atol if tolerance.is_lenient else tolerance.least_floor,
        1.0 if tolerance.is_lenient else tolerance.shared[ROUNDING_SHARE],
        tolerance.resting_share,
        tolerance.last_weight,
    )


@inlined
def movement_of(rule: Rule, distance: Wide, bends: Wide) -> Wide:
    """The size of a state that has no offset. `bends` is the multiple of its recent bend."""
    return lesser(DISTANCES * distance, bends + rule.resting_share * distance)


@inlined
def size_of(rule: Rule, magnitude: Wide, movement: Wide) -> Wide:
    """What rtol is a fraction of."""
    return lesser(magnitude, movement + rule.least_size * magnitude)


@inlined
def greatest_distance(rule: Rule, floor: Wide) -> Wide:
    """How far a faint state with this floor has moved."""
    earned = if_greater(floor, rule.least_floor, floor - rule.least_floor, 0.0)
    return earned * (1 / FLOOR_SHARE)


@inlined
def _raised(rule: Rule, floor: Wide, wanted: Wide) -> Wide:
    """A floor never falls, and movement alone takes it no higher than atol."""
    return greater(floor, if_greater(wanted, rule.atol, rule.atol, wanted))


@inlined
def floor_in_step(rule: Rule, floor: Wide, distance: Wide) -> Wide:
    """A floor for the step that is being tried, which takes its state to this distance."""
    rise = distance - greatest_distance(rule, floor)
    return _raised(rule, floor, floor + RISE_SHARE * if_greater(rise, 0.0, rise, 0.0) + rule.added_floor)


@inlined
def floor_after(rule: Rule, floor: Wide, distance: Wide) -> Wide:
    """A floor, once its state has been at this distance."""
    return _raised(rule, floor, FLOOR_SHARE * distance + rule.least_floor)


@inner
def _greatest_with(tolerance: Tolerance, x: Floats) -> float:
    if tolerance.greatest >= ORDINARY:
        return ORDINARY
    greatest = zero_pack()
    for i in range(0, tolerance.stride, PACK):
        greatest = greater(greatest, abs(load_pack(x, i)))
    return min(max(largest(greatest), tolerance.greatest), ORDINARY)


@inlined
def _weigh_singles(tolerance: Tolerance, rule: Rule, x: Floats, x_new: Floats, bend_weight: float) -> None:
    # The compiler cannot know that the stores in the loop leave the record alone, and would read it again each time.
    starts = tolerance.single_packs
    has_faint = tolerance.has_faint
    origins = tolerance.origins
    floors = tolerance.floors
    caps = tolerance.caps
    last_changes = tolerance.last_changes
    last_bends = tolerance.last_bends
    changes = tolerance.changes
    bends = tolerance.bends
    distances = tolerance.distances
    allowed = tolerance.allowed
    growth = tolerance.h / tolerance.last_h

    for pack in range(tolerance.single_pack_count):
        i = starts[pack]
        old = load_pack(x, i)
        new = load_pack(x_new, i)
        origin = load_pack(origins, i)
        magnitude = greater(abs(old), abs(new))
        distance = greater(abs(old - origin), abs(new - origin))
        change = new - old
        bend = lesser(abs(change), bend_weight * abs(change - growth * load_pack(last_changes, i)))
        store_pack(changes, i, change)
        store_pack(bends, i, bend)

        floor = load_pack(floors, i)
        if has_faint[pack]:
            store_pack(distances, i, distance)
            floor = floor_in_step(rule, floor, distance)

        # Over one step alone, a state that passes an inflection hardly bends.
        recent_bend = bend + rule.last_weight * load_pack(last_bends, i)
        size = size_of(rule, magnitude, movement_of(rule, distance, BENDS * recent_bend))
        nan_unless_finite = 0.0 * new
        store_pack(allowed, i, floor + rule.rtol * lesser(size, load_pack(caps, i)) + nan_unless_finite)


@inlined
def _weigh_profile(tolerance: Tolerance, rule: Rule, x: Floats, x_new: Floats, start: int, end: int) -> None:
    """The last pack overlaps the one before it, so that it ends with the profile."""
    origins = tolerance.origins
    allowed = tolerance.allowed
    distances = changes = zero_pack()
    for first in range(start, end, PACK):
        i = min(first, end - PACK)
        new = load_pack(x_new, i)
        distances = greater(distances, abs(new - load_pack(origins, i)))
        changes = greater(changes, abs(new - load_pack(x, i)))
    change = largest(changes)
    distance = max(largest(distances), change)
    recent_change = change + rule.last_weight * tolerance.last_changes[start]
    tolerance.changes[start] = change
    tolerance.distances[start] = distance

    floor = floor_in_step(rule, tolerance.floors[start], distance)
    movement = zero_pack() + movement_of(rule, distance, PROFILE_CHANGES * recent_change)
    for first in range(start, end, PACK):
        i = min(first, end - PACK)
        new = load_pack(x_new, i)
        magnitude = greater(abs(load_pack(x, i)), abs(new))
        nan_unless_finite = 0.0 * new
        store_pack(allowed, i, floor + rule.rtol * size_of(rule, magnitude, movement) + nan_unless_finite)


@inner
def weigh(tolerance: Tolerance, x: Floats, x_new: Floats, h: float, bend_weight: float) -> None:
    """Fill `allowed` for the step from x to x_new. It is NaN where the new state is not finite."""
    tolerance.h = h
    tolerance.least_floor = LEAST_SHARE * _greatest_with(tolerance, x_new) + NEVER_ZERO
    rule = rule_of(tolerance)
    _weigh_singles(tolerance, rule, x, x_new, bend_weight)
    for profile in range(tolerance.profiles):  # These come last, since a pack may hold both kinds.
        _weigh_profile(tolerance, rule, x, x_new, tolerance.profile_starts[profile], tolerance.profile_ends[profile])


@inner
def _raise_floors(tolerance: Tolerance) -> None:
    """Raise the faint floors to the distances of a step that is accepted."""
    rule = rule_of(tolerance)
    floors = tolerance.floors
    distances = tolerance.distances
    has_faint = tolerance.has_faint
    for profile in range(tolerance.profiles):
        start = tolerance.profile_starts[profile]
        if floors[start] < rule.atol:
            floor_of_all = floor_after(rule, floors[start], distances[start])
            fill(shift(floors, start), floor_of_all, tolerance.profile_ends[profile] - start)

    for pack in range(tolerance.single_pack_count):
        if has_faint[pack]:
            i = tolerance.single_packs[pack]
            floor = floor_after(rule, load_pack(floors, i), load_pack(distances, i))
            store_pack(floors, i, floor)
            has_faint[pack] = largest(rule.atol - floor) > 0


@inner
def follow(tolerance: Tolerance, x_new: Floats) -> None:
    """Take note of the step that was last weighed, which is accepted, before a crossing cuts it short."""
    tolerance.greatest = _greatest_with(tolerance, x_new)
    _raise_floors(tolerance)
    tolerance.changes, tolerance.last_changes = tolerance.last_changes, tolerance.changes
    tolerance.bends, tolerance.last_bends = tolerance.last_bends, tolerance.bends
    tolerance.last_h = tolerance.h
    tolerance.last_weight = 1.0
    tolerance.resting_share = RESTING_SHARE


@inner
def note_rejection(tolerance: Tolerance, factor: float) -> None:
    """Take note that the step is to be tried again, shorter by this factor."""
    tolerance.last_weight *= factor


@inner
def raise_floor(tolerance: Tolerance, place: int, floor: float) -> None:
    """Raise the floor of a state, with its profile if it has one, or of a channel."""
    for profile in range(tolerance.profiles):
        if tolerance.profile_starts[profile] <= place < tolerance.profile_ends[profile]:
            place = tolerance.profile_starts[profile]
    if floor > tolerance.floors[place]:  # It may be NaN.
        tolerance.floors[place] = floor
