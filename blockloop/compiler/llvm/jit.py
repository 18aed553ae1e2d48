"""From LLVM IR to machine code for this processor. The same text is compiled once."""

import ctypes
import zlib
from functools import cache, lru_cache
from typing import NamedTuple

import llvmlite.binding as llvm

_ARM_64 = ("aarch64", "arm64")  # how LLVM's triples begin there

# Python's own malloc and free, which every platform has, and which need no lock.
ALLOCATE = "PyMem_RawMalloc"
RELEASE = "PyMem_RawFree"


class Processor(NamedTuple):
    """As LLVM names it."""

    triple: str
    name: str
    features: str  # such as "+avx2,-avx512f"

    def has(self, feature: str) -> bool:
        return f"+{feature}" in self.features.split(",")

    @property
    def has_fma(self) -> bool:
        """Whether it can multiply and add with one rounding. Every 64-bit ARM can, so LLVM lists no feature there."""
        return self.triple.startswith(_ARM_64) or self.has("fma")


@cache
def this_processor() -> Processor:
    llvm.initialize_native_target()
    llvm.initialize_native_asmprinter()
    try:
        features = llvm.get_host_cpu_features().flatten()
    except RuntimeError:  # On some systems LLVM cannot find them out.
        features = ""
    return Processor(llvm.get_process_triple(), llvm.get_host_cpu_name(), features)


def _simplify(module: llvm.ModuleRef, machine: llvm.TargetMachine) -> None:
    """Run LLVM's passes over the IR. Without fast math, they change no result."""
    options = llvm.create_pipeline_tuning_options(speed_level=2)
    options.loop_vectorization = False
    options.slp_vectorization = False
    options.loop_unrolling = False
    passes = llvm.create_pass_builder(machine, options)
    passes.getModulePassManager().run(module, passes)


def _engine(text: str, optimisation: int, simplifies: bool = False) -> llvm.ExecutionEngine:
    for name in (ALLOCATE, RELEASE):
        llvm.add_symbol(name, ctypes.cast(getattr(ctypes.pythonapi, name), ctypes.c_void_p).value)
    processor = this_processor()
    target = llvm.Target.from_triple(processor.triple)
    machine = target.create_target_machine(cpu=processor.name, features=processor.features, opt=optimisation, jit=True)
    module = llvm.parse_assembly(text)
    module.triple = machine.triple
    module.data_layout = str(machine.target_data)
    if simplifies:
        _simplify(module, machine)
    engine = llvm.create_mcjit_compiler(module, machine)
    engine.finalize_object()
    return engine


class MachineCode:
    """Compiled functions, which live as long as this object does. Whoever keeps an address must keep it too."""

    def __init__(self, optimised: str, plain: str = "", simplifies: bool = False) -> None:
        """The first text is compiled with optimisation, and the second without. Either may be empty.

        `simplifies` suits code with many branches and variables. It makes the optimising take twice as long or more.
        """
        self.checksum = zlib.crc32((optimised + plain).encode())
        self._engines = []
        if optimised:
            self._engines.append(_engine(optimised, optimisation=2, simplifies=simplifies))
        if plain:
            self._engines.append(_engine(plain, optimisation=0))

    def address(self, name: str) -> int:
        """The function's address, or 0 if there is no such function."""
        return max((int(engine.get_function_address(name)) for engine in self._engines), default=0)


machine_code = lru_cache(maxsize=64)(MachineCode)
