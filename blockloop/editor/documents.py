"""An open diagram: its data, its history, and its way to and from a file."""

import json
import os
import secrets
import threading
import time
from collections import deque
from collections.abc import Callable, Sequence
from itertools import count
from pathlib import Path

from pydantic import BaseModel

from .. import limits
from ..errors import DiagramError, Part, inside, report, shorten
from ..files import decode, make_folder, read_bytes, write_files
from ..graph.other_files import naming_other_files
from ..graph.prefixes import add_prefixes
from ..graph.reading import parse, repeated_keys, stored_diagrams
from ..graph.sections import FORMAT, VERSION
from ..graph.writing import as_text, to_data
from .compiling import ModelCache, model_text
from .folder import Folder, digest_of
from .history import History
from .jobs import Job
from .levels import Data, DiagramLevel, check_outline, copy_of, inner_of, paths_in
from .registry import Changes
from .replies.documents import Rename
from .rewiring import rewire
from .snapshots import Snapshot

MOST_TICKETS = 1_000
# No revision is used twice, by any document, even after a restart.
_revisions = count(time.time_ns() // 1000)

# A document's key is one of these origins, a colon, and a name.
FILE = "file"
STORED = "stored"
NEW = "new"
SIMULINK = "simulink"


class Conflict(DiagramError):
    """The request would lose some work, so the user has to confirm it."""


class Outdated(DiagramError):
    """The request is about an earlier revision."""

    def __init__(self) -> None:
        super().__init__("The diagram has been changed elsewhere, and is now shown as it is. Try again.")


class Viewpoint(BaseModel):
    """What a page shows: a revision of a document, at the level inside these subsystems, under a scenario."""

    document: str
    revision: int
    level: list[str]
    scenario: str | None


def _data_in(content: bytes, name: str) -> Data:
    with inside(Part.FILE, name):
        with naming_other_files(name, content):
            data = parse(decode(content))
        if isinstance(data, dict):
            report(repeated_keys(data))
        check_outline(data)
        if "blocks" not in data:
            raise DiagramError('this is not a diagram, for it has no "blocks".')
    return copy_of(data)


def _is_plain_json(content: bytes) -> bool:
    try:
        json.loads(decode(content), strict=False)
    except ValueError:
        return False
    return True


class Document:
    """An open diagram. Its data is replaced and never changed, so a run can go on with it while the user edits."""

    def __init__(self, folder: Folder, key: str, workspace: Sequence[str] = ()) -> None:
        self.folder = folder
        self.key = key
        self.lock = threading.RLock()
        self.identity = secrets.token_hex(8)
        self.revision = next(_revisions)
        self.model_revision = self.revision
        self.history = History()
        self.jobs: dict[str, Job] = {}
        self.tickets: deque[str] = deque(maxlen=MOST_TICKETS)  # of the latest edits
        self._workspace = workspace
        self._digest: str | None = None  # of its file, when that was last read or written
        self._saved: Data | None = None  # the data that its file holds
        self._models = ModelCache()

        if draft := folder.drafts().get(key):
            check_outline(draft["data"])
            self.data = draft["data"]
            self._digest = draft["stamp"]
        else:
            self.data = self._saved = self._read(workspace)

        if self.origin == SIMULINK:
            self._saved = None
            self._update_draft()  # It could not be imported again, since its key does not name the workspace's files.

    @property
    def origin(self) -> str:
        return self.key.partition(":")[0]

    @property
    def name(self) -> str:
        return self.key.partition(":")[2]

    @property
    def home(self) -> Path:
        """The folder that its relative paths start from."""
        if self.origin == STORED and self.name in stored_diagrams():
            return stored_diagrams()[self.name].parent
        return self.folder.path(self.name).parent if self.origin in (FILE, SIMULINK) else self.folder.root

    def _read(self, workspace: Sequence[str]) -> Data:
        if self.origin == NEW:
            return {"format": FORMAT, "version": VERSION, "blocks": {}, "connections": [], "simulation": {"stop": 10}}
        if self.origin == SIMULINK:
            from ..interop.simulink.conversion import converted

            diagram = converted(self.folder.path(self.name), [self.folder.path(name) for name in workspace])
            return copy_of(to_data(diagram, self.home))

        path = self.folder.path(self.name) if self.origin == FILE else stored_diagrams().get(self.name)
        if path is None:
            raise DiagramError(f"there is no diagram {shorten(self.key)}.")
        content = read_bytes(path, limits.DIAGRAM_BYTES)
        self._digest = digest_of(content)
        data = _data_in(content, self.name)
        add_prefixes(data, are_built_in=self.origin == STORED)
        return data

    @property
    def is_saved(self) -> bool:
        return self.data is self._saved

    def expect(self, revision: int) -> None:
        if revision != self.revision:
            raise Outdated

    def snapshot(self, at: Viewpoint) -> Snapshot:
        """The document as it is now. The level and the scenario follow their names, as far as they still exist."""
        path = "/".join(at.level) + "/"
        scenario = at.scenario
        for rename in self.history.renames_since(at.revision):
            if rename["kind"] == "block" and path.startswith(rename["old"] + "/"):
                path = rename["new"] + path.removeprefix(rename["old"])
            elif rename["kind"] == "scenario" and rename["old"] == scenario:
                scenario = rename["new"]

        level = []
        data: Data | None = self.data
        for name in path.split("/"):
            if (data := inner_of((data or {}).get("blocks", {}).get(name))) is None:
                break
            level.append(name)
        if not isinstance(self.data.get("scenarios", {}).get(scenario), dict):
            scenario = None
        return Snapshot(self.folder, self.data, self.home, level, scenario, self._models)

    def change(
        self,
        subsystems: Sequence[str],
        scenario: str | None,
        edit: Callable[[DiagramLevel], Changes | list[str] | None],
    ) -> list[str] | None:
        """Apply an edit to a level, and return the blocks that it has made. If it fails, nothing changes."""
        data = copy_of(self.data)
        outcome = edit(DiagramLevel(data, self.home, scenario=scenario).inside(subsystems))
        changes = outcome if isinstance(outcome, Changes) else Changes(outcome)
        check_outline(data)

        # A change inside a subsystem may change its ports, so the wires follow from the inside outwards.
        for depth in reversed(range(len(subsystems) + 1)):
            before = DiagramLevel(self.data, self.home).inside(subsystems[:depth])
            after = DiagramLevel(data, self.home).inside(subsystems[:depth])
            if after.blocks != before.blocks:
                rewire(before, after)

        text = json.dumps(data)
        if text == json.dumps(self.data):  # They are compared as text, since the order of keys counts.
            return changes.made
        report(repeated_keys(data))
        if len(text) > limits.DIAGRAM_BYTES:
            raise DiagramError(f"the diagram would pass the limit of {limits.DIAGRAM_BYTES >> 20} MB. Split it.")
        self._step_to(data, changes.renames)
        return changes.made

    def undo(self) -> None:
        if self.history.can_undo:
            revision = next(_revisions)
            self._set_data(self.history.undo(self.data, revision), revision)

    def redo(self) -> None:
        if self.history.can_redo:
            revision = next(_revisions)
            self._set_data(self.history.redo(self.data, revision), revision)

    def revert(self) -> None:
        """Go back to what its source holds. Undo brings back the unsaved work."""
        self._saved = self._read(self._workspace)
        self._step_to(self._saved)

    def follow_files(self) -> None:
        """Take up a change that another program has made to its file, unless it has unsaved work."""
        if self.origin == FILE and self.is_saved and self.folder.digest(self.name) not in (None, self._digest):
            self.revert()

    def _step_to(self, data: Data, renames: Sequence[Rename] = ()) -> None:
        revision = next(_revisions)
        self.history.record(self.data, renames, revision)
        self._set_data(data, revision)

    def _set_data(self, data: Data, revision: int) -> None:
        if model_text(data) != model_text(self.data):
            self.model_revision = revision
            for job in self.jobs.values():
                job.interrupt("outdated")
        self.data = data
        self.revision = revision
        self._update_draft()

    def _update_draft(self) -> None:
        if self.data is self._saved:
            self.folder.drop_draft(self.key)
        else:
            self.folder.keep_draft(self.key, {"data": self.data, "stamp": self._digest})

    def save(self, name: str, overwrite: bool) -> None:
        """Write the file of this name, which from then on is the document's own."""
        if not name.lower().endswith(".json"):
            raise DiagramError(f"{name}: a diagram's name ends in .json.")
        path = self.folder.path(name)
        name = self.folder.name_of(Path(name))
        on_disk = self.folder.digest(name)
        if not overwrite:
            self._refuse_to_lose_work(name, on_disk)

        if self.origin == STORED:  # It takes copies of its files along.
            data = self.data
            files = self._stored_files(path.parent)
        else:
            data = self._with_paths_from(path.parent)
            files = {}
        content = as_text(data).encode("utf-8", errors="backslashreplace")
        write_files(make_folder(path.parent), files | {path.name: content})

        self.folder.drop_draft(self.key)
        if data is not self.data:  # Earlier states have the paths of the other folder.
            self.history.forget()
        self.key = f"{FILE}:{name}"
        self._digest = digest_of(content)
        self._saved = data
        self._set_data(data, next(_revisions))

    def _refuse_to_lose_work(self, name: str, on_disk: str | None) -> None:
        """`on_disk` is the digest of the file of this name, if there is one."""
        key = f"{FILE}:{name}"
        if key != self.key:
            if on_disk is not None:
                raise Conflict(f"{name} exists.")
            if key in self.folder.drafts():
                raise Conflict(f"{name} has unsaved work of its own.")
        elif on_disk is not None:
            if on_disk != self._digest:
                raise Conflict(f"{name} has changed on disk since it was opened.")
            if not _is_plain_json(read_bytes(self.folder.path(name), limits.DIAGRAM_BYTES)):
                raise Conflict(f"{name} has comments or trailing commas, which saving does not keep.")

    def _with_paths_from(self, folder: Path) -> Data:
        """Its data with relative paths that start from this folder. If none changes, that is the same object."""
        if folder == self.home:
            return self.data
        data = copy_of(self.data)
        for holder, key in paths_in(data):
            if not os.path.isabs(holder[key]):
                holder[key] = Path(os.path.relpath(self.home / holder[key], folder)).as_posix()
        return self.data if data == self.data else data

    def _stored_files(self, folder: Path) -> dict[str, bytes]:
        """The stored files that it needs in this folder, and those that they need in turn."""
        stored = {path.name for path in self.home.iterdir()}
        files: dict[str, bytes] = {}
        waiting = [self.data]
        while waiting:
            for holder, key in paths_in(waiting.pop()):
                name = holder[key]
                if name in files or name not in stored:
                    continue
                files[name] = read_bytes(self.home / name, limits.DATA_BYTES)
                if name.endswith(".json"):
                    waiting.append(_data_in(files[name], name))
                if self.folder.digest(str(folder / name)) not in (None, digest_of(files[name])):
                    raise DiagramError(f"it needs its own {name}, and the folder has another. Choose another folder.")
        return files
