"""The states within the step that was tried, for what looks into it one lane at a time."""

from collections.abc import Iterable, Sequence

from ...compiler.llvm.language import Number, Value
from ...compiler.sparsity import states_read
from ...expr import operations as ops
from ...expr.nodes import Node
from ...expr.rewriting import live_args, walk
from .delays import FusedDelay, SmoothDelay
from .inlining import Point
from .state import FusedState


class FusedInterpolant:
    """x(θ) = x + θ · (p₁ + θ · (p₂ + …)). The cells hold only the states that someone has asked for in this step."""

    def __init__(self, state: FusedState, delays: Sequence[FusedDelay], degree: int) -> None:
        self.state = state
        self.delays = delays
        self.powers = [state.code.cells(degree) for _ in state.x]

    def states_in(self, equations: Sequence[Node]) -> set[int]:
        return set(states_read(equations, self.state.layout).tolist())

    def smooth_delays_in(self, equations: Iterable[Node]) -> list[SmoothDelay]:
        read = {self.state.layout.position(node) for node in walk(equations, live_args) if node.op is ops.DELAYED}
        return [delay for delay in self.delays if isinstance(delay, SmoothDelay) and delay.index in read]

    def x(self, index: int, theta: Number) -> Value:
        return self.state.code.polynomial([self.state.x[index], *self.powers[index]], theta)

    def point(self, t: Value, theta: Value, equations: Sequence[Node]) -> Point:
        """A point within the step, at which only these equations may be evaluated, in code for one lane."""
        for delay in self.smooth_delays_in(equations):
            delay.lookup_time.set(t)
            delay.step_end.set(self.state.t_new)
            delay.look_up()
        return Point(
            self.state, t, lambda index: self.x(index, theta), self.state.delayed.__getitem__, self.state.locked
        )

    def present(self) -> Point:
        """The point at an instant, or at the end of a step that has been taken."""
        state = self.state
        return Point(state, state.t, state.x.__getitem__, state.delayed.__getitem__, state.locked, is_present=True)
