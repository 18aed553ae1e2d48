"""Compiled equations that are called from Python, for trimming, linearising and explaining failures."""

import ctypes
from collections.abc import Sequence
from itertools import pairwise
from typing import TYPE_CHECKING, Protocol, runtime_checkable

import numpy as np

from ..expr.nodes import Node
from ..runtime.frame import SEED_START
from ..runtime.process import once
from . import sparsity
from .llvm.emit import Definition
from .llvm.jit import MachineCode
from .program import Program
from .specialising import EVERY_STORE
from .system import width_of

if TYPE_CHECKING:
    from scipy.sparse import csc_array

_ADDRESS = ctypes.c_void_p
_SEEDED_FUNCTION = ctypes.CFUNCTYPE(None, _ADDRESS, ctypes.c_double, _ADDRESS, _ADDRESS, _ADDRESS, _ADDRESS)


class Framed(Protocol):
    """Whatever holds a frame (see `runtime.frame`), and keeps it alive."""

    @property
    def frame_address(self) -> int: ...


@runtime_checkable
class FramedCases(Protocol):
    """A frame that stands for several cases."""

    def call_for_each(
        self, function: int, t: float, points: np.ndarray, modes: np.ndarray, seeds: np.ndarray, out: np.ndarray
    ) -> None: ...


class Equations:
    """The roots as a function of `size` unknowns, with its exact Jacobian. Every switch is free.

    With `sampling`, a hold passes its input on while its clock fires. For several cases, `x` and the results have a
    row for each.
    """

    def __init__(self, program: Program, roots: Sequence[Node], size: int, sampling: bool = True) -> None:
        self.program = program
        self.roots = roots
        self.size = size
        self.sampling = sampling
        self.width = width_of(roots)
        self._open_holds = EVERY_STORE if sampling else ()
        self._code = program.emit([Definition("values", roots, self._open_holds, takes_seeds=True)])
        self._values = self._code.address("values")
        self._free_modes = np.full(len(program.system.switches), np.nan)

    def __call__(self, holder: Framed, t: float, x: np.ndarray) -> np.ndarray:
        return self._call(self._values, holder, t, x, seeds=self._free_modes)  # It reads none, so any array will do.

    def _call(self, function: int, holder: Framed, t: float, x: np.ndarray, seeds: np.ndarray) -> np.ndarray:
        out = np.empty((*x.shape[:-1], self.width))
        if x.ndim == 1:
            addresses = [array.ctypes.data for array in (x, self._free_modes, seeds, out)]
            _SEEDED_FUNCTION(function)(holder.frame_address, t, *addresses)
        else:
            assert isinstance(holder, FramedCases)
            holder.call_for_each(function, t, x, self._free_modes, seeds, out)
        return out

    @once
    def pattern(self) -> sparsity.Pattern:
        return sparsity.pattern(self.roots, self.program.layout, self.size, self.sampling)

    @once
    def _tangent(self) -> MachineCode:
        with self.program.system.graph.active():
            roots = self.program.layout.along_seeds(self.roots, self.sampling)
            return self.program.emit([Definition("tangent", roots, self._open_holds, takes_seeds=True)])

    def entries(self, holder: Framed, t: float, x: np.ndarray) -> np.ndarray:
        """The Jacobian's values, in the order of `pattern`. One call gives all the columns of a colour."""
        rows, columns, colour_starts = self.pattern
        values = np.empty((*x.shape[:-1], len(rows)))
        tangent = self._tangent.address("tangent")
        for start, stop in pairwise(colour_starts):
            seeds = np.zeros(SEED_START + self.size)
            seeds[SEED_START + columns[start:stop]] = 1
            derivatives = self._call(tangent, holder, t, x, seeds)
            values[..., start:stop] = derivatives[..., rows[start:stop]]
        return values

    def jacobian(self, holder: Framed, t: float, x: np.ndarray) -> np.ndarray:
        matrix = np.zeros((*x.shape[:-1], self.width, self.size))
        matrix[..., self.pattern.rows, self.pattern.columns] = self.entries(holder, t, x)
        return matrix

    def sparse_jacobian(self, holder: Framed, t: float, x: np.ndarray) -> "csc_array":
        from scipy.sparse import csc_array

        places = self.pattern.rows, self.pattern.columns
        return csc_array((self.entries(holder, t, x), places), shape=(self.width, self.size))
