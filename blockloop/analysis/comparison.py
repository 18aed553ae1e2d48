"""A model's outputs beside the measured ones."""

import math
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from ..files import PathLike

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from ..views.canvas import GivenAxes


class ComparedOutput(NamedTuple):
    """One output of one log."""

    t: np.ndarray
    measured: np.ndarray
    predicted: np.ndarray

    @property
    def residuals(self) -> np.ndarray:
        return np.asarray(self.measured - self.predicted)

    def without_gaps(self) -> "ComparedOutput":
        is_measured = ~np.isnan(self.measured)
        return ComparedOutput(*(np.asarray(column, dtype=float)[is_measured] for column in self))


def root_mean_square(values: np.ndarray) -> float:
    """It is infinite for the residuals of a model that has diverged."""
    with np.errstate(over="ignore"):
        mean_square = float(np.mean(values**2))
    return math.inf if math.isnan(mean_square) else math.sqrt(mean_square)


def fit_percent(measured: np.ndarray, predicted: np.ndarray) -> float:
    """100 for a perfect prediction, and 0 for one as good as the mean. A measurement that never moves gives NaN."""
    if np.ptp(measured) == 0:
        return math.nan
    return 100 * (1 - root_mean_square(measured - predicted) / float(np.std(measured)))


class Comparison:
    """A model's free run against measurements. The figures are over the rows of all logs together.

    Attributes
    ----------
    fit : dict of str to float
        For each output, 100 · (1 − ‖y − ŷ‖/‖y − mean y‖). It is NaN if the measurement never moves.
    rmse : dict of str to float
        The root of each output's mean squared residual.
    residuals : dict of str to ndarray
        The measured values less the predicted ones, with the logs end to end.
    logs : list of dict
        For each log and output, the arrays `t`, `measured` and `predicted`.
    """

    def __init__(
        self, logs: Sequence[Mapping[str, ComparedOutput]], units: Mapping[str, str] | None = None, title: str = ""
    ) -> None:
        self.logs = [{name: output.without_gaps() for name, output in log.items()} for log in logs]
        self.units = dict(units or {})
        self.title = title

        self.fit: dict[str, float] = {}
        self.rmse: dict[str, float] = {}
        self.residuals: dict[str, np.ndarray] = {}
        for name in dict.fromkeys(name for log in self.logs for name in log):
            joined = ComparedOutput(*np.hstack([log[name] for log in self.logs if name in log]))
            self.fit[name] = fit_percent(joined.measured, joined.predicted)
            self.rmse[name] = root_mean_square(joined.residuals)
            self.residuals[name] = joined.residuals

    @property
    def experiments(self) -> list["Comparison"]:
        """A comparison for each log by itself."""
        return [Comparison([log], self.units, self.title) for log in self.logs]

    def plot(self, path: PathLike | None = None, *, ax: "GivenAxes" = None) -> "Figure":
        """Draw the measurements, the model's outputs and the residuals, with the logs side by side.

        Parameters
        ----------
        path : str or Path, optional
            A file to save the figure to.
        ax : Axes or sequence of Axes, optional
            Where to draw: one for each output of each log, or two, for the output and its residual.

        Returns
        -------
        matplotlib.figure.Figure
        """
        from ..views.comparisons import plot_comparison

        return plot_comparison(self, path, ax=ax)

    def __repr__(self) -> str:
        scores = [f"{name}: fit {self.fit[name]:.1f} %, RMSE {self.rmse[name]:.4g}" for name in self.fit]
        of_logs = f" of {len(self.logs)} logs" if len(self.logs) > 1 else ""
        return f"<Comparison{of_logs}: {'; '.join(scores)}>"
