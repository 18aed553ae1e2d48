"""The PI or PID controller with the greatest integral gain within a peak sensitivity.

The problem is that of Åström, Panagopoulos and Hägglund, "Design of PI controllers based on non-convex optimization".
A controller is ki times a shape, which its integral and derivative times set. For one shape, each frequency forbids an
interval of ki, in which the Nyquist curve is too near −1. Stability can change only within those intervals. So the best
ki is the lower end of one of them, and only the shapes need a search.
"""

import math
from itertools import product
from typing import NamedTuple

import numpy as np

from ..errors import DiagramError, advice
from ..lti.evaluation import transfer_matrix
from ..lti.frequencies import frequency_range, initial_grid, poles_of, refined_grid, zeros_of
from ..lti.margins import peak_if_stable
from ..lti.model import LinearModel
from .pid_laws import FILTER_RATIO, Gains, Law, loop_of

PHASE_STEPS = (0.1, 0.025)  # of the plant between two frequencies, in radians. The second is for a second attempt.
FIRST_TURNS = 15  # radians of the dead times' phase, which are followed in those steps
LATER_TURNS = 150  # and up to here, in steps that are
COARSER = 6  # times as long
BESIDE_AXIS = 1e-7  # The plant is evaluated with so much damping, which takes the contour round undamped poles.
TIMES_PER_DECADE = 8  # of the integral time of a PI. A PID has half as many.
DERIVATIVE_SHARES = np.linspace(-2, 1.5, 12)  # log₁₀ of the derivative time over the integral time
STARTS = 3  # of local searches
PRECISION = 1e-4  # of a shape, in decades
TOLERANCE = 1e-3  # of the peak sensitivity
RESERVE = 2e-5  # of it too, so that rounding the gains does not fail a requirement with the same limit
SHAPES_AT_ONCE = 100


class Family(NamedTuple):
    """The controllers with these signs of ki and of the integral time. A resonant plant may need a negative one."""

    ki_sign: int
    ti_sign: int


class Shape(NamedTuple):
    """`place` holds log₁₀ of the integral time, and for a PID that of the derivative time's share of it."""

    family: Family
    place: np.ndarray
    ki: float  # the greatest size that it allows


def _times(family: Family, places: np.ndarray) -> tuple[np.ndarray, np.ndarray | None]:
    """The integral and the derivative times, as columns."""
    ti = family.ti_sign * 10 ** places[:, :1]
    return ti, (ti * 10 ** places[:, 1:] if places.shape[1] > 1 else None)


class _Search:
    """The plant on a grid of frequencies, which grows finer where the best loop touches its limit."""

    def __init__(self, plant: LinearModel, law: Law, max_sensitivity: float, phase_step: float) -> None:
        self.plant = plant
        self.law = law
        self.radius = (1 + RESERVE) / max_sensitivity
        self.step = phase_step * min(1, 2 * self.radius)  # No step may jump over the circle round −1.
        self.longest_delay = plant.dt * len(plant.B) if plant.dt else float(plant.delays.sum())

        roots = np.concatenate([poles_of(plant), zeros_of(plant)])
        self.low, self.high = frequency_range(plant, roots)
        end = math.pi / plant.dt if plant.dt else 1e3 * self.high
        self._use(*refined_grid(self._plant_at, initial_grid(1e-5 * self.low, end, roots), self._is_coarse))
        self.fewest_unstable = math.inf

    def _variable(self, omega: np.ndarray) -> np.ndarray:
        s = omega * (BESIDE_AXIS + 1j)
        return np.exp(s * self.plant.dt) if self.plant.dt else s

    def _plant_at(self, omega: np.ndarray) -> np.ndarray:
        return transfer_matrix(self.plant, self._variable(omega))[:, 0, 0]

    def _is_coarse(self, omega: np.ndarray, values: np.ndarray) -> np.ndarray:
        change = np.log(values[1:] / values[:-1])
        bend = np.maximum(np.abs(change.imag), np.abs(change.real) / 3)
        phase = omega[:-1] * self.longest_delay
        turn = np.diff(omega) * self.longest_delay
        is_coarse = (phase < FIRST_TURNS) & (bend > self.step)
        is_coarse |= ((phase < LATER_TURNS) | (turn < 2)) & (bend > COARSER * self.step)
        is_coarse |= (phase < LATER_TURNS) & (turn > 2) & (self.plant.dt is None)  # A whole turn shows no bend.
        return np.asarray(is_coarse & (np.abs(values[1:]) > 1e-12 * np.abs(values[omega >= self.low][0])))

    def _use(self, omega: np.ndarray, values: np.ndarray) -> None:
        self.omega = omega
        self.values = values
        self.x = self._variable(omega)
        with np.errstate(all="ignore"):
            jumps = np.abs(np.angle(values[1:] / values[:-1])) > 1.01 * COARSER * self.step
        # Where a dead time turns too fast for the grid, the loop is taken to have the worst phase.
        self.is_blurred = np.append(jumps, False) & (omega * self.longest_delay >= LATER_TURNS)

    def _loops(self, family: Family, places: np.ndarray) -> np.ndarray:
        """L for ki = ±1, as (shapes, frequencies)."""
        ti, td = _times(family, places)
        controllers = self.law.integral().at(self.x) + ti
        if td is not None:
            controllers += ti * td * self.law.derivative(td / FILTER_RATIO).at(self.x)
        return np.asarray(controllers * (family.ki_sign * self.values))

    def _gap_tops(self, loops: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The number of the shape, and the greatest ki, of each interval of ki that keeps the distance from −1."""
        # |1 + ki·L|² = radius² is a quadratic equation in ki.
        squares = loops.real**2 + loops.imag**2
        real = np.where(self.is_blurred, -np.sqrt(squares), loops.real)
        discriminants = real**2 - squares * (1 - self.radius**2)
        is_hit = (real < 0) & (discriminants > 0)
        is_hit[:, -1] = True
        rows, columns = np.nonzero(is_hit)
        sums = np.sqrt(discriminants[is_hit].clip(0)) - real[is_hit]
        with np.errstate(all="ignore"):
            lower = (1 - self.radius**2) / sums
            upper = sums / squares[is_hit]
            # The gain must have fallen below 1 at the last frequency.
            is_last = columns == len(self.omega) - 1
            last_gains = np.sqrt(squares[:, -1])
            is_real_hit = (real[:, -1] < 0) & (discriminants[:, -1] > 0)
            lower[is_last] = np.where(is_real_hit, lower[is_last], np.minimum(1 / last_gains, 1e100))
            upper[is_last] = 1e101

        # The intervals of neighbouring frequencies join, since the curve is continuous.
        starts = np.flatnonzero((np.diff(columns, prepend=-2) != 1) | (np.diff(rows, prepend=-1) != 0) | is_last)
        rows = rows[starts]
        lower = np.minimum.reduceat(lower, starts)
        upper = np.maximum.reduceat(upper, starts)
        order = np.lexsort((lower, rows))
        rows, lower, upper = rows[order], lower[order], upper[order]
        # Each shape is moved beyond the one before it, so that one running maximum serves them all.
        covered = np.maximum.accumulate(np.log(upper) + 2000 * rows)
        is_top = np.log(lower) + 2000 * rows > np.append(-np.inf, covered[:-1])
        is_top &= lower * np.abs(loops[rows, 0]) > 10  # Any less, and the loop crosses over below the grid.
        return rows[is_top], lower[is_top]

    def _unstable_counts(self, loops: np.ndarray, rows: np.ndarray, ki: np.ndarray) -> np.ndarray:
        """The closed loops' unstable roots, but for a constant of the plant. By Nyquist, in half turns of 1 + L."""
        changes = np.diff((loops.imag > 0).astype(np.int8))
        changes[:, self.is_blurred[:-1]] = 0
        shapes, columns = np.nonzero(changes)
        ranks = np.arange(len(shapes)) - np.searchsorted(shapes, shapes)
        crossings = np.zeros((len(loops), ranks.max(initial=0) + 1))
        directions = np.zeros_like(crossings)
        crossings[shapes, ranks] = (loops.real[shapes, columns] + loops.real[shapes, columns + 1]) / 2
        directions[shapes, ranks] = changes[shapes, columns]
        clockwise = (directions[rows] * (ki[:, None] * crossings[rows] < -1)).sum(axis=1)
        return np.asarray(2 * clockwise + np.round(2 * np.angle(loops[rows, 0]) / math.pi) / 2)

    def _candidates(self, family: Family, places: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """For each top of a gap: its shape's number, its ki, and its count of unstable roots."""
        found = []
        for first in range(0, len(places), SHAPES_AT_ONCE):
            loops = self._loops(family, places[first : first + SHAPES_AT_ONCE])
            rows, ki = self._gap_tops(loops)
            found.append((first + rows, ki, self._unstable_counts(loops, rows, ki)))
        rows, ki, counts = map(np.concatenate, zip(*found))
        return rows, ki, counts

    def _best_of(self, count: int, rows: np.ndarray, ki: np.ndarray, unstable: np.ndarray) -> np.ndarray:
        """The greatest ki of each of so many shapes, or 0. If any loop is stable, those with the fewest roots are."""
        best = np.zeros(count)
        is_stable = unstable <= self.fewest_unstable
        np.maximum.at(best, rows[is_stable], ki[is_stable])
        return best

    def _starts(self, axes: list[np.ndarray], families: list[Family]) -> list[Shape]:
        """The best local maxima on a grid of shapes."""
        from scipy.ndimage import maximum_filter

        places = np.array(list(product(*axes)))
        candidates = [self._candidates(family, places) for family in families]
        self.fewest_unstable = min(counts.min(initial=math.inf) for _, _, counts in candidates)
        starts = []
        for family, found in zip(families, candidates):
            best = self._best_of(len(places), *found)
            is_peak = best == maximum_filter(best.reshape([len(axis) for axis in axes]), 3).ravel()
            starts += [Shape(family, places[index], best[index]) for index in np.flatnonzero(is_peak & (best > 0))]
        starts.sort(key=lambda shape: -shape.ki)
        return [shape for shape in starts[:STARTS] if shape.ki > starts[0].ki / 2]

    def _sharpen(self, shape: Shape) -> None:
        """Add frequencies where this loop comes nearest to −1."""
        distances = np.abs(1 + shape.ki * self._loops(shape.family, shape.place[None])[0])
        inner = distances[1:-1]
        dips = 1 + np.flatnonzero((inner <= distances[:-2]) & (inner <= distances[2:]) & (inner < 1.1 * self.radius))
        dips = dips[np.argsort(distances[dips])[:4]]
        dips = dips[self.omega[dips + 1] - self.omega[dips - 1] > 1e-3 * self.omega[dips] * self.step]
        if len(dips):
            added = np.linspace(self.omega[dips - 1], self.omega[dips + 1], 9)[1:-1].ravel()
            omega, order = np.unique(np.append(self.omega, added), return_index=True)
            self._use(omega, np.append(self.values, self._plant_at(added))[order])

    def _climb(self, shape: Shape, axes: list[np.ndarray]) -> Shape:
        """Search a small grid round the best shape. It shrinks, unless the best lies on its edge."""
        side = np.linspace(-1, 1, 13 if len(axes) == 1 else 7)
        offsets = np.array(list(product(side, repeat=len(axes))))
        spacing = np.array([axis[1] - axis[0] for axis in axes])
        ends = np.array([axis[[0, -1]] for axis in axes]).T
        reach = 1.0
        for _ in range(40):
            self._sharpen(shape)
            places = (shape.place + reach * spacing * offsets).clip(*ends)
            best = self._best_of(len(places), *self._candidates(shape.family, places))
            index = int(best.argmax())
            if not best[index]:  # The finer grid of frequencies has closed this gap.
                if reach >= 1:
                    return shape._replace(ki=0.0)
                reach *= 4
                continue
            is_on_edge = np.abs(offsets[index]).max() == 1 and best[index] > (1 + 1e-5) * best[len(best) // 2]
            shape = Shape(shape.family, places[index], best[index])
            if reach * spacing.max() < PRECISION:
                break
            if not is_on_edge:
                reach *= 2 * (side[1] - side[0]) if len(axes) == 1 else 0.4
        return shape

    def _best_shapes(self, derivative: bool) -> list[Shape]:
        shortest = math.log10(1e-3 / self.high)
        longest = math.log10(1e3 / self.low)
        count = int((longest - shortest) * TIMES_PER_DECADE / (2 if derivative else 1))
        axes = [np.linspace(shortest, longest, count), *([DERIVATIVE_SHARES] if derivative else [])]
        families = [Family(*signs) for signs in product([1, -1], [1] if derivative else [1, -1])]
        return [self._climb(start, axes) for start in self._starts(axes, families)]

    def best(self, derivative: bool) -> list[Gains]:
        """The local optima, the best first. They are stable if any controller is."""
        shapes = self._best_shapes(False) + (self._best_shapes(True) if derivative else [])
        found = []
        for family, place, size in sorted(shapes, key=lambda shape: -shape.ki):
            ti, td = _times(family, place[None])
            ki = family.ki_sign * float(size)
            if ki:
                found.append(Gains(ki * ti.item(), ki, 0.0 if td is None else ki * (ti * td).item()))
        return found

    def is_unlimited(self, gains: Gains) -> bool:
        """Whether the integral term acts far above all of the plant's frequencies. Then only the grid has held it."""
        is_far = self.omega > 30 * self.high
        return bool(np.any(np.abs(gains.ki * self.values[is_far]) > 0.03 * self.omega[is_far]))


def robust_optimum(plant: LinearModel, law: Law, derivative: bool, max_sensitivity: float) -> tuple[Gains, float]:
    """The gains, and their loop's peak sensitivity."""
    for phase_step in PHASE_STEPS:
        search = _Search(plant, law, max_sensitivity, phase_step)
        for gains in search.best(derivative):
            peak = peak_if_stable(loop_of(gains, law, plant))
            if peak < math.inf and search.is_unlimited(gains):
                rule = advice(', or take rule="simc" with a closed_loop_time', in_editor="")
                raise DiagramError(
                    "this model has so little lag that no gain is too high for it, so there is no optimum. "
                    f"Add the dead time, the small lags or the sample time that the real loop has{rule}."
                )
            if peak <= (1 + TOLERANCE) * max_sensitivity:
                return gains, peak

    remedy = advice("Allow a greater max_sensitivity", in_editor="Move the slider towards fast")
    if not derivative:
        remedy += advice(", or give derivative=True", in_editor=", or add the derivative")
    raise DiagramError(
        f"no {'PID' if derivative else 'PI'} controller was found that makes this loop stable with a peak sensitivity "
        f"of {max_sensitivity:g}. {remedy}. A plant without steady-state gain can have no integral action at all."
    )
