"""How quickly the editor's page follows its user, in frames of the same browser at rest.

It needs the extras `editor` and `bench`, and Chromium on the path.
"""

import re
import shutil
import statistics
import subprocess
import sys
import tempfile
from pathlib import Path

from playwright.sync_api import sync_playwright

import blockloop as bl

OFFLINE = ["--disable-background-networking", "--disable-component-update", "--disable-sync", "--disable-quic"]
WARM_UP, REPEATS = 10, 60
BLOCKS, POINTS = 500, 1_000_000

# Each script gives a list of times in ms, each from an action to the start of the frame that shows it.
HELPERS = "const frame = () => new Promise(requestAnimationFrame); const times = [];"
AT_REST = "const start = performance.now(); await frame(); times.push(performance.now() - start);"
SLIDE = """
    const slider = document.querySelector("input[type=range][aria-label=lam_pid]");
    const captions = () => document.querySelector(".plots").textContent;
    const [before, start] = [captions(), performance.now()];
    Object.getOwnPropertyDescriptor(HTMLInputElement.prototype, "value").set.call(slider, 3 + i / 8);
    slider.dispatchEvent(new Event("input", { bubbles: true }));
    do await frame(); while (captions() === before);
    times.push(performance.now() - start);
"""
DRAG = """
    const block = document.querySelector("[data-id=g250]");
    const mouse = (target, type) => {
        const { x, y } = (window.grabbed ??= block.getBoundingClientRect());
        const place = { clientX: x + 2 * i, clientY: y + i };
        target.dispatchEvent(new MouseEvent(type, { bubbles: true, view: window, ...place }));
    };
    if (!i) mouse(block, "mousedown");
    const [before, start] = [block.style.transform, performance.now()];
    mouse(window, "mousemove");
    await frame();
    if (block.style.transform !== before) times.push(performance.now() - start);
"""
ZOOM = """
    const plot = document.querySelector(".u-over");
    const { x, y, width } = plot.getBoundingClientRect();
    const turn = { ctrlKey: true, deltaY: i % 2 ? 100 : -100, clientX: x + width / 2, clientY: y };
    const start = performance.now();
    plot.dispatchEvent(new WheelEvent("wheel", turn));
    await frame();
    times.push(performance.now() - start);
"""


def chain():
    diagram = bl.Diagram(simulation={"stop": 1})
    names = [diagram.add(f"g{i}", bl.Gain(1) if i else bl.Step()) for i in range(BLOCKS)]
    diagram.chain(*names)
    diagram.layout = {name: {"x": 100 * (i % 25), "y": 80 * (i // 25)} for i, name in enumerate(names)}
    diagram.output("y", names[-1])
    return diagram


def long_run():
    diagram = bl.Diagram(simulation={"stop": 1000, "dt": 1000 / POINTS})
    diagram.add("y", bl.Sine())
    return diagram


def timed(page, script):
    loop = f"for (let i = 0; i < {WARM_UP + REPEATS}; i++) {{ {script} }}"
    return page.evaluate(f"async () => {{ {HELPERS} await frame(); {loop} return times }}")[WARM_UP:]


def measure(browser, address):
    def opened(key):
        page = browser.new_page(viewport={"width": 1366, "height": 768})
        page.goto(f"{address}#{key}")
        page.wait_for_selector(".plots figure", timeout=120_000)
        return page

    def say(what, times):
        median, slow = statistics.median(times), statistics.quantiles(times, n=10)[-1]
        print(f"| {what} | {median / frame:.1f} | {slow / frame:.1f} |")

    with opened("stored:imc_shell_tube/fig1_imc_pid") as page:
        frame = statistics.median(timed(page, AT_REST))
        print(f"A frame is {frame:.1f} ms.\n\n| Frames | Median | Nine in ten |\n| --- | --- | --- |")
        page.get_by_label("Wire from controller.out").press("Enter")
        page.get_by_role("tab", name="Sliders").click()
        say("From a slider's move to the new response, on the loop of Fig. 1", timed(page, SLIDE))
        page.get_by_role("tab", name="Settings").click()
        page.get_by_role("button", name="Margins here").click()
        page.get_by_role("tab", name="Sliders").click()
        say("The same, while the margins follow too", timed(page, SLIDE))
    with opened("file:chain.json") as page:
        say(f"A step of dragging, with {BLOCKS} blocks in view", timed(page, DRAG))
    with opened("file:long.json") as page:
        say(f"A step of zooming, with {POINTS:,} points in view", timed(page, ZOOM))


def main():
    with tempfile.TemporaryDirectory() as folder, sync_playwright() as playwright:
        chain().save(Path(folder, "chain.json"))
        long_run().save(Path(folder, "long.json"))
        command = [sys.executable, "-m", "blockloop", "edit", "--no-browser"]
        with subprocess.Popen(command, cwd=folder, stdout=subprocess.PIPE, text=True) as server:
            try:
                browser = playwright.chromium.launch(executable_path=shutil.which("chromium"), args=OFFLINE)
                measure(browser, re.search(r"http\S+", server.stdout.readline())[0])
            finally:
                server.terminate()


if __name__ == "__main__":
    main()
