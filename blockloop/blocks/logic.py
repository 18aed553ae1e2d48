"""Timers, latches and the end of a run. Their outputs are states, so they close no algebraic loop."""

from typing import Literal

from ..expr.events import EventDeclaration, Firing
from ..expr.signal import Signal, full_like, is_true, where
from ..expr.trace import StateSignal, in_block_units, is_resting, memory, own_time, timestamp
from .appearance import SymbolContent, Typesetter
from .base import Block
from .parameters import NonNegative

# An elapsed time is overestimated by this fraction of the present time. A wait that should end at a sample, or at a
# recorded time, has then ended there despite rounding. The fraction is too small to tell two instants apart.
HEAD_START = 4e-14


def time_since(then: Signal, now: Signal) -> Signal:
    """The time between two of the run's times, in the present block's unit."""
    return in_block_units(now * (1 + HEAD_START) - then)


def _follow(
    state: StateSignal, wanted: Signal, messages: tuple[str, ...] = (), reasons: tuple[str, ...] = ()
) -> EventDeclaration:
    """Make a state take the wanted value, 0 or 1, whenever it differs. The log gets `messages[wanted]`."""
    change = EventDeclaration(state != wanted, Firing.WHILE, messages, wanted, reasons=reasons)
    change.assign(state, wanted)
    return change


class Timer(Block):
    """The timers of IEC 61131-3. With `on` (TON), out is 1 once in has been true for `delay`, and until in is false.

    With `off` (TOF), out is 1 while in is true, and for `delay` afterwards. With `pulse` (TP), out is 1 for `delay`
    from a rising edge of in; edges during the pulse are ignored, and an input that is true from the start is no edge.
    """

    delay: NonNegative
    kind: Literal["on", "off", "pulse"] = "on"

    _family_ = "Logic and sequences"
    _units_ = {"delay": "t"}

    def _symbol_(self, show: Typesetter) -> SymbolContent:
        iec_name = {"on": "TON", "off": "TOF", "pulse": "TP"}[self.kind]
        return f"{iec_name} {show.number(self.delay)}"

    def equations(self, u: Signal) -> Signal:
        now = own_time()
        is_high = is_true(u)
        out = memory(full_like(u, 0), name="out")
        started = timestamp(full_like(u, 0), name="started")
        has_run_out = (time_since(started, now) >= self.delay) | is_resting()

        if self.kind == "pulse":
            is_pulsing = out & ~has_run_out
            _follow(out, is_pulsing, ("ended its pulse",), ("delay has passed",))
            # An edge during the pulse chooses message 1, which does not exist, so it is not logged.
            rise = EventDeclaration(is_high, messages=["began a pulse"], choice=is_pulsing, reasons=["in became true"])
            rise.assign(started, where(is_pulsing, started, now))
            rise.assign(out, 1)
            return out

        # The time counts from the input's last change.
        was_high = memory(full_like(u, 0), name="input")
        _follow(was_high, is_high).assign(started, now)
        if self.kind == "on":
            wanted = is_high & (out | (was_high & has_run_out))
            reasons = ("in is false", "in has been true for delay")
        else:
            wanted = is_high | (out & (was_high | ~has_run_out))
            reasons = ("in has been false for delay", "in is true")
        _follow(out, wanted, ("switched off", "switched on"), reasons)
        return out


class Latch(Block):
    """out = 1 from when `set` is true, and 0 from when `reset` is true. If both are, reset wins."""

    initial: bool = False

    _family_ = "Logic and sequences"
    _symbol_ = "RS"

    def equations(self, set: Signal, reset: Signal) -> Signal:
        out = memory(full_like(set + reset, float(self.initial)), name="out")
        _follow(out, ~is_true(reset) & (out | is_true(set)), ("was reset", "was set"), ("reset is true", "set is true"))
        return out


class Stop(Block):
    """Ends the run when in, or any element of it, becomes true. The result's last time is that of the stop."""

    _family_ = "Logic and sequences"

    @property
    def output_ports(self) -> tuple[str, ...]:
        return ()

    def equations(self, u: Signal) -> None:
        EventDeclaration(u, messages=["stopped the run"], stops=True, reasons=["in became true"])
