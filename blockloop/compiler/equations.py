"""Compiled equations that are called from Python, for trimming, linearising and explaining failures."""

import ctypes
from collections.abc import Sequence
from functools import cached_property
from itertools import pairwise
from typing import Any

import numpy as np

from ..expr.nodes import Node
from . import sparsity
from .frame import BUFFERS, SEED_START
from .program import Program
from .system import along_seeds, width_of

_FUNCTION = ctypes.CFUNCTYPE(None, ctypes.c_void_p, ctypes.c_double, ctypes.c_void_p, ctypes.c_void_p)


def call(address: int, frame: int, t: float, x: np.ndarray, width: int) -> np.ndarray:
    out = np.empty(width)
    _FUNCTION(address)(frame, t, x.ctypes.data, out.ctypes.data)
    return out


class Frame:
    """A frame in which every switch follows its gap. It has no history, so it cannot read a dead time."""

    def __init__(self, program: Program, parameters: np.ndarray, size: int) -> None:
        system, regions = program.system, program.regions
        self.program = program
        self.parameters = parameters.copy()
        self.discrete = parameters[regions.discrete : regions.befores].copy()
        self.counts, self.hits = np.zeros(len(system.timers)), np.zeros(len(system.timers))
        self.locks = np.full(len(system.switches), np.nan)
        self.seeds = np.zeros(SEED_START + size)
        self.guesses = np.zeros(system.guesses)
        self.kernels = program.kernel_table
        self._table = np.array([getattr(self, name).ctypes.data for name in BUFFERS[:-1]] + [0], dtype=np.int64)
        self.address = self._table.ctypes.data

    def move_to(self, t: float, before: bool = False) -> None:
        """Set the clocks as they stand at time t, or just before it."""
        p, regions, places = self.parameters, self.program.regions, self.program.statics.places
        for i, timer in enumerate(self.program.system.timers):
            offset, period = p[regions.offsets + i], p[regions.periods + i]
            if timer.table:
                times = p[places[timer.table] : places[timer.table] + timer.table.size]
                earlier, reached = np.searchsorted(times, t, "left"), np.searchsorted(times, t, "right")
            elif period == np.inf:
                earlier, reached = offset < t, offset <= t
            else:
                periods = (t - offset) / period
                earlier, reached = np.maximum([np.ceil(periods * (1 - 1e-13)), np.floor(periods * (1 + 1e-13)) + 1], 0)
            self.counts[i], self.hits[i] = earlier if before else reached, reached > earlier and not before


class Equations:
    """Roots as a function of `size` unknowns, with its exact Jacobian. A hold whose clock fires is open."""

    def __init__(self, program: Program, roots: Sequence[Node], size: int) -> None:
        self.program, self.roots, self.size, self.width = program, roots, size, width_of(roots)
        self._code = program.emit({"values": roots}, ["values"])
        self._address = self._code.address("values")

    def __call__(self, frame: Frame, t: float, x: np.ndarray) -> np.ndarray:
        return call(self._address, frame.address, t, x, self.width)

    @cached_property
    def pattern(self) -> sparsity.Pattern:
        return sparsity.pattern(self.roots, self.size, sampling=True)

    @cached_property
    def _tangent(self) -> Any:
        with self.program.system.trace.active():
            return self.program.emit({"tangent": along_seeds(self.roots, sampling=True)}, ["tangent"])

    def entries(self, frame: Frame, t: float, x: np.ndarray) -> np.ndarray:
        """The Jacobian's values, in the order of `pattern`."""
        rows, columns, starts = self.pattern
        values, address = np.empty(len(rows)), self._tangent.address("tangent")
        for start, stop in pairwise(starts):
            frame.seeds[:] = 0
            frame.seeds[SEED_START + columns[start:stop]] = 1
            values[start:stop] = call(address, frame.address, t, x, self.width)[rows[start:stop]]
        return values

    def jacobian(self, frame: Frame, t: float, x: np.ndarray, sparse: bool = False) -> Any:
        values, (rows, columns, _) = self.entries(frame, t, x), self.pattern
        if sparse:
            from scipy.sparse import csc_array

            return csc_array((values, (rows, columns)), shape=(self.width, self.size))
        matrix = np.zeros((self.width, self.size))
        matrix[rows, columns] = values
        return matrix
