"""ARX models: for each output, y[k] + a1·y[k − 1] + … = b0·u[k] + b1·u[k − 1] + …, by linear least squares."""

from collections.abc import Iterator
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..analysis.uncertainty import ParameterEstimate
from ..blocks.discrete import DiscreteTransferFunction
from ..blocks.parameters import Stated
from ..graph.building import add_block
from ..graph.diagram import Diagram
from ..lti.model import LinearModel
from .estimate import (
    Estimate,
    OperatingPoint,
    Sensitivity,
    best_free_response,
    centred,
    joint_covariance,
    suffix_of,
)
from .measurements import Measurements
from .output_error import LONGEST_LAG
from .paths import Path, Shape
from .sampling import Samples
from .validation import ALWAYS_SEEN, FOLDS, Validation, fold_rows, solve_normal, without_each_fold

ORDERS = (1, 2, 3, 4, 6, 8, 11, 15, 20, 30)
EQUATIONS_PER_COEFFICIENT = 5  # at least, for an order that the user has not asked for
MOST_ELEMENTS = 3e7  # of the matrix of regressors
PATIENCE = 3  # The search ends after so many orders without a gain.
RESONANT = 0.5  # as a damping


class Equation(NamedTuple):
    """One output's regression, in deviations from the signals' means."""

    order: int
    lags: list[range]  # of each input
    coefficients: np.ndarray  # the a's, each input's b's, and each log's constant
    offset: float  # the output's deviation at rest, while the inputs are at their means
    errors: np.ndarray  # of the free run, at each sample

    @property
    def den(self) -> np.ndarray:
        return np.concatenate([[1.0], self.coefficients[: self.order]])

    @property
    def nums(self) -> list[np.ndarray]:
        """In powers of 1/z, with a leading zero for each sample of delay."""
        ends = self.order + np.cumsum([len(lags) for lags in self.lags])
        return [np.pad(self.coefficients[end - len(lags) : end], (lags.start, 0)) for lags, end in zip(self.lags, ends)]


def _regression(samples: Samples, output: int, order: int, lags: list[range]) -> tuple[np.ndarray, np.ndarray]:
    """The regressors with the output below them, and which samples make a true equation."""
    y = samples.y[output] - samples.y[output].mean()
    inputs = [samples.lagged(u - u.mean(), own) for u, own in zip(samples.u, lags)]
    columns = np.vstack([samples.lagged(-y, range(1, order + 1)), *inputs, samples.in_log, y])
    return columns, samples.has_history(samples.is_measured[output], order, max(own[-1] for own in lags))


def _ridge(samples: Samples, output: int, lags: list[range], gram: np.ndarray) -> np.ndarray:
    """What is added to the normal equations of the b's: a prior that each moves the output about as much as it moves.

    A smooth input leaves some sums of the b's unsettled. They would grow huge, and the model would kick at a step.
    """
    unexplained = gram[-1, -1] - gram[-1, :-1] @ solve_normal(gram[:-1, :-1], gram[:-1, -1])
    noise_share = max(unexplained, 0) / np.sum(np.diff(samples.y[output]) ** 2)
    return np.asarray(noise_share * np.repeat(samples.u.var(axis=1), [len(own) for own in lags]))


def _made_stable(coefficients: np.ndarray, order: int, largest: float) -> bool:
    """Draw the poles towards 0 until none is larger than this. Return whether that was needed."""
    companion = np.eye(order, k=-1)
    companion[0] = -coefficients[:order]
    radius = np.abs(np.linalg.eigvals(companion)).max()
    if radius > largest:
        coefficients[:order] *= (largest / radius) ** np.arange(1, order + 1)
    return bool(radius > largest)


def largest_pole(samples: Samples) -> float:
    return 1 - samples.period / (LONGEST_LAG * samples.data.duration)


def _fit_equation(samples: Samples, folds: np.ndarray, output: int, order: int, lags: list[range]) -> Equation:
    columns, is_usable = _regression(samples, output, order, lags)
    parts = [columns[:, rows[is_usable[rows]]] for rows in fold_rows(folds)]
    grams = without_each_fold(np.array([part @ part.T for part in parts]))
    inputs = np.arange(order, len(columns) - 1 - len(samples.logs))
    grams[:, inputs, inputs] += _ridge(samples, output, lags, grams[-1])
    solutions = np.array([solve_normal(gram[:-1, :-1], gram[:-1, -1]) for gram in grams])
    if _made_stable(solutions[-1], order, largest_pole(samples)):
        for solution in solutions[:-1]:
            _made_stable(solution, order, largest_pole(samples))

    # A free run's error is the equation's error through 1/A. Each run starts from the first measurements.
    equation_errors = columns[-1] - solutions @ columns[:-1]
    equation_errors[:, samples.number < order] = 0
    errors = np.empty(len(folds))
    for fold, (solution, equation_error) in enumerate(zip(solutions, equation_errors)):
        free_run = samples.response(np.ones(1), np.concatenate([[1.0], solution[:order]]), equation_error)
        # The offset that suits one step ahead may be far from that which suits a free run.
        weights = samples.in_log * ((folds != fold) & samples.is_measured[output])
        corrections = weights @ free_run / np.maximum(weights.sum(axis=1), 1)
        is_own = folds == (fold if fold < FOLDS else ALWAYS_SEEN)
        errors[is_own] = (free_run - corrections @ samples.in_log)[is_own]

    coefficients = solutions[-1]
    offsets = coefficients[-len(samples.logs) :] / (1 + coefficients[:order].sum()) + corrections
    return Equation(order, lags, coefficients, float(np.mean(offsets @ samples.in_log)), errors)


class ArxEstimate(Estimate):
    family = "arx"

    def __init__(self, samples: Samples, equations: list[Equation]) -> None:
        self.data = samples.data
        self.samples = samples
        self.equations = equations
        self.size = sum(equation.order + sum(map(len, equation.lags)) for equation in equations)
        self.errors = unseen_errors(samples, samples.y - [equation.errors for equation in equations])
        starts_the_run = self.data.elapsed < (equations[0].order - 0.5) * samples.period
        self.errors[starts_the_run] = np.nan

    @property
    def words(self) -> str:
        delays = [lags.start for equation in self.equations for lags in equation.lags]
        return f"ARX of order {self.equations[0].order}, {sampling_words(delays, self.samples.period)}"

    def _names(self, output: int) -> tuple[list[str], list[list[str]]]:
        """Those of the a's, and those of each input's b's."""
        equation = self.equations[output]
        of_den = [f"a{lag}{suffix_of(self.data, output)}" for lag in range(1, equation.order + 1)]
        of_nums = [
            [f"b{lag}{suffix_of(self.data, output, index)}" for lag in lags] for index, lags in enumerate(equation.lags)
        ]
        return of_den, of_nums

    @property
    def parameters(self) -> dict[str, float]:
        parameters: dict[str, float] = {}
        for output, equation in enumerate(self.equations):
            of_den, of_nums = self._names(output)
            names = [*of_den, *(name for of_num in of_nums for name in of_num)]
            parameters |= zip(names, equation.coefficients.tolist())
        return parameters

    @cached_property
    def operating_point(self) -> OperatingPoint:
        y = self.samples.y.mean(axis=1) + [equation.offset for equation in self.equations]
        gains = np.array([[num.sum() / equation.den.sum() for num in equation.nums] for equation in self.equations])
        return centred(self.data, OperatingPoint(self.samples.u.mean(axis=1), y), gains)

    def uncertainty(self) -> ParameterEstimate:
        samples = self.samples
        outputs = []
        for output, equation in enumerate(self.equations):
            columns, is_usable = _regression(samples, output, equation.order, equation.lags)
            regressors = columns[:-1, is_usable]
            residuals = columns[-1, is_usable] - equation.coefficients @ regressors
            own, constants = np.split(regressors, [-len(samples.logs)])
            logs = samples.log_of_sample[is_usable]
            outputs.append(Sensitivity(samples.number[is_usable], logs, residuals, own, constants))
        return ParameterEstimate(self.parameters, joint_covariance(outputs))

    def linear_model(self) -> LinearModel:
        """Each output has its own states, in the observable canonical form."""
        from scipy.linalg import block_diag

        systems = []
        for equation in self.equations:
            polynomials = [equation.den, *equation.nums]
            length = max(map(len, polynomials))
            padded = np.transpose([np.pad(polynomial, (0, length - len(polynomial))) for polynomial in polynomials])
            den, nums = np.hsplit(padded, [1])
            c = np.eye(1, length - 1)
            systems.append((np.eye(length - 1, k=1) - den[1:] * c, nums[1:] - den[1:] * nums[0], c, nums[:1]))
        a, b, c, d = zip(*systems)
        names = self.data.inputs, self.data.outputs
        matrices = block_diag(*a), np.vstack(b), block_diag(*c), np.vstack(d)
        return LinearModel(*matrices, np.zeros(0), *names, self.samples.period)

    def add_to(self, diagram: Diagram, sources: list[str]) -> list[list[str]]:
        terms: list[list[str]] = []
        for output, equation in enumerate(self.equations):
            of_den, of_nums = self._names(output)
            terms.append([])
            for index, (lags, of_num) in enumerate(zip(equation.lags, of_nums)):
                degree = max(equation.order, lags[-1])
                num: list[Stated] = [*of_num, *[0] * (degree - lags[-1])]
                den: list[Stated] = [1, *of_den, *[0] * (degree - equation.order)]
                block = DiscreteTransferFunction(num, den, self.samples.period)
                terms[-1].append(add_block(diagram, f"G{suffix_of(self.data, output, index)}", block, sources[index]))
        return terms

    def predict(self, data: Measurements) -> np.ndarray:
        samples = Samples(data, self.samples.period)
        point = self.operating_point
        predicted = np.empty(data.y.shape)
        for output, equation in enumerate(self.equations):
            forcing = np.zeros(len(samples.number))
            for num, lags, u in zip(equation.nums, equation.lags, samples.u - point.u[:, None]):
                forcing += num[lags.start :] @ samples.lagged(u, lags)
            impulses = samples.number == np.arange(equation.order)[:, None]
            responses = samples.at_rows(samples.response(np.ones(1), equation.den, np.vstack([forcing, impulses])))
            predicted[:, output] = point.y[output] + responses[:, 0]
            for rows in data.logs:
                misfit = data.y[rows, output] - predicted[rows, output]
                predicted[rows, output] += best_free_response(responses[rows, 1:].T, misfit)
        return predicted

    def resonances(self) -> list[Path]:
        """Each output's strongest oscillation that is little damped. A coarse bank of lags would miss it."""
        found = []
        for equation in self.equations:
            poles = np.roots(equation.den)
            poles = poles[poles.imag > 0]
            rates = np.log(poles) / self.samples.period
            dampings = -rates.real / np.abs(rates)
            slopes = np.polyval(np.polyder(equation.den), poles)
            nums = [np.polyval(num, poles) * u.std() for num, u in zip(equation.nums, self.samples.u)]
            energies = np.sum(np.abs(nums / slopes) ** 2, axis=0) / (1 - np.abs(poles) ** 2) * (dampings < RESONANT)
            if energies.any():
                strongest = np.argmax(energies)
                found.append(Path(Shape(2), float(1 / abs(rates[strongest])), float(dampings[strongest])))
        return found


def unseen_errors(samples: Samples, predicted: np.ndarray) -> np.ndarray:
    """The errors at the rows of the measurements. Those of a run that has diverged are merely huge."""
    data = samples.data
    huge = 1e6 * data.spreads
    errors = np.clip(data.y - samples.at_rows(predicted), -huge, huge)
    return np.where(np.isnan(errors) & ~np.isnan(data.y), huge, errors)


def sampling_words(delays: list[int], period: float) -> str:
    if max(delays) == 0:
        delay = "direct feedthrough"
    elif min(delays) == max(delays):
        delay = f"a delay of {max(delays)} sample{'s' * (max(delays) > 1)}"
    else:
        delay = f"delays of {min(delays)} to {max(delays)} samples"
    return f"with {delay} and the period {period:.6g}"


def arx_estimates(
    validation: Validation, samples: Samples, delays: np.ndarray, order: int | None
) -> Iterator[ArxEstimate]:
    """Rising orders, with these delays and with none. Direct feedthrough adds a coefficient to the order's."""
    folds = samples.of_rows(validation.folds)
    orders: tuple[int, ...] = ORDERS if order is None else (order,)
    for first_lags in (delays, 0 * delays) if delays.any() else (delays,):
        scores: list[float] = []
        for tried in orders:
            count = tried * (1 + len(samples.u)) + len(samples.logs)
            usable = samples.is_measured.sum(axis=1).min() - len(samples.logs) * (tried + first_lags.max())
            needed = count * (EQUATIONS_PER_COEFFICIENT if scores else 2)
            if usable < needed or (scores and count * len(folds) > MOST_ELEMENTS):
                break
            equations = [
                _fit_equation(samples, folds, output, tried, [range(lag, max(lag, 1) + tried) for lag in lags])
                for output, lags in enumerate(first_lags.tolist())
            ]
            estimate = ArxEstimate(samples, equations)
            yield estimate
            scores.append(float(validation.scores(estimate.errors, samples.data.spreads).mean()))
            if len(scores) - 1 - np.argmax(scores) >= PATIENCE:
                break
        if scores:  # Without the delays, no lower order will do.
            orders = orders[max(int(np.argmax(scores)) - 1, 0) :]
