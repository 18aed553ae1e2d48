"""The switches of a fused run, with the modes, bands and hysteresis of `solvers.switching.switches`."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import NamedTuple

from ...compiler.bands import bands_of
from ...compiler.layout import first_term
from ...compiler.llvm.language import Flag, Index, Value, any_of, greatest_of
from ...expr import operations as ops
from ...expr.nodes import Node
from ...expr.rewriting import live_args, walk
from ...runtime.frame import ATOL, RTOL
from ..delays.windows import FAR
from ..outcomes import NOBODY
from ..switching.switches import ATOLS, BAND_SHARE, CLEAR, FIRST_HYSTERESIS, HYSTERESIS_GROWTH, ROUNDING
from .inlining import Point
from .interpolant import FusedInterpolant
from .plan import FusedSurface
from .sliding import FusedSliding
from .state import Ending, FusedState

CHATTER_HYSTERESIS = 5e-4  # of the band. A switch that needs more, and at which something jumps, chatters.
MOST_NOISY_CROSSINGS = 30  # in a row, of any switches, that all start within their bands; and one more for each switch


class Locking(NamedTuple):
    """What has happened to each switch at an instant."""

    have_flipped: list[Flag]
    have_acted: list[Flag]  # It was crossed, or it has flipped.


class FusedSwitches:
    """Gives the switches' margins during a step, and their modes at an instant."""

    def __init__(self, state: FusedState, sliding: FusedSliding) -> None:
        self.state = state
        self.code = state.code
        self.sliding = sliding
        self.located = state.plan.located
        self.functions = [state.layout.watched_zero_crossing(switch) for switch in self.located]
        self.first_terms = [first_term(switch.args[0]) for switch in self.located]
        self.hysteresis = self.code.cells(len(self.located))
        self.bands = self.code.cells(len(self.located))
        self.swings = self.code.cells(len(self.located))  # each margin's greatest size at the end of a step
        # For each switch with a threshold, the greatest margin since its function last rested on zero or jumped.
        self.reaches = {
            index: self.code.cell() for switch, index in self.located.items() if switch in state.layout.shifts
        }
        self.trigger = self.code.cell()  # the switch whose crossing has ended the last step, or NOBODY
        self.excursion = self.code.cell()  # how large its margin was before that
        self.noisy_crossings = self.code.cell()  # in a row
        motions = state.equations.motions
        self._were_crossed = (
            self.code.cells(len(self.located)) if motions.changing_memories and state.system.delays else ()
        )
        # Where a history jumps exactly onto a threshold, the general solver looks at the side that it sets out to.
        self._behind_history = {
            index
            for switch, index in self.located.items()
            for node in walk([switch], live_args)
            if node.op is ops.DELAYED and node.location.store not in motions.held_delays
        }
        # For each switch that a memory can bring to exactly zero, the mode that it takes then.
        self._tie_breaks = {
            index: self.code.cell()
            for switch, index in self.located.items()
            if any(
                node.op is ops.LOAD and node.location.store in motions.following for node in walk([switch], live_args)
            )
        }

    @property
    def surveyed(self) -> list[Node]:
        """All that the margins are computed from."""
        rates = self.state.system.rates if self.sliding.surfaces else ()
        return [*self.functions, *rates]

    def reset(self) -> None:
        for cell in (
            *self.hysteresis,
            *self.bands,
            *self.swings,
            *self.reaches.values(),
            *self._were_crossed,
            *self._tie_breaks.values(),
            self.noisy_crossings,
        ):
            cell.set(0)
        self.trigger.set(NOBODY)

    def follow(self, last_row: list[Value]) -> None:
        """Take note of a step that is accepted."""
        for swing, margin in zip(self.swings, last_row):
            swing.set(abs(margin).at_least(swing))
        for index, reach in self.reaches.items():
            reach.set(last_row[index].at_least(reach))

    def noise_band(self, index: int | Index) -> Value:
        tolerances = self.state.tolerances
        band = self.bands[index].get()
        widths = [tolerances[RTOL] * self.swings[index], BAND_SHARE * band, ATOLS * tolerances[ATOL]]
        return band.at_most(greatest_of(widths))

    def allowances(self, start: Point) -> list[Value]:
        """How far past zero each function must go in this step to have crossed."""
        sizes = [abs(start(term)).at_most(FAR) for term in self.first_terms]
        return [self.code.multiply_add(ROUNDING, size, hysteresis) for size, hysteresis in zip(sizes, self.hysteresis)]

    def margins(self, point: Point) -> list[Value]:
        """The margins, without their allowances. In the mode 0, a function may move neither way."""
        margins = []
        for function, mode in zip(map(point, self.functions), self.state.modes):
            margins.append(mode.equals(0).choose(0 - abs(function), mode * function))
        for surface, margin in zip(self.sliding.surfaces, self.sliding.margins(point)):
            index = self.located[surface.switch]
            margins[index] = (self.sliding.slides[surface.switch] > 0).choose(margin, margins[index])
        return margins

    @contextmanager
    def catching_up(self, interpolant: FusedInterpolant) -> Iterator[None]:
        """Within this, the memories catch up with the last step. That can put back a switch that it has crossed."""
        present = interpolant.present()
        for cell, function, mode in zip(self._were_crossed, self.functions, self.state.modes):
            cell.set((mode * present(function) < 0).choose(1, 0))
        before = present.switched({}, self.state.plan.modes)
        sides = {index: self.code.operation(ops.SIGN, [before(self.functions[index])]) for index in self._tie_breaks}
        yield
        after = interpolant.present().switched({}, self.state.plan.modes)
        for index, tie_break in self._tie_breaks.items():
            tie_break.set(after(self.functions[index]).equals(0).choose(sides[index], 0))

    def lock(self, present: Point) -> Locking:
        """At an instant, lock each switch in its mode."""
        state = self.state
        code = self.code
        slides = self.sliding.slides
        old_modes = [state.modes[index].get() for index in self.located.values()]
        trigger = self.trigger.get()
        with code.when((trigger >= 0) | self.sliding.is_on() | state.instants.equals(0)):
            self.measure_bands(present)
            with code.when(trigger >= 0):
                self._note_crossing(old_modes)
        self.sliding.decide(present, self._is_on_surface)

        point = present.switched({}, self.located.keys() - slides.keys())
        locking = Locking([], [])
        for switch, index in self.located.items():
            function = point(self.functions[index])
            mode = state.modes[index]
            hysteresis = self.hysteresis[index]
            if switch in slides:  # One that has ceased to slide may start a little on the wrong side.
                hysteresis.set((slides[switch] > 0).choose(0, (-2 * mode * function).at_least(hysteresis)))
            elif index in self._tie_breaks:
                mode.set(function.equals(0).choose(self._tie_breaks[index], code.operation(ops.SIGN, [function])))
            else:
                mode.set(code.operation(ops.SIGN, [function]))
            if index in self.reaches:
                has_jumped = mode.differs(old_modes[index]) & trigger.differs(index)
                self.reaches[index].set((mode.equals(0) | has_jumped).choose(0, self.reaches[index]))
                if index in self._behind_history:
                    state.end_if(has_jumped & mode.equals(0), Ending.CHATTERS)
            has_left_band = (trigger < 0) & (mode * function > CLEAR * self.noise_band(index))
            hysteresis.set(has_left_band.choose(0, hysteresis))
            is_nan = ~(abs(function) <= math.inf)
            state.end_if(is_nan, Ending.TROUBLE)
            locking.have_flipped.append(mode.differs(old_modes[index]))
            has_acted = trigger.equals(index) | locking.have_flipped[-1]
            locking.have_acted.append(has_acted | (self._were_crossed[index] > 0) if self._were_crossed else has_acted)
        if slides and (state.system.memories or state.system.events):
            self._check_memories_have_seen(present, trigger)
        self.trigger.set(NOBODY)
        return locking

    def _check_memories_have_seen(self, present: Point, trigger: Value) -> None:
        """Memories and events saw every switch free. While one slides, the trigger may not have looked crossed."""
        with self.code.when((trigger >= 0) & self.sliding.is_on()):
            point = replace(present, steady={}, moving={}).switched({}, self.located)
            are_unseen = [
                trigger.equals(index) & (self.state.modes[index] * point(self.functions[index]) < 0)
                for switch, index in self.located.items()
                if switch not in self.sliding.slides
            ]
            self.state.end_if(any_of([self.code.truth(False), *are_unseen]), Ending.CHATTERS)

    def measure_bands(self, present: Point) -> None:
        point = replace(present, steady={}, moving={})  # This is in a branch, so `present` must not keep its values.
        for cell, band in zip(self.bands, bands_of([switch.args[0] for switch in self.located])):
            value = point(band)
            cell.set((value < math.inf).choose(value, 0))

    def _is_on_surface(self, surface: FusedSurface, function: Value) -> Flag:
        index = self.located[surface.switch]
        is_still_there = (self.sliding.slides[surface.switch] > 0) & (abs(function) <= self.bands[index])
        return self.trigger.equals(index) | function.equals(0) | is_still_there

    def _is_locked(self, switch: Node, mode: Value) -> Flag:
        """Whether the switch was on one side of its surface in the last step."""
        is_locked = mode.differs(0)
        if switch in self.sliding.slides:
            is_locked &= self.sliding.slides[switch].equals(0)
        return is_locked

    def _note_crossing(self, modes: list[Value]) -> None:
        """Add hysteresis to a switch that is crossed again before it has left its band, and give up on chatter."""
        state = self.state
        noisy = []
        signs_of_chatter = []
        for switch, index in self.located.items():
            band = self.noise_band(index)
            hysteresis = self.hysteresis[index]
            is_crossed = self.trigger.equals(index)
            is_crossed_from_a_side = is_crossed & self._is_locked(switch, modes[index])
            is_noise = is_crossed_from_a_side & (self.excursion < CLEAR * band)
            widened = (HYSTERESIS_GROWTH * hysteresis).at_least(FIRST_HYSTERESIS * band).at_most(band)
            hysteresis.set(is_noise.choose(widened, is_crossed.choose(0, hysteresis)))
            noisy.append(is_noise)
            if switch not in self.sliding.slides:  # Noise while another slides means that their surfaces coincide.
                signs_of_chatter.append(is_noise & self.sliding.is_on())
            if not state.plan.is_corner[index]:
                signs_of_chatter.append(is_noise & (widened > CHATTER_HYSTERESIS * band))
            if index in self.reaches:  # If it has left zero by a false dip, the general solver must take over.
                reach = self.excursion.at_least(self.reaches[index])
                has_barely_left = reach < ATOLS * state.tolerances[ATOL] + CLEAR * self.bands[index]
                signs_of_chatter.append(is_crossed_from_a_side & has_barely_left)

        was_noise = any_of(noisy) | self.excursion.equals(0)
        self.noisy_crossings.set(was_noise.choose(self.noisy_crossings + 1, 0))
        signs_of_chatter.append(self.noisy_crossings > MOST_NOISY_CROSSINGS + len(self.located))
        state.end_if(any_of(signs_of_chatter), Ending.CHATTERS)
        state.events.add(1)
