"""The ring buffers in which a fused run keeps what its dead times hold."""

from ...compiler.llvm.language import Array, Index
from ...runtime.arena import WORD
from .state import Ending, FusedState


class Ring:
    """A ring buffer for one lane. It holds the items whose serial numbers run from `oldest` up to `count`."""

    def __init__(self, state: FusedState, item_size: int) -> None:
        self.state = state
        self.start = state.ring_numbers  # in multiples of the ring size
        state.ring_numbers += item_size
        self.item_size = item_size
        self.address = state.code.register()
        self.mask = state.code.register()  # the bits of a serial number that give its place
        self.oldest = state.code.register()
        self.count = state.code.register()

    def reset(self) -> None:
        size = self.state.ring_size.get()
        self.address.set(self.state.rings.get() + size * (WORD * self.start))
        self.mask.set(size - 1)
        self.oldest.set(0)
        self.count.set(0)

    def __getitem__(self, serial: Index) -> Array:
        return self.address.array().moved((serial & self.mask.get()) * self.item_size)

    def append(self) -> Array:
        count = self.count.get()
        self.state.end_if(self.mask.get() < count - self.oldest.get(), Ending.NEEDS_ROOM)
        self.count.set(count + 1)
        return self[count]
