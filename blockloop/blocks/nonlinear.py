"""Limits, relays and other blocks that switch. Every switch is located in time."""

from typing import Literal

from ..expr import operations as ops
from ..expr.clocks import Sampler
from ..expr.events import report
from ..expr.signal import Operand, Signal, apply, clip, floor, maximum, pursuit, where
from ..expr.trace import current, like, memory, require, stand_in, state, watch_turns
from .base import Block, keyword
from .parameters import Limit, NonNegative, Number, Numbers, Positive


def check_limits(lower: Signal | None, upper: Signal | None) -> None:
    if lower is not None and upper is not None:
        require(lower <= upper, f"lower ({lower}) is above upper ({upper}). Exchange them.")


def report_limits(at_upper: Operand, at_lower: Operand, clock: Sampler | None = None) -> None:
    """Have the run's events tell when a limit acts."""
    status = where(at_upper, 1, where(at_lower, 2, 0))
    report(
        clock.hold(status) if clock else status,
        ["left its limit", "reached its upper limit", "reached its lower limit"],
    )


def limited(
    u: Signal, lower: Signal | None, upper: Signal | None, clock: Sampler | None = None, unless: Operand = 0
) -> Signal:
    """`clock` is that of a sampled block. The limits are not told of `unless` something else sets its output."""
    check_limits(lower, upper)
    raised = clip(u, lower)
    if lower is not None or upper is not None:
        at_upper, at_lower = 0 if upper is None else raised > upper, 0 if lower is None else u < lower
        report_limits(where(unless, 0, at_upper), where(unless, 0, at_lower), clock)
    return clip(raised, None, upper)


def blocked(change: Signal, at_limit: Signal, direction: int) -> Signal:
    """The change, but nothing of it in this direction while at the limit."""
    # Away from the limit the sign is not looked at, so a change that is only noise about zero switches nothing.
    outward = maximum(where(at_limit, direction * change, -1), 0)
    return change - direction * outward


class Saturation(Block):
    """out = in, held between lower and upper. A limit that is left out is absent."""

    lower: Limit | None = None
    upper: Limit | None = None

    _symbol_ = [(-14, 9), (-6, 9), (6, -9), (14, -9)]
    _example_ = {"lower": -1, "upper": 1}

    def equations(self, u: Signal) -> Signal:
        return limited(u, self.lower, self.upper)


class DeadZone(Block):
    """out = 0 between lower and upper, and outside them the distance from the nearer."""

    lower: Limit | None = None
    upper: Limit | None = None

    _symbol_ = [(-14, 10), (-5, 0), (5, 0), (14, -10)]
    _example_ = {"lower": -1, "upper": 1}

    def equations(self, u: Signal) -> Signal:
        check_limits(self.lower, self.upper)
        return u - clip(u, self.lower, self.upper)


class RateLimiter(Block):
    """out follows in exactly, but rises and falls no faster than the two positive rates.

    It starts at `initial` or, with `start="input"`, at its input.
    """

    rising: Positive
    falling: Positive
    initial: Numbers = 0
    start: Literal["initial", "input"] = keyword(default="initial", kw_only=True)

    _symbol_ = "Rate limit"

    def equations(self, u: Signal) -> Signal:
        if stepper := current().stepper:
            return self._sampled(u, stepper.sample_time)
        y = state(u if self.start == "input" else like(u, self.initial), name="out")
        # While it follows, the output slides along y = u.
        direction = pursuit(u - y)
        y.rate = direction * where(direction > 0, self.rising, self.falling)
        y.balance = u - y
        report(
            where(direction < 0, 2, direction),
            ["follows its input again", "rises at its limit", "falls at its limit"],
            0,
        )
        return u if current().linear else y

    def _sampled(self, u: Signal, period: Signal) -> Signal:
        """A step of its rate would overshoot the input, and chatter round it."""
        clock = Sampler(period)
        y = clock.state(like(u, self.initial), name="out")
        last = where(clock.count <= 1, u, y) if self.start == "input" else y
        out = clip(u, last - period * self.falling, last + period * self.rising)
        y.next, y.balance = out, u - y
        return u if current().linear else out


class Relay(Block):
    """out = on once in reaches `on_above`, until in falls to `off_below`; then out = off."""

    on_above: Number
    off_below: Number
    on: Number = 1
    off: Number = 0
    initially_on: bool = False

    _symbol_ = [(-14, 9), (5, 9), (5, -9), (14, -9), (-5, -9), (-5, 9)]
    _example_ = {"on_above": 1, "off_below": 0}

    def equations(self, u: Signal) -> Signal:
        require(self.off_below <= self.on_above, "off_below is above on_above. Exchange them, and on and off.")
        closed = memory(like(u, float(self.initially_on)), name="closed")
        closed.next = where(u >= self.on_above, 1, where(u <= self.off_below, 0, closed))
        out = where(closed.next, self.on, self.off)
        away, back = ("switched off", "switched on") if self.initially_on else ("switched on", "switched off")
        report(closed.next != float(self.initially_on), [back, away, "chatters"], chatter=2)
        return stand_in(out, "a relay has no slope, so the linear model passes nothing") if current().linear else out


class Backlash(Block):
    """out stays until in has taken up a gap of `width`, and then follows at half that distance."""

    width: NonNegative
    initial: Numbers = 0

    _symbol_ = [(-14, 9), (-2, 9), (14, -9), (2, -9), (-14, 9)]

    def equations(self, u: Signal) -> Signal:
        position = memory(like(u, self.initial), name="position")
        position.next = clip(position, u - self.width / 2, u + self.width / 2)
        position.balance = u - position
        watch_turns(u)
        return stand_in(u, "the linear model takes the backlash as a gain of 1") if current().linear else position.next


class Stiction(Block):
    """A valve that sticks: out stays until in is `band` away from it, and then slips to within band − jump of in.

    Without `jump` it slips all the way. For play without a slip, use Backlash.
    """

    band: Positive
    jump: Positive | None = None
    initial: Numbers = 0

    _symbol_ = [(-14, 9), (3, 9), (3, 1), (14, -9), (-3, -9), (-3, -1), (-14, 9)]

    def equations(self, u: Signal) -> Signal:
        jump = self.band if self.jump is None else self.jump
        require(jump <= self.band, "jump is larger than band. Lower it, or leave it out.")
        position, short = memory(like(u, self.initial), name="position"), self.band - jump
        position.next = where(u > position + self.band, u - short, where(u < position - self.band, u + short, position))
        position.balance = u - position
        return stand_in(u, "the linear model takes the stiction as a gain of 1") if current().linear else position.next


class Quantizer(Block):
    """out = in, rounded to the nearest multiple of `step`. A `tie` goes `up`, or `away` from zero."""

    step: Positive
    tie: Literal["up", "away"] = keyword(default="up", kw_only=True)

    _symbol_ = [(-14, 10), (-7, 10), (-7, 3), (0, 3), (0, -3), (7, -3), (7, -10), (14, -10)]

    def equations(self, u: Signal) -> Signal:
        if current().linear:
            return stand_in(u, "the linear model takes the quantizer as a gain of 1")
        steps = u / self.step
        side = 1 if self.tie == "up" else apply(ops.SIGN, steps)
        level = side * floor(side * steps + 0.5)
        return apply(ops.ROUNDED, self.step * level, u)
