"""Entries: machine code with a C signature, compiled on first use and cached on disk."""

import ctypes
import inspect
import sys
import threading
import zlib
from collections.abc import Callable
from contextlib import suppress
from functools import cache, partial
from pathlib import Path

import numba
from numba.core.ccallback import CFunc

from ..errors import BlockloopError
from .native import OPTIONS
from .pipeline import FOR_LOOPS, Effort, entry_compiler
from .process import collector_paused
from .records import signature

# The files that machine code is made from, including those that only provide its constants.
SOURCES = (
    "runtime/*.py",
    "solvers/*.py",
    "solvers/delays/*.py",
    "solvers/instants/*.py",
    "solvers/steppers/*.py",
    "solvers/switching/*.py",
    "**/*_kernel.py",
    "limits.py",
)
_C_TYPES = {None: None, float: ctypes.c_double, bool: ctypes.c_bool}  # All else is a whole number or an address.
_lock = threading.RLock()


def source_files() -> list[Path]:
    package = Path(__file__).parents[1]
    return sorted(source for pattern in SOURCES for source in package.glob(pattern))


@cache
def fingerprint() -> str:
    """A checksum of all the sources, for the cache. numba itself watches only the file that holds the entry."""
    text = b"".join(source.read_bytes() for source in source_files())
    return f"{zlib.crc32(text):08x}"


@cache
def _announce() -> None:
    """Tell the user, once in each process."""
    print("blockloop: compiling the solver. This happens once for each of its parts.", file=sys.stderr, flush=True)


class Entry:
    """An annotated function whose machine code is made when it is first asked for, and is then never freed.

    If one closure makes entries for different constants, each needs a `variant` of its own, which names it in the
    cache.
    """

    def __init__(self, function: Callable[..., object], variant: object = "", effort: Effort = FOR_LOOPS) -> None:
        self._function = function
        self._variant = variant
        self._effort = effort
        *self._arguments, self._result = inspect.get_annotations(function).values()
        self._compiled: CFunc | None = None
        self._callable: Callable[..., float] | None = None

    @property
    def source(self) -> Callable[..., object]:
        return self._function

    @property
    def address(self) -> int:
        return self.load()

    def load(self, on_compile: Callable[[], object] | None = None) -> int:
        """Return the address. `on_compile` is called if the cache turns out not to hold the code."""
        if self._compiled is None:
            with _lock, collector_paused():
                self._compiled = self._compiled or self._compile(on_compile or _announce)
        return self._compiled.address or 0

    def from_python(self) -> Callable[..., float]:
        """The function as Python calls it: with an address for each record or array, and free of the GIL."""
        if self._callable is None:
            kinds = [_C_TYPES.get(kind, ctypes.c_int64) for kind in (self._result, *self._arguments)]
            self._callable = ctypes.CFUNCTYPE(*kinds)(self.address)  # type: ignore[arg-type]
        return self._callable

    def _compile(self, on_compile: Callable[[], object]) -> CFunc:
        if numba.config.DISABLE_JIT:
            raise BlockloopError(
                "blockloop runs as machine code, which NUMBA_DISABLE_JIT forbids. Unset that variable."
            )

        self._function.__qualname__ = f"{self._function.__name__}{self._variant}_{fingerprint()}"
        with suppress(Exception):  # Unpickling a damaged file can raise anything.
            return self._through_cache(on_compile, repairs=False)

        with suppress(OSError, RuntimeError, KeyError):  # There is no cache that can be written.
            return self._through_cache(on_compile, repairs=True)

        _announce()
        compiled = self._uncompiled()
        compiled.compile()
        return compiled

    def _uncompiled(self) -> CFunc:
        typed = signature(self._result, self._arguments)
        return CFunc(self._function, (typed.args, typed.return_type), {}, dict(OPTIONS), entry_compiler(self._effort))

    def _through_cache(self, on_compile: Callable[[], object], repairs: bool) -> CFunc:
        """Load the code from the cache, or compile it into the cache. With `repairs`, the cache is emptied first."""
        compiled = self._uncompiled()
        compiled.enable_caching()
        files = vars(compiled)["_cache"]
        if repairs:
            files.flush()

        def load(*key: object) -> object:
            # Before numba's own method loads from its cache, it imports all that compiling could need, with
            # scipy.linalg. That is a third of a short command's time, and these functions need none of it.
            loaded = files._load_overload(*key)
            if loaded is None:
                _announce()
                on_compile()
            return loaded

        files.load_overload = load
        compiled.compile()
        return compiled


def entry(effort: Effort) -> Callable[[Callable[..., object]], Entry]:
    """Decorate an entry that is to be optimised less, and so compiles sooner."""
    return partial(Entry, effort=effort)
