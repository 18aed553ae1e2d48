"""A requirement in one case, as slacks that a search can follow.

A slack is about a share of its limit. It is negative if the limit is passed, and NaN if there is no measure.
"""

import math
from collections.abc import Sequence
from contextlib import suppress
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from ...errors import BlockloopError, collected_warnings
from ...lti.margins import distance_curve, distances_at
from ...lti.model import LinearModel
from ...simulation.progress import checkpoint
from ..measuring import Meter, Values
from ..requirements import Specification

AIM = 2e-5  # A search aims at this slack, so that it ends inside the limit.
LARGEST_SLACK = 1e3
NEAR = 0.1  # A limit with less slack may soon be reached.
SETTLING_DECAY = 4  # A lag settles in this many time constants.
OCTAVES = 2.0 ** np.arange(-3.5, 4)  # the edges of the bands, as multiples of the frequency of the first peak


class Constraint:
    """Has a slack for each limit."""

    def __init__(self, meter: Meter, specification: Specification, case: Values) -> None:
        self.meter = meter
        self.specification = specification
        self.case = case
        self.count = len(specification.sides)  # of its slacks
        self.reserve = 0.0  # of slack, for what an estimate has been seen to miss

    def forget(self) -> None:
        self.meter.forget()

    def slacks(self, design: Values) -> np.ndarray:
        return np.asarray(self._slacks_of([design])[0])

    def slacks_near(self, design: Values, neighbours: Sequence[Values]) -> np.ndarray:
        """A row of slacks for each design that is next to one whose own are known."""
        return self._slacks_of(neighbours)

    def _slacks_of(self, designs: Sequence[Values]) -> np.ndarray:
        specification = self.specification
        cases = [{**design, **self.case} for design in designs]
        values = self.meter.estimates(specification, cases)
        slacks = np.column_stack(
            [direction * (limit - values) / (abs(limit) or 1) for direction, limit in specification.sides]
        )
        can_be_smoothed = specification.measure == "settling_time" and 0 < specification.at_most < math.inf
        if can_be_smoothed and specification.name not in self.meter.needs_readings:
            errors = self.meter.late_errors(specification, cases, specification.at_most)
            slacks[:, 0] = np.where(np.isnan(values), math.nan, -np.log(errors + 1e-6) / SETTLING_DECAY)
        slacks[slacks == 0] = AIM  # A signal that rests on its limit, as a saturated one does, can do no better.
        return np.asarray(np.clip(slacks, -LARGEST_SLACK, LARGEST_SLACK) - self.reserve)


class _Peaks(NamedTuple):
    """Where the sensitivity is highest in each band, and 1 over it there."""

    omega: np.ndarray
    distances: np.ndarray
    warnings: Sequence[str] = ()


class PeakConstraint(Constraint):
    """A limit on the peak sensitivity, with a slack for each band of frequencies.

    The best design often has two peaks of one height, and their maximum has no slope there. A band's peak moves as the
    sensitivity at its frequency does, so the slopes take a few frequencies, and not a whole curve.
    """

    def __init__(self, meter: Meter, specification: Specification, case: Values) -> None:
        super().__init__(meter, specification, case)
        self.count = len(OCTAVES) + 1
        self._edges: np.ndarray | None = None
        self._known: dict[tuple[float, ...], _Peaks] = {}  # by design

    def forget(self) -> None:
        self._known.clear()

    def peaks(self, design: Values) -> _Peaks:
        """They are NaN for a loop that is unstable, or has no linear model."""
        key = tuple(design.values())
        if key not in self._known:
            checkpoint()
            peaks = _Peaks(np.full(self.count, math.nan), np.full(self.count, math.nan))
            with collected_warnings() as messages, suppress(BlockloopError):
                loop, caveat = self.meter.loop(self.specification, {**design, **self.case})
                messages += [caveat] if caveat else []
                if curve := distance_curve(loop):
                    peaks = self._in_bands(loop, *curve)
            self._known[key] = peaks._replace(warnings=messages)
        return self._known[key]

    def slacks(self, design: Values) -> np.ndarray:
        return self._as_slacks(self.peaks(design).distances) - self.reserve

    def _in_bands(self, loop: LinearModel, omega: np.ndarray, distances: np.ndarray) -> _Peaks:
        if self._edges is None:
            is_at_peak = np.isfinite(omega) & (omega > 0) & (distances <= 1.05 * distances.min())
            self._edges = OCTAVES * (omega[is_at_peak].min() if is_at_peak.any() else 1)
        edges = np.minimum(self._edges, math.pi / loop.dt) if loop.dt else self._edges
        omega = np.append(omega, edges)
        distances = np.append(distances, distances_at(loop, edges))
        bands = pairwise([0, *edges, math.inf])
        nearest = [np.where((low <= omega) & (omega <= high), distances, math.inf).argmin() for low, high in bands]
        return _Peaks(omega[nearest], distances[nearest])

    def _as_slacks(self, distances: np.ndarray) -> np.ndarray:
        """Far from the limit a slack grows slowly, since the distance is huge at an integrator's low frequencies."""
        return np.asarray(np.arcsinh(distances * self.specification.at_most - 1))

    def slacks_near(self, design: Values, neighbours: Sequence[Values]) -> np.ndarray:
        omega = self.peaks(design).omega
        if np.isinf(omega[-1]) and self.slacks(design)[-1] < NEAR:  # No one frequency shows how that peak moves.
            return np.array([self.slacks(neighbour) for neighbour in neighbours])
        rows = np.full((len(neighbours), self.count), math.nan)
        for row, neighbour in enumerate(neighbours):
            checkpoint()
            with suppress(BlockloopError):
                loop = self.meter.loop(self.specification, {**neighbour, **self.case}).model
                rows[row] = self._as_slacks(distances_at(loop, omega))
        return rows - self.reserve


def constraint_for(meter: Meter, specification: Specification, case: Values) -> Constraint:
    limits_peak = specification.measure == "peak_sensitivity" and specification.at_least == -math.inf
    return (PeakConstraint if limits_peak else Constraint)(meter, specification, case)
