"""Locating the first point in a step at which a margin becomes negative.

Each margin has a Chebyshev series over the step. Its variation is the summed size of all coefficients but the first,
and its tail is that of the last two, which estimates the error. Its clearance is the first coefficient less the
variation: the series is never below that.
"""

import math
from typing import NamedTuple

import numpy as np

from ...runtime.arena import Arena
from ...runtime.native import copy, inlined, inner, shift
from ...runtime.packs import PACK, if_greater, largest, load_pack, positions, store_pack, zero_pack
from ...runtime.records import Floats, Integers, R, Record, Ref, record
from ..delays.history import polynomial
from ..outcomes import NO_CROSSING, NOBODY
from ..rows import RowSource, measure, to_margins
from ..tolerance import NEGLIGIBLE
from .creeping import shift_if_creeping
from .shapes import INTERVALS, Shape, fit, slope_at, stationary_point
from .switches import ROUNDING, is_far, noise_band, note_ripple

CLEAR = 10  # A margin whose clearance is more than this many tails is not examined.
# The tail may be these fractions of the variation and of the clearance. Larger ones save steps, but may miss a dip.
SWING_SHARE = 0.02
CLEARANCE_SHARE = 0.1
TOO_NEAR_SHARE = 0.1  # A minimum that is nearer to zero than this fraction of the tail asks for a shorter step.
TOO_NEAR_ROUGHNESS = 4.0  # what the step then reports
ROOT_TOLERANCE = 1e-14  # as a fraction of the time
PURE_SECANTS = 8  # After this many, every other probe halves the bracket, so that the search ends.
MOST_PROBES = 200
LOW, HIGH, AT_LOW, AT_HIGH, PER_BRACKET = range(5)


@record
class Crossings(Record):
    row_source: Ref[RowSource]
    shape: Ref[Shape]
    nodes: Floats
    bounds: Floats  # three packs: the clearances, variations and tails of the margins that are being screened
    row: Floats
    # The margins that are known to cross within the step.
    candidates: int
    triggers: Integers
    brackets: Floats  # for each, two fractions of the step, and the margin at both


class Crossing(NamedTuple):
    """The earliest crossing, and the worst roughness. The fields mean what they do in `outcomes.Finding`."""

    fraction: float
    trigger: int
    roughness: float


class Dip(NamedTuple):
    """A minimum of a margin between two nodes."""

    theta: float
    depth: float  # the margin there; positive if there is no dip below zero
    is_too_near: bool  # Some minimum stayed above zero by too little to tell.


def allocate(arena: Arena[R], crossings: Crossings, row_size: int, nodes: np.ndarray) -> None:
    arena.give_lasting(crossings, nodes=nodes, bounds=3 * PACK, row=row_size)
    arena.give_lasting(crossings, triggers=row_size, brackets=PER_BRACKET * row_size)


@inlined
def first_crossing(
    crossings: Crossings, samples: Floats, chebyshev: Floats, degree: int, roughness: float, is_forced: bool
) -> Crossing:
    """Screen the margins a pack at a time by their Chebyshev series, and look closely at those that come near zero."""
    columns = crossings.row_source.problem.columns
    bounds = crossings.bounds
    series = shift(chebyshev, columns.channels)
    size = columns.size
    crossings.candidates = 0

    for first in range(0, columns.margins, PACK):
        variation = zero_pack()
        for k in range(1, degree + 1):
            variation += abs(load_pack(series, k * size + first))
        tail = abs(load_pack(series, degree * size + first)) + abs(load_pack(series, (degree - 1) * size + first))
        # A function that rests exactly on zero still has its allowance for rounding as a margin.
        sizes = abs(load_pack(samples, columns.channels + columns.margins + first))
        allowance = if_greater(columns.switches - first, positions(), 2 * ROUNDING * sizes, 0.0)
        clearance = load_pack(series, first) - variation - allowance
        is_near = if_greater(clearance, CLEAR * tail, 0.0, 1.0)
        is_near = if_greater(columns.margins - first, positions(), is_near, 0.0)  # The last pack reaches further.
        if largest(is_near) > 0:
            store_pack(bounds, 0, clearance)
            store_pack(bounds, PACK, variation)
            store_pack(bounds, 2 * PACK, tail)
            for i in range(min(columns.margins - first, PACK)):
                if not bounds[i] > CLEAR * bounds[2 * PACK + i]:
                    roughness = _examine(crossings, samples, first + i, shift(bounds, i), roughness, is_forced)
    if crossings.candidates:
        return _earliest(crossings, roughness)
    return Crossing(NO_CROSSING, NOBODY, roughness)


@inner
def _examine(crossings: Crossings, samples: Floats, j: int, bounds: Floats, roughness: float, is_forced: bool) -> float:
    """Make margin j a candidate if it crosses. Returns the worse of its roughness and the given one."""
    problem = crossings.row_source.problem
    nodes = crossings.nodes
    degree = crossings.shape.degree
    columns = problem.columns
    values = shift(samples, columns.channels + j)
    size = columns.size
    clearance = bounds[0]
    variation = bounds[PACK]
    tail = bounds[2 * PACK]

    is_switch = j < columns.switches
    if is_switch:
        shift_if_creeping(crossings.row_source, values, j, degree)

    # Find the first node at which the margin is negative.
    node = 1
    while node <= degree and values[node * size] >= 0:
        node += 1

    high = nodes[node] if node <= degree else math.inf
    at_high = values[min(node, degree) * size]

    # Judge whether the nodes resolve the margin, and look for a dip between the earlier ones.
    is_adaptive = problem.fixed_step == 0
    switches = crossings.row_source.switches
    rests_at_zero = is_switch and switches.modes[j] == 0 and not switches.hysteresis[j] > 0
    if not rests_at_zero:
        tolerance = problem.tolerance.atol
        if is_switch:
            tolerance = _tolerance(crossings.row_source, j, abs(values[columns.margins]), variation)
        # The comparison is false for NaN: a function that becomes NaN is located by bisection alone.
        is_unresolved = tail > tolerance and is_adaptive
        if is_unresolved:
            allowed = SWING_SHARE * variation + CLEARANCE_SHARE * max(clearance, 0.0) + tolerance
            roughness = max(roughness, tail / allowed)
            note_ripple(switches, tail, tail / allowed)

        dip = _find_dip(crossings, values, j, high, tail)
        if dip.is_too_near and is_unresolved:
            roughness = max(roughness, TOO_NEAR_ROUGHNESS)
        if dip.depth < 0:
            while nodes[node - 1] >= dip.theta:
                node -= 1
            high = dip.theta
            at_high = dip.depth

    # There is no need for the root if the step is going to be rejected.
    if high <= 1 and not at_high >= 0 and (roughness <= 1 or is_forced):
        bracket = shift(crossings.brackets, PER_BRACKET * crossings.candidates)
        bracket[LOW] = nodes[node - 1]
        bracket[HIGH] = high
        bracket[AT_LOW] = values[(node - 1) * size]
        bracket[AT_HIGH] = at_high
        crossings.triggers[crossings.candidates] = j
        crossings.candidates += 1
    return roughness


@inner
def _earliest(crossings: Crossings, roughness: float) -> Crossing:
    """Locate the candidate that looks earliest, and drop those that turn out to be no earlier, until none is left.

    A probe gives all margins at once, so the number of probes hardly grows with that of the candidates.
    """
    state = crossings.row_source.state
    tolerance = ROOT_TOLERANCE * state.t_new / state.h
    fraction = NO_CROSSING
    trigger = NOBODY
    while crossings.candidates:
        best = _likeliest(crossings)
        trigger = crossings.triggers[best]
        bracket = shift(crossings.brackets, PER_BRACKET * best)
        fraction = _find_root(crossings, trigger, bracket, tolerance)
        bracket[LOW] = math.inf  # which drops it

        # Of the margins that cross together, the last is the trigger.
        _keep_before(crossings, fraction)
        for candidate in range(crossings.candidates):
            trigger = max(trigger, crossings.triggers[candidate])
        _keep_before(crossings, fraction - 2 * tolerance)
    return Crossing(fraction, trigger, roughness)


@inner
def _likeliest(crossings: Crossings) -> int:
    """The candidate whose secant crosses first."""
    best = 0
    earliest = math.inf
    for candidate in range(crossings.candidates):
        bracket = shift(crossings.brackets, PER_BRACKET * candidate)
        share = bracket[AT_LOW] / (bracket[AT_LOW] - bracket[AT_HIGH])
        theta = bracket[LOW] + (share if 0 <= share <= 1 else 0.5) * (bracket[HIGH] - bracket[LOW])
        if theta < earliest:
            best = candidate
            earliest = theta
    return best


@inner
def _keep_before(crossings: Crossings, theta: float) -> None:
    """Keep the candidates that have crossed by this fraction of the step, and end their brackets by then."""
    margins = shift(crossings.row, crossings.row_source.problem.columns.channels)
    is_probed = False
    kept = 0
    for candidate in range(crossings.candidates):
        j = crossings.triggers[candidate]
        bracket = shift(crossings.brackets, PER_BRACKET * candidate)
        if not bracket[LOW] < theta:
            continue
        if bracket[HIGH] > theta:
            bracket[HIGH] = theta
            bracket[AT_HIGH] = margins[j] if is_probed else _probe(crossings, theta, j)
            is_probed = True
        if not bracket[AT_HIGH] >= 0:
            crossings.triggers[kept] = j
            copy(bracket, shift(crossings.brackets, PER_BRACKET * kept), PER_BRACKET)
            kept += 1
    crossings.candidates = kept


@inner
def _tolerance(row_source: RowSource, j: int, size: float, variation: float) -> float:
    """How wrong the series of switch j's margin may be. `size` is that of the terms of its function."""
    switches = row_source.switches
    tolerance = row_source.problem.tolerance
    by_size = tolerance.atol + tolerance.rtol * size
    by_swing = tolerance.rtol * (switches.swings[j] + variation) + tolerance.least_floor
    return min(by_size, by_swing) + NEGLIGIBLE * size + noise_band(switches, j)


@inner
def _probe(crossings: Crossings, theta: float, j: int) -> float:
    """The true value of margin j at this fraction of the step."""
    row_source = crossings.row_source
    row = crossings.row
    measure(row_source, theta, row)
    to_margins(row_source, row)
    return row[row_source.problem.columns.channels + j]


@inner
def excursion(crossings: Crossings, samples: Floats, fraction: float, trigger: int) -> float:
    """Estimate the greatest value of the margin before its crossing.

    It either falls from the start, or makes an arc.
    """
    at_start = samples[crossings.row_source.problem.columns.channels + trigger]
    if is_far(crossings.row_source.switches, trigger, at_start):
        return at_start
    return max(at_start, _probe(crossings, fraction / 2, trigger))


@inner
def _find_dip(crossings: Crossings, values: Floats, j: int, before: float, tail: float) -> Dip:
    """Find where the margin goes below zero and comes back between two nodes, earlier than `before`."""
    shape = crossings.shape
    is_monotone = fit(shape, values)
    if is_monotone:
        return Dip(0.0, 1.0, False)

    is_too_near = False
    slope = slope_at(shape, -1.0)
    for interval in range(INTERVALS):
        was_falling = slope < 0
        slope = slope_at(shape, 2 * (interval + 1) / INTERVALS - 1)
        if was_falling and slope >= 0:
            theta = stationary_point(shape, interval, True)
            estimate, _ = polynomial(shape.terms, 1, shape.degree, 2 * theta - 1)
            if theta < before and estimate < tail:
                depth = _probe(crossings, theta, j)
                if depth < 0:
                    return Dip(theta, depth, is_too_near)
                is_too_near |= depth < TOO_NEAR_SHARE * tail and theta > crossings.nodes[1]
    return Dip(0.0, 1.0, is_too_near)


@inner
def _find_root(crossings: Crossings, j: int, bracket: Floats, tolerance: float) -> float:
    """A point just past the margin's zero, by Dekker's method: secants that are kept inside the bracket."""
    low = bracket[LOW]
    high = bracket[HIGH]
    older = low
    at_older = max(bracket[AT_LOW], 0.0)
    last = high
    at_last = bracket[AT_HIGH]

    for iteration in range(MOST_PROBES):
        if high - low <= 2 * tolerance:
            break

        theta = last - at_last * (last - older) / (at_last - at_older)
        is_inside = low - tolerance <= theta <= high + tolerance
        if not is_inside or (iteration >= PURE_SECANTS and iteration % 2 == 0):
            theta = (low + high) / 2

        older = last
        at_older = at_last
        last = min(max(theta, low + tolerance), high - tolerance)
        at_last = _probe(crossings, last, j)
        if at_last >= 0:
            low = last
        else:
            high = last
    return high
