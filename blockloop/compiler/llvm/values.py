"""The numbers and conditions of `language`, and their arithmetic."""

import operator
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from functools import reduce
from typing import TypeAlias

from ...expr import operations as ops
from ...expr.operations import Operation
from .jit import this_processor
from .writer import ModuleWriter, constant, repeated, vector_type

Operand: TypeAlias = "Number | float"

# A single-precision number's bits are nearly a straight line in its logarithm. The shift centres the error.
_BITS_PER_OCTAVE = 2.0**23
_OCTAVE_OF_ONE = 127 - 0.043


class Condition:
    """True or false, in each lane."""

    __slots__ = ()

    def get(self) -> "Flag":
        raise NotImplementedError

    def __and__(self, other: "Condition") -> "Flag":
        return self.get().joined("and", other.get().text)

    def __or__(self, other: "Condition") -> "Flag":
        return self.get().joined("or", other.get().text)

    def __invert__(self) -> "Flag":
        flag = self.get()
        return flag.joined("xor", repeated("i1", "true", flag.width))

    def __bool__(self) -> bool:
        raise TypeError("a condition has no value until the code runs")

    def choose(self, then: Operand, otherwise: Operand) -> "Value":
        flag = self.get()
        code = flag.code
        if_true = code.text_of(then, flag.width)
        if_false = code.text_of(otherwise, flag.width)
        return Value(code, code.instructions(flag.width).choose(flag.text, if_true, if_false), flag.width)


@dataclass(frozen=True, slots=True)
class Flag(Condition):
    """A condition that has been computed."""

    code: "ArithmeticWriter"
    text: str
    width: int

    def get(self) -> "Flag":
        return self

    def joined(self, instruction: str, other: str) -> "Flag":
        text = self.code.emit(f"{instruction} {vector_type('i1', self.width)} {self.text}, {other}")
        return Flag(self.code, text, self.width)


def any_of(conditions: Iterable[Condition]) -> Flag:
    return reduce(operator.or_, conditions).get()


def _arithmetic(name: str, swapped: bool = False) -> Callable[["Number", Operand], "Value"]:
    def apply(self: "Number", other: Operand) -> "Value":
        width, texts = self.code.aligned([other, self] if swapped else [self, other])
        return Value(self.code, self.code.emit(f"{name} {vector_type('double', width)} {', '.join(texts)}"), width)

    return apply


def _comparison(predicate: str) -> Callable[["Number", Operand], Flag]:
    def compare(self: "Number", other: Operand) -> Flag:
        width, texts = self.code.aligned([self, other])
        return Flag(self.code, self.code.instructions(width).compare(predicate, *texts), width)

    return compare


class Number:
    """A float in each lane. Every comparison with NaN is false, except `differs`."""

    __slots__ = ("code",)
    code: "ArithmeticWriter"

    def get(self) -> "Value":
        raise NotImplementedError

    __add__ = __radd__ = _arithmetic("fadd")
    __mul__ = __rmul__ = _arithmetic("fmul")
    __sub__ = _arithmetic("fsub")
    __rsub__ = _arithmetic("fsub", swapped=True)
    __truediv__ = _arithmetic("fdiv")
    __rtruediv__ = _arithmetic("fdiv", swapped=True)

    __gt__ = _comparison("ogt")
    __ge__ = _comparison("oge")
    __lt__ = _comparison("olt")
    __le__ = _comparison("ole")
    equals = _comparison("oeq")
    differs = _comparison("une")

    def __abs__(self) -> "Value":
        """By clearing the sign, which unoptimised code compiles far sooner than LLVM's own function."""
        code = self.code
        value = self.get()
        numbers = vector_type("double", value.width)
        integers = vector_type("i64", value.width)
        bits = code.emit(f"bitcast {numbers} {value.text} to {integers}")
        cleared = code.emit(f"and {integers} {bits}, {repeated('i64', 2**63 - 1, value.width)}")
        return Value(code, code.emit(f"bitcast {integers} {cleared} to {numbers}"), value.width)

    def floor(self) -> "Value":
        return self.code.intrinsic("floor", self)

    def ceil(self) -> "Value":
        return self.code.intrinsic("ceil", self)

    def at_least(self, bound: Operand) -> "Value":
        """The greater of the two. If this number is NaN, the result is the bound."""
        return self._bounded(operator.gt, bound)

    def at_most(self, bound: Operand) -> "Value":
        """The lesser of the two. If this number is NaN, the result is the bound."""
        return self._bounded(operator.lt, bound)

    def _bounded(self, is_within: Callable[["Number", Operand], Flag], bound: Operand) -> "Value":
        value = self.get()
        if isinstance(bound, Number):
            bound = bound.get()  # A cell is to be read only once.
        return is_within(value, bound).choose(value, bound)

    def rough_log2(self) -> "Value":
        """The logarithm within 0.05, from 1e-37 to 1e37. That is ample for a step's length, and needs no call."""
        single = self._cast("fptrunc", "double", "float")
        bits = single._cast("bitcast", "float", "i32")._cast("sitofp", "i32", "double")
        return self.code.multiply_add(bits, 1 / _BITS_PER_OCTAVE, -_OCTAVE_OF_ONE)

    def rough_exp2(self) -> "Value":
        """The inverse of `rough_log2`."""
        bits = self.code.multiply_add(self, _BITS_PER_OCTAVE, _BITS_PER_OCTAVE * _OCTAVE_OF_ONE)
        single = bits._cast("fptosi", "double", "i32")._cast("bitcast", "i32", "float")
        return single._cast("fpext", "float", "double")

    def _cast(self, instruction: str, source: str, target: str) -> "Value":
        """A result that is no double is fit only for another cast."""
        value = self.get()
        width = value.width
        text = self.code.emit(
            f"{instruction} {vector_type(source, width)} {value.text} to {vector_type(target, width)}"
        )
        return Value(self.code, text, width)


class Value(Number):
    """A number that has been computed. One that was computed inside a branch cannot be used after it."""

    __slots__ = ("text", "width")

    def __init__(self, code: "ArithmeticWriter", text: str, width: int) -> None:
        self.code = code
        self.text = text
        self.width = width

    def get(self) -> "Value":
        return self


def sum_of(values: Iterable[Value]) -> Value:
    return reduce(Number.__add__, values)


def least_of(values: Iterable[Value]) -> Value:
    return reduce(Number.at_most, values)


def greatest_of(values: Iterable[Value]) -> Value:
    return reduce(Number.at_least, values)


class ArithmeticWriter(ModuleWriter):
    def __init__(self, lanes: int) -> None:
        super().__init__(lanes)
        self._has_fma = this_processor().has_fma

    def text_of(self, operand: Operand, width: int) -> str:
        if not isinstance(operand, Number):
            return constant(float(operand), width)
        value = operand.get()
        return value.text if value.width == width else self.instructions(width).spread(value.text)

    def aligned(self, operands: Sequence[Operand]) -> tuple[int, list[str]]:
        """The operands' common width, and the text of each at that width."""
        width = self.open_function.width
        for operand in operands:
            if type(operand) is Value and operand.width > width:
                width = operand.width
        texts = []
        for operand in operands:
            if type(operand) is Value and operand.width == width:  # The usual case, which needs no call.
                texts.append(operand.text)
            else:
                texts.append(self.text_of(operand, width))
        return width, texts

    def number(self, operand: Operand) -> Value:
        return Value(self, self.text_of(operand, self.width), self.width)

    def vector(self, numbers: Iterable[float]) -> Value:
        texts = [f"double {constant(float(number), 1)}" for number in numbers]
        return Value(self, f"<{', '.join(texts)}>", len(texts))

    def packed(self, numbers: Sequence[Number]) -> Value:
        """Numbers of one lane side by side, so that each instruction serves them all. A single one stays as it is."""
        if len(numbers) == 1:
            return numbers[0].get()
        texts = [number.get().text for number in numbers]
        return Value(self, self.instructions(len(texts)).joined(texts), len(texts))

    def unpacked(self, value: Value) -> list[Value]:
        """The inverse of `packed`."""
        if value.width == self.width:
            return [value]
        instructions = self.instructions(value.width)
        return [Value(self, instructions.element(value.text, index), 1) for index in range(value.width)]

    def truth(self, holds: bool) -> Flag:
        return Flag(self, repeated("i1", str(holds).lower(), self.width), self.width)

    def operation(self, op: Operation, operands: Sequence[Operand]) -> Value:
        width, texts = self.aligned(operands)
        return Value(self, self.instructions(width).operation(op, texts), width)

    def intrinsic(self, name: str, *operands: Operand) -> Value:
        width, texts = self.aligned(operands)
        return Value(self, self.instructions(width).intrinsic(name, texts), width)

    def multiply_add(self, a: Operand, b: Operand, c: Operand) -> Value:
        """a · b + c. Only the processor decides whether it is fused, so neither lanes nor optimising change a bit."""
        if self._has_fma:
            return self.intrinsic("fma", a, b, c)
        return self.operation(ops.ADD, [self.operation(ops.MULTIPLY, [a, b]), c])

    def weighted(self, terms: Iterable[tuple[Operand, Operand]], start: "Operand | None" = None) -> Value:
        """start + Σ weight · value, in that order. A term whose weight is the constant 0 is left out."""
        total = start
        for weight, value in terms:
            if not isinstance(weight, Number) and weight == 0:
                continue
            total = self.number(value) * weight if total is None else self.multiply_add(weight, value, total)
        return self.number(0.0 if total is None else total)

    def polynomial(self, coefficients: Sequence[Operand], x: Number) -> Value:
        """The value at x, by Horner's rule. The coefficients are in ascending powers."""
        x = x.get()
        *lower, total = coefficients
        for coefficient in reversed(lower):
            total = self.multiply_add(total, x, coefficient)
        return total.get() if isinstance(total, Number) else self.number(total)
