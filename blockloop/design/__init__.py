"""Controller mathematics on plain numbers. Polynomials are in descending powers."""

from ..lti.pade import pade
from ..lti.transfer import SampledModel, TransferModel, c2d
from .imc import PIDDesign, feedforward, filter_zero, imc, imc_pid
from .lq import LQController, lq
from .pid_tuning import pid
from .reduction import half_rule
from .robust import RobustPIRegion, kharitonov, kharitonov_plants, robust_pi_region
from .state_feedback import lqr, place

__all__ = [
    "LQController",
    "PIDDesign",
    "RobustPIRegion",
    "SampledModel",
    "TransferModel",
    "c2d",
    "feedforward",
    "filter_zero",
    "half_rule",
    "imc",
    "imc_pid",
    "kharitonov",
    "kharitonov_plants",
    "lq",
    "lqr",
    "pade",
    "pid",
    "place",
    "robust_pi_region",
]
