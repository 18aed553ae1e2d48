"""The search for the best candidate under a fixed set of constraints: a survey, and scipy's SLSQP from its best."""

import math
from collections.abc import Callable
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from ..cases import generator_from
from ..searching import compass_search
from .constraints import AIM
from .objective import Candidate, Objective

FEW = 4  # With more numbers to tune, no survey covers the cube, so the runs are better spent on one search.
SURVEYED = 64  # candidates for each number
GLANCE = 16  # With more than a few numbers, only so many are run if the diagram's own values can start a search.
MOST_SURVEYED = 1024
SEARCHES = 3
LOOKED_AT = 16  # for each of a few numbers: the usable candidates among which the starts are chosen
SMALL_COST = 0.02  # as a share of that at the start
FIRST_STEP = 0.3  # in the cube
PRECISION = 1e-6  # of the cost, as a share
MOST_ITERATIONS = 200
MOST_RESTARTS = 5
WORTHWHILE = 1e-4  # A smaller gain, as a share of the cost, is not worth another search.
SETBACK = 0.02  # A candidate without a cost or a measure seems this much worse than the last, so the step is halved.


class _Levels(NamedTuple):
    """The functions of a point whose greatest is minimised, and their slopes."""

    values: Callable[[np.ndarray], np.ndarray]
    slopes: Callable[[np.ndarray], np.ndarray]


class _Done(Exception):
    """SLSQP has no reason to go on."""


def survey_of(size: int, most: float, seed: int) -> np.ndarray:
    from scipy.stats import qmc

    return np.asarray(
        qmc.Halton(size, seed=generator_from(seed)).random(int(min(SURVEYED * size, MOST_SURVEYED, most)))
    )


def starts_among(objective: Objective, survey: np.ndarray) -> list[Candidate]:
    """The best of the diagram's own values and of the survey's cheapest usable candidates."""
    size = objective.space.size
    wanted, patience = (SEARCHES, LOOKED_AT * size) if size <= FEW else (1, SEARCHES)
    candidates = [objective.candidate(objective.space.start)]
    if size > FEW and candidates[0].is_usable:
        survey = survey[:GLANCE]
        survey = survey[np.array([objective.has_stable_loops(point) for point in survey], dtype=bool)]
    if len(survey):
        costs = objective.costs(survey).max(axis=1)
        for row in np.argsort(costs):
            candidates.append(objective.candidate(survey[row]))
            inside = [candidate for candidate in candidates if not candidate.violation and candidate.cost <= costs[row]]
            if len(inside) >= wanted or sum(candidate.is_usable for candidate in candidates) > patience:
                break
    usable = [candidate for candidate in candidates if candidate.is_usable]
    return sorted(usable, key=lambda candidate: candidate.rank)[:wanted]


def descend(objective: Objective, starts: list[Candidate]) -> None:
    """Improve `objective.best` from these starts. If no candidate keeps the limits, it is the nearest one."""
    for start in starts:
        point = _approach_limits(objective, start.point)
        if not objective.candidate(point).violation:
            _lower_cost(objective, point)

    is_small = objective.space.size <= FEW
    for _ in range(MOST_RESTARTS):
        before = objective.best
        is_stuck = any(before.rank == start.rank for start in starts) or before.violation
        if not (is_small or is_stuck):
            return
        compass_search(before.point, lambda points: _better(objective, points))
        if not _has_gained(before, objective.best):
            return
        _approach_limits(objective, objective.best.point)
        if not objective.best.violation:
            _lower_cost(objective, objective.best.point)


def _has_gained(before: Candidate, after: Candidate) -> bool:
    if before.violation:
        return after.violation < 0.99 * before.violation
    return after.cost < before.cost - WORTHWHILE * abs(before.cost)


def _better(objective: Objective, points: np.ndarray) -> np.ndarray | None:
    """The cheapest of the points that beats the best so far."""
    best = objective.best
    costs = objective.costs(points).max(axis=1)
    for row in np.argsort(costs):
        if (best.violation or costs[row] < best.cost) and objective.candidate(points[row]).rank < best.rank:
            return np.asarray(points[row])
    return None


def _approach_limits(objective: Objective, start: np.ndarray) -> np.ndarray:
    """A point that keeps the limits or, failing that, passes them as little as it can."""
    nearest = objective.candidate(start)
    if not 0 < nearest.violation < math.inf:
        return start
    scale = max(nearest.violation, 1.0)

    def shortfalls(point: np.ndarray) -> np.ndarray:
        nonlocal nearest
        nearest = min(nearest, objective.candidate(point), key=lambda candidate: candidate.rank)
        if not nearest.violation:
            raise _Done
        return -objective.slacks(point) / scale

    levels = _Levels(shortfalls, lambda point: -objective.slack_slopes(point) / scale)
    _minimax(objective, start, levels, keeps_limits=False, precision=PRECISION)
    return nearest.point


def _lower_cost(objective: Objective, start: np.ndarray) -> None:
    """The cost goes by its logarithm, so that neither a poor start nor a loop that runs away sets its scale."""
    costs = objective.costs(start[None])[0]
    level = float(costs.max())
    steepness = float(np.linalg.norm(objective.cost_slopes(start)[costs.argmax()]))
    if not 0 < steepness < math.inf:
        return
    small = SMALL_COST * max(abs(level), SMALL_COST * steepness)  # Below this it is linear, since it may pass 0.
    scale = steepness / math.hypot(small, level) / FIRST_STEP  # SLSQP starts as if all curvatures were 1.

    def values(point: np.ndarray) -> np.ndarray:
        return np.asarray((np.arcsinh(objective.costs(point[None])[0] / small) - math.asinh(level / small)) / scale)

    def slopes(point: np.ndarray) -> np.ndarray:
        return np.asarray(objective.cost_slopes(point) / np.hypot(small, objective.costs(point[None]).T) / scale)

    # Along the limits of many numbers, the last digits would take as long as all the rest.
    precision = WORTHWHILE if objective.constraints and objective.space.size > FEW else PRECISION
    last = objective.candidate(_minimax(objective, start, _Levels(values, slopes), True, precision / max(scale, 1)))
    if last.cost < objective.best.cost:  # SLSQP comes to a limit from outside.
        _approach_limits(objective, last.point)


def _minimax(
    objective: Objective, start: np.ndarray, levels: _Levels, keeps_limits: bool, precision: float
) -> np.ndarray:
    """Minimise the greatest of the levels. If there are several, one more variable lies above them, and is lowered.

    Unless it `keeps_limits`, the levels are shortfalls, which need to go only just below 0. Returns the last iterate.
    """
    from scipy.optimize import minimize

    size = len(start)

    def point_of(variables: np.ndarray) -> np.ndarray:
        return np.asarray(np.clip(variables[:size], 0, 1))

    def usable_point_of(variables: np.ndarray) -> np.ndarray:
        if not objective.candidate(point_of(variables)).is_usable:
            raise _Done  # The line search has given up.
        iterates.append(variables.copy())
        return point_of(variables)

    def target(variables: np.ndarray) -> float:
        point = point_of(variables)
        if not objective.candidate(point).is_usable:
            return target(iterates[-1]) + SETBACK
        move = np.abs(point - point_of(iterates[-1]))
        if keeps_limits and move.any() and (move < objective.space.difference_steps(point)).all():
            raise _Done  # The slopes do not resolve so short a step, and the solver's error would keep it going.
        return float(variables[size] if has_ceiling else levels.values(point)[0])

    def target_slopes(variables: np.ndarray) -> np.ndarray:
        return np.eye(size + 1)[size] if has_ceiling else levels.slopes(usable_point_of(variables))[0]

    def slacks(variables: np.ndarray) -> np.ndarray:
        point = point_of(variables)
        if not objective.candidate(point).is_usable:
            return slacks(iterates[-1])
        of_limits = objective.slacks(point) - AIM if keeps_limits else []
        return np.append(of_limits, variables[size] - levels.values(point) if has_ceiling else [])

    def slack_slopes(variables: np.ndarray) -> np.ndarray:
        point = usable_point_of(variables)
        of_limits = objective.slack_slopes(point) if keeps_limits else np.empty((0, size))
        if not has_ceiling:
            return of_limits
        of_levels = -levels.slopes(point)
        return np.block([[of_limits, np.zeros((len(of_limits), 1))], [of_levels, np.ones((len(of_levels), 1))]])

    first_levels = levels.values(start)
    has_ceiling = len(first_levels) > 1 or not keeps_limits
    iterates = [np.append(start, first_levels.max()) if has_ceiling else start]
    with suppress(_Done):
        found = minimize(
            target,
            iterates[0],
            jac=target_slopes,
            method="SLSQP",
            bounds=[(0, 1)] * size + [(None if keeps_limits else -AIM, None)] * has_ceiling,
            constraints=[{"type": "ineq", "fun": slacks, "jac": slack_slopes}] if len(slacks(iterates[0])) else [],
            options={"maxiter": MOST_ITERATIONS, "ftol": precision},
        )
        usable_point_of(found.x)
    return point_of(iterates[-1])
