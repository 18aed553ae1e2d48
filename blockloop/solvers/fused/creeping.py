"""Thresholds that a signal only creeps up to, by the rules of `solvers.switching.creeping`."""

import math
from collections.abc import Sequence
from dataclasses import replace

from ...compiler.bands import bands_of
from ...compiler.layout import threshold_of
from ...compiler.llvm.language import Flag, Value, any_of, greatest_of, least_of
from ...runtime.frame import ATOL, RTOL
from ..switching.creeping import (
    BANDS,
    BENT,
    LEAST_SHIFT,
    NEAR,
    SIZE_SHARE,
    SLOW,
    SWING_OF_SIZE,
    SWING_SHARE,
    THRESHOLD_SHARE,
)
from ..switching.switches import ATOLS, BAND_SHARE, SHIFTS_AWAY
from .inlining import Point
from .state import FusedState
from .switches import FusedSwitches

Rows = Sequence[Sequence[Value]]  # the margins at each node of a step


class FusedCreeping:
    """Sets and drops the shifts of the thresholds."""

    def __init__(self, state: FusedState, switches: FusedSwitches) -> None:
        self.state = state
        self.code = state.code
        self.switches = switches
        layout = state.layout
        self.shifts = {
            switch: state.tolerances[layout.position(layout.shifts[switch])]
            for switch in switches.located
            if switch in layout.shifts
        }

    def reset(self) -> None:
        for shift in self.shifts.values():
            shift.set(0)

    def shift_thresholds(self, start: Point, rows: Rows, near: Sequence[Flag]) -> Rows:
        """Shift the threshold of each near function that creeps. Returns the rows as they are then."""
        if not self.shifts:
            return rows
        state = self.state
        located = self.switches.located
        old_shifts = {switch: shift.get() for switch, shift in self.shifts.items()}
        sizes = {switch: abs(start(self.switches.first_terms[located[switch]])) for switch in self.shifts}

        are_slow = {}
        for switch, old_shift in old_shifts.items():
            index = located[switch]
            mode = state.modes[index].get()
            swing = self.switches.swings[index] + SWING_OF_SIZE * sizes[switch]
            is_slow = abs(rows[-1][index] - rows[0][index]) * state.t_new <= SLOW * swing * state.h
            is_slow &= near[index] & mode.differs(0) & (mode * old_shift <= 0) & (sizes[switch] < math.inf)
            if switch in self.switches.sliding.slides:
                is_slow &= self.switches.sliding.slides[switch].equals(0)
            are_slow[switch] = is_slow

        with self.code.when(any_of(are_slow.values())):
            point = replace(start, steady={}, moving={})  # This is in a branch, so `start` must not keep its values.
            bands = bands_of([switch.args[0] for switch in self.shifts])
            for (switch, shift), band in zip(self.shifts.items(), bands):
                index = located[switch]
                threshold = abs(point(threshold_of(switch.args[0])))
                amount = self._amount(point(band), self.switches.swings[index].get(), sizes[switch], threshold)
                margins = [row[index] for row in rows]
                creeps = are_slow[switch] & (least_of(margins) + amount > 0) & (greatest_of(margins) < NEAR * amount)
                late_change = margins[-1] - margins[-2]
                bend = abs(late_change - (margins[1] - margins[0]))
                is_straight = bend * state.t_new * state.t_new <= BENT * self.switches.swings[index] * state.h * state.h
                creeps &= (late_change + amount >= 0) & ((bend <= amount) | is_straight)
                shift.set(creeps.choose(state.modes[index] * amount, shift))

        shifted_rows = [list(row) for row in rows]
        for switch, shift in self.shifts.items():
            gain = abs(shift - old_shifts[switch])
            for row in shifted_rows:
                row[located[switch]] += gain
        return shifted_rows

    def _amount(self, band: Value, swing: Value, size: Value, threshold: Value) -> Value:
        tolerances = self.state.tolerances
        noises = [
            SWING_SHARE * tolerances[RTOL] * swing,
            SIZE_SHARE * size,
            BAND_SHARE * band,
            ATOLS * tolerances[ATOL],
        ]
        limit = (threshold > 0).choose(THRESHOLD_SHARE * threshold, math.inf)
        return least_of([BANDS * band, greatest_of(noises), limit]) + LEAST_SHIFT * size

    def drop_shifts(self, last_row: Sequence[Value], is_whole_step: Flag) -> None:
        """After a step, drop the shift of each function that has moved well away."""
        for switch, shift in self.shifts.items():
            is_away = last_row[self.switches.located[switch]] > SHIFTS_AWAY * abs(shift)
            shift.set((is_whole_step & is_away).choose(0, shift))
