"""Many runs of one diagram."""

import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import FIRST_COMPLETED, Executor, Future, ThreadPoolExecutor, wait
from dataclasses import replace
from pathlib import Path
from typing import Literal, TypeVar

import numpy as np

from .. import limits
from ..arguments import expect_counts
from ..blocks.base import is_built_in
from ..errors import BlockloopError, DiagramError, shorten, warn
from ..files import PathLike
from ..graph.diagram import Diagram, origin_of
from ..graph.flatten import flatten
from ..graph.sections import SolverName
from ..graph.writing import to_text
from ..runtime.packs import PACK
from ..runtime.process import usable_cores
from ..simulation.model import Model, as_model, variants_of
from ..simulation.progress import Progress
from ..simulation.settings import Start, output_grid, overrides_for, start_of, starting_from, too_many_values
from ..simulation.variant import Overrides, Variant, Variants
from .batches import FEWEST_FOR_LANES, Batch, Job, Remarks, run_remotely
from .cases import Cases, cases_of
from .swept import Source, Sweep, warn_of_cases, with_source

T = TypeVar("T")
Outcome = tuple[np.ndarray, Remarks]
BATCHES, LARGEST_BATCH = 16, 4096
IN_FLIGHT = 512
ATTEMPTS = 3  # for a batch whose worker is lost


def sweep(
    diagram: Model | Diagram | PathLike,
    vary: Overrides | Sequence[Overrides],
    keep: Literal["all", "final"] = "all",
    *,
    workers: int | None = None,
    executor: Executor | None = None,
    samples: int | None = None,
    seed: int = 0,
    stop: float | None = None,
    dt: float | None = None,
    solver: SolverName | None = None,
    rtol: float | None = None,
    atol: float | None = None,
    step: float | None = None,
    max_step: float | None = None,
    scenario: str | None = None,
    parameters: Overrides | None = None,
    start: Start = None,
) -> Sweep:
    """Run a diagram for many values of its parameters.

    `vary` maps names to values, whose grid is run with the last name changing fastest, or lists the cases. With
    `samples` it maps names to (low, high) or to scipy.stats distributions, drawn from `seed`. Cases run on
    `workers` threads (default: every core) or on any `executor`, and the results are the same either way. A
    failed case gives NaN and a warning.
    """
    expect_counts(workers=workers, samples=samples)
    if executor is not None and not hasattr(executor, "submit"):
        raise DiagramError(f"executor must be a pool or a Dask client, not {shorten(executor)}.")
    compiled = as_model(diagram)
    model, cases = variants_of(compiled), cases_of(vary, samples, seed)
    if keep not in ("all", "final") or not (workers is None or workers >= 1):
        raise DiagramError(f'keep must be "all" or "final", and workers 1 or more, not {shorten(keep)} and {workers}.')
    solving = {"solver": solver, "rtol": rtol, "atol": atol, "step": step, "max_step": max_step}
    start, point, overrides = start_of(start, overrides_for(model.diagram, scenario, parameters))
    whole = starting_from(model.settings({"stop": stop, "dt": dt, "start": start, **solving}), point)
    settings = whole._replace(points=1) if keep == "final" else whole
    variant = _first_variant(model, overrides, cases)
    variant.program.check_repeatable("a sweep")
    if cases.count * settings.points * variant.program.width > limits.RECORDED_VALUES:
        raise too_many_values(
            cases.count * settings.points * variant.program.width, 'Use keep="final", or lengthen dt.'
        )
    records = np.empty((cases.count, settings.points, variant.program.width))
    job = Job(overrides, settings, variant.shapes, lanes=cases.count >= FEWEST_FOR_LANES)
    remarks = (
        _on_executor(model, job, cases, records, executor)
        if executor
        else _on_threads(model, job, cases, records, workers)
    )
    for message in dict.fromkeys(remarks.warnings):
        warn(message)
    warn_of_cases(cases, remarks.doubts, "cannot be trusted")
    warn_of_cases(cases, remarks.failures, "failed, and hold NaN")
    kept = records[:, 0] if keep == "final" else records
    signals = {name: kept[..., column] for name, column in variant.columns.items()}
    times, failures = output_grid(settings, settings.points), dict(sorted(remarks.failures.items()))
    found = Sweep(times, signals, cases, failures, model.diagram.units, model.diagram.name)
    found.obstacles = dict(remarks.obstacles.most_common())
    return with_source(found, Source(compiled, overrides, whole))


def _first_variant(model: Variants, overrides: Overrides, cases: Cases) -> Variant:
    """A case that compiles. If none does, the mistake is in the diagram or in a name."""
    errors = []
    for index in np.unique(np.linspace(0, cases.count - 1, 9).astype(int)):
        try:
            return model.case({**overrides, **cases.case(index)}).variant
        except DiagramError as error:
            errors.append(error)
    raise errors[0]


def _slices(count: int) -> list[slice]:
    """The batches depend on the number of cases alone, so the number of workers changes nothing."""
    size = min(-(-count // BATCHES), LARGEST_BATCH)
    size = -(-size // PACK) * PACK if count >= FEWEST_FOR_LANES else size
    return [slice(start, min(start + size, count)) for start in range(0, count, size)]


def _completed(submit: Callable[[slice], Future[T]], slices: list[slice]) -> Iterator[tuple[slice, Future[T]]]:
    """Each batch with its finished future. A slice that the caller appends is run too."""
    running: dict[Future[T], slice] = {}
    total, finished = len(slices), 0
    slices.reverse()
    try:
        with Progress("Sweeping") as progress:
            while slices or running:
                while slices and len(running) < IN_FLIGHT:
                    part = slices.pop()
                    running[submit(part)] = part
                for future in wait(running, 0.2, FIRST_COMPLETED).done:
                    finished += 1
                    yield running.pop(future), future
                progress(finished / total)
    finally:
        for future in running:
            future.cancel()


def _on_threads(model: Variants, job: Job, cases: Cases, records: np.ndarray, workers: int | None) -> Remarks:
    stopping, remarks = threading.Event(), Remarks()
    job = replace(job, cancelled=stopping.is_set)
    with ThreadPoolExecutor(workers or usable_cores()) as pool:
        try:
            for part, future in _completed(
                lambda part: pool.submit(Batch(model, job, cases.part(part), records[part]).run), _slices(cases.count)
            ):
                remarks.add(future.result().remarks, part.start)
        finally:
            stopping.set()
    return remarks


def _on_executor(model: Variants, job: Job, cases: Cases, records: np.ndarray, executor: Executor) -> Remarks:
    executor = executor.get_executor(pure=False) if hasattr(executor, "get_executor") else executor  # a Dask client
    folder = origin_of(model.diagram).folder or Path.cwd()
    kinds = {type(placed.block) for placed in flatten(model.diagram, {}).blocks.values()}
    shared = to_text(model.diagram, folder), str(folder), [kind for kind in kinds if not is_built_in(kind)], job

    def submit(part: slice) -> Future[Outcome]:
        try:
            return executor.submit(run_remotely, *shared, cases.part(part))
        except RuntimeError as error:  # The pool has broken.
            lost: Future[Outcome] = Future()
            lost.set_exception(error)
            return lost

    slices, remarks = _slices(cases.count), Remarks()
    attempts = dict.fromkeys((part.start for part in slices), ATTEMPTS)
    for part, future in _completed(submit, slices):
        try:
            records[part], own = future.result()
        except BlockloopError:
            raise
        except Exception as error:
            attempts[part.start] -= 1
            if attempts[part.start]:
                slices.append(part)
                continue
            records[part] = np.nan
            own = Remarks(dict.fromkeys(range(part.stop - part.start), f"its worker failed: {error!r}"))
        remarks.add(own, part.start)
    return remarks
