"""Whether a diagram meets its requirements over its uncertainty."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from .. import limits
from ..arguments import expect_counts, names_in
from ..blocks.parameters import validated
from ..errors import DiagramError, advice, report, shorten, suggest, warn
from ..files import PathLike
from ..graph.diagram import Diagram
from ..graph.sections import SECTIONS, SolverName
from ..simulation.model import Model, as_model, variants_of
from ..simulation.progress import Progress
from ..simulation.result import Result
from ..simulation.settings import overrides_for
from ..simulation.variant import Overrides
from ..solvers.runner import Settings
from .measuring import Meter
from .requirements import Specification, problems_in, specifications_of
from .worst_cases import MOST_CORNERS, UncertainRanges, worst_case

HEADINGS = ("Requirement", "Outcome", "Measure", "Limit", "Worst", "Worst case")


@dataclass(frozen=True)
class Check:
    """How one requirement fares in the worst case that was found.

    Attributes
    ----------
    passed : bool
        Whether it is met there.
    worst : float
        The measure there. A case that has none, such as an unstable loop, counts as infinitely far beyond the limit.
    parameters : dict of str to float
        The values of the uncertain parameters there.
    scenario : str or None
        The scenario of that case.
    reason : str
        Why that case has no measure, if it has none.
    cases : int
        How many cases were tried.
    """

    passed: bool
    worst: float
    parameters: dict[str, float]
    scenario: str | None
    reason: str
    cases: int
    requirement: Specification = field(repr=False)

    @property
    def case(self) -> str:
        """The worst case, in words."""
        parts = [f"{name} = {value:.6g}" for name, value in self.parameters.items()]
        if self.scenario is not None:
            parts.insert(0, f"scenario {self.scenario}")
        return ", ".join(parts) or "nominal"

    def cells(self) -> list[str]:
        """The outcome, the measure, the limit, the worst value and its case, in words.

        Returns
        -------
        list of str
        """
        worst = "none" if self.reason else f"{self.worst:.5g}"
        if not self.reason and self.passed != (self.requirement.excess(float(worst)) <= 0):
            worst = repr(self.worst)  # Rounding has carried it over the limit.
        return [
            "passed" if self.passed else "FAILED",
            self.requirement.subject,
            self.requirement.limits,
            worst,
            self.case,
        ]


@dataclass(frozen=True)
class Verification:
    """What `verify` has found.

    Attributes
    ----------
    checks : dict of str to Check
        The outcome of each requirement.
    method : str
        How the worst cases were searched for.
    """

    checks: dict[str, Check]
    method: str
    _run: Callable[[Check], Result] = field(repr=False, compare=False)

    @property
    def passed(self) -> bool:
        """Whether every requirement is met."""
        return all(check.passed for check in self.checks.values())

    @property
    def verdict(self) -> str:
        """How many requirements are met, as a sentence."""
        met = sum(check.passed for check in self.checks.values())
        return f"{'Passed' if self.passed else 'Failed'}, with {met} of {len(self.checks)} requirements met."

    def result(self, name: str) -> Result:
        """Run a requirement's worst case.

        Parameters
        ----------
        name : str
            The requirement.

        Returns
        -------
        Result
        """
        if name not in list(self.checks):
            raise DiagramError(f"no requirement {shorten(name)} was checked. {suggest(name, self.checks)}")
        return self._run(self.checks[name])

    def __bool__(self) -> bool:
        """So that `assert verify(diagram)` can fail."""
        return self.passed

    def __str__(self) -> str:
        rows = [HEADINGS, *([name, *check.cells()] for name, check in self.checks.items())]
        widths = [max(map(len, column)) for column in zip(*rows)]
        lines = ["  ".join(map(str.ljust, row, widths)).rstrip() for row in rows]
        reasons = [f"{name}: {check.reason}" for name, check in self.checks.items() if check.reason]
        return "\n".join([*lines, "", *reasons, self.verdict, self.method])


class ScenarioBench(NamedTuple):
    """What measures the requirements in one scenario, and what is uncertain there."""

    meter: Meter
    ranges: UncertainRanges


class Verifier:
    """Checks some requirements, for one design after another."""

    def __init__(
        self,
        model: Model,
        specifications: Sequence[Specification],
        uncertainty: Mapping[str, Sequence[float]],
        parameters: Overrides | None,
        settings: Settings | None,
        pade_order: int | None,
        on_runs: Callable[[int], None] = lambda count: None,
    ) -> None:
        variants = variants_of(model)
        variants.case(overrides_for(model.diagram, None, parameters)).variant.program.check_repeatable("verifying")
        report(problems_in(variants, specifications, uncertainty, parameters, settings.stop if settings else math.inf))

        self.specifications = specifications
        self.warnings: list[str] = []  # of the last verification's worst cases
        self.benches: dict[str | None, ScenarioBench] = {}
        for scenario in dict.fromkeys(name for specification in specifications for name in specification.scenarios):
            overrides = overrides_for(model.diagram, scenario, parameters)
            own = [specification for specification in specifications if scenario in specification.scenarios]
            meter = Meter(model, own, overrides, settings, pade_order, on_runs)
            self.benches[scenario] = ScenarioBench(meter, UncertainRanges(variants, uncertainty, overrides))

    def verify(
        self, design: Mapping[str, float], samples: int | None, seed: int, progress: Callable[[float], None]
    ) -> Verification:
        self.warnings = []
        checks = {}
        for done, specification in enumerate(self.specifications):
            progress(done / len(self.specifications))
            checks[specification.name] = self._check(specification, design, samples, seed)

        def run(check: Check) -> Result:
            return self.benches[check.scenario].meter.result({**design, **check.parameters})

        return Verification(checks, self._method(checks), run)

    def _check(
        self, specification: Specification, design: Mapping[str, float], samples: int | None, seed: int
    ) -> Check:
        found = {}
        for scenario in specification.scenarios:
            meter, ranges = self.benches[scenario]
            found[scenario] = worst_case(meter, specification, ranges, design, samples, seed)
        scenario = max(found, key=lambda name: specification.excess(found[name].reading.value))
        values, reading, _ = found[scenario]
        self.warnings += [f"requirement {specification.name!r}: {message}" for message in reading.warnings]

        direction, _ = specification.sides[0]
        worst = direction * math.inf if math.isnan(reading.value) else float(reading.value)
        passed = bool(specification.excess(reading.value) <= 0)
        tried = sum(case.tried for case in found.values())
        return Check(passed, worst, values, scenario, reading.reason, tried, specification)

    def _method(self, checks: Mapping[str, Check]) -> str:
        names = list(dict.fromkeys(name for bench in self.benches.values() for name in bench.ranges.names))
        if not names:
            return "No parameter is uncertain, so each requirement was measured once in each of its scenarios."
        corners = "the corners" if 2 ** len(names) <= MOST_CORNERS else f"{MOST_CORNERS} of the corners"
        cases = sum(check.cases for check in checks.values())
        return (
            f"The ranges of {', '.join(names)} were searched in {cases:,} cases: {corners}, a Sobol sample, and local "
            "searches from the worst of those. This is a search, not a proof."
        )


def verify(
    diagram: Model | Diagram | PathLike,
    requirements: str | Sequence[str] | None = None,
    *,
    uncertainty: Mapping[str, Sequence[float]] | None = None,
    scenario: str | None = None,
    parameters: Overrides | None = None,
    samples: int | None = None,
    seed: int = 0,
    pade_order: int | None = None,
    stop: float | None = None,
    solver: SolverName | None = None,
    rtol: float | None = None,
    atol: float | None = None,
    step: float | None = None,
    max_step: float | None = None,
) -> Verification:
    """Find the worst case of each of a diagram's requirements, within its uncertainty.

    The corners of the ranges and a Sobol sample are followed by local searches. That is a search, not a proof.

    Parameters
    ----------
    diagram : Diagram, Model, str or Path
        The diagram, or its file.
    requirements : str or sequence of str, optional
        The names of those to check. By default all are.
    uncertainty : mapping, optional
        Ranges that replace all of the diagram's. With `{}`, only the nominal case is checked.
    scenario : str, optional
        The scenario for the requirements that name none.
    parameters : mapping, optional
        Values that override the diagram's. A parameter that is set here, or by a scenario, is no longer uncertain.
    samples : int, optional
        The least size of the Sobol sample. For each uncertain parameter, it is by default 128 for a measure of a
        signal, and 32 for one of a loop.
    seed : int
        The seed of that sample.
    pade_order : int, optional
        As in `margins`.
    stop, solver, rtol, atol, step, max_step : optional
        As in `simulate`.

    Returns
    -------
    Verification
    """
    expect_counts(samples=samples)
    if samples is not None and samples > limits.VERIFIED_SAMPLES:
        raise DiagramError(f"samples is above the limit of {limits.VERIFIED_SAMPLES:,}. Take fewer.")
    model = as_model(diagram)
    names = list(model.diagram.requirements) if requirements is None else names_in("requirements", requirements)
    if not names:
        example = '"requirements": {"calm": {"measure": "overshoot", "of": "y", "at_most": 10}}'
        remedy = advice(f"Give the diagram some, as in {example}.", in_editor="Add some in the diagram's Settings.")
        raise DiagramError(f"there are no requirements to verify. {remedy}")
    specifications = specifications_of(model.diagram, names, scenario)
    stated = model.diagram.uncertainty if uncertainty is None else uncertainty
    ranges = validated("uncertainty", SECTIONS["uncertainty"], stated)

    settings = None
    if "stop" in model.diagram.simulation or stop is not None or not all(one.is_of_loop for one in specifications):
        solving = {"solver": solver, "rtol": rtol, "atol": atol, "step": step, "max_step": max_step}
        settings = variants_of(model).settings({"stop": stop, **solving})
    verifier = Verifier(model, specifications, ranges, parameters, settings, pade_order)
    with Progress("Verifying") as progress:
        verification = verifier.verify({}, samples, seed, progress)
    for message in dict.fromkeys(verifier.warnings):
        warn(message)
    return verification
