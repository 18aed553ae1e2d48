"""A drawing as plain shapes, and two ways to put it out: as SVG, and through matplotlib."""

import html
import unicodedata
from dataclasses import dataclass
from functools import lru_cache
from typing import TYPE_CHECKING, Literal, TypeAlias

from .canvas import plain, printable

if TYPE_CHECKING:
    from matplotlib.figure import Figure

INK = "#1c2530"
FAINT = "#5b6673"
ALERT = "#d1242f"
PAPER = "#ffffff"
LINE_WIDTH = 1.3

Point: TypeAlias = tuple[float, float]  # y grows downwards.
Anchor: TypeAlias = Literal["start", "middle", "end"]


@dataclass(frozen=True)
class Stroke:
    """A line, or with a `fill` a polygon."""

    points: tuple[Point, ...]
    colour: str = INK
    fill: str | None = None
    width: float = LINE_WIDTH


@dataclass(frozen=True)
class Circle:
    centre: Point
    radius: float
    colour: str = INK
    fill: str = PAPER


@dataclass(frozen=True)
class Label:
    """A line of text. `at` is half way up the letters, at their start, middle or end as `anchor` says."""

    at: Point
    text: str
    size: float = 12
    anchor: Anchor = "middle"
    colour: str = INK
    italic: bool = False

    @property
    def baseline(self) -> float:
        return self.at[1] + 0.35 * self.size


Graphic: TypeAlias = Stroke | Circle | Label


def _letter_width(letter: str) -> float:
    """A letter's width, in units of the font's size."""
    if letter in "mwMW@%" or unicodedata.east_asian_width(letter) in ("W", "F"):
        return 1.0
    if letter in " .,:;·()[]ijlftrI/-²³":
        return 0.38
    if letter in "+−<>=*":
        return 0.84
    return 0.72 if letter.isupper() else 0.63


@lru_cache(maxsize=10_000)
def text_width(text: str, size: float = 12) -> float:
    """An estimate for DejaVu Sans, which is wider than the fonts that stand in for it."""
    return size * sum(map(_letter_width, text))


def moved(shape: Graphic, dx: float, dy: float) -> Graphic:
    if isinstance(shape, Stroke):
        return Stroke(tuple((x + dx, y + dy) for x, y in shape.points), shape.colour, shape.fill, shape.width)
    if isinstance(shape, Circle):
        return Circle((shape.centre[0] + dx, shape.centre[1] + dy), shape.radius, shape.colour, shape.fill)
    at = (shape.at[0] + dx, shape.at[1] + dy)
    return Label(at, shape.text, shape.size, shape.anchor, shape.colour, shape.italic)


def extent(shape: Graphic) -> tuple[float, float, float, float]:
    """The left, top, right and bottom edges of the box round a shape."""
    if isinstance(shape, Stroke):
        xs, ys = zip(*shape.points)
        return min(xs), min(ys), max(xs), max(ys)
    if isinstance(shape, Circle):
        x, y = shape.centre
        return x - shape.radius, y - shape.radius, x + shape.radius, y + shape.radius

    width = text_width(shape.text, shape.size)
    left = shape.at[0] - width * {"start": 0, "middle": 0.5, "end": 1}[shape.anchor]
    return left, shape.at[1] - shape.size / 2, left + width, shape.at[1] + shape.size / 2


def framed(shapes: list[Graphic], margin: float = 14) -> tuple[list[Graphic], float, float]:
    """The shapes moved to the origin, and the drawing's width and height."""
    lefts, tops, rights, bottoms = zip(*map(extent, shapes))
    placed = [moved(shape, margin - min(lefts), margin - min(tops)) for shape in shapes]
    return placed, max(rights) - min(lefts) + 2 * margin, max(bottoms) - min(tops) + 2 * margin


def _svg_element(shape: Graphic) -> str:
    if isinstance(shape, Stroke):
        tag = "polygon" if shape.fill else "polyline"
        points = " ".join(f"{x:.1f},{y:.1f}" for x, y in shape.points)
        look = f'fill="{shape.fill or "none"}" stroke="{shape.colour}" stroke-width="{shape.width}"'
        return f'<{tag} points="{points}" {look}/>'

    if isinstance(shape, Circle):
        x, y = shape.centre
        look = f'fill="{shape.fill}" stroke="{shape.colour}" stroke-width="{LINE_WIDTH}"'
        return f'<circle cx="{x:.1f}" cy="{y:.1f}" r="{shape.radius}" {look}/>'

    look = f'font-size="{shape.size}" text-anchor="{shape.anchor}" fill="{shape.colour}"'
    if shape.italic:
        look += ' font-style="italic"'
    return f'<text x="{shape.at[0]:.1f}" y="{shape.baseline:.1f}" {look}>{html.escape(printable(shape.text))}</text>'


def as_svg(shapes: list[Graphic], title: str) -> str:
    shapes, width, height = framed(shapes)
    size = f'width="{width:.0f}" height="{height:.0f}"'
    look = f'viewBox="0 0 {width:.0f} {height:.0f}" role="img" font-family="DejaVu Sans, Arial, sans-serif"'
    lines = [
        f'<svg xmlns="http://www.w3.org/2000/svg" {size} {look}>',
        f"<title>{html.escape(printable(title))}</title>",
        f'<rect {size} fill="{PAPER}"/>',
        *map(_svg_element, shapes),
        "</svg>\n",
    ]
    return "\n".join(lines)


def as_figure(shapes: list[Graphic]) -> "Figure":
    """A matplotlib figure in which one unit of the drawing is one point."""
    from matplotlib import patches
    from matplotlib.figure import Figure

    shapes, width, height = framed(shapes)
    figure = Figure(figsize=(width / 72, height / 72))
    axes = figure.add_axes((0, 0, 1, 1), xlim=(0, width), ylim=(height, 0))
    axes.set_axis_off()
    for shape in shapes:
        if isinstance(shape, Stroke):
            look = {"edgecolor": shape.colour, "facecolor": shape.fill or "none", "linewidth": shape.width}
            axes.add_patch(patches.Polygon(shape.points, closed=bool(shape.fill), **look))
        elif isinstance(shape, Circle):
            look = {"edgecolor": shape.colour, "facecolor": shape.fill, "linewidth": LINE_WIDTH}
            axes.add_patch(patches.Circle(shape.centre, shape.radius, **look))
        else:
            align = {"start": "left", "middle": "center", "end": "right"}[shape.anchor]
            axes.text(
                shape.at[0],
                shape.baseline,
                plain(shape.text),
                fontsize=shape.size,
                color=shape.colour,
                ha=align,
                style="italic" if shape.italic else "normal",
            )
    return figure
