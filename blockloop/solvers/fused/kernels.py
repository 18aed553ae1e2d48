"""Calls of kernels from a fused run, for one lane after another."""

import ctypes
from collections.abc import Sequence

from ...compiler.llvm.language import Array, Code, Flag, Index, Value
from ...compiler.statics import Statics
from ...expr import operations as ops
from ...expr.nodes import Node
from ...expr.rewriting import narrow
from ...runtime.arena import WORD
from ...runtime.frame import Frame

FRAME_SIZE = ctypes.sizeof(Frame) // WORD


class KernelFrames:
    """The frame that the kernels of each lane get. Of its fields they read only the work space, which follows it."""

    def __init__(self, code: Code, workspace: int) -> None:
        self.code = code
        self.size = FRAME_SIZE + workspace if workspace else 0
        self.address = code.register()

    def reset(self, lane: Index) -> None:
        """Give the lane an empty work space, in code for that lane."""
        if self.size:
            frame = self.code.room(self.size).moved(lane * self.size)
            frame.clear(self.size)
            frame.set_whole_at(Frame.workspace.offset // WORD, WORD * FRAME_SIZE)  # type: ignore[attr-defined]
            self.address.set(self.code.index(frame.address()))


class KernelResults(Value):
    """What stands for a call in the equations. The results of each lane lie one after another."""

    __slots__ = ("array", "is_due", "size")

    def __init__(self, array: Array, size: int, is_due: Flag) -> None:
        super().__init__(is_due.code, "undef", is_due.width)
        self.array = array
        self.size = size
        self.is_due = is_due

    def at(self, offset: int) -> Value:
        """One result. It is 0 where the kernel was not due."""
        lanes = [self.array[lane * self.size + offset] for lane in range(self.width)]
        return self.is_due.choose(self.code.packed(lanes), 0)


def _arrays(call: Node) -> Sequence[Node]:
    return call.args[len(call.args) - call.kernel.arrays :]


def _is_fixed(array: Node, statics: Statics) -> bool:
    """Whether all cases have the same numbers in the array, so that they need no copy."""
    return array.op is ops.PARAMETER and array.size > 1 and array not in statics.slots.values()


def scalars_for(call: Node, statics: Statics) -> list[Node]:
    """Whether the call is due, its scalar arguments, and then the elements of the arrays that have to be copied."""
    copied = [array for array in _arrays(call) if not _is_fixed(array, statics)]
    scalars = call.args[: len(call.args) - call.kernel.arrays]
    return [*scalars, *(narrow(array, index, 1) for array in copied for index in range(array.size))]


def write_call(
    code: Code, call: Node, values: Sequence[Value], statics: Statics, frames: KernelFrames
) -> KernelResults:
    """`values` are those of `scalars_for`."""
    is_due = values[0].differs(0)
    passed = code.cells(len(values) - 1)
    for cell, value in zip(passed, values[1:]):
        cell.put(value)
    arguments = code.room(len(call.args))
    elements = code.room(len(passed))
    results = code.room(call.size)

    with code.each_lane(is_due) as lane:
        waiting = iter(passed)
        first_array = len(call.args) - 1 - call.kernel.arrays
        for position in range(first_array):
            arguments[position] = next(waiting)
        for position, array in enumerate(_arrays(call), first_array):
            if _is_fixed(array, statics):
                arguments[position] = float(array.value.ctypes.data)
                continue
            arguments[position] = elements.address()
            for index in range(array.size):
                elements[index] = next(waiting)
            elements = elements.moved(array.size)
        code.call_address(
            Index(code, str(call.kernel.address())),
            [frames.address.array(), arguments, results.moved(lane * call.size)],
        )
    return KernelResults(results, call.size, is_due)
