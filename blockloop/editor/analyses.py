"""Margins, tuning and fitting. Each uses the function that a program would call."""

import math
from collections.abc import Mapping

import numpy as np

from ..analysis import fitting, stability, tuning
from ..graph.diagram import recorded_ports
from ..simulation.model import Model
from ..views.frequency import frequencies_for, gain_and_phase
from ..views.report import frequency_unit, margin_rows
from . import registry
from .logs import LogSource, finite_or_none, plotted_rows
from .renaming import free_name
from .replies.results import FittedCurve, Found, FoundValue, LoopMargins
from .runs import RunChoices
from .settings import column_of
from .snapshots import Snapshot

USUAL_DIGITS = 6  # of a value that a search has found
RESOLUTION = 1e-5  # of such a value, as a share of its bounds' span

SearchBounds = Mapping[str, tuple[float, float]]


class LogChoices(LogSource):
    """Which measurements to fit."""

    column: str


@registry.task
def margins(shown: Snapshot, case: RunChoices) -> LoopMargins:
    model = shown.model()
    found = stability.margins(
        model,
        case.at or "",
        point=case.point,
        scenario=shown.scenario,
        parameters=case.parameters,
        pade_order=case.pade_order,
    )
    crossings = [w for w, _ in (*found.gain_crossings[:1], *found.phase_crossings[:1]) if 0 < w < math.inf]
    omega = frequencies_for(found.loop, None, crossings)
    gain, phase = gain_and_phase(found.loop.frequency_response(omega)[0, 0])
    time_unit = model.diagram.units.get("t", "")
    return {
        "rows": margin_rows(found, time_unit),
        "frequencyUnit": frequency_unit(time_unit),
        "omega": omega.tolist(),
        "gain": finite_or_none(gain),
        "phase": finite_or_none(phase),
    }


def _rounded(value: float, bounds: tuple[float, float]) -> float:
    """The value with the usual digits, or with more if its bounds are so narrow that they need them."""
    low, high = bounds
    needed = math.ceil(math.log10(abs(value) / (RESOLUTION * (high - low)))) if value else 0
    return min(max(float(f"{value:.{max(needed, USUAL_DIGITS)}g}"), low), high)


def _found_values(values: Mapping[str, float], bounds: SearchBounds, errors: Mapping[str, float]) -> list[FoundValue]:
    return [
        {"name": name, "value": _rounded(value, bounds[name]), "error": f"± {errors[name]:.2g}" if errors else ""}
        for name, value in values.items()
    ]


def _recording(model: Model, signal: str) -> tuple[Model, str]:
    """A model that records this output or port, and the name under which it does."""
    recorded = recorded_ports(model.diagram)
    if signal in recorded:
        return model, signal
    diagram = model.diagram.copy()
    name = free_name("cost", recorded)
    diagram.output(name, signal)
    return Model(diagram), name


@registry.task
def tune(shown: Snapshot, signal: str, bounds: SearchBounds) -> Found:
    model, cost = _recording(shown.model(), signal)
    try:
        found = tuning.tune(model, cost, bounds, scenarios=[shown.scenario])
    except tuning.TuningInterrupted as interruption:
        if interruption.tuning is None:
            raise
        found = interruption.tuning
    summary = f"The final value of {signal} is {found.cost:.6g}."
    values = _found_values(found.parameters, bounds, {})
    return {"values": values, "summary": summary, "scenario": shown.scenario, "curve": None}


@registry.task
def fit(shown: Snapshot, signal: str, bounds: SearchBounds, log: LogChoices) -> Found:
    found = fitting.fit(
        shown.model(),
        shown.folder.path(log.file),
        {signal: column_of(log.column)},
        bounds,
        time_column=log.time_column,
        sample_time=log.sample_time,
        column_unit=log.column_unit,
        scenario=shown.scenario,
    )
    return {
        "values": _found_values(found.parameters, bounds, found.standard_errors),
        "summary": f"The RMS error is {found.rmse:.4g}.",
        "scenario": shown.scenario,
        "curve": _fitted_curve(found, signal, f"{log.column} in {log.file}"),
    }


def _fitted_curve(found: fitting.Fit, signal: str, source: str) -> FittedCurve:
    times, measured = found.measured[signal]
    rows = plotted_rows(measured)
    result = found.result
    return {
        "signal": signal,
        "source": source,
        "unit": result.units.get(signal, ""),
        "timeUnit": result.units.get("t", ""),
        "t": times[rows].tolist(),
        "measured": finite_or_none(measured[rows]),
        "fitted": finite_or_none(np.interp(times[rows], result.t, result[signal])),
    }
