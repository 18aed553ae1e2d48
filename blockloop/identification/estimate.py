"""What a fitted model of any family offers."""

import re
from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import ClassVar, Literal, NamedTuple, TypeAlias

import numpy as np

from ..analysis.uncertainty import ParameterEstimate, SignalResiduals, covariance_of
from ..graph.diagram import Diagram
from ..lti.model import LinearModel
from .measurements import Measurements

Family: TypeAlias = Literal["process", "arx", "state_space"]

UNSEEN_STATE = 1e-9  # An initial state that shows this much less than the others is left at 0.


class OperatingPoint(NamedTuple):
    """Inputs, and the outputs at which the model rests under them."""

    u: np.ndarray
    y: np.ndarray


class Estimate(ABC):
    """A linear model round an operating point, with its errors on unseen rows."""

    family: ClassVar[Family]
    data: Measurements
    errors: np.ndarray
    size: int

    @property
    @abstractmethod
    def words(self) -> str:
        """The structure, for a reader."""

    @property
    @abstractmethod
    def parameters(self) -> dict[str, float]: ...

    @property
    @abstractmethod
    def operating_point(self) -> OperatingPoint: ...

    @abstractmethod
    def uncertainty(self) -> ParameterEstimate: ...

    @abstractmethod
    def linear_model(self) -> LinearModel: ...

    @abstractmethod
    def add_to(self, diagram: Diagram, sources: list[str]) -> list[list[str]]:
        """Add the model's blocks, in terms of the parameters' names, and feed them the inputs' deviations.

        Return for each output the ports whose sum is its deviation.
        """

    @abstractmethod
    def predict(self, data: Measurements) -> np.ndarray:
        """A free run at the rows of these measurements. Only each log's initial state is taken from their outputs."""


def best_free_response(free: np.ndarray, misfit: np.ndarray) -> np.ndarray:
    """The sum of the rows of `free` that is nearest to the misfit, where that is not NaN."""
    is_known = ~np.isnan(misfit)
    lengths = np.linalg.norm(free, axis=1, keepdims=True)
    free = free / np.where(lengths > 0, lengths, 1)
    return np.asarray(np.linalg.lstsq(free[:, is_known].T, misfit[is_known], rcond=UNSEEN_STATE)[0] @ free)


class Sensitivity(NamedTuple):
    """One output's residuals, and the derivatives of its prediction, as (parameters, rows)."""

    t: np.ndarray
    logs: np.ndarray  # of the rows
    residuals: np.ndarray
    by_parameters: np.ndarray
    by_others: np.ndarray  # offsets and initial states, which may repeat each other


def joint_covariance(outputs: list[Sensitivity]) -> np.ndarray:
    """The covariance of parameters of which each belongs to one output, in the order of the outputs."""
    from scipy.linalg import block_diag, orth

    bases = []
    for output in outputs:
        lengths = np.linalg.norm(output.by_others, axis=1, keepdims=True)
        bases.append(orth((output.by_others / np.where(lengths > 0, lengths, 1)).T, rcond=1e-4))
    # What the offsets and the start could do as well says nothing of a parameter.
    own = [output.by_parameters.T - basis @ (basis.T @ output.by_parameters.T) for output, basis in zip(outputs, bases)]
    count = sum(part.shape[1] for part in own)
    jacobian = np.hstack([block_diag(*own), block_diag(*bases)])

    experiments: dict[int, list[SignalResiduals]] = {}
    ends = np.cumsum([len(output.t) for output in outputs])
    for output, part in zip(outputs, np.split(jacobian, ends[:-1])):
        size = np.std(output.residuals) or 1.0
        for log in np.unique(output.logs).tolist():
            rows = output.logs == log
            signal = SignalResiduals(output.t[rows], output.residuals[rows] / size, part[rows] / size)
            experiments.setdefault(log, []).append(signal)
    return covariance_of(list(experiments.values()))[:count, :count]


def centred(data: Measurements, point: OperatingPoint, gains: np.ndarray) -> OperatingPoint:
    """The point, or if slow poles have put its outputs far from all that was measured, a nearer one of the model."""
    is_inside = (np.nanmin(data.y, axis=0) <= point.y) & (point.y <= np.nanmax(data.y, axis=0))
    if is_inside.all():
        return point
    input_spreads = data.u.std(axis=0)
    scaled = gains * input_spreads / data.spreads[:, None]
    wanted = (np.nanmean(data.y, axis=0) - point.y) / data.spreads
    move = input_spreads * np.linalg.solve(scaled.T @ scaled + np.eye(len(point.u)), scaled.T @ wanted)
    return OperatingPoint(point.u + move, point.y + gains @ move)


def suffix_of(data: Measurements, output: int, index: int | None = None) -> str:
    """What ends the names of the parameters of one output, or of one path to it."""
    if len(data.inputs) == len(data.outputs) == 1:
        return ""
    return _suffixes(data.outputs)[output] + ("" if index is None else _suffixes(data.inputs)[index])


def _suffixes(names: list[str]) -> list[str]:
    """What an expression can hold of the signals' names, if that tells them apart, or else their numbers."""
    words = [re.sub(r"[(\[].*|[^A-Za-z0-9]", "", name) for name in names]
    if all(words) and len(set(words)) == len(words):
        return [f"_{word}" for word in words]
    return [f"_{number}" for number in range(1, len(names) + 1)]


def listed(words: Sequence[str]) -> str:
    return f"{', '.join(words[:-1])} and {words[-1]}" if len(words) > 1 else words[0]
