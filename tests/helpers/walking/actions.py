"""What the user does. An action that finds nothing to act on does nothing."""

import json

from playwright.sync_api import expect

import blockloop as bl
from tests.helpers.support import lag, wired

from .invariants import ENTRY, draft_data, entries_in, file_data, kept_data, shown_by
from .walker import Walker

BLOCKS = ".react-flow__node-block"
WIRES = ".react-flow__edge"
SOURCES = ".react-flow__handle.source"
ACTIONS = []


def action(function):
    ACTIONS.append(function)
    return function


def first_diagram():
    """It has a subsystem and some entries already, so that even a short walk can enter the one and lose the others."""
    inner = wired({"in": bl.Inport(), "g": bl.Gain(0.19971), "out": bl.Outport()}, "in g out")
    blocks = {"r": bl.Step(), "e": bl.Sum("+-"), "c": bl.Gain("2 * kp"), "p": lag("tau"), "m": bl.Subsystem(inner)}
    diagram = wired(blocks, "r e c p m e", outputs={"y": "p", "u": "c"}, parameters={"kp": 1, "tau": 2}, stop=3)
    diagram.scenarios = {"gentle": {"kp": 0.25}}
    diagram.annotations = [{"text": "w0x", "x": 0, "y": -60}]
    return diagram


def level_data(walker, data):
    for name in shown_by(walker.tab)["trail"][1:]:
        data = data["blocks"][name]["diagram"]
    return data


def pick_block(walker, *kinds):
    """The name of a block of one of these kinds, or of any kind, and where to click it."""
    entries = level_data(walker, walker.data)["blocks"]
    blocks = [(label.removeprefix("Block "), point) for label, point in walker.reachable(BLOCKS).items()]
    fitting = [(name, point) for name, point in blocks if not kinds or entries[name]["type"] in kinds]
    return walker.random.choice(fitting) if fitting else (None, None)


def select_block(walker, *kinds):
    name, point = pick_block(walker, *kinds)
    if name:
        walker.tab.page.mouse.click(*point)
        expect(walker.tab.field("name")).to_have_value(name)
    return name


def pick(walker, selector):
    points = list(walker.reachable(selector).values())
    return walker.random.choice(points) if points else None


def pick_parameter(walker):
    fields = walker.tab.page.locator("input[aria-label^='parameters ']").all()
    return walker.random.choice(fields).get_attribute("aria-label") if fields else None


def enter_number(walker, label):
    """Type a number over what the field holds, and leave the field in one of the ways that users do."""
    tab = walker.tab
    number = walker.new_number()
    replaced = ENTRY.findall(tab.field(label).input_value())
    spot = walker.free_spot()
    tab.types(label, number)
    ending = walker.random.choice(["Enter", "Tab", "Control+Enter", "click", "reload"])
    if ending == "click":
        tab.page.mouse.click(*spot)
    elif ending == "reload":
        tab.page.reload()
    else:
        tab.page.keyboard.press(ending)
    walker.expect_change([number], replaced)


def choose_from_menu(walker, point, item):
    walker.tab.page.mouse.click(*point, button="right")
    walker.tab.page.get_by_role("menuitem", name=item, exact=True).click()


def type_line(walker, text):
    walker.tab.page.keyboard.type(text)
    walker.tab.page.keyboard.press("Enter")


def has_blocks(walker, count):
    return lambda data: len(level_data(walker, data)["blocks"]) == count


def block_count(walker):
    return len(level_data(walker, walker.data)["blocks"])


@action
def set_a_parameter(walker):
    if label := pick_parameter(walker):
        enter_number(walker, label)


@action
def set_a_gain(walker):
    if select_block(walker, "Gain"):
        enter_number(walker, "gain")


@action
def set_parameters_in_both_tabs_at_once(walker):
    """An entry that comes second may be refused. It then stays in its field, with the reason."""
    typed = {}
    for _ in walker.tabs:
        walker.switch_to(walker.other)
        start_afresh(walker)
        if (label := pick_parameter(walker)) is None:
            return
        typed[walker.tab] = label, walker.new_number()
    replaced = [ENTRY.findall(tab.field(label).input_value()) for tab, (label, _) in typed.items()]
    for tab, (label, number) in typed.items():
        tab.types(label, number)
    for tab in typed:
        tab.page.keyboard.press("Enter")

    taken = []
    for tab, (label, number) in typed.items():
        tab.idle()
        if tab.page.locator(".refusal").count():
            expect(tab.field(label)).to_have_value(number)
            tab.page.keyboard.press("Escape")
            walker.counts["entries refused"] += 1
        else:
            taken.append(number)
    kept = entries_in(kept_data(walker.folder, walker.name)) & set(taken)
    are_one_value = len({label.split()[-1] for label, _ in typed.values()}) == 1
    assert kept == set(taken) or (kept and are_one_value)
    walker.expect_change(kept, [number for numbers in replaced for number in numbers])
    walker.history = []  # It is not known what lay between the two.


@action
def rename_a_block(walker):
    if old := select_block(walker):
        new = walker.new_name()
        walker.tab.types("name", new, "Tab")
        walker.expect_change([new], [old])


@action
def rename_a_parameter(walker):
    if label := pick_parameter(walker):
        new = walker.new_name()
        walker.tab.types(f"Name of {label}", new, "Enter")
        walker.expect_change([new], [label.removeprefix("parameters ")])


@action
def type_a_new_block(walker):
    walker.tab.page.mouse.move(*walker.free_spot())
    type_line(walker, walker.random.choice(["gain", "integrator", "sine", "abs"]))
    walker.expect_change(holds=has_blocks(walker, block_count(walker) + 1))


@action
def drop_a_block_into_a_wire(walker):
    if point := pick(walker, WIRES):
        mouse = walker.tab.page.mouse
        walker.tab.field("Blocks").get_by_role("button", name="Gain", exact=True).hover()
        mouse.down()
        mouse.move(*point, steps=3)
        mouse.move(*point)
        mouse.up()
        walker.expect_change(holds=has_blocks(walker, block_count(walker) + 1))


@action
def wire_an_input(walker):
    """Open inputs come first."""
    targets = walker.reachable(".react-flow__handle.target.open") or walker.reachable(".react-flow__handle.target")
    if not targets:
        return
    target = walker.random.choice(list(targets))
    sources = {
        port: point for port, point in walker.reachable(SOURCES).items() if port.split(".")[0] != target.split(".")[0]
    }
    if sources:
        source = walker.random.choice(list(sources))
        walker.tab.drag(sources[source], targets[target])
        expect(walker.tab.wire(source, target)).to_have_count(1)
        walker.expect_change()


@action
def branch_from_a_wire(walker):
    start = pick(walker, WIRES)
    end = pick(walker, ".react-flow__handle.target")
    if start and end:
        mouse = walker.tab.page.mouse
        mouse.move(*start)
        mouse.down(button="right")
        mouse.move(*end, steps=4)
        mouse.up(button="right")
        walker.expect_change()


@action
def drag_a_wire(walker):
    if point := pick(walker, WIRES):
        walker.tab.drag(point, [along + walker.random.choice([-30, 30]) for along in point])
        walker.expect_change()


@action
def drag_a_block(walker):
    if point := pick(walker, BLOCKS):
        walker.tab.drag(point, walker.free_spot())
        walker.expect_change()


@action
def flip_or_tidy(walker):
    if select_block(walker):
        walker.tab.button(walker.random.choice(["Flip", "Tidy"])).click()
        walker.expect_change()


@action
def write_a_note(walker):
    text = walker.new_name()
    choose_from_menu(walker, walker.free_spot(), "Write a note")
    type_line(walker, text)
    walker.expect_change([text])


@action
def replace_a_block(walker):
    name, point = pick_block(walker, "Gain", "Expression", "Integrator")
    if name:
        choose_from_menu(walker, point, "Replace…")
        type_line(walker, walker.random.choice(["gain", "abs"]))
        walker.expect_change(removed=entries_in(level_data(walker, walker.data)["blocks"][name]))


@action
def remove_a_block(walker):
    if name := select_block(walker, "Gain", "Expression", "Integrator", "Sine"):
        removed = entries_in([name, level_data(walker, walker.data)["blocks"][name]])
        walker.tab.page.keyboard.press("Delete")
        walker.expect_change(removed=removed, holds=has_blocks(walker, block_count(walker) - 1))


@action
def copy_and_paste(walker):
    if select_block(walker, "Gain", "TransferFunction", "Subsystem"):
        walker.tab.page.keyboard.press("Control+C")
        walker.tab.page.mouse.move(*walker.free_spot())
        walker.tab.page.keyboard.press("Control+V")
        walker.expect_change(holds=has_blocks(walker, block_count(walker) + 1))


@action
def make_a_subsystem(walker):
    if select_block(walker, "Gain", "TransferFunction", "Sum"):
        walker.tab.page.keyboard.press("Control+G")
        walker.expect_change(holds=lambda data: data != walker.data)


@action
def go_in_or_out(walker):
    name, point = pick_block(walker, "Subsystem")
    if name:
        walker.tab.page.mouse.dblclick(*point)
        expect(walker.tab.page.locator(".trail > button").last).to_have_text(name)
    else:
        walker.tab.page.locator(".trail > button").first.click()
    walker.expect_data(walker.data)


@action
def choose_a_scenario(walker):
    walker.tab.field("Scenario").select_option("" if shown_by(walker.tab)["scenario"] else "gentle")
    walker.expect_data(walker.data)


@action
def plot_a_wire(walker):
    if point := pick(walker, WIRES):
        walker.tab.page.mouse.click(*point)
        walker.expect_data(walker.data)


@action
def move_a_slider(walker):
    walker.tab.tab("Sliders")
    slider = walker.random.choice(walker.tab.page.locator(".slider").all())
    replaced = ENTRY.findall(slider.locator("input").first.input_value())
    slider.locator("input[type=range]").press("ArrowLeft")
    walker.expect_change(removed=replaced, holds=lambda data: data != walker.data)


@action
def undo(walker):
    if walker.history:
        walker.tab.page.keyboard.press("Control+Z")
        walker.expect_data(walker.history.pop())


@action
def undo_and_redo(walker):
    if walker.history:
        later = walker.data
        undo(walker)
        walker.history.append(walker.data)
        walker.tab.page.keyboard.press("Control+Y")
        walker.expect_data(later)


@action
def save(walker):
    walker.tab.save()
    assert file_data(walker.folder, walker.name) == walker.data
    assert draft_data(walker.folder, walker.name) is None
    walker.expect_data(walker.data)


@action
def save_as(walker):
    """No file is changed but the one that is named, and that only after a question if it exists."""
    name = walker.random.choice([name for name in ("a.json", "b.json", "c.json") if name != walker.name])
    files = {path.name: path.read_bytes() for path in walker.folder.glob("*.json")}
    walker.tab.save(name)
    is_agreed = name not in files or walker.random.random() < 0.5
    if name in files:
        expect(walker.tab.page.get_by_role("dialog")).to_contain_text(f"The diagram that is now in {name}")
        walker.tab.button("Overwrite" if is_agreed else "Cancel").click()
    expect(walker.tab.page.get_by_role("dialog")).to_have_count(0)
    if is_agreed:
        files.pop(name, None)
        walker.name = name
    assert files == {other: (walker.folder / other).read_bytes() for other in files}
    walker.expect_data(walker.data)


@action
def discard(walker):
    if draft_data(walker.folder, walker.name):
        walker.tab.page.keyboard.press("Control+O")
        walker.tab.button("Discard…").click()
        expect(walker.tab.page.get_by_role("dialog")).to_contain_text(f"unsaved changes to {walker.name}")
        walker.tab.button("Discard the changes").click()
        expect(walker.tab.page.locator(".draft")).to_have_count(0)
        walker.tab.button("Close").click()
        walker.history.append(walker.data)
        walker.expect_data(file_data(walker.folder, walker.name))


@action
def change_the_file_in_another_program(walker):
    theirs = file_data(walker.folder, walker.name) | {"simulation": {"stop": 2 + float(walker.new_number())}}
    is_unsaved = draft_data(walker.folder, walker.name) is not None
    (walker.folder / walker.name).write_text(json.dumps(theirs, indent=4), "utf-8")
    if is_unsaved:
        walker.tab.save()
        expect(walker.tab.page.get_by_role("dialog")).to_contain_text("has changed on disk")
        assert file_data(walker.folder, walker.name) == theirs
        walker.tab.button("Overwrite").click()
        expect(walker.tab.page.get_by_role("dialog")).to_have_count(0)
        walker.expect_data(walker.data)
    else:
        walker.history.append(walker.data)
        walker.expect_data(theirs)
    walker.switch_to(walker.tab)


@action
def visit_a_new_diagram(walker):
    walker.tab.menu("File", "New")
    expect(walker.tab.page.locator(BLOCKS)).to_have_count(0)
    walker.tab.page.go_back()
    walker.expect_data(walker.data)


@action
def reload(walker):
    walker.tab.page.reload()
    walker.expect_data(walker.data)


@action
def restart(walker):
    walker.start_server()
    walker.expect_data(walker.data)


def start_afresh(walker):
    """Bring the whole level into view, with nothing selected and its own form shown."""
    walker.tab.button("Fit View").click()
    walker.tab.settle()
    walker.tab.page.mouse.click(*walker.free_spot())
    walker.tab.tab("Settings")
    walker.tab.page.locator(".canvas").focus()
    walker.tab.idle()


def remedy(walker):
    """The action that makes the diagram run again, if it does not."""
    if walker.tab.page.locator(".react-flow__handle.target.open").count():
        return wire_an_input
    return undo if walker.history and not shown_by(walker.tab)["captions"] else None


def walk(browser, folder, seed, steps):
    """Returns counts of what it has compared. The actions are dealt like cards, so none is left out for long."""
    first_diagram().save(folder / "a.json")
    walker = Walker(browser, folder, "a.json", seed)
    deck = []
    done = []

    def take(chosen):
        done.append(chosen.__name__)
        start_afresh(walker)
        chosen(walker)
        walker.counts["actions"] += 1

    try:
        restart(walker)
        for _ in range(steps):
            deck = deck or walker.random.sample(ACTIONS, len(ACTIONS))
            if walker.random.random() < 0.4:
                walker.switch_to(walker.other)
            take(deck.pop())
            if mending := remedy(walker):
                take(mending)
        return walker.counts
    except Exception as error:
        error.add_note(f"Seed {seed}, in tab {walker.tabs.index(walker.tab)}, after: {', '.join(done)}")
        for number, tab in enumerate(walker.tabs):
            tab.page.screenshot(path=folder / f"tab{number}.png")
        raise
    finally:
        walker.close()
