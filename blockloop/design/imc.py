"""Internal model control, the PID rule that follows from it, and feed-forward."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..errors import DiagramError
from .models import TransferModel, half_rule, model
from .polynomials import is_hurwitz, lag, minimum_phase, product, scaled, trimmed


@dataclass(frozen=True)
class PIDDesign:
    """One controller in two forms: num/den, and kp + ki/s + kd·s/(tf·s + 1)."""

    num: np.ndarray
    den: np.ndarray
    kp: float
    ki: float
    kd: float
    tf: float


def _check_filter(filter_time: float) -> None:
    if not filter_time > 0:
        raise DiagramError("filter_time must be positive.")


def filter_zero(filter_time: float, disturbance_lag: float, order: int = 2) -> float:
    """The γ for which the filter (γs + 1)/(λs + 1)^order cancels a slow lag in the disturbance response."""
    return disturbance_lag * (1 - (1 - filter_time / disturbance_lag) ** order)


def imc(num: Sequence[float], den: Sequence[float], filter_time: float, filter_zero: float = 0.0) -> TransferModel:
    """The IMC controller: the model's stable inverse, times (γs + 1)/(λs + 1)^n.

    Right-half-plane zeros are mirrored, and n is the lowest order that makes the controller proper.
    """
    _check_filter(filter_time)
    num, den = trimmed(num, "num"), trimmed(den, "den")
    if not is_hurwitz(den):
        raise DiagramError("IMC needs a stable model, and den is not. Stabilise the plant with an inner loop.")
    lead = [1.0] if filter_zero == 0 else [filter_zero, 1.0]
    order = max(len(den) - len(num), 1) + len(lead) - 1
    return model(product(den, lead), product(minimum_phase(num), lag(filter_time, order)))


def imc_pid(
    num: Sequence[float], den: Sequence[float], filter_time: float, delay: float = 0.0, tf: float = 0.0
) -> PIDDesign:
    """The PID controller that IMC gives, in series with the lag 1/(tf·s + 1).

    The half rule reduces the model to K·e^(−θs)/(τs + 1), and a first-order Padé approximation then gives
    (τs + 1)(θs/2 + 1) / (K(λ + θ/2)s). An oscillating second-order model is inverted as it is.
    """
    _check_filter(filter_time)
    num, den = trimmed(num, "num"), trimmed(den, "den")
    if len(num) == 1 and len(den) == 3 and den[1] ** 2 < 4 * den[0] * den[2] * (1 - 1e-9) and is_hurwitz(den):
        above, below = list(den), num[0] * (filter_time + delay)
    else:
        (gain,), lags, theta = half_rule(num, den, delay)
        above, below = product(list(lags), [theta / 2, 1.0]), gain * (filter_time + theta / 2)
    a, b, ki = ([0.0, *scaled(1 / below, above)])[-3:]
    kp = b - ki * tf
    integrator = trimmed([below * tf, below, 0.0], "den")
    return PIDDesign(np.array(trimmed(above, "num")), np.array(integrator), kp, ki, a - kp * tf, tf)


def feedforward(
    num: Sequence[float],
    den: Sequence[float],
    disturbance_num: Sequence[float],
    disturbance_den: Sequence[float],
    filter_time: float | None = None,
    delay: float = 0.0,
    disturbance_delay: float = 0.0,
) -> TransferModel:
    """−Gd/P, made stable, proper (with lags of `filter_time`, if it needs any) and causal."""
    above = product(trimmed(den, "den"), list(disturbance_num))
    below = product(minimum_phase(trimmed(num, "num")), trimmed(disturbance_den, "disturbance_den"))
    above = trimmed(above, "disturbance_num", keep=len(below))
    if len(above) > len(below):
        if filter_time is None or not filter_time > 0:
            raise DiagramError("−Gd/P is not proper. Give a positive filter_time.")
        below = product(below, lag(filter_time, len(above) - len(below)))
    unit = 1 / (below[-1] if below[-1] != 0 else below[0])
    wait = disturbance_delay - delay if disturbance_delay > delay else 0.0
    return model(scaled(-unit, above), scaled(unit, below), wait)
