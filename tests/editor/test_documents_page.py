"""Tabs, saving, discarding and files in Chromium, with real key presses and a slowed server."""

import signal
import subprocess
import sys
import zipfile

import numpy as np
import pytest
from playwright.sync_api import expect

import blockloop as bl
from tests.helpers.browsing import middle
from tests.helpers.editing import slow_diagram
from tests.helpers.small_models import block, sink, written
from tests.helpers.support import feedback, series


def constant(k=4):
    return series(bl.Constant("k"), parameters={"k": k}, stop=1)


def question(user):
    return user.page.get_by_role("dialog")


def test_a_second_tab_follows_the_first_and_saves_what_it_shows(site, user, other):
    user.open(site.address)
    user.button("New diagram").click()
    expect(user.page.get_by_text("Type a block's name")).to_be_visible()
    other.open(user.page.url)
    expect(other.page.get_by_text("Type a block's name")).to_be_visible()
    user.add("constant", 400, 200)
    user.types("value", "7", "Enter")
    user.save(site.name("tank"))
    other.sees_end("constant", 7)
    other.save(site.name("tank"))
    assert bl.load(site.folder / "tank.json").blocks["constant"].value == 7

    other.page.reload()  # Merely opening it takes nothing from the first tab.
    other.sees_end("constant", 7)
    user.types("value", "8", "Enter")
    other.sees_end("constant", 8)
    user.click("Undo")
    user.click("Undo")
    other.sees_end("constant", 1)


def test_the_page_and_the_file_agree_after_discarding(site, user):
    user.opens(site, constant())
    user.types("parameters k", "2", "Enter")
    user.idle()
    user.page.keyboard.press("Control+O")
    row = user.page.locator(".draft", has_text=site.name("loop.json"))
    row.get_by_role("button", name="Discard…").click()
    expect(row).to_contain_text(f"Discard the unsaved changes to {site.name('loop.json')} (1 block")
    user.button("Discard the changes").click()
    constant().save(site.folder / "later.json")
    expect(user.button(site.name("later.json"))).to_be_visible()
    user.page.keyboard.press("Escape")
    expect(user.field("parameters k")).to_have_value("4")
    assert user.saved(site) == constant()


def test_overwriting_names_the_losses_and_a_second_enter_declines(site, user, other):
    theirs = '{"parameters": {"k": 1}, "blocks": {}} // measured in May'
    (site.folder / "theirs.json").write_text(theirs)
    other.open(site.address, f"file:{site.name('theirs.json')}")
    other.types("parameters k", "2", "Enter")
    other.idle()
    user.opens(site, constant())
    user.menu("File", "Save as…")
    user.types("File name", " ", "Enter")
    expect(question(user).get_by_role("alert")).to_contain_text("needs a name")
    user.types("File name", site.name("theirs"), "Enter")
    expect(question(user)).to_contain_text("// measured in May")
    expect(question(user)).to_contain_text("The unsaved changes to")
    user.page.keyboard.press("Enter")
    expect(question(user)).to_have_count(0)
    expect(user.button("Save as…")).to_be_hidden()
    assert (site.folder / "theirs.json").read_text() == theirs

    user.save(site.name("theirs"))
    user.button("Overwrite").click()
    other.sees_end("y", 4)


def test_a_reload_loses_neither_typing_nor_edits_under_way(site, user):
    user.opens(site, series(bl.Constant("a + b + c"), parameters={"a": 0, "b": 0, "c": 0}, stop=1))
    user.page.route("**/api/edit", lambda route: None)  # No edit gets through.
    user.types("parameters a", "1", "Enter")
    user.types("parameters b", "20", "Enter")
    user.types("parameters c", "300")
    user.page.reload()
    user.sees_end("y", 321)


def test_a_refusal_outlasts_saving(site, user):
    user.opens(site, constant())
    user.block("b0").click()
    user.types("name", "a.b", "Control+S")
    expect(user.page.locator(".message")).to_contain_text("is saved without what was refused")
    expect(user.field("name")).to_have_value("a.b")
    expect(user.field("Subsystems")).to_contain_text("1 entry refused")
    assert user.page.title().startswith("•")


def test_the_address_and_the_trail_keep_the_way_into_subsystems(site, user):
    constant().save(site.folder / "inner.json")
    user.opens(site, series(bl.Subsystem(series(bl.Subsystem(site.folder / "inner.json"), bl.Gain(2))), stop=1))
    user.page.mouse.dblclick(*middle(user.block("b0")))
    expect(user.block("b1")).to_be_visible()
    user.page.go_back()
    expect(user.block("b1")).to_have_count(0)
    user.page.go_forward()
    user.page.reload()
    expect(user.block("b1")).to_be_visible()
    user.idle()

    user.page.mouse.dblclick(*middle(user.block("b0")))
    user.types("parameters k", "5", "Enter")
    user.page.reload()
    user.sees_end("y", 5)
    user.field("Subsystems").get_by_role("button", name="b0").click()
    expect(user.page.locator(".notices")).to_contain_text("inner.json has unsaved changes. Runs of this diagram leave")
    user.sees_end("y", 8)
    user.button("Open it").click()
    user.sees_end("y", 5)
    user.save()
    user.page.go_back()
    user.sees_end("y", 10)
    expect(user.page.locator(".notices")).to_be_empty()


def test_downloads_are_of_the_chosen_scenario(site, user):
    """The gain margin of k / (s + 1)³ is 8 / k."""
    diagram = feedback(bl.Gain("2 * half"), bl.TransferFunction([1], [1, 3, 3, 1]), parameters={"half": 2}, stop=5)
    diagram.scenarios = {"gentle": {"half": 0.3125}}
    user.opens(site, diagram)
    user.field("Scenario").select_option("gentle")
    user.idle()
    user.page.reload()
    expect(user.block("c")).to_contain_text("0.625")
    user.idle()
    user.click_wire("c.out", "p0.in")
    user.button("Margins here").click()
    assert ">12.8<" in user.download("Report (HTML)").read_text("utf-8")
    assert "0.625" in user.download("Drawing (SVG)").read_text("utf-8")
    user.block("c").click()
    user.menu("Download", "Code…")
    with user.page.expect_download() as download:
        user.types("Sample time", "0.5", "Enter")
    with zipfile.ZipFile(download.value.path()) as archive:
        (name,) = [name for name in archive.namelist() if name.endswith("_vectors.csv")]
        _, given, computed = np.loadtxt(archive.open(name), delimiter=",", skiprows=1).T
    assert given.any()
    assert computed == pytest.approx(0.625 * given)


def test_a_simulink_model_gets_its_scripts_later_and_follows_its_file(site, user):
    written(site.folder, {"c": block("Constant", Value="K"), "y": sink()}, "c y")
    user.open(site.address, f"simulink:{site.name('model.slx')}")
    expect(user.field("Results")).to_contain_text("File › Scripts")
    user.menu("File", "Scripts…")
    (site.folder / "setup.m").write_text("K = 6;")
    user.page.get_by_label(site.name("setup.m")).check()
    user.button("Import").click()
    user.sees_end("y", 6)
    written(site.folder, {"c": block("Constant", Value="2 * K"), "y": sink()}, "c y")
    user.sees_end("y", 12)

    user.types("parameters K", "1", "Enter")
    user.sees_end("y", 2)
    (site.folder / "setup.m").write_text("K = 50;")
    user.button("Import again…").click()
    expect(question(user)).to_contain_text("replaces your unsaved changes")
    user.page.keyboard.press("Enter")
    user.sees_end("y", 2)
    user.button("Import again…").click()
    user.button("Import").click()
    user.sees_end("y", 100)


def test_panes_are_resized_and_stay_so(site, user):
    user.opens(site, constant())
    before = user.page.locator(".canvas").bounding_box()
    x, y = middle(user.field("Height of the results"))
    user.drag((x, y), (x, y + 150))
    user.field("Width of the palette").focus()
    user.page.keyboard.press("ArrowLeft")
    user.page.reload()
    after = user.page.locator(".canvas").bounding_box()
    assert (after["height"] - before["height"], after["width"] - before["width"]) == pytest.approx((150, 20), abs=1)


def running(user):
    user.page.wait_for_function("() => document.querySelector('progress')?.value > 0")


def test_stop_works_after_a_reload_and_after_a_slider(site, user):
    user.opens(site, slow_diagram())
    running(user)
    user.page.reload()
    running(user)
    user.button("Stop").click()
    expect(user.field("Results")).to_contain_text("Stopped. The results go as far as")
    expect(user.field("Plot of y")).to_be_visible()

    user.tab("Sliders")
    x, y = middle(user.field("a"))
    user.drag((x, y), (x + 40, y))
    running(user)
    user.button("Stop").click()
    expect(user.button("Run")).to_be_visible()
    started = []
    user.page.on("request", lambda request: '"name":"run"' in (request.post_data or "") and started.append(request))
    user.types("Value of a", "3", "Enter")
    for _ in range(2):  # A run would have begun by now.
        user.page.wait_for_event("response", lambda response: response.url.endswith("/revision"))
    assert not started


def test_an_outdated_run_gives_way_to_the_next(site, user):
    user.opens(site, slow_diagram())
    running(user)
    user.types("simulation stop", "1", "Enter")
    user.sees_end("y", 1 - np.cos(1))
    user.click("Undo")
    running(user)
    user.opens(site, constant(), "other.json")
    user.sees_end("y", 4)
    expect(user.button("Run")).to_be_visible()


def test_tuning_is_stopped_in_its_first_stage(site, user):
    user.opens(site, slow_diagram())
    user.button("Stop").click()
    user.tab("Tune")
    user.field("Vary a").check()
    user.button("Search").click()
    expect(user.page.locator(".toolbar")).to_contain_text("Tuning")
    user.button("Stop").click()
    expect(user.button("Search")).to_be_enabled()


@pytest.mark.skipif(sys.platform == "win32", reason="Ctrl-C cannot be sent to one process there.")
def test_the_page_loads_with_wrong_media_types_and_ctrl_c_ends_a_run_quietly(user, tmp_path):
    slow_diagram().save(tmp_path / "slow.json")
    program = "import mimetypes; mimetypes.add_type('text/plain', '.js'); import blockloop.cli; blockloop.cli.main()"
    command = [sys.executable, "-c", program, "edit", "--no-browser", "slow.json"]
    with subprocess.Popen(command, cwd=tmp_path, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True) as server:
        try:
            user.open(server.stdout.readline().split()[-1])
            running(user)
            server.send_signal(signal.SIGINT)
            assert server.communicate(timeout=60)[1].strip() == "Interrupted."
        finally:
            server.kill()
    expect(user.page.get_by_role("alert")).to_contain_text("does not answer")
    user.page.goto("about:blank")
    user.errors.clear()  # of the requests that failed
