"""The dead times' history: for each step, a piece with a polynomial of every input, in s from −1 to 1.

A jump or a corner that enters a dead time marks the piece that it starts. Each line reads only from its window,
the pieces between two marks, so that a step sees a smooth signal; the scheduler moves the window at instants.
"""

import math
from functools import cache

from numba import types

from ..native import FLOATS, Entry, Pointer, entry, fill, inlined, inner, shift
from ..packs import load_pack, store_pack
from .run import SAME_TIME, Run, run_at

FIXED, VARIABLE, GAUGED = range(3)
# A piece starts with its time and 2/h. Then come three numbers for each line, and the coefficients by power.
START, SCALE, HEADER = range(3)
LEVEL, MARK, ROUGHNESS, PER_LINE = range(4)  # the key at the start; the order of a jump there; the error ratio
NO_CEILING = 2**62
LONG_AGO = -1e300


@inner
def piece(run: Run, index: int) -> Pointer:
    return shift(run.history, (index & (run.capacity - 1)) * run.piece_size)


@inner
def notes(run: Run, index: int, line: int) -> Pointer:
    return shift(piece(run, index), HEADER + PER_LINE * line)


@inner
def coefficients(run: Run, index: int) -> Pointer:
    return shift(piece(run, index), HEADER + PER_LINE * run.lines)


@inner
def hold_newest(run: Run, values: Pointer) -> None:
    """Until its step is known, the open piece holds the values at its start."""
    terms = coefficients(run, run.newest)
    for channel in range(run.channels):
        terms[channel] = values[channel]
    fill(shift(terms, run.channels), 0.0, run.degree * run.channels)
    for line in range(run.lines):
        gauged = run.line_kinds[line] == GAUGED
        notes(run, run.newest, line)[LEVEL] = values[run.lines + line] if gauged else run.t


@inner
def open_piece(run: Run) -> None:
    run.newest += 1
    head = piece(run, run.newest)
    head[START], head[SCALE] = run.t, 0.0
    for line in range(run.lines):
        note = notes(run, run.newest, line)
        note[LEVEL], note[MARK], note[ROUGHNESS] = run.t, math.inf, 0.0


@inlined
def locate(run: Run, line: int, key: float) -> int:
    """The piece in the line's window that holds the key, or the nearest one."""
    low, high = max(run.floors[line], run.oldest), min(run.ceilings[line] - 1, run.newest)
    index = max(min(run.cursors[line], high), low)
    while index < high and notes(run, index + 1, line)[LEVEL] <= key:
        index += 1
    while index > low and notes(run, index, line)[LEVEL] > key:
        index -= 1
    run.cursors[line] = index
    return index


@inlined
def polynomial(terms: Pointer, spacing: int, degree: int, s: float) -> tuple[float, float]:
    """Its value and its slope."""
    value, slope = terms[degree * spacing], 0.0
    for power in range(degree - 1, -1, -1):
        slope = slope * s + value
        value = value * s + terms[power * spacing]
    return value, slope


@inner
def gauge_position(run: Run, index: int, line: int, key: float) -> tuple[float, float]:
    """The s at which the gauge stood at the key, and the slope of s by the key."""
    gauge, head = shift(coefficients(run, index), run.lines + line), piece(run, index)
    low, high = -1.0, 1.0 if index == run.newest else (piece(run, index + 1)[START] - head[START]) * head[SCALE] - 1
    for s in (low, high):
        value, slope = polynomial(gauge, run.channels, run.degree, s)
        if (key <= value and s == low) or (key >= value and s == high):
            return (s + (key - value) / slope, 1 / slope) if slope > 0 else (s, 0.0)
    s = (low + high) / 2
    for _ in range(60):
        value, slope = polynomial(gauge, run.channels, run.degree, s)
        low, high = (s, high) if value < key else (low, s)
        step = (key - value) / slope
        if abs(step) < 1e-13:
            break
        s = s + step if low < s + step < high else (low + high) / 2
    return s, 1 / slope if slope > 0 else 0.0


@cache
def reader(degree: int) -> Entry:
    @entry(types.void(types.int64, types.int64, types.float64, types.int64, FLOATS), degree)
    def recall(address: int, line: int, key: float, wants_slope: int, out: Pointer) -> None:
        """What entered the line when its key was the time, or the gauge; or the slope of that by the key."""
        run = run_at(address)
        index, channels = locate(run, line, key), run.channels
        head, terms = piece(run, index), shift(coefficients(run, index), line * run.lanes)
        if index == run.newest and key - notes(run, index, line)[LEVEL] > SAME_TIME * abs(key):
            run.overlapped = 1
        s, scale = (key - head[START]) * head[SCALE] - 1, head[SCALE]
        if run.line_kinds[line] == GAUGED and scale > 0:
            s, scale = gauge_position(run, index, line, key)
        if abs(s) > 2:  # Far outside its step, a polynomial means nothing.
            s = math.copysign(2.0, s)
        if run.lanes > 1:
            total = load_pack(terms, degree * channels)
            for power in range(degree - 1, -1, -1):
                total = total * s + load_pack(terms, power * channels)
            store_pack(out, 0, total)
        elif wants_slope:
            out[0] = polynomial(terms, channels, degree, s)[1] * scale
        else:
            out[0] = polynomial(terms, channels, degree, s)[0]

    return recall


@inner
def ceiling_level(run: Run, line: int) -> float:
    """The key at which the next mark leaves the line."""
    return math.inf if run.ceilings[line] == NO_CEILING else notes(run, run.ceilings[line], line)[LEVEL]


@inner
def forget(run: Run) -> None:
    """Drop the pieces that no line can reach any more."""
    while run.oldest + 1 < run.newest:
        for line in range(run.lines):
            reached = notes(run, run.newest, line)[LEVEL] - 1.001 * run.reaches[line * run.lanes]
            if notes(run, run.oldest + 1, line)[LEVEL] >= reached or run.oldest + 1 >= run.ceilings[line]:
                return
        run.oldest += 1


@inner
def readable_step(run: Run, h: float) -> float:
    """The step, shortened so that it cannot stride over a rough stretch of history."""
    for line in range(run.lines):
        index = max(run.cursors[line], run.oldest)
        now = run.t - run.reaches[line * run.lanes] if run.line_kinds[line] == FIXED else piece(run, index)[START]
        while index < min(run.newest, run.ceilings[line]) and piece(run, index)[START] < now + h:
            head, roughness = piece(run, index), notes(run, index, line)[ROUGHNESS]
            stretch = h * head[SCALE] / 10
            if stretch**5 * roughness > 1 and piece(run, index + 1)[START] > now:
                h = min(h, max(10 / head[SCALE] / roughness**0.2, head[START] - now))
            index += 1
    return h
