"""One sample of model predictive control, in machine code.

The problem is to find the shortest v for which each row's value lies between its bounds. That is done by the dual
method of Goldfarb and Idnani, "A numerically stable dual method for solving strictly convex quadratic programs". It
starts from v = 0, where no limit acts, and makes the most violated row active, one after another.
"""

import math
from typing import NamedTuple

from ..runtime.entries import Entry
from ..runtime.frame import Frame, array_at
from ..runtime.native import copy, fill, inner, shift
from ..runtime.records import Floats

# The arguments begin with these. Then come the measurements, the set points and the bounds, and last two arrays.
STATES, ANSWERS, OUTPUTS, CHOICES, ROWS, BOUNDS, IS_FIRST, HEADER = range(8)
LOWER, UPPER, LENGTH, PER_ROW = range(4)  # A row starts with the numbers of its bounds, and the length that it had.
VIOLATED = 1e-11  # as a share of a row's terms
CANCELLED = 1e-12  # A sum below this share of its terms is only their rounding.
PARALLEL = 1e-20  # A row of which a smaller square is left beside the active ones depends on them.
STEPS_FOR_A_ROW = 10


class ActiveSet(NamedTuple):
    """The rows that are at a bound, signed so that it is an upper one, as triangle · basis."""

    size: int  # of v
    rows: Floats
    basis: Floats
    triangle: Floats
    multipliers: Floats


def work_size(choices: int, rows: int, data: int) -> int:
    """How many numbers `control` needs beyond its results."""
    return data + rows + 3 * (choices + 1) ** 2 + 4 * (choices + 1)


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
def _project(active: ActiveSet, k: int) -> float:
    """Split row k into its parts along the basis so far, and the rest. Returns the square of the rest's length."""
    n = active.size
    rest = shift(active.basis, k * n)
    parts = shift(active.triangle, k * (n + 1))
    copy(shift(active.rows, k * n), rest, n)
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
def _drop(active: ActiveSet, j: int, count: int) -> None:
    """Take row j out of the active set. Row `count`, which is being added, moves up too."""
    n = active.size
    copy(shift(active.rows, (j + 1) * n), shift(active.rows, j * n), (count - j) * n)
    copy(shift(active.multipliers, j + 1), shift(active.multipliers, j), count - j)
    for k in range(j, count - 1):
        _normalise(active, k, _project(active, k))


@inner
def _activate(active: ActiveSet, count: int, excess: float, v: Floats, falls: Floats) -> int:
    """Move v until row `count` is at its bound. Returns how many are then active, or −1 if it cannot be."""
    n = active.size
    active.multipliers[count] = 0.0
    for _ in range(count + 1):  # Each round that does not end it drops a row.
        square = _project(active, count)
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
def solve(n: int, count: int, table: Floats, spacing: int, values: Floats, bounds: Floats, v: Floats) -> bool:
    """Find the n elements of v for `count` rows, and return whether there is a solution.

    `values` are the rows' at v = 0. Their directions end each row of the table. The work space follows v.
    """
    matrix_size = (n + 1) ** 2
    falls = shift(v, n + 1)
    multipliers = shift(v, 2 * (n + 1))
    rows = shift(v, 3 * (n + 1))
    active = ActiveSet(n, rows, shift(rows, matrix_size), shift(rows, 2 * matrix_size), multipliers)
    active_count = 0
    fill(v, 0.0, n)

    for _ in range(STEPS_FOR_A_ROW * count + 1):
        worst = -1
        excess = 0.0
        sign = 1.0
        for i in range(count):
            row = shift(table, i * spacing)
            change = row[LENGTH] * _dot(shift(row, spacing - n), v, n) if active_count else 0.0
            above = values[i] + change - bounds[int(row[UPPER])]
            below = bounds[int(row[LOWER])] - values[i] - change
            if max(above, below) > max(VIOLATED * (abs(values[i]) + abs(change)), excess * row[LENGTH]):
                worst = i
                excess = max(above, below) / row[LENGTH]
                sign = 1.0 if above > below else -1.0
        if worst < 0:
            return True

        for i in range(n):
            rows[active_count * n + i] = sign * table[(worst + 1) * spacing - n + i]
        active_count = _activate(active, active_count, excess, v, falls)
        if active_count < 0:
            return False
    return False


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
    is_solved = solve(n, count, table, spacing, values, bounds, v)

    for i in range(answers):
        row = shift(answer_rows, i * (nz + p + n))
        results[i] = _dot_or_zero(row, z, nz + p) + _dot(shift(row, nz + p), v, n) if is_solved else 0.0
    results[answers] = is_solved
