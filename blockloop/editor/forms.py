"""Forms, from the JSON Schema of what they edit. A field knows its path in the data, and its value as text."""

import json
from collections.abc import Container, Sequence
from typing import Literal, TypeAlias

from pydantic import PydanticInvalidForJsonSchema

from ..blocks import catalogue
from ..blocks.base import COMMON, REQUIRED, Block, fields
from ..blocks.parameters import Stated
from ..errors import DiagramError
from ..graph.reading import KEYS, class_of
from ..graph.sections import SECTIONS, as_data
from .entries import text_of, value_of
from .levels import Data, DiagramLevel, copy_of, inner_of
from .schemas import Schema, schema_of

Key: TypeAlias = str | int
# A "value" is a number, an expression or an array of them, and "names" is a list of texts. A "record" has fixed keys,
# and a "map" has keys that the user chooses. The page has a control for each kind.
FieldKind: TypeAlias = Literal["value", "text", "code", "names", "choice", "flag", "record", "map", "list"]

_CONTAINER_TYPES = {"record": dict, "map": dict, "list": list, "names": list}
MOST_CELLS = 2_000  # of a table. A larger one is edited as text.
LONG_TEXTS = ("code", "description")
OWN_SECTIONS = ("name", "description", "parameters", "outputs")
ROOT_SECTIONS = (*OWN_SECTIONS, "simulation", "scenarios", "units", "figures")


def read(kind: FieldKind, text: str) -> Stated:
    """What a user has typed into a field of this kind."""
    if kind == "names":
        return [name.strip() for name in text.split(",") if name.strip()]
    return text if kind in ("text", "code") else value_of(text)


def fits_in_a_file(kind: type[Block]) -> bool:
    try:
        return all(schema_of(field.annotation) is not None for field in fields(kind).values())
    except (PydanticInvalidForJsonSchema, NameError):  # The latter is from an annotation that names nothing.
        return False


def _kind_of(schema: Schema) -> FieldKind:
    if "enum" in schema:
        return "choice"
    if "properties" in schema:
        return "record"
    if schema.get("type") == "object":
        return "map"
    if schema.get("type") == "array":
        item_kind = _kind_of(schema.get("items", {}))
        if item_kind == "text":
            return "names"
        return "value" if item_kind == "value" else "list"
    if schema.get("type") == "boolean":
        return "flag"
    return "text" if schema.get("type") == "string" else "value"


def blank_of(schema: Schema) -> Stated:
    """A value to begin with."""
    kind = _kind_of(schema)
    if kind == "record":
        return {key: blank_of(schema["properties"][key]) for key in schema.get("required", ())}
    if kind == "choice":
        return schema["enum"][0]
    return {"map": {}, "list": [], "names": [], "flag": False, "text": ""}.get(kind, 1)


def example_of(kind: type[Block]) -> Data:
    """The parameters with which a block is added."""
    required = {name: field for name, field in fields(kind).items() if field.default is REQUIRED}
    blanks = {name: blank_of(schema_of(field.annotation)) for name, field in required.items()}
    return copy_of(blanks | dict(kind._example_))


def _cells(value: Stated) -> list[list[str]] | None:
    """A vector or a matrix as rows of texts, or None if it cannot be shown as a table."""
    if not isinstance(value, list) or not value:
        return None
    rows = value if all(isinstance(row, list) for row in value) else [value]
    is_rectangular = len({len(row) for row in rows}) == 1
    is_flat = not any(isinstance(cell, list | dict) for cell in rows[0])
    if not is_rectangular or not is_flat or len(rows) * len(rows[0]) > MOST_CELLS:
        return None
    return [list(map(text_of, row)) for row in rows]


def field_of(schema: Schema, value: Stated, path: Sequence[Key], is_optional: bool = False) -> Data:
    """The field for the value at this path. Its `blank` is the JSON of what the page's + button adds."""
    types = schema.get("type")
    is_text_or_map = isinstance(types, list) and set(types) == {"object", "string"}
    kind = "map" if is_text_or_map and isinstance(value, dict) else _kind_of(schema)
    if value is not None and not isinstance(value, _CONTAINER_TYPES.get(kind, object)):
        kind = "value"  # It has a mistake, which can be typed over.

    key = path[-1]
    field: Data = {
        "path": path,
        "kind": "code" if kind == "text" and key in LONG_TEXTS else kind,
        "optional": is_optional,
        "text": "",
        "children": [],
        "label": str(key + 1) if isinstance(key, int) else key,
        "absent": value is None,
    }
    if is_text_or_map:
        field["blank"] = json.dumps(blank_of({}))

    if kind == "record":
        field["blank"] = json.dumps(blank_of(schema))
        field["children"] = [] if value is None else _record_fields(schema, value, path)
    elif kind in ("map", "list"):
        member_schema = schema.get("items" if kind == "list" else "additionalProperties")
        if not isinstance(member_schema, dict):
            member_schema = {}
        members = enumerate(value or ()) if kind == "list" else (value or {}).items()
        field["blank"] = json.dumps(blank_of(member_schema))
        field["children"] = [field_of(member_schema, member, [*path, name]) for name, member in members]
    elif kind == "names":
        field["text"] = ", ".join(map(str, value or ()))
    else:
        field["text"] = text_of(value)
        field["options"] = [text_of(option) for option in schema.get("enum", ())]
        field["cells"] = _cells(value)
        field["matrix"] = isinstance(value, list) and bool(value) and isinstance(value[0], list)
    return field


def _record_fields(schema: Schema, value: Data, path: Sequence[Key]) -> list[Data]:
    required = schema.get("required", ())
    known = [
        field_of(member_schema, value.get(key), [*path, key], is_optional=key not in required)
        for key, member_schema in schema["properties"].items()
    ]
    return known + _unknown_fields(value, schema["properties"], path)


def _unknown_fields(value: Data, known: Container[str], path: Sequence[Key]) -> list[Data]:
    """Fields for the keys that should not be there, so that they can be cleared."""
    return [field_of({}, member, [*path, key], is_optional=True) for key, member in value.items() if key not in known]


def _hint_for(default: Stated) -> str:
    """What an empty field shows in grey. An empty list or map shows nothing."""
    if default is REQUIRED:
        return ""
    text = text_of(as_data(default))
    return text if default else text.strip("[]{}")


def block_form(level: DiagramLevel, name: str, time_unit: str) -> Data:
    entry = level.blocks[name]
    path = ["blocks", name]
    try:
        kind = class_of(entry)
        schemas = {key: schema_of(parameter.annotation) for key, parameter in fields(kind).items()}
    except (DiagramError, PydanticInvalidForJsonSchema):
        return {"block": name, "type": str(entry.get("type")), "help": "", "fields": _unknown_fields(entry, (), path)}

    listed = []
    for key, parameter in fields(kind).items():
        if key == "diagram" and inner_of(entry) is not None:
            continue  # The canvas edits it.
        unit = catalogue.unit_of(kind, key)
        field = field_of(schemas[key], entry.get(key), [*path, key], is_optional=parameter.default is not REQUIRED)
        field["hint"] = _hint_for(parameter.default)
        field["unit"] = time_unit if unit == catalogue.TIME else unit
        field["help"] = "" if key in COMMON else catalogue.help_for(kind, key)
        listed.append(field)

    listed += _unknown_fields(entry, {"type", *schemas}, path)
    return {"block": name, "type": kind.__name__, "help": catalogue.meaning_of(kind), "fields": listed}


def diagram_form(level: DiagramLevel, is_root: bool) -> Data:
    """The form of a level's own sections."""
    keys = list(ROOT_SECTIONS if is_root else OWN_SECTIONS)
    if len(level.diagram.connections) < len(level.connections):  # One that cannot be drawn is mended here.
        keys.append("connections")

    annotations = SECTIONS | {"outputs": dict[str, str], "connections": list[list[str]]}
    by_section = {}
    for key in keys:
        schema = schema_of(annotations[key])
        if_missing: Stated = {} if "properties" in schema else None  # A record shows its fields even then.
        by_section[key] = field_of(schema, level.data.get(key, if_missing), [key], is_optional=True)

    units = level.data.get("units", {})
    for field in by_section["parameters"]["children"]:
        field["unit"] = str(units.get(field["label"], ""))

    listed = [*by_section.values(), *_unknown_fields(level.data, KEYS, [])]
    return {"block": None, "type": "Diagram" if is_root else "Subsystem", "help": "", "fields": listed}
