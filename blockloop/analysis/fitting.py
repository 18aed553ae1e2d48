"""Parameters that make a diagram follow measurements, by least squares."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial
from itertools import compress
from typing import TYPE_CHECKING, Any

import numpy as np

from ..arguments import expect_numbers_by_name, names_in
from ..data.tables import Series, TimeOptions
from ..errors import DiagramError, shorten, suggest, warn
from ..files import PathLike
from ..graph.diagram import Diagram
from ..graph.sections import SolverName
from ..simulation.model import Model, as_model
from ..simulation.progress import Progress
from ..simulation.result import Result
from ..simulation.settings import overrides_for
from ..simulation.variant import Overrides
from .bounds import Bounds, LowAndHigh
from .comparison import Comparison, root_mean_square
from .experiments import ColumnName, Logs, Replay, compare, comparison_of, replays_of
from .least_squares import FitProblem, solve
from .uncertainty import ParameterEstimate

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from ..views.canvas import GivenAxes

RTOL = 1e-8  # tighter than a plain run's, because the optimiser takes differences


@dataclass(frozen=True, eq=False)
class Fit:
    """What `fit` has found.

    Attributes
    ----------
    parameters : dict
        The fitted values. A parameter of `each` has a list, with a value for each experiment.
    standard_errors : dict
        Their standard errors, which allow for correlated residuals. It is infinite for a parameter that is not
        identifiable.
    covariance : ndarray
        Their covariance, in the order of `parameters`. A list takes a row for each of its values.
    rmse : float
        The root of the mean squared residual, over all signals. `comparison` has it for each.
    comparison : Comparison
        The fitted runs against the measurements.
    results : list of Result
        The fitted run of each experiment, at the measured times.
    """

    parameters: dict[str, Any]  # numbers, or lists of them
    standard_errors: dict[str, Any]
    rmse: float
    covariance: np.ndarray = field(repr=False)
    comparison: Comparison = field(repr=False)
    results: list[Result] = field(repr=False)
    _shared: ParameterEstimate = field(repr=False)  # of the parameters that are not in `each`
    _compare: Callable[[Logs], Comparison] = field(repr=False)

    @property
    def result(self) -> Result:
        """The fitted run of the first experiment."""
        return self.results[0]

    @property
    def measured(self) -> dict[str, Series]:
        """Each signal's measured times and values, in the first experiment."""
        return {name: (output.t, output.measured) for name, output in self.comparison.logs[0].items()}

    def sample(self, count: int, seed: int | None = None) -> list[dict[str, float]]:
        """Draw sets of parameters that the data allows, from a normal distribution cut off at their bounds.

        Parameters
        ----------
        count : int
            How many sets to draw.
        seed : int, optional
            The same seed gives the same sets.

        Returns
        -------
        list of dict of str to float
            The cases of a sweep. The parameters of `each` belong to the experiments, and are left out.
        """
        if not self._shared.parameters:
            raise DiagramError("every parameter is in each, so the experiments share none that could be drawn.")
        return self._shared.sample(count, seed)

    def compare(self, data: Logs) -> Comparison:
        """Validate the fitted diagram on other measurements, which have the same columns.

        Parameters
        ----------
        data : str, Path, DataFrame, mapping of columns, Experiment, or a list of these
            The measurements. A parameter of `each` has the diagram's value, unless an experiment gives its own.

        Returns
        -------
        Comparison
        """
        return self._compare(data)

    def plot(self, path: PathLike | None = None, *, ax: "GivenAxes" = None) -> "Figure":
        """Draw the measurements, the fitted model and the residuals.

        Parameters
        ----------
        path : str or Path, optional
            A file to save the figure to.
        ax : Axes or sequence of Axes, optional
            Where to draw: one for each signal of each experiment, or two, for the signal and its residual.

        Returns
        -------
        matplotlib.figure.Figure
        """
        from ..views.comparisons import plot_comparison

        return plot_comparison(self.comparison, path, ax=ax, label="fitted")


def fit(
    diagram: Model | Diagram | PathLike,
    data: Logs,
    signals: Mapping[str, ColumnName],
    parameters: Mapping[str, LowAndHigh],
    *,
    sigma: Mapping[str, float] | float | None = None,
    each: str | Sequence[str] = (),
    time_column: ColumnName | None = None,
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
    """Fit parameters so that recorded signals follow measurements, by weighted least squares.

    The run is read at the data's own times, and any before 0 are left out. Measured inputs enter through the Inport
    blocks that an `Experiment` names, or through DataFile blocks.

    Parameters
    ----------
    diagram : Diagram, Model, str or Path
        The diagram, or its file.
    data : str, Path, DataFrame, mapping of columns, Experiment, or a list of these
        The measurements.
    signals : mapping of str to str or int
        The column that each recorded signal is to follow. A vector's elements are named as in a table: "y[0]".
    parameters : mapping of str to (float, float)
        The parameters to fit, each with its bounds. None stands for no bound. Where an experiment gives the value of
        one, that holds for its run.
    sigma : mapping of str to float, or float, optional
        The standard deviation of each signal's noise, by which its residuals are divided. What is not given is
        estimated, so that no unit changes the fit.
    each : sequence of str, optional
        The parameters that get a value for each experiment, such as an initial state or a sensor's offset.
    time_column, sample_time, time_unit, column_unit : optional
        How the data's times are read, as in `DataFile`.
    initial : mapping of str to float, optional
        Where the search starts. By default it starts from the diagram's values.
    scenario : str, optional
        One of the diagram's scenarios.
    fixed : mapping, optional
        Values that override other parameters.
    solver, rtol, atol, step, max_step : optional
        As in `simulate`. By default `rtol` is 1e-8, unless the diagram's is tighter.

    Returns
    -------
    Fit
    """
    model = as_model(diagram)
    overrides = overrides_for(model.diagram, scenario, fixed)
    timing = TimeOptions(time_column, sample_time, time_unit, column_unit)
    rtol = rtol or min(model.diagram.simulation.get("rtol", RTOL), RTOL)
    solving: dict[str, Any] = {"solver": solver, "rtol": rtol, "atol": atol, "step": step, "max_step": max_step}
    replays = replays_of(model, data, signals, timing, overrides, solving)
    replays[0].variant.program.check_repeatable("fitting")
    given_noise = _checked_sigma(sigma, list(signals))

    each = names_in("each", each)
    if isinstance(parameters, Mapping):
        parameters = {**parameters, **{name: (None, None) for name in each if name not in parameters}}
    unknowns = _Unknowns(Bounds(replays[0].model, parameters, overrides, initial), replays, each)
    problem = FitProblem(replays, unknowns.bounds, unknowns.places)
    for replay, start in zip(replays, problem.by_experiment(unknowns.bounds.start)):
        replay.run(start)  # If the start fails, the reason is worth knowing.

    with Progress("Fitting") as progress:
        values, has_converged = solve(problem, given_noise, progress)
    covariance = problem.covariance(values)
    if not has_converged:
        warn("the fit stopped before it converged. Start it nearer to the answer.")
    _warn_of_doubts(unknowns.bounds, values, covariance)

    shared = unknowns.shared(values, covariance)
    results = [replay.run(own) for replay, own in zip(replays, problem.by_experiment(values))]
    title = ", ".join(f"{name} = {value:.4g}" for name, value in shared.parameters.items())
    comparison = comparison_of(replays, results, title)
    time_options = timing._asdict()
    del time_options["diagram_unit"]
    validate = partial(
        compare, model, signals=dict(signals), parameters=overrides | shared.parameters, **time_options, **solving
    )
    all_values, all_covariance = unknowns.with_known(values, covariance)
    return Fit(
        unknowns.named(all_values),
        unknowns.named(np.sqrt(np.diag(all_covariance))),
        root_mean_square(np.concatenate(list(comparison.residuals.values()))),
        all_covariance,
        comparison,
        results,
        shared,
        validate,
    )


def _checked_sigma(sigma: Mapping[str, float] | float | None, signals: list[str]) -> dict[str, float]:
    if sigma is None:
        return {}
    by_signal = dict(sigma) if isinstance(sigma, Mapping) else dict.fromkeys(signals, sigma)
    expect_numbers_by_name("sigma", by_signal)
    for name, value in by_signal.items():
        if name not in signals:
            raise DiagramError(
                f"sigma names {shorten(name)}, which is not one of the signals. {suggest(name, signals)}"
            )
        if value is not None and not 0 < value < math.inf:
            raise DiagramError(f"the sigma of {name!r} must be positive and finite, not {shorten(value)}.")
    return {name: float(value) for name, value in by_signal.items() if value is not None}


class _Unknowns:
    """What the search moves: one value for a shared parameter, and one for each experiment that needs its own.

    The result lists more values than that, since an experiment may give a parameter of `each` itself.
    """

    def __init__(self, bounds: Bounds, replays: Sequence[Replay], each: Sequence[str]) -> None:
        self.places: list[dict[str, int]] = [{} for _ in replays]
        self._shared: dict[str, int] = {}  # the unknown of each shared parameter
        self._positions: dict[str, int | slice] = {}  # of each parameter, among the values that are listed
        self._known: list[float] = []  # those values, with NaN for the unknown ones
        chosen: dict[str, int] = {}  # for each unknown, its label and its parameter's number
        for index, name in enumerate(bounds.names):
            if all(name in replay.known for replay in replays):
                raise DiagramError(f"{name!r} is to be fitted, but every experiment gives its value. Leave one out.")
            first = len(self._known)
            if name in each:
                self._positions[name] = slice(first, first + len(replays))
                for number, (replay, places) in enumerate(zip(replays, self.places)):
                    if name in replay.known:
                        self._known.append(replay.model.value_of(name, replay.overrides))
                    else:
                        self._known.append(math.nan)
                        places[name] = len(chosen)
                        chosen[f"{name}[{number}]"] = index
            else:
                self._positions[name] = first
                self._known.append(math.nan)
                self._shared[name] = len(chosen)
                chosen[name] = index
                for replay, places in zip(replays, self.places):
                    if name not in replay.known:
                        places[name] = self._shared[name]
        self.bounds = bounds.selected(chosen)

    def with_known(self, values: np.ndarray, covariance: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The values and the covariance, with the given values of `each` among them."""
        all_values = np.array(self._known)
        is_unknown = np.isnan(all_values)
        all_values[is_unknown] = values
        all_covariance = np.zeros((len(all_values), len(all_values)))
        all_covariance[np.ix_(is_unknown, is_unknown)] = covariance
        return all_values, all_covariance

    def named(self, all_values: np.ndarray) -> dict[str, float | list[float]]:
        return {name: all_values[position].tolist() for name, position in self._positions.items()}

    def shared(self, values: np.ndarray, covariance: np.ndarray) -> ParameterEstimate:
        places = list(self._shared.values())
        limits = {name: (self.bounds.low[place], self.bounds.high[place]) for name, place in self._shared.items()}
        found = dict(zip(self._shared, values[places].tolist()))
        return ParameterEstimate(found, covariance[np.ix_(places, places)], bounds=limits)


def _warn_of_doubts(bounds: Bounds, values: np.ndarray, covariance: np.ndarray) -> None:
    for name in bounds.touched(values):
        warn(f"{name!r} ended at a bound, so its standard error means little. Widen the bound, or fix the parameter.")
    errors = np.sqrt(np.diag(covariance))
    if doubtful := [repr(name) for name in compress(bounds.names, errors >= bounds.high - bounds.low)]:
        warn(f"not identifiable from this data: {', '.join(doubtful)}. Fix one of them, or use a richer test.")
