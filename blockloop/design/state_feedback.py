"""Gain matrices for state feedback."""

import warnings

import numpy as np
from numpy.typing import ArrayLike

from ..errors import DiagramError, shorten
from ..lti.riccati import regulator
from ..lti.statespace import ackermann_gain

PLACED = 1e-6  # The characteristic polynomial may be so far off, with the fastest pole as the unit of frequency.
ROUNDING = 1e-10  # of a weight, as a share of its greatest element


def _finite(name: str, value: ArrayLike, kind: type = float) -> np.ndarray:
    try:
        array: np.ndarray = np.array(value, dtype=kind)
    except (TypeError, ValueError):
        array = np.array(np.nan)
    if not array.size or not np.isfinite(array).all():
        raise DiagramError(f"{name} must be finite numbers, not {shorten(value)}.")
    return array


def _plant(a: ArrayLike, b: ArrayLike) -> tuple[np.ndarray, np.ndarray]:
    a = np.atleast_2d(_finite("A", a))
    b = _finite("B", b)
    if b.ndim < 2:
        b = b.reshape(-1, 1)
    if b.ndim > 2 or a.shape != (len(b), len(b)):
        raise DiagramError(f"A must be square, and B have as many rows. They are {a.shape} and {b.shape}.")
    return a, b


def _weight(name: str, value: ArrayLike, size: int) -> np.ndarray:
    """A symmetric matrix, from itself, its diagonal, or one number for all of that."""
    weight = _finite(name, value)
    if weight.shape in ((), (size,)):
        weight = weight * np.eye(size)
    if weight.shape != (size, size):
        raise DiagramError(f"{name} must be a {size} × {size} matrix, its diagonal, or one number.")
    weight = (weight + weight.T) / 2
    if np.linalg.eigvalsh(weight)[0] < -ROUNDING * np.abs(weight).max():
        raise DiagramError(f"{name} has a negative eigenvalue, so it rewards an error. Make it positive semidefinite.")
    return np.asarray(weight)


def place(A: ArrayLike, B: ArrayLike, poles: ArrayLike) -> np.ndarray:
    """The gain K for which A − B·K has these poles. An observer's gain is `place(A.T, C.T, poles).T`.

    Parameters
    ----------
    A, B : array_like
        A continuous or a sampled plant.
    poles : array_like
        One for each state, the complex ones in conjugate pairs. With several inputs, a pole can be repeated only as
        often as there are inputs.

    Returns
    -------
    ndarray
        K, as (inputs, states), for the law u = −K·x.
    """
    from scipy.signal import place_poles

    a, b = _plant(A, B)
    wanted = _finite("poles", poles, complex).ravel()
    speed = np.abs(wanted).max() or np.abs(a).max() or 1.0
    polynomial = np.poly(wanted / speed)
    if len(wanted) != len(a) or np.abs(polynomial.imag).max() > PLACED:
        raise DiagramError(f"poles must be {len(a)} values, one for each state, with the complex ones in pairs.")

    try:
        if b.shape[1] == 1:
            gain = ackermann_gain(a / speed, b / speed, wanted / speed)
        else:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")  # They concern the robustness of the choice. The poles are checked.
                gain = place_poles(a, b, wanted if wanted.imag.any() else wanted.real).gain_matrix
        error = np.abs(np.poly((a - b @ gain) / speed) - polynomial).max()
    except (np.linalg.LinAlgError, ValueError):
        error = np.inf
    if not error < PLACED * np.abs(polynomial).max():
        remedy = "Check that the inputs reach every state"
        if b.shape[1] > 1:
            remedy += ", and repeat no pole more often than there are independent inputs"
        raise DiagramError(f"these poles cannot be placed. {remedy}.")
    return np.asarray(gain)


def lqr(A: ArrayLike, B: ArrayLike, Q: ArrayLike, R: ArrayLike, *, sampled: bool = False) -> np.ndarray:
    """The gain K that minimises the integral, or the sum, of xᵀ·Q·x + uᵀ·R·u.

    Parameters
    ----------
    A, B : array_like
        The plant.
    Q, R : array_like
        The weights of the states and of the inputs. Each is a matrix, its diagonal, or one number for all of that.
    sampled : bool
        Whether the plant is x[k + 1] = A·x[k] + B·u[k].

    Returns
    -------
    ndarray
        K, as (inputs, states), for the law u = −K·x.
    """
    a, b = _plant(A, B)
    q = _weight("Q", Q, len(a))
    r = _weight("R", R, b.shape[1])
    if not sampled and np.linalg.eigvalsh(r)[0] <= 0:
        raise DiagramError("R leaves an input free of cost, so its gain would be infinite. Make R positive definite.")
    try:
        gain = regulator(a, b, q, r, sampled).gain
        poles = np.linalg.eigvals(a - b @ gain)
        is_stable = np.all(np.abs(poles) < 1 if sampled else poles.real < 0)
    except (np.linalg.LinAlgError, ValueError):
        is_stable = np.False_
    if not is_stable:
        raise DiagramError(
            "no optimal gain stabilises this plant. The inputs must reach each mode that does not decay, "
            "and Q must weigh each that neither decays nor grows."
        )
    return gain
