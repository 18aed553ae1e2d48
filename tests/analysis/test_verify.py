import json
import math
from xml.etree import ElementTree

import jsonschema
import numpy as np
import pytest

import blockloop as bl
from blockloop.graph.schema import json_schema
from blockloop.views.report import report_of
from tests.helpers import uncertain_loops
from tests.helpers.support import command, fed, feedback, lag, series


def required(diagram, uncertainty, **requirements):
    diagram.uncertainty = uncertainty
    diagram.requirements = requirements
    return diagram


def oscillator(**requirements):
    plant = bl.TransferFunction(["w**2"], [1, "2 * zeta * w", "w**2"])
    diagram = series(bl.Step(1), plant, parameters={"zeta": 0.5, "w": 1}, stop=60)
    return required(diagram, {"zeta": (0.3, 0.8), "w": (1, 2)}, **requirements)


def overshoot(zeta):
    return 100 * math.exp(-math.pi * zeta / math.sqrt(1 - zeta**2))


def delayed_integrator(**requirements):
    """L = K·e^(−θs)/s."""
    plant = bl.TransferFunction([1], [1, 0], "theta")
    diagram = feedback(bl.Gain("K"), plant, parameters={"K": 0.4, "theta": 1}, stop=60)
    return required(diagram, {"K": (0.3, 0.5), "theta": (0.5, 1.5)}, **requirements)


CALM = {"measure": "overshoot", "of": "y", "at_most": 10, "from": 1}
QUICK = {"measure": "peak_time", "of": "y", "at_most": 6, "from": 1}


def test_step_figures_are_worst_at_their_corners():
    found = bl.verify(oscillator(calm=CALM, quick=QUICK))
    calm, quick = found.checks.values()
    assert (found.passed, bool(found), calm.passed, quick.passed) == (False, False, False, True)
    assert calm.worst == pytest.approx(overshoot(0.3), rel=1e-4)
    assert quick.worst == pytest.approx(math.pi / 0.6, rel=1e-3)
    assert quick.parameters == pytest.approx({"zeta": 0.8, "w": 1})
    assert found.result("calm")["y"].max() == pytest.approx(1 + overshoot(0.3) / 100, rel=1e-3)
    assert "not a proof" in str(found)


def test_a_resonance_inside_the_ranges_is_found():
    plant = bl.TransferFunction([1], ["m", 0.2, "k"])
    diagram = series(bl.Sine(), plant, parameters={"m": 1, "k": 5}, stop=200)
    diagram.replace("b0", bl.Expression("sin(2 * t)", []))
    required(diagram, {"m": (0.5, 1.5), "k": (1, 9)}, small={"measure": "max", "of": "y", "at_most": 2, "from": 180})
    check = bl.verify(diagram).checks["small"]
    assert check.worst == pytest.approx(1 / (0.2 * 2), rel=1e-3)
    assert check.parameters["k"] == pytest.approx(4 * check.parameters["m"], rel=1e-2)


def test_a_spike_between_the_points_of_the_grid_is_found():
    block = bl.Expression("a * (2 - a) * exp(-((t - 3.1234) / 1e-4)**2)", [])
    diagram = fed(block, parameters={"a": 0.2}, stop=10)
    required(diagram, {"a": (0.1, 1.7)}, low={"measure": "max", "of": "out", "at_most": 0.9})
    assert bl.verify(diagram, samples=4).checks["low"].worst == pytest.approx(1, rel=1e-3)


def test_margins_are_worst_at_the_highest_gain_and_the_longest_dead_time():
    names = "gain_margin", "phase_margin", "delay_margin"
    diagram = delayed_integrator(**{name: {"measure": name, "of": "c", "at_least": 2} for name in names})
    checks = bl.verify(diagram, samples=8).checks
    exact = [math.pi / 2 / 0.75, 90 - math.degrees(0.75), math.pi - 1.5]
    assert [check.worst for check in checks.values()] == pytest.approx(exact)
    assert [check.passed for check in checks.values()] == [True, True, False]


def test_a_gain_margin_counts_downwards_too():
    diagram = feedback(bl.Gain("K"), bl.TransferFunction([1], [1, -1]), parameters={"K": 4})
    required(diagram, {"K": (3, 5)}, safe={"measure": "gain_margin", "of": "c", "at_least": 2})
    assert bl.verify(diagram, samples=2).checks["safe"].worst == pytest.approx(3)


@pytest.mark.parametrize(
    ("requirement", "reason"),
    [
        ({"measure": "phase_margin", "of": "c", "at_least": -1000}, "unstable"),
        ({"measure": "peak_sensitivity", "of": "c", "at_most": 1e9}, "unstable"),
        ({"measure": "peak", "of": "y", "at_most": 1e99}, "does not settle"),
    ],
)
def test_an_unstable_case_fails_whatever_the_limit(requirement, reason):
    check = bl.verify(delayed_integrator(one=requirement), uncertainty={"K": (0.3, 1.7)}, samples=2).checks["one"]
    assert (check.passed, math.isinf(check.worst)) == (False, True)
    assert reason in check.reason


def test_a_run_that_fails_after_the_window_fails_its_requirement():
    diagram = fed(bl.ODE({"x": 1}, {"x": "a * x**2"}), parameters={"a": -1}, stop=5)
    required(diagram, {"a": (-1, 0.5)}, early={"measure": "final", "of": "x", "at_most": 9, "to": 1})
    check = bl.verify(diagram).checks["early"]
    assert not check.passed
    assert check.parameters["a"] > 0.2
    assert "t = " in check.reason


def test_two_limits_and_scenarios():
    diagram = series(bl.Step(), lag(1, "a * b"), parameters={"a": 1, "b": 1}, stop=30)
    diagram.scenarios = {"clean": {}, "fouled": {"b": 0.5}, "known": {"a": 3}}
    level = {"measure": "final", "of": "y", "at_least": 0.3, "at_most": 2}
    required(
        diagram, {"a": (0.8, 1.2)}, one=level | {"scenarios": ["clean", "fouled"]}, two=level | {"scenarios": ["known"]}
    )
    one, two = bl.verify(diagram).checks.values()
    assert (one.passed, one.scenario, one.worst) == (True, "fouled", pytest.approx(0.4))
    assert (two.passed, two.parameters, two.worst) == (False, {}, pytest.approx(3))


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"of": "yy"}, "requirement 'calm': 'yy' is not a recorded scalar. Did you mean 'y'"),
        ({"measure": "overshot"}, "no measure 'overshot'. Did you mean 'overshoot'"),
        ({"atmost": 3}, "atmost' is not a known setting. Did you mean 'at_most'"),
        ({"scenarios": ["hot"]}, "no scenario 'hot'"),
        ({"at_least": 11}, "Swap them"),
        ({"to": 0.5}, '"to" after that'),
        ({"to": 61}, "beyond the run"),
        ({"measure": "gain_margin"}, "no measure of a run"),
    ],
)
def test_mistakes_are_named(change, message):
    with pytest.raises(bl.DiagramError, match=message):
        bl.verify(oscillator(calm=CALM | change))


def test_mistakes_in_the_uncertainty_are_named():
    for ranges, message in [({"zetta": (0, 1)}, "'zetta'.* Did you mean 'zeta'"), ({"w": (2, 1)}, "low end first")]:
        with pytest.raises(bl.DiagramError, match=message):
            bl.verify(oscillator(calm=CALM), uncertainty=ranges)
    with pytest.raises(bl.DiagramError, match="no requirements"):
        bl.verify(oscillator())


def test_the_sections_are_saved_and_follow_a_rename(tmp_path):
    diagram = delayed_integrator(calm=CALM, robust={"measure": "peak_sensitivity", "of": "c", "at_most": 2})
    diagram.uncertainty["c.gain"] = np.array([0.1, 0.2])
    diagram.rename("c", "pid")
    diagram.save(tmp_path / "loop.json")
    jsonschema.validate(json.loads((tmp_path / "loop.json").read_text("utf-8")), json_schema())
    loaded = bl.load(tmp_path / "loop.json")
    assert loaded == diagram
    assert (loaded.requirements["robust"]["of"], loaded.uncertainty["pid.gain"]) == ("pid", [0.1, 0.2])


def test_the_command_fails_with_a_requirement(tmp_path):
    path = tmp_path / "loop.json"
    oscillator(**{"calm <&\x01": CALM, "quick": QUICK}).save(path)
    status, out, _ = command("verify", path, "--junit", tmp_path / "junit.xml", "--samples", 4)
    assert (status, "FAILED" in out, "zeta = 0.3" in out) == (1, True, True)
    tests = ElementTree.parse(tmp_path / "junit.xml").findall("testsuite/testcase")
    assert [test.find("failure") is None for test in tests] == [False, True]
    assert command("verify", path, "quick", "--samples", 4).status == 0

    oscillator(calm=CALM | {"of": "z"}).save(path)
    for name in ("check", "verify"):
        status, _, err = command(name, path)
        assert (status, "requirement 'calm'" in err) == (2, True)


def test_the_report_opens_with_the_requirements():
    page = report_of(oscillator(**{"<calm>": CALM, "low": {"measure": "max", "of": "y", "at_most": 2}}))
    opening = page.split("<h2>")[1]
    assert opening.startswith("Requirements")
    assert all(text in opening for text in ("&lt;calm&gt;", "FAILED", f"{overshoot(0.3):.1f}", "zeta = 0.3", "<img"))


@pytest.mark.parametrize(("kp", "edge"), [(-0.1, -0.35424), (-1, -3.31024)])
def test_the_interval_plant_is_stable_just_inside_the_kharitonov_region(kp, edge):
    from blockloop.papers.robust_pi_series import DEN, NUM

    ranges = NUM | DEN
    region = bl.design.robust_pi_region(list(NUM.values()), [1, *DEN.values()])
    plant = bl.TransferFunction(list(NUM), [1, *DEN])
    nominal = {name: np.mean(ends) for name, ends in ranges.items()}
    diagram = feedback(bl.PID(kp, "ki"), plant, parameters={"ki": -0.1, **nominal})
    model = bl.compile(required(diagram, ranges, stable={"measure": "peak_sensitivity", "of": "c", "at_most": 1e9}))
    for ki, is_inside in [(0.999 * edge, True), (1.001 * edge, False)]:
        assert region.contains(kp, ki) == is_inside
        assert bl.verify(model, parameters={"ki": ki}, samples=16).passed == is_inside


@pytest.mark.parametrize("seed", range(2))
def test_the_search_is_not_short_of_a_dense_grid(seed):
    assert max(short for short, _, _ in uncertain_loops.shortfalls(seed).values()) <= uncertain_loops.SHORT


def test_a_run_that_is_stopped_before_the_end_of_the_window_fails():
    """The slope is 0.5 at the corners and nominally, and 2 at K = 1."""
    diagram = series(bl.Clock(), bl.Gain("2 - 1.5 * (K - 1)**2"), parameters={"K": 0}, stop=10)
    diagram.add("is_full", bl.Expression("u > 12"))
    diagram.add("end", bl.Stop())
    diagram.chain(diagram.outputs["y"], "is_full", "end")
    late = {"measure": "final", "of": "y", "to": 8, "at_most": 13}  # For K = 1 it would be 16.
    found = bl.verify(required(diagram, {"K": (0, 2)}, late=late), samples=4)
    assert found.checks["late"].reason == "block 'end' stops the run before t = 8."


def test_a_peak_between_the_times_of_the_grid_is_found_at_a_corner():
    """The slow part is highest at a = 0. The kick is nominally 0, and reaches 4 at a = 1."""
    kick = bl.TransferFunction([1e-5, 0], [1e-5, 1])
    slow = bl.Expression("u + 1 - a")
    diagram = series(bl.Step(10.06, final="8 * max(a - 0.5, 0)"), kick, slow, parameters={"a": 0.3}, stop=300)
    found = bl.verify(required(diagram, {"a": (0, 1)}, low={"measure": "max", "of": "y", "at_most": 2}), samples=4)
    assert found.checks["low"].worst == pytest.approx(4, rel=1e-3)


def test_a_range_of_dead_times_may_start_at_zero():
    plant = bl.TransferFunction(["K"], [10, 1], "theta")
    diagram = feedback(bl.PID(0.5, 0.1), plant, parameters={"K": 2, "theta": 1})
    margin = {"measure": "phase_margin", "of": next(name for name, block in diagram.blocks.items() if block is plant)}
    found = bl.verify(required(diagram, {"K": (1, 3), "theta": (0, 2)}, margin=margin | {"at_most": 90}), samples=8)
    assert found.passed


def test_the_search_finds_a_run_that_is_stopped_too_soon():
    diagram = series(bl.Ramp(), parameters={"trip": 25}, stop=30)
    diagram.add("clock", bl.Clock())
    diagram.add("tripped", bl.Expression("u > trip"))
    diagram.add("end", bl.Stop())
    diagram.chain("clock", "tripped", "end")
    low = {"measure": "max", "of": "y", "at_most": 21, "to": 20}
    assert bl.verify(required(diagram, {"trip": (22, 28)}, low=low)).checks["low"].worst == pytest.approx(20)
    check = bl.verify(required(diagram, {"trip": (5, 28)}, low=low)).checks["low"]
    assert not check.passed
    assert "stops the run before t = 20" in check.reason


def test_a_range_may_not_overrule_what_its_parameter_follows():
    diagram = feedback(bl.PID(0.5, 0.1), bl.TransferFunction([2], [10, 1], "theta"), parameters={"theta": 1})
    robust = {"measure": "peak_sensitivity", "of": "c", "at_most": 2}
    diagram = required(diagram, {"p0.delay": (0.5, 2)}, robust=robust)
    assert bl.verify(diagram, samples=4).passed
    with pytest.raises(bl.DiagramError, match="Put the uncertainty on 'theta'"):
        bl.verify(diagram, parameters={"theta": 30})
