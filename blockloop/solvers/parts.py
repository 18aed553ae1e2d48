"""The parts of the scheduler that are compiled only for a diagram that needs them."""

import contextlib
import os
import subprocess
import sys
from collections.abc import Callable, Sequence
from pathlib import Path

from ..native import Entry, usable_cores
from . import explicit, history, instants, scheduler, sliding, survey
from .run import RunBuffer

# By their fields in the run. Some depend on the survey's degree.
_PARTS: dict[str, Callable[[int], Entry]] = {
    "inspect": survey.inspector,
    "settle": lambda _: instants.settle,
    "recall": history.reader,
    "explicit": lambda _: explicit.attempt,
    "decide_slides": lambda _: sliding.decide,
    "blended_rates": lambda _: sliding.blended_rates,
    "blended_survey": lambda _: sliding.blended_survey,
    "blended_outputs": lambda _: sliding.blended_outputs,
}
_HELPED = ("inspect", "explicit")  # about half of the work


def _needed(run: RunBuffer) -> list[str]:
    needs = {
        "inspect": run.lines or run.switches,
        "settle": run.lines or run.switches or run.memories or run.checks,
        "recall": run.lines,
        "explicit": not run.starts_stiff,
    }
    return [name for name in _PARTS if needs.get(name, run.max_slides)]


def addresses(degree: int, names: Sequence[str]) -> list[int]:
    return [_PARTS[name](degree).address for name in names]


def link(run: RunBuffer) -> int:
    """Give the run the parts that it needs, and return the scheduler's address.

    numba compiles on one core. So while the scheduler is compiled here, another process puts some parts in the cache.
    """
    names, helpers = _needed(run), list[subprocess.Popen[bytes]]()
    handed_over = [name for name in names if name in _HELPED]

    def start_helper() -> None:
        if handed_over and usable_cores() > 1 and Path(sys.executable or "").name.lower().startswith("python"):
            code = f"from {__name__} import addresses; addresses({run.degree}, {handed_over})"
            paths, quiet = os.environ | {"PYTHONPATH": str(Path(__file__).parents[2])}, subprocess.DEVNULL
            with contextlib.suppress(OSError):  # Without a helper it only takes longer.
                helpers.append(
                    subprocess.Popen([sys.executable, "-P", "-c", code], env=paths, stdin=quiet, stderr=quiet)
                )

    try:
        address = scheduler.advance.load(start_helper)
        addresses(run.degree, [name for name in names if name not in handed_over])
        for helper in helpers:
            helper.wait()
    finally:
        for helper in helpers:
            helper.kill()
    for name, part in zip(names, addresses(run.degree, names)):
        setattr(run, name, part)
    return address
