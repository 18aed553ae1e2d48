"""The changes that forms make to a level, each at a path in its data."""

from collections.abc import Mapping, Sequence
from contextlib import suppress

from ..blocks.parameters import Stated
from ..errors import DiagramError, shorten
from . import registry
from .entries import value_of
from .forms import FieldKind, Key, read
from .levels import DiagramLevel
from .renaming import free_name

NEW_KEY = "name"


def _holder(level: DiagramLevel, path: Sequence[Key]) -> Stated:
    """What holds the value at the path. Objects that are missing on the way are made."""
    holder = level.data
    try:
        for key in path[:-1]:
            if isinstance(holder, dict) and holder.get(str(key)) is None:
                holder[str(key)] = {}
            holder = holder[key]  # type: ignore[index]
        last = path[-1]
        if isinstance(holder, dict) and isinstance(last, str):
            return holder
        if isinstance(holder, list) and isinstance(last, int) and 0 <= last < len(holder):
            return holder
    except (LookupError, TypeError):
        pass
    raise DiagramError(f"there is no setting {shorten(path)}.")


@registry.edit
def enter(level: DiagramLevel, path: Sequence[Key], kind: FieldKind, text: str) -> None:
    """Set a value from the text in a field of this kind."""
    _holder(level, path)[path[-1]] = read(kind, text)


@registry.edit
def clear(level: DiagramLevel, path: Sequence[Key]) -> None:
    with suppress(KeyError):
        del _holder(level, path)[path[-1]]


@registry.edit
def insert(level: DiagramLevel, path: Sequence[Key], blank: str, is_named: bool) -> None:
    """Add a member with the value `blank`, at the end of a list or under a new name. A wrong value is replaced."""
    holder = _holder(level, path)
    key = path[-1]
    members = holder.get(key) if isinstance(holder, dict) else holder[key]
    if is_named:
        named = members if isinstance(members, dict) else {}
        holder[key] = named | {free_name(NEW_KEY, named): value_of(blank)}
    else:
        listed = members if isinstance(members, list) else []
        holder[key] = [*listed, value_of(blank)]


@registry.edit
def rekey(level: DiagramLevel, path: Sequence[Key], name: str) -> None:
    """Give a member another name. It keeps its place in the order."""
    holder = _holder(level, path)
    name = name.strip()
    if not isinstance(holder, dict) or not name or (name in holder and name != path[-1]):
        raise DiagramError(f"{shorten(name)} is empty or taken. Choose another name.")
    members = {name if key == path[-1] else key: value for key, value in holder.items()}
    holder.clear()
    holder.update(members)


@registry.edit
def assign(level: DiagramLevel, values: Mapping[str, float]) -> None:
    """Set parameters of the diagram, from a slider or a search."""
    level.root.put("parameters", level.root.parameters | dict(values))
