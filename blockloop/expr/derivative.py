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
LINEAR = (ops.ADD, ops.SUBTRACT, ops.NEGATE, ops.LOAD, ops.HOLD, ops.PORT, ops.SPREAD, ops.TOTAL)


def is_flat(node: Node) -> bool:
    return node.op.tangent is Slope.FLAT


def is_linear(roots: Sequence[Node], is_unknown: Callable[[Node], bool]) -> bool:
    """Whether the roots are linear in the loads that are unknowns, by the very form of their equations."""
    moving: set[Node] = set()
    for node in walk(roots, varying_args):
        moves = [arg in moving for arg in node.args]
        if any(moves):
            is_scaled = (node.op is ops.MULTIPLY and not all(moves)) or (node.op is ops.DIVIDE and not moves[1])
            is_chosen = node.op is ops.SELECT and not moves[0]
            if not (node.op in LINEAR or is_scaled or is_chosen):
                return False
        if any(moves) or (node.op is ops.LOAD and is_unknown(node)):
            moving.add(node)
    return True


def _central_difference(call: Node, tangents: list[Node]) -> Signal:
    """The tangents of a kernel's results, from a step each way along the tangents of its arguments."""
    is_due, *arguments = call.args
    x = Signal(arguments, vector=True)
    dx = Signal([nodes.spread(tangent, argument.size) for argument, tangent in zip(arguments, tangents)], vector=True)
    relative_size = (apply(ops.ABS, dx) / (apply(ops.ABS, x) + SMALLEST_SIZE)).sum()
    step = apply(ops.SELECT, relative_size, DIFFERENCE_STEP / relative_size, 1)

    def results_at(distance: Signal) -> Signal:
        moved = x + distance * dx
        return Signal([nodes.node(ops.CALL, (is_due, *moved.parts), call.kernel, call.size)], vector=True)

    ahead, behind = map(results_at, (step, -step))
    return (ahead - behind) / (2 * step)


class _Differentiation:
    """The tangents of the nodes visited so far. In its methods, `dx` holds those of a node's arguments."""

    def __init__(self, seed: Callable[[Node], Node | None], sampling: bool) -> None:
        self.seed = seed
        self.sampling = sampling
        self.tangents: dict[Node, Node] = {}
        self.result_tangents: dict[Node, Signal] = {}  # of each call of a kernel

    def visit(self, node: Node) -> None:
        nodes.current().owner = node.owner
        has_moving_argument = any(arg in self.tangents or arg in self.result_tangents for arg in node.args)
        tangent = None
        if has_moving_argument and not is_flat(node):
            tangent = self.of_operation(node, [self.tangents.get(arg) or const(0) for arg in node.args])
        if node.op in (ops.LOAD, ops.DELAYED) and (added := self.seed(node)) is not None:
            tangent = added if tangent is None else make(ops.ADD, tangent, added)
        if tangent is not None and not tangent.equals(0):
            self.tangents[node] = tangent

    def of_operation(self, node: Node, dx: list[Node]) -> Node | None:
        rule = node.op.tangent
        if rule is Slope.PASSED:
            return dx[0]
        if isinstance(rule, Slope):
            return _OWN_RULES[node.op](self, node, dx)
        # Each array here has the node's size, so it can pass for a scalar.
        arguments = [Signal([arg]) for arg in node.args]
        tangents = [Signal([tangent]) for tangent in dx]
        return rule(apply, Signal([node]), arguments, tangents).parts[0]

    def of_hold(self, node: Node, dx: list[Node]) -> Node | None:
        return make(ops.SELECT, node.args[0], dx[1], dx[2]) if self.sampling else None

    def of_delayed(self, node: Node, dx: list[Node]) -> Node:
        return make(ops.MULTIPLY, nodes.node(ops.DELAYED_SLOPE, node.args, node.location), dx[0])

    def of_total(self, node: Node, dx: list[Node]) -> Node:
        return nodes.node(ops.TOTAL, (nodes.spread(dx[0], node.args[0].size),))

    def of_call(self, node: Node, dx: list[Node]) -> None:
        if node.kernel.tangent is None:
            self.result_tangents[node] = _central_difference(node, dx[1:])
        else:
            results = [nodes.view(node, i) for i in range(node.size - 1)]
            self.result_tangents[node] = Signal(node.kernel.tangent(list(node.args[1:]), dx[1:], results), True)

    def of_view(self, node: Node, dx: list[Node]) -> Node | None:
        results = self.result_tangents[node.args[0]]  # The only array in memory that moves is a kernel's results.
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
    differentiation = _Differentiation(seed, sampling)
    arguments_of = varying_args if sampling else live_args
    for node in walk(roots, lambda parent: () if is_flat(parent) else arguments_of(parent)):
        differentiation.visit(node)
    return [
        nodes.spread(differentiation.tangents[root], root.size) if root in differentiation.tangents else None
        for root in roots
    ]


def jacobian_rows(roots: Sequence[Node], unknowns: Sequence[Node]) -> list[list[Node]]:
    """The slope of each scalar root along each of these loads."""
    columns = [differentiate(roots, {unknown: const(1)}.get) for unknown in unknowns]
    return [[column[row] or const(0) for column in columns] for row in range(len(roots))]
