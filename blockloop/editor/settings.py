"""The changes that forms make to a level, each at a path in its data."""

from collections.abc import Mapping
from contextlib import suppress
from functools import partial

from ..blocks.parameters import Stated
from ..errors import DiagramError, shorten
from . import references, registry
from .entries import value_of
from .expressions import names_at
from .levels import DiagramLevel
from .renaming import free_name
from .replies.documents import Rename
from .replies.forms import FieldKind, FieldPath
from .standard_form import enter_term
from .statements import acting_slot, own_slot, passed_to
from .tables import is_matrix


def _read(kind: FieldKind, text: str) -> Stated:
    """What a user has typed into a field of this kind."""
    if kind == "names":
        return [name.strip() for name in text.split(",") if name.strip()]
    if kind == "column":
        return column_of(text)
    if kind in ("text", "code"):
        return text
    value = value_of(text)
    is_one_column = is_matrix(value) and all(isinstance(row, list) and len(row) == 1 for row in value)
    return [member for (member,) in value] if kind == "vector" and is_one_column else value


def column_of(text: str) -> str | int:
    """A column's number or its name. A name that is all digits is typed in quotes."""
    text = text.strip()
    if text.isascii() and text.isdecimal():
        return int(text[:9])
    return text[1:-1] if len(text) > 1 and text[0] == text[-1] == '"' else text


@registry.edit
def enter(level: DiagramLevel, path: FieldPath, kind: FieldKind, text: str) -> None:
    """Set a value from the text in a field of this kind."""
    match path:
        case ["blocks", str(block), str(term)] if kind == "standard":
            enter_term(level, block, term, text)
            return
        case ["blocks", str(block), *within] if kind == "names" and block in level.blocks:
            _follow_listed_names(level, block, within, _read(kind, text))
    acting_slot(level, path).put(_read(kind, text))


def _follow_listed_names(level: DiagramLevel, block: str, within: FieldPath, entered: list[str]) -> None:
    """In a list of names, such as `inputs`, one counts as renamed if a new one stands in its place."""
    names = references.name_set_at(level.blocks[block], within)
    earlier = names_at(level.blocks[block], names.defined) if names else []
    if names and len(earlier) == len(entered) == len(set(entered)):
        for old, new in zip(earlier, entered):
            if old not in entered and new not in earlier:
                references.rename_own_name(level, block, names, old, new)


@registry.edit
def clear(level: DiagramLevel, path: FieldPath) -> None:
    """Remove a value. If a scenario states it, the diagram's own acts again."""
    match path:
        case ["parameters", str(name)]:
            passed_to(level).pop(name, None)
            slot = own_slot(level.data, path)
        case _:
            slot = acting_slot(level, path)
    with suppress(KeyError):
        del slot.holder[slot.key]


@registry.edit
def insert(level: DiagramLevel, path: FieldPath, blank: str, name: str | None) -> None:
    """Add a member with the value `blank`: under a name, or else at the end of a list. A wrong value is replaced."""
    slot = acting_slot(level, path)
    members = slot.get()
    if name is None:
        listed = members if isinstance(members, list) else []
        slot.put([*listed, value_of(blank)])
    else:
        named = members if isinstance(members, dict) else {}
        slot.put(named | {free_name(name, named): value_of(blank)})


@registry.edit
def rekey(level: DiagramLevel, path: FieldPath, name: str) -> registry.Changes:
    """Give a member another name, wherever it is used. It keeps its place in the order."""
    holder = acting_slot(level, path[:-1]).get()
    old = path[-1]
    new = name.strip()
    if not isinstance(holder, dict) or not isinstance(old, str) or old not in holder:
        raise DiagramError(f"there is no {shorten(old)} to rename.")
    if new == old:
        return registry.Changes()
    if not new:
        raise DiagramError("a name cannot be empty. Type one, or remove the row with its ×.")
    if new in holder:
        raise DiagramError(f"{shorten(new)} is taken. Choose another name.")

    renames: list[Rename] = []
    rename_here = partial(references.rename_keys, holder, references.swap(old, new))
    match path[:-1]:
        case ["parameters"]:
            renames = references.rename_parameter(level, old, new)
        case ["outputs"]:
            renames = references.rename_output(level, old, new)
        case ["scenarios"]:
            renames = references.rename_scenario(level, old, new)
        case ["blocks", str(block), *within]:
            names = references.name_set_at(level.blocks[block], within)
            # A name that the block has already, as an output of another state, is being taken up, and not changed.
            if names and new not in names_at(level.blocks[block], names.defined):
                rename_here = partial(references.rename_own_name, level, block, names, old, new)
            renames = references.with_ports_followed(level, block, rename_here)
        case _:
            rename_here()
    return registry.Changes(renames=tuple(renames))


@registry.edit
def assign(level: DiagramLevel, values: Mapping[str, float]) -> None:
    """Set parameters of the whole diagram, from a slider or a search."""
    for name, value in values.items():
        if name not in level.root.parameters:
            raise DiagramError(f"the diagram no longer has a parameter {shorten(name)}.")
        acting_slot(level.root, ["parameters", name]).put(int(value) if _is_small_whole(value) else value)


def _is_small_whole(value: float) -> bool:
    return value.is_integer() and abs(value) < 1e15
