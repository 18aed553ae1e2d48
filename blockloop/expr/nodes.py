"""The expression graph: shared, folded nodes.

A node is a scalar, or an array that compiles to a loop. An array node is always an element-wise tree over
windows of memory, so a slice of it is the same tree over narrower windows, and nothing is ever copied.
"""

import itertools
import math
import operator
import threading
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import reduce
from typing import Any

import numpy as np

from ..errors import DiagramError

# How often a node can change: never within a run, only at instants, or at any time.
STATIC, DISCRETE, CONTINUOUS = range(3)

FUNCTIONS: dict[str, Callable[..., Any]] = {
    "sqrt": np.sqrt, "exp": np.exp, "expm1": np.expm1, "log": np.log, "log1p": np.log1p,
    "sin": np.sin, "cos": np.cos, "tan": np.tan, "asin": np.arcsin, "acos": np.arccos, "atan": np.arctan,
    "sinh": np.sinh, "cosh": np.cosh, "tanh": np.tanh, "erf": np.vectorize(math.erf, otypes=[float]),
    "asinh": np.arcsinh, "acosh": np.arccosh, "atanh": np.arctanh, "cbrt": np.cbrt,
    "atan2": np.arctan2, "pow": np.power,
}  # fmt: skip

ELEMENTWISE: dict[str, Callable[..., Any]] = {
    **FUNCTIONS,
    "add": operator.add, "sub": operator.sub, "mul": operator.mul, "div": np.divide, "neg": operator.neg,
    "abs": np.abs, "min": np.minimum, "max": np.maximum, "sign": np.sign, "floor": np.floor,
    "copysign": np.copysign,
    "gt": lambda a, b: 1.0 * (a > b), "ge": lambda a, b: 1.0 * (a >= b), "eq": lambda a, b: 1.0 * (a == b),
    "select": lambda condition, a, b: np.where(condition != 0, a, b),
    # A choice between two values that are equal where the choice changes: a corner, not a jump.
    "corner": lambda side, a, b: np.where(side > 0, a, np.where(side <= 0, b, np.nan)),
}  # fmt: skip

_LEVELS = {"side": DISCRETE, "hold": DISCRETE, "delayed": CONTINUOUS, "delayed_slope": CONTINUOUS}
_NEVER_STATIC = {"port", "call", "take", "search", "random", "address"}
_CONTINUOUS_STORES = {"time", "state", "wire", "seed"}
_serial = itertools.count()


class Node:
    """One operation. A static node knows its `value`: a float, or a column for an array."""

    __slots__ = ("args", "data", "level", "op", "owner", "serial", "size", "value")

    def __init__(self, op: str, args: tuple["Node", ...], data: Any, size: int, level: int, owner: str) -> None:
        self.op = op
        self.args = args
        self.data = data
        self.size = size
        self.level = level
        self.owner = owner
        self.serial = next(_serial)
        self.value: Any = None

    def equals(self, number: float) -> bool:
        return self.op == "const" and self.value == number


@dataclass(eq=False)
class Store:
    """A stretch of one of the buffers that emitted code reads. `start` is its place in that buffer."""

    kind: str
    size: int = 1
    start: int = 0


@dataclass(eq=False)
class Timer:
    """Instants at `offset + k * period`, or at the times in `table`."""

    offset: Node
    period: Node
    table: Node | None
    owner: str
    count: Store = field(default_factory=lambda: Store("count"))
    hit: Store = field(default_factory=lambda: Store("hit"))


class Graph:
    """The nodes of one diagram, and the conditions on its parameters that shaped them."""

    def __init__(self) -> None:
        self.shared: dict[Any, Node] = {}
        self.guards: dict[Node, bool] = {}
        self.timers: dict[Any, Timer] = {}
        self.time = Store("time")
        self.owner = ""
        self._lock = threading.RLock()

    @contextmanager
    def active(self) -> Iterator[None]:
        previous = getattr(_local, "graph", None)
        with self._lock, np.errstate(all="ignore"):
            _local.graph = self
            try:
                yield
            finally:
                _local.graph = previous


_local = threading.local()


def current() -> Any:
    graph = getattr(_local, "graph", None)
    if graph is None:
        raise DiagramError("Signals and states exist only inside a block's `equations`. Move this call there.")
    return graph


def compute(node: Node, values: Sequence[Any]) -> Any:
    """A static node's value from its arguments'. The last axis, if any, runs over the cases of a sweep."""
    if node.op in ELEMENTWISE:
        return ELEMENTWISE[node.op](*values)
    if node.op == "view":
        return values[0][node.data] if node.size == 1 else values[0][node.data : node.data + node.size]
    if node.op == "total":
        return values[0].sum(axis=0)
    if node.op == "alias":
        return values[0]
    rows = [np.atleast_2d(value) for value in values]
    if node.op == "spread":
        return np.repeat(rows[0], node.size, axis=0)
    cases = max(row.shape[1] for row in rows)
    return np.concatenate([row if row.shape[1] == cases else row.repeat(cases, axis=1) for row in rows])


def node(op: str, args: tuple[Node, ...] = (), data: Any = None, size: int = 1) -> Node:
    """The one node with this operation and these arguments."""
    graph = current()
    key = (op, args, data, size)
    found = graph.shared.get(key)
    if found is not None:
        return found
    if op == "load":
        level = CONTINUOUS if data[0].kind in _CONTINUOUS_STORES else DISCRETE
    else:
        level = _LEVELS.get(op) or max([arg.level for arg in args] + [int(op in _NEVER_STATIC)])
    made = Node(op, args, data, size, level, graph.owner)
    if level == STATIC:
        value = compute(made, [arg.value for arg in args])
        made.value = value if size > 1 or op == "pack" or type(value) is float else np.asarray(value).item()
        if size == 1 and op in ELEMENTWISE and all(arg.op == "const" for arg in args):
            made = const(made.value)
    graph.shared[key] = made
    return made


def const(value: float) -> Node:
    graph, value = current(), float(value)
    key = value.hex()
    if key not in graph.shared:
        graph.shared[key] = Node("const", (), None, 1, STATIC, graph.owner)
        graph.shared[key].value = value
    return graph.shared[key]


def parameter(value: Any) -> Node:
    """A number, or an array of them, that reaches the machine code as data."""
    scalar = isinstance(value, float | int)
    made = Node("parameter", (), None, 1 if scalar else len(value), STATIC, current().owner)
    made.value = float(value) if scalar else np.array(value, dtype=float).reshape(-1, 1)
    return made


def alias(target: Node) -> Node:
    """A parameter that follows `target` unless a run overrides it."""
    return node("alias", (target,), next(_serial))


def load(store: Store, offset: int = 0, size: int = 1) -> Node:
    return node("load", (), (store, offset), size)


def pack(parts: Sequence[Node]) -> Node:
    """Static parts laid out one after another."""
    return node("pack", tuple(parts), None, sum(part.size for part in parts))


def view(base: Node, offset: int, size: int = 1) -> Node:
    """A window on an array that lies in memory: a parameter, a pack or a kernel's results."""
    return node("view", (base,), offset, size)


def spread(value: Node, size: int) -> Node:
    return value if value.size == size else node("spread", (value,), None, size)


def make(op: str, *args: Node) -> Node:
    """An element-wise operation, simplified where that is exact."""
    size = max([arg.size for arg in args])
    if size == 1:
        return _simplified(op, args) or node(op, args)
    args = tuple(arg.args[0] if arg.op == "spread" else arg for arg in args)
    return spread(_simplified(op, args) or node(op, args, None, max(arg.size for arg in args)), size)


def _simplified(op: str, args: tuple[Node, ...]) -> Node | None:
    a, b = args[0], args[-1]
    if op == "neg" and a.op == "neg":
        return a.args[0]
    if op == "select" and a.op == "const":
        return args[1] if a.value else b
    if a.op != "const" and b.op != "const":
        return None
    if op in ("add", "sub") and b.equals(0):
        return a
    if op in ("add", "sub") and a.equals(0):
        return b if op == "add" else make("neg", b)
    if op == "mul":
        number, other = (a, b) if a.op == "const" else (b, a)
        if number.value in (0, 1, -1):
            return number if number.value == 0 else other if number.value == 1 else make("neg", other)
    if op in ("div", "pow") and b.equals(1):
        return a
    if op == "pow" and b.op == "const" and b.value in (2, 3, 4):
        return make("mul", a, make("pow", a, const(b.value - 1)))
    return None


def timer(offset: Node, period: Node, table: Node | None = None) -> Timer:
    graph = current()
    return graph.timers.setdefault((offset, period, table), Timer(offset, period, table, graph.owner))


def side(gap: Node) -> Node:
    """The sign of `gap`. The scheduler holds it during a step and locates its changes."""
    if gap.level < CONTINUOUS or gap.size > 1:
        return make("sign", gap)
    now = load(current().time)
    if gap is now or (gap.op == "sub" and gap.args[0] is now and gap.args[1].level == STATIC):
        # The time of this change is known, so it is announced and not searched for.
        passed = load(timer(const(0) if gap is now else gap.args[1], const(math.inf)).count)
        return make("sub", make("mul", const(2), passed), const(1))
    return node("side", (gap,))


def remake(old: Node, args: tuple[Node, ...]) -> Node:
    """The same operation on other arguments, credited to the same block."""
    if args == old.args:
        return old
    current().owner = old.owner
    if old.op in ELEMENTWISE:
        return spread(make(old.op, *args), old.size)
    return side(args[0]) if old.op == "side" else node(old.op, args, old.data, old.size)


def walk(roots: Iterable[Node], children: Callable[[Node], Sequence[Node]] | None = None) -> list[Node]:
    """All nodes under the roots, each after its children. It loops, for a chain can be any depth."""
    seen: set[Node] = set()
    order: list[Node] = []
    stack: list[tuple[Any, Iterator[Node]]] = [(None, iter(roots))]
    while stack:
        for child in stack[-1][1]:
            if child not in seen:
                seen.add(child)
                stack.append((child, iter(children(child) if children else child.args)))
                break
        else:
            order.append(stack.pop()[0])
    return order[:-1]


def varying_args(parent: Node) -> Sequence[Node]:
    """A node's arguments, except under a static node, which is data."""
    return parent.args if parent.level > STATIC else ()


def live_args(parent: Node) -> Sequence[Node]:
    """The arguments that matter between instants, when a hold gives its stored value."""
    return parent.args[2:] if parent.op == "hold" else varying_args(parent)


def array_args(parent: Node) -> Sequence[Node]:
    return [arg for arg in parent.args if arg.size > 1] if parent.op in ELEMENTWISE else ()


def substitute(roots: Sequence[Node], replaced: dict[Node, Node]) -> list[Node]:
    """The roots with some nodes replaced. `replaced` gains every node visited, so it can be used again."""
    for old in walk(roots, lambda parent: () if parent in replaced else varying_args(parent)):
        if old not in replaced:
            replaced[old] = remake(old, tuple([replaced.get(arg, arg) for arg in old.args]))
    return [replaced[root] for root in roots]


def narrow(array: Node, start: int, size: int) -> Node:
    """Elements `start` to `start + size` of an array node."""
    if size == array.size:
        return array
    cut: dict[Node, Node] = {}
    for old in walk([array], array_args):
        if old.op == "load":
            cut[old] = load(old.data[0], old.data[1] + start, size)
        elif old.op == "view":
            cut[old] = view(old.args[0], old.data + start, size)
        elif old.op == "spread":
            cut[old] = spread(old.args[0], size)
        elif old.op in ELEMENTWISE:
            cut[old] = spread(make(old.op, *[cut.get(arg, arg) for arg in old.args]), size)
        else:
            cut[old] = view(old, start, size)
    return cut[array]


def without_sums(roots: Sequence[Node], among: set[Node] | None = None) -> list[Node]:
    """The roots with their sums over arrays, or those `among` some nodes, written out in scalars."""
    replaced: dict[Node, Node] = {}
    for old in walk(roots, varying_args):
        if old.op == "total" and old.level > STATIC and (among is None or old in among):
            terms = substitute([narrow(old.args[0], i, 1) for i in range(old.args[0].size)], replaced)
            replaced[old] = reduce(lambda a, b: make("add", a, b), terms)
    return substitute(roots, replaced)
