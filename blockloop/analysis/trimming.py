"""The steady state of a diagram, with outputs held and parameters freed on request."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from ..arguments import expect_numbers_by_name, names_in
from ..blocks.parameters import Stated
from ..errors import DiagramError, shorten
from ..files import PathLike
from ..graph.diagram import Diagram
from ..graph.sections import as_data
from ..simulation.model import Model, variants_of
from ..simulation.points import OperatingPoint, point_of
from ..simulation.result import Reading
from ..simulation.roots import DENSE_SIZE, Matrix, NoRoot
from ..simulation.settings import overrides_for
from ..simulation.steady import MEMORY_ROUNDS
from ..simulation.variant import Overrides, Variants
from ..solvers.standstill import Standstill

DIFFERENCE = 1e-7  # as a share of a free parameter
RESTARTS = (0.5, 0.2, 0.8, 0.05, 0.95)  # as shares of the bounds


@dataclass(frozen=True)
class SteadyState:
    """`outputs` by name, also as `steady["y"]`; the continuous `states` by block; the freed `parameters`.

    It can be given as the `start` of a run, and as the `point` of a linear model.
    """

    outputs: dict[str, Reading]
    states: dict[str, np.ndarray]
    parameters: dict[str, float]

    def _operating_point_(self) -> OperatingPoint:
        if "_point" not in vars(self):
            raise DiagramError("this steady state was not found by trim, so it has no operating point. Call trim.")
        point: OperatingPoint = vars(self)["_point"]
        return point

    def __getitem__(self, name: str) -> Reading:
        return self.outputs[name]


def trim(
    diagram: Model | Diagram | PathLike,
    outputs: Mapping[str, float] | None = None,
    free: Sequence[str] | Mapping[str, float | tuple[float | None, float | None]] = (),
    *,
    scenario: str | None = None,
    parameters: Overrides | None = None,
) -> SteadyState:
    """The state in which nothing moves, with every source held at its value at t = 0.

    Each of `outputs` is held at a value by one of the `free` parameters, each of which may come with a first guess,
    or with bounds as (low, high).
    Totals and estimates keep their initial values. To start a run at rest, use `start="rest"`.
    """
    expect_numbers_by_name("outputs", outputs)
    model, held = variants_of(diagram), dict(outputs or {})
    names = names_in("free", free)
    if len(held) != len(names):
        raise DiagramError(f"{len(held)} outputs are held, but {len(names)} parameters are free. Free one for each.")
    overrides = overrides_for(model.diagram, scenario, parameters)
    given = as_data(dict(free)) if isinstance(free, Mapping) else {}
    bounds = {name: _bounds(name, pair) for name, pair in given.items() if isinstance(pair, list)}
    overrides |= {name: guess for name, guess in given.items() if name not in bounds}
    overrides |= {name: model.value_of(name, overrides) for name in names}
    if names:
        frame, point = _within(bounds, model, overrides, held, names)
    variant, values = model.case(overrides)
    if not names:
        frame, point = variant.steady.rest(values, before=False)
    row = variant.steady.outputs(frame, 0.0, point)
    states: dict[str, np.ndarray] = {}
    for state in variant.program.system.states:
        states[state.owner] = np.append(states.get(state.owner, []), point[variant.steady.positions([state])])
    found = {name: row[at] if isinstance(at, slice) else float(row[at]) for name, at in variant.columns.items()}
    steady = SteadyState(found, states, {name: overrides[name] for name in names})
    vars(steady)["_point"] = point_of(variant.program.layout, point, overrides)
    return steady


def _bounds(name: str, pair: list[Stated]) -> tuple[float, float]:
    ends = [infinite if end is None else end for end, infinite in zip(pair, (-math.inf, math.inf))]
    if len(pair) != 2 or not all(isinstance(end, int | float) for end in ends) or not ends[0] < ends[1]:
        raise DiagramError(f"the bounds of {name!r} must be (low, high), with low below high, not {shorten(pair)}.")
    return ends[0], ends[1]


def _within(
    bounds: Mapping[str, tuple[float, float]],
    model: Variants,
    overrides: dict[str, Stated],
    held: dict[str, float],
    names: list[str],
) -> tuple[Standstill, np.ndarray]:
    """If the answer lies outside the bounds, another may lie inside. So the search starts again from across them."""
    first, failures = dict(overrides), []
    finite = {name: ends for name, ends in bounds.items() if math.isfinite(ends[1] - ends[0])}
    for share in (None, *(RESTARTS if finite else ())):
        overrides |= first | {name: float(np.clip(first[name], *ends)) for name, ends in bounds.items()}
        overrides |= {name: low + share * (high - low) for name, (low, high) in finite.items()} if share else {}
        try:
            found = _Holding(model, overrides, held, names).solve()
        except DiagramError as error:
            failures.append(error)
            continue
        outside = [
            name
            for name, (low, high) in bounds.items()
            if not low - _slack(low) <= overrides[name] <= high + _slack(high)
        ]
        if not outside:
            return found
        needs = " and ".join(
            f"{name} = {overrides[name]:.4g}, outside {bounds[name][0]:g} to {bounds[name][1]:g}" for name in outside
        )
        failures.insert(
            0, DiagramError(f"holding {', '.join(held)} would need {needs}. Ask for less, or widen the bounds.")
        )
    raise failures[0]


def _slack(bound: float) -> float:
    return DIFFERENCE * abs(bound) if bound else DIFFERENCE**2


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
                    self.steady.take_samples(self.frame, self.point)
                    return self.frame, self.point
                break
        raise DiagramError(
            f"no steady state was found that holds {', '.join(self.held)} by {', '.join(self.names)}. "
            "Check that the values can be reached, or give first guesses: free={name: value}."
        )
