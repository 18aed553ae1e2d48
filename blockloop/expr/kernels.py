"""Calls of machine code that has loops of its own, such as a factorisation."""

from collections.abc import Sequence

from . import nodes
from . import operations as ops
from .nodes import Kernel, Node, load
from .signal import Operand, Signal, as_signal, concatenate
from .trace import State, current, while_guarded


def _whole(array: Signal) -> Node:
    """A state, or an array that is one node."""
    return load(array.store, 0, array.size) if isinstance(array, State) else array.parts[0]


def call(
    kernel: Kernel,
    arguments: Sequence[Operand],
    count: int,
    scratch: int = 0,
    *,
    arrays: Sequence[Signal] = (),
    array_result: int = 0,
    when: Signal | None = None,
) -> Signal:
    """The `count` results of a kernel, and then an array of `array_result` more. It may use `scratch` after them.

    It gets the arguments' elements, and then the address of each of `arrays`, so their size costs no compiling.
    It runs only `when` its clock fires or, without that, while its subsystem is enabled. Otherwise its results are 0.
    """
    assert len(arrays) == kernel.arrays
    due = (while_guarded(as_signal(1), 0) if when is None else when).node
    passed = *concatenate(arguments).elements(), *map(_whole, arrays)
    results = nodes.node(ops.CALL, (due, *passed), kernel, count + array_result + scratch + 1)
    whole = [nodes.view(results, count, array_result)] if array_result else []
    return Signal([*(nodes.view(results, i) for i in range(count)), *whole], True)


def workspace(size: int) -> int:
    """Where in `frame.workspace` a kernel may keep so many numbers between its calls. They are 0 at the start.

    Calls that are made only to look at the equations write them too. So they suit a first guess, and not a state.
    """
    trace = current()
    trace.workspace += size
    return trace.workspace - size
