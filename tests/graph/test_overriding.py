"""Reports and exported code are of the scenario and the values that they are given."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import blockloop as bl
from blockloop.graph.overriding import with_overrides
from tests.helpers.support import command, feedback, series


def nested(folder):
    """Its output is k · g · log, with the innermost blocks in a file of another folder."""
    (folder / "parts").mkdir()
    (folder / "parts/log.csv").write_text("t,v\n0,7\n1,7\n")
    series(bl.DataFile("log.csv", "v"), bl.Gain("g"), bl.Gain(1), parameters={"g": 1}).save(folder / "parts/inner.json")
    middle = series(bl.Subsystem(folder / "parts/inner.json", {"g": "m"}), parameters={"m": 1})
    return series(bl.Subsystem(middle, {"m": "2 * k"}), parameters={"k": 1}, stop=1)


@pytest.mark.parametrize(
    ("overrides", "factor"),
    [
        ({"k": 3}, 6),
        ({"b0.m": "5 * k", "k": 2}, 10),
        ({"b0/b0.g": "m + 1"}, 3),
        ({"b0/b0/b2.gain": 4, "b0/b0/b1.gain": "g * g"}, 16),
    ],
)
def test_overrides_are_written_in_at_any_depth(overrides, factor, tmp_path):
    diagram = nested(tmp_path)
    assert_allclose(bl.simulate(with_overrides(diagram, overrides))["y"], 7 * factor)
    assert_allclose(bl.simulate(diagram)["y"], 7 * 2)


def third_order():
    """The gain margin of kp / (s + 1)³ is 8 / kp."""
    diagram = feedback(bl.Gain("kp"), bl.TransferFunction([1], [1, 3, 3, 1]), parameters={"kp": 4}, stop=5)
    diagram.scenarios = {"gentle": {"kp": 0.625}}
    return diagram


@pytest.mark.parametrize(
    ("options", "margin"),
    [(["--scenario", "gentle"], "12.8"), (["--scenario", "gentle", "--set", "c.gain=2.5"], "3.2")],
)
def test_a_report_is_of_its_case(options, margin, tmp_path):
    third_order().save(tmp_path / "loop.json")
    assert command("report", tmp_path / "loop.json", "--at", "c", "-o", tmp_path / "r.html", *options).status == 0
    page = (tmp_path / "r.html").read_text("utf-8")
    assert f">{margin}<" in page
    assert "kp = 0.625" in page


def test_exported_code_is_of_its_case(tmp_path):
    diagram = series(bl.Constant("a"), bl.Gain("k"), parameters={"a": 1, "k": 1}, stop=1)
    diagram.scenarios = {"high": {"k": 3}}
    diagram.save(tmp_path / "d.json")
    options = ["-o", tmp_path, "--sample-time", 0.1, "--set", "a=5", "--scenario"]
    assert command("export", tmp_path / "d.json", *options, "high").status == 0
    assert_allclose(np.loadtxt(tmp_path / "d_vectors.csv", delimiter=",", skiprows=1)[:, 1], 15)
    assert "Did you mean 'high'" in command("export", tmp_path / "d.json", *options, "hihg").err
