"""A run that takes no steps, for steady states and linear models. Its clocks and its instants are a run's own."""

from typing import Self

import numpy as np

from ..compiler.program import Program
from ..runtime.frame import TOLERANCE_PLACES
from . import batch, clocks, instant, parts
from .assembly import USUAL_DEGREE, Assembly, allocate
from .outcomes import Status
from .run import Run


class Standstill(Assembly):
    """A frame for `Equations`. `hits` says which clocks are firing, and may be changed."""

    def __init__(self, program: Program, template: Self | None = None) -> None:
        if template is None:
            super().__init__(program, allocate(program, lanes=1, degree=USUAL_DEGREE, order=0))
            self.arena.commit()
            if program.layout.discrete:
                self.link_equations()
                parts.link(self.arena.root, *parts.for_instants(self.arena.root))
        else:  # A copy is far quicker to make.
            self.program = program
            self.take_memory_of(template)
        arena, run = self.arena, self.arena.root
        self.parameters = arena.view(run.frame, "parameters", len(program.parameters))
        self.hits = arena.view(run.clocks, "hits", run.clocks.count)
        self.tolerances = arena.view(run.problem, "tolerances", len(TOLERANCE_PLACES))
        self._counts = arena.view(run.clocks, "counts", run.clocks.count)

    def move_to(self, t: float, just_before: bool = False) -> None:
        """Set the clocks as they stand at time t."""
        if len(self.hits):
            address = self.arena.address + Run.clocks.offset  # type: ignore[attr-defined]
            clocks.stand_at.from_python()(address, t, just_before)

    def after_instant(self, t: float, point: np.ndarray) -> tuple[np.ndarray, bool]:
        """The discrete values that an instant makes of the point, and whether its memories came to rest."""
        arena, run = self.arena, self.arena.root
        counts, hits = self._counts.copy(), self.hits.copy()
        self.parameters[: len(point)] = point
        batch.begin.from_python()(arena.address)
        run.state.t = t
        self._counts[:], self.hits[:] = counts, hits
        status = instant.take_as_set.from_python()(arena.address)
        self.hits[:] = hits
        values = arena.view(run.discrete, "values", self.program.layout.discrete).copy()
        if status == Status.SAMPLE_NOT_FINITE:  # It may be one that the caller has no use for.
            values[: run.discrete.sampled] = arena.view(run.samples, "upcoming", run.discrete.sampled)
        return values, status not in (Status.UNSETTLED, Status.JUMPS_FOR_EVER)
