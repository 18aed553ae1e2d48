"""Comparisons and choices of values that cannot be NaN. Passing a NaN on would take twice the instructions."""

import operator
from collections.abc import Sequence

import numpy as np

from ...compiler.llvm.language import Flag, Value
from ...compiler.specialising import BOUNDED, ELAPSED, MODE
from ...expr import operations as ops
from ...expr.nodes import STATIC, Kind, Node
from ...expr.rewriting import varying_args, walk

COMPARISONS = {ops.GREATER: operator.gt, ops.AT_LEAST: operator.ge, ops.EQUAL: Value.equals}
# Of finite values, these give finite ones, short of an overflow. A run that comes near that is given up anyway.
_KEEP_FINITE = (
    *COMPARISONS, ops.ADD, ops.SUBTRACT, ops.MULTIPLY, ops.NEGATE, ops.ABS, ops.MIN, ops.MAX, ops.SIGN, ops.FLOOR,
    ops.SELECT, ops.CORNER, ops.PORT, BOUNDED, ELAPSED, MODE,
)  # fmt: skip


class Finiteness:
    """Tells which specialised nodes are finite. Each case has to confirm that of the parameters that it rests on."""

    def __init__(self) -> None:
        self._known: dict[bool, dict[Node, bool]] = {False: {}, True: {}}
        self._relied_on: set[Node] = set()
        self.parameters: list[Node] = []
        self.divisors: list[Node] = []  # the parameters that must not be 0 either

    def holds_for(self, roots: Sequence[Node], states_are_finite: bool) -> bool:
        """The states are finite at an instant, but need not be in the stages of a step."""
        known = self._known[states_are_finite]
        for node in walk(roots, lambda parent: () if parent in known else varying_args(parent)):
            if node not in known:
                known[node] = _gives_finite(node, states_are_finite) and all(known[arg] for arg in varying_args(node))
        if not all(known[root] for root in roots):
            return False

        for node in walk(roots, lambda parent: () if parent in self._relied_on else varying_args(parent)):
            if node in self._relied_on or node.op is ops.CONSTANT:
                continue
            self._relied_on.add(node)
            if node.variability is STATIC:
                self.parameters.append(node)
            elif node.op is ops.DIVIDE:
                self.divisors.append(node.args[1])
        return True


def _gives_finite(node: Node, states_are_finite: bool) -> bool:
    if node.variability is STATIC:
        return node.size == 1 and bool(np.isfinite(node.value))
    if node.op is ops.LOAD:
        return node.size == 1 and not node.loads(Kind.SEED) and (states_are_finite or not node.loads(Kind.STATE))
    if node.op is ops.DIVIDE:
        return node.args[1].variability is STATIC and node.args[1].value != 0
    return node.op in _KEEP_FINITE


class Truth(Value):
    """1 or 0, with the flag that says which."""

    __slots__ = ("flag",)

    def __init__(self, flag: Flag) -> None:
        number = flag.choose(1, 0)
        super().__init__(number.code, number.text, number.width)
        self.flag = flag


def deciding_args(node: Node) -> Sequence[Node]:
    """The arguments that a comparison or a choice looks at. Any other operation has none."""
    if node.op in (ops.SELECT, ops.CORNER):
        return node.args[:1]
    return node.args if node.op in COMPARISONS else ()


def decided(node: Node, args: Sequence[Value]) -> Value:
    """The value of a comparison or a choice whose deciding arguments are finite."""
    first = args[0]
    if node.op in COMPARISONS:
        if isinstance(first, Truth) and node.args[1].equals(0) and node.op is not ops.AT_LEAST:
            return first if node.op is ops.GREATER else Truth(~first.flag)
        return Truth(COMPARISONS[node.op](*args))

    _, then, otherwise = args
    flag = first.flag if isinstance(first, Truth) else first > 0 if node.op is ops.CORNER else first.differs(0)
    if isinstance(then, Truth) and node.args[2].equals(0):
        return Truth(flag & then.flag)
    if isinstance(otherwise, Truth) and node.args[1].equals(1):
        return Truth(flag | otherwise.flag)
    return flag.choose(then, otherwise)
