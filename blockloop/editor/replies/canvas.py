"""What the canvas and the palette show."""

from typing import Literal, TypeAlias, TypedDict

from ...graph.diagram import Port

Point: TypeAlias = tuple[float, float]
Tone: TypeAlias = Literal["ink", "faint", "alert"]


class StrokeShape(TypedDict):
    kind: Literal["line", "polygon"]
    tone: Tone
    points: list[Point]


class CircleShape(TypedDict):
    kind: Literal["circle"]
    tone: Tone
    at: Point
    radius: float


class TextShape(TypedDict):
    kind: Literal["text"]
    tone: Tone
    at: Point
    text: str
    size: float
    anchor: Literal["start", "middle", "end"]
    italic: bool


SceneShape: TypeAlias = StrokeShape | CircleShape | TextShape


class ScenePin(TypedDict):
    name: str
    at: Point
    away: Point


class SceneBlock(TypedDict):
    name: str
    type: str
    at: Point
    half: Point
    shapes: list[SceneShape]
    inputs: list[ScenePin]
    outputs: list[ScenePin]
    opens: bool


class SceneWire(TypedDict):
    source: Port
    target: Port
    points: list[Point] | None


class Scene(TypedDict):
    blocks: list[SceneBlock]
    wires: list[SceneWire]


class PaletteEntry(TypedDict):
    type: str
    family: str
    equation: str
