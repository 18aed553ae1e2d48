"""The folder that the editor was started in, and its files."""

import hashlib
import os
from collections.abc import Iterator
from itertools import islice
from pathlib import Path
from typing import TypeAlias

from .. import limits
from ..data.sources import DATA_ENDINGS
from ..errors import DiagramError
from ..files import check_confinement, confined_to, read_bytes

MOST_FILES = 2_000  # that are listed
MOST_FOLDERS = 2_000  # that are looked into
ENDINGS = (".json", ".slx", ".mdl", ".m", ".mlx", *DATA_ENDINGS)
_UNLISTED = ("node_modules", "__pycache__", "slprj", "venv")

AgeAndSize: TypeAlias = tuple[int, int] | None  # None if there is no such file


def age_and_size(path: Path) -> AgeAndSize:
    try:
        status = path.stat()
    except (OSError, ValueError):
        return None
    return status.st_mtime_ns, status.st_size


def digest_of(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()


class Folder:
    def __init__(self, root: Path) -> None:
        self.root = root.resolve()
        self._digests: dict[Path, tuple[AgeAndSize, str]] = {}

    def path(self, name: str) -> Path:
        """The real path of a file. One that lies outside the folder is refused."""
        try:
            with confined_to(self.root):
                check_confinement(self.root / name)
        except ValueError:
            raise DiagramError(f"{name!r} cannot name a file. Choose another name.") from None
        return Path(os.path.normpath(os.path.realpath(self.root / name)))

    def name_of(self, path: Path) -> str:
        return self.path(str(path)).relative_to(self.root).as_posix()

    def digest(self, name: str) -> str | None:
        """The hash of a file as it is now, or None if there is no such file."""
        path = self.path(name)
        if (age := age_and_size(path)) is None:
            return None
        if path not in self._digests or self._digests[path][0] != age:
            self._digests[path] = (age, digest_of(read_bytes(path, limits.DATA_BYTES)))
        return self._digests[path][1]

    def files(self) -> list[str]:
        """The names of the files that the editor can use."""
        return list(islice(self._walk(), MOST_FILES))

    def _walk(self) -> Iterator[str]:
        for folder, subfolders, names in islice(os.walk(self.root), MOST_FOLDERS):
            # os.walk enters only the subfolders that stay in this list.
            subfolders[:] = sorted(name for name in subfolders if not name.startswith(".") and name not in _UNLISTED)
            for name in sorted(names):
                if name.lower().endswith(ENDINGS) and not name.startswith("."):
                    yield (Path(folder) / name).relative_to(self.root).as_posix()
