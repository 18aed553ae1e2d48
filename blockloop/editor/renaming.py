"""Names: finding a free one, and changing one wherever it is used."""

import re
from collections.abc import Container
from itertools import count

from ..blocks.routing import Outport
from ..errors import DiagramError
from ..graph.diagram import Diagram, checked_sections
from ..graph.renaming import renamed, renamed_sections
from . import registry
from .layout import pinned
from .levels import DiagramLevel
from .references import follow_block_outside
from .replies.documents import Rename


def free_name(wanted: str, taken: Container[str]) -> str:
    """The wanted name, or if that is taken, its stem with the first free number."""
    if wanted not in taken:
        return wanted
    stem = re.sub(r"\d+$", "", wanted)
    return next(name for number in count(2) if (name := f"{stem}{number}") not in taken)


@registry.edit
def rename(level: DiagramLevel, old: str, new: str) -> registry.Changes:
    if new != old:
        level.diagram.copy().rename(old, new)  # This refuses a bad name.
        pinned(level)
        rename_everywhere(level, old, new)
        follow_block_outside(level, old, new)
    renames: list[Rename] = [{"kind": "block", "old": level.path_of(old), "new": level.path_of(new)}]
    if not level.parent and isinstance(level.diagram.blocks.get(old), Outport):
        renames.append({"kind": "output", "old": old, "new": new})
    return registry.Changes(renames=tuple(renames))


def rename_everywhere(level: DiagramLevel, old: str, new: str | None) -> None:
    """Rename a block as `Diagram.rename` does, or remove it if `new` is None.

    A section with a mistake stays as it is, and so does one that has no need to change.
    """
    # An Outport's signal goes by the block's name, as all signals do in a diagram without outputs.
    has_outputs = bool(level.outputs or level.diagram.outputs) and not isinstance(
        level.diagram.blocks.get(old), Outport
    )
    blocks = {renamed(name, old, new): entry for name, entry in level.blocks.items()}
    level.put("blocks", {name: entry for name, entry in blocks.items() if name})

    pairs = [[renamed(source, old, new), renamed(target, old, new)] for source, target in level.connections]
    level.put("connections", [pair for pair in pairs if all(pair)])

    outputs = {name: renamed(port, old, new) for name, port in level.outputs.items()}
    level.put("outputs", {name: port for name, port in outputs.items() if port})

    for key in ("scenarios", "uncertainty", "requirements", "units", "figures", "layout", "routes"):
        try:
            sections = checked_sections(Diagram(**{key: level.data.get(key, {})}))
        except DiagramError:
            continue
        changed = renamed_sections(sections, old, new, has_outputs, level.outputs)[key]
        if changed != sections[key]:
            level.put(key, changed)
