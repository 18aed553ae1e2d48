"""Parameters that minimise a recorded cost."""

import math
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple, TypeAlias

import numpy as np

from ..arguments import expect, expect_numbers
from ..blocks.parameters import Stated
from ..errors import DiagramError, SimulationError, warn
from ..files import PathLike
from ..graph.diagram import Diagram
from ..graph.sections import SolverName
from ..lti.margins import peak_if_stable
from ..simulation.model import Model, as_model, variants_of
from ..simulation.progress import Progress, checkpoint
from ..simulation.settings import overrides_for
from ..simulation.variant import Overrides, Variants
from ..solvers.runner import Settings
from .batches import CaseBatch, SweepJob
from .bounds import Bounds
from .cases import SweepCases, generator_from
from .linearizing import Point
from .openings import LoopOpener
from .simplex import Score, SimplexTolerance, minimise
from .stability import OpenedLoop, opened_loop

Loops: TypeAlias = str | Sequence[str | Sequence[str]]
MaxSensitivity: TypeAlias = float | list[float] | tuple[float, ...] | Mapping[str, float]

SURVEYED = 64  # candidates for each parameter, before the local searches
SEARCHES = 3
FAILED_COST = 1e300  # of a run that fails
FAILED_SCORE = 999.0
ROUGH = SimplexTolerance(1e-2, 1e-2)
ROUGH_SIZE = 0.15
FINE = SimplexTolerance(1e-4, 1e-6)
FINE_SIZES = (-0.03, 0.03)


@dataclass(frozen=True)
class Tuning:
    """What `tune` has found.

    Attributes
    ----------
    parameters : dict of str to float
        The best values.
    cost : float
        Their cost, in the worst scenario.
    peak_sensitivity : float or None
        The worst over the scenarios and the loops, if it was limited.
    evaluations : int
        How many candidates were run.
    """

    parameters: dict[str, float]
    cost: float
    peak_sensitivity: float | None
    evaluations: int


class _SensitivityLimit(NamedTuple):
    peak: float
    openers: list[LoopOpener]  # for each scenario


class _Objective:
    """The cost and the peak sensitivities of a candidate, which is a point in the unit cube."""

    def __init__(
        self,
        model: Variants,
        minimize: str,
        bounds: Bounds,
        scenarios: list[dict[str, Stated]],
        settings: Settings,
        limits: list[_SensitivityLimit],
    ) -> None:
        self.model = model
        self.bounds = bounds
        self.scenarios = scenarios
        self.limits = limits
        self.settings = settings._replace(points=1)
        self.evaluations = 0

        variant = model.case(scenarios[0]).variant
        variant.program.check_repeatable("tuning")
        self.column = variant.scalar_column(minimize)
        self.width = variant.program.width
        self.shapes = variant.shapes

        # Wide positive ranges are searched by their logarithm, as gains and times deserve.
        self._is_logarithmic = (bounds.low > 0) & (bounds.high > 20 * bounds.low)
        self._warped_low = self._warped(bounds.low)
        self._warped_span = self._warped(bounds.high) - self._warped_low

    def _warped(self, values: np.ndarray) -> np.ndarray:
        logarithms = np.log(np.where(self._is_logarithmic, values, 1))
        return np.where(self._is_logarithmic, logarithms, values)

    def values(self, candidates: np.ndarray) -> np.ndarray:
        """The parameters of one candidate, or of rows of them."""
        warped = self._warped_low + candidates * self._warped_span
        exponentials = np.exp(np.where(self._is_logarithmic, warped, 0))
        values = np.where(self._is_logarithmic, exponentials, warped)
        return np.asarray(np.clip(values, self.bounds.low, self.bounds.high))

    @property
    def start(self) -> np.ndarray:
        return np.asarray((self._warped(self.bounds.start) - self._warped_low) / self._warped_span)

    def costs(self, candidates: np.ndarray) -> np.ndarray:
        """The worst cost over the scenarios, for each row. A run that fails costs more than any other."""
        count = len(candidates)
        cases = SweepCases(dict(zip(self.bounds.names, self.values(candidates).T)), count)
        worst = np.full(count, -np.inf)
        for overrides in self.scenarios:
            job = SweepJob(overrides, self.settings, self.shapes, lanes=True, explain=False)
            records = CaseBatch(self.model, job, cases, np.empty((count, 1, self.width))).run().records
            worst = np.maximum(worst, np.nan_to_num(records[:, 0, self.column], nan=FAILED_COST))
        self.evaluations += count
        return np.asarray(np.minimum(worst, FAILED_COST))

    def peaks(self, candidate: np.ndarray) -> np.ndarray:
        """Of each limited loop, the worst peak sensitivity over the scenarios; infinite for an unstable loop."""
        peaks = np.full((len(self.limits), len(self.scenarios)), math.inf)
        for limit, scenario in np.ndindex(peaks.shape):
            checkpoint()
            with suppress(DiagramError):
                peaks[limit, scenario] = peak_if_stable(self.loop(limit, scenario, candidate).model)
        return np.asarray(peaks.max(axis=1))

    def excess(self, candidate: np.ndarray) -> float:
        """The greatest peak, as a share of its limit."""
        return float((self.peaks(candidate) / [limit.peak for limit in self.limits]).max(initial=0))

    def loop(self, limit: int, scenario: int, candidate: np.ndarray) -> OpenedLoop:
        """One limited loop in one scenario."""
        overrides = self.scenarios[scenario] | self.bounds.named(self.values(candidate))
        return opened_loop(*self.limits[limit].openers[scenario].open(overrides))


def _limited_loops(max_sensitivity: MaxSensitivity | None, at: Loops | None) -> list[tuple[str | Sequence[str], float]]:
    """Where each loop is opened, and its limit."""
    if max_sensitivity is None:
        return []
    if isinstance(max_sensitivity, Mapping):
        at = list(max_sensitivity)
        max_sensitivity = list(max_sensitivity.values())
    expect("at", at, str | Sequence | None, "an output, or a list of them")

    loops = [at] if isinstance(at, str) else list(at or ())
    if isinstance(max_sensitivity, Iterable) and not isinstance(max_sensitivity, str):
        peaks = list(max_sensitivity)
    else:
        peaks = [max_sensitivity] * max(len(loops), 1)
    for peak in peaks:
        expect_numbers(max_sensitivity=peak)
    if len(loops) != len(peaks) or not loops or not all(peak is not None and peak > 1 for peak in peaks):
        raise DiagramError(
            'max_sensitivity must be above 1, and needs the output at which the loop is opened: at="pid". '
            'For several loops, give {"pid1": 1.6, "pid2": 2}.'
        )
    return list(zip(loops, peaks))


def _overrides_of(
    diagram: Diagram, scenarios: Sequence[str | Overrides | None] | None, fixed: Overrides | None
) -> list[dict[str, Stated]]:
    """The overrides of each scenario, with the fixed ones on top."""
    if isinstance(scenarios, str):
        scenarios = [scenarios]
    overrides = []
    for scenario in scenarios or [None]:
        if isinstance(scenario, Mapping):
            overrides.append(overrides_for(diagram, None, {**scenario, **(fixed or {})}))
        else:
            overrides.append(overrides_for(diagram, scenario, fixed))
    return overrides


def tune(
    diagram: Model | Diagram | PathLike,
    minimize: str,
    parameters: Mapping[str, tuple[float, float]],
    *,
    scenarios: Sequence[str | Overrides | None] | None = None,
    max_sensitivity: MaxSensitivity | None = None,
    at: Loops | None = None,
    point: Point | None = None,
    pade_order: int | None = None,
    fixed: Overrides | None = None,
    seed: int = 0,
    stop: float | None = None,
    solver: SolverName | None = None,
    rtol: float | None = None,
    atol: float | None = None,
    step: float | None = None,
    max_step: float | None = None,
) -> Tuning:
    """The parameters, within their bounds, that minimise the final value of a recorded signal.

    A survey of the bounds is followed by Nelder-Mead searches.

    Parameters
    ----------
    diagram : Diagram, Model, str or Path
        The diagram, or its file.
    minimize : str
        The recorded signal whose final value is the cost.
    parameters : mapping of str to (float, float)
        The parameters to tune, each with finite bounds.
    scenarios : sequence, optional
        Names, overrides, or None for the diagram as it is. The worst of them is minimised.
    max_sensitivity : float, sequence or mapping, optional
        The loop must be stable with at most this peak sensitivity. For several loops, give one limit for all, one for
        each, or a mapping from outputs to limits.
    at : str or sequence, optional
        The output at which the loop is opened, or one for each loop. A list within the list is opened together.
    point, pade_order : optional
        As in `margins`.
    fixed : mapping, optional
        Values that override other parameters.
    seed : int
        The seed of the survey.
    stop, solver, rtol, atol, step, max_step : optional
        As in `simulate`.

    Returns
    -------
    Tuning
    """
    from scipy.stats import qmc

    expect("scenarios", scenarios, Iterable | None, "a list of names or of overrides")
    loops = _limited_loops(max_sensitivity, at)
    compiled = as_model(diagram)
    model = variants_of(compiled)
    overrides = _overrides_of(model.diagram, scenarios, fixed)
    bounds = Bounds(model, parameters, overrides[0], None)
    if not np.isfinite(bounds.high - bounds.low).all():
        raise DiagramError("tuning needs finite bounds. Give each parameter a low and a high.")

    solving = {"solver": solver, "rtol": rtol, "atol": atol, "step": step, "max_step": max_step}
    settings = model.settings({"stop": stop, **solving})
    limits = [
        _SensitivityLimit(peak, [LoopOpener(compiled, loop, point, pade_order) for _ in overrides])
        for loop, peak in loops
    ]
    objective = _Objective(model, minimize, bounds, overrides, settings, limits)
    size = len(bounds.names)
    for limit in range(len(limits)):  # A loop that cannot be opened is the caller's mistake, not a bad candidate.
        objective.loop(limit, 0, np.full(size, 0.4))

    survey = qmc.Halton(size, seed=generator_from(seed)).random(SURVEYED * size)
    with Progress("Tuning") as progress:
        best = _search(objective, np.vstack([objective.start, survey]), progress)
    values = objective.values(best)
    cost = float(objective.costs(best[None])[0])
    peaks = objective.peaks(best)

    if cost >= FAILED_COST:
        raise SimulationError("every candidate's run failed. Simulate one for the reason, and narrow the bounds.")
    for (loop, allowed), peak in zip(loops, peaks):
        if peak > allowed:
            raise DiagramError(
                f"no candidate has a peak sensitivity of {allowed:g} or less at {loop!r}; the lowest was {peak:.3g}. "
                "Widen the bounds, or raise the limit."
            )
    for limit, scenario in np.ndindex(len(limits), len(overrides)):
        if caveat := objective.loop(limit, scenario, best).caveat:
            warn(caveat)
    for name in bounds.touched(values):
        warn(f"{name!r} ended at a bound. A lower cost may lie beyond it.")
    return Tuning(bounds.named(values), cost, float(peaks.max()) if limits else None, objective.evaluations)


def _search(objective: _Objective, survey: np.ndarray, progress: Progress) -> np.ndarray:
    """The best candidate that local searches find from the best of the survey.

    They move in angles whose squared sines are the candidates, so there is no bound to stick to.
    """
    progress(0.0)
    costs = objective.costs(survey)
    scale = max(float(np.abs(costs).min()), 1e-7)

    def score(candidate: np.ndarray, cost: float) -> float:
        """A cost goes by its logarithm, which is below FAILED_SCORE. A candidate over a limit scores above that."""
        excess = objective.excess(candidate)
        if excess > 1:
            return FAILED_SCORE + 2 - 1 / excess
        return math.asinh(cost / scale) if cost < FAILED_COST else FAILED_SCORE

    def scorer(angles: np.ndarray) -> list[Score]:
        candidates = np.sin(angles) ** 2
        return [partial(score, candidate, cost) for candidate, cost in zip(candidates, objective.costs(candidates))]

    scored = []
    for index in np.argsort(costs):  # Look for the cheapest candidates that keep the limits.
        scored.append((score(survey[index], costs[index]), index))
        if sum(value < FAILED_SCORE for value, _ in scored) == SEARCHES:
            break
    starts = [np.arcsin(np.sqrt(np.clip(survey[index], 0, 1))) for _, index in sorted(scored)[:SEARCHES]]

    best = minimise(scorer, starts, ROUGH_SIZE, ROUGH)
    for number, size in enumerate(FINE_SIZES, 1):  # A simplex can collapse, so start again from the best.
        progress(number / (len(FINE_SIZES) + 1))
        best = minimise(scorer, [best.point], size, FINE)
    return np.asarray(np.sin(best.point) ** 2)
