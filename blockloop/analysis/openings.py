"""One loop, opened for many values of its parameters."""

import numpy as np

from ..graph.diagram import Diagram
from ..simulation.variant import Overrides, is_number
from .linearizing import Linearizer


class Openings:
    """It is compiled again only where new values change its structure."""

    def __init__(self, diagram: Diagram, at: str) -> None:
        self._diagram, self._at = diagram, at
        self._last: tuple[Linearizer, Overrides] | None = None

    def __call__(self, overrides: Overrides) -> tuple[Linearizer, np.ndarray]:
        """The opened loop, and its parameter buffer."""
        if self._last and self._last[1].keys() == overrides.keys():
            opening, compiled_with = self._last
            slots = opening.program.statics.slots
            numbers = tuple(name for name, value in overrides.items() if name in slots and is_number(value))
            if all(name in numbers or value == compiled_with[name] for name, value in overrides.items()):
                values = opening.program.parameters_with(numbers, overrides)
                if values is not None:
                    return opening, values
        opening = Linearizer(self._diagram, [self._at], [self._at], overrides, opened=True)
        self._last = opening, overrides
        return opening, opening.program.parameters
