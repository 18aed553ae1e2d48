"""Parameters that make a diagram follow measurements, by least squares."""

import itertools
import math
import os
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

import numpy as np

from ..arguments import expect, expect_numbers
from ..data.sources import Columns, read_table, table_of
from ..data.tables import Series, Timing
from ..errors import DataError, DiagramError, SimulationError, block_error, shorten, warn
from ..files import PathLike
from ..graph.diagram import Diagram
from ..graph.sections import SolverName
from ..simulation.course import run_to_stop
from ..simulation.model import Model, variants_of
from ..simulation.progress import Progress
from ..simulation.result import Result
from ..simulation.settings import Given, overrides_for
from ..simulation.variant import Overrides, Variants
from .batches import Batch, Job
from .bounds import Bounds
from .cases import Cases

if TYPE_CHECKING:
    from matplotlib.figure import Figure

RTOL = 1e-8  # tighter than a plain run's, because the optimiser takes differences
DIFFERENCE = 1e-4
SEARCHES = 3
UNSEEN = 3e-5  # A direction in which the signals change this much less than in the best is not identifiable.


@dataclass(frozen=True, eq=False)
class Fit:
    """`measured` holds each signal's times and values, and `result` the fitted run at those times.

    The standard errors assume independent noise of one size; a parameter that is not identifiable has an
    infinite one.
    """

    parameters: dict[str, float]
    standard_errors: dict[str, float]
    rmse: float
    measured: dict[str, Series] = field(repr=False)
    result: Result = field(repr=False)

    def plot(self, path: PathLike | None = None) -> "Figure":
        """The measurements, the fitted model and the residuals. Returns the matplotlib figure."""
        from ..views.responses import plot_fit

        return plot_fit(self, path)


class _Problem:
    def __init__(
        self, model: Variants, measured: dict[str, Series], bounds: Bounds, overrides: Overrides, given: Given
    ) -> None:
        self.model, self.measured, self.bounds, self.overrides = model, measured, bounds, overrides
        times = np.unique(np.concatenate([times for times, _ in measured.values()]))
        self.settings = model.settings(
            {"stop": float(times[-1]), "dt": float(times[-1]) / len(times), **given}
        )._replace(points=len(times), times=times)
        self.rows = {name: np.searchsorted(times, own) for name, (own, _) in measured.items()}
        self.count = sum(map(len, self.rows.values()))
        if self.count <= len(bounds.names):
            raise DataError(f"{self.count} measurements cannot settle {len(bounds.names)} parameters. Use more data.")

    def run(self, values: np.ndarray) -> Result:
        result = run_to_stop(self.model.case({**self.overrides, **self.bounds.named(values)}), self.settings)
        if result.stopped_by is not None and result.t[-1] < self.settings.stop:
            message = f"ends the run at t = {result.t[-1]:.6g}, before the data ends. Remove it, or use less data."
            raise block_error(result.stopped_by, message, runs_on=True)
        return result

    def residuals(self, values: np.ndarray) -> np.ndarray:
        try:
            result = self.run(values)
        except (SimulationError, DiagramError):
            return np.full(self.count, np.nan)  # The optimiser then takes a shorter step.
        return np.concatenate([result[name][self.rows[name]] - y for name, (_, y) in self.measured.items()])

    def sizes(self, values: np.ndarray) -> np.ndarray:
        """Each parameter's typical size, also where it is zero."""
        span = self.bounds.high - self.bounds.low
        floor = np.where(self.bounds.start != 0, 1e-2 * np.abs(self.bounds.start), 1e-2 * np.minimum(span, 100))
        return np.asarray(np.minimum(np.maximum(np.abs(values), floor), span))

    def all_residuals(self, rows: np.ndarray) -> np.ndarray:
        """For each row of values. The runs go together, unless one could be ended by a Stop block."""
        variant = self.model.case({**self.overrides, **self.bounds.named(rows[0])}).variant
        if any(edge.stops for edge in variant.program.system.edges):
            return np.array([self.residuals(values) for values in rows])
        job = Job(self.overrides, self.settings, variant.shapes, lanes=True, explain=False)
        records = np.empty((len(rows), self.settings.points, variant.program.width))
        Batch(self.model, job, Cases(dict(zip(self.bounds.names, rows.T)), len(rows)), records).run()
        columns = variant.columns
        return np.hstack([records[:, self.rows[name], columns[name]] - y for name, (_, y) in self.measured.items()])

    def jacobian(self, values: np.ndarray) -> np.ndarray:
        """By central differences, or by one-sided ones where a run fails."""
        steps = np.diag(DIFFERENCE * self.sizes(values))
        points = np.clip(np.vstack([values, values + steps, values - steps]), self.bounds.low, self.bounds.high)
        residuals = self.all_residuals(points)
        has_failed = ~np.isfinite(residuals).all(axis=1)
        points[has_failed], residuals[has_failed] = values, residuals[0]
        (ahead, behind), (above, below) = np.split(points[1:], 2), np.split(residuals[1:], 2)
        spans = np.diag(ahead - behind)
        return np.asarray((above - below).T / np.where(spans != 0, spans, 1))


def fit(
    diagram: Model | Diagram | PathLike,
    data: PathLike | Columns,
    signals: Mapping[str, str | int],
    parameters: Mapping[str, tuple[float | None, float | None]],
    *,
    time_column: str | int | None = None,
    sample_time: float | None = None,
    time_unit: str | None = None,
    column_unit: str | None = None,
    initial: Mapping[str, float] | None = None,
    scenario: str | None = None,
    fixed: Overrides | None = None,
    solver: SolverName | None = None,
    rtol: float | None = None,
    atol: float | None = None,
    step: float | None = None,
    max_step: float | None = None,
) -> Fit:
    """Fit parameters so that recorded `signals` follow columns of `data`, a file or a DataFrame.

    The search starts from the diagram's values, or from `initial`, and the run is read at the data's own times.
    Those are read as a DataFile reads them, and any before 0 are left out. Measured inputs enter through DataFile
    blocks.
    """
    model = variants_of(diagram)
    overrides = overrides_for(model.diagram, scenario, fixed)
    bounds, variant = Bounds(model, parameters, overrides, initial), model.case(overrides).variant
    variant.program.check_repeatable("fitting")
    if not isinstance(signals, Mapping) or not signals:
        raise DiagramError(f'signals must look like {{"y": "column"}}, not {shorten(signals)}.')
    for name in signals:
        variant.scalar_column(name)  # A wrong name is refused before the data is read.
    timing = Timing(time_column, sample_time, time_unit, column_unit, model.diagram.units.get("t"))
    measured = _measured(data, signals, timing)
    rtol = rtol or min(model.diagram.simulation.get("rtol", RTOL), RTOL)
    solving = {"solver": solver, "rtol": rtol, "atol": atol, "step": step, "max_step": max_step}
    problem = _Problem(model, measured, bounds, overrides, solving)
    problem.run(bounds.start)  # If the start fails, the reason is worth knowing.
    with Progress("Fitting") as progress:
        values, has_converged = _search(problem, progress)
    residuals = problem.residuals(values)
    if not has_converged:
        warn("the fit stopped before it converged. Start it nearer to the answer.")
    for name in bounds.touched(values):
        warn(f"{name!r} ended at a bound, so its standard error means little. Widen the bound, or fix the parameter.")
    errors, rmse = _standard_errors(problem, values, residuals), math.sqrt(np.mean(residuals**2))
    return Fit(bounds.named(values), bounds.named(errors), rmse, measured, problem.run(values))


def _measured(data: PathLike | Columns, signals: Mapping[str, str | int], timing: Timing) -> dict[str, Series]:
    expect("data", data, Columns | str | os.PathLike, "a file's path, a DataFrame or a dictionary of columns")
    expect_numbers(sample_time=timing.sample_time)
    has_time = timing.sample_time is None
    table = table_of(data, has_time) if isinstance(data, Columns) else read_table(data, has_time)
    measured = {}
    for name, column in signals.items():
        times, values = table.series(column, timing)
        if times[-1] <= 0:
            raise DataError(f"the data's times end at {times[-1]:g}, but a run starts at 0. Shift them.")
        is_after = times >= 0  # An oscilloscope also keeps what came before its trigger.
        measured[name] = times[is_after], values[is_after]
    return measured


def _search(problem: _Problem, progress: Progress) -> tuple[np.ndarray, bool]:
    """The best values, and whether they converged. A search that ends at other sizes is repeated from there."""
    bounds, calls = problem.bounds, itertools.count(1)
    # From a start on its bound the optimiser's first steps would be too short to tell anything.
    inset = 1e-2 * problem.sizes(bounds.start)
    values = np.clip(bounds.start, bounds.low + inset, bounds.high - inset)
    for _ in range(SEARCHES):
        sizes = problem.sizes(values)
        values, has_converged = _search_once(problem, values, sizes, lambda: progress(1 - 0.9 ** next(calls)))
        if np.abs(np.log10(problem.sizes(values) / sizes)).max() < 2:
            break
    return values, has_converged


def _search_once(
    problem: _Problem, start: np.ndarray, sizes: np.ndarray, on_step: Callable[[], None]
) -> tuple[np.ndarray, bool]:
    """The optimiser's tolerances suit numbers near 1, so it sees parameters and misfits as shares of their sizes."""
    from scipy.optimize import least_squares

    low, high = problem.bounds.low, problem.bounds.high
    misfit = float(np.linalg.norm(np.nan_to_num(problem.residuals(start)))) or 1.0

    def residuals(shares: np.ndarray) -> np.ndarray:
        return problem.residuals(np.clip(shares * sizes, low, high)) / misfit

    def jacobian(shares: np.ndarray) -> np.ndarray:
        on_step()
        return np.asarray(problem.jacobian(np.clip(shares * sizes, low, high)) * sizes / misfit)

    limits = low / sizes, high / sizes
    outcome = least_squares(residuals, start / sizes, jacobian, limits, x_scale="jac", ftol=1e-10, gtol=None)
    return np.clip(outcome.x * sizes, low, high), outcome.success


def _standard_errors(problem: _Problem, values: np.ndarray, residuals: np.ndarray) -> np.ndarray:
    sizes, names = problem.sizes(values), problem.bounds.names
    jacobian = problem.jacobian(values) * sizes
    lengths = np.linalg.norm(jacobian, axis=0)
    inert = lengths <= 1e-7 * lengths.max()
    lengths[inert] = np.inf
    _, strengths, directions = np.linalg.svd(jacobian / lengths, full_matrices=False)
    seen = strengths > UNSEEN * strengths[0]
    unknown = inert | (np.abs(directions[~seen]) > 0.03).any(axis=0)
    variance = residuals @ residuals / (len(residuals) - seen.sum())
    errors = np.sqrt(variance * ((directions[seen] / strengths[seen, None]) ** 2).sum(axis=0)) * sizes / lengths
    errors[unknown] = np.inf
    doubtful = [
        repr(name)
        for name, error, span in zip(names, errors, problem.bounds.high - problem.bounds.low)
        if error >= span
    ]
    if doubtful:
        warn(f"not identifiable from this data: {', '.join(doubtful)}. Fix one of them, or use a richer test.")
    return np.asarray(errors)
