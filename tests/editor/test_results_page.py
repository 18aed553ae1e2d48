"""Plots, events and margins in Chromium, with a slowed server."""

import json
import re

import numpy as np
import pytest
from playwright.sync_api import expect

import blockloop as bl
from tests.helpers.support import feedback, lag, series, wired


def ticks(user, figure, axis="y"):
    """The labels of an axis."""
    chart = user.field(figure).locator(".uplot")
    expect(chart).to_have_attribute(f"data-{axis}", re.compile(r"\S"))
    user.settle()
    return chart.get_attribute(f"data-{axis}").split()


def numbers(labels):
    return np.array([float(label.replace("−", "-")) for label in labels])


def test_axes_are_readable_at_any_scale(site, user):
    steps = {"a": (0, -2e7), "b": (0, 1.5e-6), "c": (101325, 101325.8), "d": (1e-30, 3e-30), "e": (0, 1e40)}
    user.opens(site, wired({name: bl.Step(0.5, *ends) for name, ends in steps.items()}, stop=1))
    expect(user.field("Plot of c")).to_contain_text("ends at 101325.8")
    for name, ends in steps.items():
        labels = ticks(user, f"Plot of {name}")
        values = numbers(labels)
        assert len(set(labels)) == len(labels) >= 3
        assert max(map(len, labels)) <= 9
        assert 0.5 < np.ptp(values) / np.ptp(ends) < 1.2
        assert abs(values.mean() - np.mean(ends)) < 0.3 * np.ptp(ends)


def test_events_say_why_and_old_results_are_marked(site, user):
    states = {"fill": {"transitions": [{"when": "elapsed >= 2", "to": "soak"}]}, "soak": {}}
    blocks = {"m": bl.StateMachine(states, "fill"), "ode": bl.ODE({"x": 1}, {"x": "k * x**2"})}
    diagram = wired(blocks, parameters={"k": 0}, stop=3)
    diagram.units = {"t": "min"}
    user.opens(site, diagram)
    assert ticks(user, "Plot of m") == ["fill", "soak"]
    user.tab("Events")
    expect(user.page.get_by_role("row")).to_contain_text(["time [min]", "2mfill → soakelapsed >= 2"])

    results = user.field("Results")
    user.enter("parameters k", "unknown")
    expect(results).to_contain_text("results of an earlier run")
    expect(results.locator(".stale table")).to_be_visible()
    user.tab("Problems")
    user.enter("parameters k", "1")
    expect(results.get_by_role("tabpanel")).to_contain_text("block 'ode'")
    user.enter("parameters k", "0")
    expect(results).to_contain_text("No mistakes found")


def test_two_designs_are_compared_also_in_the_picture(site, user):
    first = series(bl.Step(), lag(1), stop=2)
    first.name = "First"
    first.units = {"t": "min"}
    second = series(bl.Step(), lag(30), stop=60)
    second.units = {"t": "s"}
    user.opens(site, first, "first.json")
    user.sees_end("y", 1 - np.exp(-2))
    user.button("Keep this run").click()
    user.opens(site, second)
    user.page.reload()
    expect(user.field("Plot of y")).to_contain_text("y, kept 1")
    assert numbers(ticks(user, "Plot of y", "x")).max() > 90  # Two minutes, in seconds.

    with user.page.expect_request(lambda request: '"download"' in (request.post_data or "")) as request:
        with_kept = user.download("Plot (PNG)").read_bytes()
    ((*_, t, values),) = json.loads(request.value.post_data)["arguments"]["kept"]
    np.testing.assert_allclose(values, 1 - np.exp(-np.array(t) / 60), atol=1e-5)
    user.button("Drop kept run 1").click()
    assert user.download("Plot (PNG)").read_bytes() != with_kept


def test_panels_stay_and_a_zoom_ends_with_its_run(site, user):
    blocks = {"a": bl.Ramp(), "b": bl.Gain("k")}
    diagram = wired(blocks, "a b", outputs={"a": "a", "b": "b"}, parameters={"k": 1}, stop=100)
    diagram.units = {"a": "K", "b": "K"}
    user.opens(site, diagram)
    box = user.field("Plot of a, b").locator(".u-over").bounding_box()
    user.drag((box["x"] + 0.6 * box["width"], box["y"] + 20), (box["x"] + 0.9 * box["width"], box["y"] + 20))
    user.enter("parameters k", "1000")
    user.sees_end("b", 1e5)
    assert numbers(ticks(user, "Plot of a, b", "x")).min() > 55
    user.enter("simulation stop", "10")
    user.sees_end("a", 10)
    assert numbers(ticks(user, "Plot of a, b", "x"))[[0, -1]].tolist() == [0, 10]


def test_a_profile_without_a_wire_is_plotted_with_axes(site, user):
    diagram = wired({"pipe": bl.PDEPlant(4, {"T": {"velocity": 1, "inlet": 3}})}, outputs={"y": "pipe.T_out"}, stop=9)
    user.opens(site, diagram)
    user.button("Plot a signal…").click()
    expect(user.button("pipe.T")).to_be_visible()
    user.page.keyboard.type("pipe.T")
    user.page.keyboard.press("Enter")
    assert numbers(ticks(user, "Map of pipe.T")).max() == pytest.approx(4, abs=1)
    assert numbers(ticks(user, "Map of pipe.T", "x")).max() == pytest.approx(9, abs=1)


def test_margins_have_an_operating_point_and_follow_a_rename(site, user):
    """y' = u − y², under u = 3·(4 − y)/2, rests at y = 1.8117. The loop is 1.5 / (s + 2y)."""
    plant = bl.ODE({"y": 0}, {"y": "u - y**2"}, ["u"])
    diagram = feedback(bl.Gain(1.5), plant, reference=bl.Constant(4), stop=10)
    diagram.units = {"t": "min"}
    user.opens(site, diagram)
    user.click_wire("c.out", "p0.u")
    user.button("Margins here").click()
    margins = user.field("Margins")
    expect(margins).to_contain_text("phase margininf")
    user.field("Operating point").select_option("initial")
    expect(margins).to_contain_text(f"phase margin90°delay margin{np.pi / 2 / 1.5:.4g} min")
    user.field("Operating point").select_option("time")
    expect(margins).to_contain_text("phase margininf")

    user.block("c").click()
    user.enter("name", "controller")
    expect(margins).to_contain_text("Loop opened at controller.out")
    expect(user.button("Stop plotting controller.out")).to_be_visible()
    user.field("Time of the operating point").fill("0")
    user.page.keyboard.press("Enter")
    expect(margins).to_contain_text("phase margin90°")


def test_messages_name_the_controls_of_the_page(site, user):
    root = bl.ODE({"y": 0}, {"y": "u - sqrt(y)"}, ["u"])
    user.opens(site, feedback(bl.Gain(1), root, stop=1))
    user.click_wire("c.out", "p0.u")
    user.button("Margins here").click()
    user.field("Operating point").select_option("initial")
    expect(user.field("Margins")).to_contain_text("or the steady state as the operating point")
    user.menu("Download", "Code…")
    user.button("Export").click()
    expect(user.page.get_by_role("alert")).to_contain_text("Fill in Sample time")
    user.field("Sample time").fill("0.1")  # The dialog is open again.
    with user.page.expect_download():
        user.button("Export").click()


def test_the_bode_plot_of_a_dead_time_can_be_read_at_minus_180_degrees(site, user):
    user.page.set_viewport_size({"width": 1366, "height": 650})
    user.opens(site, feedback(bl.PID(kp=1.2, ki=0.2), bl.TransferFunction([2], [5, 1], delay=1), stop=1))
    user.click_wire("c.out", "p0.in")
    user.button("Margins here").click()
    assert len(ticks(user, "Bode plot of the gain")) >= 2
    phases = numbers(ticks(user, "Bode plot of the phase"))
    assert {-90, -180} <= set(phases)
    assert phases.min() >= -360

    user.button("Keys").click()
    expect(user.page.get_by_role("heading", name="Keys and gestures")).to_be_in_viewport()


def test_the_time_axis_stays_in_view_in_a_low_pane(site, user):
    user.opens(site, series(bl.Step(), lag(1), stop=1))
    expect(user.field("Plot of y")).to_be_visible()
    for _ in range(7):
        user.field("Height of the results").press("ArrowDown")
    assert user.field("Results").bounding_box()["height"] < 190
    expect(user.field("Plot of y").locator(".u-legend")).to_be_in_viewport(ratio=0.9)
