"""A diagram: named blocks, the wires between their ports, and how to run it."""

import copy
from collections.abc import Container, Iterator, Mapping, Sequence
from functools import singledispatch
from itertools import pairwise
from pathlib import Path
from typing import NamedTuple, cast, get_origin

import networkx as nx

from .. import limits
from ..arguments import names_in
from ..blocks.base import Block, placed_in
from ..blocks.parameters import Stated, validated
from ..errors import DiagramError, Part, Problem, block_error, inside, report, shorten, suggest
from ..files import PathLike
from .renaming import renamed, renamed_sections
from .sections import SECTIONS, Figure, Position, Simulation
from .writing import Document, save


class Port(NamedTuple):
    block: str
    name: str


class Origin(NamedTuple):
    """The file that a diagram was read from."""

    folder: Path | None = None  # what relative paths start from
    name: str = ""  # for messages
    schema: str | None = None


class Diagram:
    """Blocks, wires and settings. The keyword arguments are the sections of a diagram file of the same names."""

    def __init__(
        self,
        name: str = "",
        parameters: Mapping[str, Stated] | None = None,
        *,
        description: str = "",
        simulation: Mapping[str, Stated] | None = None,
        scenarios: Mapping[str, Mapping[str, Stated]] | None = None,
        units: Mapping[str, str] | None = None,
        figures: Mapping[str, Stated] | None = None,
        notes: Sequence[str] | None = None,
        layout: Mapping[str, Stated] | None = None,
    ) -> None:
        self.name = name
        self.description = description
        self.parameters = cast(dict[str, Stated], {} if parameters is None else parameters)
        self.simulation = cast(Simulation, {} if simulation is None else simulation)
        self.scenarios = cast(dict[str, dict[str, Stated]], {} if scenarios is None else scenarios)
        self.units = cast(dict[str, str], {} if units is None else units)
        self.figures = cast(dict[str, Figure], {} if figures is None else figures)
        self.notes = cast(list[str], [] if notes is None else notes)
        self.layout = cast(dict[str, Position], {} if layout is None else layout)
        self.blocks: dict[str, Block] = {}
        self._sources: dict[Port, Port] = {}  # for each connected input
        self._outputs: dict[str, Port] = {}
        self._folder: Path | None = None  # what relative paths start from
        self._origin = ""  # the file's name, for messages
        self._schema: str | None = None
        vars(self).update(checked_sections(self))

    def add(self, name: str, block: Block) -> str:
        """Add a block under a new name, and return the name."""
        self._check_free(name)
        if not isinstance(block, Block):
            hint = (
                f"Call it: {block.__name__}(...)."
                if isinstance(block, type)
                else "For a linear system, use TransferFunction.from_system."
            )
            raise block_error(name, f"{shorten(block)} is not a block. {hint}")
        if len(self.blocks) >= limits.BLOCKS:
            raise too_many_blocks()
        with inside(Part.BLOCK, name):
            block = placed_in(block, self._folder)
            if len(block.input_ports) + len(block.output_ports) > limits.PORTS + 1:
                raise DiagramError(f"it has more than the limit of {limits.PORTS:,} ports. Use vectors.")
        self.blocks[name] = block
        return name

    def replace(self, name: str, block: Block) -> None:
        """Put another block in this one's place. Wires keep their ports' names; a lone port may have a new name."""
        self._check_known(name)
        twin = self.copy()
        twin.blocks, twin._sources, twin._outputs = {}, {}, {}
        for each, old in self.blocks.items():
            twin.add(each, block if each == name else old)

        def kept(port: Port, side: str) -> str:
            holder = block_at(twin, port.block)
            named = holder is not None and port.name in (*getattr(holder, side), *holder._terms_)
            return f"{port.block}.{port.name}" if named else self._text(port, side)

        for target, source in self._sources.items():
            twin.connect(kept(source, "output_ports"), kept(target, "input_ports"))
        for output, port in self._outputs.items():
            twin.output(output, kept(port, "output_ports"))
        self.blocks, self._sources, self._outputs = twin.blocks, twin._sources, twin._outputs

    def remove(self, name: str) -> None:
        """Take a block out, with its wires, the outputs that record it, and what the scenarios set in it."""
        self._check_known(name)
        self._follow(name, None)

    def rename(self, old: str, new: str) -> None:
        """Give a block a new name, which its wires, the outputs, the scenarios and the figures follow."""
        self._check_known(old)
        if new != old:
            self._check_free(new)
            self._follow(old, new)

    def _follow(self, old: str, new: str | None) -> None:
        def moved(port: Port) -> Port | None:
            path = renamed(port.block, old, new)
            return None if path is None else port._replace(block=path)

        vars(self).update(renamed_sections(checked_sections(self), old, new, bool(self._outputs)))
        self.blocks = {kept: block for name, block in self.blocks.items() if (kept := renamed(name, old, new))}
        self._sources = {
            a: b for target, source in self._sources.items() if (a := moved(target)) and (b := moved(source))
        }
        self._outputs = {name: there for name, port in self._outputs.items() if (there := moved(port))}

    def disconnect(self, source: str, target: str | None = None) -> None:
        """Take out the wire from an output to an input. An input alone will do, since it has only one."""
        end = find_port(self, source if target is None else target, "input")
        start = self._sources.get(end)
        if start is None:
            raise block_error(end.block, f"input {end.name!r} has no wire to take out.", port=end.name)
        if target is not None and find_port(self, source, "output") != start:
            fed_by = self._text(start, "output_ports")
            message = f"input {end.name!r} is fed by {fed_by!r}, not by {source!r}. Name that, or the input alone."
            raise block_error(end.block, message, port=end.name)
        del self._sources[end]

    def connect(self, source: str, target: str) -> None:
        """Wire an output to an input. Each is `block.port`, or `block` where that side has one port."""
        self._wire(find_port(self, source, "output"), find_port(self, target, "input"))

    def chain(self, *names: str) -> None:
        """Wire each block to the next one's first free input. `block.port` picks an input or an output."""
        for source, target in pairwise(names_in("each link of a chain", names)):
            if self._has_port(source, "input_ports"):
                source = source.partition(".")[0]
            if self._has_port(target, "output_ports"):
                target = target.partition(".")[0]
            if target in self.blocks:
                free = [port for port in self.blocks[target].input_ports if (target, port) not in self._sources]
                if not free:
                    raise block_error(target, "has no free input. Add a Sum to join signals.", runs_on=True)
                target = f"{target}.{free[0]}"
            self.connect(source, target)

    def output(self, name: str, port: str) -> None:
        """Record the signal at an output port under this name. One inside a subsystem is `subsystem/block.port`."""
        if not isinstance(name, str) or not name or name == "t":
            raise DiagramError(f"{shorten(name)} cannot name an output. Use text other than 't', which is the time.")
        if name in self._outputs:
            raise DiagramError(f"there is already an output {name!r}. Choose another name.")
        self._outputs[name] = find_signal(self, port)

    @property
    def connections(self) -> list[tuple[str, str]]:
        """The wires, as (output, input)."""
        return [(self._text(a, "output_ports"), self._text(b, "input_ports")) for b, a in self._sources.items()]

    @property
    def outputs(self) -> dict[str, str]:
        """The named signals, and their ports."""
        return {name: self._text(port, "output_ports") for name, port in self._outputs.items()}

    @property
    def graph(self) -> nx.MultiDiGraph:
        """The wiring. Each node has its `block`, and each edge its `source` and `target` port."""
        graph = nx.MultiDiGraph(name=self.name)
        graph.add_nodes_from((name, {"block": block}) for name, block in self.blocks.items())
        for target, source in self._sources.items():
            graph.add_edge(source.block, target.block, source=source.name, target=target.name)
        return graph

    def copy(self) -> "Diagram":
        """A diagram that later changes to this one do not touch."""
        twin = copy.copy(self)
        vars(twin).update(copy.deepcopy({name: getattr(self, name) for name in SECTIONS}))
        twin.blocks, twin._sources, twin._outputs = dict(self.blocks), dict(self._sources), dict(self._outputs)
        return twin

    def save(self, path: PathLike) -> None:
        """Write the diagram as JSON. If that fails, an older file stays whole."""
        save(self, path)

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Diagram):
            return NotImplemented
        mine, theirs = ((d.blocks, d._sources, [*d._outputs.items()], checked_sections(d)) for d in (self, other))
        return mine == theirs

    def __repr__(self) -> str:
        return f"<Diagram {self.name!r}: {len(self.blocks)} blocks, {len(self._sources)} connections>"

    def _repr_svg_(self) -> str | None:
        from ..views.drawing import draw

        return draw(self) if len(self.blocks) <= 200 else None

    def _document_(self) -> Document:
        sections = checked_sections(self)
        return Document(sections, self.blocks, self.connections, self.outputs, self._folder, self._schema)

    def _check_free(self, name: str) -> None:
        if not isinstance(name, str) or not name.strip() or "." in name or "/" in name:
            raise DiagramError(f"{shorten(name)} cannot name a block. Use text without '.' or '/'.")
        if name in self.blocks:
            raise DiagramError(f"there is already a block {name!r}. Choose another name.")

    def _check_known(self, name: str) -> None:
        if not isinstance(name, str) or name not in self.blocks:
            raise DiagramError(f"there is no block {shorten(name)}. {suggest(name, self.blocks)}")

    def _wire(self, source: Port, target: Port) -> None:
        if self._sources.setdefault(target, source) != source:
            sources = f"{self._sources[target].block!r} and {source.block!r}"
            message = f"input {target.name!r} has two sources, {sources}. Join them with a Sum."
            raise block_error(target.block, message, port=target.name)

    def _has_port(self, text: str, side: str) -> bool:
        """Whether the text names a port that is on this side of its block alone."""
        name, _, port = str(text).partition(".")
        other = "output_ports" if side == "input_ports" else "input_ports"
        block = self.blocks.get(name)
        return block is not None and port in getattr(block, side) and port not in getattr(block, other)

    def _text(self, port: Port, side: str) -> str:
        block = block_at(self, port.block)
        alone = block is not None and len(getattr(block, side)) == 1 and port.name not in block._terms_
        return port.block if alone else f"{port.block}.{port.name}"


def origin_of(diagram: Diagram) -> Origin:
    return Origin(diagram._folder, diagram._origin, diagram._schema)


def set_origin(diagram: Diagram, origin: Origin) -> None:
    diagram._folder, diagram._origin, diagram._schema = origin


def sources_of(diagram: Diagram) -> Mapping[Port, Port]:
    """The output that feeds each connected input."""
    return diagram._sources


def named_ports(diagram: Diagram) -> Mapping[str, Port]:
    return diagram._outputs


def checked_sections(diagram: Diagram) -> dict[str, Stated]:
    """The diagram's sections as plain data. Users may have changed them since it was made."""
    sections, problems = {}, []
    for name, annotation in SECTIONS.items():
        value = getattr(diagram, name)
        try:
            empty = type(value) is (get_origin(annotation) or (str if annotation is str else dict)) and not value
            sections[name] = type(value)() if empty else validated(name, annotation, value)
        except DiagramError as error:
            problems += error.problems
    if "t" in sections.get("parameters", ()):
        problems.append(Problem("'t' cannot name a parameter, for it is the time. Choose another name.", parameter="t"))
    report(problems)
    return sections


@singledispatch
def inside_of(block: Block) -> Diagram | None:
    """The diagram that a subsystem stands for."""
    return None


def block_at(diagram: Diagram, path: str) -> Block | None:
    """The block `name`, or `subsystem/name`."""
    name, _, rest = path.partition("/")
    block = diagram.blocks.get(name)
    if block is None or not rest:
        return block
    inner = inside_of(block)
    return None if inner is None else block_at(inner, rest)


def find_signal(diagram: Diagram, text: str) -> Port:
    """Whatever can be recorded: an output port at any depth, or a term inside a block."""
    if not isinstance(text, str):
        return find_port(diagram, text, "output")
    path, _, port = text.partition(".")
    name, slash, rest = path.partition("/")
    block = diagram.blocks.get(name)
    if block is not None and not slash and port in block._terms_:
        return Port(name, port)
    if block is None or not slash:
        return find_port(diagram, name if slash else text, "output")
    if (inner := inside_of(block)) is None:
        raise block_error(name, f"is no subsystem, so it holds no {shorten(rest)}. Record its output.", runs_on=True)
    with inside(Part.BLOCK, name):
        found = find_signal(inner, text.removeprefix(name + slash))
    return Port(f"{name}/{found.block}", found.name)


def find_port(diagram: Diagram, text: str, side: str) -> Port:
    if not isinstance(text, str):
        raise DiagramError(f"a port is named by text such as 'plant.out', not by {shorten(text)}.")
    name, dot, port = text.partition(".")
    if name not in diagram.blocks:
        raise DiagramError(f"there is no block {shorten(name)}. {suggest(name, diagram.blocks)}")
    block = diagram.blocks[name]
    ports = block.input_ports if side == "input" else block.output_ports
    if port in ports or (not dot and len(ports) == 1):
        return Port(name, port or ports[0])
    if not ports:
        raise block_error(name, f"has no {side}. A connection runs from an output to an input.", runs_on=True)
    listed = ", ".join(ports[:12]) + ", …" * (len(ports) > 12)
    problem = f"has no {side} {shorten(port)}" if dot else f"has several {side}s"
    raise block_error(name, f"{problem}. Write {name}.PORT with one of {listed}.", port=port, runs_on=True)


def recorded_ports(diagram: Diagram) -> dict[str, Port]:
    """The named outputs or, without any, every block's outputs."""
    if diagram._outputs:
        return diagram._outputs
    ports = [Port(name, port) for name, block in diagram.blocks.items() for port in block.output_ports]
    return {f"t.{port.name}" if port.block == "t" else diagram._text(port, "output_ports"): port for port in ports}


def loose_ends(diagram: Diagram, skipped: Container[str] = ()) -> Iterator[Problem]:
    for name, block in diagram.blocks.items():
        for port in () if name in skipped else block.input_ports:
            if (name, port) not in diagram._sources:
                yield _unconnected(name, block, port)


def wiring_problems(diagram: Diagram) -> Iterator[Problem]:
    yield from loose_ends(diagram)
    for block, port in (*diagram._sources.values(), *diagram._outputs.values()):
        holder = block_at(diagram, block)
        if holder is None or port not in (*holder.output_ports, *holder._terms_):
            message = f"no longer has the output {port!r}, which is in use. Restore it."
            yield Problem.of_block(block, message, port=port, runs_on=True)
    for block, port in diagram._sources:
        if block not in diagram.blocks or port not in diagram.blocks[block].input_ports:
            message = f"no longer has the input {port!r}, which is connected. Restore it."
            yield Problem.of_block(block, message, port=port, runs_on=True)


def too_many_blocks() -> DiagramError:
    return DiagramError(f"the diagram has more than the limit of {limits.BLOCKS:,} blocks. Use vectors.")


def too_deep() -> DiagramError:
    return DiagramError(f"subsystems nest deeper than the limit of {limits.SUBSYSTEM_DEPTH}. Flatten some.")


def _unconnected(name: str, block: Block, port: str) -> Problem:
    setting = next((each for each in ("signs", "operators", "inputs") if hasattr(block, each)), None)
    remedy = f"Connect it, or shorten {setting}" if setting else "Connect it"
    return Problem.of_block(name, f"input {port!r} is not connected. {remedy}.", port=port)
