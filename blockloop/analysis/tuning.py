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
from ..simulation.model import Model, as_model, variants_of
from ..simulation.progress import Progress
from ..simulation.settings import overrides_for
from ..simulation.variant import Overrides, Variants
from ..solvers.runner import Settings
from .batches import Batch, Job
from .bounds import Bounds
from .cases import Cases, generator_from
from .linear import LinearModel
from .linearizing import Linearizer, Point
from .openings import Openings
from .simplex import Score, Tolerance, minimise
from .stability import opened_loop, peak_if_stable, warn_if_far_from_rest

Loops: TypeAlias = str | Sequence[str | Sequence[str]]
Limits: TypeAlias = float | list[float] | tuple[float, ...] | Mapping[str, float]

SURVEYED = 64  # candidates for each parameter, before the local searches
SEARCHES = 3
UNUSABLE, FAILED = 1e300, 999.0  # the cost of a run that fails, and its score
ROUGH, ROUGH_SIZE = Tolerance(1e-2, 1e-2), 0.15
FINE, FINE_SIZES = Tolerance(1e-4, 1e-6), (-0.03, 0.03)


@dataclass(frozen=True)
class Tuning:
    """`peak_sensitivity` is the worst over the scenarios and the loops, if it was limited."""

    parameters: dict[str, float]
    cost: float
    peak_sensitivity: float | None
    evaluations: int


class _Limit(NamedTuple):
    peak: float
    openings: list[Openings]  # for each scenario


class _Objective:
    def __init__(
        self,
        model: Variants,
        minimize: str,
        bounds: Bounds,
        runs: list[dict[str, Stated]],
        settings: Settings,
        limits: list[_Limit],
    ) -> None:
        self.model, self.bounds, self.runs, self.limits = model, bounds, runs, limits
        self.settings = settings._replace(points=1)
        variant = model.case(runs[0]).variant
        variant.program.check_repeatable("tuning")
        self.column = variant.scalar_column(minimize)
        self.width, self.shapes = variant.program.width, variant.shapes
        self.evaluations = 0
        # Wide positive ranges are searched by their logarithm, as gains and times deserve.
        self._logarithmic = (bounds.low > 0) & (bounds.high > 20 * bounds.low)
        self._ends = [self._warped(end) for end in (bounds.low, bounds.high)]

    def _warped(self, values: np.ndarray) -> np.ndarray:
        return np.where(self._logarithmic, np.log(np.where(self._logarithmic, values, 1)), values)

    def values(self, unit: np.ndarray) -> np.ndarray:
        """Parameters from points in the unit cube."""
        warped = self._ends[0] + unit * (self._ends[1] - self._ends[0])
        values = np.where(self._logarithmic, np.exp(np.where(self._logarithmic, warped, 0)), warped)
        return np.asarray(np.clip(values, self.bounds.low, self.bounds.high))

    @property
    def start(self) -> np.ndarray:
        return np.asarray((self._warped(self.bounds.start) - self._ends[0]) / (self._ends[1] - self._ends[0]))

    def costs(self, units: np.ndarray) -> np.ndarray:
        """The worst cost over the scenarios, for each row. A run that fails costs more than any other."""
        cases = Cases(dict(zip(self.bounds.names, self.values(units).T)), len(units))
        worst = np.full(len(units), -np.inf)
        for overrides in self.runs:
            job = Job(overrides, self.settings, self.shapes, lanes=True, explain=False)
            records = Batch(self.model, job, cases, np.empty((len(units), 1, self.width))).run().records
            worst = np.maximum(worst, np.nan_to_num(records[:, 0, self.column], nan=UNUSABLE))
        self.evaluations += len(units)
        return np.asarray(np.minimum(worst, UNUSABLE))

    def peaks(self, unit: np.ndarray) -> np.ndarray:
        """Of each limited loop, the worst peak sensitivity over the scenarios; infinite for an unstable loop."""
        peaks = np.full((len(self.limits), len(self.runs)), math.inf)
        for limit, run in np.ndindex(peaks.shape):
            with suppress(DiagramError):
                peaks[limit, run] = peak_if_stable(self.loop(limit, run, unit)[1])
        return np.asarray(peaks.max(axis=1))

    def excess(self, unit: np.ndarray) -> float:
        """The greatest peak, as a share of its limit."""
        return float((self.peaks(unit) / [limit.peak for limit in self.limits]).max(initial=0))

    def loop(self, limit: int, run: int, unit: np.ndarray) -> tuple[Linearizer, LinearModel, np.ndarray]:
        overrides = self.runs[run] | self.bounds.named(self.values(unit))
        opening, values, place = self.limits[limit].openings[run](overrides)
        return opening, opened_loop(opening, place or "initial", values), values


def _limited(max_sensitivity: Limits | None, at: Loops | None) -> list[tuple[str | Sequence[str], float]]:
    """Where each loop is opened, and its limit."""
    if max_sensitivity is None:
        return []
    if isinstance(max_sensitivity, Mapping):
        at, max_sensitivity = list(max_sensitivity), list(max_sensitivity.values())
    expect("at", at, str | Sequence | None, "an output, or a list of them")
    loops = [at] if isinstance(at, str) else list(at or ())
    peaks = (
        list(max_sensitivity) if isinstance(max_sensitivity, list | tuple) else [max_sensitivity] * max(len(loops), 1)
    )
    for peak in peaks:
        expect_numbers(max_sensitivity=peak)
    if len(loops) != len(peaks) or not loops or not all(peak is not None and peak > 1 for peak in peaks):
        raise DiagramError(
            'max_sensitivity must be above 1, and needs the output at which the loop is opened: at="pid". '
            'For several loops, give {"pid1": 1.6, "pid2": 2}.'
        )
    return list(zip(loops, peaks))


def tune(
    diagram: Model | Diagram | PathLike,
    minimize: str,
    parameters: Mapping[str, tuple[float, float]],
    *,
    scenarios: Sequence[str | Overrides | None] | None = None,
    max_sensitivity: Limits | None = None,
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

    With `scenarios` (names, overrides, or None for the diagram as it is) the worst of them is minimised. With
    `max_sensitivity`, the loop opened `at` an output must be stable with at most that peak sensitivity, at the
    `point` that `margins` takes. For a limit on each of several loops, `at` is a list, or `max_sensitivity` maps
    outputs to limits. A list within the list is opened together. `fixed` overrides other parameters. A seeded survey
    of the bounds is followed by Nelder-Mead searches.
    """
    from scipy.stats import qmc

    expect("scenarios", scenarios, Iterable | None, "a list of names or of overrides")
    limited, compiled = _limited(max_sensitivity, at), as_model(diagram)
    model = variants_of(compiled)
    runs = [
        overrides_for(model.diagram, None, {**each, **(fixed or {})})
        if isinstance(each, Mapping)
        else overrides_for(model.diagram, each, fixed)
        for each in ([scenarios] if isinstance(scenarios, str) else scenarios or [None])
    ]
    bounds = Bounds(model, parameters, runs[0], None)
    if not np.isfinite(bounds.high - bounds.low).all():
        raise DiagramError("tuning needs finite bounds. Give each parameter a low and a high.")
    solving = {"solver": solver, "rtol": rtol, "atol": atol, "step": step, "max_step": max_step}
    settings = model.settings({"stop": stop, **solving})
    limits = [_Limit(peak, [Openings(compiled, loop, point, pade_order) for _ in runs]) for loop, peak in limited]
    objective, size = _Objective(model, minimize, bounds, runs, settings, limits), len(bounds.names)
    for limit in range(len(limits)):  # A loop that cannot be opened is the caller's mistake, not a bad candidate.
        objective.loop(limit, 0, np.full(size, 0.4))
    units = np.vstack([objective.start, qmc.Halton(size, seed=generator_from(seed)).random(SURVEYED * size)])
    with Progress("Tuning") as progress:
        best = _search(objective, units, progress)
    values, cost, peaks = objective.values(best), float(objective.costs(best[None])[0]), objective.peaks(best)
    if cost >= UNUSABLE:
        raise SimulationError("every candidate's run failed. Simulate one for the reason, and narrow the bounds.")
    for (loop, allowed), found in zip(limited, peaks):
        if found > allowed:
            raise DiagramError(
                f"no candidate has a peak sensitivity of {allowed:g} or less at {loop!r}; the lowest was {found:.3g}. "
                "Widen the bounds, or raise the limit."
            )
    for limit, run in np.ndindex(len(limits) * (point is None), len(runs)):
        warn_if_far_from_rest(*objective.loop(limit, run, best))
    for name in bounds.touched(values):
        warn(f"{name!r} ended at a bound. A lower cost may lie beyond it.")
    return Tuning(bounds.named(values), cost, float(peaks.max()) if limits else None, objective.evaluations)


def _search(objective: _Objective, units: np.ndarray, progress: Progress) -> np.ndarray:
    """It moves in angles whose squared sines are the points of the unit cube, so there is no bound to stick to."""

    def score(unit: np.ndarray, cost: float) -> float:
        """Costs go by their logarithm, which is below FAILED. A candidate over the limit scores above that."""
        if (excess := objective.excess(unit)) > 1:
            return FAILED + 2 - 1 / excess
        return math.asinh(cost / scale) if cost < UNUSABLE else FAILED

    def scorer(angles: np.ndarray) -> list[Score]:
        candidates = np.sin(angles) ** 2
        return [partial(score, *each) for each in zip(candidates, objective.costs(candidates))]

    costs, starts = objective.costs(units), []
    scale = max(float(np.abs(costs).min()), 1e-7)
    for index in np.argsort(costs):  # the cheapest candidates that keep the limit
        starts.append((score(units[index], costs[index]), index))
        if sum(value < FAILED for value, _ in starts) == SEARCHES:
            break
    angles = [np.arcsin(np.sqrt(np.clip(units[index], 0, 1))) for _, index in sorted(starts)[:SEARCHES]]
    best = minimise(scorer, angles, ROUGH_SIZE, ROUGH)
    for number, size in enumerate(FINE_SIZES, 1):  # A simplex can collapse, so start again from the best.
        progress(number / (len(FINE_SIZES) + 1))
        best = minimise(scorer, [best.point], size, FINE)
    return np.asarray(np.sin(best.point) ** 2)
