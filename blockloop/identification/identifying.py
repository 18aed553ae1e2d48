"""`identify`: fit the families of models to a log, and choose among them."""

from collections.abc import Iterable, Sequence
from numbers import Integral
from typing import Literal, get_args

import numpy as np

from .. import limits
from ..arguments import expect_counts, expect_numbers
from ..data.tables import TimeOptions
from ..errors import DataError, DiagramError, shorten, suggest, warn
from ..simulation.progress import Progress
from .arx import arx_estimates
from .diagnosis import doubts_of_data, doubts_of_model, refuse_outputs_of_one_fold, refuse_useless_data
from .estimate import Estimate, Family
from .measurements import Column, LogColumns, Logs, read_measurements
from .noise import NoiseModel, noise_model_of
from .process import process_estimates
from .result import Candidate, Identification
from .sampling import Samples, delays_in_samples, sample_period
from .subspace import state_space_estimates
from .validation import SURE, Validation, mean_errors

FAMILY_NAMES = {"process": "process model", "arx": "ARX model", "state_space": "state-space model"}
READABILITY = 0.5  # in points of fit: what a process model is worth, since it can be read and tuned by rule


def identify(
    data: Logs,
    inputs: Column | Sequence[Column],
    outputs: Column | Sequence[Column],
    structure: Literal["auto", "process", "arx", "state_space"] = "auto",
    order: int | None = None,
    *,
    time_column: str | int | None = None,
    sample_time: float | None = None,
    time_unit: str | None = None,
    column_unit: str | None = None,
) -> Identification:
    """Find a linear model of a plant from its log.

    Models are judged by their free run on rows that the estimate has not seen. The simplest is chosen that the best
    does not beat by more than the noise. Data that cannot give a model is refused, and a doubtful model gets a warning.

    Parameters
    ----------
    data : str, Path, DataFrame, mapping of columns, or a list of these
        One log, or several of the same plant. The times may be uneven, and the columns may have gaps.
    inputs, outputs : str, int, or a list of these
        The columns, by name or by number from 0. An input is held from each row to the next.
    structure : {"auto", "process", "arx", "state_space"}
        The family of models to try; by default all. A process model has for each input and output a gain, and as
        needed two lags or an oscillation, a zero, an integrator and a dead time.
    order : int, optional
        The number of lags in each path of a process model (0 to 2), of past outputs in an ARX model, or of states.
        By default it is chosen.
    time_column, sample_time, time_unit, column_unit : optional
        How the data's times are read, as in `DataFile`.

    Returns
    -------
    Identification
    """
    families = _families(structure, order)
    expect_numbers(sample_time=sample_time)
    timing = TimeOptions(time_column, sample_time, time_unit, column_unit)
    columns = LogColumns(_columns("inputs", inputs), _columns("outputs", outputs), timing)
    measured = read_measurements(data, columns)
    refuse_useless_data(measured)

    validation = Validation(measured)
    refuse_outputs_of_one_fold(validation)
    with Progress("Identifying") as progress, np.errstate(all="ignore"):  # A candidate may diverge.
        estimates = _estimates(validation, families, order, progress)
        if not estimates:
            raise DataError(
                f"{len(measured.t)} rows are too few for this {FAMILY_NAMES[families[0]]}. "
                "Use a longer log with fewer gaps, a lower order or another structure."
            )
        chosen = _choose(validation, estimates)

    scored = {
        estimate: Candidate(estimate, validation.scores(estimate.errors, measured.spreads), columns)
        for estimate in estimates
    }
    others = sorted(scored.values(), key=lambda candidate: -candidate.score)
    by_structure: dict[str, Candidate] = {}
    for candidate in (scored[chosen], *others):
        by_structure.setdefault(candidate.structure, candidate)
    candidates = list(by_structure.values())

    doubts = [*doubts_of_data(measured), *doubts_of_model(validation, chosen, estimates)]
    for doubt in doubts:
        warn(doubt)
    return Identification(candidates, _reason(candidates), doubts)


def _families(structure: str, order: int | None) -> list[Family]:
    families = list(get_args(Family))
    if not isinstance(structure, str) or structure not in ("auto", *families):
        raise DiagramError(f"there is no structure {shorten(structure)}. {suggest(structure, ['auto', *families])}")
    if structure != "auto":
        families = [structure]
    expect_counts(order=order)
    if order is None:
        return families

    ranges = {"process": range(3), "arx": range(1, limits.ORDER + 1), "state_space": range(1, limits.ORDER + 1)}
    if possible := [family for family in families if order in ranges[family]]:
        return possible
    allowed = f"from {ranges[families[0]][0]} to {ranges[families[-1]][-1]}"
    raise DiagramError(f"order must be {allowed} for the structure {structure!r}, not {order}.")


def _columns(name: str, given: Column | Sequence[Column]) -> list[Column]:
    columns = list(given) if isinstance(given, Iterable) and not isinstance(given, str) else [given]
    if not columns or not all(isinstance(column, str | Integral) for column in columns):
        raise DiagramError(f"{name} must be a column's name or number, or a list of them, not {shorten(given)}.")
    return columns


def _estimates(validation: Validation, families: list[Family], order: int | None, progress: Progress) -> list[Estimate]:
    """All that is tried. The first is the process model that its own search has chosen, if that family is asked for."""
    data = validation.data
    samples = Samples(data, sample_period(data))
    delays = delays_in_samples(samples)
    arx = list(arx_estimates(validation, samples, delays, order if "arx" in families else None))
    progress(0.2)

    # The best ARX model shows the other families where to look.
    resonances = []
    noise = NoiseModel()
    if arx:
        guide = arx[np.argmin(mean_errors(arx, data.spreads))]
        resonances = guide.resonances()
        errors = (guide.errors / data.spreads).T
        noise = noise_model_of(errors[~np.isnan(errors)])

    estimates: list[Estimate] = []
    if "process" in families:
        estimates += process_estimates(validation, order, resonances, lambda done: progress(0.2 + 0.6 * done))
    if "arx" in families:
        estimates += arx
    if "state_space" in families:
        shortest = delays.min(axis=0)
        estimates += state_space_estimates(validation, samples, shortest, order, noise)
        if shortest.max() > 1:
            estimates += state_space_estimates(validation, samples, 0 * shortest, order, noise)
    return estimates


def _choose(validation: Validation, estimates: list[Estimate]) -> Estimate:
    spreads = validation.data.spreads
    sampled = [estimate for estimate in estimates if estimate.family != "process"]
    if not sampled:
        return estimates[0]
    best = sampled[np.argmin(mean_errors(sampled, spreads))]
    if (process := estimates[0]).family == "process":
        # The best of many rivals has had some luck, so it must be sure to beat a model that misses nothing.
        sureness = 0 if validation.misses_dynamics(process, best) else SURE
        if validation.gain(best, process, spreads) < READABILITY or not validation.is_better(
            best, process, spreads, sureness
        ):
            return process
    return validation.simplest_of_best(sampled, spreads)


def _reason(candidates: list[Candidate]) -> str:
    chosen, *others = candidates
    sentences = [f"On rows that the estimate had not seen, its free run fits {chosen.score:.1f} %."]
    if not others:
        return sentences[0]

    best = others[0]
    simpler = [other for other in others if other.family == chosen.family and other.size < chosen.size]
    if best.score <= chosen.score:
        sentences.append(f"That is the best of {len(candidates)} candidates.")
    elif chosen.family == "process" and best.family != "process" and best.score - chosen.score <= READABILITY:
        sentences.append(f"The best of {len(candidates)} candidates fits {best.score:.1f} %, but is harder to read.")
    else:
        sentences.append(f"The best of {len(candidates)} candidates fits {best.score:.1f} %, a gain within the noise.")
    if simpler:
        sentences.append(f"A simpler model of its kind fits at most {simpler[0].score:.1f} %.")
    return " ".join(sentences)
