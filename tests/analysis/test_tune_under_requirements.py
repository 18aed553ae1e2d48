import math
import re

import numpy as np
import pytest
from numpy.testing import assert_allclose

import blockloop as bl
from blockloop.simulation.progress import Interrupted, watched_by
from tests.helpers.support import command, fed, feedback, lag, series, wired


def servo(**requirements):
    """L = k·K/(s(s + 1)) has the damping ζ = 1/(2√(kK)). Its ISE, (1 + 1/(kK))/2, falls as the gain rises."""
    plant = bl.TransferFunction(["K"], [1, 1, 0])
    diagram = feedback(bl.Gain("k"), plant, parameters={"k": 0.1, "K": 1}, stop=100)
    diagram.replace("iae", bl.ErrorIntegral("ise"))
    diagram.uncertainty = {"K": (0.5, 2)}
    diagram.requirements = requirements
    return diagram


CALM = {"measure": "overshoot", "of": "y", "at_most": 10}
DAMPING = 1 / math.hypot(1, math.pi / math.log(0.1))  # for that overshoot
GAIN = {"k": (0.05, 5)}


def test_a_requirement_holds_over_the_whole_uncertainty():
    found = bl.tune(servo(calm=CALM), "iae", GAIN, subject_to=["calm"])
    assert found.parameters["k"] == pytest.approx(1 / (4 * DAMPING**2) / 2, rel=1e-3)
    assert found.cost == pytest.approx((1 + 1 / found.parameters["k"]) / 2, rel=1e-4)
    assert (found.finished, found.verification.passed) == (True, True)
    assert found.verification.checks["calm"].parameters == {"K": 2}


def test_a_worst_case_inside_the_ranges_is_kept():
    """The loop's gain is highest at a = 1, where the phase margin of k·e^(−s)/s is 90° − k radians."""
    plant = bl.TransferFunction(["a * (2 - a)"], [1, 0], 1)
    diagram = feedback(bl.Gain("k"), plant, parameters={"k": 0.1, "a": 0.5}, stop=60)
    diagram.uncertainty = {"a": (0.4, 1.7)}
    diagram.requirements = {"safe": {"measure": "phase_margin", "of": "c", "at_least": 65}}
    found = bl.tune(diagram, "iae", GAIN, subject_to="safe", initial={"k": 0.2})
    assert found.parameters["k"] == pytest.approx(math.radians(25), rel=1e-3)


def test_a_settling_time_is_kept():
    """A lag settles in τ·ln 50, and the slowest one ends lowest."""
    diagram = series(bl.Step(), lag("tau * a"), bl.Integrator(), parameters={"tau": 0.1, "a": 1}, stop=60)
    diagram.output("x", "b1")
    diagram.uncertainty = {"a": (0.5, 2)}
    diagram.requirements = {"quick": {"measure": "settling_time", "of": "x", "at_most": 10}}
    found = bl.tune(diagram, "y", {"tau": (0.05, 9)}, subject_to=["quick"])
    assert found.parameters["tau"] == pytest.approx(10 / math.log(50) / 2, rel=1e-3)


def test_a_conflict_is_named_with_how_nearly_it_is_met():
    diagram = series(bl.Step(), lag(1, "k * K"), parameters={"k": 1, "K": 1}, stop=30)
    diagram.uncertainty = {"K": (0.8, 1.2)}
    diagram.requirements = {
        "high": {"measure": "final", "of": "y", "at_least": 2},
        "low": {"measure": "max", "of": "y", "at_most": 2},
        "easy": {"measure": "max", "of": "y", "at_most": 9},
    }
    with pytest.raises(bl.DiagramError, match="'high' and 'low' together") as raised:
        bl.tune(diagram, "y", GAIN, subject_to=list(diagram.requirements))
    assert "easy" not in str(raised.value)
    # Both are missed by a fifth at k = 2.
    assert list(map(float, re.findall(r"of y is ([\d.]+),", str(raised.value)))) == pytest.approx([1.6, 2.4], rel=1e-3)


def test_a_limit_on_the_sensitivity_that_cannot_be_kept_is_named():
    diagram = feedback(bl.Gain("k"), lag(1, delay=1), parameters={"k": 1}, stop=20)
    with pytest.raises(bl.DiagramError, match=r"peak sensitivity at 'c' is 1\.\d+, and must be at most 1\.1"):
        bl.tune(diagram, "iae", {"k": (0.5, 5)}, max_sensitivity=1.1, at="c")


def follower(where):
    """A profile of held values should follow t, so each is best at the middle of its interval."""
    profile = bl.Schedule([0, 1, 2, 3, 4, 5], "levels" if where == "levels" else [0] * 6)
    if "/" in where:
        profile = bl.Subsystem(wired({"u": profile}, outputs={"out": "u"}))
    blocks = {"u": profile, "r": bl.Clock(), "e": bl.Sum("+-"), "ise": bl.ErrorIntegral("ise")}
    return wired(blocks, "r e ise", "u e", outputs={"ise": "ise"}, parameters={"levels": [0] * 6}, stop=6)


@pytest.mark.parametrize("where", ["levels", "u.values", "u/u.values"])
def test_a_vector_takes_one_pair_of_bounds(where):
    diagram = follower(where)
    with pytest.warns(bl.BlockloopWarning, match=re.escape(f"'{where}[5]' ended at a bound")):
        found = bl.tune(diagram, "ise", {where: (0, 5)})
    assert_allclose(found.parameters[where], [0.5, 1.5, 2.5, 3.5, 4.5, 5], atol=2e-3)
    assert bl.simulate(diagram, parameters=found.parameters)["ise"][-1] == pytest.approx(found.cost)
    assert diagram == follower(where)


def two_valleys():
    block = bl.Expression("(x**2 - 1)**2 + 0.1 * x + 1", [])
    return fed(block, parameters={"x": 0.5})


def test_a_start_chooses_the_valley():
    left, _, right = np.sort(np.roots([4, 0, -4, 0.1]))
    assert bl.tune(two_valleys(), "out", {"x": (-2, 2)}).parameters["x"] == pytest.approx(left, abs=1e-3)
    found = bl.tune(two_valleys(), "out", {"x": (-2, 2)}, initial={"x": 1.2})
    assert found.parameters["x"] == pytest.approx(right, abs=1e-3)


def test_a_cost_without_slopes_is_minimised():
    block = bl.Expression("floor(200 * abs(x - 0.3)) + floor(200 * abs(z - 0.6))", [])
    assert bl.tune(fed(block, parameters={"x": 0, "z": 0}), "out", {"x": (0, 1), "z": (0, 1)}).cost == 0


@pytest.mark.parametrize("most", [1, 12, 20])
def test_a_budget_gives_the_best_so_far(most):
    diagram = follower("levels")
    with pytest.warns(bl.BlockloopWarning, match="best values so far"):
        found = bl.tune(diagram, "ise", {"levels": (0, 6)}, max_runs=most)
    assert (found.finished, found.runs <= most, found.cost <= 72.001) == (False, True, True)
    assert bl.simulate(diagram, parameters=found.parameters)["ise"][-1] == pytest.approx(found.cost)


@pytest.mark.parametrize("kind", [KeyboardInterrupt, Interrupted])
def test_an_interruption_gives_the_best_so_far(kind):
    fractions = []

    def watcher(label, fraction):
        if label == "Tuning":
            fractions.append(fraction)
            if len(fractions) == 6:
                raise kind

    with watched_by(watcher):
        if kind is KeyboardInterrupt:
            with pytest.warns(bl.BlockloopWarning, match="interrupted"):
                found = bl.tune(follower("levels"), "ise", {"levels": (0, 6)})
        else:
            with pytest.warns(bl.BlockloopWarning, match="stopped"), pytest.raises(Interrupted) as raised:
                bl.tune(follower("levels"), "ise", {"levels": (0, 6)})
            found = raised.value.tuning
    assert (found.finished, found.cost < 72) == (False, True)
    assert fractions == sorted(set(fractions))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"subject_to": ["clam"]}, "no requirement 'clam'. Did you mean 'calm'"),
        ({"subject_to": ["calm"], "parameters": {"K": (1, 2)}}, "'K' is uncertain"),
        ({"initial": {"k": 9}}, "'k' is outside its bounds"),
        ({"initial": {"K": 1}}, "has an initial value but no bounds"),
        ({"initial": {"p0.den": [1, 2]}, "parameters": {"p0.den": (0, 2)}}, "one number, or 3 of them"),
        ({"max_runs": 2.5}, "whole number"),
    ],
)
def test_mistakes_are_named(options, message):
    with pytest.raises(bl.DiagramError, match=message):
        bl.tune(servo(calm=CALM), "iae", **{"parameters": GAIN} | options)


def test_the_command_takes_requirements(tmp_path):
    servo(calm=CALM).save(tmp_path / "servo.json")
    options = "--minimize", "iae", "--vary", "k=0.05:5", "--subject-to", "calm", "--initial", "k=0.2"
    status, out, _ = command("tune", tmp_path / "servo.json", *options)
    assert (status, "Passed" in out) == (0, True)
    assert float(out.split()[1]) == pytest.approx(1 / (8 * DAMPING**2), rel=1e-3)


@pytest.mark.parametrize(("lags", "start"), [(0, 0.5), (0, 1.5), (40, 1.5)])
def test_the_cost_is_that_of_the_rest_which_the_tuned_values_lead_to(lags, start):
    """0 and 2 are at rest for any a. From 1, the state falls to 0 only if a is above 1."""
    states = {"x": 1} | {f"z{i}": 0 for i in range(lags)}
    rates = {"x": "-x * (x - a) * (x - 2)"} | {f"z{i}": f"x - z{i}" for i in range(lags)}
    diagram = fed(bl.ODE(states, rates, [], {"cost": "x + (a - 0.5)**2"}), parameters={"a": start}, stop=0.1)
    diagram.simulation["start"] = "rest"
    with pytest.warns(bl.BlockloopWarning, match="best values so far"):
        found = bl.tune(diagram, "cost", {"a": (0.2, 1.8)}, max_runs=24)
    assert found.cost == pytest.approx(bl.simulate(diagram, parameters=found.parameters)["cost"][-1])
    assert found.cost < 1.001 or lags  # A large diagram's rest is recalled, and the budget allows no second search.
