"""Identifying a model from a log."""

import math
from collections import Counter
from collections.abc import Mapping, Sequence
from typing import Literal

import numpy as np

from ..analysis.comparison import ComparedOutput
from ..data.tables import Series
from ..graph.diagram import Diagram
from ..graph.writing import to_text
from ..identification import identifying
from ..identification.result import Candidate
from ..simulation.progress import checkpoint
from . import registry
from .logs import LogSource, OpenLog, TimeRange, curve_of, finite_or_none, plotted_rows
from .renaming import free_name
from .replies.logs import CandidateModel, Identified
from .snapshots import Snapshot

BEST_OF_A_FAMILY = 2  # candidates that are shown beside the chosen one


def _on_shared_rows(signals: Mapping[str, Series]) -> dict[str, np.ndarray]:
    """The times, and then each signal, with gaps where it has no value."""
    times = np.unique(np.concatenate([own_times for own_times, _ in signals.values()]))
    columns = {free_name("time", signals): times}
    for name, (own_times, values) in signals.items():
        columns[name] = np.full(len(times), np.nan)
        columns[name][np.searchsorted(times, own_times)] = values
    return columns


def _shortlist(candidates: Sequence[Candidate]) -> list[Candidate]:
    chosen, *others = candidates
    listed = [chosen]
    counts: Counter[str] = Counter()
    for candidate in others:
        counts[candidate.family] += 1
        if counts[candidate.family] <= BEST_OF_A_FAMILY:
            listed.append(candidate)
    return listed


def _described(shown: Snapshot, candidate: Candidate, outputs: Mapping[str, ComparedOutput]) -> CandidateModel:
    holder = Diagram()
    holder.add("plant", candidate.block())
    values = candidate.parameters if candidate.family == "process" else {}  # Those of the others mean little.
    return {
        "structure": candidate.structure,
        "score": candidate.score if math.isfinite(candidate.score) else None,
        "parameters": [
            f"{name} = {value:.4g} ± {candidate.standard_errors[name]:.2g}" for name, value in values.items()
        ],
        "predicted": [finite_or_none(output.predicted[plotted_rows(output.measured)]) for output in outputs.values()],
        "block": to_text(holder, shown.home),
    }


@registry.task
def identify(
    shown: Snapshot,
    log: LogSource,
    inputs: Sequence[str],
    outputs: Sequence[str],
    within: TimeRange,
    structure: Literal["auto", "process", "arx", "state_space"] = "auto",
) -> Identified:
    opened = OpenLog(shown, log)
    signals = {name: opened.series(name, within) for name in outputs}
    # A log may list an input only when it changes, and so give its value long before the range.
    signals |= {name: opened.series(name, within, is_held=True) for name in inputs}
    # The times count from the range's start, since late ones would be mistaken for dates.
    start = min(times[0] for times, _ in signals.values())
    columns = _on_shared_rows({name: (times - start, values) for name, (times, values) in signals.items()})
    found = identifying.identify(columns, inputs, outputs, structure, time_column=0)

    candidates = []
    for candidate in _shortlist(found.candidates):
        checkpoint()
        (compared,) = candidate.compare().logs
        candidates.append(_described(shown, candidate, compared))
    measured = [curve_of(name, output.t + start, output.measured) for name, output in compared.items()]
    return {"reason": found.reason, "measured": measured, "candidates": candidates}
