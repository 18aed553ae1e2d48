"""One case on its way from t = 0: what a session and a whole run have in common."""

import math
from typing import Generic, NoReturn, TypeVar

import numpy as np

from .. import limits
from ..errors import DiagramError, SimulationError, warn
from ..solvers.outcomes import Status
from ..solvers.problem import SAME_TIME
from ..solvers.runner import Runner, Settings
from .crawl import CrawlWatch
from .events import Entries
from .failure import explain
from .progress import Progress
from .result import Result, with_entries
from .settings import output_grid, too_many_values
from .variant import Case, Variant

AnyRunner = TypeVar("AnyRunner", bound=Runner)
KEPT = " The result holds the run until then."


class Course(Generic[AnyRunner]):
    """A runner, the log that it writes, and the turning of its faults into errors."""

    def __init__(self, variant: Variant, runner: AnyRunner, settings: Settings) -> None:
        self.variant, self.runner, self.settings = variant, runner, settings
        self.rows = np.empty((0, variant.program.width))
        self._progress = Progress("Simulating")
        self._crawl = CrawlWatch(runner)
        self._watches_stability = settings.step > 0

    def start(self, parameters: np.ndarray) -> None:
        own = self.runner.parameters[0]
        own[:] = parameters
        self.variant.steady.start(own, self.settings.at_rest)
        self.runner.start(self.settings)

    def make_room(self, count: int) -> None:
        """For so many rows in all. A log without an end doubles, so that adding to it stays cheap."""
        width = self.rows.shape[1]
        most = limits.RECORDED_VALUES // (width + 1)
        if count > most:
            raise too_many_values(count * (width + 1))
        rows = np.empty((min(max(count, 2 * len(self.rows)), most), width))
        if len(self.rows):
            rows[: len(self.rows)] = self.rows
        self.runner.record_into(rows)
        self.rows = rows

    def advance(self, until: float) -> None:
        self._progress.restart()
        self._crawl.restart()
        try:
            status = self.runner.advance(until, self._on_pause)
        except SimulationError as error:
            error.result = self.result() if self.settings.points else None
            raise
        finally:
            self._progress.close()
        if status != Status.ARRIVED:
            self.fail()
        if self._watches_stability and self.runner.unstable_at < math.inf:
            self._watches_stability = False
            too_long = f"step is too long for {self.settings.solver} to be stable"
            warn(f"t = {self.runner.unstable_at:.6g}: {too_long}. Shorten it, or use auto.")

    def _on_pause(self, share: float) -> None:
        self._progress(share)
        self._crawl()

    def fail(self) -> NoReturn:
        """Raise the error that explains the runner's fault."""
        fault = self.runner.fault()
        block, message, cause = explain(self.runner, fault)
        if isinstance(cause, KeyboardInterrupt | SystemExit):
            raise cause
        if fault.status is Status.TOO_MANY_SAMPLES:
            raise DiagramError(message)
        result, remark = (self.result(fault.time), KEPT) if self.settings.points else (None, "")
        raise SimulationError(f"t = {fault.time:.6g}: {message}{remark}", fault.time, block, result) from cause

    def result(self, failed_at: float | None = None) -> Result:
        runner, variant, stopped_by = self.runner, self.variant, self.runner.stopped_by
        times = output_grid(self.settings, runner.recorded)
        if failed_at is not None:  # Some failures show only a step later.
            times = times[times <= failed_at + SAME_TIME * failed_at]
        elif stopped_by is not None and not math.isclose(times[-1], runner.t, rel_tol=SAME_TIME):
            times = np.append(times[:-1], runner.t)
        rows, first, parameters = self.rows[: len(times)], runner.before_start(), runner.parameters[0]
        if self.settings.stop == math.inf:  # The log goes on, and its last row may yet be taken back.
            rows = rows.copy()
        result = Result(
            times,
            {name: rows[:, column] for name, column in variant.columns.items()},
            runner.statistics(),
            {name: parameters[span].copy() for name, span in variant.program.grids.items()},
            variant.diagram.units,
            variant.diagram.name,
            {name: first[column] for name, column in variant.columns.items()},
        )
        result.state_names, result.stopped_by = dict(variant.program.system.state_names), stopped_by
        return with_entries(result, Entries(variant.speakers, *runner.entries())) if variant.speakers else result


def whole_course(case: Case, settings: Settings) -> Course[Runner]:
    """A whole run is a session that is advanced once, and then takes the instant at its stop."""
    course = Course(case.variant, case.variant.borrow(settings.solver), settings)
    course.make_room(settings.points)
    course.start(case.parameters)
    course.advance(settings.stop)
    return course


def run_to_stop(case: Case, settings: Settings) -> Result:
    course = whole_course(case, settings)
    result = course.result()
    case.variant.hand_back(course.runner)
    return result
