"""The whole of a fused run: each lane takes its cases one after another, by instants and steps."""

import math
from collections import defaultdict
from typing import Protocol

from ...compiler.llvm.jit import MachineCode, machine_code
from ...compiler.llvm.language import Code, Flag, Value, subroutine
from ...expr.nodes import Node
from ..assembly import USUAL_DEGREE
from ..runner import SURVEY_DEGREES
from ..steppers.methods import explicit_method
from .alarms import FusedAlarms
from .bounces import FusedBounces
from .control import FusedControl
from .corners import Corners
from .creeping import FusedCreeping
from .crossings import FusedCrossings
from .delays import FusedDelay, HeldDelay, SmoothDelay
from .equations import FusedEquations
from .events import FusedEventBuilder
from .extrema import FusedExtrema
from .instant import FusedBuilder
from .interpolant import FusedInterpolant
from .recording import FusedEventLog, FusedRecorder
from .sliding import FusedSliding
from .state import Ending, FusedState
from .step import FusedStep
from .switches import FusedSwitches
from .timers import FusedTimers
from .tolerance import FusedTolerance
from .varying_delays import VaryingDelay

LONGEST_SIMPLIFIED = 6000  # lines of IR. In a longer run the arithmetic takes the time, and not the branches.
FIRST_BUDGET = 50_000.0  # the rounds of a short run's main loop before its first return to Python
OPTIMISING_TIME = 4e-5  # seconds for a line of a longer run


class Resettable(Protocol):
    def reset(self) -> None:
        """Write the code that prepares for a new case."""


def _delays_of(state: FusedState, tolerance: FusedTolerance, degree: int) -> list[FusedDelay]:
    """The held signals that pass through one block share a queue."""
    delays: list[FusedDelay] = []
    held: dict[tuple[str, Node], list[int]] = defaultdict(list)
    for line, delay in enumerate(state.system.delays):
        if delay.store in state.equations.motions.held_delays:
            held[delay.owner, delay.max_delay].append(line)
        else:
            kind = SmoothDelay if delay.fixed else VaryingDelay
            delays.append(kind(state, tolerance, line, degree))
    return [*(HeldDelay(state, lines) for lines in held.values()), *delays]


class Driver:
    """The machine code of a diagram under one solver, and the cells through which Python steers it."""

    def __init__(self, equations: FusedEquations, solver: str, lanes: int, finds_extremes: bool) -> None:
        self.code = Code(lanes)
        self.name = "driver"
        code = self.code
        method = explicit_method(solver)
        with equations.system.graph.active():
            self.state = FusedState(code, equations)
            self._make_parts(solver, finds_extremes)
            self.case = code.register()  # the number of the lane's present case
            self.case_count = code.register()
            # Each case has a row of values, which go to these places among the parameters.
            self.places = code.register()
            self.case_values = code.register()
            self.value_count = code.register()
            # Each case leaves a record of its outputs, and its ending.
            self.records = code.register()
            self.record_size = code.register()  # in bytes
            self.endings = code.register()
            self.budget = code.cell()  # the rounds of the main loop that are left before it returns to Python
            code.define("run", self._run, lanes)
        self.stages = len(method.basis) if equations.layout.states else 0
        self._text = code.text()
        self._lines = self._text.count("\n")
        self.first_budget = FIRST_BUDGET * min(LONGEST_SIMPLIFIED / self._lines, 1)
        self._time_run = 0.0  # in seconds
        self.is_optimised = lanes > 1
        self.machine_code = self._optimised_code() if self.is_optimised else machine_code("", self._text)
        self.has_arrived = False  # whether any case has run to its end

    def _make_parts(self, solver: str, finds_extremes: bool) -> None:
        state = self.state
        method = explicit_method(solver)
        degree = SURVEY_DEGREES.get(solver, USUAL_DEGREE)
        timers = FusedTimers(state)
        self.tolerance = FusedTolerance(state, method)
        self.delays = _delays_of(state, self.tolerance, degree)
        sliding = FusedSliding(state)
        interpolant = FusedInterpolant(state, self.delays, len(method.basis[0]))
        switches = FusedSwitches(state, sliding)
        crossings = FusedCrossings(state, switches, interpolant, degree)
        creeping = FusedCreeping(state, switches)
        control = FusedControl(state, method, self.tolerance)
        self.recorder = FusedRecorder(state, interpolant, finds_extremes)
        self.event_log = FusedEventLog(state, sliding)
        corners = Corners(state)
        self.alarms = FusedAlarms(state, interpolant)
        extrema = FusedExtrema(state, crossings, interpolant)
        bounces = FusedBounces(state, switches, interpolant)
        builder = FusedEventBuilder if state.system.events else FusedBuilder
        self.instant = builder(
            state=state,
            timers=timers,
            alarms=self.alarms,
            delays=self.delays,
            switches=switches,
            extrema=extrema,
            bounces=bounces,
            interpolant=interpolant,
            recorder=self.recorder,
            event_log=self.event_log,
            order=method.order,
        )
        self.step = FusedStep(
            state=state,
            method=method,
            tests_stiffness=solver == "auto",
            control=control,
            tolerance=self.tolerance,
            corners=corners,
            delays=self.delays,
            sliding=sliding,
            switches=switches,
            crossings=crossings,
            creeping=creeping,
            extrema=extrema,
            bounces=bounces,
            interpolant=interpolant,
            recorder=self.recorder,
        )
        self._parts_to_reset: tuple[Resettable, ...] = (
            state,
            timers,
            self.alarms,
            extrema,
            bounces,
            *self.delays,
            sliding,
            switches,
            control,
            corners,
            creeping,
            self.tolerance,
            self.event_log,
            self.recorder,
        )

    def _optimised_code(self) -> MachineCode:
        return machine_code(self._text, simplifies=self._lines <= LONGEST_SIMPLIFIED)

    def note_time(self, seconds: float) -> None:
        self._time_run += seconds

    def optimise_if_worth_it(self) -> None:
        """For a run that is repeated or long. Long code gains little, so it first has to run as long as that takes."""
        if self._lines <= LONGEST_SIMPLIFIED or self._time_run > OPTIMISING_TIME * self._lines:
            self.optimise()

    def optimise(self) -> None:
        """Compile again with optimisation. That takes five times as long as the first time, and changes no result."""
        if not self.is_optimised:
            self.machine_code = self._optimised_code()
            self.is_optimised = True

    def _run(self) -> None:
        state = self.state
        code = self.code
        with code.repeat(self._has_work):
            with code.when(state.is_running() & (state.at_instant > 0)):
                self.instant.write()
            if self.alarms.quiet:
                self.alarms.pass_quiet_alarms()
            with code.when(state.is_running() & state.at_instant.equals(0)):
                self.step.take()
            with code.each_lane(~state.is_running()):
                self._next_case()
            self.budget.put(self.budget - 1)

    def _has_work(self) -> Flag:
        return self.state.ending.differs(Ending.IDLE) & (self.budget > 0)

    @subroutine
    def _next_case(self) -> None:
        """Store how the lane's case has ended, and start its next one. Before its first, its number is negative."""
        state = self.state
        code = self.code
        case = self.case.get()
        with code.when(~(case < 0)):
            self.endings.array()[case] = self._final_ending()
        case += code.lanes
        self.case.set(case)
        state.ending.set(Ending.IDLE)
        with code.when(case < self.case_count.get()):
            count = self.value_count.get()
            places = self.places.array()
            case_values = self.case_values.array().moved(case * count)
            with code.counting(0, lambda index: index < count) as index:
                state.parameters[code.index(places[index])].set(case_values[index])
            self.recorder.rows.set(self.records.get() + case * self.record_size.get())
            state.frames.reset(lane=case & (code.lanes - 1))
            for part in self._parts_to_reset:
                part.reset()
            self._check_parameters()

    def _check_parameters(self) -> None:
        """Give the case up unless they are as the decisions in the code take them to be."""
        finiteness = self.state.finiteness
        point = self.recorder.interpolant.present()
        divisors = [1 / point(divisor) for divisor in list(finiteness.divisors)]
        self.state.end_unless_finite([*divisors, *map(point, list(finiteness.parameters))])

    def _final_ending(self) -> Value:
        """A case that has arrived is still given up if an output was not finite, or if a signal was lost in atol."""
        state = self.state
        is_faint = self.tolerance.has_lost_a_signal()
        is_finite = abs(self.recorder.finite_check) < math.inf
        arrived = is_finite.choose(is_faint.choose(Ending.FAINT, Ending.ARRIVED), Ending.TROUBLE)
        return state.ending.equals(Ending.ARRIVED).choose(arrived, state.ending)
