"""Forward derivatives of the expression graph. A missing tangent, None, is a structural zero."""

from collections.abc import Callable, Sequence

from . import nodes
from . import operations as ops
from .nodes import Node, const, make
from .operations import Slope
from .rewriting import live_args, varying_args, walk
from .signal import Signal, apply

DIFFERENCE_STEP = 6e-6  # about the cube root of the rounding error, which balances it against truncation
SMALLEST_SIZE = 1e-3  # An argument near zero is moved as if it had this size.


def is_flat(node: Node) -> bool:
    return node.op.tangent is Slope.FLAT


def _central_difference(call: Node, tangents: list[Node]) -> Signal:
    due, *arguments = call.args
    x = Signal(arguments, True)
    dx = Signal([nodes.spread(tangent, argument.size) for argument, tangent in zip(arguments, tangents)], True)
    size = (apply(ops.ABS, dx) / (apply(ops.ABS, x) + SMALLEST_SIZE)).sum()
    step = apply(ops.SELECT, size, DIFFERENCE_STEP / size, 1)
    ahead, behind = (nodes.node(ops.CALL, (due, *(x + h * dx).parts), call.kernel, call.size) for h in (step, -step))
    return (Signal([ahead], True) - Signal([behind], True)) / (2 * step)


class _Differentiation:
    def __init__(self, seed: Callable[[Node], Node | None], sampling: bool) -> None:
        self.seed, self.sampling = seed, sampling
        self.tangents: dict[Node, Node] = {}
        self.of_results: dict[Node, Signal] = {}  # for a kernel's call

    def visit(self, node: Node) -> None:
        nodes.current().owner = node.owner
        moves = any(arg in self.tangents or arg in self.of_results for arg in node.args)
        tangent = None
        if moves and not is_flat(node):
            tangent = self.through(node, [self.tangents.get(arg) or const(0) for arg in node.args])
        if node.op in (ops.LOAD, ops.DELAYED) and (added := self.seed(node)) is not None:
            tangent = added if tangent is None else make(ops.ADD, tangent, added)
        if tangent is not None and not tangent.equals(0):
            self.tangents[node] = tangent

    def through(self, node: Node, d: list[Node]) -> Node | None:
        rule = node.op.tangent
        if rule is Slope.PASSED:
            return d[0]
        if isinstance(rule, Slope):
            return _OWN_RULES[node.op](self, node, d)
        # Each array here has the node's size, so it can pass for a scalar.
        x, dx = [Signal([arg]) for arg in node.args], [Signal([each]) for each in d]
        return rule(apply, Signal([node]), x, dx).parts[0]

    def of_hold(self, node: Node, d: list[Node]) -> Node | None:
        return make(ops.SELECT, node.args[0], d[1], d[2]) if self.sampling else None

    def of_delayed(self, node: Node, d: list[Node]) -> Node:
        return make(ops.MULTIPLY, nodes.node(ops.DELAYED_SLOPE, node.args, node.location), d[0])

    def of_total(self, node: Node, d: list[Node]) -> Node:
        return nodes.node(ops.TOTAL, (nodes.spread(d[0], node.args[0].size),))

    def of_call(self, node: Node, d: list[Node]) -> None:
        if node.kernel.tangent is None:
            self.of_results[node] = _central_difference(node, d[1:])
        else:
            results = [nodes.view(node, i) for i in range(node.size - 1)]
            self.of_results[node] = Signal(node.kernel.tangent(list(node.args[1:]), d[1:], results), True)

    def of_view(self, node: Node, d: list[Node]) -> Node | None:
        results = self.of_results[node.args[0]]  # The only array in memory that moves is a kernel's results.
        return results[node.offset : node.offset + node.size].parts[0] if node.offset < len(results) else None


_OWN_RULES: dict[ops.Operation, Callable[[_Differentiation, Node, list[Node]], Node | None]] = {
    ops.HOLD: _Differentiation.of_hold,
    ops.DELAYED: _Differentiation.of_delayed,
    ops.TOTAL: _Differentiation.of_total,
    ops.CALL: _Differentiation.of_call,
    ops.VIEW: _Differentiation.of_view,
}


def differentiate(
    roots: Sequence[Node], seed: Callable[[Node], Node | None], sampling: bool = False
) -> list[Node | None]:
    """The tangent of each root. `seed` gives that of a load, and what is added to that of a dead time.

    With `sampling`, a hold whose clock fires passes its input's tangent.
    """
    work, follow = _Differentiation(seed, sampling), varying_args if sampling else live_args
    for node in walk(roots, lambda parent: () if is_flat(parent) else follow(parent)):
        work.visit(node)
    return [nodes.spread(work.tangents[root], root.size) if root in work.tangents else None for root in roots]


def jacobian_rows(roots: Sequence[Node], unknowns: Sequence[Node]) -> list[list[Node]]:
    """The slope of each scalar root along each of these loads."""
    columns = [differentiate(roots, {unknown: const(1)}.get) for unknown in unknowns]
    return [[column[row] or const(0) for column in columns] for row in range(len(roots))]
