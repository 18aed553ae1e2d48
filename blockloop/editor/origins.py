"""Where a document comes from: a file, a stored diagram, a Simulink model, or nowhere."""

from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

from .. import limits
from ..errors import DiagramError, Part, inside, report, shorten
from ..files import decode, noting_reads, read_bytes
from ..graph.other_files import naming_other_files
from ..graph.prefixes import add_prefixes
from ..graph.reading import parse, repeated_keys, stored_diagrams
from ..graph.sections import FORMAT, VERSION
from ..graph.writing import to_data
from .drafts import Draft
from .folder import Folder, digest_of
from .levels import Data, check_outline, copy_of

# A document's key is one of these kinds, a colon, and a name.
FILE = "file"
STORED = "stored"
NEW = "new"
SIMULINK = "simulink"


def data_in(content: bytes, name: str) -> Data:
    with inside(Part.FILE, name):
        with naming_other_files(name, content):
            data = parse(decode(content))
        if isinstance(data, dict):
            report(repeated_keys(data))
        check_outline(data)
        if "blocks" not in data:
            raise DiagramError('this is not a diagram, for it has no "blocks".')
    return copy_of(data)


class DocumentOrigin(NamedTuple):
    folder: Folder
    kind: str
    name: str

    @classmethod
    def of(cls, folder: Folder, key: str) -> "DocumentOrigin":
        """A file has one origin, however its name is written."""
        kind, _, name = key.partition(":")
        if kind in (FILE, SIMULINK):
            name = folder.name_of(Path(name))
        elif kind != NEW and (kind != STORED or name not in stored_diagrams()):
            raise DiagramError(f"there is no diagram {shorten(key)}.")
        return cls(folder, kind, name)

    @property
    def key(self) -> str:
        return f"{self.kind}:{self.name}"

    @property
    def path(self) -> Path:
        return stored_diagrams()[self.name] if self.kind == STORED else self.folder.path(self.name)

    @property
    def home(self) -> Path:
        """The folder that its relative paths start from."""
        return self.folder.root if self.kind == NEW else self.path.parent

    def read(self, scripts: Sequence[str] = ()) -> Draft:
        """What it holds now. The `scripts` define a Simulink model's variables."""
        if self.kind == NEW:
            data = {"format": FORMAT, "version": VERSION, "blocks": {}, "connections": [], "simulation": {"stop": 10}}
            return Draft(self.key, data, None, is_edited=False)
        if self.kind == SIMULINK:
            return self._imported(scripts)

        content = read_bytes(self.path, limits.DIAGRAM_BYTES)
        data = data_in(content, self.name)
        add_prefixes(data, are_built_in=self.kind == STORED)
        return Draft(self.key, data, digest_of(content), is_edited=False)

    def _imported(self, scripts: Sequence[str]) -> Draft:
        from ..interop.simulink.conversion import converted

        with noting_reads() as paths:
            diagram = converted(self.path, [self.folder.path(name) for name in scripts])
        names = [self.folder.name_of(path) for path in paths]
        imported = {name: self.folder.digest(name) for name in names}
        return Draft(self.key, copy_of(to_data(diagram, self.home)), None, tuple(scripts), imported, is_edited=False)

    def stamps(self, draft: Draft) -> dict[str, str | None]:
        """The digests of the files that the draft was made from, as they were then."""
        return {self.name: draft.stamp} if self.kind == FILE else draft.imported or {}
