"""The extrema of the signals that a memory follows, as a backlash follows its input.

An extremum makes an instant, so that the memory sees the extreme value. It is found from the signal's values and not
from its slope, so a wiggle that is smaller than the tolerance does not count.
"""

import math
from typing import TypeAlias

from ...runtime.arena import Arena
from ...runtime.entries import Entry
from ...runtime.native import inner, shift
from ...runtime.records import Floats, Given, R, Record, Ref, record
from ..rows import RowSource, measure
from .shapes import INTERVALS, Shape, fit, slope_at, stationary_point, tail_of
from .switches import ATOLS, ROUNDING, note_ripple, note_swing, sign

# A signal wiggles only when it is at rest. The states' tolerance is then at most this fraction of that in a band.
AT_REST_SHARE = 1e-3
# These two are in such bands. A memory can miss an extreme by either.
LEAST_MOVE = 4.0  # A signal has a direction once it has moved so far. An explicit method at rest wiggles by about this.
LEAST_RETREAT = 0.1  # It has passed an extremum once it has gone back so far.
# The tail of the Chebyshev series may be this fraction of its variation. More could hide an extremum at a step's end.
TAIL_PER_VARIATION = 2e-3
GOLDEN = (math.sqrt(5) - 1) / 2
SECTIONS = 20  # They place an extremum within 1e-5 of the step, and its value within 1e-10.
AT_ONCE = 1e-14  # An extremum that has already passed is put this fraction of the time after the step's start.

Earliest: TypeAlias = tuple[float, int, float]  # the fields of a `crossings.Crossing`


@record
class Extrema(Record):
    row_source: Ref[RowSource]
    shape: Ref[Shape]
    count: Given[int]
    directions: Floats  # in which each signal has moved since the last instant; 0 if it has not
    extremes: Floats  # the furthest value that each has reached in that direction
    row: Floats


def allocate(arena: Arena[R], extrema: Extrema, count: int, row_size: int) -> None:
    extrema.count = count
    arena.give(extrema, directions=count, extremes=count)
    arena.give_lasting(extrema, row=row_size if count else 0)


@inner
def start_from(extrema: Extrema, row: Floats) -> None:
    """Start afresh at an instant, when the memories have seen everything so far."""
    for k in range(extrema.count):
        extrema.directions[k] = 0.0
        extrema.extremes[k] = row[extrema.row_source.problem.columns.first_extremum + k]


@inner
def _noise(extrema: Extrema, k: int) -> float:
    """How far signal k may go back without having passed an extremum."""
    switches = extrema.row_source.switches
    band = switches.bands[switches.count + k]
    at_rest = min(band, max(AT_REST_SHARE * band, ATOLS * switches.problem.tolerance.atol))
    return LEAST_RETREAT * at_rest + ROUNDING * abs(extrema.extremes[k])


@inner
def _goes_further(direction: float, change: float, noise: float) -> bool:
    if direction:
        return direction * change > 0
    return abs(change) > LEAST_MOVE / LEAST_RETREAT * noise


@inner
def follow(extrema: Extrema, row: Floats) -> None:
    """Update the directions and the extremes from the last row of a step that had no extremum."""
    for k in range(extrema.count):
        value = row[extrema.row_source.problem.columns.first_extremum + k]
        if _goes_further(extrema.directions[k], value - extrema.extremes[k], _noise(extrema, k)):
            extrema.directions[k] = sign(value - extrema.extremes[k])
            extrema.extremes[k] = value


@Entry
def first_extremum(extrema: Extrema, samples: Floats, fraction: float, trigger: int, roughness: float) -> Earliest:
    """Return the first extremum in the step, or the crossing that is passed in if that is earlier."""
    problem = extrema.row_source.problem
    tolerance = problem.tolerance
    switches = extrema.row_source.switches
    shape = extrema.shape
    for k in range(extrema.count):
        values = shift(samples, problem.columns.first_extremum + k)
        noise = _noise(extrema, k)
        is_monotone = fit(shape, values)
        tail, variation = tail_of(shape, values)
        if problem.fixed_step == 0:
            j = switches.count + k
            note_swing(switches, j, variation)
            floor = min(tolerance.rtol * switches.swings[j] + tolerance.least_floor, tolerance.atol)
            allowed = TAIL_PER_VARIATION * variation + noise + floor + ROUNDING * abs(values[0])
            roughness = max(roughness, tail / allowed)
            note_ripple(switches, tail, tail / allowed)

        at_end = values[shape.degree * shape.spacing]
        theta = _search(extrema, k, at_end, is_monotone or variation < noise / 2)
        if theta < fraction:
            fraction = theta
            trigger = problem.columns.margins + k
    return fraction, trigger, roughness


@inner
def _value(extrema: Extrema, k: int, theta: float) -> float:
    """The true value of signal k at this fraction of the step."""
    measure(extrema.row_source, theta, extrema.row)
    return extrema.row[extrema.row_source.problem.columns.first_extremum + k]


@inner
def _search(extrema: Extrema, k: int, at_end: float, checks_end_only: bool) -> float:
    """The θ of signal k's first extremum, or infinity if the step has none.

    The polynomial only says where to look. The true values at its stationary points and at the step's end decide.
    """
    shape = extrema.shape
    noise = _noise(extrema, k)
    direction = extrema.directions[k]
    extreme = extrema.extremes[k]
    extreme_at = 0.0
    slope = slope_at(shape, -1.0)
    first_interval = INTERVALS if checks_end_only else 0

    for interval in range(first_interval, INTERVALS + 1):  # The last round looks at the step's end.
        theta = 1.0
        value = at_end
        if interval < INTERVALS:
            was_falling = slope < 0
            slope = slope_at(shape, 2 * (interval + 1) / INTERVALS - 1)
            if was_falling == (slope < 0):
                continue
            theta = stationary_point(shape, interval, was_falling)
            value = _value(extrema, k, theta)

        if _goes_further(direction, value - extreme, noise):
            direction = sign(value - extreme)
            extreme = value
            extreme_at = theta
        elif direction * (extreme - value) > noise:
            return _refine(extrema, k, direction, extreme_at)
    return math.inf


@inner
def _refine(extrema: Extrema, k: int, direction: float, theta: float) -> float:
    """Locate the extremum that lies near theta, by golden-section search."""
    low = max(theta - 1 / INTERVALS, 0.0)
    high = min(theta + 1 / INTERVALS, 1.0)
    inside = low + GOLDEN * (high - low)
    best = direction * _value(extrema, k, inside)

    for _ in range(SECTIONS):
        other = low + high - inside
        value = direction * _value(extrema, k, other)
        if value > best:
            inside, other = other, inside
            best = value
        if other < inside:
            low = other
        else:
            high = other

    state = extrema.row_source.state
    at_once = min(AT_ONCE * state.t_new / state.h, inside)
    has_passed = low == 0 and direction * _value(extrema, k, at_once) >= best
    return at_once if has_passed else inside
