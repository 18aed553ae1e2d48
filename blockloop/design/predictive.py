"""Model predictive control: an observer that leaves no offset, and the quadratic programme in condensed form.

The controller's state is z = [the model's states; a disturbance for each output; the last input].
"""

from typing import NamedTuple

import numpy as np

from ..errors import DiagramError
from .hybrid import Sampled

STABLE = 1 - 1e-9  # A pole's size is below this.
INDEPENDENT = 1e-9  # A direction that is shorter than this share of its terms adds nothing.
STATE_NOISE = 1e-6  # beside the disturbances'. It keeps a mode that they do not reach from being ignored.
SOFTNESS = 1e4  # Passing an output's limit costs so many times what an error of that size does, over the horizon.
MOST_GROWTH = 1e8  # of an unstable mode over the horizon. Beyond it, the predictions lose the digits that matter.
RIDGE = 1e-12


class Observer(NamedTuple):
    """z += gain · (y − C·z), and then z = A·z + B·Δu. The first sample has a gain of its own, which starts at rest."""

    A: np.ndarray
    B: np.ndarray
    C: np.ndarray
    gain: np.ndarray
    first_gain: np.ndarray


def _reached(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    """An orthonormal basis of the states that the inputs reach, by Arnoldi's process."""
    basis, waiting = np.zeros((len(a), 0)), [column / np.linalg.norm(column) for column in b.T if column.any()]
    while waiting and basis.shape[1] < len(a):
        vector = waiting.pop(0)
        for _ in range(2):
            vector = vector - basis @ (basis.T @ vector)
        if (length := np.linalg.norm(vector)) > INDEPENDENT:
            basis = np.column_stack([basis, vector / length])
            waiting.append(a @ basis[:, -1] / np.linalg.norm(a, 1))
    return basis


def _minimal(a: np.ndarray, b: np.ndarray, c: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Two entries with an integrator each can hold a mode that no output sees."""
    basis = _reached(a, b)
    a, b, c = basis.T @ a @ basis, basis.T @ b, c @ basis
    basis = _reached(a.T, c.T)
    return basis.T @ a @ basis, basis.T @ b, c @ basis


def _disturbances(at_rest: np.ndarray, b: np.ndarray, outputs: int) -> np.ndarray:
    """Where they enter: at the inputs as far as the outputs can tell those apart, and otherwise at the outputs.

    The condition is that of Pannocchia and Rawlings, "Disturbance models for offset-free model-predictive control".
    """
    chosen, unit = at_rest, np.eye(len(at_rest))
    for column in (*np.vstack([b, np.zeros((outputs, b.shape[1]))]).T, *unit[len(b) :], *unit[: len(b)]):
        wider = np.column_stack([chosen, column])
        lengths = np.linalg.norm(wider, axis=0)
        if lengths.all() and np.linalg.matrix_rank(wider / lengths, INDEPENDENT) == wider.shape[1]:
            chosen = wider
    return chosen[:, at_rest.shape[1] :]


def observer(model: Sampled, horizon: int) -> Observer:
    """For a stable model, the disturbance is today's difference. Any other gets a Kalman filter."""
    from scipy.linalg import solve_discrete_are

    (p, m), (a, b, c, d, _) = model.D.shape, model
    radius = np.abs(np.linalg.eigvals(a)).max(initial=0)
    if radius > MOST_GROWTH ** (1 / horizon):
        longest = int(np.log(MOST_GROWTH) / np.log(radius))
        raise DiagramError(f"the model is too unstable to predict so far. Shorten the horizon to {longest} or less.")
    is_stable = radius < STABLE
    a, b, c = (a, b, c) if is_stable else _minimal(a, b, c)
    n = len(a)
    at_rest = np.vstack([a - np.eye(n), c])
    entering = np.eye(n + p, p, -n) if is_stable else _disturbances(at_rest, b, p)
    wide_a, wide_c = np.block([[a, entering[:n]], [np.zeros((p, n)), np.eye(p)]]), np.hstack([c, entering[n:]])
    gain = first_gain = np.eye(n + p, p, -n)
    if not is_stable:
        # An output's noise is taken to be what the disturbances do to it within the horizon.
        effects = np.array([wide_c @ np.linalg.matrix_power(wide_a, k)[:, n:] for k in range(1, horizon + 1)])
        sizes = 1 / np.abs(effects).max(axis=(0, 1)).clip(1e-300)
        noise = np.diag([*[STATE_NOISE * ((entering[:n] * sizes) ** 2).sum() / n] * n, *sizes**2])
        spread = np.diag((np.abs(effects * sizes).mean(axis=0).max(axis=1) / horizon) ** 2)
        try:
            first_gain = np.asarray(np.linalg.solve(np.hstack([at_rest, entering]), np.eye(n + p, p, -n)))
            covariance = solve_discrete_are(wide_a.T, wide_c.T, noise, spread)
        except (np.linalg.LinAlgError, ValueError):
            raise DiagramError(
                "no observer was found for this model. Check that its outputs see every unstable mode."
            ) from None
        gain = covariance @ wide_c.T @ np.linalg.inv(wide_c @ covariance @ wide_c.T + spread)
    # The outputs are measured just before the move.
    moves = np.vstack([b, np.zeros((p, m)), np.eye(m)])
    whole_a = np.hstack([np.vstack([wide_a, np.zeros((m, n + p))]), moves])
    return Observer(whole_a, moves, np.hstack([wide_c, d]), *(np.pad(g, ((0, m), (0, 0))) for g in (gain, first_gain)))


class Affine(NamedTuple):
    """Some quantities, as by_data · [z; set points] + by_choice · v."""

    by_data: np.ndarray
    by_choice: np.ndarray


class Condensed(NamedTuple):
    """The cost is |v|² and a constant, so v = 0 is the answer where no limit acts. Rows go sample by sample."""

    moves: Affine
    inputs: Affine
    outputs: Affine
    slacks: Affine  # by how much each output may pass its limits


def condensed(
    model: Observer, horizon: int, moves: int, output_weight: np.ndarray, move_weight: np.ndarray
) -> Condensed:
    from scipy.linalg import solve_triangular

    (size, m), p = model.B.shape, len(model.C)
    powers = [model.C]
    for _ in range(horizon):
        powers.append(powers[-1] @ model.A)
    free, steps = np.vstack(powers[1:]), np.vstack(powers[:-1]) @ model.B
    if not (np.isfinite(steps).all() and steps.any()):
        raise DiagramError("within the horizon, no move reaches an output. Lengthen it beyond the dead time.")
    forced = np.hstack([np.pad(steps, ((k * p, 0), (0, 0)))[: horizon * p] for k in range(moves)])
    roots, errors = (
        np.sqrt(np.tile(output_weight, horizon))[:, None],
        np.hstack([free, -np.tile(np.eye(p), (horizon, 1))]),
    )
    # By a QR factorisation and not by the normal equations, which an unstable model would leave no digits in.
    damping = np.tile(move_weight, moves) + RIDGE * np.square(roots * steps).sum(axis=0).min(initial=1) * (
        not move_weight.all()
    )
    orthogonal, triangle = np.linalg.qr(np.vstack([roots * forced, np.diag(np.sqrt(damping))]))
    if not np.abs(np.diag(triangle)).min() > 0:
        raise DiagramError("an input has no effect and no cost. Give it a move_weight above 0.")
    inverse = solve_triangular(triangle, np.eye(moves * m))
    move = Affine(-inverse @ orthogonal[: horizon * p].T @ (roots * errors), np.pad(inverse, ((0, 0), (0, p))))
    sums = np.kron(np.tri(moves), np.eye(m))
    last_input = np.tile(np.eye(m, size + p, size - m), (moves, 1))
    # An output without a weight of its own takes the one that would make its moves cost as much as it does.
    weights = np.maximum(
        output_weight, damping.max() / np.square(steps.reshape(horizon, p, m)).sum(axis=(0, 2)).clip(1e-300)
    )
    slack = np.hstack([np.zeros((p, moves * m)), np.diag(1 / np.sqrt(SOFTNESS * horizon * weights))])
    return Condensed(
        move,
        Affine(last_input + sums @ move.by_data, sums @ move.by_choice),
        Affine(np.pad(free, ((0, 0), (0, p))) + forced @ move.by_data, forced @ move.by_choice),
        Affine(np.zeros((p, size + p)), slack),
    )
