"""Steps of searches in the unit cube, for functions that are cheaper on many points at once."""

from collections.abc import Callable
from typing import NamedTuple, TypeAlias

import numpy as np

OnRows: TypeAlias = Callable[[np.ndarray], np.ndarray]  # a value for each row of points

DIFFERENCE = 1e-4  # It stays well above the solver's error.
COMPASS_STEPS = 0.3 / 3.0 ** np.arange(7)
MOST_MOVES = 12  # with each of those steps


class Differences(NamedTuple):
    """A neighbour of a point along each axis, inside the cube, and the steps to them."""

    points: np.ndarray
    steps: np.ndarray

    @classmethod
    def at(cls, point: np.ndarray, lengths: np.ndarray | float = DIFFERENCE) -> "Differences":
        steps = np.where(point + lengths <= 1, 1.0, -1.0) * lengths
        return cls(point + np.diag(steps), steps)

    def slopes(self, here: np.ndarray, there: np.ndarray) -> np.ndarray:
        """The Jacobian, from the values at the point and a row of them for each neighbour. An unknown slope is 0."""
        with np.errstate(invalid="ignore", over="ignore"):
            return np.asarray(np.nan_to_num((there - here).T / self.steps, posinf=0, neginf=0))


def compass_search(point: np.ndarray, better: Callable[[np.ndarray], np.ndarray | None]) -> None:
    """Step along the axes, with ever shorter steps. That passes the jumps and flats at which slopes mislead.

    `better` is given rows of points. It returns one that improves on all so far, if there is one.
    """
    axes = np.vstack([np.eye(len(point)), -np.eye(len(point))])
    for step in COMPASS_STEPS:
        for _ in range(MOST_MOVES):
            neighbours = np.clip(point + step * axes, 0, 1)
            found = better(neighbours[(neighbours != point).any(axis=1)])
            if found is None:
                break
            point = found
