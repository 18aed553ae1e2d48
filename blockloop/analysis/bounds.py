"""Parameters that an optimiser may move."""

import copy
import math
from collections.abc import Mapping
from itertools import compress

import numpy as np

from ..arguments import expect_numbers_by_name
from ..errors import DiagramError, shorten
from ..simulation.variant import Overrides, Variants

LowAndHigh = tuple[float | None, float | None]


class Bounds:
    """Names, limits and a start: the diagram's own value where that lies inside, and otherwise the middle."""

    def __init__(
        self,
        model: Variants,
        parameters: Mapping[str, LowAndHigh],
        overrides: Overrides,
        initial: Mapping[str, float] | None,
    ) -> None:
        if not isinstance(parameters, Mapping) or not parameters:
            raise DiagramError(f'parameters must look like {{"kp": (low, high)}}, not {shorten(parameters)}.')
        expect_numbers_by_name("initial", initial)
        initial = initial or {}
        for name in initial:
            if name not in parameters:
                raise DiagramError(f"{name!r} has an initial value but no bounds. Add it to parameters.")

        self.names = list(parameters)
        self.low, self.high = np.array([low_and_high(name, pair) for name, pair in parameters.items()]).T
        start = np.array([model.value_of(name, {**overrides, **initial}) for name in self.names])
        with np.errstate(invalid="ignore"):
            has_middle = np.isfinite(self.high - self.low)
            fallback = np.where(has_middle, (self.low + self.high) / 2, np.clip(start, self.low, self.high))
        is_inside = (self.low <= start) & (start <= self.high)
        self.start = np.where(is_inside, start, fallback)

    def selected(self, numbers: Mapping[str, int]) -> "Bounds":
        """The parameters with these numbers, under these names. One may be taken several times."""
        chosen = copy.copy(self)
        chosen.names = list(numbers)
        indices = list(numbers.values())
        chosen.low = self.low[indices]
        chosen.high = self.high[indices]
        chosen.start = self.start[indices]
        return chosen

    def named(self, values: np.ndarray) -> dict[str, float]:
        return dict(zip(self.names, values.tolist()))

    def touched(self, values: np.ndarray) -> list[str]:
        """The parameters that lie at a bound."""
        sizes = np.maximum(np.abs(values), np.where(self.start, np.abs(self.start), 1e-3))
        span = np.minimum(self.high - self.low, sizes)
        distances = np.minimum(values - self.low, self.high - values)
        return list(compress(self.names, distances <= 1e-5 * span))


def low_and_high(name: str, pair: LowAndHigh) -> tuple[float, float]:
    try:
        low, high = pair
        low = -math.inf if low is None else float(low)
        high = math.inf if high is None else float(high)
    except (TypeError, ValueError):
        low = high = math.nan
    if not low < high:
        raise DiagramError(f"{name!r} needs bounds (low, high) with low below high, not {shorten(pair)}.")
    return low, high
