"""Switches that coincide with a sliding surface and chatter with it, as a heater's and a cooler's do on one error.

Two zero-crossing functions have one surface if their slopes in two arbitrary directions are in proportion. That is
tested on each side of the surface, because a function may be flat on one side. For example, a switch at zero behind a
dead zone has the corner of the dead zone for its surface. The state then slides on that corner.
"""

import math

from ...compiler.influence import Roles
from ...runtime.arena import Arena
from ...runtime.frame import SEED_START
from ...runtime.native import copy, inner, shift
from ...runtime.records import Floats, Integers, R, Record, Ref, record
from ..outcomes import NOBODY
from ..problem import Setup
from .combinations import Combinations, add_coincident, is_on_surface
from .switches import Switches, sign

IN_PROPORTION = 1e-9  # Slopes count as proportional to within this fraction.
ARBITRARY_TIME = 1e-6  # the time component of the arbitrary directions


@record
class Coincident(Record):
    combinations: Ref[Combinations]
    switches: Ref[Switches]
    corners: Integers  # whether each switch is a corner: nothing jumps at it, and no memory moves its surface
    pairs_up: Integers  # whether something jumps at each, and it chatters with any other on its surface
    families: Integers  # Only switches of one family can coincide.
    seeds: Floats
    modes: Floats
    slopes: Floats  # four rows: of each function in the two directions above the surface, and then below it


def allocate(arena: Arena[R], coincident: Coincident, problem: Setup, roles: Roles) -> None:
    can_slide = any(roles.slides)
    switches = problem.columns.switches if can_slide else 0
    stride = problem.stride if can_slide else 0
    arena.give_lasting(coincident, corners=roles.corners, pairs_up=roles.pairs_up, families=roles.families)
    arena.give_lasting(coincident, seeds=SEED_START + stride, modes=switches, slopes=4 * switches)


@inner
def _measure(coincident: Coincident, t: float, x: Floats, surface: int) -> None:
    """Fill `slopes`, with this surface and those that coincide with it locked on each side in turn."""
    combinations = coincident.combinations
    count = coincident.switches.count
    seeds = coincident.seeds
    copy(coincident.switches.modes, coincident.modes, count)
    row = coincident.slopes
    for side in (1.0, -1.0):
        modes_on_side = combinations.above if side > 0 else combinations.below
        for j in range(count):
            if combinations.surface_of[j] == surface:
                coincident.modes[j] = modes_on_side[j]
        coincident.modes[surface] = side

        for direction in (1.0, 2.0):
            seeds[0] = ARBITRARY_TIME * direction
            for i in range(combinations.problem.size):
                seeds[SEED_START + i] = math.sin(direction * (1.0 + i * i))
            combinations.code.slopes(combinations.frame, t, x, coincident.modes, seeds, row)
            row = shift(row, count)


@inner
def _mode_beside(coincident: Coincident, surface: int, j: int, side: float) -> float:
    """Switch j's mode just on this side of the surface.

    It is 0 if its function is flat there, and NaN if that has another surface.
    """
    count = coincident.switches.count
    first = shift(coincident.slopes, 0 if side > 0 else 2 * count)
    second = shift(first, count)
    one = first[j] * second[surface]
    other = second[j] * first[surface]
    if first[surface] == 0 or not abs(one - other) <= IN_PROPORTION * abs(one):
        return math.nan
    return side * sign(first[j] * first[surface])


@inner
def is_flat_on_one_side(
    coincident: Coincident, t: float, x: Floats, zero_crossings: Floats, corner: int, j: int
) -> bool:
    """Whether switch j's function is flat on one side of the corner, and moves away from zero on the other."""
    is_available = coincident.pairs_up[j] != 0 and coincident.combinations.surface_of[j] == NOBODY
    is_related = coincident.families[j] == coincident.families[corner]
    if not (is_available and is_related and is_on_surface(coincident.switches, zero_crossings, j)):
        return False
    _measure(coincident, t, x, corner)
    above = _mode_beside(coincident, corner, j, 1.0)
    below = _mode_beside(coincident, corner, j, -1.0)
    return abs(above) + abs(below) == 1


@inner
def find(coincident: Coincident, t: float, x: Floats, zero_crossings: Floats, surface: int) -> None:
    """Add the switches that coincide with this sliding surface to the mode combinations.

    Corners come first. One that switches with the surface, as a limit does with its clamp, flattens the functions that
    follow it, so the slopes are then measured again.
    """
    combinations = coincident.combinations
    switches = coincident.switches
    is_measured = False
    for wants_corner in (True, False):
        wanted = coincident.corners if wants_corner else coincident.pairs_up
        for j in range(switches.count):
            if coincident.families[j] != coincident.families[surface] or wanted[j] == 0:
                continue
            if combinations.surface_of[j] != NOBODY or not is_on_surface(switches, zero_crossings, j):
                continue
            if not is_measured:
                _measure(coincident, t, x, surface)

            above = _mode_beside(coincident, surface, j, 1.0)
            below = _mode_beside(coincident, surface, j, -1.0)
            is_coincident = abs(above) + abs(below) > 0  # False if either is NaN.
            if is_coincident:
                # On a side where its function is flat, the switch is left free.
                add_coincident(combinations, surface, j, above or math.nan, below or math.nan)
            is_measured = not (is_coincident and wants_corner)
