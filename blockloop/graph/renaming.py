"""How a diagram's sections change when a block is renamed or removed.

Throughout, `new` is None if the block `old` is removed.
"""

import copy
import re
from collections.abc import Container

from ..blocks.parameters import Stated
from .sections import LOOP_MEASURES


def renamed(text: str, old: str, new: str | None) -> str | None:
    """`block`, `block.member` or `block/inner`, with the new name. None if its block is removed."""
    if re.split("[./]", text)[0] != old:
        return text
    return None if new is None else new + text.removeprefix(old)


def _setting(name: str, old: str, new: str | None) -> str | None:
    """The new name of an override. One without a dot is a parameter of the diagram, and stays."""
    return renamed(name, old, new) if "." in name else name


def _overrides(overrides: dict[str, Stated], old: str, new: str | None) -> dict[str, Stated]:
    return {kept: value for name, value in overrides.items() if (kept := _setting(name, old, new))}


def renamed_sections(
    sections: dict[str, Stated], old: str, new: str | None, has_outputs: bool, outputs: Container[str]
) -> dict[str, Stated]:
    """The sections that can name a block. Without named outputs, signals go by their blocks' names, and change too.

    A loop is opened at a block, unless one of the `outputs` has that name. A requirement outlasts what it names.
    """

    def signal(name: str) -> str:
        if has_outputs or name == "t" or name in outputs:
            return name
        if name.startswith(old + "[") and new:  # an element of a vector
            return new + name.removeprefix(old)
        return renamed(name, old, new) or name

    def opening(name: str) -> str:
        return name if name in outputs else renamed(name, old, new) or name

    requirements = copy.deepcopy(sections["requirements"])
    for requirement in requirements.values():
        follow = opening if requirement["measure"] in LOOP_MEASURES else signal
        names = requirement["of"]
        requirement["of"] = follow(names) if isinstance(names, str) else [follow(name) for name in names]

    figures = copy.deepcopy(sections["figures"])
    for figure in figures.values():
        for run in figure.get("runs", ()):
            if "parameters" in run and "diagram" not in run:
                run["parameters"] = _overrides(run["parameters"], old, new)
        for axes in figure["axes"]:
            axes["signals"] = [signal(name) for name in axes["signals"]]
        if vary := figure.get("vary"):
            vary["parameter"] = _setting(vary["parameter"], old, new) or vary["parameter"]
    return {
        "scenarios": {name: _overrides(overrides, old, new) for name, overrides in sections["scenarios"].items()},
        "uncertainty": _overrides(sections["uncertainty"], old, new),
        "requirements": requirements,
        "units": {signal(name): unit for name, unit in sections["units"].items()},
        "figures": figures,
        "layout": {kept: place for name, place in sections["layout"].items() if (kept := renamed(name, old, new))},
        "routes": {kept: bends for port, bends in sections["routes"].items() if (kept := renamed(port, old, new))},
    }
