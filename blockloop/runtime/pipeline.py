"""numba's compiler, cut down to what this code needs, since a first run waits for it.

No function here allocates, raises or yields, so there is no need to know where a variable dies. numba would also
optimise each function by itself, and again within every caller. Here only the entries are optimised.
"""

import operator
from collections.abc import Callable, Sequence
from functools import cache, partial
from typing import NamedTuple, TypeAlias

from llvmlite import binding, ir
from numba import types
from numba.core import cgutils, codegen, compiler, typed_passes, untyped_passes
from numba.core import ir as numba_ir
from numba.core.base import BaseContext
from numba.core.compiler_machinery import FunctionPass, PassManager, register_pass
from numba.core.ir_utils import build_definitions
from numba.core.lowering import Lower
from numba.core.registry import cpu_target
from numba.core.ssa import reconstruct_ssa
from numba.core.typing import Signature
from numba.core.typing.templates import AbstractTemplate, infer_global
from numba.extending import lower_builtin

Typer: TypeAlias = Callable[[tuple[types.Type, ...]], Signature | None]
Lowering: TypeAlias = Callable[[BaseContext, ir.IRBuilder, Signature, Sequence[ir.Value]], ir.Value]

_MANGLED = "_ZN"  # how the names of compiled functions start, and that of a C wrapper does not


class Effort(NamedTuple):
    """How hard LLVM works on an entry."""

    level: int
    unrolls: bool  # That doubles the wait, and pays only where the time is spent in the entry's own loops.


FOR_LOOPS = Effort(3, unrolls=True)
FOR_DECISIONS = Effort(2, unrolls=False)
FOR_RARE_WORK = Effort(1, unrolls=False)


def teach(function: Callable[..., object], typer: Typer, lowering: Lowering) -> None:
    """Let machine code call a function: `typer` gives its signature for some arguments, and `lowering` its IR."""

    class Template(AbstractTemplate):
        key = staticmethod(function)

        def generic(self, arguments: tuple[types.Type, ...], named: dict[str, types.Type]) -> Signature | None:
            return None if named else typer(arguments)

    infer_global(function, types.Function(Template))
    lower_builtin(function, types.VarArg(types.Any))(lowering)


def _extreme(builtin: Callable[..., object], replaces: Callable[[float, float], bool]) -> Callable[..., object]:
    """`min` or `max` of numbers, as a few instructions. numba compiles a function for each combination of types."""

    def typer(given: tuple[types.Type, ...]) -> Signature:
        kind = types.float64 if any(isinstance(kind, types.Float) for kind in given) else types.int64
        return kind(*[kind] * len(given))

    def emit(context: BaseContext, builder: ir.IRBuilder, call: Signature, values: Sequence[ir.Value]) -> ir.Value:
        compare = context.get_function(replaces, types.boolean(call.return_type, call.return_type))
        best = values[0]
        for value in values[1:]:
            best = builder.select(compare(builder, (value, best)), value, best)
        return best

    stand_in = partial(builtin)
    teach(stand_in, typer, emit)
    return stand_in


_STAND_INS = {min: _extreme(min, operator.lt), max: _extreme(max, operator.gt)}


def _is_power(source: object) -> bool:
    return isinstance(source, numba_ir.Expr) and source.op == "binop" and source.fn is operator.pow


@register_pass(mutates_CFG=False, analysis_only=False)
class _Prepare(FunctionPass):
    """Replace what numba would compile a function for, and give each assignment a variable of its own."""

    _name = "blockloop_prepare"

    def __init__(self) -> None:
        super().__init__()

    def run_pass(self, state: compiler.StateDict) -> bool:
        for block in state.func_ir.blocks.values():
            twos = set()
            for assignment in block.find_insts(numba_ir.Assign):
                source = assignment.value
                if isinstance(source, numba_ir.Global) and (source.value is min or source.value is max):
                    source.value = _STAND_INS[source.value]
                elif isinstance(source, numba_ir.Const) and source.value == 2:
                    twos.add(assignment.target)
                elif _is_power(source) and source.rhs in twos:
                    assignment.value = numba_ir.Expr.binop(operator.mul, source.lhs, source.lhs, source.loc)
        state.func_ir = reconstruct_ssa(state.func_ir)
        state.func_ir._definitions = build_definitions(state.func_ir.blocks)
        return True


@cache
def _signature_of(function: object, arguments: tuple[types.Type, ...]) -> Signature | None:
    """numba tries all that it knows of arrays, strings and lists for each sum or comparison. Once is enough."""
    return cpu_target.typing_context.resolve_function_type(function, arguments, {})


class _TypingContext:
    """numba's own, which remembers the signatures of calls."""

    def __getattr__(self, name: str) -> object:
        return getattr(cpu_target.typing_context, name)

    def resolve_function_type(
        self, function: object, arguments: Sequence[types.Type], named: dict[str, types.Type]
    ) -> Signature | None:
        return None if named else _signature_of(function, tuple(arguments))


class _Lower(Lower):
    def lower_binop(self, result: types.Type, expression: numba_ir.Expr, operation: object) -> ir.Value:
        """As numba's, but without its second search for the signature."""
        call = self.fndesc.calltypes[expression]
        names = expression.lhs.name, expression.rhs.name
        operands = [
            self.context.cast(self.builder, self.loadvar(name), self.typeof(name), kind)
            for name, kind in zip(names, call.args)
        ]
        function = self.context.typing_context.resolve_value_type(operation)
        value = self.context.get_function(function, _signature_of(function, call.args))(self.builder, operands)
        return self.context.cast(self.builder, value, call.return_type, result)


@register_pass(mutates_CFG=True, analysis_only=False)
class _Lowering(typed_passes.NativeLowering):
    _name = "blockloop_lowering"
    lowering_class = _Lower


class LeanCompiler(compiler.CompilerBase):
    def define_pipelines(self) -> list[PassManager]:
        self.state.typingctx = _TypingContext()
        manager = PassManager("blockloop")
        manager.add_pass(untyped_passes.TranslateByteCode)
        manager.add_pass(untyped_passes.FixupArgs)
        manager.add_pass(_Prepare)
        manager.add_pass(typed_passes.NopythonTypeInference)
        manager.add_pass(typed_passes.PreLowerStripPhis)
        manager.add_pass(_Lowering)
        manager.add_pass(typed_passes.NoPythonBackend)
        manager.finalize()
        return [manager]


class PlainLibrary(codegen.JITCodeLibrary):
    """IR that is only ever linked into an entry. So it is not optimised, nor is what it calls linked into it."""

    def add_ir_module(self, module: ir.Module) -> None:
        self.add_llvm_module(binding.parse_assembly(cgutils.normalize_ir_text(str(module))))

    def _optimize_functions(self, module: binding.ModuleRef) -> None:
        module.data_layout = str(self.codegen.target_data)

    def finalize(self) -> None:
        self._finalized = True

    def _get_module_for_linking(self) -> binding.ModuleRef:
        return self._final_module


class _EntryLibrary(codegen.JITCodeLibrary):
    """An entry with all that it calls. Only the C wrapper is public, so LLVM may inline the rest."""

    effort = FOR_LOOPS
    _linking_libraries: list[codegen.CodeLibrary]

    def _optimize_functions(self, module: binding.ModuleRef) -> None:
        module.data_layout = str(self.codegen.target_data)

    def finalize(self) -> None:
        libraries: list[codegen.CodeLibrary] = list(dict.fromkeys(self._linking_libraries))
        for library in libraries:  # The list grows meanwhile.
            if isinstance(library, PlainLibrary):
                libraries += [callee for callee in dict.fromkeys(library._linking_libraries) if callee not in libraries]
        # numba's own functions are dropped unless their callers have been linked before them.
        self._linking_libraries = sorted(libraries, key=lambda library: not isinstance(library, PlainLibrary))
        super().finalize()

    def _optimize_final_module(self) -> None:
        for function in self.get_defined_functions():
            if function.name.startswith(_MANGLED):
                function.linkage = "internal"

        options = binding.create_pipeline_tuning_options(speed_level=self.effort.level)
        options.loop_vectorization = True
        options.slp_vectorization = False
        options.loop_unrolling = options.loop_interleaving = self.effort.unrolls
        builder = binding.create_pass_builder(self.codegen._tm, options)
        builder.getModulePassManager().run(self._final_module, builder)


@cache
def entry_compiler(effort: Effort) -> type[LeanCompiler]:
    class EntryCompiler(LeanCompiler):
        def compile_extra(self, function: Callable[..., object]) -> compiler.CompileResult:
            library = self.state.library = _EntryLibrary(self.state.targetctx.codegen(), function.__qualname__)
            library.effort = effort
            library.enable_object_caching()
            return super().compile_extra(function)

    return EntryCompiler
