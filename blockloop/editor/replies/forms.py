"""What the forms show."""

from typing import Literal, NotRequired, TypeAlias, TypedDict

FieldPath: TypeAlias = list[str | int]

# A "value" is a number, an expression or an array of them, and a "vector" is one that cannot be a matrix. "names" is
# a list of texts. A "record" has fixed keys, and a "map" has keys that the user chooses. A "standard" is a term of a
# PID's ISA form, which no file holds.
FieldKind: TypeAlias = Literal[
    "value", "vector", "text", "code", "column", "names", "choice", "flag", "standard", "record", "map", "list"
]


class FormField(TypedDict):
    """One value, or a group of `children`. `label` is its own name, and `words` say what it is.

    `blank` is the JSON of what its + button adds, and `template` the field of that. `origin` says where its value is
    stated, if that is not at its `path`. Of the fields under one `heading`, only those of one `variant` are shown,
    with its `equation`.
    """

    path: FieldPath
    label: str
    kind: FieldKind
    optional: bool
    absent: bool
    text: str
    children: list["FormField"]
    options: NotRequired[list[str]]
    cells: NotRequired[list[list[str]] | None]
    matrix: NotRequired[bool]
    blank: NotRequired[str]
    template: NotRequired["FormField"]
    hint: NotRequired[str]
    unit: NotRequired[str]
    help: NotRequired[str]
    words: NotRequired[str]
    heading: NotRequired[str]
    variant: NotRequired[str]
    equation: NotRequired[str]
    origin: NotRequired[str]


class Form(TypedDict):
    """The form of a block, or of a level. It opens with the fields of its `variant`."""

    block: str | None
    type: str
    help: str
    tunesDerivative: NotRequired[bool]  # Only a controller that can be tuned has this.
    variant: str | None
    fields: list[FormField]


class Slider(TypedDict):
    name: str
    value: float
    unit: str
    origin: str


class ScenarioOutline(TypedDict):
    name: str


class DiagramOutline(TypedDict):
    """What the panels show of the whole diagram, whichever level is on the canvas."""

    sliders: list[Slider]
    scenarios: list[ScenarioOutline]
    notes: list[str]


class RecordedSignals(TypedDict):
    """What a search can work on. `cost` is the likeliest to be minimised, and `response` to be fitted."""

    names: list[str]
    ports: list[str]
    integrals: list[str]  # the ports of the error integrals that are not recorded
    cost: str | None
    response: str | None
