import math
import re
from html.parser import HTMLParser

import pytest

import blockloop as bl
from blockloop.analysis import curves
from blockloop.analysis.metrics import MOST_REFINEMENTS
from blockloop.simulation.result import rerun
from tests.helpers.support import command, feedback, lag, wired


class Page(HTMLParser):
    def __init__(self, text):
        super().__init__()
        self.tags, self.sources = set(), []
        self.rows = [re.findall("<t[dh]>(.*?)</t[dh]>", row) for row in re.findall("<tr>(.*?)</tr>", text)]
        self.feed(text)

    def handle_starttag(self, tag, attributes):
        self.tags.add(tag)
        self.sources += [value for name, value in attributes if name in ("src", "href")]

    def row(self, first):
        return next(row for row in self.rows if row[0] == first)


def reported(folder, diagram, *arguments):
    diagram.save(folder / "d.json")
    outcome = command("report", folder / "d.json", "-o", folder / "report.html", *arguments)
    assert outcome.status == 0
    return outcome, (folder / "report.html").read_text("utf-8")


def test_a_report_has_the_figures_of_a_first_order_loop(tmp_path):
    diagram = feedback(bl.Gain("k"), bl.Integrator(), reference=bl.Step(time=2), parameters={"k": "1 / 2"}, stop=40)
    diagram.name = diagram.description = diagram.units["k"] = "<script>alert(1)</script>"
    diagram.figures = {"f": {"title": '"><script>', "axes": [{"signals": ["y"]}]}}
    page = Page(reported(tmp_path, diagram, "--at", "c")[1])
    assert page.row("k")[1:3] == ["1 / 2", "0.5"]
    start, _, rise, settling, overshoot = map(float, page.row("y")[1:6])
    assert (start, rise, settling, overshoot) == pytest.approx((2, 2 * math.log(9), 2 * math.log(50), 0), rel=1e-3)
    assert page.row("phase margin")[1:] == ["90°", "at ω = 0.5"]
    assert "svg" in page.tags and "script" not in page.tags
    assert [source[:15] for source in page.sources] == ["data:image/png;"] * 3


def test_a_report_says_why_a_part_is_missing(tmp_path):
    outcome, text = reported(tmp_path, wired({"g": bl.Gain(2)}, stop=1))
    assert "is not connected" in text and "is not connected" in outcome.err and "<svg" in text
    assert "one of the files to read" in command("report", tmp_path / "d.json", "-o", tmp_path / "d.json").err


def test_the_signals_of_a_report_share_the_runs_for_their_step_figures(tmp_path, monkeypatch):
    """A lag rises from 10 to 90 % in ln 9 time constants."""
    runs = []
    monkeypatch.setattr(curves, "rerun", lambda *given: runs.append(1) or rerun(*given))
    blocks = {"r": bl.Step()} | {f"lag{tau}": lag(tau) for tau in range(1, 10)}
    text = reported(tmp_path, wired(blocks, *(f"r {name}" for name in list(blocks)[1:]), stop=200))[1]
    assert all(f">{tau * math.log(9):.4g}<" in text for tau in (1, 2, 3, 4, 9))
    assert 0 < len(runs) <= 1 + MOST_REFINEMENTS
