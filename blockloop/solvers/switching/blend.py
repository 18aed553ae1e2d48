"""The equations while something slides: Filippov's convex combination of the equations of the mode combinations.

Each sliding surface has a Filippov weight, which is the fraction of the time that the state spends above it. The
weights are those that keep every surface's zero-crossing function still. On a surface of the first order, they make its
slope zero. On one of the second order, whose switch does not act on the slope at once, they make its curvature zero.

The weights are found cluster by cluster, and each value is blended with those of the cluster that owns it.
"""

import math

from ...runtime.arena import Arena
from ...runtime.entries import Entry
from ...runtime.frame import SEED_START
from ...runtime.native import copy, fill, inlined, inner, shift
from ...runtime.packs import copy_packs
from ...runtime.records import Floats, Given, R, Record, Ref, record
from ..problem import Setup
from .clusters import Cluster, Clusters, cluster
from .combinations import (
    ON_SURFACE,
    Combinations,
    capacity,
    enter,
    leave,
    modes_of,
    pair_count,
    ranks_in,
    slopes_along,
    total,
)
from .switches import Switches, margin_of

WEIGHT_TOLERANCE = 1e-9  # With a weight this far outside 0 to 1 the sliding goes on, so that rounding cannot end it.
DRIFT = 2.0  # A state that is this many bands from its surface is put back on it.
# Newton's method finds the weights where pairs of surfaces make their equations bilinear.
NEWTON_ITERATIONS = 20
NEWTON_TOLERANCE = 1e-13
CANCELLED = 1e-15  # A sum below this fraction of its terms is zero, so that a state at rest stays exactly there.
# The step of the central differences for a curvature.
DIFFERENCE_STEP = 1e-5  # as a fraction of the states: about the cube root of the rounding error
LEAST_DIFFERENCE_STEP = 1e-7  # as a fraction of the time, whose rounding would otherwise show
LEAST_DISTANCE = 1e-3  # Likewise, a state counts as having moved by at least this fraction of its magnitude.


@record
class Blend(Record):
    combinations: Ref[Combinations]
    clusters: Ref[Clusters]
    switches: Ref[Switches]
    width: Given[int]  # of the outputs
    guesses: Floats  # the weight of each switch at the last instant
    time_step: float  # the step in time of the central differences

    # The rest is work space.
    weights: Floats  # the Filippov weight of each surface
    combination_weights: Floats  # a row for each combination but the first, and a column for each cluster
    fields: Floats  # the vector field, that is the rates, of each combination
    slopes: Floats  # of the surfaces' functions along each field
    slope_jacobian: Floats  # for each cluster, the derivative of each slope by each weight
    residuals: Floats  # the blended slopes, or Newton's update
    curvatures: Floats  # of the second-order functions: with all their weights at 0, then each rank's at 1
    directions: Floats  # the blended rates in those cases
    curvature_jacobian: Floats  # for each cluster, the derivative of each curvature by each second-order weight
    seeds: Floats
    point: Floats
    base: Floats  # the outputs or the survey's row in combination 0
    row: Floats


def allocate(arena: Arena[R], blend: Blend, combinations: Combinations, problem: Setup, width: int) -> None:
    most = combinations.most
    count = capacity(combinations)
    blend.width = width
    stride = problem.stride if most else 0
    row_size = max(problem.columns.size, width) if most else 0
    arena.give(blend, guesses=problem.columns.switches if most else 0)
    widest = combinations.widest
    arena.give_lasting(
        blend, weights=most, combination_weights=count * most, fields=count * stride, slopes=count * most
    )
    arena.give_lasting(blend, slope_jacobian=widest * most, residuals=most, curvature_jacobian=widest * most)
    arena.give_lasting(blend, curvatures=(widest + 1) * most, directions=(widest + 1) * stride)
    arena.give_lasting(blend, seeds=SEED_START + stride, point=stride, base=row_size, row=row_size)


@inner
def guess(blend: Blend, surface: int, weight: float) -> None:
    blend.guesses[surface] = weight


@inner
def _field(blend: Blend, index: int) -> Floats:
    return shift(blend.fields, index * blend.combinations.problem.stride)


@inner
def _measure(blend: Blend, t: float, x: Floats, modes: Floats) -> None:
    """Fill `fields` and `slopes`. Each surface's function is taken from a combination in which it is active."""
    combinations = blend.combinations
    seeds = blend.seeds
    seeds[0] = 1.0
    for index in range(total(combinations)):
        enter(combinations, index)
        combinations.code.rates(combinations.frame, t, x, modes_of(combinations, modes, index), _field(blend, index))
        copy_packs(_field(blend, index), shift(seeds, SEED_START), combinations.problem.stride)
        slopes_along(combinations, t, x, modes, seeds, blend.row, shift(blend.slopes, index * combinations.count))


@inner
def _set_combination_weights(blend: Blend, own: Cluster) -> None:
    """Find a cluster's weights of the combinations from the surfaces'. The two of a pair chatter independently."""
    combinations = blend.combinations
    weights = shift(blend.weights, own.first)
    column = shift(blend.combination_weights, own.number)
    spacing = blend.clusters.count
    for index in range(1, total(combinations)):
        column[index * spacing] = weights[index - 1] if index <= own.size else 0.0
    for pair in range(pair_count(combinations, own)):
        older, younger = ranks_in(combinations, own, pair)
        both = weights[older] * weights[younger]
        column[(1 + own.size + pair) * spacing] = both
        column[(1 + older) * spacing] -= both
        column[(1 + younger) * spacing] -= both


@inlined
def _plus(value: float, change: float) -> float:
    result = value + change
    return 0.0 if abs(result) < CANCELLED * abs(change) else result


@inner
def _add_change(blend: Blend, index: int, first_row: int, count: int, row: Floats, base: Floats, out: Floats) -> None:
    """Add a combination's share of row − base to `out`, for so many of the rows that `Clusters` numbers."""
    weights = shift(blend.combination_weights, index * blend.clusters.count)
    owners = blend.clusters.owners
    for i in range(count):
        if row[i] != base[i]:  # A value that is the same in all combinations stays exact.
            out[i] = _plus(out[i], weights[owners[first_row + i]] * (row[i] - base[i]))


@inner
def _mix_rates(blend: Blend, out: Floats) -> None:
    problem = blend.combinations.problem
    copy_packs(blend.fields, out, problem.stride)
    for index in range(1, total(blend.combinations)):
        _add_change(blend, index, 0, problem.size, _field(blend, index), blend.fields, out)


@inner
def _mix_slopes(blend: Blend, own: Cluster, count: int) -> None:
    """Write the blended slopes of a cluster's first surfaces to `residuals`."""
    combinations = blend.combinations
    for k in range(own.first, own.first + count):
        base = blend.slopes[k]
        mixed = base
        for index in range(1, 1 + own.size + pair_count(combinations, own)):
            slope = blend.slopes[index * combinations.count + k]
            if slope != base:
                mixed = _plus(
                    mixed, blend.combination_weights[index * blend.clusters.count + own.number] * (slope - base)
                )
        blend.residuals[k] = mixed


@inner
def _effect(blend: Blend, own: Cluster, rows: Floats, spacing: int, rank: int) -> float:
    """The derivative of a blended number by one of its owner's weights. `rows` holds it for each combination."""
    combinations = blend.combinations
    alone = rows[(rank + 1) * spacing] - rows[0]
    effect = alone
    for pair in range(pair_count(combinations, own)):
        older, younger = ranks_in(combinations, own, pair)
        other = younger if rank == older else older
        if rank == older or rank == younger:  # noqa: SIM109  (numba would compile a function for `in`)
            beside_other = rows[(1 + own.size + pair) * spacing] - rows[(1 + other) * spacing]
            effect += blend.weights[own.first + other] * (beside_other - alone)
    return effect


@inner
def _effect_on_rate(blend: Blend, i: int, k: int) -> float:
    """The derivative of rate i by weight k, whose cluster must own it."""
    own = cluster(blend.clusters, blend.clusters.of_surface[k])
    return _effect(blend, own, shift(blend.fields, i), blend.combinations.problem.stride, k - own.first)


@inlined
def owned_places(clusters: Clusters, k: int) -> tuple[int, int]:
    """From where to where `owned_states` has the states that the cluster of surface k acts on."""
    number = clusters.of_surface[k]
    return clusters.state_starts[number], clusters.state_starts[number + 1]


@inner
def move_along(blend: Blend, target: Floats, k: int, amount: float) -> None:
    """Add to `target` a multiple of the derivative of the rates by weight k."""
    start, stop = owned_places(blend.clusters, k)
    for place in range(start, stop):
        i = blend.clusters.owned_states[place]
        target[i] = _plus(target[i], amount * _effect_on_rate(blend, i, k))


@inner
def rates_beside(blend: Blend, k: int, side: float, out: Floats) -> None:
    """The blended rates, but with the state held on one side of surface k."""
    _mix_rates(blend, out)
    move_along(blend, out, k, (1 + side) / 2 - blend.weights[k])


@inner
def time_to_move(blend: Blend, x: Floats, k: int) -> float:
    """The time in which the switching of surface k moves some state by atol, and by rtol times its magnitude."""
    tolerance = blend.combinations.problem.tolerance
    fastest = 1e-300
    start, stop = owned_places(blend.clusters, k)
    for place in range(start, stop):
        i = blend.clusters.owned_states[place]
        allowed = tolerance.atol + tolerance.rtol * min(abs(x[i]), tolerance.caps[i])
        fastest = max(fastest, abs(_effect_on_rate(blend, i, k)) / allowed)
    return 1 / fastest


@inner
def _time_scale(blend: Blend, x: Floats, k: int) -> float:
    """The time in which the switching of surface k moves some state as far again as it has moved."""
    tolerance = blend.combinations.problem.tolerance
    fastest = 1e-300
    start, stop = owned_places(blend.clusters, k)
    for place in range(start, stop):
        i = blend.clusters.owned_states[place]
        distance = abs(x[i] - tolerance.origins[i]) + LEAST_DISTANCE * abs(x[i])
        size = tolerance.floors[i] / tolerance.rtol + min(abs(x[i]), distance, tolerance.caps[i])
        if size > 0:
            fastest = max(fastest, abs(_effect_on_rate(blend, i, k)) / size)
    return 1 / fastest


@inner
def solve(matrix: Floats, vector: Floats, count: int) -> None:
    """Gaussian elimination in place, without exchanges, so that the surfaces keep their order.

    Pivot k is then the effect of surface k on its own function once the older surfaces have responded. It is negative
    if the surface attracts.
    """
    for k in range(count):
        for i in range(k + 1, count):
            if matrix[i * count + k] != 0:
                ratio = matrix[i * count + k] / matrix[k * count + k]
                vector[i] -= ratio * vector[k]
                for j in range(k + 1, count):
                    matrix[i * count + j] -= ratio * matrix[k * count + j]
    for k in range(count - 1, -1, -1):
        for j in range(k + 1, count):
            vector[k] -= matrix[k * count + j] * vector[j]
        vector[k] /= matrix[k * count + k]


@inner
def find_slope_jacobian(blend: Blend, own: Cluster) -> Floats:
    """Fill a cluster's part of `slope_jacobian` for its surfaces of the first order, and return it."""
    count = own.first_order
    matrix = shift(blend.slope_jacobian, own.matrix_start)
    for row in range(count):
        slopes = shift(blend.slopes, own.first + row)
        for rank in range(count):
            matrix[row * count + rank] = _effect(blend, own, slopes, blend.combinations.count, rank)
    return matrix


@inner
def _balance_cluster(blend: Blend, own: Cluster) -> None:
    weights = shift(blend.weights, own.first)
    residuals = shift(blend.residuals, own.first)
    has_pairs = pair_count(blend.combinations, own) > 0
    for rank in range(own.first_order):
        weights[rank] = blend.guesses[blend.clusters.surfaces[own.first + rank]] if has_pairs else 0.0

    iterations = NEWTON_ITERATIONS if has_pairs else 1  # Without pairs the equations are linear.
    for _ in range(iterations):
        _set_combination_weights(blend, own)
        _mix_slopes(blend, own, own.first_order)
        solve(find_slope_jacobian(blend, own), residuals, own.first_order)
        largest = 0.0
        for rank in range(own.first_order):
            if abs(residuals[rank]) < math.inf:
                weights[rank] -= residuals[rank]
                largest = max(largest, abs(residuals[rank]))
            else:  # The switch no longer acts on its function. A negative weight ends the sliding.
                weights[rank] = -1.0
        if largest < NEWTON_TOLERANCE:
            break

    _set_combination_weights(blend, own)
    if own.first_order < own.size:
        _mix_slopes(blend, own, own.size)


@inner
def _balance(blend: Blend) -> None:
    """Find the first-order weights by Newton's method, and leave the second-order slopes in `residuals`."""
    for number in range(blend.clusters.count):
        _balance_cluster(blend, cluster(blend.clusters, number))


@inner
def weigh_first_order(blend: Blend, t: float, x: Floats, modes: Floats) -> None:
    """Find the first-order weights, with the second-order ones at their guesses."""
    combinations = blend.combinations
    for age in range(combinations.first_order, combinations.count):
        surface = combinations.by_age[age]
        blend.weights[blend.clusters.places[surface]] = blend.guesses[surface]
    _measure(blend, t, x, modes)
    _balance(blend)


@inner
def choose_time_step(blend: Blend, t: float, x: Floats) -> None:
    """Choose the step of the central differences."""
    combinations = blend.combinations
    shortest = math.inf
    for age in range(combinations.first_order, combinations.count):
        shortest = min(shortest, _time_scale(blend, x, blend.clusters.places[combinations.by_age[age]]))
    blend.time_step = max(DIFFERENCE_STEP * shortest, LEAST_DIFFERENCE_STEP * t)


@inner
def _find_curvatures(blend: Blend, t: float, x: Floats, modes: Floats) -> None:
    """Fill `directions`, and then `curvatures` by central differences of the second-order slopes along them."""
    clusters = blend.clusters
    problem = blend.combinations.problem
    count = blend.combinations.count
    cases = 1
    for number in range(clusters.count):
        own = cluster(clusters, number)
        cases = max(cases, 1 + own.size - own.first_order)

    for case in range(cases):
        for number in range(clusters.count):
            own = cluster(clusters, number)
            for place in range(own.size - own.first_order):
                blend.weights[own.first + own.first_order + place] = 1.0 if place + 1 == case else 0.0
        _balance(blend)
        _mix_rates(blend, shift(blend.directions, case * problem.stride))

    fill(blend.curvatures, 0.0, cases * count)
    for case in range(cases):
        for time_step in (-blend.time_step, blend.time_step):
            for i in range(problem.size):
                blend.point[i] = x[i] + time_step * blend.directions[case * problem.stride + i]
            weigh_first_order(blend, t + time_step, blend.point, modes)
            for k in range(count):  # Those of the first order are not used.
                blend.curvatures[case * count + k] += blend.residuals[k] / (2 * time_step)


@inner
def find_curvature_jacobian(blend: Blend, own: Cluster) -> Floats:
    """Fill a cluster's part of `curvature_jacobian`, and return it. The curvatures are linear in those weights."""
    count = own.size - own.first_order
    spacing = blend.combinations.count
    curvatures = shift(blend.curvatures, own.first + own.first_order)
    matrix = shift(blend.curvature_jacobian, own.matrix_start)
    for row in range(count):
        for place in range(count):
            matrix[row * count + place] = curvatures[(place + 1) * spacing + row] - curvatures[row]
    return matrix


@Entry
def weigh(blend: Blend, t: float, x: Floats, modes: Floats) -> None:
    """Find the weights of all surfaces and combinations: first those of the second order, and then the rest."""
    _measure(blend, t, x, modes)
    if blend.combinations.first_order < blend.combinations.count:
        _find_curvatures(blend, t, x, modes)
        for number in range(blend.clusters.count):
            own = cluster(blend.clusters, number)
            first = own.first + own.first_order
            count = own.size - own.first_order
            for k in range(first, first + count):
                blend.weights[k] = -blend.curvatures[k]
            solve(find_curvature_jacobian(blend, own), shift(blend.weights, first), count)
            for k in range(first, first + count):
                if not abs(blend.weights[k]) < math.inf:
                    blend.weights[k] = -1.0  # This ends the sliding.
        _measure(blend, t, x, modes)
    _balance(blend)


@Entry
def rates(blend: Blend, t: float, x: Floats, modes: Floats, out: Floats) -> None:
    """The blended rates. This entry and the next two stand in for the emitted functions of the same names."""
    blend.combinations.code.weigh(blend, t, x, modes)
    _mix_rates(blend, out)


@Entry
def outputs(blend: Blend, t: float, x: Floats, modes: Floats, out: Floats) -> None:
    combinations = blend.combinations
    base = blend.base
    combinations.code.weigh(blend, t, x, modes)
    enter(combinations, 0)
    combinations.code.outputs(combinations.frame, t, x, modes, base)
    copy(base, out, blend.width)
    for index in range(1, total(combinations)):
        enter(combinations, index)
        combinations.code.outputs(combinations.frame, t, x, modes_of(combinations, modes, index), blend.row)
        _add_change(blend, index, blend.clusters.first_output, blend.width, blend.row, base, out)
    leave(combinations)


@Entry
def survey(blend: Blend, t: float, x: Floats, modes: Floats, out: Floats) -> None:
    """A blended row of the survey, with margins in place of the zero-crossing functions.

    A sliding surface's margin is positive while its weight is between 0 and 1. Any other switch's margin is the least
    that it has in any combination.
    """
    combinations = blend.combinations
    base = blend.base
    columns = combinations.problem.columns
    combinations.code.weigh(blend, t, x, modes)
    enter(combinations, 0)
    combinations.code.survey(combinations.frame, t, x, modes, base)
    copy(base, out, columns.size)
    out[columns.drift] = 0.0
    fill(shift(out, columns.channels), math.inf, columns.switches)
    for k in range(combinations.count):
        weight = blend.weights[k]
        out[columns.channels + blend.clusters.surfaces[k]] = (weight + WEIGHT_TOLERANCE) * (
            1 + WEIGHT_TOLERANCE - weight
        )

    _lower_margins(blend, 0, base, out)
    for index in range(1, total(combinations)):
        enter(combinations, index)
        combinations.code.survey(combinations.frame, t, x, modes_of(combinations, modes, index), blend.row)
        _add_change(blend, index, blend.clusters.states, columns.channels, blend.row, base, out)
        _lower_margins(blend, index, blend.row, out)
    leave(combinations)


@inner
def _lower_margins(blend: Blend, index: int, row: Floats, out: Floats) -> None:
    """Lower the margins in `out` to those of one combination's row, and note any drift from a surface."""
    combinations = blend.combinations
    switches = blend.switches
    columns = combinations.problem.columns
    locked_modes = modes_of(combinations, combinations.locked_modes, index)
    relaxed_modes = modes_of(combinations, combinations.relaxed_modes, index)
    zero_crossings = shift(row, columns.channels)
    margins = shift(out, columns.channels)

    for j in range(columns.switches):
        hysteresis = switches.hysteresis[j]
        if not math.isnan(relaxed_modes[j]):
            if combinations.surface_of[j] == j:
                if abs(zero_crossings[j]) > DRIFT * switches.bands[j]:
                    out[columns.drift] = 1.0
                continue
            # A coincident surface that parts from the sliding one must cause an event.
            hysteresis = 2 * ON_SURFACE * switches.bands[j]
        margin = margin_of(locked_modes[j], zero_crossings[j], zero_crossings[columns.margins + j], hysteresis)
        if not math.isnan(margins[j]) and not margin >= margins[j]:  # A NaN counts as the least.
            margins[j] = margin
