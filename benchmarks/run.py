"""Every workload on blockloop and its peers, with the accuracy checked. Prints the tables of docs/performance.md."""

import argparse
import sys
import warnings
from functools import cache
from importlib.metadata import version
from typing import NamedTuple

import by_hand
import numpy as np
import scaling
import tuning
import with_blockloop
import with_casadi
import with_jaxonomy
import with_pathsim
import with_scipy
from timing import best, best_in_turns, ms, once, print_table
from workloads import CASES, REFERENCES, STUDIES, TOLERANCE, Attempts, Call, Reference

import blockloop as bl

WORKLOADS = [*REFERENCES, *STUDIES]
PARTS = scaling.PARTS | tuning.PARTS
SLOW = 10  # seconds; a call that takes longer is timed only once more
TOOLS = {
    "blockloop, default": with_blockloop.default,
    "blockloop, best": with_blockloop.best,
    "hand-written": by_hand.attempts,
    "CasADi": with_casadi.attempts,
    "solve_ivp": with_scipy.attempts,
    "jaxonomy": with_jaxonomy.attempts,
    "PathSim": with_pathsim.attempts,
}


@cache
def reference(workload: str) -> Reference:
    """That of a Monte Carlo study is the hand-written code with 20 times the steps."""
    if workload not in STUDIES:
        return REFERENCES[workload]
    values = by_hand.study(workload, is_fine=True)()
    return Reference(values, np.ptp(values))


class Score(NamedTuple):
    seconds: float
    error: float
    settings: str
    call: Call


def score(workload: str, attempts: Attempts) -> Score | None:
    """Of each method, the loosest accurate settings; of those, the fastest. Failing that, the most accurate."""
    accurate, others = {}, []
    for settings, call in attempts:
        if (method := settings.partition(",")[0]) not in accurate:
            try:
                seconds, values = once(call)
            except (bl.SimulationError, bl.BlockloopWarning):  # The step is too long to be stable.
                continue
            found = Score(seconds, reference(workload).error(values), settings, call)
            if found.error <= TOLERANCE:
                accurate[method] = found._replace(seconds=best(call, least=1))
            others.append(found)
    return min(accurate.values(), default=min(others, key=lambda each: each.error, default=None))


def compare(workloads: list[str], tools: list[str]) -> None:
    times, details = [], []
    for workload in workloads:
        print(f"{workload} …", file=sys.stderr)
        scores = {tool: found for tool in tools if (found := score(workload, TOOLS[tool](workload)))}
        quick = [tool for tool in scores if scores[tool].seconds < SLOW]
        for tool, seconds in zip(quick, best_in_turns([scores[tool].call for tool in quick])):
            scores[tool] = scores[tool]._replace(seconds=seconds)
        peer = scores.get("hand-written") or scores.get("CasADi")
        times.append([workload + ", per case" * (workload in CASES)] + ["–"] * len(tools))
        for tool, (seconds, error, settings, _) in scores.items():
            ratio = f" ({float(f'{seconds / peer.seconds:.2g}'):,g}×)" if peer else ""
            cell = ms(seconds / CASES.get(workload, 1)) + ratio
            times[-1][1 + tools.index(tool)] = cell if error <= TOLERANCE else f"not accurate, {cell}"
            details.append([workload, tool, settings, f"{error:.0e}"])
    print_table(["ms", *tools], times)
    print_table(["Workload", "Tool", "Settings", "Error"], details)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", metavar="PART", help=f"of {', '.join([*WORKLOADS, *PARTS])}")
    parser.add_argument("--without", action="append", default=[], choices=TOOLS, help="leave a tool out")
    arguments = parser.parse_args()
    parts = arguments.parts or [*WORKLOADS, *PARTS]
    print(
        ", ".join(f"{name} {version(name)}" for name in ("numba", "casadi", "scipy", "jaxonomy", "pathsim")), end="\n\n"
    )
    warnings.simplefilter("error", bl.BlockloopWarning)
    compare([part for part in parts if part in WORKLOADS], [tool for tool in TOOLS if tool not in arguments.without])
    print_table(["Measure", "Result"], [row for part in parts if part in PARTS for row in PARTS[part]()])
