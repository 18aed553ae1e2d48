"""Controllers whose coefficients are signals."""

from ..blocks.base import Block
from ..blocks.parameters import NonNegative, Numbers, Positive, Vector
from ..design import lq_kernel
from ..design.lq import kernel_sizes, split_weights, unpack
from ..design.polynomials import padded, trimmed
from ..expr import operations as ops
from ..expr.clocks import Sampler, sample_clock
from ..expr.kernels import call
from ..expr.nodes import Kernel
from ..expr.signal import Signal, apply, as_signal, complain, concatenate, widened
from ..expr.trace import require, single, state

_DESIGN = Kernel("lq_design", lq_kernel.design.load, source=lq_kernel.design.source)


def varying_filter(num: Signal, den: Signal, u: Signal) -> Signal:
    """num/den in the observable canonical form: out = x1, dx_i/dt = −den_i·x1 + x_(i+1) + num_i·u."""
    a, b = list(concatenate([den])), list(concatenate([num]))
    if len(b) > len(a):
        complain("num is wider than den, so it is not proper. Widen den.")
    direct, *scaled = (each / a[0] if isinstance(each, Signal) else 0 for each in padded(b, len(a))[-len(a) :])
    states = [state() for _ in a[1:]]
    x = [*states, as_signal(0)]
    y = x[0] + direct * u
    for i, each in enumerate(states):
        each.rate = x[i + 1] - a[i + 1] / a[0] * y + scaled[i] * u
    return y


def _design(num: Signal, den: Signal, phi: Signal, beta: Signal, clock: Sampler) -> tuple[Signal, ...]:
    """The held polynomials q, p and r. An estimate that admits no design keeps the last ones."""
    den = widened(den, max(den.size, num.size + 1), "den, one wider than num at least,")
    order = den.size - 1
    scaled = concatenate([den[1:], padded(concatenate([num]), order)]) / den[0]
    results = call(_DESIGN, [order, phi, scaled], *kernel_sizes(order), when=clock.fires)
    _, _, p, t = unpack(results, order)
    shares = concatenate(split_weights(beta, order))
    kept = clock.state([0] * order + [1] + [0] * (2 * order + 1))
    kept.next = apply(ops.SELECT, results[0], concatenate([(1 - shares) * t[:-1], p, shares * t[:-1], t[-1]]), kept)
    kept.steady = False
    held = clock.hold(kept.next, kept.initial)
    return held[:order], held[order : 2 * order + 1], held[2 * order + 1 :], results[0]


class VaryingTransferFunction(Block):
    """out = num(s)/den(s) · in, where the coefficients are vector signals in descending powers.

    It uses the observable canonical form, so a strictly proper one does not jump when its coefficients do.
    Until the time `start`, the input counts as 0 and the block stays at rest.
    """

    start: NonNegative = 0

    @property
    def input_ports(self) -> tuple[str, ...]:
        return ("in", "num", "den")

    def equations(self, u: Signal, num: Signal, den: Signal) -> Signal:
        return varying_filter(num, den, Sampler(offset=self.start).count * single(u) if self.start > 0 else single(u))


class LQDesign(Block):
    """At each sample, the LQ controller u = R·e − Q·y for the plant num/den, given as vector signals.

    `phi` weighs (du/dt)² against e². `beta`, one number or one for each power of s from 1 up, moves action
    from the measurement (0) to the error (1). A plant that admits no design keeps the last controller.
    """

    phi: Positive
    sample_time: Positive | None = None
    beta: Numbers = 1

    _symbol_ = "LQ design"
    _example_ = {"sample_time": 1}

    @property
    def output_ports(self) -> tuple[str, ...]:
        return ("q_num", "q_den", "r_num", "r_den")

    def equations(self, num: Signal, den: Signal) -> tuple[Signal, ...]:
        q, p, r, _ = _design(num, den, self.phi, self.beta, sample_clock(self.sample_time))
        return q, p, r, concatenate([p, 0])


class LQ(Block):
    """LQDesign with its Q and R in one block: out = R·(setpoint − measurement) − Q·measurement.

    Give `num` and `den` for a fixed model. Without them they are inputs, read every `sample_time`.
    """

    phi: Positive
    num: Vector | None = None
    den: Vector | None = None
    beta: Numbers = 1
    sample_time: Positive | None = None

    _example_ = {"num": [1], "den": [1, 1]}

    @property
    def input_ports(self) -> tuple[str, ...]:
        require((self.num is None) == (self.den is None), "give both num and den, or neither.")
        return ("setpoint", "measurement", *(("num", "den") if self.den is None else ()))

    def equations(self, setpoint: Signal, measurement: Signal, *estimated: Signal) -> Signal:
        if self.num is None or self.den is None:
            require(self.sample_time is not None, "an estimated model needs a sample_time. Set it.")
            q, p, r, _ = _design(estimated[0], estimated[1], self.phi, self.beta, sample_clock(self.sample_time))
        else:
            num, den, once = concatenate(trimmed(self.num, "num")), concatenate(trimmed(self.den, "den")), Sampler()
            require(num.size < den.size, "the model must be strictly proper: num of lower degree than den.")
            q, p, r, found = _design(num, den, self.phi, self.beta, once)
            require(once.hold(found, 1), "the model admits no LQ design: num shares a root with s·den. Cancel it.")
        y = single(measurement, "the measurement")
        return varying_filter(r, concatenate([p, 0]), single(setpoint, "the setpoint") - y) - varying_filter(q, p, y)
