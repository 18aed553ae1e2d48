"""One stretch of memory that holds a record, the records nested in it, and all of their arrays."""

import ctypes
from collections.abc import Sequence
from typing import Generic, NamedTuple, Self, TypeAlias

import numpy as np

from .packs import PACK, whole_packs
from .records import Integers, R, Record, fields_of

WORD = 8  # bytes

# An array's first values, or its length if it starts as zeros.
Content: TypeAlias = int | np.ndarray | Sequence[float]


class _Holder(NamedTuple):
    """A field that is to hold an offset. Both are counted in words from the start of the arena."""

    record: int
    field: int


class _Array(NamedTuple):
    holder: _Holder
    content: Content
    dtype: type


def aligned(count: int) -> np.ndarray:
    room = np.zeros(count + PACK, dtype=np.int64)
    start = -(room.ctypes.data // WORD) % PACK
    return room[start : start + count]


def _room_for(count: int) -> int:
    """Each array starts on a pack's boundary, and has a pack to spare, so that its last one can be read whole."""
    return whole_packs(count) + PACK


class Arena(Generic[R]):
    """Arrays are promised with `give`, and exist after `commit`. That moves the memory: take `root` afresh then."""

    def __init__(self, kind: type[R]) -> None:
        self._kind = kind
        self._volatile: list[_Array] = []
        self._lasting: list[_Array] = []
        self._aliases: list[tuple[_Holder, _Holder, int]] = []
        self.volatile_end = 0
        self._move_to(aligned(whole_packs(ctypes.sizeof(kind) // WORD)))

    def give(self, record: Record, /, **arrays: Content) -> None:
        self._volatile += self._promised(record, arrays)

    def give_lasting(self, record: Record, /, **arrays: Content) -> None:
        """As `give`, for arrays that no instant writes. They lie after `volatile_end`, so undoing one skips them."""
        self._lasting += self._promised(record, arrays)

    def share(self, record: Record, name: str, owner: Record, owned: str, start: int = 0) -> None:
        """Let a record read another's array, from an element on."""
        self._aliases.append((self._holder(record, name), self._holder(owner, owned), start))

    def refer(self, record: Record, /, **others: Record) -> None:
        for name, other in others.items():
            setattr(record, name, ctypes.addressof(other) - ctypes.addressof(record))

    def commit(self) -> None:
        arrays, end, starts = [*self._volatile, *self._lasting], len(self.words), []
        for index, array in enumerate(arrays):
            starts.append(end)
            end += _room_for(array.content if isinstance(array.content, int) else len(array.content))
            if index == len(self._volatile) - 1:
                self.volatile_end = end
        words = aligned(end)
        words[: len(self.words)] = self.words
        for (holder, content, dtype), start in zip(arrays, starts):
            words[holder.field] = WORD * (start - holder.record)
            if not isinstance(content, int):
                words[start : start + len(content)].view(dtype)[:] = content
        for holder, owner, element in self._aliases:
            words[holder.field] = words[owner.field] + WORD * (owner.record + element - holder.record)
        self._volatile, self._lasting, self._aliases = [], [], []
        self._move_to(words)

    def double(self, record: Record, name: str, count: int) -> None:
        """Put a second copy of an array's `count` elements behind the first."""
        holder, old = self._holder(record, name), self.span(record, name, count)
        is_last = old.start + _room_for(count) == len(self.words)
        start = old.start if is_last else len(self.words)
        words = aligned(start + _room_for(2 * count))
        words[:start] = self.words[:start]
        words[start : start + 2 * count].reshape(2, count)[:] = self.words[old]
        words[holder.field] = WORD * (start - holder.record)
        self._move_to(words)

    def position(self, record: Record) -> int:
        return (ctypes.addressof(record) - self.address) // WORD

    def span(self, record: Record, name: str, count: int) -> slice:
        """Where an array lies among the words."""
        start = self.position(record) + getattr(record, name) // WORD
        return slice(start, start + count)

    def view(self, record: Record, name: str, count: int) -> np.ndarray:
        return self.words[self.span(record, name, count)].view(_dtype(record, name))

    def replace_from(self, start: int, saved: np.ndarray) -> None:
        """Take all from a word on from a copy, which may have grown otherwise."""
        words = aligned(start + len(saved))
        words[:start], words[start:] = self.words[:start], saved
        self._move_to(words)

    def copy(self) -> Self:
        twin = type(self)(self._kind)
        twin.volatile_end = self.volatile_end
        twin.replace_from(0, self.words)
        return twin

    def _move_to(self, words: np.ndarray) -> None:
        root = self._kind.from_buffer(words.data)
        self.words, self.root, self.address = words, root, ctypes.addressof(root)

    def _holder(self, record: Record, name: str) -> _Holder:
        start = self.position(record)
        return _Holder(start, start + getattr(type(record), name).offset // WORD)

    def _promised(self, record: Record, arrays: dict[str, Content]) -> list[_Array]:
        return [_Array(self._holder(record, name), content, _dtype(record, name)) for name, content in arrays.items()]


def _dtype(record: Record, name: str) -> type:
    return np.int64 if fields_of(type(record))[name].kind is Integers else np.float64
