"""From the Jacobians of a loop with sampled blocks to its exact model at the slowest rate."""

from collections.abc import Callable, Container, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np

from ..errors import DiagramError, advice, block_error
from ..lti.lifting import ONCE_A_PERIOD, HybridSystem, LiftedModel, NoFiniteForm, SampleGrid, lift
from ..lti.pade import without_continuous_delays
from ..lti.sampling import DIGITS, SLACK

MOST_IN_A_PERIOD = 10_000  # samples of the fastest clock
PADE_COLUMN = -1  # The origin of a state that belongs to a Padé approximation.


class Timing(NamedTuple):
    """Clocks that agree in these always fire together."""

    period: float
    offset: float


class HeldValue(NamedTuple):
    """One element of a sampled state."""

    owner: str
    timer: int
    timing: Timing
    task: int  # its task's place in an instant
    is_hold: bool


@dataclass
class SampledLoop:
    """The matrices' columns are those of `HybridSystem`.

    `next_values` gives what each held value's task computes for it while the clocks of these timings fire.
    After the rows of the dead times, `delay_inputs` has the targets of so many `followers`.
    """

    rates: np.ndarray
    delay_inputs: np.ndarray
    outputs: np.ndarray
    next_values: Callable[[Container[Timing]], np.ndarray]
    held: Sequence[HeldValue]
    delays: np.ndarray
    delay_owners: Sequence[str]
    inputs: Sequence[str]
    followers: int = 0

    def __post_init__(self) -> None:
        # Of several slowest clocks the earliest is taken, so that the order of the blocks does not matter.
        self.slowest = max(self.held, key=lambda value: (value.timing.period, -value.timing.offset))
        self.period = self.slowest.timing.period
        for value in self.held:
            ratio = self.period / value.timing.period
            if abs(ratio - round(ratio)) > SLACK * ratio or ratio > MOST_IN_A_PERIOD:
                message = (
                    f"is sampled every {value.timing.period:g} and block {self.slowest.owner!r} every {self.period:g}, "
                    "so the loop has no exact model. Make one a whole multiple of the other, "
                    f"at most {MOST_IN_A_PERIOD:,}-fold."
                )
                raise block_error(value.owner, message, runs_on=True)

    def _grids(self, start: float) -> list[SampleGrid]:
        """When each held value is sampled, in a period that starts at this time."""
        grids = []
        for period, offset in self._timings():
            count = round(self.period / period)
            phase = round((offset - start) / period % 1, DIGITS - 2) % 1
            grids.append(SampleGrid(1 / count, phase / count))
        return grids

    def _timings(self) -> list[Timing]:
        return [value.timing for value in self.held]

    def _after_instant(self, firing: Container[Timing]) -> np.ndarray:
        """The held values after an instant, in terms of the columns before it.

        These are rules 4 and 5 of `compiler/instant.py`, on matrices: the tasks are taken in their order, each assigns
        its holds at once, and the other states move on together at the end.
        """
        held_columns = np.arange(len(self.held)) + len(self.rates)
        tasks = np.array([value.task for value in self.held])
        is_hold = np.array([value.is_hold for value in self.held])

        after = self.next_values(firing)
        by_held_values = after[:, held_columns]
        after[:, held_columns] = 0
        stored = np.eye(len(self.held), after.shape[1], len(self.rates))
        for task in np.unique(tasks):
            in_task = tasks == task
            after[in_task] += by_held_values[in_task] @ stored
            stored[in_task & is_hold] = after[in_task & is_hold]
        return after

    @property
    def _input_columns(self) -> np.ndarray:
        return len(self.rates) + len(self.held) + np.arange(len(self.inputs))

    @property
    def _first_follower(self) -> int:
        """As a column."""
        return int(self.outputs.shape[1] - self.followers)

    def _substituted(self, columns: np.ndarray) -> Self:
        """The loop with each column replaced by that row of this matrix."""
        return replace(
            self,
            rates=self.rates @ columns,
            delay_inputs=self.delay_inputs @ columns,
            outputs=self.outputs @ columns,
            next_values=lambda firing: self.next_values(firing) @ columns,
        )

    def _targets(self) -> np.ndarray:
        """What each follower follows, in terms of no other follower."""
        first = self._first_follower
        targets = self.delay_inputs[len(self.delays) :].copy()
        by_followers = targets[:, first:].copy()
        targets[:, first:] = 0
        try:
            return np.asarray(np.linalg.solve(np.eye(self.followers) - by_followers, targets))
        except np.linalg.LinAlgError:
            raise DiagramError("a rate limiter follows its own output, so it has no linear model.") from None

    def _wired(self) -> Self:
        """The loop as it is between instants, when each follower is a mere wire."""
        if not self.followers:
            return self
        first = self._first_follower
        wired = self._substituted(np.vstack([np.eye(first), self._targets()[:, :first]]))
        return replace(wired, delay_inputs=wired.delay_inputs[: len(self.delays)], followers=0)

    def _exact_signals(self, start: float) -> tuple[np.ndarray, np.ndarray]:
        """Which opened signals are written only at this start of the period, and which are read only then."""
        inputs = self._input_columns
        held_columns = slice(len(self.rates), inputs[0])
        is_held = ~np.delete(self.outputs, held_columns, axis=1).any(axis=1)
        is_only_sampled = ~np.vstack([self.rates, self.delay_inputs])[:, inputs].any(axis=0)
        # These two have a row for each opened signal, and a column for each held value.
        writers = self.outputs[:, held_columns] != 0
        readers = self._read_by_samples()[:, inputs].T

        fires_in_between = np.array([grid != ONCE_A_PERIOD for grid in self._grids(start)])
        is_written_at_start = is_held & ~(writers & fires_in_between).any(axis=1)
        is_read_at_start = is_only_sampled & ~(readers & fires_in_between).any(axis=1)
        return is_written_at_start, is_read_at_start

    def is_purely_sampled(self) -> bool:
        """Whether the inputs are read, and the outputs written, only at the slowest samples."""
        is_written, is_read = self._wired()._exact_signals(self.slowest.timing.offset)
        return bool(is_written.all() and is_read.all())

    def _read_by_samples(self) -> np.ndarray:
        """For each held value, the columns that its task reads."""
        return np.any([self.next_values([timing]) for timing in set(self._timings())], axis=0)

    def _through_dead_times(self, is_read: np.ndarray) -> np.ndarray:
        """Masks of columns, with those added that enter the dead times among them. Followers are not passed."""
        count = len(self.delays)
        leaving = slice(self._first_follower - count, self._first_follower)
        for _ in range(count):
            is_read = is_read | (is_read[:, leaving] @ (self.delay_inputs[:count] != 0))
        return is_read

    def opened(self) -> tuple[Self, float]:
        """The loop whose inputs stand for its outputs, and when its period starts.

        Each opened signal must be written, or else read, only then.
        """
        inputs = self._input_columns
        first = self._first_follower
        sources = self._through_dead_times(self.outputs != 0)
        jumps = np.asarray(sources[:, len(self.rates) : inputs[-1] + 1].any(axis=1))
        follows = self.outputs[:, first:].any(axis=1)
        is_followed = self.delay_inputs[len(self.delays) :, inputs].any(axis=0)
        is_sampled = self._through_dead_times(self._read_by_samples())[:, inputs].any(axis=0)

        wired = self._wired()
        at_fault = 0
        slowest_offsets = [offset for period, offset in self._timings() if period > (1 - SLACK) * self.period]
        for start in dict.fromkeys(slowest_offsets):
            is_written, is_read = wired._exact_signals(start)
            # One number has to do for the signal, but its readers may see it before, at or after the instant.
            is_written &= ~(jumps & follows & is_sampled)
            is_read &= ~(jumps & is_followed) & ~is_written
            if (is_written | is_read).all():
                loop = self._unfollowed(is_read & is_followed)
                return loop._followed_after_cut(is_written & follows, jumps), start
            at_fault = int(np.argmin(is_written | is_read))
        raise DiagramError(
            f"{self.inputs[at_fault]!r} changes between the samples of block {self.slowest.owner!r}, so the loop that "
            "is opened there has no frequency response. Open it at that block's output. For an inner loop's margins, "
            "take the outer controller out."
        )

    def _unfollowed(self, is_continuous: np.ndarray) -> Self:
        """These inputs stand for signals that never jump, so they pass the followers at once."""
        if not is_continuous.any():
            return self
        inputs = self._input_columns[is_continuous]
        targets = self._targets()
        columns = np.eye(self.outputs.shape[1])
        columns[self._first_follower :, inputs] = targets[:, inputs]
        targets[:, inputs] = 0
        loop = self._substituted(columns)
        return replace(loop, delay_inputs=np.vstack([loop.delay_inputs[: len(self.delays)], targets]))

    def _followed_after_cut(self, is_moved: np.ndarray, jumps: np.ndarray) -> Self:
        """These outputs become what they move to. For those that cannot jump, a follower comes after the input."""
        if not is_moved.any():
            return self
        first = self._first_follower
        outputs = self.outputs.copy()
        outputs[is_moved, first:] = 0
        outputs[is_moved] += self.outputs[is_moved, first:] @ self._targets()

        inputs = self._input_columns[is_moved & ~jumps]
        width = outputs.shape[1]
        columns = np.eye(width, width + len(inputs))
        new_targets = columns[inputs]
        columns[inputs] = np.eye(len(inputs), width + len(inputs), width)
        loop = replace(self, outputs=outputs)._substituted(columns)
        delay_inputs = np.vstack([loop.delay_inputs, new_targets])
        return replace(loop, delay_inputs=delay_inputs, followers=self.followers + len(inputs))

    def model(self, start: float, pade_order: int | None) -> LiftedModel:
        """The model of the period that starts at this time."""
        grids = self._grids(start)

        def update(firing: frozenset[SampleGrid]) -> np.ndarray:
            return self._after_instant({timing for timing, grid in zip(self._timings(), grids) if grid in firing})

        hybrid = HybridSystem(
            period=self.period,
            rates=self.rates,
            delay_inputs=np.vstack([self.delay_inputs[: len(self.delays)], self._targets()]),
            outputs=self.outputs,
            delays=np.append(self.delays, np.zeros(self.followers)),
            input_count=len(self.inputs),
            grids=grids,
            update=update,
            followers=self.followers,
        )
        if pade_order:
            hybrid = without_continuous_delays(hybrid, pade_order)
        try:
            lifted = lift(hybrid)
        except NoFiniteForm as error:
            remedy = advice("Give pade_order", in_editor="Choose a Padé order")
            message = (
                "has a dead time inside a continuous loop, or behind an integrator that is also read directly. Such a "
                f"sampled loop has no exact finite model. {remedy} to approximate it."
            )
            raise block_error(self.delay_owners[error.delay_index], message, runs_on=True) from None

        pade_columns = range(len(self.rates), len(hybrid.rates))

        def own_column(column: int) -> int:
            if column in pade_columns:
                return PADE_COLUMN
            return column if column < pade_columns.start else column - len(pade_columns)

        return lifted._replace(origins=[(own_column(column), lag) for column, lag in lifted.origins])
