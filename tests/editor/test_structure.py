"""The edits of the canvas, without a browser."""

import json
from contextlib import suppress

import numpy as np
import pytest
from numpy.testing import assert_allclose

import blockloop as bl
from tests.helpers.editing import Open, opened
from tests.helpers.support import lag, wired


def loaded(document):
    return bl.load(document.saved())


def end_of(document, signal="y", **parameters):
    return bl.simulate(loaded(document), parameters=parameters)[signal][-1]


def shown(view, name):
    return next(block for block in view["blocks"] if block["name"] == name)


def lettering(view, name):
    return [shape["text"] for shape in shown(view, name)["shapes"] if shape["kind"] == "text"]


def ports(view, name, side):
    return [pin["name"] for pin in shown(view, name)[side]]


def gain_of(expression, **parameters):
    blocks = {"r": bl.Constant(1), "g": bl.Gain(expression)}
    return wired(blocks, "r g", outputs={"y": "g"}, parameters=parameters, stop=1)


def test_a_symbol_shows_the_value_that_is_handed_down_or_that_the_scenario_sets(tmp_path):
    diagram = gain_of("2*k", k=1)
    diagram.scenarios = {"high": {"k": 7}, "fixed": {"g.gain": "3*k"}}
    document = opened(tmp_path, diagram)
    document.edit("group", names=["g"])
    document.edit("assign", values={"k": 5})
    for scenario, text in {None: "10", "high": "14", "fixed": "15"}.items():
        document.shown["scenario"] = scenario
        assert lettering(document.view(["subsystem"]), "g")[0] == text


@pytest.mark.parametrize("expression", ["k", "2 * half"])
def test_a_block_that_is_pasted_two_levels_down_follows_the_parameter_at_the_top(tmp_path, expression):
    document = opened(tmp_path, gain_of(expression, k=2, half="k / 2"))
    text = document.query("copy", names=["r", "g"])
    inner = ["subsystem", "subsystem"]
    document.edit("add", kind="Subsystem", x=0, y=200)
    document.edit("add", inner[:1], kind="Subsystem", x=0, y=200)
    document.edit("paste", inner, text=text, x=0, y=100)
    diagram = loaded(document)
    diagram.output("copy", "subsystem/subsystem/g")
    assert bl.simulate(diagram, parameters={"k": 9})["copy"][-1] == 9


@pytest.mark.parametrize("passed", ["k", "2 * k", "other"])
def test_a_block_that_is_copied_out_of_a_subsystem_has_the_value_that_ran(tmp_path, passed):
    parameters = {"k": 5, "other": 4}
    diagram = wired({"s": bl.Subsystem(gain_of("k", k=1), {"k": passed})}, outputs={"y": "s"}, parameters=parameters)
    diagram.simulation = {"stop": 1}
    text = opened(tmp_path, diagram).query("copy", ["s"], names=["r", "g"])
    other = opened(tmp_path, bl.Diagram(simulation={"stop": 1}))
    other.edit("paste", text=text, x=0, y=0)
    assert end_of(other, "g") == {"k": 5, "2 * k": 10, "other": 4}[passed]


def test_grouping_inside_a_subsystem_is_followed_from_outside(tmp_path):
    diagram = wired({"s": bl.Subsystem(gain_of(2))}, outputs={"y": "s", "deep": "s/g"}, stop=1)
    diagram.scenarios = {"high": {"s/g.gain": 7}}
    document = opened(tmp_path, diagram)
    document.edit("group", ["s"], names=["g"])
    result = bl.simulate(loaded(document), scenario="high")
    assert (result["y"][-1], result["deep"][-1]) == (7, 7)


def test_an_unwired_plant_is_grouped_with_an_input_and_an_output(tmp_path):
    document = opened(tmp_path, wired({"plant": lag(1), "r": bl.Step()}, stop=1))
    view = document.edit("group", names=["plant"])
    assert (ports(view, "subsystem", "inputs"), ports(view, "subsystem", "outputs")) == (["in"], ["out"])
    document.edit("connect", source=["r", "out"], target=["subsystem", "in"])
    assert end_of(document, "subsystem") == pytest.approx(1 - np.exp(-1), abs=1e-6)


def without_named_outputs(*paths):
    inner = wired({"in": bl.Inport(), "first": bl.Gain(2), "last": bl.Gain(3)}, "in first last")
    return wired({"r": bl.Constant(1), "s": bl.Subsystem(inner), "after": bl.Gain(1)}, "r s", *paths, stop=1)


def test_a_subsystem_without_named_outputs_offers_only_its_loose_end(tmp_path):
    assert ports(opened(tmp_path, without_named_outputs()).view(), "s", "outputs") == ["last"]


@pytest.mark.parametrize(
    ("edit", "arguments"),
    [
        ("record", {"name": "x", "source": ["first", "out"]}),
        ("record", {"name": "x", "source": ["last", "out"]}),
        ("record", {"name": "last", "source": ["in", "out"]}),
        ("add", {"kind": "Outport", "x": 0, "y": 200, "source": ["in", "out"]}),
    ],
)
def test_wires_and_outputs_stay_when_a_subsystem_gets_its_first_output(tmp_path, edit, arguments):
    diagram = without_named_outputs("s.last after")
    diagram.output("y", "after")
    diagram.output("middle", "s.first")
    document = opened(tmp_path, diagram)
    document.edit(edit, ["s"], **arguments)
    assert (end_of(document), end_of(document, "middle"), document.notices) == (6, 2, [])


def test_a_wire_follows_its_outport_and_goes_with_a_word(tmp_path):
    document = opened(tmp_path, wired({"r": bl.Constant(4), "after": bl.Gain(1)}, outputs={"y": "after"}, stop=1))
    document.edit("add", kind="Subsystem", x=0, y=200, source=["r", "out"])
    document.edit("connect", source=["subsystem", "out"], target=["after", "in"])
    document.edit("add", ["subsystem"], kind="Outport", x=0, y=200, source=["in", "out"])
    document.edit("rename", ["subsystem"], old="out", new="flow")
    assert ("subsystem.flow", "after") in loaded(document).connections
    document.edit("remove", ["subsystem"], names=["out2"])
    assert end_of(document) == 4

    document.edit("undo")
    document.edit("remove", ["subsystem"], names=["flow"])
    assert "subsystem.flow to after is removed" in document.notices[0]


@pytest.mark.parametrize(("kind", "value"), [("Sum", 9), ("Product", 24), ("MinMax", 2), ("Expression", 2)])
def test_a_placeholder_is_replaced_with_its_wires_and_its_output(tmp_path, kind, value):
    blocks = {"a": bl.Constant(2), "b": bl.Constant(3), "c": bl.Constant(4), "odd": bl.Placeholder("S", inputs=3)}
    document = opened(tmp_path, wired(blocks, "a odd", "b odd", "c odd", outputs={"y": "odd"}, stop=1))
    document.edit("replace", name="odd", kind=kind)
    assert (end_of(document), document.notices) == (value, [])


def test_what_an_edit_takes_away_besides_is_said(tmp_path):
    document = opened(tmp_path, gain_of(2))
    document.edit("replace", name="g", kind="Step")
    assert "from r to g is removed" in document.notices[0]
    document.edit("remove", names=["g"])
    assert "No longer recorded: 'y'" in document.notices[0]


def test_a_block_that_is_dropped_into_a_short_wire_gets_room(tmp_path):
    diagram = gain_of(2)
    diagram.layout = {"r": {"x": 0, "y": 0}, "g": {"x": 70, "y": 0}}
    document = opened(tmp_path, diagram)
    view = document.edit("add", kind="TransferFunction", x=30, y=0, into=[["g", "in"]])
    assert all(len(wire["path"]) == 2 and wire["path"][1][0] - wire["path"][0][0] >= 30 for wire in view["wires"])
    assert_allclose(end_of(document), 2 * (1 - np.exp(-1)), atol=1e-5)


@pytest.mark.parametrize("block", [bl.Sum(), bl.MinMax()])
def test_inputs_stay_where_they_are_when_their_sources_move(tmp_path, block):
    diagram = wired({"a": bl.Step(), "b": bl.Step(), "x": block}, "a x", "b x")
    diagram.layout = {"a": {"x": 0, "y": 0}, "b": {"x": 0, "y": 100}, "x": {"x": 200, "y": 0}}
    document = opened(tmp_path, diagram)
    before = shown(document.view(), "x")["inputs"]
    assert shown(document.edit("move", places={"a": [0, 300]}), "x")["inputs"] == before


def test_tidy_keeps_a_flipped_sensor_in_the_feedback_row_and_a_note_by_its_block(tmp_path):
    blocks = {"r": bl.Step(), "e": bl.Sum("+-"), "c": bl.PID(1), "process": lag(5), "sensor": lag(1)}
    document = opened(tmp_path, wired(blocks, "r e c process sensor e"))
    document.edit("flip", names=["sensor"])
    document.edit("move", places={"c": [900, -700]})
    document.edit("annotate", text="Detuned", x=880, y=-750)
    view = document.edit("tidy")
    x, y = shown(view, "c")["at"]
    assert shown(view, "process")["at"][1] == y < shown(view, "sensor")["at"][1]
    assert view["annotations"][0]["at"] == (x - 20, y - 50)


def test_routes_and_notes_go_along_with_their_blocks_and_outdate_no_run(tmp_path):
    diagram = gain_of(2)
    diagram.layout = {"r": {"x": 0, "y": 0}, "g": {"x": 200, "y": 0}}
    document = opened(tmp_path, diagram)
    model = document.shown["modelRevision"]
    detour = np.array([[50, 0], [50, 80], [150, 80], [150, 0]])
    document.edit("route", routes=[[["g", "in"], detour.tolist()]])
    document.edit("annotate", text="Detour", x=60, y=90)
    assert document.edit("shift", names=["r", "g"], notes=[0], x=30, y=500)["modelRevision"] == model
    document.edit("paste", text=document.query("copy", names=["r", "g"], notes=[0]), x=0, y=0)
    document.edit("rename", old="g2", new="copy")
    saved = loaded(document)
    assert saved.routes == {"g.in": np.add(detour, [30, 500]).tolist(), "copy.in": detour.tolist()}
    assert [(note["x"], note["y"]) for note in saved.annotations] == [(90, 590), (60, 90)]
    document.edit("remove", names=["r", "r2"], notes=[0])
    assert (loaded(document).routes, len(loaded(document).annotations)) == ({}, 1)


def test_a_block_that_grows_up_to_its_neighbours_gets_room(tmp_path):
    diagram = wired({"r": bl.Step(), "p": lag("tau"), "y": bl.Outport()}, "r p y", parameters={"tau": 1})
    diagram.layout = {name: {"x": 100 * index, "y": 0} for index, name in enumerate(diagram.blocks)}
    document = opened(tmp_path, diagram)
    document.edit("enter", path=["blocks", "p", "num"], kind="vector", text="2")
    assert loaded(document).layout == diagram.layout
    view = document.edit("enter", path=["blocks", "p", "den"], kind="vector", text="1000 900 330 1")
    assert [wire["path"][-1][0] - wire["path"][0][0] for wire in view["wires"]] == [30, 30]


def test_a_wire_is_not_handed_to_another_signal_when_the_last_outport_goes(tmp_path):
    inner = wired({"in": bl.Inport(), "out": bl.Outport()}, "in out")
    document = opened(tmp_path, wired({"s": bl.Subsystem(inner), "after": bl.Gain(1)}, "s after"))
    document.edit("remove", ["s"], names=["out"])
    assert (loaded(document).connections, len(document.notices)) == ([], 1)


def any_gesture(generator, view):
    """An edit that the canvas could ask for, in so small an area that blocks and wires lie on top of each other."""

    def any_of(choices):
        return choices[generator.integers(len(choices))]

    def any_port(side):
        return any_of([[block["name"], pin["name"]] for block in view["blocks"] for pin in block[side]])

    x, y = (10 * generator.integers(0, 25, 2)).tolist()
    name = any_of(view["blocks"])["name"]
    kind = any_of(["Gain", "Sum", "MinMax", "Demux", "Outport", "Inport", "Subsystem", "TransferFunction"])
    direction = any_of(["right", "left", "up", "down"])
    gestures = [
        ("add", {"kind": kind, "x": x, "y": y, "direction": direction, "source": any_port("outputs")}),
        ("connect", {"source": any_port("outputs"), "target": any_port("inputs")}),
        ("move", {"places": {name: [x, y]}}),
        (any_of(["flip", "rotate", "group"]), {"names": [name]}),
        ("replace", {"name": name, "kind": kind}),
        ("choose_side", {"port": any_port("inputs"), "side": any_of(["left", "top", "bottom", "right"])}),
        ("annotate", {"text": "note", "x": x, "y": y}),
        any_of([("tidy", {}), ("undo", {})]),
    ]
    if view["wires"]:
        wire = any_of(view["wires"])
        start, *_, end = wire["path"]
        gestures += [
            ("add", {"kind": kind, "x": x, "y": y, "direction": direction, "into": [wire["target"]]}),
            ("connect", {"source": wire["source"], "target": any_port("inputs"), "branch_at": any_of(wire["path"])}),
            ("route", {"routes": [[wire["target"], [[x, start[1]], [x, y], [end[0] - 20, y], [end[0] - 20, end[1]]]]]}),
        ]
    return any_of(gestures)


@pytest.mark.parametrize("seed", range(2))
def test_after_any_gestures_each_saved_wire_runs_from_port_to_port_at_right_angles(tmp_path, seed):
    generator = np.random.default_rng(seed)
    document = opened(tmp_path, wired({"r": bl.Step(), "e": bl.Sum("+-"), "p": lag(1), "q": lag(2)}, "r e p e", "p q"))
    for _ in range(20):
        edit, arguments = any_gesture(generator, document.shown)
        with suppress(bl.DiagramError):
            document.edit(edit, **arguments)
        view = document.shown
        for wire in view["wires"]:
            for (name, port), side, end in ((wire["source"], "outputs", 0), (wire["target"], "inputs", -1)):
                (pin,) = [pin for pin in shown(view, name)[side] if pin["name"] == port]
                assert wire["path"][end] == tuple(np.add(shown(view, name)["at"], pin["at"]))
            for points in (wire["path"], wire["points"]):
                assert ((np.diff(points, axis=0) == 0).sum(axis=1) == 1).all()
    assert len(loaded(document).connections) == len(view["wires"])


def with_sections(folder, **sections):
    blocks = {"r": {"type": "Step"}, "g": {"type": "Gain", "gain": 2}, "h": {"type": "Gain", "gain": 3}}
    data = {"blocks": blocks, "connections": [["r", "g"], ["g", "h"]], "simulation": {"stop": 1}}
    (folder / "d.json").write_text(json.dumps(data | sections))
    return Open(folder, "file:d.json")


def problems_of(document):
    return " ".join(problem["text"] for problem in document.work("check")["problems"])


def test_a_mistake_in_the_drawing_is_reported_and_costs_no_other_place_or_route(tmp_path):
    layout = {"r": {"x": 0, "y": 0}, "g": {"x": 200, "y": 300}, "h": {"x": 400, "y": 300, "direction": "lfet"}}
    routes = {"g.in": [[70, 0], [70, 300]], "h.in": [[1, 2, 3]]}
    document = with_sections(tmp_path, layout=layout, routes=routes)
    assert "lfet" in problems_of(document)
    document.edit("enter", path=["layout", "h", "direction"], kind="choice", text="right")
    assert "must be a point" in problems_of(document)
    document.edit("move", places={"h": [500, 300]})
    assert problems_of(document) == ""
    assert (loaded(document).layout["g"], loaded(document).routes) == (layout["g"], {"g.in": routes["g.in"]})


def test_a_note_with_a_mistake_is_mended_in_the_form(tmp_path):
    document = with_sections(tmp_path, annotations=[{"text": "Mine", "x": 0}])
    assert "annotations" in problems_of(document)
    assert ["annotations"] in [field["path"] for field in document.query("form", block=None)["fields"]]
    view = document.edit("enter", path=["annotations", 0, "y"], kind="value", text="900")
    assert ([note["text"] for note in view["annotations"]], problems_of(document)) == (["Mine"], "")


@pytest.mark.parametrize("level", [[], ["subsystem"]])
def test_what_a_scenario_set_in_a_removed_block_goes_with_a_message(level, tmp_path):
    document = with_sections(tmp_path, scenarios={"high": {"g.gain": 5, "r.time": 0.5}})
    if level:
        document.edit("group", names=["g", "h"])
    document.edit("remove", level, names=["g"])
    assert "g.gain" in " ".join(document.notices)
    assert loaded(document).scenarios == {"high": {"r.time": 0.5}}


def test_an_output_cannot_take_the_name_of_an_outport(tmp_path):
    document = opened(tmp_path, wired({"r": bl.Step(), "y": bl.Outport()}, "r y", outputs={"u": "r"}))
    with pytest.raises(bl.DiagramError, match="already an output 'y'"):
        document.edit("rekey", path=["outputs", "u"], name="y")


@pytest.mark.parametrize("is_inside", [False, True])
@pytest.mark.parametrize(("kind", "left"), [("Gain", {}), ("Delay", {"delay": 2})])
def test_a_scenario_keeps_only_the_settings_that_a_replacement_has(tmp_path, is_inside, kind, left):
    diagram = wired({"r": bl.Step(), "p": lag(1)}, "r p", parameters={"p": 1}, stop=1)
    diagram.scenarios = {"late": {"p": 3, "p.delay": 2, "p.num": [4]}}
    document = opened(tmp_path, diagram)
    level = []
    if is_inside:
        document.edit("group", names=["p"])
        level = ["subsystem"]
    document.edit("replace", level=level, name="p", kind=kind)

    path = "/".join([*level, "p"])
    assert f"'{path}.num'" in " ".join(document.notices)
    scenarios = json.loads(document.saved().read_text())["scenarios"]
    assert scenarios == {"late": {"p": 3} | {f"{path}.{key}": value for key, value in left.items()}}


def test_a_wire_shows_its_name_which_can_be_changed_and_cleared(tmp_path):
    diagram = wired({"r": bl.Step(), "g": bl.Gain(2)}, "r g", outputs={"u": "r", "y": "g"}, stop=1)
    diagram.units = {"u": "%"}
    document = opened(tmp_path, diagram)
    assert document.shown["wires"][0]["signal"] == "u"
    with pytest.raises(bl.DiagramError, match="'y'"):
        document.edit("record", name="y", source=["r", "out"])
    assert document.edit("record", name="valve", source=["r", "out"])["wires"][0]["signal"] == "valve"
    saved = loaded(document)
    assert (saved.outputs, saved.units) == ({"valve": "r", "y": "g"}, {"valve": "%"})
    document.edit("record", name="", source=["r", "out"])
    assert loaded(document).outputs == {"y": "g"}
