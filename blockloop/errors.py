"""The errors and warnings that blockloop raises, and help with wording them."""

import difflib
import sys
import warnings
from collections.abc import Iterable
from pathlib import Path
from typing import Any


class BlockloopError(Exception):
    """The base of every error that blockloop raises on purpose."""


class DiagramError(BlockloopError):
    """A diagram, a setting or a file is wrong. The message has one line for each mistake."""


class AlgebraicLoopError(DiagramError):
    """An algebraic loop is refused or has no unique solution; `blocks` names its members."""

    def __init__(self, message: str, blocks: Iterable[str] = ()) -> None:
        super().__init__(message)
        self.blocks = list(blocks)


class DataError(DiagramError):
    """A data file cannot be read without guessing."""


class SimulationError(BlockloopError):
    """A run failed at `time` in `block`; `result` holds the run until then."""

    def __init__(self, message: str, time: float = 0.0, block: str | None = None, result: Any = None) -> None:
        super().__init__(message)
        self.time = time
        self.block = block
        self.result = result


class BlockloopWarning(UserWarning):
    """A result is given, but there is a reason to doubt it."""


def warn(message: str) -> None:
    """Warn, pointing at the first caller outside blockloop."""
    frame: Any = sys._getframe()
    package, level = str(Path(__file__).parent), 1
    while frame.f_back and frame.f_code.co_filename.startswith(package):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, BlockloopWarning, stacklevel=level)


def shorten(value: object, length: int = 60) -> str:
    """The value's repr, cut to a length that suits a message."""
    text = repr(value)
    return text if len(text) <= length else text[: length - 1] + "…"


def suggest(name: object, known: Iterable[str]) -> str:
    """A sentence that offers the nearest known name, or else lists the known ones."""
    names = list(known)
    folded = {each.casefold(): each for each in names[:2000]}
    nearest = difflib.get_close_matches(str(name)[:100].casefold(), folded, n=1)
    if nearest:
        return f"Did you mean {folded[nearest[0]]!r}?"
    if not names:
        return "There are none."
    return f"Choose from {', '.join(names[:12])}{', …' if len(names) > 12 else ''}."


def prefixed(prefix: str, error: object) -> str:
    """The message with the prefix on every line."""
    return "\n".join(prefix + line for line in str(error).split("\n"))


def report(problems: list[str], prefix: str = "") -> None:
    """Raise one error that lists all the problems, if there are any."""
    lines = list(dict.fromkeys(problems))
    if len(lines) > 50:
        lines[50:] = [f"… and {len(lines) - 50} more."]
    if lines:
        raise DiagramError(prefixed(prefix, "\n".join(lines)))


def missing_extra(purpose: str, package: str) -> BlockloopError:
    return BlockloopError(f"{purpose} needs the package {package}. Install it with: pip install {package}")
