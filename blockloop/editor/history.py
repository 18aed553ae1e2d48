"""A document's earlier states, and the names that have changed on the way."""

from collections import deque
from collections.abc import Sequence
from typing import NamedTuple

from .levels import Data
from .replies.documents import Rename

MOST_UNDOS = 200
MOST_RENAMES = 10_000  # that are kept for pages which lag behind


class _HistoryStep(NamedTuple):
    """A state to go to, and what is renamed by going there."""

    data: Data
    renames: Sequence[Rename]


def _taken_back(renames: Sequence[Rename]) -> list[Rename]:
    return [{"kind": rename["kind"], "old": rename["new"], "new": rename["old"]} for rename in reversed(renames)]


class History:
    """Each method is told the `revision` that its change leads to."""

    def __init__(self) -> None:
        self._undo: deque[_HistoryStep] = deque(maxlen=MOST_UNDOS)
        self._redo: deque[_HistoryStep] = deque()
        self._renames: deque[tuple[int, Rename]] = deque(maxlen=MOST_RENAMES)

    @property
    def can_undo(self) -> bool:
        return bool(self._undo)

    @property
    def can_redo(self) -> bool:
        return bool(self._redo)

    def record(self, earlier: Data, renames: Sequence[Rename], revision: int) -> None:
        self._undo.append(_HistoryStep(earlier, _taken_back(renames)))
        self._redo.clear()
        self._renames.extend((revision, rename) for rename in renames)

    def undo(self, current: Data, revision: int) -> Data:
        return self._step(self._undo, self._redo, current, revision)

    def redo(self, current: Data, revision: int) -> Data:
        return self._step(self._redo, self._undo, current, revision)

    def _step(self, ahead: deque[_HistoryStep], behind: deque[_HistoryStep], current: Data, revision: int) -> Data:
        step = ahead.pop()
        behind.append(_HistoryStep(current, _taken_back(step.renames)))
        self._renames.extend((revision, rename) for rename in step.renames)
        return step.data

    def forget(self) -> None:
        self._undo.clear()
        self._redo.clear()

    def renames_since(self, revision: int) -> list[Rename]:
        return [rename for made_at, rename in self._renames if made_at > revision]
