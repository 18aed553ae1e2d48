"""Margins, tuning and fitting. Each uses the function that a program would call."""

import math
from collections.abc import Mapping

import numpy as np

from ..analysis import fitting, stability, tuning
from ..blocks.parameters import Stated
from ..views.frequency import frequencies_for, gain_and_phase
from ..views.report import margin_rows
from . import registry
from .replies.results import Found, LoopMargins
from .runs import RunChoices
from .snapshots import Snapshot


def _finite(values: np.ndarray) -> list[float | None]:
    return [value if math.isfinite(value) else None for value in values.tolist()]


@registry.task
def margins(shown: Snapshot, case: RunChoices) -> LoopMargins:
    found = stability.margins(shown.model(), case.at or "", scenario=shown.scenario, parameters=case.parameters)
    crossings = [w for w, _ in (*found.gain_crossings[:1], *found.phase_crossings[:1]) if 0 < w < math.inf]
    omega = frequencies_for(found.loop, None, crossings)
    gain, phase = gain_and_phase(found.loop.frequency_response(omega)[0, 0])
    return {"rows": margin_rows(found), "omega": omega.tolist(), "gain": _finite(gain), "phase": _finite(phase)}


@registry.task
def tune(shown: Snapshot, case: RunChoices, signal: str, bounds: Mapping[str, tuple[float, float]]) -> Found:
    found = tuning.tune(shown.model(), signal, bounds, scenarios=[shown.scenario])
    return {"values": found.parameters, "errors": {}, "summary": f"The final value of {signal} is {found.cost:.6g}."}


@registry.task
def fit(
    shown: Snapshot, case: RunChoices, signal: str, bounds: Mapping[str, tuple[float, float]], file: str, column: str
) -> Found:
    signals: dict[str, Stated] = {signal: int(column) if column.isdecimal() else column}
    found = fitting.fit(shown.model(), shown.folder.path(file), signals, bounds, scenario=shown.scenario)
    errors = {name: f"± {error:.2g}" for name, error in found.standard_errors.items()}
    return {"values": found.parameters, "errors": errors, "summary": f"The RMS error is {found.rmse:.4g}."}
