"""Corners that feed only totals, such as the `abs` of an IAE. They need no mode, no survey and no instant.

The error estimate alone would miss most of the error that a corner causes. So a step whose stages lie on both sides of
one is tried again, up to where the corner seems to be, unless that error is within the tolerance.
"""

import math
from collections.abc import Callable, Sequence

from ...compiler.llvm.language import Flag, Value, any_of, greatest_of, least_of
from ..control import FRESH
from .inlining import Point
from .state import FusedState


def _range(values: Sequence[Value]) -> tuple[Value, Value]:
    return least_of(values), greatest_of(values)


class Corners:
    """Finds the corners that a step has passed over."""

    def __init__(self, state: FusedState) -> None:
        self.state = state
        self.code = state.code
        self.functions = [switch.args[0] for switch in state.plan.unlocated_corners]
        self.latest_end = self.code.cell()  # of the next step
        self.first_corner = self.code.cell()  # its estimated time, in the step that was tried

    def reset(self) -> None:
        self.latest_end.set(math.inf)

    def spoil_step(
        self,
        points: Sequence[Point],
        end: Point,
        stages: Sequence[Sequence[Value]],
        allowed: Callable[[], Sequence[Value]],
    ) -> Flag:
        """Whether the step must be tried again, up to `first_corner`. `allowed` gives each state's tolerance."""
        state = self.state
        code = self.code
        rows = [[point(function) for point in (*points, end)] for function in self.functions]
        ranges = [_range(row) for row in rows]
        self.first_corner.put(math.inf)
        with code.when(any_of((least < 0) & (greatest > 0) for least, greatest in ranges)):
            errors = allowed()
            variation = greatest_of([self._variation(index, stages) / errors[index] for index in state.plan.totals])
            for (first, *_, last), (least, greatest) in zip(rows, ranges):
                # The fraction of the function's range that lies on the side of zero which has less of it.
                overlap = (0 - least).at_most(greatest).at_least(0) / (greatest - least)
                length = state.h * (first * last < 0).choose(first / (first - last), 0.5)
                error = variation * overlap * code.intrinsic("sqrt", overlap)
                matters = (error > 1) & (length > FRESH * state.t_new)
                self.first_corner.set(matters.choose(state.t + length, math.inf).at_most(self.first_corner))
        return self.first_corner < state.t_new

    def _variation(self, index: int, stages: Sequence[Sequence[Value]]) -> Value:
        """What the change of a total's rate amounts to over the step."""
        least, greatest = _range([stage[index] for stage in stages])
        return self.state.h * (greatest - least)
