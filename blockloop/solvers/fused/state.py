"""The cells that all parts of a fused run share, and the ways in which it can end."""

import math
from collections.abc import Callable, Sequence
from enum import IntEnum

from ...compiler.llvm.language import Cell, Code, Flag, Number, Operand, Value, sum_of
from ...compiler.specialising import Specialiser, mode_of
from ...expr.nodes import Store
from ..outcomes import NOBODY
from .decisions import Finiteness
from .equations import FusedEquations
from .kernels import KernelFrames
from .plan import SwitchPlan


class Ending(IntEnum):
    """How a case has ended. With any ending after ARRIVED it is given up, and the general solver runs it anew."""

    RUNNING = 0
    IDLE = 1  # The lane has no case.
    ARRIVED = 2  # It has reached the stop time.
    NEEDS_ROOM = 3  # A ring buffer is full. The case is first run again with longer ones.
    STIFF = 4
    CHATTERS = 5
    FAINT = 6
    SHORT_DEAD_TIME = 7
    WARNS = 8
    TROUBLE = 9


REASONS = {
    Ending.NEEDS_ROOM: "a dead time holds very many steps",
    Ending.STIFF: "the model is stiff",
    Ending.CHATTERS: "something chatters",
    Ending.FAINT: "a signal is too small for atol",
    Ending.SHORT_DEAD_TIME: "a dead time is far shorter than the steps could be",
    Ending.WARNS: "a block has to warn",
    Ending.TROUBLE: "the run fails or crawls",
}


class FusedState:
    """The settings, the time, the states and the counters of the case in each lane."""

    def __init__(self, code: Code, equations: FusedEquations) -> None:
        self.code = code
        self.equations = equations
        self.program = program = equations.program
        self.system = equations.system
        self.layout = equations.layout
        self.plan = plan = SwitchPlan(equations)
        # This rewrites an equation so that each switch keeps the mode that `self.modes` holds for it.
        self.locked = Specialiser(
            modes={switch: mode_of(number) for switch, number in plan.modes.items()},
            stored_delays={delay.store for delay in self.system.delays if delay.fixed},
            shifts={switch: shift for switch, shift in self.layout.shifts.items() if switch in plan.located},
        )
        self.finiteness = Finiteness()
        self.readers: dict[Store, Callable[[Value], Value]] = {}  # Each dead time that varies adds its own.
        self.ring_numbers = 0  # A lane needs this times the ring size. Each ring adds its own.

        # Python writes these before a run.
        self.parameters = code.cells(len(program.parameters))
        self.tolerances = code.cells(self.layout.tolerances.length)
        self.stop = code.cell()
        self.max_step = code.cell()
        self.fixed_step = code.cell()  # 0 for an adaptive method
        self.most_steps = code.cell()
        self.ring_size = code.register()  # the items in each ring buffer: a power of two
        self.rings = code.register()  # the address of the lane's own ring buffers

        # These belong to one case.
        self.ending = code.cell()
        self.at_instant = code.cell()  # 1 if an instant comes before the next step
        self.t = code.cell()
        self.next_instant = code.cell()
        self.next_stop = code.cell() if plan.quiet else self.next_instant  # that, or a quiet alarm before it
        self.stopping_event = code.cell()  # the one that has ended the run, or NOBODY
        self.x = code.cells(self.layout.states)
        self.discrete = code.cells(self.layout.discrete)
        self.delayed = code.cells(self.layout.delays)  # the output of each dead time, where it was last looked up
        self.counts = code.cells(len(self.system.clocks))  # how often each clock has fired
        self.modes = code.cells(len(plan.modes))
        self.frames = KernelFrames(code, self.system.workspace)
        self.counters = code.cells(5)
        self.steps, self.rejected, self.instants, self.events, self.sliding_steps = self.counters

        # The end and the length of the step that is being tried.
        self.t_new = code.cell()
        self.h = code.cell()

    def first_value(self, store: Store, element: int = 0) -> Operand:
        """Of a state or a memory, or of a dead time's output."""
        place = self.equations.first_places.get(store)
        return 0.0 if place is None else self.parameters[place + element]

    def of_states(self, region: slice) -> list[Cell]:
        """Each state's entry in a region of the parameters that has one for every state of the program."""
        starts = self.program.layout.starts
        places = [region.start + starts[state.store] + i for state in self.system.states for i in range(state.size)]
        return [self.parameters[place] for place in places]

    def reset(self) -> None:
        for variable in self.system.variables:
            cells = self.x if variable.is_continuous else self.discrete
            for element, cell in enumerate(cells.part(self.layout.starts[variable.store], variable.size)):
                cell.set(self.first_value(variable.store, element))
        for delay, output in zip(self.system.delays, self.delayed):
            output.set(self.first_value(delay.store))
        for cell in (self.t, *self.counters, *self.modes, *self.counts):
            cell.set(0)
        self.stopping_event.set(NOBODY)
        self.at_instant.set(1)
        self.ending.set(Ending.RUNNING)

    def is_running(self) -> Flag:
        return self.ending.equals(Ending.RUNNING)

    def end(self, ending: Ending) -> None:
        """End the case, unless it has ended already.

        The present instant and step are still finished, so no loop in them may rely on finite values to end.
        """
        self.ending.set(self.is_running().choose(ending, self.ending))

    def end_if(self, flag: Flag, ending: Ending) -> None:
        with self.code.when(flag):
            self.end(ending)

    def end_unless_finite(self, values: Sequence[Number]) -> None:
        if values:
            self.end_if(~(sum_of(map(abs, values)) < math.inf), Ending.TROUBLE)
