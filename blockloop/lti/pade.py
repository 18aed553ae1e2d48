"""The Padé approximation of a dead time."""

import math
from dataclasses import replace

import numpy as np

from ..errors import DiagramError
from .lifting import HybridSystem
from .statespace import Realisation, controllable_form
from .transfer import TransferModel, transfer_model


def pade(delay: float, order: int = 1) -> TransferModel:
    """The Padé approximation of e^(−delay·s), with a numerator and a denominator of the same degree.

    Parameters
    ----------
    delay : float
        The dead time, which is not negative.
    order : int
        The degree, 1 or more.

    Returns
    -------
    TransferModel
        An all-pass transfer function without dead time.
    """
    if delay < 0 or order < 1:
        raise DiagramError("a Padé approximation needs a delay that is not negative and an order of 1 or more.")
    if delay == 0:
        return transfer_model([1.0], [1.0])

    powers = range(order, -1, -1)
    den = [math.comb(order, k) / math.perm(2 * order, k) * delay**k for k in powers]
    num = [(-1) ** k * coefficient for k, coefficient in zip(powers, den)]
    return transfer_model(num, den)


def unit_pade(order: int) -> Realisation:
    """The approximation of a dead time of 1. For any other, divide A and B by it."""
    num, den, _ = pade(1.0, order)
    return controllable_form(num, den)


def without_delays(system: Realisation, delays: np.ndarray, order: int) -> Realisation:
    """Approximate the dead times that lead from a system's last outputs z to its last inputs w.

    The states of the approximations follow the system's own.
    """
    from scipy.linalg import block_diag

    unit = unit_pade(order)
    approximations = [(unit.a / delay, unit.b / delay, unit.c, unit.d) for delay in delays]
    lags = Realisation(*(block_diag(*matrices) for matrices in zip(*approximations)))

    a, b, c, d = system
    n = len(a)
    m = b.shape[1] - len(delays)
    p = len(c) - len(delays)
    size = n + len(lags.a)

    # Each of these matrices gives a vector in terms of [x; the approximations' states; u].
    x = np.eye(n, size + m)
    lag_states = np.eye(len(lags.a), size + m, n)
    u = np.eye(m, size + m, size)
    z_without_w = c[p:] @ x + d[p:, :m] @ u
    w = np.linalg.solve(np.eye(len(delays)) - lags.d @ d[p:, m:], lags.c @ lag_states + lags.d @ z_without_w)
    z = z_without_w + d[p:, m:] @ w
    inputs = np.vstack([u, w])

    rates = np.vstack([a @ x + b @ inputs, lags.a @ lag_states + lags.b @ z])
    outputs = c[:p] @ x + d[:p] @ inputs
    return Realisation(rates[:, :size], rates[:, size:], outputs[:, :size], outputs[:, size:])


def without_continuous_delays(hybrid: HybridSystem, order: int) -> HybridSystem:
    """Approximate the dead times of continuous signals, by states after the others. Those of held values stay exact."""
    n = len(hybrid.rates)
    first_delay = hybrid.rates.shape[1] - len(hybrid.delays)
    first_follower = hybrid.rates.shape[1] - hybrid.followers
    is_continuous = np.asarray(hybrid.delay_inputs[:, np.r_[:n, first_delay:first_follower]].any(axis=1))
    is_continuous |= (hybrid.delay_inputs[:, first_follower:] != 0) @ is_continuous[first_follower - first_delay :]
    approximated = np.flatnonzero(is_continuous & (hybrid.delays > 0))
    a, b, c, d = unit_pade(order)

    def widened(matrix: np.ndarray) -> np.ndarray:
        """Insert a column of zeros for each new state."""
        return np.insert(matrix, [n] * (order * len(approximated)), 0.0, axis=1)

    rates = [widened(hybrid.rates)]
    delay_inputs = widened(hybrid.delay_inputs)
    delays = hybrid.delays.copy()
    for number, index in enumerate(approximated):
        lag_states = np.eye(order, delay_inputs.shape[1], n + number * order)
        rates.append((a @ lag_states + b * delay_inputs[index]) / delays[index])
        delay_inputs[index] = (c @ lag_states + d * delay_inputs[index])[0]
        delays[index] = 0.0

    update = hybrid.update
    return replace(
        hybrid,
        rates=np.vstack(rates),
        delay_inputs=delay_inputs,
        outputs=widened(hybrid.outputs),
        delays=delays,
        update=None if update is None else lambda firing: widened(update(firing)),
    )
