"""The error that a step of a fused run may make, by the rules of `solvers.tolerance`.

A faint state gets no lower floor here, since only the general solver can tell it from noise. Its largest error is kept
instead. If that turns out to matter at the end, the case is given up.
"""

import math
from collections.abc import Iterable, Sequence
from typing import NamedTuple

from ...compiler.bands import DISTANCES
from ...compiler.llvm.language import Cell, Flag, Number, Value, any_of, greatest_of
from ...compiler.system import parts_of
from ...expr.signal import Signal
from ...runtime.frame import ATOL, ROUNDING_SHARE, RTOL
from ..steppers.methods import RungeKutta
from ..tolerance import (
    BENDS,
    FLOOR_SHARE,
    LEAST_SHARE,
    NEGLIGIBLE,
    NEVER_ZERO,
    ORDINARY,
    RESTING_SHARE,
    SLIDING_ROUNDING,
    bend_weight_for,
)
from .inlining import Point
from .packing import Packing
from .state import FusedState

SPARE = 10.0  # An error of up to this many of the floors that a faint signal should have had does not matter.
NEGLIGIBLE_AT_REST = 1e-8  # Nor does one below this fraction of the magnitude of a signal at rest.
WIGGLES = 100.0  # A signal is at rest if it has moved by at most this many times its largest error.


def _may_differ(signals: Iterable[Signal], number: float) -> list[int]:
    """The indices of the elements that are not always this number. One part of a signal may hold many elements."""
    differs = [not part.equals(number) for part in parts_of(signals) for _ in range(part.size)]
    return [index for index, does in enumerate(differs) if does]


class Weighed(NamedTuple):
    """What is known of the states in the step that is being tried, as packs."""

    allowed: list[Value]  # the error that it may make
    changes: list[Value]
    bends: list[Value]


class FusedTolerance:
    """Gives each step its allowed errors. The signals are numbered: the states, then the inputs of the dead times."""

    def __init__(self, state: FusedState, method: RungeKutta) -> None:
        self.state = state
        self._bend_weight = bend_weight_for(method.order)
        self.code = state.code
        layout = state.layout
        regions = state.program.regions
        places = [*range(layout.states), *(layout.tolerances.first_channel + i for i in range(layout.delays))]
        self.origins = [state.tolerances[layout.tolerances.origins + place] for place in places]
        self.floors = [state.tolerances[layout.tolerances.floors + place] for place in places]
        self._first_values = [
            *state.of_states(regions.states),
            *(state.first_value(delay.store) for delay in state.system.delays),
        ]
        capped = _may_differ((variable.scale for variable in state.system.states), math.inf)
        caps = state.of_states(regions.caps)
        self._caps = {index: caps[index] for index in capped}
        seeded = _may_differ((variable.initial for variable in state.system.states), 0)
        self._least_floors = {index: self.code.cell() for index in seeded}
        self.adapts = self.code.cell()  # 1 unless the user has set atol
        self.packing = Packing(self.code, layout.states)
        self._last_slopes = self.packing.cells()  # the mean rates over the last step
        self._last_bends = self.packing.cells()
        self._largest_errors = self.code.cells(len(places))
        held = state.equations.motions.held_delays
        surveyed = [layout.states + line for line, delay in enumerate(state.system.delays) if delay.store not in held]
        self._inexact = [*range(layout.states), *surveyed]  # the signals that have errors

    def reset(self) -> None:
        first_floor = (self.adapts > 0).choose(0, self.state.tolerances[ATOL])
        for origin, first_value, floor in zip(self.origins, self._first_values, self.floors):
            origin.set(first_value)
            floor.set(first_floor)
        for cell in (*self._last_slopes, *self._last_bends, *self._largest_errors):
            cell.set(0)

        # A seed that grows large, as a culture does, keeps the relative error that it has made while faint.
        initial_values = self.state.of_states(self.state.program.regions.initial_values)
        for index, least_floor in self._least_floors.items():
            initial = abs(initial_values[index])
            is_seed = (initial > 0) & (initial < ORDINARY)
            least_floor.set(is_seed.choose(NEVER_ZERO, self.state.tolerances[ATOL]))

    def size_of(self, magnitude: Value, distance: Value, bend: Value) -> Value:
        """What rtol is a fraction of."""
        code = self.code
        movement = code.multiply_add(BENDS, bend, RESTING_SHARE * distance).at_most(DISTANCES * distance)
        return code.multiply_add(self.state.tolerances[ROUNDING_SHARE], magnitude, movement).at_most(magnitude)

    def weigh(self, x: Sequence[Value], x_new: Sequence[Value]) -> Weighed:
        state = self.state
        pack = self.packing.pack
        indices = range(len(x))
        origins = pack(self.origins[: len(x)])
        last_slopes = pack(self._last_slopes)
        last_bends = pack(self._last_bends)
        floors = pack(self._floor(index, x[index], x_new[index]) for index in indices)
        caps = pack(self._caps.get(index, self.code.number(math.inf)) for index in indices) if self._caps else None

        weighed = Weighed([], [], [])
        for i, (old, new) in enumerate(zip(pack(x), pack(x_new))):
            magnitude = abs(new).at_least(abs(old))
            distance = abs(new - origins[i]).at_least(abs(old - origins[i]))
            change = new - old
            bend = (self._bend_weight * abs(change - state.h * last_slopes[i])).at_most(abs(change))
            size = self.size_of(magnitude, distance, bend + last_bends[i])
            if caps:
                size = size.at_most(caps[i])
            weighed.allowed.append(self.code.multiply_add(state.tolerances[RTOL], size, floors[i]))
            weighed.changes.append(change)
            weighed.bends.append(bend)
        return weighed

    def _floor(self, index: int, old: Value, new: Value) -> Number:
        atol = self.state.tolerances[ATOL]
        if index not in self._least_floors:
            return atol
        magnitude = abs(new).at_least(abs(old))
        return self.code.multiply_add(FLOOR_SHARE, magnitude, self.floors[index] + self._least_floors[index]).at_most(
            atol
        )

    def follow_bends(self, weighed: Weighed) -> None:
        """Take note of a step that is accepted."""
        per_time = 1 / self.state.h
        self.packing.store(self._last_bends, weighed.bends)
        self.packing.store(self._last_slopes, [change * per_time for change in weighed.changes])

    def has_faint(self) -> Flag:
        """Whether some floor is still below atol. Only then do the floors and the errors have to be followed."""
        are_faint = [self.floors[signal] < self.state.tolerances[ATOL] for signal in self._inexact]
        return any_of([self.code.truth(False), *are_faint])

    def follow_floors(self, x_new: Sequence[Value], errors: Sequence[Value]) -> None:
        for index, (new, error) in enumerate(zip(x_new, errors)):
            self.follow(index, abs(new - self.origins[index]), error)

    def note_rejection(self, factor: Value) -> None:
        """Let the last bends count for less, as the step is shortened by this factor."""
        self.packing.store(self._last_bends, [factor * bend for bend in self.packing.pack(self._last_bends)])

    def allow_for_sliding(self, start: Point) -> None:
        """Raise the floors of the states that can slide to the rounding of their rates."""
        state = self.state
        for index in sorted({index for surface in state.plan.surfaces for index in surface.jumping_states}):
            rounding = SLIDING_ROUNDING * abs(start(state.system.rates[index])) * state.t_new
            self.floors[index].set(rounding.at_least(self.floors[index]).at_most(state.tolerances[ATOL]))

    def follow(self, signal: int, distance: Number, error: Number) -> None:
        floor = self.floors[signal]
        floor.set((FLOOR_SHARE * distance).at_least(floor).at_most(self.state.tolerances[ATOL]))
        self._largest_errors[signal].set(error.at_least(self._largest_errors[signal]))

    def has_lost_a_signal(self) -> Flag:
        """At the end of a case, whether some signal has stayed so faint that its errors matter."""
        if not self._inexact:
            return self.code.truth(False)
        present: list[Cell] = [*self.state.x, *self.origins[len(self.state.x) :]]
        magnitudes = [abs(present[signal]) for signal in self._inexact]
        floors = [self.floors[signal] for signal in self._inexact]
        errors = [self._largest_errors[signal] for signal in self._inexact]
        greatest = greatest_of([*magnitudes, *(floor / FLOOR_SHARE for floor in floors)])
        least_floor = LEAST_SHARE * greatest.at_most(ORDINARY)
        are_lost = []
        for floor, magnitude, error in zip(floors, magnitudes, errors):
            is_faint = SPARE * floor < self.state.tolerances[ATOL]
            rests = floor < FLOOR_SHARE * WIGGLES * error
            harmless = SPARE * (floor + least_floor) + rests.choose(NEGLIGIBLE_AT_REST, NEGLIGIBLE) * magnitude
            are_lost.append(is_faint & (error > harmless))
        return any_of(are_lost)
