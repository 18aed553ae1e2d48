"""Subsystems unfolded into one list of blocks, with overrides applied, in the order of their signals."""

from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Literal, NamedTuple, TypeAlias

import networkx as nx

from .. import limits
from ..blocks.base import Block, fields
from ..blocks.parameters import Array, Stated, validated
from ..blocks.routing import Inport
from ..errors import DiagramError, Part, Problem, collecting, inside, report, shorten, suggest
from ..expr.gates import Enable, Trigger
from ..expr.signal import Signal
from .diagram import Diagram, Port, checked_sections, origin_of, recorded_ports, sources_of, wiring_problems
from .placeholders import leave_out_placeholders
from .subsystem import Subsystem, control_ports, inner_diagram

Record: TypeAlias = Literal["all"] | tuple[str, ...]  # signals by their paths


class _Through(Block):
    """An Inport that is fed from outside."""

    def equations(self, u: Signal) -> Signal:
        return u


class Control(NamedTuple):
    """When a subsystem runs, and the outputs that feed its enable and its trigger."""

    enable: Enable | None
    trigger: Trigger | None
    sources: dict[str, Port]


@dataclass(eq=False)
class Level:
    """The parameters of the top diagram or of one subsystem. `passed` ones are evaluated in the parent."""

    path: str
    folder: Path | None
    parameters: dict[str, Stated]
    passed: dict[str, Stated]
    parent: "Level | None"
    control: Control | None = None

    def slot(self, name: str) -> str:
        """The name under which a run overrides this parameter."""
        return f"{self.path}.{name}" if self.path else name


@dataclass
class Placed:
    block: Block
    level: Level
    sources: list[Port]


@dataclass
class Flat:
    levels: list[Level] = field(default_factory=list)
    blocks: dict[str, Placed] = field(default_factory=dict)
    outputs: dict[str, Port] = field(default_factory=dict)
    aliases: dict[Port, Port] = field(default_factory=dict)  # from a subsystem's output to the port inside
    unasked: set[str] = field(default_factory=set)  # the outputs that are left out if a block does not offer them
    time_unit: str | None = None

    def resolved(self, port: Port) -> Port:
        while port in self.aliases:
            port = self.aliases[port]
        return port

    def upstream(self) -> nx.DiGraph:
        """Edges from each block to those that feed it. Sorted, so the order of adding blocks changes nothing."""
        graph = nx.DiGraph()
        graph.add_nodes_from(sorted(self.blocks))
        graph.add_edges_from([(name, source.block) for name in graph for source in self.blocks[name].sources])
        return graph

    def order(self) -> list[str]:
        """Each block after those that feed it, except along a feedback wire."""
        return list(nx.dfs_postorder_nodes(self.upstream()))

    def find(self, text: str) -> Port:
        """The port of a recorded signal's name, or of `block`, `block.port` or `subsystem/block`."""
        if not isinstance(text, str):
            raise DiagramError(f"a signal is named by one string, not by {shorten(text)}.")
        name, _, port = text.partition(".")
        ports = [*self.blocks[name].block.output_ports] if name in self.blocks else []
        ports += [alias.name for alias in self.aliases if alias.block == name]
        if text in self.outputs:
            return self.outputs[text]
        terms = self.blocks[name].block._terms_ if name in self.blocks else ()
        if port in (*ports, *terms) or (not port and len(ports) == 1):
            return self.resolved(Port(name, port or ports[0]))
        known = [f"{name}.{each}" for each in ports] or [*self.outputs, *self.blocks]
        raise DiagramError(f"{shorten(text)} is neither a named output nor an output port. {suggest(text, known)}")

    def record_all(self) -> None:
        """Add every output port and every term to the outputs, each under its path."""
        ports = [Port(path, name) for path, placed in self.blocks.items() for name in placed.block.output_ports]
        counts = Counter(port.block for port in (*ports, *self.aliases))
        terms = [Port(path, name) for path, placed in self.blocks.items() for name in placed.block._terms_]
        places = {path: place for place, path in enumerate(self.blocks)}
        for port in (*sorted([*ports, *terms], key=lambda port: places[port.block]), *self.aliases):
            signal, is_term = (
                self.resolved(port),
                port.block in places and port.name in self.blocks[port.block].block._terms_,
            )
            is_alone = counts[port.block] == 1 and not is_term and port.block != "t"
            is_free = self.outputs.get(port.block, signal) == signal
            name = port.block if is_alone and is_free else f"{port.block}.{port.name}"
            self.outputs.setdefault(name, signal)
            if is_term:
                self.unasked.add(name)


class _Unfolding:
    def __init__(self, overrides: Mapping[str, Stated]) -> None:
        self.flat = Flat()
        self.problems: list[Problem] = []
        self.changes: dict[str, dict[str, Stated]] = {}
        for key, value in overrides.items():
            owner, _, name = str(key).rpartition(".")
            self.changes.setdefault(owner, {})[name] = value

    def unfold(
        self, diagram: Diagram, path: str, passed: dict[str, Stated], parent: Level | None, fed: dict[str, Port]
    ) -> Level:
        prefix = path + "/" if path else ""
        folder = origin_of(diagram).folder or (parent.folder if parent else None)
        level = Level(path, folder, checked_sections(diagram)["parameters"], dict(passed), parent)
        self.flat.levels.append(level)
        self.override_parameters(level)
        self.problems += [problem.inside(Part.BLOCK, path) for problem in wiring_problems(diagram)]
        for name, block in diagram.blocks.items():
            if len(self.flat.blocks) > limits.BLOCKS:
                raise DiagramError(
                    f"the diagram unfolds to more than the limit of {limits.BLOCKS:,} blocks. Use vectors."
                )
            wired = {port: sources_of(diagram).get(Port(name, port)) for port in block.input_ports}
            sources = {port: Port(prefix + source.block, source.name) for port, source in wired.items() if source}
            if isinstance(block, Subsystem):
                inner = inner_diagram(block, folder)
                controls = {port: sources.pop(port) for port in control_ports(block) if port in sources}
                below = self.unfold(inner, prefix + name, block.parameters, level, sources)
                below.control = Control(block.enable, block.trigger, controls) if controls else None
                for output, port in recorded_ports(inner).items():
                    self.flat.aliases[Port(prefix + name, output)] = Port(f"{prefix}{name}/{port.block}", port.name)
            elif isinstance(block, Inport) and name in fed:
                self.flat.blocks[prefix + name] = Placed(_Through(), level, [fed[name]])
            else:
                self.flat.blocks[prefix + name] = Placed(
                    self.overridden(prefix + name, block), level, [*sources.values()]
                )
        return level

    def override_parameters(self, level: Level) -> None:
        for name, value in self.changes.pop(level.path, {}).items():
            with collecting(self.problems):
                if name not in level.parameters:
                    hint = suggest(name, level.parameters) if level.parameters else "Name one as block.parameter."
                    message = f"there is no parameter {shorten(level.slot(name))} to set. {hint}"
                    raise DiagramError(Problem(message, parameter=level.slot(name)))
                (level.passed if level.parent else level.parameters)[name] = validated(name, Array, value)

    def overridden(self, path: str, block: Block) -> Block:
        if path not in self.changes:
            return block
        with collecting(self.problems), inside(Part.BLOCK, path):
            changed = block.replace(**self.changes.pop(path))
            if (changed.input_ports, changed.output_ports) != (block.input_ports, block.output_ports):
                raise DiagramError("an override cannot change a block's ports. Edit the diagram.")
            return changed
        return block


def unfolded(diagram: Diagram, overrides: Mapping[str, Stated], record: Record = ()) -> Flat:
    """`record` adds to the outputs."""
    unfolding = _Unfolding(overrides)
    unfolding.unfold(diagram, "", {}, None, {})
    flat, problems = unfolding.flat, unfolding.problems
    for owner, changes in unfolding.changes.items():
        message = f"there is no block {shorten(owner)} to set {next(iter(changes))!r} in."
        problems.append(Problem(f"{message} {suggest(owner, flat.blocks)}"))
    if not flat.blocks:
        problems.append(Problem("the diagram has no blocks. Add some."))
    report(problems)
    for placed in flat.blocks.values() if flat.aliases else ():
        placed.sources = [flat.resolved(source) for source in placed.sources]
    flat.outputs = {name: flat.resolved(port) for name, port in recorded_ports(diagram).items()}
    if record == "all":
        flat.record_all()
    else:
        flat.outputs |= {text: flat.find(text) for text in record}
    flat.time_unit = checked_sections(diagram)["units"].get("t")
    return flat


def flatten(diagram: Diagram, overrides: Mapping[str, Stated], record: Record = ()) -> Flat:
    """As `unfolded`, and ready to be traced."""
    flat = unfolded(diagram, overrides, record)
    leave_out_placeholders(flat)
    return flat


def stated_value(diagram: Diagram, name: str) -> Stated:
    """What the diagram gives for a parameter that can be overridden: a number, an expression, a list or None."""
    flat = flatten(diagram, {})
    known = {
        level.slot(key): value for level in flat.levels for key, value in (level.parameters | level.passed).items()
    }
    for path, placed in flat.blocks.items():
        known |= {f"{path}.{key}": getattr(placed.block, key) for key in fields(type(placed.block))}
    if name not in known:
        raise DiagramError(f"there is no parameter {shorten(name)} to set. {suggest(name, known)}")
    return known[name]
