"""Controller mathematics on plain numbers. Polynomials are in descending powers."""

from .imc import PIDDesign, feedforward, filter_zero, imc, imc_pid
from .lq import LQController, lq
from .models import TransferModel, half_rule, pade
from .robust import RobustPIRegion, kharitonov, kharitonov_plants, robust_pi_region
from .sampling import SampledModel, c2d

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
    "pade",
    "robust_pi_region",
]
