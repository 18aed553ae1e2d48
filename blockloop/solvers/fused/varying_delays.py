"""The dead times that vary, by the rules of `solvers.delays`.

Each step adds a segment, with its lookup value: its time or, for a transport delay, the volume that had passed. A
breakpoint marks the segment that starts with it. Reading keeps to the window between two breakpoints, whose ends are
switches. A step may read nothing of its own segment, so a dead time that comes near zero gives the case up.
"""

import math
from collections.abc import Sequence

from ...compiler.llvm.language import Array, Flag, Index, Number, Value, greatest_of, least_of, subroutine
from ...runtime.frame import ATOL, RTOL
from ..control import MOST_STRIDES, SURVEY_ORDER
from ..delays.history import LONG_AGO, SPARE_DELAY
from ..delays.reader import FARTHEST, VOLUME_ITERATIONS, VOLUME_TOLERANCE
from ..delays.windows import FAR, NO_CEILING
from ..problem import SAME_TIME
from ..survey import ROUNDED_TAIL, tables
from . import series
from .delays import END, LONGEST, MOST_DEAD_TIMES_TO_STOP, POWERS, SCALE, SMOOTHEST, START, SurveyedDelay
from .inlining import Point
from .state import Ending, FusedState
from .tolerance import FusedTolerance

LOOKUP, BREAK_ORDER, VOLUME = range(3)  # the fields after a segment's coefficients. The volume's start at VOLUME.
VOLUME_SHARE = 0.1  # rtol refers to this fraction of the pipe's volume, however much has passed.
LIMITS_STEP = 0.5  # A step that reads so much of the way to the present is limited by the dead time.


class VaryingDelay(SurveyedDelay):
    """A variable delay or a transport delay. Its `dead_time` is the greatest that it can have, or its volume."""

    def __init__(self, state: FusedState, tolerance: FusedTolerance, line: int, degree: int) -> None:
        declared = state.system.delays[line]
        volume_terms = degree + 1 if declared.volume else 0
        super().__init__(state, tolerance, line, degree, VOLUME + volume_terms)
        code = self.code
        self.lookup = declared.lookup
        self.volume = declared.volume
        self.channels += [self.lookup, *([self.volume] if self.volume else [])]
        self.volume_powers = code.cells(volume_terms)  # of the step that is being tried
        state.readers[declared.store] = self._read

        window = state.equations.windows[declared.store]
        self.floor_value = state.discrete[state.layout.position(window.floor)]
        self.ceiling_value = state.discrete[state.layout.position(window.ceiling)]
        self.floor = code.register()  # the window's first segment
        self.ceiling = code.register()  # the segment after its last, or NO_CEILING
        self.cursor = code.register()  # the segment that was last read
        self.history_end = code.cell()  # the lookup value at which the next segment starts
        self.entering_order = code.cell()  # of the breakpoint that it starts with
        self.arriving_order = code.cell()  # the least order of the breakpoints that have come out at this instant
        self.has_moved = code.cell()

        # What the subroutines are given, and work with.
        self.wanted = code.cell()  # a lookup value
        self.furthest = code.cell()
        self.read_longest = code.cell()
        self.s = code.cell()
        self.low = code.cell()
        self.high = code.cell()
        self.correction = code.cell()

    def _fields(self, serial: Index) -> Array:
        return self.segments[serial].moved(POWERS + self.degree + 1)

    def reset(self) -> None:
        self.start_history(0.0)
        first = self.segments.oldest.get()
        self._fields(first)[LOOKUP] = LONG_AGO
        self._fields(first)[BREAK_ORDER] = math.inf
        self.floor.set(0)
        self.cursor.set(0)
        self.ceiling.set(NO_CEILING)
        self.floor_value.set(-FAR)
        self.ceiling_value.set(FAR)
        self.entering_order.set(math.inf)

    # Instants

    def let_out(self, present: Point) -> Number:
        self.arriving_order.put(math.inf)
        self.move_window(present)
        return self.arriving_order

    def _rounding(self, lookup: Number) -> Value:
        return SAME_TIME * abs(lookup).at_least(self.dead_time)

    def move_window(self, present: Point) -> Flag:
        """Move the window to the present lookup value, in either direction. Returns whether it has moved."""
        lookup = present(self.lookup)
        wanted = lookup + self._rounding(lookup)
        self.wanted.put(wanted)
        self.has_moved.put(0)
        is_outside = (wanted >= self.ceiling_value) | (wanted < self.floor_value + 2 * self._rounding(self.floor_value))
        with self.code.each_lane(is_outside):
            self._move_window()
        return self.has_moved > 0

    @subroutine
    def _move_window(self) -> None:
        code = self.code
        segments = self.segments

        def is_past_ceiling() -> Flag:
            return (self.ceiling.get() < NO_CEILING) & (self.ceiling_value <= self.wanted)

        with code.repeat(is_past_ceiling):
            passed = self.ceiling.get()
            self._note_passing(passed)
            self._set_floor(passed)
            self.cursor.set(passed)
            count = segments.count.get()
            following = code.first_index(passed + 1, lambda serial: (serial < count) & self._is_smooth(serial))
            self.ceiling.set(NO_CEILING)
            self.ceiling_value.set(FAR)
            with code.when(following < count):
                self._set_ceiling(following)

        def is_below_floor() -> Flag:
            floor = self.floor.get()
            return (segments.oldest.get() < floor) & (self.wanted < self._fields(floor)[LOOKUP])

        with code.repeat(is_below_floor):
            passed = self.floor.get()
            self._note_passing(passed)
            self._set_ceiling(passed)
            self.cursor.set(passed - 1)
            oldest = segments.oldest.get()
            back = code.first_index(1, lambda back: (oldest < passed - back) & self._is_smooth(passed - back))
            self._set_floor(passed - back)

    def _is_smooth(self, serial: Index) -> Flag:
        """Whether the segment starts without a breakpoint."""
        return self._fields(serial)[BREAK_ORDER].equals(math.inf)

    def _note_passing(self, serial: Index) -> None:
        self.arriving_order.set(self._fields(serial)[BREAK_ORDER].at_most(self.arriving_order))
        self.has_moved.set(1)

    def _set_floor(self, serial: Index) -> None:
        value = self._fields(serial)[LOOKUP]
        self.floor.set(serial)
        self.floor_value.set((value - 2 * self._rounding(value)).at_least(-FAR))

    def _set_ceiling(self, serial: Index) -> None:
        self.ceiling.set(serial)
        self.ceiling_value.set(self._fields(serial)[LOOKUP])

    def take_in(self, present: Point, order: Value) -> None:
        now = present(self.volume) if self.volume else self.state.t.get()
        self.history_end.set(now)
        self.entering_order.set(order.at_most(self.entering_order))
        self.state.end_if(~(present(self.lookup) + self._rounding(now) < now), Ending.SHORT_DEAD_TIME)

    # Reading

    def _read(self, lookup: Value) -> Value:
        self.wanted.put(lookup)
        with self.code.each_lane():
            self._look_up()
        return self.output + 0 * lookup  # A lookup value that is not finite gives NaN.

    def _is_in_window(self, serial: Index) -> Flag:
        """For a segment that is not below the floor."""
        return (serial < self.ceiling.get()) & (serial < self.segments.count.get())

    def _locate(self) -> Index:
        """The segment in the window that holds the wanted lookup value, or the nearest one."""
        code = self.code
        wanted = self.wanted.get()
        after = code.first_index(
            self.cursor.get() + 1, lambda serial: self._is_in_window(serial) & (self._fields(serial)[LOOKUP] <= wanted)
        )

        def is_too_late(back: Index) -> Flag:
            serial = after - back
            has_earlier = (self.floor.get() < serial) & (self.segments.oldest.get() < serial)
            return has_earlier & (self._fields(serial)[LOOKUP] > wanted)

        found = after - code.first_index(1, is_too_late)
        self.cursor.set(found)
        return found

    @subroutine
    def _look_up(self) -> None:
        serial = self._locate()
        segment = self.segments[serial]
        self.s.set(self.code.multiply_add(self.wanted - segment[START], segment[SCALE], -1.0))
        if self.volume:
            with self.code.when(segment[SCALE] > 0):
                self._find_volume(segment, self._fields(serial).moved(VOLUME))
        # When a breakpoint comes out, rounding can put the lookup just before it, where the signal has not yet begun.
        is_begun = self._fields(serial)[LOOKUP] - self.wanted < 2 * self._rounding(self.wanted)
        s = self.s.at_least(is_begun.choose(-1, -FARTHEST)).at_most(FARTHEST)
        self.output.set(self.code.polynomial([segment[POWERS + power] for power in range(self.degree + 1)], s))

    def _find_volume(self, segment: Array, terms: Array) -> None:
        """Put in `s` where the wanted volume had passed, by Newton's method within a bracket."""
        code = self.code
        powers = [terms[power] for power in range(self.degree + 1)]
        slopes = [exponent * power for exponent, power in enumerate(powers[1:], 1)]
        wanted = self.wanted.get()
        first = code.number(-1)
        last = (segment[END] - segment[START]) * segment[SCALE] - 1  # A crossing may have cut its step short.
        at_first, at_last = (code.polynomial(powers, end) for end in (first, last))
        is_inside = (wanted > at_first) & (wanted < at_last)

        with code.when(~is_inside):  # Go on along the tangent.
            end = (wanted > at_first).choose(last, first)
            slope = code.polynomial(slopes, end)
            self.s.set((slope > 0).choose(end + (wanted - code.polynomial(powers, end)) / slope, end))
        with code.when(is_inside):
            self.low.set(first)
            self.high.set(last)
            self.s.set(first + (last - first) * (wanted - at_first) / (at_last - at_first))
            self.correction.set(1)
            with code.counting(0, lambda n: (n < VOLUME_ITERATIONS) & (abs(self.correction) > VOLUME_TOLERANCE)):
                s = self.s.get()
                shortfall = wanted - code.polynomial(powers, s)
                self.low.set((shortfall > 0).choose(s, self.low))
                self.high.set((shortfall > 0).choose(self.high, s))
                newton = s + shortfall / code.polynomial(slopes, s)
                is_within = (newton >= self.low) & (newton <= self.high)
                self.s.set(is_within.choose(newton, (self.low + self.high) / 2))
                self.correction.set(self.s - s)

    # Steps

    def fit(self, points: Sequence[Point]) -> Value:
        roughness = super().fit(points)
        if not self.volume:
            return roughness
        powers = series.coefficients([point(self.volume) for point in points], tables(self.degree).to_powers)
        for cell, power in zip(self.volume_powers, powers):
            cell.put(power)
        tolerances = self.state.tolerances
        tolerance = tolerances[ATOL] + tolerances[RTOL] * VOLUME_SHARE * self.dead_time
        return ((series.tail_of(powers) - ROUNDED_TAIL * abs(powers[0])) / tolerance).at_least(roughness)

    def judge_reading(self, points: Sequence[Point]) -> Value:
        """A roughness above 1 if the step has read past the history's end, or has passed over a rough stretch of it."""
        state = self.state
        lookups = [point(self.lookup) for point in points]
        furthest = greatest_of(lookups)
        self.wanted.put(least_of(lookups))
        self.furthest.put(furthest)
        with self.code.each_lane():
            self._find_longest()

        reach = (furthest - lookups[0]) / (self.history_end - lookups[0])
        is_short = (reach > LIMITS_STEP) & (state.h * MOST_DEAD_TIMES_TO_STOP < state.stop)
        state.end_if((state.fixed_step > 0).choose(reach - 1, is_short.choose(1, 0)) > 0, Ending.SHORT_DEAD_TIME)
        share = (state.h / (MOST_STRIDES * self.read_longest)).at_least(reach)
        return math.prod([share] * (SURVEY_ORDER - 1), start=share).at_most(0.5 / SMOOTHEST)

    @subroutine
    def _find_longest(self) -> None:
        def is_read(serial: Index) -> Flag:
            return self._is_in_window(serial) & (self._fields(serial)[LOOKUP] < self.furthest)

        self.read_longest.set(math.inf)
        with self.code.counting(self._locate() + 1, is_read) as serial:
            self.read_longest.set(self.segments[serial][LONGEST].at_most(self.read_longest))

    def store_segment(self) -> None:
        state = self.state
        code = self.code
        segments = self.segments
        serial = segments.count.get()
        self.add_segment(0.0)
        fields = self._fields(serial)
        fields[LOOKUP] = self.history_end
        fields[BREAK_ORDER] = self.entering_order
        for power, cell in enumerate(self.volume_powers):
            fields[VOLUME + power] = cell
        with code.when((self.entering_order < math.inf) & ~(self.ceiling.get() < NO_CEILING)):
            self._set_ceiling(serial)
        self.entering_order.set(math.inf)
        end = 2 * (state.t_new - state.t) / state.h - 1
        self.history_end.set(code.polynomial(list(self.volume_powers), end) if self.volume else state.t_new)

        def is_passed(oldest: Index) -> Flag:
            """Whether no lookup can reach this segment any more."""
            reached = fields[LOOKUP] - SPARE_DELAY * self.dead_time
            return (oldest < self.cursor.get()) & (self._fields(oldest + 1)[LOOKUP] < reached)

        segments.oldest.set(code.first_index(segments.oldest.get(), is_passed))
