"""Machine code written in numba and called by address.

An `Entry` is compiled on first use and cached on disk. Functions marked `inner` are compiled into the entries
that call them. None of them allocates, so numba's reference counting is switched off.
"""

import gc
import os
import sys
import threading
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cache
from pathlib import Path
from pickle import UnpicklingError
from typing import Any, TypeAlias

import numba
from llvmlite import ir
from numba import types
from numba.core import event
from numba.core.ccallback import CFunc
from numba.extending import intrinsic

Pointer: TypeAlias = Any

FLOATS = types.CPointer(types.float64)
INTEGERS = types.CPointer(types.int64)
KERNEL = types.void(types.int64, FLOATS, FLOATS)  # (frame, arguments, results)
FUNCTION = types.void(types.int64, types.float64, FLOATS, FLOATS)  # (frame, t, x, out)
PACK = 8

_OPTIONS = {"error_model": "numpy", "_nrt": False, "fastmath": {"contract"}}
_lock = threading.RLock()
_INNER = {"no_cpython_wrapper": True, "no_cfunc_wrapper": True, **_OPTIONS}


def inner(function: Callable[..., Any]) -> Any:
    return numba.njit(**_INNER)(function)


def inlined(function: Callable[..., Any]) -> Any:
    """As `inner`, but always copied into its caller, where a constant argument unrolls its loops."""
    return numba.njit(forceinline=True, **_INNER)(function)


@cache
def _fingerprint() -> str:
    """Changes with any numba source. numba itself watches only the file that holds the entry."""
    package = Path(__file__).parent
    patterns = "solvers/*.py", "**/*kernel*.py", "native.py", "packs.py"
    sources = sorted(source for pattern in patterns for source in package.glob(pattern))
    return f"{zlib.crc32(b''.join(source.read_bytes() for source in sources)):08x}"


def usable_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


@contextmanager
def collector_paused() -> Iterator[None]:
    """Compiling makes many objects that stay alive. Sweeping them again and again takes up to a third of its time."""
    running = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if running:
            gc.enable()


class _Announcer(event.Listener):
    announced = False

    def __init__(self, on_compile: Callable[[], object] | None) -> None:
        self._on_compile = on_compile

    def on_start(self, event: Any) -> None:
        on_compile, self._on_compile = self._on_compile, None
        if on_compile:
            on_compile()
        if not _Announcer.announced:
            _Announcer.announced = True
            print(
                "blockloop: compiling the solver. This happens once for each of its parts.", file=sys.stderr, flush=True
            )

    def on_end(self, event: Any) -> None:
        pass


class Entry:
    """A function with a C signature whose machine code is made when its address is first asked for."""

    def __init__(self, function: Callable[..., Any], signature: Any, variant: str = "") -> None:
        self._function = function
        self._signature = signature
        self._compiled: Any = None
        function.__qualname__ = f"{function.__name__}{variant}_{_fingerprint()}"

    @property
    def address(self) -> int:
        return self.load()

    def load(self, on_compile: Callable[[], object] | None = None) -> int:
        """The address. `on_compile` is called if the cache turns out not to hold the code."""
        if self._compiled is None:
            with _lock, event.install_listener("numba:run_pass", _Announcer(on_compile)), collector_paused():
                self._compiled = self._compiled or self._compile()
        return int(self._compiled.address)

    def _compile(self) -> Any:
        try:
            signature = self._signature.args, self._signature.return_type
            compiled: Any = CFunc(self._function, signature, {}, dict(_OPTIONS))
            compiled.enable_caching()
            # Before numba loads from its cache, it imports all that compiling could need, with scipy.linalg. That
            # is a third of a short command's time, and these functions need none of it.
            compiled._cache.load_overload = compiled._cache._load_overload
            compiled.compile()
            return compiled
        except (RuntimeError, OSError, AttributeError, EOFError, UnpicklingError):  # The cache cannot be used.
            return numba.cfunc(self._signature, **_OPTIONS)(self._function)


def entry(signature: Any, variant: object = "") -> Callable[[Callable[..., Any]], Entry]:
    """Entries that one closure makes for different constants each need a `variant` of their own."""
    return lambda function: Entry(function, signature, str(variant))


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


@inner
def copy(source: Pointer, target: Pointer, count: int) -> None:
    for i in range(count):
        target[i] = source[i]


@inner
def fill(target: Pointer, value: float, count: int) -> None:
    for i in range(count):
        target[i] = value
