"""The outputs on their grid, from the interpolant of a step."""

import math

from ..native import Pointer, call_function, inlined, inner, shift
from .run import IN_OUTPUTS, Run
from .vectors import all_finite, copy_packs, expand, interpolate


@inlined
def grid_time(run: Run) -> float:
    """The next time to record at."""
    if run.recorded == run.points:
        return math.inf
    if run.uneven:
        return run.times[run.recorded]
    return run.stop if run.recorded == run.points - 1 else run.recorded * run.dt


@inlined
def record(run: Run, t: float, x: Pointer) -> bool:
    lanes, width = run.lanes, run.width
    row = shift(run.records, (run.case * lanes * run.points + run.recorded) * width)
    values = row if lanes == 1 else run.scratch
    if width:
        call_function(run.outputs, run, t, x, values)
    if not all_finite(values, width * lanes):
        run.failed_in, run.failed_at = IN_OUTPUTS, t
        copy_packs(x, run.point, run.stride)
        return False
    for lane in range(lanes if lanes > 1 else 0):
        for i in range(width):
            row[lane * run.points * width + i] = values[i * lanes + lane]
    run.recorded += 1
    return True


@inner
def record_inside(run: Run, end: float) -> bool:
    if not run.inspect:  # A survey has done this.
        expand(run, run.needed, run.needed_count)
    t, start, scale = grid_time(run), run.t, 1 / run.h
    while t < end:
        interpolate(run, (t - start) * scale, run.needed, run.needed_count)
        if not record(run, t, run.point):
            return False
        t = grid_time(run)
    return True
