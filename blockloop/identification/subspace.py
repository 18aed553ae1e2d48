"""State-space models by a subspace method.

A and C come from the extended observability matrix, as in Verhaegen's MOESP with past outputs as instruments. B, D, the
offsets and the initial states then enter the free run linearly, and are fitted to it by least squares.
"""

from collections.abc import Iterator
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..analysis.uncertainty import ParameterEstimate, SignalResiduals, covariance_of
from ..blocks.discrete import DiscreteStateSpace, UnitDelay
from ..blocks.parameters import Stated
from ..blocks.routing import Demux, Mux
from ..graph.building import add_block
from ..graph.diagram import Diagram
from ..lti.model import LinearModel
from ..lti.statespace import Realisation
from ..simulation.progress import checkpoint
from .arx import PATIENCE, largest_pole, sampling_words, unseen_errors
from .estimate import Estimate, OperatingPoint, best_free_response, centred
from .measurements import Measurements
from .noise import NoiseModel
from .sampling import Samples, gram_factor, standardised
from .validation import ALWAYS_SEEN, FOLDS, Validation, fold_rows, solve_normal, without_each_fold

ORDERS = (1, 2, 3, 4, 5, 6, 8, 10, 13, 16, 20)
HORIZON = 20  # in samples, of the past and of the future
MOST_SIGNALS = 240  # in both horizons together, unless the order asks for more
WINDOWS_PER_SIGNAL = 3  # at least
MOST_WINDOWS = 50_000
DIFFERENCE = 1e-7


def _states(samples: Samples, a: np.ndarray, drives: np.ndarray) -> np.ndarray:
    """For A in modal form, each state's response to each signal that drives its mode's first state: (states, ...)."""
    states = []
    for first in _first_states(a):
        is_pair = first + 1 < len(a) and a[first + 1, first]
        pole = complex(a[first, first], a[first + 1, first]) if is_pair else a[first, first]
        mode = samples.response(np.ones(1), np.array([1, -pole]), drives)
        states += [mode.real, mode.imag] if is_pair else [mode]
    return np.array(states)


def _first_states(a: np.ndarray) -> list[int]:
    """Those of the modes. A complex pair of poles has two states: the real and the imaginary part of one mode."""
    return [state for state in range(len(a)) if state == 0 or not a[state, state - 1]]


def _mixing(a: np.ndarray, c: np.ndarray) -> np.ndarray:
    """As (outputs, driven state, state of `_states`): what each output shows when any one state is driven."""
    mixing = c[:, :, None] * np.eye(len(a))
    for first in np.flatnonzero(np.diag(a, -1)):
        second = first + 1
        mixing[:, first, second] = mixing[:, second, first] = c[:, second]
        mixing[:, second, second] = -c[:, first]
    return mixing


def _modal_form(observability: np.ndarray, outputs: int, largest: float) -> tuple[np.ndarray, np.ndarray]:
    """A stable A and its C. Each mode is scaled so that the output which shows it most reads its first state."""
    earlier = observability[:-outputs]
    poles, vectors = np.linalg.eig(solve_normal(earlier.T @ earlier, earlier.T @ observability[outputs:]))
    shapes = observability[:outputs] @ vectors
    a = np.zeros((len(poles), len(poles)))
    columns: list[np.ndarray] = []
    for mode in np.argsort(-np.abs(poles)):
        pole = poles[mode]
        if pole.imag < 0:
            continue
        if abs(pole) > largest:  # Its mirror image in the unit circle has the same gain at every frequency.
            pole *= min(largest, 1 / abs(pole)) / abs(pole)
        strongest = np.argmax(np.abs(shapes[:, mode]))
        shape = shapes[:, mode] / (shapes[strongest, mode] or 1)
        shape[strongest] = 1
        first = len(columns)
        if pole.imag:
            a[first : first + 2, first : first + 2] = [[pole.real, -pole.imag], [pole.imag, pole.real]]
            columns += [shape.real, -shape.imag]
        else:
            a[first, first] = pole.real
            columns.append(shape.real)
    return a, np.transpose(columns)


class _Inputs(NamedTuple):
    """The inputs as the model sees them."""

    delayed: np.ndarray  # by all but one sample of each delay, which the states make
    is_direct: np.ndarray  # whether each has a column in D
    drives: np.ndarray  # the delayed inputs one sample later, and then an impulse at each log's start

    @classmethod
    def of(cls, samples: Samples, u: np.ndarray, delays: np.ndarray) -> "_Inputs":
        shifts = np.maximum(delays - 1, 0).tolist()
        pairs = np.array([samples.lagged(signal, range(shift, shift + 2)) for signal, shift in zip(u, shifts)])
        return cls(pairs[:, 0], delays == 0, np.vstack([pairs[:, 1], samples.in_log * (samples.number == 0)]))


class _FreeRunFit(NamedTuple):
    """A model of the standardised signals."""

    system: Realisation
    offsets: np.ndarray  # as (outputs, logs)
    predicted: np.ndarray


def _fit_free_run(
    samples: Samples,
    inputs: _Inputs,
    y: np.ndarray,
    a: np.ndarray,
    c: np.ndarray,
    is_seen: np.ndarray,
    noise: NoiseModel,
) -> _FreeRunFit:
    states = _states(samples, a, inputs.drives).reshape(-1, y.shape[1])
    static = np.vstack([inputs.delayed[inputs.is_direct], samples.in_log])
    signals = noise.whiten(np.vstack([states, y, static]), samples.logs)[:, is_seen]
    if noise.pole:
        signals *= noise.weights(samples.number[is_seen])
    gram = signals @ signals.T

    # Each output has its own D and offsets, so those are eliminated first.
    split = len(states) + len(y)
    by_static = solve_normal(gram[split:, split:], gram[split:, :split])
    rest = gram[: len(states), :split] - gram[: len(states), split:] @ by_static
    of_states, of_outputs = np.hsplit(rest, [len(states)])

    drives = len(inputs.drives)
    mixing = (_mixing(a, c)[:, :, None, :, None] * np.eye(drives)[:, None, :]).reshape(len(y), len(states), -1)
    driving = solve_normal((mixing @ of_states @ mixing).sum(axis=0), (mixing @ of_outputs.T[:, :, None]).sum(axis=0))
    weights = (mixing @ driving)[:, :, 0]
    static_weights = by_static[:, len(states) :].T - weights @ by_static[:, : len(states)].T

    predicted = weights @ states + static_weights @ static
    in_seen = samples.in_log * is_seen
    corrections = (y - predicted) @ in_seen.T / np.maximum(in_seen.sum(axis=1), 1)
    d = np.zeros((len(y), len(inputs.delayed)))
    d[:, inputs.is_direct], offsets = np.hsplit(static_weights, [-len(samples.logs)])
    b = driving.reshape(len(a), drives)[:, : len(inputs.delayed)]
    return _FreeRunFit(Realisation(a, b, c, d), offsets + corrections, predicted + corrections @ samples.in_log)


def _observability_matrices(
    samples: Samples, folds: np.ndarray, u: np.ndarray, y: np.ndarray, horizon: int
) -> list[np.ndarray]:
    """Without each fold, and from all samples. The columns are the directions of the state, the strongest first."""
    is_usable = samples.has_history(samples.is_complete, 2 * horizon - 1)
    ends = np.flatnonzero(is_usable)[:: len(folds) // MOST_WINDOWS + 1]
    if len(ends) < 2 * horizon * (len(u) + len(y)):
        return []

    def windows(signals: np.ndarray, first: int) -> np.ndarray:
        times = ends + np.arange(first, first + horizon)[:, None]
        return signals[:, times].transpose(1, 0, 2).reshape(-1, len(ends))

    future = 1 - horizon
    past = future - horizon
    removed = np.vstack([samples.in_log[:, ends], windows(u, future)])
    columns = np.vstack([removed, windows(u, past), windows(y, past), windows(y, future)])
    parts = [columns[:, rows] for rows in fold_rows(folds[ends + future])]

    matrices = []
    predicted = horizon * len(y)
    for gram in without_each_fold(np.array([part @ part.T for part in parts])):
        from_past = gram_factor(gram)[-predicted:, len(removed) : -predicted]
        matrices.append(np.linalg.eigh(from_past @ from_past.T).eigenvectors[:, ::-1])
    return matrices


class StateSpaceEstimate(Estimate):
    family = "state_space"

    def __init__(self, samples: Samples, delays: np.ndarray, fit: _FreeRunFit, unseen: np.ndarray) -> None:
        self.data = samples.data
        self.samples = samples
        self.delays = delays
        self._input_means = samples.u.mean(axis=1)
        self._output_means = samples.y.mean(axis=1)
        self._input_spreads = samples.u.std(axis=1)
        self._output_spreads = spreads = samples.y.std(axis=1)[:, None]
        self._fit = fit
        a, b, c, d = fit.system
        self.system = Realisation(a, b / self._input_spreads, c * spreads, d * spreads / self._input_spreads)
        self.size = b.size + c.size + len(d) * int(np.sum(delays == 0))
        self.errors = unseen_errors(samples, self._output_means[:, None] + spreads * unseen)

    @property
    def words(self) -> str:
        return f"state space of order {len(self.system.a)}, {sampling_words(self.delays.tolist(), self.samples.period)}"

    @cached_property
    def _entries(self) -> dict[str, list[tuple[int, int, int, int]]]:
        """For each parameter, the entries that it sets: the number of the matrix, the row, the column and the sign."""
        a, b, c, d = self._fit.system
        entries = {}
        is_free = [np.zeros(a.shape, bool), np.ones(b.shape, bool), np.ones(c.shape, bool), np.zeros(d.shape, bool)]
        is_free[3][:, self.delays == 0] = True
        for first in _first_states(a):
            second = first + 1
            entries[f"A_{first + 1}_{first + 1}"] = diagonal = [(0, first, first, 1)]
            scaled_output = np.argmax(c[:, first] == 1)
            is_free[2][scaled_output, first] = False
            if second < len(a) and a[second, first]:
                diagonal.append((0, second, second, 1))
                entries[f"A_{second + 1}_{first + 1}"] = [(0, second, first, 1), (0, first, second, -1)]
                is_free[2][scaled_output, second] = False
        for number, (letter, mask) in enumerate(zip("ABCD", is_free)):
            for row, column in np.argwhere(mask).tolist():
                entries[f"{letter}_{row + 1}_{column + 1}"] = [(number, row, column, 1)]
        return entries

    @property
    def parameters(self) -> dict[str, float]:
        firsts = {name: entries[0] for name, entries in self._entries.items()}
        return {name: float(self.system[number][row, column]) for name, (number, row, column, _) in firsts.items()}

    @cached_property
    def operating_point(self) -> OperatingPoint:
        a, b, c, d = self.system
        offsets = self._fit.offsets @ self.samples.in_log.mean(axis=1)
        point = OperatingPoint(self._input_means, self._output_means + self._output_spreads.ravel() * offsets)
        return centred(self.data, point, c @ np.linalg.solve(np.eye(len(a)) - a, b) + d)

    def _responses(self, samples: Samples, system: Realisation, u: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The outputs' deviations from rest, and as (states and logs, outputs, samples) those from each state."""
        inputs = _Inputs.of(samples, samples.u - u[:, None], self.delays)
        forced, free = np.split(_states(samples, system.a, inputs.drives), [len(u)], axis=1)
        mixing = _mixing(system.a, system.c)
        from_rest = np.tensordot(mixing @ system.b, forced, 2) + system.d @ inputs.delayed
        return from_rest, np.einsum("kir,rln->ilkn", mixing, free).reshape(-1, *from_rest.shape)

    def uncertainty(self) -> ParameterEstimate:
        """That of a least-squares fit of the free run, which the subspace estimate is near to."""
        samples = self.samples
        spreads = self._output_spreads
        forced, free = self._responses(samples, self.system, self._input_means)
        columns = []
        for name, value in self.parameters.items():
            nudged = Realisation(*map(np.copy, self.system))
            step = DIFFERENCE * (1 if name.startswith("A") else abs(value) or 1)
            for number, row, column, sign in self._entries[name]:
                nudged[number][row, column] += sign * step
            columns.append((self._responses(samples, nudged, self._input_means)[0] - forced) / step)
        offsets = [np.outer(output, log) for output in np.eye(len(forced)) for log in samples.in_log]
        jacobian = np.array([*columns, *free, *offsets]) / spreads

        residuals = standardised(samples.y) - self._fit.predicted
        experiments = []
        for log in samples.in_log.astype(bool):
            experiments.append(
                [
                    SignalResiduals(samples.number[rows], residuals[output, rows], jacobian[:, output, rows].T)
                    for output, rows in enumerate(samples.is_measured & log)
                ]
            )
        return ParameterEstimate(self.parameters, covariance_of(experiments)[: len(columns), : len(columns)])

    def linear_model(self) -> LinearModel:
        """Each input's delay adds a chain of states."""
        a, b, c, d = self.system
        shifts = np.maximum(self.delays - 1, 0)
        full_a = np.pad(a, (0, shifts.sum()))
        full_b = np.pad(b * (shifts == 0), ((0, shifts.sum()), (0, 0)))
        first = len(a)
        for index in np.flatnonzero(shifts):
            chain = np.arange(first, first + shifts[index])
            full_b[first, index] = 1
            full_a[chain[1:], chain[:-1]] = 1
            full_a[: len(a), chain[-1]] = b[:, index]
            first += len(chain)
        full_c = np.pad(c, ((0, 0), (0, shifts.sum())))
        names = self.data.inputs, self.data.outputs
        return LinearModel(full_a, full_b, full_c, d, np.zeros(0), *names, self.samples.period)

    def add_to(self, diagram: Diagram, sources: list[str]) -> list[list[str]]:
        period = self.samples.period
        matrices: list[Stated] = [matrix.tolist() for matrix in self.system]
        for name, entries in self._entries.items():
            for number, row, column, sign in entries:
                matrices[number][row][column] = name if sign > 0 else f"-{name}"

        delayed = [
            add_block(diagram, f"{name} delayed", UnitDelay(period, samples=delay - 1), source) if delay > 1 else source
            for name, source, delay in zip(self.data.inputs, sources, self.delays.tolist())
        ]
        vector = add_block(diagram, "inputs", Mux(len(delayed)), *delayed) if len(delayed) > 1 else delayed[0]
        a, b, c, d = matrices
        model = add_block(diagram, "G", DiscreteStateSpace(a, b, c, d, period), vector)
        if len(self.data.outputs) == 1:
            return [[model]]
        demux = Demux(len(self.data.outputs))
        name = add_block(diagram, "outputs", demux, model)
        return [[f"{name}.{port}"] for port in demux.output_ports]

    def predict(self, data: Measurements) -> np.ndarray:
        samples = Samples(data, self.samples.period)
        point = self.operating_point
        forced, free = self._responses(samples, self.system, point.u)
        predicted = point.y + samples.at_rows(forced)
        spreads = self._output_spreads.ravel()
        from_states = np.array([(samples.at_rows(response) / spreads).ravel() for response in free])
        correction = best_free_response(from_states, ((data.y - predicted) / spreads).ravel())
        return np.asarray(predicted + spreads * correction.reshape(predicted.shape))


def state_space_estimates(
    validation: Validation, samples: Samples, delays: np.ndarray, order: int | None, noise: NoiseModel
) -> Iterator[StateSpaceEstimate]:
    """Rising orders, with each input delayed by this many samples."""
    folds = samples.of_rows(validation.folds)
    inputs = _Inputs.of(samples, standardised(samples.u), delays)
    y = standardised(samples.y)

    signals = 2 * (len(inputs.delayed) + len(y))
    longest = min(HORIZON, MOST_SIGNALS // signals, int(samples.is_complete.sum()) // (WINDOWS_PER_SIGNAL * signals))
    horizon = max(longest, 1 + -(-(order or 1) // len(y)))
    while not (matrices := _observability_matrices(samples, folds, inputs.delayed, y, horizon)):
        horizon = horizon * 2 // 3  # Gaps or short logs leave too few windows.
        if (horizon - 1) * len(y) < (order or 1):
            return

    scores: list[float] = []
    for tried in ORDERS if order is None else (order,):
        if tried > (horizon - 1) * len(y):
            break
        checkpoint()
        unseen = np.empty(y.shape)
        for fold, matrix in enumerate(matrices):
            a, c = _modal_form(matrix[:, :tried], len(y), largest_pole(samples))
            fit = _fit_free_run(samples, inputs, y, a, c, samples.is_complete & (folds != fold), noise)
            is_own = folds == (fold if fold < FOLDS else ALWAYS_SEEN)
            unseen[:, is_own] = fit.predicted[:, is_own]
        estimate = StateSpaceEstimate(samples, delays, fit, unseen)
        yield estimate
        scores.append(float(validation.scores(estimate.errors, samples.data.spreads).mean()))
        if len(scores) - 1 - np.argmax(scores) >= PATIENCE:
            break
