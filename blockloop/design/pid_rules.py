"""The tuning rules SIMC, lambda and AMIGO. Each works on a gain, a lag or two, and a dead time."""

from contextlib import suppress

import numpy as np

from ..errors import DiagramError
from ..lti.frequencies import is_stable
from ..lti.model import LinearModel
from ..lti.structure import as_transfer_model
from .imc import imc_pid
from .pid_laws import Gains
from .reduction import LagModel, reduced

MOST_FACTORS = 20  # The polynomials of a model with more states say too little about its roots.
MOST_OVERSHOOT = 0.1  # of a step response that can pass for that of a lag
RISEN = 1 - np.exp(-1)  # A lag's step response is here after one time constant.
SLOWER_THAN_DELAY = 3  # the default of lambda for an integrator, in dead times


def refusal(rule: str, reason: str) -> DiagramError:
    return DiagramError(f'the rule "{rule}" cannot serve this plant: {reason}. Take the rule "robust".')


def _factored(plant: LinearModel, added_delay: float, order: int, pace: float = 0.0) -> LagModel | None:
    """The plant by the half rule, if that applies."""
    if len(plant.B) <= MOST_FACTORS and (model := as_transfer_model(plant)):
        with suppress(DiagramError):
            return reduced(model.num.tolist(), model.den.tolist(), model.delay + added_delay, order, pace)
    return None


def _settles(plant: LinearModel) -> bool:
    silent = LinearModel(plant.A, plant.B[:, 1:], plant.C[1:], plant.D[1:, 1:], plant.delays, [], [], plant.dt)
    return is_stable(silent)


def _from_step(rule: str, plant: LinearModel, added_delay: float) -> LagModel:
    """The dead time ends where the steepest tangent leaves the start, and the lag where the response is at 63 %."""
    if not _settles(plant):
        raise refusal(rule, "it is unstable, or integrates and is more than lags and a dead time")
    gain = plant.dcgain().item()
    result = plant.step()
    response = result[result.names[0]]
    if abs(gain) <= 1e-6 * np.abs(response).max():
        raise refusal(rule, "it has no steady-state gain")
    if (response / gain).max() > 1 + MOST_OVERSHOOT:
        raise refusal(rule, "its step response overshoots, as that of a lag does not")

    t = result.t
    y = response / gain
    first_risen = max(int(np.argmax(y >= RISEN)), 1)
    risen_at = float(np.interp(RISEN, y[first_risen - 1 : first_risen + 1], t[first_risen - 1 : first_risen + 1]))
    if not plant.dt:  # The steepest part may be far briefer than the whole.
        result = plant.step(2 * max(risen_at, t[1]))
        t = result.t
        y = result[result.names[0]] / gain
    slopes = np.diff(y) / np.diff(t)
    steepest = slopes.argmax()
    delay = float(np.clip(t[steepest] - y[steepest] / slopes[steepest], 0, risen_at))
    return LagModel(gain, [risen_at - delay], delay + added_delay, integrates=False)


def _in_series(kc: float, ti: float, td: float) -> Gains:
    """kc·(1 + 1/(ti·s))·(1 + td·s)."""
    return Gains(kc * (1 + td / ti), kc / ti, kc * td)


def _standard(kc: float, ti: float, td: float = 0.0) -> Gains:
    return Gains(kc, kc / ti, kc * td)


def _needs_time(rule: str) -> DiagramError:
    return DiagramError(f'the plant has no dead time, from which "{rule}" would take its pace. Give closed_loop_time.')


def simc(plant: LinearModel, added_delay: float, derivative: bool, closed_loop_time: float | None) -> Gains:
    """Skogestad (2003), "Simple analytic rules for model reduction and PID controller tuning"."""
    model = _factored(plant, added_delay, 2 if derivative else 1, closed_loop_time or 0.0)
    model = model or _from_step("simc", plant, added_delay)
    span = model.delay + (model.delay if closed_loop_time is None else closed_loop_time)
    if not span:
        raise _needs_time("simc")

    first, second = [*model.lags, 0.0, 0.0][:2]
    if model.integrates:
        return _in_series(1 / (model.gain * span), 4 * span, first)
    if not first:
        return Gains(0.0, 1 / (model.gain * span))
    return _in_series(first / (model.gain * span), min(first, 4 * span), second)


def lambda_rule(plant: LinearModel, added_delay: float, derivative: bool, closed_loop_time: float | None) -> Gains:
    """The controller cancels the lag, and the loop follows its set point with the time constant λ."""
    model = _factored(plant, added_delay, 1, closed_loop_time or 0.0) or _from_step("lambda", plant, added_delay)
    lag = sum(model.lags)
    pace = closed_loop_time or (SLOWER_THAN_DELAY * model.delay if model.integrates else max(lag, model.delay))
    if not pace:
        raise _needs_time("lambda")

    if derivative:
        design = imc_pid([model.gain], [1.0, 0.0] if model.integrates else [lag, 1.0], pace, model.delay)
        return Gains(design.kp, design.ki, design.kd)
    span = pace + model.delay
    if model.integrates:
        ti = pace + span
        return _standard(ti / (model.gain * span**2), ti)
    return Gains(lag / (model.gain * span), 1 / (model.gain * span))


def amigo(plant: LinearModel, added_delay: float, derivative: bool) -> Gains:
    """Åström and Hägglund's approximation of the robust optimum, from the step response."""
    model = _factored(plant, added_delay, MOST_FACTORS + 1)
    if model and model.integrates:  # The response's asymptote starts after the dead time and all the lags.
        model = model._replace(lags=[], delay=model.delay + sum(model.lags))
    elif not model or len(plant.B) > 1 or (model.lags and len(plant.zeros())):
        model = _from_step("amigo", plant, added_delay)
    gain = model.gain
    delay = model.delay
    lag = sum(model.lags)
    if delay <= 1e-6 * lag:
        raise DiagramError('the rule "amigo" needs a dead time. Take the rule "simc", with a closed_loop_time.')

    if model.integrates and derivative:
        return _standard(0.45 / (gain * delay), 8 * delay, 0.5 * delay)
    if model.integrates:
        return _standard(0.35 / (gain * delay), 13.4 * delay)
    if derivative:
        kc = (0.2 + 0.45 * lag / delay) / gain
        ti = delay * (0.4 * delay + 0.8 * lag) / (delay + 0.1 * lag)
        return _standard(kc, ti, 0.5 * delay * lag / (0.3 * delay + lag))
    kc = (0.15 + (0.35 - delay * lag / (delay + lag) ** 2) * lag / delay) / gain
    return _standard(kc, 0.35 * delay + 13 * delay * lag**2 / (lag**2 + 12 * delay * lag + 7 * delay**2))
