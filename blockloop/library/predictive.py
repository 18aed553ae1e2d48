"""Model predictive control."""

import math
from collections.abc import Mapping
from typing import Annotated, NotRequired, TypeAlias

import numpy as np
from pydantic import WithJsonSchema
from typing_extensions import TypedDict

from .. import limits
from ..blocks.arithmetic import narrowed
from ..blocks.base import Block
from ..blocks.multivariable import Entries, TransferMatrix, check_rows
from ..blocks.parameters import (
    Array,
    Binder,
    Dual,
    Integer,
    Limit,
    Numbers,
    Positive,
    Stated,
    Vector,
    strict,
    validated,
    validator,
)
from ..blocks.realisation import Matrices
from ..design import predictive
from ..design.hybrid import Hybrid, NoFiniteForm, held_input, lifted
from ..design.predictive import Affine, Condensed
from ..design.sampling import state_space
from ..errors import DiagramError
from ..expr import operations as ops
from ..expr.clocks import Sampler, warn_when
from ..expr.kernels import call
from ..expr.nodes import Kernel, parameter
from ..expr.signal import Operand, Signal, apply, as_signal, concatenate, widened
from ..expr.trace import is_running, numbers, require, tunable
from . import mpc_kernel

# An output limit counts as broken once it is passed by this share of its distance from the set point.
NOTICEABLE = 0.02

_CONTROL = Kernel("mpc_control", mpc_kernel.control.load, arrays=2, source=mpc_kernel.control.source, needs_double=True)


@strict
class StateSpaceModel(TypedDict):
    A: Array
    B: Array
    C: Array
    D: NotRequired[Array]
    delays: NotRequired[Vector]


def _model(value: Stated, binder: Binder | None) -> Dual:
    if hasattr(value, "entries"):
        value = value.entries
    elif hasattr(value, "num"):
        value = TransferMatrix.from_system(value).entries
    elif hasattr(value, "A"):
        if getattr(value, "dt", None):
            raise DiagramError("must be continuous, but this one is sampled. Linearise the plant alone.")
        matrices = {
            "A": value.A.toarray() if hasattr(value.A, "toarray") else value.A,
            "B": value.B,
            "C": value.C,
            "D": value.D,
        }
        value = matrices | ({"delays": value.delays} if len(getattr(value, "delays", ())) else {})
    if isinstance(value, Mapping):
        return validated("model", StateSpaceModel, value, binder)
    check_rows(entries := validated("model", Entries, value, binder), "model")
    return entries


def _limits(value: Stated, binder: Binder | None) -> Dual:
    if not isinstance(value, list | tuple | np.ndarray):
        return validated("limit", Limit, value, binder)
    each = [validated("limit", Limit, one, binder) for one in value]
    return each if binder is None else concatenate(each)


PlantModel: TypeAlias = Annotated[Dual, validator(_model), WithJsonSchema({"type": ["array", "object"]})]
Limits: TypeAlias = Annotated[Dual, validator(_limits), WithJsonSchema({"type": ["number", "string", "array"]})]


def _from_entries(entries: Entries, period: float) -> Hybrid:
    """Each entry gets its own states, behind a dead time of its own."""
    from scipy.linalg import block_diag

    paths = [(i, j, entry) for i, row in enumerate(entries) for j, entry in enumerate(row) if entry]
    if not paths:
        raise DiagramError("the model has no path from an input to an output. Give it an entry.")
    forms = [state_space(numbers(entry["num"]).tolist(), numbers(entry["den"]).tolist()) for _, _, entry in paths]
    a, b, c, d = (block_diag(*each) for each in zip(*forms))
    into, out_of = np.eye(len(entries[0]))[[j for _, j, _ in paths]], np.eye(len(entries))[:, [i for i, _, _ in paths]]
    through = np.block([[np.zeros((len(out_of), len(into.T))), out_of @ d], [into, 0 * d]])
    delays = np.array([float(entry.get("delay", 0)) for _, _, entry in paths])
    return held_input(
        a, np.hstack([np.zeros((len(a), len(into.T))), b]), np.vstack([out_of @ c, 0 * c]), through, delays, period
    )


def _from_matrices(model: StateSpaceModel, period: float) -> Hybrid:
    system = Matrices(model["A"], model["B"], model["C"], model.get("D", tunable(0)))
    delays = numbers(model.get("delays", []))
    require(
        len(delays) < min(system.d.shape) and bool((delays >= 0).all()),
        "the model needs a last column of B and a last row of C for each of its delays.",
    )
    return held_input(numbers(system.a), numbers(system.b), numbers(system.c), numbers(system.d), delays, period)


def _for_each(value: Operand | None, count: int, name: str, default: float = 0.0) -> Signal:
    signal = as_signal(default if value is None else value)
    require(signal.size in (1, count), f"{name} has {signal.size} values, but must have one, or {count}.")
    return concatenate([signal] * (count // signal.size))


class MPC(Block):
    """Model predictive control with hard limits on the inputs, and soft ones on the outputs.

    At each sample it minimises Σ output_weight·(setpoint − prediction)² over `horizon` samples, plus Σ move_weight·Δu²
    over `moves` moves, and makes the first move. Weights and limits are one number, or one for each signal.

    `model` is continuous: a `TransferMatrix`'s entries, `{"A", "B", "C"}`, or what `linearize` gives. It starts at
    rest with the output at `initial`. The prediction of a stable model is its response plus today's difference from
    the measurement. Any other has a Kalman filter for disturbances at its inputs. Neither leaves an offset.
    """

    model: PlantModel
    sample_time: Positive
    horizon: Integer
    moves: Integer | None = None
    output_weight: Numbers = 1
    move_weight: Numbers = 0.1
    lower: Limits | None = None
    upper: Limits | None = None
    max_move: Limits | None = None
    output_lower: Limits | None = None
    output_upper: Limits | None = None
    initial: Numbers = 0

    _example_ = {"model": [[{"num": [1], "den": [1, 1]}]], "horizon": 10}

    def equations(self, setpoint: Signal, measurement: Signal) -> Signal:
        observer, problem = self._design()
        (size, m), p, clock = observer.B.shape, len(observer.C), Sampler(self.sample_time)
        setpoint, initial = (
            _for_each(setpoint, p, "the set point") if setpoint.size == 1 else widened(setpoint, p, "the set point"),
            _for_each(self.initial, m, "initial"),
        )
        lower, upper = _for_each(self.lower, m, "lower", -math.inf), _for_each(self.upper, m, "upper", math.inf)
        max_move = _for_each(self.max_move, m, "max_move", math.inf)
        least = _for_each(self.output_lower, p, "output_lower", -math.inf)
        most = _for_each(self.output_upper, p, "output_upper", math.inf)
        require(
            concatenate([lower, least]) <= concatenate([upper, most]),
            "a lower limit is above its upper one. Exchange them.",
        )
        require(max_move > 0, "max_move must be positive.")

        bounds = concatenate([-math.inf, math.inf, -max_move, max_move, lower - initial, upper - initial, least, most])
        table, choices = self._table(problem, m, p), problem.moves.by_choice.shape[1]
        wanted = np.vstack([np.hstack(problem.moves)[:m], np.hstack(problem.slacks)])
        matrices = observer.C, observer.gain.T, observer.first_gain.T, observer.A, wanted, table
        data = Signal([parameter(np.concatenate([matrix.ravel() for matrix in matrices]))], True)
        z = clock.state(np.zeros(size), name="model")
        is_first = clock.state(1, name="first sample")
        is_first.next = 0
        header = [size, m, p, choices, len(table), len(bounds), is_first * is_running()]
        arguments = [*header, widened(measurement, p, "the measurement"), setpoint, bounds]
        room = mpc_kernel.room(choices, len(table), size + p)
        results = call(_CONTROL, arguments, m + p + 1, room, arrays=[z, data], array_result=size, when=clock.fires)

        # Whatever has become of the problem, the limits hold: those of the level before that of the move.
        last = initial + z[size - m :]
        out = _clipped(last + _clipped(results[:m], -max_move, max_move), lower, upper)
        z.next = results[m + p + 1 :] + sum(tunable(column) * move for column, move in zip(observer.B.T, out - last))
        warn_when(
            results[m + p] == 0, clock, "its problem had no solution within the limits, so it made the least move."
        )
        if self.output_lower is not None or self.output_upper is not None:
            distance = apply(ops.MIN, abs(setpoint - least), abs(most - setpoint))
            scale = apply(ops.MAX, distance, NOTICEABLE * abs(setpoint))
            is_broken = (results[m : m + p] > NOTICEABLE * scale).sum()
            warn_when(
                is_broken, clock, "it cannot keep an output within its limits, and passes them as little as it can."
            )
        return narrowed(clock.hold(out, initial))

    def _design(self) -> tuple[predictive.Observer, Condensed]:
        horizon, moves = int(self.horizon), int(self.horizon if self.moves is None else self.moves)
        require(1 <= moves <= horizon, "horizon must be 1 or more, and moves from 1 to the horizon.")
        continuous = (_from_matrices if isinstance(self.model, Mapping) else _from_entries)(
            self.model, float(self.sample_time)
        )
        p, m = len(continuous.outputs), continuous.inputs
        require(
            moves * m <= limits.MPC_MOVES and horizon * p <= limits.MPC_PREDICTIONS,
            f"the limits are {limits.MPC_MOVES} moves and {limits.MPC_PREDICTIONS:,} predictions in all. "
            "Lengthen the sample time, or give fewer moves.",
        )
        try:
            observer = predictive.observer(lifted(continuous), horizon)
        except NoFiniteForm:
            raise DiagramError("the model has a dead time inside a loop. Put a Pade block in its place.") from None
        weights = (
            numbers(_for_each(self.output_weight, p, "output_weight")),
            numbers(_for_each(self.move_weight, m, "move_weight")),
        )
        require(min(each.min() for each in weights) >= 0, "a weight cannot be negative.")
        return observer, predictive.condensed(observer, horizon, moves, *weights)

    def _table(self, problem: Condensed, m: int, p: int) -> np.ndarray:
        """A row for each limit at each sample, as the kernel reads them. The bounds are numbered as in `equations`."""
        slacks, horizon = problem.slacks.by_choice, len(problem.outputs.by_data) // p
        raised, lowered = (
            problem.outputs._replace(by_choice=problem.outputs.by_choice + sign * np.tile(slacks, (horizon, 1)))
            for sign in (1, -1)
        )
        inputs, outputs = 2 + np.arange(m), 2 + 4 * m + np.arange(p)
        kinds: list[tuple[bool, Affine, np.ndarray, np.ndarray]] = [
            (self.max_move is not None, problem.moves, inputs, inputs + m),
            (self.lower is not None or self.upper is not None, problem.inputs, inputs + 2 * m, inputs + 3 * m),
            (self.output_lower is not None, raised, outputs, np.ones(p)),
            (self.output_upper is not None, lowered, np.zeros(p), outputs + p),
        ]
        table = []
        for is_given, (by_data, by_choice), low, high in kinds:
            lengths = np.linalg.norm(by_choice, axis=1, keepdims=True)
            ends = np.column_stack([np.resize(low, len(lengths)), np.resize(high, len(lengths))])
            table.append(np.hstack([ends, lengths, by_data, by_choice / lengths])[: None if is_given else 0])
        return np.vstack(table)


def _clipped(value: Signal, lower: Signal, upper: Signal) -> Signal:
    return apply(ops.MIN, apply(ops.MAX, value, lower), upper)
