"""Unsaved work, kept on disk. An editor holds a lock on each draft that it writes, and leaves those of others alone."""

import json
import sqlite3
import threading
from contextlib import suppress
from itertools import count
from pathlib import Path
from typing import NamedTuple

from .. import limits
from ..errors import DiagramError
from ..files import make_folder, read_bytes, write_text
from .folder import Folder, digest_of
from .levels import Data, check_outline

DRAFTS = ".blockloop-drafts"


class Draft(NamedTuple):
    """A document's data, and what that was made from."""

    key: str
    data: Data
    stamp: str | None  # the digest of its file, when that was last read or written
    scripts: tuple[str, ...] = ()  # of a Simulink model
    imported: dict[str, str | None] | None = None  # the digest of each file that the import has read
    is_edited: bool = True  # One that is not only remembers the scripts.


def _stem_for(key: str) -> str:
    return digest_of(key.encode(errors="replace"))[:24]


class DraftStore:
    """The drafts in a folder, by the names of their files. Several may be of one document."""

    def __init__(self, folder: Folder) -> None:
        self._folder = folder
        self._locks: dict[str, sqlite3.Connection] = {}
        self._claiming = threading.RLock()

    def _path(self, name: str, ending: str = ".json") -> Path:
        return self._folder.path(f"{DRAFTS}/{Path(name).name}{ending}")

    def changed_at(self, name: str) -> float:
        """In seconds since 1970, or 0 if it has gone."""
        with suppress(OSError, DiagramError):
            return self._path(name).stat().st_mtime
        return 0.0

    def names(self, key: str | None = None) -> list[str]:
        """The drafts of one document, or all, with the newest first."""
        paths = (self._folder.root / DRAFTS).glob(f"{_stem_for(key) if key else ''}*.json")
        return sorted((path.stem for path in paths if not path.name.startswith(".")), key=self.changed_at, reverse=True)

    def read(self, name: str) -> Draft | None:
        """None if it cannot be read. Its file is then left where it is."""
        try:
            draft = Draft(**json.loads(read_bytes(self._path(name), 2 * limits.DIAGRAM_BYTES)))
            check_outline(draft.data)
            return draft._replace(key=str(draft.key), scripts=tuple(draft.scripts))
        except (DiagramError, ValueError, TypeError, RecursionError):
            return None

    def claim(self, name: str) -> bool:
        """Take a draft's lock, unless another editor has it. The system frees the locks of an editor that has died."""
        with self._claiming:
            if name in self._locks:
                return True
            make_folder(self._folder.path(DRAFTS))
            # SQLite is the standard library's one way to lock a file on every system.
            try:
                lock = sqlite3.connect(self._path(name, ".lock"), timeout=0, check_same_thread=False)
            except sqlite3.Error as error:
                raise DiagramError(f"cannot write in {DRAFTS} ({error}). Check the folder.") from None
            try:
                lock.executescript("PRAGMA journal_mode = OFF; BEGIN EXCLUSIVE")
            except sqlite3.Error as error:
                if error.sqlite_errorcode == sqlite3.SQLITE_BUSY:  # Any other means a drive that has no locks.
                    lock.close()
                    return False
            self._locks[name] = lock
            return True

    def release(self, name: str) -> None:
        with self._claiming:
            if lock := self._locks.pop(name, None):
                lock.close()
                with suppress(OSError):
                    self._path(name, ".lock").unlink()
                    self._folder.path(DRAFTS).rmdir()  # This fails unless it is empty.

    def is_elsewhere(self, name: str) -> bool:
        """Whether another editor has it open."""
        with self._claiming:
            if name in self._locks:
                return False
            is_free = self.claim(name)
            self.release(name)
            return not is_free

    def new_name(self, key: str) -> str:
        names = (_stem_for(key) + (f"-{number}" if number > 1 else "") for number in count(1))
        return next(name for name in names if not self._path(name).exists() and self.claim(name))

    def write(self, name: str, draft: Draft) -> None:
        make_folder(self._folder.path(DRAFTS))
        write_text(self._path(name), json.dumps(draft._asdict()))

    def drop(self, name: str) -> None:
        if not self.claim(name):
            raise DiagramError("another editor has these changes open. Save or discard them there.")
        self._path(name).unlink(missing_ok=True)
        self.release(name)

    def close(self) -> None:
        for name in list(self._locks):
            self.release(name)
