"""Packs: SIMD registers as a numba type, with + − * / and abs. A plain number beside a pack is repeated.

The steppers' vectors are short or long by turns. An explicit pack is quick on both, where LLVM's own vectoriser
pays for overlap checks and remainder loops on every call.
"""

import operator
from collections.abc import Callable, Sequence
from typing import Any, Protocol, TypeVar

from llvmlite import ir
from numba import types
from numba.core.base import BaseContext
from numba.core.datamodel import DataModelManager
from numba.core.typing import Signature
from numba.core.typing.templates import AbstractTemplate, infer_global
from numba.extending import lower_builtin, models, register_model

from .native import inlined, inner, instruction
from .pipeline import Lowering, teach
from .records import NUMBA_TYPES, Floats

PACK = 8
_VECTOR = ir.VectorType(ir.DoubleType(), PACK)
_ORDER = ir.VectorType(ir.IntType(32), PACK)


def whole_packs(count: int) -> int:
    """The count, rounded up to whole packs, and to at least one."""
    packs = (count + PACK - 1) // PACK
    return max(packs, 1) * PACK


class _Arithmetic(Protocol):
    def __call__(self, other: "Pack | float") -> "Pack": ...


class Pack:
    """PACK numbers side by side. It exists only in machine code."""

    __add__: _Arithmetic
    __radd__: _Arithmetic
    __sub__: _Arithmetic
    __rsub__: _Arithmetic
    __mul__: _Arithmetic
    __rmul__: _Arithmetic
    __truediv__: _Arithmetic
    __abs__: Callable[..., "Pack"]


Wide = TypeVar("Wide", float, Pack)  # for a function that serves numbers and packs alike


class _PackType(types.Type):
    def __init__(self) -> None:
        super().__init__("Pack")


@register_model(_PackType)
class _PackModel(models.PrimitiveModel):
    def __init__(self, manager: DataModelManager, kind: _PackType) -> None:
        super().__init__(manager, kind, _VECTOR)


_pack = NUMBA_TYPES[Pack] = _PackType()


def _signature(kinds: Sequence[types.Type]) -> Signature:
    """The signature of an operation on packs and numbers. It gives a pack if any argument is one."""
    result = _pack if _pack in kinds else types.float64
    return result(*[kind if kind == _pack else types.float64 for kind in kinds])


def _repeated(builder: ir.IRBuilder, value: ir.Value) -> ir.Value:
    """A pack that has this number in every place."""
    first = builder.insert_element(_VECTOR(ir.Undefined), value, ir.IntType(32)(0))
    return builder.shuffle_vector(first, first, _ORDER(None))


def _widening(emit: Callable[..., ir.Value]) -> Lowering:
    """The lowering that turns numbers into packs where the result is a pack, and then calls `emit`."""

    def lowering(context: BaseContext, builder: ir.IRBuilder, call: Signature, values: Sequence[ir.Value]) -> ir.Value:
        widened = [
            value if kind == call.return_type else _repeated(builder, value) for kind, value in zip(call.args, values)
        ]
        return emit(builder, *widened)

    return lowering


class _OnPacks(AbstractTemplate):
    def generic(self, kinds: Sequence[types.Type], named: dict[str, types.Type]) -> Signature | None:
        return _signature(kinds) if _pack in kinds else None


def _add_operator(function: Callable[..., object], opcode: str) -> None:
    lowering = _widening(lambda builder, a, b: getattr(builder, opcode)(a, b, flags=["contract"]))
    infer_global(function)(_OnPacks)
    for kinds in ((_PackType, _PackType), (_PackType, types.float64), (types.float64, _PackType)):
        lower_builtin(function, *kinds)(lowering)


def _magnitude(builder: ir.IRBuilder, pack: ir.Value) -> ir.Value:
    """The absolute values, by clearing the sign bits."""
    bits = ir.VectorType(ir.IntType(64), PACK)
    return builder.bitcast(builder.and_(builder.bitcast(pack, bits), bits([2**63 - 1] * PACK)), _VECTOR)


_add_operator(operator.add, "fadd")
_add_operator(operator.iadd, "fadd")
_add_operator(operator.sub, "fsub")
_add_operator(operator.mul, "fmul")
_add_operator(operator.truediv, "fdiv")
infer_global(abs)(_OnPacks)
lower_builtin(abs, _PackType)(_widening(_magnitude))


def _choice(emit: Callable[..., ir.Value]) -> Callable[..., Any]:
    """Decorate a function that emits IR, so that machine code can call it with any mix of packs and numbers."""
    teach(emit, _signature, _widening(emit))
    return emit


@_choice
def if_greater(builder: ir.IRBuilder, a: ir.Value, b: ir.Value, then: ir.Value, otherwise: ir.Value) -> ir.Value:
    """`then` where a > b, and `otherwise` elsewhere, as for a NaN. Numbers alone give a number."""
    return builder.select(builder.fcmp_ordered(">", a, b), then, otherwise)


@_choice
def if_nan(builder: ir.IRBuilder, a: ir.Value, then: ir.Value, otherwise: ir.Value) -> ir.Value:
    """`then` where a is NaN, and `otherwise` elsewhere."""
    return builder.select(builder.fcmp_unordered("uno", a, a), then, otherwise)


@inlined
def lesser(a: Wide, b: Wide) -> Wide:
    """The lesser of two numbers or packs. If `b` is NaN, the result is `a`."""
    return if_greater(a, b, b, a)


@inlined
def greater(a: Wide, b: Wide) -> Wide:
    """The greater of two numbers or packs. If `b` is NaN, the result is `a`."""
    return if_greater(b, a, b, a)


def _pack_pointer(builder: ir.IRBuilder, pointer: ir.Value, index: ir.Value) -> ir.Value:
    return builder.bitcast(builder.gep(pointer, [index]), _VECTOR.as_pointer())


@instruction(Pack, Floats, int)
def load_pack(builder: ir.IRBuilder, pointer: ir.Value, index: ir.Value) -> ir.Value:
    return builder.load(_pack_pointer(builder, pointer, index), align=8)


@instruction(None, Floats, int, Pack)
def store_pack(builder: ir.IRBuilder, pointer: ir.Value, index: ir.Value, pack: ir.Value) -> ir.Value:
    return builder.store(pack, _pack_pointer(builder, pointer, index), align=8)


@instruction(Pack)
def zero_pack(builder: ir.IRBuilder) -> ir.Value:
    return _VECTOR(None)


@instruction(Pack)
def positions(builder: ir.IRBuilder) -> ir.Value:
    """The pack 0, 1, 2, …."""
    return _VECTOR([float(i) for i in range(PACK)])


@instruction(float, Pack)
def largest(builder: ir.IRBuilder, pack: ir.Value) -> ir.Value:
    """The largest number in the pack. Each round compares every place with one at half the last distance."""
    distance = PACK // 2
    while distance:
        other = builder.shuffle_vector(pack, pack, _ORDER([i ^ distance for i in range(PACK)]))
        pack = builder.select(builder.fcmp_ordered(">", pack, other), pack, other)
        distance //= 2
    return builder.extract_element(pack, ir.IntType(32)(0))


@inner
def copy_packs(source: Floats, target: Floats, length: int) -> None:
    for i in range(0, length, PACK):
        store_pack(target, i, load_pack(source, i))
