"""Forward derivatives of the expression graph. A missing tangent, None, is a structural zero."""

import math
from collections.abc import Callable, Sequence
from typing import Any

from . import nodes
from .nodes import Node, const, make
from .signal import Signal, apply

# The slope of each function, from its argument x and its value y.
_SLOPES: dict[str, Callable[[Signal, Signal], Any]] = {
    "sqrt": lambda x, y: 0.5 / y,
    "cbrt": lambda x, y: 1 / (3 * y * y),
    "exp": lambda x, y: y,
    "expm1": lambda x, y: y + 1,
    "log": lambda x, y: 1 / x,
    "log1p": lambda x, y: 1 / (1 + x),
    "sin": lambda x, y: apply("cos", x),
    "cos": lambda x, y: -apply("sin", x),
    "tan": lambda x, y: 1 + y * y,
    "asin": lambda x, y: 1 / apply("sqrt", 1 - x * x),
    "acos": lambda x, y: -1 / apply("sqrt", 1 - x * x),
    "atan": lambda x, y: 1 / (1 + x * x),
    "sinh": lambda x, y: apply("cosh", x),
    "cosh": lambda x, y: apply("sinh", x),
    "tanh": lambda x, y: 1 - y * y,
    "asinh": lambda x, y: 1 / apply("sqrt", x * x + 1),
    "acosh": lambda x, y: 1 / apply("sqrt", x * x - 1),
    "atanh": lambda x, y: 1 / (1 - x * x),
    "erf": lambda x, y: 2 / math.sqrt(math.pi) * apply("exp", -x * x),
    "abs": lambda x, y: apply("sign", x),
}
FLAT = {"sign", "side", "floor", "gt", "ge", "eq", "take", "search", "random", "copysign", "delayed_slope"}


def _chain(slope: Any, tangent: Signal) -> Signal:
    """slope · tangent, where an infinite slope in a direction not taken gives zero."""
    if tangent.parts[0].equals(0):
        return tangent
    return apply("select", apply("eq", tangent, 0), 0, slope * tangent)


def _elementwise(op: str, y: Signal, x: list[Signal], dx: list[Signal]) -> Signal:
    a, b, da, db = x[0], x[-1], dx[0], dx[-1]
    if op in ("add", "sub", "neg"):
        return apply(op, *dx)
    if op == "mul":
        return da * b + a * db
    if op == "div":
        return (da - y * db) / b
    if op == "pow":
        return _chain(b * a ** (b - 1), da) + _chain(y * apply("log", a), db)
    if op == "atan2":
        return (b * da - a * db) / (a * a + b * b)
    if op in ("min", "max"):
        return apply("select", apply("eq", y, a), da, db)
    if op == "select":
        return apply("select", a, dx[1], db)
    if op == "corner":
        # Exactly on a corner, follow the branch that moves: a valve that rests on its limit can still open.
        moving = apply("ge" if db.parts[0].equals(0) else "gt", a, 0)
        return apply("select", moving, dx[1], db)
    return _chain(_SLOPES[op](a, y), da)


def _central_difference(call: Node, tangents: list[Node]) -> list[Node]:
    x, dx = Signal(call.args, True), Signal(tangents, True)
    size = (apply("abs", dx) / (apply("abs", x) + 1e-3)).sum()
    step = apply("select", size, 6e-6 / size, 1)
    ahead, behind = (nodes.node("call", (x + h * dx).parts, call.data, call.size) for h in (step, -step))
    change = Signal([ahead], True) - Signal([behind], True)
    return [(change[i] / (2 * step)).node for i in range(call.size - 1)]


def differentiate(
    roots: Sequence[Node], seed: Callable[[Node], Node | None], sampling: bool = False
) -> list[Node | None]:
    """The tangent of each root. `seed` gives that of a load, and what is added to that of a dead time.

    With `sampling`, a hold whose clock fires passes its input's tangent.
    """
    tangents: dict[Node, Any] = {}
    zero = const(0)
    follow = nodes.varying_args if sampling else nodes.live_args
    for node in nodes.walk(roots, lambda parent: () if parent.op in FLAT else follow(parent)):
        nodes.current().owner = node.owner
        known = [] if node.op in FLAT else [tangents.get(arg) for arg in node.args]
        tangent = _tangent(node, [each or zero for each in known], sampling) if any(known) else None
        if node.op in ("load", "delayed") and (added := seed(node)) is not None:
            tangent = added if tangent is None else make("add", tangent, added)
        if isinstance(tangent, list) or (tangent is not None and not tangent.equals(0)):
            tangents[node] = tangent
    return [nodes.spread(tangents[root], root.size) if root in tangents else None for root in roots]


def _tangent(node: Node, d: list[Any], sampling: bool) -> Any:
    if node.op in nodes.ELEMENTWISE:
        # Each array here has the node's size, so it can pass for a scalar.
        x, dx = [Signal([arg]) for arg in node.args], [Signal([each]) for each in d]
        return _elementwise(node.op, Signal([node]), x, dx).parts[0]
    if node.op == "hold":
        return make("select", node.args[0], d[1], d[2]) if sampling else None
    if node.op == "delayed":
        return make("mul", nodes.node("delayed_slope", node.args, node.data), d[0])
    if node.op == "total":
        return nodes.node("total", (nodes.spread(d[0], node.args[0].size),))
    if node.op == "call":
        if node.data.tangent is None:
            return _central_difference(node, d)
        return node.data.tangent(list(node.args), d, [nodes.view(node, i) for i in range(node.size - 1)])
    if node.op == "view":
        return d[0][node.data] if node.data < len(d[0]) else None
    return d[0]
