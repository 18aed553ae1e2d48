"""Newton's method while something slides.

The Jacobian is that of one mode combination. It leaves out how the Filippov weights respond to a change of the states,
and in a stiff loop through a rate limiter that response dominates. So each update is corrected in the directions in
which the sliding switches act, until it changes their zero-crossing functions as the equations require. This is the
usual treatment of a constraint, by its Schur complement.
"""

from ...runtime.arena import Arena
from ...runtime.frame import SEED_START
from ...runtime.native import all_finite, copy, fill, inner, shift
from ...runtime.records import Floats, R, Record, Ref, record
from ..state import State
from ..switching import blend as blending
from ..switching.blend import Blend
from ..switching.combinations import Combinations, slopes_along
from . import newton_matrix
from .newton_matrix import NewtonMatrix
from .vectors import add_scaled


@record
class Constraints(Record):
    combinations: Ref[Combinations]
    blend: Ref[Blend]
    matrix: Ref[NewtonMatrix]
    responses: Floats  # the Newton update that a unit change of each surface's weight causes
    effects: Floats  # of each response on each surface's function: the Schur complement
    factors: Floats  # a copy of that, which the elimination overwrites
    amounts: Floats  # of each response
    seeds: Floats
    slopes: Floats  # of all switches' functions
    changes: Floats  # of the surfaces'


def allocate(arena: Arena[R], constraints: Constraints, most: int, stride: int, switches: int) -> None:
    arena.give_lasting(constraints, responses=most * stride, effects=most * most, factors=most * most, amounts=most)
    arena.give_lasting(constraints, seeds=SEED_START + stride, slopes=switches, changes=most)


@inner
def _zero_crossing_changes(constraints: Constraints, state: State, out: Floats, spacing: int) -> None:
    """Write the change of each first-order surface's function along the seeds to `out`, `spacing` apart."""
    combinations = constraints.combinations
    changes = constraints.changes
    modes = combinations.locked_modes
    slopes_along(combinations, state.t_new, state.x_new, modes, constraints.seeds, constraints.slopes, changes)
    for age in range(combinations.first_order):
        out[age * spacing] = changes[combinations.clusters.places[combinations.by_age[age]]]


@inner
def prepare(constraints: Constraints, state: State) -> None:
    """Fill `responses` and `effects`. The matrix must be factored, and the rates must just have been evaluated."""
    combinations = constraints.combinations
    count = combinations.first_order
    stride = combinations.problem.stride
    for age in range(count):
        response = shift(constraints.responses, age * stride)
        fill(response, 0.0, stride)
        blending.move_along(constraints.blend, response, combinations.clusters.places[combinations.by_age[age]], 1.0)
        newton_matrix.solve(constraints.matrix, response)
        copy(response, shift(constraints.seeds, SEED_START), stride)
        _zero_crossing_changes(constraints, state, shift(constraints.effects, age), count)


@inner
def solve(constraints: Constraints, state: State, diagonal: float, right: Floats) -> None:
    """Solve in place as `newton_matrix.solve` does, but on the sliding surfaces.

    The blended rates hold the zero-crossing functions still, so only the diagonal term can change them.
    """
    count = constraints.combinations.first_order
    stride = constraints.combinations.problem.stride
    if count == 0:
        newton_matrix.solve(constraints.matrix, right)
        return

    # What the plain update lacks of the one that the diagonal term alone would give.
    missing = shift(constraints.seeds, SEED_START)
    for i in range(stride):
        missing[i] = right[i] / diagonal

    newton_matrix.solve(constraints.matrix, right)
    add_scaled(missing, missing, -1.0, right, stride)

    # Add as much of each response as makes up for that in the zero-crossing functions.
    amounts = constraints.amounts
    _zero_crossing_changes(constraints, state, amounts, 1)
    copy(constraints.effects, constraints.factors, count * count)
    blending.solve(constraints.factors, amounts, count)
    if all_finite(amounts, count):
        for age in range(count):
            add_scaled(right, right, amounts[age], shift(constraints.responses, age * stride), stride)
