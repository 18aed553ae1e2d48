"""The watch of `solvers.instants.bounces` for jumps that pile up. Here a state that falls through gives the case up."""

import math
from collections.abc import Sequence

from ...compiler.llvm.language import Flag, Operand, Value, any_of
from ..switching.switches import FAR_OUTSIDE, ROUNDING
from .interpolant import FusedInterpolant
from .state import Ending, FusedState
from .switches import FusedSwitches


class FusedBounces:
    """A jump that turns a function back just as it has crossed zero sets a bound, until that function crosses again."""

    def __init__(self, state: FusedState, switches: FusedSwitches, interpolant: FusedInterpolant) -> None:
        self.state = state
        self.code = state.code
        self.switches = switches
        self.interpolant = interpolant
        can_bounce = any(state.system.moves_states(event) for event in state.system.events)
        self.bounds = self.code.cells(len(switches.located) if can_bounce else 0)
        self.has_jumped = self.code.cell()  # 1 once a continuous state has jumped at this instant

    def reset(self) -> None:
        self.has_jumped.set(0)
        for bound in self.bounds:
            bound.set(math.inf)

    def note_jump(self) -> None:
        self.has_jumped.set(1)

    def review(self, have_flipped: Sequence[Flag]) -> None:
        """Update the bounds, once an instant has locked the switches."""
        state = self.state
        switches = self.switches
        if not self.bounds:
            return
        for bound, has_flipped in zip(self.bounds, have_flipped):
            bound.set(has_flipped.choose(math.inf, bound))
        self.check(switches.margins(self.interpolant.present()))

        with self.code.when((self.has_jumped > 0) & any_of(have_flipped)):
            point = self.interpolant.present()
            switches.measure_bands(point)

            def seed(position: int) -> Operand:
                return 1.0 if position == 0 else point(state.system.rates[position - 1])

            slopes = state.layout.along_seeds([switch.args[0] for switch in switches.located])
            for index, (bound, slope) in enumerate(zip(self.bounds, slopes)):
                size = abs(point(switches.first_terms[index]))
                reach = FAR_OUTSIDE * (switches.bands[index] + ROUNDING * size)
                has_just_crossed = have_flipped[index] & (abs(point(switches.functions[index])) <= reach)
                is_turned_back = has_just_crossed & (state.modes[index] * point.along(seed)(slope) < 0)
                bound.set(is_turned_back.choose(reach, bound))
        self.has_jumped.set(0)

    def check(self, margins: Sequence[Value]) -> None:
        """Give up if a function that was turned back has gone on all the same."""
        self.state.end_if(any_of(margin > bound for margin, bound in zip(margins, self.bounds)), Ending.TROUBLE)
