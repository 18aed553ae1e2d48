"""Python's side of a fused run."""

import ctypes
import math
import time

import numpy as np

from .. import limits
from ..runtime.arena import WORD, aligned
from ..runtime.frame import ATOL, RTOL
from ..solvers import journal
from ..solvers.control import LONGEST_STEP
from ..solvers.runner import PAUSE_EVERY, OnPause, Settings, Statistics
from .driver import Driver
from .language import Cell, Register
from .state import Ending

FIRST_RING, LONGEST_RING, RING_GROWTH = 64, 2**16, 8  # items
FIRST_BUDGET = 50_000  # rounds
MOST_STEPS = 1_000_000  # beyond those that instants account for. The general solver knows what to say of a crawl.
_NO_PATCHES = np.zeros((1, 0))


class FusedRunner:
    """Runs cases on one thread at a time. The parameters that no case changes go into `parameters` beforehand."""

    def __init__(self, driver: Driver) -> None:
        self.driver, self.lanes = driver, driver.code.lanes
        state, recorder = driver.state, driver.recorder
        self._integers = aligned(driver.code.cell_count * self.lanes).reshape(-1, self.lanes)
        self._numbers = self._integers.view(float)
        # One element of these is set far sooner than a row of the arrays.
        self._flat_integers, self._flat_numbers = self._integers.ravel().data, self._numbers.ravel().data
        self._run = ctypes.CFUNCTYPE(None, ctypes.c_int64)(driver.machine_code.address("run"))
        self._address = self._integers.ctypes.data
        parameters = self._numbers[state.parameters.span].T
        self.parameters = parameters if self.lanes > 1 else parameters[0]
        self._before_start = self._numbers[recorder.before_start.span, 0]
        self._tally = self._numbers[state.tally.span]
        self._entries = np.empty((limits.EVENTS if driver.journal.reports else 0, journal.PER_ENTRY))
        self._set(driver.journal.entries, self._entries.ctypes.data)
        self._ending = np.zeros(1)
        self._ending_address = self._ending.ctypes.data
        self._settings: Settings | None = None
        self._is_set_for_one = False
        self._give_rings(FIRST_RING)

    def _set(self, cell: Cell | Register, value: float) -> None:
        assert isinstance(cell.place, int)
        if self.lanes > 1:
            (self._numbers if isinstance(cell, Cell) else self._integers)[cell.place] = value
        elif isinstance(cell, Cell):
            self._flat_numbers[cell.place] = value  # type: ignore[call-overload]
        else:
            self._flat_integers[cell.place] = value  # type: ignore[call-overload]

    def _row(self, cell: Cell) -> np.ndarray:
        assert isinstance(cell.place, int)
        return np.asarray(self._numbers[cell.place])

    def _give_rings(self, size: int) -> None:
        self._ring_size, self._rings = size, np.zeros((self.lanes, size * self.driver.ring_numbers + 1))
        self._set(self.driver.state.ring_size, size)
        self._integers[self.driver.state.rings.place] = [ring.ctypes.data for ring in self._rings]

    def apply(self, settings: Settings, times: np.ndarray) -> None:
        """`times` are those to record at."""
        driver, state = self.driver, self.driver.state
        self._settings, self._times = settings, np.append(times, math.inf)
        self.times = self._times[:-1]
        self._set(driver.recorder.times, self._times.ctypes.data)
        self._set(driver.record_size, WORD * len(times) * state.program.width)
        self._set(driver.adapts_atol, float(settings.adapts_atol))
        self._set(state.stop, settings.stop)
        self._set(state.max_step, settings.max_step or LONGEST_STEP * settings.stop)
        self._set(state.fixed_step, settings.step)
        shortest = settings.step or settings.max_step or math.inf
        self._set(state.most_steps, float(settings.step_limit or MOST_STEPS + settings.stop / shortest))
        self._set(state.tolerances[ATOL], settings.atol)
        self._set(state.tolerances[RTOL], settings.rtol)

    def is_set_for(self, settings: Settings) -> bool:
        return settings is self._settings

    def run_one(self, rows: np.ndarray, on_pause: OnPause) -> Ending:
        """The case that `parameters` holds, with a journal."""
        if not self._is_set_for_one:
            self._aim_at(np.zeros(0), _NO_PATCHES, self._ending)
            self._set(self.driver.journal.half, float(len(self._entries) // 2))
            self._is_set_for_one = True
        self._set(self.driver.records, rows.ctypes.data)
        while True:
            self._finish(1, on_pause)
            if self._ending[0] != Ending.NEEDS_ROOM or not self._lengthen_rings():
                return Ending(int(self._ending[0]))

    def run_cases(self, places: np.ndarray, patches: np.ndarray, records: np.ndarray, on_pause: OnPause) -> np.ndarray:
        """A case for each row of patches. Returns their endings."""
        places, patches, endings = places.astype(float), np.ascontiguousarray(patches), np.zeros(len(patches))
        self._aim_at(places, patches, endings)
        self._set(self.driver.journal.half, 0.0)
        self._set(self.driver.records, records.ctypes.data)
        self._is_set_for_one = False
        self._finish(len(patches), on_pause)
        cramped = np.flatnonzero(endings == Ending.NEEDS_ROOM)
        if len(cramped) and self._lengthen_rings():
            again = np.empty_like(records, shape=(len(cramped), *records.shape[1:]))
            endings[cramped] = self.run_cases(places, patches[cramped], again, on_pause)
            records[cramped] = again
        return endings

    def _lengthen_rings(self) -> bool:
        if self._ring_size >= LONGEST_RING:
            return False
        self._give_rings(min(self._ring_size * RING_GROWTH, LONGEST_RING))
        return True

    def _aim_at(self, places: np.ndarray, patches: np.ndarray, endings: np.ndarray) -> None:
        """The caller keeps the arrays."""
        driver = self.driver
        self._set(driver.case_count, len(patches))
        self._set(driver.patch_count, len(places))
        for register, array in ((driver.places, places), (driver.patches, patches), (driver.endings, endings)):
            self._set(register, array.ctypes.data)

    def _finish(self, count: int, on_pause: OnPause) -> None:
        driver, state, budget = self.driver, self.driver.state, float(FIRST_BUDGET)
        for lane in range(self.lanes):
            self._flat_integers[driver.case.place * self.lanes + lane] = lane - self.lanes
        self._set(state.ending, float(Ending.ARRIVED))
        endings = self._row(state.ending)
        while True:
            started = time.perf_counter()
            self._set(driver.budget, budget)
            self._run(self._address)
            if all(ending == Ending.IDLE for ending in endings.tolist()):
                return
            budget *= min(PAUSE_EVERY / (time.perf_counter() - started), 2)
            done = self._integers[driver.case.place].min() + self._row(state.t).min() / self._row(state.stop)[0]
            on_pause(min(done / count, 1.0))

    def before_start(self) -> np.ndarray:
        return self._before_start.copy()

    def entries(self) -> tuple[np.ndarray, int]:
        count = int(self._row(self.driver.journal.count)[0])
        return self._entries[:count].copy(), count

    @property
    def extremes(self) -> np.ndarray:
        recorder = self.driver.recorder
        return np.array([self._numbers[cells.span, 0] for cells in (recorder.least, recorder.greatest)])

    def statistics(self, solver: str) -> Statistics:
        steps, rejected, instants, events, sliding_steps = map(int, self._tally[:, 0].tolist())
        return {
            "solver": solver,
            "methods": ["rk45" if solver == "auto" else solver],
            "fused": True,
            "steps": steps,
            "rejected": rejected,
            "stiff_steps": 0,
            "sliding_steps": sliding_steps,
            "method_changes": 0,
            "evaluations": (steps + rejected) * self.driver.stages * bool(self.driver.state.x),
            "jacobians": 0,
            "factorisations": 0,
            "events": events,
            "instants": instants,
        }
