"""The cases of a sweep: a grid, a list, or random draws."""

import math
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from .. import limits
from ..blocks.parameters import Stated
from ..errors import DiagramError, shorten
from ..graph.sections import as_data
from ..simulation.variant import is_number


class _Absent:
    """In a list of cases, a parameter that this case leaves as it is. The class itself is the mark."""


@dataclass
class SweepCases:
    """A column of values for each parameter: floats where all are numbers, and otherwise objects."""

    columns: dict[str, np.ndarray]
    count: int

    def part(self, index: slice) -> "SweepCases":
        count = len(range(self.count)[index])
        return SweepCases({name: column[index] for name, column in self.columns.items()}, count)

    def case(self, index: int) -> dict[str, Stated]:
        return {name: as_data(column[index]) for name, column in self.columns.items() if column[index] is not _Absent}

    def alike(self, index: int, among: np.ndarray, tunable: Collection[str]) -> np.ndarray:
        """Which of these cases differ from one only in the tunable parameters, and have finite numbers there."""
        is_alike = np.ones(len(among), dtype=bool)
        for name, column in self.columns.items():
            values = column[among]
            if column.dtype == float:
                is_alike &= np.isfinite(values) if name in tunable else values == column[index]
            elif name in tunable:
                is_alike &= [is_number(value) for value in values]
            else:
                is_alike &= [value == column[index] for value in values]
        return is_alike


def _column(name: str, values: Stated) -> np.ndarray:
    if isinstance(values, str | Mapping) or not np.iterable(values):
        raise DiagramError(f"{name!r} needs a list of values to sweep, not {shorten(values)}. Fix it with parameters=.")
    if isinstance(values, np.ndarray) and values.ndim == 1 and values.dtype.kind in "fiu":
        return values.astype(float)
    listed = as_data(list(values))
    if all(map(is_number, listed)):
        return np.array(listed, dtype=float)
    return np.fromiter(listed, dtype=object, count=len(listed))


def _check_count(count: int) -> None:
    if not 0 < count <= limits.SWEEP_CASES:
        raise DiagramError(f"the sweep has {count:,} cases, but must have from 1 to {limits.SWEEP_CASES:,}.")


def _drawn(name: str, spread: Stated, count: int, generator: np.random.Generator) -> np.ndarray:
    if hasattr(spread, "rvs"):
        return _column(name, spread.rvs(size=count, random_state=generator))
    bounds = _column(name, spread)
    if bounds.dtype != float or len(bounds) != 2:
        raise DiagramError(f"to be drawn at random, {name!r} needs (low, high) or a scipy.stats distribution.")
    return generator.uniform(bounds.min(), bounds.max(), count)


def generator_from(seed: int | None) -> np.random.Generator:
    try:
        return np.random.default_rng(seed)
    except (TypeError, ValueError):
        raise DiagramError(f"seed must be a whole number, 0 or more, not {shorten(seed)}.") from None


def cases_of(vary: Mapping[str, Stated] | Sequence[Mapping[str, Stated]], samples: int | None, seed: int) -> SweepCases:
    """The cases that the arguments of `sweep` stand for."""
    if hasattr(vary, "to_dict"):  # a DataFrame
        vary = vary.to_dict("records")
    if not isinstance(vary, Mapping):
        return _listed_cases(list(vary) if np.iterable(vary) else [vary], samples)
    if samples is not None:
        return _random_cases(vary, samples, seed)
    return _grid_cases(vary)


def _listed_cases(cases: Sequence[Mapping[str, Stated]], samples: int | None) -> SweepCases:
    if samples is not None or not all(isinstance(case, Mapping) for case in cases):
        raise DiagramError(
            'a sweep takes {"kp": values}, a list such as [{"kp": 1}, …], or {"kp": (low, high)} with samples=.'
        )
    _check_count(len(cases))
    names = dict.fromkeys(name for case in cases for name in case)
    columns = {name: _column(name, [case.get(name, _Absent) for case in cases]) for name in names}
    return SweepCases(columns, len(cases))


def _random_cases(spreads: Mapping[str, Stated], count: int, seed: int) -> SweepCases:
    _check_count(count)
    generator = generator_from(seed)
    return SweepCases({name: _drawn(name, spread, count, generator) for name, spread in spreads.items()}, count)


def _grid_cases(values_by_name: Mapping[str, Stated]) -> SweepCases:
    axes = {name: _column(name, values) for name, values in values_by_name.items()}
    count = math.prod(map(len, axes.values())) if axes else 0
    _check_count(count)
    grids = np.meshgrid(*axes.values(), indexing="ij", copy=False)
    return SweepCases({name: grid.ravel() for name, grid in zip(axes, grids)}, count)
