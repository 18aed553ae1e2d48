"""What holds, switches and dead times mean at a given point of a run.

The trace leaves that open. This one pass over the graph settles it for every back end, so none of them knows a hold
or a switch:

- A hold gives its stored value, unless its own sample is being taken.
- A switch that is locked gives its mode. Any other gives the sign of its zero-crossing function, to which an engine
  may add a shift.
- A dead time is looked up in its history, unless the engine has stored its output already.
"""

from collections.abc import Container, Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from ..expr import nodes
from ..expr import operations as ops
from ..expr.nodes import Kind, Node, Store, const, load, make
from ..expr.operations import Operation, Slope, Variability
from ..expr.rewriting import remake, varying_args, walk

# The mode that the engine keeps for a switch, whose number is the node's offset.
MODE = Operation("mode", 0, Slope.FLAT, variability=Variability.DISCRETE, is_smooth=False)
# Its first argument or, where that is NaN, its second.
UNLESS_NAN = Operation("unless_nan", 2, Slope.FLAT, variability=Variability.DISCRETE, is_smooth=False)
# These three are made only for fused runs. A stair is a switch whose mode is the floor of its argument.
STAIR = Operation("stair", 1, Slope.FLAT, variability=Variability.DISCRETE, is_smooth=False)
# The time since a timestamp. Rounding cannot make it negative.
ELAPSED = Operation("elapsed", 2, lambda f, y, x, dx: dx[0] - dx[1], fold=lambda now, then: np.maximum(now - then, 0))
# A value that only rounding can take past the two bounds which follow it. They have no corners.
BOUNDED = Operation("bounded", 3, lambda f, y, x, dx: dx[0], fold=np.clip)


def mode_of(number: int) -> Node:
    return nodes.node(MODE, (), number)


def store_of_hold(hold: Node) -> Store:
    return hold.args[2].location.store


class _EveryStore:
    def __contains__(self, store: object) -> bool:
        return True


EVERY_STORE: Container[Store] = _EveryStore()


@dataclass(frozen=True, eq=False)
class Specialiser:
    """Rewrites graphs for one situation. What it has rewritten once, it shares. The graph must be active."""

    open_holds: Container[Store] = ()  # those that pass their input on while their clock fires
    hits: Mapping[Store, bool] = field(default_factory=dict)  # of the clocks that are known to fire, or not to
    modes: Mapping[Node, Node] = field(default_factory=dict)  # of the switches that are locked
    nan_unlocks: bool = False  # whether a mode of NaN leaves its switch free
    frees_corners: bool = False  # whether a corner follows its function, even where its switch is locked
    stored_delays: Container[Store] = ()  # the dead times whose outputs the engine has stored
    shifts: Mapping[Node, Node] = field(default_factory=dict)  # of the switches' thresholds
    _rewritten: dict[Node, Node] = field(default_factory=dict, init=False)

    def __call__(self, roots: Sequence[Node]) -> list[Node]:
        rewritten = self._rewritten
        for node in walk(roots, self._still_needed):
            if node not in rewritten:
                nodes.current().owner = node.owner
                rewritten[node] = self._specialised(node)
        return [rewritten[root] for root in roots]

    def one(self, root: Node) -> Node:
        return self._rewritten.get(root) or self([root])[0]

    def _still_needed(self, node: Node) -> Sequence[Node]:
        """The arguments that the node's value depends on in this situation, unless it is rewritten already."""
        if node in self._rewritten:
            return ()
        if node.op is ops.HOLD and store_of_hold(node) not in self.open_holds:
            return node.args[2:]
        if node in self.modes and not self.nan_unlocks:
            return ()
        if node.op in (ops.DELAYED, ops.DELAYED_SLOPE) and node.location.store in self.stored_delays:
            return ()
        if node.op is ops.ROUNDED:
            return varying_args(node)[:1]
        return varying_args(node)

    def _specialised(self, node: Node) -> Node:
        if node.variability is Variability.STATIC:
            return node
        op = node.op
        args = tuple([self._rewritten.get(arg, arg) for arg in node.args])
        if op is ops.HOLD:
            return self._hold(node, *args)
        if op is ops.SIDE:
            return self._switch(node, *args)
        if op is STAIR:
            return self.modes.get(node) or make(ops.FLOOR, *args)
        if op is ops.CORNER and self.frees_corners and node.args[0].op is ops.SIDE:
            return make(ops.CORNER, make(ops.SIGN, self.one(node.args[0].args[0])), *args[1:])
        if op is ops.DELAYED and node.location.store in self.stored_delays:
            return load(node.location.store)
        if op is ops.DELAYED_SLOPE and node.location.store in self.stored_delays:
            return const(0)  # A stored output stays as it is until the engine stores another.
        if op is ops.ROUNDED:
            return nodes.spread(args[0], node.size)  # Only the search for a steady state follows the smooth line.
        if node.loads(Kind.HIT) and node.location.store in self.hits:
            return const(self.hits[node.location.store])
        return remake(node, args)

    def _hold(self, hold: Node, hit: Node, sample: Node, stored: Node) -> Node:
        if store_of_hold(hold) in self.open_holds:
            return make(ops.SELECT, hit, sample, stored)
        return stored

    def _switch(self, switch: Node, zero_crossing: Node) -> Node:
        if switch in self.shifts:
            zero_crossing = make(ops.ADD, zero_crossing, self.shifts[switch])
        if switch not in self.modes:
            return make(ops.SIGN, zero_crossing)
        if self.nan_unlocks:
            return nodes.node(UNLESS_NAN, (self.modes[switch], make(ops.SIGN, zero_crossing)))
        return self.modes[switch]
