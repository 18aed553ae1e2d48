"""PID controllers."""

import math
from typing import Literal, Self

from ..blocks.base import Block, keyword
from ..blocks.nonlinear import blocked, limited
from ..blocks.parameters import Limit, NonNegative, Number, Positive, Stated, validated
from ..errors import DiagramError, Problem
from ..expr.clocks import Sampler, before_start, expose
from ..expr.events import Event
from ..expr.signal import Signal, as_signal, clip, minimum, where
from ..expr.trace import State, like, memory, require, state

FILTER_RATIO = 10  # The derivative time over the default filter time, and so the most gain that D adds.
GAINS = ("kp", "ki", "kd")


def _is_zero(gain: Signal) -> bool:
    """A gain that is an input may be anything."""
    return gain.static and bool(gain == 0)


class PID(Block):
    """out = (kp + ki/s + kd·s/(tf·s + 1)) · in, held between lower and upper.

    Without `tf` the filter time is a tenth of kd/kp. Back-calculation pulls the integral term, which starts at
    `initial`, with the tracking time `tt` (default kp/ki); `clamp` stops it while it pushes into a limit.
    With a `sample_time`, I += ki·Ts·e comes before the output, and the derivative is a backward difference.
    `PID.standard(kc, ti, td)` takes the ISA form. The terms can be recorded as `name.P`, `name.I` and `name.D`.

    Four options add inputs:

    - `tracking`: while `manual` ≥ 0.5, out = `track`, and the return to automatic is bumpless.
    - `external_reset`: back-calculation pulls towards `feedback`, the signal that really acts, such as a selector's
      output or a slave's measurement. So dI/dt = ki·e + (feedback − unlimited output)/tt.
    - `feedforward`: that input is added ahead of the limits.
    - `scheduled`: the gains are the inputs `kp`, `ki` and `kd`. ki stands inside the integral.
    """

    kp: Number | None = None
    ki: Number = 0
    kd: Number = 0
    tf: NonNegative | None = None
    lower: Limit | None = None
    upper: Limit | None = None
    anti_windup: Literal["back_calculation", "clamp", "none"] = "back_calculation"
    tt: Positive | None = None
    sample_time: Positive | None = None
    initial: Number = 0
    tracking: bool = False
    external_reset: bool = keyword(default=False, kw_only=True)
    feedforward: bool = keyword(default=False, kw_only=True)
    scheduled: bool = keyword(default=False, kw_only=True)

    _terms_ = ("P", "I", "D")

    _example_ = {"kp": 1}

    @classmethod
    def standard(cls, kc: float | str, ti: float | str | None = None, td: float | str = 0, **others: Stated) -> Self:
        """From the ISA form, kc · (1 + 1/(ti·s) + td·s). Without `ti` there is no integral action."""
        kc, td = validated("kc", Number, kc), validated("td", NonNegative, td)
        ti = None if ti is None or ti == math.inf else validated("ti", Positive, ti)
        ki = 0 if ti is None else f"({kc}) / ({ti})" if isinstance(kc, str) or isinstance(ti, str) else kc / ti
        kd = 0 if td == 0 else f"({kc}) * ({td})" if isinstance(kc, str) or isinstance(td, str) else kc * td
        return cls(kp=kc, ki=ki, kd=kd, **others)

    def _check_(self) -> None:
        if self.kp is None and not self.scheduled:
            raise DiagramError(Problem("parameter 'kp' is missing. Add it.", parameter="kp"))
        if self.external_reset is True and self.anti_windup != "back_calculation":
            message = f"external reset is back-calculation, so anti_windup cannot be {self.anti_windup}. Leave it out."
            raise DiagramError(Problem(message, parameter="anti_windup"))

    @property
    def input_ports(self) -> tuple[str, ...]:
        return ("in", *self._extra_ports())

    def _extra_ports(self) -> list[str]:
        options = [
            (self.tracking, ["manual", "track"]),
            (self.external_reset, ["feedback"]),
            (self.feedforward, ["feedforward"]),
            (self.scheduled, GAINS),
        ]
        # A user's subclass may have a parameter of its own by one of these names.
        return [port for is_chosen, ports in options if is_chosen is True for port in ports]

    def equations(self, *inputs: Signal) -> Signal:
        e, *extras = inputs
        return _Law(self, dict(zip(self._extra_ports(), extras))).output(e, e, e)


class PID2(PID):
    """A PID with set-point weights: P acts on b·setpoint − measurement, and D on c·setpoint − measurement.

    For D, the set point is taken to have been at the measurement before t = 0, so a balanced loop gets no kick.
    """

    b: Number = 1
    c: Number = 1

    @property
    def input_ports(self) -> tuple[str, ...]:
        return ("setpoint", "measurement", *self._extra_ports())

    def equations(self, *inputs: Signal) -> Signal:
        r, y, *extras = inputs
        law = _Law(self, dict(zip(self._extra_ports(), extras)))
        for_derivative = self.c * r - y
        if not _is_zero(law.kd) and self.c != 1:
            for_derivative = for_derivative - (self.c - 1) * before_start(y)
        return law.output(r - y, self.b * r - y, for_derivative)


class _Law:
    """The equations of one controller, given the inputs that its options add."""

    def __init__(self, pid: PID, inputs: dict[str, Signal]) -> None:
        self.pid = pid
        self.kp, self.ki, self.kd = (inputs.get(gain, getattr(pid, gain)) for gain in GAINS)
        self.clock = None if pid.sample_time is None else Sampler(pid.sample_time)
        self.manual = inputs["manual"] >= 0.5 if pid.tracking else as_signal(0)
        self.track = inputs.get("track", as_signal(0))
        self.feedforward = inputs.get("feedforward", as_signal(0))
        self.feedback = inputs.get("feedback")
        self.integrates = not _is_zero(self.ki) or (self.feedback is not None and pid.tt is not None)

    def output(self, e: Signal, for_proportional: Signal, for_derivative: Signal) -> Signal:
        proportional, derivative = self.kp * for_proportional, self.derivative(for_derivative)
        direct = proportional + derivative + self.feedforward
        integral, out = self.sampled(e, direct, self.clock) if self.clock else self.continuous(e, direct)
        out = where(self.manual, self.track, out)
        expose("P", like(out, proportional), self.clock)
        expose("I", like(out, where(self.manual, self.track - direct, integral)), self.clock)
        expose("D", like(out, derivative), self.clock)
        return self.clock.hold(out) if self.clock else out

    def continuous(self, e: Signal, direct: Signal) -> tuple[Signal, Signal]:
        """The integral term, and the output."""
        stored = state(like(direct, self.pid.initial), name="integral") if self.integrates else None
        integral = self.pid.initial if stored is None else stored
        demand = direct + integral
        if self.pid.tracking:
            offset = memory(like(direct, 0), name="offset")
            offset.next = where(self.manual, self.track - demand, offset)
            demand, integral = demand + offset, integral + offset
        out = self.limited(demand)
        if stored is not None:
            rate = self.unless_clamped(self.ki * e, demand) + self.pull() * (self.acting(out) - demand)
            stored.rate = where(self.manual, 0, rate)
            self.balance_clamp(stored, where(self.manual, 0, self.ki * e + out - demand))
        return integral, out

    def sampled(self, e: Signal, direct: Signal, clock: Sampler) -> tuple[Signal, Signal]:
        if not self.integrates and not self.pid.tracking:
            return self.pid.initial, self.limited(direct + self.pid.initial)
        stored = clock.state(like(direct, self.pid.initial), name="integral")
        gain = self.ki * self.pid.sample_time * e
        demand = direct + stored + gain
        out = self.limited(demand)
        pull = minimum(self.pull() * self.pid.sample_time, 1)
        change = self.unless_clamped(gain, demand) + pull * (self.acting(out) - demand)
        stored.next = where(self.manual, self.track - direct, stored + change)
        self.balance_clamp(stored, where(self.manual, self.track - direct - stored, gain + out - demand))
        return stored + gain, out

    def derivative(self, e: Signal) -> Signal:
        if _is_zero(self.kd):
            return as_signal(0)
        tf, e = self.filter_time(), like(self.kd, e)
        if self.clock:
            period, lagged = self.pid.sample_time, self.clock.state(like(e, 0), name="filter")
            lagged.next = lagged + period / (tf + period) * (e - lagged)
            return self.kd / (tf + period) * (e - lagged)
        lagged = state(like(e, 0), name="filter")
        if tf.static:
            require(tf > 0, "a continuous derivative needs a filter. Set tf above 0, or leave it out.")
            lagged.rate = (e - lagged) * (1 / tf)
            return self.kd / tf * (e - lagged)
        # While kd is 0 there is no filter, so it starts at rest when kd comes.
        is_on = self.kd != 0
        Event(is_on).assign(lagged, e)
        lagged.rate = where(is_on, (e - lagged) / tf, 0)
        return self.kd * as_signal(lagged.rate)

    def filter_time(self) -> Signal:
        if self.pid.tf is not None:
            return as_signal(self.pid.tf)
        return self.over_kp(self.kd, "with kp = 0 the filter has no default. Set tf.") / FILTER_RATIO

    def over_kp(self, gain: Signal, refusal: str) -> Signal:
        if self.kp.static:
            require(self.kp != 0, refusal)
            return abs(gain / self.kp)
        require((gain == 0) | (self.kp != 0), refusal)
        return where(gain == 0, 0, abs(gain / self.kp))

    def limited(self, demand: Signal) -> Signal:
        return limited(demand, self.pid.lower, self.pid.upper, self.clock, unless=self.manual)

    def acting(self, out: Signal) -> Signal:
        """What back-calculation pulls the demand towards."""
        return out if self.feedback is None else self.feedback

    def anti_windup(self) -> str:
        pid = self.pid
        if self.feedback is not None:
            return "back_calculation"
        if pid.lower is None and pid.upper is None:
            return "none"
        # Without a proportional term, back-calculation has a tracking time of zero, which is clamping.
        is_instant = pid.anti_windup == "back_calculation" and pid.tt is None and _is_zero(self.kp)
        return "clamp" if is_instant else pid.anti_windup

    def pull(self) -> Signal:
        """1/tt."""
        if self.anti_windup() != "back_calculation":
            return as_signal(0)
        if self.pid.tt is not None:
            return as_signal(1 / self.pid.tt)
        return self.over_kp(self.ki, "with kp = 0 the tracking time has no default. Set tt.")

    def unless_clamped(self, change: Signal, demand: Signal) -> Signal:
        lower, upper = self.pid.lower, self.pid.upper
        if self.anti_windup() != "clamp":
            return change
        if upper is not None:  # The very switch that the limit has, so that no twin chatters beside it.
            change = blocked(change, clip(demand, lower) > upper, 1)
        return change if lower is None else blocked(change, demand < lower, -1)

    def balance_clamp(self, integral: State, balance: Signal) -> None:
        """A clamped integral rests anywhere beyond the limit. A search for the steady state needs one place."""
        if self.anti_windup() == "clamp":
            integral.balance = balance
