"""The instructions that search for a steady start, from the inputs of the first call."""

from collections.abc import Sequence

import numpy as np

from ...compiler.specialising import EVERY_STORE
from ...compiler.variables import Variable
from ...expr import nodes
from ...expr import operations as ops
from ...expr.derivative import differentiate
from ...expr.nodes import Node, const
from .instructions import FALSE, TRUE, Leave, Numeral, Place, Slot, Term, Type, apply
from .values import Assignment, Values

MOST_TRIALS = 60
TOLERANCES = {Type.DOUBLE: 1e-13, Type.SINGLE: 1e-6}  # of a residual beside its terms, and of a step beside the states


def _column(equations: Sequence[Node], state: Variable, element: int) -> list[Node]:
    """The equations' slopes along one element of a state."""

    def seed(node: Node) -> Node | None:
        store, offset = node.location
        if store is not state.store or not offset <= element < offset + node.size:
            return None
        return const(1) if node.size == 1 else nodes.parameter(np.eye(node.size)[element - offset])

    return [slope or const(0) for slope in differentiate(equations, seed, sampling=True)]


class NewtonWriter:
    """Newton's method on the states' `start` equations. A step that makes them worse is halved."""

    def __init__(self, values: Values, states: Sequence[Variable]) -> None:
        self.values = values
        self.out = values.out
        self.states = states
        self.real = values.storage.real
        self.size = sum(state.size for state in states)
        self.x = self._vector("start")
        self.residual = self._vector("start residual")
        self.step = self._vector("start step")
        self.jacobian = Slot("start jacobian", self.real, size=self.size**2)  # column after column

    def _vector(self, name: str) -> Slot:
        return Slot(name, self.real, size=self.size)

    def _entry(self, row: Term, column: Term) -> Place:
        return self.jacobian[column * self.size + row]

    def _zero(self, name: str) -> Slot:
        return self.out.local(name, Numeral(0.0, self.real))

    def write(self, has_failed: Slot) -> None:
        out = self.out
        out.set(has_failed, TRUE)
        self._copy(to_states=False)
        best = self._zero("best residual")
        with out.loop(MOST_TRIALS, name="trial") as trial:
            self._evaluate()
            total, is_met = self._judged()
            with out.when(is_met):
                out.set(has_failed, FALSE)
                out.add(Leave.LOOP)

            with out.when(trial.equals(0) | (best > total)):
                out.set(best, total)
                self._solve()
                is_settled = self._move(-1)
                with out.when(is_settled):
                    out.set(has_failed, FALSE)
                    out.add(Leave.LOOP)
            with out.otherwise():
                with out.for_elements(self.size) as i:
                    out.set(self.step[i], self.step[i] * 0.5)
                self._move(1)

    def _copy(self, to_states: bool) -> None:
        first = 0
        for state in self.states:
            stored = self.values.storage.stores[state.store]
            with self.out.for_elements(state.size) as i:
                if to_states:
                    self.out.set(stored[i], self.x[i + first])
                else:
                    self.out.set(self.x[i + first], stored[i])
            first += state.size

    def _evaluate(self) -> None:
        equations = [element for state in self.states if state.start is not None for element in state.start.elements()]
        columns = [_column(equations, state, element) for state in self.states for element in range(state.size)]
        owner = self.states[0].owner
        assignments = [
            Assignment(self.residual, equations, owner),
            Assignment(self.jacobian, [slope for column in columns for slope in column], owner),
        ]
        self.values.assign(assignments, open_holds=EVERY_STORE)

    def _judged(self) -> tuple[Term, Term]:
        """The size of the residuals, and whether each is only the rounding of its terms."""
        out = self.out
        total = self._zero("total residual")
        is_met = out.local("is met", TRUE)
        with out.for_elements(self.size) as row:
            terms = self._zero("terms")
            with out.for_elements(self.size) as column:
                out.set(terms, terms + abs(self._entry(row, column) * self.x[column]))
            out.set(total, total + abs(self.residual[row]))
            out.set(is_met, is_met & (terms * TOLERANCES[self.real] >= abs(self.residual[row])))
        return total, is_met

    def _swap(self, a: Place, b: Place) -> None:
        kept = self.out.local("swapped", a)
        self.out.set(a, b)
        self.out.set(b, kept)

    def _solve(self) -> None:
        """Gaussian elimination with partial pivoting. A state that no equation fixes is not moved."""
        out = self.out
        size = self.size
        entry = self._entry
        residual = self.residual
        with out.loop(size) as k:
            pivot = out.local("pivot", k)
            with out.loop(size, start=k + 1) as row, out.when(abs(entry(row, k)) > abs(entry(pivot, k))):
                out.set(pivot, row)
            with out.loop(size, start=k) as column:
                self._swap(entry(k, column), entry(pivot, column))
            self._swap(residual[k], residual[pivot])
            with out.loop(size, start=k + 1) as row, out.when(entry(row, k)):
                factor = out.local("factor", apply(ops.DIVIDE, entry(row, k), entry(k, k)))
                with out.loop(size, start=k) as column:
                    out.set(entry(row, column), entry(row, column) - factor * entry(k, column))
                out.set(residual[row], residual[row] - factor * residual[k])

        with out.loop(-1, start=size - 1, step=-1) as k:
            rest = out.local("rest", residual[k])
            with out.loop(size, start=k + 1) as column:
                out.set(rest, rest - entry(k, column) * self.step[column])
            out.set(self.step[k], 0)
            with out.when(entry(k, k)):
                out.set(self.step[k], apply(ops.DIVIDE, rest, entry(k, k)))

    def _move(self, direction: int) -> Term:
        """Add the step to the states, or take it off. Returns whether it has moved them, but only by rounding."""
        out = self.out
        moved = self._zero("moved")
        size = self._zero("size")
        with out.for_elements(self.size) as i:
            out.set(self.x[i], self.x[i] + self.step[i] if direction > 0 else self.x[i] - self.step[i])
            out.set(moved, moved + abs(self.step[i]))
            out.set(size, size + abs(self.x[i]))
        self._copy(to_states=True)
        return (moved > 0) & (size * (100 * TOLERANCES[self.real]) > moved)
