"""Finding where rates vanish: Newton's method, and where that fails, following the dynamics in growing steps."""

from collections.abc import Callable
from contextlib import suppress
from typing import TYPE_CHECKING, TypeAlias, Union

import numpy as np

if TYPE_CHECKING:
    from scipy.sparse import csc_array

DENSE_SIZE = 200  # With more unknowns, the Jacobian is sparse.
RUIZ_ROUNDS = 4
SINGULAR = 1e-13  # A direction whose singular value is below this fraction of the largest is left alone.
CANCELLED = 1e-11  # A residual below this fraction of its terms is zero.
NEWTON_ITERATIONS = 60
HALVINGS = 20  # of one Newton step, in the line search

# Pseudo-transient continuation
MOST_STEPS = 400
NONLINEARITY = 0.3  # A step is accepted if its linearisation is off by less than this fraction.
GROWTH = 2.5  # of the next step, after one that is accepted
SHRINKING = 4  # of the next step, after one that is rejected
NEAR = 1e3  # At this misfit, Newton's method takes over.
RUNAWAY = 1e15  # At this size of an unknown, the search is given up.
LAST_STEPS = 3  # They gain the last digits, where Newton's method may not take over.

# Accurate integration
MOST_ACCURATE_STEPS = 3000
RTOL = 1e-8
ENDLESS = 1e100  # as a time

Residual = Callable[[np.ndarray], np.ndarray]
Matrix: TypeAlias = Union[np.ndarray, "csc_array"]
Jacobian = Callable[[np.ndarray], Matrix]  # dense up to DENSE_SIZE unknowns, and sparse above


class NoRoot(Exception):
    def __init__(self, equation: int) -> None:
        self.equation = equation  # the one that is furthest from zero


# A vector may have a row for each of several cases. These four reduce each row to one value, and keep its axis.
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


def solver_of(matrix: Matrix) -> Residual:
    """A function that solves with the matrix. Where that is singular, unknowns that do not matter stay as they are."""
    return _dense_solver(matrix) if isinstance(matrix, np.ndarray) else _sparse_solver(matrix)


def _scales(matrix: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Ruiz's factors for the rows and the columns. They even out the units, so that singular values compare."""
    row_scales = np.ones_like(matrix[..., :1])
    column_scales = np.ones_like(matrix[..., :1, :])
    for _ in range(RUIZ_ROUNDS):
        sizes = np.abs(matrix) * row_scales * column_scales
        for scales, axis in ((row_scales, -1), (column_scales, -2)):
            largest = sizes.max(axis=axis, keepdims=True)
            scales /= np.sqrt(np.where(largest > 0, largest, 1))
    return row_scales, column_scales


def _scaled(matrix: np.ndarray) -> np.ndarray:
    matrix = np.nan_to_num(matrix, posinf=0, neginf=0)
    row_scales, column_scales = _scales(matrix)
    return np.asarray(matrix * row_scales * column_scales)


def left_null_space(matrix: np.ndarray) -> np.ndarray:
    """Orthonormal columns of weights with which the scaled rows cancel. There are no more rows than columns."""
    if not len(matrix):
        return np.zeros((0, 0))
    directions, strengths, _ = np.linalg.svd(_scaled(matrix), full_matrices=False)
    return np.asarray(directions[:, strengths <= CANCELLED * strengths[0]])


def is_singular(matrix: Matrix, left_out: np.ndarray) -> np.ndarray:
    """For each case, whether the matrix is singular without the rows and the columns that are marked."""
    kept = _diagonal(1.0 - left_out, matrix)
    if isinstance(matrix, np.ndarray):
        rest = _scaled(kept @ np.nan_to_num(matrix, posinf=0, neginf=0) @ kept) + _diagonal(1.0 * left_out, matrix)
        strengths = np.linalg.svd(rest, compute_uv=False)
        return np.asarray(strengths[..., -1] <= CANCELLED * strengths[..., 0])

    # The inverse of a singular matrix blows up almost any vector.
    rest = kept @ matrix @ kept + _diagonal(1.0 * left_out, matrix)
    row_sizes = abs(rest).sum(axis=1)
    if not row_sizes.all():
        return np.asarray(True)
    probe = np.random.default_rng(0).uniform(1, 2, len(row_sizes))
    solution = solver_of(_diagonal(1 / row_sizes, matrix) @ rest)(probe)
    return np.asarray(CANCELLED * np.linalg.norm(solution) > 1)


def _pseudo_inverse(matrix: np.ndarray) -> np.ndarray:
    """Of a scaled matrix. If that is far from singular, its plain inverse is the same, and several times quicker."""
    with suppress(np.linalg.LinAlgError):
        inverse = np.linalg.inv(matrix)
        if np.abs(inverse).max() * matrix.shape[-1] ** 2 * SINGULAR < 1:
            return np.asarray(inverse)
    return np.asarray(np.linalg.pinv(matrix, rcond=SINGULAR))


def _dense_solver(matrix: np.ndarray) -> Residual:
    matrix = np.nan_to_num(matrix, posinf=0, neginf=0)
    row_scales, column_scales = _scales(matrix)
    inverse = _pseudo_inverse(matrix * row_scales * column_scales)
    return lambda right: column_scales[..., 0, :] * _times(inverse, row_scales[..., 0] * right)


def _sparse_solver(matrix: "csc_array") -> Residual:
    from scipy import sparse
    from scipy.sparse.linalg import splu

    # A singular matrix has no LU factors, but one with a slightly shifted diagonal has.
    for shift in (0, 1e-12 * abs(matrix).max()):
        try:
            return splu(sparse.csc_array(matrix - shift * sparse.eye_array(*matrix.shape))).solve
        except (RuntimeError, ValueError):
            continue
    return np.zeros_like


class Search:
    """The unknowns `v`, with the residuals `r` and the Jacobian `matrix` there.

    Several cases are searched for together. Masks such as `is_searching` have an entry for each case.
    """

    def __init__(self, residual: Residual, jacobian: Jacobian, guess: np.ndarray) -> None:
        self.residual = residual
        self.jacobian = jacobian
        self.move(guess, residual(guess))
        self.noise = 1e-14 * np.nan_to_num(np.abs(self.r), posinf=0) + 1e-300

    def move(self, v: np.ndarray, r: np.ndarray) -> None:
        self.v = v
        self.r = r
        self.matrix = self.jacobian(v)
        # An infinite slope, as of a root at 0, would allow no step at all. With 0 in its place, the step is explicit.
        entries = self.matrix if isinstance(self.matrix, np.ndarray) else self.matrix.data
        entries[~np.isfinite(entries)] = 0

    def misfit(self) -> np.ndarray:
        """Each residual, in units of the rounding of the terms that cancel in it. Up to 1, it counts as zero."""
        terms = np.nan_to_num(_times(abs(self.matrix), np.abs(self.v) + 1e-4 * _largest(self.v)), posinf=0)
        return np.nan_to_num(np.abs(self.r) / (CANCELLED * terms + self.noise), nan=np.inf, posinf=np.inf)

    def shrinks(self, first: np.ndarray, second: np.ndarray, factor: float) -> np.ndarray:
        """Whether the `second` step is at most `factor` times as long as the `first`, relative to the unknowns."""
        scale = np.abs(self.v) + np.abs(first) + 1e-3 * _largest(self.v + first) + 1e-300
        return np.asarray(_length(second / scale) <= factor * _length(first / scale))

    def newton(self) -> np.ndarray:
        """Damped Newton's method. Returns whether it has converged, for each case."""
        is_searching = _is_finite(self.r)
        has_converged = np.zeros_like(is_searching)
        for _ in range(NEWTON_ITERATIONS):
            solve = solver_of(self.matrix)
            step = -solve(self.r)

            has_arrived = is_searching & (_largest(self.misfit()) <= 1)
            if has_arrived.any():  # One more step may gain the last digits.
                is_better = _total(self.residual(self.v + step)) < _total(self.r)
                self.v = np.where(has_arrived & is_better, self.v + step, self.v)
            has_converged |= has_arrived
            is_searching &= ~has_arrived & (_largest(step) > 0)

            v, r, is_stuck = self._line_search(step, solve, is_searching)
            is_searching &= ~is_stuck
            if not is_searching.any():
                break
            self.move(v, r)
        return has_converged

    def _line_search(
        self, step: np.ndarray, solve: Residual, is_searching: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Halve the step until the next one would be shorter. Returns v, r, and the cases for which none was."""
        v = self.v
        r = self.r
        is_waiting = is_searching.copy()
        for damping in 0.5 ** np.arange(HALVINGS):
            if not is_waiting.any():
                break
            trial = self.v + damping * step
            trial_r = self.residual(trial)
            is_good = is_waiting & _is_finite(trial_r) & self.shrinks(step, solve(trial_r), 1 - damping / 4)
            v = np.where(is_good, trial, v)
            r = np.where(is_good, trial_r, r)
            is_waiting &= ~is_good
        return v, r, is_waiting

    def approach(
        self, mass: np.ndarray, misfit: float, is_enough: Callable[[np.ndarray], np.ndarray] | None = None
    ) -> tuple[np.ndarray, np.ndarray]:
        """Pseudo-transient continuation: implicit Euler steps, each as long as the linearisation holds.

        `mass` is 1 for a residual that is a rate, and 0 for an algebraic one. `is_enough` may end a case earlier.
        Returns for each case whether it has come within the misfit, and `rate`, the reciprocal of its time step.
        """
        if isinstance(self.matrix, np.ndarray):
            rate = _largest(np.abs(self.matrix).max(axis=-1))
        else:
            rate = np.array([abs(self.matrix).max()])
        rate = np.where(rate > 0, rate, 1.0)

        is_near = np.zeros(rate.shape, dtype=bool)
        for _ in range(MOST_STEPS):
            is_sound = _is_finite(self.r) & (_largest(self.v) <= RUNAWAY)
            is_near = is_sound & (_largest(self.misfit()) <= misfit)
            is_searching = is_sound & ~is_near
            if is_enough:
                is_searching &= ~is_enough(self.v)
            if not is_searching.any():
                break
            solve = solver_of(_diagonal(rate * mass, self.matrix) - self.matrix)
            step = solve(self.r)
            r = self.residual(self.v + step)
            is_good = is_searching & _is_finite(r) & self.shrinks(step, solve(r - rate * mass * step), NONLINEARITY)
            if is_good.any():
                self.move(np.where(is_good, self.v + step, self.v), np.where(is_good, r, self.r))
            rate = np.where(is_good, rate / GROWTH, np.where(is_searching, rate * SHRINKING, rate))
        return is_near, rate

    def settle(self, mass: np.ndarray) -> np.ndarray:
        """Follow the dynamics until Newton's method can take over. Returns whether it has converged, for each case."""
        is_near, _ = self.approach(mass, NEAR)
        if not is_near.any():
            return is_near
        return np.asarray(is_near & self.newton())


def settled(residual: Residual, jacobian: Jacobian, start: np.ndarray, mass: np.ndarray) -> np.ndarray | None:
    """The root of one case, if implicit steps alone lead to one. Unlike Newton's, they keep every conserved sum."""
    search = Search(residual, jacobian, start)
    is_near, rate = search.approach(mass, 1)
    if not is_near.all():
        return None
    solve = solver_of(_diagonal(rate * mass, search.matrix) - search.matrix)
    root = search.v
    left = search.r
    for _ in range(LAST_STEPS):
        trial = root + solve(left)
        trial_left = residual(trial)
        if _total(trial_left) < _total(left):
            root = trial
            left = trial_left
    return root


def integrated(
    residual: Residual, jacobian: Jacobian, start: np.ndarray, mass: np.ndarray, some_root: np.ndarray
) -> np.ndarray:
    """Integrate one small case accurately until it is nearly at rest. If it does not come to rest, return the start."""
    from scipy.integrate import BDF

    if not mass.all():
        return start
    sizes = np.maximum(np.abs(start), np.abs(some_root))
    sizes[sizes == 0] = sizes[sizes > 0].min()
    stepper = BDF(
        lambda t, v: residual(v) / mass,
        0,
        start,
        ENDLESS,
        rtol=RTOL,
        atol=1e-3 * RTOL * sizes,
        jac=lambda t, v: np.nan_to_num(jacobian(v), posinf=0, neginf=0) / mass[:, None],
    )
    search = Search(residual, jacobian, start)
    for count in range(MOST_ACCURATE_STEPS):
        stepper.step()
        if stepper.status != "running":
            break
        if count % 10 == 0:  # The test costs more than a step.
            search.move(stepper.y, residual(stepper.y))
            if search.misfit().max() <= NEAR:
                return np.asarray(stepper.y)
    return start


def find_root(residual: Residual, jacobian: Jacobian, guess: np.ndarray, dynamic: int) -> np.ndarray:
    """Find where the residuals vanish. The first `dynamic` residuals are the rates of the first unknowns.

    With a row of guesses for each of several cases, each is searched for as if alone. One without a root gives NaN.
    """
    if not guess.size:
        return guess
    with np.errstate(all="ignore"):
        direct = Search(residual, jacobian, guess)
        is_found = direct.newton()
        if is_found.all():
            return direct.v

        transient = Search(residual, jacobian, np.where(is_found, np.nan, guess))  # NaN leaves a case out.
        is_rate = np.arange(guess.shape[-1]) < dynamic
        has_settled = transient.settle(is_rate.astype(float))
        if guess.ndim == 1 and not has_settled.all():
            raise NoRoot(int(np.argmax(direct.misfit())))
        return np.where(is_found, direct.v, np.where(has_settled, transient.v, np.nan))
