"""The steady state of a diagram, with outputs held and parameters freed on request."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from ..arguments import expect_numbers_by_name, names_in
from ..blocks.parameters import Stated
from ..errors import DiagramError
from ..files import PathLike
from ..graph.diagram import Diagram
from ..graph.sections import as_data
from ..simulation.model import Model, variants_of
from ..simulation.result import Reading
from ..simulation.roots import DENSE_SIZE, Matrix, NoRoot
from ..simulation.settings import overrides_for
from ..simulation.steady import MEMORY_ROUNDS
from ..simulation.variant import Overrides, Variants
from ..solvers.standstill import Standstill

DIFFERENCE = 1e-7  # as a share of a free parameter


@dataclass(frozen=True)
class SteadyState:
    """`outputs` by name, also as `steady["y"]`; the continuous `states` by block; the freed `parameters`."""

    outputs: dict[str, Reading]
    states: dict[str, np.ndarray]
    parameters: dict[str, float]

    def __getitem__(self, name: str) -> Reading:
        return self.outputs[name]


def trim(
    diagram: Model | Diagram | PathLike,
    outputs: Mapping[str, float] | None = None,
    free: Sequence[str] | Mapping[str, float] = (),
    *,
    scenario: str | None = None,
    parameters: Overrides | None = None,
) -> SteadyState:
    """The state in which nothing moves, with every source held at its value at t = 0.

    Each of `outputs` is held at a value by one of the `free` parameters, which may come with first guesses.
    Totals and estimates keep their initial values. To start a run at rest, use `start="rest"`.
    """
    expect_numbers_by_name("outputs", outputs)
    model, held = variants_of(diagram), dict(outputs or {})
    names = names_in("free", free)
    if len(held) != len(names):
        raise DiagramError(f"{len(held)} outputs are held, but {len(names)} parameters are free. Free one for each.")
    overrides = overrides_for(model.diagram, scenario, parameters)
    overrides |= as_data(dict(free)) if isinstance(free, Mapping) else {}
    overrides |= {name: model.value_of(name, overrides) for name in names}
    if names:
        frame, point = _Holding(model, overrides, held, names).solve()
    variant, values = model.case(overrides)
    if not names:
        frame, point = variant.steady.rest(values, before=False)
    row = variant.steady.outputs(frame, 0.0, point)
    states: dict[str, np.ndarray] = {}
    for state in variant.program.system.states:
        states[state.owner] = np.append(states.get(state.owner, []), point[variant.steady.positions([state])])
    found = {name: row[at] if isinstance(at, slice) else float(row[at]) for name, at in variant.columns.items()}
    return SteadyState(found, states, {name: overrides[name] for name in names})


class _Holding:
    """The balances and the held outputs, as one system in the point's unknowns and the free parameters."""

    def __init__(self, model: Variants, overrides: dict[str, Stated], held: dict[str, float], names: list[str]) -> None:
        self.model, self.overrides, self.names, self.held = model, overrides, names, held
        self.variant, values = model.case(overrides)
        self.steady, self.count = self.variant.steady, len(self.variant.steady.unknown)
        self.rows = np.array([self.variant.scalar_column(name) for name in held])
        self.frame, self.point = self.steady.prepare_rest(values, before=False)

    def residual(self, unknowns: np.ndarray) -> np.ndarray:
        self.point[self.steady.unknown] = unknowns[: self.count]
        self.overrides.update(zip(self.names, unknowns[self.count :].tolist()))
        values = self.variant.parameters_for(self.overrides)
        if values is None:  # out of a parameter's range, or another structure
            return np.full(len(unknowns), np.nan)
        self.frame.parameters[:] = values
        misses = self.steady.outputs(self.frame, 0.0, self.point)[self.rows] - list(self.held.values())
        return np.concatenate([self.steady.balances(self.frame, 0.0, self.point), misses])

    def jacobian(self, unknowns: np.ndarray) -> Matrix:
        from scipy import sparse

        columns = []
        for i in range(self.count, len(unknowns)):
            step = np.eye(1, len(unknowns), i)[0] * DIFFERENCE * (abs(unknowns[i]) or 1)
            columns.append((self.residual(unknowns + step) - self.residual(unknowns)) / step[i])
        balances, outputs = (
            each.sparse_jacobian(self.frame, 0.0, self.point) for each in (self.steady.balances, self.steady.outputs)
        )
        by_point = sparse.vstack([balances, outputs[self.rows]], format="csc")[:, self.steady.unknown]
        whole = sparse.hstack([by_point, sparse.csc_array(np.nan_to_num(columns).T)], format="csc")
        return whole if len(unknowns) > DENSE_SIZE else whole.toarray()

    def solve(self) -> tuple[Standstill, np.ndarray]:
        unknowns = np.concatenate([self.point[self.steady.unknown], [self.overrides[name] for name in self.names]])
        for _ in range(MEMORY_ROUNDS):
            try:
                unknowns = self.steady.find_root(self.frame, self.residual, self.jacobian, unknowns, self.count)
                is_found = True
            except NoRoot:
                is_found = False  # Another mode may have one.
            self.residual(unknowns)
            if not self.steady.update(self.frame, self.point, self.steady.loose_memories):
                if is_found:
                    return self.frame, self.point
                break
        raise DiagramError(
            f"no steady state was found that holds {', '.join(self.held)} by {', '.join(self.names)}. "
            "Check that the values can be reached, or give first guesses: free={name: value}."
        )
