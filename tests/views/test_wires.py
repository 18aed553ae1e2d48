"""Routes, sides and notes in drawings, and wires in large ones."""

import itertools
from collections import defaultdict

import numpy as np
import pytest

import blockloop as bl
from blockloop.views import wiring
from blockloop.views.drawing import Drawing
from tests.helpers.support import lag, wired
from tests.views.test_views import check_layout, texts


def placed(diagram, **centres):
    diagram.layout = {name: {"x": x, "y": y} for name, (x, y) in centres.items()}
    return diagram


def unity_loop(r_height=0):
    diagram = wired({"r": bl.Step(), "e": bl.Sum("+-"), "p": bl.Saturation(-1, 1)}, "r e p e")
    return placed(diagram, r=(0, r_height), e=(100, 0), p=(200, 0))


def bends(diagram, block, port):
    return [[10 * x, 10 * y] for x, y in Drawing(diagram).wires[block, port].path[1:-1]]


def sides(diagram, name):
    return {port: pin.away for port, pin in Drawing(diagram).symbols[name].inputs.items()}


@pytest.mark.parametrize("height", [-60, -10, 0, 10, 60])
def test_a_sum_takes_its_reference_from_the_left_and_its_feedback_from_below(height):
    assert sides(unity_loop(height), "e") == {"in1": (-1, 0), "in2": (0, 1)}


def test_a_sum_has_the_sides_that_its_layout_states():
    diagram = unity_loop()
    diagram.layout["e"]["sides"] = {"in2": "top"}
    assert sides(diagram, "e") == {"in1": (-1, 0), "in2": (0, -1)}
    diagram.layout["e"]["sides"] = {"in1": "right", "gone": "left"}  # The output is at the right.
    assert sides(diagram, "e") == {"in1": (-1, 0), "in2": (0, 1)}


def test_routes_and_notes_are_saved_drawn_and_renamed(tmp_path):
    diagram = unity_loop()
    diagram.routes = {"e.in2": [[300, 0], [300, 120], [100, 120]]}
    diagram.annotations = [{"text": "Inner loop\n<fast>", "x": 120, "y": 60}]
    diagram.save(tmp_path / "loop.json")
    loaded = bl.load(tmp_path / "loop.json")
    assert loaded == diagram
    assert {"Inner loop", "<fast>"} <= set(texts(bl.draw(loaded)))
    loaded.rename("e", "error")
    assert bends(loaded, "error", "in2") == diagram.routes["e.in2"]
    check_layout(loaded)


def test_a_route_follows_its_ports_and_gives_way_to_blocks():
    diagram = unity_loop()
    diagram.routes = {"e.in2": [[300, 0], [300, 120], [100, 120]]}
    diagram.layout["p"]["y"] = 30
    assert bends(diagram, "e", "in2") == [[300, 30], [300, 120], [100, 120]]
    diagram.add("in the way", bl.Step())
    diagram.layout["in the way"] = {"x": 200, "y": 120}
    assert not Drawing(diagram).wires["e", "in2"].is_stated
    check_layout(diagram)


@pytest.mark.parametrize("route", [[[1e12, 0]], [[-500, 0], [-500, 70], [100, 70]], [[300, 0], [170, 90], [100, 50]]])
def test_a_route_that_does_not_fit_is_not_followed(route):
    diagram = unity_loop()
    diagram.routes = {"e.in2": route, "gone.in": route}
    assert bl.draw(diagram) == bl.draw(unity_loop())


def test_a_bend_must_be_a_point():
    with pytest.raises(bl.DiagramError, match="must be a point"):
        bl.Diagram(routes={"e.in2": [[1, 2, 3]]})


def test_a_cascade_without_outputs_has_its_process_in_the_forward_path():
    blocks = {
        "r": bl.Step(),
        "e1": bl.Sum("+-"),
        "master": bl.PID(1),
        "e2": bl.Sum("+-"),
        "slave": bl.PID(1),
        "valve": lag(1),
        "process": lag(9),
    }
    for loops in itertools.permutations(["valve e2.in2", "valve process e1.in2"]):
        centres = Drawing(wired(blocks, "r e1 master e2 slave valve", *loops)).centres
        assert list(centres.values()) == sorted(centres.values())
        assert len({y for _, y in centres.values()}) == 1


def many_loops(count):
    """Loops of four blocks in series, each of which feeds back to its own sum."""
    diagram = wired({"r": bl.Step()})
    last = "r"
    for i in range(count):
        loop = [
            diagram.add(f"{name}{i}", block) for name, block in zip("ecph", [bl.Sum("+-"), bl.Gain(2), lag(1), lag(2)])
        ]
        diagram.chain(last, *loop, loop[0])
        last = loop[2]
    return diagram


def with_layout(loops):
    loops.layout["r"] = {"x": -100, "y": 0}
    for i in range(len(loops.blocks) // 4):
        x, y = 400 * (i % 8), 200 * (i // 8)
        loops.layout |= {f"{name}{i}": {"x": x + 90 * at, "y": y} for at, name in enumerate("ecp")}
        loops.layout[f"h{i}"] = {"x": x + 130, "y": y + 80, "direction": "left"}
    return loops


@pytest.mark.parametrize("has_layout", [True, False])
def test_the_wires_of_500_blocks_branch_and_keep_apart(has_layout):
    diagram = with_layout(many_loops(125)) if has_layout else many_loops(125)
    drawing = Drawing(diagram)
    assert sum(wire.is_branch for wire in drawing.wires.values()) == 124

    inside = set()
    for name, (x, y) in drawing.centres.items():
        across, down = drawing.symbols[name].half_width // 10, drawing.symbols[name].half_height // 10
        inside |= set(itertools.product(range(x - across + 1, x + across), range(y - down + 1, y + down)))
    nets = defaultdict(set)  # by unit step
    for wire in drawing.wires.values():
        assert len(wire.path) <= 7
        for start, end in itertools.pairwise(wire.path):
            assert start[0] == end[0] or start[1] == end[1]
            cells = list(map(tuple, np.linspace(start, end, np.abs(np.subtract(end, start)).sum() + 1).round()))
            assert inside.isdisjoint(cells)
            for step in itertools.pairwise(cells):
                nets[frozenset(step)].add(wire.source)
    assert max(map(len, nets.values())) == 1


@pytest.mark.parametrize("x", range(240, 290, 10))
def test_a_wire_carries_straight_on_where_a_stated_route_turns_off(x):
    diagram = unity_loop()
    diagram.connect("p", diagram.add("y", bl.Outport()))
    diagram.layout["y"] = {"x": 320, "y": 0}
    diagram.routes = {"e.in2": [[x, 0], [x, 80], [100, 80]]}
    assert Drawing(diagram).wires["y", "in"].own == [(x / 10, 0), (30, 0)]


def test_after_a_move_only_the_wires_nearby_are_routed_and_all_are_as_in_a_first_drawing(monkeypatch):
    generator = np.random.default_rng(0)
    diagram = with_layout(many_loops(24))
    routed = []
    route = wiring.Router._best_simple_path
    monkeypatch.setattr(wiring.Router, "_best_simple_path", lambda *given: routed.append(1) or route(*given))
    wire_count = len(Drawing(diagram).wires)
    for name in generator.choice(list(diagram.blocks), 5):
        for axis in "xy":
            diagram.layout[name][axis] += 10 * int(generator.integers(-4, 5))
        routed.clear()
        again = Drawing(diagram).wires
        assert len(routed) < wire_count / 3
        wiring._remembered.clear()
        assert again == Drawing(diagram).wires


def test_a_trunk_carries_straight_on_past_a_branch():
    blocks = {"r": bl.Step(), "a": bl.Gain(1), "b": bl.Gain(1), "c": bl.Gain(1)}
    diagram = wired(blocks, "r a", "r b", "r c")
    for x in range(80, 140, 10):
        wires = Drawing(placed(diagram, r=(0, 0), a=(x, 0), b=(x, -80), c=(x + 30, -160))).wires
        assert len(wires["c", "in"].path) == 4
