"""Whether a model predictive controller looks far enough ahead for each of its loops."""

import numpy as np

from ..errors import DiagramError
from ..lti.lifting import LiftedModel
from .observer import STABLE, Observer
from .predictive import Condensed, predictions

GROWS = 1 + 1e-4  # Rounding can move a repeated pole at 1 nearly so far.
FAR = 16  # So many horizons ahead, a response is taken to have found its direction.


def arrivals_of(model: LiftedModel) -> np.ndarray:
    """For each output and input, the first sample at which a move shows. It is infinite where there is no path."""
    from scipy.sparse import csr_array
    from scipy.sparse.csgraph import dijkstra

    arrivals = np.where(model.D != 0, 1, np.inf)
    links = csr_array(model.A.T != 0)
    for j, column in enumerate(model.B.T):
        if column.any():
            to_states = 1 + dijkstra(links, indices=np.flatnonzero(column), unweighted=True, min_only=True)
            arrivals[:, j] = np.minimum(arrivals[:, j], np.where(model.C != 0, to_states, np.inf).min(axis=1))
    return arrivals


def _loop_count(has_path: np.ndarray) -> int:
    """How many outputs can each be paired with an input of their own."""
    from scipy.sparse import csr_array
    from scipy.sparse.csgraph import structural_rank

    return int(structural_rank(csr_array(has_path)))


def check_arrivals(arrivals: np.ndarray, horizon: int, is_wanted: np.ndarray) -> None:
    """Refuse a horizon that ends within the dead time of a loop. `is_wanted` marks outputs with a weight or a limit.

    A path may lie beyond the horizon if its input and its output both have another, and no loop is lost.
    """
    if np.isinf(arrivals).all():
        raise DiagramError("no input of the model reaches an output. Check its gains.")
    has_path = np.isfinite(arrivals) & is_wanted[:, None]
    if not _missed_paths(arrivals, has_path, horizon).any():
        return
    # The path to name is the one that sets the shortest horizon that would do.
    later = np.unique(arrivals[has_path & (arrivals > horizon)])
    enough = next(longer for longer in later if not _missed_paths(arrivals, has_path, longer).any())
    is_decisive = _missed_paths(arrivals, has_path, enough - 1) & (arrivals == enough)
    raise _dead_time_error(arrivals, is_decisive, horizon, "so that loop would stay open")


def _missed_paths(arrivals: np.ndarray, has_path: np.ndarray, horizon: float) -> np.ndarray:
    """The paths beyond the horizon without which an input, an output or a loop is lost."""
    is_seen = has_path & (arrivals <= horizon)
    is_late = has_path & ~is_seen
    is_missed = is_late & ~(is_seen.any(axis=0) & is_seen.any(axis=1, keepdims=True))
    if is_late.any() and not is_missed.any() and _loop_count(is_seen) < _loop_count(has_path):
        return np.asarray(is_late)
    return np.asarray(is_missed)


def _dead_time_error(arrivals: np.ndarray, is_missed: np.ndarray, horizon: int, consequence: str) -> DiagramError:
    i, j = np.unravel_index(np.where(is_missed, arrivals, 0).argmax(), arrivals.shape)
    return DiagramError(
        f"the horizon is {horizon} samples, but a move of input {j} takes {arrivals[i, j]:.0f} to reach output {i}, "
        f"{consequence}. Lengthen it beyond the dead time."
    )


def check_stability(
    model: Observer, problem: Condensed, arrivals: np.ndarray, horizon: int, has_setpoint: np.ndarray
) -> None:
    """Refuse a horizon that hides where a response is going, if the controller then runs away on its own model."""
    size, m = model.B.shape
    p = len(model.C)
    if model.radius >= STABLE and not has_setpoint.all():
        return  # Limits alone may be what holds an output.
    closed_loop = model.A + model.B @ problem.moves.by_data[:m, :size]
    if np.abs(np.linalg.eigvals(closed_loop)).max() < GROWS:
        return

    has_path = np.isfinite(arrivals) & has_setpoint[:, None]
    is_late = has_path & (arrivals > horizon)
    if is_late.any():
        raise _dead_time_error(arrivals, is_late, horizon, "which makes the loop unstable")

    within = predictions(model, arrivals, horizon)[1].reshape(horizon, p, m).sum(axis=0)
    far_ahead = model.C @ np.linalg.matrix_power(model.A, FAR * horizon) @ model.B
    turns_round = has_path & (within * far_ahead < -1e-6 * within**2)  # A response that only dies away does not.
    if turns_round.any():
        i, j = np.argwhere(turns_round)[0]
        raise DiagramError(
            f"within the horizon of {horizon} samples, output {i} answers input {j} mostly in the wrong direction, "
            "which makes the loop unstable. Lengthen it beyond the inverse response."
        )
