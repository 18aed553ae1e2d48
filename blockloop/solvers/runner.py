"""Python's side of a run: it starts the scheduler, and gives it what it asks for."""

import ctypes
import time
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from .. import limits
from ..compiler.program import Program
from ..errors import SimulationError
from . import bdf, newton_matrix, parts, rodas
from .memory import Memory
from .run import DONE, NEEDS_HISTORY, NEEDS_MULTISTEP, PAUSED

FIXED_STEP = ("euler", "heun", "rk4")
IMPLICIT = {"rodas": 4, "bdf": 5}  # and their orders
SURVEY_DEGREES = {"euler": 3, "heun": 3, "rk23": 3, "dop853": 8}
PAUSE_EVERY = 0.1  # seconds, for progress and Ctrl-C

_PART = ctypes.CFUNCTYPE(ctypes.c_int64, ctypes.c_void_p)


class Settings(NamedTuple):
    stop: float
    dt: float
    points: int
    solver: str
    rtol: float
    atol: float
    step: float  # 0 unless the step is fixed
    at_rest: bool
    adapts_atol: bool = False
    times: np.ndarray | None = None  # to record at, in place of the grid


class Runner(Memory):
    """Runs one program under one solver, on one thread at a time."""

    def __init__(self, program: Program, solver: str, lanes: int = 1) -> None:
        super().__init__(program, lanes, degree=SURVEY_DEGREES.get(solver, 5))
        self.solver, run = solver, self.run
        self._code = code = program.code(lanes)
        run.plain_rates, run.plain_survey, run.plain_outputs = map(code.address, ("rates", "survey", "outputs"))
        run.fire, run.remember, run.slopes = map(code.address, ("fire", "remember", "slopes"))
        run.automatic, run.starts_stiff = solver == "auto", solver in IMPLICIT and run.n > 0
        if solver in IMPLICIT:
            run.order = IMPLICIT[solver]
        else:
            self.add_explicit("rk45" if solver == "auto" else solver)
        self._advance, self.address = _PART(parts.link(run)), ctypes.addressof(run)
        self.parameters = self.arrays["parameters"][: len(program.parameters) * lanes].reshape(-1, lanes).T
        self._outcome = np.zeros(1, dtype=np.int64)
        self._outcome_address = self._outcome.ctypes.data
        self._calls_python = any(kernel.slow for kernel in program.system.kernels)
        effort = len(program.system.reachable) + 20 * run.n + run.width + 200  # of a step
        self._first_budget = 20 if self._calls_python else 1 + 5_000_000 // effort

    def simulate(self, settings: Settings, records: np.ndarray, on_pause: Callable[[float], None]) -> int:
        """Run the case that `parameters` holds, and return its outcome."""
        run = self.run
        run.cases, run.patch_count, run.outcomes = 1, 0, self._outcome_address
        self._drive(settings, records, on_pause)
        return int(self._outcome[0])

    def sweep(
        self,
        settings: Settings,
        places: np.ndarray,
        patches: np.ndarray,
        records: np.ndarray,
        on_pause: Callable[[float], None],
    ) -> np.ndarray:
        """Run a case for each row of patches, whose count is a multiple of the lanes. Returns their outcomes."""
        run = self.run
        run.cases, run.patch_count = len(patches) // run.lanes, len(places)
        self.give(patch_places=places, patches=patches, outcomes=np.zeros(run.cases, dtype=np.int64))
        self._drive(settings, records, on_pause)
        return np.repeat(self.arrays["outcomes"], run.lanes)

    def _drive(self, settings: Settings, records: np.ndarray, on_pause: Callable[[float], None]) -> None:
        run, budget = self.run, self._first_budget
        run.stop, run.dt, run.points, _, run.rtol, run.atol, run.fixed_step, _, run.adapts_atol, times = settings
        run.given_atol, run.repeats = run.atol, 0
        run.adapts_atol &= not self._calls_python  # A callback may keep state, so it must see one run.
        run.uneven, run.times = (0, 0) if times is None else (1, times.ctypes.data)
        run.records, run.case, run.started = records.ctypes.data, 0, 0
        while True:
            run.budget, started = budget, time.perf_counter()
            status = self._advance(self.address)
            if status == DONE:
                return
            if status == PAUSED:
                budget = 1 + int(budget * min(PAUSE_EVERY / (time.perf_counter() - started + 1e-9), 2))
                on_pause((run.case + run.started * run.t / run.stop) / run.cases)
            elif status == NEEDS_HISTORY:
                self._make_room()
            else:
                self._add_stepper(multistep=status == NEEDS_MULTISTEP or self.solver == "bdf")
                budget = self._first_budget

    def _make_room(self) -> None:
        if self.arrays["history"].nbytes > limits.HISTORY_BYTES / 2:
            owner = max(self.program.system.lines, key=lambda line: line.reach.value).owner
            raise SimulationError(
                f"t = {self.run.t:.6g}: the history of block {owner!r} would pass the limit of "
                f"{limits.HISTORY_BYTES // 2**20} MB. Shorten the dead time, or loosen rtol.",
                self.run.t,
                owner,
            )
        self.grow_history()

    def _add_stepper(self, multistep: bool) -> None:
        run = self.run
        if not run.tangent:
            self.add_implicit()
            run.tangent = self.program.tangent.address("tangent")
            run.relax = newton_matrix.relax.address if run.automatic else 0
        if multistep:
            run.multistep = bdf.attempt.address
        if not multistep or self.solver == "bdf":
            run.implicit = run.multistep if multistep else rodas.attempt.address
