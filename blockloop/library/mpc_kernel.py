"""One sample of model predictive control, in machine code.

The problem is to find the shortest v for which each row's value lies between its bounds. That is done by the dual
method of Goldfarb and Idnani, "A numerically stable dual method for solving strictly convex quadratic programs". It
makes the most violated row active, one after another.

From one sample to the next only the rows' values change, and not their directions. So the active set is kept with its
factors, and the next sample starts from it.
"""

import math
from typing import NamedTuple

from ..runtime.entries import Entry
from ..runtime.frame import Frame, array_at
from ..runtime.native import copy, fill, inner, shift
from ..runtime.records import Floats

# The arguments begin with these. Then come the measurements, the set points and the bounds, and last two arrays.
STATES, ANSWERS, OUTPUTS, CHOICES, ROWS, BOUNDS, IS_FIRST, KEPT, HEADER = range(9)
LOWER, UPPER, LENGTH, PER_ROW = range(4)  # A row starts with the numbers of its bounds, and the length that it had.
VIOLATED = 1e-11  # as a share of a row's terms
CANCELLED = 1e-12  # A sum below this share of its terms is only their rounding.
PARALLEL = 1e-20  # A row of which a smaller square is left beside the active ones depends on them.
STEPS_FOR_A_ROW = 10


class ActiveSet(NamedTuple):
    """The rows that are at a bound, signed so that it is an upper one, as triangle · basis."""

    size: int  # of v
    rows: Floats  # for each, 1 + its number in the table, with that sign
    basis: Floats
    triangle: Floats
    multipliers: Floats


class Limits(NamedTuple):
    """So many rows. Their directions end each row of the table, and `values` are theirs at v = 0."""

    row_count: int
    table: Floats
    spacing: int
    values: Floats
    bounds: Floats


def kept_size(choices: int) -> int:
    """How many numbers `control` keeps between samples: the number of active rows, and their `ActiveSet`."""
    return 1 + 2 * (choices + 1) + 2 * (choices + 1) ** 2


def work_size(choices: int, rows: int, data: int) -> int:
    """How many numbers `control` needs beyond its results."""
    return data + rows + 2 * (choices + 1)


@inner
def _dot(a: Floats, b: Floats, count: int) -> float:
    total = 0.0
    for i in range(count):
        total += a[i] * b[i]
    return total


@inner
def _dot_or_zero(a: Floats, b: Floats, count: int) -> float:
    """The sum of products, or exactly 0 if they cancel. So a controller that is on its set point makes no move."""
    terms = 0.0
    for i in range(count):
        terms += abs(a[i] * b[i])
    total = _dot(a, b, count)
    return 0.0 if abs(total) < CANCELLED * terms else total


@inner
def _add(target: Floats, factor: float, vector: Floats, count: int) -> None:
    for i in range(count):
        target[i] += factor * vector[i]


@inner
def _project(active: ActiveSet, k: int, limits: Limits) -> float:
    """Split row k into its parts along the basis so far, and the rest. Returns the square of the rest's length."""
    n = active.size
    rest = shift(active.basis, k * n)
    parts = shift(active.triangle, k * (n + 1))
    direction = shift(limits.table, int(abs(active.rows[k])) * limits.spacing - n)
    fill(rest, 0.0, n)
    _add(rest, 1.0 if active.rows[k] > 0 else -1.0, direction, n)
    fill(parts, 0.0, k)
    for _ in range(2):  # The second pass removes what rounding has left after the first.
        for j in range(k):
            part = _dot(shift(active.basis, j * n), rest, n)
            _add(rest, -part, shift(active.basis, j * n), n)
            parts[j] += part
    return _dot(rest, rest, n)


@inner
def _normalise(active: ActiveSet, k: int, square: float) -> None:
    n = active.size
    length = math.sqrt(square)
    active.triangle[k * (n + 1) + k] = length
    for i in range(n):
        active.basis[k * n + i] /= length


@inner
def _rotate(first: Floats, second: Floats, spacing: int, count: int, cosine: float, sine: float) -> None:
    for i in range(count):
        a = first[i * spacing]
        b = second[i * spacing]
        first[i * spacing] = cosine * a + sine * b
        second[i * spacing] = cosine * b - sine * a


@inner
def _drop(active: ActiveSet, j: int, count: int) -> None:
    """Take row j out of the active set. Row `count`, which may be being added, moves up too."""
    n = active.size
    copy(shift(active.rows, j + 1), shift(active.rows, j), count - j)
    copy(shift(active.multipliers, j + 1), shift(active.multipliers, j), count - j)
    for k in range(j, count - 1):
        copy(shift(active.triangle, (k + 1) * (n + 1)), shift(active.triangle, k * (n + 1)), k + 2)

    # Each row that has moved up reaches one place beyond the diagonal. A rotation of the basis takes that away.
    for k in range(j, count - 1):
        diagonal = shift(active.triangle, k * (n + 1) + k)
        length = math.sqrt(diagonal[0] ** 2 + diagonal[1] ** 2)
        cosine = diagonal[0] / length
        sine = diagonal[1] / length
        _rotate(diagonal, shift(diagonal, 1), n + 1, count - 1 - k, cosine, sine)
        _rotate(shift(active.basis, k * n), shift(active.basis, (k + 1) * n), 1, n, cosine, sine)


@inner
def _activate(active: ActiveSet, count: int, excess: float, limits: Limits, v: Floats, falls: Floats) -> int:
    """Move v until row `count` is at its bound. Returns how many are then active, or −1 if it cannot be."""
    n = active.size
    active.multipliers[count] = 0.0
    for _ in range(count + 1):  # Each round that does not end it drops a row.
        square = _project(active, count, limits)
        step = excess / square if square > PARALLEL and count < n else math.inf

        # Find how fast each multiplier falls along the step, and the first that would reach 0.
        blocking = -1
        for j in range(count - 1, -1, -1):
            falls[j] = active.triangle[count * (n + 1) + j]
            for k in range(j + 1, count):
                falls[j] -= active.triangle[k * (n + 1) + j] * falls[k]
            falls[j] /= active.triangle[j * (n + 1) + j]
            if falls[j] > 0 and active.multipliers[j] < step * falls[j]:
                step = active.multipliers[j] / falls[j]
                blocking = j
        if not step < math.inf:
            return -1

        _add(v, -step, shift(active.basis, count * n), n)
        _add(active.multipliers, -step, falls, count)
        active.multipliers[count] += step
        if blocking < 0:
            _normalise(active, count, square)
            return count + 1
        excess -= step * square
        _drop(active, blocking, count)
        count -= 1
    return -1


@inner
def _resume(active: ActiveSet, kept: int, limits: Limits, v: Floats, parts: Floats) -> int:
    """Put v on the bounds of the rows that were kept, less those that no longer push it. Returns how many are left."""
    n = active.size
    count = kept
    for _ in range(kept):
        # How far v has to go along each vector of the basis.
        for k in range(count):
            i = int(abs(active.rows[k])) - 1
            row = shift(limits.table, i * limits.spacing)
            above = limits.values[i] - limits.bounds[int(row[UPPER])]
            below = limits.bounds[int(row[LOWER])] - limits.values[i]
            excess = (above if active.rows[k] > 0 else below) / row[LENGTH]
            earlier = _dot(shift(active.triangle, k * (n + 1)), parts, k)
            parts[k] = (excess - earlier) / active.triangle[k * (n + 1) + k]

        slackest = -1
        least = 0.0
        copy(parts, active.multipliers, count)
        for k in range(count - 1, -1, -1):
            multiplier = active.multipliers[k] / active.triangle[k * (n + 1) + k]
            _add(active.multipliers, -multiplier, shift(active.triangle, k * (n + 1)), k)
            active.multipliers[k] = multiplier
            if not multiplier > least:
                slackest = k
                least = multiplier
        if slackest < 0:
            break
        _drop(active, slackest, count)
        count -= 1

    fill(v, 0.0, n)
    for k in range(count):
        _add(v, -parts[k], shift(active.basis, k * n), n)
    return count


@inner
def _search(active: ActiveSet, kept: int, limits: Limits, v: Floats) -> int:
    """Find v, from so many active rows. Returns how many are active in the end, or −1 if there is no solution."""
    n = active.size
    work = shift(v, n + 1)
    active_count = _resume(active, kept, limits, v, work)

    for _ in range(STEPS_FOR_A_ROW * limits.row_count + 1):
        worst = 0  # as in `ActiveSet.rows`
        excess = 0.0
        for i in range(limits.row_count):
            row = shift(limits.table, i * limits.spacing)
            value = limits.values[i]
            change = row[LENGTH] * _dot(shift(row, limits.spacing - n), v, n) if active_count else 0.0
            above = value + change - limits.bounds[int(row[UPPER])]
            below = limits.bounds[int(row[LOWER])] - value - change
            if max(above, below) > max(VIOLATED * (abs(value) + abs(change)), excess * row[LENGTH]):
                worst = i + 1 if above > below else -i - 1
                excess = max(above, below) / row[LENGTH]
        if worst == 0:
            return active_count

        active.rows[active_count] = worst
        active_count = _activate(active, active_count, excess, limits, v, work)
        if active_count < 0:
            return -1
    return -1


@inner
def solve(n: int, limits: Limits, kept: Floats, v: Floats) -> bool:
    """Find the n elements of v, and return whether there is a solution. The work space follows v."""
    rows = shift(kept, 1)
    multipliers = shift(rows, n + 1)
    basis = shift(multipliers, n + 1)
    active = ActiveSet(n, rows, basis, shift(basis, (n + 1) ** 2), multipliers)

    count = -1
    for _ in range(2):  # If rounding has spoilt a start from the kept rows, there is one from none.
        start = int(kept[0])
        count = _search(active, start, limits, v)
        kept[0] = max(count, 0)
        if count >= 0 or start == 0:
            break
    return count >= 0


@Entry
def control(frame: Frame, arguments: Floats, results: Floats) -> None:
    """Results: the answers (the first move and the slacks), whether it was solved, and the next state without a move.

    The data are the observer's C, gain, first gain and A, a row for each answer, and the table.
    """
    nz = int(arguments[STATES])
    answers = int(arguments[ANSWERS])
    p = int(arguments[OUTPUTS])
    n = int(arguments[CHOICES])
    count = int(arguments[ROWS])
    measured = shift(arguments, HEADER)
    bounds = shift(arguments, HEADER + 2 * p)
    state = array_at(bounds[int(arguments[BOUNDS])])
    data = array_at(bounds[int(arguments[BOUNDS]) + 1])

    following = shift(results, answers + 1)
    z = shift(following, nz)  # the corrected state, and then the set points
    values = shift(z, nz + p)
    v = shift(values, count)

    # Correct the state with the measurements, and advance it.
    gain = shift(data, (2 if arguments[IS_FIRST] else 1) * p * nz)
    copy(state, z, nz)
    copy(shift(measured, p), shift(z, nz), p)
    for j in range(p):
        _add(z, measured[j] - _dot(shift(data, j * nz), state, nz), shift(gain, j * nz), nz)
    for i in range(nz):
        following[i] = _dot(shift(data, (3 * p + i) * nz), z, nz)

    answer_rows = shift(data, (3 * p + nz) * nz)
    table = shift(answer_rows, answers * (nz + p + n))
    spacing = PER_ROW + nz + p + n
    for i in range(count):
        values[i] = _dot(shift(table, i * spacing + PER_ROW), z, nz + p)
    kept = shift(frame.workspace, int(arguments[KEPT]))
    is_solved = solve(n, Limits(count, table, spacing, values, bounds), kept, v)

    for i in range(answers):
        row = shift(answer_rows, i * (nz + p + n))
        results[i] = _dot_or_zero(row, z, nz + p) + _dot(shift(row, nz + p), v, n) if is_solved else 0.0
    results[answers] = is_solved
