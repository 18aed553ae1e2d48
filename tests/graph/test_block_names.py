"""A saved file never silently comes to mean another block."""

import json
import sys

import pytest

import blockloop as bl
from blockloop.blocks.base import user_defined
from blockloop.blocks.naming import type_name
from blockloop.editor import edits
from blockloop.editor.compiling import ModelCache
from blockloop.editor.documents import Document
from blockloop.editor.drafts import DraftStore
from blockloop.editor.folder import Folder
from blockloop.editor.levels import DiagramLevel
from blockloop.editor.origins import DocumentOrigin
from blockloop.graph.reading import from_data, parse, stored_diagrams
from blockloop.graph.writing import to_data, to_text
from tests.helpers.support import series


def document_in(folder, key):
    return Document(DocumentOrigin.of(Folder(folder), key), DraftStore(Folder(folder)))


@pytest.fixture(autouse=True)
def forget_blocks_afterwards():
    before = dict(user_defined)
    yield
    user_defined.clear()
    user_defined.update(before)


def own_block(name, **defaults):
    """A user's block that passes its input on."""
    annotations = {parameter: type(default) for parameter, default in defaults.items()}
    members = {"__annotations__": annotations, "__module__": __name__, "equations": lambda self, u: u}
    return type(name, (bl.Block,), members | defaults)


def loaded(**entry):
    return from_data({"blocks": {"b": entry}}).blocks["b"]


@pytest.mark.parametrize("built_in", [bl.Timer(1), bl.Gain(2)], ids=repr)
def test_blocks_of_one_name_are_saved_apart(tmp_path, built_in):
    name = type(built_in).__name__
    own = own_block(name, delay=1.0, gain=1.0)
    diagram = series(bl.Step(), own(), built_in, bl.Subsystem(series(bl.Inport(), own())))
    diagram.save(tmp_path / "both.json")

    entries = json.loads((tmp_path / "both.json").read_text())["blocks"]
    assert [entry["type"] for entry in entries.values()] == ["Step", f"user.{name}", f"blockloop.{name}", "Subsystem"]
    assert bl.load(tmp_path / "both.json") == diagram

    del user_defined[name]
    with pytest.raises(bl.DiagramError, match="import its class first"):
        bl.load(tmp_path / "both.json")


def test_a_users_block_is_saved_so_that_no_later_built_in_block_can_take_its_place(tmp_path):
    diagram = series(bl.Step(), own_block("Pump")())
    saved = to_data(diagram, tmp_path)
    assert saved["blocks"]["b1"]["type"] == "user.Pump"
    assert from_data(saved) == diagram


def test_a_plain_name_that_one_block_has_means_that_block():
    own = own_block("Pump")
    assert type(loaded(type="Pump")) is own
    assert type(loaded(type="Timer", delay=3)) is bl.Timer


@pytest.mark.parametrize(("parameters", "is_own"), [({"preset": 3}, True), ({}, True), ({"delay": 3}, False)], ids=repr)
def test_a_plain_name_that_two_blocks_have_is_said_whichever_is_taken(parameters, is_own):
    own = own_block("Timer", preset=1.0)
    with pytest.warns(bl.BlockloopWarning, match="Yours is taken" if is_own else "The built-in one is taken"):
        assert type(loaded(type="Timer", **parameters)) is (own if is_own else bl.Timer)


def test_a_name_that_a_file_has_both_plain_and_with_a_prefix_is_said_without_the_users_class():
    inner = {"blocks": {"mine": {"type": "Timer", "delay": 2}, "mine too": {"type": "Timer", "delay": 3}}}
    blocks = {"ours": {"type": "blockloop.Timer", "delay": 2}, "part": {"type": "Subsystem", "diagram": inner}}
    with pytest.warns(bl.BlockloopWarning, match="'part/mine'.*for 1 more, because no class of yours") as caught:
        from_data({"blocks": blocks})
    assert len(caught) == 1


def test_a_prefix_may_be_in_any_case():
    own = own_block("Timer", delay=1.0)
    assert type(loaded(type="USER.timer")) is own
    assert type(loaded(type="Blockloop.Timer", delay=1)) is bl.Timer


def test_the_editor_writes_the_prefixes_that_are_certain_and_keeps_saying_the_others(tmp_path):
    own_block("Pump")
    own_block("Timer", preset=1.0)
    blocks = {"u": {"type": "Step"}, "pump": {"type": "Pump"}, "timer": {"type": "Timer", "delay": 2}}
    (tmp_path / "old.json").write_text(json.dumps({"blocks": blocks, "connections": [["u", "pump"], ["u", "timer"]]}))
    document = document_in(tmp_path, "file:old.json")
    assert [entry["type"] for entry in document.data["blocks"].values()] == ["Step", "user.Pump", "Timer"]
    models = ModelCache()
    for _ in range(2):  # The second time, the model is not made anew.
        with pytest.warns(bl.BlockloopWarning, match="The built-in one is taken"):
            models.model(document.data, tmp_path)


def test_a_file_that_could_mean_either_block_says_so(tmp_path):
    series(bl.Step(), bl.Timer(1)).save(tmp_path / "old.json")
    own = own_block("Timer", delay=1.0)
    with pytest.warns(bl.BlockloopWarning, match=r'old.json: block .b1.*"user.Timer" or "blockloop.Timer"'):
        assert type(bl.load(tmp_path / "old.json").blocks["b1"]) is own


def test_names_that_differ_only_in_case_are_told_apart():
    own = own_block("Pid", kp=1.0)
    assert type(loaded(type="PID", kp=1)) is bl.PID
    assert type(loaded(type="Pid", kp=1)) is own
    assert type_name(own) == "user.Pid"  # A plain "Pid" would be the built-in block wherever this one is not imported.


def test_stored_diagrams_keep_their_blocks(tmp_path):
    before = {name: bl.load(name) for name in stored_diagrams()}
    for name, defaults in {"Gain": {"gain": 1.0}, "Sum": {"signs": ""}, "Inport": {"default": 0.0}}.items():
        own_block(name, **defaults)
    for name, diagram in before.items():
        assert bl.load(name) == diagram
        document = document_in(tmp_path, f"stored:{name}")
        assert from_data(document.data, document.home) == diagram


def test_the_editor_makes_subsystems_of_built_in_blocks(tmp_path):
    own_block("Subsystem", diagram="")
    own_block("Inport")
    document = document_in(tmp_path, "new:1")
    document.change([], None, lambda level: edits.add(level, "blockloop.Subsystem", 0, 0))
    assert type(DiagramLevel(document.data, tmp_path).inside(["subsystem"]).diagram.blocks["in"]) is bl.Inport
    assert from_data(document.data).blocks["subsystem"].input_ports == ("in",)


def test_qualified_text_means_the_same_in_a_process_that_knows_other_blocks(tmp_path):
    diagram = series(bl.Step(), bl.Subsystem(series(bl.Inport(), bl.Gain(2))))
    text = to_text(diagram, tmp_path, qualified=True)
    own_block("Gain", gain=1.0)
    assert from_data(parse(text)) == diagram


def test_a_block_that_an_installed_package_offers_is_the_users(tmp_path, monkeypatch):
    info = tmp_path / "own_gain-1.dist-info"
    info.mkdir()
    (info / "METADATA").write_text("Name: own-gain\nVersion: 1\n")
    (info / "entry_points.txt").write_text("[blockloop.blocks]\nGain = own_gain:Gain\n")
    (tmp_path / "own_gain.py").write_text(
        "import blockloop as bl\nclass Gain(bl.Block):\n    decibels: float\n    def equations(self, u): return u\n"
    )
    monkeypatch.syspath_prepend(tmp_path)

    assert type_name(bl.Gain) == "blockloop.Gain"
    assert type(loaded(type="user.Gain", decibels=6)) is sys.modules.pop("own_gain").Gain


def test_a_saved_block_with_its_own_parameter_called_discretized_opens_and_is_not_sampled(tmp_path):
    own = own_block("Filter", discretized=False)
    saved = to_data(series(bl.Ramp(), own(discretized=True)), tmp_path)
    diagram = from_data(saved)
    assert diagram.blocks["b1"].discretized is True
    assert bl.simulate(diagram, 1, 0.5)["y"] == pytest.approx([0, 0.5, 1])
    with pytest.raises(bl.DiagramError, match=r"block 'b1' has a parameter of its own called discretized. Rename"):
        bl.discretize(diagram, 0.5, "b1")
