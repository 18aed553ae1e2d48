"""Clusters: the sets of sliding surfaces that have to be solved together.

Two surfaces are in one cluster if their switches act on the same signal without a state in between, or if one of them
acts on the slope of the other's function. For surfaces of the second order, the curvature counts too. Surfaces that
reach each other only through further states are apart, as those of most loops in a plant are.

So each value that differs between mode combinations has one cluster for its owner, and one evaluation of the equations
serves a combination of every cluster. Clusters are found by flooding the graph of the equations with the numbers of the
surfaces' switches, and joining those that meet.
"""

from typing import NamedTuple

from ...compiler.program import Program
from ...runtime.arena import Arena
from ...runtime.native import inlined, inner
from ...runtime.records import Given, Integers, R, Record, record
from ..outcomes import NOBODY

# How near a node lies to the functions of some surfaces.
UNMARKED = 0
IN_FUNCTION = 1
IN_SLOPE = 2  # It is part of the rate of a state that such a function reads.
ANYWHERE = -1


@record
class Clusters(Record):
    # The graph, as `compiler.dependencies` has it. There is none unless two switches can slide.
    nodes: Given[int]
    argument_starts: Integers
    arguments: Integers
    user_starts: Integers
    users: Integers
    switch_nodes: Integers
    row_nodes: Integers

    # The rows are the rates, the channels, the memories and the outputs.
    states: Given[int]
    first_memory: Given[int]
    first_output: Given[int]
    rows: Given[int]
    switches: Given[int]

    # What `find` has found. The surfaces are numbered by k: cluster by cluster, and within each by their age.
    count: int
    starts: Integers  # the first k of each cluster
    first_orders: Integers  # how many surfaces of the first order each has
    matrix_starts: Integers  # if each has a square matrix for its surfaces, and those lie one after another
    surfaces: Integers  # the switch of each k
    of_surface: Integers  # the cluster of each k
    places: Integers  # for each switch that is a surface, its k
    owners: Integers  # the cluster of each row. A row on which no surface acts counts for the first.
    state_starts: Integers
    owned_states: Integers  # those of one cluster after another

    # Work space.
    parents: Integers  # a disjoint-set forest of the switches
    numbers: Integers  # of the cluster of each root in that forest
    labels: Integers  # for each node, a surface that acts on it at once, or NOBODY
    moved: Integers  # likewise, one that acts on its slope
    marks: Integers
    sources: Integers  # for each state, the surface with which a flood starts there
    waiting: Integers


class Cluster(NamedTuple):
    """Its surfaces have the `size` values of k from `first` on. Those of the first order come first."""

    number: int
    first: int
    size: int
    first_order: int
    matrix_start: int


def allocate(arena: Arena[R], clusters: Clusters, program: Program, most: int) -> None:
    if not most:
        return
    layout = program.layout
    clusters.states = states = layout.states
    clusters.first_memory = states + layout.delays + layout.volumes
    clusters.first_output = clusters.first_memory + layout.delays_start - layout.memories_start
    clusters.rows = clusters.first_output + program.width
    clusters.switches = switches = len(layout.switch_numbers)
    arena.give(clusters, starts=most + 1, first_orders=most, matrix_starts=most + 1, surfaces=most, of_surface=most)
    arena.give(clusters, places=switches, owners=clusters.rows, state_starts=most + 2, owned_states=states)
    arena.give_lasting(clusters, parents=switches, numbers=switches)
    if most > 1:
        graph = program.dependencies
        clusters.nodes = nodes = len(graph.user_starts) - 1
        arena.give_lasting(clusters, **graph._asdict())
        arena.give_lasting(clusters, labels=nodes, moved=nodes, marks=nodes, sources=states, waiting=nodes)


@inlined
def cluster(clusters: Clusters, number: int) -> Cluster:
    first = clusters.starts[number]
    size = clusters.starts[number + 1] - first
    return Cluster(number, first, size, clusters.first_orders[number], clusters.matrix_starts[number])


@inner
def _set_all(target: Integers, value: int, count: int) -> None:
    for i in range(count):
        target[i] = value


@inner
def _root(clusters: Clusters, surface: int) -> int:
    parents = clusters.parents
    while parents[surface] != surface:
        parents[surface] = parents[parents[surface]]
        surface = parents[surface]
    return surface


@inner
def _meet(clusters: Clusters, labels: Integers, node: int, surface: int) -> bool:
    """Label the node with the surface, and return True. If it has a label already, join the two instead."""
    if labels[node] == NOBODY:
        labels[node] = surface
        return True
    clusters.parents[_root(clusters, labels[node])] = _root(clusters, surface)
    return False


@inner
def _flood(clusters: Clusters, labels: Integers, start: int, surface: int, reach: int) -> None:
    """Label all that depends on a node, as far as it has a mark within this reach."""
    waiting = clusters.waiting
    waiting[0] = start
    count = 1 if _meet(clusters, labels, start, surface) else 0
    while count:
        count -= 1
        node = waiting[count]
        for link in range(clusters.user_starts[node], clusters.user_starts[node + 1]):
            user = clusters.users[link]
            if (reach == ANYWHERE or UNMARKED < clusters.marks[user] <= reach) and _meet(
                clusters, labels, user, surface
            ):
                waiting[count] = user
                count += 1


@inner
def _mark(clusters: Clusters, start: int, mark: int) -> None:
    """Mark all that a node depends on, unless it has a mark."""
    marks = clusters.marks
    waiting = clusters.waiting
    if marks[start] != UNMARKED:
        return
    marks[start] = mark
    waiting[0] = start
    count = 1
    while count:
        count -= 1
        node = waiting[count]
        for link in range(clusters.argument_starts[node], clusters.argument_starts[node + 1]):
            argument = clusters.arguments[link]
            if marks[argument] == UNMARKED:
                marks[argument] = mark
                waiting[count] = argument
                count += 1


@inner
def _follow_states(clusters: Clusters, by_age: Integers, count: int, reach: int) -> None:
    """Flood the marked nodes from `sources`. A surface is joined to those that arrive at its function."""
    _set_all(clusters.moved, NOBODY, clusters.nodes)
    for age in range(count):
        clusters.moved[clusters.switch_nodes[by_age[age]]] = by_age[age]
    for i in range(clusters.states):
        if clusters.sources[i] != NOBODY and UNMARKED < clusters.marks[i] <= reach:
            _flood(clusters, clusters.moved, i, clusters.sources[i], reach)


@inner
def _join_by_slopes(clusters: Clusters, by_age: Integers, count: int, surface_of: Integers) -> None:
    _set_all(clusters.labels, NOBODY, clusters.nodes)
    for j in range(clusters.switches):
        if surface_of[j] != NOBODY:
            _flood(clusters, clusters.labels, clusters.switch_nodes[j], surface_of[j], ANYWHERE)

    _set_all(clusters.marks, UNMARKED, clusters.nodes)
    for age in range(count):
        _mark(clusters, clusters.switch_nodes[by_age[age]], IN_FUNCTION)
    for i in range(clusters.states):
        clusters.sources[i] = clusters.labels[clusters.row_nodes[i]]
    _follow_states(clusters, by_age, count, IN_FUNCTION)


@inner
def _join_by_curvatures(clusters: Clusters, by_age: Integers, count: int, first_order: int) -> None:
    """Join two clusters with surfaces of the second order if one acts on the curvatures of the other."""
    is_second_order = clusters.numbers  # for each root
    _set_all(is_second_order, 0, clusters.switches)
    for age in range(first_order, count):
        is_second_order[_root(clusters, by_age[age])] = 1

    _set_all(clusters.marks, UNMARKED, clusters.nodes)
    for age in range(count):
        if is_second_order[_root(clusters, by_age[age])]:
            _mark(clusters, clusters.switch_nodes[by_age[age]], IN_FUNCTION)
    for i in range(clusters.states):
        if clusters.marks[i] == IN_FUNCTION:
            _mark(clusters, clusters.row_nodes[i], IN_SLOPE)
        if clusters.sources[i] != NOBODY and not is_second_order[_root(clusters, clusters.sources[i])]:
            clusters.sources[i] = NOBODY

    _follow_states(clusters, by_age, count, IN_SLOPE)
    for i in range(clusters.states):
        clusters.sources[i] = clusters.moved[clusters.row_nodes[i]]
    _follow_states(clusters, by_age, count, IN_FUNCTION)


@inner
def _sort_surfaces(clusters: Clusters, by_age: Integers, count: int, first_order: int) -> None:
    """Number the clusters, and then the surfaces."""
    numbers = clusters.numbers
    starts = clusters.starts
    sizes = clusters.state_starts  # which is filled later
    _set_all(numbers, NOBODY, clusters.switches)
    clusters.count = 0
    for age in range(count):
        root = _root(clusters, by_age[age])
        if numbers[root] == NOBODY:
            numbers[root] = clusters.count
            sizes[clusters.count] = 0
            clusters.first_orders[clusters.count] = 0
            clusters.count += 1
        clusters.places[by_age[age]] = sizes[numbers[root]]
        sizes[numbers[root]] += 1
        if age < first_order:
            clusters.first_orders[numbers[root]] += 1

    for number in range(clusters.count):
        starts[number + 1] = starts[number] + sizes[number]
        clusters.matrix_starts[number + 1] = clusters.matrix_starts[number] + sizes[number] * sizes[number]
    for age in range(count):
        surface = by_age[age]
        number = numbers[_root(clusters, surface)]
        k = clusters.places[surface] + starts[number]
        clusters.places[surface] = k
        clusters.surfaces[k] = surface
        clusters.of_surface[k] = number


@inner
def _find_owners(clusters: Clusters) -> None:
    owners = clusters.owners
    for row in range(clusters.rows):
        surface = clusters.labels[clusters.row_nodes[row]] if clusters.count > 1 else NOBODY
        owners[row] = 0 if surface == NOBODY else clusters.of_surface[clusters.places[surface]]

    # A counting sort. The starts lie one place further on until it has moved each to its end.
    starts = clusters.state_starts
    _set_all(starts, 0, clusters.count + 2)
    for i in range(clusters.states):
        starts[owners[i] + 2] += 1
    for number in range(clusters.count):
        starts[number + 2] += starts[number + 1]
    for i in range(clusters.states):
        clusters.owned_states[starts[owners[i] + 1]] = i
        starts[owners[i] + 1] += 1


@inner
def find(clusters: Clusters, by_age: Integers, count: int, first_order: int, surface_of: Integers) -> None:
    """Find the clusters of so many surfaces. The arguments are those fields of `Combinations`."""
    for age in range(count):
        clusters.parents[by_age[age]] = by_age[age]
    if count > 1:
        _join_by_slopes(clusters, by_age, count, surface_of)
    if count - first_order > 1:
        _join_by_curvatures(clusters, by_age, count, first_order)
    _sort_surfaces(clusters, by_age, count, first_order)
    _find_owners(clusters)
