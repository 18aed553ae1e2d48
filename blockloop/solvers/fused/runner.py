"""Python's side of a fused run."""

import ctypes
import math
import time

import numpy as np

from ... import limits
from ...compiler.llvm.language import Cell, Register
from ...runtime.arena import WORD, aligned
from ...runtime.frame import ADAPTIVE, ATOL, ROUNDING_SHARE, RTOL
from ..control import LONGEST_STEP
from ..instants.event_log import PER_ENTRY
from ..outcomes import NOBODY
from ..runner import PAUSE_EVERY, OnPause, Pace, Settings, Statistics
from ..steppers.methods import starting_method
from ..tolerance import NEGLIGIBLE
from .driver import Driver
from .state import Ending

FIRST_RING = 64  # the items in a ring buffer
LONGEST_RING = 2**16
RING_GROWTH = 8
MANY_CASES = 32  # So many are worth optimised code.
MOST_STEPS = 1_000_000  # beyond those that instants account for. The general solver explains a run that needs more.
_FUNCTION = ctypes.CFUNCTYPE(None, ctypes.c_int64)
_ARRIVED = float(Ending.ARRIVED)
_NEEDS_ROOM = float(Ending.NEEDS_ROOM)
_NO_CASE_VALUES = np.zeros((1, 0))


class FusedRunner:
    """Runs cases on one thread at a time. The parameters that no case changes go into `parameters` beforehand."""

    def __init__(self, driver: Driver) -> None:
        self.driver = driver
        self.lanes = driver.code.lanes
        state = driver.state
        recorder = driver.recorder
        self._integers = aligned(driver.code.cell_count * self.lanes).reshape(-1, self.lanes)
        self._numbers = self._integers.view(float)
        # Setting an element of a memory view is far quicker than setting a row of an array.
        self._flat_integers = self._integers.ravel().data
        self._flat_numbers = self._numbers.ravel().data
        self._link()
        self._case_row = self._integers[driver.case.place].data
        self._before_cases = np.arange(-self.lanes, 0).data
        self._ending_row = self._row(state.ending).data
        self._all_arrived = np.full(self.lanes, _ARRIVED).data
        self._all_idle = np.full(self.lanes, float(Ending.IDLE)).data
        self._event_count = self._row(driver.event_log.count).data
        self._stopping_event = self._row(state.stopping_event).data
        self._address = self._integers.ctypes.data
        parameters = self._numbers[state.parameters.span].T
        self.parameters = parameters if self.lanes > 1 else parameters[0]
        self._before_start = self._numbers[recorder.before_start.span, 0]
        self._counters = self._numbers[state.counters.span]
        self._first_counters = self._counters[:, 0].data
        self._entries = np.empty((limits.EVENTS if driver.event_log.is_kept else 0, PER_ENTRY))
        self._set(driver.event_log.entries, self._entries.ctypes.data)
        self._ending = np.zeros(1)
        self.program = state.program
        self._settings: Settings | None = None
        self._is_set_for_one = False
        self._allocate_rings(FIRST_RING)

    def _set(self, cell: Cell | Register, value: float) -> None:
        """Give a cell this value in every lane."""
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

    def _allocate_rings(self, size: int) -> None:
        self._ring_size = size
        self._rings = np.zeros((self.lanes, size * self.driver.state.ring_numbers + 1))
        self._set(self.driver.state.ring_size, size)
        self._integers[self.driver.state.rings.place] = [ring.ctypes.data for ring in self._rings]

    def apply(self, settings: Settings, times: np.ndarray) -> None:
        """Take over the settings, and the times at which to record."""
        driver = self.driver
        state = self.driver.state
        self.settings = self._settings = settings
        self._times = np.append(times, math.inf)
        self.times = self._times[:-1]
        self._set(driver.recorder.times, self._times.ctypes.data)
        self._set(driver.record_size, WORD * len(times) * state.program.width)
        self._set(driver.tolerance.adapts, float(settings.adapts_atol))
        self._set(state.stop, settings.stop)
        self._set(state.max_step, settings.max_step or LONGEST_STEP * settings.stop)
        self._set(state.fixed_step, settings.step)
        shortest = settings.step or settings.max_step or math.inf
        self._set(state.most_steps, float(settings.step_limit or MOST_STEPS + settings.stop / shortest))
        self._set(state.tolerances[ADAPTIVE], float(not settings.step))
        self._set(state.tolerances[ATOL], settings.atol)
        self._set(state.tolerances[RTOL], settings.rtol)
        self._set(state.tolerances[ROUNDING_SHARE], NEGLIGIBLE / settings.rtol)

    def is_set_for(self, settings: Settings) -> bool:
        return settings is self._settings

    def run_one(self, rows: np.ndarray, on_pause: OnPause) -> bool:
        """Run the case that `parameters` holds, with an event log. Returns False if it was given up."""
        if not self._is_set_for_one:
            self._point_to_cases(np.zeros(0), _NO_CASE_VALUES, self._ending)
            self._set(self.driver.event_log.half_capacity, float(len(self._entries) // 2))
            self._is_set_for_one = True
        self._flat_integers[self.driver.records.place] = rows.ctypes.data  # type: ignore[call-overload]
        while True:
            self._run_to_end(1, on_pause)
            ending = self._ending.item()
            if ending != _NEEDS_ROOM or not self._lengthen_rings():
                self.driver.has_arrived |= ending == _ARRIVED
                return ending == _ARRIVED

    def run_cases(
        self, places: np.ndarray, case_values: np.ndarray, records: np.ndarray, on_pause: OnPause
    ) -> np.ndarray:
        """Run a case for each row of values, which go to these places among the parameters. Returns the endings."""
        places = places.astype(float)
        case_values = np.ascontiguousarray(case_values)
        endings = np.zeros(len(case_values))
        self._point_to_cases(places, case_values, endings)
        self._set(self.driver.event_log.half_capacity, 0.0)
        self._set(self.driver.records, records.ctypes.data)
        self._is_set_for_one = False
        if len(case_values) >= MANY_CASES:
            self.driver.optimise()
        self._run_to_end(len(case_values), on_pause)
        self.driver.has_arrived |= _ARRIVED in endings
        lack_room = np.flatnonzero(endings == Ending.NEEDS_ROOM)
        if len(lack_room) and self._lengthen_rings():
            again = np.empty_like(records, shape=(len(lack_room), *records.shape[1:]))
            endings[lack_room] = self.run_cases(places, case_values[lack_room], again, on_pause)
            records[lack_room] = again
        return endings

    def _lengthen_rings(self) -> bool:
        if self._ring_size >= LONGEST_RING:
            return False
        self._allocate_rings(min(self._ring_size * RING_GROWTH, LONGEST_RING))
        return True

    def _point_to_cases(self, places: np.ndarray, case_values: np.ndarray, endings: np.ndarray) -> None:
        """Hand the arrays' addresses to the machine code. The caller must keep the arrays alive."""
        driver = self.driver
        self._set(driver.case_count, len(case_values))
        self._set(driver.value_count, len(places))
        for register, array in ((driver.places, places), (driver.case_values, case_values), (driver.endings, endings)):
            self._set(register, array.ctypes.data)

    def _link(self) -> None:
        self._code = self.driver.machine_code  # It must outlive the call, whatever another thread does.
        self._run = _FUNCTION(self._code.address("run"))

    def _run_to_end(self, count: int, on_pause: OnPause) -> None:
        """Run all cases, with pauses for Python. The code is optimised once it runs a second time, or for long."""
        driver = self.driver
        budget = driver.first_budget
        if driver.has_arrived and not driver.is_optimised:
            driver.optimise_if_worth_it()
        started = time.perf_counter()
        self._case_row[:] = self._before_cases
        self._ending_row[:] = self._all_arrived
        while True:
            if self._code is not driver.machine_code:
                self._link()
            self._set(driver.budget, budget)
            self._run(self._address)
            taken = time.perf_counter() - started
            driver.note_time(taken)
            if self._ending_row == self._all_idle:
                return
            budget *= min(PAUSE_EVERY / taken, 2)
            if taken > PAUSE_EVERY / 2:
                driver.optimise_if_worth_it()
            pace = self.pace()
            on_pause(min((pace.case + pace.t / pace.until) / count, 1.0))
            started = time.perf_counter()

    def pace(self) -> Pace:
        """The progress of the lane that has the earliest case."""
        state = self.driver.state
        lane = int(np.argmin(self._case_row))
        steps, _, instants, events, _ = map(int, self._counters[:, lane])
        return Pace(
            self._case_row[lane], self._row(state.t)[lane], self._row(state.stop)[lane], steps, events, instants
        )

    @property
    def stopped_by(self) -> str | None:
        """The block that has ended the run before its stop time, if one has."""
        event = int(self._stopping_event[0])
        return None if event == NOBODY else self.program.system.events[event].owner

    def before_start(self) -> np.ndarray:
        return self._before_start.copy()

    def entries(self) -> tuple[np.ndarray, int]:
        """The entries that the event log has kept, and how many there were in all."""
        count = int(self._event_count[0])
        return self._entries[:count].copy(), count

    @property
    def extremes(self) -> np.ndarray:
        recorder = self.driver.recorder
        return np.array([self._numbers[cells.span, 0] for cells in (recorder.least, recorder.greatest)])

    def statistics(self, solver: str) -> Statistics:
        steps, rejected, instants, events, sliding_steps = map(int, self._first_counters)
        return {
            "solver": solver,
            "methods": [starting_method(solver)],
            "fused": True,
            "steps": steps,
            "rejected": rejected,
            "stiff_steps": 0,
            "sliding_steps": sliding_steps,
            "method_changes": 0,
            "evaluations": (steps + rejected) * self.driver.stages,
            "jacobians": 0,
            "factorisations": 0,
            "events": events,
            "instants": instants,
        }
