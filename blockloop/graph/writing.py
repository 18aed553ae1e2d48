"""Diagrams as JSON that is stable byte for byte and reads well in a diff."""

import json
import os
from collections.abc import Mapping
from pathlib import Path
from typing import NamedTuple, Protocol, runtime_checkable

from ..arguments import expect_path
from ..blocks.base import Block, fields, stated_parameters, type_name
from ..blocks.parameters import FilePath, Stated
from ..errors import DiagramError, Part, Problem, inside
from ..files import PathLike, write_text
from .sections import FORMAT, VERSION, as_data

LINE = 120
_ONE_A_LINE = {"parameters", "blocks", "connections", "outputs", "scenarios", "figures", "notes", "layout"}


class Document(NamedTuple):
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

    def _document_(self) -> Document: ...


def save(diagram: Writable, path: PathLike) -> None:
    expect_path("path", path)
    write_text(path, to_text(diagram, Path(path).absolute().parent))


def to_text(diagram: Writable, folder: Path) -> str:
    data = to_data(diagram, folder)
    if schema := diagram._document_().schema:
        data = {"$schema": schema, **data}
    return as_text(data)


def as_text(data: Mapping[str, Stated]) -> str:
    return _laid_out(data, "", 0, spread=True) + "\n"


def to_data(diagram: Writable, folder: Path, home: Path | None = None) -> dict[str, Stated]:
    """The diagram as plain data, for a file in `folder`."""
    document = diagram._document_()
    home = document.folder or home or Path.cwd()
    sections, entries = document.sections, {}
    for name, block in document.blocks.items():
        with inside(Part.BLOCK, name):
            entries[name] = _entry(block, home, folder)
    data = {
        "format": FORMAT,
        "version": VERSION,
        **{key: sections.pop(key) for key in ("name", "description", "parameters")},
        "blocks": entries,
        "connections": [list(pair) for pair in document.connections],
        "outputs": document.outputs,
        **sections,
    }
    return {key: value for key, value in data.items() if value or key in ("blocks", "connections")}


def takes_path(kind: type[Block], key: str) -> bool:
    return fields(kind)[key].annotation == FilePath or (kind.__name__, key) == ("Subsystem", "diagram")


def _entry(block: Block, home: Path, folder: Path) -> dict[str, Stated]:
    kind = type(block)
    entry: dict[str, Stated] = {"type": type_name(kind)}
    for key, value in stated_parameters(block).items():
        if isinstance(value, Writable):
            value = to_data(value, folder, home)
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
    except ValueError:  # another drive
        return str(home / path)


def _laid_out(value: Stated, indent: str, used: int, spread: bool = False) -> str:
    line = json.dumps(value, ensure_ascii=False)
    members = list(value.values() if isinstance(value, dict) else value) if isinstance(value, dict | list) else []
    flat_list = isinstance(value, list) and not any(isinstance(each, dict | list) for each in members)
    if not members or (flat_list and not spread) or (not spread and len(indent) + used + len(line) < LINE):
        return line
    inner = indent + "  "
    if isinstance(value, list):
        return "[\n" + ",\n".join(inner + _laid_out(each, inner, 0) for each in value) + f"\n{indent}]"
    lines = []
    for key, each in value.items():
        label = json.dumps(key, ensure_ascii=False) + ": "
        lines.append(inner + label + _laid_out(each, inner, len(label), "format" in value and key in _ONE_A_LINE))
    return "{\n" + ",\n".join(lines) + f"\n{indent}}}"
