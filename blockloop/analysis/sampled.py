"""From the Jacobians of a loop with sampled blocks to its exact model at the slowest rate."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ..design.hybrid import DIGITS, SLACK, Hybrid, NoFiniteForm, Rhythm, Sampled, lifted, with_pade
from ..errors import DiagramError, block_error

MOST_IN_A_PERIOD = 10_000  # samples of the fastest clock


class Held(NamedTuple):
    """A sampled state on the path."""

    owner: str
    period: float
    offset: float


@dataclass
class SampledLoop:
    """The matrices' columns are those of `Hybrid`. `samples` is told which held values are sampled."""

    rates: np.ndarray
    sources: np.ndarray
    outputs: np.ndarray
    samples: Callable[[list[bool]], np.ndarray]
    held: Sequence[Held]
    delays: np.ndarray
    line_owners: Sequence[str]
    inputs: Sequence[str]

    def __post_init__(self) -> None:
        self.slowest = max(self.held, key=lambda each: each.period)
        self.period = self.slowest.period
        for each in self.held:
            ratio = self.period / each.period
            if abs(ratio - round(ratio)) > SLACK * ratio or ratio > MOST_IN_A_PERIOD:
                message = (
                    f"is sampled every {each.period:g} and block {self.slowest.owner!r} every {self.period:g}, so the "
                    "loop has no exact model. Make one a whole multiple of the other, "
                    f"at most {MOST_IN_A_PERIOD:,}-fold."
                )
                raise block_error(each.owner, message, runs_on=True)

    def _rhythms(self, start: float) -> list[Rhythm]:
        counts = [round(self.period / each.period) for each in self.held]
        phases = [round((each.offset - start) / each.period % 1, DIGITS - 2) % 1 for each in self.held]
        return [Rhythm(1 / count, phase / count) for count, phase in zip(counts, phases)]

    def start_of_period(self) -> float:
        """For a loop that is opened. Each signal there must be written, or else read, only at that time."""
        first_held, first_input = len(self.rates), len(self.rates) + len(self.held)
        updates, flows = self.samples([True] * len(self.held)), np.vstack([self.rates, self.sources])
        is_held = ~np.delete(self.outputs, np.s_[first_held:first_input], axis=1).any(axis=1)
        writers = self.outputs[:, first_held:first_input] != 0
        is_sampled = ~flows[:, first_input : first_input + len(self.inputs)].any(axis=0)
        readers = updates[:, first_input : first_input + len(self.inputs)].T != 0
        worst = 0
        for start in dict.fromkeys(each.offset for each in self.held if each.period > (1 - SLACK) * self.period):
            is_other = np.array([rhythm != (1, 0) for rhythm in self._rhythms(start)])
            is_exact = (is_held & ~(writers & is_other).any(axis=1)) | (is_sampled & ~(readers & is_other).any(axis=1))
            if is_exact.all():
                return start
            worst = int(np.argmin(is_exact))
        raise DiagramError(
            f"{self.inputs[worst]!r} changes between the samples of block {self.slowest.owner!r}, so the loop that is "
            "opened there has no frequency response. Open it at that block's output. For an inner loop's margins, take "
            "the outer controller out."
        )

    def model(self, start: float, pade_order: int | None) -> Sampled:
        rhythms = self._rhythms(start)
        hybrid = Hybrid(self.period, self.rates, self.sources, self.outputs, self.delays, len(self.inputs), rhythms)
        hybrid = replace(hybrid, samples=lambda firing: self.samples([each in firing for each in rhythms]))
        states, approximate = len(self.rates), with_pade(hybrid, pade_order) if pade_order else hybrid
        try:
            found = lifted(approximate)
        except NoFiniteForm as error:
            message = (
                "has a dead time inside a continuous loop, or behind an integrator that is also read directly. Such a "
                "sampled loop has no exact finite model. Give pade_order to approximate it."
            )
            raise block_error(self.line_owners[error.line], message, runs_on=True) from None
        extra = len(approximate.rates) - states  # These get the column −1.
        origins = [(i if i < states else i - extra if i >= states + extra else -1, lag) for i, lag in found.origins]
        return found._replace(origins=origins)
