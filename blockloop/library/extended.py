"""The extended Kalman filter."""

import math
from collections.abc import Mapping, Sequence
from functools import partial
from typing import NamedTuple

import networkx as nx
import numpy as np

from .. import limits
from ..blocks.appearance import NameSet
from ..blocks.arithmetic import narrowed
from ..blocks.base import Block, distinct, names_with
from ..blocks.continuous import with_let
from ..blocks.parameters import Array, Formula, Number, Order, Positive
from ..design.modes import unseen_states
from ..errors import DiagramError, Problem, suggest, warn
from ..expr import operations as ops
from ..expr.clocks import sample_clock, warn_when
from ..expr.derivative import jacobian_rows
from ..expr.nodes import STATIC, Node, current
from ..expr.numeric import values_of
from ..expr.parser import evaluate
from ..expr.rewriting import substitute, varying_args, walk
from ..expr.signal import Operand, Signal, as_objects, as_signal, concatenate, widened
from ..expr.trace import Forward, require, single, time
from ..lti.sampling import runge_kutta_step
from .optimal import covariance_of, variances_of

STABLE_STEP = 2.6  # Below this h·|λ|, a Runge-Kutta step is stable for every mode that decays.
ACCURATE_STEP = 1.0  # At this h·|λ|, a step is off by less than 1 % of the mode.
PROBES = 4  # points at which the slopes are compared, for each constant


_SMOOTH = (ops.ADD, ops.SUBTRACT, ops.MULTIPLY, ops.DIVIDE, ops.NEGATE, *ops.FUNCTIONS)
_SWITCHING = (ops.SIDE, ops.SIGN, ops.MIN, ops.MAX, ops.FLOOR)


class _Linearised(NamedTuple):
    values: Signal
    slopes: np.ndarray  # of scalar signals


def _linearised(values: Signal, unknowns: Signal, at: Signal) -> _Linearised:
    """Values that were traced on the unknowns, and their Jacobian, at a point."""
    owner = current().owner
    roots = values.elements()
    slopes = [slope for row in jacobian_rows(roots, unknowns.parts) for slope in row]
    placed = substitute([*roots, *slopes], dict(zip(unknowns.parts, at.elements())))
    current().owner = owner  # Rewriting moves it to the owners of the nodes.

    count = len(roots)
    return _Linearised(Signal(placed[:count], True), as_objects(Signal(placed[count:], True)).reshape(count, -1))


def _solved(matrix: np.ndarray, right: np.ndarray) -> np.ndarray:
    """By Gauss-Jordan elimination. A positive definite matrix needs no pivoting."""
    rows = np.hstack([matrix, right])
    for k in range(len(rows)):
        rows[k] = [entry / rows[k, k] for entry in rows[k]]
        for i in range(len(rows)):
            if i != k:
                rows[i] = [entry - rows[i, k] * pivot for entry, pivot in zip(rows[i], rows[k])]
    return rows[:, len(rows) :]


def _fourth_power_of_fastest(jacobian: np.ndarray) -> Signal:
    """About |λ|⁴ of the fastest mode, from the trace of J⁴. Unlike a norm, it does not depend on the states' units."""
    square = jacobian @ jacobian
    return abs(as_signal((square * square.T).sum()))


def _are_present(slopes: np.ndarray) -> np.ndarray:
    """Which slopes are not 0 by the very form of the equations."""
    return np.array([[not slope.node.equals(0) for slope in row] for row in slopes])


def _unseen_if_linear(output_slopes: np.ndarray, rate_slopes: np.ndarray) -> list[int]:
    """The states in a lasting mode that no output shows. Where a slope varies, that depends on where the run goes."""
    slopes = np.vstack([rate_slopes, output_slopes])
    if not all(slope.static for slope in slopes.flat):
        return []
    # Unlike `numbers`, this leaves the parameters tunable.
    values = np.array([[slope.node.value for slope in row] for row in slopes])
    a, c = np.vsplit(values, [len(rate_slopes)])
    return unseen_states(a, c, is_sampled=False) if np.isfinite(values).all() else []


def _is_branch(condition: Node) -> bool:
    """Whether a choice is the model's own. A derivative also makes some, by testing a slope for 0."""
    return condition.op is not ops.EQUAL or condition.args[0].op in _SWITCHING


def _confounded(slopes: np.ndarray, unknowns: Signal, guesses: Sequence[float], constants: list[int]) -> list[int]:
    """The constants that act only together, as in a sum or a product. `slopes` are those of the rates and the outputs.

    Some change of them has no effect, whatever the other states and the inputs are. Those get random values here.
    """
    roots = [slope.node for slope in slopes[:, constants].flat]
    dependent = set(unknowns.parts)
    for node in walk(roots, varying_args):
        if not dependent.isdisjoint(node.args):
            dependent.add(node)
    choices = (node.args[0] for node in dependent if node.op in (ops.SELECT, ops.CORNER))
    if any(_is_branch(choice) for choice in choices) or any(node.op in _SWITCHING for node in dependent):
        return []  # A branch that no probe takes could tell them apart.

    generator = np.random.default_rng(0)
    count = PROBES * len(constants)
    states = {
        unknown: (guess or 1) * generator.uniform(0.9, 1.1, 1 if i in constants else count)
        for i, (unknown, guess) in enumerate(zip(unknowns.parts, guesses))
    }

    def probed(node: Node) -> np.ndarray | None:
        is_input = node not in dependent and node.variability is not STATIC and node.op not in _SMOOTH
        return generator.uniform(0.5, 1.5, count) if is_input else states.get(node)

    values = np.array([np.broadcast_to(value, count) for value in values_of(roots, probed)])
    columns = values.T.reshape(-1, len(constants))
    if not (np.isfinite(columns).all() and columns.any(axis=0).all()):
        return []
    return [constants[i] for i in unseen_states(np.zeros((len(constants),) * 2), columns, is_sampled=False)]


class ExtendedKalmanFilter(Block):
    """The estimate of the `states` of a nonlinear model, from `measurement`. It includes this sample.

    The model is written as `ODE`'s is, with `derivatives`, `inputs` and `let`. Its `outputs` are what is measured, in
    that order. `states` holds the first guess, and `covariance` its uncertainty. `Q` is the covariance of what disturbs
    the states in one sample, and `R` that of the measurement's noise: each a number, a diagonal or a matrix. The inputs
    are held through each `sample_time`, and the model is integrated over it in so many Runge-Kutta `steps`, or in
    more if its fastest mode at the first guess would make them unstable. `variance` is the covariance's diagonal.
    """

    states: dict[str, Number]
    derivatives: dict[str, Formula]
    inputs: list[str] = []
    outputs: dict[str, Formula] | None = None
    sample_time: Positive | None = None
    Q: Array = 1
    R: Array = 1
    covariance: Array = 1
    steps: Order = 1
    let: dict[str, Formula] = {}

    _family_ = "Estimation and adaptive control"
    _units_ = {"sample_time": "t"}
    _example_ = {"states": {"x": 0}, "derivatives": {"x": "u - x"}, "inputs": ["u"], "sample_time": 1}
    _names_ = (NameSet("inputs.*"), NameSet("states.KEY", "derivatives.KEY"), NameSet("let.KEY"))

    @property
    def input_ports(self) -> tuple[str, ...]:
        distinct([*self.inputs, *self.states, *self.let], "inputs, states and let")
        return distinct([*self.inputs, "measurement"], "inputs and 'measurement'")

    @property
    def output_ports(self) -> tuple[str, ...]:
        return ("estimate", "variance")

    def _check_(self) -> None:
        for name in self.derivatives:
            if name not in self.states:
                message = f"{name!r} has a derivative but is not a state. {suggest(name, self.states)}"
                raise DiagramError(Problem(message, parameter="derivatives"))
        for name in self.states:
            if name not in self.derivatives:
                message = f"state {name!r} has no derivative. Add it; 0 for a constant."
                raise DiagramError(Problem(message, parameter="derivatives"))
        if not 0 < len(self.states) <= limits.FILTER_STATES or self.outputs == {}:
            raise DiagramError(f"it needs an output, and from 1 to {limits.FILTER_STATES} states.")

    def _evaluated(
        self, formulas: Mapping[str, str], x: Signal, inputs: Mapping[str, Signal], after_sample: Operand = 0
    ) -> Signal:
        """The formulas' values at the states x, so long after the sample."""
        signals = {"t": time() + after_sample, **inputs, **dict(zip(self.states, x))}
        names = names_with(with_let(self.let, signals))
        return concatenate(single(evaluate(formula, names), f"{name!r}") for name, formula in formulas.items())

    def _rates(self, inputs: Mapping[str, Signal], step_start: Operand, x: Signal, into_step: Operand) -> Signal:
        derivatives = {name: self.derivatives[name] for name in self.states}
        return self._evaluated(derivatives, x, inputs, as_signal(step_start) + into_step)

    def _step_count(self, first_slopes: np.ndarray) -> int:
        """How many Runge-Kutta steps a sample takes, given the rates' Jacobian at the first guess."""
        most = min(4 * limits.FILTER_STATES**2 // len(self.states) ** 2, limits.ORDER)
        steps = int(self.steps)
        require(steps <= most, "it has too many steps for its states. Take fewer.")

        # A slope that depends on an input or on the time is not known before the run, and is left out.
        known = np.array([[slope if slope.static else as_signal(0) for slope in row] for row in first_slopes])
        time_constants = _fourth_power_of_fastest(known) ** 0.25 * self.sample_time  # in one sample
        if STABLE_STEP * steps < time_constants < math.inf:
            while steps < most and ACCURATE_STEP * steps < time_constants:
                steps += 1
        return steps

    def _warn_of_lost_states(self, output_slopes: np.ndarray, rate_slopes: np.ndarray, unknowns: Signal) -> None:
        """Name each state whose error neither dies away by itself, nor can be corrected."""
        n = len(self.states)
        drives = nx.from_numpy_array(_are_present(rate_slopes).T, create_using=nx.DiGraph)
        is_measured = _are_present(output_slopes)
        is_uncertain = variances_of(self.Q, n, "Q") + variances_of(self.covariance, n, "covariance") > 0
        unseen = _unseen_if_linear(output_slopes, rate_slopes)
        constants = [i for i in range(n) if not drives.in_degree(i) and is_uncertain[i]]
        guesses = [guess.node.value for guess in concatenate(self.states.values())]
        slopes = np.vstack([rate_slopes, output_slopes])
        confounded = _confounded(slopes, unknowns, guesses, constants) if len(constants) > 1 else []

        for i, name in enumerate(self.states):
            downstream = nx.descendants(drives, i)
            upstream = nx.ancestors(drives, i)
            may_decay = drives.has_edge(i, i) or bool(downstream & upstream)
            if not (may_decay or is_measured[:, [i, *downstream]].any()):
                reason = "no output depends on it. Measure more, or leave it out of the model"
            elif i in unseen:
                reason = "no output shows a mode there that does not decay. Measure more, or leave that mode out"
            elif i in confounded:
                reason = "it acts only together with another constant. Estimate them as one, or measure more"
            elif not (may_decay or is_uncertain[[i, *upstream]].any()):
                reason = "it takes the first guess as certain. Give it an entry above 0 in Q or in covariance"
            else:
                continue
            warn(f"block {current().owner!r}: it can never correct the state {name!r}, for {reason}.")

    def equations(self, *signals: Signal) -> tuple[Signal, Signal]:
        n = len(self.states)
        clock = sample_clock(self.sample_time)
        inputs = dict(zip(self.inputs, signals))
        measurement = signals[-1]
        if self.sample_time is None:
            raise DiagramError(Problem("parameter 'sample_time' is missing. Add it.", parameter="sample_time"))

        states = [clock.state(guess, name=name) for name, guess in self.states.items()]
        prior = concatenate(states)
        covariance = clock.state(covariance_of(self.covariance, n, "covariance").ravel().tolist(), name="covariance")
        unknowns = Forward((n,))  # The model is traced on these, so that it can be differentiated by them.
        prior_covariance = as_objects(covariance).reshape(n, n)

        # Correct the prior with the measurement. H and F below are the Jacobians of the outputs and of the step.
        outputs = unknowns if self.outputs is None else self._evaluated(self.outputs, unknowns, inputs)
        expected, H = _linearised(outputs, unknowns, prior)
        R = covariance_of(self.R, len(expected), "R", is_definite=True)
        gain = _solved(H @ prior_covariance @ H.T + R, H @ prior_covariance).T
        innovation = widened(measurement, len(expected), "the measurement") - expected
        estimate = prior + concatenate(gain @ as_objects(innovation))
        kept = np.eye(n) - gain @ H
        posterior = kept @ prior_covariance @ kept.T + gain @ R @ gain.T  # Joseph's form, which stays positive

        x = as_signal(unknowns)
        rates = self._rates(inputs, 0, x, 0)
        self._warn_of_lost_states(H, _linearised(rates, unknowns, unknowns).slopes, unknowns)
        steps = self._step_count(_linearised(rates, unknowns, concatenate(self.states.values())).slopes)
        h = self.sample_time / steps
        is_unstable = _fourth_power_of_fastest(_linearised(rates, unknowns, estimate).slopes) > (STABLE_STEP / h) ** 4
        warn_when(is_unstable, clock, "its steps are too long for its model's fastest mode. Give more steps.")

        # Predict the next sample's prior.
        for step in range(steps):
            x = runge_kutta_step(partial(self._rates, inputs, step * h), x, h)
        predicted, F = _linearised(x, unknowns, estimate)
        for state, value, rate in zip(states, predicted, rates):
            state.next = value
            state.steady = not rate.static  # A parameter has no rest of its own.
        following = F @ posterior @ F.T + covariance_of(self.Q, n, "Q")
        # Both halves are read from the upper triangle, so the covariance stays symmetric.
        covariance.next = concatenate(following[min(i, j), max(i, j)] for i, j in np.ndindex(n, n))
        covariance.steady = False

        held_estimate = narrowed(clock.hold(estimate, concatenate(self.states.values())))
        held_variance = narrowed(clock.hold(concatenate(posterior.diagonal())))
        return held_estimate, held_variance
