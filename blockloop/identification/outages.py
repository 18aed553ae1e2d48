"""Stretches in which the logger was down while an input went on moving. To hold the input there would invent data."""

from itertools import pairwise

import numpy as np

from ..data.tables import Series

LONG_GAP = 10  # in usual spacings of an input's values
USUAL = 0.9  # The usual spacing is this quantile, so that uneven times make no outage.
LEAST_MOVES = 5  # Fewer say nothing about how often an input moves.
LIKELY_MOVES = 0.5  # what an input would have made in a gap, at its usual rate
MOST_OUTAGES = 8  # The longest count, since each adds an initial state and an offset.
LEAST_ROWS = 20  # A shorter part shows little but its own initial state.


def outages_of(inputs: list[Series], t: np.ndarray) -> list[tuple[float, float]]:
    """The times of the last value before each outage and of the first one after it. `t` has those of all rows."""
    outages = set()
    for times, values in inputs:
        has_moved = np.diff(values) != 0
        if has_moved.sum() < LEAST_MOVES:
            continue
        spacings = np.diff(times)
        is_gap = spacings > LONG_GAP * np.quantile(spacings, USUAL)
        moves = has_moved[~is_gap].sum()
        is_outage = is_gap & (moves >= LEAST_MOVES) & (moves * spacings > LIKELY_MOVES * spacings[~is_gap].sum())
        if has_moved.mean() > USUAL:  # It may be logged only when it changes, so the other columns must be silent too.
            is_outage &= np.diff(t.searchsorted(times)) == 1
        outages |= set(zip(times[:-1][is_outage].tolist(), times[1:][is_outage].tolist()))
    return sorted(sorted(outages, key=lambda outage: outage[0] - outage[1])[:MOST_OUTAGES])


def parts_between(outages: list[tuple[float, float]], t: np.ndarray, y: np.ndarray) -> list[slice]:
    """The rows of each part that has enough of every output. Without such a part, all rows."""
    parts = []
    start = -np.inf
    for (_, end_of_last), (stop, _) in pairwise([(start, start), *outages, (np.inf, np.inf)]):
        start = max(start, end_of_last)  # The outages of two inputs may overlap.
        rows = slice(int(t.searchsorted(start)), int(t.searchsorted(stop, side="right")))
        if np.sum(~np.isnan(y[rows]), axis=0).min() >= LEAST_ROWS:
            parts.append(rows)
    return parts or [slice(0, len(t))]
