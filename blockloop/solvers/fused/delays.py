"""The fixed dead times of a fused run. Whatever they hold is stored with the time at which it comes out.

An input that is held between instants needs only a queue of its values. Any other needs a queue of its breakpoints,
and a segment for each step, which holds a polynomial. No step is then longer than the dead time, so none reads its own
segment.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence

from ...compiler.llvm.language import Array, Flag, Index, Number, Operand, Value, any_of, subroutine
from ...expr import operations as ops
from ...expr.rewriting import live_args, walk
from ...runtime.frame import ATOL, RTOL
from ..control import OVERLAP_FROM, STRIDE, SURVEY_ORDER
from ..delays.history import LONG_AGO
from ..problem import SAME_TIME
from ..survey import BEND_PER_COEFFICIENT, PEAK_SHARE, ROUNDED_TAIL, tables
from . import series
from .inlining import Point
from .packing import REGISTER_WIDTH
from .rings import Ring
from .state import Ending, FusedState
from .tolerance import FusedTolerance

TIME, CONTENTS = range(2)  # the fields of a queue's entry. The contents are held values, or the order of a breakpoint.
# The fields of a segment. LONGEST is the longest step that may read across it. The coefficients start at POWERS.
START, END, SCALE, LONGEST, POWERS = range(5)
SMOOTHEST = 1e-30  # the least roughness, so that it has a logarithm
MOST_DEAD_TIMES_TO_STOP = 10_000  # In a longer run, steps that overlap the dead time can be worth their cost.
MOST_STEPS_CUT_SHORT = 100


class FusedDelay(ABC):
    """One or more of the system's dead times, which are known by their numbers, the `lines`."""

    def __init__(self, state: FusedState, lines: Sequence[int]) -> None:
        self.state = state
        self.code = state.code
        self.name = f"delay{lines[0]}"
        self.lines = lines
        self.declared = [state.system.delays[line] for line in lines]
        self.dead_time = state.parameters[state.equations.dead_times[self.declared[0].store]]
        self.queue: DelayQueue | None = None  # Each of its entries makes an instant when it comes out.

    @property
    def needs_order(self) -> bool:
        """Whether `take_in` has to be told of breakpoints."""
        return True

    @abstractmethod
    def reset(self) -> None: ...

    @abstractmethod
    def let_out(self, present: Point) -> Number:
        """Update the outputs at an instant. Returns the least order of the breakpoints that come out, or infinity."""

    @abstractmethod
    def take_in(self, present: Point, order: Value) -> None:
        """End an instant, at which a breakpoint of this order enters. Infinity stands for none that matters."""


class DelayQueue:
    """What has entered a fixed dead time at instants."""

    def __init__(self, delay: FusedDelay, width: int) -> None:
        self.state = delay.state
        self.dead_time = delay.dead_time
        self.entries = Ring(delay.state, CONTENTS + width)
        self.next_arrival = delay.code.cell()  # the time of the first entry
        self.entering = delay.code.cells(width)  # the contents of the newest

    def reset(self) -> None:
        self.entries.reset()
        self.next_arrival.set(math.inf)

    def push(self) -> None:
        """Add `entering`, in code for one lane."""
        entry = self.entries.append()
        time = self.state.t + self.dead_time
        entry[TIME] = time
        for field, content in enumerate(self.entering, CONTENTS):
            entry[field] = content
        self.next_arrival.set(time.at_most(self.next_arrival))

    def pop(self) -> Array:
        """Take out the first entry, in code for one lane. Returns its contents."""
        entries = self.entries
        oldest = entries.oldest.get()
        entries.oldest.set(oldest + 1)
        self.next_arrival.set((oldest + 1 < entries.count.get()).choose(entries[oldest + 1][TIME], math.inf))
        return entries[oldest].moved(CONTENTS)

    def is_due(self) -> Flag:
        return self.next_arrival <= self.state.t * (1 + SAME_TIME)


class HeldDelay(FusedDelay):
    """Dead times of one length, whose inputs change only at instants."""

    queue: DelayQueue

    def __init__(self, state: FusedState, lines: Sequence[int]) -> None:
        super().__init__(state, lines)
        self.queue = DelayQueue(self, len(lines))
        memories = {memory.store for memory in state.equations.motions.changing_memories}
        sources = walk([delay.source for delay in self.declared], live_args)
        self._reads_memory = any(node.op is ops.LOAD and node.location.store in memories for node in sources)

    @property
    def needs_order(self) -> bool:
        return not self._reads_memory  # A memory can move at any instant, with no jump before it.

    def reset(self) -> None:
        self.queue.reset()
        for entering, line in zip(self.queue.entering, self.lines):
            entering.set(self.state.delayed[line])

    def let_out(self, present: Point) -> Value:
        is_due = self.queue.is_due()
        with self.code.each_lane(is_due), self.code.repeat(self.queue.is_due):
            contents = self.queue.pop()
            for field, line in enumerate(self.lines):
                self.state.delayed[line].set(contents[field])
        return is_due.choose(0, math.inf)

    def take_in(self, present: Point, order: Value) -> None:
        with self.code.when(order.equals(0)):
            values = [present(delay.source) for delay in self.declared]
            has_changed = any_of(value.differs(last) for value, last in zip(values, self.queue.entering))
            for value, entering in zip(values, self.queue.entering):
                entering.set(value)
            self.state.end_unless_finite(values)
            with self.code.each_lane(has_changed):
                self.queue.push()


class SurveyedDelay(FusedDelay):
    """A dead time that keeps a segment for each step."""

    def __init__(self, state: FusedState, tolerance: FusedTolerance, line: int, degree: int, fields: int = 0) -> None:
        """A segment has so many `fields` after its coefficients."""
        super().__init__(state, [line])
        self.index = line
        self.channels = [self.declared[0].source]  # what a step is surveyed for
        self.initial_output = state.first_value(self.declared[0].store)
        self.output = state.delayed[line]
        self.tolerance = tolerance
        self.peak = self.code.cell()  # the input's greatest distance from the initial output so far
        self.tail = self.code.cell()  # of the step that is being tried
        self.degree = degree
        self.segments = Ring(state, POWERS + degree + 1 + fields)
        self.longest = self.code.cell()  # a limit on a step's length
        self.powers = self.code.cells(degree + 1)  # of the step that is being tried

    def start_history(self, end: Operand) -> Array:
        """Returns the first segment, which gives the initial output."""
        self.peak.set(0)
        self.segments.reset()
        segment = self.segments.append()
        segment[START] = LONG_AGO
        segment[END] = end
        segment[SCALE] = 0.0
        segment[LONGEST] = math.inf
        for power in range(self.degree + 1):
            segment[POWERS + power] = self.initial_output if power == 0 else 0.0
        return segment

    def fit(self, points: Sequence[Point]) -> Value:
        """Make a segment of the input's values at the nodes. Returns its roughness."""
        state = self.state
        degree = self.degree
        values = [point(self.channels[0]) for point in points]
        powers = series.coefficients(values, tables(degree).to_powers)
        for cell, power in zip(self.powers, powers):
            cell.put(power)
        variation = abs(powers[1]) + abs(powers[2])
        level = abs(powers[0]) + variation
        distance = abs(powers[0] - self.initial_output) + variation
        curve = self.code.weighted([(1 / 2, abs(powers[2])), (1 / 4, abs(powers[3]))])  # as Chebyshev coefficients
        size = self.tolerance.size_of(level, distance, BEND_PER_COEFFICIENT * curve)
        tolerance = state.tolerances[ATOL] + state.tolerances[RTOL] * size.at_least(PEAK_SHARE * self.peak)
        tail = series.tail_of(powers)
        roughness = ((tail - ROUNDED_TAIL * level) / tolerance).at_most(1 / SMOOTHEST).at_least(SMOOTHEST)
        self.peak.set(abs(values[0] - self.initial_output).at_least(self.peak))
        self.tail.put(tail)
        longest = STRIDE * state.h * (roughness.rough_log2() * (-1 / SURVEY_ORDER)).rough_exp2()
        self.longest.put((roughness > SMOOTHEST).choose(longest, math.inf))
        return roughness

    def follow(self) -> None:
        """Tell the tolerance of a step that is accepted."""
        self.tolerance.follow(len(self.state.x) + self.index, self.peak, self.tail)

    def add_segment(self, lateness: Operand) -> Array:
        """Store the step that has been taken up to `t_new`, with its times later by so much."""
        state = self.state
        segment = self.segments.append()
        segment[START] = state.t + lateness
        segment[END] = state.t_new + lateness
        segment[SCALE] = 2 / state.h
        segment[LONGEST] = self.longest
        for power, cell in enumerate(self.powers):
            segment[POWERS + power] = cell
        return segment

    @abstractmethod
    def store_segment(self) -> None:
        """Take note of a step that is accepted, in code for one lane."""


class SmoothDelay(SurveyedDelay):
    """A fixed dead time whose input changes during a step."""

    queue: DelayQueue

    def __init__(self, state: FusedState, tolerance: FusedTolerance, line: int, degree: int) -> None:
        super().__init__(state, tolerance, line, degree)
        self.queue = DelayQueue(self, 1)
        self.arriving_order = self.code.cell()  # the least order of the breakpoints that come out now
        self.lookup_time = self.code.cell()
        self.step_end = self.code.cell()
        self.suspicion = self.code.cell()  # It grows with each step that the dead time cuts far short.

    def reset(self) -> None:
        state = self.state
        self.queue.reset()
        self.start_history(self.dead_time)
        self.suspicion.set(0)
        state.end_if(self.dead_time < state.fixed_step, Ending.SHORT_DEAD_TIME)

    def let_out(self, present: Point) -> Value:
        self.arriving_order.put(math.inf)
        with self.code.each_lane():
            with self.code.repeat(self.queue.is_due):
                self.arriving_order.set(self.queue.pop()[0].at_most(self.arriving_order))
            self.lookup_time.set(self.state.t)
            self.step_end.set(self.state.t)
            self.look_up()
        return self.arriving_order.get()

    def take_in(self, present: Point, order: Value) -> None:
        self.queue.entering[0].put(order)
        with self.code.each_lane(order < math.inf):
            self.queue.push()

    def store_segment(self) -> None:
        self.add_segment(self.dead_time)

    def _segment_after(self, first: Index, time: Number) -> Index:
        """The serial number of the first segment that ends after this time, or else of the newest."""
        newest = self.segments.count.get() - 1
        return self.code.first_index(first, lambda i: (self.segments[i][END] <= time) & (i < newest))

    def _polynomial(self, segment: Array, time: Value) -> Value:
        s = self.code.multiply_add(time - segment[START], segment[SCALE], -1.0)
        return self.code.polynomial([segment[POWERS + power] for power in range(self.degree + 1)], s)

    @subroutine
    def look_up(self) -> None:
        """Put in `output` the value at `lookup_time`, which lies between the present and `step_end`."""
        time = self.lookup_time.get()
        inside = time.at_most(self.step_end * (1 - SAME_TIME)).at_least(self.state.t * (1 + SAME_TIME))
        self.output.set(self._polynomial(self.segments[self._segment_after(self.segments.oldest.get(), inside)], time))

    def look_back(self) -> None:
        """Put in `output` the value just before the present instant, for one lane."""
        t = self.state.t.get()
        segment = self.segments[self._segment_after(self.segments.oldest.get(), t * (1 - SAME_TIME))]
        self.output.set(self._polynomial(segment, t))

    def limit_step(self, h: Value) -> Value:
        """Drop the segments that have passed, and shorten a step so that it cannot pass over a rough one."""
        code = self.code
        t = self.state.t.get()
        segments = self.segments
        first = self._segment_after(segments.oldest.get(), t * (1 + SAME_TIME))
        count = segments.count.get()
        segments.oldest.set(first)
        self._watch_for_crawling(h)
        h = h.at_most(self.dead_time)
        self.longest.set(h)
        end = (t + h).at_most(self.queue.next_arrival) * (1 - SAME_TIME)
        with code.counting(first, lambda i: (i < count) & (segments[i][START] < end)) as index:
            segment = segments[index]
            self.longest.set(segment[LONGEST].at_least(segment[START] - t).at_most(self.longest))
        return self.longest.get()

    def _watch_for_crawling(self, h: Value) -> None:
        """Give up if very many steps would be far longer in the general solver, whose steps can overlap a dead time."""
        state = self.state
        with self.code.when(self.dead_time * MOST_DEAD_TIMES_TO_STOP < state.stop - state.t):
            is_cut_short = h.at_most(state.next_stop - state.t) > OVERLAP_FROM * self.dead_time
            self.suspicion.set(is_cut_short.choose(self.suspicion + 1, (self.suspicion - 1).at_least(0)))
            state.end_if(self.suspicion > MOST_STEPS_CUT_SHORT, Ending.SHORT_DEAD_TIME)

    def read(self, fractions: Sequence[float]) -> list[Number]:
        """The output at these fractions of the step, in cells. One vector holds them all while they are computed."""
        code = self.code
        state = self.state
        segments = self.segments
        width = math.ceil(len(fractions) / REGISTER_WIDTH) * REGISTER_WIDTH
        padding = [0] * (width - len(fractions))
        times = code.multiply_add(code.vector([*fractions, *padding]), state.h, state.t)
        first = segments.oldest.get()
        count = segments.count.get()
        end = state.t_new * (1 - SAME_TIME)
        values = code.scratch(width)
        cells = code.cells(len(fractions))
        values[0] = self._polynomial(segments[first], times)
        with code.counting(first + 1, lambda i: (i < count) & (segments[i][START] < end)) as index:
            segment = segments[index]
            values[0] = (times >= segment[START]).choose(self._polynomial(segment, times), values.vector(width))
        for position, cell in enumerate(cells):
            cell.put(values[position])
        return list(cells)
