"""One loop, opened for many values of its parameters."""

from collections.abc import Sequence
from numbers import Real

import numpy as np

from ..arguments import names_in
from ..simulation.model import Model
from ..simulation.variant import Overrides, is_number
from .linearizing import Linearizer, Place, Point, place_of


class Openings:
    """It is compiled again only where new values change its structure."""

    def __init__(self, model: Model, at: str | Sequence[str], point: Point | None, pade_order: int | None) -> None:
        self._model, self._at, self._pade_order = model, names_in("at", at), pade_order
        self._point = point
        # Only a time gives a point that depends on the values.
        self._fixed = None if point is None or isinstance(point, Real) else place_of(point, model, {})
        self._last: tuple[Linearizer, Overrides] | None = None

    def __call__(self, overrides: Overrides) -> tuple[Linearizer, np.ndarray, Place | None]:
        """The opened loop, its parameter buffer, and where to linearise it."""
        place: Place | None = None
        if self._fixed:
            place, overrides = self._fixed[0], {**self._fixed[1], **overrides}
        elif self._point is not None:
            place, overrides = place_of(self._point, self._model, overrides)
        if self._last and self._last[1].keys() == overrides.keys():
            opening, compiled_with = self._last
            slots = opening.program.statics.slots
            numbers = tuple(name for name, value in overrides.items() if name in slots and is_number(value))
            if all(name in numbers or value == compiled_with[name] for name, value in overrides.items()):
                values = opening.program.parameters_with(numbers, overrides)
                if values is not None:
                    return opening, values, place
        opening = Linearizer(self._model.diagram, self._at, self._at, overrides, True, self._pade_order)
        self._last = opening, overrides
        return opening, opening.program.parameters, place
