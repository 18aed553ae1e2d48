"""A run's settings and overrides, from the diagram and the caller."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from .. import limits
from ..blocks.parameters import validated
from ..errors import DiagramError, shorten, suggest, warn
from ..graph.diagram import Diagram
from ..graph.sections import Simulation, as_data
from ..solvers.runner import FIXED_STEP, Settings

DEFAULT_INTERVALS = 1000


def settings_for(diagram: Diagram, **given: Any) -> Settings:
    given = validated("simulation", Simulation, {name: value for name, value in given.items() if value is not None})
    chosen = {**diagram.simulation, **given}
    if "stop" not in chosen:
        raise DiagramError('the run has no end. Give stop, or put "simulation": {"stop": …} in the diagram.')
    stop, solver, rtol = float(chosen["stop"]), chosen.get("solver", "auto"), float(chosen.get("rtol", 1e-6))
    dt = float(chosen.get("dt", stop / DEFAULT_INTERVALS))
    step = float(chosen.get("step", dt)) if solver in FIXED_STEP else 0.0
    if not 1e-40 < stop < 1e40:
        raise DiagramError(f"stop is {stop:g}, outside the limits of 1e-40 and 1e40. Use another unit of time.")
    if stop / dt > limits.RECORDED_VALUES:
        raise too_many_values(stop / dt)
    if step and stop / step > limits.SAMPLES:
        raise DiagramError(f"stop/step is above the limit of {limits.SAMPLES:,} steps. Lengthen step.")
    if not 1e-14 <= rtol < 1:
        raise DiagramError(f"rtol is {rtol:g}, but must be at least 1e-14 and below 1.")
    if "step" in given and not step:
        warn(f"step is ignored, for {solver} chooses its own steps. Set solver to one of {', '.join(FIXED_STEP)}.")
    points = max(math.ceil(stop / dt * (1 - 1e-12)), 1) + 1
    atol, at_rest = float(chosen.get("atol", 1e-9)), chosen.get("start") == "rest"
    return Settings(stop, dt, points, solver, rtol, atol, step, at_rest, adapts_atol=not step and "atol" not in chosen)


def too_many_values(count: float, remedy: str = "Lengthen dt, or record fewer signals.") -> DiagramError:
    return DiagramError(
        f"this would record {count:.3g} values, above the limit of {limits.RECORDED_VALUES:,}. {remedy}"
    )


def output_grid(settings: Settings) -> np.ndarray:
    if settings.times is not None:
        return settings.times
    times = np.arange(settings.points, dtype=float)
    times *= settings.dt
    times[-1] = settings.stop
    return times


def overrides_for(diagram: Diagram, scenario: str | None, parameters: Mapping[str, Any] | None) -> dict[str, Any]:
    if scenario is not None and scenario not in list(diagram.scenarios):
        raise DiagramError(f"there is no scenario {shorten(scenario)}. {suggest(scenario, diagram.scenarios)}")
    if parameters is not None and not isinstance(parameters, Mapping):
        raise DiagramError(f'parameters must look like {{"kp": 2}}, not {shorten(parameters)}.')
    overrides = dict(diagram.scenarios[scenario]) if scenario is not None else {}
    return overrides | as_data(dict(parameters)) if parameters else overrides
