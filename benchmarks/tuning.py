"""What `tune` costs: in runs of the same model, and beside scipy's SLSQP round `simulate`."""

import warnings
from collections.abc import Iterator

import numpy as np
from scipy.optimize import minimize
from timing import best, ms, once
from workloads import DATA

import blockloop as bl

NOMINAL_BOILUP = "3.20629"
GAINS = {"kp": (1, 200), "ki": (0.02, 20), "kd": (0.1, 200)}
MAX_SENSITIVITY = 1.6
INTERVALS = 20


def two_point_column() -> bl.Diagram:
    """Column A, with PID control of the top by the reflux and of the bottom by the boilup. Analysers take a minute."""
    column = bl.load(DATA / "column.json").blocks["column"]
    rates = {state: rate.replace(NOMINAL_BOILUP, "boilup") for state, rate in column.derivatives.items()}
    parameters = {"alpha": 1.5}
    for loop in ("top", "bottom"):
        parameters |= {f"kp_{loop}": 5, f"ki_{loop}": 0.2, f"kd_{loop}": 1}

    diagram = bl.Diagram("Column A", parameters, simulation={"stop": 600, "dt": 1, "start": "rest"})
    diagram.add("column", column.replace(derivatives=rates, inputs=["feed", "reflux", "boilup"]))
    diagram.add("feed", bl.Step(10, 1, 1.1))
    diagram.add("iae", bl.Sum())
    diagram.connect("feed", "column.feed")
    diagram.output("iae", "iae")
    loops = [("top", "reflux", 0.99, "+-", 2.70629), ("bottom", "boilup", 0.01, "-+", float(NOMINAL_BOILUP))]
    for loop, valve, purity, signs, flow in loops:
        set_point = diagram.add(f"r_{loop}", bl.Constant(purity))
        error = diagram.add(f"e_{loop}", bl.Sum(signs))
        analyser = diagram.add(f"analyser_{loop}", bl.Delay(1))
        diagram.add(loop, bl.PID(f"kp_{loop}", f"ki_{loop}", f"kd_{loop}", initial=flow))
        diagram.chain(set_point, error, loop, f"column.{valve}")
        diagram.chain(f"column.{loop}", analyser, error, diagram.add(f"iae_{loop}", bl.ErrorIntegral()), "iae")

    rest = bl.trim(diagram).states["column"]
    diagram.replace("column", diagram.blocks["column"].replace(states=dict(zip(column.states, rest))))
    return diagram


def batch_reactor() -> bl.Diagram:
    """A → B → C, whose temperature is held in each interval. The cost is the final amount of B, negated."""
    parameters = {"profile": [340] * INTERVALS}
    diagram = bl.Diagram("Batch reactor", parameters, simulation={"stop": 1})
    first = "4000 * exp(-2500 / T) * a**2"
    second = "620000 * exp(-5000 / T) * b"
    rates = {"a": f"-{first}", "b": f"{first} - {second}"}
    diagram.add("T", bl.Schedule(np.arange(INTERVALS) / INTERVALS, "profile"))
    diagram.add("reactor", bl.ODE({"a": 1, "b": 0}, rates, ["T"], {"cost": "-b"}))
    diagram.chain("T", "reactor")
    diagram.output("cost", "reactor")
    return diagram


def tuning_a_column() -> Iterator[tuple[str, str]]:
    model = bl.compile(two_point_column())
    bounds = {f"{gain}_{loop}": pair for loop in ("top", "bottom") for gain, pair in GAINS.items()}
    one_run = best(model.simulate)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*ended at a bound")
        seconds, found = once(
            lambda: bl.tune(model, "iae", bounds, max_sensitivity=MAX_SENSITIVITY, at=["top", "bottom"])
        )
    yield (
        f"Tuning six gains of an 82-state column with dead times, each loop's peak sensitivity ≤ {MAX_SENSITIVITY}",
        f"{seconds:.1f} s, {seconds / one_run:,.0f}× one run of {ms(one_run)} ms. "
        f"The IAE falls from {model.simulate()['iae'][-1]:.4g} to {found.cost:.4g}",
    )


def tuning_a_profile() -> Iterator[tuple[str, str]]:
    model = bl.compile(batch_reactor())
    low, high = 298, 398
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*ended at a bound")
        found = bl.tune(model, "cost", {"profile": (low, high)})

    def cost(shares: np.ndarray) -> float:  # In kelvins, SLSQP would stop at its start.
        return float(model.simulate(parameters={"profile": low + shares * (high - low)})["cost"][-1])

    start = (np.array(model.diagram.parameters["profile"]) - low) / (high - low)
    peer = minimize(cost, start, method="SLSQP", bounds=[(0, 1)] * INTERVALS)
    yield (
        f"Tuning a reactor's temperature profile of {INTERVALS} values",
        f"{found.runs:,} runs for a yield of {-found.cost:.6f}, {found.runs / peer.nfev:.2f}× the {peer.nfev:,} of "
        f"scipy's SLSQP round `simulate`, for {-peer.fun:.6f}",
    )


PARTS = {part.__name__: part for part in (tuning_a_column, tuning_a_profile)}
