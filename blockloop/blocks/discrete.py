"""Sampled blocks. Each fires at offset + k · sample_time, and holds its output in between.

In a triggered subsystem they leave out the sample time, and fire at the trigger.
"""

from typing import Self

from ..errors import DiagramError
from ..expr.clocks import sample_clock
from ..expr.signal import Signal, as_signal
from ..expr.trace import like
from .base import Block
from .conversion import (
    ForeignSystem,
    as_state_space,
    as_transfer_function,
    control_module,
    plain,
    plain_matrices,
    scipy_transfer_function,
)
from .parameters import Array, NonNegative, Numbers, Positive, Stated, Vector
from .realisation import Matrices, monic


def _period(sample_time: Stated) -> float:
    if sample_time is None:
        raise DiagramError("that library needs a sample time. Give the block one.")
    return float(plain(sample_time))


class ZeroOrderHold(Block):
    """out = in at the last sample, and 0 before the first."""

    sample_time: Positive | None = None
    offset: NonNegative = 0

    _symbol_ = "ZOH"
    _example_ = {"sample_time": 1}

    def equations(self, u: Signal) -> Signal:
        return sample_clock(self.sample_time, self.offset).hold(u)


class UnitDelay(Block):
    """out[k] = in[k − 1]."""

    sample_time: Positive | None = None
    initial: Numbers = 0
    offset: NonNegative = 0

    _example_ = {"sample_time": 1}

    def equations(self, u: Signal) -> Signal:
        clock = sample_clock(self.sample_time, self.offset)
        previous = clock.state(like(u, self.initial))
        previous.next = u
        return clock.hold(previous, self.initial)


class DiscreteTransferFunction(Block):
    """out = num(z)/den(z) · in, in descending powers of z, from rest."""

    num: Vector
    den: Vector
    sample_time: Positive | None = None
    offset: NonNegative = 0

    _example_ = {"num": [1], "den": [1, -0.5], "sample_time": 1}

    def equations(self, u: Signal) -> Signal:
        direct, b, a = monic(self.num, self.den)
        clock = sample_clock(self.sample_time, self.offset)
        states = [clock.state(like(u, 0)) for _ in a]
        x = [*states, as_signal(0)]
        for i, each in enumerate(states):
            each.next = x[i + 1] - a[i] * x[0] + b[i] * u
        return clock.hold(x[0] + direct * u)

    @classmethod
    def from_system(cls, system: ForeignSystem) -> Self:
        """From a sampled python-control or scipy.signal system with one input and one output."""
        return cls(*as_transfer_function(system, sampled=True))

    def to_control(self) -> ForeignSystem:
        return control_module().tf(plain(self.num, 1), plain(self.den, 1), _period(self.sample_time))

    def to_scipy(self) -> ForeignSystem:
        return scipy_transfer_function(plain(self.num, 1), plain(self.den, 1), _period(self.sample_time))


class DiscreteStateSpace(Block):
    """x[k + 1] = A·x[k] + B·in[k], out[k] = C·x[k] + D·in[k]."""

    A: Array
    B: Array
    C: Array
    D: Array = 0
    sample_time: Positive | None = None
    initial: Numbers = 0
    offset: NonNegative = 0

    _example_ = {"A": [[0.5]], "B": [[1]], "C": [[1]], "sample_time": 1}

    def equations(self, u: Signal) -> Signal:
        system = Matrices(self.A, self.B, self.C, self.D)
        clock = sample_clock(self.sample_time, self.offset)
        x = clock.state(system.initial(self.initial))
        x.next = system.change(x, u)
        return clock.hold(system.output(x, u), system.output(x.initial, 0 * u))

    @classmethod
    def from_system(cls, system: ForeignSystem) -> Self:
        """From a sampled python-control or scipy.signal system."""
        return cls(*as_state_space(system, sampled=True))

    def to_control(self) -> ForeignSystem:
        return control_module().ss(*plain_matrices(self), _period(self.sample_time))

    def to_scipy(self) -> ForeignSystem:
        from scipy import signal

        return signal.StateSpace(*plain_matrices(self), dt=_period(self.sample_time))
