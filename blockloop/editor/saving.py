"""Writing a document to a file, and saying beforehand what that would lose."""

import codecs
import os
from collections import Counter
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

from .. import limits
from ..errors import DiagramError
from ..files import decode, make_folder, read_bytes, write_files
from ..graph.reading import comments_in
from ..graph.writing import as_text
from .documents import Document
from .drafts import DraftStore
from .folder import digest_of
from .levels import Data, copy_of, paths_in
from .origins import FILE, STORED, DocumentOrigin, data_in
from .patching import rewritten

LONGEST_QUOTE = 60  # characters of a comment


class Conflict(DiagramError):
    """Saving would lose some work, so the user has to agree. The message has a line for each loss."""


def save(document: Document, drafts: DraftStore, name: str, accepted: Sequence[str]) -> None:
    """Write the file of this name, which from then on is the document's own.

    It is refused if it would lose anything but the `accepted` losses, which are lines of an earlier refusal.
    """
    target = DocumentOrigin.of(document.origin.folder, f"{FILE}:{name}")
    is_own = target == document.origin
    if not is_own:
        _check_name(target.name)
    if document.origin.kind == STORED:  # It takes copies of its files along.
        data = document.data
        files = _stored_files(document, target.home)
    else:
        data = _with_paths_from(document, target.home)
        files = {}
    content = _content(document.origin, data)

    overruled = [] if is_own else [name for name in drafts.names(target.key) if not drafts.is_elsewhere(name)]
    losses = _losses_on_disk(document, target, content)
    for draft in filter(None, map(drafts.read, overruled)):
        losses.append(f"The unsaved changes to {target.name}, with {_blocks_of(draft.data)}.")
    if not set(losses) <= set(accepted):
        raise Conflict(*losses)

    write_files(make_folder(target.home), files | {target.path.name: content})
    for draft_name in overruled:
        drafts.drop(draft_name)
    document.note_saved(target, data, digest_of(content))


def _check_name(name: str) -> None:
    if not name.lower().endswith(".json"):
        raise DiagramError(f"{name}: a diagram's name ends in .json.")
    *folders, file = name.split("/")
    parts = [*folders, file[: -len(".json")]]
    if not all(part and part == part.strip() for part in parts):
        raise DiagramError("a file or a folder needs a name, with no space at its ends. Type one, such as tank.json.")
    if any(part.startswith(".") for part in parts):
        raise DiagramError(f"{name}: a name that begins with a dot is hidden from the editor. Choose another.")


def _content(origin: DocumentOrigin, data: Data) -> bytes:
    """The data as a file, in the layout of the one that it came from."""
    text = as_text(data)
    if origin.kind == FILE:
        with suppress(DiagramError):  # That file may be gone or broken.
            earlier = read_bytes(origin.path, limits.DIAGRAM_BYTES)
            data_in(earlier, origin.name)
            text = rewritten(decode(earlier), data)
            if b"\r\n" in earlier:
                text = text.replace("\n", "\r\n")
            if earlier.startswith(codecs.BOM_UTF8):
                text = "\ufeff" + text
    return text.encode("utf-8", errors="backslashreplace")


def _blocks_of(data: Data) -> str:
    count = len(data.get("blocks", {}))
    return "1 block" if count == 1 else f"{count or 'no'} blocks"


def _losses_on_disk(document: Document, target: DocumentOrigin, content: bytes) -> list[str]:
    if not os.path.exists(target.path):
        return []
    present = read_bytes(target.path, limits.DATA_BYTES)
    losses = []
    if target != document.origin:
        try:
            losses.append(f"The diagram that is now in {target.name}, with {_blocks_of(data_in(present, ''))}.")
        except DiagramError:
            losses.append(f"What is now in {target.name}, which is not a diagram.")
    elif digest_of(present) != document.basis.stamp:
        losses.append(f"What has changed on disk in {target.name} since it was opened.")

    lost = list((Counter(comments_in(decode(present))) - Counter(comments_in(decode(content)))).elements())
    if lost:
        first = " ".join(lost[0].split())[:LONGEST_QUOTE]
        count = "A comment" if len(lost) == 1 else f"{len(lost)} comments"
        losses.append(f"{count} in {target.name}: {first}{' …' if len(lost) > 1 else ''}")
    return losses


def _with_paths_from(document: Document, folder: Path) -> Data:
    """Its data with relative paths that start from this folder. If none changes, that is the same object."""
    home = document.origin.home
    if folder == home:
        return document.data
    data = copy_of(document.data)
    for holder, key in paths_in(data):
        if not os.path.isabs(holder[key]):
            holder[key] = Path(os.path.relpath(home / holder[key], folder)).as_posix()
    return document.data if data == document.data else data


def _stored_files(document: Document, folder: Path) -> dict[str, bytes]:
    """The stored files that it needs in this folder, and those that they need in turn."""
    home = document.origin.home
    stored = {path.name for path in home.iterdir()}
    files: dict[str, bytes] = {}
    waiting = [document.data]
    while waiting:
        for holder, key in paths_in(waiting.pop()):
            name = holder[key]
            if name in files or name not in stored:
                continue
            files[name] = read_bytes(home / name, limits.DATA_BYTES)
            if name.endswith(".json"):
                waiting.append(data_in(files[name], name))
            if document.origin.folder.digest(str(folder / name)) not in (None, digest_of(files[name])):
                raise DiagramError(f"it needs its own {name}, and the folder has another. Choose another folder.")
    return files
