"""The equations while something slides: Filippov's convex combination of the equations of the mode combinations.

Each sliding surface has a Filippov weight, which is the fraction of the time that the state spends above it. The
weights are those that keep every surface's zero-crossing function still. On a surface of the first order, they make its
slope zero. On one of the second order, whose switch does not act on the slope at once, they make its curvature zero.
"""

import math

from ...runtime.arena import Arena
from ...runtime.entries import Entry
from ...runtime.frame import SEED_START
from ...runtime.native import copy, fill, inlined, inner, shift
from ...runtime.packs import copy_packs
from ...runtime.records import Floats, Given, R, Record, Ref, record
from ..outcomes import NOBODY
from ..problem import Setup
from .combinations import ON_SURFACE, Combinations, capacity, enter, leave, modes_of, total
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
    switches: Ref[Switches]
    width: Given[int]  # of the outputs
    guesses: Floats  # the weight of each switch at the last instant
    time_step: float  # the step in time of the central differences

    # The rest is work space.
    weights: Floats  # the Filippov weight of each surface
    combination_weights: Floats  # of each combination but the first, which takes the remainder
    fields: Floats  # the vector field, that is the rates, of each combination
    slopes: Floats  # of the surfaces' functions along each field
    slope_jacobian: Floats  # the derivative of each slope by each weight
    residuals: Floats  # the blended slopes, or Newton's update
    curvatures: Floats  # of the second-order functions: with all their weights at 0, and then with each at 1
    directions: Floats  # the blended rates in those cases
    curvature_jacobian: Floats  # the derivative of each curvature by each second-order weight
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
    arena.give_lasting(blend, weights=most, combination_weights=count, fields=count * stride, slopes=count * most)
    arena.give_lasting(blend, slope_jacobian=most * most, residuals=most)
    arena.give_lasting(
        blend, curvatures=(most + 1) * most, directions=(most + 1) * stride, curvature_jacobian=most * most
    )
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

        active = NOBODY  # Surfaces in a row that are active in one combination need only one call.
        for k in range(combinations.count):
            if combinations.active_in[k] != active:
                active = combinations.active_in[k]
                enter(combinations, active)
                active_modes = modes_of(combinations, modes, active)
                combinations.code.slopes(combinations.frame, t, x, active_modes, seeds, blend.row)
            blend.slopes[index * combinations.count + k] = blend.row[combinations.surfaces[k]]
    leave(combinations)


@inner
def _set_combination_weights(blend: Blend) -> None:
    """Find the combinations' weights from the surfaces'. The two of a pair are taken to chatter independently."""
    combinations = blend.combinations
    weights = blend.weights
    combination_weights = blend.combination_weights
    copy(weights, shift(combination_weights, 1), combinations.count)
    for pair in range(combinations.pair_count):
        older = combinations.pairs[2 * pair]
        younger = combinations.pairs[2 * pair + 1]
        both = weights[older] * weights[younger]
        combination_weights[1 + combinations.count + pair] = both
        combination_weights[1 + older] -= both
        combination_weights[1 + younger] -= both


@inner
def _mix(blend: Blend, rows: Floats, spacing: int, count: int, out: Floats) -> None:
    """The weighted sum of one row for each combination. A value that is the same in all of them stays exact."""
    copy(rows, out, count)
    for index in range(1, total(blend.combinations)):
        _add_change(out, shift(rows, index * spacing), rows, blend.combination_weights[index], count)


@inner
def _add_change(out: Floats, row: Floats, base: Floats, weight: float, count: int) -> None:
    """Add weight · (row − base) to `out`."""
    for i in range(count):
        if row[i] != base[i]:
            change = weight * (row[i] - base[i])
            value = out[i] + change
            out[i] = 0.0 if abs(value) < CANCELLED * abs(change) else value


@inner
def _effect(blend: Blend, rows: Floats, spacing: int, k: int) -> float:
    """The derivative of a blended number by weight k. `rows` holds that number for each combination."""
    combinations = blend.combinations
    base = rows[0]
    effect = rows[(k + 1) * spacing] - base
    for pair in range(combinations.pair_count):
        older = combinations.pairs[2 * pair]
        younger = combinations.pairs[2 * pair + 1]
        if k == older:
            other = younger
        elif k == younger:
            other = older
        else:
            continue
        beside_other = rows[(1 + combinations.count + pair) * spacing] - rows[(1 + other) * spacing]
        effect += blend.weights[other] * (beside_other - (rows[(k + 1) * spacing] - base))
    return effect


@inner
def move_along(blend: Blend, target: Floats, k: int, amount: float) -> None:
    """Add to `target` a multiple of the derivative of the rates by weight k."""
    problem = blend.combinations.problem
    for i in range(problem.size):
        target[i] += amount * _effect(blend, shift(blend.fields, i), problem.stride, k)


@inner
def rates_beside(blend: Blend, k: int, side: float, out: Floats) -> None:
    """The blended rates, but with the state held on one side of surface k."""
    problem = blend.combinations.problem
    _mix(blend, blend.fields, problem.stride, problem.size, out)
    move_along(blend, out, k, (1 + side) / 2 - blend.weights[k])


@inlined
def _speed(blend: Blend, i: int, k: int) -> float:
    """How fast the switching of surface k moves state i."""
    return abs(_effect(blend, shift(blend.fields, i), blend.combinations.problem.stride, k))


@inner
def time_to_move(blend: Blend, x: Floats, k: int) -> float:
    """The time in which the switching of surface k moves some state by atol, and by rtol times its magnitude."""
    tolerance = blend.combinations.problem.tolerance
    fastest = 1e-300
    for i in range(tolerance.size):
        allowed = tolerance.atol + tolerance.rtol * min(abs(x[i]), tolerance.caps[i])
        fastest = max(fastest, _speed(blend, i, k) / allowed)
    return 1 / fastest


@inner
def _time_scale(blend: Blend, x: Floats, k: int) -> float:
    """The time in which the switching of surface k moves some state as far again as it has moved."""
    tolerance = blend.combinations.problem.tolerance
    fastest = 1e-300
    for i in range(tolerance.size):
        distance = abs(x[i] - tolerance.origins[i]) + LEAST_DISTANCE * abs(x[i])
        size = tolerance.floors[i] / tolerance.rtol + min(abs(x[i]), distance, tolerance.caps[i])
        if size > 0:
            fastest = max(fastest, _speed(blend, i, k) / size)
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
def find_slope_jacobian(blend: Blend, count: int) -> None:
    """Fill `slope_jacobian` for the first `count` surfaces."""
    for k in range(count):
        for i in range(count):
            blend.slope_jacobian[k * count + i] = _effect(blend, shift(blend.slopes, k), blend.combinations.count, i)


@inner
def _balance(blend: Blend) -> None:
    """Find the first-order weights by Newton's method, and leave the second-order slopes in `residuals`."""
    combinations = blend.combinations
    weights = blend.weights
    residuals = blend.residuals
    for k in range(combinations.first_order):
        weights[k] = blend.guesses[combinations.surfaces[k]] if combinations.pair_count else 0.0

    iterations = NEWTON_ITERATIONS if combinations.pair_count else 1  # Without pairs the equations are linear.
    for _ in range(iterations):
        _set_combination_weights(blend)
        _mix(blend, blend.slopes, combinations.count, combinations.first_order, residuals)
        find_slope_jacobian(blend, combinations.first_order)
        solve(blend.slope_jacobian, residuals, combinations.first_order)
        largest = 0.0
        for k in range(combinations.first_order):
            if abs(residuals[k]) < math.inf:
                weights[k] -= residuals[k]
                largest = max(largest, abs(residuals[k]))
            else:  # The switch no longer acts on its function. A negative weight ends the sliding.
                weights[k] = -1.0
        if largest < NEWTON_TOLERANCE:
            break

    _set_combination_weights(blend)
    if combinations.first_order < combinations.count:
        _mix(blend, blend.slopes, combinations.count, combinations.count, residuals)


@inner
def weigh_first_order(blend: Blend, t: float, x: Floats, modes: Floats) -> None:
    """Find the first-order weights, with the second-order ones at their guesses."""
    combinations = blend.combinations
    for k in range(combinations.first_order, combinations.count):
        blend.weights[k] = blend.guesses[combinations.surfaces[k]]
    _measure(blend, t, x, modes)
    _balance(blend)


@inner
def choose_time_step(blend: Blend, t: float, x: Floats) -> None:
    """Choose the step of the central differences."""
    combinations = blend.combinations
    shortest = math.inf
    for k in range(combinations.first_order, combinations.count):
        shortest = min(shortest, _time_scale(blend, x, k))
    blend.time_step = max(DIFFERENCE_STEP * shortest, LEAST_DIFFERENCE_STEP * t)


@inner
def _find_curvatures(blend: Blend, t: float, x: Floats, modes: Floats) -> None:
    """Fill `directions`, and then `curvatures` by central differences of the second-order slopes along them."""
    combinations = blend.combinations
    problem = blend.combinations.problem
    first = combinations.first_order
    count = combinations.count - combinations.first_order

    for case in range(count + 1):
        for k in range(count):
            blend.weights[first + k] = 1.0 if k + 1 == case else 0.0
        _balance(blend)
        _mix(blend, blend.fields, problem.stride, problem.size, shift(blend.directions, case * problem.stride))

    fill(blend.curvatures, 0.0, (count + 1) * count)
    for case in range(count + 1):
        for time_step in (-blend.time_step, blend.time_step):
            for i in range(problem.size):
                blend.point[i] = x[i] + time_step * blend.directions[case * problem.stride + i]
            weigh_first_order(blend, t + time_step, blend.point, modes)
            for k in range(count):
                blend.curvatures[case * count + k] += blend.residuals[first + k] / (2 * time_step)


@inner
def find_curvature_jacobian(blend: Blend) -> None:
    """Fill `curvature_jacobian`. The curvatures are linear in the second-order weights."""
    count = blend.combinations.count - blend.combinations.first_order
    for k in range(count):
        for i in range(count):
            blend.curvature_jacobian[k * count + i] = blend.curvatures[(i + 1) * count + k] - blend.curvatures[k]


@Entry
def weigh(blend: Blend, t: float, x: Floats, modes: Floats) -> None:
    """Find the weights of all surfaces and combinations: first those of the second order, and then the rest."""
    combinations = blend.combinations
    count = combinations.count - combinations.first_order
    weights = shift(blend.weights, combinations.first_order)
    _measure(blend, t, x, modes)
    if count:
        _find_curvatures(blend, t, x, modes)
        find_curvature_jacobian(blend)
        for k in range(count):
            weights[k] = -blend.curvatures[k]
        solve(blend.curvature_jacobian, weights, count)
        for k in range(count):
            if not abs(weights[k]) < math.inf:
                weights[k] = -1.0  # This ends the sliding.
        _measure(blend, t, x, modes)
    _balance(blend)


@Entry
def rates(blend: Blend, t: float, x: Floats, modes: Floats, out: Floats) -> None:
    """The blended rates. This entry and the next two stand in for the emitted functions of the same names."""
    problem = blend.combinations.problem
    blend.combinations.code.weigh(blend, t, x, modes)
    _mix(blend, blend.fields, problem.stride, problem.stride, out)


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
        _add_change(out, blend.row, base, blend.combination_weights[index], blend.width)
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
        out[columns.channels + combinations.surfaces[k]] = (weight + WEIGHT_TOLERANCE) * (1 + WEIGHT_TOLERANCE - weight)

    _lower_margins(blend, 0, base, out)
    for index in range(1, total(combinations)):
        enter(combinations, index)
        combinations.code.survey(combinations.frame, t, x, modes_of(combinations, modes, index), blend.row)
        _add_change(out, blend.row, base, blend.combination_weights[index], columns.channels)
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
