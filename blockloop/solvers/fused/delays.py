"""The dead times of a fused run. Whatever they hold is stored with the time at which it comes out.

An input that is held between instants needs only a queue of its values. Any other needs a queue of its breakpoints,
and a segment for each step, which holds a polynomial. No step is then longer than the dead time, so none reads its own
segment.
"""

import math
from collections.abc import Sequence

from ...compiler.llvm.language import Array, Flag, Index, Number, Value, subroutine
from ...expr.nodes import CONTINUOUS
from ...runtime.arena import WORD
from ...runtime.frame import ATOL, RTOL
from ..control import STRIDE, SURVEY_ORDER
from ..delays.history import LONG_AGO
from ..problem import SAME_TIME
from ..survey import BEND_PER_COEFFICIENT, PEAK_SHARE, ROUNDED_TAIL, SECOND_LAST_SHARE, tables
from . import series
from .packing import REGISTER_WIDTH
from .state import Ending, FusedState
from .tolerance import FusedTolerance

# The fields of a queue's entry, and their number. The content is a held value, or the order of a breakpoint.
TIME, CONTENT, PER_ENTRY = range(3)
# The fields of a segment. LONGEST is the longest step that may read across it. The coefficients start at POWERS.
START, END, SCALE, LONGEST, POWERS = range(5)
SMOOTHEST = 1e-30  # the least roughness, so that it has a logarithm
MOST_DEAD_TIMES_TO_STOP = 10_000  # In a longer run, steps that overlap the dead time are worth their cost.


class Ring:
    """A ring buffer for one lane. It holds the items whose serial numbers run from `oldest` up to `count`."""

    def __init__(self, state: FusedState, start: int, item_size: int) -> None:
        self.state = state
        self.start = start
        self.item_size = item_size
        self.address = state.code.register()
        self.mask = state.code.register()  # the bits of a serial number that give its place
        self.oldest = state.code.register()
        self.count = state.code.register()
        self.end = start + item_size  # where the next ring starts. Both count in multiples of the ring size.

    def reset(self) -> None:
        size = self.state.ring_size.get()
        self.address.set(self.state.rings.get() + size * (WORD * self.start))
        self.mask.set(size - 1)
        self.oldest.set(0)
        self.count.set(0)

    def __getitem__(self, serial: Index) -> Array:
        return self.address.array().moved((serial & self.mask.get()) * self.item_size)

    def append(self) -> Array:
        count = self.count.get()
        self.state.end_if(self.mask.get() < count - self.oldest.get(), Ending.NEEDS_ROOM)
        self.count.set(count + 1)
        return self[count]


class _FusedDelay:
    """What both kinds of dead time have: a queue, each of whose entries makes an instant when it comes out."""

    def __init__(self, state: FusedState, index: int, ring_start: int) -> None:
        self.state = state
        self.code = state.code
        self.name = f"delay{index}"
        regions = state.program.regions
        self.index = index
        self.source = state.system.delays[index].source
        self.dead_time = state.parameters[regions.max_delays.start + index]
        self.initial_output = state.parameters[regions.befores.start + index]
        self.queue = Ring(state, ring_start, PER_ENTRY)
        self.ring_end = self.queue.end
        self.next_arrival = self.code.cell()  # the time of the queue's first entry
        self.entering = self.code.cell()  # the content of the newest entry
        self.arriving_order = self.code.cell()  # the least order of the breakpoints that come out now
        self.output = self.code.cell()

    def reset(self) -> None:
        self.queue.reset()
        self.next_arrival.set(math.inf)
        self.output.set(self.initial_output)

    def _push(self) -> None:
        """Add `entering` to the queue, in code for one lane."""
        entry = self.queue.append()
        time = self.state.t + self.dead_time
        entry[TIME] = time
        entry[CONTENT] = self.entering
        self.next_arrival.set(time.at_most(self.next_arrival))

    def _pop(self) -> Value:
        oldest = self.queue.oldest.get()
        self.queue.oldest.set(oldest + 1)
        self.next_arrival.set((oldest + 1 < self.queue.count.get()).choose(self.queue[oldest + 1][TIME], math.inf))
        return self.queue[oldest][CONTENT]

    def _is_due(self) -> Flag:
        return self.next_arrival <= self.state.t * (1 + SAME_TIME)


class HeldDelay(_FusedDelay):
    """A dead time whose input changes only at instants."""

    def reset(self) -> None:
        super().reset()
        self.entering.set(self.initial_output)

    def let_out(self) -> Value:
        """Update the output at an instant. Returns the order of the breakpoint that comes out, or infinity."""
        is_due = self._is_due()
        with self.code.each_lane(is_due), self.code.repeat(self._is_due):
            self.output.set(self._pop())
        return is_due.choose(0, math.inf)

    def take_in(self, value: Value) -> None:
        has_changed = value.differs(self.entering)
        self.entering.set(value)
        self.state.end_if(~(abs(value) < math.inf), Ending.TROUBLE)
        with self.code.each_lane(has_changed):
            self._push()


class SmoothDelay(_FusedDelay):
    """A dead time whose input changes during a step."""

    def __init__(self, state: FusedState, tolerance: FusedTolerance, index: int, ring_start: int, degree: int) -> None:
        super().__init__(state, index, ring_start)
        self.tolerance = tolerance
        self.peak = self.code.cell()  # the input's greatest distance from the initial output so far
        self.tail = self.code.cell()  # of the step that is being tried
        self.degree = degree
        self.segments = Ring(state, self.queue.end, POWERS + degree + 1)
        self.ring_end = self.segments.end
        self.longest = self.code.cell()  # a limit on a step's length
        self.lookup_time = self.code.cell()
        self.step_end = self.code.cell()
        self.powers = self.code.cells(degree + 1)  # of the step that is being tried

    def reset(self) -> None:
        super().reset()
        state = self.state
        self.peak.set(0)
        self.segments.reset()
        segment = self.segments.append()  # It gives the initial output until the dead time has passed.
        segment[START] = LONG_AGO
        segment[END] = self.dead_time
        segment[SCALE] = 0.0
        segment[LONGEST] = math.inf
        for power in range(self.degree + 1):
            segment[POWERS + power] = self.initial_output if power == 0 else 0.0
        is_short = (self.dead_time * MOST_DEAD_TIMES_TO_STOP < state.stop) | (self.dead_time < state.fixed_step)
        state.end_if(is_short, Ending.SHORT_DEAD_TIME)

    def let_out(self) -> Value:
        """Update the output at an instant. Returns the least order of the breakpoints that come out, or infinity."""
        self.arriving_order.put(math.inf)
        with self.code.each_lane():
            with self.code.repeat(self._is_due):
                self.arriving_order.set(self._pop().at_most(self.arriving_order))
            self.lookup_time.set(self.state.t)
            self.step_end.set(self.state.t)
            self.look_up()
        return self.arriving_order.get()

    def add_breakpoint(self, order: Value, matters: Flag) -> None:
        self.entering.put(order)
        with self.code.each_lane(matters):
            self._push()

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
        h = h.at_most(self.dead_time)
        self.longest.set(h)
        end = (t + h).at_most(self.next_arrival) * (1 - SAME_TIME)
        with code.counting(first, lambda i: (i < count) & (segments[i][START] < end)) as index:
            segment = segments[index]
            self.longest.set(segment[LONGEST].at_least(segment[START] - t).at_most(self.longest))
        return self.longest.get()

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

    def fit(self, values: Sequence[Value]) -> Value:
        """Make a segment of the input's values at the nodes. Returns its roughness."""
        state = self.state
        degree = self.degree
        powers = series.coefficients(values, tables(degree).to_powers)
        for cell, power in zip(self.powers, powers):
            cell.put(power)
        variation = abs(powers[1]) + abs(powers[2])
        level = abs(powers[0]) + variation
        distance = abs(powers[0] - self.initial_output) + variation
        curve = self.code.weighted([(1 / 2, abs(powers[2])), (1 / 4, abs(powers[3]))])  # as Chebyshev coefficients
        size = self.tolerance.size_of(level, distance, BEND_PER_COEFFICIENT * curve)
        tolerance = state.tolerances[ATOL] + state.tolerances[RTOL] * size.at_least(PEAK_SHARE * self.peak)
        # The last two Chebyshev coefficients are those of the highest powers, but for a factor.
        factor = 2.0 ** (1 - degree)
        tail = self.code.weighted([(factor, abs(powers[-1])), (2 * factor * SECOND_LAST_SHARE, abs(powers[-2]))])
        roughness = ((tail - ROUNDED_TAIL * level) / tolerance).at_most(1 / SMOOTHEST).at_least(SMOOTHEST)
        self.peak.set(abs(values[0] - self.initial_output).at_least(self.peak))
        self.tail.put(tail)
        self.longest.put(STRIDE * state.h * (roughness.rough_log2() * (-1 / SURVEY_ORDER)).rough_exp2())
        return roughness

    def follow(self) -> None:
        """Tell the tolerance of a step that is accepted."""
        self.tolerance.follow(len(self.state.x) + self.index, self.peak, self.tail)

    def store_segment(self) -> None:
        """Store the segment of the step that has been taken up to `t_new`, in code for one lane."""
        state = self.state
        segment = self.segments.append()
        start = state.t + self.dead_time
        end = state.t_new + self.dead_time
        segment[START] = start
        segment[END] = end
        segment[SCALE] = 2 / state.h
        segment[LONGEST] = self.longest
        for power, cell in enumerate(self.powers):
            segment[POWERS + power] = cell


def delays_of(state: FusedState, tolerance: FusedTolerance, degree: int) -> list[HeldDelay | SmoothDelay]:
    """The diagram's dead times, with their ring buffers laid out one after another."""
    delays: list[HeldDelay | SmoothDelay] = []
    for index, delay in enumerate(state.system.delays):
        start = delays[-1].ring_end if delays else 0
        if delay.source.variability is CONTINUOUS:
            delays.append(SmoothDelay(state, tolerance, index, start, degree))
        else:
            delays.append(HeldDelay(state, index, start))
    return delays
