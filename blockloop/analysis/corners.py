"""The side that a linear model takes where the operating point lies exactly on a corner.

A corner that is alone follows the branch that moves, so a valve that rests on its limit can still open. If each of two
valves in split range did that, both would count, though no signal ever opens both. So all corners on one surface take
the same side. A hold, a dead time or a lag, continuous or sampled, makes no difference to a slow signal.

A step, such as a sign or a comparison, has no slope itself. But in sign(u)·f(|u|) it scales one, and so it has to take
the same side as the corner.
"""

from collections import Counter
from collections.abc import Container, Iterator, Mapping, Sequence
from contextlib import suppress
from typing import TYPE_CHECKING, NamedTuple, TypeAlias

import numpy as np

from ..compiler.equations import Equations
from ..compiler.sets import union_of
from ..compiler.system import parts_of
from ..compiler.variables import Variable
from ..expr import nodes
from ..expr import operations as ops
from ..expr.nodes import Node, const, make
from ..expr.rewriting import remake, varying_args, walk
from ..expr.signal import Signal
from ..simulation.roots import DENSE_SIZE
from ..simulation.steady import SteadyStates
from ..solvers.static import StaticEvaluator

if TYPE_CHECKING:
    from scipy import sparse

ROUNDING = 1e-12  # as a share of the terms of a sum
DIGITS = 9  # Surfaces whose normals agree to so many digits are one.
MOST_LAGS = 6  # in a row, through which a surface is followed upstream


class Corner(NamedTuple):
    """A node whose value is `above` where `crossing` is positive, and `below` where it is negative."""

    node: Node
    crossing: Node
    above: Node
    below: Node

    @property
    def is_breakpoint(self) -> bool:
        """Whether it is the search in a table, which always takes the segment above a point."""
        return self.node.op is ops.SEARCH


Branches: TypeAlias = frozenset[tuple[Node, Node]]  # corners, each with the branch that stands for it


def _without_sign(node: Node) -> Node:
    return node.args[0] if node.op in (ops.SIDE, ops.SIGN) else node


def _as_corner(node: Node) -> Corner | None:
    args = node.args
    if node.op is ops.CORNER:
        return Corner(node, _without_sign(args[0]), args[1], args[2])
    if node.op is ops.ABS:
        return Corner(node, args[0], args[0], make(ops.NEGATE, args[0]))
    if node.op is ops.MAX:
        return Corner(node, make(ops.SUBTRACT, *args), args[0], args[1])
    if node.op is ops.MIN:
        return Corner(node, make(ops.SUBTRACT, *args), args[1], args[0])
    if node.op is ops.SELECT and args[0].op in (ops.GREATER, ops.AT_LEAST):
        return Corner(node, make(ops.SUBTRACT, *map(_without_sign, args[0].args)), args[1], args[2])
    if node.op is ops.SEARCH:
        table, value = args
        last_point = nodes.node(ops.TAKE, (table, make(ops.SUBTRACT, node, const(1))))
        return Corner(node, make(ops.SUBTRACT, value, last_point), node, node)
    return None


def with_branches(roots: Sequence[Node], branches: Branches) -> list[Node]:
    """The roots with each of these corners replaced by its branch. The graph must be active."""
    branch_of = dict(branches)

    def needed(node: Node) -> Sequence[Node]:
        return [branch_of[node]] if node in branch_of else varying_args(node)

    new: dict[Node, Node] = {}
    for node in walk(roots, needed):
        if node in branch_of:
            new[node] = new[branch_of[node]]
        else:
            new[node] = remake(node, tuple(new.get(arg, arg) for arg in node.args))
    return [new[root] for root in roots]


class _Tie(NamedTuple):
    """A corner on which the point lies."""

    corner: Corner
    direction: int  # 1 if its crossing rises along the normal of its surface, and otherwise −1
    open_side: int  # of its crossing: that on which only its own branch moves, or 0


def _is_step(node: Node) -> bool:
    return node.op in (ops.SIDE, ops.SIGN) and node.size == 1


def _value_args(node: Node) -> Sequence[Node]:
    """The arguments but for the switch of a corner, which makes no jump."""
    return node.args[1:] if node.op is ops.CORNER else varying_args(node)


def _marked_under(among: Sequence[Node], marked: Container[Node]) -> dict[Node, frozenset[Node]]:
    """For each node, the marked ones that its value is made of at the same instant."""
    found: dict[Node, frozenset[Node]] = {}
    for node in walk(among, _value_args):
        parts = {found[arg] for arg in _value_args(node) if found[arg]}
        found[node] = union_of(parts | {frozenset([node])} if node in marked else parts)
    return found


class _Scaling(NamedTuple):
    """A product, of which one factor has these steps in it."""

    steps: frozenset[Node]
    other_factor: Node


def _scalings(among: Sequence[Node]) -> list[_Scaling]:
    moving = set(among)
    steps = _marked_under(among, set(filter(_is_step, among)))
    products = [node.args for node in among if node.op in (ops.MULTIPLY, ops.DIVIDE) and node.size == 1]
    pairs = [pair for a, b in products for pair in ((a, b), (b, a))]
    return [_Scaling(steps[factor], other) for factor, other in pairs if steps[factor] and other in moving]


def _compared_once(among: Sequence[Node]) -> set[Node]:
    """The nodes whose only use is one comparison. Unlike a sign, that is on one side even at 0."""
    uses = Counter(arg for node in among for arg in node.args)
    return {arg for node in among if node.op in (ops.GREATER, ops.AT_LEAST) for arg in node.args if uses[arg] == 1}


class CornerSides:
    """The corners among some nodes of a compiled diagram, and the steps that may scale a slope.

    `sampled` has the sampled states that those nodes read.
    """

    def __init__(self, steady: SteadyStates, among: Sequence[Node], sampled: Sequence[Variable]) -> None:
        self._steady = steady
        self._scalings = _scalings(among)
        steps = union_of({scaling.steps for scaling in self._scalings})
        with steady.system.graph.active():
            self._corners = [corner for node in among if node.size == 1 and (corner := _as_corner(node))]
            self._corners += [Corner(node, node.args[0], const(1), const(-1)) for node in among if node in steps]
        self._two_sided = steps - _compared_once(among)
        # A hold needs no balance, since it passes its input on while the slopes are taken.
        self._states = [*steady.system.states, *(state for state in sampled if not state.is_hold)]
        self._compiled: dict[Branches, Equations] = {}

    def _equations(self, branches: Branches) -> Equations:
        """Three rows for each corner, one for each scaling, what enters each dead time, and the states' balances."""
        if branches not in self._compiled:
            system = self._steady.system
            rows = [row for corner in self._corners for row in (corner.crossing, corner.above, corner.below)]
            rows += [scaling.other_factor for scaling in self._scalings]
            rows += [delay.source for delay in system.delays]
            self._compiled[branches] = self._steady.equations(
                lambda: with_branches([*rows, *parts_of(map(_balance, self._states))], branches)
            )
        return self._compiled[branches]

    def branches_at(self, frame: StaticEvaluator, t: float, point: np.ndarray, timers: Sequence[int]) -> Branches:
        """The branch of each corner that shares its surface with another. `timers` are those of the holds."""
        if len(self._corners) < 2 and not self._two_sided:
            return frozenset()
        branches = self._branches_given(frozenset(), frame, t, point, timers)
        if any(_is_step(node) for node, _ in branches):  # The corners behind a step show their surfaces only now.
            return self._branches_given(branches, frame, t, point, timers)
        return branches

    def _branches_given(
        self, earlier: Branches, frame: StaticEvaluator, t: float, point: np.ndarray, timers: Sequence[int]
    ) -> Branches:
        """The branches, judged by the slopes under the `earlier` ones. The steps among those keep their sides."""
        equations = self._equations(earlier)
        corner_rows = 3 * len(self._corners)
        count = corner_rows + len(self._scalings)
        values = equations(frame, t, point)[:count]
        frame.hits[list(timers)] = 1  # A held signal lies on the same surface as the signal itself.
        jacobian = equations.sparse_jacobian(frame, t, point).tocsr()
        frame.hits[:] = 0

        rounding = ROUNDING * (abs(jacobian[:count]) @ np.abs(point) + np.abs(values))
        tied = self._tied(values[:corner_rows].reshape(-1, 3), rounding[:corner_rows].reshape(-1, 3))
        tied_nodes = {self._corners[number].node for number in tied}
        if not self._can_disagree(tied_nodes):
            return earlier
        upstream = _Upstream(self._steady, self._states, jacobian[count:], tied_nodes)
        surfaces = _Surfaces()
        for number in tied:
            normal, above, below = jacobian[3 * number : 3 * number + 3].toarray()
            surfaces.add(self._corners[number], int(above.any()) - int(below.any()), list(upstream.normals(normal)))

        scaling_steps = self._scaling_steps(tied_nodes, vanishes=(np.abs(values) <= rounding)[corner_rows:])
        branches = dict(earlier)
        step_sides = {node: int(branch.value) for node, branch in earlier if _is_step(node)}
        for ties in surfaces.ties:
            if not any(tie.corner.node in scaling_steps for tie in ties):
                ties = [tie for tie in ties if not _is_step(tie.corner.node)]
            if self._can_disagree({tie.corner.node for tie in ties}):
                side = _common_side(ties, step_sides)
                movable = [tie for tie in ties if not tie.corner.is_breakpoint]
                branches |= {c.node: c.above if side == direction else c.below for c, direction, _ in movable}
        return frozenset(branches.items())

    def _can_disagree(self, corners: set[Node]) -> bool:
        return len(corners) > 1 or not self._two_sided.isdisjoint(corners)

    def _tied(self, values: np.ndarray, rounding: np.ndarray) -> np.ndarray:
        """The numbers of the corners on which the point lies. Each has a row of three values, and of their rounding."""
        is_finite = np.isfinite(values).all(axis=1)  # A limit that was left out may be infinite.
        is_on_surface = is_finite & (np.abs(values[:, 0]) <= rounding[:, 0])
        is_continuous = np.abs(values[:, 1] - values[:, 2]) <= rounding[:, 1:].sum(axis=1)
        is_step = np.array([_is_step(corner.node) for corner in self._corners])
        return np.flatnonzero(is_on_surface & (is_continuous | is_step))

    def _scaling_steps(self, tied: set[Node], vanishes: np.ndarray) -> frozenset[Node]:
        """The steps that multiply a factor which is 0 at the point, or has a corner there. Any other is a true jump."""
        factors = [scaling.other_factor for scaling in self._scalings]
        corners = _marked_under(factors, {node for node in tied if not _is_step(node)})
        pairs = zip(self._scalings, vanishes)
        return union_of({scaling.steps for scaling, is_zero in pairs if is_zero or corners[scaling.other_factor]})


def _balance(state: Variable) -> Signal:
    """What is zero while the state rests: its rate, or its change in a sample."""
    return state.law if state.is_continuous else state.law - state.value


class _Lag(NamedTuple):
    """The states of one block."""

    positions: np.ndarray  # in the point
    rows: np.ndarray  # of their balances


class _Upstream:
    """Restates a surface in terms of what lies before dead times and lags.

    The Jacobian has a row for what enters each dead time, and then one for the balance of each element of the states.
    """

    def __init__(
        self, steady: SteadyStates, states: Sequence[Variable], jacobian: "sparse.csr_array", tied: set[Node]
    ) -> None:
        self._first_delay = steady.layout.delays_start
        self._delay_inputs = jacobian[: steady.layout.delays]
        self._balances = jacobian[steady.layout.delays :]
        rows = np.zeros(steady.size, dtype=int)
        rows[steady.positions(states)] = np.arange(self._balances.shape[0])

        blocks: dict[str, list[Variable]] = {}
        for state in states:
            blocks.setdefault(state.owner, []).append(state)
        # A block behind one of the corners has no one slope, and would lead round the loop.
        self._lags = []
        for own_states in blocks.values():
            if tied.isdisjoint(walk(parts_of(state.law for state in own_states), varying_args)):
                positions = steady.positions(own_states)
                self._lags.append(_Lag(positions, rows[positions]))

    def normals(self, normal: np.ndarray) -> Iterator[np.ndarray]:
        """The normal, and what it becomes before one lag, before two, and so on."""
        for _ in range(MOST_LAGS + 1):
            normal = self._before_delays(normal)
            if not (normal.any() and np.isfinite(normal).all()):
                return
            yield normal
            normal = self._before_lags(normal)

    def _before_delays(self, normal: np.ndarray) -> np.ndarray:
        normal = normal.copy()
        for _ in range(self._delay_inputs.shape[0]):
            leaving = normal[self._first_delay :].copy()
            normal[self._first_delay :] = 0
            normal += leaving @ self._delay_inputs
        return normal

    def _before_lags(self, normal: np.ndarray) -> np.ndarray:
        """Replace the states of each block that it reads by the values at which they rest."""
        before = normal.copy()
        for positions, rows in self._lags:
            if normal[positions].any() and len(positions) <= DENSE_SIZE:
                slopes = self._balances[rows].toarray()
                with suppress(np.linalg.LinAlgError):  # An integrator has no such values.
                    weights = np.linalg.solve(slopes[:, positions].T, normal[positions])
                    slopes[:, positions] = 0
                    before -= weights @ slopes
                    before[positions] -= normal[positions]
        return before


class _Surfaces:
    """Sorts the corners on which the point lies by their surfaces."""

    def __init__(self) -> None:
        self.ties: list[list[_Tie]] = []
        # For each normal that has been seen, the ties of its surface, and its sign against that surface's own normal.
        self._known: dict[bytes, tuple[list[_Tie], int]] = {}

    def add(self, corner: Corner, open_side: int, normals: Sequence[np.ndarray]) -> None:
        """Add a corner, whose crossing rises along each of these normals."""
        signs: dict[bytes, int] = {}
        for normal in normals:
            signs.setdefault(*_standard_form(normal))
        if not signs:
            return
        shared = next((key for key in signs if key in self._known), None)
        if shared is None:
            ties: list[_Tie] = []
            self.ties.append(ties)
            direction = next(iter(signs.values()))
        else:
            ties, orientation = self._known[shared]
            direction = orientation * signs[shared]
        ties.append(_Tie(corner, direction, open_side))
        for key, sign in signs.items():
            self._known.setdefault(key, (ties, direction * sign))


def _standard_form(normal: np.ndarray) -> tuple[bytes, int]:
    """What all multiples of a normal have in common, and the sign of this multiple."""
    largest = normal[np.argmax(np.abs(normal) > (1 - 10.0**-DIGITS) * np.abs(normal).max())]
    rounded = np.round(normal / largest, DIGITS) + 0.0  # Adding 0 turns −0 into 0.
    return rounded.tobytes(), int(np.sign(largest))


def _common_side(ties: Sequence[_Tie], step_sides: Mapping[Node, int]) -> int:
    """The side that a step or a table has taken, or else that where most corners are open, or else the rising one."""
    for tie in ties:
        if tie.corner.node in step_sides:
            return tie.direction * step_sides[tie.corner.node]
    for tie in ties:
        if tie.corner.is_breakpoint:
            return tie.direction
    return 1 if sum(tie.direction * tie.open_side for tie in ties) >= 0 else -1
