"""Dostál, Vojtěšek and Bobál: adaptive LQ control of a shell and tube exchanger."""

from typing import NamedTuple

import numpy as np

from ..analysis.metrics import step_info
from ..analysis.trimming import trim
from .study import Paper, Study, falling, listed

LOOPS = {"fig9_cf": "shell flow", "fig9_rf": "tube flow"}
PHIS, BETAS = (500, 2500, 12500), (0, 0.5, 0.8, 1)
STEP, NEXT_STEP = 600, 900  # s


class Merits(NamedTuple):
    iae: float
    overshoot: float
    rise_time: float
    movement: float  # the greatest rate of u


def _merits(study: Study, name: str, scenario: str | None = None, **parameters: float) -> Merits:
    result = study.model(name).simulate(dt=0.1, scenario=scenario, parameters=parameters)
    before, after = np.interp([STEP - 1, STEP + 1], result.t, result["w"])
    step = step_info(result, "y", STEP, NEXT_STEP, initial=before, final=after)
    rate = np.abs(np.gradient(result["u"], result.t))[(result.t >= STEP) & (result.t < NEXT_STEP)].max()
    return Merits(
        float(np.trapezoid(np.abs(result["w"] - result["y"]), result.t)), step.overshoot, step.rise_time, rate
    )


def _claims(study: Study, name: str, flow: str) -> None:
    by_phi, label = [_merits(study, name, phi=phi) for phi in PHIS], f"By the {flow}, φ = {listed(PHIS, 'g')}"
    values = [each.overshoot for each in by_phi]
    study.claim(f"{label}: overshoot [%]", "more for a smaller φ", listed(values, ".1f"), falling(values))
    values = [1000 * each.movement for each in by_phi]
    study.claim(f"{label}: greatest du/dt [L/s²]", "more for a smaller φ", listed(values), falling(values))
    by_beta, label = [_merits(study, name, beta=beta) for beta in BETAS], f"By the {flow}, β = {listed(BETAS, 'g')}"
    values = [each.overshoot for each in by_beta]
    study.claim(f"{label}: overshoot [%]", "less for β below 1", listed(values, ".1f"), max(values[:-1]) < values[-1])
    values = [each.rise_time for each in by_beta]
    study.claim(f"{label}: rise time [s]", "slower for a smaller β", listed(values), falling(values))


def _work(study: Study) -> None:
    for name, flow in LOOPS.items():
        study.draw(name, f"Fig. 9, with control by the {flow}")
    study.stored_figures("open_loop")
    owners = {figure: name for name in LOOPS for figure in study.model(name).diagram.figures}
    for figure in sorted(owners):
        study.stored_figures(owners[figure], figure)
    outlet = trim(study.model("open_loop"))["Tr_out"]
    exact = trim(study.model("open_loop"), parameters={"cells": 20, "plant.method": "collocation"})["Tr_out"]
    study.number("Steady outlet at qr = qc = 0.1 m³/s [K]", "309.94", outlet)
    for name, flow in LOOPS.items():
        _claims(study, name, flow)
    shell, tube, disturbed = (_merits(study, *run).iae for run in (["fig9_cf"], ["fig9_rf"], ["fig9_rf", "disturbed"]))
    study.claim("Fig. 15: IAE [K s]", "the tube flow is faster", f"tube {tube:.0f}, shell {shell:.0f}", tube < shell)
    computed = f"{disturbed:.0f}, against {tube:.0f} without"
    study.claim("Fig. 16: IAE with a disturbance [K s]", "stays under control", computed, disturbed < 1.5 * tube)
    study.notes.append(
        f"The printed outlet temperature is that of a grid of 100 cells. The PDE itself, solved by collocation, gives "
        f"{exact:.4f} K, so the paper's grid is {outlet - exact:.2f} K off. Overshoots, rise times and rates are those "
        f"after the step at {STEP} s."
    )


PAPER = Paper(
    "adaptive_lq",
    "Dostál, Vojtěšek and Bobál",
    "Adaptive LQ Control of a Shell and Tube Heat Exchanger",
    figures=14,
    work=_work,
    assumptions=[
        "The inlets are at 373 K and 293 K, and the grid has 100 upwind cells. Together they give the printed outlet.",
        "Which flows Figs. 2 to 8 show, and that Figs. 3 and 4 are steady profiles, is our reading of the text.",
        "The estimates start at a1, a0, b0 = 0.1, 0.01, −1 (shell flow) or a0, b0 = 0.1, 10 (tube flow), with a "
        "covariance of 10⁵ and a constant forgetting factor of 0.99. "
        "A self-adjusting one makes the first loop chaotic.",
        "The proportional start-up has a gain of 0.002 in size and lasts 100 s. |u| is limited to 0.08 m³/s.",
        "The set point is 2, −2, 1 and −1 K for 300 s each. The values of β, φ = 500 and 12500, and the disturbance "
        "of Fig. 16 are our own.",
    ],
    errata=[
        "Eqs. 1 and 3 call the wall temperature Ts, which is Tw elsewhere.",
        "The regressors in eqs. 28 and 29 need minus signs.",
        "b0 is missing from the last row of eq. 68, and the b1 of eq. 56 is not in the model.",
    ],
)
