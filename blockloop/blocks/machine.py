"""A state machine, for modes and sequences."""

from collections.abc import Mapping
from typing import NamedTuple, NotRequired

from typing_extensions import TypedDict

from ..errors import DiagramError, Problem, report, suggest
from ..expr.clocks import Sampler
from ..expr.equality import meets, reaches
from ..expr.events import EventDeclaration, Firing
from ..expr.parser import evaluate
from ..expr.signal import Signal, as_signal, is_true, where
from ..expr.trace import current, guarded, memory, own_time, single, time, timestamp
from .appearance import NameSet
from .base import Block, distinct, names_with
from .logic import time_since
from .parameters import Logical, Positive, strict

NO_TRANSITION = -1


@strict
class Transition(TypedDict):
    when: Logical
    to: str


@strict
class Mode(TypedDict):
    outputs: NotRequired[dict[str, Logical]]
    transitions: NotRequired[list[Transition]]


class _TracedTransition(NamedTuple):
    is_due: Signal  # The machine is in the source state, and the condition is true.
    source: str
    target: str
    condition: str  # as it was written


class StateMachine(Block):
    """A sequence, or a choice of modes. It is in one of its `states`, at first in `initial`.

    Each state is `{"outputs": {name: expression}, "transitions": [{"when": condition, "to": name}]}`, and every state
    gives every output. Expressions use the `inputs`, `t`, the parameters, and `elapsed`: the time in the state. The
    first transition that is true is taken at once, also on entering a state. `==` is also true at the instant at which
    a signal passes through a value. The output `state` is the state's number, from 0. With a `sample_time`, the machine
    sees its inputs and the time only at the samples.
    """

    states: dict[str, Mode]
    initial: str
    inputs: list[str] = []
    sample_time: Positive | None = None

    _family_ = "Logic and sequences"
    _units_ = {"sample_time": "t"}
    _symbol_ = "State machine"
    _example_ = {
        "states": {
            "off": {"outputs": {"y": 0}, "transitions": [{"when": "u > 0", "to": "on"}]},
            "on": {"outputs": {"y": 1}},
        },
        "initial": "off",
        "inputs": ["u"],
    }
    _names_ = (
        NameSet("inputs.*"),
        NameSet("states.KEY", "initial states.*.transitions.*.to", in_formulas=False),
        NameSet("states.*.outputs.KEY", in_formulas=False),
        NameSet(fixed=("elapsed",)),
    )

    @property
    def input_ports(self) -> tuple[str, ...]:
        distinct([*self.inputs, "elapsed"], "inputs and 'elapsed'")
        return tuple(self.inputs)

    @property
    def output_ports(self) -> tuple[str, ...]:
        return distinct([*self._outputs(), "state"], "outputs and 'state'")

    def _outputs(self) -> list[str]:
        return list(dict.fromkeys(name for mode in self.states.values() for name in mode.get("outputs", ())))

    def _check_(self) -> None:
        if self.initial not in self.states:
            message = f"initial is {self.initial!r}, which is not a state. {suggest(self.initial, self.states)}"
            raise DiagramError(Problem(message, parameter="initial"))

        messages = []
        outputs = self._outputs()
        for name, mode in self.states.items():
            for transition in mode.get("transitions", ()):
                target = transition["to"]
                if target not in self.states:
                    hint = suggest(target, self.states)
                    messages.append(f"state {name!r} goes to {target!r}, which is not a state. {hint}")
            for output in outputs:
                if output not in mode.get("outputs", ()):
                    messages.append(f"state {name!r} gives no output {output!r}, as other states do. Add it.")
        report(Problem(message, parameter="states") for message in messages)

    def equations(self, *inputs: Signal) -> Mapping[str, Signal]:
        numbers = {name: number for number, name in enumerate(self.states)}
        state = memory(numbers[self.initial], name="state")
        entered = timestamp(name="entered")

        signals = {"t": time(), **dict(zip(self.inputs, inputs))}
        now = own_time()
        has_inputs = as_signal(1)
        if self.sample_time is not None:
            clock = Sampler(self.sample_time)
            signals = {name: clock.hold(signal) for name, signal in signals.items()}
            now = clock.hold(now)
            has_inputs = clock.hold(1)  # 0 until the first sample
        elapsed = time_since(entered, now)
        names = names_with({**signals, "elapsed": elapsed})
        clocks = [elapsed] if "t" in self.inputs else [elapsed, signals["t"]]

        def equal(a: Signal, b: Signal) -> Signal:
            for clock, other in ((a, b), (b, a)):
                if any(clock is known for known in clocks):
                    return reaches(clock, other, starts_at_zero=clock is elapsed)
            return meets(a, b)

        outputs = dict.fromkeys(self._outputs(), as_signal(0))
        transitions = []
        for name, mode in self.states.items():
            is_active = has_inputs & (state == numbers[name])
            with guarded(is_active):
                for output, formula in mode.get("outputs", {}).items():
                    outputs[output] = where(is_active, evaluate(formula, names), outputs[output])
                for transition in mode.get("transitions", ()):
                    when = transition["when"]
                    condition = single(evaluate(when, names, equal), f"a condition of state {name!r}")
                    transitions.append(_TracedTransition(is_active & is_true(condition), name, transition["to"], when))

        # The choice is built from the last transition to the first, so the first that is due wins.
        taken = as_signal(NO_TRANSITION)
        target = as_signal(state)
        for index, traced in reversed(list(enumerate(transitions))):
            taken = where(traced.is_due, index, taken)
            target = where(traced.is_due, numbers[traced.target], target)

        messages = [f"{traced.source} → {traced.target}" for traced in transitions]
        reasons = [traced.condition for traced in transitions]
        move = EventDeclaration(taken > NO_TRANSITION, Firing.WHILE, messages, taken, reasons=reasons)
        move.assign(state, target)
        move.assign(entered, now)
        current().state_names[current().owner, "state"] = tuple(self.states)
        return {**outputs, "state": state}
