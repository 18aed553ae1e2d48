"""Count the random loops whose answer moves under a change that must not move it, or differs between paths.

python -m tests.helpers.invariance 2000 [--first SEED] [--st]

Compiling is the cost. So all changes are made at once, and are taken apart only if the answer differs.
"""

import argparse
import shutil
import tempfile
import warnings
from collections import Counter
from pathlib import Path
from typing import NamedTuple

import numpy as np
from scipy.linalg import expm

import blockloop as bl
from blockloop.analysis.batches import FEWEST_FOR_LANES
from blockloop.simulation.model import variants_of
from tests.helpers.changes import Change, changed_loop, family_of
from tests.helpers.random_loops import DT, STOP, Family
from tests.helpers.support import general_run
from tests.helpers.targets import in_c, in_structured_text

RIGHT = 1e-4  # as a share of the output's size
SMALLEST_SIZE = 0.1
TIGHT = {"rtol": 1e-10, "atol": 1e-13}
NUDGE = 1e-6  # of the loop's gain: the default rtol
ROWS = round(STOP / DT) + 1
FAILURES = (bl.BlockloopError, bl.BlockloopWarning)


def distance(values, expected):
    """Rows that a path does not give are masked."""
    errors = np.ma.abs(np.ma.ravel(values) - expected).filled(0.0)
    return errors.max() / max(np.abs(expected).max(), SMALLEST_SIZE)


def can_fuse(model):
    return not variants_of(model).case({}).variant.fusing.obstacle("auto")


# Each path gives y, or None if it does not take the model.


def general(model):
    return general_run(model)["y"]


def fused(model):
    if not can_fuse(model):
        return None
    result = model.simulate()
    return result["y"] if result.stats["fused"] else None


def lanes(model):
    if not can_fuse(model):
        return None
    gains = np.linspace(1, 0.9, FEWEST_FOR_LANES) * model.diagram.parameters["gain"]
    found = bl.sweep(model, {"gain": gains}, workers=1)
    return found["y"][0] if found.in_lanes else None


def session(model):
    settings = model.diagram.simulation
    running = model.start(settings["dt"])
    for share in (0.013, 0.25, 0.377, 0.8, 1):  # Some of these are recorded times, and some are not.
        running.advance(share * settings["stop"])
        running["y"]
    return running.result()["y"]


def linear_model(model):
    """Its step response, unless it has dead times. A sampled model gives it only at its samples."""
    linear = bl.linearize(model, ["r"], ["y"])
    if len(linear.delays):
        return None
    dt = model.diagram.simulation["dt"]
    system = np.vstack([np.hstack([linear.A, linear.B]), np.zeros(len(linear.A) + 1)])
    transition = system if linear.dt else expm(system * dt)
    transition[-1, -1] = 1  # The input is the last state, and stays.
    state = np.eye(len(system))[-1]
    y = np.ma.masked_all(ROWS)
    for row in range(0, ROWS, round(linear.dt / dt) if linear.dt else 1):
        y[row] = (np.hstack([linear.C, linear.D]) @ state).item()
        state = transition @ state
    return y


def _exported(model, target, run):
    with tempfile.TemporaryDirectory() as folder:
        bl.export(model.diagram, folder, target, sample_time=model.diagram.simulation["dt"], name="ctl")
        return run(Path(folder), ROWS, {})["y"]


def c(model):
    return _exported(model, "c", in_c) if shutil.which("gcc") else None


def structured_text(model):
    return _exported(model, "st", in_structured_text)


class Loop:
    """The loop of one seed. One that is on the grid is sampled whole if it can be, and can then be exported."""

    def __init__(self, seed, exports=()):
        self.seed = seed
        self.family = family_of(seed)
        self.is_sampled = self.family is Family.ON_GRID
        self.paths = [general, fused, lanes, session]
        self.refusal = None  # why it cannot be sampled and exported, though it is on the grid
        if self.is_sampled:
            try:
                self.original = self.model(())
                with tempfile.TemporaryDirectory() as folder:
                    bl.export(self.original.diagram, folder, sample_time=DT)
                self.paths += exports
            except bl.DiagramError as error:
                self.refusal = str(error)
                self.is_sampled = False
        if not self.is_sampled:
            self.original = self.model(())
        if self.family is Family.LINEAR:
            self.paths.append(linear_model)
        self.expected = general(self.original)

    def model(self, changes):
        diagram = changed_loop(self.seed, changes)
        if self.is_sampled:
            diagram = bl.discretize(diagram, diagram.simulation["dt"], method="zoh")
        return bl.Model(diagram)

    def outcomes(self, changes, paths):
        """Each path that takes the changed loop, with what is wrong there, if anything."""
        model = None
        for path in paths:
            try:
                model = model or self.model(changes)
                y = path(model)
            except FAILURES as failure:
                yield path, str(failure)
                continue
            if y is not None:
                error = distance(y, self.expected)
                yield path, "" if error < RIGHT else f"y is off by {error:.2g}"

    def fewest_changes(self, changes, path):
        """The changes, without each one that the difference does not need."""
        for change in changes:
            others = [other for other in changes if other is not change]
            if any(fault for _, fault in self.outcomes(others, [path])):
                changes = others
        return changes

    def reason_to_set_aside(self):
        """Why the original has no answer to within the tolerance, if it has none. No change has a part in this."""
        gain = self.original.diagram.parameters["gain"]
        tight = self.original.simulate(**TIGHT)["y"]
        for factor in (1 - NUDGE, 1 + NUDGE):
            if distance(self.original.simulate(parameters={"gain": factor * gain}, **TIGHT)["y"], tight) > RIGHT / 2:
                return "a millionth more or less of its gain moves it"
        return None


class Verdict(NamedTuple):
    compared: list[str]  # the path of each run that was compared
    difference: str | None = None
    set_aside: str | None = None  # the reason
    refusal: str | None = None  # of its export


def _trials(loop):
    """Yields changes, and the paths on which to try them."""
    narrow = [change for change in Change if change is not Change.WIDTH]
    yield narrow, loop.paths

    # A bystander or a tiny unit can keep a loop from being fused.
    if can_fuse(loop.original):
        yield [change for change in narrow if change not in (Change.BYSTANDER, Change.UNIT)], [fused, lanes]

    rng = np.random.default_rng(loop.seed)
    wide = [change for change in Change if change is Change.WIDTH or rng.random() < 0.5]
    yield wide, [path for path in loop.paths if path not in (lanes, structured_text)]


def examine(seed, with_structured_text=False):
    """Compare the loop with all changes but the width on every path, and then as a vector with half of them."""
    with warnings.catch_warnings():
        warnings.simplefilter("error", bl.BlockloopWarning)
        try:
            loop = Loop(seed, [c, structured_text] if with_structured_text else [c])
        except FAILURES as failure:
            return Verdict([], difference=f"unchanged: {failure}")

        compared = []
        for changes, paths in _trials(loop):
            for path, fault in loop.outcomes(changes, paths):
                compared.append(path.__name__)
                if not fault:
                    continue
                if reason := loop.reason_to_set_aside():
                    return Verdict(compared, set_aside=reason)
                needed = ", ".join(change.value for change in loop.fewest_changes(changes, path))
                return Verdict(compared, difference=f"{path.__name__}, with [{needed}]: {fault}")
        return Verdict(compared, refusal=loop.refusal)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("count", type=int, help="of loops")
    parser.add_argument("--first", type=int, default=0, help="the first seed")
    parser.add_argument("--st", action="store_true", help="run Structured Text too, which takes ten seconds to parse")
    options = parser.parse_args()
    loops = Counter()
    runs = Counter()
    for seed in range(options.first, options.first + options.count):
        verdict = examine(seed, options.st)
        runs.update(verdict.compared)
        if verdict.refusal:
            loops["of them are on the grid, but cannot be exported"] += 1
            print(f"seed {seed}: not exported: {verdict.refusal}", flush=True)
        if verdict.difference:
            loops["differ"] += 1
            print(f"seed {seed}: {verdict.difference}", flush=True)
        elif verdict.set_aside:
            loops[f"are set aside, because {verdict.set_aside}"] += 1
            print(f"seed {seed}: set aside, because {verdict.set_aside}", flush=True)
        else:
            loops["agree"] += 1
    for outcome, count in sorted(loops.items()):
        print(f"{count} {outcome}")
    print("runs compared:", ", ".join(f"{count} {path}" for path, count in runs.most_common()))


if __name__ == "__main__":
    main()
