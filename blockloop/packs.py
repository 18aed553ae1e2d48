"""Packs: SIMD registers as a numba type, with + − * / and abs. A plain number beside a pack is repeated.

The steppers' vectors are short or long by turns. An explicit pack is quick on both, where LLVM's own vectoriser
pays for overlap checks and remainder loops on every call.
"""

import operator
from collections.abc import Sequence
from typing import Any

from llvmlite import ir
from numba import types
from numba.core.typing.templates import AbstractTemplate, infer_global
from numba.extending import intrinsic, lower_builtin, models, register_model

from .native import FLOATS, PACK

_VECTOR = ir.VectorType(ir.DoubleType(), PACK)


class _PackType(types.Type):
    def __init__(self) -> None:
        super().__init__("Pack")


@register_model(_PackType)
class _PackModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, _VECTOR)


_pack = _PackType()


def _signature(*kinds: Any) -> Any:
    """It gives a pack if any argument is one, and otherwise a number."""
    return (_pack if _pack in kinds else types.float64)(*[kind if kind == _pack else types.float64 for kind in kinds])


def _widened(builder: Any, signature: Any, values: Sequence[Any]) -> list[Any]:
    def repeated(value: Any) -> Any:
        first = builder.insert_element(_VECTOR(ir.Undefined), value, ir.IntType(32)(0))
        return builder.shuffle_vector(first, first, ir.VectorType(ir.IntType(32), PACK)(None))

    return [value if kind == signature.return_type else repeated(value) for kind, value in zip(signature.args, values)]


class _Arithmetic(AbstractTemplate):
    def generic(self, kinds: Any, named: Any) -> Any:
        return _signature(*kinds) if _pack in kinds else None


def _add_operator(function: Any, instruction: str) -> None:
    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return getattr(builder, instruction)(*_widened(builder, signature, values), flags=["contract"])

    infer_global(function)(_Arithmetic)
    for kinds in ((_PackType, _PackType), (_PackType, types.float64), (types.float64, _PackType)):
        lower_builtin(function, *kinds)(emit)


for _function in (operator.add, operator.iadd):
    _add_operator(_function, "fadd")
_add_operator(operator.sub, "fsub")
_add_operator(operator.mul, "fmul")
_add_operator(operator.truediv, "fdiv")
infer_global(abs)(_Arithmetic)


@lower_builtin(abs, _PackType)
def _magnitude(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    bits = ir.VectorType(ir.IntType(64), PACK)
    return builder.bitcast(builder.and_(builder.bitcast(values[0], bits), bits([2**63 - 1] * PACK)), _VECTOR)


@intrinsic
def if_greater(typing: Any, a: Any, b: Any, then: Any, otherwise: Any) -> Any:
    """`then` where a > b, and `otherwise` elsewhere, as for a NaN. Numbers alone give a number."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        a, b, then, otherwise = _widened(builder, signature, values)
        return builder.select(builder.fcmp_ordered(">", a, b), then, otherwise)

    return _signature(a, b, then, otherwise), emit


@intrinsic
def if_nan(typing: Any, a: Any, then: Any, otherwise: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        a, then, otherwise = _widened(builder, signature, values)
        return builder.select(builder.fcmp_unordered("uno", a, a), then, otherwise)

    return _signature(a, then, otherwise), emit


def _pack_pointer(builder: Any, pointer: Any, index: Any) -> Any:
    return builder.bitcast(builder.gep(pointer, [index]), _VECTOR.as_pointer())


@intrinsic
def load_pack(typing: Any, pointer: Any, index: Any) -> Any:
    return _pack(FLOATS, types.int64), lambda _, builder, __, a: builder.load(_pack_pointer(builder, *a), align=8)


@intrinsic
def store_pack(typing: Any, pointer: Any, index: Any, value: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        builder.store(values[2], _pack_pointer(builder, *values[:2]), align=8)
        return context.get_dummy_value()

    return types.void(FLOATS, types.int64, _pack), emit


@intrinsic
def zero_pack(typing: Any) -> Any:
    return _pack(), lambda *_: _VECTOR(None)


@intrinsic
def positions(typing: Any) -> Any:
    """The pack 0, 1, 2, …."""
    return _pack(), lambda *_: _VECTOR([float(i) for i in range(PACK)])


@intrinsic
def largest(typing: Any, pack: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        worst, distance = values[0], PACK // 2
        while distance:
            order = ir.VectorType(ir.IntType(32), PACK)([i ^ distance for i in range(PACK)])
            other = builder.shuffle_vector(worst, worst, order)
            worst, distance = builder.select(builder.fcmp_ordered(">", worst, other), worst, other), distance // 2
        return builder.extract_element(worst, ir.IntType(32)(0))

    return types.float64(_pack), emit
