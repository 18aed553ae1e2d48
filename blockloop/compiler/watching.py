"""What a run must watch, beyond what the blocks have asked for. It is found in the equations themselves."""

from collections.abc import Container, Iterator, Sequence

from ..expr import operations as ops
from ..expr.derivative import differentiate
from ..expr.nodes import CONTINUOUS, STATIC, TOLERANCES, Kind, Node, Store, Switching, const, current, load, make, side
from ..expr.rewriting import live_args, walk, without_corners
from ..expr.trace import Extremum
from ..runtime.frame import ADAPTIVE
from .variables import Variable

# Landmarks. A narrow bump can lie between all the stages of a step, so that the error estimate never sees it. But it
# is centred where the argument of some function is zero or stationary. A step that ends there does see it.

_STEP_SHAPED = (ops.TANH, ops.ATAN, ops.ERF)  # They change only while their argument is near zero.
_MONOTONE = (*_STEP_SHAPED, ops.EXP, ops.EXPM1, ops.SINH, ops.SQRT, ops.NEGATE, ops.PORT)
_EXPONENTIAL = (ops.EXP, ops.EXPM1, ops.POWER)
# Over the whole flank of a Gaussian, the error estimate can cancel by chance. So steps also end at these exponents.
_FLANKS = (-2.0, -8.0)
_ARITHMETIC = (ops.ADD, ops.SUBTRACT, ops.MULTIPLY, ops.DIVIDE)


def _moving_argument(node: Node) -> Node | None:
    """The one argument that moves between instants, if the node is a monotone function of it."""
    moving = [arg for arg in node.args if arg.variability is CONTINUOUS]
    is_reciprocal = node.op is ops.DIVIDE and node.args[1].variability is CONTINUOUS
    is_monotone = node.op in (*_MONOTONE, *_ARITHMETIC) and not is_reciprocal
    return moving[0] if is_monotone and len(moving) == 1 else None


def _through_monotone(node: Node) -> Iterator[Node]:
    """The node, and then each one that it is a monotone function of."""
    inner: Node | None = node
    while inner is not None:
        yield inner
        inner = _moving_argument(inner)


def _argument_if_even(node: Node) -> Node | None:
    is_square = node.op is ops.MULTIPLY and node.args[0] is node.args[1]
    return node.args[0] if is_square or node.op is ops.COSH else None


class _Landmarks:
    """Finds the functions that are zero at the centres of bumps and of steep steps."""

    def __init__(self, ordered: Sequence[Node], states: Sequence[Variable]) -> None:
        # The time, and the states that only ramp, do not shorten the steps by any motion of their own.
        self._ramp_rates: dict[Node, Node] = {}
        for state in states:
            if len(state.law.parts) == len(state.value.parts) == state.size:
                pairs = zip(state.value.parts, state.law.parts)
                self._ramp_rates |= {value: rate for value, rate in pairs if rate.variability < CONTINUOUS}

        self._dynamic: set[Node] = set()  # the nodes that any other state, a dead time or a kernel moves
        for node in ordered:
            is_source = (node.loads(Kind.STATE) and node not in self._ramp_rates) or node.op in (ops.DELAYED, ops.CALL)
            if node.variability is CONTINUOUS and (is_source or not self._dynamic.isdisjoint(node.args)):
                self._dynamic.add(node)

    def of(self, node: Node) -> Iterator[Node]:
        if node.op in _STEP_SHAPED and node not in self._dynamic:
            yield node.args[0]
            yield from self._stationary_at(node.args[0])  # It may only touch zero.
        elif node.op in _EXPONENTIAL:
            centres = [function for arg in node.args for function in self._stationary_at(arg)]
            yield from centres
            if centres and node.op is not ops.POWER:
                yield from (make(ops.SUBTRACT, node.args[0], const(exponent)) for exponent in _FLANKS)
        elif node.op is ops.DIVIDE:
            denominator = node.args[1]
            yield from self._stationary_at(denominator)
            for inner in _through_monotone(denominator):
                if inner.op is ops.EXP and inner not in self._dynamic:  # It makes a logistic function.
                    yield inner.args[0]

    def _stationary_at(self, signal: Node) -> Iterator[Node]:
        """The functions that are zero where the signal is stationary."""
        *_, core = _through_monotone(signal)
        if core.variability < CONTINUOUS:
            return
        if argument := _argument_if_even(core):
            is_offset = any(inner.op in (ops.ADD, ops.SUBTRACT) for inner in _through_monotone(argument))
            if is_offset or argument not in self._dynamic:
                yield argument
            yield from self._stationary_at(argument)
        elif core not in self._dynamic:
            (slope,) = differentiate([core], self._rate_of)
            if slope is not None:
                yield slope

    def _rate_of(self, source: Node) -> Node | None:
        return const(1) if source.loads(Kind.TIME) else self._ramp_rates.get(source)


def landmarks(equations: Sequence[Node], states: Sequence[Variable], bands: Container[Node]) -> list[Node]:
    """Switches that change nothing, but on which a step must end. The graph must be active.

    A softened root divides by one of the `bands`, which makes no bump.
    """
    ordered = walk(equations, live_args)
    shaping = (*_STEP_SHAPED, *_EXPONENTIAL, ops.DIVIDE)
    candidates = [node for node in ordered if node.op in shaping and node.variability is CONTINUOUS and node.size == 1]
    candidates = [node for node in candidates if not (node.op is ops.DIVIDE and node.args[1] in bands)]
    if not candidates:
        return []

    finder = _Landmarks(ordered, states)
    landmark = Switching(guard=load(TOLERANCES, ADAPTIVE), is_landmark=True)  # Fixed steps are to keep to their grid.
    found = []
    for node in candidates:
        for function in finder.of(node):
            if function.variability is CONTINUOUS:
                current().owner = node.owner
                found.append(side(function, landmark))
    return list(dict.fromkeys(found))


# Memories that follow extremes.


def _value_args(node: Node) -> Sequence[Node]:
    """The arguments that a node's value is made of. They leave out those that only choose among the others."""
    if node.op in (ops.SELECT, ops.CORNER):
        return node.args[1:]
    return () if node.op is ops.SIDE else live_args(node)


def _reads(node: Node, store: Store) -> bool:
    return any(inner.op is ops.LOAD and inner.location.store is store for inner in walk([node], _value_args))


def _following_switches(law: Node, store: Store) -> list[Node]:
    """The switches at which a memory may start to follow a signal, as in max(peak, u) or where(u > peak, u, peak)."""
    if law.variability < CONTINUOUS:
        return []
    return [node for node in walk([law], live_args) if node.op is ops.SIDE and _reads(node.args[0], store)]


def followed_extrema(memories: Sequence[Variable], declared: Sequence[Extremum]) -> list[Extremum]:
    """The signals whose extremes a memory keeps, in the blocks that have not said so. The graph must be active."""
    blocks_that_say = {extremum.owner for extremum in declared}
    found = []
    for memory in memories:
        if memory.owner in blocks_that_say:
            continue
        for law in memory.law.parts:
            for switch in _following_switches(law, memory.store):
                guard = switch.switching.guard
                function = switch.args[0]
                signal = make(ops.SELECT, guard, function, const(0)) if guard else function
                found.append(Extremum(signal, memory.owner))
    return list(dict.fromkeys(found))


# Thresholds.


def _without_zero_offset(function: Node) -> Node:
    while function.op in (ops.ADD, ops.SUBTRACT, ops.PORT):
        offset = function.args[-1].args[0] if function.args[-1].op is ops.PORT else function.args[-1]
        if function.op is not ops.PORT and not (offset.variability is STATIC and offset.value == 0):
            break
        function = function.args[0]
    return function


def thresholds(equations: Sequence[Node], under_roots: Sequence[Node]) -> frozenset[Node]:
    """The switches at which something jumps, and which a signal may creep up to without ever crossing.

    That leaves out the zero of a signal whose root is taken. A tank that drains by the root of its level comes to rest
    as slowly, but does get there.
    """
    arguments = set(walk(under_roots, live_args))
    return frozenset(
        node
        for node in walk(equations, without_corners)
        if node.op is ops.SIDE and not node.switching.is_alone and _without_zero_offset(node.args[0]) not in arguments
    )
