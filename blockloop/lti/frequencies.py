"""Frequency grids that miss no resonance, and the count of a linear model's unstable roots."""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from .. import limits
from ..errors import DiagramError
from .evaluation import folded_form, transfer_matrix
from .folding import FoldedModel
from .ripple import cut_open, felt_delay, gains_round_delays

if TYPE_CHECKING:
    from .model import LinearModel

MOST_POINTS = 60_000
PER_DECADE = 16
GONE_IN_A_SAMPLE = 1e-3  # A root in z that is smaller than this only stands for a delay.
MOST_STATES_FOR_ZEROS = 200
ACROSS_A_RESONANCE = [-100, -10, -3, -1, -0.3, 0.3, 1, 3, 10, 100]  # as multiples of its width
HARMLESS = 0.1  # Dead times with less gain round them, all together, cannot turn the determinant far.
POINTS_FOR_A_STATE = 4  # Up to the Nyquist frequency, each state turns a sampled model's phase by at most half a turn.
POLYNOMIAL_BEND = 1.0  # of a polynomial's logarithm, from one frequency to the next. A sharp root gives about π.
MARGINAL = 1e-10  # A root this near the imaginary axis, as a share of the model's frequencies, is not stable.


def check_size(model: "LinearModel") -> None:
    """Refuse a model whose poles would take too long to find."""
    if len(model.B) > limits.LINEAR_STATES:
        raise DiagramError(
            f"the loop has more than the limit of {limits.LINEAR_STATES:,} states for this. "
            "Use fewer cells, or collocation."
        )


def _without_lags(model: "LinearModel") -> "LinearModel":
    """A model that folds, with its dead times left out. Its slow roots are about the model's own."""
    if not (form := folded_form(model)):
        return model
    n = form.states
    whole = form.matrices.sum(axis=0)
    return replace(model, A=whole[:n, :n], B=whole[:n, n:], C=whole[n:, :n], D=whole[n:, n:], state_names=())


def poles_of(model: "LinearModel") -> np.ndarray:
    """The poles with every dead time cut open or, in a model that folds, left out."""
    check_size(model)
    return _in_s(model, np.linalg.eigvals(_without_lags(model).A))


def _in_s(model: "LinearModel", roots: np.ndarray) -> np.ndarray:
    """A sampled model's roots as the s for which z = e^(s·dt), less those that only stand for its delays."""
    roots = np.asarray(roots, dtype=complex)
    return roots if model.dt is None else np.log(roots[np.abs(roots) > GONE_IN_A_SAMPLE]) / model.dt


def zeros_of(model: "LinearModel") -> np.ndarray:
    """The zeros of a small single loop with its dead times left out. A notch is as narrow as a resonance."""
    model = _without_lags(model)
    n = len(model.B)
    if not 0 < n <= MOST_STATES_FOR_ZEROS:
        return np.zeros(0, dtype=complex)
    from scipy.linalg import eigvals

    rows = [0, *range(len(model.outputs), len(model.D))]
    columns = [0, *range(len(model.inputs), model.D.shape[1])]
    direct = model.D[np.ix_(rows, columns)] - np.diag([0.0] + [1.0] * len(model.delays))
    pencil = np.block([[model.A, model.B[:, columns]], [model.C[rows], direct]])
    on_states = np.diag([1.0] * n + [0.0] * len(rows))
    with np.errstate(all="ignore"):
        zeros = eigvals(pencil, on_states)
    is_finite = np.abs(zeros) < 1e7 * np.abs(pencil).max()
    return _in_s(model, zeros[is_finite])


def frequency_range(model: "LinearModel", roots: np.ndarray) -> tuple[float, float]:
    """The lowest and the highest frequency at which something happens."""
    sizes = np.concatenate([np.abs(roots), 1 / model.delays[model.delays > 0]])
    if model.dt:
        sizes = np.append(sizes[sizes < math.pi / model.dt], math.pi / model.dt)
    if model.dt and folded_form(model):
        sizes = np.append(sizes, 1 / (len(model.B) * model.dt))  # No dead time is longer than this.
    sizes = sizes[sizes > 1e-12 * sizes.max(initial=0)]
    return (float(sizes.min()), float(sizes.max())) if len(sizes) else (1.0, 1.0)


def initial_grid(low: float, high: float, roots: np.ndarray) -> np.ndarray:
    """A logarithmic grid, and points across each lightly damped root."""
    sharp = roots[(roots.imag > 0) & (np.abs(roots.real) < 0.1 * roots.imag)]
    widths = np.maximum(np.abs(sharp.real), 1e-9 * sharp.imag)
    near = (sharp.imag[:, None] + widths[:, None] * ACROSS_A_RESONANCE).ravel()
    grid = np.geomspace(low, high, int(PER_DECADE * math.log10(high / low)) + 2)
    return np.unique(np.concatenate([grid, near[(near > low) & (near < high)]]))


def sampled_grid(model: "LinearModel", low: float, roots: np.ndarray) -> np.ndarray:
    """The initial grid of a sampled model, up to the Nyquist frequency."""
    assert model.dt
    end = math.pi / model.dt
    return np.union1d(initial_grid(low, end, roots), np.linspace(low, end, POINTS_FOR_A_STATE * len(model.B) + 2))


def changes_of(logarithms: np.ndarray) -> np.ndarray:
    """The differences of complex logarithms, with each phase taken the shorter way round."""
    changes = np.diff(logarithms)
    return np.asarray(changes - 2j * math.pi * np.round(changes.imag / (2 * math.pi)))


def with_neighbours(omega: np.ndarray, bends: np.ndarray) -> np.ndarray:
    """The intervals that bend, and those beside them that are no narrower.

    A pair of sharp roots turns the phase by a whole turn. In the middle of an interval, it shows only in the next ones.
    """
    widths = np.diff(omega)
    least_widths = np.where(bends, 0.99 * widths, math.inf)
    is_coarse = bends.copy()
    is_coarse[1:] |= widths[1:] > least_widths[:-1]
    is_coarse[:-1] |= widths[:-1] > least_widths[1:]
    return is_coarse


def refined_grid(
    function: Callable[[np.ndarray], np.ndarray],
    omega: np.ndarray,
    is_coarse: Callable[[np.ndarray, np.ndarray], np.ndarray],
) -> tuple[np.ndarray, np.ndarray]:
    """Halve each interval that `is_coarse(omega, values)` marks, the lowest first. Returns the grid and its values."""
    values = function(omega)
    while len(omega) < MOST_POINTS:
        with np.errstate(all="ignore"):
            can_be_halved = np.diff(omega) > 1e-12 * omega[1:]
            split = np.flatnonzero(is_coarse(omega, values) & can_be_halved)[: MOST_POINTS // 20]
        if not len(split):
            break
        middles = (omega[split] + omega[split + 1]) / 2
        omega = np.insert(omega, split + 1, middles)
        values = np.insert(values, split + 1, function(middles), axis=0)
    return omega, values


def _folded_is_stable(model: "LinearModel", form: FoldedModel, shift: float) -> bool:
    """By the argument principle: det(I − A/z) is 1 at infinity, so it circles 0 once for each unstable root."""
    dt = model.dt
    assert dt

    def logarithms_at(omega: np.ndarray) -> np.ndarray:
        return form.evaluate(np.exp((1j * omega - shift) * dt))[1]

    def is_coarse(omega: np.ndarray, logarithms: np.ndarray) -> np.ndarray:
        return with_neighbours(omega, np.abs(changes_of(logarithms)) > POLYNOMIAL_BEND)

    grid = np.append(0, sampled_grid(model, shift / 10, np.zeros(0, dtype=complex)))
    omega, logarithms = refined_grid(logarithms_at, grid, is_coarse)
    if len(omega) >= MOST_POINTS:  # Thousands of roots lie near the contour.
        return bool(np.abs(np.linalg.eigvals(model.A)).max() < math.exp(-shift * dt))
    return bool(np.isfinite(logarithms).all() and abs(changes_of(logarithms).imag.sum()) < math.pi / 2)


def is_stable(model: "LinearModel") -> bool:
    """Whether every root of a model without inputs or outputs lies in the open left half plane.

    With dead times the roots are counted by the argument principle. They are the zeros of det(I − M·E), where E holds
    the dead times, and M leads from what leaves them to what enters them. M's own poles are known.
    """
    poles = poles_of(model)
    low, high = frequency_range(model, poles)
    rounding = 1e-13 if model.dt else 1e-15
    shift = MARGINAL * low + rounding * high  # The contour runs so far to the left of the imaginary axis.
    if form := folded_form(model):
        return _folded_is_stable(model, form, shift)
    count = len(model.delays)
    if not count:
        return bool(np.all(poles.real < -shift))

    far_gain = np.abs(np.linalg.eigvals(np.abs(model.D))).max()
    if far_gain >= 1 - 1e-12:
        return False  # A jump comes round undiminished: the least change of a dead time destabilises.
    # Below this gain round the dead times, their turning cannot carry the determinant round zero.
    harmless_gain = max(1 / count, (1 + far_gain) / 2) if far_gain else 1 / count

    opened = cut_open(model)
    passes_jumps = model.D.any(axis=0) & model.D.any(axis=1)
    doubtful = poles[poles.real > -1e-3 * np.abs(poles) - 1e-3 * low]  # These are cancelled against stable ones.
    if np.sum(np.abs(doubtful) < 1e-3 * low) > 1:  # Rounding scatters a multiple integrator.
        shift = max(shift, 1e-7 * low)

    def gain_and_determinant(omega: np.ndarray) -> np.ndarray:
        """The gain round all dead times, the determinant, and then the gain round each dead time."""
        s = 1j * omega - shift
        m = transfer_matrix(opened, s)
        lags = np.exp(-s[:, None, None] * model.delays)
        # Dividing by the determinant at infinite frequency, which has no unstable zero, makes the ratio end at 1.
        determinant = np.linalg.det(np.eye(count) - m * lags) / np.linalg.det(np.eye(count) - model.D * lags)
        determinant *= np.prod((s[:, None] - doubtful) / (s[:, None] + np.abs(doubtful) + low), axis=1)
        sizes = np.nan_to_num(np.abs(m))
        gain = sizes[:, 0, 0] if count == 1 else np.abs(np.linalg.eigvals(sizes)).max(axis=1)
        return np.column_stack([gain, determinant, gains_round_delays(m * lags)])

    def is_coarse(omega: np.ndarray, values: np.ndarray) -> np.ndarray:
        gain = np.maximum(values[1:, 0].real, values[:-1, 0].real)
        determinant = values[:, 1]
        delay = felt_delay((values[:, 2:].real > HARMLESS / count) | passes_jumps, model.delays)
        turns = (np.diff(omega) * delay > 1) & (gain > (far_gain + harmless_gain) / 2)
        bends = np.abs(np.log(determinant[1:] / determinant[:-1])) > 0.7
        return np.asarray(turns | bends)

    final_gain = (3 * far_gain + harmless_gain) / 4
    while gain_and_determinant(np.array([10 * high]))[0, 0].real > final_gain and high < 1e30:
        high *= 10
    grid = np.append(0, initial_grid(shift / 10, 1e3 * high, poles))
    omega, values = refined_grid(gain_and_determinant, grid, is_coarse)

    phase = np.unwrap(np.angle(values[:, 1]))
    unstable_roots = round((phase[0] - phase[-1]) / math.pi)
    return len(omega) < MOST_POINTS and unstable_roots == 0
