"""Process models: for each input and output a gain, lags or an oscillation, a zero, an integrator and a dead time."""

import math
from collections.abc import Callable, Iterator, Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..analysis.uncertainty import ParameterEstimate
from ..blocks.continuous import TransferFunction
from ..blocks.parameters import Stated
from ..graph.building import add_block
from ..graph.diagram import Diagram
from ..lti.model import LinearModel, linear_model_of
from ..lti.transfer import TransferModel
from .estimate import (
    Estimate,
    OperatingPoint,
    Sensitivity,
    best_free_response,
    centred,
    joint_covariance,
    listed,
    suffix_of,
)
from .measurements import Measurements
from .output_error import OutputFit, is_delay_searched
from .paths import HeldInput, Path, free_responses, step_responses
from .process_search import ProcessSearch
from .scanning import Scanner
from .validation import Validation

POSITIVE = ("tau", "zeta", "theta")  # how the names of the parameters begin that cannot be negative


class FittedPath(NamedTuple):
    """A path with its numerator, which has a coefficient for each power of its shape."""

    output: int
    input: int
    path: Path
    numerator: np.ndarray

    @property
    def is_oscillation(self) -> bool:
        return self.path.shape.lags == 2 and self.path.zeta < 1

    @property
    def values(self) -> dict[str, float]:
        """K·(lead·s + 1)·e^(−theta·s), over tau·s + 1, or two such lags, or tau²s² + 2·zeta·tau·s + 1."""
        path = self.path
        values = {"K": float(self.numerator[0])}
        if path.shape.has_zero:
            values["lead"] = float(self.numerator[1] / self.numerator[0]) if self.numerator[0] else 0.0
        if self.is_oscillation:
            values |= {"tau": path.tau, "zeta": path.zeta}
        elif path.shape.lags == 2:
            values |= {"tau1": path.time_constants[0].real, "tau2": path.time_constants[1].real}
        elif path.shape.lags == 1:
            values["tau"] = path.tau
        if path.has_delay:
            values["theta"] = path.theta
        return values

    @property
    def by_coordinates(self) -> np.ndarray:
        """The derivatives of the values by the numerator's coefficients, by log tau, log zeta and the dead time."""
        values = self.values
        derivatives = np.eye(len(values))
        first_lag = len(self.numerator)
        if "lead" in values and values["K"]:
            derivatives[1, :2] = -values["lead"] / values["K"], 1 / values["K"]
        if "tau1" in values:
            slow = values["tau1"]
            fast = values["tau2"]
            stretch = (slow + fast) / (slow - fast)
            derivatives[first_lag : first_lag + 2, first_lag : first_lag + 2] = [
                [slow, slow * stretch],
                [fast, -fast * stretch],
            ]
        else:
            for place, name in enumerate(["tau", "zeta"][: self.path.shape.lags], first_lag):
                derivatives[place, place] = values[name]
        return derivatives

    @property
    def words(self) -> str:
        shape = self.path.shape
        features = []
        if shape.has_integrator:
            kind = "an integrator"
            features += [[], ["a lag"], ["two lags"]][shape.lags]
        elif self.is_oscillation:
            kind = "second order"
            features.append("an oscillation")
        else:
            kind = ["a gain", "first order", "second order"][shape.lags]
        if shape.has_zero:
            features.append("an inverse response" if self.values["lead"] < 0 else "a zero")
        if self.path.has_delay:
            features.append("dead time")
        return f"{kind} with {listed(features)}" if features else kind

    @property
    def transfer(self) -> TransferModel:
        den: np.ndarray = np.ones(1)
        for tau in self.path.time_constants:
            den = np.convolve(den, [tau, 1])
        den = np.pad(den.real, (0, int(self.path.shape.has_integrator)))
        return TransferModel(self.numerator[::-1], den, self.path.theta)

    def from_initial_states(self, elapsed: np.ndarray) -> np.ndarray:
        """A row for each state. The dead time counts as one: the level that the input had before the log."""
        path = self.path
        responses = list(free_responses(path, elapsed))
        if path.shape.has_integrator:
            responses.append(np.ones(len(elapsed)))
        if path.theta:
            steady = self.numerator[0] * (elapsed if path.shape.has_integrator else 1)
            responses.append(steady - self.numerator @ step_responses(path, elapsed))
        return np.reshape(responses, (-1, len(elapsed)))

    def stated(self, suffix: str) -> dict[str, Stated]:
        """The transfer function in terms of the parameters' names."""
        k, lead, tau, zeta, tau1, tau2 = (name + suffix for name in ("K", "lead", "tau", "zeta", "tau1", "tau2"))
        shape = self.path.shape
        den: list[Stated]
        if self.is_oscillation:
            den = [f"{tau} * {tau}", f"2 * {zeta} * {tau}", 1]
        elif shape.lags == 2:
            den = [f"{tau1} * {tau2}", f"{tau1} + {tau2}", 1]
        else:
            den = [tau, 1] if shape.lags else [1]
        return {
            "num": [f"{k} * {lead}", k] if shape.has_zero else [k],
            "den": [*den, 0] if shape.has_integrator else den,
            "delay": f"theta{suffix}" if self.path.has_delay else 0,
        }


class ProcessEstimate(Estimate):
    family = "process"

    def __init__(self, data: Measurements, fits: list[OutputFit]) -> None:
        self.data = data
        self.fits = fits
        self.size = sum(fit.size for fit in fits)
        self.errors = np.hstack([fit.errors for fit in fits])
        self.paths = [
            FittedPath(output, index, path, fit.coefficients[fit.places[index]][: len(path.shape.powers)])
            for output, fit in enumerate(fits)
            for index, path in sorted(fit.paths.items())
        ]
        for output, fit in enumerate(fits):
            if fit.rows.start.drifts:  # Drift is no part of the model, so it counts against the prediction.
                self.errors[:, output] += self.drift(output)[data.log_of_row] * self._from_middle

    @cached_property
    def _from_middle(self) -> np.ndarray:
        return np.asarray(self.data.elapsed - self.data.durations[self.data.log_of_row] / 2)

    def _trends(self, output: int) -> np.ndarray:
        """Each log's offset, and below it its rate of drift."""
        fit = self.fits[output]
        fitted = fit.coefficients[sum(len(term.columns) for term in fit.terms) :].reshape(-1, len(self.data.logs))
        return np.pad(fitted[::-1], ((0, 2 - len(fitted)), (0, 0)))

    def drift(self, output: int) -> np.ndarray:
        """The rate at which the output moves in each log, beyond its response to the inputs' moves."""
        return np.asarray(self._trends(output)[1])

    def _suffix(self, fitted: FittedPath) -> str:
        return suffix_of(self.data, fitted.output, fitted.input)

    @property
    def words(self) -> str:
        data = self.data
        if len(data.inputs) == len(data.outputs) == 1:
            return f"process model: {self.paths[0].words}"
        pairs: dict[str, list[str]] = {}
        for fitted in self.paths:
            pairs.setdefault(fitted.words, []).append(f"{data.inputs[fitted.input]} → {data.outputs[fitted.output]}")
        kinds = [f"{words} ({', '.join(names)})" for words, names in pairs.items()]
        return f"process model: {'; '.join(kinds) or 'no response'}"

    @property
    def parameters(self) -> dict[str, float]:
        return {name + self._suffix(fitted): value for fitted in self.paths for name, value in fitted.values.items()}

    def _gains(self, has_integrator: bool) -> np.ndarray:
        gains = np.zeros((len(self.data.outputs), len(self.data.inputs)))
        for fitted in self.paths:
            if fitted.path.shape.has_integrator == has_integrator:
                gains[fitted.output, fitted.input] = fitted.numerator[0]
        return gains

    @cached_property
    def operating_point(self) -> OperatingPoint:
        """Where the first log starts, if that is at rest, and otherwise near the means."""
        data = self.data
        gains = self._gains(has_integrator=False)
        rates = self._gains(has_integrator=True)
        integrates = rates.any(axis=1)
        earlier = data.earlier_inputs
        weights = np.bincount(data.log_of_row)
        offsets, drifts = np.stack([self._trends(output) for output in range(len(self.fits))], axis=2)
        offsets = offsets + [fit.rows.mean for fit in self.fits]

        is_at_rest = all(fit.rows.start.is_at_rest for fit in self.fits)
        u = earlier[0] if is_at_rest else data.u.mean(axis=0)
        if not is_at_rest and integrates.any():  # The least move that brings the integrators into balance.
            imbalance = np.average(drifts + (u - earlier) @ rates.T, axis=0, weights=weights)
            spreads = data.u.std(axis=0)
            u = u - spreads * np.linalg.lstsq(rates[integrates] * spreads, imbalance[integrates])[0]

        at_middles = offsets + drifts * data.durations[:, None] / 2
        y = np.average(at_middles + (u - earlier) @ gains.T, axis=0, weights=weights)
        y = np.where(integrates, offsets[0] if is_at_rest else np.nanmean(data.y, axis=0), y)
        point = OperatingPoint(u, y)
        return point if is_at_rest or integrates.any() else centred(data, point, gains)

    def uncertainty(self) -> ParameterEstimate:
        from scipy.linalg import block_diag

        outputs = [self._sensitivity(output) for output in range(len(self.fits))]
        in_coordinates = joint_covariance(outputs)
        is_unknown = np.isinf(np.diag(in_coordinates))
        in_coordinates[is_unknown, is_unknown] = 0

        is_whole_rows = [
            name == "theta" and not is_delay_searched(fitted.path) for fitted in self.paths for name in fitted.values
        ]
        derivatives = block_diag(np.zeros((0, 0)), *(fitted.by_coordinates for fitted in self.paths))
        derivatives = derivatives[:, np.logical_not(is_whole_rows)]
        covariance = derivatives @ in_coordinates @ derivatives.T
        covariance += np.diag(np.multiply(is_whole_rows, (self.data.period / 2) ** 2))

        is_unknown = derivatives[:, is_unknown].any(axis=1)
        covariance[is_unknown] = 0
        covariance[:, is_unknown] = 0
        covariance[is_unknown, is_unknown] = np.inf
        bounds = {name: (0.0, math.inf) for name in self.parameters if name.startswith(POSITIVE)}
        return ParameterEstimate(self.parameters, covariance, bounds=bounds)

    def _sensitivity(self, output: int) -> Sensitivity:
        fit = self.fits[output]
        is_other = np.ones(len(fit.columns), dtype=bool)
        by_parameters = [fit.columns[:0]]
        for index, path in sorted(fit.paths.items()):
            first = fit.places[index].start
            numerator = slice(first, first + len(path.shape.powers))
            is_other[numerator] = False
            by_parameters += [fit.columns[numerator], *fit.slopes[index]]
        rows = fit.rows.rows
        logs = self.data.log_of_row[rows]
        own = fit.rows.whiten(np.vstack(by_parameters))
        return Sensitivity(self.data.t[rows], logs, fit.innovations, own, fit.white_columns[is_other])

    def linear_model(self) -> LinearModel:
        transfers = {(fitted.output, fitted.input): fitted.transfer for fitted in self.paths}
        return linear_model_of(transfers, self.data.inputs, self.data.outputs)

    def add_to(self, diagram: Diagram, sources: list[str]) -> list[list[str]]:
        terms: list[list[str]] = [[] for _ in self.data.outputs]
        for fitted in self.paths:
            suffix = self._suffix(fitted)
            block = TransferFunction(**fitted.stated(suffix))
            terms[fitted.output].append(add_block(diagram, f"G{suffix}", block, sources[fitted.input]))
        return terms

    def predict(self, data: Measurements) -> np.ndarray:
        point = self.operating_point
        earlier = (data.earlier_inputs - point.u)[data.log_of_row]
        predicted = point.y + earlier @ self._gains(has_integrator=False).T
        predicted += data.elapsed[:, None] * (earlier @ self._gains(has_integrator=True).T)

        held = [HeldInput(data, index) for index in range(len(data.inputs))]
        clock = held[0].clock(data.elapsed, data.log_of_row)
        for output, index, path, numerator in self.paths:
            reading = held[index].read(clock - min(path.theta, data.duration + data.period / 2))
            predicted[:, output] += numerator @ held[index].responses(path, reading, path.shape.powers)

        for output in range(len(data.outputs)):
            paths = [fitted for fitted in self.paths if fitted.output == output]
            for rows in data.logs if paths else ():
                free = np.vstack([fitted.from_initial_states(data.elapsed[rows]) for fitted in paths])
                predicted[rows, output] += best_free_response(free, data.y[rows, output] - predicted[rows, output])
        return np.asarray(predicted)


def process_estimates(
    validation: Validation, order: int | None, resonances: Sequence[Path], progress: Callable[[float], None]
) -> Iterator[ProcessEstimate]:
    """The chosen process model, and then the others that were tried."""
    data = validation.data
    held = [HeldInput(data, index) for index in range(len(data.inputs))]
    scanners = [Scanner(data, index, one, resonances) for index, one in enumerate(held)]
    searches = [ProcessSearch(validation, held, scanners, output, order) for output in range(len(data.outputs))]
    chosen = []
    for search in searches:
        chosen.append(search.run())
        progress(len(chosen) / len(searches))
    yield ProcessEstimate(data, chosen)

    if len(searches) == 1:
        is_at_rest = chosen[0].rows.start.is_at_rest
        alike = [fit for fit in searches[0].tried if fit.paths and fit.rows.start.is_at_rest == is_at_rest]
        yield from (ProcessEstimate(data, [fit]) for fit in alike)
    else:
        yield ProcessEstimate(data, [search.tried[0] for search in searches])
