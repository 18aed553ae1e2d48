"""The JSON Schemas of parameters and sections, in the plain form that the editor walks through."""

from functools import cache
from typing import TypeAlias

from ..blocks.parameters import Annotation, Stated, adapter

Schema: TypeAlias = dict[str, Stated]


def _inlined(schema: Stated, definitions: Schema, within: frozenset[str] = frozenset()) -> Stated:
    """The schema without references, and with `null` left out of its choices. `within` stops a recursive one."""
    if isinstance(schema, list):
        return [_inlined(member, definitions, within) for member in schema]
    if not isinstance(schema, dict):
        return schema
    if isinstance(schema.get("$ref"), str):
        name = schema["$ref"].rpartition("/")[2]
        return {} if name in within else _inlined(definitions[name], definitions, within | {name})

    choices = [choice for choice in schema.get("anyOf", ()) if choice != {"type": "null"}]
    if len(choices) == 1:
        return _inlined(choices[0], definitions, within)
    return {key: _inlined(member, definitions, within) for key, member in schema.items()}


@cache
def schema_of(annotation: Annotation) -> Schema:
    """The JSON Schema of a type. One that holds Python objects raises PydanticInvalidForJsonSchema."""
    schema = adapter(annotation).json_schema()
    return _inlined(schema, schema.pop("$defs", {}))
