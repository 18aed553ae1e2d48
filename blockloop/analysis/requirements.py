"""A diagram's requirements as the analyses use them, and the mistakes in what they name."""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Self

from ..errors import DiagramError, Part, Problem, collecting, inside, shorten, suggest
from ..graph.diagram import Diagram
from ..graph.flatten import flatten
from ..graph.sections import LOOP_MEASURES, Requirement
from ..simulation.settings import overrides_for
from ..simulation.variant import Overrides, Variants
from .linearizing import Point

UPPER = 1.0
LOWER = -1.0


@dataclass(frozen=True)
class Specification:
    """One requirement, with its defaults filled in. A limit that it does not have is infinite."""

    name: str
    measure: str
    of: tuple[str, ...]
    at_least: float = -math.inf
    at_most: float = math.inf
    start: float = 0.0
    stop: float | None = None
    point: Point | None = None
    scenarios: tuple[str | None, ...] = (None,)

    @classmethod
    def from_section(cls, name: str, stated: Requirement, scenario: str | None = None) -> Self:
        """`scenario` serves a requirement that names none."""
        signals = stated["of"]
        return cls(
            name,
            stated["measure"],
            (signals,) if isinstance(signals, str) else tuple(signals),
            stated.get("at_least", -math.inf),
            stated.get("at_most", math.inf),
            stated.get("from", 0.0),
            stated.get("to"),
            stated.get("point"),  # type: ignore[arg-type]
            tuple(stated.get("scenarios") or [scenario]),
        )

    @property
    def is_of_loop(self) -> bool:
        return self.measure in LOOP_MEASURES

    @property
    def signal(self) -> str:
        return self.of[0]

    @property
    def sides(self) -> list[tuple[float, float]]:
        """Each limit, after the direction in which a value passes it."""
        both = [(UPPER, self.at_most), (LOWER, self.at_least)]
        return [(direction, limit) for direction, limit in both if math.isfinite(limit)]

    def excess(self, value: float) -> float:
        """How far the value lies outside the limits. It is negative inside them, and infinite for NaN."""
        if math.isnan(value):
            return math.inf
        return max(direction * (value - limit) for direction, limit in self.sides)

    @property
    def subject(self) -> str:
        """What is measured, in words."""
        words = f"{self.measure.replace('_', ' ')} {'at' if self.is_of_loop else 'of'} {', '.join(self.of)}"
        if self.start:
            words += f" from {self.start:g}"
        if self.stop is not None:
            words += f" up to {self.stop:g}"
        return words

    @property
    def limits(self) -> str:
        """The limits, in words."""
        if len(self.sides) == 2:
            return f"{self.at_least:.10g} to {self.at_most:.10g}"
        ((direction, limit),) = self.sides
        return f"{'at most' if direction == UPPER else 'at least'} {limit:.10g}"


def specifications_of(diagram: Diagram, names: Iterable[str], scenario: str | None = None) -> list[Specification]:
    """The diagram's requirements of these names."""
    specifications = []
    for name in dict.fromkeys(names):
        if name not in diagram.requirements:
            raise DiagramError(f"there is no requirement {shorten(name)}. {suggest(name, diagram.requirements)}")
        specifications.append(Specification.from_section(name, diagram.requirements[name], scenario))
    return specifications


def requirement_problems(model: Variants, parameters: Overrides | None = None) -> list[Problem]:
    """The mistakes in the diagram's uncertainty and requirements, found without a run."""
    diagram = model.diagram
    specifications = specifications_of(diagram, diagram.requirements)
    return problems_in(model, specifications, diagram.uncertainty, parameters, diagram.simulation.get("stop", math.inf))


def problems_in(
    model: Variants,
    specifications: Sequence[Specification],
    uncertainty: Mapping[str, Sequence[float]],
    parameters: Overrides | None,
    stop: float,
) -> list[Problem]:
    """The mistakes in these requirements and ranges, for runs that end at `stop`."""
    problems: list[Problem] = []
    for name in uncertainty:
        with collecting(problems), inside(Part.UNCERTAINTY, name):
            model.value_of(name, overrides_for(model.diagram, None, parameters))
    for specification in specifications:
        for scenario in specification.scenarios:
            with collecting(problems), inside(Part.REQUIREMENT, specification.name):
                _check(model, specification, overrides_for(model.diagram, scenario, parameters), stop)
    return problems


def _check(model: Variants, specification: Specification, overrides: Overrides, stop: float) -> None:
    variant = model.case(overrides).variant
    if specification.is_of_loop:
        flat = flatten(model.diagram, overrides)
        for name in specification.of:
            flat.find(name)
        return

    variant.scalar_column(specification.signal)
    if specification.start >= stop or (specification.stop or 0) > stop:
        raise DiagramError(f'its times reach beyond the run, which stops at {stop:g}. Change "from", "to" or the stop.')
