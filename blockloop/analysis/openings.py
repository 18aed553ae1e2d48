"""One loop, opened for many values of its parameters."""

from collections.abc import Sequence
from numbers import Real
from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np

from ..arguments import expect_counts, names_in
from ..simulation.model import Model
from ..simulation.variant import Overrides, is_number
from .linearizing import Linearizer, Point, ResolvedPoint, resolve_point

KEPT_LOOPS = 8  # for each model


class OpenedCase(NamedTuple):
    """An opened loop, the parameter buffer of one case, and where to linearise it."""

    linearizer: Linearizer
    values: np.ndarray
    point: ResolvedPoint | None


class _CompiledLoop(NamedTuple):
    at: list[str]
    overrides: Overrides
    linearizer: Linearizer

    def values_for(self, overrides: Overrides) -> np.ndarray | None:
        """The parameter buffer with which this loop serves another case, if there is one."""
        if self.overrides.keys() != overrides.keys():
            return None
        program = self.linearizer.program
        tunable = tuple(name for name, value in overrides.items() if name in program.statics.slots and is_number(value))
        if not all(name in tunable or value == self.overrides[name] for name, value in overrides.items()):
            return None
        return program.parameters_with(tunable, overrides) if tunable else program.parameters


# The loops that were last compiled of each model, the newest first.
_compiled_loops: WeakKeyDictionary[Model, list[_CompiledLoop]] = WeakKeyDictionary()


class LoopOpener:
    """Opens a loop for one case after another. A model's loop is compiled again only for a new structure."""

    def __init__(self, model: Model, at: str | Sequence[str], point: Point | None, pade_order: int | None) -> None:
        expect_counts(pade_order=pade_order)
        self._model = model
        self._at = names_in("at", at)
        self._point = point
        self._pade_order = pade_order
        # Only a time gives a point that depends on the values.
        self._fixed_point = None if point is None or isinstance(point, Real) else resolve_point(point, model, {})
        self._linearizer: Linearizer | None = None  # the last one that was used

    def open(self, overrides: Overrides) -> OpenedCase:
        point: ResolvedPoint | None = None
        if self._fixed_point:
            point, own_overrides = self._fixed_point
            overrides = {**own_overrides, **overrides}
        elif self._point is not None:
            point, overrides = resolve_point(self._point, self._model, overrides)

        known = _compiled_loops.get(self._model, [])
        for loop in known:
            is_same_loop = loop.at == self._at and loop.linearizer.pade_order == self._pade_order
            if is_same_loop and (values := loop.values_for(overrides)) is not None:
                if loop.linearizer is not self._linearizer:
                    loop.linearizer.warn_of_stand_ins()
                self._linearizer = loop.linearizer
                return OpenedCase(loop.linearizer, values, point)

        self._linearizer = Linearizer(
            self._model.diagram, self._at, self._at, overrides, opened=True, pade_order=self._pade_order
        )
        newest = _CompiledLoop(self._at, overrides, self._linearizer)
        _compiled_loops[self._model] = [newest, *known][:KEPT_LOOPS]
        return OpenedCase(self._linearizer, self._linearizer.program.parameters, point)
