"""The types of block parameters.

pydantic validates each value twice with one adapter. Without a context it checks the form and returns plain
data. With a `Binder` as context it returns the symbolic value that the equations see.
"""

import math
import os
import re
import typing
from collections.abc import Callable
from functools import cache, reduce
from types import UnionType
from typing import Annotated, Any, Protocol, TypeAlias

import numpy as np
from pydantic import ConfigDict, PlainValidator, TypeAdapter, ValidationError, ValidationInfo, WithJsonSchema

from .. import limits
from ..errors import DiagramError, shorten, suggest
from ..expr.parser import parse
from ..expr.signal import Signal, as_signal, concatenate


class Binder(Protocol):
    def number(self, value: float | str) -> Any:
        """The symbolic value of a number or an expression."""

    def path(self, value: str) -> Any:
        """A path that is relative to the diagram's file."""


_NUMERAL = re.compile(r"\s*[-+]?([0-9]+\.?[0-9]*|\.[0-9]+)([eE][-+]?[0-9]+)?\s*")


def plain_number(value: Any, infinite: bool = False) -> float | str:
    """A number, or an expression whose syntax is right."""
    if isinstance(value, np.generic | np.ndarray) and value.ndim == 0:
        value = value.item()
    if isinstance(value, str):
        if not _NUMERAL.fullmatch(value):
            parse(value)
            return value
        value = int(value) if re.fullmatch(r"\s*[-+]?[0-9]{1,15}\s*", value) else float(value)
    if isinstance(value, bool) or not isinstance(value, int | float):
        raise DiagramError(f"must be a number or an expression, not {shorten(value)}.")
    if infinite and value in (math.inf, -math.inf):
        return str(value)
    if not abs(value) < 1.7e308:
        raise DiagramError("must be a finite number.")
    return value


def _scalar(value: Any, binder: Binder | None, infinite: bool = False) -> Any:
    if binder is None:
        return plain_number(value, infinite)
    bound = binder.number(value)
    if not isinstance(bound, Signal) or bound.size != 1:
        raise DiagramError(f"must be one number, but {value!r} is several.")
    return _finite(bound[0], value, infinite)


def _finite(bound: Any, value: Any, infinite: bool = False) -> Any:
    if isinstance(value, str) and isinstance(bound, Signal) and (bound - bound).sum() != 0:
        if infinite and abs(bound) == math.inf:
            return None
        raise DiagramError(f"must be finite, but {shorten(value)} gives {bound}.")
    return bound


def _bounded(holds: Callable[[Any], Any], demand: str) -> Callable[[Any, Binder | None], Any]:
    def check(value: Any, binder: Binder | None) -> Any:
        number = _scalar(value, binder)
        if not isinstance(number, str) and not holds(number):
            raise DiagramError(f"must be {demand}, not {number}.")
        return number

    return check


def _whole(least: int, most: int, expression: bool = True) -> Callable[[Any, Binder | None], Any]:
    def check(value: Any, binder: Binder | None) -> Any:
        number = _scalar(value, binder if isinstance(value, str) else None)
        if isinstance(number, str) and expression:
            return number
        if isinstance(number, str) or not (float(number).is_integer() and least <= float(number) <= most):
            raise DiagramError(f"must be a whole number from {least:,} to {most:,}, not {number}.")
        return int(float(number))

    return check


def array(value: Any, binder: Binder | None, depth: int = 2) -> Any:
    """A number, a list or a matrix. Bound, these are a scalar Signal, a vector Signal and a 2-D array."""
    value = value.tolist() if isinstance(value, np.ndarray) else value
    if not isinstance(value, list | tuple | range):
        return plain_number(value) if binder is None else _finite(binder.number(value), value)
    if depth == 0 or not value:
        raise DiagramError("must not be an empty list." if depth else "has lists nested too deep.")
    items = [array(item, binder, depth - 1) for item in value]
    shapes = {len(item) if isinstance(item, list | tuple | range | np.ndarray) else None for item in value}
    if len(shapes) > 1:
        raise DiagramError("must have rows of one length.")
    if binder is None:
        return items
    return concatenate(items) if shapes == {None} else as_matrix(items)


def as_matrix(value: Any, column: bool = False) -> np.ndarray:
    """A bound parameter as a 2-D array of scalar signals. A vector becomes a row, or on request a column."""
    if isinstance(value, np.ndarray):
        return value
    if isinstance(value, Signal):
        row = as_matrix([concatenate([value])])
        return row.T if column else row
    rows = [list(row) for row in value]
    if len({len(row) for row in rows}) > 1:
        raise DiagramError("must have rows of one length.")
    matrix = np.empty((len(rows), len(rows[0])), dtype=object)
    for i, j in np.ndindex(matrix.shape):
        matrix[i, j] = rows[i][j]
    return matrix


def _elementwise(value: Any, binder: Binder | None) -> Any:
    checked = array(value, binder, depth=1)
    return checked if binder is None else as_signal(checked)


def _vector(value: Any, binder: Binder | None) -> Any:
    checked = array(value, binder, depth=1)
    return checked if binder is None else concatenate([checked])


def _matrix(value: Any, binder: Binder | None) -> Any:
    return array(value, None) if binder is None else as_matrix(array(value, binder))


def _formula(value: Any, binder: Binder | None) -> Any:
    return plain_number(value) if binder is None else str(value)


def _path(value: Any, binder: Binder | None) -> Any:
    if not isinstance(value, str | os.PathLike):
        raise DiagramError(f"must be a path, not {shorten(value)}.")
    return os.fspath(value) if binder is None else binder.path(str(value))


def _column(value: Any, binder: Binder | None) -> Any:
    if isinstance(value, bool) or not isinstance(value, str | int | np.integer):
        raise DiagramError(f"must be a column's name or its number from 0, not {shorten(value)}.")
    return value if isinstance(value, str) else int(value)


def validator(check: Callable[[Any, Binder | None], Any]) -> PlainValidator:
    def validate(value: Any, info: ValidationInfo) -> Any:
        try:
            return check(value, info.context)
        except DiagramError as error:
            raise ValueError(str(error)) from None

    return PlainValidator(validate)


def _schema(depth: int) -> dict[str, Any]:
    one = {"type": ["number", "string"]}
    return {"anyOf": [one, {"type": "array", "items": _schema(depth - 1)}]} if depth else one


_ONE, _LIST, _ROWS = (WithJsonSchema(_schema(depth)) for depth in range(3))

Number: TypeAlias = Annotated[Any, validator(_scalar), _ONE]
Positive: TypeAlias = Annotated[Any, validator(_bounded(lambda x: x > 0, "positive")), _ONE]
NonNegative: TypeAlias = Annotated[Any, validator(_bounded(lambda x: x >= 0, "zero or more")), _ONE]
Fraction: TypeAlias = Annotated[Any, validator(_bounded(lambda x: 0 < x <= 1, "above 0 and at most 1")), _ONE]
Limit: TypeAlias = Annotated[Any, validator(lambda value, binder: _scalar(value, binder, True)), _ONE]
Integer: TypeAlias = Annotated[Any, validator(_whole(-(2**53), 2**53)), _ONE]
Order: TypeAlias = Annotated[Any, validator(_whole(1, limits.ORDER)), _ONE]
Cells: TypeAlias = Annotated[Any, validator(_whole(2, limits.STATES)), _ONE]
Count: TypeAlias = Annotated[int, validator(_whole(1, limits.PORTS, expression=False)), _ONE]
Numbers: TypeAlias = Annotated[Any, validator(_elementwise), _LIST]  # one number, or one for each element
Vector: TypeAlias = Annotated[Any, validator(_vector), _LIST]
Matrix: TypeAlias = Annotated[Any, validator(_matrix), _ROWS]
Array: TypeAlias = Annotated[Any, validator(array), _ROWS]
Formula: TypeAlias = Annotated[Any, validator(_formula), _ONE]  # may use signals, so the block evaluates it
Column: TypeAlias = Annotated[Any, validator(_column), _ONE]
FilePath: TypeAlias = Annotated[Any, validator(_path), WithJsonSchema({"type": "string"})]

_PLAIN: dict[Any, Any] = {
    float: Number, int: Integer, list[float]: Vector, tuple[float, ...]: Vector, list[list[float]]: Matrix,
    np.ndarray: Array,
}  # fmt: skip


def symbolic(annotation: Any) -> Any:
    """The annotation, with plain numbers replaced by the types that also take expressions."""
    origin, members = typing.get_origin(annotation), typing.get_args(annotation)
    if annotation in _PLAIN:
        return _PLAIN[annotation]
    if origin in (UnionType, typing.Union):
        return reduce(lambda a, b: a | b, map(symbolic, members))
    if origin in (list, dict, tuple):
        return origin[tuple(map(symbolic, members))]
    return annotation


@cache
def adapter(annotation: Any) -> TypeAdapter[Any]:
    configured = hasattr(annotation, "__pydantic_config__")
    return TypeAdapter(annotation, config=None if configured else ConfigDict(arbitrary_types_allowed=True))


def _keys_at(annotation: Any, place: tuple[Any, ...]) -> list[str]:
    """The keys that the dictionary at this place may have."""
    while typing.get_origin(annotation) in (UnionType, typing.Union):
        annotation = typing.get_args(annotation)[0]
    if hasattr(annotation, "__total__"):
        members = typing.get_type_hints(annotation)
        return _keys_at(members.get(place[0]), place[1:]) if place else list(members)
    return _keys_at(typing.get_args(annotation)[-1], place[1:]) if place and typing.get_args(annotation) else []


def validated(name: str, annotation: Any, value: Any, binder: Binder | None = None) -> Any:
    """The checked value, or an error with a line for each mistake in it."""
    try:
        return adapter(annotation).validate_python(value, context=binder)
    except ValidationError as error:
        lines = [_explain(name, annotation, mistake) for mistake in error.errors(include_url=False)]
    raise DiagramError("\n".join(lines))


def _explain(name: str, annotation: Any, mistake: Any) -> str:
    place, kind = mistake["loc"], mistake["type"]
    path = ".".join([name, *map(str, place)])
    if kind == "extra_forbidden":
        return f"{path!r} is not a known setting. {suggest(place[-1], _keys_at(annotation, place[:-1]))}"
    if kind == "missing":
        return f"{path!r} is missing. Add it."
    if kind == "value_error":
        text = str(mistake["ctx"]["error"])
        return f"{path!r}{' ' if text.startswith(('must', 'has')) else ': '}{text}"
    demand = mistake["msg"].replace("Input should", "must").replace("a valid", "a")
    return f"{path!r} {demand}, not {shorten(mistake['input'])}."
