"""Závacká and Bakošová: a robust PI controller for two exchangers in series."""

import numpy as np

from ..analysis.linearizing import linearize
from ..analysis.verifying import verify
from ..design import robust_pi_region
from ..views.frequency import plot_region
from .study import Paper, Study

STEADY = {"T1_1": "78.0", "T2_1": "112.3", "T1_2": "43.4", "T2_2": "66.6"}
NUM = {"b2": (-81.8929, -69.7786), "b1": (-394.0812, -332.2067), "b0": (-352.4606, -305.4202)}
DEN = {"a3": (8.9019, 9.0664), "a2": (24.5268, 25.4822), "a1": (20.6756, 21.9711), "a0": (5.1423, 5.5674)}
CHOSEN = (-0.3, -0.2)  # the paper's kp and ki


def _region(study: Study) -> None:
    region = robust_pi_region(list(NUM.values()), [1, *DEN.values()])
    labels = ("kp [m³/(min K)]", "ki [m³/(min² K)]")
    figure = plot_region(region, CHOSEN, kp_range=(-0.8, 0.1), path=None, managed=False, labels=labels)

    omega = np.geomspace(0.01, 20, 300)
    columns = [("omega", omega)]
    for gain, loci in zip(("kp", "ki"), region.loci(omega)):
        columns += [(f"{gain} of plant {number}", locus) for number, locus in enumerate(loci, 1)]
    study.add_figure("fig3", "Fig. 3: the PI gains that stabilise all 16 Kharitonov plants", figure, columns)

    ((low, high),) = region.ki_ranges(CHOSEN[0])
    computed = f"at this kp, ki may lie between {low:.4f} and {high:g}"
    study.claim("kp = −0.3, ki = −0.2", "robustly stable", computed, region.contains(*CHOSEN))


def _linear_plant(study: Study) -> None:
    from scipy.signal import ss2tf

    plant = linearize(study.model("fig1_loop"), "q1", "T2_2", parameters={"kp": 0, "ki": 0})
    num, den = ss2tf(plant.A, plant.B, plant.C, plant.D)
    coefficients = [*num[0, -len(NUM) :], *den[1:]]  # The denominator's first is 1.
    for (name, (low, high)), value in zip((NUM | DEN).items(), coefficients):
        study.claim(f"Linearised nominal plant: {name}", f"{low} to {high}", f"{value:.4f}", low <= value <= high)


def _requirements(study: Study) -> None:
    stable, no_offset = verify(study.model("fig1_loop")).checks.values()
    study.claim(
        "The loop over the ranges of U and ρ2", "stable", f"least delay margin {stable.worst:.3f} min", stable.passed
    )
    computed = f"it ends at {no_offset.worst:.3f} °C at worst, for 67.6"
    study.claim("The kerosene outlet over those ranges", "follows its set point", computed, no_offset.passed)


def _work(study: Study) -> None:
    model = study.model("fig1_loop")
    study.draw("fig1_loop", "Fig. 1")
    result = model.simulate()
    for name, printed in STEADY.items():
        study.number(f"Steady {name} [°C]", printed, result[name][0])

    _region(study)
    study.stored_figures("fig1_loop")
    _requirements(study)
    _linear_plant(study)
    study.notes.append(
        f"In the nominal run the controller asks for flows down to {result['q1_demand'].min():.2f} m³/min."
    )


PAPER = Paper(
    "robust_pi_series",
    "Závacká and Bakošová",
    "Design of Robust PI Controller for Counter-Current Tubular Heat Exchangers",
    figures=3,
    work=_work,
    assumptions=[
        "Each run starts at the steady state of its own U and ρ2, with the nominal water flow, and lasts 70 min.",
        "The water flow cannot fall below 0. The run with anti-windup, by back-calculation over 1.5 min, is our own.",
        "The paper asks for stability and no offset. The band of 0.1 K in the diagram's requirements is our own.",
    ],
    errata=[
        "The heat capacities are printed with 10⁻³. Only 10³ gives the printed steady state.",
        "The controller asks for negative flows of water, which cannot be.",
        "The model's own b2 and b1 lie outside the printed intervals (see the table). Fig. 3 uses the printed ones.",
        "The stable region is a wedge without end. The paper's loci stop at ω = 2.742.",
        "Eq. 6 is missing a minus sign, and in eq. 26 a1·b1 should be a4·b1.",
    ],
)
