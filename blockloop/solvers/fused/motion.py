"""How each signal moves between two instants, as far as its equations show that."""

from collections.abc import Collection, Mapping, Sequence
from enum import IntEnum
from typing import NamedTuple

from ...compiler.specialising import BOUNDED, ELAPSED, STAIR
from ...compiler.system import System
from ...compiler.variables import Variable
from ...expr import operations as ops
from ...expr.nodes import Kind, Node, Store
from ...expr.rewriting import live_args, walk

SWITCHES = (ops.SIDE, STAIR)
_PASSING = (ops.ADD, ops.SUBTRACT, ops.NEGATE, ops.PORT, ops.ROUNDED, BOUNDED, ELAPSED)


class Motion(IntEnum):
    """While every switch is locked."""

    HELD = 0
    STRAIGHT = 1  # a straight line in time
    CURVED = 2  # anything else


class _Facts(NamedTuple):
    motion: Motion
    is_foreseen: bool  # whether it follows from the time and held values alone, by switches that are solved ahead


class Motions:
    """Tells how the nodes of a system move.

    `floors` has the argument of each result of `floor` that is still written with a switch. The `anchored` memories
    keep their values through a step, although their equations read the time. The engine may change the `unsteady`
    ones between two steps.
    """

    def __init__(
        self,
        system: System,
        floors: Mapping[Node, Node] | None = None,
        anchored: Collection[Store] = (),
        unsteady: Collection[Store] = (),
    ) -> None:
        self._floors = floors or {}
        self._unsteady = unsteady
        self._known: dict[Node, _Facts] = {}
        self.following: set[Store] = set()  # the memories whose next values move during a step
        self.held_delays: set[Store] = set()  # the fixed dead times whose inputs change only at instants
        while more := {
            delay.store for delay in system.delays if self._becomes_held(delay.store, delay.source, delay.fixed)
        }:
            self.held_delays |= more
            self._known = {}

        self.changing_memories = [memory for memory in system.memories if memory.law.parts != memory.value.parts]
        self._unanchored = [memory for memory in self.changing_memories if memory.store not in anchored]
        self.following = {memory.store for memory in self._unanchored if self._moves(memory)}
        self._known = {}

    def _becomes_held(self, store: Store, source: Node, is_fixed: bool) -> bool:
        return is_fixed and store not in self.held_delays and self.of(source) is Motion.HELD

    def _moves(self, memory: Variable) -> bool:
        return any(self.of(law) > Motion.HELD for law in memory.law.parts)

    def of(self, node: Node) -> Motion:
        return self._facts(node).motion

    def is_foreseen(self, node: Node) -> bool:
        """For a switch or a floor, whether the time of its next change can be computed at each instant."""
        return self._facts(node).is_foreseen

    def memories_follow_steps(self) -> bool:
        """Whether the next value of some memory can change between two instants."""
        laws = [law for memory in self._unanchored for law in memory.law.parts]
        return bool(self.following) or any(node.op in SWITCHES for node in walk(laws, self._args))

    def _args(self, node: Node) -> Sequence[Node]:
        if node in self._floors:
            return [self._floors[node]]
        return () if node.op is ops.DELAYED else live_args(node)

    def _facts(self, root: Node) -> _Facts:
        known = self._known
        for node in walk([root], lambda parent: () if parent in known else self._args(parent)):
            if node not in known:
                known[node] = self._derived(node, [known[arg] for arg in self._args(node)])
        return known[root]

    def _derived(self, node: Node, args: list[_Facts]) -> _Facts:
        if node.op in (ops.LOAD, ops.DELAYED, ops.DELAYED_SLOPE):
            return self._of_source(node)
        is_foreseen = all(arg.is_foreseen for arg in args)
        motions = [arg.motion for arg in args]
        if node.op in SWITCHES:
            return _Facts(Motion.HELD, is_foreseen and motions[0] < Motion.CURVED)
        if node in self._floors:
            is_stair = is_foreseen and motions[0] < Motion.CURVED
            return _Facts(Motion.HELD if is_stair else Motion.CURVED, is_stair)
        return _Facts(_of_operation(node, motions), is_foreseen)

    def _of_source(self, node: Node) -> _Facts:
        store = node.location.store
        if store.kind is Kind.TIME:
            return _Facts(Motion.STRAIGHT, True)
        if store.kind is Kind.STATE or (store.kind is Kind.DELAY and store not in self.held_delays):
            return _Facts(Motion.CURVED, False)
        # A memory that catches up with a signal at each instant keeps putting its switch back to zero.
        return _Facts(Motion.HELD, store not in self.following and store not in self._unsteady)


def _of_operation(node: Node, args: list[Motion]) -> Motion:
    fastest = max(args, default=Motion.HELD)
    if fastest is not Motion.STRAIGHT or node.op in _PASSING:
        return fastest
    is_scaled = (node.op is ops.MULTIPLY and Motion.HELD in args) or (node.op is ops.DIVIDE and args[1] is Motion.HELD)
    is_chosen = node.op in (ops.SELECT, ops.CORNER) and args[0] is Motion.HELD
    return Motion.STRAIGHT if is_scaled or is_chosen else Motion.CURVED
