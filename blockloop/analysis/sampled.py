"""From the Jacobians of a loop with sampled blocks to its exact model at the slowest rate."""

from collections.abc import Callable, Container, Sequence
from dataclasses import dataclass
from typing import NamedTuple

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
    """

    rates: np.ndarray
    delay_inputs: np.ndarray
    outputs: np.ndarray
    next_values: Callable[[Container[Timing]], np.ndarray]
    held: Sequence[HeldValue]
    delays: np.ndarray
    delay_owners: Sequence[str]
    inputs: Sequence[str]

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

    def start_of_period(self) -> float:
        """When the period of an opened loop starts. Each opened signal must be written, or else read, only then."""
        first_input = len(self.rates) + len(self.held)
        held_columns = slice(len(self.rates), first_input)
        input_columns = slice(first_input, first_input + len(self.inputs))

        is_held = ~np.delete(self.outputs, held_columns, axis=1).any(axis=1)
        is_only_sampled = ~np.vstack([self.rates, self.delay_inputs])[:, input_columns].any(axis=0)
        # These two have a row for each opened signal, and a column for each held value.
        writers = self.outputs[:, held_columns] != 0
        readers = np.any([self.next_values([timing])[:, input_columns].T for timing in set(self._timings())], axis=0)

        at_fault = 0
        slowest_offsets = [offset for period, offset in self._timings() if period > (1 - SLACK) * self.period]
        for start in dict.fromkeys(slowest_offsets):
            fires_in_between = np.array([grid != ONCE_A_PERIOD for grid in self._grids(start)])
            is_written_at_start = is_held & ~(writers & fires_in_between).any(axis=1)
            is_read_at_start = is_only_sampled & ~(readers & fires_in_between).any(axis=1)
            is_exact = is_written_at_start | is_read_at_start
            if is_exact.all():
                return start
            at_fault = int(np.argmin(is_exact))
        raise DiagramError(
            f"{self.inputs[at_fault]!r} changes between the samples of block {self.slowest.owner!r}, so the loop that "
            "is opened there has no frequency response. Open it at that block's output. For an inner loop's margins, "
            "take the outer controller out."
        )

    def model(self, start: float, pade_order: int | None) -> LiftedModel:
        """The model of the period that starts at this time."""
        grids = self._grids(start)

        def update(firing: frozenset[SampleGrid]) -> np.ndarray:
            return self._after_instant({timing for timing, grid in zip(self._timings(), grids) if grid in firing})

        hybrid = HybridSystem(
            period=self.period,
            rates=self.rates,
            delay_inputs=self.delay_inputs,
            outputs=self.outputs,
            delays=self.delays,
            input_count=len(self.inputs),
            grids=grids,
            update=update,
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
