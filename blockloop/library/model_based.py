"""Controllers that carry a model of the plant."""

from .. import design
from ..blocks.base import Block, with_values
from ..blocks.nonlinear import limited
from ..blocks.parameters import Fraction, Limit, NonNegative, Number, Positive, Vector
from ..blocks.realisation import filtered
from ..expr.clocks import Sampler
from ..expr.lines import delayed
from ..expr.signal import Signal
from ..expr.trace import Forward, single
from .pid import PID


class IMC(Block):
    """Internal model control for the stable model num/den · e^(−delay·s), which runs with exact dead time.

    The controller is the model's inverse, with right-half-plane zeros mirrored, times the filter
    (filter_zero·s + 1)/(filter_time·s + 1)ⁿ. The model gets the limited output, so nothing winds up.
    """

    num: Vector
    den: Vector
    filter_time: Positive
    delay: NonNegative = 0
    filter_zero: Number = 0
    lower: Limit | None = None
    upper: Limit | None = None

    _example_ = {"num": [1], "den": [1, 1]}

    def equations(self, setpoint: Signal, measurement: Signal) -> Signal:
        num, den, _ = design.imc(self.num, self.den, self.filter_time, self.filter_zero)
        u = Forward()
        predicted = filtered(self.num, self.den, delayed(u, self.delay))
        return u.resolve(limited(filtered(num, den, setpoint - measurement + predicted), self.lower, self.upper))


class SmithPredictor(Block):
    """A PID that acts on the measurement plus what the model num/den says is still inside the dead time."""

    num: Vector
    den: Vector
    delay: NonNegative
    kp: Number
    ki: Number = 0
    kd: Number = 0
    tf: NonNegative | None = None
    lower: Limit | None = None
    upper: Limit | None = None

    _example_ = {"num": [1], "den": [1, 1]}

    def equations(self, setpoint: Signal, measurement: Signal) -> Signal:
        u = Forward()
        predicted = filtered(self.num, self.den, u)
        controller = with_values(
            PID(0), {name: getattr(self, name) for name in ("kp", "ki", "kd", "tf", "lower", "upper")}
        )
        return u.resolve(controller.equations(setpoint - measurement - predicted + delayed(predicted, self.delay)))


class FeedForward(Block):
    """out = −Gd/P · in, for the plant P = num/den and the disturbance path Gd, made proper and causal.

    Lags of `filter_time` make it proper, if it is not. It waits for as long as the disturbance is slower than the
    plant. With another loop's input as the disturbance, it is a decoupler.
    """

    num: Vector
    den: Vector
    disturbance_num: Vector
    disturbance_den: Vector
    filter_time: Positive | None = None
    delay: NonNegative = 0
    disturbance_delay: NonNegative = 0

    _symbol_ = "−Gd / P"
    _example_ = {"num": [1], "den": [1, 1], "disturbance_num": [1], "disturbance_den": [2, 1]}

    def equations(self, d: Signal) -> Signal:
        paths = self.num, self.den, self.disturbance_num, self.disturbance_den
        num, den, wait = design.feedforward(*paths, self.filter_time, self.delay, self.disturbance_delay)
        return filtered(num, den, delayed(d, wait))


class BBAC(Block):
    """Balance-based adaptive control of an outlet temperature Y with dY/dt = transport + h·(u − Y) − R.

    `transport` is the convective term, from a model. The unknown rest R is estimated by recursive least
    squares with the forgetting factor `alpha_f`, and u makes Y approach the set point at the rate `lam`. The
    output is the value computed one sample earlier; `initial` is the first. After Fratczak, Czeczot and Nowak,
    "Simulation Validation of the Model-based Control of the Plate Heat Exchanger with On-line Compensation for
    Modelling Inaccuracies".
    """

    h: Positive
    lam: Positive
    sample_time: Positive
    alpha_f: Fraction = 0.9949
    initial: Number = 0

    _symbol_ = "B-BAC"

    @property
    def output_ports(self) -> tuple[str, ...]:
        return ("out", "estimate")

    def equations(self, setpoint: Signal, measurement: Signal, transport: Signal) -> tuple[Signal, Signal]:
        clock, y = Sampler(self.sample_time), single(measurement, "the measurement")
        u, previous, gain, rest = clock.state(self.initial), clock.state(), clock.state(1), clock.state()
        slope = (clock.count > 1) * (y - previous) / self.sample_time
        mismatch = slope - transport - self.h * (u - y)
        gain.next, gain.steady = gain / (self.alpha_f + gain), False
        rest.next = rest - gain.next * (mismatch + rest)
        u.next = (self.lam * (setpoint - y) - transport + self.h * y + rest.next) / self.h
        previous.next = y
        return clock.hold(u, self.initial), clock.hold(rest.next)
