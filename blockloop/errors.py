"""The errors and warnings that blockloop raises, and help with wording them."""

import difflib
import inspect
import os
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, replace
from enum import Enum
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple, Self

if TYPE_CHECKING:
    from .simulation.result import Result

MOST_PROBLEMS = 50  # in one message


class Part(Enum):
    """What a problem can lie in."""

    FILE = "file"
    SCENARIO = "scenario"
    FIGURE = "figure"
    UNCERTAINTY = "uncertainty of"
    REQUIREMENT = "requirement"
    OUTPUT = "output"
    BLOCK = "block"


class Place(NamedTuple):
    """A file, a block or another part, by its name."""

    part: Part
    name: str

    def __str__(self) -> str:
        return self.name if self.part is Part.FILE else f"{self.part.value} {self.name!r}"


@dataclass(frozen=True)
class Problem:
    """One mistake. `places` says where it lies, outermost first; `port` and `parameter` narrow that down."""

    message: str
    places: tuple[Place, ...] = ()
    port: str = ""
    parameter: str = ""
    runs_on: bool = False  # The message goes on from the place's name, as one sentence.

    @classmethod
    def of_block(cls, path: str, message: str, *, port: str = "", runs_on: bool = False) -> Self:
        return cls(message, (Place(Part.BLOCK, path),), port=port, runs_on=runs_on)

    @property
    def path(self) -> str:
        """The block, as `subsystem/block`; empty if the problem lies in none."""
        return "/".join(name for part, name in self.places if part is Part.BLOCK)

    def inside(self, part: Part, name: str) -> Self:
        """The problem as it looks from one level further out. An empty name adds nothing."""
        if not name:
            return self

        places = self.places
        if part is Part.BLOCK and places and places[0].part is Part.BLOCK:
            # A block inside a subsystem goes by one path.
            name = f"{name}/{places[0].name}"
            places = places[1:]
        return replace(self, places=(Place(part, name), *places))

    def __str__(self) -> str:
        where = ": ".join(map(str, self.places))
        if not where:
            return self.message
        separator = " " if self.runs_on else ": "
        return where + separator + self.message


class BlockloopError(Exception):
    """The base of every error that blockloop raises on purpose."""


class DiagramError(BlockloopError):
    """A diagram, a setting or a file is wrong. The message has a line for each mistake.

    Parameters
    ----------
    *problems : Problem or str
        The mistakes.

    Attributes
    ----------
    problems : list of Problem
        The mistakes, each with its `message`, its block's `path`, and its `port` or `parameter`.
    """

    def __init__(self, *problems: Problem | str) -> None:
        self._set_problems([problem if isinstance(problem, Problem) else Problem(str(problem)) for problem in problems])

    def _set_problems(self, problems: list[Problem]) -> None:
        self.problems = list(dict.fromkeys(problems))
        lines = [str(problem) for problem in self.problems[:MOST_PROBLEMS]]
        if len(self.problems) > MOST_PROBLEMS:
            lines.append(f"… and {len(self.problems) - MOST_PROBLEMS} more.")
        self.args = ("\n".join(lines),)


class AlgebraicLoopError(DiagramError):
    """An algebraic loop is refused, or has no unique solution.

    Attributes
    ----------
    blocks : list of str
        The blocks on the loop.
    """

    def __init__(self, message: str, blocks: Iterable[str] = ()) -> None:
        super().__init__(message)
        self.blocks = list(blocks)


class WidthError(DiagramError):
    """A signal has a width that does not fit. That may only follow from the failure of a block before it."""


class DataError(DiagramError):
    """A data file cannot be read without guessing."""


class SimulationError(BlockloopError):
    """A run has failed.

    Attributes
    ----------
    time : float
        When it failed.
    block : str or None
        The block in which it failed, if that is known.
    result : Result or None
        The run until then.
    """

    def __init__(
        self, message: str, time: float = 0.0, block: str | None = None, result: "Result | None" = None
    ) -> None:
        super().__init__(message)
        self.time = time
        self.block = block
        self.result = result


class BlockloopWarning(UserWarning):
    """A result is given, but there is a reason to doubt it."""


_collected: ContextVar[list[str] | None] = ContextVar("collected", default=None)


@contextmanager
def collected_warnings() -> Iterator[list[str]]:
    """Collect this thread's warnings in a list, so that they can be given elsewhere or in other words."""
    messages: list[str] = []
    token = _collected.set(messages)
    try:
        yield messages
    finally:
        _collected.reset(token)


_is_for_editor: ContextVar[bool] = ContextVar("is_for_editor", default=False)


@contextmanager
def worded_for_editor() -> Iterator[None]:
    """Messages that are made in this context are read in the editor, which has no arguments and no options."""
    token = _is_for_editor.set(True)
    try:
        yield
    finally:
        _is_for_editor.reset(token)


def advice(usual: str, *, in_editor: str) -> str:
    """The wording that suits the reader of a message."""
    return in_editor if _is_for_editor.get() else usual


def warn(message: str) -> None:
    """Warn, pointing at the line that called blockloop. Other libraries' frames may lie in between."""
    if (collected := _collected.get()) is not None:
        collected.append(message)
        return

    package = str(Path(__file__).parent) + os.sep
    frame = inspect.currentframe()
    depth = 1
    caller_depth = 1  # of the frame just outside the outermost of ours so far
    while frame and frame.f_back:
        is_ours = frame.f_code.co_filename.startswith(package)
        is_our_context_manager = depth == caller_depth and frame.f_globals.get("__name__") == "contextlib"
        if is_ours or is_our_context_manager:
            caller_depth = depth + 1
        frame = frame.f_back
        depth += 1
    warnings.warn(message, BlockloopWarning, stacklevel=caller_depth)


def shorten(value: object, length: int = 60) -> str:
    """The value's repr, cut to a length that suits a message."""
    text = repr(value)
    return text if len(text) <= length else text[: length - 1] + "…"


def suggest(name: object, known: Iterable[str]) -> str:
    """A sentence that offers the nearest known name, or else lists the known ones."""
    names = list(known)
    folded = {candidate.casefold(): candidate for candidate in names[:2000]}
    typed = str(name)[:100].casefold()

    # A name with the same letters in another order is the likeliest, so those are tried first.
    transposed = [candidate for candidate in folded if sorted(candidate) == sorted(typed)]
    nearest = difflib.get_close_matches(typed, transposed, n=1) or difflib.get_close_matches(typed, folded, n=1)
    if nearest:
        return f"Did you mean {folded[nearest[0]]!r}?"
    if not names:
        return "There are none."
    return f"Choose from {', '.join(names[:12])}{', …' if len(names) > 12 else ''}."


def block_error(path: str, message: str, *, port: str = "", runs_on: bool = False) -> DiagramError:
    return DiagramError(Problem.of_block(path, message, port=port, runs_on=runs_on))


def report(problems: Iterable[Problem]) -> None:
    """Raise one error that lists all the problems, if there are any."""
    if listed := list(problems):
        raise DiagramError(*listed)


@contextmanager
def inside(part: Part, name: str) -> Iterator[None]:
    """Mistakes that are raised in this context are said to lie in this file, block or other part."""
    try:
        yield
    except DiagramError as error:
        error._set_problems([problem.inside(part, name) for problem in error.problems])
        raise


@contextmanager
def collecting(problems: list[Problem]) -> Iterator[None]:
    """Add the mistakes that are raised in this context to the list, and carry on after it."""
    try:
        yield
    except DiagramError as error:
        problems += error.problems


def missing_extra(purpose: str, package: str) -> BlockloopError:
    return BlockloopError(f"{purpose} needs the package {package}. Install it with: pip install {package}")
