"""Where in a step something switches. A switch's margin is positive until it does."""

import math
from typing import Any

from ..native import PACK, Pointer, call_function, inlined, inner, shift
from ..packs import if_greater, if_nan, load_pack, positions, store_pack
from .history import FIXED, ceiling_level, polynomial
from .run import SAME_TIME, Run
from .vectors import interpolate

ROUNDING = 4e-15  # A gap counts as crossed once it is this far past zero, as a share of its terms.
FAR = 1e100
INTERVALS = 12  # in which a margin's polynomial is searched for a dip


@inlined
def margin_of(mode: Any, gap: Any, size: Any) -> Any:
    """Of numbers or of packs. A gap that is NaN in a branch not taken has a NaN for a mode."""
    margin = if_greater(abs(mode), 0.0, mode * gap, 0.0 - abs(gap))
    margin += ROUNDING * if_greater(abs(size), FAR, FAR, abs(size))
    return if_nan(mode, if_nan(gap, 1.0, mode), if_greater(margin, FAR, FAR, margin))


@inner
def window_margins(run: Run, row: Pointer) -> None:
    lows = shift(row, run.channels + run.switches)
    for line in range(run.windows):
        key = lows[line]
        fixed = run.line_kinds[line] == FIXED
        lows[line] = FAR if fixed else min(key - run.floor_levels[line] + 2 * SAME_TIME * abs(key), FAR)
        lows[run.windows + line] = FAR if fixed else min(ceiling_level(run, line) - key, FAR)


@inlined
def to_margins(run: Run, row: Pointer) -> None:
    gaps, count = shift(row, run.channels), run.switches
    for j in range(0, count, PACK):
        gap = load_pack(gaps, j)
        margin = margin_of(load_pack(run.modes, j), gap, load_pack(gaps, run.margins + j))
        store_pack(gaps, j, if_greater(count - j, positions(), margin, gap))
    if run.windows:
        window_margins(run, row)


@inlined
def measure(run: Run, theta: float, row: Pointer) -> None:
    """One row of the survey, at this fraction of the step."""
    t, x = run.t_new, run.x_new
    if theta < 1:
        interpolate(run, theta, run.needed, run.needed_count)
        t, x = run.t + theta * run.h, run.point
    call_function(run.survey, run, t, x, row)


@inner
def examine(run: Run, j: int, clearance: float, swing: float, tail: float) -> None:
    """Look closely at a margin that comes near zero, by its Chebyshev series' swing and tail."""
    size, degree, values = run.row_size, run.degree, shift(run.samples, run.channels + j)
    first = 1
    while first <= degree and values[first * size] >= 0:
        first += 1
    low, high = run.nodes[first - 1], run.nodes[first] if first <= degree else math.inf
    at_low, at_high = values[(first - 1) * size], values[min(first, degree) * size]
    if j >= run.switches or run.modes[j] != 0:
        tolerance = run.atol + (run.rtol * abs(values[run.margins]) + 2 * run.bands[j] if j < run.switches else 0.0)
        # The comparison is false for NaN: a gap that turns NaN is located by halving alone.
        if tail > tolerance and run.fixed_step == 0:
            run.roughness = max(run.roughness, tail / (0.02 * swing + 0.1 * max(clearance, 0.0) + tolerance))
        dip, depth = find_dip(run, j, high, tail, tolerance)
        if depth < 0:
            while run.nodes[first - 1] >= dip:
                first -= 1
            low, high, at_low, at_high = run.nodes[first - 1], dip, values[(first - 1) * size], depth
    if high <= 1 and low < run.crossing and (run.roughness <= 1 or is_shortest(run)):
        if high > run.crossing:
            high, at_high = run.crossing, probe(run, run.crossing, j)
        if not at_high >= 0:
            run.crossing, run.trigger = find_root(run, j, low, high, at_low, at_high), j


@inner
def is_shortest(run: Run) -> bool:
    """Whether the step is taken however rough its survey is: a jump that nothing announces never gets smooth."""
    return run.fixed_step > 0 or run.h < 1e-11 * run.t or run.h < 1e-14 * run.stop


@inner
def probe(run: Run, theta: float, j: int) -> float:
    row = shift(run.samples, (run.degree + 1) * run.row_size)
    measure(run, theta, row)
    if not run.slides:
        to_margins(run, row)
    return row[run.channels + j]


@inner
def find_dip(run: Run, j: int, before: float, tail: float, tolerance: float) -> tuple[float, float]:
    """Where the margin goes below zero and comes back between two nodes, and its value there; else a positive one."""
    terms, size, degree = run.scratch, run.row_size, run.degree
    values = shift(run.samples, run.channels + j)
    for k in range(degree + 1):
        terms[k] = values[0] if k == 0 else 0.0
        for node in range(1, degree + 1):
            terms[k] += run.to_powers[k * (degree + 1) + node] * (values[node * size] - values[0])
    bend = 0.0
    for k in range(2, degree + 1):
        bend += k * abs(terms[k])
    if abs(terms[1]) >= bend:  # It is monotone.
        return 0.0, 1.0
    slope = polynomial(terms, 1, degree, -1.0)[1]
    for interval in range(INTERVALS):
        low, high = 2 * interval / INTERVALS - 1, 2 * (interval + 1) / INTERVALS - 1
        falling, slope = slope < 0, polynomial(terms, 1, degree, high)[1]
        if falling and slope >= 0:
            for _ in range(20):
                middle = (low + high) / 2
                low, high = (middle, high) if polynomial(terms, 1, degree, middle)[1] < 0 else (low, middle)
            theta = (high + 1) / 2
            if theta < before and polynomial(terms, 1, degree, high)[0] < tail:
                depth = probe(run, theta, j)
                if depth < 0:
                    return theta, depth
                if depth < 0.1 * tail and tail > tolerance and theta > run.nodes[1] and run.fixed_step == 0:
                    run.roughness = max(run.roughness, 4.0)  # too near to tell
    return 0.0, 1.0


@inner
def find_root(run: Run, j: int, low: float, high: float, at_low: float, at_high: float) -> float:
    """A point just past the margin's zero, by the secant through the last two values, kept inside the bracket."""
    tolerance = 1e-14 * run.t_new / run.h
    a, at_a, b, at_b = low, max(at_low, 0.0), high, at_high
    for iteration in range(200):
        if high - low <= 2 * tolerance:
            break
        theta = b - at_b * (b - a) / (at_b - at_a)
        if not low - tolerance <= theta <= high + tolerance or (iteration > 7 and iteration % 2 == 0):
            theta = (low + high) / 2
        theta = min(max(theta, low + tolerance), high - tolerance)
        a, at_a, b, at_b = b, at_b, theta, probe(run, theta, j)
        low, high = (theta, high) if at_b >= 0 else (low, theta)
    return high
