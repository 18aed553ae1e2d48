"""The survey of a step: the dead times' inputs become history, and the first switch within the step is located.

Both come from values at Chebyshev nodes, whose last coefficients say whether the step resolves them.
"""

import math
from functools import cache
from typing import Any

from ..native import PACK, Entry, Pointer, entry, inlined, inner, shift
from ..packs import if_greater, if_nan, largest, load_pack, positions, store_pack, zero_pack
from .crossings import examine, measure, to_margins
from .history import ROUGHNESS, SCALE, coefficients, notes, piece
from .run import IN_SURVEY, PART, RUNNING, Run, run_at
from .vectors import expand


@cache
def inspector(degree: int) -> Entry:
    @entry(PART, degree)
    def inspect(address: int) -> int:
        """Survey the step that was tried. Sets `roughness`, `change`, `crossing` and `trigger`."""
        run = run_at(address)
        expand(run, run.needed, run.needed_count)
        for node in range(1, degree + 1):
            measure(run, run.nodes[node], shift(run.samples, node * run.row_size))
        for node in range(1, 0 if run.slides else degree + 1):
            to_margins(run, shift(run.samples, node * run.row_size))
        drifted, run.roughness, run.change = run.drifted, 0.0, 0.0
        transform(run, run.to_chebyshev, run.chebyshev, run.channels + run.margins, degree)
        if run.lines:
            transform(run, run.to_powers, run.powers, run.channels, degree)
            judge_history(run)
            write_history(run, degree)
        if run.error <= 1 and not (run.overlapped and run.change > 1):
            find_crossing(run, degree)
        run.drifted = drifted
        return RUNNING

    return inspect


@inlined
def transform(run: Run, matrix: Pointer, target: Pointer, count: int, degree: int) -> None:
    """Coefficients from the samples. The first sample is taken out beforehand, so that a constant stays exact."""
    samples, size = run.samples, run.row_size
    for i in range(0, count, PACK):
        first = load_pack(samples, i)
        for k in range(degree + 1):
            total = first if k == 0 else zero_pack()
            for node in range(1, degree + 1):
                total += matrix[k * (degree + 1) + node] * (load_pack(samples, node * size + i) - first)
            store_pack(target, k * size + i, total)


@inlined
def level_and_tolerance(run: Run, i: int) -> tuple[Any, Any]:
    """Of the pack of channels at i. What has died down to a trace of its peak needs less accuracy."""
    series, size, floor = shift(run.chebyshev, i), run.row_size, 1e-3 * load_pack(run.peaks, i)
    level = abs(load_pack(series, 0)) + abs(load_pack(series, size)) + abs(load_pack(series, 2 * size))
    return level, run.atol + run.rtol * if_greater(level, floor, level, floor)


@inner
def judge_history(run: Run) -> None:
    """Note how rough each line's input is, and how much it differs from what the step has read."""
    last, size, ratios = shift(run.chebyshev, run.degree * run.row_size), run.row_size, run.scratch
    for i in range(0, run.channels, PACK):
        level, tolerance = level_and_tolerance(run, i)
        tail = abs(load_pack(last, i)) + 0.02 * abs(load_pack(last, i - size))
        store_pack(ratios, i, if_nan(level - level, math.inf, if_greater(tail, 1e-14 * level, tail / tolerance, 0.0)))
        if run.overlapped:
            terms, change = coefficients(run, run.newest), zero_pack()
            for power in range(run.degree + 1):
                change += abs(load_pack(terms, power * run.channels + i) - load_pack(run.powers, power * size + i))
            change = if_greater(run.channels - i, positions(), change / (0.1 * tolerance + 1e-12 * level), 0.0)
            run.change = max(run.change, largest(change))
        peaks, start = load_pack(run.peaks, i), abs(load_pack(run.samples, i))
        store_pack(run.peaks, i, if_greater(start, peaks, start, peaks))
    for line in range(run.lines):
        worst = largest(load_pack(ratios, line * PACK)) if run.lanes > 1 else ratios[line]
        if run.channels > run.lines * run.lanes:
            worst = max(worst, ratios[run.lines + line])  # its gauge
        notes(run, run.newest, line)[ROUGHNESS], run.roughness = worst, max(run.roughness, worst)
    if run.roughness == math.inf:
        run.error, run.failed_in = math.inf, IN_SURVEY


@inlined
def write_history(run: Run, degree: int) -> None:
    terms, powers, size, channels = coefficients(run, run.newest), run.powers, run.row_size, run.channels
    piece(run, run.newest)[SCALE] = 2 / run.h
    whole = channels - channels % PACK
    for i in range(0, whole, PACK):
        for power in range(degree + 1):
            store_pack(terms, power * channels + i, load_pack(powers, power * size + i))
    for i in range(whole, channels):
        for power in range(degree + 1):
            terms[power * channels + i] = powers[power * size + i]


@inlined
def find_crossing(run: Run, degree: int) -> None:
    series, size, bounds = shift(run.chebyshev, run.channels), run.row_size, run.bounds
    for first in range(0, run.margins, PACK):
        swing = zero_pack()
        for k in range(1, degree + 1):
            swing += abs(load_pack(series, k * size + first))
        tail = abs(load_pack(series, degree * size + first)) + abs(load_pack(series, (degree - 1) * size + first))
        clearance = load_pack(series, first) - swing
        near = if_greater(run.margins - first, positions(), if_greater(clearance, 10 * tail, 0.0, 1.0), 0.0)
        if largest(near) > 0:
            store_pack(bounds, 0, clearance)
            store_pack(bounds, PACK, swing)
            store_pack(bounds, 2 * PACK, tail)
            for i in range(min(run.margins - first, PACK)):
                if not bounds[i] > 10 * bounds[2 * PACK + i]:
                    examine(run, first + i, bounds[i], bounds[PACK + i], bounds[2 * PACK + i])
