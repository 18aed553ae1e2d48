"""What the forms show."""

from typing import Literal, NotRequired, TypeAlias, TypedDict

FieldPath: TypeAlias = list[str | int]


class FormField(TypedDict):
    path: FieldPath
    label: str
    kind: Literal["value", "text", "code", "names", "choice", "flag", "record", "map", "list"]
    optional: bool
    text: str
    children: list["FormField"]
    options: NotRequired[list[str]]
    cells: NotRequired[list[list[str]] | None]
    matrix: NotRequired[bool]
    absent: NotRequired[bool]
    blank: NotRequired[str]
    hint: NotRequired[str]
    unit: NotRequired[str]
    help: NotRequired[str]


class Form(TypedDict):
    block: str | None
    type: str
    help: str
    fields: list[FormField]


class Slider(TypedDict):
    name: str
    value: float
    unit: str


class ScenarioOutline(TypedDict):
    name: str
    sets: list[str]


class DiagramOutline(TypedDict):
    """What the panels show of the whole diagram, whichever level is on the canvas."""

    sliders: list[Slider]
    scenarios: list[ScenarioOutline]
    outputs: list[str]
    notes: list[str]
