"""The survey of a step: the dead times' inputs become history, and the first switch within the step is located.

Both come from values at Chebyshev nodes, whose last coefficients say whether the step resolves them.
"""

import math

from ..native import PACK, Pointer, call_function, entry, inner, load_pack, multiply_add, shift, store_pack, zero_pack
from .history import FIXED, ROUGHNESS, SCALE, ceiling_level, coefficients, notes, piece, polynomial
from .run import IN_SURVEY, PART, RUNNING, SAME_TIME, Run, run_at
from .vectors import expand, interpolate

ROUNDING = 4e-15  # A gap counts as crossed once it is this far past zero, as a share of its terms.
FAR = 1e100
INTERVALS = 12  # in which a margin's polynomial is searched for a dip


@inner
def margin_of(mode: float, gap: float, size: float) -> float:
    """Positive while the gap agrees with the mode. A gap that is NaN in a branch not taken has a NaN for a mode."""
    if mode != mode:
        return 1.0 if gap != gap else math.nan
    margin = (mode * gap if mode != 0 else -abs(gap)) + ROUNDING * min(abs(size), FAR)
    return FAR if margin > FAR else margin


@inner
def window_margins(run: Run, row: Pointer) -> None:
    lows = shift(row, run.channels + run.switches)
    for line in range(run.windows):
        key = lows[line]
        fixed = run.line_kinds[line] == FIXED
        lows[line] = FAR if fixed else min(key - run.floor_levels[line] + 2 * SAME_TIME * abs(key), FAR)
        lows[run.windows + line] = FAR if fixed else min(ceiling_level(run, line) - key, FAR)


@inner
def to_margins(run: Run, row: Pointer) -> None:
    gaps = shift(row, run.channels)
    for j in range(run.switches):
        gaps[j] = margin_of(run.modes[j], gaps[j], gaps[run.margins + j])
    window_margins(run, row)


@inner
def measure(run: Run, theta: float, row: Pointer) -> None:
    """One row of the survey, at this fraction of the step."""
    t, x = run.t_new, run.x_new
    if theta < 1:
        interpolate(run, theta, run.needed, run.needed_count)
        t, x = run.t + theta * run.h, run.point
    call_function(run.survey, run, t, x, row)
    if not run.slides:
        to_margins(run, row)


@inner
def transform(run: Run, matrix: Pointer, target: Pointer, count: int) -> None:
    """Coefficients from the samples. The first sample is taken out beforehand, so that a constant stays exact."""
    samples, size, degree = run.samples, run.row_size, run.degree
    for i in range(0, count, PACK):
        first = load_pack(samples, i)
        for k in range(degree + 1):
            total = zero_pack()
            for node in range(1, degree + 1):
                change = multiply_add(-1.0, first, load_pack(samples, node * size + i))
                total = multiply_add(matrix[k * (degree + 1) + node], change, total)
            store_pack(target, k * size + i, multiply_add(1.0 if k == 0 else 0.0, first, total))


@entry(PART)
def inspect(address: int) -> int:
    """Survey the step that was tried. Sets `roughness`, `change`, `crossing` and `trigger`."""
    run = run_at(address)
    expand(run, run.needed, run.needed_count)
    for node in range(1, run.degree + 1):
        measure(run, run.nodes[node], shift(run.samples, node * run.row_size))
    drifted = run.drifted
    transform(run, run.to_chebyshev, run.chebyshev, run.channels + run.margins)
    transform(run, run.to_powers, run.powers, run.channels)
    run.roughness, run.change = 0.0, 0.0
    if run.lines:
        write_history(run)
    if run.error <= 1 and not (run.overlapped and run.change > 1):
        find_crossing(run)
    run.drifted = drifted
    return RUNNING


@inner
def write_history(run: Run) -> None:
    terms, size, degree = coefficients(run, run.newest), run.row_size, run.degree
    piece(run, run.newest)[SCALE] = 2 / run.h
    for line in range(run.lines):
        notes(run, run.newest, line)[ROUGHNESS] = 0.0
    for channel in range(run.channels):
        series = shift(run.chebyshev, channel)
        level = abs(series[0]) + abs(series[size]) + abs(series[2 * size])
        if not level < math.inf:
            run.error, run.failed_in, run.worst = math.inf, IN_SURVEY, channel
            return
        # What has died down to a trace of its peak needs no more than the peak's accuracy of that trace.
        tolerance = run.atol + run.rtol * max(level, 1e-3 * run.peaks[channel])
        run.peaks[channel] = max(run.peaks[channel], abs(run.samples[channel]))
        tail = abs(series[degree * size]) + 0.02 * abs(series[(degree - 1) * size])
        if tail > 1e-14 * level:
            note = notes(
                run, run.newest, channel // run.lanes if run.lanes > 1 or channel < run.lines else channel - run.lines
            )
            note[ROUGHNESS] = max(note[ROUGHNESS], tail / tolerance)
            run.roughness = max(run.roughness, tail / tolerance)
        change = 0.0
        for power in range(degree + 1):
            change += abs(terms[power * run.channels + channel] - run.powers[power * size + channel])
            terms[power * run.channels + channel] = run.powers[power * size + channel]
        run.change = max(run.change, change / (0.1 * tolerance + 1e-12 * level))


@inner
def find_crossing(run: Run) -> None:
    size, degree = run.row_size, run.degree
    for j in range(run.margins):
        series, values = shift(run.chebyshev, run.channels + j), shift(run.samples, run.channels + j)
        swing = 0.0
        for k in range(1, degree + 1):
            swing += abs(series[k * size])
        tail = abs(series[degree * size]) + abs(series[(degree - 1) * size])
        if series[0] - swing > 10 * tail:
            continue
        first = 1
        while first <= degree and values[first * size] >= 0:
            first += 1
        low, high = run.nodes[first - 1], run.nodes[first] if first <= degree else math.inf
        at_low, at_high = values[(first - 1) * size], values[min(first, degree) * size]
        if j >= run.switches or run.modes[j] != 0:
            tolerance = (
                run.atol + run.rtol * (abs(values[run.margins]) if j < run.switches else 0.0) + 2 * bands(run, j)
            )
            # The comparison is false for NaN: a gap that turns NaN is located by halving alone.
            if tail > tolerance and run.fixed_step == 0:
                run.roughness = max(
                    run.roughness, tail / (0.02 * swing + 0.1 * max(series[0] - swing, 0.0) + tolerance)
                )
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
def bands(run: Run, j: int) -> float:
    return run.bands[j] if run.slides and j < run.switches else 0.0


@inner
def is_shortest(run: Run) -> bool:
    """Whether the step is taken however rough its survey is: a jump that nothing announces never gets smooth."""
    return run.fixed_step > 0 or run.h < 1e-11 * run.t or run.h < 1e-14 * run.stop


@inner
def probe(run: Run, theta: float, j: int) -> float:
    row = shift(run.samples, (run.degree + 1) * run.row_size)
    measure(run, theta, row)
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
