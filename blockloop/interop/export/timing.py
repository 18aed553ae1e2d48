"""The period of the calls, and where a diagram's timers and dead times fall on their grid."""

import math
from collections.abc import Iterable
from typing import NamedTuple

from ...compiler.program import Program
from ...compiler.variables import Variable
from ...errors import DiagramError, Problem, advice, report
from ...expr.nodes import TimeEvent
from ...solvers.problem import SAME_TIME

MOST_CALLS = 2**31 - 1  # that a 32-bit counter can wait for


class CallPattern(NamedTuple):
    """When a timer fires, counted in calls. A timer that fires once has a period of 0."""

    offset: int
    period: int


EVERY_CALL = CallPattern(offset=0, period=1)


def in_calls(time: float, period: float) -> int | None:
    """The time as a whole number of calls, or None if it is not one."""
    calls = time / period
    if 0 <= calls < MOST_CALLS and abs(calls - round(calls)) <= SAME_TIME * calls:
        return round(calls)
    return None


def calls_back(delay: float, period: float) -> int:
    """How many calls ago a dead time's output entered it."""
    return in_calls(delay, period) or math.ceil(delay / period)


def call_pattern_of(timer: TimeEvent, period: float) -> CallPattern | None:
    """At which calls the timer fires, or None if it may fire between them."""
    offset = in_calls(timer.offset.value, period)
    every = in_calls(timer.period.value, period) if timer.repeats else 0
    return None if timer.table or offset is None or every is None else CallPattern(offset, every)


def periodic_clock_of(state: Variable) -> TimeEvent | None:
    """None for a memory, and for a state that is triggered or sampled only once."""
    return state.clock if isinstance(state.clock, TimeEvent) and state.clock.repeats else None


def _common_period(clocks: Iterable[TimeEvent]) -> float | None:
    """The longest period of calls on which all the clocks' samples fall, if a reasonable one exists."""
    times = [time for clock in clocks for time in (clock.offset.value, clock.period.value)]
    shortest = min(time for time in times if time)
    for divisor in range(1, 101):
        period = shortest / divisor
        if all(in_calls(time, period) is not None for time in times):
            return period
    return None


def period_of(program: Program, sample_time: float | None) -> float:
    """The period of the calls, which is the shortest sample time. Every sample must fall on a call."""
    system = program.system
    clocks = {state.owner: clock for state in system.sampled if (clock := periodic_clock_of(state))}
    # A source such as Noise has a rate, but no state.
    stated = [node.value for slot, node in program.statics.slots.items() if slot.endswith(".sample_time")]
    periods = {timer.period.value for timer in system.timers}
    rates = [*(clock.period.value for clock in clocks.values()), *periods.intersection(stated), sample_time or math.inf]
    period = min(rates)
    if period == math.inf:
        remedy = advice("Give --sample-time", in_editor="Fill in Sample time")
        raise DiagramError(f"nothing in it has a sample time. {remedy}, as the period of the calls.")
    problems = []
    for block, clock in clocks.items():
        if call_pattern_of(clock, period) is None:
            remedy = "Make its sample time and its offset whole multiples of that"
            if common := _common_period(clocks.values()):
                common /= math.ceil(common / period)
                setting = advice("--sample-time", in_editor="a Sample time of")
                remedy += f", or call more often with {setting} {common:.12g}"
            message = f"its samples fall between the calls, one every {period:g}. {remedy}."
            problems.append(Problem.of_block(block, message))
    report(problems)
    return period
