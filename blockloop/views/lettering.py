"""Annotations and the names of signals, placed so that they touch neither a block nor each other."""

import math
from collections import defaultdict
from collections.abc import Iterator
from itertools import product

from ..graph.sections import CanvasNote
from .shapes import Anchor, Graphic, Label, extent, moved
from .symbols import GRID, Pin

SIGNAL_SIZE = 12  # of the lettering
ANNOTATION_SIZE = 12
LINE_HEIGHT = 16  # of an annotation
# From the wire to the middle of the letters, in the order of preference. The last ones clear a small block.
_HEIGHTS = (-9, 9, -29, -39)
_TILE = 100  # Shapes are filed by the squares of this size that they reach into.

_Box = tuple[float, float, float, float]


def _tiles(box: _Box) -> Iterator[tuple[int, int]]:
    left, top, right, bottom = (math.floor(edge / _TILE) for edge in box)
    return product(range(left, right + 1), range(top, bottom + 1))


def _overlap(first: _Box, second: _Box) -> bool:
    return first[0] < second[2] and second[0] < first[2] and first[1] < second[3] and second[1] < first[3]


def lines_of(annotation: CanvasNote) -> list[Label]:
    middle = annotation["y"] + LINE_HEIGHT / 2
    return [
        Label((annotation["x"], middle + index * LINE_HEIGHT), line, ANNOTATION_SIZE, "start")
        for index, line in enumerate(annotation["text"].splitlines())
    ]


class TakenSpace:
    """The room that the shapes of a drawing take."""

    def __init__(self) -> None:
        self._boxes: dict[tuple[int, int], list[_Box]] = defaultdict(list)

    def take(self, shape: Graphic) -> None:
        box = extent(shape)
        for tile in _tiles(box):
            self._boxes[tile].append(box)

    def is_free(self, shape: Graphic) -> bool:
        box = extent(shape)
        return not any(_overlap(box, other) for tile in _tiles(box) for other in self._boxes[tile])

    def make_room_for(self, annotation: CanvasNote) -> CanvasNote:
        """The annotation, moved down as far as it takes to be clear of the other shapes."""
        placed = annotation.copy()
        while not all(map(self.is_free, lines_of(placed))):
            placed["y"] += 2 * GRID
        for line in lines_of(placed):
            self.take(line)
        return placed

    def name_signal(self, name: str, pin: Pin, x: float, y: float) -> Label:
        """Find room for a name at an output of the block at (x, y). The label is relative to that centre."""
        pin_x, pin_y = pin.at
        dx, dy = pin.away
        anchor: Anchor = "start" if dx > 0 else "end"
        along_level_wire = [(pin_x + 5 * dx, pin_y + height) for height in _HEIGHTS]
        spots = along_level_wire if dx else [(pin_x - 5, pin_y + 9 * dy)]
        choices = [Label(spot, name, SIGNAL_SIZE, anchor, italic=True) for spot in spots]
        label = next((choice for choice in choices if self.is_free(moved(choice, x, y))), choices[0])
        self.take(moved(label, x, y))
        return label
