"""A kernel's Python source as instructions, so that the simulator and the export run one text of it.

Every call is written out in place. Then the sizes are known numbers, and each pointer is a known array with an offset.
Only blockloop's own kernels come here, so what they do not use is not translated.
"""

import ast
import inspect
import math
import textwrap
from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from functools import cache, reduce
from types import FunctionType, ModuleType
from typing import NamedTuple, TypeAlias

from ...expr import operations as ops
from ...expr.nodes import Kernel
from ...runtime.frame import array_at
from ...runtime.native import shift
from .instructions import (
    FALSE,
    REMAINDER,
    TRUE,
    UNEQUAL,
    ZERO,
    Applied,
    Element,
    Leave,
    Numeral,
    Slot,
    Term,
    Type,
    apply,
    converted,
    truth,
)
from .writer import Writer


class Pointer(NamedTuple):
    array: Slot
    offset: Term


# What a name in a kernel's source stands for. A mapping stands for a named tuple.
Meaning: TypeAlias = Term | Pointer | Mapping[str, "Meaning"] | FunctionType | ModuleType | type | None

_OPERATIONS: dict[type, ops.Operation] = {
    ast.Add: ops.ADD, ast.Sub: ops.SUBTRACT, ast.Mult: ops.MULTIPLY, ast.Div: ops.DIVIDE, ast.FloorDiv: ops.DIVIDE,
    ast.Mod: REMAINDER, ast.Pow: ops.POWER, ast.Gt: ops.GREATER, ast.GtE: ops.AT_LEAST, ast.Lt: ops.GREATER,
    ast.LtE: ops.AT_LEAST, ast.Eq: ops.EQUAL, ast.NotEq: UNEQUAL,
}  # fmt: skip
_FUNCTIONS: dict[object, ops.Operation] = {abs: ops.ABS, min: ops.MIN, max: ops.MAX, math.sqrt: ops.SQRT}


@cache
def _definition(function: Callable[..., object]) -> ast.FunctionDef:
    (definition,) = ast.parse(textwrap.dedent(inspect.getsource(function))).body
    assert isinstance(definition, ast.FunctionDef)
    return definition


def _has(statement: ast.AST, kind: type[ast.AST]) -> bool:
    return any(isinstance(node, kind) for node in ast.walk(statement))


def _assignment_counts(statement: ast.AST) -> Counter[str]:
    names = (node for node in ast.walk(statement) if isinstance(node, ast.Name))
    return Counter(name.id for name in names if isinstance(name.ctx, ast.Store))


def _names_in(source: ast.expr) -> set[str]:
    return {node.id for node in ast.walk(source) if isinstance(node, ast.Name)}


class _KernelContext(NamedTuple):
    """What all the functions of one call of a kernel share."""

    out: Writer
    real: Type
    known: Mapping[Element, Numeral | Pointer]  # the arguments that are numbers or arrays
    variables: dict[tuple[object, str, Type], Slot]  # A function never runs within itself, so it needs one set.


class _InlinedFunction:
    """One call of a Python function. `run` writes its body as instructions, and gives its result."""

    def __init__(self, call: _KernelContext, function: Callable[..., object], arguments: Sequence[Meaning]) -> None:
        self.call = call
        self.out = call.out
        self.function = function
        self.definition = _definition(function)
        parameters = [parameter.arg for parameter in self.definition.args.args]
        counts = _assignment_counts(self.definition) + Counter(parameters)
        self.changing = {name for name, count in counts.items() if count > 1}
        self.names: dict[str, Meaning] = {}
        self.loops = 0  # round the statement that is being written
        self.result: Meaning = None
        self.has_returned = self._variable("returned", Type.BOOL)
        for name, value in zip(parameters, arguments, strict=True):
            self._bind(name, value, is_argument=True)

    def run(self) -> Meaning:
        self.out.set(self.has_returned, FALSE)
        self._block(self.definition.body)
        return self.result

    def _variable(self, name: str, kind: Type) -> Slot:
        return self.call.variables.setdefault((self.function, name, kind), Slot(name, kind))

    def _stored(self, name: str, value: Term) -> Slot:
        variable = self._variable(name, value.type)
        self.out.set(variable, value)
        return variable

    def _bind(self, name: str, value: Meaning, is_argument: bool = False) -> None:
        """Let a name stand for a value. A number or an address that never changes needs no variable."""
        old = self.names.get(name)
        if isinstance(value, Pointer) and not isinstance(value.offset, Numeral):
            value = Pointer(value.array, self._stored(f"{name} start", value.offset))
        elif isinstance(value, Term) and isinstance(old, Slot) and name in self.changing:
            self.out.set(old, value)
            return
        elif isinstance(value, Term):
            is_fixed = isinstance(value, Numeral) or (is_argument and isinstance(value, Slot))
            if not is_fixed or name in self.changing:
                value = self._stored(name, value)
        self.names[name] = value

    def _block(self, statements: Sequence[ast.stmt]) -> None:
        """After a statement that may have returned, a loop is left, and what follows is skipped."""
        for position, statement in enumerate(statements):
            self._statement(statement)
            if not _has(statement, ast.Return) or isinstance(statement, ast.Return):
                continue
            if not self.loops:
                with self.out.when(~self.has_returned):
                    self._block(statements[position + 1 :])
                return
            if _has(statement, ast.For):
                with self.out.when(self.has_returned):
                    self.out.add(Leave.LOOP)

    def _statement(self, statement: ast.stmt) -> None:
        match statement:
            case ast.Assign(targets=[ast.Tuple(elts=targets)], value=ast.Tuple(elts=values)):
                self._assign_together(targets, values)
            case ast.Assign(targets=[target], value=value):
                self._assign(target, self._meaning(value))
            case ast.AugAssign(target=target, op=op, value=value):
                self._assign(target, self._arithmetic(op, self._value(target), self._value(value)))
            case ast.If(test=test, body=body, orelse=others):
                with self.out.when(self._value(test)):
                    self._block(body)
                with self.out.otherwise():
                    self._block(others)
            case ast.For(target=ast.Name(id=name), iter=ast.Call(func=ast.Name(id="range"), args=bounds)):
                self._loop(name, bounds, statement)
            case ast.Break():
                self.out.add(Leave.LOOP)
            case ast.Return(value=value):
                self._return(None if value is None else self._meaning(value))
            case ast.Expr(value=ast.Call() as value):
                self._meaning(value)
            case ast.Expr(value=ast.Constant()):
                pass
            case _:
                raise NotImplementedError(f"a kernel that is exported cannot hold: {ast.unparse(statement)}")

    def _assign_together(self, targets: Sequence[ast.expr], sources: Sequence[ast.expr]) -> None:
        """As in `a, b = b, a`. A value is copied first only if assigning an earlier target may change it."""
        values: list[Meaning] = []
        written: set[str] = set()
        for target, source in zip(targets, sources, strict=True):
            value = self._meaning(source)
            if isinstance(value, Term) and not written.isdisjoint(_names_in(source)):
                value = self._stored(f"new {len(values)}", value)
            values.append(value)
            written.add(ast.unparse(target.value if isinstance(target, ast.Subscript) else target))
        for target, value in zip(targets, values):
            self._assign(target, value)

    def _assign(self, target: ast.expr, value: Meaning) -> None:
        if isinstance(target, ast.Name):
            self._bind(target.id, value)
        else:
            place = self._meaning(target)
            assert isinstance(place, Element) and isinstance(value, Term)
            self.out.set(place, value)

    def _loop(self, name: str, bounds: Sequence[ast.expr], loop: ast.For) -> None:
        values = [self._value(bound) for bound in bounds]
        changed = _assignment_counts(loop)
        for index, bound in enumerate(bounds):
            if not _names_in(bound).isdisjoint(changed):  # Python evaluates the bounds only once.
                values[index] = self._stored(f"{name} bound {index}", values[index])
        start, stop = values[:2] if len(values) > 1 else (ZERO, values[0])
        step = values[2] if len(values) > 2 else ZERO + 1
        assert isinstance(step, Numeral)
        self.loops += 1
        with self.out.loop(stop, start, int(step.value)) as counter:
            self.names[name] = counter
            self._block(loop.body)
        self.loops -= 1
        del self.names[name]

    def _return(self, value: Meaning) -> None:
        if isinstance(value, Term):
            value = self._stored(self.definition.name, value)
        self.result = value
        self.out.set(self.has_returned, TRUE)
        if self.loops:
            self.out.add(Leave.LOOP)

    def _value(self, source: ast.expr) -> Term:
        value = self._meaning(source)
        assert isinstance(value, Term), ast.unparse(source)
        return value

    def _of_python(self, value: object) -> Meaning:
        if isinstance(value, bool):
            return Numeral(value, Type.BOOL)
        if isinstance(value, int):
            return Numeral(value, Type.INT)
        if isinstance(value, float):
            return Numeral(value, self.call.real)
        return value  # type: ignore[return-value]

    def _meaning(self, source: ast.expr) -> Meaning:
        match source:
            case ast.Constant(value=value):
                return self._of_python(value)
            case ast.Name(id=name) if name in self.names:
                return self.names[name]
            case ast.Name(id=name):
                scope = self.function.__globals__
                return self._of_python(scope[name] if name in scope else scope["__builtins__"][name])
            case ast.Attribute(value=holder, attr=name):
                record = self._meaning(holder)
                return record[name] if isinstance(record, Mapping) else self._of_python(getattr(record, name))
            case ast.Subscript(value=holder, slice=index):
                pointer = self._meaning(holder)
                assert isinstance(pointer, Pointer)
                element = Element(pointer.array, pointer.offset + self._value(index), pointer.array.type)
                return self.call.known.get(element, element)
            case ast.BinOp(left=left, op=op, right=right):
                return self._arithmetic(op, self._value(left), self._value(right))
            case ast.UnaryOp(op=op, operand=operand):
                return ~self._value(operand) if isinstance(op, ast.Not) else apply(ops.NEGATE, self._value(operand))
            case ast.Compare(left=left, ops=relations, comparators=others):
                values = [self._value(operand) for operand in (left, *others)]
                return reduce(Term.__and__, map(_related, relations, values, values[1:]))
            case ast.BoolOp(op=op, values=operands):
                return self._logic(isinstance(op, ast.And), operands)
            case ast.IfExp():
                return self._choice(source)
            case ast.Call(func=function, args=arguments):
                return self._called(self._meaning(function), [self._meaning(operand) for operand in arguments])
        raise NotImplementedError(f"a kernel that is exported cannot hold: {ast.unparse(source)}")

    def _arithmetic(self, op: ast.operator, a: Term, b: Term) -> Term:
        if isinstance(op, ast.Pow) and b == Numeral(2, Type.INT):
            return a * a
        if isinstance(op, ast.Div | ast.Pow):
            a = converted(a, self.call.real)
        return apply(_OPERATIONS[type(op)], a, b)

    def _logic(self, is_and: bool, operands: Sequence[ast.expr]) -> Term:
        """`and` or `or`. As in Python, a call is made only if the operands before it leave the answer open."""
        if not any(_has(operand, ast.Call) for operand in operands[1:]):
            return reduce(Term.__and__ if is_and else Term.__or__, map(self._value, operands))
        answer = self.out.local("holds", truth(self._value(operands[0])))
        for operand in operands[1:]:
            with self.out.when(answer if is_and else ~answer):
                self.out.set(answer, self._value(operand))
        return answer

    def _choice(self, source: ast.IfExp) -> Term:
        chosen = Slot("chosen", Type.BOOL)
        with self.out.when(self._value(source.test)):
            value = self._value(source.body)
            chosen.type = value.type
            self.out.set(chosen, value)
        with self.out.otherwise():
            self.out.set(chosen, self._value(source.orelse))
        return chosen

    def _called(self, function: Meaning, arguments: list[Meaning]) -> Meaning:
        first = arguments[0]
        values = [argument for argument in arguments if isinstance(argument, Term)]
        if function is shift:
            assert isinstance(first, Pointer)
            return Pointer(first.array, first.offset + values[0])
        if function is array_at:
            return first
        if function is int:
            return converted(values[0], Type.INT)
        if isinstance(function, type):  # a named tuple
            return dict(zip(function._fields, arguments, strict=True))  # type: ignore[attr-defined]
        if isinstance(function, FunctionType):
            result = _InlinedFunction(self.call, function, arguments).run()
            # Its variable is written again by its next call.
            return self.out.local(function.__name__, result) if isinstance(result, Slot | Applied) else result
        return apply(_FUNCTIONS[function], *values)


def _related(relation: ast.cmpop, left: Term, right: Term) -> Term:
    op = _OPERATIONS[type(relation)]
    if isinstance(relation, ast.Lt | ast.LtE):  # There is only "greater".
        return apply(op, right, left)
    return apply(op, left, right)


def write_call(
    out: Writer,
    kernel: Kernel,
    owner: str,
    scalars: Sequence[Term],
    arrays: Sequence[Slot],
    results: Slot,
    workspace: Slot,
) -> None:
    """Write one call of a kernel. Its arguments are the `scalars` and then the `arrays`, and it fills `results`."""
    assert kernel.source
    arguments = Slot(f"{owner} arguments", results.type, size=len(scalars))
    for index, value in enumerate(scalars):
        out.set(arguments[index], value)
    given = [*(converted(argument, results.type) for argument in scalars), *(Pointer(array, ZERO) for array in arrays)]
    known = {
        Element(arguments, ZERO + index, results.type): argument
        for index, argument in enumerate(given)
        if isinstance(argument, Numeral | Pointer)
    }
    call = _KernelContext(out, results.type, known, {})
    frame = {"workspace": Pointer(workspace, ZERO)}
    _InlinedFunction(call, kernel.source, [frame, Pointer(arguments, ZERO), Pointer(results, ZERO)]).run()
