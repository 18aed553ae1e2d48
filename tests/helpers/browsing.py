"""The editor as a user meets it: its command in a folder, and its page in Chromium."""

import contextlib
import re
import shutil
import subprocess
import sys
from pathlib import Path
from typing import NamedTuple
from urllib.parse import quote

from playwright.sync_api import expect, sync_playwright

import blockloop as bl

CHROMIUM = next(filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))), None)
OFFLINE = ["--disable-background-networking", "--disable-component-update", "--disable-sync", "--disable-quic"]
TIMEOUT = 90_000  # milliseconds. A first run may have to compile the solver.
LAPTOP = {"width": 1366, "height": 768}
SLOW = 0.06  # seconds: the longest delay of a slowed server, before it hears a request and again before it answers


@contextlib.contextmanager
def serving(folder, *arguments, env=None, delay=0.0):
    """Start the editor, and yield its address. The server is ended abruptly, as by a crash."""
    program = [str(Path(__file__).with_name("slowed_editor.py")), str(delay)] if delay else ["-m", "blockloop"]
    command = [sys.executable, *program, "edit", "--no-browser", *arguments]
    with subprocess.Popen(command, cwd=folder, stdout=subprocess.PIPE, text=True, env=env) as server:
        try:
            yield re.search(r"http\S+", server.stdout.readline())[0]
        finally:
            server.kill()


@contextlib.contextmanager
def chromium():
    """A window of the browser. Users get tabs in it, which cost half as much as a window each."""
    expect.set_options(timeout=TIMEOUT)
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=CHROMIUM, args=[*OFFLINE, "--disable-gpu"])
        window = browser.new_context(viewport=LAPTOP)
        window.new_page()  # This keeps it open.
        yield window


class Site(NamedTuple):
    """A test's own folder, which lies within that of a server."""

    address: str
    folder: Path

    def name(self, file):
        """The file as the editor names it."""
        return f"{self.folder.name}/{file}"


class User:
    def __init__(self, window, is_second=False):
        """Only a window's front tab is drawn at full speed, so a second user at a time gets a window of their own."""
        self.page = window.browser.new_page(viewport=LAPTOP) if is_second else window.new_page()
        self.errors = []
        self.page.set_default_timeout(TIMEOUT)
        self.page.on("pageerror", lambda error: self.errors.append(str(error)))
        self.page.on("console", self._note_if_error)

    def _note_if_error(self, message):
        if message.type in ("error", "warning"):
            self.errors.append(message.text)

    def open(self, address, key=None):
        self.page.goto(address if key is None else f"{address.partition('#')[0]}#{quote(key)}")

    def opens(self, site, diagram, file="loop.json"):
        """Save the diagram in the site's folder, and open it."""
        diagram.save(site.folder / file)
        self.open(site.address, f"file:{site.name(file)}")
        expect(self.page.locator(".react-flow__node-block")).to_have_count(len(diagram.blocks))
        self.idle()

    def saved(self, site, file="loop.json"):
        """Press Ctrl+S, and load what that has written."""
        self.save()
        return bl.load(site.folder / file)

    def idle(self):
        """Wait until every edit and query has been answered, and its answer drawn."""
        self.settle()
        self.page.wait_for_function("() => document.body.ariaBusy !== 'true'")
        self.settle()

    def block(self, name):
        return self.page.get_by_label(f"Block {name}", exact=True)

    def wire(self, source, target):
        return self.page.get_by_label(f"Wire from {source} to {target}", exact=True)

    def field(self, name):
        return self.page.get_by_label(name, exact=True)

    def button(self, name):
        return self.page.get_by_role("button", name=name, exact=True)

    @contextlib.contextmanager
    def editing(self):
        with self.page.expect_response("**/api/edit") as response:
            yield
        response.value.finished()
        self.idle()

    def settle(self):
        self.page.evaluate("new Promise((done) => requestAnimationFrame(() => requestAnimationFrame(done)))")

    def press(self, keys):
        with self.editing():
            self.page.keyboard.press(keys)

    def click(self, name):
        with self.editing():
            self.button(name).click()

    def enter(self, name, text):
        self.field(name).fill(text)
        self.press("Enter")

    def types(self, name, text, *keys):
        """Type over what the field holds, and press the keys. It does not wait for the server."""
        self.field(name).click()
        self.page.keyboard.press("Control+A")
        self.page.keyboard.type(text)
        for key in keys:
            self.page.keyboard.press(key)

    def tab(self, name):
        self.page.get_by_role("tab", name=name).click()

    def menu(self, menu, item):
        self.button(menu).click()
        self.button(item).click()

    def add(self, typed, x, y):
        self.page.mouse.click(x, y)
        self.page.keyboard.press(typed[0])
        self.field("Type of the new block").press_sequentially(typed[1:])
        self.press("Enter")

    def drag(self, start, end):
        self.page.mouse.move(*start)
        self.page.mouse.down()
        self.page.mouse.move(*end, steps=5)
        self.page.mouse.up()

    def connect(self, source, target):
        with self.editing():
            self.drag(*(middle(self.page.get_by_title(port, exact=True)) for port in (source, target)))

    def click_wire(self, source, target):
        """Click a little before its arrow, where no other wire runs."""
        path = self.wire(source, target).locator("path").first
        script = """(path) => DOMPoint.fromPoint(path.getPointAtLength(path.getTotalLength() - 10))
            .matrixTransform(path.getScreenCTM()).toJSON()"""
        point = path.evaluate(script)
        self.page.mouse.click(point["x"], point["y"])

    def save(self, name=None):
        if name:
            self.page.keyboard.press("Control+Shift+S")
            self.field("File name").fill(name)
        with self.page.expect_response("**/api/save"):
            self.page.keyboard.press("Enter" if name else "Control+S")
        self.idle()

    def download(self, item):
        with self.page.expect_download() as download:
            self.menu("Download", item)
        return download.value.path()

    def sees_end(self, signal, value):
        """Wait until the signal's plot ends at this value, to the six digits that the page gives."""
        script = """([name, value]) => [...document.querySelectorAll(".plots:not(.stale) figcaption")]
            .flatMap((each) => each.textContent.split(" · ").map((part) => part.split(" ends at ")))
            .some(([own, text]) => own === name && Math.abs(Number(text) - value) <= 6e-6 * Math.abs(value))"""
        self.page.wait_for_function(script, arg=[signal, float(value)])


def middle(locator):
    box = locator.bounding_box()
    return box["x"] + box["width"] / 2, box["y"] + box["height"] / 2
