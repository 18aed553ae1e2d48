"""Figures of merit of a step response."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..arguments import expect, expect_numbers
from ..errors import warn
from ..simulation.result import Result
from .curves import Curve, Window, solved

PeakFinder = Callable[[np.ndarray, np.ndarray, float], tuple[float, float]]

BAND = 0.02
SHARPEST_BEND = 0.3  # The second difference, as a share of the step, of a lag that is recorded about once in its time.
QUIET_SHARE = 0.1  # A response has settled if it spends at least this last share of the time inside the band.
RISE = (0.1, 0.9)  # the shares of the step between which the rise time counts
MOST_REFINEMENTS = 5
CONVERGED = 1e-4  # A refinement that moves no figure by a larger share is the last.
INSTANT = 1e-9  # as a share of the window


@dataclass(frozen=True)
class StepInfo:
    """The figures of a step response. Times count from the start of the step.

    Attributes
    ----------
    rise_time : float
        From 10 % to 90 % of the step.
    settling_time : float
        From then on, the response stays within 2 % of the step's size.
    overshoot : float
        In percent of the step's size.
    peak, peak_time : float
        The extreme value in the step's direction, and its time.
    final : float
        The final value.
    """

    rise_time: float
    settling_time: float
    overshoot: float
    peak: float
    peak_time: float
    final: float


def step_info(
    result: Result,
    signal: str = "y",
    start: float | None = None,
    stop: float | None = None,
    *,
    initial: float | None = None,
    final: float | None = None,
) -> StepInfo:
    """Rise time, settling time, overshoot and peak of a recorded signal.

    They come from the solver's solution, whatever `dt` is: the case is run again, and read where the figures lie. If it
    cannot be, as for a session's result, they come from the recorded points.

    Parameters
    ----------
    result : Result
        One run.
    signal : str
        A scalar signal that it has recorded.
    start, stop : float, optional
        The times between which the signal is judged. By default that is the whole run.
    initial, final : float, optional
        The levels between which the step runs. By default they are the value just before `start`, and the last value.

    Returns
    -------
    StepInfo
        A response that has not settled gives NaN for all that depends on its final value.
    """
    expect("result", result, Result, "the result of one run")
    expect_numbers(start=start, stop=stop, initial=initial, final=final)
    return step_infos(result, [signal], start, stop, initial, final)[signal]


def step_infos(
    result: Result,
    signals: Sequence[str],
    start: float | None,
    stop: float | None,
    initial: float | None = None,
    final: float | None = None,
) -> dict[str, StepInfo]:
    """`step_info` of several signals, which share the runs that it takes."""
    windows = [Window.of(result, signal, start, stop) for signal in signals]
    figures = {}
    finer = []  # the windows whose figures may still move, with the times at which to look next
    for window, curve in zip(windows, solved(result, [(window, window.survey_times()) for window in windows])):
        if curve is None or not window.agrees_with(curve):
            curve = window.as_recorded()
            _warn_if_unresolved(result, window.signal, curve)
            figures[window.signal] = _measured(curve, initial, final, _interpolated_peak).figures
        else:
            figures[window.signal], moments = _measured(curve, initial, final, _highest_point)
            finer.append((window, window.finer_times(curve, moments)))

    for _ in range(MOST_REFINEMENTS):
        wanted = finer
        finer = []
        for (window, _), curve in zip(wanted, solved(result, wanted)):
            if curve is None:
                continue
            coarser = figures[window.signal]
            figures[window.signal], moments = _measured(curve, initial, final, _highest_point)
            if not _agree(coarser, figures[window.signal], curve):
                finer.append((window, window.finer_times(curve, moments)))
    return figures


def figures_on_grid(curve: Curve) -> StepInfo:
    """The figures of a curve with evenly spaced points, read between them."""
    return _measured(curve, None, None, _interpolated_peak).figures


def extreme_on_grid(curve: Curve, direction: float) -> float:
    """The greatest value of such a curve or, in the direction −1, the least."""
    return _interpolated_peak(curve.t, curve.y, direction)[1]


def refined_curve(window: Window, direction: float) -> Curve:
    """The solver's solution, with fine points round its greatest value or, in the direction −1, its least."""
    (curve,) = solved(window.result, [(window, window.survey_times())])
    if curve is None:
        return window.as_recorded()
    for _ in range(MOST_REFINEMENTS):
        time, extreme = _highest_point(curve.t, curve.y, direction)
        curve = solved(window.result, [(window, window.finer_times(curve, [time]))])[0] or curve
        if abs(_highest_point(curve.t, curve.y, direction)[1] - extreme) <= CONVERGED * np.ptp(curve.y):
            break
    return curve


class _Measurement(NamedTuple):
    figures: StepInfo
    moments: list[float]  # at which they were read


def _measured(curve: Curve, initial: float | None, final: float | None, find_peak: PeakFinder) -> _Measurement:
    t, y, before = curve
    first = before if initial is None else initial
    last = float(y[-1] if final is None else final)
    size = last - first
    excursions = np.abs(y - first)
    if abs(size) <= 1e-9 * max(excursions.max(), 1e-6 * abs(first)):  # It ends where it began.
        peak_time, peak = find_peak(t, y, np.sign(y[excursions.argmax()] - first))
        return _Measurement(StepInfo(math.nan, math.nan, math.nan, peak, peak_time, last), [peak_time])

    share = (y - first) / size
    peak_time, peak = find_peak(t, y, np.sign(size))
    settling_time = _settling_time(t, share)
    if final is None and settling_time > (1 - QUIET_SHARE) * t[-1]:  # The last value may not be the final one.
        return _Measurement(StepInfo(math.nan, math.nan, math.nan, peak, peak_time, math.nan), [peak_time])
    if settling_time > t[-1]:
        settling_time = math.nan

    rise_start, rise_end = (_first_reaching(t, share, level) for level in RISE)
    overshoot = max(float(100 * (peak - last) / size), 0.0)
    figures = StepInfo(rise_end - rise_start, settling_time, overshoot, peak, peak_time, last)
    return _Measurement(figures, [rise_start, rise_end, settling_time, peak_time])


def _agree(coarse: StepInfo, fine: StepInfo, curve: Curve) -> bool:
    """The peak's time is not compared, since on a level stretch rounding decides it."""
    before, after = [(figures.rise_time, figures.settling_time) for figures in (coarse, fine)]
    times_agree = np.allclose(before, after, rtol=CONVERGED, atol=INSTANT * curve.t[-1], equal_nan=True)
    return bool(times_agree and abs(fine.peak - coarse.peak) <= CONVERGED * np.ptp(curve.y))


def _settling_time(t: np.ndarray, share: np.ndarray) -> float:
    """When the share of the step last enters the band round 1. It is infinite if it ends outside."""
    outside = np.flatnonzero(np.abs(share - 1) > BAND)
    if not len(outside):
        return 0.0
    last = outside[-1]
    if last + 1 == len(t):
        return math.inf
    edge = 1 + math.copysign(BAND, share[last] - 1)
    return _crossing(t, share, last + 1, edge)


def _first_reaching(t: np.ndarray, share: np.ndarray, level: float) -> float:
    if not share.max() >= level:
        return math.nan
    return _crossing(t, share, int(np.argmax(share >= level)), level)


def _warn_if_unresolved(result: Result, signal: str, curve: Curve) -> None:
    t, y, before = curve
    # Without continuous states, what changes between two recorded times has jumped.
    has_continuous_states = result.stats.get("evaluations", 1)
    bends = np.abs(np.diff(y, 2))
    if has_continuous_states and bends.max(initial=0) > SHARPEST_BEND * np.abs(y - before).max():
        index = bends.argmax()
        warn(
            f"{signal!r} changes faster than it was recorded, {t[index]:.6g} after the start, and this run cannot be "
            f"repeated. Its figures may be far off. Record with a dt well below {t[index + 1] - t[index]:.3g}."
        )


def _crossing(t: np.ndarray, y: np.ndarray, index: int, level: float) -> float:
    """When the line between point `index` and the one before passes the level."""
    if index == 0:
        return 0.0
    return float(t[index - 1] + (t[index] - t[index - 1]) * (level - y[index - 1]) / (y[index] - y[index - 1]))


def _highest_point(t: np.ndarray, y: np.ndarray, direction: float) -> tuple[float, float]:
    index = np.argmax(direction * y)
    return float(t[index]), float(y[index])


def _interpolated_peak(t: np.ndarray, y: np.ndarray, direction: float) -> tuple[float, float]:
    """The time of the extreme value and that value, from a parabola where evenly spaced points are smooth."""
    index = int(np.argmax(direction * y))
    if 1 < index < len(t) - 2:
        bends = np.diff(y[index - 2 : index + 3], 2)
        if bends[1] and np.all(bends / bends[1] > 0.3):
            a, b, c = np.polyfit(t[index - 1 : index + 2] - t[index], y[index - 1 : index + 2], 2)
            return float(t[index] - b / (2 * a)), float(c - b * b / (4 * a))
    return float(t[index]), float(y[index])
