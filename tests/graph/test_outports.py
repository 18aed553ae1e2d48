import numpy as np
import pytest
from numpy.testing import assert_allclose

import blockloop as bl
from blockloop.interop.export.cutting import cut
from tests.helpers.support import lag, wired


def plant():
    blocks = {"u": bl.Inport(default=1), "lag": lag(2), "y": bl.Outport()}
    return wired(blocks, "u lag y", outputs={"valve": "u"}, stop=4)


def test_an_outport_is_an_output_of_a_run_and_of_a_subsystem():
    result = bl.simulate(plant())
    assert_allclose(result["y"], 1 - np.exp(-result.t / 2), atol=1e-6)
    assert bl.Subsystem(plant()).output_ports == ("y", "valve")
    outer = bl.simulate(wired({"r": bl.Constant(3), "p": bl.Subsystem(plant())}, "r p", outputs={"T": "p.y"}, stop=4))
    assert_allclose(outer["T"], 3 * (1 - np.exp(-outer.t / 2)), atol=1e-5)


def test_an_outport_is_saved_renamed_and_removed_as_an_output(tmp_path):
    diagram = plant()
    diagram.units = {"y": "K"}
    diagram.save(tmp_path / "plant.json")
    assert bl.load(tmp_path / "plant.json") == diagram
    diagram.rename("y", "T")
    assert (list(diagram.outputs), diagram.units) == (["T", "valve"], {"T": "K"})
    diagram.remove("T")
    assert list(diagram.outputs) == ["valve"]


@pytest.mark.parametrize(
    "change",
    [
        lambda diagram: diagram.output("y", "lag"),
        lambda diagram: diagram.add("valve", bl.Outport()),
        lambda diagram: diagram.rename("y", "valve"),
        lambda diagram: diagram.add("t", bl.Outport()),
    ],
)
def test_an_outport_needs_a_name_that_an_output_may_have(change):
    with pytest.raises(bl.DiagramError, match=r"already an output|cannot name an output"):
        change(plant())


def test_blocks_are_cut_out_with_their_outport():
    assert list(cut(bl.compile(plant()), ["lag", "y"]).outputs) == ["y"]


def test_an_outport_is_an_output_of_a_sweep_a_session_and_a_linear_model():
    assert_allclose(
        bl.sweep(plant(), {"u.default": [1, 3]})["y"][:, -1], np.multiply([1, 3], 1 - np.exp(-2)), rtol=1e-5
    )
    session = bl.compile(plant()).start()
    session.advance(2)
    assert session["y"] == pytest.approx(1 - np.exp(-1), rel=1e-5)
    assert bl.trim(plant())["y"] == pytest.approx(1)
    assert bl.linearize(plant(), "u", "y").frequency_response([0.5]).item() == pytest.approx(1 / (1 + 1j))
