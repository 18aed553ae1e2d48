"""Zeros and minima within many brackets at once, for a function whose calls cost more than its points."""

from collections.abc import Callable

import numpy as np

Function = Callable[[np.ndarray], np.ndarray]

MOST_SECANTS = 80
ZERO_PRECISION = 1e-14  # as a share of the argument
MINIMUM_PRECISION = 1e-6  # as a share of the bracket. The error of a smooth minimum's value is about its square.


def zeros_between(
    function: Function, low: np.ndarray, high: np.ndarray, at_low: np.ndarray, at_high: np.ndarray
) -> np.ndarray:
    """A zero in each bracket of positive numbers, by false position with the weights of Anderson and Björck."""
    zeros = high.copy()
    searching = np.arange(len(zeros))
    other, at_other = low, at_low
    newest, at_newest = high, at_high
    for _ in range(MOST_SECANTS):
        with np.errstate(all="ignore"):
            share = at_newest / (at_newest - at_other)
        trial = newest + np.where((share >= 0) & (share < 1), share, 0.5) * (other - newest)
        zeros[searching] = trial
        goes_on = np.abs(trial - newest) > ZERO_PRECISION * trial
        if not goes_on.any():
            break

        searching = searching[goes_on]
        other, at_other = other[goes_on], at_other[goes_on]
        newest, at_newest = newest[goes_on], at_newest[goes_on]
        trial = trial[goes_on]
        at_trial = function(trial)

        # An end that stays counts for less each time, so that the bracket closes from both sides.
        has_crossed = (at_trial > 0) != (at_newest > 0)
        weight = 1 - at_trial / at_newest
        at_other = np.where(has_crossed, at_newest, at_other * np.where(weight > 0.01, weight, 0.5))
        other = np.where(has_crossed, newest, other)
        newest, at_newest = trial, at_trial
    return zeros


def minima_between(function: Function, low: np.ndarray, high: np.ndarray, parts: int) -> np.ndarray:
    """A minimum in each bracket. Each round divides it into so many parts, and keeps the two beside the least value."""
    shares = np.linspace(-1, 1, parts + 1)[1:-1]
    middles = (low + high) / 2
    reach = 1.0
    while reach > MINIMUM_PRECISION:
        points = middles[:, None] + np.outer(reach * (high - low) / 2, shares)
        values = function(points.ravel()).reshape(points.shape)
        middles = points[np.arange(len(points)), np.argmin(values, axis=1)]
        reach *= 2 / parts
    return middles
