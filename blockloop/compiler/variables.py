"""The states of a traced diagram."""

from dataclasses import dataclass

from ..expr.nodes import Kind, Store
from ..expr.signal import Signal
from ..expr.trace import Clock


@dataclass(frozen=True, eq=False, slots=True)
class Variable:
    """A state, as `State` describes it. `law` is the rate of a continuous one, and the next value of any other."""

    owner: str
    name: str
    store: Store
    value: Signal
    initial: Signal
    law: Signal
    scale: Signal
    balance: Signal | None
    start: Signal | None
    guess: Signal | None
    clock: Clock | None
    steady: bool
    eager: bool
    is_hold: bool
    is_moment: bool

    @property
    def size(self) -> int:
        return self.store.size

    @property
    def is_continuous(self) -> bool:
        return self.store.kind is Kind.STATE
