"""Safeguarded Newton iteration for nonlinear algebraic loops."""

import math

from ..runtime import dense, pivoting
from ..runtime.entries import Entry
from ..runtime.frame import Frame, array_at, call_function
from ..runtime.native import copy, fill, inner, shift
from ..runtime.records import Floats

MOST_ITERATIONS = 200
SHORTEST_SHARE = 1e-20  # of a Newton step, when it is halved
ROUNDING = 1e-16
# A point that cannot be improved is a root if either its step or its residual is this small.
STALLED_STEP = 1e-10
STALLED_RESIDUAL = 1e-14
# The iteration ends when both are this small.
LAST_STEP = 1e-13
LAST_RESIDUAL = 1e-6
VANISHED = 1e-30  # a residual that is as good as zero, where the root is zero too
# Two roots are different ones if they are apart by this share of their sizes plus the floor.
APART = 1e-4
APART_FLOOR = 1e-2
DENSE = 0  # the only number in the plan of a loop whose matrix is dense
SEARCH_EVERY = 32  # calls, between searches for a second solution
NEAREST = -1  # in place of the last solution's place: take the root that is reached from 0, and look for no other
STARTS = (0.0, 1.0, -1.0, 0.03, -0.03, 30.0, -30.0, 1e4, -1e4)


@inner
def one_norm(vector: Floats, n: int) -> float:
    total = 0.0
    for i in range(n):
        total += abs(vector[i])
    return total


@inner
def converge(frame: Frame, body: int, point: Floats, n: int, inputs: int, plan: Floats, work: Floats) -> bool:
    """Move the first n numbers of `point` to a root. Each step is halved until the residual shrinks."""
    base = work
    step = shift(work, n)
    residual = shift(work, 2 * n)
    jacobian = shift(residual, n)  # The body writes it after the residual.
    no_modes = work  # A loop's body reads none.

    call_function(body, frame, 0.0, point, no_modes, residual)
    size = one_norm(residual, n)
    for _ in range(MOST_ITERATIONS):
        if size == 0 or not size < math.inf:
            return size == 0
        copy(point, base, n)
        copy(residual, step, n)
        # Without a usable slope, the step stays that of a fixed-point iteration.
        if plan[0] == DENSE:
            dense.solve_in_place(jacobian, step, n, 0.0)
        else:
            pivoting.solve_in_place(plan, jacobian, step, n, shift(jacobian, int(plan[pivoting.ENTRIES])))
        length = one_norm(step, n)
        scale = one_norm(base, n)

        share = 1.0
        previous = size
        while not size < previous:
            if share * length <= ROUNDING * scale or share < SHORTEST_SHARE:
                copy(base, point, n)
                return length <= STALLED_STEP * scale or previous <= STALLED_RESIDUAL * one_norm(point, n + inputs)
            for i in range(n):
                point[i] = base[i] - share * step[i]
            call_function(body, frame, 0.0, point, no_modes, residual)
            size = one_norm(residual, n)
            share /= 2

        if length <= LAST_STEP * scale and size <= LAST_RESIDUAL * scale:
            return True
    return size <= VANISHED


@Entry
def solve_loop(frame: Frame, arguments: Floats, results: Floats) -> None:
    """Arguments: n, the number of inputs, the body, the place of the last solution, the inputs, and the plan.

    Results: the solution, or NaN, and how many solutions were found.
    """
    n = int(arguments[0])
    inputs = int(arguments[1])
    body = int(arguments[2])
    last = shift(frame.workspace, int(arguments[3]))  # the last solution, and the calls left until the next search
    plan = array_at(arguments[4 + inputs])
    point = shift(results, n + 1)
    work = shift(point, n + inputs)
    copy(shift(arguments, 4), shift(point, n), inputs)

    if arguments[3] == NEAREST:
        fill(point, 0.0, n)
        results[n] = converge(frame, body, point, n, inputs, plan, work)
        for i in range(n):
            results[i] = point[i] if results[n] else math.nan
        return

    # Start from the last solution. If that fails, and now and then anyway, try all the other starts too.
    found = 0
    for attempt in range(len(STARTS) + 1):
        if attempt == 0:
            copy(last, point, n)
        else:
            fill(point, STARTS[attempt - 1], n)
        if not converge(frame, body, point, n, inputs, plan, work):
            continue
        if found == 0:
            copy(point, results, n)
            found = 1
            if attempt == 0 and last[n] > 0:
                break
        for i in range(n):
            if abs(point[i] - results[i]) > APART * (abs(point[i]) + abs(results[i]) + APART_FLOOR):
                found = 2

    results[n] = found
    if found == 1:
        copy(results, last, n)
        last[n] = last[n] - 1 if last[n] > 0 else SEARCH_EVERY
    else:
        fill(results, math.nan, n)
        last[n] = 0
