"""From a log to a model on the canvas, in Chromium."""

from types import SimpleNamespace

import numpy as np
import pytest
from playwright.sync_api import expect

import blockloop as bl
from blockloop.editor.folder import Folder
from blockloop.editor.identifying import identify
from blockloop.editor.logs import MOST_POINTS, LogSource, TimeRange, plotted_rows
from tests.helpers.support import lag, series


def write_log(path):
    """Steps on 3 e^(−4s) / (20s + 1), around 40 % and 60 °C. From t = 600 on, the sensor is stuck."""
    t = np.arange(800.0)
    steps = {30: 5, 170: -10, 310: 8, 450: -3}
    valve = 40 + sum(size * (t >= time) for time, size in steps.items())
    outlet = 60 + sum(-3 * size * np.expm1(-np.maximum(t - time - 4, 0) / 20) for time, size in steps.items())
    outlet = np.where(t < 600, outlet + np.random.default_rng(0).normal(0, 0.1, len(t)), 0)
    rows = [f"{time:g};auto;{u:g};{y:.3f}" for time, u, y in zip(t, valve, outlet)]
    path.write_text("\n".join(["Time;Mode;Valve;Outlet (°C)", *rows, ""]), "utf-8")


def test_a_model_is_identified_from_a_part_of_a_log_and_put_on_the_canvas(site, user):
    write_log(site.folder / "log.csv")
    user.open(site.address)
    user.page.get_by_role("button", name=site.name("log.csv")).click()
    expect(user.field("Log of Outlet (°C)")).to_be_visible()
    expect(user.button("Identify")).to_be_disabled()
    user.field("Input Valve").check()
    user.field("Output Outlet (°C)").check()

    plot = user.field("Log of Valve").locator(".u-over")
    expect(plot).to_be_visible()
    user.settle()
    box = plot.bounding_box()
    user.drag((box["x"] + 2, box["y"] + 9), (box["x"] + 0.7 * box["width"], box["y"] + 9))
    expect(user.field("To")).not_to_have_value("")
    assert float(user.field("To").input_value()) == pytest.approx(560, abs=10)

    user.button("Identify").click()
    expect(user.field("Log of Outlet (°C)")).to_contain_text("this model")
    user.page.get_by_role("radio").nth(1).check()
    expect(user.field("Log of Outlet (°C)")).to_contain_text("recommended")
    user.page.get_by_role("radio").first.check()
    user.click("Put on the canvas")
    user.save(site.name("model.json"))

    plant = bl.load(site.folder / "model.json").blocks["plant"]
    assert (plant.input_ports, plant.output_ports) == (("Valve",), ("Outlet (°C)",))
    result = bl.simulate(series(bl.Schedule([0, 300], [40, 41]), plant), stop=500, dt=1)
    assert result["y"][[300, 324, 500]] == pytest.approx([60, 60 + 3 * (1 - np.exp(-1)), 63], abs=0.1)


def test_fit_chooses_the_column_of_the_outputs_name_and_plots_it(site, user):
    (site.folder / "log.csv").write_text("time,u,Y (K)\n0,1,0\n1,1,0.5\n2,1,0.8\n")
    user.opens(site, series(bl.Step(), lag(1), stop=2))
    user.tab("Fit")
    user.field("data file").select_option(site.name("log.csv"))
    expect(user.field("column")).to_have_value("Y (K)")
    expect(user.field("Measurements of Y (K)")).to_contain_text("measured")
    user.tab("Settings")
    expect(user.field("Measurements of Y (K)")).to_have_count(0)


@pytest.mark.parametrize("start", [100, 100.5])
def test_an_input_that_is_logged_only_when_it_changes_keeps_its_value_from_before_the_range(tmp_path, start):
    valve = {0: 40, 170: 45}
    rows = [f"{t},{valve.get(t, '')},{60 - 15 * np.expm1(-max(t - 170, 0) / 20)}" for t in range(400)]
    (tmp_path / "log.csv").write_text("\n".join(["time,u,y", *rows, ""]))
    shown = SimpleNamespace(folder=Folder(tmp_path), home=tmp_path, root=SimpleNamespace(diagram=bl.Diagram()))
    found = identify(shown, LogSource(file="log.csv"), ["u"], ["y"], TimeRange(start=start))
    assert [words.partition(" ±")[0] for words in found["candidates"][0]["parameters"]] == ["K = 3", "tau = 20"]


def test_a_long_log_is_plotted_with_its_spikes():
    values = np.zeros(100_003)
    values[[777, 50_001]] = [5, -5]
    rows = plotted_rows(values)
    assert {0, 777, 50_001, 100_002} <= set(rows.tolist())
    assert len(rows) <= MOST_POINTS + 2
