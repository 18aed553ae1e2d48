"""The steady states that a search has met already.

Finding the rest of a large nonlinear plant can take as long as hundreds of runs, and a controller's gains seldom move
it. With other gains the start might lead to another rest, though, so what a search ends with must be found afresh.
"""

from collections.abc import Hashable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar

import numpy as np

FEWEST_UNKNOWNS = 30  # A smaller diagram's rest is soon found, so it is never recalled.
KEPT_RESTS = 12  # for each start of each diagram
KEPT_STARTS = 64


class KnownRests:
    def __init__(self) -> None:
        self.has_served = False
        self._points: dict[Hashable, list[np.ndarray]] = {}

    def of(self, start: Hashable) -> list[np.ndarray]:
        """The rests to which this start has led, the newest first."""
        return self._points.get(start, [])

    def add(self, start: Hashable, rest: np.ndarray) -> None:
        self._points[start] = [rest.copy(), *self._points.pop(start, [])][:KEPT_RESTS]
        if len(self._points) > KEPT_STARTS:
            del self._points[next(iter(self._points))]


known_rests: ContextVar[KnownRests | None] = ContextVar("known_rests", default=None)


@contextmanager
def recalling(rests: KnownRests | None) -> Iterator[None]:
    """In this context, one of these that is still at rest is taken without a search."""
    token = known_rests.set(rests)
    try:
        yield
    finally:
        known_rests.reset(token)
