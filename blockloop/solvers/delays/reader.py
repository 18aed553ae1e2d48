"""Reading a delay's output from the history. Emitted code calls `recall` through its frame."""

import math
from functools import cache

from ...runtime.arena import Arena
from ...runtime.entries import Entry
from ...runtime.native import inlined, inner, shift
from ...runtime.records import Floats, Integers, R, Record, Ref, record
from ..problem import SAME_TIME
from .history import (
    LOOKUP,
    SCALE,
    START,
    History,
    coefficients,
    delay_header,
    is_transport,
    max_delay,
    place_of_coefficients,
    polynomial,
    segment,
)
from .windows import Windows

FARTHEST = 2.0  # the limit on |s|. Far outside its step, a polynomial means nothing.
# What is cached of the segment that a delay was last read from.
FROM = 0  # It certainly serves the lookup values from here
UNTIL = 1  # to here.
CACHED_SCALE = 2  # its SCALE
CACHE_SIZE = 3
# The search for the time at which a volume had passed.
VOLUME_ITERATIONS = 60  # enough for bisection alone to reach the last bits
VOLUME_TOLERANCE = 1e-13


@record
class Reader(Record):
    history: Ref[History]
    windows: Ref[Windows]
    cursors: Integers  # the segment that each delay was last read from
    first_read: Integers  # where each cursor stood before the first attempt at the present step
    last_read: Integers  # the furthest that each has gone in the present attempt
    cached: Floats  # what is cached of that segment
    places: Integers  # where the delay's coefficients in that segment lie in the ring
    has_overlapped: bool  # whether the open segment was read beyond its start, so that the step depends on itself


def allocate(arena: Arena[R], reader: Reader, history: History) -> None:
    arena.give(reader, cursors=history.delays, cached=CACHE_SIZE * history.delays, places=history.delays)
    arena.give(reader, first_read=history.delays, last_read=history.delays)


@inner
def reset(reader: Reader) -> None:
    reader.has_overlapped = False
    for delay in range(reader.history.delays):
        reader.cursors[delay] = 0
    forget(reader)


@inner
def forget(reader: Reader) -> None:
    """Empty the cache, after a window or the ring has moved."""
    for delay in range(reader.history.delays):
        reader.cached[CACHE_SIZE * delay + UNTIL] = -math.inf


@inner
def begin_attempt(reader: Reader, is_first: bool) -> None:
    """Start to follow which segments a step reads."""
    for delay in range(reader.history.delays):
        if is_first:
            reader.first_read[delay] = reader.cursors[delay]
        reader.last_read[delay] = reader.first_read[delay]


@inner
def watch_for_overlap(reader: Reader) -> None:
    reader.has_overlapped = False


@inlined
def _locate(reader: Reader, delay: int, lookup: float) -> int:
    """The segment in the delay's window that holds the lookup value, or the nearest one."""
    history = reader.history
    windows = reader.windows
    low = max(windows.floors[delay], history.oldest)
    high = min(windows.ceilings[delay] - 1, history.newest)
    index = max(min(reader.cursors[delay], high), low)
    while index < high and delay_header(history, index + 1, delay)[LOOKUP] <= lookup:
        index += 1
    while index > low and delay_header(history, index, delay)[LOOKUP] > lookup:
        index -= 1
    reader.cursors[delay] = index
    reader.last_read[delay] = max(reader.last_read[delay], index)
    return index


@inner
def _position_of_volume(history: History, index: int, delay: int, lookup: float) -> tuple[float, float]:
    """The s at which the transported volume had the lookup value, and the derivative of s by that value."""
    volume = shift(coefficients(history, index), history.delays + delay)
    segment_header = segment(history, index)
    low = -1.0
    high = 1.0
    if index != history.newest:  # A crossing may have cut its step short.
        high = (segment(history, index + 1)[START] - segment_header[START]) * segment_header[SCALE] - 1

    # Outside the segment, extrapolate along the tangent.
    for s in (low, high):
        value, slope = polynomial(volume, history.channels, history.degree, s)
        if (lookup <= value and s == low) or (lookup >= value and s == high):
            if slope > 0:
                return s + (lookup - value) / slope, 1 / slope
            return s, 0.0

    # Inside it, use Newton's method, kept within a bracket.
    s = (low + high) / 2
    for _ in range(VOLUME_ITERATIONS):
        value, slope = polynomial(volume, history.channels, history.degree, s)
        if value < lookup:
            low = s
        else:
            high = s
        step = (lookup - value) / slope
        if abs(step) < VOLUME_TOLERANCE:
            break
        s = s + step if low < s + step < high else (low + high) / 2
    return s, (1 / slope if slope > 0 else 0.0)


@inner
def _find(reader: Reader, delay: int, lookup: float) -> tuple[float, float]:
    """The s of the lookup value in its segment, and the derivative of s by that value. It updates the cache."""
    history = reader.history
    index = _locate(reader, delay, lookup)
    cached = shift(reader.cached, CACHE_SIZE * delay)
    segment_header = segment(history, index)

    reader.places[delay] = place_of_coefficients(history, index) + delay
    cached[FROM] = segment_header[START]
    cached[UNTIL] = -math.inf
    cached[CACHED_SCALE] = segment_header[SCALE]
    s = (lookup - segment_header[START]) * segment_header[SCALE] - 1
    scale = segment_header[SCALE]

    past_start = lookup - delay_header(history, index, delay)[LOOKUP]
    if index == history.newest and past_start > SAME_TIME * abs(lookup):
        reader.has_overlapped = True

    if is_transport(history, delay):
        if scale > 0:
            s, scale = _position_of_volume(history, index, delay, lookup)
    elif index < history.newest:
        cached[UNTIL] = segment(history, index + 1)[START]

    # When a breakpoint comes out, rounding can put the lookup just before it, where the signal has not yet begun.
    if -past_start < SAME_TIME * (lookup + max_delay(history, delay)):
        s = max(s, -1.0)

    if abs(s) > FARTHEST:
        s = math.copysign(FARTHEST, s)
    return s, scale


@cache
def recall(degree: int) -> Entry:
    """The entry for segments of one degree. A constant degree lets its loops be unrolled."""

    def recall(reader: Reader, delay: int, lookup: float, wants_slope: int, out: Floats) -> None:
        """Write the delay's input at the lookup value, or its derivative by that value, to `out`."""
        history = reader.history
        cached = shift(reader.cached, CACHE_SIZE * delay)
        if cached[FROM] <= lookup < cached[UNTIL]:  # Most reads are from the same segment as the last.
            s = (lookup - cached[FROM]) * cached[CACHED_SCALE] - 1
            scale = cached[CACHED_SCALE]
        else:
            s, scale = _find(reader, delay, lookup)

        terms = shift(history.ring, reader.places[delay])
        channels = history.channels
        if wants_slope:
            out[0] = polynomial(terms, channels, degree, s)[1] * scale
        else:
            out[0] = polynomial(terms, channels, degree, s)[0]

    return Entry(recall, degree)
