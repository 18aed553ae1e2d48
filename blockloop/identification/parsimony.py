"""When the further parameters of a process model are worth having."""

import numpy as np

from .output_error import OutputFit
from .validation import LEAST_GAIN, Validation, solve_normal, variance_of_product

SEARCH_ALLOWANCE = 3  # The best of many shapes and dead times gains this much more by chance, in variances.
OVERWHELMING = 3  # as a multiple of the evidence that is asked
SETTLED = 0.25  # A lag that is shorter than this share of the log is not mistaken for an integrator.
STEP_SHARE = 0.2  # of an input's largest move. Less may be its sensor's noise.
LEAST_BASELINE = 5  # rows
MOVING = 15  # what a trend must explain, in variances of one residual
SLIGHT = 0.02  # as a share of an output's spread


def simplest_fit(fits: list[OutputFit], validation: Validation, spread: np.ndarray) -> OutputFit:
    """Go from the fewest parameters to the most, and take each fit that earns its place."""
    holder, *challengers = sorted(fits, key=lambda fit: (fit.size, fit.cost / len(fit.innovations)))
    for challenger in challengers:
        if challenger.cost < holder.cost and _earns_its_place(challenger, holder, validation, spread):
            holder = challenger
    return holder


def _earns_its_place(challenger: OutputFit, holder: OutputFit, validation: Validation, spread: np.ndarray) -> bool:
    """Further parameters must explain more than they would of noise, and improve the free run on unseen rows."""
    evidence = _evidence(challenger, holder)
    # Whitening hides what is slow. But to drop a slow path, or to take it for an integrator, ruins a free run.
    if len(challenger.all_paths) > len(holder.all_paths):
        if evidence > OVERWHELMING or validation.is_better(challenger, holder, spread):
            return True
    elif holder.integrators > challenger.integrators:
        slowest = max((path.slowest for path in challenger.paths.values()), default=0.0)
        if slowest < SETTLED * validation.data.duration:
            return True
    return evidence > 1 and validation.gain(challenger, holder, spread) > LEAST_GAIN


def _evidence(challenger: OutputFit, holder: OutputFit) -> float:
    """What the challenger explains more, as a multiple of what Schwarz's criterion asks of its further parameters."""
    new = challenger.innovations
    old = holder.innovations
    if challenger.rows is not holder.rows:
        new = challenger.rows.among_all(new)
        old = holder.rows.among_all(old)
        in_either = ~np.isnan(np.fmin(new, old))
        # A row that one fit has skipped costs it what its other rows do.
        new, old = (np.nan_to_num(part[in_either], nan=np.nanstd(part)) for part in (new, old))
    gain = old @ old - new @ new
    if gain <= 0:
        return 0.0
    difference = old - new
    variance = max(variance_of_product(new, difference) / (difference @ difference), np.mean(new**2))
    return float(gain / variance / ((challenger.size - holder.size) * np.log(len(new)) + SEARCH_ALLOWANCE))


def may_start_moving(validation: Validation, output: int) -> bool:
    """Whether a log may have begun away from rest. Beside a single step, an initial state can mimic any response.

    So in a step test the rows before the step decide.
    """
    data = validation.data
    if not validation.is_interleaved:
        return True
    sizes = np.abs(data.moves)
    is_step = (sizes > STEP_SHARE * sizes.max(axis=0)).any(axis=1)
    for rows in data.logs:
        is_before = (np.cumsum(is_step[rows]) == 0) & ~np.isnan(data.y[rows, output])
        y = data.y[rows, output][is_before]
        if len(y) < LEAST_BASELINE:
            if is_step[rows].sum() > len(data.inputs):
                return True
            continue
        times = data.elapsed[rows][is_before]
        trend = np.polynomial.Polynomial.fit(times, y, 2)(times)
        is_significant = np.var(trend) * (len(y) - 3) > MOVING * np.var(y - trend)
        if is_significant and np.ptp(trend) > SLIGHT * data.spreads[output]:
            return True
    return False


def is_idle_integrator(fit: OutputFit, index: int) -> bool:
    """Whether a path's zero all but cancels its integrator."""
    shape = fit.paths[index].shape
    if not (shape.has_integrator and shape.has_zero):
        return False
    gain, times_lead = fit.coefficients[fit.places[index]][:2]
    return bool(abs(times_lead) > abs(gain) * fit.rows.data.duration)


def is_delay_doubtful(fit: OutputFit, index: int) -> bool:
    """Whether the dead time is within three standard errors of 0."""
    ends = dict(zip(fit.slopes, len(fit.columns) + np.cumsum([len(slopes) for slopes in fit.slopes.values()])))
    slope = fit.white_jacobian[ends[index] - 1]
    others = np.delete(fit.white_jacobian, ends[index] - 1, axis=0)
    own = slope - solve_normal(others @ others.T, others @ slope) @ others
    return bool((fit.paths[index].theta * (own @ own)) ** 2 < 9 * variance_of_product(fit.innovations, own))
