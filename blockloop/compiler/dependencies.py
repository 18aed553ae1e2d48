"""What reads what between instants, as arrays. With them, the solver finds which sliding surfaces act on each other."""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from ..expr.nodes import Kind, Node
from ..expr.rewriting import live_args, walk
from .layout import Layout
from .system import parts_of


class Dependencies(NamedTuple):
    """A graph in compressed sparse rows, both ways. Its first nodes are the elements of the continuous states.

    A state has no arguments. A memory has its next value for one, since a chatter can move it at once.
    """

    argument_starts: np.ndarray
    arguments: np.ndarray
    user_starts: np.ndarray
    users: np.ndarray
    switch_nodes: np.ndarray
    row_nodes: np.ndarray  # of each rate, and then of each channel of the survey, each memory and each output


def _compressed(sources: np.ndarray, targets: np.ndarray, count: int) -> tuple[np.ndarray, np.ndarray]:
    order = np.argsort(sources, kind="stable")
    return np.searchsorted(sources[order], np.arange(count + 1)), targets[order]


def dependencies_of(layout: Layout, survey: Sequence[Node], outputs: Sequence[Node]) -> Dependencies:
    """The graph of all that is evaluated in each mode combination."""
    system = layout.system
    channels = survey[: layout.delays + layout.volumes]
    memories = parts_of(memory.law for memory in system.memories)
    rows = [*system.rates, *channels, *memories, *outputs]
    others = [*(event.condition for event in system.events), *(log.status for log in system.status_logs)]
    nodes = walk([*rows, *survey, *system.switches, *system.remembered, *others], live_args)
    numbers = {node: number for number, node in enumerate(nodes, layout.states)}

    def by_element(roots: Iterable[Node]) -> list[int]:
        return [numbers[root] for root in roots for _ in range(root.size)]

    next_values = by_element(memories)
    sampled = layout.memories_start - layout.states
    links = [(numbers[node], numbers[argument]) for node in nodes for argument in live_args(node)]
    for node in nodes:
        if node.loads(Kind.STATE):
            links += [(numbers[node], layout.position(node) + i) for i in range(node.size)]
        elif node.loads(Kind.DISCRETE) and (first := layout.position(node) - sampled) >= 0:
            links += [(numbers[node], law) for law in next_values[first : first + node.size]]
    # The function that is watched also has the switch's guard in it.
    links += [(numbers[switch], numbers[watched]) for switch, watched in zip(system.switches, survey[len(channels) :])]

    users, arguments = np.array(links).T
    count = layout.states + len(nodes)
    return Dependencies(
        *_compressed(users, arguments, count),
        *_compressed(arguments, users, count),
        switch_nodes=np.array(by_element(system.switches)),
        row_nodes=np.array(by_element(rows)),
    )
