"""The Nelder-Mead method, for several searches at once.

scipy's asks for one value at a time. Here each round offers all four points that a search might want next, and those
of all searches are run together. Which of them are then looked at is as in the usual method.
"""

from collections.abc import Callable, Generator, Sequence
from typing import NamedTuple, TypeAlias

import numpy as np

Score: TypeAlias = Callable[[], float]  # It may be dear, so it is asked for only where it is needed.
Scorer: TypeAlias = Callable[[np.ndarray], Sequence[Score]]  # for rows of points

# From the centre of the others, as multiples of the way to it from the worst point.
REFLECTION, EXPANSION, OUTSIDE, INSIDE = MOVES = 1.0, 2.0, 0.5, -0.5
SHRINKAGE = 0.5
ROUNDS_FOR_A_PARAMETER = 120


class Tolerance(NamedTuple):
    of_points: float
    of_scores: float


class Found(NamedTuple):
    score: float
    point: np.ndarray


def _search(simplex: np.ndarray, tolerance: Tolerance) -> Generator[np.ndarray, Sequence[Score], Found]:
    scores = np.array([score() for score in (yield simplex)])
    for _ in range(ROUNDS_FOR_A_PARAMETER * simplex.shape[1]):
        order = np.argsort(scores, kind="stable")
        simplex, scores = simplex[order], scores[order]
        if np.abs(simplex - simplex[0]).max() <= tolerance.of_points and np.ptp(scores) <= tolerance.of_scores:
            break
        centre = simplex[:-1].mean(axis=0)
        points = centre + np.outer(MOVES, centre - simplex[-1])
        offered = dict(zip(MOVES, (yield points)))
        move, score = REFLECTION, offered[REFLECTION]()
        if score < scores[0]:
            score, move = min((score, REFLECTION), (offered[EXPANSION](), EXPANSION))
        elif score >= scores[-2]:
            move, to_beat = (OUTSIDE, score) if score < scores[-1] else (INSIDE, scores[-1])
            if (score := offered[move]()) >= to_beat:
                simplex[1:] = simplex[0] + SHRINKAGE * (simplex[1:] - simplex[0])
                scores[1:] = [each() for each in (yield simplex[1:])]
                continue
        simplex[-1], scores[-1] = points[MOVES.index(move)], score
    return Found(float(scores.min()), simplex[scores.argmin()])


def minimise(scorer: Scorer, starts: Sequence[np.ndarray], size: float, tolerance: Tolerance) -> Found:
    """The best of a search from each start, with a first simplex of this size."""
    searches = [_search(np.vstack([start, start + size * np.eye(len(start))]), tolerance) for start in starts]
    wanted, found = {search: next(search) for search in searches}, []
    while wanted:
        scores = iter(scorer(np.vstack(list(wanted.values()))))
        for search, points in list(wanted.items()):
            try:
                wanted[search] = search.send([next(scores) for _ in points])
            except StopIteration as end:
                found.append(end.value)
                del wanted[search]
    best: Found = min(found, key=lambda each: each.score)
    return best
