import csv
import itertools
import pickle
from xml.etree import ElementTree

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import blockloop as bl
from blockloop.blocks.base import stated_parameters, user_defined
from blockloop.graph.reading import stored_diagrams
from blockloop.views.drawing import Drawing
from blockloop.views.shapes import ALERT, Circle, Label, Stroke, extent
from tests.helpers.random_loops import random_loop
from tests.helpers.support import columns, feedback, lag, series, wired

NAMES = ["<script>alert(1)<\\script>", "$\\frac{x$", "=1+1", "_hidden", "温度 & \x07"]


def texts(svg):
    return [element.text for element in ElementTree.fromstring(svg).iter("{http://www.w3.org/2000/svg}text")]


@pytest.mark.filterwarnings("ignore:no installed font")
@pytest.mark.parametrize("name", NAMES)
def test_a_name_stays_text(tmp_path, name):
    diagram = wired({name: bl.Step(), "p": lag(1)}, outputs={name: "p"}, stop=1)
    diagram.connect(name, "p")
    diagram.name, diagram.units = name, {name: name, "t": name}
    diagram.figures = {
        name: {
            "title": name,
            "axes": [{"signals": [name]}],
            "runs": [{"label": name}, {"parameters": {"p.delay": 0.1}}],
        }
    }
    assert name.replace("\x07", " ") in texts(bl.draw(diagram))
    result = bl.simulate(diagram)
    assert "<script" not in result._repr_html_() + diagram._repr_svg_()
    bl.draw(diagram, tmp_path / "drawing.pdf")
    bl.plot_figure(diagram, name, tmp_path / "figure.svg")
    assert "<script" not in (tmp_path / "figure.svg").read_text("utf-8")
    result.to_csv(tmp_path / "run.csv")
    header = next(csv.reader((tmp_path / "run.csv").read_text("utf-8").splitlines()))
    assert header == ["t", "'=1+1" if name == "=1+1" else name]


def check_layout(diagram):
    shapes = Drawing(diagram).render()
    wires = [shape.points for shape in shapes if isinstance(shape, Stroke) and not shape.fill and shape.width > 1]
    boxes = [extent(shape) for shape in shapes if isinstance(shape, Stroke) and shape.fill and shape.width > 1]
    labels = [extent(shape) for shape in shapes if isinstance(shape, Label) and shape.size >= 10]

    def overlap(a, b):
        return a[0] + 1 < b[2] and b[0] + 1 < a[2] and a[1] + 1 < b[3] and b[1] + 1 < a[3]

    assert not any(overlap(a, b) for group in (boxes, labels) for a, b in itertools.combinations(group, 2))
    for points in (wire for wire in wires if all(x % 10 == y % 10 == 0 for x, y in wire)):
        for ends in itertools.pairwise(points):
            assert ends[0][0] == ends[1][0] or ends[0][1] == ends[1][1]
            assert not any(overlap(extent(Stroke(ends)), each) for each in (*boxes, *labels))


@pytest.mark.parametrize("name", stored_diagrams())
def test_nothing_overlaps_in_a_stored_diagram(name):
    check_layout(bl.load(name))


# A wire that has to step down needs a free line of the grid between the blocks, and so a gap of 20.
@pytest.mark.parametrize(("gap", "drop"), [(10, 0), *itertools.product([20, 30, 40, 50], [0, 10, 30])])
@pytest.mark.parametrize("outputs", [{}, {"flow": "a"}])
def test_a_wire_between_close_blocks_never_turns_back(gap, drop, outputs):
    diagram = wired({"a": bl.Step(), "b": bl.Saturation(-1, 1)}, outputs=outputs)
    diagram.connect("a", "b")
    diagram.layout = {"a": {"x": 0, "y": 0}, "b": {"x": 40 + gap, "y": drop}}
    (wire,) = Drawing(diagram).wires.values()
    assert np.abs(np.diff(wire.path, axis=0)).sum() == (gap + drop) / 10
    if not drop:
        check_layout(diagram)


@pytest.mark.parametrize("seed", range(20))
def test_nothing_overlaps_in_a_random_diagram(seed):
    check_layout(random_loop(np.random.default_rng(seed)))


def test_the_forward_path_runs_left_to_right_and_feedback_underneath():
    centres = Drawing(bl.load("imc_shell_tube/fig1_imc_pid")).centres
    xs, ys = zip(*[centres[name] for name in ("r", "e", "controller", "valve", "exchanger", "dead time", "y")])
    assert list(xs) == sorted(xs)
    assert len(set(ys)) == 1
    assert centres["sensor"][1] > ys[0]


def test_a_wire_leaves_an_upright_block_with_a_long_signal_name():
    diagram = wired({"k": bl.Gain(2), "p": lag(1)}, outputs={"a rather long name": "k"})
    diagram.connect("k", "p")
    diagram.layout = {"k": {"x": 0, "y": 0, "direction": "down"}, "p": {"x": 300, "y": 0}}
    assert "a rather long name" in texts(bl.draw(diagram))


def test_only_an_algebraic_loop_is_red():
    assert ALERT in bl.draw(feedback(bl.Gain(2), bl.Gain(3)))
    svg = bl.draw(feedback(bl.Gain(2), bl.TransferFunction([5], [90, 33, 1])))
    assert ALERT not in svg
    assert "90s² + 33s + 1" in texts(svg)


def own_block(name, base=bl.Block, **attributes):
    """A user's class, which is forgotten again so that it hides no built-in block from other tests."""
    kind = type(name, (base,), {"__module__": __name__, **attributes})
    del user_defined[name]
    return kind


@pytest.mark.parametrize(
    "block", [bl.Gain(2), bl.TransferFunction([5], [9, 1], delay=2), bl.StateSpace([[-1]], [[1]], [[1]]), bl.PID(1, 2)]
)
def test_a_subclass_is_drawn_as_its_base_class(block):
    subclass = own_block("Derived", type(block))
    derived = subclass(**stated_parameters(block))
    assert bl.draw(feedback(lag(1), derived)) == bl.draw(feedback(lag(1), block))


@pytest.mark.parametrize("name", ["Gain", "Sum", "Mux", "Placeholder", "StateSpace", "Subsystem"])
def test_a_built_in_name_gives_a_block_nothing(name):
    def drawn(class_name):
        block = own_block(class_name, _symbol_="mine", equations=lambda self, u: u)()
        return bl.draw(feedback(lag(1), block, lag(2)))

    assert drawn(name) == drawn("Other")


def test_a_block_writes_its_own_symbol():
    def symbol(self, show):
        return show.fraction("1", show.polynomial([3, 0, -1], "s"), delay=2)

    block = own_block("Lag", _symbol_=symbol, equations=lambda self, u: u)()
    assert {"3s² − 1", "−2s"} <= set(texts(bl.draw(series(bl.Step(), block))))


def test_a_block_chooses_its_outline_if_its_ports_fit():
    def symbol_of(equations):
        diagram = bl.Diagram()
        diagram.add("mixer", own_block("Mixer", _outline_="circle", _signs_="+-", equations=equations)())
        return Drawing(diagram).symbols["mixer"]

    outline, *signs = symbol_of(lambda self, hot, cold: hot - cold).shapes
    assert isinstance(outline, Circle)
    assert [sign.text for sign in signs] == ["+", "−"]
    assert isinstance(symbol_of(lambda self, a, b, c, d: a).shapes[0], Stroke)


def test_the_forward_path_ends_at_a_block_that_says_it_is_a_plant():
    plant = own_block("Vessel", _role_="plant", equations=lambda self, u: u)()
    diagram = bl.Diagram()
    for name, block in {"r": bl.Step(), "e": bl.Sum("+-"), "vessel": plant, "sensor": lag(1)}.items():
        diagram.add(name, block)
    diagram.chain("e", "vessel", "sensor")
    diagram.connect("r", "e.in1")
    diagram.connect("sensor", "e.in2")
    assert Drawing(diagram).place.feedback == {"sensor"}


def test_a_profile_plots_as_curves_and_a_map(tmp_path):
    figure = bl.simulate("adaptive_lq/open_loop", 20).plot("Tr", tmp_path / "profile.png")
    assert [(axes.get_xlabel(), axes.get_ylabel()) for axes in figure.axes[:2]] == [
        ("z [m]", "Tr [K]"),
        ("time [s]", "z [m]"),
    ]


def test_bode_and_nyquist_plots_show_the_response():
    model, omega = bl.linearize(series(bl.Step(), lag(1, delay=2)), "b0", "y"), np.geomspace(0.1, 10, 300)
    gain, phase = (axes.lines[0].get_ydata() for axes in model.bode(omega).axes)
    assert_allclose([gain, phase], [-10 * np.log10(1 + omega**2), -np.degrees(np.arctan(omega) + 2 * omega)])
    assert_allclose(model.nyquist(omega).axes[0].lines[0].get_xdata(), (np.exp(-2j * omega) / (1 + 1j * omega)).real)


def test_results_go_to_csv_pandas_and_pickle_exactly(tmp_path):
    model = bl.compile(series(bl.Sine([1, 1e-7]), stop=3))
    result = pickle.loads(pickle.dumps(model)).simulate()
    result.to_csv(tmp_path / "run.csv")
    for table in (columns(tmp_path / "run.csv"), result.to_pandas().reset_index()):
        assert list(table) == ["t", "y[0]", "y[1]"]
        assert_array_equal(table["y[1]"], result["y"][:, 1])
    assert_array_equal(pickle.loads(pickle.dumps(result))["y"], result["y"])
