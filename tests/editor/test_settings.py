"""The edits that forms make. A rename must leave every result as it was."""

import json

import numpy as np
import pytest
from numpy.testing import assert_allclose

import blockloop as bl
from blockloop.errors import worded_for_editor
from tests.helpers.editing import opened
from tests.helpers.support import feedback, lag, wired


def plant():
    """It uses names in every kind of place. The ODE's state `k` hides the parameter of that name."""
    inner = wired({"u": bl.Inport(), "g": bl.Gain("k * m")}, "u g", outputs={"out": "g"}, parameters={"k": 1, "m": 2})
    states = {
        "low": {"outputs": {"y": "k"}, "transitions": [{"when": "u > k / 4", "to": "high"}]},
        "high": {"outputs": {"y": "-k"}},
    }
    blocks = {
        "r": bl.Step(final="max(k, 1)"),
        "sub": bl.Subsystem(inner, parameters={"k": "2*k"}),
        "lag": bl.TransferFunction([1], ["tau", 1]),
        "ode": bl.ODE(
            {"k": "k", "x": 0},
            {"k": "-k", "x": "w - x"},
            ["u"],
            let={"w": "u + k"},
            events=[{"when": "x > tau", "set": {"x": "x / 2"}}],
        ),
        "machine": bl.StateMachine(states, "low", ["u"]),
        "f": bl.Expression("u * k + tau"),
    }
    outputs = {"x": "ode.x", "y": "machine.y", "z1": "f", "inside": "sub/g", "passed": "sub.out"}
    diagram = wired(blocks, "r sub lag ode", "lag machine", "machine.y f", outputs=outputs, stop=2)
    diagram.parameters = {"k": 3, "tau": "k / 2"}
    diagram.units = {"k": "K", "x": "m"}
    diagram.scenarios = {"s": {"k": 2, "tau": "k", "sub/g.gain": "k + m", "sub.m": "k", "ode.let": {"w": "u - k"}}}
    runs = [{"scenario": "s"}, {"parameters": {"k": 1}}]
    diagram.figures = {"f": {"axes": [{"signals": ["x"]}], "runs": runs}}
    return diagram


def results(diagram):
    runs = [bl.simulate(diagram, scenario=scenario) for scenario in (None, *diagram.scenarios)]
    return np.array([[run[name] for name in run] for run in runs])


def test_renames_change_no_result(tmp_path):
    document = opened(tmp_path, plant())
    for level, path, name in [
        ([], "parameters k", "gain"),
        ([], "parameters tau", "τ"),
        (["sub"], "parameters k", "factor"),
        (["sub"], "parameters m", "mass"),
        (["sub"], "outputs out", "flow"),
        ([], "blocks ode states k", "decay"),
        ([], "blocks ode states x", "level"),
        ([], "blocks ode let w", "inflow"),
        ([], "blocks machine states high outputs y", "valve"),
        ([], "blocks machine states low", "idle"),
        ([], "blocks machine states high", "on/off"),
        ([], "outputs x", "h"),
        ([], "scenarios s", "slow"),
    ]:
        document.edit("rekey", level, path=path.split(), name=name)
    for block in ("ode", "machine", "f"):
        document.edit("enter", path=["blocks", block, "inputs"], kind="names", text="q")
    document.edit("rename", ["sub"], old="g", new="pump")

    assert document.work("check")["problems"] == []
    renamed = bl.load(document.saved())
    assert_allclose(results(renamed), results(plant()), atol=1e-5)
    assert renamed.units == {"gain": "K", "h": "m"}
    assert renamed.figures["f"] == {
        "axes": [{"signals": ["h"]}],
        "runs": [{"scenario": "slow"}, {"parameters": {"gain": 1}}],
    }
    assert renamed.blocks["ode"].states == {"decay": "gain", "level": 0}


@pytest.mark.parametrize(
    ("path", "name", "reason"),
    [
        ("parameters k", "u", "two meanings"),
        ("parameters k", "tau", "is taken"),
        ("parameters k", "t", "it is the time"),
        ("parameters k", "loop gain", "could not be read"),
        ("parameters k", " ", "cannot be empty"),
        ("blocks ode states x", "tau", "two meanings"),
        ("blocks ode states x", "w", "two meanings"),
        ("blocks machine states low outputs y", "a.b", "without '.'"),
    ],
)
def test_a_name_that_would_change_the_meaning_is_refused(tmp_path, path, name, reason):
    document = opened(tmp_path, plant())
    with pytest.raises(bl.DiagramError, match=reason):
        document.edit("rekey", path=path.split(), name=name)
    assert document.view()["saved"]


def test_texts_that_are_no_expressions_keep_a_renamed_word(tmp_path):
    log = bl.DataFile("log.csv", "max", description="max")
    document = opened(tmp_path, wired({"log": log, "c": bl.Constant("max(max, 2)")}, parameters={"max": 1}))
    document.edit("rekey", path=["parameters", "max"], name="top")
    saved = bl.load(document.saved())
    assert (saved.blocks["log"], saved.blocks["c"].value) == (log, "max(top, 2)")


def test_wires_follow_an_output_of_a_machine_that_is_unfinished(tmp_path):
    document = opened(tmp_path, plant())
    states = ["blocks", "machine", "states"]
    document.edit("insert", path=states, blank="{}", name="third")
    document.edit("rekey", path=[*states, "low", "outputs", "y"], name="valve")
    document.edit("insert", path=[*states, "third", "outputs"], blank="0", name="name")
    document.edit("rekey", path=[*states, "third", "outputs", "name"], name="valve")
    assert document.work("check")["problems"] == []


def field(document, block, label, level=()):
    fields = document.query("form", level, block=block)["fields"]
    return next(field for field in (*fields, *fields[2]["children"]) if field["label"] == label)


def test_a_form_shows_and_changes_the_value_that_runs(tmp_path):
    document = opened(tmp_path, plant(), scenario="s")
    assert [(slider["name"], slider["value"]) for slider in document.view()["sliders"]] == [("k", 2)]
    assert field(document, None, "k")["origin"] == "Set by the scenario 's'. Without it: 3."
    assert field(document, "g", "gain", ["sub"])["text"] == "k + m"
    assert field(document, None, "k", ["sub"])["text"] == "2*k"

    document.edit("assign", ["sub"], values={"k": 2.5})
    document.edit("enter", ["sub"], path=["parameters", "k"], kind="value", text="3*k")
    document.edit("enter", path=["blocks", "ode", "let", "w"], kind="value", text="u")
    document.edit("clear", ["sub"], path=["blocks", "g", "gain"])
    saved = bl.load(document.saved())
    assert saved.scenarios["s"] == {"k": 2.5, "tau": "k", "sub.m": "k", "ode.let": {"w": "u"}}
    assert saved.parameters == plant().parameters
    assert saved.blocks["sub"].parameters == {"k": "3*k"}


def standard_terms(document):
    return [field(document, "c", term)["text"] for term in ("kc", "ti", "td")]


@pytest.mark.parametrize(("kc", "ti", "td"), [("2", "30", "1.5"), ("-a", "a + 1", "(a) / (2)"), ("0", "1e-05", "a")])
def test_the_standard_form_is_read_back_as_it_was_typed(tmp_path, kc, ti, td):
    document = opened(tmp_path, feedback(bl.PID(4, 0.5, 1, tf=0.1), lag(1), parameters={"a": 3}, stop=0.2))
    assert standard_terms(document) == ["4", "8", "0.25"]
    for term, text in (("ti", ti), ("kc", kc), ("td", td)):
        document.edit("enter", path=["blocks", "c", term], kind="standard", text=text)
    assert standard_terms(document) == [kc, ti, td]
    assert document.query("form", block="c")["variant"] == "ISA"
    expected = feedback(bl.PID.standard(kc, ti, td, tf=0.1), lag(1), parameters={"a": 3}, stop=0.2)
    assert_allclose(bl.simulate(document.saved())["y"], bl.simulate(expected)["y"], atol=1e-6)


def test_a_standard_gain_under_a_scenario_leaves_the_diagram_alone(tmp_path):
    diagram = feedback(bl.PID(4, 0.5), lag(1), stop=1)
    diagram.scenarios = {"s": {"c.kp": 2}}
    document = opened(tmp_path, diagram, scenario="s")
    document.edit("enter", path=["blocks", "c", "kc"], kind="standard", text="1")
    saved = bl.load(document.saved())
    assert (saved.blocks["c"], saved.scenarios["s"]) == (bl.PID(4, 0.5), {"c.kp": 1, "c.ki": "1 / 4"})


def test_a_table_is_changed_cell_by_cell(tmp_path):
    document = opened(tmp_path, wired({"c": bl.Constant([1, 2])}))
    path = ["blocks", "c", "value"]
    document.edit("enter_cell", path=path, row=0, column=1, text="a -1")
    document.edit("resize_table", path=path, rows=1, columns=1)
    assert field(document, "c", "value")["cells"] == [["1", "a -1", "a -1"]] * 2
    document.edit("paste_table", path=path, text="1,5\t2\r\n3\t1,000")
    assert json.loads(document.saved().read_text())["blocks"]["c"]["value"] == [[1.5, 2], [3, "1,000"]]


@pytest.mark.parametrize(("key", "expected"), [("x", [0, 1]), ("gain", [[0], [1]])])
def test_a_column_is_a_vector_where_no_matrix_fits(tmp_path, key, expected):
    document = opened(tmp_path, wired({"x": bl.Lookup([2, 3], [2, 3]), "gain": bl.Gain(1)}))
    shown = field(document, key, key)
    document.edit("enter", path=shown["path"], kind=shown["kind"], text="[0; 1]")
    assert getattr(bl.load(document.saved()).blocks[key], key) == expected


def test_a_remedy_names_what_its_reader_has():
    diagram = wired({"k": bl.Placeholder("Gain", missing=["K"])}, stop=1)
    with pytest.raises(bl.DiagramError, match="--workspace"):
        bl.simulate(diagram)
    with worded_for_editor(), pytest.raises(bl.DiagramError, match="File › Scripts"):
        bl.simulate(diagram)
    with pytest.raises(bl.DiagramError, match=r"one of machine\.y, machine\.state"):
        plant().output("mode", "machine")


@pytest.mark.parametrize("is_inside", [False, True])
def test_tune_minimises_an_error_integral_that_is_not_recorded(tmp_path, is_inside):
    blocks = {"miss": bl.Constant("k - 2"), "ise": bl.ErrorIntegral("ise")}
    document = opened(tmp_path, wired(blocks, "miss ise", outputs={"cost": "miss"}, parameters={"k": 1}, stop=1))
    if is_inside:
        document.edit("group", names=["ise"])
    cost = document.query("recorded_signals")["cost"]
    found = document.work("tune", signal=cost, bounds={"k": [0, 5]})
    assert found["values"][0]["value"] == pytest.approx(2, abs=1e-3)


def test_the_solver_s_empty_fields_show_the_defaults_that_run(tmp_path):
    diagram = wired({"r": bl.Sine(), "y": bl.Integrator()}, "r y", stop=2)
    (section,) = (
        f for f in opened(tmp_path, diagram).query("form", block=None)["fields"] if f["label"] == "simulation"
    )
    hints = {field["label"]: field["hint"] for field in section["children"]}
    assert [key for key, hint in hints.items() if not hint] == ["stop"]
    usual = bl.simulate(diagram)
    diagram.simulation |= {key: hints[key] for key in ("solver", "algebraic_loops", "start")}
    stated = bl.simulate(diagram, rtol=float(hints["rtol"]), dt=2 / int(hints["dt"].removeprefix("stop / ")))
    assert stated["y"] == pytest.approx(usual["y"], abs=1e-12)


@pytest.mark.parametrize(("value", "remedy"), [(1, "Fill in stop"), ("K", "Add it to the diagram's parameters")])
def test_a_new_diagram_s_mistakes_name_their_remedy(tmp_path, value, remedy):
    with worded_for_editor():
        assert remedy in opened(tmp_path, wired({"c": bl.Constant(value)})).report("run", case={})["error"]


def test_the_uncertainty_and_the_requirements_follow_renames(tmp_path):
    diagram = feedback(bl.PID(1, 0.2), lag(5, "K", 1), parameters={"K": 1}, stop=50)
    diagram.scenarios = {"hot": {}}
    diagram.uncertainty = {"K": [1, 2], "p0.delay": [1, 2]}
    diagram.requirements = {
        "calm": {"measure": "overshoot", "of": "y", "at_most": 10, "scenarios": ["hot"]},
        "robust": {"measure": "peak_sensitivity", "of": "c", "at_most": 2},
    }
    document = opened(tmp_path, diagram)
    for path, name in [("parameters K", "gain"), ("outputs y", "level"), ("scenarios hot", "warm")]:
        document.edit("rekey", path=path.split(), name=name)
    document.edit("rename", old="c", new="pid")
    document.edit("group", names=["pid", "p0"])
    (subsystem,) = bl.load(document.saved()).blocks.keys() - diagram.blocks.keys()
    document.edit("rename", [subsystem], old="p0", new="plant")
    document.edit("rename", [subsystem], old="pid", new="pi")

    assert document.work("check")["problems"] == []
    saved = bl.load(document.saved())
    assert list(saved.uncertainty) == ["gain", f"{subsystem}/plant.delay"]
    assert [requirement["of"] for requirement in saved.requirements.values()] == ["level", f"{subsystem}/pi"]
    assert saved.requirements["calm"]["scenarios"] == ["warm"]
