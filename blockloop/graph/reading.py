"""Diagram files, read as people type them. Every mistake in a file is reported at once."""

import json
import os
import re
import threading
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from itertools import takewhile
from pathlib import Path

from .. import limits
from ..blocks.base import Block, block_class
from ..blocks.parameters import Stated, validated
from ..errors import DiagramError, Part, Problem, collecting, inside, report, shorten, suggest
from ..files import PathLike, decode, read_bytes
from ..runtime.process import collector_paused
from .diagram import Diagram, Origin, loose_ends, origin_of, set_origin, too_deep, too_many_blocks
from .sections import FORMAT, SECTIONS, VERSION

MOST_PROBLEMS = 200  # The rest of a file with more is not read.
KEYS = ("$schema", "format", "version", *SECTIONS, "blocks", "connections", "outputs")
FOREIGN_READERS: dict[str, Callable[[Path], Diagram]] = {}  # by a file's ending; their packages fill it in

# Comments and trailing commas are blanked in place, so the standard parser keeps its speed and its line numbers.
_STRING = r'"(?:[^"\\\n]|\\.)*+"?'
_COMMENTS = re.compile(rf"({_STRING})|(?://|#)[^\n]*|/\*.*?(?:\*/|\Z)|\xa0", re.DOTALL)
_TRAILING_COMMAS = re.compile(rf"({_STRING})|,(?=\s*+[]}}])")


class _Reading(threading.local):
    def __init__(self) -> None:
        self.open: list[Path | None] = []  # the diagrams being read, outermost first; None for an inline one
        self.done: dict[Path, Diagram | list[Problem]] = {}


_reading = _Reading()


class _Repeating(dict[str, Stated]):
    """A JSON object that was given some keys twice."""

    repeated: list[str]


def _object(pairs: list[tuple[str, Stated]]) -> dict[str, Stated]:
    if len(members := dict(pairs)) == len(pairs):
        return members
    marked = _Repeating(members)
    marked.repeated = [key for key, count in Counter(key for key, _ in pairs).items() if count > 1]
    return marked


def stored_folder() -> Path:
    package = Path(__file__).parent.parent
    return next((each for each in (package / "diagrams", package.parent / "diagrams") if each.is_dir()), package)


def stored_diagrams() -> dict[str, Path]:
    folder = stored_folder()
    return {path.relative_to(folder).as_posix()[:-5]: path for path in sorted(folder.glob("*/*.json"))}


def load(source: PathLike) -> Diagram:
    """Read a JSON file, a Simulink model, or a stored diagram by its name. Nothing in the file is ever executed."""
    try:
        path = Path(source)
        found = path.exists()
    except (TypeError, OSError, ValueError):
        raise DiagramError(f"{shorten(source)} is not a diagram, a path or the name of a stored diagram.") from None
    if found:
        return FOREIGN_READERS.get(path.suffix.lower(), read_file)(path)
    stored, name = stored_diagrams(), path.as_posix().removesuffix(".json")
    if name not in stored:
        hint = suggest(name, stored)
        hint = hint if hint.startswith("Did") else "Check the path; `blockloop list` shows the stored ones."
        raise DiagramError(f"{source}: there is no such file or stored diagram. {hint}")
    return read_file(stored[name], name)


def as_diagram(source: Diagram | PathLike) -> Diagram:
    return source if isinstance(source, Diagram) else load(source)


@contextmanager
def _opened(path: Path | None) -> Iterator[None]:
    if len(_reading.open) > limits.SUBSYSTEM_DEPTH:
        raise too_deep()
    _reading.open.append(path)
    try:
        yield
    finally:
        _reading.open.pop()
        if not _reading.open:
            _reading.done.clear()


def read_file(path: Path, origin: str = "") -> Diagram:
    """Each file is read once, however many subsystems include it."""
    origin = origin or str(path)
    real = path.resolve() if os.path.isfile(path) else path  # A bad path is for read_bytes to explain.
    content = b"" if real in _reading.done else read_bytes(path, limits.DIAGRAM_BYTES)
    if real in _reading.open:
        raise DiagramError(f"{origin} includes itself as a subsystem. Remove that block.")
    with _opened(real), collector_paused():
        if real not in _reading.done:
            try:
                diagram = _reading.done[real] = from_data(parse(decode(content)), path.absolute().parent)
                set_origin(diagram, origin_of(diagram)._replace(name=origin))
            except DiagramError as error:
                _reading.done[real] = [problem.inside(Part.FILE, origin) for problem in error.problems]
        outcome = _reading.done[real]
    if isinstance(outcome, list):
        raise DiagramError(*outcome)
    return outcome


def parse(text: str) -> Stated:
    try:
        try:
            return json.loads(text, object_pairs_hook=_object, strict=False)
        except json.JSONDecodeError:
            for pattern in (_COMMENTS, _TRAILING_COMMAS):
                text = pattern.sub(lambda found: found[1] or re.sub(r"[^\n]", " ", found[0]), text)
            return json.loads(text, object_pairs_hook=_object, strict=False)
    except json.JSONDecodeError as error:
        ended = error.pos >= len(text.rstrip())
        reason = "the file ends too soon" if ended else error.msg.removesuffix(" at")
        remedy = "Complete it." if ended else 'Check the commas, brackets and "quotes" there.'
        raise DiagramError(f"line {error.lineno}, column {error.colno}: {reason}. {remedy}") from None
    except RecursionError:
        raise _too_nested() from None
    except ValueError:
        raise DiagramError("a number has thousands of digits. Shorten it.") from None


def _too_nested() -> DiagramError:
    return DiagramError(f"the file nests deeper than the limit of {limits.JSON_DEPTH}. Flatten it.")


def repeated_keys(data: Stated) -> Iterator[Problem]:
    level = [("the file", data)]
    for _ in range(limits.JSON_DEPTH):
        for place, value in level:
            for key in getattr(value, "repeated", ()):
                yield Problem(f"{key!r} appears twice in {place}. Rename or remove one.")
        level = [
            (repr(key) if isinstance(key, str) else place, child)
            for place, value in level
            for key, child in (value.items() if isinstance(value, dict) else enumerate(value))
            if isinstance(child, dict | list)
        ]
        if not level:
            return
    raise _too_nested()


def check_header(data: Stated) -> None:
    if not isinstance(data, Mapping) or str(data.get("format", FORMAT)).lower() != FORMAT:
        raise DiagramError(f'this is not a diagram. A diagram is an object with "format": "{FORMAT}" and "blocks".')
    version = data.get("version", VERSION)
    if isinstance(version, bool) or str(version).strip() not in (str(VERSION), f"{VERSION}.0"):
        raise DiagramError(
            f"the file has format version {shorten(version)}, and this blockloop reads version {VERSION}. "
            "Upgrade blockloop."
        )


class _Reader:
    def __init__(self, data: Mapping[str, Stated], folder: Path | None) -> None:
        self.data, self.folder = data, folder
        self.diagram = Diagram()
        self.problems: list[Problem] = []
        self.doubtful: set[str] = set()  # Blocks with a mistake of their own cause no further messages.

    def section(self, key: str, kind: type, example: str) -> Stated:
        value = self.data.get(key)
        if value is not None and not isinstance(value, kind):
            self.problems.append(Problem(f"{key!r} must look like {example}, not {shorten(value)}."))
        return value if isinstance(value, kind) else kind()

    def read(self) -> None:
        for key, value in self.data.items():
            if key not in KEYS:
                self.problems.append(Problem(f"unknown key {shorten(key)}. {suggest(key, KEYS)}"))
            elif key in SECTIONS and value is not None:
                with collecting(self.problems):
                    setattr(self.diagram, key, validated(key, SECTIONS[key], value))
        schema = self.section("$schema", str, '"schema.json"')
        set_origin(self.diagram, Origin(self.folder, schema=schema or None))
        for name, entry in self.until_hopeless(self.section("blocks", dict, '{"r": {"type": "Step"}}').items()):
            self.add(name, entry)
        for pair in self.until_hopeless(self.section("connections", list, '[["r", "plant"]]')):
            self.wire(pair)
        for name, port in self.until_hopeless(self.section("outputs", dict, '{"y": "plant"}').items()):
            if not self.is_lost(port):
                with collecting(self.problems), inside(Part.OUTPUT, name):
                    self.diagram.output(name, port)

    def until_hopeless(self, items: Iterable[Stated]) -> Iterator[Stated]:
        return takewhile(lambda _: len(self.problems) < MOST_PROBLEMS, items)

    def add(self, name: str, entry: Stated) -> None:
        try:
            with inside(Part.BLOCK, name):
                block = block_from(entry, self.folder)
            self.diagram.add(name, block)
        except DiagramError as error:
            self.problems += error.problems
            self.doubtful.add(name)

    def is_lost(self, port: Stated) -> bool:
        name = str(port).partition(".")[0]
        return name in self.doubtful and name not in self.diagram.blocks

    def wire(self, pair: Stated) -> None:
        if not isinstance(pair, list | tuple) or len(pair) != 2:
            self.problems.append(Problem(f'a connection must look like ["r", "plant"], not {shorten(pair)}.'))
            return
        if not any(map(self.is_lost, pair)):
            with collecting(self.problems):
                self.diagram.connect(*pair)
                return
        self.doubtful.add(str(pair[1]).partition(".")[0])


def block_from(entry: Stated, folder: Path | None) -> Block:
    if not isinstance(entry, Mapping) or "type" not in entry:
        raise DiagramError(f'it must look like {{"type": "Gain", "gain": 2}}, not {shorten(entry)}.')
    kind, values = block_class(entry["type"]), {key: value for key, value in entry.items() if key != "type"}
    if kind.__name__ == "Subsystem" and isinstance(values.get("diagram"), Mapping):
        values["diagram"] = from_data(values["diagram"], folder, inline=True)
    return kind(**values)


def from_data(data: Stated, folder: Path | None = None, inline: bool = False) -> Diagram:
    """A diagram from parsed JSON. One that is only unfinished loads, so that it can be completed."""
    check_header(data)
    if isinstance(data.get("blocks"), dict) and len(data["blocks"]) > limits.BLOCKS:
        raise too_many_blocks()
    reader = _Reader(data, folder)
    if inline:
        with _opened(None):
            reader.read()
    else:
        reader.problems += repeated_keys(data)
        reader.read()
    if reader.problems:
        report([*reader.problems, *loose_ends(reader.diagram, reader.doubtful)])
    return reader.diagram
