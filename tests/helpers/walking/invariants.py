"""What must hold after every step. The diagram is read from the disk, and never asked of the server."""

import json
import re

import pytest

import blockloop as bl
from blockloop.errors import collected_warnings
from blockloop.graph.diagram import inside_of, sources_of
from blockloop.graph.reading import from_data, parse

# Each number and name that the walk enters is unlike any other, so it can be looked for in the files.
ENTRY = re.compile(r"\b0\.\d{3}71\b|\bw\d+x\b")

_SHOWN = """() => {
    const all = (selector) => [...document.querySelectorAll(selector)];
    const reachesPort = (edge) => {
        const path = edge.querySelector("path");
        const end = DOMPoint.fromPoint(path.getPointAtLength(path.getTotalLength()))
            .matrixTransform(path.getScreenCTM());
        const port = all(".react-flow__handle.target").find(({ title }) => edge.ariaLabel.endsWith(` to ${title}`));
        const box = port?.getBoundingClientRect();
        return box && Math.hypot(box.x - end.x, box.y - end.y) < 6;
    };
    return {
        trail: all(".trail > button").map((button) => button.textContent),
        scenario: document.querySelector("[aria-label=Scenario]")?.value || null,
        blocks: all(".react-flow__node-block").map((node) => node.ariaLabel.replace("Block ", "")),
        wires: all(".react-flow__edge").filter(reachesPort).map((edge) => edge.ariaLabel),
        captions: all(".plots:not(.stale) figcaption").flatMap((caption) => caption.textContent.split(" · ")),
        problems: all(".results .problem").map((problem) => problem.textContent),
        isUnsaved: document.querySelector(".trail")?.textContent.includes("unsaved"),
    };
}"""


def shown_by(tab):
    return tab.page.evaluate(_SHOWN)


def entries_in(data):
    return set(ENTRY.findall(json.dumps(data)))


def file_data(folder, name):
    return parse((folder / name).read_text("utf-8"))


def draft_data(folder, name):
    drafts = [json.loads(path.read_bytes()) for path in (folder / ".blockloop-drafts").glob("[!.]*.json")]
    return next((draft["data"] for draft in drafts if draft["key"] == f"file:{name}"), None)


def kept_data(folder, name):
    """What would be left of a diagram if the power failed."""
    return draft_data(folder, name) or file_data(folder, name)


def check_wires(shown, data):
    """The drawn wires are the saved connections."""
    diagram = from_data(data)
    for name in shown["trail"][1:]:
        assert name in diagram.blocks
        diagram = inside_of(diagram.blocks[name])
    saved = [f"Wire from {'.'.join(source)} to {'.'.join(target)}" for target, source in sources_of(diagram).items()]
    assert sorted(shown["blocks"]) == sorted(diagram.blocks), shown
    assert sorted(shown["wires"]) == sorted(saved), set(shown["wires"]) ^ set(saved)


class PlotCheck:
    """The plotted numbers are those of `simulate` on what is shown. It remembers the runs that it has made."""

    def __init__(self):
        self._results = {}

    def _result(self, data, scenario, signals):
        """None if the diagram does not run."""
        key = json.dumps([data, scenario, signals])
        if key not in self._results:
            try:
                with collected_warnings():
                    self._results[key] = bl.simulate(from_data(data), scenario=scenario, record=signals or None)
            except (bl.DiagramError, bl.SimulationError):
                self._results[key] = None
        return self._results[key]

    def __call__(self, shown, data):
        """Returns how many numbers it has compared."""
        data = {key: value for key, value in data.items() if key not in ("layout", "routes", "annotations")}
        plotted = dict(caption.split(" ends at ") for caption in shown["captions"] if " ends at " in caption)
        result = self._result(data, shown["scenario"], [])
        if result is None:
            assert shown["problems"], shown
            assert not plotted or any(problem.startswith("t = ") for problem in shown["problems"]), shown
            return 0

        assert plotted and set(plotted) >= set(data.get("outputs", ())), shown
        if probed := sorted(set(plotted) - set(result)):
            result = self._result(data, shown["scenario"], probed)
            assert result is not None
        for name, text in plotted.items():
            assert float(text) == pytest.approx(result[name][-1], rel=2e-5, abs=1e-8), (name, text, result[name][-1])
        return len(plotted)
