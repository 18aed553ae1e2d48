"""The two tabs, their server, and what the user may expect of them."""

import contextlib
import random
import time
from collections import Counter
from itertools import count
from urllib.parse import urlsplit

from tests.helpers.browsing import SLOW, TIMEOUT, User, serving

from .invariants import PlotCheck, check_wires, draft_data, entries_in, kept_data, shown_by

_FREE_SPOTS = """() => {
    const { x, y, width, height } = document.querySelector(".canvas").getBoundingClientRect();
    const isFree = (a, b) => document.elementFromPoint(a, b)?.matches(".react-flow__pane");
    const spots = [];
    for (let a = x + 50; a < x + width - 50; a += 40) for (let b = y + 30; b < y + height - 50; b += 20) {
        if ([-35, 0, 35].every((da) => [-22, 0, 22].every((db) => isFree(a + da, b + db)))) spots.push([a, b]);
    }
    return spots;
}"""
# For each element, a point at which nothing else covers it.
_REACHABLE = """(selector) => [...document.querySelectorAll(selector)].flatMap((element) => {
    const path = element.querySelector(".react-flow__edge-path");
    const box = element.getBoundingClientRect();
    const along = (share) => DOMPoint.fromPoint(path.getPointAtLength(share * path.getTotalLength()))
        .matrixTransform(path.getScreenCTM());
    const points = path ? [0.5, 0.3, 0.7].map(along) : [{ x: box.x + box.width / 2, y: box.y + box.height / 2 }];
    const hitAt = ({ x, y }) => document.elementFromPoint(x, y)?.closest(`${selector}, .react-flow__handle`);
    const point = points.find((candidate) => hitAt(candidate) === element);
    return point ? [[element.ariaLabel ?? element.title, [point.x, point.y]]] : [];
})"""


class Walker:
    """`data` is the diagram as the disk held it after the last step, and `history` what Undo must bring back."""

    def __init__(self, browser, folder, name, seed):
        self.folder = folder
        self.name = name
        self.random = random.Random(seed)
        self.tabs = [User(browser), User(browser, is_second=True)]
        self.tab = self.tabs[0]
        self.data = kept_data(folder, name)
        self.history = []
        self.counts = Counter()
        self._serials = count(1)
        self._check_plots = PlotCheck()
        self._server = contextlib.ExitStack()

    @property
    def other(self):
        return self.tabs[self.tab is self.tabs[0]]

    def new_number(self):
        return f"0.{200 + 37 * next(self._serials) % 800}71"

    def new_name(self):
        return f"w{next(self._serials)}x"

    def start_server(self):
        """End the present server as by a crash, and open each tab's place in a new one."""
        places = [urlsplit(tab.page.url).fragment or f"file:{self.name}" for tab in self.tabs]
        self.check_console()
        self._server.close()
        address = self._server.enter_context(serving(self.folder, delay=SLOW))
        for tab, place in zip(self.tabs, places):
            tab.page.goto("about:blank")
            tab.errors.clear()  # of the requests that found no server
            tab.page.goto(f"{address}#{place}")
        self.history = []

    def close(self):
        for tab in self.tabs:
            tab.page.close()
        self._server.close()

    def check_console(self):
        for tab in self.tabs:
            assert not tab.errors, tab.errors

    def switch_to(self, tab):
        """A tab that gets the focus asks for the latest revision."""
        self.tab = tab
        with tab.page.expect_request("**/api/revision") as asked:
            tab.page.evaluate("dispatchEvent(new Event('focus'))")
        asked.value.response().finished()
        tab.idle()

    def free_spot(self):
        """A place on the canvas with nothing near it. The view is zoomed out until there is one."""
        while not (spots := self.tab.page.evaluate(_FREE_SPOTS)):
            self.tab.button("Zoom Out").click()
            self.tab.settle()
        return self.random.choice(spots)

    def reachable(self, selector):
        """Where to click each such element, by its label."""
        return dict(self.tab.page.evaluate(_REACHABLE, selector))

    def eventually(self, check):
        """Check again and again, until the check passes or the time is up."""
        deadline = time.monotonic() + TIMEOUT / 1000
        while True:
            try:
                return check()
            except (AssertionError, FileNotFoundError):  # A draft may go just as it is read.
                if time.monotonic() > deadline:
                    raise
                self.tab.page.wait_for_timeout(50)

    def expect_data(self, expected):
        """The disk holds exactly this, and both tabs show it."""

        def check():
            assert kept_data(self.folder, self.name) == expected, expected

        self.tab.idle()
        self.eventually(check)
        self.data = expected
        self._check_tabs()

    def expect_change(self, entered=(), removed=(), holds=lambda data: True):
        """Nothing that was entered is lost, apart from what the user has just `removed`."""

        def check():
            data = kept_data(self.folder, self.name)
            lost = ((entries_in(self.data) - set(removed)) | set(entered)) - entries_in(data)
            assert not lost, lost
            assert holds(data), data
            return data

        self.tab.idle()
        data = self.eventually(check)
        if data != self.data:
            self.history.append(self.data)
        self.data = data
        self.counts["entries"] += len(entered)
        self._check_tabs()

    def _check_tabs(self):
        def check(tab):
            shown = shown_by(tab)
            check_wires(shown, self.data)
            assert shown["isUnsaved"] == (draft_data(self.folder, self.name) is not None)
            return len(shown["wires"]), self._check_plots(shown, self.data)

        for tab in self.tabs:
            wires, numbers = self.eventually(lambda tab=tab: check(tab))
            self.counts.update({"wires compared": wires, "numbers compared": numbers})
        self.check_console()
