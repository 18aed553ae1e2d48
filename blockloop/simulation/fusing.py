"""The fused runs of one program. Each is compiled when it is first asked for, and its runners are used again."""

import threading
from typing import NamedTuple

from ..compiler.program import Program
from ..runtime.process import collector_paused, once
from ..solvers.fused.driver import Driver
from ..solvers.fused.equations import FusedEquations
from ..solvers.fused.obstacles import obstacle
from ..solvers.fused.runner import FusedRunner
from ..solvers.runner import Settings
from .settings import output_grid


class _DriverKey(NamedTuple):
    """What a fused run is compiled for."""

    solver: str
    lanes: int
    finds_extremes: bool


class Fusing:
    """Compiles a program's fused runs on demand, and lends out their runners."""

    def __init__(self, program: Program) -> None:
        self._program = program
        self._obstacles: dict[tuple[str, int], str | None] = {}
        self._drivers: dict[_DriverKey, Driver] = {}
        self._idle: dict[tuple[str, int, bool], list[FusedRunner]] = {}
        self._compiling = threading.Lock()

    @once
    def _equations(self) -> FusedEquations:
        with self._program.system.graph.active():
            return FusedEquations(self._program)

    def obstacle(self, solver: str, lanes: int = 1) -> str | None:
        """Why the program cannot be fused under this solver, or None if it can."""
        key = solver, lanes
        if key not in self._obstacles:
            self._obstacles[key] = obstacle(self._program, *key, lambda: self._equations)
        return self._obstacles[key]

    def driver(self, solver: str, lanes: int = 1, finds_extremes: bool = False) -> Driver:
        kind = _DriverKey(solver, lanes, finds_extremes)
        with self._compiling, collector_paused():
            if kind not in self._drivers:
                self._drivers[kind] = Driver(self._equations, *kind)
        return self._drivers[kind]

    def borrow(self, settings: Settings, lanes: int = 1) -> FusedRunner:
        """An idle runner or a new one, which is the caller's alone until `hand_back`."""
        try:
            runner = self._idle[settings.solver, lanes, settings.finds_extremes].pop()
        except (KeyError, IndexError):
            runner = FusedRunner(self.driver(settings.solver, lanes, settings.finds_extremes))
        if not runner.is_set_for(settings):
            runner.apply(settings, output_grid(settings, settings.points))
        return runner

    def hand_back(self, runner: FusedRunner, settings: Settings) -> None:
        self._idle.setdefault((settings.solver, runner.lanes, settings.finds_extremes), []).append(runner)
