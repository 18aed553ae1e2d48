"""The expression graph: shared, folded nodes.

A node is a scalar, or an array that compiles to a loop. An array node is always an element-wise tree over
windows of memory, so a slice of it is the same tree over narrower windows, and nothing is ever copied.
"""

import itertools
import math
import threading
from collections.abc import Callable, Hashable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from enum import Enum
from functools import cached_property
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from ..errors import DiagramError
from . import operations as ops
from .operations import Operation, Value, Variability

STATIC, DISCRETE, CONTINUOUS = Variability
_serial = itertools.count()


class Kind(Enum):
    """What a store holds."""

    TIME = "the time"
    STATE = "a continuous state"
    DISCRETE = "a sampled state or a memory"
    COUNT = "how often a timer has fired"
    HIT = "whether a timer fires now"
    TOLERANCE = "a tolerance of the solver, or what one is computed from"
    DELAY = "a dead time's history"
    WIRE = "a signal that is not traced yet"
    ARGUMENT = "a function's vector x, by position"
    SEED = "a tangent's direction, by position"


_CONTINUOUS_KINDS = {Kind.TIME, Kind.STATE, Kind.WIRE, Kind.ARGUMENT, Kind.SEED}


@dataclass(frozen=True, eq=False)
class Store:
    """Values that emitted code reads. The compiler's layout decides where they lie in memory."""

    kind: Kind
    size: int = 1

    @cached_property
    def origins(self) -> "Store":
        """Of states or of a dead time's output: the values at the start of the run."""
        return Store(Kind.TOLERANCE, self.size)

    @cached_property
    def floors(self) -> "Store":
        """Likewise, the absolute tolerances."""
        return Store(Kind.TOLERANCE, self.size)


ARGUMENT = Store(Kind.ARGUMENT)
SEEDS = Store(Kind.SEED)
TOLERANCES = Store(Kind.TOLERANCE)


class Location(NamedTuple):
    store: Store
    offset: int = 0


@dataclass(frozen=True, eq=False)
class Kernel:
    """Machine code `void(frame, arguments, results)` that emitted code calls by address.

    - `address()` gives the address of the code, which lives at least as long as the kernel.
    - `tangent(arguments, tangents, results)` gives the results' derivatives. The default is a central difference.
    - `failure(results)` explains a NaN among the results.
    - `arrays` says how many of the last arguments are passed by their addresses.
    - `source` is the Python function that the code was compiled from. Only a kernel that has it can be exported.
    """

    name: str
    address: Callable[[], int]
    tangent: Callable[[list["Node"], list["Node"], list["Node"]], list["Node"]] | None = None
    failure: Callable[[np.ndarray], BaseException | str | None] | None = None
    arrays: int = 0
    slow: bool = False
    has_effects: bool = False  # It may keep a state or act on the world, so it is to be called once for each sample.
    source: Callable[..., object] | None = None
    needs_double: bool = False  # Its tolerances are beyond single precision.


@dataclass(frozen=True, eq=False)
class Body:
    """Equations that are compiled as a function of their own, for a kernel to call."""

    roots: tuple["Node", ...]


class Switching(NamedTuple):
    """How the solver treats the zero crossings of one SIDE node."""

    is_alone: bool = False  # It stands for exact following. No other chatters with it, even on the same surface.
    guard: "Node | None" = None  # It matters, and is located, only while this is not 0.
    is_landmark: bool = False  # Nothing changes at it, but a step must end on it, lest it pass over a narrow bump.


# Of a load or a dead time, its Location; of a view, its offset; of a port, a note for the user.
Payload: TypeAlias = Location | int | Kernel | Body | Switching | str | None


class Node:
    """One operation on other nodes. `owner` is the path of the block that made it.

    `variability` says how often it can change. A static node knows its `value`: a float, or a column for an array.
    """

    __slots__ = ("args", "op", "owner", "payload", "serial", "size", "value", "variability")

    def __init__(
        self, op: Operation, args: tuple["Node", ...], payload: Payload, size: int, variability: Variability, owner: str
    ) -> None:
        self.op = op
        self.args = args
        self.payload = payload
        self.size = size
        self.variability = variability
        self.owner = owner
        self.serial = next(_serial)
        self.value: Any = None  # a Value, whose kind follows from `size`

    def equals(self, number: float) -> bool:
        return self.op is ops.CONSTANT and self.value == number

    def loads(self, *kinds: Kind) -> bool:
        return self.op is ops.LOAD and self.location.store.kind in kinds

    @property
    def location(self) -> Location:
        assert isinstance(self.payload, Location)
        return self.payload

    @property
    def offset(self) -> int:
        """Where a view starts in its base; 0 for any other node."""
        return self.payload if isinstance(self.payload, int) else 0

    @property
    def kernel(self) -> Kernel:
        assert isinstance(self.payload, Kernel)
        return self.payload

    @property
    def body(self) -> Body:
        assert isinstance(self.payload, Body)
        return self.payload

    @property
    def switching(self) -> Switching:
        assert isinstance(self.payload, Switching)
        return self.payload

    @property
    def note(self) -> str:
        return self.payload if isinstance(self.payload, str) else ""


@dataclass(frozen=True, eq=False)
class TimeEvent:
    """Instants at `offset + k * period`, or at the times in `table`. It makes none while its `enable` is 0."""

    offset: Node
    period: Node
    table: Node | None
    enable: Node | None
    owner: str
    count: Store = field(default_factory=lambda: Store(Kind.COUNT))
    hit: Store = field(default_factory=lambda: Store(Kind.HIT))

    @property
    def repeats(self) -> bool:
        return bool(self.period.value < math.inf)


class Graph:
    """The nodes of one diagram, and the conditions on its parameters that shaped them."""

    def __init__(self) -> None:
        self.shared: dict[Hashable, Node] = {}  # Each node is made once, and found here afterwards.
        self.assumptions: dict[Node, bool] = {}  # conditions on parameters that blocks branched on, with the answers
        self.timers: dict[tuple[Node, Node, Node | None, Node | None], TimeEvent] = {}
        self.floors: dict[Node, Node] = {}  # the argument of each result of `floor` whose jumps are located
        self.time = Store(Kind.TIME)
        self.time_scale = 1.0  # the present block's unit of time, in the run's units
        self.owner = ""  # the path of the block that is being traced
        self.in_field = False  # A PDE's field is being traced, and its switches are not located.
        self.guard: Node | None = None  # The switches that are made now count only while this is not 0.
        self.enable: Node | None = None  # of the timers that are made now: the load of a memory
        self.unlocated: set[str] = set()  # the blocks that switch on a vector too wide to be located
        self.always_located: frozenset[str] = frozenset()  # the blocks whose switches are located at any width
        self.complaints: list[tuple[str, str]] = []  # a block, and a width in it that does not fit
        self._lock = threading.RLock()

    @contextmanager
    def active(self) -> Iterator[None]:
        """In this context, the thread's new nodes belong to this graph."""
        previous = getattr(_local, "graph", None)
        with self._lock, np.errstate(all="ignore"):
            _local.graph = self
            try:
                yield
            finally:
                _local.graph = previous


_local = threading.local()


def current() -> Graph:
    graph: Graph | None = getattr(_local, "graph", None)
    if graph is None:
        raise DiagramError("Signals and states exist only inside a block's `equations`. Move this call there.")
    return graph


def compute(node: Node, values: Sequence[Any]) -> Value:
    """A static node's value from its arguments'."""
    if node.op.fold:
        return node.op.fold(*values)
    assert node.op.arrange
    return node.op.arrange(values, node.offset, node.size)


def _variability(op: Operation, args: tuple[Node, ...], payload: Payload) -> Variability:
    if op.variability is not None:
        return op.variability
    if isinstance(payload, Location):
        return CONTINUOUS if payload.store.kind in _CONTINUOUS_KINDS else DISCRETE
    least = STATIC if op.fold or op.arrange else DISCRETE
    return max([least, *[arg.variability for arg in args]])


def node(op: Operation, args: tuple[Node, ...] = (), payload: Payload = None, size: int = 1) -> Node:
    """The one node with this operation and these arguments."""
    graph = current()
    key = (op, args, payload, size)
    found = graph.shared.get(key)
    if found is not None:
        return found

    if not isinstance(op, Operation) or op.arity not in (None, len(args)):
        raise TypeError(f"{op!r} is no operation on {len(args)} arguments")
    made = Node(op, args, payload, size, _variability(op, args, payload), graph.owner)
    if made.variability is STATIC:
        value = compute(made, [arg.value for arg in args])
        is_array = size > 1 or op is ops.PACK
        made.value = value if is_array or type(value) is float else np.asarray(value).item()
        if size == 1 and op.fold and all(arg.op is ops.CONSTANT for arg in args):
            made = const(made.value)
    graph.shared[key] = made
    return made


def const(value: float) -> Node:
    graph = current()
    value = float(value)
    key = value.hex()  # This tells 0.0 from −0.0, and finds NaN again.
    if key not in graph.shared:
        graph.shared[key] = Node(ops.CONSTANT, (), None, 1, STATIC, graph.owner)
        graph.shared[key].value = value
    return graph.shared[key]


def parameter(value: Value) -> Node:
    """A number, or an array of them, that reaches the machine code as data."""
    if isinstance(value, np.ndarray):
        made = Node(ops.PARAMETER, (), None, len(value), STATIC, current().owner)
        made.value = np.array(value, dtype=float).reshape(-1, 1)
    else:
        made = Node(ops.PARAMETER, (), None, 1, STATIC, current().owner)
        made.value = float(value)
    return made


def alias(target: Node) -> Node:
    """A parameter that follows `target` unless a run overrides it. No two are the same node."""
    made = Node(ops.ALIAS, (target,), None, 1, STATIC, current().owner)
    made.value = np.asarray(target.value).item()
    return made


def load(store: Store, offset: int = 0, size: int = 1) -> Node:
    return node(ops.LOAD, (), Location(store, offset), size)


def pack(parts: Sequence[Node]) -> Node:
    """Static parts laid out one after another."""
    return node(ops.PACK, tuple(parts), None, sum(part.size for part in parts))


def view(base: Node, offset: int, size: int = 1) -> Node:
    """A window on an array that lies in memory: a parameter, a pack or a kernel's results."""
    return node(ops.VIEW, (base,), offset, size)


def spread(value: Node, size: int) -> Node:
    """A scalar, repeated to an array of this size."""
    return value if value.size == size else node(ops.SPREAD, (value,), None, size)


def port(value: Node, note: str | None = None) -> Node:
    """The value as a signal that is not static. The user gets the `note` if a linear model depends on it."""
    return node(ops.PORT, (value,), note, value.size)


def make(op: Operation, *args: Node) -> Node:
    """An element-wise operation, simplified where that is exact."""
    size = max([arg.size for arg in args])
    if size == 1:
        return _simplified(op, args) or node(op, args)

    # An operation on repeated scalars is computed once, and its result is repeated.
    args = tuple(arg.args[0] if arg.op is ops.SPREAD else arg for arg in args)
    result = _simplified(op, args) or node(op, args, None, max(arg.size for arg in args))
    return spread(result, size)


def _simplified(op: Operation, args: tuple[Node, ...]) -> Node | None:
    """A simpler node with exactly the same value, or None if there is none."""
    a = args[0]
    b = args[-1]
    if op is ops.NEGATE and a.op is ops.NEGATE:
        return a.args[0]
    if op is ops.SELECT and a.op is ops.CONSTANT:
        return args[1] if a.value else b
    if a.op is not ops.CONSTANT and b.op is not ops.CONSTANT:
        return None
    if op in (ops.ADD, ops.SUBTRACT) and b.equals(0):
        return a
    if op in (ops.ADD, ops.SUBTRACT) and a.equals(0):
        return b if op is ops.ADD else make(ops.NEGATE, b)
    if op is ops.MULTIPLY:
        return _simplified_product(a, b) if a.op is ops.CONSTANT else _simplified_product(b, a)
    if op in (ops.DIVIDE, ops.POWER) and b.equals(1):
        return a
    if op is ops.POWER and b.op is ops.CONSTANT and b.value in (2, 3, 4):
        return make(ops.MULTIPLY, a, make(ops.POWER, a, const(b.value - 1)))
    return None


def _simplified_product(number: Node, other: Node) -> Node | None:
    if number.value == 0:
        return number
    if number.value == 1:
        return other
    return make(ops.NEGATE, other) if number.value == -1 else None


def timer(offset: Node, period: Node, table: Node | None = None) -> TimeEvent:
    """The one timer with these instants, under the present enable."""
    graph = current()
    key = offset, period, table, graph.enable
    return graph.timers.setdefault(key, TimeEvent(*key, graph.owner))


def side(crossing: Node, switching: Switching | None = None) -> Node:
    """The sign of a zero-crossing function. The solver holds it during a step, and locates its changes."""
    if crossing.variability < CONTINUOUS or crossing.size > 1:
        return make(ops.SIGN, crossing)

    scale = const(current().time_scale)
    now = make(ops.DIVIDE, load(current().time), scale)
    is_time_minus_parameter = (
        crossing.op is ops.SUBTRACT and crossing.args[0] is now and crossing.args[1].variability is STATIC
    )
    if crossing is now or is_time_minus_parameter:
        # The time of this change is known, so it is a timer and is not searched for.
        switch_time = const(0) if crossing is now else make(ops.MULTIPLY, crossing.args[1], scale)
        has_passed = load(timer(switch_time, const(math.inf)).count)
        return make(ops.SUBTRACT, make(ops.MULTIPLY, const(2), has_passed), const(1))
    return node(ops.SIDE, (crossing,), switching or Switching(guard=current().guard))
