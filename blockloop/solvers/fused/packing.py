"""Work that is the same for every state is done for several at once, in the SIMD register that one lane leaves idle."""

from collections.abc import Iterable, Sequence

from ...compiler.llvm.language import Cell, Code, Number, Value

REGISTER_WIDTH = 4  # the numbers in a SIMD register


class Packing:
    """Turns a number for each state into packs, and back. With several lanes, a pack is one state."""

    def __init__(self, code: Code, states: int) -> None:
        self.code = code
        self.states = states
        self.width = REGISTER_WIDTH if code.lanes == 1 and states > 1 else 1

    def pack(self, numbers: Iterable[Number]) -> list[Value]:
        padded = list(numbers)
        padded += padded[-1:] * (-len(padded) % self.width)
        return [self.code.packed(padded[first : first + self.width]) for first in range(0, len(padded), self.width)]

    def unpack(self, packs: Iterable[Value]) -> list[Value]:
        """The states' numbers, and then the padding."""
        return [value for pack in packs for value in self.code.unpacked(pack)]

    def cells(self) -> list[Cell]:
        """A cell for each state, and for the padding."""
        return list(self.code.cells(self.states + -self.states % self.width))

    def store(self, cells: Sequence[Cell], packs: Iterable[Value]) -> None:
        for cell, value in zip(cells, self.unpack(packs), strict=True):
            cell.set(value)
