"""Renames that are followed wherever the name is used, so that the diagram means what it did.

Wires follow their ports afterwards, as they do after any edit.
"""

import re
from collections.abc import Callable, Iterable, Sequence

from ..blocks.appearance import NameSet
from ..errors import DiagramError, shorten
from ..expr.parser import CONSTANTS
from .expressions import (
    ANY,
    KEY,
    Expression,
    Slot,
    block_expressions,
    level_expressions,
    name_sets_of,
    overrides_in,
    own_runs,
    settings_of,
    slots_at,
)
from .levels import OUTPUT, Data, DiagramLevel

Renaming = Callable[[str], str]  # gives any other name back as it is


def _swap(old: str, new: str) -> Renaming:
    return lambda name: new if name == old else name


def _rename_keys(holder: Data, renaming: Renaming) -> None:
    """Each member keeps its place in the order. One whose new name is taken keeps its old one."""
    members = {key if renaming(key) in holder else renaming(key): value for key, value in holder.items()}
    holder.clear()
    holder.update(members)


def _rename_at(start: Slot, steps: list[str], renaming: Renaming) -> None:
    """Rename what stands at a place: the keys if it ends in KEY, and otherwise the texts."""
    if steps[-1:] == [KEY]:
        for slot in slots_at(start, steps[:-1]):
            if isinstance(slot.value, dict):
                _rename_keys(slot.value, renaming)
    else:
        for slot in slots_at(start, steps):
            if isinstance(slot.value, str):
                slot.put(renaming(slot.value))


def _rename_in(level: DiagramLevel, places: str, renaming: Renaming) -> None:
    for place in places.split():
        _rename_at(Slot([level.data], 0), place.split("."), renaming)


def _rename_overrides(level: DiagramLevel, renaming: Renaming) -> None:
    for overrides in overrides_in(level):
        _rename_keys(overrides, renaming)
    _rename_in(level, "figures.*.vary.parameter", renaming)


def _rename_signal(level: DiagramLevel, old: str, new: str) -> None:
    """Make the units and the figures follow a recorded signal, and its elements."""
    pattern = re.compile(re.escape(old) + r"(?=(\[[0-9]+\])?$)")

    def renaming(name: str) -> str:
        return new + name.removeprefix(old) if pattern.match(name) else name

    _rename_in(level, "figures.*.axes.*.signals.*", renaming)
    _rename_unit(level, old, new)


def _rename_unit(level: DiagramLevel, old: str, new: str) -> None:
    """A parameter and an output of one name share their unit, which the other then keeps."""
    units = level.data.get("units", {})
    if old in ("t", "z") or old not in units:
        return
    if old in level.parameters or old in level.outputs:
        units.setdefault(new, units[old])
    else:
        _rename_keys(units, _swap(old, new))


def _rename_uses(expressions: Iterable[Expression], old: str, new: str) -> None:
    for expression in expressions:
        if not expression.can_rename(old, new):
            raise DiagramError(
                f"{shorten(new)} could not be read in {shorten(expression.slot.value)}. "
                "Choose a name of letters, digits and underscores, which begins with a letter."
            )
        expression.rename(old, new)


def _clash(new: str, expression: Expression) -> DiagramError:
    return DiagramError(
        f"{shorten(new)} would have two meanings in {shorten(expression.slot.value)}. Choose another name."
    )


def rename_parameter(level: DiagramLevel, old: str, new: str) -> None:
    if new == "t":
        raise DiagramError("'t' cannot name a parameter, for it is the time. Choose another name.")
    if "." in new:
        raise DiagramError(f"{shorten(new)} would be taken for a block's parameter. Choose a name without a dot.")

    expressions = list(level_expressions(level))
    users = [expression for expression in expressions if old not in expression.own_names and expression.uses(old)]
    hiding = [expression for expression in users if new in expression.own_names]
    hidden = [expression for expression in expressions if new in CONSTANTS and expression.uses(new)]
    if hiding or hidden:
        raise _clash(new, (hiding or hidden)[0])
    _rename_uses(users, old, new)

    _rename_keys(level.parameters, _swap(old, new))
    _rename_unit(level, old, new)
    for outer, prefix in level.outwards():
        owner = prefix.removesuffix("/") + "." if prefix else ""
        _rename_overrides(outer, _swap(owner + old, owner + new))
    if level.parent:
        _rename_at(Slot(level.parent.blocks, level.name), ["parameters", KEY], _swap(old, new))


def rename_output(level: DiagramLevel, old: str, new: str) -> None:
    if new == "t":
        raise DiagramError("'t' cannot name an output, for it is the time. Choose another name.")
    _rename_keys(level.outputs, _swap(old, new))
    _rename_signal(level, old, new)
    if level.parent:
        _follow_port(level.parent, f"{level.name}.{old}", f"{level.name}.{new}")


def rename_scenario(level: DiagramLevel, old: str, new: str) -> None:
    _rename_in(level, "scenarios.KEY figures.*.scenarios.*", _swap(old, new))
    for run in own_runs(level):
        if run.get("scenario") == old:
            run["scenario"] = new


def _follow_port(level: DiagramLevel, old: str, new: str) -> None:
    """Make what records a port by its path follow it."""
    if not level.outputs:  # Its signals go by their ports.
        _rename_signal(level, old, new)
    for outer, prefix in level.outwards():
        if prefix:
            _rename_in(outer, "outputs.*", _swap(prefix + old, prefix + new))


def follow_block_outside(level: DiagramLevel, old: str, new: str) -> None:
    """Make the outputs and the overrides of the levels around this one follow a block that was renamed in it."""
    for outer, prefix in level.outwards():
        if prefix:
            renaming = _with_new_start(prefix + old, prefix + new)
            _rename_in(outer, "outputs.*", renaming)
            _rename_overrides(outer, renaming)


def _with_new_start(old: str, new: str) -> Renaming:
    pattern = re.compile(re.escape(old) + r"(?=[./]|$)")
    return lambda path: new + path.removeprefix(old) if pattern.match(path) else path


def name_set_at(entry: Data, path: Sequence[str | int]) -> NameSet | None:
    """The names that a block defines by the members at this path within its entry, if it does."""
    for names in name_sets_of(entry):
        steps = names.defined.split(".")[:-1]
        if names.defined and len(steps) == len(path) and all(step in (ANY, key) for step, key in zip(steps, path)):
            return names
    return None


def rename_own_name(level: DiagramLevel, block: str, names: NameSet, old: str, new: str) -> None:
    """Rename one of a block's own names, such as a state."""
    ports_before = _output_ports(level, block)
    if names.in_formulas:
        formulas = [formula for formula in block_expressions(level, block) if old in formula.own_names]
        users = [formula for formula in formulas if formula.uses(old)]
        is_taken = new in level.parameters or new in CONSTANTS or new == "t"
        clashing = [formula for formula in formulas if new in formula.own_names or (is_taken and formula.uses(new))]
        if users and clashing:
            raise _clash(new, clashing[0])
        _rename_uses(users, old, new)

    for place in (names.defined, *names.used.split()):
        first, *steps = place.split(".")
        for parameter, slot in settings_of(level, block):
            if parameter == first:
                _rename_at(slot, steps, _swap(old, new))

    ports_after = _output_ports(level, block)
    if len(ports_before) == len(ports_after):
        for before, after in zip(ports_before, ports_after):
            if before != after:
                _follow_port(level, f"{block}.{before}", f"{block}.{after}")


def _output_ports(level: DiagramLevel, block: str) -> tuple[str, ...]:
    """The block's outputs as its entry is now. `level.diagram` may be from before the edit."""
    return DiagramLevel({"blocks": {block: level.blocks[block]}}, level.home).ports(block, OUTPUT)
