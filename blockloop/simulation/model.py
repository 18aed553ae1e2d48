"""A compiled diagram that can be run again and again."""

from collections.abc import Mapping
from functools import cached_property
from typing import Any

import numpy as np

from ..compiler.equations import Frame
from ..compiler.loops import Loop, wire_groups
from ..compiler.tracing import trace_blocks
from ..errors import DiagramError, shorten
from ..files import PathLike
from ..graph.diagram import Diagram, checked_sections
from ..graph.flatten import flatten, stated_value
from ..graph.reading import as_diagram
from ..graph.sections import SolverName
from ..solvers.runner import Settings
from .result import Result
from .settings import overrides_for, settings_for
from .variant import Variant

KEPT_VARIANTS = 8


class Model:
    """A diagram as machine code. Later changes to the diagram do not reach it. Threads can share it."""

    def __init__(self, diagram: Diagram | PathLike) -> None:
        self.diagram = as_diagram(diagram).copy()
        vars(self.diagram).update(checked_sections(self.diagram))
        self._variants: list[Variant] = []
        self._last_settings: tuple[Any, Settings] | None = None

    def simulate(
        self,
        stop: float | None = None,
        dt: float | None = None,
        *,
        solver: SolverName | None = None,
        rtol: float | None = None,
        atol: float | None = None,
        step: float | None = None,
        scenario: str | None = None,
        parameters: Mapping[str, Any] | None = None,
        start: str | None = None,
    ) -> Result:
        """Run it, as `blockloop.simulate` does. New numbers for parameters need no compiling."""
        given = {"stop": stop, "dt": dt, "solver": solver, "rtol": rtol, "atol": atol, "step": step, "start": start}
        variant, values = self._prepared(overrides_for(self.diagram, scenario, parameters))
        return variant.run(values, self._settings(given))

    @property
    def x0(self) -> np.ndarray:
        """The continuous states at t = 0."""
        return self._start[1][: self._prepared({})[0].program.system.size].copy()

    def rhs(self, t: float, x: Any) -> np.ndarray:
        """dx/dt, for scipy's solvers. The diagram may have no dead time, sampled block or relay."""
        return self._rates(*self._at(t, x))

    def jacobian(self, t: float, x: Any) -> np.ndarray:
        """The exact derivative of `rhs` by x."""
        return np.asarray(self._rates.jacobian(*self._at(t, x))[:, : self._rates.width])

    def __reduce__(self) -> tuple[Any, ...]:
        return Model, (self.diagram,)

    def __repr__(self) -> str:
        return f"<Model of {self.diagram!r}>"

    def _settings(self, given: dict[str, Any]) -> Settings:
        key, last = [repr(value) for value in given.values()], self._last_settings
        if last is None or last[0] != key:
            last = self._last_settings = key, settings_for(self.diagram, **given)
        return last[1]

    def _prepared(self, overrides: Mapping[str, Any]) -> tuple[Variant, np.ndarray]:
        """A compiled structure that fits the overrides, and its parameter buffer for them."""
        for variant in self._variants:
            if (values := variant.parameters_for(overrides)) is not None:
                return variant, values
        variant = Variant(self.diagram, overrides)
        self._variants = [*self._variants[:1], *self._variants[1:][2 - KEPT_VARIANTS :], variant]
        return variant, variant.program.parameters

    def _value_of(self, name: str, overrides: Mapping[str, Any]) -> float:
        """The number that a parameter has under these overrides."""
        variant, values = self._prepared(overrides)
        statics = variant.program.statics
        if name not in statics.slots:
            stated = overrides.get(name, stated_value(self.diagram, name))
            raise DiagramError(
                f"{name!r} is {shorten(stated)}, not a number that can vary freely. Choose another parameter."
            )
        return float(values[statics.places[statics.slots[name]]])

    @cached_property
    def _start(self) -> tuple[Frame, np.ndarray]:
        variant, values = self._prepared({})
        values, steady = values.copy(), variant.steady
        steady.start(values, self.diagram.simulation.get("start") == "rest")
        frame, point = Frame(variant.program, values, steady.size), values[: steady.size].copy()
        frame.move_to(0.0)
        steady.update(frame, point, steady.system.sampled)
        return frame, point

    @cached_property
    def _rates(self) -> Any:
        variant = self._prepared({})[0]
        system = variant.program.system
        owners = [line.owner for line in system.lines] + [state.key[0] for state in system.memories if not state.eager]
        owners += [state.key[0] for state in system.sampled if state.clock and state.clock.period.value < np.inf]
        if owners:
            raise DiagramError(
                f"block {owners[0]!r} remembers the past, so the diagram is no plain ODE. "
                "Use simulate, or Pade for a dead time."
            )
        return variant.steady.equations(lambda: variant.program.rates)

    def _at(self, t: float, x: Any) -> tuple[Frame, float, np.ndarray]:
        start, point = self._start
        if np.shape(x) != (self._rates.width,):
            raise DiagramError(f"x must hold the {self._rates.width} states, as x0 does, not {shorten(x)}.")
        frame, point = Frame(start.program, start.parameters, len(point)), point.copy()
        point[: len(x)] = x
        frame.move_to(t)
        frame.hits[:] = 0
        steady = self._prepared({})[0].steady
        steady.update(frame, point, steady.system.memories, t)
        return frame, float(t), point


def as_model(source: Model | Diagram | PathLike) -> Model:
    return source if isinstance(source, Model) else Model(source)


def compile(diagram: Diagram | PathLike) -> Model:
    """Check a diagram and turn it into machine code."""
    model = Model(diagram)
    model._prepared({})[0].program.code()
    return model


def simulate(
    diagram: Model | Diagram | PathLike,
    stop: float | None = None,
    dt: float | None = None,
    *,
    solver: SolverName | None = None,
    rtol: float | None = None,
    atol: float | None = None,
    step: float | None = None,
    scenario: str | None = None,
    parameters: Mapping[str, Any] | None = None,
    start: str | None = None,
) -> Result:
    """Run a diagram from t = 0 to `stop`, and record its outputs every `dt`.

    What is not given comes from the diagram's `simulation`. `parameters` overrides diagram parameters or
    `block.parameter`, on top of a `scenario`. `start="rest"` starts from the steady state just before t = 0.
    """
    return as_model(diagram).simulate(
        stop, dt, solver=solver, rtol=rtol, atol=atol, step=step, scenario=scenario, parameters=parameters, start=start
    )


def algebraic_loops(diagram: Diagram | PathLike) -> list[list[str]]:
    """The loops on which a signal depends on itself at the same instant, each as its blocks in signal order."""
    tracing = trace_blocks(flatten(as_diagram(diagram), {}))
    loops = [group.blocks for group in wire_groups(tracing) if isinstance(group, Loop)]
    return [list(blocks) for blocks in dict.fromkeys(map(tuple, loops))]
