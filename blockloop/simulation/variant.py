"""One structure of a diagram, compiled, with what running it needs."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from .. import limits
from ..compiler.program import Program
from ..errors import DiagramError, SimulationError, shorten, suggest, warn
from ..graph.diagram import Diagram
from ..solvers.run import DONE, TOO_MANY_SAMPLES
from ..solvers.runner import Runner, Settings
from .failure import explain
from .progress import Progress
from .result import Result
from .settings import output_grid, too_many_values
from .steady import SteadyStates


def is_number(value: Any) -> bool:
    return type(value) in (float, int) and abs(value) < 1e308


class Variant:
    def __init__(self, diagram: Diagram, overrides: Mapping[str, Any]) -> None:
        self.diagram, self.overrides = diagram, dict(overrides)
        self.program = program = Program(diagram, overrides)
        self.steady = SteadyStates(program)
        self._idle: dict[tuple[str, int], list[Runner]] = {}
        self.columns: dict[str, int | slice] = {}
        start = 0
        for name, signal in program.system.outputs.items():
            self.columns[name] = slice(start, start + signal.size) if signal.vector else start
            start += signal.size
        ports = program.system.tracing.flat.outputs
        self._grids = {name: program.grids[port] for name, port in ports.items() if port in program.grids}

    def scalar_column(self, name: str) -> int:
        column = self.columns.get(name)
        if not isinstance(column, int):
            raise DiagramError(f"{shorten(name)} is not a recorded scalar. {suggest(name, self.columns)}")
        return column

    def tunable(self, overrides: Mapping[str, Any]) -> tuple[str, ...] | None:
        """The overrides that are numbers in the parameter buffer; None if the others are not this variant's."""
        slots = self.program.statics.slots
        names = tuple([name for name, value in overrides.items() if name in slots and is_number(value)])
        same = all(name in names or self.overrides.get(name, math.nan) == value for name, value in overrides.items())
        return names if same and self.overrides.keys() <= overrides.keys() else None

    def parameters_for(self, overrides: Mapping[str, Any]) -> np.ndarray | None:
        """The parameter buffer, or None if these overrides give the diagram another structure."""
        if overrides == self.overrides:
            return self.program.parameters
        names = self.tunable(overrides)
        if names is None:
            return None
        return self.program.parameters_with(names, overrides)

    def borrow(self, solver: str, lanes: int = 1) -> Runner:
        try:
            return self._idle[solver, lanes].pop()
        except (KeyError, IndexError):
            return Runner(self.program, solver, lanes)

    def hand_back(self, runner: Runner) -> None:
        self._idle.setdefault((runner.solver, runner.run.lanes), []).append(runner)

    def run(self, parameters: np.ndarray, settings: Settings) -> Result:
        if settings.points * (self.program.width + 1) > limits.RECORDED_VALUES:
            raise too_many_values(settings.points * (self.program.width + 1))
        records, runner = np.empty((settings.points, self.program.width)), self.borrow(settings.solver)
        runner.parameters[0] = parameters
        self.steady.start(runner.parameters[0], settings.at_rest)
        with Progress("Simulating") as progress:
            outcome = runner.simulate(settings, records, progress)
        result = self._result(runner, settings, records)
        if outcome != DONE:
            block, message, cause = explain(runner, outcome)
            if isinstance(cause, KeyboardInterrupt | SystemExit):
                raise cause
            if outcome == TOO_MANY_SAMPLES:
                raise DiagramError(message)
            time = runner.run.failed_at
            raise SimulationError(
                f"t = {time:.6g}: {message} The result holds the run until then.", time, block, result
            ) from cause
        unstable_at = runner.run.unstable_at
        self.hand_back(runner)
        if unstable_at < math.inf:
            warn(
                f"t = {unstable_at:.6g}: step is too long for {settings.solver} to be stable. Shorten it, or use auto."
            )
        return result

    def _result(self, runner: Runner, settings: Settings, records: np.ndarray) -> Result:
        run, parameters = runner.run, runner.parameters[0]
        signals = {name: records[: run.recorded, column] for name, column in self.columns.items()}
        z = {name: parameters[start : start + size].copy() for name, (start, size) in self._grids.items()}
        row = runner.arrays["before_start"][: run.width].copy()
        before = {name: row[column] for name, column in self.columns.items()}
        methods = [settings.solver]
        if run.automatic:
            methods = ["rk45"] + ["bdf" if run.multistep and run.sliding_steps else "rodas"] * (run.stiff_steps > 0)
        stats = {
            "solver": settings.solver,
            "methods": methods,
            "steps": run.steps,
            "rejected": run.rejected,
            "stiff_steps": run.stiff_steps,
            "sliding_steps": run.sliding_steps,
            "method_changes": run.method_changes,
            "evaluations": run.evaluations,
            "jacobians": run.jacobians,
            "factorisations": run.factorisations,
            "events": run.events,
            "instants": run.instants,
        }
        return Result(
            output_grid(settings)[: run.recorded], signals, stats, z, self.diagram.units, self.diagram.name, before
        )
