"""Scalar expressions on numbers, for questions that are not worth compiling."""

from collections.abc import Callable, Sequence

import numpy as np

from . import operations as ops
from .nodes import STATIC, Node
from .operations import Value
from .rewriting import walk


def values_of(roots: Sequence[Node], given: Callable[[Node], Value | None]) -> list[Value]:
    """The roots' values, from those that are `given` for some nodes. These may be arrays, with an entry for each case.

    What only a run could tell, such as a state that is not given, is NaN.
    """
    values: dict[Node, Value] = {}

    def needed(node: Node) -> Sequence[Node]:
        if (value := given(node)) is not None:
            values[node] = value
            return ()
        if node.size == 1 and (node.op.fold or node.op in (ops.PORT, ops.ALIAS, ops.SIDE)):
            return node.args
        values[node] = node.value if node.variability is STATIC and node.size == 1 else np.nan
        return ()

    with np.errstate(all="ignore"):
        for node in walk(roots, needed):
            if node not in values:
                args = [values[arg] for arg in node.args]
                fold = ops.SIGN.fold if node.op is ops.SIDE else node.op.fold
                values[node] = fold(*args) if fold else args[0]
    return [values[root] for root in roots]
