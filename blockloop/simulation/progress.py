"""A progress bar that appears on a terminal once work has taken a while."""

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import TYPE_CHECKING, Self

if TYPE_CHECKING:
    from tqdm import tqdm

    from .result import Result

DELAY = 0.7  # seconds

_watcher: ContextVar[Callable[[str, float], None] | None] = ContextVar("watcher", default=None)


class Interrupted(BaseException):
    """A watcher has ended the work. Like KeyboardInterrupt, it passes the code that carries on after a failed run."""

    result: "Result | None" = None  # the run until then, if one was under way


@contextmanager
def watched_by(watcher: Callable[[str, float], None]) -> Iterator[None]:
    """Report this thread's progress to `watcher`, as a label and the fraction done, and show no bar.

    The watcher can end the work by raising `Interrupted`.
    """
    token = _watcher.set(watcher)
    try:
        yield
    finally:
        _watcher.reset(token)


def checkpoint() -> None:
    """Let the watcher end the work here, where there is no progress to report."""
    if watcher := _watcher.get():
        watcher("", 0.0)


class Progress:
    """Call it with the fraction of the work that is done."""

    _shown = False  # One bar at a time: the outermost work has it.

    def __init__(self, label: str, delay: float = DELAY) -> None:
        self._label = label
        self._delay = delay
        self._bar: tqdm | None = None
        self.restart()

    def restart(self) -> None:
        self._due = time.monotonic() + self._delay

    def close(self) -> None:
        if self._bar is not None:
            self._bar.close()
            self._bar = None
            Progress._shown = False

    def __call__(self, fraction: float) -> None:
        if watcher := _watcher.get():
            watcher(self._label, fraction)
            return
        if self._bar is None and not Progress._shown and time.monotonic() >= self._due and _on_terminal():
            from tqdm import tqdm

            Progress._shown = True
            layout = "{desc} {percentage:3.0f}%|{bar}| {remaining} left"
            self._bar = tqdm(total=1.0, initial=fraction, desc=self._label, bar_format=layout, leave=False)
        if self._bar is not None:
            self._bar.update(min(fraction, 1.0) - self._bar.n)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()


def _on_terminal() -> bool:
    return sys.stderr is not None and sys.stderr.isatty()
