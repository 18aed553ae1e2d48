"""The transfer function of a PID block, continuous or sampled, and the loop that it makes with a plant."""

from typing import Literal, NamedTuple, TypeAlias

import numpy as np

from ..lti.evaluation import links_of
from ..lti.model import LinearModel
from ..lti.sampling import Method

FILTER_RATIO = 10  # The derivative time over the default filter time, and so the most gain that D adds.

Values: TypeAlias = float | np.ndarray
LawMethod: TypeAlias = Method | Literal["backward"]  # the last is that of a PID with a sample time of its own


class Gains(NamedTuple):
    """kp + ki/s + kd·s/(tf·s + 1), with the default filter."""

    kp: float
    ki: float
    kd: float = 0.0

    @property
    def tf(self) -> float:
        return abs(self.kd / self.kp) / FILTER_RATIO if self.kd else 0.0


class Term(NamedTuple):
    """direct + residue/(x − pole), where x is s or z."""

    direct: Values
    residue: Values
    pole: Values

    def at(self, x: np.ndarray) -> np.ndarray:
        return np.asarray(self.direct + self.residue / (x - self.pole))


class Law(NamedTuple):
    """How a controller integrates and differentiates, as a plant with this `period` sees it.

    "zoh" is also the law of a continuous controller, which acts on an error that is held so long.
    """

    period: float | None = None
    method: LawMethod = "zoh"

    def integral(self) -> Term:
        if not self.period:
            return Term(0.0, 1.0, 0.0)
        share_at_once = {"backward": 1.0, "tustin": 0.5}.get(self.method, 0.0)
        return Term(share_at_once * self.period, self.period, 1.0)

    def derivative(self, tf: Values) -> Term:
        if not self.period:
            return Term(1 / tf, -1 / tf**2, -1 / tf)
        direct = 1 / (tf + self.integral().direct)
        pole = np.exp(-self.period / tf) if self.method == "zoh" else 1 - self.period * direct
        return Term(direct, direct * (pole - 1), pole)


def loop_of(gains: Gains, law: Law, plant: LinearModel) -> LinearModel:
    """The controller in series with a plant that has one input and one output."""
    from scipy import sparse

    terms = [(gains.ki, law.integral())]
    if gains.kd:
        terms.append((gains.kd, law.derivative(gains.tf)))
    direct = gains.kp + sum(gain * term.direct for gain, term in terms)
    residues = np.array([[gain * term.residue for gain, term in terms]])
    poles = np.diag([term.pole for _, term in terms])

    n = len(plant.B)
    own = sparse.coo_array(links_of(plant)[:n, :n])
    a = sparse.block_array([[own, sparse.coo_array(plant.B[:, :1] @ residues)], [None, sparse.coo_array(poles)]])
    scales = np.append(direct, np.ones(len(plant.delays)))
    into_controller = np.zeros((len(terms), len(scales)))
    into_controller[:, 0] = 1
    b = np.vstack([plant.B * scales, into_controller])
    c = np.hstack([plant.C, plant.D[:, :1] @ residues])
    return LinearModel(a, b, c, plant.D * scales, plant.delays, plant.inputs, plant.outputs, plant.dt)
