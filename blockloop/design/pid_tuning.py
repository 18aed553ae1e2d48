"""A PI or PID controller for a model, in one call."""

import math
from dataclasses import dataclass, replace
from typing import Literal, TypeAlias, get_args

import numpy as np

from ..arguments import expect, expect_numbers
from ..errors import DiagramError, advice, shorten, suggest
from ..lti.frequencies import check_size
from ..lti.lifting import NoFiniteForm, behind_hold, lift
from ..lti.margins import peak_if_stable
from ..lti.model import LinearModel
from ..lti.pade import without_continuous_delays
from ..lti.statespace import Realisation
from . import pid_rules
from .imc import PIDDesign
from .pid_laws import Gains, Law, LawMethod, loop_of
from .pid_optimum import robust_optimum

Rule: TypeAlias = Literal["robust", "simc", "lambda", "amigo"]
RULES = get_args(Rule)

SENSITIVITY_RANGE = (1.01, 20)
SAME_PERIOD = 1e-9  # as a share of it


@dataclass(frozen=True)
class Aim:
    """The arguments of `pid` that say which controller is wanted."""

    rule: Rule
    derivative: bool
    max_sensitivity: float
    closed_loop_time: float | None

    def __post_init__(self) -> None:
        if not isinstance(self.rule, str) or self.rule not in RULES:
            raise DiagramError(f"there is no rule {shorten(self.rule)}. {suggest(self.rule, RULES)}")
        expect("derivative", self.derivative, bool | np.bool_, "True or False")
        expect_numbers(max_sensitivity=self.max_sensitivity, closed_loop_time=self.closed_loop_time)
        least, most = SENSITIVITY_RANGE
        if self.max_sensitivity is None or not least <= self.max_sensitivity <= most:
            raise DiagramError(f"max_sensitivity must lie between {least} and {most}. From 1.2 to 2 is usual.")
        if self.closed_loop_time is None:
            return
        if self.rule not in ("simc", "lambda"):
            raise DiagramError(f'the rule "{self.rule}" takes no closed_loop_time. Take "simc" or "lambda".')
        if not 0 < self.closed_loop_time < math.inf:
            raise DiagramError(f"closed_loop_time must be a positive time, not {shorten(self.closed_loop_time)}.")


def _behind_hold(plant: LinearModel, period: float) -> LinearModel:
    """A continuous plant as a sampled controller sees it."""
    hybrid = behind_hold(Realisation(plant.A, plant.B, plant.C, plant.D), plant.delays, period)
    if plant.pade_order:
        hybrid = without_continuous_delays(hybrid, plant.pade_order)
    try:
        a, b, c, d, _ = lift(hybrid)
    except NoFiniteForm:
        remedy = advice("Give pade_order", in_editor="Choose a Padé order with the margins")
        raise DiagramError(
            f"the plant has a dead time inside a continuous loop, so it has no exact sampled model. {remedy}."
        ) from None
    return LinearModel(a, b, c, d, np.zeros(0), plant.inputs, plant.outputs, period)


def _as_seen(plant: LinearModel, period: float | None, method: LawMethod) -> tuple[LinearModel, Law]:
    """The plant and the controller's law, at the longer of their periods."""
    if not plant.dt:
        return (_behind_hold(plant, period), Law(period, method)) if period else (plant, Law())
    if not period or period < (1 - SAME_PERIOD) * plant.dt:
        return plant, Law(plant.dt)

    count = round(period / plant.dt)
    if abs(period - count * plant.dt) > SAME_PERIOD * period:
        raise DiagramError(
            f"the controller is sampled every {period:g} and its plant every {plant.dt:g}. "
            "Make the one a whole multiple of the other."
        )
    if count > 1:  # The input is a state that stays, for so many samples.
        n = len(plant.B)
        held = np.linalg.matrix_power(np.block([[plant.A, plant.B], [np.zeros((1, n)), np.ones((1, 1))]]), count)
        plant = replace(plant, A=held[:n, :n], B=held[:n, n:], dt=period)
    return plant, Law(period, method)


def _by_rule(plant: LinearModel, period: float | None, aim: Aim) -> Gains:
    added_delay = max(period or 0.0, plant.dt or 0.0) / 2  # A hold delays by half its period.
    if aim.rule == "amigo":
        return pid_rules.amigo(plant, added_delay, aim.derivative)
    rule = pid_rules.simc if aim.rule == "simc" else pid_rules.lambda_rule
    return rule(plant, added_delay, aim.derivative, aim.closed_loop_time)


def tuned_gains(
    plant: LinearModel, period: float | None, aim: Aim, method: LawMethod = "backward"
) -> tuple[Gains, float]:
    """The gains of a controller with this sample time, and the peak sensitivity that they give."""
    if len(plant.inputs) != 1 or len(plant.outputs) != 1:
        raise DiagramError(
            f'a PID needs a model with one input and one output. Choose them, as in model["{plant.outputs[0]}", '
            f'"{plant.inputs[0]}"].'
        )
    plant = plant[0, 0]  # without the states that lie beside the path
    if not (plant.C[0].any() or plant.D[0].any()):
        raise DiagramError("the model's input does not reach its output, so there is nothing to control.")
    check_size(plant)
    seen, law = _as_seen(plant, period, method)
    if aim.rule == "robust":
        return robust_optimum(seen, law, aim.derivative, aim.max_sensitivity)

    gains = _by_rule(plant, period, aim)
    peak = peak_if_stable(loop_of(gains, law, seen))
    if peak == math.inf:
        raise pid_rules.refusal(aim.rule, "its gains would make the loop unstable")
    return gains, peak


def design_of(gains: Gains, peak_sensitivity: float) -> PIDDesign:
    kp, ki, kd = (float(gain) or 0.0 for gain in gains)  # A negative plant would give −0.
    tf = float(gains.tf)
    num = np.trim_zeros(np.array([kp * tf + kd, kp + ki * tf, ki]), "f")
    den = np.trim_zeros(np.array([tf, 1.0, 0.0]), "f")
    return PIDDesign(num, den, kp, ki, kd, tf, peak_sensitivity)


def pid(
    model: object,
    rule: Rule = "robust",
    derivative: bool = False,
    max_sensitivity: float = 1.4,
    closed_loop_time: float | None = None,
) -> PIDDesign:
    """Design a PI or PID controller for a model. What a rule cannot serve is refused.

    Parameters
    ----------
    model : LinearModel, Identification, Block, TransferModel or control.LTI
        A linear plant with one input and one output. A sampled one gets a controller with its sample time.
    rule : {"robust", "simc", "lambda", "amigo"}
        "robust" gives the greatest integral gain within `max_sensitivity`, for the model as it is. The others first
        reduce it to a gain, a lag or two, and a dead time.
    derivative : bool
        Whether there is a derivative term. Its filter time is a tenth of the derivative time.
    max_sensitivity : float
        The peak sensitivity that "robust" allows: 1.2 is cautious, and 2 is fast.
    closed_loop_time : float, optional
        The time constant that the loop should have. For "simc" it is by default the dead time. For "lambda" it is the
        longer of the lag and the dead time, or three dead times for an integrator.

    Returns
    -------
    PIDDesign
    """
    from ..analysis.linear_blocks import as_linear_model

    aim = Aim(rule, derivative, max_sensitivity, closed_loop_time)
    plant = as_linear_model(model)
    return replace(design_of(*tuned_gains(plant, plant.dt, aim)), sample_time=plant.dt)
