"""A PID's Tune button, and the requirements and the uncertainty, in the service and in Chromium."""

import numpy as np
import pytest
from playwright.sync_api import expect

import blockloop as bl
from tests.helpers.editing import opened
from tests.helpers.support import feedback, lag, series

MET = [0x1F, 0x9D, 0x55]
FAILED = [0xE5, 0x48, 0x4D]


def three_lags(controller, **settings):
    return feedback(controller, bl.TransferFunction(["K"], [1, 3, 3, 1]), parameters={"K": 1}, stop=60, **settings)


def sees_colour(user, signal, colour, opacity=255):
    script = """([canvas, wanted]) => {
        const copy = new OffscreenCanvas(canvas.width, canvas.height).getContext("2d");
        copy.drawImage(canvas, 0, 0);
        const { data } = copy.getImageData(0, 0, canvas.width, canvas.height);
        const matches = (start) => wanted.every((part, index) => Math.abs(data[start + index] - part) < 6);
        return data.filter((_, start) => start % 4 === 0 && matches(start)).length > 100;
    }"""
    canvas = user.field(f"Plot of {signal}").locator("canvas").element_handle()
    user.page.wait_for_function(script, arg=[canvas, [*colour, opacity]], polling=100)


def test_tuned_gains_keep_the_isa_form_and_stay_in_the_scenario_that_sets_one(tmp_path):
    diagram = three_lags(bl.PID.standard(1, 5))
    diagram.scenarios = {"strong": {"K": 2, "c.kp": 0.3}}
    for scenario in (None, "strong"):
        document = opened(tmp_path, diagram, scenario)
        found = document.work("tune_pid", block="c", max_sensitivity=1.4, derivative=False, case={})
        document.edit("set_gains", block="c", gains=found["gains"])
        saved = bl.load(document.saved())
        assert bl.margins(saved, "c", scenario=scenario).peak_sensitivity == pytest.approx(1.4, abs=1e-4)
    assert saved.blocks["c"] == diagram.blocks["c"]

    (tmp_path / "isa").mkdir()
    document = opened(tmp_path / "isa", three_lags(bl.PID("1", "1 / 5")))
    document.edit("set_gains", block="c", gains={"kp": 2, "ki": 0.5, "kd": 0})
    assert bl.load(document.saved()).blocks["c"].ki == "2.0 / 4.0"


def test_band_and_bounds_of_a_lag_with_an_uncertain_gain(tmp_path):
    diagram = series(bl.Step(), lag(1, "K"), parameters={"K": 2}, stop=20)
    diagram.uncertainty = {"K": [1, 3]}
    diagram.requirements = {
        "low": {"measure": "max", "of": "y", "at_most": 2.5, "from": 5},
        "quick": {"measure": "settling_time", "of": "y", "at_most": 6},
    }
    document = opened(tmp_path, diagram)
    found = document.work("band", case={"parameters": {"K": 2.2}})
    (band,) = found["bands"]
    assert band["low"] == pytest.approx(1 - np.exp(-np.array(found["t"])), abs=1e-5)
    assert band["high"][-1] == pytest.approx(3)

    quick_look = document.work("verify", case={}, suspects={})
    assert (quick_look["verdicts"][0]["passed"], quick_look["method"]) == (True, "")
    low, quick = document.work("verify", case={}, suspects=None)["verdicts"]
    assert (low["passed"], low["case"], low["bounds"]) == (False, {"K": 3}, [{"t": [5, 20], "y": [2.5, 2.5]}])
    assert [[bound["t"][0], bound["y"][0]] for bound in quick["bounds"]] == pytest.approx(
        np.array([[6, 2.04], [6, 1.96]])
    )
    assert not document.work("verify", case={}, suspects={"low": low["case"]})["verdicts"][0]["passed"]


def test_requirement_turns_red_while_the_pid_slider_moves_and_release_is_one_step_to_undo(site, user):
    diagram = three_lags(bl.PID(0.2, 0.1))
    diagram.requirements = {"calm": {"measure": "overshoot", "of": "y", "at_most": 15}}
    user.opens(site, diagram)
    user.block("c").click()
    user.click("Tune")
    assert user.saved(site).blocks["c"].ki == pytest.approx(0.325, abs=5e-4)
    expect(user.field("calm: met")).to_be_visible()
    sees_colour(user, "y", MET)

    slider = user.field("From robust to fast")
    slider.hover()
    box = slider.bounding_box()
    user.page.mouse.down()
    user.page.mouse.move(box["x"] + box["width"], box["y"] + box["height"] / 2, steps=3)
    expect(user.page.get_by_text("The peak sensitivity is 2.")).to_be_visible()
    expect(user.field("calm: failed")).to_be_visible()
    sees_colour(user, "y", FAILED)
    with user.editing():
        user.page.mouse.up()
    assert user.saved(site).blocks["c"].kp == pytest.approx(1.22, abs=0.005)
    slider.blur()
    user.press("Control+Z")
    expect(user.field("calm: met")).to_be_visible()


def test_requirement_and_uncertainty_are_entered_in_the_form(site, user):
    user.opens(site, series(bl.Step(), lag(1, "K"), parameters={"K": 2}, stop=20))
    user.click("Add to requirements")
    user.enter("Name of requirements name", "low")
    with user.editing():
        user.field("requirements low measure").select_option("max")
    user.enter("requirements low at_most", "2.5")
    expect(user.field("low: met")).to_be_visible()

    user.click("Add to uncertainty")
    user.enter("Name of uncertainty name", "K")
    user.enter("uncertainty K", "[1 3]")
    expect(user.field("low: failed")).to_contain_text("3, at most 2.5")
    sees_colour(user, "y", [0x2F, 0x81, 0xD6], opacity=51)
    saved = user.saved(site)
    assert saved.uncertainty == {"K": [1, 3]}
    assert saved.requirements == {"low": {"measure": "max", "of": "y", "at_most": 2.5}}
