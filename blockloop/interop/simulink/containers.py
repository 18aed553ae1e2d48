"""The four generations of model files, told apart by their content."""

import base64
import binascii
import io
import re
import zipfile
from collections.abc import Callable, Mapping
from functools import partial
from itertools import pairwise

from ... import limits
from ...errors import DiagramError, advice
from .sections import Section, decoded, from_text, from_xml

MAIN_PART = "simulink/blockdiagram.xml"
ROOTS = ("Model", "Library", "Subsystem")
_PART = re.compile(rb"^__MWOPC_(?:PART_BEGIN__ /(\S+)( BASE64)?|PACKAGE_END__)[ \r]*$", re.MULTILINE)
_TEXT_START = re.compile(rb"(\xef\xbb\xbf)?(\s*[#%][^\n]*\n){0,50}\s*(Model|Library|Subsystem)\s*\{")
_OTHERS = {
    b"# Simulink Text Package": "a model in the text package of R2027a or later. Save it as .slx",
    b"version https://git-lfs": "only a pointer of Git LFS. Run git lfs pull",
    b"function": "a MATLAB function, as models were before Simulink 2. Save it as .slx",
    b"{UTF-8}": "a Vensim model, which is not Simulink's. Give an .slx or .mdl file",
    b"\x80": "a Python pickle, and no Simulink model. Give an .slx or .mdl file",
    b"\x89HDF": "an HDF5 file, and no Simulink model. Give an .slx or .mdl file",
}


class Archive:
    """Parts by their names. Each is unpacked only if it is asked for, and all together stay within the limit."""

    def __init__(self, parts: Mapping[str, Callable[[int], bytes]]) -> None:
        self._parts = parts  # Each unpacks one part, given the most bytes that it may take.
        self._room = limits.UNPACKED_BYTES

    @classmethod
    def of_zip(cls, content: bytes) -> "Archive":
        def unpack(entry: zipfile.ZipInfo, most: int) -> bytes:
            if entry.file_size > most:
                raise _too_large()
            try:
                with archive.open(entry) as part:
                    return part.read(most + 1)
            except Exception as error:  # A damaged archive raises whatever its decompressor does.
                raise _damaged(error) from None

        try:
            archive = zipfile.ZipFile(io.BytesIO(content))
        except Exception as error:
            raise _damaged(error) from None
        return cls({entry.filename.lstrip("/"): partial(unpack, entry) for entry in archive.infolist()})

    @property
    def names(self) -> list[str]:
        return sorted(self._parts)

    def __contains__(self, name: str) -> bool:
        return name in self._parts

    def read(self, name: str) -> bytes:
        if name not in self._parts:
            raise DiagramError(f"its part {name} is missing. Copy or save the file again.")
        content = self._parts[name](self._room)
        self._room -= len(content)
        if self._room < 0:
            raise _too_large()
        return content

    def tree(self, name: str) -> Section:
        return from_xml(self.read(name), name)


def _too_large() -> DiagramError:
    return DiagramError(f"it unpacks to more than the limit of {limits.UNPACKED_BYTES >> 20} MB. Split the model.")


def _damaged(error: Exception) -> DiagramError:
    return DiagramError(f"the archive is damaged ({error}). Copy or save it again.")


def _text_package(content: bytes) -> Archive:
    """The parts of a newer .mdl file. They follow one another as text, each after a line that names it."""

    def unpack(start: int, end: int, is_encoded: bool, most: int) -> bytes:
        try:
            return base64.b64decode(content[start:end] + b"==") if is_encoded else content[start:end]
        except binascii.Error as error:
            raise _damaged(error) from None

    marks = list(_PART.finditer(content))
    if not marks or marks[-1][1]:  # The last mark must be the end of the package, which has no name.
        raise DiagramError("the file ends inside its package. Copy or save it again.")

    parts: dict[str, Callable[[int], bytes]] = {}
    for mark, following in pairwise(marks):
        name, encoding = mark.groups()
        if name:
            parts[name.decode("latin-1")] = partial(unpack, mark.end(), following.start(), bool(encoding))
    return Archive(parts)


def _is_package(content: bytes) -> bool:
    return b"__MWOPC_PACKAGE_BEGIN__" in content[:10_000]


def _belongs_to_workspace(what: str) -> DiagramError:
    remedy = advice("Give it with --workspace", in_editor="Open the model, and choose this among its scripts")
    return DiagramError(f"this is {what}. {remedy}.")


def opened(content: bytes) -> tuple[Section, Archive]:
    """The file's outermost section, and the archive of its other parts. A plain text file has no other parts."""
    if content.startswith(b"PK") or _is_package(content):
        archive = Archive.of_zip(content) if content.startswith(b"PK") else _text_package(content)
        if MAIN_PART in archive:
            return archive.tree(MAIN_PART), archive
        if "matlab/document.xml" in archive:
            raise _belongs_to_workspace("a live script")
        raise DiagramError("this is an archive without a Simulink model. Give an .slx or .mdl file.")
    if _TEXT_START.match(content[:10_000]):
        return from_text(decoded(content)), Archive({})

    if not content.strip():
        raise DiagramError("this is an empty file. Copy or save it again.")
    if content.startswith(b"MATLAB "):
        raise _belongs_to_workspace("a .mat file, and no model")
    for start, description in _OTHERS.items():
        if content.startswith(start):
            raise DiagramError(f"this is {description}.")
    raise DiagramError("this is no Simulink model. Give an .slx or .mdl file.")
