"""Fratczak, Czeczot and Nowak: balance-based adaptive control of a plate exchanger."""

import numpy as np

from ..analysis.fitting import fit
from ..blocks.sources import Schedule
from ..simulation.model import Model
from ..views.comparisons import plot_comparison
from .study import Paper, Study

STEPS = {"fig3": "set point", "fig4": "flow F2", "fig5": "inlet temperature Tin2", "fig6": "flow F1"}
PRINTED = {"p1": "1.078", "p2": "1.598", "h1": "0.112", "h2": "0.071"}
FIRST_STEP = 100  # s
SECOND_STEP = 300  # s
BAND = 0.1  # K, within which the outlet counts as settled
NOISE = 0.05  # K, the standard deviation of the simulated measurements
LARGEST_DEVIATION = "largest deviation [K]"


def _performance(study: Study, name: str, scenario: str) -> dict[str, float]:
    result = study.model(name).simulate(dt=0.1, scenario=scenario)
    error = np.abs(result["Ysp"] - result["Y"])
    times_outside = result.t[(error > BAND) & (result.t < SECOND_STEP)]
    return {
        "IAE [K s]": float(np.trapezoid(error, result.t)),
        f"time to settle within {BAND} K [s]": times_outside.max(initial=FIRST_STEP) - FIRST_STEP,
        LARGEST_DEVIATION: error.max(),
    }


def _identify(study: Study) -> None:
    """Fit the plant's four parameters to simulated, noisy measurements."""
    # The flows must move too: at fixed flows, the outlets tell little of the hold-ups.
    experiment = study.diagram("fig2_open_loop")
    experiment.replace("F1", Schedule([0, 180, 380], [2.5, 3.5, 1.5]))
    experiment.replace("F2", Schedule([0, 40, 240], [2.5, 1.5, 3.5]))
    model = Model(experiment)
    truth = model.simulate()

    generator = np.random.default_rng(0)
    signals = {"Tout1_fdm": "Tout1", "Tout2_fdm": "Tout2"}
    data = {"t": truth.t} | {column: generator.normal(truth[name], NOISE) for name, column in signals.items()}
    start = {"p1": 2, "p2": 1, "h1": 0.05, "h2": 0.2}
    found = fit(model, data, signals, dict.fromkeys(start, (0.01, 10)), initial=start)

    fitted = [(f"{column} fitted", found.result[name]) for name, column in signals.items()]
    title = "Identification from simulated, noisy outlet temperatures"
    figure = plot_comparison(found.comparison, None, managed=False, label="fitted")
    study.add_figure("fit", title, figure, [*data.items(), *fitted])

    for name, printed in PRINTED.items():
        value = found.parameters[name]
        error = found.standard_errors[name]
        agrees = abs(value - float(printed)) < 3 * error
        detail = "within 3 standard errors" if agrees else ""
        study.claim(f"{name}, fitted to simulated data", printed, f"{value:.4f} ± {error:.4f}", agrees, detail)
    study.notes.append(
        "The paper's measurements are not published. The data of the fit are simulated: the plant with the printed "
        f"parameters, under steps of Tin1, F1 and F2, with noise of {NOISE} K on both outlets. So the fit shows that "
        "the four can be recovered, not that they describe the real exchanger. The paper prints no figures of merit."
    )


def _work(study: Study) -> None:
    study.draw("bbac", "The loop under B-BAC")
    study.draw("pi", "The loop under PI control")
    study.stored_figures("fig2_open_loop")
    study.stored_figures("bbac")

    for scenario, stepped in STEPS.items():
        bbac = _performance(study, "bbac", scenario)
        pi = _performance(study, "pi", scenario)
        if stepped == "set point":
            del bbac[LARGEST_DEVIATION]  # That is the step itself.
        for index in bbac:
            computed = f"B-BAC {bbac[index]:.4g}, PI {pi[index]:.4g}"
            study.claim(f"Steps of the {stepped}: {index}", "B-BAC does better", computed, bbac[index] < pi[index])

    _identify(study)


PAPER = Paper(
    "plate_bbac",
    "Fratczak, Czeczot and Nowak",
    "Simulation Validation of the Model-based Control of the Plate Heat Exchanger with On-line Compensation for "
    "Modelling Inaccuracies",
    figures=10,
    work=_work,
    assumptions=[
        "Both controllers sample every 0.1 s.",
        "Each run starts at rest with F1 = F2 = 2.5 L/min, Tin2 = 15 °C and a set point of 40 °C, and lasts 500 s.",
        "The set point steps to 45 °C at 100 s and to 35 °C at 300 s. In Fig. 2, Tin1 goes from 50 to 60 to 40 °C.",
        "The size of the measurement noise is not stated. The noisy figures use a standard deviation of 0.03 on Y, "
        "F1, F2 and Tin2; the table uses none.",
    ],
    errata=[
        "The flows, in L/min, need a factor 1/60. Without it the water would pass in half a second, nearly unheated.",
        "Eq. 7 weighs the exchange terms by the spacing of the nodes, against eq. 1. We follow eq. 1.",
        "The forward difference in eq. 6 has the wrong sign.",
    ],
)
