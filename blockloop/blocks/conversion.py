"""Linear systems of python-control and scipy.signal, to and from plain coefficients."""

from collections.abc import Iterator
from contextlib import contextmanager
from types import ModuleType
from typing import Any, TypeAlias

import numpy as np

from ..design.polynomials import trimmed
from ..errors import DiagramError, missing_extra, shorten
from ..expr.trace import Trace, numbers, tunable, tunable_rows
from .base import Block
from .parameters import Stated, as_matrix
from .realisation import Matrices, monic

ForeignSystem: TypeAlias = Any  # a linear system of either library; neither has type annotations
CANCELLED = 1e-13


def control_module() -> ModuleType:
    try:
        import control
    except ImportError:
        raise missing_extra("This conversion", "control") from None
    return control


def _is_scipy(system: ForeignSystem, sampled: bool) -> bool:
    """Which library the system is from, once it is known to be of the right kind."""
    if not (hasattr(system, "dt") and (hasattr(system, "to_zpk") or hasattr(system, "ninputs"))):
        raise DiagramError(f"{shorten(system)} is not a linear system of python-control or scipy.signal.")
    if sampled and (system.dt is True or not system.dt):
        raise DiagramError("this system has no sample time. Set its dt, or use a continuous block.")
    if not sampled and system.dt:
        raise DiagramError("this system is sampled. Use DiscreteTransferFunction or DiscreteStateSpace.")
    return hasattr(system, "to_zpk")


def _is_single(system: ForeignSystem, scipy: bool) -> bool:
    return bool((system.inputs * system.outputs if scipy else system.ninputs * system.noutputs) == 1)


def _coefficients(system: ForeignSystem) -> tuple[np.ndarray, np.ndarray]:
    """Of a scipy system. Its own conversions drop small leading coefficients, which a slow zero has."""
    from scipy import signal

    if hasattr(system, "num"):
        return system.num, system.den
    if hasattr(system, "gain"):
        return signal.zpk2tf(system.zeros, system.poles, system.gain)
    num, den = (np.ravel(each) for each in signal.ss2tf(system.A, system.B, system.C, system.D))
    # At the system's own speed, what the conversion has left of a cancelled term shows as rounding.
    speed = np.abs(np.roots(den)).max(initial=0) or 1.0
    terms = np.abs(num) / speed ** np.arange(len(num))
    return num[np.argmax(terms > CANCELLED * terms.max()) :], den


def as_transfer_function(system: ForeignSystem, sampled: bool) -> tuple[np.ndarray, np.ndarray, float]:
    scipy = _is_scipy(system, sampled)
    if not _is_single(system, scipy):
        raise DiagramError(
            "a transfer function block has one input and one output. Use StateSpace.from_system, or TransferMatrix's."
        )
    if scipy:
        num, den = _coefficients(system)
    else:
        with _converting():
            rational = control_module().tf(system)
        num, den = rational.num, rational.den
    num, den = np.ravel(num), np.ravel(den)
    monic(num, den)  # It refuses one that is not proper.
    return num, den, system.dt


def as_transfer_matrix(system: ForeignSystem) -> list[list[tuple[np.ndarray, np.ndarray]]]:
    """Entry by entry, since python-control needs slycot to convert a whole matrix."""
    from scipy import signal

    scipy = _is_scipy(system, sampled=False)
    if _is_single(system, scipy):
        return [[as_transfer_function(system, sampled=False)[:2]]]
    if not scipy and hasattr(system, "num"):
        return [list(zip(nums, dens)) for nums, dens in zip(system.num, system.den)]
    a, b, c, d, _ = as_state_space(system, sampled=False)
    return [
        [_coefficients(signal.StateSpace(a, b[:, [j]], c[[i]], d[i, j])) for j in range(d.shape[1])]
        for i in range(d.shape[0])
    ]


def as_state_space(
    system: ForeignSystem, sampled: bool
) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray, float]:
    scipy = _is_scipy(system, sampled)
    if scipy and not hasattr(system, "A") and _is_single(system, scipy):
        direct, b, a = monic(*as_transfer_function(system, sampled)[:2])
        companion = np.vstack([-np.array([a]), np.eye(len(a))[:-1]])
        matrices = companion, np.eye(len(a), 1), np.array([b]), np.array([[direct]])
    else:
        with _converting():
            form = system.to_ss() if scipy else control_module().ss(system)
        matrices = form.A, form.B, form.C, form.D
    if not np.size(matrices[0]):
        raise DiagramError("this system has no states. Use a Gain.")
    return *matrices, system.dt


@contextmanager
def _converting() -> Iterator[None]:
    try:
        yield
    except (ValueError, TypeError, NotImplementedError) as error:
        remedy = "Give a proper state-space system, or a block for each proper transfer function in it"
        raise DiagramError(f"its own library cannot convert this system ({error}). {remedy}.") from None


def scipy_transfer_function(num: np.ndarray, den: np.ndarray, dt: float | None = None) -> ForeignSystem:
    """scipy's constructor would drop small leading coefficients."""
    from scipy import signal

    system = signal.TransferFunction([1], [1], dt=dt) if dt else signal.TransferFunction([1], [1])
    den = np.array(trimmed(den, "den"))
    system.num = np.append(np.trim_zeros(num[:-1], "f"), num[-1]) / den[0]
    system.den = den / den[0]
    return system


def plain(value: Stated, dimensions: int = 0) -> np.ndarray:
    try:
        return np.array(value, dtype=float, ndmin=dimensions)
    except ValueError:
        raise DiagramError(
            "this block holds expressions, which only a diagram can evaluate. Use bl.linearize."
        ) from None


def plain_matrices(block: Block) -> list[np.ndarray]:
    with Trace().active():
        given = [plain(getattr(block, name)) for name in "ABCD"]
        system = Matrices(*(as_matrix(tunable_rows(each)) if each.ndim == 2 else tunable(each) for each in given))
        return [numbers(matrix) for matrix in (system.a, system.b, system.c, system.d)]
