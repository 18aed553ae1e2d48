"""`tune`: a search under the worst cases found so far, and a search for worse ones, in turns."""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import TypeAlias

import numpy as np

from ...arguments import expect, expect_counts, expect_numbers, names_in
from ...blocks.parameters import Stated
from ...errors import BlockloopError, DiagramError, SimulationError, collected_warnings, warn
from ...files import PathLike
from ...graph.diagram import Diagram
from ...graph.sections import SolverName
from ...simulation.known_rests import KnownRests, recalling
from ...simulation.model import Model, as_model, variants_of
from ...simulation.progress import Interrupted, Progress, watched_by
from ...simulation.settings import overrides_for
from ...simulation.variant import Overrides
from ..linearizing import Point
from ..measuring import Meter
from ..requirements import Specification, specifications_of
from ..verifying import Check, Verification, Verifier
from .constraints import AIM, PeakConstraint, constraint_for
from .descent import descend, starts_among, survey_of
from .objective import Candidate, Objective, OutOfRuns, RunBudget, violation_of
from .space import SearchSpace, Tuned

Loops: TypeAlias = str | Sequence[str | Sequence[str]]
MaxSensitivity: TypeAlias = float | list[float] | tuple[float, ...] | Mapping[str, float]

MOST_ROUNDS = 20
SAME_COST = 1e-4  # as a share
SURVEYS_SHARE = 0.25  # of max_runs, at most
USUAL_RUNS = 150  # for each number that is tuned. It only paces the progress bar.
AS_FAR = 0.9  # A limit that is passed by this share of the greatest violation is part of the conflict.


@dataclass(frozen=True)
class Tuning:
    """What `tune` has found.

    Attributes
    ----------
    parameters : dict
        The best values: a float for each number, and a list for each vector.
    cost : float
        Their cost, in the worst scenario.
    peak_sensitivity : float or None
        The worst over the scenarios and the loops, if `max_sensitivity` has limited it.
    evaluations : int
        How many candidates were run.
    runs : int
        How many runs that took, with those for the scenarios and the requirements.
    finished : bool
        False if `max_runs` or Ctrl+C has ended the search.
    verification : Verification or None
        The worst cases of the requirements in `subject_to` for these values, unless the search ended before that.
    """

    parameters: dict[str, Tuned]
    cost: float
    peak_sensitivity: float | None
    evaluations: int
    runs: int = 0
    finished: bool = True
    verification: Verification | None = field(default=None, repr=False)


class TuningInterrupted(Interrupted):
    """A watcher has ended the search. `tuning` is its best so far, if any candidate has run."""

    tuning: Tuning | None = None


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
    subject_to: str | Sequence[str] | None = None,
    initial: Overrides | None = None,
    max_runs: int | None = None,
) -> Tuning:
    """The parameters, within their bounds, that minimise the final value of a recorded signal.

    A survey of the bounds is followed by local searches, by SLSQP. Ctrl+C ends them, and gives the best so far.

    Parameters
    ----------
    diagram : Diagram, Model, str or Path
        The diagram, or its file.
    minimize : str
        The recorded signal whose final value is the cost.
    parameters : mapping of str to (float, float)
        The parameters to tune, each with finite bounds. Those of a vector hold for all its elements.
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
    subject_to : str or sequence of str, optional
        The names of the diagram's requirements that must hold, over its whole uncertainty.
    initial : mapping, optional
        Values to search from, with no survey. A parameter that is left out starts at the diagram's value.
    max_runs : int, optional
        The search ends before it passes this many runs, and gives its best so far with a warning.

    Returns
    -------
    Tuning

    Raises
    ------
    DiagramError
        If no candidate keeps the limits. It says which of them conflict, and how nearly they were kept.
    """
    expect("scenarios", scenarios, Iterable | None, "a list of names or of overrides")
    expect_counts(max_runs=max_runs)
    loops = _limited_loops(max_sensitivity, at)
    model = as_model(diagram)
    specifications = specifications_of(model.diagram, [] if subject_to is None else names_in("subject_to", subject_to))
    cost_cases = _overrides_of(model.diagram, scenarios, fixed)
    space = SearchSpace(model, parameters, cost_cases[0], initial)
    cost_cases = [overrides | space.overrides for overrides in cost_cases]
    solving = {"solver": solver, "rtol": rtol, "atol": atol, "step": step, "max_step": max_step}
    settings = variants_of(space.model).settings({"stop": stop, **solving})

    progress = Progress("Tuning")
    usual = min(USUAL_RUNS * space.size * (len(cost_cases) + len(specifications)), (max_runs or math.inf) / 3)
    budget = RunBudget(max_runs, lambda: progress(-math.expm1(-budget.used / usual)))
    objective = Objective(space, minimize, cost_cases, settings, budget)

    limits = []
    for loop, peak in loops:
        name = f"the peak sensitivity at {loop!r}"
        specification = Specification(name, "peak_sensitivity", tuple(names_in("at", loop)), at_most=peak, point=point)
        for overrides in cost_cases:
            meter = Meter(space.model, [specification], overrides, settings, pade_order)
            limits.append(PeakConstraint(meter, specification, {}))

    verifier = None
    if specifications:
        uncertainty = model.diagram.uncertainty
        if both := [name for name in parameters if name in uncertainty]:
            raise DiagramError(f"{both[0]!r} is uncertain, so it cannot be tuned. Take it out of the uncertainty.")
        shared = {**(fixed or {}), **space.overrides}
        verifier = Verifier(space.model, specifications, uncertainty, shared, settings, pade_order, budget)

    with progress:
        return _Tuner(objective, limits, verifier, budget, seed).tune(has_start=bool(initial))


class _Tuner:
    """`limits` are those of `max_sensitivity`, and the `verifier` has the requirements."""

    def __init__(
        self,
        objective: Objective,
        limits: list[PeakConstraint],
        verifier: Verifier | None,
        budget: RunBudget,
        seed: int,
    ) -> None:
        self._objective = objective
        self._space = objective.space
        self._limits = limits
        self._verifier = verifier
        self._budget = budget
        self._budget.held_back = len(objective.scenarios)
        self._seed = seed
        self._rests = KnownRests()
        self._verification: Verification | None = None  # of the best candidate

        objective.constraints += limits
        if verifier:
            for specification in verifier.specifications:
                for scenario in specification.scenarios:
                    meter, ranges = verifier.benches[scenario]
                    objective.constraints.append(
                        constraint_for(meter, specification, *ranges.cases(ranges.nominal[None]))
                    )

    def tune(self, has_start: bool) -> Tuning:
        try:
            with recalling(self._rests):
                self._check_loops()
                self._search(has_start)
            if self._rests.has_served and not self._is_confirmed():
                self._search(has_start)
        except OutOfRuns:
            return self._unfinished(f"max_runs = {self._budget.most:,} has ended the search")
        except KeyboardInterrupt:
            if self._objective.best.cost == math.inf:
                raise
            return self._unfinished("the search was interrupted")
        except Interrupted as cause:
            interruption = TuningInterrupted()
            if self._objective.best.cost < math.inf:
                with watched_by(lambda label, fraction: None):  # The watcher would end the last runs too.
                    interruption.tuning = self._unfinished("the search was stopped")
            raise interruption from cause
        return self._finished()

    def _check_loops(self) -> None:
        """A loop that cannot be opened is the caller's mistake, not a bad candidate. The start may have gains of 0."""
        for limit in self._limits:
            try:
                limit.meter.loop(limit.specification, self._space.design(self._space.start))
            except BlockloopError:
                limit.meter.loop(limit.specification, self._space.design(np.full(self._space.size, 0.4)))

    def _is_confirmed(self) -> bool:
        """Whether the best candidate is as good with its steady states found afresh."""
        objective = self._objective
        recalled = objective.best
        objective.forget()
        with collected_warnings():
            objective.best = afresh = objective.candidate(recalled.point)
        is_as_safe = math.isclose(afresh.violation, recalled.violation, rel_tol=1 - AS_FAR)
        return is_as_safe and math.isclose(afresh.cost, recalled.cost, rel_tol=SAME_COST)

    @collected_warnings()  # Only those of the best candidate matter.
    def _search(self, has_start: bool) -> None:
        objective = self._objective
        most = SURVEYS_SHARE * self._budget.most / len(objective.scenarios)
        survey = survey_of(self._space.size, most, self._seed)

        def starts() -> list[Candidate]:
            return (has_start and starts_among(objective, survey[:0])) or starts_among(objective, survey)

        chosen = starts()
        if chosen and self._add_worst_cases(samples=0):  # A search under the nominal case alone would be wasted.
            chosen = starts()
        for _ in range(MOST_ROUNDS):
            self._verification = None
            if chosen:
                descend(objective, chosen)
            if objective.best.violation and len(others := starts_among(objective, survey)) > len(chosen):
                descend(objective, others)
            if objective.best.cost == math.inf or not self._add_worst_cases(samples=None):
                return
            chosen = [objective.best] if objective.best.is_usable else starts()

    def _add_worst_cases(self, samples: int | None) -> bool:
        """Verify the best candidate, and constrain the cases that are worse than it has seemed. Says if any were."""
        objective = self._objective
        if not self._verifier:
            return False
        best = objective.best
        design = self._space.design(best.point)
        self._verification = None
        with recalling(None):
            verification = self._verifier.verify(design, samples, self._seed, lambda fraction: None)

        violation = best.violation
        for check in verification.checks.values():
            if not check.passed:
                violation = max(violation, self._constrain(check, design))
        objective.best = best._replace(violation=violation)
        self._verification = verification
        return violation > best.violation

    def _constrain(self, check: Check, design: Mapping[str, float]) -> float:
        """Add a failed check's case, if it is worse than those that are known. Returns its violation, or else 0."""
        assert self._verifier
        objective = self._objective
        meter = self._verifier.benches[check.scenario].meter
        constraint = constraint_for(meter, check.requirement, check.parameters)
        slacks = constraint.slacks(design)
        if not objective.best.violation and not violation_of(slacks):  # The estimate has missed what the reading shows.
            size = max(abs(limit) for _, limit in check.requirement.sides) or 1
            shortfall = min(check.requirement.excess(check.worst) / size, 0.01)
            constraint.reserve = slacks.min() + 2 * shortfall + AIM
            slacks = slacks - constraint.reserve
        if AS_FAR * violation_of(slacks) <= objective.best.violation:
            return 0.0
        objective.constraints.append(constraint)
        return violation_of(slacks)

    def _tuning(self, peak: float | None, finished: bool) -> Tuning:
        best = self._objective.best
        parameters = self._space.parameters(best.point)
        evaluations = self._objective.evaluations
        return Tuning(parameters, best.cost, peak, evaluations, self._budget.used, finished, self._verification)

    def _peaks(self) -> list[float]:
        """The best candidate's peak sensitivity under each limit. This also gives the warnings about those loops."""
        design = self._space.design(self._objective.best.point)
        found = [limit.peaks(design) for limit in self._limits]
        for message in dict.fromkeys(message for peaks in found for message in peaks.warnings):
            warn(message)
        return [float(1 / peaks.distances.min()) if peaks.distances.min() > 0 else math.inf for peaks in found]

    def _unfinished(self, cause: str) -> Tuning:
        best = self._objective.best
        if best.cost == math.inf:
            raise SimulationError(f"{cause} before any candidate had run to its end. Allow more runs.")
        if self._rests.has_served:  # What is reported must not rest on a steady state that was recalled.
            self._budget.most = math.inf  # These runs were held back.
            self._objective.forget()
            best = self._objective.best = best._replace(cost=float(self._objective.costs(best.point[None]).max()))
        self._verification = None
        doubt = ""
        if best.violation:
            doubt = " They do not keep all the limits."
        elif self._verifier:
            doubt = " They have not been verified over the whole uncertainty."
        warn(f"{cause}, so these are the best values so far.{doubt}")
        return self._tuning(max(self._peaks(), default=None), finished=False)

    def _finished(self) -> Tuning:
        best = self._objective.best
        if best.cost == math.inf:
            raise SimulationError("every candidate's run failed. Simulate one for the reason, and narrow the bounds.")
        peaks = self._peaks()
        if best.violation:
            raise DiagramError(self._conflict(peaks))

        for message in dict.fromkeys(self._verifier.warnings if self._verifier else ()):
            warn(message)
        if names := self._space.at_bounds(best.point):
            warn(f"{', '.join(map(repr, names))} ended at a bound. A lower cost may lie beyond it.")
        return self._tuning(max(peaks, default=None), finished=True)

    def _conflict(self, peaks: Sequence[float]) -> str:
        """Which limits cannot be kept together, and how near the best compromise comes to each that it passes."""
        best = self._objective.best
        design = self._space.design(best.point)
        self._budget.most = math.inf  # The search is over.
        with collected_warnings():
            conflicting = dict.fromkeys(
                constraint.specification.name if constraint in self._limits else repr(constraint.specification.name)
                for constraint in self._objective.constraints
                if violation_of(constraint.slacks(design)) >= AS_FAR * best.violation
            )

        lines = []
        for limit, peak in zip(self._limits, peaks):
            if peak > limit.specification.at_most:
                found = f"is {peak:.4g}" if peak < math.inf else "is infinite, for the loop is unstable"
                lines.append(f"{limit.specification.name} {found}, and must be {limit.specification.limits}.")
        for name, check in self._verification.checks.items() if self._verification is not None else ():
            if not check.passed:
                _, measure, limits, worst, case = check.cells()
                found = check.reason or f"the {measure} is {worst}, and must be {limits}."
                lines.append(f"{name!r} ({case}): {found}")

        values = ", ".join(f"{name} = {in_words(value)}" for name, value in self._space.parameters(best.point).items())
        together = " together" if len(conflicting) > 1 else ""
        head = f"no candidate was found that keeps to {' and '.join(conflicting) or 'the requirements'}{together}."
        return "\n".join([f"{head} The nearest is {values}:", *lines, "Widen the bounds, or ease a limit."])


def in_words(value: Tuned) -> str:
    """A tuned value, as a file or an option would give it."""
    return f"[{', '.join(map(in_words, value))}]" if isinstance(value, list) else f"{value:.6g}"
