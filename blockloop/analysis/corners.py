"""The side that a linear model takes where the operating point lies exactly on a corner.

A corner that is alone follows the branch that moves, so a valve that rests on its limit can still open. If each of two
valves in split range did that, both would count, though no signal ever opens both. So all corners on one surface take
the same side. A hold, a dead time or a lag, continuous or sampled, makes no difference to a slow signal.
"""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from typing import TYPE_CHECKING, NamedTuple, TypeAlias

import numpy as np

from ..compiler.equations import Equations
from ..compiler.system import parts_of
from ..compiler.variables import Variable
from ..expr import nodes
from ..expr import operations as ops
from ..expr.nodes import Node, const, make
from ..expr.rewriting import remake, varying_args, walk
from ..expr.signal import Signal
from ..runtime.process import once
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


class CornerSides:
    """The corners among some nodes of a compiled diagram. `sampled` has the sampled states that those nodes read."""

    def __init__(self, steady: SteadyStates, among: Sequence[Node], sampled: Sequence[Variable]) -> None:
        self._steady = steady
        with steady.system.graph.active():
            self._corners = [corner for node in among if node.size == 1 and (corner := _as_corner(node))]
        # A hold needs no balance, since it passes its input on while the slopes are taken.
        self._states = [*steady.system.states, *(state for state in sampled if not state.is_hold)]

    @once
    def _equations(self) -> Equations:
        """Three rows for each corner, then what enters each dead time, and then the states' balances."""
        system = self._steady.system
        rows = [row for corner in self._corners for row in (corner.crossing, corner.above, corner.below)]
        rows += [delay.source for delay in system.delays]
        return self._steady.equations(lambda: [*rows, *parts_of(map(_balance, self._states))])

    def branches_at(self, frame: StaticEvaluator, t: float, point: np.ndarray, timers: Sequence[int]) -> Branches:
        """The branch of each corner that shares its surface with another. `timers` are those of the holds."""
        if len(self._corners) < 2:
            return frozenset()
        count = 3 * len(self._corners)
        values = self._equations(frame, t, point)[:count].reshape(-1, 3)
        frame.hits[list(timers)] = 1  # A held signal lies on the same surface as the signal itself.
        jacobian = self._equations.sparse_jacobian(frame, t, point).tocsr()
        frame.hits[:] = 0

        tied = _tied(values, jacobian[:count], point)
        if len(tied) < 2:
            return frozenset()
        tied_nodes = {self._corners[number].node for number in tied}
        upstream = _Upstream(self._steady, self._states, jacobian[count:], tied_nodes)
        surfaces = _Surfaces()
        for number in tied:
            normal, above, below = jacobian[3 * number : 3 * number + 3].toarray()
            surfaces.add(self._corners[number], int(above.any()) - int(below.any()), list(upstream.normals(normal)))

        branches = []
        for ties in surfaces.ties:
            if len(ties) > 1:
                side = _common_side(ties)
                movable = [tie for tie in ties if not tie.corner.is_breakpoint]
                branches += [(c.node, c.above if side == direction else c.below) for c, direction, _ in movable]
        return frozenset(branches)


def _balance(state: Variable) -> Signal:
    """What is zero while the state rests: its rate, or its change in a sample."""
    return state.law if state.is_continuous else state.law - state.value


def _tied(values: np.ndarray, slopes: "sparse.csr_array", point: np.ndarray) -> np.ndarray:
    """The numbers of the corners on which the point lies. Each has a row of three values, and three rows of slopes."""
    terms = (abs(slopes) @ np.abs(point)).reshape(-1, 3) + np.abs(values)
    is_finite = np.isfinite(values).all(axis=1)  # A limit that was left out may be infinite.
    is_on_surface = is_finite & (np.abs(values[:, 0]) <= ROUNDING * terms[:, 0])
    is_continuous = np.abs(values[:, 1] - values[:, 2]) <= ROUNDING * terms[:, 1:].sum(axis=1)
    return np.flatnonzero(is_on_surface & is_continuous)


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


def _common_side(ties: Sequence[_Tie]) -> int:
    """The side that a table takes, or else that on which most corners are open, or else that of a rising signal."""
    for tie in ties:
        if tie.corner.is_breakpoint:
            return tie.direction
    return 1 if sum(tie.direction * tie.open_side for tie in ties) >= 0 else -1
