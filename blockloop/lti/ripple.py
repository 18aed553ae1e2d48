"""How much each dead time of a linear model matters at a frequency.

As the frequency rises, a dead time turns for ever, and to follow every turn of a long one takes a very fine grid. That
is wasted where its signal is faint, as it is in a slow loop beside the fast one whose margins are wanted.
"""

from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from .evaluation import transfer_matrix

if TYPE_CHECKING:
    from .model import LinearModel

STRONG_LOOP = 0.5  # With more gain round a dead time, its turning can bring a resonance.


def cut_open(model: "LinearModel") -> "LinearModel":
    """The model whose last inputs are what leaves the dead times, and whose last outputs are what enters them."""
    inputs = [""] * model.D.shape[1]
    outputs = [""] * model.D.shape[0]
    return replace(model, delays=np.zeros(0), inputs=inputs, outputs=outputs)


def _inverses(matrices: np.ndarray) -> np.ndarray:
    """The inverse of each matrix, or NaN where there is none."""
    inverses = np.full_like(matrices, np.nan)
    is_regular = np.isfinite(np.linalg.slogdet(matrices)[1])
    inverses[is_regular] = np.linalg.inv(matrices[is_regular])
    return inverses


def gains_round_delays(round_trip: np.ndarray) -> np.ndarray:
    """The gain round each dead time while all others are closed, as (frequencies, dead times).

    `round_trip` leads from what enters the dead times, through them, to what enters them again.
    """
    with np.errstate(all="ignore"):
        sensitivities = _inverses(np.eye(round_trip.shape[1]) - round_trip)
        gains = np.abs(1 - 1 / np.diagonal(sensitivities, axis1=1, axis2=2))
    return np.asarray(np.nan_to_num(gains, nan=np.inf, posinf=np.inf))


def ripples(opened: "LinearModel", delays: np.ndarray, omega: np.ndarray) -> np.ndarray:
    """The radius of the circle on which each dead time's phase can move L, as (frequencies, dead times).

    `opened` is the single loop L, cut open. In terms of one dead time's factor e, L = L₀ + p·e/(1 − g·e), where g is
    the gain round that dead time. So the radius is at most |p|/(1 − |g|), and dL/de = p/(1 − g·e)².
    """
    with np.errstate(all="ignore"):
        paths = transfer_matrix(opened, 1j * omega)
        paths[:, :, 1:] *= np.exp(-1j * omega[:, None, None] * delays)
        round_trip = paths[:, 1:, 1:]
        sensitivities = _inverses(np.eye(len(delays)) - round_trip)
        to_output = (paths[:, :1, 1:] @ sensitivities)[:, 0]
        from_input = (sensitivities @ paths[:, 1:, :1])[:, :, 0]
        through = np.abs(to_output * from_input / np.diagonal(sensitivities, axis1=1, axis2=2) ** 2)
        gains = gains_round_delays(round_trip)
        return np.where((gains < STRONG_LOOP) & np.isfinite(through), through / (1 - gains), np.inf)


def felt_delay(is_felt: np.ndarray, delays: np.ndarray) -> np.ndarray:
    """For each interval of a grid, the sum of the dead times that are felt at either of its ends."""
    return np.asarray((is_felt[1:] | is_felt[:-1]) @ delays)
