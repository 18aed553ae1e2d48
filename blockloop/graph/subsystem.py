"""A diagram used as a block."""

from collections.abc import Mapping
from os import PathLike, fspath
from pathlib import Path
from typing import Annotated, TypeAlias

from pydantic import WithJsonSchema

from .. import limits
from ..blocks.appearance import SymbolContent, Typesetter
from ..blocks.base import Block, distinct, keyword, placed_in, with_values
from ..blocks.parameters import Binder, DiagramParameter, Stated, validator
from ..blocks.routing import Inport, Outport
from ..errors import DiagramError, shorten, suggest
from ..expr.gates import Enable, Trigger
from .diagram import Diagram, inside_of, named_ports, recorded_ports, sources_of, too_deep
from .reading import from_data, read_file


def _included(value: Stated, binder: Binder | None) -> Diagram | str:
    """Check the parameter `diagram`. A diagram is copied, so that later changes to it do not reach the block."""
    if isinstance(value, Mapping):
        return from_data(value, inline=True)
    if not isinstance(value, Diagram | str | PathLike):
        raise DiagramError(f"must be a diagram or the path of one, not {shorten(value)}.")
    return value.copy() if isinstance(value, Diagram) else fspath(value)


Included: TypeAlias = Annotated[
    Stated, validator(_included), WithJsonSchema({"anyOf": [{"type": ["string", "object"]}]})
]


class Subsystem(Block):
    """A diagram as a block, inline or from a path relative to the including file.

    Its Inport blocks are the inputs, and its Outport blocks and named outputs the outputs. `parameters` sets its
    parameters, from numbers or expressions of the including diagram's. An input that is left open gives its Inport's
    default. If its `units["t"]` differs from the including diagram's, its time is converted, and all inside stays in
    its own unit.

    `enable` adds an input of that name. While it is false, the states and the outputs stay; `reset` starts the states
    afresh each time that it becomes true, and `hold` does not. `trigger` adds an input too: the subsystem runs once at
    each such edge of it, and its sampled blocks leave out `sample_time`. Until it has first run, its outputs are 0.
    """

    diagram: Included
    parameters: dict[str, DiagramParameter] = {}
    enable: Enable | None = keyword(default=None, kw_only=True)
    trigger: Trigger | None = keyword(default=None, kw_only=True)

    _family_ = "Routing"
    _holds_diagram_ = True
    _example_ = {
        "diagram": {
            "blocks": {"in": {"type": "Inport"}, "out": {"type": "Outport"}},
            "connections": [["in", "out"]],
            "layout": {"in": {"x": 0, "y": 0}, "out": {"x": 400, "y": 0}},
        }
    }

    def _symbol_(self, show: Typesetter) -> SymbolContent:
        return show.clipped(inner_diagram(self).name or type(self).__name__, 20)

    def _check_(self) -> None:
        if self.discretized is not None:
            raise DiagramError("a subsystem is sampled block by block. Use bl.discretize with its name.")

    @property
    def input_ports(self) -> tuple[str, ...]:
        inports = [name for name, block in inner_diagram(self).blocks.items() if isinstance(block, Inport)]
        return distinct([*inports, *control_ports(self)], "its Inport blocks, its enable and its trigger")

    @property
    def output_ports(self) -> tuple[str, ...]:
        return distinct(recorded_ports(inner_diagram(self)), "its outputs")


def control_ports(block: Subsystem) -> list[str]:
    """The names of the inputs that enable and trigger the subsystem, as far as it has them."""
    return [port for port, kind in (("enable", block.enable), ("trigger", block.trigger)) if kind]


def offered_outputs(block: Block) -> list[str]:
    """The outputs that a drawing shows before they are wired.

    An Outport's signal leaves the diagram. In a subsystem without named outputs any signal can be wired, but only
    those are offered that lead nowhere inside it.
    """
    inner = inside_of(block)
    if inner is None or named_ports(inner):
        return [] if isinstance(block, Outport) else list(block.output_ports)
    feeding = {source.block for source in sources_of(inner).values()}
    return [
        name
        for name, port in recorded_ports(inner).items()
        if port.block not in feeding and not isinstance(inner.blocks[port.block], Inport)
    ]


@inside_of.register
def _its_diagram(block: Subsystem) -> Diagram:
    return inner_diagram(block)


@placed_in.register
def _with_its_diagram(block: Subsystem, folder: Path | None) -> Subsystem:
    inner = inner_diagram(block, folder)
    for name in block.parameters:
        if name not in inner.parameters:
            raise DiagramError(f"the subsystem has no parameter {name!r}. {suggest(name, inner.parameters)}")

    # Each subsystem remembers its depth and its number of blocks, so the limits are checked without unfolding it.
    nested = [vars(member) for member in inner.blocks.values() if isinstance(member, Subsystem)]
    depth = 1 + max((attributes.get("_depth", 1) for attributes in nested), default=0)
    count = len(inner.blocks) + sum(attributes.get("_count", 0) for attributes in nested)
    if depth > limits.SUBSYSTEM_DEPTH:
        raise too_deep()
    if count > limits.BLOCKS:
        raise DiagramError(f"the subsystem unfolds to more than the limit of {limits.BLOCKS:,} blocks. Use vectors.")
    return with_values(block, {"_inner": inner, "_depth": depth, "_count": count})


def inner_diagram(block: Subsystem, folder: Path | None = None) -> Diagram:
    """The diagram inside a subsystem. A path that has not been read yet starts from `folder`."""
    inner: Stated = vars(block).get("_inner", block.diagram)
    return inner if isinstance(inner, Diagram) else read_file((folder or Path()) / inner)
