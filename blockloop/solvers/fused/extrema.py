"""The extrema of the signals that a memory follows, by the method of `solvers.switching.extrema`.

All lanes are screened together. Only a signal that may have turned is looked at closely, one lane at a time.
"""

import math
from collections.abc import Sequence

from ...compiler.bands import bands_of
from ...compiler.llvm.language import Flag, Index, Number, Value, any_of, greatest_of, subroutine, sum_of
from ...expr import operations as ops
from ...runtime.frame import ATOL, RTOL
from ..outcomes import NOBODY
from ..survey import tables
from ..switching.extrema import (
    AT_ONCE,
    AT_REST_SHARE,
    GOLDEN,
    LEAST_MOVE,
    LEAST_RETREAT,
    SECTIONS,
    TAIL_PER_VARIATION,
)
from ..switching.shapes import HALVINGS, INTERVALS
from ..switching.switches import ATOLS, ROUNDING
from ..tolerance import LEAST_SHARE, ORDINARY
from . import series
from .crossings import FusedCrossings
from .inlining import Point
from .interpolant import FusedInterpolant
from .motion import Motion
from .state import FusedState


class FusedExtrema:
    """Ends a step at the first extremum within it. A signal that is held or straight has its extremes at instants."""

    def __init__(self, state: FusedState, crossings: FusedCrossings, interpolant: FusedInterpolant) -> None:
        self.state = state
        self.code = code = state.code
        self.name = "extrema"
        self.crossings = crossings
        self.interpolant = interpolant
        self.degree = crossings.degree
        signals = [extremum.signal for extremum in state.system.extrema]
        self.signals = [signal for signal in signals if state.equations.motions.of(signal) is Motion.CURVED]
        count = len(self.signals)

        self.directions = code.cells(count)  # in which each has moved since the last instant; 0 if it has not
        self.extremes = code.cells(count)  # the furthest value that each has reached in that direction
        self.bands = code.cells(count)  # at rest
        self.swings = code.cells(count)  # the greatest variation of each within a step

        # Of the step that is being tried.
        self.slopes = [code.cells(count) for _ in range(self.degree)]  # of each polynomial, in powers of s
        self.ends = code.cells(count)
        self.may_turn = code.cells(count)
        self.probed = code.cells(count)  # the signals at `theta`
        self.theta = code.cell()

        # Of the search in one signal.
        self.examined = code.register()
        self.direction = code.cell()
        self.extreme = code.cell()
        self.extreme_at = code.cell()
        self.has_turned = code.cell()
        self.slope = code.cell()
        self.low = code.cell()
        self.high = code.cell()
        self.inside = code.cell()
        self.best = code.cell()

    def reset(self) -> None:
        for swing in self.swings:
            swing.set(0)

    def start_from(self, present: Point) -> None:
        """Start afresh at an instant, when the memories have seen everything so far."""
        for index, (signal, band) in enumerate(zip(self.signals, bands_of(self.signals))):
            self.directions[index].set(0)
            self.extremes[index].set(present(signal))
            width = (present(band) < math.inf).choose(present(band), 0)
            self.bands[index].set(width.at_most((AT_REST_SHARE * width).at_least(ATOLS * self.state.tolerances[ATOL])))

    def _noise(self, index: int | Index) -> Value:
        """How far a signal may go back without having passed an extremum."""
        return LEAST_RETREAT * self.bands[index] + ROUNDING * abs(self.extremes[index])

    def _goes_further(self, direction: Number, change: Value, noise: Value) -> Flag:
        sets_out = direction.equals(0) & (abs(change) > LEAST_MOVE / LEAST_RETREAT * noise)
        return sets_out | (direction * change > 0)

    def follow(self) -> None:
        """Update the directions and the extremes after a step."""
        for index, (direction, extreme, end) in enumerate(zip(self.directions, self.extremes, self.ends)):
            change = end - extreme
            goes_further = self._goes_further(direction, change, self._noise(index))
            direction.set(goes_further.choose(self.code.operation(ops.SIGN, [change]), direction))
            extreme.set(goes_further.choose(end, extreme))

    def screen(self, points: Sequence[Point]) -> tuple[Value, Flag]:
        """Fit the signals at the nodes of a step. Returns their roughness, and whether one may have turned."""
        state = self.state
        tolerances = state.tolerances
        roughnesses = []
        suspects = []
        for index, signal in enumerate(self.signals):
            values = [point(signal) for point in points]
            noise = self._noise(index)
            _, *terms = series.coefficients(values, tables(self.degree).to_chebyshev)
            variation = sum_of(map(abs, terms))
            self.swings[index].set(variation.at_least(self.swings[index]))
            floor = (tolerances[RTOL] * self.swings[index] + LEAST_SHARE * ORDINARY).at_most(tolerances[ATOL])
            allowed = TAIL_PER_VARIATION * variation + noise + floor + ROUNDING * abs(values[0])
            roughnesses.append((abs(terms[-1]) + abs(terms[-2])) / allowed)

            _, *powers = series.coefficients(values, tables(self.degree).to_powers)
            slopes = [exponent * power for exponent, power in enumerate(powers, 1)]
            for cells, slope in zip(self.slopes, slopes):
                cells[index].put(slope)
            may_turn = (abs(slopes[0]) < sum_of(map(abs, slopes[1:]))) & (variation >= noise / 2)
            self.may_turn[index].put(may_turn.choose(1, 0))
            self.ends[index].put(values[-1])
            suspects.append(may_turn | (self.directions[index] * (self.extremes[index] - values[-1]) > noise))
        return greatest_of(roughnesses), any_of(suspects)

    def search(self) -> None:
        """Bring the crossings' `fraction` forward to the first extremum."""
        with self.code.each_lane():
            self._search()

    @subroutine
    def _search(self) -> None:
        crossings = self.crossings
        with self.code.counting(0, lambda index: index < len(self.signals)) as index:
            self.examined.set(index)
            self._walk(index)
            with self.code.when(self.has_turned > 0):
                self._refine()
                with self.code.when(self.inside < crossings.fraction):
                    crossings.fraction.set(self.inside)
                    crossings.found.set(NOBODY)
                    crossings.switches.trigger.set(NOBODY)
                    self.state.events.add(1)

    def _walk(self, index: Index) -> None:
        """Look at the true values at the polynomial's stationary points and at the end, until one has gone back."""
        code = self.code
        self.direction.set(self.directions[index])
        self.extreme.set(self.extremes[index])
        self.extreme_at.set(0)
        self.has_turned.set(0)
        slopes = [cells[index].get() for cells in self.slopes]
        self.slope.set(code.polynomial(slopes, code.number(-1)))

        def goes_on(interval: Index) -> Flag:
            return (interval < INTERVALS) & (self.may_turn[index] > 0) & self.has_turned.equals(0)

        with code.counting(0, goes_on) as interval:
            was_falling = (self.slope < 0).choose(1, 0)
            self.low.set(interval.number() * (2 / INTERVALS) - 1)
            self.high.set(self.low + 2 / INTERVALS)
            self.slope.set(code.polynomial(slopes, self.high))
            with code.when((self.slope < 0).choose(1, 0).differs(was_falling)):
                with code.counting(0, lambda halving: halving < HALVINGS):
                    middle = (self.low + self.high) / 2
                    is_before = (code.polynomial(slopes, middle) < 0).choose(1, 0).equals(was_falling)
                    self.low.set(is_before.choose(middle, self.low))
                    self.high.set(is_before.choose(self.high, middle))
                theta = (self.high + 1) / 2
                self._look(theta, self._probe(theta))
        with code.when(self.has_turned.equals(0)):
            self._look(code.number(1), self.ends[index].get())

    def _look(self, theta: Value, value: Value) -> None:
        noise = self._noise(self.examined.get())
        change = value - self.extreme
        goes_further = self._goes_further(self.direction, change, noise)
        self.has_turned.set((self.direction * change < 0 - noise).choose(1, 0))
        with self.code.when(goes_further):
            self.direction.set(self.code.operation(ops.SIGN, [change]))
            self.extreme.set(value)
            self.extreme_at.set(theta)

    def _refine(self) -> None:
        """Put in `inside` the place of the extremum near `extreme_at`, by golden-section search."""
        state = self.state
        low = self.low
        high = self.high
        inside = self.inside
        low.set((self.extreme_at - 1 / INTERVALS).at_least(0))
        high.set((self.extreme_at + 1 / INTERVALS).at_most(1))
        inside.set(low + GOLDEN * (high - low))
        self.best.set(self.direction * self._probe(inside))
        with self.code.counting(0, lambda section: section < SECTIONS):
            tried = low + high - inside
            value = self.direction * self._probe(tried)
            is_better = value > self.best
            worse = is_better.choose(inside, tried)
            inside.set(is_better.choose(tried, inside))
            self.best.set(is_better.choose(value, self.best))
            low.set((worse < inside).choose(worse, low))
            high.set((worse < inside).choose(high, worse))

        at_once = (AT_ONCE * state.t_new / state.h).at_most(inside)
        has_passed = low.equals(0) & (self.direction * self._probe(at_once) >= self.best)
        inside.set(has_passed.choose(at_once, inside))

    def _probe(self, theta: Number) -> Value:
        self.theta.set(theta)
        self._measure()
        return self.probed[self.examined.get()].get()

    @subroutine
    def _measure(self) -> None:
        state = self.state
        theta = self.theta.get()
        point = self.interpolant.point(state.t + theta * state.h, theta, self.signals)
        for cell, signal in zip(self.probed, self.signals):
            cell.set(point(signal))
