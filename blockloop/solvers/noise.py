"""The search for signals that only noise moves, such as the difference of a plant and its perfect model.

Such a signal is faint, so it gets a low floor, and no step would be short enough to resolve it to that. So now and
then the run looks for faint signals that hold its steps back. It compares how far each has moved with how far rounding
and the tolerances of its sources could have moved it. One that is merely in small units has moved much further.

A difference of large numbers moves in stairs, which may be higher than atol. So a run that takes very many steps also
looks for signals of any size whose errors are no greater than their rounding.
"""

import math

from ..runtime.arena import Arena
from ..runtime.entries import Entry
from ..runtime.frame import ROUNDING_SHARE, RTOL
from ..runtime.native import copy, fill, inner, shift
from ..runtime.records import Floats, Integers, R, Record, Ref, record
from .dynamics import Dynamics
from .problem import Goal, Setup
from .state import State
from .steppers.newton_matrix import NewtonMatrix
from .survey import Survey
from .switching import switches as switching
from .switching.switches import ATOLS, Switches
from .tolerance import FLOOR_SHARE, NEGLIGIBLE, greatest_distance, raise_floor, rule_of

REVIEW_EVERY = 64  # attempts at a step
REVIEW_AFTER = 8  # rejections in a row
BINDING = 0.05  # A signal holds the steps back if its error is more than this fraction of what is allowed.
RISING = 0.2  # One that extends its distance by more than this fraction in a step has only just begun to move.
SOURCES_RTOL = 1e-7  # At this rtol, the band of a source is as wide as its floor would be if it were faint.
# A signal is noise if its sources' bands could move it by this many of its floors in a step. Its own band can move it
# by a third of that, in an explicit step that is too long to be stable.
NOISY = 100.0
MANY_STEPS = 20_000  # A run is slow if it will take more attempts than this, at its pace so far.
SLOW_AFTER = 512  # attempts. Until then, its pace is only that of its start.
ROUNDINGS = 10.0  # A floor that rounding sets is this many times its effect, so that the step can grow.


@record
class Noise(Record):
    problem: Ref[Setup]
    goal: Ref[Goal]
    dynamics: Ref[Dynamics]
    state: Ref[State]
    switches: Ref[Switches]
    survey: Ref[Survey]
    matrix: Ref[NewtonMatrix]
    attempts: int
    is_due: bool  # whether a search is to come before the next attempt
    is_implicit: bool  # whether the attempt that asked for it was
    is_slow: bool  # whether the run was then
    is_binding: Integers  # whether each state held that attempt back
    is_suspect: Integers  # whether it is faint as well, and not merely starting to move
    bands: Floats  # of the rates, the channels, the zero-crossing functions and the signals watched for extrema
    effects: Floats  # how far those of the rates move the states in a step
    kept_floors: Floats  # work space


def allocate(arena: Arena[R], noise: Noise, problem: Setup) -> None:
    columns = problem.columns
    bands = problem.size + columns.channels + columns.switches + columns.extrema
    arena.give_lasting(noise, is_binding=problem.size, is_suspect=problem.size, bands=bands, effects=problem.stride)
    arena.give_lasting(noise, kept_floors=problem.stride + columns.channels)


@inner
def reset(noise: Noise) -> None:
    noise.attempts = 0
    noise.is_due = False


@inner
def review(noise: Noise, is_implicit: bool, rejections_in_a_row: int) -> None:
    """After an attempt with a finite result, decide whether a search is due."""
    problem = noise.problem
    tolerance = problem.tolerance
    is_stuck = rejections_in_a_row == REVIEW_AFTER
    noise.attempts += 1
    if problem.fixed_step > 0 or not (is_stuck or noise.attempts % REVIEW_EVERY == 0):
        return

    noise.is_implicit = is_implicit
    noise.is_slow = noise.attempts * noise.goal.time_scale > MANY_STEPS * noise.state.t
    noise.is_slow &= noise.attempts >= SLOW_AFTER
    faint_below = math.inf if noise.is_slow else tolerance.atol
    noise.is_due = noise.switches.least_ripple < faint_below
    switching.forget_ripples(noise.switches)

    rule = rule_of(tolerance)
    for i in range(problem.size):
        floor = tolerance.floors[i]
        is_binding = abs(tolerance.errors[i]) > BINDING * tolerance.allowed[i]
        distance = abs(noise.state.x_new[i] - tolerance.origins[i])
        is_rising = (1 - RISING) * distance > greatest_distance(rule, floor)
        is_suspect = is_binding and floor < tolerance.atol and (is_stuck or not is_rising)
        noise.is_binding[i] = is_binding
        noise.is_suspect[i] = is_suspect
        noise.is_due |= is_suspect or (is_binding and noise.is_slow)
    for channel in range(problem.columns.channels):
        is_faint = tolerance.floors[tolerance.stride + channel] < faint_below
        noise.is_due |= is_faint and noise.survey.ratios[channel] > BINDING


@inner
def _measure(noise: Noise, rtol: float, rounding_share: float) -> None:
    """Fill `bands` and `effects`, as if the run had this rtol."""
    dynamics = noise.dynamics
    state = noise.state
    shared = noise.problem.tolerance.shared
    own_rtol = shared[RTOL]
    own_rounding_share = shared[ROUNDING_SHARE]
    shared[RTOL] = rtol
    shared[ROUNDING_SHARE] = rounding_share
    dynamics.code.noise(dynamics.frame, state.t, state.x, dynamics.locked_modes, noise.bands)
    shared[RTOL] = own_rtol
    shared[ROUNDING_SHARE] = own_rounding_share

    for i in range(noise.problem.size):
        noise.effects[i] = noise.bands[i] if noise.is_implicit else state.h * noise.bands[i]
    if noise.is_implicit:  # A stiff state moves by far less than its rate times the step.
        dynamics.code.solve(noise.matrix, noise.effects)


@inner
def _raise_to_bands(noise: Noise, atol: float) -> None:
    """Let the channels, the switches and the extrema be as wrong as their bands, as far as this atol allows."""
    tolerance = noise.problem.tolerance
    columns = noise.problem.columns
    channel_bands = shift(noise.bands, tolerance.size)
    for channel in range(columns.channels):
        if channel_bands[channel] < math.inf:
            raise_floor(tolerance, tolerance.stride + channel, min(channel_bands[channel], atol))

    # For the switches and the extrema, rtol times the swing takes the place of a floor.
    other_bands = shift(channel_bands, columns.channels)
    for j in range(columns.switches + columns.extrema):
        if other_bands[j] < math.inf:
            switching.note_swing(noise.switches, j, min(other_bands[j], ATOLS * atol) / tolerance.rtol)


@inner
def _search_faint(noise: Noise) -> None:
    tolerance = noise.problem.tolerance
    rule = rule_of(tolerance)
    state = noise.state
    _measure(noise, SOURCES_RTOL, NEGLIGIBLE / SOURCES_RTOL)
    for i in range(tolerance.size):
        effect = abs(noise.effects[i])
        distance = max(greatest_distance(rule, tolerance.floors[i]), abs(state.x_new[i] - tolerance.origins[i]))
        if noise.is_suspect[i] and effect > NOISY * FLOOR_SHARE * distance:
            raise_floor(tolerance, i, min(effect * noise.goal.max_step / state.h, tolerance.atol))
    _raise_to_bands(noise, tolerance.atol)


@inner
def _search_rounded(noise: Noise) -> None:
    """Without rtol and the floors, a band is the rounding alone."""
    tolerance = noise.problem.tolerance
    count = tolerance.stride + tolerance.channels
    copy(tolerance.floors, noise.kept_floors, count)
    fill(tolerance.floors, 0.0, count)
    _measure(noise, 0.0, 0.0)
    copy(noise.kept_floors, tolerance.floors, count)

    for i in range(tolerance.size):
        effect = abs(noise.effects[i])
        if noise.is_binding[i] and BINDING * tolerance.allowed[i] < effect < math.inf:
            raise_floor(tolerance, i, ROUNDINGS * effect)
    _raise_to_bands(noise, math.inf)


@Entry
def search(noise: Noise) -> None:
    """Raise the floors of the signals that only noise moves, or whose errors are only rounding."""
    noise.is_due = False
    _search_faint(noise)
    if noise.is_slow:
        _search_rounded(noise)
