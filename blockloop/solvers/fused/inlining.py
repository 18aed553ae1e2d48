"""The diagram's equations, written out where a fused run needs their values."""

import math
from collections.abc import Callable, Collection, Container, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Self, cast

from ...compiler.llvm.language import Cells, Condition, Number, Operand, Value
from ...compiler.specialising import BOUNDED, ELAPSED, MODE, Specialiser
from ...expr import operations as ops
from ...expr.nodes import STATIC, Kind, Node, Store, const, load
from ...expr.rewriting import narrow
from ...runtime.frame import SEED_START
from .decisions import COMPARISONS, decided, deciding_args
from .kernels import KernelResults, scalars_for, write_call
from .state import FusedState

LONGEST_SCANNED = 8  # A longer table is searched by halving.
_MOVING_KINDS = (Kind.TIME, Kind.STATE, Kind.DELAY, Kind.SEED)


@dataclass
class Point:
    """The equations at one time and state. Each node is written once, where it is first needed.

    So a point that is first asked for a node inside a branch must not be asked again after it.
    """

    state: FusedState
    t: Number
    x: Callable[[int], Number]
    delayed: Callable[[int], Number]  # what each fixed dead time gives
    specialise: Specialiser
    hits: Mapping[Store, Condition] = field(default_factory=dict)  # of the clocks that may be firing
    seeds: Callable[[int], Operand] | None = None  # the direction of a slope: the time's at 0, then the states'
    is_present: bool = False  # whether the run has reached it, so that its states are finite
    # The values that are the same throughout a step, which its points can share, and all others.
    steady: dict[Node, Value] = field(default_factory=dict)
    moving: dict[Node, Value] = field(default_factory=dict)

    def __call__(self, equation: Node) -> Value:
        root = self.specialise.one(equation)
        steady = self.steady
        moving = self.moving
        waiting = [root]
        while waiting:  # A long chain of blocks would be too deep for recursion.
            node = waiting.pop()
            if node in steady or node in moving:
                continue
            needs = self._needs(node)
            args = [steady.get(arg) or moving.get(arg) for arg in needs]
            if None in args:
                waiting += [node, *reversed(needs)]
                continue
            is_moving = node.loads(*_MOVING_KINDS) or node.op is ops.DELAYED or not moving.keys().isdisjoint(needs)
            known = moving if is_moving else steady
            known[node] = self._value(node, cast(list[Value], args)).get()
        return steady.get(root) or moving[root]

    def along(self, seeds: Callable[[int], Operand]) -> Self:
        """The same point, for slopes in the direction of these seeds."""
        return replace(self, seeds=seeds, moving=dict(self.moving))

    def switched(self, modes: Mapping[Node, Value | float], free: Collection[Node]) -> Self:
        """The same place with other modes for some switches, and others set free."""
        steady = dict(self.steady)
        # A switch that has been given a mode in this way before keeps it.
        locked = {
            switch: mode for switch, mode in self.specialise.modes.items() if not (switch in free and mode.op is MODE)
        }
        for switch, mode in modes.items():
            if isinstance(mode, Value):
                locked[switch] = load(Store(Kind.DISCRETE))
                steady[locked[switch]] = mode
            else:
                locked[switch] = const(mode)
        return replace(self, specialise=replace(self.specialise, modes=locked), steady=steady, moving=dict(self.moving))

    def with_free_corners(self) -> Self:
        return replace(self, specialise=replace(self.specialise, frees_corners=True))

    def sampled(
        self, hits: Mapping[Store, Condition], holds: Container[Store] = (), firing: Iterable[Store] = ()
    ) -> Self:
        """The same place while clocks fire, with some holds open. The clocks in `firing` are known to."""
        specialise = replace(self.specialise, open_holds=holds, hits=dict.fromkeys(firing, True))
        return replace(self, specialise=specialise, hits=hits, steady={}, moving={})

    def _needs(self, node: Node) -> Sequence[Node]:
        """The nodes whose values must be written before this one's."""
        op = node.op
        statics = self.state.program.statics
        if node in statics.places or op is ops.DELAYED_SLOPE:
            return ()
        if op is ops.VIEW and node.args[0].op is ops.PORT:
            return [narrow(node.args[0].args[0], node.offset, 1)]
        if op is ops.VIEW and node.variability is STATIC:
            return ()
        if op is ops.CALL:
            return scalars_for(node, statics)
        if op in (ops.TAKE, ops.SEARCH):
            return node.args[1:]
        if op is ops.CORNER:
            return (_without_sign(node.args[0]), *node.args[1:])
        if op in COMPARISONS and any(arg.equals(0) for arg in node.args):
            return [_without_sign(arg) for arg in node.args]
        return node.args

    def _value(self, node: Node, args: list[Value]) -> Number:
        state = self.state
        places = state.program.statics.places
        op = node.op
        if op is ops.CONSTANT:
            return state.code.number(node.value)
        if node in places:
            return state.parameters[places[node]]
        if op is ops.VIEW and node.variability is STATIC:
            return state.parameters[places[node.args[0]] + node.offset]
        if op is ops.VIEW:
            return args[0].at(node.offset) if isinstance(args[0], KernelResults) else args[0]
        if op is ops.CALL:
            return write_call(state.code, node, args, state.program.statics, state.frames)
        if op is ops.DELAYED:
            return state.readers[node.location.store](args[0])
        if op is ops.DELAYED_SLOPE:
            return state.code.number(0)  # As for a fixed dead time. Nothing slides along one.
        if op is ELAPSED:
            return (args[0] - args[1]).at_least(0)
        if op is BOUNDED:
            return args[0].at_least(args[1]).at_most(args[2])
        if op is ops.LOAD:
            return self._loaded(node)
        if op is MODE:
            return state.modes[node.offset]
        if op in (ops.TAKE, ops.SEARCH):
            table = state.parameters.part(places[node.args[0]], node.args[0].size)
            return _take(table, *args) if op is ops.TAKE else _search(table, *args)
        if op in (ops.PORT, ops.BEFORE, ops.ALIAS):
            return args[0]
        if (deciding := deciding_args(node)) and state.finiteness.holds_for(deciding, self.is_present):
            return decided(node, args)
        return state.code.operation(op, args)

    def _loaded(self, node: Node) -> Number:
        state = self.state
        store = node.location.store
        if store.kind is Kind.TIME:
            return self.t
        if store.kind is Kind.HIT:
            return self.hits[store].choose(1, 0) if store in self.hits else state.code.number(0)
        position = state.layout.position(node)
        if store.kind is Kind.STATE:
            return self.x(position)
        if store.kind is Kind.DELAY:
            return self.delayed(position)
        if store.kind is Kind.SEED:
            assert self.seeds
            seed = 0 if position == 0 else position - SEED_START + 1
            return state.code.number(self.seeds(seed))
        cells = {Kind.DISCRETE: state.discrete, Kind.COUNT: state.counts, Kind.TOLERANCE: state.tolerances}
        return cells[store.kind][position]


def _without_sign(node: Node) -> Node:
    """Where a sign is only compared with zero, its argument does as well."""
    return node.args[0] if node.op is ops.SIGN and node.variability is not STATIC else node


def _take(table: Cells, index: Number) -> Value:
    """The entry at the index, or the nearest end. NaN stays NaN."""
    index = index.get()
    return index.equals(index).choose(table.pick(index.at_least(0).at_most(len(table) - 1)), index)


def _search(table: Cells, value: Value) -> Value:
    """How many of the ascending entries are at most the value."""
    count = table.code.number(0)
    if len(table) <= LONGEST_SCANNED:
        return sum(((entry <= value).choose(1, 0) for entry in table), count)
    for power in range(int(math.log2(len(table))), -1, -1):
        more = (count + 2**power).at_most(len(table))
        count = (table.pick(more - 1) <= value).choose(more, count)
    return count
