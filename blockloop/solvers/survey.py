"""The survey of a step: the delays' inputs become history, and the first crossing within the step is located.

Both come from rows of values at Chebyshev nodes. The last coefficients of each column's Chebyshev series, its tail,
estimate the error of that series. The tail as a multiple of what is allowed is the roughness. Above 1, the step is too
long to resolve that column.
"""

import math
from functools import cache
from typing import NamedTuple

import numpy as np
from numpy.polynomial import chebyshev

from ..runtime.arena import Arena
from ..runtime.entries import Entry
from ..runtime.native import copy, fill, inlined, inner, shift, unaliased
from ..runtime.packs import (
    PACK,
    copy_packs,
    greater,
    if_greater,
    if_nan,
    largest,
    load_pack,
    positions,
    store_pack,
    zero_pack,
)
from ..runtime.records import Floats, Given, R, Record, Ref, record
from .delays import history, onset
from .delays.reader import Reader
from .dynamics import survey_at
from .outcomes import NO_CROSSING, NOBODY, Estimate, Finding
from .problem import Columns
from .rows import RowSource, measure, to_margins
from .steppers.interpolant import expand
from .switching import switches
from .switching.crossings import Crossings, excursion, first_crossing
from .switching.extrema import Extrema
from .tolerance import BENDS, floor_after, floor_in_step, movement_of, rule_of, size_of

PEAK_SHARE = 1e-3  # A channel's size is at least this fraction of the greatest distance that it has moved.
BEND_PER_COEFFICIENT = 32.0  # A parabola's bend over two steps is this many times its second Chebyshev coefficient.
SECOND_LAST_SHARE = 0.02  # The tail has this much of the second last coefficient, as the last may be 0 by symmetry.
# Below these fractions of a channel's size, a tail or a change is only rounding.
ROUNDED_TAIL = 1e-14
ROUNDED_CHANGE = 1e-12
CHANGE_SHARE = 0.1  # The history that a step has read of itself may still change by this fraction of the tolerance.


@record
class Survey(Record):
    row_source: Ref[RowSource]
    crossings: Ref[Crossings]
    extrema: Ref[Extrema]
    reader: Ref[Reader]
    degree: Given[int]
    nodes: Floats
    to_chebyshev: Floats
    power_terms: Floats  # of the Chebyshev polynomials, a row for each
    to_bernstein: Floats
    follows_instant: bool  # whether the step that is being tried starts at one
    samples: Floats  # a row for each node. The first is ready before the step is tried.
    chebyshev: Floats  # a row for each coefficient
    powers: Floats  # the channels' polynomials, with a row for each power of s
    peaks: Floats  # the greatest distance of each channel from its origin so far
    rests: Floats  # the value at which each channel last stood still
    ratios: Floats  # the roughness of each channel


class Tables(NamedTuple):
    """Chebyshev-Lobatto nodes in θ, and the matrices from values there to coefficients in s = 2θ − 1."""

    nodes: np.ndarray
    to_chebyshev: np.ndarray
    to_powers: np.ndarray
    power_terms: np.ndarray  # of each Chebyshev polynomial


@cache
def tables(degree: int) -> Tables:
    s = -np.cos(np.pi * np.arange(degree + 1) / degree)
    to_chebyshev = np.linalg.inv(chebyshev.chebvander(s, degree))
    to_powers = np.linalg.inv(np.vander(s, increasing=True))
    power_terms = [np.pad(chebyshev.cheb2poly([0] * k + [1]), (0, degree - k)) for k in range(degree + 1)]
    return Tables((s + 1) / 2, to_chebyshev, to_powers, np.array(power_terms))


def allocate(arena: Arena[R], survey: Survey, columns: Columns, degree: int) -> None:
    nodes, to_chebyshev, _, power_terms = tables(degree)
    rows = (degree + 1) * columns.size
    survey.degree = degree
    arena.give(survey, samples=rows)
    arena.give_lasting(survey, nodes=nodes, to_chebyshev=to_chebyshev.ravel(), power_terms=power_terms.ravel())
    arena.give_lasting(survey, to_bernstein=onset.to_bernstein(nodes).ravel(), rests=columns.channels)
    arena.give_lasting(survey, chebyshev=rows, powers=rows, peaks=columns.channels, ratios=columns.channels)


@inner
def reset(survey: Survey) -> None:
    problem = survey.row_source.problem
    fill(survey.peaks, 0.0, problem.columns.channels)
    copy(problem.tolerance.first_outputs, survey.rests, problem.tolerance.delays)


@inner
def start_from(survey: Survey, row: Floats) -> None:
    """Take the next step's first row from an instant."""
    copy_packs(row, survey.samples, survey.row_source.problem.columns.size)
    to_margins(survey.row_source, survey.samples)
    survey.follows_instant = True


@inner
def move_on(survey: Survey, was_cut: bool) -> Floats:
    """Make the last row of an accepted step the first row of the next, and return it.

    If a crossing cut the step short, only the channels of that row are of use. The instant that follows provides the
    rest.
    """
    row_source = survey.row_source
    columns = survey.row_source.problem.columns
    copy_packs(shift(survey.samples, survey.degree * columns.size), survey.samples, columns.size)
    switches.follow(row_source.switches, survey.samples, was_cut)
    survey.follows_instant = False
    if was_cut and columns.channels:
        survey_at(row_source.dynamics, row_source.state.t, row_source.state.x, survey.samples)
    return survey.samples


@cache
def inspect(degree: int) -> Entry:
    """The entry for one degree. A constant degree lets its loops be unrolled."""

    def inspect(survey: Survey, estimate: Estimate, is_forced: bool) -> Finding:
        """Survey the step that was tried. A forced one will be taken however rough it is."""
        row_source = survey.row_source
        samples = survey.samples
        columns = row_source.problem.columns
        is_blended = row_source.dynamics.is_blended

        expand(row_source.interpolant, estimate.dense, is_blended)
        for node in range(1, degree + 1):
            measure(row_source, survey.nodes[node], shift(samples, node * columns.size))

        for node in range(1, degree + 1):
            to_margins(row_source, shift(samples, node * columns.size))
        has_drifted = is_blended and samples[degree * columns.size + columns.drift] != 0

        watched = columns.channels + columns.margins
        _transform(samples, survey.to_chebyshev, survey.chebyshev, watched, columns.size, degree)
        roughness = 0.0
        change = 0.0
        if columns.channels:
            change, roughness = row_source.dynamics.code.inspect_channels(survey)

        will_be_retried = estimate.error > 1 or change > 1 or roughness == math.inf
        if will_be_retried:
            return Finding(roughness, change, NO_CROSSING, NOBODY, 0.0, has_drifted)

        fraction, trigger, roughness = first_crossing(
            survey.crossings, samples, survey.chebyshev, degree, roughness, is_forced
        )
        if columns.extrema:
            first_extremum = row_source.dynamics.code.first_extremum
            fraction, trigger, roughness = first_extremum(survey.extrema, samples, fraction, trigger, roughness)

        greatest = 0.0
        if 0 <= trigger < columns.switches:
            greatest = excursion(survey.crossings, samples, fraction, trigger)
        return Finding(roughness, change, fraction, trigger, greatest, has_drifted)

    return Entry(inspect, degree)


@cache
def inspect_channels(degree: int) -> Entry:
    """The part of `inspect` that only a run with a dead time has to compile."""

    def inspect_channels(survey: Survey) -> tuple[float, float]:
        """Write the history's newest segment. Returns the change and the roughness, as `Finding` has them."""
        row_source = survey.row_source
        columns = row_source.problem.columns
        _to_powers(survey.chebyshev, survey.power_terms, survey.powers, columns.channels, columns.size, degree)
        change = _judge_channels(survey, degree)
        roughness = _note_roughness(survey)
        history.write(survey.reader.history, row_source.state.h, survey.powers, columns.size, degree)
        return change, roughness

    return Entry(inspect_channels, degree)


@unaliased
def _transform(samples: Floats, matrix: Floats, target: Floats, count: int, size: int, degree: int) -> None:
    """Compute the Chebyshev coefficients of the first `count` columns from their samples.

    The first sample is subtracted beforehand, so that a constant stays exact. The nodes lie in mirrored pairs: even
    coefficients need only a pair's sum, and odd ones only its difference.
    """
    for i in range(0, count, PACK):
        first = load_pack(samples, i)
        for k in range(degree + 1):
            total = first if k == 0 else zero_pack()
            for node in range(degree // 2 + 1):
                early = load_pack(samples, node * size + i)
                late = load_pack(samples, (degree - node) * size + i)
                if 2 * node == degree:  # The middle node has no partner.
                    value = early - first
                elif k % 2:
                    value = early - late
                else:
                    value = (early - first) + (late - first)
                total += matrix[k * (degree + 1) + node] * value
            store_pack(target, k * size + i, total)


@unaliased
def _to_powers(series: Floats, terms: Floats, target: Floats, count: int, size: int, degree: int) -> None:
    """Turn Chebyshev coefficients into those of powers. A Chebyshev polynomial has only every other power."""
    for i in range(0, count, PACK):
        for power in range(degree + 1):
            total = zero_pack()
            for k in range(degree + 1):
                if k >= power and (k - power) % 2 == 0:
                    total += terms[k * (degree + 1) + power] * load_pack(series, k * size + i)
            store_pack(target, power * size + i, total)


@inlined
def _judge_channels(survey: Survey, degree: int) -> float:
    """Fill `ratios`, and update the peaks and floors. Returns how far what the step has read has changed."""
    problem = survey.row_source.problem
    past = survey.reader.history
    size = problem.columns.size
    channels = problem.columns.channels
    series = survey.chebyshev
    origins = shift(problem.tolerance.origins, problem.stride)
    floors = shift(problem.tolerance.floors, problem.stride)
    rule = rule_of(problem.tolerance)
    worst_change = 0.0

    for i in range(0, channels, PACK):
        peaks = load_pack(survey.peaks, i)
        origin = load_pack(origins, i)
        middle = load_pack(series, i)
        curve = abs(load_pack(series, 2 * size + i))
        variation = abs(load_pack(series, size + i)) + curve
        level = abs(middle) + variation
        distance = abs(middle - origin) + variation
        recent_bend = BEND_PER_COEFFICIENT * (curve + abs(load_pack(series, 3 * size + i)))
        own_size = size_of(rule, level, movement_of(rule, distance, BENDS * recent_bend))
        floor = floor_in_step(rule, load_pack(floors, i), distance)
        tolerance = floor + rule.rtol * greater(own_size, PEAK_SHARE * peaks)

        last = load_pack(series, degree * size + i)
        second_last = load_pack(series, (degree - 1) * size + i)
        tail = abs(last) + SECOND_LAST_SHARE * abs(second_last)
        ratio = if_greater(tail, ROUNDED_TAIL * level, tail / tolerance, 0.0)
        zero_if_finite = level - level

        store_pack(survey.ratios, i, if_nan(zero_if_finite, math.inf, ratio))

        samples = shift(survey.samples, i)
        rest = if_greater(variation, 0.0, load_pack(survey.rests, i), middle)
        store_pack(survey.rests, i, rest)
        if survey.follows_instant or onset.starts_flat(samples, size, degree):
            lift = onset.lift(samples, survey.to_bernstein, size, degree, rest, tolerance)
            lift = if_greater(past.delays - i, positions(), lift, 0.0)  # The volumes that follow need none.
            store_pack(survey.powers, i, load_pack(survey.powers, i) + lift)

        if survey.reader.has_overlapped:
            read = history.coefficients(past, past.newest)
            change = zero_pack()
            for power in range(degree + 1):
                change += abs(load_pack(read, power * channels + i) - load_pack(survey.powers, power * size + i))
            change = change / (CHANGE_SHARE * tolerance + ROUNDED_CHANGE * level)
            change = if_greater(channels - i, positions(), change, 0.0)  # The last pack reaches past the channels.
            worst_change = max(worst_change, largest(change))

        at_start = abs(load_pack(survey.samples, i) - origin)
        store_pack(survey.peaks, i, greater(peaks, at_start))
        store_pack(floors, i, floor_after(rule, load_pack(floors, i), at_start))
    return worst_change


@inlined
def _note_roughness(survey: Survey) -> float:
    """Tell the history how rough each delay's input is. Returns the worst roughness."""
    past = survey.reader.history
    ratios = survey.ratios
    roughest = 0.0
    for delay in range(past.delays):
        worst = ratios[delay]
        if past.channels > past.delays:
            worst = max(worst, ratios[past.delays + delay])  # its transported volume
        history.note_roughness(past, delay, worst)
        roughest = max(roughest, worst)
    return roughest
