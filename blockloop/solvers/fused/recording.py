"""What a fused run leaves for its caller: the outputs on their grid, their extremes, and the event log."""

import math

from ...compiler.llvm.language import Flag, Index, Number, Value, subroutine
from ..instants.event_log import CHOICE, PER_ENTRY, SERIAL, SOURCE, TIME
from ..problem import SAME_TIME
from ..recorder import LOOKS
from .inlining import Point
from .interpolant import FusedInterpolant
from .sliding import FusedSliding
from .state import FusedState


class FusedRecorder:
    """Writes a row of outputs for each time of the grid."""

    def __init__(self, state: FusedState, interpolant: FusedInterpolant, finds_extremes: bool) -> None:
        self.state = state
        self.code = state.code
        self.interpolant = interpolant
        self.outputs = state.equations.recorded
        self.finds_extremes = finds_extremes
        code = self.code
        width = len(self.outputs)
        self.times = code.register()  # the address of the grid, whose last time is infinity
        self.rows = code.register()  # the address of the case's record
        self.count = code.register()  # of the rows so far
        self.next_time = code.cell()
        self.finite_check = code.cell()  # 0, or NaN once an output has not been finite
        self.before_start = code.cells(width)  # the outputs before the first instant
        self.least = code.cells(width if finds_extremes else 0)
        self.greatest = code.cells(width if finds_extremes else 0)

    def reset(self) -> None:
        self.count.set(0)
        self.next_time.set(self.times.array()[0])
        self.finite_check.set(0)
        for least, greatest in zip(self.least, self.greatest):
            least.set(math.inf)
            greatest.set(-math.inf)
        if self.code.lanes == 1:
            point = self.interpolant.present().switched({}, self.state.plan.modes)
            for cell, output in zip(self.before_start, self.outputs):
                cell.set(point(output))

    def _write(self, count: Index, point: Point) -> None:
        row = self.rows.array().moved(count * len(self.outputs))
        values = [point(output) for output in self.outputs]
        for column, value in enumerate(values):
            row[column] = value
        if values:
            self.finite_check.add(sum(values[1:], values[0]) * 0)

    def _move_on(self, count: Index) -> None:
        self.count.set(count)
        self.next_time.set(self.times.array()[count])

    def record_instant(self, due: Value) -> None:
        """Record the times of the grid up to `due`, with the values that the instant has left."""
        code = self.code
        with code.each_lane(self.next_time <= due):
            times = self.times.array()
            due = self.state.t * (1 + SAME_TIME)  # Again, since code for one lane cannot use a value from before it.
            with code.counting(self.count.get(), lambda count: times[count] <= due) as count:
                point = self.interpolant.present()
                point.t = times[count]
                self._write(count, point)
            self._move_on(count)

    def record_stop(self) -> None:
        """Where a Stop block ends the run, the values that it has left stand for all the later rows."""
        with self.code.each_lane():
            times = self.times.array()
            with self.code.counting(self.count.get(), lambda count: times[count] < math.inf) as count:
                self._write(count, self.interpolant.present())

    def is_due_before(self, end: Number) -> Flag:
        """Whether a step that ends here has anything to record. A time at its very end is left for an instant."""
        return self.code.truth(True) if self.finds_extremes else self.next_time < end * (1 - SAME_TIME)

    def record_step(self) -> None:
        """Record the step up to `t_new`, in code for one lane."""
        state = self.state
        times = self.times.array()
        start = state.t.get()
        scale = 1 / state.h
        end = state.t_new * (1 - SAME_TIME)
        with self.code.counting(self.count.get(), lambda count: times[count] < end) as count:
            t = times[count]
            self._write(count, self.interpolant.point(t, (t - start) * scale, self.outputs))
        self._move_on(count)
        if self.finds_extremes:
            with self.code.counting(0, lambda look: look < LOOKS + 1) as look:
                t = start + (state.t_new - start) * look.number() / LOOKS
                values = map(self.interpolant.point(t, (t - start) * scale, self.outputs), self.outputs)
                for value, least, greatest in zip(values, self.least, self.greatest):
                    least.set(value.at_most(least))
                    greatest.set(value.at_least(greatest))


class FusedEventLog:
    """The event log of `solvers.instants.event_log`. A run in several lanes keeps none."""

    def __init__(self, state: FusedState, sliding: FusedSliding) -> None:
        self.state = state
        self.code = state.code
        self.name = "event_log"
        self.sliding = sliding
        self.is_kept = self.code.lanes == 1 and bool(state.system.status_logs or state.system.events)
        self.status_logs = state.system.status_logs if self.is_kept else ()
        self.entries = self.code.register()
        self.half_capacity = self.code.cell()  # 0 if no entry is wanted
        self.count = self.code.cell()
        self.time = self.code.cell()  # of the next entry, as are the following two
        self.source = self.code.cell()
        self.choice = self.code.cell()
        self.logged = self.code.cells(len(self.status_logs))  # the last status of each

    def reset(self) -> None:
        for cell in (self.count, *self.logged):
            cell.set(0)

    def log_changes(self, present: Point) -> None:
        """Add an entry for each status that has changed. One that differs across a sliding surface chatters."""
        statuses = [present(log.status) for log in self.status_logs]
        above = self.sliding.above(present) if self.status_logs else present
        for index, (log, status, logged) in enumerate(zip(self.status_logs, statuses, self.logged)):
            status_above = above(log.status)
            if status_above is not status:
                chattering = status.at_least(status_above) if log.chatter is None else log.chatter
                status = status_above.equals(status).choose(status, chattering)
            with self.code.when(status.differs(logged) & (status >= 0)):
                logged.set(status)
                self._note(self.state.t, index, status)

    def log_expiries(self, present: Point) -> None:
        """Before an instant changes anything, add an entry for each ramp that has ended since the last one."""
        for index, expiry in self.state.equations.expiries.items() if self.is_kept else ():
            time, status = map(present, expiry)
            has_expired = time < self.state.t * (1 - SAME_TIME)
            with self.code.when(has_expired & status.differs(self.logged[index]) & (status >= 0)):
                self.logged[index].set(status)
                self._note(time, index, status)

    def note_event(self, number: int, choice: Number) -> None:
        """Add an entry for a state event, if it has the message that it chooses."""
        messages = self.state.system.events[number].messages
        if self.is_kept and messages:
            with self.code.when((choice >= 0) & (choice < len(messages))):
                self._note(self.state.t, len(self.status_logs) + number, choice)

    def _note(self, time: Number, source: int, choice: Number) -> None:
        self.time.set(time)
        self.source.set(source)
        self.choice.set(choice)
        self._add_entry()

    @subroutine
    def _add_entry(self) -> None:
        serial = self.count.get()
        half = self.half_capacity.get()
        with self.code.when(half > 0):
            # The first half keeps the earliest entries. The second is a ring buffer of the latest.
            place = (serial < half).choose(serial, half + serial - half * (serial / half).floor())
            entry = self.entries.array().moved(self.code.index(place) * PER_ENTRY)
            entry[SERIAL] = serial
            entry[TIME] = self.time
            entry[SOURCE] = self.source
            entry[CHOICE] = self.choice
            self.count.add(1)
