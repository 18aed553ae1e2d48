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
    OUTPUT = "output"
    BLOCK = "block"


class Place(NamedTuple):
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
            name, places = f"{name}/{places[0].name}", places[1:]
        return replace(self, places=(Place(part, name), *places))

    def __str__(self) -> str:
        where = ": ".join(map(str, self.places))
        return f"{where}{' ' if self.runs_on else ': '}{self.message}" if where else self.message


class BlockloopError(Exception):
    """The base of every error that blockloop raises on purpose."""


class DiagramError(BlockloopError):
    """A diagram, a setting or a file is wrong. `problems` lists the mistakes, and the message has a line for each."""

    def __init__(self, *problems: Problem | str) -> None:
        self._state([each if isinstance(each, Problem) else Problem(str(each)) for each in problems])

    def _state(self, problems: list[Problem]) -> None:
        self.problems = list(dict.fromkeys(problems))
        lines = [str(problem) for problem in self.problems[:MOST_PROBLEMS]]
        if len(self.problems) > MOST_PROBLEMS:
            lines.append(f"… and {len(self.problems) - MOST_PROBLEMS} more.")
        self.args = ("\n".join(lines),)


class AlgebraicLoopError(DiagramError):
    """An algebraic loop is refused or has no unique solution; `blocks` names its members."""

    def __init__(self, message: str, blocks: Iterable[str] = ()) -> None:
        super().__init__(message)
        self.blocks = list(blocks)


class DataError(DiagramError):
    """A data file cannot be read without guessing."""


class SimulationError(BlockloopError):
    """A run failed at `time` in `block`; `result` holds the run until then."""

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
    """This thread's warnings go into a list meanwhile, to be given somewhere else or in other words."""
    messages: list[str] = []
    token = _collected.set(messages)
    try:
        yield messages
    finally:
        _collected.reset(token)


def warn(message: str) -> None:
    """Warn, pointing at the line that called blockloop. Other libraries' frames may lie in between."""
    if (collected := _collected.get()) is not None:
        collected.append(message)
        return
    package = str(Path(__file__).parent) + os.sep
    frame, depth, level = inspect.currentframe(), 1, 1
    while frame and frame.f_back:
        is_ours = frame.f_code.co_filename.startswith(package)
        if is_ours or (level == depth and frame.f_globals.get("__name__") == "contextlib"):
            level = depth + 1
        frame, depth = frame.f_back, depth + 1
    warnings.warn(message, BlockloopWarning, stacklevel=level)


def shorten(value: object, length: int = 60) -> str:
    """The value's repr, cut to a length that suits a message."""
    text = repr(value)
    return text if len(text) <= length else text[: length - 1] + "…"


def suggest(name: object, known: Iterable[str]) -> str:
    """A sentence that offers the nearest known name, or else lists the known ones."""
    names = list(known)
    folded = {each.casefold(): each for each in names[:2000]}
    typed = str(name)[:100].casefold()
    transposed = [each for each in folded if sorted(each) == sorted(typed)]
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
    """Whatever mistakes are found meanwhile lie in this file, block or the like."""
    try:
        yield
    except DiagramError as error:
        error._state([problem.inside(part, name) for problem in error.problems])
        raise


@contextmanager
def collecting(problems: list[Problem]) -> Iterator[None]:
    """Add the mistakes that are found meanwhile to the list, and carry on."""
    try:
        yield
    except DiagramError as error:
        problems += error.problems


def missing_extra(purpose: str, package: str) -> BlockloopError:
    return BlockloopError(f"{purpose} needs the package {package}. Install it with: pip install {package}")
