"""What the page can ask of a document. A function is offered by a decorator, under its own name.

pydantic checks the arguments against its signature, from which the page's types are written too.
"""

from collections.abc import Callable
from typing import Any, NamedTuple, TypeVar

from pydantic import validate_call

from ..errors import DiagramError, shorten
from .replies.documents import Rename

Handler = TypeVar("Handler", bound=Callable[..., Any])


class Changes(NamedTuple):
    """What an edit tells the page: the blocks to select, and the names to follow."""

    made: list[str] | None = None
    renames: tuple[Rename, ...] = ()


def checked(function: Callable[..., Any]) -> Callable[..., Any]:
    """The function, with its arguments checked against its signature."""
    return validate_call(config={"arbitrary_types_allowed": True, "allow_inf_nan": False})(function)


class Offers:
    """The functions of one kind. Use it as their decorator."""

    def __init__(self, kind: str) -> None:
        self.kind = kind
        self.functions: dict[str, Callable[..., Any]] = {}

    def __call__(self, function: Handler) -> Handler:
        self.functions[function.__name__] = checked(function)
        return function

    def __getitem__(self, name: str) -> Callable[..., Any]:
        if name not in self.functions:
            raise DiagramError(f"there is no {self.kind} {shorten(name)}.")
        return self.functions[name]


# An edit changes the DiagramLevel that it is given. It returns nothing, the blocks that it has made, or Changes.
edit = Offers("edit")
# A query answers at once, from a Snapshot.
query = Offers("query")
# A task works on a Snapshot as a job, which reports its progress and can be stopped.
task = Offers("task")
