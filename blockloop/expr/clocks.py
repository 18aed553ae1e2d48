"""The clocks of sampled blocks."""

import math

import numpy as np

from ..errors import DiagramError, Problem
from . import nodes
from . import operations as ops
from .events import Edge
from .nodes import Kind, load
from .signal import MatrixOrVector, Operand, Signal, apply, as_objects
from .trace import Clock, Doubt, State, as_seen_inside, current, declared, is_matrix, like, run_time, static_node

DOUBT = "doubt"  # the name of the state that `warn_when` adds


class Sampler:
    """A clock that fires at `offset + k * period`. Without a period it fires once.

    In a triggered subsystem, a period of None stands for the trigger.
    """

    def __init__(self, period: Operand | None = math.inf, offset: Operand = 0.0) -> None:
        self._gate = gate = current().gate
        self._clock: Clock
        if period is None and gate and gate.trigger:
            self._clock = gate.trigger
        else:
            self._clock = nodes.timer(static_node(offset), static_node(math.inf if period is None else period))

    @property
    def count(self) -> Signal:
        """How many times it has fired, this instant included."""
        count = Signal([load(self._clock.count)])
        return count if isinstance(self._clock, Edge) else as_seen_inside(count)

    @property
    def fires(self) -> Signal:
        """1 while a sample is being taken, and otherwise 0."""
        hit = Signal([load(self._clock.hit)])
        return hit * self._gate.lets_run(self._clock) if self._gate else hit

    def state(self, initial: Operand = 0.0, *, name: str = "") -> State:
        """A state that takes its `next` at each sample, after all outputs are computed."""
        return declared(Kind.DISCRETE, initial, name, self._clock)

    def hold(self, value: Operand, initial: Operand = 0.0) -> Signal:
        """The value at the last sample, and `initial` before the first."""
        if isinstance(value, np.ndarray) and is_matrix(value):
            return self._held_matrix(value, initial)
        value = like(initial, value)
        stored = self.state(like(value, initial))
        stored.next, stored.steady, stored.is_hold = value, False, True
        hit = self.fires.node
        held = [nodes.node(ops.HOLD, (hit, *pair)) for pair in zip(value.elements(), stored.elements())]
        return Signal(held, value.vector)

    def _held_matrix(self, matrix: np.ndarray, initial: MatrixOrVector) -> MatrixOrVector:
        flat = self.hold(matrix.ravel(), np.ravel(initial) if is_matrix(initial) else initial)
        return as_objects(flat).reshape(matrix.shape)


def is_triggered() -> bool:
    gate = current().gate
    return bool(gate and gate.trigger)


def sample_clock(sample_time: Signal | None, offset: Operand = 0.0) -> Sampler:
    """The clock of a block that is always sampled: by its own sample time, or by the trigger of its subsystem."""
    if sample_time is None and not is_triggered():
        message = "parameter 'sample_time' is missing. Add it; only a triggered subsystem does without."
        raise DiagramError(Problem(message, parameter="sample_time"))
    return Sampler(sample_time, offset)


def before_start(signal: Signal) -> Signal:
    """The signal as it was just before the sources' jumps at t = 0."""
    return Sampler().hold(Signal([nodes.node(ops.BEFORE, (each,)) for each in signal.elements()], signal.vector))


def warn_when(condition: Signal, clock: Sampler, message: str) -> None:
    """Have the run warn, with the time of the first sample at which the condition was not 0."""
    doubt = clock.state(name=DOUBT)
    doubt.next, doubt.steady = apply(ops.SELECT, doubt, doubt, apply(ops.SELECT, condition, 1 + run_time(), 0)), False
    current().doubts.append(Doubt(doubt.store, message, current().owner))


def expose(name: str, signal: Signal, clock: Sampler | None = None) -> None:
    """Offer a signal inside the present block for recording. It costs nothing unless it is asked for."""
    trace = current()
    if (trace.owner, name) in trace.terms:
        trace.terms[trace.owner, name] = clock.hold(signal) if clock else signal
