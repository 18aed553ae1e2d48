"""Forms in Chromium, with real key presses and a slowed server. No test waits between two keys."""

import contextlib

import numpy as np
import pytest
from playwright.sync_api import expect

import blockloop as bl
from tests.helpers.support import feedback, lag, series, wired


def loop():
    """Its output ends at kp / (1 + kp)."""
    diagram = feedback(bl.PID(kp="kp"), lag(1), parameters={"kp": 3}, stop=20)
    diagram.scenarios = {"gentle": {"kp": 1}}
    diagram.units = {"t": "min"}
    return diagram


def types(user, *keys):
    """Press the named keys, such as "Tab", and type all other texts."""
    for key in keys:
        is_named = key in ("Tab", "Enter", "Backspace", "Escape") or key.startswith("Control+")
        (user.page.keyboard.press if is_named else user.page.keyboard.type)(key)


def retypes(user, name, *keys):
    user.field(name).click()
    types(user, "Control+A", *keys)


@contextlib.contextmanager
def no_edit_answered(user):
    """The server hears of the edits only when all the keys have been pressed."""
    held = []
    user.page.route("**/api/edit", lambda route: held.append(route))
    yield
    user.page.unroute("**/api/edit")
    for route in held:
        with contextlib.suppress(Exception):  # Removing the handler may have sent it already.
            route.continue_()
    user.idle()


@pytest.mark.parametrize("is_server_late", [False, True])
def test_the_next_field_has_the_focus_after_a_rename(site, user, is_server_late):
    user.opens(site, series(bl.Step(), bl.Saturation(-1, 0.5), stop=1))
    user.block("b1").click()
    with no_edit_answered(user) if is_server_late else contextlib.nullcontext():
        retypes(user, "name", "valve", "Tab")
        if not is_server_late:
            expect(user.block("valve")).to_be_visible()
            user.idle()
        types(user, "Backspace", "Tab", "0.25", "Enter")
    user.sees_end("y", 0.25)
    expect(user.field("upper")).to_be_focused()
    assert user.saved(site).blocks["valve"] == bl.Saturation(upper=0.25)


def test_a_new_row_takes_its_name_and_its_value_at_once(site, user):
    states = {
        "a": {"outputs": {"y": 1}, "transitions": [{"when": "elapsed > tau", "to": "b"}]},
        "b": {"outputs": {"y": 2}},
    }
    user.opens(site, wired({"m": bl.StateMachine(states, "a")}, outputs={"out": "m.y"}, stop=20))
    expect(user.button("Add to parameters")).to_be_visible()
    with no_edit_answered(user):
        for name, value in (("tau", "12"), ("high", "7")):
            user.button("Add to parameters").click()
            types(user, name, "Tab", value, "Enter")
    expect(user.field("parameters high")).to_be_focused()

    user.block("m").click()
    with no_edit_answered(user):
        retypes(user, "Name of states b", "full", "Enter")
        retypes(user, "Name of states b outputs y", "valve", "Tab", "high", "Enter")
    user.sees_end("out", 7)
    saved = user.saved(site)
    assert saved.parameters == {"tau": 12, "high": 7}
    assert saved.blocks["m"].states["a"] == {
        "outputs": {"valve": 1},
        "transitions": [{"when": "elapsed > tau", "to": "full"}],
    }


def test_an_entry_survives_a_button_a_click_elsewhere_and_a_reload(site, user):
    user.opens(site, series(bl.Step(), bl.TransferFunction([1], [1, 1]), parameters={"tau": 2}, stop=1))
    user.block("b1").click()
    user.button("Table of den").click()
    with no_edit_answered(user):
        retypes(user, "den, row 1, column 1", "5")
        user.button("Add a column to den").click()
    expect(user.field("den")).to_have_value("[5, 1, 1]")
    retypes(user, "num", "[tau -1]")
    user.block("b0").click()
    retypes(user, "final", "4")
    user.page.reload()
    user.block("b0").click()
    expect(user.field("final")).to_have_value("4")
    assert user.saved(site).blocks["b1"] == bl.TransferFunction(["tau", -1], [5, 1, 1])


def test_a_pasted_matrix_keeps_its_rows(site, user):
    user.opens(site, series(bl.Constant([1, 1]), bl.Gain(1), stop=1))
    user.page.context.grant_permissions(["clipboard-read", "clipboard-write"])
    user.page.evaluate("(text) => navigator.clipboard.writeText(text)", "[1 2\r\n 3 -4\r\n]")
    user.block("b1").click()
    retypes(user, "gain", "Control+V", "Enter")
    assert user.saved(site).blocks["b1"].gain == [[1, 2], [3, -4]]


def test_a_refused_name_stays_with_its_reason(site, user):
    user.opens(site, loop())
    user.block("c").click()
    retypes(user, "name", "e", "Control+S")
    refusal = user.field("Inspector").get_by_role("alert")
    expect(refusal).to_contain_text("'e'")
    user.idle()
    expect(refusal).to_be_visible()
    expect(user.field("name")).to_have_value("e")
    expect(user.field("name")).to_have_attribute("aria-invalid", "true")
    if user.page.get_by_role("dialog").count():
        types(user, "Escape")
    user.field("name").press("Escape")
    expect(refusal).to_have_count(0)
    expect(user.field("name")).to_have_value("c")


def test_a_pid_is_entered_in_the_standard_form_and_undone_from_the_field(site, user):
    user.opens(site, loop())
    user.block("c").click()
    for words in ("Gains", "Proportional gain", "Limits", "Tracking time", "External reset"):
        expect(user.field("Inspector")).to_contain_text(words)
    user.button("ISA").click()
    retypes(user, "kc", "2", "Tab", "1", "Tab", "9", "Enter", "Control+Z")
    user.sees_end("y", 1)
    expect(user.field("td")).to_have_value("")
    assert user.saved(site).blocks["c"].ki == "2 / 1"


def test_sliders_and_tuning_act_on_the_scenario(site, user):
    blocks = {"miss": bl.Constant("kp - 4 / 3"), "ise": bl.ErrorIntegral("ise"), "kp": bl.Constant("kp")}
    diagram = wired(blocks, "miss ise", outputs={"y": "kp", "cost": "ise"}, parameters={"kp": 3}, stop=1)
    diagram.scenarios = {"gentle": {"kp": 1}}
    user.opens(site, diagram)
    user.field("Scenario").select_option("gentle")
    user.tab("Sliders")
    expect(user.field("Value of kp")).to_have_value("1")
    user.field("kp").press("End")
    user.sees_end("y", 2)

    user.tab("Tune")
    expect(user.field("minimise")).to_have_value("cost")
    user.field("Vary kp").check()
    retypes(user, "Greatest kp", "7", "Enter")
    expect(user.field("Found")).to_contain_text("kp = 1.33")
    user.click_wire("miss.out", "ise.in")
    expect(user.page.get_by_role("heading", name="Wire")).to_be_visible()
    types(user, "Escape")
    retypes(user, "Name of parameters kp", "gain", "Enter")
    user.tab("Tune")
    expect(user.field("Greatest gain")).to_have_value("7")
    user.click("Accept")
    saved = user.saved(site)
    tuned = saved.scenarios["gentle"]["gain"]
    assert saved.parameters == {"gain": 3}
    assert tuned == pytest.approx(4 / 3, abs=1e-3)
    assert tuned == float(f"{tuned:.6g}")
    user.sees_end("y", tuned)


def test_a_fit_has_a_choice_of_times_and_shows_its_measurements(site, user):
    t = np.linspace(0, 5, 26)
    columns = np.c_[np.arange(26), 60 * t, t, 1 - np.exp(-t / 1.5)]
    np.savetxt(site.folder / "log.csv", columns, delimiter=",", header="sample,time,age,temp", comments="")
    user.opens(site, series(bl.Step(), lag("tau"), parameters={"tau": 1}, stop=5))
    user.tab("Fit")
    user.field("data file").select_option(site.name("log.csv"))
    expect(user.field("time column")).to_contain_text("(time)")
    user.field("time column").select_option(label="age")
    user.field("Vary tau").check()
    retypes(user, "column", "pressure", "Enter")
    expect(user.page.get_by_role("alert")).to_contain_text("there is no column 'pressure'")
    retypes(user, "column", "temp", "Enter")
    expect(user.field("Found")).to_contain_text("tau = 1.5 ")
    expect(user.page.get_by_role("alert")).to_have_count(0)
    expect(user.field("Fit of y")).to_contain_text("measured")
    user.click("Accept")
    assert user.saved(site).parameters["tau"] == pytest.approx(1.5, abs=2e-3)


def test_what_was_found_under_one_scenario_is_not_accepted_under_another(site, user):
    user.opens(site, loop())
    user.field("Scenario").select_option("gentle")
    user.button("Show scenarios").click()
    user.tab("Tune")
    user.field("Vary kp").check()
    retypes(user, "Greatest kp", "5", "Enter")  # The error falls as kp rises.
    expect(user.button("Accept")).to_be_enabled()
    user.field("Scenario").select_option(label="No scenario")
    expect(user.field("Found")).to_contain_text("found with the scenario 'gentle'")
    expect(user.button("Accept")).to_be_disabled()

    user.click_wire("c.out", "p0.in")
    types(user, "Escape")
    user.tab("Settings")
    retypes(user, "Name of scenarios gentle", "mild", "Enter")  # The section is still open.
    user.idle()
    user.field("Scenario").select_option("mild")
    user.tab("Tune")
    user.click("Accept")
    assert user.saved(site).scenarios == {"mild": {"kp": pytest.approx(5, abs=1e-3)}}
