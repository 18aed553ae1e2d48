"""Blocks with continuous states."""

from collections.abc import Mapping
from graphlib import CycleError, TopologicalSorter
from typing import Literal, Self, TypeAlias, get_args

import numpy as np
from typing_extensions import TypedDict

from ..errors import DiagramError, suggest
from ..expr.events import Event, Sense
from ..expr.gates import edge_of
from ..expr.lines import delayed
from ..expr.parser import evaluate, names_in
from ..expr.signal import Signal, as_signal, clip, is_true, maximum, minimum, where
from ..expr.trace import State, like, memory, require, state, time, unless_looped
from .base import Block, distinct, keyword, names_with
from .conversion import (
    ForeignSystem,
    as_state_space,
    as_transfer_function,
    control_module,
    plain,
    plain_matrices,
    scipy_transfer_function,
)
from .nonlinear import blocked, check_limits, report_limits
from .parameters import Array, Formula, Limit, NonNegative, Numbers, Positive, Vector, strict
from .realisation import Matrices, filtered

Reset: TypeAlias = Literal["rising", "falling", "either", "level"]


class Integrator(Block):
    """d(out)/dt = in. At a limit the state stops, and it leaves as soon as the input turns.

    `reset` adds an input of that name. The state goes back to its initial value at that edge of it or, with `level`,
    is held there while it is true. With `external_initial`, that value is the input `initial`, as it is just before.
    If that depends on the output, the start computes it with the output at the parameter `initial`.
    """

    initial: Numbers = 0
    lower: Limit | None = None
    upper: Limit | None = None
    reset: Reset | None = keyword(default=None, kw_only=True)
    external_initial: bool = keyword(default=False, kw_only=True)

    @property
    def input_ports(self) -> tuple[str, ...]:
        own = super().input_ports if type(self).equations is not Integrator.equations else ("in",)
        return (*own, *self._extra_ports())

    def _extra_ports(self) -> list[str]:
        return [*["reset"] * (self.reset in get_args(Reset)), *["initial"] * self.external_initial]

    def equations(self, u: Signal, *extras: Signal) -> Signal:
        check_limits(self.lower, self.upper)
        given = dict(zip(self._extra_ports(), extras))
        x = state(like(sum(extras, u), self.initial), name="integral")
        initial = x.initial
        if self.external_initial:
            initial = like(x, clip(given["initial"], self.lower, self.upper))
            x.start_from(initial)
            x.has_fallback = True
        out = self._within_limits(x, u)
        if "reset" in given and self.reset == "level":
            return _held_while(given["reset"], x, initial, out)
        if "reset" in given and self.reset and self.reset != "level":
            edge_of(given["reset"], self.reset, ["was reset"]).assign(x, initial)
        return out

    def _within_limits(self, x: State, u: Signal) -> Signal:
        out: Signal = x
        x.rate, pushed, at_limit = u, x + u, dict[int, Signal]()
        for limit, direction, bound in ((self.lower, -1, maximum), (self.upper, 1, minimum)):
            if limit is not None:
                is_inside = self.external_initial or direction * (limit - self.initial) >= 0
                require(is_inside, "initial must lie between lower and upper.")
                at_limit[direction] = x >= limit if direction > 0 else x <= limit
                x.rate, pushed = blocked(x.rate, at_limit[direction], direction), bound(pushed, limit)
                x.balance, out = pushed - x, bound(out, limit)
        if at_limit:
            report_limits(at_limit.get(1, 0), at_limit.get(-1, 0))
        return out


def _held_while(reset: Signal, x: State, initial: Signal, out: Signal) -> Signal:
    """The state takes the initial value as the reset comes and as it goes. In between, the output follows it."""
    is_held, is_asked = memory(like(reset, 0), name="held"), is_true(reset)
    change = Event(is_held != is_asked, Sense.WHILE, ["was released", "was reset and is held"], is_asked)
    change.assign(is_held, is_asked)
    change.assign(x, initial)
    x.balance = where(is_held, initial - x, x.rate if x.balance is None else x.balance)
    x.rate = where(is_held, 0, x.rate)
    return out if initial.static else where(is_held, unless_looped(initial, out), out)


class Derivative(Block):
    """out = s/(tf·s + 1) · in. It starts at rest on its input, so that gives no kick."""

    tf: Positive

    def equations(self, u: Signal) -> Signal:
        lagged = state(u, name="filter")
        lagged.rate = (u - lagged) / self.tf
        return as_signal(lagged.rate)


class TransferFunction(Block):
    """out = num(s)/den(s) · e^(−delay·s) · in, from rest. The dead time is exact."""

    num: Vector
    den: Vector
    delay: NonNegative = 0

    _example_ = {"num": [1], "den": [1, 1]}

    def equations(self, u: Signal) -> Signal:
        return filtered(self.num, self.den, delayed(u, self.delay))

    @classmethod
    def from_system(cls, system: ForeignSystem, delay: float | str = 0) -> Self:
        """From a continuous python-control or scipy.signal system with one input and one output."""
        num, den, _ = as_transfer_function(system, sampled=False)
        return cls(num, den, delay)

    def to_control(self) -> ForeignSystem:
        return control_module().tf(*self._rational())

    def to_scipy(self) -> ForeignSystem:
        return scipy_transfer_function(*self._rational())

    def _rational(self) -> tuple[np.ndarray, np.ndarray]:
        if self.delay != 0:
            raise DiagramError("that library has no dead time. Use bl.linearize(...).to_control(pade_order=...).")
        return plain(self.num, 1), plain(self.den, 1)


class StateSpace(Block):
    """dx/dt = A·x + B·in, out = C·x + D·in."""

    A: Array
    B: Array
    C: Array
    D: Array = 0
    initial: Numbers = 0

    _symbol_ = "ẋ = Ax + Bu"
    _example_ = {"A": [[-1]], "B": [[1]], "C": [[1]]}

    def equations(self, u: Signal) -> Signal:
        system = Matrices(self.A, self.B, self.C, self.D)
        x = state(system.initial(self.initial), name="x")
        x.rate = system.change(x, u)
        return system.output(x, u)

    @classmethod
    def from_system(cls, system: ForeignSystem) -> Self:
        """From a continuous python-control or scipy.signal system."""
        return cls(*as_state_space(system, sampled=False)[:4])

    def to_control(self) -> ForeignSystem:
        return control_module().ss(*plain_matrices(self))

    def to_scipy(self) -> ForeignSystem:
        from scipy import signal

        return signal.StateSpace(*plain_matrices(self))


@strict
class StatedEvent(TypedDict):
    when: Formula
    set: dict[str, Formula]


class ODE(Block):
    """Differential equations written as expressions of the states, the inputs, `t` and the parameters.

    `states` maps names to initial values; `derivatives` and `outputs` map names to expressions. Without
    `outputs`, each state is one. `let` names expressions for the others to use. One of the `events`, such as
    `{"when": "h <= 0", "set": {"v": "-e * v"}}`, makes states jump each time that its condition becomes true.
    """

    states: dict[str, Numbers]
    derivatives: dict[str, Formula]
    inputs: list[str] = []
    outputs: dict[str, Formula] | None = None
    let: dict[str, Formula] = keyword(default={}, kw_only=True)
    events: list[StatedEvent] = keyword(default=[], kw_only=True)

    _example_ = {"states": {"x": 0}, "derivatives": {"x": "u - x"}, "inputs": ["u"]}

    @property
    def input_ports(self) -> tuple[str, ...]:
        what = "inputs, states and let" if self.let else "inputs and states"
        return distinct([*self.inputs, *self.states, *self.let], what)[: len(self.inputs)]

    @property
    def output_ports(self) -> tuple[str, ...]:
        return distinct(self.states if self.outputs is None else self.outputs, "outputs")

    def equations(self, *inputs: Signal) -> Mapping[str, Signal]:
        for name in self.derivatives.keys() - self.states.keys():
            raise DiagramError(f"{name!r} has a derivative but is not a state. {suggest(name, self.states)}")
        states = {name: state(initial, name=name) for name, initial in self.states.items()}
        names = names_with(with_let(self.let, {**dict(zip(self.inputs, inputs)), **states}))
        for name, x in states.items():
            require(name in self.derivatives, f"state {name!r} has no derivative. Add it to derivatives.")
            x.rate = evaluate(self.derivatives[name], names)
        for stated in self.events:
            event = Event(
                evaluate(stated["when"], names),
                says=[f"{', '.join(stated['set']) or 'nothing'} jumped at {stated['when']}"],
            )
            for name, formula in stated["set"].items():
                require(name in states, f"an event sets {name!r}, which is not a state. {suggest(name, states)}")
                event.assign(states[name], evaluate(formula, names))
        if self.outputs is None:
            return states
        return {name: evaluate(formula, names) for name, formula in self.outputs.items()}


def with_let(let: Mapping[str, str], given: Mapping[str, Signal]) -> dict[str, Signal]:
    signals = dict(given)
    for name in _in_order_of_use(let):
        signals[name] = evaluate(let[name], names_with(signals))
    return signals


def _in_order_of_use(formulas: Mapping[str, str]) -> list[str]:
    uses = {name: [used for used in names_in(formula) if used in formulas] for name, formula in formulas.items()}
    try:
        return list(TopologicalSorter(uses).static_order())
    except CycleError as error:
        raise DiagramError(f"let defines names in a circle: {' → '.join(error.args[1][:20])}. Break it.") from None


class ErrorIntegral(Block):
    """The integral of |in| (iae), in² (ise) or t·|in| (itae), computed by the solver."""

    kind: Literal["iae", "ise", "itae"] = "iae"

    def equations(self, e: Signal) -> Signal:
        total = state(like(e, 0), name="total")
        total.rate = e * e if self.kind == "ise" else abs(e) * (time() if self.kind == "itae" else 1)
        total.steady = False
        return total
