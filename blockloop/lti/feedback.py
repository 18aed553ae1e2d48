"""Closing the loops of a linear model."""

from collections.abc import Sequence

import numpy as np

from ..errors import DiagramError
from .model import LinearModel, with_feedback


def closed(loop: LinearModel, left_open: Sequence[int] = ()) -> LinearModel | None:
    """Feed each output back, negated, to the input of its number, but for those that are left open.

    The result is None if the loops have no solution.
    """
    is_shut = np.arange(len(loop.D)) < len(loop.inputs)
    is_shut[list(left_open)] = False
    shut = np.flatnonzero(is_shut)
    rest = np.flatnonzero(~is_shut)  # the open loops, and the dead times
    return_difference = np.eye(len(shut)) + loop.D[np.ix_(shut, shut)]
    if abs(np.linalg.det(return_difference)) < 1e-12:
        return None

    # The inputs that are fed back, in terms of the states and of the other inputs.
    by_states = -np.linalg.solve(return_difference, loop.C[shut])
    by_rest = -np.linalg.solve(return_difference, loop.D[np.ix_(shut, rest)])
    b_shut = loop.B[:, shut]
    d_shut = loop.D[np.ix_(rest, shut)]

    a = with_feedback(loop, b_shut, by_states)
    b = loop.B[:, rest] + b_shut @ by_rest
    c = loop.C[rest] + d_shut @ by_states
    d = loop.D[np.ix_(rest, rest)] + d_shut @ by_rest
    names = [loop.inputs[index] for index in left_open]
    return LinearModel(a, b, c, d, loop.delays, names, names, loop.dt)


def one_loop_at_a_time(loop: LinearModel) -> list[LinearModel]:
    """Each loop as it is while all the others are closed."""
    singles = []
    for index in range(len(loop.inputs)):
        single = closed(loop, left_open=[index])
        if single is None:
            raise DiagramError("with one of these loops opened, the others have no solution. Put a lag in them.")
        singles.append(single)
    return singles
