"""Enabled and triggered subsystems. A gate acts on whatever is declared inside it, so no block knows of it.

Disabled, the states inside stand still, and the switches, edges and timers sleep. Under a trigger, whatever comes in is
sampled at the edges, the time too. So the inside changes at the edges alone.
"""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from functools import cached_property
from typing import Literal, TypeAlias

from ..errors import DiagramError
from ..runtime.frame import ASLEEP
from . import operations as ops
from .clocks import Sampler
from .events import Edge, Event, Sense
from .nodes import Kind, Node, Timer
from .signal import Operand, Signal, apply, as_signal, is_true, where
from .trace import Clock, Forward, State, current, is_running, like, memory, moment, run_time, single

Enable: TypeAlias = Literal["hold", "reset"]
Trigger: TypeAlias = Literal["rising", "falling", "either"]

NEVER = -1e300  # before any key of a dead time


def edge_of(signal: Signal, edge: Trigger, says: Sequence[str] = (), choice: Operand = 0) -> Event:
    """The event of a signal's becoming true, becoming false, or either."""
    sense = Sense.EITHER if edge == "either" else Sense.RISING
    return Event(~is_true(signal) if edge == "falling" else signal, sense, says, choice)


@contextmanager
def within(gate: "Gate | None") -> Iterator[None]:
    """What is traced meanwhile lies inside the gate."""
    trace = current()
    outer = trace.gate, trace.guard, trace.enable
    trace.gate = gate
    trace.guard, trace.enable = (gate.active.node, gate.enable) if gate else (None, None)
    try:
        yield
    finally:
        trace.gate, trace.guard, trace.enable = outer


class Gate:
    """Its signals are 0 or 1, and take the gates around it into account.

    `active` says that the subsystem is enabled and, if it has a trigger, has run. Its edges are `awake` once it has
    also begun, and only if it is not about to be disabled.
    """

    def __init__(self, path: str, parent: "Gate | None", enable: Enable | None, trigger: Trigger | None) -> None:
        self.path, self.parent = path, parent
        self.resets = enable == "reset"
        self.has_trigger = trigger is not None
        self.trigger: Edge | None = parent.trigger if parent else None
        self.enable: Node | None = parent.enable if parent else None
        self.active: Signal = parent.active if parent else as_signal(1)
        self._is_wanted: Signal = parent._is_wanted if parent else as_signal(1)
        self._switching: Event | None = None
        self._resetting: Event | None = None
        self.flags: list[State] = []  # the memories that say whether it runs
        self._controls: dict[str, Forward] = {}
        current().owner = path
        with within(self):
            has_begun = memory(name="begun")
        self.flags.append(has_begun)
        if enable:
            self._add_enable(has_begun)
        if trigger:
            self._add_trigger(trigger)
        with within(None):
            self.beginning = Event(self.active & ~has_begun, Sense.WHILE)
            self.beginning.assign(has_begun, 1)
            self.awake: Signal = self.active * has_begun & self._is_wanted

    def _add_enable(self, has_begun: State) -> None:
        """Whether it is on is a state, so an enable that depends on the subsystem's output is no algebraic loop."""
        is_asked = self._controls["enable"] = Forward()
        with within(None):
            self._is_wanted = where(self.active & self._is_wanted, is_asked, 0)
            is_on = memory(name="enabled")
            is_due = is_on != self._is_wanted
            if self.resets:
                is_stale = is_due & ~is_on & has_begun
                self._resetting = Event(is_stale, Sense.WHILE)
                is_due &= ~is_stale
            self._switching = Event(is_due, Sense.WHILE, ["was disabled", "was enabled"], self._is_wanted)
            self._switching.assign(is_on, self._is_wanted)
        self.flags.append(is_on)
        self.active, self.enable = is_on, is_on.node

    def _add_trigger(self, trigger: Trigger) -> None:
        is_high = self._controls["trigger"] = Forward()
        with within(self.parent):
            told = where(self._is_wanted, 0, ASLEEP)
            (self.trigger,) = edge_of(is_high, trigger, ["was triggered"], told).edges
        with within(self):
            self.active = self.active * Sampler(None).hold(1)

    def connect(self, port: str, signal: Signal) -> None:
        """Give it its enable or its trigger. A vector enables it while any element is true."""
        with within(self.parent):
            truth = is_true(signal if port == "enable" else single(signal, "the trigger"))
            self._controls[port].resolve(apply(ops.GREATER, truth.sum(), 0))

    def outwards(self) -> Iterator["Gate"]:
        gate: Gate | None = self
        while gate:
            yield gate
            gate = gate.parent

    def lets_run(self, clock: Clock | None) -> Signal:
        """Whether states of this clock, or of none, may change."""
        if not isinstance(clock, Edge):
            return self.active
        return Signal([self.enable]) if self.enable else as_signal(1)

    def admit(self, state: State) -> None:
        """Refuse what cannot be under a trigger."""
        if self.trigger and state.store.kind is Kind.STATE:
            remedy = "Use its sampled form, or enable the subsystem instead"
            raise DiagramError(f"it has a continuous state, but lies in a triggered subsystem. {remedy}.")
        if self.trigger and isinstance(state.clock, Timer) and state.clock.repeats:
            remedy = "Leave out sample_time, or enable the subsystem instead"
            raise DiagramError(f"it has a sample time, but lies in a triggered subsystem. {remedy}.")

    def sampled(self, signal: Signal) -> Signal:
        return Sampler(None).hold(signal) if self.trigger else signal

    def into(self, signal: Signal) -> Signal:
        """An input of the subsystem, as the inside sees it."""
        with within(self):
            return self.sampled(signal) if self.has_trigger else signal

    def out_of(self, signal: Signal) -> Signal:
        """A signal of the inside, as anything outside sees it."""
        with within(self.parent):
            return self.last_while_active(signal, as_signal(0))

    def last_while_active(self, signal: Signal, initial: Signal) -> Signal:
        last = memory(like(signal, initial), name="last")
        last.next = apply(ops.SELECT, self.active, signal, last)
        return as_signal(last.next)

    @cached_property
    def pauses(self) -> Signal:
        """For how long the subsystem has been disabled, all in all, since it last started afresh."""
        if self._switching is None:
            return self.parent.pauses if self.parent else as_signal(0)
        with within(self):
            total, stopped = memory(name="pauses"), moment(name="stopped")
        self._switching.assign(stopped, run_time())
        self._switching.assign(total, total + self._is_wanted * (run_time() - stopped))
        return total

    def varying_key(self, key: Signal) -> Signal:
        if self.trigger:
            raise DiagramError("a dead time that varies cannot lie in a triggered subsystem. Move it out.")
        return apply(ops.SELECT, self.active, key, run_time())

    def out_of_line(self, out: Signal, key: Signal, initial: Signal, gauge: State | None) -> Signal:
        """A dead time is emptied when the subsystem starts afresh: what entered it earlier is not let out."""
        if gauge is not None:
            gauge.outlasts_resets = True
        if any(gate.resets for gate in self.outwards()):
            emptied = moment(NEVER, name="emptied")
            emptied.restart = run_time() if gauge is None else gauge
            out = where((key < emptied) & is_running(), initial, out)
        return self.sampled(out)

    def govern(self, state: State) -> None:
        """Make a finished state of the inside stand still, start afresh and begin when the subsystem does."""
        current().owner = state.owner
        runs, clock = self.lets_run(state.clock), state.clock
        if isinstance(clock, Timer) and not clock.repeats and clock.offset.equals(0):
            state.restart = state.next
        if state.restart is not None:
            self.beginning.assign(state, state.restart)
        if resets := [gate._resetting for gate in self.outwards() if gate._resetting and not state.outlasts_resets]:
            first = _first_value(state)
            for event in resets:
                event.assign(state, first)
        if state.restart is not None and state.start is not None:
            state.start = apply(ops.SELECT, runs, state.start, state.initial - state)
            state.guess = apply(ops.SELECT, runs, state.guess, state.initial)
        if state.balance is not None:
            state.balance = apply(ops.SELECT, runs, state.balance, 0)
        if state.store.kind is Kind.STATE:
            state.rate = apply(ops.SELECT, runs, state.rate, 0)
        elif state.next.parts != state.parts:
            state.next = apply(ops.SELECT, runs, state.next, state)
        if self.trigger:
            state.steady = False


def _first_value(state: State) -> Signal:
    """One that has to be searched for is kept from the start of the run."""
    if state.start is None or state.restart is not None:
        return state.initial
    with within(None):
        first = Sampler().state(state.initial, name=f"first {state.name}")
    first.next, first.scale, first.steady = state, like(state, first.scale), False
    return first
