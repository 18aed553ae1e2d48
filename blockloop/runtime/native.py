"""Functions that are written in Python, compiled by numba, and typed by their annotations.

An `inner` function is compiled into the entries that call it. None of them allocates, so numba's reference counting is
off.
"""

import inspect
import math
from collections.abc import Callable, Sequence
from functools import cache
from typing import TypeVar

from llvmlite import ir
from numba import types
from numba.core import compiler
from numba.core.base import BaseContext
from numba.core.registry import cpu_target
from numba.core.typing import Signature

from .pipeline import LeanCompiler, PlainLibrary, teach
from .records import Floats, T, numba_type

F = TypeVar("F", bound=Callable[..., object])

OPTIONS = {"error_model": "numpy", "_nrt": False, "fastmath": {"contract"}, "no_rewrites": True, "nopython": True}


def _resolved(annotations: Sequence[object], given: Sequence[types.Type]) -> tuple[types.Type, ...]:
    """The declared types. An argument that is declared by a TypeVar keeps its own."""
    return tuple(
        types.unliteral(actual) if isinstance(annotation, TypeVar) else numba_type(annotation)
        for annotation, actual in zip(annotations, given, strict=True)
    )


def _taught_as_inner(function: F, is_inlined: bool, is_unaliased: bool = False) -> F:
    """Let machine code call the function. It is compiled when a caller first is, and stays callable from Python."""
    *declared, returned = inspect.get_annotations(function).values()

    @cache
    def compiled(arguments: tuple[types.Type, ...]) -> compiler.CompileResult:
        flags = compiler.Flags()
        cpu_target.options.parse_as_flags(flags, {**OPTIONS, "forceinline": is_inlined})
        flags.no_compile = True
        flags.no_cpython_wrapper = True
        flags.no_cfunc_wrapper = True
        flags.noalias = is_unaliased

        typing_context = cpu_target.typing_context
        target_context = cpu_target.target_context
        library = PlainLibrary(target_context.codegen(), function.__name__)
        result = None if isinstance(returned, TypeVar) else numba_type(returned)
        return compiler.compile_extra(
            typing_context,
            target_context,
            function,
            arguments,
            result,
            flags,
            {},
            library,
            pipeline_class=LeanCompiler,
        )

    def call(context: BaseContext, builder: ir.IRBuilder, signature: Signature, values: Sequence[ir.Value]) -> ir.Value:
        callee = compiled(tuple(signature.args))
        context.add_linking_libs([callee.library])
        _status, result = context.call_internal_no_propagate(builder, callee.fndesc, signature, values)
        return result  # The callee cannot raise, so its status says nothing.

    teach(function, lambda given: compiled(_resolved(declared, given)).signature, call)
    return function


def inner(function: F) -> F:
    """Decorate a function that machine code calls. Its annotations give its types."""
    return _taught_as_inner(function, is_inlined=False)


def inlined(function: F) -> F:
    """As `inner`, but always copied into its caller, where a constant argument unrolls its loops."""
    return _taught_as_inner(function, is_inlined=True)


def unaliased(function: F) -> F:
    """As `inlined`, for arrays that never overlap: what it has read stays in registers while it writes."""
    return _taught_as_inner(function, is_inlined=True, is_unaliased=True)


def instruction(result: type[T] | None, *arguments: object) -> Callable[[Callable[..., ir.Value]], Callable[..., T]]:
    """Decorate a function that emits IR. Machine code can then call it with these types, and without the builder."""

    def decorate(emit: Callable[..., ir.Value]) -> Callable[..., T]:
        def lowering(context: BaseContext, builder: ir.IRBuilder, _: Signature, values: Sequence[ir.Value]) -> ir.Value:
            value = emit(builder, *values)
            return context.get_dummy_value() if result is None else value

        teach(emit, lambda given: numba_type(result)(*_resolved(arguments, given)), lowering)
        return emit

    return decorate


@instruction(bool, T)
def is_linked(builder: ir.IRBuilder, function: ir.Value) -> ir.Value:
    """Whether a record's field holds a function's address yet."""
    return builder.icmp_unsigned("!=", function, function.type(None))


@instruction(Floats, Floats, int)  # type: ignore[type-abstract]
def shift(builder: ir.IRBuilder, pointer: ir.Value, count: ir.Value) -> ir.Value:
    """The pointer, moved on by `count` elements."""
    return builder.gep(pointer, [count])


@inner
def copy(source: Floats, target: Floats, count: int) -> None:
    for i in range(count):
        target[i] = source[i]


@inner
def fill(target: Floats, value: float, count: int) -> None:
    for i in range(count):
        target[i] = value


@inner
def all_finite(values: Floats, count: int) -> bool:
    finite = True
    for i in range(count):
        finite &= abs(values[i]) < math.inf
    return finite
