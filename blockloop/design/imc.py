"""Internal model control, the PID rule that follows from it, and feed-forward.

`imc` and `feedforward` also run on traced signals, which is how their blocks follow their parameters.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

import numpy as np

from ..errors import DiagramError
from ..lti.polynomials import Polynomial, is_hurwitz, lag, minimum_phase, padded, product, scaled, trimmed
from ..lti.transfer import TransferModel, transfer_model
from .reduction import LagModel, reduced

if TYPE_CHECKING:
    from ..blocks.parameters import Stated
    from ..library.pid import PID


@dataclass(frozen=True)
class PIDDesign:
    """One controller in two forms.

    Attributes
    ----------
    num, den : ndarray
        The controller as a transfer function, in descending powers of s.
    kp, ki, kd, tf : float
        The same as kp + ki/s + kd·s/(tf·s + 1), which are the parameters of a `PID` block.
    peak_sensitivity : float or None
        That of the loop with the model for which `pid` or `tune_pid` has made it.
    sample_time : float or None
        The period for which it was made.
    """

    num: np.ndarray
    den: np.ndarray
    kp: float
    ki: float
    kd: float
    tf: float
    peak_sensitivity: float | None = None
    sample_time: float | None = None
    _original: "PID | None" = field(default=None, repr=False)  # the block that was tuned

    def block(self, **others: "Stated") -> "PID":
        """Make the controller's block. After `tune_pid` it has the tuned block's limits and other settings.

        Parameters
        ----------
        **others
            Any other parameters of the block, such as `lower` and `upper`.

        Returns
        -------
        PID
        """
        from ..library.pid import PID, with_gains

        return with_gains(self._original or PID(0, sample_time=self.sample_time), self, others)


def _check_filter(filter_time: float) -> None:
    if not filter_time > 0:
        raise DiagramError("filter_time must be positive.")


def filter_zero(filter_time: float, disturbance_lag: float, order: int = 2) -> float:
    """The γ for which the filter (γs + 1)/(λs + 1)^order cancels a slow lag in the disturbance response.

    Parameters
    ----------
    filter_time : float
        The filter's time constant λ.
    disturbance_lag : float
        The time constant to cancel.
    order : int
        The order of the filter's denominator.

    Returns
    -------
    float
        γ, which `imc` and the `IMC` block take as `filter_zero`.
    """
    return disturbance_lag * (1 - (1 - filter_time / disturbance_lag) ** order)


def imc(num: Sequence[float], den: Sequence[float], filter_time: float, filter_zero: float = 0.0) -> TransferModel:
    """The IMC controller: the model's stable inverse, times (γs + 1)/(λs + 1)^n.

    Right-half-plane zeros are mirrored, and n is the lowest order that makes the controller proper.

    Parameters
    ----------
    num, den : sequence of float
        A stable model, in descending powers of s.
    filter_time : float
        λ, which is positive. A longer one gives a slower and more robust loop.
    filter_zero : float
        γ.

    Returns
    -------
    TransferModel
        The controller, which acts on the set point less the difference between plant and model.
    """
    _check_filter(filter_time)
    num = trimmed(num, "num")
    den = trimmed(den, "den")
    if den[-1] == 0:
        raise DiagramError("IMC needs a stable model, and den has an integrator. Use a PID, with the gains of imc_pid.")
    if not is_hurwitz(den):
        raise DiagramError("IMC needs a stable model, and den is not. Stabilise the plant with an inner loop.")

    lead = [1.0] if filter_zero == 0 else [filter_zero, 1.0]
    order = max(len(den) - len(num), 1) + len(lead) - 1
    return transfer_model(product(den, lead), product(minimum_phase(num), lag(filter_time, order)))


def _is_damped_oscillator(num: Polynomial, den: Polynomial) -> bool:
    if len(num) != 1 or len(den) != 3:
        return False
    return den[1] ** 2 < 4 * den[0] * den[2] * (1 - 1e-9) and is_hurwitz(den)


def _for_integrator(model: LagModel, filter_time: float) -> tuple[Polynomial, float]:
    """The zeros and the divisor for an integrating model. The filter has a zero, so that a load leaves no offset."""
    if model.lags:  # The derivative cancels the lag, and the dead time is taken as 1 − θs.
        (derivative_time,) = model.lags
        lost_time = model.delay
    else:  # The derivative cancels the pole of the dead time's Padé approximation.
        derivative_time = lost_time = model.delay / 2
    zeros = product([2 * filter_time + lost_time, 1.0], [derivative_time, 1.0])
    return zeros, model.gain * (filter_time + lost_time) ** 2


def imc_pid(
    num: Sequence[float], den: Sequence[float], filter_time: float, delay: float = 0.0, tf: float = 0.0
) -> PIDDesign:
    """The PID controller that IMC gives, in series with the lag 1/(tf·s + 1).

    The half rule reduces the model to K·e^(−θs)/(τs + 1), and a first-order Padé approximation then gives
    (τs + 1)(θs/2 + 1) / (K(λ + θ/2)s). An oscillating second-order model is inverted as it is.

    An integrating model is reduced to k·e^(−θs)/(s(τs + 1)), and gets (τs + 1)((2λ + θ)s + 1) / (k(λ + θ)²s). If it has
    no lag, θ/2 stands for both τ and θ.

    Parameters
    ----------
    num, den : sequence of float
        A model that is stable or has one integrator, in descending powers of s.
    filter_time : float
        λ, which is positive.
    delay : float
        The model's dead time.
    tf : float
        The time constant of the lag in series.

    Returns
    -------
    PIDDesign
    """
    _check_filter(filter_time)
    num = trimmed(num, "num")
    den = trimmed(den, "den")

    # Without the lag, the controller is zeros(s) / (divisor·s).
    if _is_damped_oscillator(num, den):
        zeros = list(den)
        divisor = num[0] * (filter_time + delay)
    elif den[-1] == 0:
        zeros, divisor = _for_integrator(reduced(num, den, delay, 2, filter_time), filter_time)
    else:
        model = reduced(num, den, delay, 1, filter_time)
        zeros = product(*[[time, 1.0] for time in (*model.lags, model.delay / 2)])
        divisor = model.gain * (filter_time + model.delay / 2)

    ideal_kd, ideal_kp, ki = padded(scaled(1 / divisor, zeros), 3)
    kp = ideal_kp - ki * tf
    kd = ideal_kd - kp * tf
    poles = trimmed([divisor * tf, divisor, 0.0], "den")
    return PIDDesign(np.array(trimmed(zeros, "num")), np.array(poles), kp, ki, kd, tf)


def feedforward(
    num: Sequence[float],
    den: Sequence[float],
    disturbance_num: Sequence[float],
    disturbance_den: Sequence[float],
    filter_time: float | None = None,
    delay: float = 0.0,
    disturbance_delay: float = 0.0,
) -> TransferModel:
    """The feed-forward controller −Gd/P, made stable, proper and causal.

    Parameters
    ----------
    num, den : sequence of float
        The plant P, in descending powers of s. Its right-half-plane zeros are mirrored.
    disturbance_num, disturbance_den : sequence of float
        Gd, the path from the disturbance to the output.
    filter_time : float, optional
        The time constant of the lags that make the controller proper, if it needs any.
    delay, disturbance_delay : float
        The dead times of P and of Gd.

    Returns
    -------
    TransferModel
        The controller. Its dead time is what Gd has more than P.
    """
    controller_num = product(trimmed(den, "den"), list(disturbance_num))
    controller_den = product(minimum_phase(trimmed(num, "num")), trimmed(disturbance_den, "disturbance_den"))
    controller_num = trimmed(controller_num, "disturbance_num", keep=len(controller_den))

    excess_zeros = len(controller_num) - len(controller_den)
    if excess_zeros > 0:
        if filter_time is None or not filter_time > 0:
            raise DiagramError("−Gd/P is not proper. Give a positive filter_time.")
        controller_den = product(controller_den, lag(filter_time, excess_zeros))

    scale = 1 / (controller_den[-1] if controller_den[-1] != 0 else controller_den[0])
    wait = disturbance_delay - delay if disturbance_delay > delay else 0.0
    return transfer_model(scaled(-scale, controller_num), scaled(scale, controller_den), wait)
