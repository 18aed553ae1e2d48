"""Diagrams as JSON that is stable byte for byte and reads well in a diff."""

import json
import os
from collections.abc import Mapping
from pathlib import Path
from typing import NamedTuple, Protocol, runtime_checkable

from ..arguments import expect_path
from ..blocks.base import Block, fields, holds_diagram, stated_parameters
from ..blocks.naming import qualified_name, type_name
from ..blocks.parameters import DataSource, FilePath, Stated
from ..errors import DiagramError, Part, Problem, inside
from ..files import PathLike, write_text
from .sections import FORMAT, VERSION, as_data

LINE_LENGTH = 120
# These sections have a line for each member, however short they are.
_SPREAD_SECTIONS = {
    "parameters",
    "blocks",
    "connections",
    "outputs",
    "scenarios",
    "uncertainty",
    "requirements",
    "figures",
    "notes",
    "layout",
    "routes",
    "annotations",
}


class FileContents(NamedTuple):
    """What a file holds of a diagram, and the folder that its relative paths start from."""

    sections: dict[str, Stated]
    blocks: Mapping[str, Block]
    connections: list[tuple[str, str]]
    outputs: dict[str, str]
    folder: Path | None
    schema: str | None


@runtime_checkable
class Writable(Protocol):
    """A diagram. It saves itself through this module, which therefore cannot import its class."""

    def _document_(self) -> FileContents: ...


def save(diagram: Writable, path: PathLike) -> None:
    expect_path("path", path)
    write_text(path, to_text(diagram, Path(path).absolute().parent))


def to_text(diagram: Writable, folder: Path, *, qualified: bool = False) -> str:
    """The text of the diagram's file in `folder`. See `to_data`."""
    data = to_data(diagram, folder, qualified=qualified)
    if schema := diagram._document_().schema:
        data = {"$schema": schema, **data}
    return as_text(data)


def as_text(data: Mapping[str, Stated]) -> str:
    return _formatted(data, indent="", spread=True) + "\n"


def to_data(diagram: Writable, folder: Path, home: Path | None = None, *, qualified: bool = False) -> dict[str, Stated]:
    """The diagram as plain data, for a file in `folder`.

    If the diagram has no folder of its own, its relative paths start from `home`. With `qualified`, every type has its
    prefix, for a process that may know other blocks than this one does.
    """
    document = diagram._document_()
    home = document.folder or home or Path.cwd()

    entries = {}
    for name, block in document.blocks.items():
        with inside(Part.BLOCK, name):
            entries[name] = _entry(block, home, folder, qualified)

    sections = document.sections
    leading_sections = {key: sections.pop(key) for key in ("name", "description", "parameters")}
    data = {
        "format": FORMAT,
        "version": VERSION,
        **leading_sections,
        "blocks": entries,
        "connections": [list(pair) for pair in document.connections],
        "outputs": document.outputs,
        **sections,
    }
    return {key: value for key, value in data.items() if value or key in ("blocks", "connections")}


def takes_path(kind: type[Block], key: str) -> bool:
    """Whether text that is given for this parameter is the path of a file."""
    return fields(kind)[key].annotation in (FilePath, DataSource) or (key == "diagram" and holds_diagram(kind))


def _entry(block: Block, home: Path, folder: Path, qualified: bool) -> dict[str, Stated]:
    kind = type(block)
    name = type_name(kind)  # This also refuses a class that no name stands for.
    entry: dict[str, Stated] = {"type": qualified_name(kind) if qualified else name}

    for key, value in stated_parameters(block).items():
        if isinstance(value, Writable):
            value = to_data(value, folder, home, qualified=qualified)
        elif isinstance(value, str) and takes_path(kind, key):
            value = _rebased(value, home, folder)
        entry[key] = as_data(value)
        try:
            json.dumps(entry[key], allow_nan=False)
        except (TypeError, ValueError):
            message = (
                f"{key!r} holds Python code or objects, and a file holds only data. "
                "Use an expression, or a block class of your own."
            )
            raise DiagramError(Problem(message, parameter=key)) from None
    return entry


def _rebased(path: str, home: Path, folder: Path) -> str:
    """A relative path that still leads to its file once the diagram has moved."""
    if os.path.isabs(path) or not os.path.exists(home / path) or os.path.exists(folder / path):
        return path
    try:
        return Path(os.path.relpath((home / path).resolve(), folder.resolve())).as_posix()
    except ValueError:  # The folders are on different drives.
        return str(home / path)


def _formatted(value: Stated, indent: str, label_length: int = 0, spread: bool = False) -> str:
    """JSON on one line if it fits, and otherwise, or if `spread`, with a line for each member."""
    one_line = json.dumps(value, ensure_ascii=False)
    if not value or not isinstance(value, dict | list):
        return one_line

    is_flat_list = isinstance(value, list) and not any(isinstance(member, dict | list) for member in value)
    fits = len(indent) + label_length + len(one_line) < LINE_LENGTH
    if not spread and (is_flat_list or fits):
        return one_line

    inner_indent = indent + "  "
    if isinstance(value, list):
        lines = [inner_indent + _formatted(member, inner_indent) for member in value]
        return "[\n" + ",\n".join(lines) + f"\n{indent}]"

    is_diagram = "format" in value
    lines = []
    for key, member in value.items():
        label = json.dumps(key, ensure_ascii=False) + ": "
        text = _formatted(member, inner_indent, len(label), spread=is_diagram and key in _SPREAD_SECTIONS)
        lines.append(inner_indent + label + text)
    return "{\n" + ",\n".join(lines) + f"\n{indent}}}"
