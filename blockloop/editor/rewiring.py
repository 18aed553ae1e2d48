"""How wires follow a block whose ports change."""

from ..graph.diagram import Port, Side
from .levels import INPUT, OUTPUT, DiagramLevel


def _followed(end: str, side: Side, before: DiagramLevel, after: DiagramLevel) -> str | None:
    """What an end of a wire becomes when its block's ports change, or None if its port is gone."""
    old = before.port(end, side)
    if old is None or old.block not in after.blocks:
        return end
    if after.port(end, side) or after.is_faulty(old.block):
        return end

    old_names = before.ports(old.block, side)
    new_names = after.ports(old.block, side)
    if old.name in new_names:  # It was the only port on its side, and now has to be named.
        return after.text(old, side)
    if before.is_faulty(old.block):
        return end  # Its ports had no order to go by. The check will say so.

    # A port counts as renamed if a new name stands in its place.
    if len(old_names) != len(new_names):
        return None
    successor = new_names[old_names.index(old.name)]
    return None if successor in old_names else after.text(Port(old.block, successor), side)


def rewire(before: DiagramLevel, after: DiagramLevel) -> None:
    """Make wires and outputs follow the blocks whose ports have changed. A wire to a port that is gone goes too."""
    pairs = [
        [_followed(source, OUTPUT, before, after), _followed(target, INPUT, before, after)]
        for source, target in after.connections
    ]
    after.put("connections", [pair for pair in pairs if all(pair)])
    after.put("outputs", {name: _followed(end, OUTPUT, before, after) or end for name, end in after.outputs.items()})
