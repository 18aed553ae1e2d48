"""Machine code written in numba and called by address.

An `Entry` is compiled on first use and cached on disk. Functions marked `inner` are compiled into the entries
that call them. None of them allocates, so numba's reference counting is switched off.
"""

import sys
import threading
import zlib
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any, TypeAlias

import numba
from llvmlite import ir
from numba import types
from numba.core import event
from numba.core.typing.templates import AttributeTemplate
from numba.extending import (
    infer_getattr,
    intrinsic,
    lower_getattr_generic,
    lower_setattr_generic,
    models,
    register_model,
)

Pointer: TypeAlias = Any

FLOATS = types.CPointer(types.float64)
INTEGERS = types.CPointer(types.int64)
KERNEL = types.void(types.int64, FLOATS, FLOATS)  # (frame, arguments, results)
FUNCTION = types.void(types.int64, types.float64, FLOATS, FLOATS)  # (frame, t, x, out)
PACK = 8

_OPTIONS = {"error_model": "numpy", "_nrt": False}
_lock = threading.RLock()


def inner(function: Callable[..., Any]) -> Any:
    return numba.njit(no_cpython_wrapper=True, no_cfunc_wrapper=True, **_OPTIONS)(function)


@cache
def _fingerprint() -> str:
    """Changes with any numba source. numba itself watches only the file that holds the entry."""
    package = Path(__file__).parent
    sources = sorted([*package.glob("solvers/*.py"), *package.glob("**/*kernel*.py"), Path(__file__)])
    return f"{zlib.crc32(b''.join(source.read_bytes() for source in sources)):08x}"


class _Announcer(event.Listener):
    announced = False

    def on_start(self, event: Any) -> None:
        if not _Announcer.announced:
            _Announcer.announced = True
            print("blockloop: compiling the solver. This happens once.", file=sys.stderr, flush=True)

    def on_end(self, event: Any) -> None:
        pass


class Entry:
    """A function with a C signature whose machine code is made when its address is first asked for."""

    def __init__(self, function: Callable[..., Any], signature: Any) -> None:
        self._function = function
        self._signature = signature
        self._compiled: Any = None
        function.__qualname__ = f"{function.__name__}_{_fingerprint()}"

    @property
    def address(self) -> int:
        if self._compiled is None:
            with _lock, event.install_listener("numba:run_pass", _Announcer()):
                self._compiled = self._compiled or self._compile()
        return int(self._compiled.address)

    def _compile(self) -> Any:
        try:
            return numba.cfunc(self._signature, cache=True, **_OPTIONS)(self._function)
        except (RuntimeError, OSError):  # There is no folder that can hold a cache.
            return numba.cfunc(self._signature, **_OPTIONS)(self._function)


def entry(signature: Any) -> Callable[[Callable[..., Any]], Entry]:
    return lambda function: Entry(function, signature)


def call_address(builder: Any, result: Any, arguments: Any) -> Any:
    """Emit a call of the address in the first argument with the remaining ones."""
    kind = ir.FunctionType(result, [argument.type for argument in arguments[1:]])
    return builder.call(builder.inttoptr(arguments[0], kind.as_pointer()), arguments[1:])


@intrinsic
def call_function(typing: Any, address: Any, frame: Any, t: Any, x: Any, out: Any) -> Any:
    """Call an emitted function, which reads the vector x at time t and writes the vector out."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        call_address(builder, ir.VoidType(), arguments)
        return context.get_dummy_value()

    return types.void(types.int64, frame, types.float64, FLOATS, FLOATS), emit


@intrinsic
def shift(typing: Any, pointer: Any, count: Any) -> Any:
    """The pointer, moved on by `count` elements."""
    return pointer(pointer, types.int64), lambda _, builder, __, a: builder.gep(a[0], [a[1]])


@intrinsic
def frame_buffer(typing: Any, frame: Any, slot: Any) -> Any:
    """One of the buffers whose addresses make up a frame."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        table = builder.inttoptr(arguments[0], ir.DoubleType().as_pointer().as_pointer())
        return builder.load(builder.gep(table, [arguments[1]]))

    return FLOATS(types.int64, types.int64), emit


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


@inner
def copy(source: Pointer, target: Pointer, count: int) -> None:
    for i in range(count):
        target[i] = source[i]


@inner
def fill(target: Pointer, value: float, count: int) -> None:
    for i in range(count):
        target[i] = value


# Packs are SIMD registers. The steppers' vectors are short or long by turns, and an explicit pack is quick on
# both, where LLVM's own vectoriser pays for overlap checks and remainder loops on every call.
_VECTOR = ir.VectorType(ir.DoubleType(), PACK)


class _PackType(types.Type):
    def __init__(self) -> None:
        super().__init__("Pack")


@register_model(_PackType)
class _PackModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, _VECTOR)


_pack = _PackType()


def _pack_pointer(builder: Any, pointer: Any, index: Any) -> Any:
    return builder.bitcast(builder.gep(pointer, [index]), _VECTOR.as_pointer())


def _spread(builder: Any, value: Any) -> Any:
    first = builder.insert_element(_VECTOR(ir.Undefined), value, ir.IntType(32)(0))
    return builder.shuffle_vector(first, first, ir.VectorType(ir.IntType(32), PACK)(None))


@intrinsic
def load_pack(typing: Any, pointer: Any, index: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.load(_pack_pointer(builder, *arguments), align=8)

    return _pack(FLOATS, types.int64), emit


@intrinsic
def store_pack(typing: Any, pointer: Any, index: Any, value: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        builder.store(arguments[2], _pack_pointer(builder, *arguments[:2]), align=8)
        return context.get_dummy_value()

    return types.void(FLOATS, types.int64, _pack), emit


@intrinsic
def zero_pack(typing: Any) -> Any:
    return _pack(), lambda *_: _VECTOR(None)


@intrinsic
def multiply_add(typing: Any, factor: Any, pack: Any, total: Any) -> Any:
    """factor · pack + total, for a scalar factor."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        product = builder.fmul(_spread(builder, arguments[0]), arguments[1], flags=["contract"])
        return builder.fadd(product, arguments[2], flags=["contract"])

    return _pack(types.float64, _pack, _pack), emit


def _magnitude(builder: Any, pack: Any) -> Any:
    bits = ir.VectorType(ir.IntType(64), PACK)
    return builder.bitcast(builder.and_(builder.bitcast(pack, bits), bits([2**63 - 1] * PACK)), _VECTOR)


@intrinsic
def worse_ratio(typing: Any, worst: Any, error: Any, old: Any, new: Any, cap: Any, rtol: Any, atol: Any) -> Any:
    """max(worst, |error| / (atol + rtol · min(max(|old|, |new|), cap))). A NaN or an infinity gives infinity."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        worst, error, old, new, cap, rtol, atol = arguments
        old, new = _magnitude(builder, old), _magnitude(builder, new)
        size = builder.select(builder.fcmp_ordered(">", old, new), old, new)
        capped = builder.select(builder.fcmp_ordered("<", size, cap), size, cap)
        tolerance = builder.fadd(builder.fmul(capped, _spread(builder, rtol)), _spread(builder, atol))
        poisoned = builder.fadd(error, builder.fsub(size, size))
        ratio = builder.fdiv(_magnitude(builder, poisoned), tolerance)
        larger = builder.select(builder.fcmp_ordered(">", ratio, worst), ratio, worst)
        return builder.select(builder.fcmp_unordered("uno", ratio, ratio), _VECTOR([1e309] * PACK), larger)

    return _pack(_pack, _pack, _pack, _pack, _pack, types.float64, types.float64), emit


@intrinsic
def largest(typing: Any, pack: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        values = [builder.extract_element(arguments[0], ir.IntType(32)(i)) for i in range(PACK)]
        while len(values) > 1:
            pairs = zip(values[::2], values[1::2])
            values = [builder.select(builder.fcmp_ordered(">", a, b), a, b) for a, b in pairs]
        return values[0]

    return types.float64(_pack), emit
