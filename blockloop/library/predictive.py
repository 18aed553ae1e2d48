"""Model predictive control."""

import math
from typing import Annotated, NamedTuple, TypeAlias

import numpy as np
from pydantic import WithJsonSchema

from .. import limits
from ..blocks.arithmetic import narrowed
from ..blocks.base import Block
from ..blocks.parameters import Binder, Dual, Integer, Limit, Numbers, Positive, Stated, as_lists, validated, validator
from ..design.horizon import arrivals_of, check_arrivals, check_stability
from ..design.observer import Observer, observer_of
from ..design.predictive import Affine, Condensed, Weights, condensed
from ..errors import DiagramError
from ..expr import operations as ops
from ..expr.clocks import Sampler, warn_when
from ..expr.kernels import call, workspace
from ..expr.nodes import Kernel, parameter
from ..expr.signal import Operand, Signal, apply, as_signal, concatenate, widened
from ..expr.trace import is_running, numbers, require, tunable
from ..lti.lifting import LiftedModel, NoFiniteForm, lift
from . import mpc_kernel
from .prediction_models import PlantModel, held_model

# An output limit counts as broken once it is passed by this share of its distance from the set point.
NOTICEABLE = 0.02

_CONTROL = Kernel("mpc_control", mpc_kernel.control.load, arrays=2, source=mpc_kernel.control.source, needs_double=True)


def _validate_limits(value: Stated, binder: Binder | None) -> Dual:
    value = as_lists(value)
    if not isinstance(value, list | tuple):
        return validated("limit", Limit, value, binder)
    elements = [validated("limit", Limit, element, binder) for element in value]
    if binder is None:
        return elements
    # An infinite limit comes back as None, but has to keep its place among the others.
    return concatenate(binder.number(stated) if bound is None else bound for stated, bound in zip(value, elements))


Limits: TypeAlias = Annotated[
    Dual, validator(_validate_limits), WithJsonSchema({"type": ["number", "string", "array"]})
]


class _SignalLimits(NamedTuple):
    """The limits with an element for each input or output. One that was left out is infinite."""

    lower: Signal
    upper: Signal
    max_move: Signal
    output_lower: Signal
    output_upper: Signal

    def bounds(self, initial: Signal) -> Signal:
        """All the bounds in one vector, which the rows of `MPC._constraint_table` point into."""
        no_bounds = [-math.inf, math.inf]
        of_moves = [-self.max_move, self.max_move]
        of_inputs = [self.lower - initial, self.upper - initial]
        return concatenate([*no_bounds, *of_moves, *of_inputs, self.output_lower, self.output_upper])

    def limited_outputs(self) -> np.ndarray:
        """For each output, whether it has a finite limit."""
        pairs = zip(self.output_lower, self.output_upper)
        return np.array([bool(lower > -math.inf) or bool(upper < math.inf) for lower, upper in pairs])


def _broadcast(value: Operand | None, count: int, name: str, default: float = 0.0) -> Signal:
    """A setting with a value for each of so many signals."""
    signal = as_signal(default if value is None else value)
    require(signal.size in (1, count), f"{name} has {signal.size} values, but must have one, or {count}.")
    return concatenate([signal] * (count // signal.size))


def _clipped(value: Signal, lower: Signal, upper: Signal) -> Signal:
    return apply(ops.MIN, apply(ops.MAX, value, lower), upper)


def _constraint_rows(quantities: Affine, lower_bounds: np.ndarray, upper_bounds: np.ndarray) -> np.ndarray:
    """The table's rows for some quantities over the horizon, given where each signal's bounds are."""
    norms = np.linalg.norm(quantities.by_choice, axis=1, keepdims=True)
    bounds = np.column_stack([np.resize(lower_bounds, len(norms)), np.resize(upper_bounds, len(norms))])
    return np.hstack([bounds, norms, quantities.by_data, quantities.by_choice / norms])


class MPC(Block):
    """Model predictive control with hard limits on the inputs, and soft ones on the outputs.

    Every `sample_time` it minimises Σ `output_weight`·(setpoint − prediction)² over `horizon` samples, plus
    Σ `move_weight`·Δu² over `moves` moves, and makes the first move. The plant's inputs stay between `lower` and
    `upper`, and change by at most `max_move` at a sample. Its outputs stay between `output_lower` and `output_upper`
    if they can. Weights and limits are one number, or one for each signal. A limit of ±inf is none.

    `model` is continuous: a `TransferMatrix`'s entries, `{"A", "B", "C"}`, or what `linearize` gives. It starts at
    rest with the output at `initial`. The prediction of a stable model is its response plus the present difference
    from the measurement. Any other has a Kalman filter for disturbances at its inputs. Neither leaves an offset.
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

    _family_ = "Controllers"
    _units_ = {"sample_time": "t"}
    _example_ = {"model": [[{"num": [1], "den": [1, 1]}]], "horizon": 10}

    def equations(self, setpoint: Signal, measurement: Signal) -> Signal:
        model = self._sampled_model()
        p, m = model.D.shape
        allowed = self._signal_limits(m, p)
        observer, problem = self._design(model, allowed.limited_outputs())
        size = len(observer.A)
        clock = Sampler(self.sample_time)
        if setpoint.size == 1:
            setpoint = _broadcast(setpoint, p, "the set point")
        else:
            setpoint = widened(setpoint, p, "the set point")
        initial = _broadcast(self.initial, m, "initial")
        bounds = allowed.bounds(initial)

        # The kernel says in which order it reads its data and its arguments.
        table = self._constraint_table(problem, m, p)
        choices = problem.moves.by_choice.shape[1]
        answer_rows = np.vstack([np.hstack(problem.moves)[:m], np.hstack(problem.slacks)])
        matrices = observer.C, observer.gain.T, observer.first_gain.T, observer.A, answer_rows, table
        data = Signal([parameter(np.concatenate([matrix.ravel() for matrix in matrices]))], True)
        z = clock.state(np.zeros(size), name="model")
        is_first = clock.state(1, name="first sample")
        is_first.next = 0
        answers = len(answer_rows)
        kept = workspace(mpc_kernel.kept_size(choices))
        header = [size, answers, p, choices, len(table), len(bounds), is_first * is_running(), kept]
        arguments = [*header, widened(measurement, p, "the measurement"), setpoint, bounds]
        work = mpc_kernel.work_size(choices, len(table), size + p)
        results = call(_CONTROL, arguments, answers + 1, work, arrays=[z, data], array_result=size, when=clock.fires)
        best_move = results[:m]
        slacks = results[m:answers]
        is_solved = results[answers]
        next_without_move = results[answers + 1 :]

        # Whatever has become of the problem, the limits hold: those of the level before that of the move.
        last = initial + z[size - m :]
        out = _clipped(last + _clipped(best_move, -allowed.max_move, allowed.max_move), allowed.lower, allowed.upper)
        z.next = next_without_move + sum(tunable(column) * move for column, move in zip(observer.B.T, out - last))

        warn_when(is_solved == 0, clock, "its problem had no solution within the limits, so it made the least move.")
        if slacks.size:
            distance = apply(ops.MIN, abs(setpoint - allowed.output_lower), abs(allowed.output_upper - setpoint))
            scale = apply(ops.MAX, distance, NOTICEABLE * abs(setpoint))
            broken = apply(ops.GREATER, slacks, NOTICEABLE * scale[problem.slack_outputs]).sum()
            warn_when(broken, clock, "it cannot keep an output within its limits, and passes them as little as it can.")
        return narrowed(clock.hold(out, initial))

    def _signal_limits(self, m: int, p: int) -> _SignalLimits:
        allowed = _SignalLimits(
            lower=_broadcast(self.lower, m, "lower", -math.inf),
            upper=_broadcast(self.upper, m, "upper", math.inf),
            max_move=_broadcast(self.max_move, m, "max_move", math.inf),
            output_lower=_broadcast(self.output_lower, p, "output_lower", -math.inf),
            output_upper=_broadcast(self.output_upper, p, "output_upper", math.inf),
        )
        require(
            concatenate([allowed.lower, allowed.output_lower]) <= concatenate([allowed.upper, allowed.output_upper]),
            "a lower limit is above its upper one. Exchange them.",
        )
        require(
            concatenate([allowed.lower, allowed.output_lower, -allowed.upper, -allowed.output_upper]) < math.inf,
            "an infinite limit has the wrong sign. Give -inf as a lower limit, and inf as an upper one.",
        )
        require(allowed.max_move > 0, "max_move must be positive.")
        return allowed

    def _sampled_model(self) -> LiftedModel:
        try:
            return lift(held_model(self.model, float(self.sample_time)))
        except NoFiniteForm:
            raise DiagramError("the model has a dead time inside a loop. Put a Pade block in its place.") from None

    def _design(self, model: LiftedModel, is_limited: np.ndarray) -> tuple[Observer, Condensed]:
        p, m = model.D.shape
        horizon = int(self.horizon)
        moves = horizon if self.moves is None else int(self.moves)
        require(1 <= moves <= horizon, "horizon must be 1 or more, and moves from 1 to the horizon.")
        require(
            moves * m <= limits.MPC_MOVES and horizon * p <= limits.MPC_PREDICTIONS,
            f"the limits are {limits.MPC_MOVES} moves and {limits.MPC_PREDICTIONS:,} predictions in all. "
            "Lengthen the sample time, or give fewer moves.",
        )
        weights = Weights(
            outputs=numbers(_broadcast(self.output_weight, p, "output_weight")),
            moves=numbers(_broadcast(self.move_weight, m, "move_weight")),
        )
        require(min(weights.outputs.min(), weights.moves.min()) >= 0, "a weight cannot be negative.")

        arrivals = arrivals_of(model)
        check_arrivals(arrivals, horizon, is_wanted=(weights.outputs > 0) | is_limited)
        observer = observer_of(model, horizon)
        problem = condensed(observer, arrivals, horizon, moves, weights, is_limited)
        check_stability(observer, problem, arrivals, horizon, has_setpoint=weights.outputs > 0)
        return observer, problem

    def _constraint_table(self, problem: Condensed, m: int, p: int) -> np.ndarray:
        """A row for each limit at each sample, as the kernel reads them."""
        # These are places in `_SignalLimits.bounds`.
        counts = [1, 1, m, m, m, m, p, p]
        places = np.split(np.arange(sum(counts)), np.cumsum(counts)[:-1])
        no_lower, no_upper, move_lower, move_upper, lower, upper, output_lower, output_upper = places

        by_data, by_choice = problem.outputs
        slacks = problem.slacks.by_choice[problem.slack_of_row]
        owners = problem.slack_outputs[problem.slack_of_row]

        table = [np.zeros((0, mpc_kernel.PER_ROW + by_data.shape[1] + by_choice.shape[1]))]
        if self.max_move is not None:
            table.append(_constraint_rows(problem.moves, move_lower, move_upper))
        if self.lower is not None or self.upper is not None:
            table.append(_constraint_rows(problem.inputs, lower, upper))
        if self.output_lower is not None:
            table.append(_constraint_rows(Affine(by_data, by_choice + slacks), output_lower[owners], no_upper))
        if self.output_upper is not None:
            table.append(_constraint_rows(Affine(by_data, by_choice - slacks), no_lower, output_upper[owners]))
        return np.vstack(table)
