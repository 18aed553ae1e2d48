"""A run, as the page plots it."""

import json
from collections.abc import Sequence
from contextlib import suppress
from typing import NamedTuple

import numpy as np
from pydantic import BaseModel

from ..errors import DiagramError, SimulationError
from ..graph.diagram import find_signal, recorded_ports
from ..simulation.model import Model
from ..simulation.result import Result
from ..views.responses import panels_of
from . import registry
from .replies.results import RunHeader, SignalHeader
from .snapshots import Snapshot

MOST_LINES = 12  # of a vector
MOST_VALUES = 30_000_000  # that go to the page
MOST_EVENTS = 500


class RunChoices(BaseModel):
    """What the page has chosen, apart from the diagram and its scenario."""

    parameters: dict[str, float] = {}  # those of a slider in motion
    probes: list[str] = []  # the wires that were clicked, to plot them
    at: str | None = None  # where the loop is opened for its margins


class PlottedRun(NamedTuple):
    result: Result
    panels: list[list[str]]  # the signals of each
    failure: SimulationError | None  # If there is one, the result goes as far as the run did.


def _probed_signals(model: Model, probes: list[str]) -> list[str]:
    """The name under which each probe is recorded: that of the first output at its port, or else its own."""
    output_at = {port: name for name, port in reversed(recorded_ports(model.diagram).items())}
    names = []
    for probe in probes:
        with suppress(DiagramError):  # Its block may be gone.
            names.append(output_at.get(find_signal(model.diagram, probe), probe))
    return names


def simulated(shown: Snapshot, case: RunChoices) -> PlottedRun:
    """A wire that was clicked has a panel of its own, above the others."""
    model = shown.model()
    probed = _probed_signals(model, case.probes)
    recorded = recorded_ports(model.diagram)
    extra = [name for name in probed if name not in recorded]

    failure = None
    try:
        result = model.simulate(scenario=shown.scenario, parameters=case.parameters, record=extra or None)
    except SimulationError as error:
        if error.result is None:
            raise
        result = error.result
        failure = error

    panels = [[name] for name in reversed(probed)]
    others = [name for name in result if name not in probed]
    shows_only_probes = bool(probed) and not model.diagram.outputs  # Without outputs, every signal is recorded.
    if others and len(result.t) and not shows_only_probes:
        profiles, groups = panels_of(result, others)
        panels += groups + [[name] for name in profiles]
    return PlottedRun(result, panels, failure)


@registry.task
def run(shown: Snapshot, case: RunChoices) -> bytes:
    """Run the diagram. The answer is `packed`: its arrays are the times, and then each signal column by column."""
    result, panels, failure = simulated(shown, case)
    arrays = [result.t]
    signals = []
    for name in dict.fromkeys(name for panel in panels for name in panel):
        is_profile = name in result.z
        columns = np.atleast_2d(result[name].T)
        lines = columns if is_profile else columns[:MOST_LINES]
        arrays.append(lines.ravel())
        signal: SignalHeader = {
            "name": name,
            "columns": len(lines),
            "width": len(columns),
            "z": result.z[name].tolist() if is_profile else None,
            "unit": result.units.get(name, ""),
            "states": list(result.state_names.get(name, ())),
        }
        signals.append(signal)
    if sum(map(len, arrays)) > MOST_VALUES:
        raise DiagramError(f"a plot holds at most {MOST_VALUES:,} values. Give the simulation a longer dt.")

    header: RunHeader = {
        "count": len(result.t),
        "signals": signals,
        "panels": panels,
        "timeUnit": result.units.get("t", ""),
        "events": result.events[:MOST_EVENTS],
        "eventCount": len(result.events) + result.events.dropped,
        "failure": {"text": str(failure), "block": failure.block or ""} if failure else None,
    }
    return packed(header, arrays)


def packed(header: RunHeader, arrays: Sequence[np.ndarray]) -> bytes:
    """The header's length in eight bytes, the header as JSON, and the arrays as doubles."""
    text = json.dumps(header).encode()
    text += b" " * (-len(text) % 8)  # The page can read doubles only at a multiple of eight bytes.
    doubles = [array.astype("<f8").tobytes() for array in arrays]
    return b"".join([len(text).to_bytes(8, "little"), text, *doubles])
