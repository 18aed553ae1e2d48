"""Reading users' files within limits, and writing files so that a failure loses nothing."""

import codecs
import os
import shutil
import uuid
from collections.abc import Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from contextvars import ContextVar
from pathlib import Path
from typing import TypeAlias

from .arguments import expect_path
from .errors import DiagramError

PathLike: TypeAlias = str | os.PathLike[str]

_allowed: ContextVar[Sequence[Path] | None] = ContextVar("allowed", default=None)


@contextmanager
def confined_to(*folders: Path) -> Iterator[None]:
    """Meanwhile, this thread reads users' files only from these folders, wherever a link or a `..` may lead."""
    token = _allowed.set([folder.resolve() for folder in folders])
    try:
        yield
    finally:
        _allowed.reset(token)


def check_confinement(path: Path) -> None:
    folders = _allowed.get()
    if folders is not None and not any(Path(os.path.realpath(path)).is_relative_to(each) for each in folders):
        raise DiagramError(f"{path}: this lies outside the folder that the editor was started in. Copy it there.")


def read_bytes(path: Path, limit: int) -> bytes:
    try:
        check_confinement(path)
        if path.exists() and not path.is_file():
            raise DiagramError(f"{path}: this is not a file. Give the path of a file.")
        if path.stat().st_size > limit:
            raise DiagramError(f"{path}: the file is larger than the limit of {limit // 2**20} MB. Split it.")
        return path.read_bytes()
    except (OSError, ValueError) as error:
        reason = getattr(error, "strerror", None) or error
        raise DiagramError(f"{path}: cannot read the file ({reason}). Check the path.") from None


def decode(content: bytes) -> str:
    """Text from UTF-8, UTF-16, UTF-32 or Windows-1252, with every line ending in a line feed."""
    head = content[:400]
    if head.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        encoding = "utf-32"
    elif head.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        encoding = "utf-16"
    elif head.count(0) > len(head) // 4:
        encoding = "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    else:
        encoding = "utf-8"
    try:
        text = content.decode(encoding)
    except UnicodeDecodeError:
        text = content.decode("cp1252" if encoding == "utf-8" else encoding, errors="replace")
    return text.lstrip("\ufeff").replace("\r\n", "\n").replace("\r", "\n").rstrip("\x1a")


@contextmanager
def replacing(path: PathLike) -> Iterator[Path]:
    """Yield a temporary path that takes the place of `path` once it is written whole."""
    expect_path("path", path)
    target = Path(os.path.realpath(path))
    temporary = target.with_name(f".{uuid.uuid4().hex}{target.suffix}")
    try:
        if Path(path).exists() and not Path(path).is_file():
            yield Path(path)  # A device or a pipe cannot be replaced.
            return
        yield temporary
        with temporary.open("r+b") as written:
            os.fsync(written.fileno())
        if target.exists():
            shutil.copymode(target, temporary)
        os.replace(temporary, target)
    except OSError as error:
        raise DiagramError(
            f"{os.fspath(path)}: cannot write the file ({error.strerror or error}). Check the folder."
        ) from None
    finally:
        if os.path.exists(temporary):
            temporary.unlink()


def make_folder(path: PathLike) -> Path:
    try:
        Path(path).mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise DiagramError(f"{os.fspath(path)}: cannot make the folder ({error.strerror}). Choose another.") from None
    return Path(path)


def write_text(path: PathLike, text: str) -> None:
    with replacing(path) as temporary:
        temporary.write_bytes(text.encode("utf-8", errors="backslashreplace"))


def write_files(folder: Path, files: Mapping[str, str | bytes]) -> list[Path]:
    """Files that belong together. None takes an older one's place until all are written."""
    with ExitStack() as stack:
        for name, content in files.items():
            encoded = content.encode("utf-8", errors="backslashreplace") if isinstance(content, str) else content
            stack.enter_context(replacing(folder / name)).write_bytes(encoded)
    return [folder / name for name in files]
