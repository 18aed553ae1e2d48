"""How wires follow a block whose ports change."""

from ..errors import warn
from ..graph.diagram import Port, Side, inside_of, named_ports, recorded_ports
from .layout import put_routes, routes_of
from .levels import INPUT, OUTPUT, DiagramLevel, inner_of
from .renaming import free_name


def _signal_behind(level: DiagramLevel, port: Port) -> Port | None:
    """The port inside a subsystem that one of its outputs stands for."""
    inner = inside_of(level.diagram.blocks[port.block])
    return recorded_ports(inner).get(port.name) if inner else None


def _output_for(level: DiagramLevel, block: str, signal: Port | None) -> str | None:
    """The subsystem's output that stands for this port inside it."""
    inner = inside_of(level.diagram.blocks[block])
    return next((name for name, port in recorded_ports(inner).items() if port == signal), None) if inner else None


def _has_named_outputs(level: DiagramLevel, block: str) -> bool | None:
    """None if the block is no subsystem."""
    inner = inside_of(level.diagram.blocks[block])
    return None if inner is None else bool(named_ports(inner))


def _name_used_outputs(before: DiagramLevel, after: DiagramLevel) -> None:
    """A subsystem that gets its first named output has no others. So those that are in use are named too."""
    ends = [*(source for source, _ in after.connections), *after.outputs.values()]
    for old in dict.fromkeys(before.port(end, OUTPUT) for end in ends):
        if old is None or inner_of(after.blocks.get(old.block)) is None or inner_of(before.blocks[old.block]) is None:
            continue
        if _has_named_outputs(before, old.block) is not False:
            continue
        signal = _signal_behind(before, old)
        inner = after.inside([old.block])
        if signal and inner.port(".".join(signal), OUTPUT) and not _output_for(after, old.block, signal):
            name = free_name(old.name, inner.diagram.outputs)
            inner.put("outputs", inner.outputs | {name: inner.text(signal, OUTPUT)})
            after.refresh()


def _followed(end: str, side: Side, before: DiagramLevel, after: DiagramLevel) -> str | None:
    """What an end of a wire becomes when its block's ports change, or None if its port is gone."""
    old = before.port(end, side)
    if old is None or old.block not in after.blocks or after.is_faulty(old.block):
        return end

    old_names = before.ports(old.block, side)
    new_names = after.ports(old.block, side)
    if old_names == new_names:
        return end
    if side == OUTPUT and (same := _output_for(after, old.block, _signal_behind(before, old))):
        is_kept = old.name in new_names and _signal_behind(after, old) == _signal_behind(before, old)
        successor = Port(old.block, old.name if is_kept else same)
        return end if after.port(end, side) == successor else after.text(successor, side)

    if side == OUTPUT and _has_named_outputs(before, old.block) and _has_named_outputs(after, old.block) is False:
        return None  # Its outputs are now those of its blocks, and none of them is a successor.
    if after.port(end, side):
        return end
    if old.name in new_names:  # It was the only port on its side, and now has to be named.
        return after.text(old, side)
    if before.is_faulty(old.block):
        return end  # Its ports had no order to go by. The check will say so.

    # A port counts as renamed if a new name stands in its place.
    if len(old_names) != len(new_names):
        return None
    name = new_names[old_names.index(old.name)]
    return None if name in old_names else after.text(Port(old.block, name), side)


def rewire(before: DiagramLevel, after: DiagramLevel) -> None:
    """Make wires and outputs follow the blocks whose ports have changed. A wire to a port that is gone goes too."""
    _name_used_outputs(before, after)
    routes = routes_of(after)
    old_routes = routes_of(before)
    connections = []
    for source, target in after.connections:
        new_source = _followed(source, OUTPUT, before, after)
        new_target = _followed(target, INPUT, before, after)
        if not new_source or not new_target:
            warn(f"The wire from {source} to {target} is removed, for its port is gone. Undo brings back both.")
            continue
        connections.append([new_source, new_target])
        old_port = before.port(target, INPUT) if old_routes else None
        new_port = after.port(new_target, INPUT) if old_routes else None
        if new_port and old_port in old_routes and new_port != old_port:
            routes[new_port] = old_routes[old_port]

    after.put("connections", connections)
    after.put("outputs", {name: _followed(end, OUTPUT, before, after) or end for name, end in after.outputs.items()})
    if old_routes:
        put_routes(after, routes)
