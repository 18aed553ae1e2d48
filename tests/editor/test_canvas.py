"""Drawing in Chromium, with real keys and a slowed server."""

from itertools import pairwise

import numpy as np
import pytest
from playwright.sync_api import expect

import blockloop as bl
from tests.helpers.browsing import middle
from tests.helpers.support import lag, wired


class Hand:
    """The mouse, in the diagram's own coordinates."""

    def __init__(self, user):
        self.user = user
        self.mouse = user.page.mouse

    def at(self, x, y):
        script = """([x, y]) => {
            const { left, top } = document.querySelector(".react-flow").getBoundingClientRect();
            const view = new DOMMatrix(getComputedStyle(document.querySelector(".react-flow__viewport")).transform);
            return [left + view.a * x + view.e, top + view.d * y + view.f];
        }"""
        return self.user.page.evaluate(script, [x, y])

    def drag(self, start, end, button="left"):
        self.mouse.move(*self.at(*start))
        self.mouse.down(button=button)
        self.mouse.move(*self.at(*end), steps=4)
        self.mouse.up(button=button)
        self.user.idle()

    def carry(self, label, end):
        """Drag a block in from the palette."""
        self.user.page.get_by_label("Blocks", exact=True).get_by_role("button", name=label, exact=True).hover()
        self.mouse.down()
        self.mouse.move(*self.at(*end), steps=3)
        self.mouse.move(*self.at(*end))
        self.mouse.up()
        self.user.idle()

    def menu(self, place, item, role="menuitem"):
        self.mouse.click(*self.at(*place), button="right")
        self.user.page.get_by_role(role, name=item, exact=True).click()
        self.user.idle()

    def choose(self, offer):
        self.user.page.get_by_role("option", name=offer, exact=True).click()
        self.user.idle()

    def type(self, text):
        self.user.page.keyboard.type(text)
        self.user.page.keyboard.press("Enter")
        self.user.idle()


@pytest.fixture
def hand(user):
    return Hand(user)


def placed(diagram, **centres):
    diagram.layout = {name: {"x": x, "y": y} for name, (x, y) in centres.items()}
    return diagram


def open_loop():
    blocks = {"r": bl.Step(), "e": bl.Sum("+-"), "p": bl.Integrator(), "y": bl.Outport()}
    return placed(wired(blocks, "r e p y", stop=1), r=(0, 0), e=(100, 0), p=(300, 0), y=(500, 0))


def closed_loop():
    diagram = open_loop()
    diagram.connect("p", "e.in2")
    diagram.routes = {"e.in2": [[400, 0], [400, 80], [100, 80]]}
    return diagram


@pytest.mark.parametrize("way", ["right button", "control key", "from the input"])
def test_a_wire_branches_where_it_is_grabbed(site, user, hand, way):
    user.opens(site, open_loop())
    if way == "from the input":
        hand.drag((100, 14), (420, 0))
    elif way == "right button":
        hand.drag((420, 0), (100, 0), button="right")
    else:
        user.page.keyboard.down("Control")
        hand.drag((420, 0), (100, 0))
        user.page.keyboard.up("Control")
    expect(user.page.locator(".react-flow__edge circle")).to_have_attribute("cx", "420")
    user.sees_end("y", 1 - np.exp(-1))


def test_a_segment_is_dragged_and_a_sums_side_is_chosen(site, user, hand):
    user.opens(site, closed_loop())
    hand.drag((250, 80), (260, 110))
    hand.drag((400, 40), (440, 40))
    assert user.saved(site).routes == {"e.in2": [[440, 0], [440, 110], [100, 110]]}
    hand.menu((250, 110), "Route automatically")
    hand.menu((100, 0), "in2 at the top", role="menuitemradio")
    hand.menu((100, 0), "in2 adds", role="menuitemradio")
    user.sees_end("y", np.exp(1) - 1)
    saved = user.saved(site)
    assert (saved.routes, saved.layout["e"]["sides"]) == ({}, {"in1": "left", "in2": "top"})


def test_blocks_are_dropped_into_wires_and_replaced(site, user, hand):
    diagram = closed_loop()
    diagram.add("spare", bl.Gain(3))
    diagram.layout["spare"] = {"x": 200, "y": -70}
    user.opens(site, diagram)
    hand.drag((195, -70), (195, 4))
    hand.carry("Gain", (250, 83))
    user.sees_end("y", 1 - np.exp(-3))
    assert user.saved(site).layout["gain"] == {"x": 250, "y": 80, "direction": "left"}
    hand.menu((255, 80), "Replace…")
    hand.type("abs")
    assert {("p", "abs"), ("abs", "e.in2")} <= set(user.saved(site).connections)


def test_a_wire_ends_on_a_body_on_a_new_block_or_on_another_input(site, user, hand):
    blocks = {"r": bl.Step(), "a": lag(1), "b": lag(2)}
    user.opens(site, placed(wired(blocks, stop=1), r=(0, 0), a=(200, 0), b=(200, 100)))
    hand.drag((23, 0), (210, 8))
    expect(user.wire("r.out", "a.in")).to_have_count(1)
    hand.drag((170, 0), (205, 95))
    hand.drag((233, 100), (330, 104))
    hand.choose("Outport")
    saved = user.saved(site)
    assert saved.connections == [("r", "b"), ("b", "y")]
    assert saved.layout["y"] == {"x": 350, "y": 100}


def test_notes_and_names_are_written_on_the_canvas(site, user, hand):
    user.opens(site, closed_loop())
    hand.menu((150, 30), "Write a note")
    user.page.keyboard.type("Level")
    user.page.keyboard.press("Shift+Enter")
    hand.type("loop")
    hand.drag((160, 40), (190, 40))
    hand.mouse.dblclick(*hand.at(300, 29))
    hand.type("tank")
    hand.mouse.dblclick(*hand.at(200, 0))
    hand.type("y")
    expect(user.field("Name of the signal")).to_have_value("y")  # It is refused, and stays to be mended.
    hand.type("flow")
    saved = user.saved(site)
    assert saved.annotations == [{"text": "Level\nloop", "x": 180, "y": 30}]
    assert (saved.outputs["flow"], "tank" in saved.blocks) == ("e", True)
    user.page.get_by_label("Note Level").click()
    user.press("Delete")
    assert user.saved(site).annotations == []


def test_search_knows_other_names(site, user):
    user.opens(site, open_loop())
    first = user.page.get_by_label("Blocks", exact=True).get_by_role("button").first
    found = {"add": "Sum", "subtract": "Subtract", "scope": "Outport", "abs": "Abs", "Transport Delay": "Delay"}
    for typed, label in (found | dict.fromkeys(["transfer fcn", "tf", "plant"], "TransferFunction")).items():
        user.field("Search blocks").fill(typed)
        expect(first).to_have_text(label)


def test_keys_work_after_buttons_and_fields(site, user):
    user.opens(site, closed_loop())
    user.block("r").click()
    user.button("Gain").click()
    user.page.keyboard.press("Delete")  # before the server has answered
    user.idle()
    assert user.saved(site) == closed_loop()

    user.block("p").click()
    user.field("initial").fill("5")
    user.press("Enter")
    user.press("Control+Z")
    assert user.saved(site) == closed_loop()
    user.click("Flip")
    user.press("Delete")
    expect(user.block("p")).to_have_count(0)


def test_every_typed_block_can_be_wired_at_once(site, user, hand):
    count = 16
    user.opens(site, placed(wired({"gain": bl.Step(), "corner": bl.Step()}), gain=(0, 0), corner=(700, 200)))
    for index in range(1, count):
        hand.mouse.move(*hand.at(90 * (index % 8), 90 * (index // 8)))
        user.page.keyboard.type("gain\n")
    user.idle()
    names = ["gain", *(f"gain{number}" for number in range(2, count + 1))]
    for source, target in pairwise(names):
        user.drag(*(middle(user.page.get_by_title(port, exact=True)) for port in (f"{source}.out", f"{target}.in")))
    expect(user.page.locator(".react-flow__edge")).to_have_count(count - 1)


def test_each_level_is_in_view_and_a_cut_block_follows_its_parameter(site, user, hand):
    inner = placed(wired({"in": bl.Inport(), "out": bl.Outport()}, "in out"), **{"in": (5000, 900), "out": (5400, 900)})
    blocks = {"r": bl.Constant(1), "s": bl.Subsystem(inner), "y": bl.Outport(), "g": bl.Gain("k")}
    diagram = wired(blocks, "r s y", parameters={"k": 2}, stop=1)
    user.opens(site, placed(diagram, r=(0, 0), s=(200, 0), y=(400, 0), g=(200, 100)))
    user.block("g").click()
    user.press("Control+X")
    user.block("s").dblclick()
    for name in inner.blocks:
        expect(user.block(name)).to_be_in_viewport(ratio=1)
    hand.menu((5200, 960), "Paste")
    expect(user.block("g")).to_be_visible()
    hand.drag((5195, 960), (5195, 900))
    hand.menu((5100, 960), "Leave the subsystem")
    for name in "rsy":
        expect(user.block(name)).to_be_in_viewport(ratio=1)
    user.enter("parameters k", "7")
    user.sees_end("y", 7)


def test_blocks_are_copied_with_the_right_button_and_the_menu_takes_keys(site, user, hand):
    user.opens(site, closed_loop())
    hand.drag((300, 0), (200, -60), button="right")
    expect(user.block("p2")).to_be_visible()
    user.page.keyboard.press("ContextMenu")
    for key in ("ArrowDown", "ArrowDown", "Enter"):  # Rename
        user.page.keyboard.press(key)
    hand.type("copy")
    assert user.saved(site).layout["copy"] == {"x": 200, "y": -60}


def test_wires_and_outputs_outlast_a_replacement_and_a_first_outport(site, user, hand):
    inner = placed(wired({"in": bl.Inport(), "g": bl.Gain(3)}, "in g"), **{"in": (0, 0), "g": (200, 0)})
    blocks = {"r": bl.Constant(2), "s": bl.Subsystem(inner), "odd": bl.Placeholder("S-Function", inputs=1)}
    diagram = wired(blocks, "r s", "s.g odd", outputs={"y": "odd"}, stop=1)
    user.opens(site, placed(diagram, r=(0, 0), s=(200, 0), odd=(400, 0)))
    hand.menu((400, 0), "Replace…")
    hand.choose("Integrator")
    user.block("s").dblclick()
    expect(user.block("g")).to_be_visible()
    hand.drag((100, 0), (150, 60), button="right")
    hand.choose("Outport")
    user.sees_end("y", 6)
    assert user.saved(site).blocks["s"].output_ports == ("out", "g")


def test_a_note_is_followed_while_another_is_removed(site, user, hand):
    diagram = open_loop()
    diagram.annotations = [{"text": text, "x": 100 * at, "y": 60} for at, text in enumerate(["one", "two", "three"])]
    user.opens(site, diagram)
    held = []
    user.page.route("**/api/edit", lambda route: held.append(route), times=1)
    hand.mouse.click(*hand.at(10, 68))
    user.page.keyboard.press("Delete")
    hand.mouse.dblclick(*hand.at(110, 68))
    expect(user.field("Text of the note")).to_be_focused()
    held[0].continue_()
    hand.type("second")
    assert [note["text"] for note in user.saved(site).annotations] == ["second", "three"]
