"""What a jump can reach: which switches can slide, which dead times it enters, and how smooth it is by then."""

import heapq
from bisect import bisect_left, bisect_right
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from itertools import accumulate
from typing import NamedTuple, TypeAlias

import numpy as np

from ..expr import operations as ops
from ..expr.nodes import Kind, Node, TimeEvent
from ..expr.rewriting import live_args, walk, without_corners
from .layout import Layout
from .system import System, parts_of

SMOOTHEST = 8  # No solver feels a jump that has passed more integrators than this.


class Roles(NamedTuple):
    """What each switch can do in sliding. Each list has an entry for every switch."""

    slides: list[bool]  # A rate jumps at it, and its zero-crossing function depends on the states.
    pairs_up: list[bool]  # Something jumps at it, and it chatters together with any coincident switch.
    corners: list[bool]  # Nothing jumps at it, and no memory moves its surface.
    groups: list[int]  # Those that slide, and reach one rate without passing a state, have the same number.
    families: list[int]  # Those whose functions follow the same state have the same number. Only they can coincide.


def roles_of(system: System) -> Roles:
    switches = system.switches
    if not switches:
        return Roles([], [], [], [], [])

    under_switches = walk([switch.args[0] for switch in switches], live_args)
    memories = {memory.store for memory in system.memories if memory.law.parts != memory.value.parts}
    moved_by_states = _moved_by(under_switches, lambda node: node.loads(Kind.STATE))
    moved_by_memories = _moved_by(under_switches, lambda node: node.op is ops.LOAD and node.location.store in memories)

    beyond_rates = [
        *system.remembered,
        *(delay.source for delay in system.delays),
        *(event.condition for event in system.events),
    ]
    jumps_in_rates = set(walk(system.rates, without_corners))
    jumps_elsewhere = set(walk(beyond_rates, without_corners))

    slides = []
    pairs_up = []
    corners = []
    for switch in switches:
        zero_crossing = switch.args[0]
        follows_states = zero_crossing in moved_by_states
        makes_jump = follows_states and (switch in jumps_in_rates or switch in jumps_elsewhere)
        slides.append(follows_states and switch in jumps_in_rates)
        pairs_up.append(makes_jump and not switch.switching.is_alone)
        corners.append(not makes_jump and zero_crossing not in moved_by_memories)
    return Roles(slides, pairs_up, corners, _groups(system, slides), _families(switches, under_switches, slides))


def _moved_by(ordered: Sequence[Node], is_source: Callable[[Node], bool]) -> set[Node]:
    """The sources, and the nodes that follow one with no switch in between. Arguments must come before their users."""
    moved: set[Node] = set()
    for node in ordered:
        if is_source(node) or (node.op is not ops.SIDE and not moved.isdisjoint(live_args(node))):
            moved.add(node)
    return moved


def _joined(ordered: Sequence[Node], numbers: dict[Node, int], count: int) -> list[int]:
    """For each number below `count`, one that stands for all that it meets at any of these nodes.

    `numbers` has those of some nodes, and gains one for each node that they reach. Arguments come before their users.
    """
    parents = list(range(count))  # a disjoint-set forest

    def root_of(number: int) -> int:
        while parents[number] != number:
            parents[number] = parents[parents[number]]
            number = parents[number]
        return number

    for node in ordered:
        meeting = [root_of(numbers[source]) for source in (node, *live_args(node)) if source in numbers]
        if meeting:
            numbers[node] = meeting[0]
            for root in meeting:
                parents[root] = meeting[0]
    return [root_of(number) for number in range(count)]


def _groups(system: System, slides: list[bool]) -> list[int]:
    """The group of each switch, as in `Roles`."""
    if sum(slides) < 2:
        return list(range(len(slides)))
    numbers = {switch: number for number, switch in enumerate(system.switches) if slides[number]}
    return _joined(walk(system.rates, live_args), numbers, len(slides))


def _families(switches: Sequence[Node], under_switches: Sequence[Node], slides: list[bool]) -> list[int]:
    """The family of each switch, as in `Roles`. A state that is read as an array counts as one."""
    if not any(slides):
        return [0] * len(switches)
    loads = [node for node in under_switches if node.loads(Kind.STATE)]
    arrays = {node.location.store: number for number, node in enumerate(loads) if node.size > 1}
    numbers = {node: arrays.get(node.location.store, number) for number, node in enumerate(loads)}
    families = _joined([node for node in under_switches if node.op is not ops.SIDE], numbers, len(loads))
    return [families[numbers[switch.args[0]]] if switch.args[0] in numbers else len(loads) for switch in switches]


class _Causes:
    """What can start a jump, by number: the timers, the switches, and the dead times' outputs.

    The last number stands for all other causes, which are a session's inputs and the state events.
    """

    def __init__(self, layout: Layout, sliding: list[bool]) -> None:
        system = layout.system
        self.layout = layout
        self.sliding = sliding
        self.variables = {variable.store: variable for variable in system.variables}
        self.part_ends = {
            variable.store: list(accumulate(part.size for part in variable.law.parts)) for variable in system.variables
        }
        self.inputs = set(parts_of(system.inputs.values()))
        self.set_by_events = {jump.store for jump in system.jumps} | {event.count for event in system.events}

        self.first_switch = len(system.timers)
        self.first_delay = self.first_switch + len(system.switches)
        self.other = self.first_delay + len(system.delays)
        self.count = self.other + 1

    def numbers(self, node: Node) -> Iterator[int]:
        """The causes that make this node itself jump."""
        store = node.location.store if node.op is ops.LOAD else None
        clock = self.variables[store].clock if store in self.variables else None
        is_triggered = clock and not isinstance(clock, TimeEvent)
        if store in self.set_by_events or node in self.inputs or is_triggered:
            yield self.other

        if isinstance(clock, TimeEvent):
            yield self.layout.starts[clock.count]
        elif node.loads(Kind.COUNT) and store not in self.set_by_events:
            yield self.layout.position(node)
        elif node in self.layout.switch_numbers:
            yield self.first_switch + self.layout.switch_numbers[node]
        elif node.op in (ops.DELAYED, ops.DELAYED_SLOPE):
            yield self.first_delay + self.layout.position(node)

    def upstream(self, node: Node) -> tuple[Sequence[Node], bool]:
        """The nodes that this one follows from, and whether an integrator lies in between."""
        variable = self.variables.get(node.location.store) if node.op is ops.LOAD else None
        if variable is not None and not variable.clock:
            ends = self.part_ends[variable.store]
            first = bisect_right(ends, node.location.offset)
            last = bisect_left(ends, node.location.offset + node.size)
            return variable.law.parts[first : last + 1], variable.is_continuous

        switch = self.layout.switch_numbers.get(node)
        if switch is not None and not self.sliding[switch]:
            return (), False
        return live_args(node), False


# For each node, a set of dead times as the bits of a number. So one pass over the graph serves them all.
DelaySets: TypeAlias = dict[Node, int]


def _search_upstream(
    causes: _Causes, front: DelaySets, known: DelaySets, behind_integrators: DelaySets
) -> Iterator[tuple[Node, int]]:
    """Each node upstream of the front, with the dead times that it is now first found to reach.

    The search stops at integrators. What lies behind them becomes the next front.
    """
    # A node is younger than its arguments, so taking the youngest first visits most nodes once.
    waiting = [(-node.serial, node) for node in front]
    heapq.heapify(waiting)
    while waiting:
        _, node = heapq.heappop(waiting)
        new_delays = front.pop(node) & ~known[node]
        if not new_delays:
            continue
        known[node] |= new_delays
        yield node, new_delays

        sources, is_integrated = causes.upstream(node)
        for source in sources:
            if is_integrated:
                behind_integrators[source] |= new_delays
                continue
            if source not in front:
                heapq.heappush(waiting, (-source.serial, source))
            front[source] |= new_delays


def _set_bits(number: int, bit_count: int) -> np.ndarray:
    """The positions of the bits that are 1."""
    as_bytes = np.frombuffer(number.to_bytes(bit_count // 8 + 1, "little"), np.uint8)
    return np.flatnonzero(np.unpackbits(as_bytes, bitorder="little"))


def jump_orders(layout: Layout, sliding: list[bool]) -> np.ndarray:
    """The fewest integrators between each cause and each dead time's input, with a row for each cause.

    That is the order of the breakpoint that the cause sends into the dead time. It is infinite if there is none.
    """
    if not layout.delays:
        return np.zeros((0, 0))

    # The search has a front for each number of integrators.
    fronts: dict[int, DelaySets] = {order: defaultdict(int) for order in range(-1, SMOOTHEST + 2)}
    for index, delay in enumerate(layout.system.delays):
        fronts[0][delay.source] |= 1 << index
        if delay.volume:
            # A corner in the volume can be a jump at the outlet: what stood in a stopped pipe's inlet is skipped.
            fronts[-1][delay.volume] |= 1 << index

    causes = _Causes(layout, sliding)
    orders = np.full((causes.count, layout.delays), np.inf)
    known: DelaySets = defaultdict(int)
    for order in range(-1, SMOOTHEST + 1):
        for node, delays in _search_upstream(causes, fronts[order], known, fronts[order + 1]):
            for cause in causes.numbers(node):
                reached = _set_bits(delays, layout.delays)
                orders[cause, reached] = np.minimum(orders[cause, reached], max(order, 0))
    return orders
