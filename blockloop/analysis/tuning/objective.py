"""The cost and the slacks of the candidates, and the best of them so far."""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from ...simulation.model import variants_of
from ...simulation.variant import Overrides
from ...solvers.runner import Settings
from ..batches import FEWEST_FOR_LANES
from ..measuring import recorded
from ..searching import Differences
from .constraints import Constraint
from .space import SearchSpace


class OutOfRuns(Exception):
    """The next runs would pass `max_runs`."""


class RunBudget:
    """Counts the runs. Call it before making some."""

    def __init__(self, most: int | None, on_use: Callable[[], None]) -> None:
        self.most = math.inf if most is None else most
        self.used = 0
        self.held_back = 0  # for after the search, unless it has yet to run anything
        self._on_use = on_use

    def __call__(self, count: int) -> None:
        if self.used + count + (self.held_back if self.used else 0) > self.most:
            raise OutOfRuns
        self._on_use()
        self.used += count


class Candidate(NamedTuple):
    """A point, its cost in the worst scenario, and its most negative slack as a positive number, or else 0.

    Both are infinite where they are unknown.
    """

    point: np.ndarray
    cost: float
    violation: float

    @property
    def rank(self) -> tuple[float, float]:
        return self.violation, self.cost

    @property
    def is_usable(self) -> bool:
        return self.violation < math.inf


def violation_of(slacks: np.ndarray) -> float:
    return math.inf if np.isnan(slacks).any() else float(-slacks.min(initial=0)) + 0.0


class Objective:
    """What a search asks about points of the unit cube. No candidate's cost is run twice."""

    def __init__(
        self, space: SearchSpace, minimize: str, scenarios: Sequence[Overrides], settings: Settings, budget: RunBudget
    ) -> None:
        self.space = space
        self.scenarios = scenarios
        self.constraints: list[Constraint] = []
        self.best = Candidate(space.start, math.inf, math.inf)
        self.evaluations = 0
        self._model = variants_of(space.model)
        self._settings = settings._replace(points=1)
        self._budget = budget
        self._costs: dict[bytes, np.ndarray] = {}
        self._has_lanes = False

        variants = [self._model.case(overrides).variant for overrides in scenarios]
        variants[0].program.check_repeatable("tuning")
        self._columns = [variant.scalar_column(minimize) for variant in variants]

    def forget(self) -> None:
        """Run and measure everything anew from now on."""
        self._costs.clear()
        for constraint in self.constraints:
            constraint.forget()

    def costs(self, points: np.ndarray) -> np.ndarray:
        """For each point, the cost in each scenario. That of a run which fails is infinite."""
        missing = {point.tobytes(): point for point in points if point.tobytes() not in self._costs}
        if missing:
            self._budget(len(missing) * len(self.scenarios))
            self._has_lanes |= len(missing) >= FEWEST_FOR_LANES
            designs = [self.space.design(point) for point in missing.values()]
            finals = [
                recorded(self._model, overrides, self._settings, designs, self._has_lanes)[:, 0, column]
                for overrides, column in zip(self.scenarios, self._columns)
            ]
            costs = np.where(np.isfinite(finals), finals, math.inf).T
            self._costs.update(zip(missing, costs))
            self.evaluations += len(missing)
        return np.array([self._costs[point.tobytes()] for point in points])

    def slacks(self, point: np.ndarray) -> np.ndarray:
        """Those of all constraints. After one that has no measure, the rest are not looked at."""
        design = self.space.design(point)
        slacks = np.full(sum(constraint.count for constraint in self.constraints), math.nan)
        first = 0
        for constraint in self.constraints:
            slacks[first : first + constraint.count] = own = constraint.slacks(design)
            first += constraint.count
            if np.isnan(own).any():
                break
        return slacks

    def has_stable_loops(self, point: np.ndarray) -> bool:
        design = self.space.design(point)
        of_loops = (constraint for constraint in self.constraints if constraint.specification.is_of_loop)
        return not any(np.isnan(constraint.slacks(design)).any() for constraint in of_loops)

    def candidate(self, point: np.ndarray) -> Candidate:
        if self.best.cost < math.inf and not self.has_stable_loops(point):  # Its run might take a hundred times longer.
            return Candidate(point.copy(), math.inf, math.inf)
        cost = float(self.costs(point[None]).max())
        if self.best.cost == math.inf:
            self.best = Candidate(point.copy(), cost, math.inf)
        violation = violation_of(self.slacks(point)) if cost < math.inf else math.inf
        candidate = Candidate(point.copy(), cost, violation)
        if candidate.rank < self.best.rank:
            self.best = candidate
        return candidate

    def _differences(self, point: np.ndarray) -> Differences:
        return Differences.at(point, self.space.difference_steps(point))

    def cost_slopes(self, point: np.ndarray) -> np.ndarray:
        differences = self._differences(point)
        return differences.slopes(self.costs(point[None])[0], self.costs(differences.points))

    def slack_slopes(self, point: np.ndarray) -> np.ndarray:
        differences = self._differences(point)
        design = self.space.design(point)
        neighbours = [self.space.design(neighbour) for neighbour in differences.points]
        slopes = [
            differences.slopes(constraint.slacks(design), constraint.slacks_near(design, neighbours))
            for constraint in self.constraints
        ]
        return np.vstack([np.empty((0, len(point))), *slopes])
