"""Where in a step the first margin reaches zero, by the method of `solvers.switching.crossings`.

All lanes are screened together. Only a margin that comes near zero is looked at closely, one lane at a time.
"""

import math
from collections.abc import Sequence

from ...compiler.llvm.language import Flag, Number, Value, any_of, greatest_of, least_of, subroutine, sum_of
from ...runtime.frame import ATOL, RTOL
from ..control import FRESH, LANDMARK_NEARNESS
from ..outcomes import NO_CROSSING, NOBODY
from ..survey import tables
from ..switching.crossings import (
    CLEARANCE_SHARE,
    MOST_PROBES,
    PURE_SECANTS,
    ROOT_TOLERANCE,
    SWING_SHARE,
    TOO_NEAR_ROUGHNESS,
    TOO_NEAR_SHARE,
)
from ..switching.switches import ROUNDING
from ..tolerance import LEAST_SHARE, NEGLIGIBLE, ORDINARY
from . import series
from .interpolant import FusedInterpolant
from .state import FusedState
from .switches import FusedSwitches

INTERVALS = 24  # in which a polynomial is searched for a minimum
# A margin is clear of zero if its least value at the nodes is so many times their spread. A polynomial through them can
# reach about half of the spread below.
CLEAR_SPREADS = 1.0


class FusedCrossings:
    """Searches a step for its first crossing. Places within the step are fractions θ of its length."""

    def __init__(self, state: FusedState, switches: FusedSwitches, interpolant: FusedInterpolant, degree: int) -> None:
        self.state = state
        self.code = state.code
        self.name = "crossings"
        self.switches = switches
        self.interpolant = interpolant
        self.degree = degree
        count = len(switches.functions)
        self.nodes = tables(degree).nodes.tolist()
        self.values = [self.code.cells(count) for _ in self.nodes]  # the margins at each node, with their allowances
        self.allowances = self.code.cells(count)
        self.is_near = self.code.cells(count)
        self.probed = self.code.cells(count)  # the margins at `theta`, without their allowances
        self.fraction = self.code.cell()  # where the first crossing so far lies, or NO_CROSSING
        self.roughness = self.code.cell()
        self.theta = self.code.cell()

        # The bracket round a zero, and the margin at its ends.
        self.low = self.code.cell()
        self.high = self.code.cell()
        self.at_low = self.code.cell()
        self.at_high = self.code.cell()

        self.slope = self.code.cell()  # at the point before, in the search for a minimum

        # The two points of the secant, and the margin at each.
        self.older = self.code.cell()
        self.at_older = self.code.cell()
        self.last = self.code.cell()
        self.at_last = self.code.cell()

        self.found = self.code.cell()  # the index of the margin that crosses at `fraction`
        self.examined = self.code.register()  # the index of the margin that is being examined

    def screen(self, rows: Sequence[Sequence[Value]]) -> list[Flag]:
        """Which margins come near zero or rest on it, from a row of them for each node."""
        near = []
        for values in zip(*rows):
            least = least_of(values)
            greatest = greatest_of(values)
            # Zero times the sum is NaN unless all values are finite. Such a margin counts as near.
            needed = CLEAR_SPREADS * (greatest - least) + 0 * sum_of(values)
            near.append(~(least > needed))
        return near

    def search(self, rows: Sequence[Sequence[Value]], allowances: Sequence[Value], near: Sequence[Flag]) -> None:
        """Examine the near margins. This sets `fraction`, `roughness`, and the switches' trigger and excursion."""
        for index, allowance in enumerate(allowances):
            self.allowances[index].put(allowance)
            self.is_near[index].put(near[index].choose(1, 0))
            for cells, row in zip(self.values, rows):
                cells[index].put(row[index] + allowance)
        with self.code.each_lane():
            self._search()

    @subroutine
    def _search(self) -> None:
        code = self.code
        switches = self.switches
        self.found.set(NOBODY)
        with code.counting(0, lambda index: index < len(self.is_near)) as index, code.when(self.is_near[index] > 0):
            self.examined.set(index)
            self._examine()
        with code.when((self.found >= 0) & (self.roughness <= 1)):
            self.examined.set(self.code.index(self.found))
            switches.trigger.set(self.found)
            switches.excursion.set(self._probe(self.fraction / 2).at_least(self.values[0][self.examined.get()]))

    def _examine(self) -> None:
        """Judge one margin's roughness, and locate its first zero if that comes before `fraction`."""
        state = self.state
        code = self.code
        index = self.examined.get()
        values = [cells[index].get() for cells in self.values]

        # The bracket ends at the first node where the margin is negative.
        self.high.set(math.inf)
        for node, value in reversed([*zip(self.nodes, values)][1:]):
            self.at_high.set((value >= 0).choose(self.at_high, value))
            self.high.set((value >= 0).choose(self.high, node))

        first, *terms = series.coefficients(values, tables(self.degree).to_chebyshev)
        variation = sum_of(map(abs, terms))
        tail = abs(terms[-1]) + abs(terms[-2])
        size = (self.allowances[index] - self.switches.hysteresis[index]) / ROUNDING
        by_size = state.tolerances[ATOL] + state.tolerances[RTOL] * size
        by_swing = state.tolerances[RTOL] * (self.switches.swings[index] + variation) + LEAST_SHARE * ORDINARY
        tolerance = by_size.at_most(by_swing) + NEGLIGIBLE * size + self.switches.noise_band(index)
        is_smooth = state.modes[index].differs(0) & state.fixed_step.equals(0)
        is_unresolved = (tail > tolerance) & is_smooth
        allowed = SWING_SHARE * variation + CLEARANCE_SHARE * (first - variation).at_least(0) + tolerance
        self.roughness.set(is_unresolved.choose(tail / allowed, 0).at_least(self.roughness))

        with code.when(state.modes[index].differs(0)):
            self._find_dip(values, tail, is_unresolved)

        # It starts at the last node before its end.
        self.low.set(0)
        self.at_low.set(values[0])
        for node, value in zip(self.nodes[1:-1], values[1:]):
            self.at_low.set((self.high > node).choose(value, self.at_low))
            self.low.set((self.high > node).choose(node, self.low))

        with code.when((self.high <= 1) & (self.low < self.fraction) & (self.roughness <= 1)):
            with code.when(self.high > self.fraction):
                self.high.set(self.fraction)
                self.at_high.set(self._probe(self.fraction))
            with code.when(~(self.at_high >= 0)):
                self._find_root()
                self.fraction.set(self.high)
                self.found.set(index.number())

    def _find_dip(self, values: Sequence[Value], tail: Value, is_unresolved: Flag) -> None:
        """End the bracket at a minimum between two nodes, if the margin is negative there."""
        code = self.code
        powers = series.coefficients(values, tables(self.degree).to_powers)
        slopes = [exponent * power for exponent, power in enumerate(powers[1:], 1)]
        may_have_minimum = abs(slopes[0]) < sum_of(map(abs, slopes[1:]))
        with code.when(may_have_minimum):
            self.slope.set(0)
            with code.counting(0, lambda interval: interval < INTERVALS + 1) as interval:
                s = interval.number() * (2 / INTERVALS) - 1
                last_slope = self.slope.get()
                slope = code.polynomial(slopes, s)
                self.slope.set(slope)
                with code.when((last_slope < 0) & (slope >= 0)):
                    s -= (2 / INTERVALS) * slope / (slope - last_slope)
                    theta = (s + 1) / 2
                    with code.when((theta < self.high) & (code.polynomial(powers, s) < tail)):
                        depth = self._probe(theta)
                        self.at_high.set((depth < 0).choose(depth, self.at_high))
                        self.high.set((depth < 0).choose(theta, self.high))
                        is_too_near = is_unresolved & (depth >= 0) & (depth < TOO_NEAR_SHARE * tail)
                        with code.when(is_too_near & (theta > self.nodes[1])):
                            self.roughness.set(self.roughness.at_least(TOO_NEAR_ROUGHNESS))

    def _find_root(self) -> None:
        """Bring `high` to just past the zero, by Dekker's method: secants that are kept inside the bracket."""
        code = self.code
        low = self.low
        high = self.high
        tolerance = ROOT_TOLERANCE * self.state.t_new / self.state.h
        self.older.set(low)
        self.at_older.set(self.at_low.at_least(0))
        self.last.set(high)
        self.at_last.set(self.at_high)
        with code.counting(0, lambda count: (count < MOST_PROBES) & (high - low > 2 * tolerance)) as count:
            secant = self.last - self.at_last * (self.last - self.older) / (self.at_last - self.at_older)
            is_inside = (secant >= low - tolerance) & (secant <= high + tolerance)
            # If the secants are slow to converge, every second probe halves the bracket.
            may_be_secant = any_of([count < PURE_SECANTS, (count & 1) < 1])
            theta = (is_inside & may_be_secant).choose(secant, (low + high) / 2)
            theta = theta.at_least(low + tolerance).at_most(high - tolerance)
            self.older.set(self.last)
            self.at_older.set(self.at_last)
            self.last.set(theta)
            self.at_last.set(self._probe(theta))
            low.set((self.at_last >= 0).choose(theta, low))
            high.set((self.at_last >= 0).choose(high, theta))

    def _probe(self, theta: Number) -> Value:
        """The examined margin at this place, from the equations and not from its polynomial."""
        self.theta.set(theta)
        self._measure()
        return self.probed[self.examined.get()] + self.allowances[self.examined.get()]

    @subroutine
    def _measure(self) -> None:
        state = self.state
        theta = self.theta.get()
        point = self.interpolant.point(state.t + theta * state.h, theta, self.switches.surveyed)
        for cell, margin in zip(self.probed, self.switches.margins(point)):
            cell.set(margin)

    def overshoots_landmark(self) -> Flag:
        """Whether the first crossing is a landmark, and lies at neither end of the step."""
        state = self.state
        landmarks = [index for switch, index in self.switches.located.items() if switch.switching.is_landmark]
        is_inside = (self.fraction * state.h > FRESH * state.t_new) & (self.fraction < 1 - LANDMARK_NEARNESS)
        return is_inside & any_of(self.found.equals(index) for index in landmarks)

    def forget_crossing(self) -> None:
        self.fraction.put(NO_CROSSING)
