"""Help for code that makes diagrams."""

from ..blocks.base import Block
from .diagram import Diagram


def add_block(diagram: Diagram, name: str, block: Block, *sources: str) -> str:
    """Add a block under a free name like this one, and wire these sources to it. Return the name."""
    name = name.replace(".", "_").replace("/", "_").strip() or "_"
    while name in diagram.blocks or name == "t":
        name += "_"
    diagram.add(name, block)
    for source, port in zip(sources, block.input_ports):
        diagram.connect(source, f"{name}.{port}")
    return name
