"""A numba type for a pointer to named fields, through which the machine code reads and writes a run."""

from typing import Any

from llvmlite import ir
from numba import types
from numba.core.typing.templates import AttributeTemplate
from numba.extending import infer_getattr, lower_getattr_generic, lower_setattr_generic, models, register_model


class _StructureType(types.Type):
    fields: dict[str, tuple[int, Any]] = {}  # each one's position and type

    def __init__(self) -> None:
        super().__init__("Structure")


def structure(fields: dict[str, Any]) -> Any:
    """The one type of a pointer to these 8-byte fields. numba's own records cannot hold pointers."""
    _StructureType.fields = {name: (position, kind) for position, (name, kind) in enumerate(fields.items())}
    return _StructureType()


@register_model(_StructureType)
class _StructureModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, ir.IntType(64).as_pointer())


@infer_getattr
class _StructureFields(AttributeTemplate):
    key = _StructureType

    def generic_resolve(self, kind: Any, name: str) -> Any:
        return kind.fields[name][1] if name in kind.fields else None


def _field_pointer(context: Any, builder: Any, pointer: Any, name: str) -> Any:
    position, kind = _StructureType.fields[name]
    return builder.bitcast(builder.gep(pointer, [ir.IntType(64)(position)]), context.get_value_type(kind).as_pointer())


@lower_getattr_generic(_StructureType)
def _read_field(context: Any, builder: Any, kind: Any, pointer: Any, name: str) -> Any:
    return builder.load(_field_pointer(context, builder, pointer, name))


@lower_setattr_generic(_StructureType)
def _write_field(context: Any, builder: Any, signature: Any, arguments: Any, name: str) -> None:
    value = context.cast(builder, arguments[1], signature.args[1], _StructureType.fields[name][1])
    builder.store(value, _field_pointer(context, builder, arguments[0], name))
