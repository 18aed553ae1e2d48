"""State feedback and state estimation from the algebraic Riccati equation."""

import numpy as np

from ..blocks.arithmetic import narrowed
from ..blocks.base import Block, keyword
from ..blocks.parameters import Array, Bound, Numbers, Positive, as_matrix
from ..blocks.realisation import Matrices
from ..errors import DiagramError
from ..expr.clocks import is_triggered, sample_clock
from ..expr.signal import Signal, as_objects, as_signal, concatenate, matmul, widened
from ..expr.trace import numbers, state, tunable, tunable_rows


def _weight(value: Bound, size: int, name: str) -> np.ndarray:
    """A square weight from a number, a diagonal or a matrix."""
    given = numbers(value)
    if given.shape not in ((), (size,), (size, size)):
        raise DiagramError(f"{name} must be a number, {size} numbers, or a {size} × {size} matrix.")
    return given if given.ndim == 2 else given * np.eye(size)


def covariance_of(value: Bound, size: int, name: str, is_definite: bool = False) -> np.ndarray:
    """A matrix of scalar signals that stay tunable, from a number, a diagonal or a matrix."""
    given = _weight(value, size, name)
    least, rounding = np.linalg.eigvalsh(given).min(), 1e-12 * np.abs(given).max()
    if np.abs(given - given.T).max() > rounding or least < -rounding or (is_definite and least <= 0):
        raise DiagramError(
            f"{name} must be symmetric, and {'positive' if is_definite else 'not negative'} in every direction."
        )
    if numbers(value).ndim == 2:
        return np.array([as_objects(concatenate(row)) for row in value])
    diagonal = as_objects(concatenate([value] * (size // value.size)))
    matrix = np.empty((size, size), dtype=object)
    for i, j in np.ndindex(size, size):
        matrix[i, j] = diagonal[i] if i == j else as_signal(0)
    return matrix


def _riccati_gain(
    a: np.ndarray, b: np.ndarray, q: Bound, r: Bound, remedy: str, is_sampled: bool = False
) -> np.ndarray:
    """For a sampled system it lacks the last factor A, as a filter that includes this sample does."""
    from scipy.linalg import solve_continuous_are, solve_discrete_are

    q, r = _weight(q, len(a), "Q"), _weight(r, b.shape[1], "R")
    if np.linalg.eigvalsh(r).min() <= 0 or np.linalg.eigvalsh(q).min() < -1e-12 * np.abs(q).max():
        raise DiagramError("R must be positive definite, and Q must not be negative in any direction.")
    try:
        if is_sampled:
            cost = solve_discrete_are(a, b, q, r)
            return np.asarray(np.linalg.solve(r + b.T @ cost @ b, b.T @ cost))
        return np.asarray(np.linalg.solve(r, b.T @ solve_continuous_are(a, b, q, r)))
    except (np.linalg.LinAlgError, ValueError) as error:
        raise DiagramError(f"the Riccati equation has no stabilising solution ({error}) {remedy}") from None


class LQR(Block):
    """out = −K·in, with the K that minimises ∫ xᵀQx + uᵀRu dt for dx/dt = A·x + B·u.

    A weight is a number, a diagonal or a matrix.
    """

    A: Array
    B: Array
    Q: Array = 1
    R: Array = 1

    _example_ = {"A": [[-1]], "B": [[1]]}

    def equations(self, x: Signal) -> Signal:
        system = Matrices(self.A, self.B, as_matrix(self.A), tunable(0))
        gain = _riccati_gain(
            numbers(system.a), numbers(system.b), self.Q, self.R, "Check that B reaches every unstable mode."
        )
        return narrowed(matmul(tunable_rows(-gain), x))


class KalmanFilter(Block):
    """The steady-state estimate of x in dx/dt = A·x + B·input + w, measurement = C·x + D·input + v.

    Q and R are the intensities of the noises w and v: each a number, a diagonal or a matrix. With `sample_time`, the
    model is x[k+1] = A·x[k] + B·input[k] + w, Q and R are covariances, and the estimate includes this sample.
    """

    A: Array
    B: Array
    C: Array
    Q: Array = 1
    R: Array = 1
    D: Array = 0
    initial: Numbers = 0
    sample_time: Positive | None = keyword(default=None, kw_only=True)

    _example_ = {"A": [[-1]], "B": [[1]], "C": [[1]]}

    def equations(self, input: Signal, measurement: Signal) -> Signal:
        system = Matrices(self.A, self.B, self.C, self.D)
        clock = sample_clock(self.sample_time) if self.sample_time is not None or is_triggered() else None
        remedy = "Check that C sees every unstable mode."
        gain = _riccati_gain(numbers(system.a).T, numbers(system.c).T, self.Q, self.R, remedy, clock is not None)
        x = (clock.state if clock else state)(system.initial(self.initial), name="estimate")
        innovation = widened(measurement, len(system.c), "the measurement") - system.output(x, input)
        correction = matmul(tunable_rows(gain.T), innovation)
        if clock:
            x.next = system.change(x + correction, input)
            return narrowed(clock.hold(x + correction, x.initial))
        x.rate = system.change(x, input) + correction
        return narrowed(x)
