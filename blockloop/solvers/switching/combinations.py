"""The sliding surfaces, and the mode combinations between which the state chatters.

A sliding surface is a switch along whose zero the state slides. Other switches may coincide with it. The surfaces fall
into clusters, and each cluster has its own combinations. Combination 0 has the state below all its surfaces, and
combination 1 + rank has it above the surface of that rank alone. Then comes one for each pair of surfaces that act on
the same rate, with the state above both. In each combination, every other switch follows its own zero-crossing
function. So the combinations differ only in what a surface really acts on.

The combinations of all clusters with the same index are evaluated as one. A cluster that has fewer repeats its first.

Here and in the neighbouring modules, k counts all sliding surfaces as `Clusters` does, and `rank` those of one cluster.
j and `surface` are numbers of switches.
"""

import math

from ...compiler.influence import Roles
from ...runtime.arena import Arena
from ...runtime.frame import Frame
from ...runtime.native import copy, inlined, inner, shift
from ...runtime.records import Floats, Given, Integers, R, Record, Ref, record
from ..instants.discrete import Discrete
from ..outcomes import NOBODY
from ..problem import Functions, Setup
from . import clusters as clustering
from . import switches as switching
from .clusters import Cluster, Clusters
from .switches import ROUNDING, Switches, sign

MOST_SURFACES = 2048
# In a cluster, each surface and each pair costs one more evaluation of the equations.
MOST_IN_A_CLUSTER = 512
MOST_PAIRS = 16
PAIRS_FOR_A_SURFACE = 3  # Under that limit, no cluster has more.
ON_SURFACE = 4.0  # A switch is on its surface while its function is within this many bands of zero.


@record
class Combinations(Record):
    problem: Ref[Setup]
    frame: Ref[Frame]
    code: Ref[Functions]
    discrete: Ref[Discrete]
    clusters: Ref[Clusters]
    most: Given[int]  # surfaces for which there is room; 0 if nothing can slide
    widest: Given[int]  # the most surfaces in a cluster
    most_pairs: Given[int]  # in a cluster
    groups: Integers  # of each switch. Only switches of one group can act on the same rate.

    # The sliding surfaces.
    count: int
    first_order: int  # The first so many act on their function's slope. The others act only on its curvature.
    by_age: Integers  # the switch of each. Within each order, the oldest comes first.
    has_changed: bool  # since the clusters were found
    active_in: Integers  # for each k, a combination in which its function is at zero, or NOBODY
    zero_crossings: Floats  # the value of its function in that combination
    pair_starts: Integers  # the first pair of each cluster
    pairs: Integers  # the ranks of both surfaces of each pair

    # For each switch.
    surface_of: Integers  # the surface that it is or coincides with, or NOBODY
    above: Floats  # its mode above that surface; NaN if it is free there
    below: Floats

    # For each combination.
    total: int  # their number
    has_active: Integers  # whether it is the one in which some surface is active
    locked_modes: Floats  # the mode of every switch
    relaxed_modes: Floats  # the same, with all left free but the sliding and coincident surfaces that are at zero
    moves_memories: bool  # whether the chatter moves some memory to and fro, as it does a backlash
    values: Floats  # if so, the discrete values that the combination reads

    # Work space.
    trial: Floats  # three sets of discrete values
    row: Floats


def allocate(arena: Arena[R], combinations: Combinations, problem: Setup, discrete: Discrete, roles: Roles) -> None:
    most = combinations.most = min(sum(roles.slides), MOST_SURFACES)
    combinations.widest = min(most, MOST_IN_A_CLUSTER)
    combinations.most_pairs = min(most * (most - 1) // 2, MOST_PAIRS)
    switches = problem.columns.switches if most else 0
    mode_count = capacity(combinations) * switches
    arena.give(combinations, by_age=most, active_in=most, zero_crossings=most, has_active=capacity(combinations))
    arena.give(combinations, pair_starts=most + 1, pairs=2 * PAIRS_FOR_A_SURFACE * most)
    arena.give(
        combinations,
        surface_of=switches,
        above=switches,
        below=switches,
        locked_modes=mode_count,
        relaxed_modes=mode_count,
    )
    values = discrete.sampled + discrete.memories if most and discrete.memories else 0
    arena.give(combinations, values=capacity(combinations) * values)
    arena.give_lasting(combinations, trial=3 * (values + discrete.checks))
    arena.give_lasting(combinations, groups=roles.groups, row=problem.columns.size if most else 0)


def capacity(combinations: Combinations) -> int:
    """The greatest number of combinations that there can be."""
    return 1 + combinations.widest + combinations.most_pairs if combinations.most else 0


@inner
def reset(combinations: Combinations) -> None:
    combinations.count = 0
    combinations.first_order = 0
    combinations.total = 1
    combinations.moves_memories = False
    if combinations.most:
        for j in range(combinations.problem.columns.switches):
            combinations.surface_of[j] = NOBODY


@inner
def total(combinations: Combinations) -> int:
    """The number of combinations at present."""
    return combinations.total


@inlined
def pair_count(combinations: Combinations, cluster: Cluster) -> int:
    return combinations.pair_starts[cluster.number + 1] - combinations.pair_starts[cluster.number]


@inlined
def ranks_in(combinations: Combinations, cluster: Cluster, pair: int) -> tuple[int, int]:
    """The older and the younger surface of one of a cluster's pairs."""
    place = 2 * (combinations.pair_starts[cluster.number] + pair)
    return combinations.pairs[place], combinations.pairs[place + 1]


@inner
def modes_of(combinations: Combinations, modes: Floats, index: int) -> Floats:
    """One combination's row of `locked_modes` or of `relaxed_modes`."""
    return shift(modes, index * combinations.problem.columns.switches)


@inner
def enter(combinations: Combinations, index: int) -> None:
    """Let emitted code read this combination's discrete values, until `leave` is called."""
    if combinations.moves_memories:
        discrete = combinations.discrete
        combinations.frame.discrete = shift(combinations.values, index * (discrete.sampled + discrete.memories))


@inner
def leave(combinations: Combinations) -> None:
    combinations.frame.discrete = combinations.discrete.values


@inner
def admit(combinations: Combinations, surface: int) -> None:
    """Make a switch the youngest sliding surface of the first order."""
    for age in range(combinations.count, combinations.first_order, -1):
        combinations.by_age[age] = combinations.by_age[age - 1]
    combinations.by_age[combinations.first_order] = surface
    combinations.count += 1
    combinations.first_order += 1
    add_coincident(combinations, surface, surface, 1.0, -1.0)


@inner
def add_coincident(combinations: Combinations, surface: int, j: int, above: float, below: float) -> None:
    """Note that a switch coincides with a surface, and which modes it has on the two sides."""
    combinations.surface_of[j] = surface
    combinations.above[j] = above
    combinations.below[j] = below
    combinations.has_changed = True


@inner
def raise_order(combinations: Combinations, surface: int) -> None:
    """Make a surface the youngest of the second order."""
    by_age = combinations.by_age
    age = 0
    while by_age[age] != surface:
        age += 1
    for later in range(age, combinations.count - 1):
        by_age[later] = by_age[later + 1]
    by_age[combinations.count - 1] = surface
    if age < combinations.first_order:
        combinations.first_order -= 1
    combinations.has_changed = True


@inner
def dismiss(combinations: Combinations, switches: Switches, surface: int, side: float) -> None:
    """End the sliding on a surface. The state leaves to this side or, if that is 0, to the side of the function."""
    raise_order(combinations, surface)
    combinations.count -= 1
    for j in range(switches.count):
        if combinations.surface_of[j] == surface:
            combinations.surface_of[j] = NOBODY
            modes_on_side = combinations.above if side > 0 else combinations.below
            switching.set_tie_break(switches, j, 0.0 if side == 0 else modes_on_side[j])


@inner
def is_on_surface(switches: Switches, zero_crossings: Floats, j: int) -> bool:
    """Whether switch j's function is all but zero. `zero_crossings` must point into a row of the survey."""
    size = zero_crossings[switches.problem.columns.margins + j]
    return abs(zero_crossings[j]) <= ON_SURFACE * (switches.bands[j] + ROUNDING * abs(size))


@inner
def _is_above(combinations: Combinations, index: int, k: int) -> bool:
    """Whether the state is above surface k in the combination with this index."""
    cluster = clustering.cluster(combinations.clusters, combinations.clusters.of_surface[k])
    rank = k - cluster.first
    pair = index - 1 - cluster.size
    if not 0 <= pair < pair_count(combinations, cluster):
        return index == 1 + rank
    older, younger = ranks_in(combinations, cluster, pair)
    return older == rank or younger == rank


@inner
def build(combinations: Combinations, switches: Switches, t: float, x: Floats) -> None:
    """Find the modes of every combination, and for each surface a combination in which it is active."""
    clusters = combinations.clusters
    while combinations.has_changed:
        _arrange(combinations, switches)

    for index in range(total(combinations)):
        relaxed_modes = modes_of(combinations, combinations.relaxed_modes, index)
        for j in range(switches.count):
            surface = combinations.surface_of[j]
            if surface == NOBODY:
                relaxed_modes[j] = math.nan
            elif _is_above(combinations, index, clusters.places[surface]):
                relaxed_modes[j] = combinations.above[j]
            else:
                relaxed_modes[j] = combinations.below[j]

    combinations.moves_memories = False
    ranks = 0
    for k in range(combinations.count):
        combinations.active_in[k] = NOBODY
        ranks = max(ranks, 1 + k - clusters.starts[clusters.of_surface[k]])
    if combinations.discrete.memories:
        for rank in range(ranks):
            _find_moved_memories(combinations, t, x, rank)

    for index in range(total(combinations)):
        enter(combinations, index)
        _lock_the_rest(combinations, switches, t, x, index)
    leave(combinations)


@inner
def _arrange(combinations: Combinations, switches: Switches) -> None:
    """Find the clusters and their pairs. If one is too large, a surface is dismissed instead."""
    clusters = combinations.clusters
    clustering.find(
        clusters, combinations.by_age, combinations.count, combinations.first_order, combinations.surface_of
    )
    combinations.has_changed = False
    combinations.total = 1
    for number in range(clusters.count):
        cluster = clustering.cluster(clusters, number)
        for rank in range(combinations.widest, cluster.size):
            dismiss(combinations, switches, clusters.surfaces[cluster.first + rank], 0.0)
        _find_pairs(combinations, cluster)
        combinations.total = max(combinations.total, 1 + cluster.size + pair_count(combinations, cluster))


@inner
def _find_pairs(combinations: Combinations, cluster: Cluster) -> None:
    """List the cluster's pairs of surfaces that act on the same rate, as far as there is room."""
    surfaces = combinations.clusters.surfaces
    groups = combinations.groups
    pair = combinations.pair_starts[cluster.number]
    limit = pair + combinations.most_pairs
    for rank in range(cluster.size):
        for older in range(rank):
            if groups[surfaces[cluster.first + rank]] == groups[surfaces[cluster.first + older]] and pair < limit:
                combinations.pairs[2 * pair] = older
                combinations.pairs[2 * pair + 1] = rank
                pair += 1
    combinations.pair_starts[cluster.number + 1] = pair


@inner
def _find_moved_memories(combinations: Combinations, t: float, x: Floats, rank: int) -> None:
    """Find the memories that the chatter on each surface of this rank moves, and give each combination its own values.

    Copies of the memories are updated below the surface, above it, and below it again. Each side then reads what the
    other side has left.
    """
    discrete = combinations.discrete
    frame = combinations.frame
    count = discrete.sampled + discrete.memories
    room = count + discrete.checks

    frame.discrete = discrete.values
    after = combinations.trial
    for index in (0, rank + 1, 0):
        copy(discrete.values, after, discrete.sampled)
        modes = modes_of(combinations, combinations.relaxed_modes, index)
        combinations.code.remember(frame, t, x, modes, shift(after, discrete.sampled))
        frame.discrete = after
        after = shift(after, room)

    left_above = shift(combinations.trial, room)
    left_below = shift(combinations.trial, 2 * room)
    clusters = combinations.clusters
    for i in range(discrete.sampled, count):
        owner = clustering.cluster(clusters, clusters.owners[clusters.first_memory + i - discrete.sampled])
        if rank >= owner.size:
            continue
        has_moved = abs(left_above[i] - discrete.values[i]) + abs(left_below[i] - discrete.values[i]) > 0
        if has_moved and not combinations.moves_memories:
            combinations.moves_memories = True
            for index in range(total(combinations)):
                copy(discrete.values, shift(combinations.values, index * count), count)
        if not combinations.moves_memories:
            continue

        for index in range(total(combinations)):
            values = shift(combinations.values, index * count)
            if left_above[i] != left_below[i] or values[i] == discrete.values[i]:  # Otherwise another surface moves it.
                is_above = _is_above(combinations, index, owner.first + rank)
                values[i] = left_below[i] if is_above else left_above[i]
    leave(combinations)


@inner
def _lock_the_rest(combinations: Combinations, switches: Switches, t: float, x: Floats, index: int) -> None:
    """Complete one combination's modes. A switch whose function is not at zero takes its sign, even a sliding one."""
    locked_modes = modes_of(combinations, combinations.locked_modes, index)
    relaxed_modes = modes_of(combinations, combinations.relaxed_modes, index)
    zero_crossings = shift(combinations.row, combinations.problem.columns.channels)
    for j in range(switches.count):
        has_tie_break = combinations.surface_of[j] == NOBODY and abs(switches.tie_breaks[j]) > 0
        locked_modes[j] = switches.tie_breaks[j] if has_tie_break else relaxed_modes[j]

    # Freeing one switch can move the function of another away from zero.
    has_freed = True
    while has_freed:
        combinations.code.survey(combinations.frame, t, x, locked_modes, combinations.row)
        switching.measure_bands(switches, t, x, locked_modes, True)
        has_freed = False
        for j in range(switches.count):
            if not math.isnan(locked_modes[j]) and not is_on_surface(switches, zero_crossings, j):
                locked_modes[j] = math.nan
                relaxed_modes[j] = math.nan
                has_freed = True

    for j in range(switches.count):
        if math.isnan(locked_modes[j]):
            locked_modes[j] = sign(zero_crossings[j])
        elif math.isnan(relaxed_modes[j]):  # Its mode is a tie-break.
            switching.widen_hysteresis(switches, j, locked_modes[j] * zero_crossings[j])

    combinations.has_active[index] = False
    for k in range(combinations.count):
        surface = combinations.clusters.surfaces[k]
        if combinations.active_in[k] == NOBODY and not math.isnan(relaxed_modes[surface]):
            combinations.active_in[k] = index
            combinations.has_active[index] = True
            combinations.zero_crossings[k] = zero_crossings[surface]


@inner
def slopes_along(
    combinations: Combinations, t: float, x: Floats, modes: Floats, seeds: Floats, row: Floats, out: Floats
) -> None:
    """For each k, the slope of its function along the seeds, in a combination in which it is active.

    `row` is work space, with room for all switches.
    """
    for index in range(total(combinations)):
        if combinations.has_active[index]:
            enter(combinations, index)
            combinations.code.slopes(combinations.frame, t, x, modes_of(combinations, modes, index), seeds, row)
            for k in range(combinations.count):
                if combinations.active_in[k] == index:
                    out[k] = row[combinations.clusters.surfaces[k]]
    leave(combinations)
