"""Finding where rates vanish: Newton's method, and where that fails, following the dynamics in growing steps."""

from collections.abc import Callable
from typing import TYPE_CHECKING, TypeAlias, Union

import numpy as np

if TYPE_CHECKING:
    from scipy.sparse import csc_array

DENSE_SIZE = 200
RUIZ_ROUNDS = 4
SINGULAR = 1e-13  # A direction whose singular value is below this share of the largest is left alone.
CANCELLED = 1e-11  # A residual below this share of its terms is zero.
NEWTON_ITERATIONS, HALVINGS = 60, 20
# Pseudo-transient continuation: how far off a step's linearisation may be, and how the step then grows or shrinks.
MOST_STEPS, NONLINEARITY, GROWTH, SHRINKING = 400, 0.3, 2.5, 4
NEAR, RUNAWAY = 1e3, 1e15  # a misfit at which Newton's method takes over, and a size at which the search is given up

Residual = Callable[[np.ndarray], np.ndarray]
Matrix: TypeAlias = Union[np.ndarray, "csc_array"]
Jacobian = Callable[[np.ndarray], Matrix]  # dense up to DENSE_SIZE unknowns, and sparse above


class NoRoot(Exception):
    def __init__(self, equation: int) -> None:
        self.equation = equation  # the one that is furthest from zero


# Each of these gives one number for each case, in a shape that goes with the case's vectors.
def _largest(vector: np.ndarray) -> np.ndarray:
    return np.asarray(np.abs(vector).max(axis=-1, keepdims=True))


def _total(vector: np.ndarray) -> np.ndarray:
    return np.asarray(np.abs(vector).sum(axis=-1, keepdims=True))


def _length(vector: np.ndarray) -> np.ndarray:
    return np.asarray(np.linalg.norm(vector, axis=-1, keepdims=True))


def _is_finite(vector: np.ndarray) -> np.ndarray:
    return np.asarray(np.isfinite(vector).all(axis=-1, keepdims=True))


def _times(matrix: Matrix, vector: np.ndarray) -> np.ndarray:
    return np.asarray(matrix @ vector if vector.ndim == 1 else (matrix @ vector[..., None])[..., 0])


def _diagonal(entries: np.ndarray, like: Matrix) -> Matrix:
    if isinstance(like, np.ndarray):
        return np.asarray(np.eye(entries.shape[-1]) * entries[..., None])
    from scipy.sparse import diags_array

    return diags_array(entries)


def _solver(matrix: Matrix) -> Residual:
    """Solves with the matrix. Where it is singular, unknowns that do not matter stay as they are."""
    if isinstance(matrix, np.ndarray):
        matrix = np.nan_to_num(matrix, posinf=0, neginf=0)
        rows, columns = np.ones_like(matrix[..., :1]), np.ones_like(matrix[..., :1, :])
        # Ruiz scaling evens out the units, so that a small singular value means something.
        for _ in range(RUIZ_ROUNDS):
            sizes = np.abs(matrix) * rows * columns
            for scales, axis in ((rows, -1), (columns, -2)):
                largest = sizes.max(axis=axis, keepdims=True)
                scales /= np.sqrt(np.where(largest > 0, largest, 1))
        inverse = np.linalg.pinv(matrix * rows * columns, rcond=SINGULAR)
        return lambda right: columns[..., 0, :] * _times(inverse, rows[..., 0] * right)
    from scipy import sparse
    from scipy.sparse.linalg import splu

    for shift in (0, 1e-12 * abs(matrix).max()):
        try:
            return splu(sparse.csc_array(matrix - shift * sparse.eye_array(*matrix.shape))).solve
        except (RuntimeError, ValueError):
            continue
    return np.zeros_like


class _Search:
    def __init__(self, residual: Residual, jacobian: Jacobian, guess: np.ndarray) -> None:
        self.residual, self.jacobian = residual, jacobian
        self.v, self.r, self.matrix = guess, residual(guess), jacobian(guess)
        self.noise = 1e-14 * np.nan_to_num(np.abs(self.r), posinf=0) + 1e-300

    def move(self, v: np.ndarray, r: np.ndarray) -> None:
        self.v, self.r, self.matrix = v, r, self.jacobian(v)

    def misfit(self) -> np.ndarray:
        """Each residual, as a share of the terms that cancel in it."""
        terms = np.nan_to_num(_times(abs(self.matrix), np.abs(self.v) + 1e-4 * _largest(self.v)), posinf=0)
        return np.nan_to_num(np.abs(self.r) / (CANCELLED * terms + self.noise), nan=np.inf, posinf=np.inf)

    def shrinks(self, first: np.ndarray, second: np.ndarray, factor: float) -> np.ndarray:
        scale = np.abs(self.v) + np.abs(first) + 1e-3 * _largest(self.v + first) + 1e-300
        return np.asarray(_length(second / scale) <= factor * _length(first / scale))

    def newton(self) -> np.ndarray:
        """Whether it has converged, for each case."""
        is_open = _is_finite(self.r)
        has_converged = np.zeros_like(is_open)
        for _ in range(NEWTON_ITERATIONS):
            solve = _solver(self.matrix)
            step = -solve(self.r)
            is_there = is_open & (_largest(self.misfit()) <= 1)
            if is_there.any():
                is_better = _total(self.residual(self.v + step)) < _total(self.r)
                self.v = np.where(is_there & is_better, self.v + step, self.v)
            has_converged |= is_there
            is_open &= ~is_there & (_largest(step) > 0)
            v, r, is_waiting = self.v, self.r, is_open.copy()
            for share in 0.5 ** np.arange(HALVINGS):
                if not is_waiting.any():
                    break
                tried = self.residual(self.v + share * step)
                is_good = is_waiting & _is_finite(tried) & self.shrinks(step, solve(tried), 1 - share / 4)
                v, r = np.where(is_good, self.v + share * step, v), np.where(is_good, tried, r)
                is_waiting &= ~is_good
            is_open &= ~is_waiting
            if not is_open.any():
                break
            self.move(v, r)
        return has_converged

    def settle(self, moving: np.ndarray) -> np.ndarray:
        """Pseudo-transient continuation: implicit Euler steps, each as long as the linearisation holds."""
        if isinstance(self.matrix, np.ndarray):
            rate = np.nan_to_num(_largest(np.abs(self.matrix).max(axis=-1)), posinf=1)
        else:
            rate = np.nan_to_num([abs(self.matrix).max()], posinf=1)
        rate, is_near = np.where(rate > 0, rate, 1.0), np.zeros(rate.shape, dtype=bool)
        for _ in range(MOST_STEPS):
            is_sound = _is_finite(self.r) & (_largest(self.v) <= RUNAWAY)
            is_near = is_sound & (_largest(self.misfit()) <= NEAR)
            if not (is_open := is_sound & ~is_near).any():
                break
            solve = _solver(_diagonal(rate * moving, self.matrix) - self.matrix)
            step = solve(self.r)
            r = self.residual(self.v + step)
            is_good = is_open & _is_finite(r) & self.shrinks(step, solve(r - rate * moving * step), NONLINEARITY)
            if is_good.any():
                self.move(np.where(is_good, self.v + step, self.v), np.where(is_good, r, self.r))
            rate = np.where(is_good, rate / GROWTH, np.where(is_open, rate * SHRINKING, rate))
        return is_near & self.newton() if is_near.any() else is_near


def find_root(residual: Residual, jacobian: Jacobian, guess: np.ndarray, dynamic: int) -> np.ndarray:
    """The first `dynamic` residuals are the rates of the first unknowns.

    With a row of guesses for each of several cases, each is searched for as if alone. One without a root gives NaN.
    """
    if not guess.size:
        return guess
    with np.errstate(all="ignore"):
        first = _Search(residual, jacobian, guess)
        if (is_found := first.newton()).all():
            return first.v
        second = _Search(residual, jacobian, np.where(is_found, np.nan, guess))
        has_settled = second.settle(1.0 * (np.arange(guess.shape[-1]) < dynamic))
        if guess.ndim == 1 and not has_settled.all():
            raise NoRoot(int(np.argmax(first.misfit())))
        return np.where(is_found, first.v, np.where(has_settled, second.v, np.nan))
