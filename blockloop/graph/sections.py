"""The parts of a diagram other than its blocks and wires, and the checks of their form."""

from typing import Annotated, Literal, NotRequired, TypeAlias, get_args

from pydantic import BeforeValidator, WithJsonSchema
from typing_extensions import TypedDict

from ..blocks.parameters import (
    Annotation,
    Binder,
    Count,
    DiagramParameter,
    Stated,
    as_lists,
    plain_number,
    strict,
    validator,
)
from ..errors import DiagramError, shorten

FORMAT = "blockloop"
VERSION = 1

SolverName: TypeAlias = Literal["auto", "euler", "heun", "rk4", "rk23", "rk45", "dop853", "rodas", "bdf"]
SOLVERS: tuple[str, ...] = get_args(SolverName)


def _plain(value: Stated, binder: Binder | None = None) -> float:
    number = plain_number(value)
    if isinstance(number, str):
        raise DiagramError(f"must be a number, not {shorten(value)}.")
    return number


def _positive(value: Stated, binder: Binder | None) -> float:
    number = _plain(value)
    if number <= 0:
        raise DiagramError(f"must be positive, not {value}.")
    return number


def as_data(value: Stated, binder: Binder | None = None) -> Stated:
    """The value with numpy's arrays and numbers, and tuples, turned into what JSON holds."""
    value = value.tolist() if hasattr(value, "tolist") else as_lists(value)
    if isinstance(value, dict):
        return {key: as_data(member) for key, member in value.items()}
    if isinstance(value, list | tuple | range):
        return [as_data(member) for member in value]
    return value


_NUMBER = WithJsonSchema({"type": ["number", "string"]})
Plain: TypeAlias = Annotated[float, validator(_plain), _NUMBER]
Setting: TypeAlias = Annotated[float, validator(_positive), _NUMBER]
StoredOverrides: TypeAlias = dict[str, Annotated[Stated, validator(as_data), WithJsonSchema({})]]
_lowered = BeforeValidator(lambda value: value.strip().lower() if isinstance(value, str) else value)


@strict
class Simulation(TypedDict, total=False):
    stop: Setting
    dt: Setting
    solver: Annotated[SolverName, _lowered]
    rtol: Setting
    atol: Setting
    step: Setting
    max_step: Setting
    algebraic_loops: Annotated[Literal["solve", "error"], _lowered]
    start: Annotated[Literal["initial", "rest"], _lowered]


@strict
class FigureRun(TypedDict, total=False):
    label: str
    diagram: str
    scenario: str
    parameters: StoredOverrides


@strict
class FigureAxes(TypedDict):
    signals: list[str]
    label: NotRequired[str]
    unit: NotRequired[str]


# "from" is a keyword of Python, so this cannot be a class.
FigureRange = TypedDict("FigureRange", {"parameter": str, "from": Plain, "to": Plain, "count": Count})
strict(FigureRange)


@strict
class Figure(TypedDict):
    axes: list[FigureAxes]
    title: NotRequired[str]
    scenarios: NotRequired[list[str]]
    runs: NotRequired[list[FigureRun]]
    vary: NotRequired[FigureRange]
    x_label: NotRequired[str]
    x_unit: NotRequired[str]


SideName: TypeAlias = Literal["left", "top", "bottom", "right"]


@strict
class Position(TypedDict):
    """The position of a block's centre, with y downwards, and the `direction` in which signals pass through it.

    `sides` says where the inputs of a summing point are, and `order` lists those of a box from top to bottom.
    """

    x: Plain
    y: Plain
    direction: NotRequired[Literal["right", "left", "up", "down"]]
    sides: NotRequired[dict[str, SideName]]
    order: NotRequired[list[str]]


@strict
class CanvasNote(TypedDict):
    """A text in the drawing, and the position of its top left corner."""

    text: str
    x: Plain
    y: Plain


def _point(value: Stated, binder: Binder | None) -> list[float]:
    point = as_data(value)
    if not isinstance(point, list) or len(point) != 2:
        raise DiagramError(f"must be a point such as [120, 40], not {shorten(value)}.")
    return [_plain(coordinate) for coordinate in point]


_POINT_SCHEMA = WithJsonSchema({"type": "array", "items": {"type": "number"}, "minItems": 2, "maxItems": 2})
Bend: TypeAlias = Annotated[list[float], validator(_point), _POINT_SCHEMA]

SECTIONS: dict[str, Annotation] = {
    "name": str,
    "description": str,
    "parameters": dict[str, DiagramParameter],
    "units": dict[str, str],
    "simulation": Simulation,
    "scenarios": dict[str, StoredOverrides],
    "figures": dict[str, Figure],
    "notes": list[str],
    "layout": dict[str, Position],
    "routes": dict[str, list[Bend]],
    "annotations": list[CanvasNote],
}
