"""LLVM IR for single operations, on scalars or on SIMD vectors. Nothing here assumes away NaN or infinity."""

import struct
from typing import NamedTuple

from ...expr import operations as ops
from ...expr.operations import Form, Operation
from ..specialising import UNLESS_NAN

NAN = float("nan")
FIRST_PAGE = 4000  # No buffer lies at an address below this.

# Functions that the equations call, and that no library has.
HELPERS = {
    # The entry at an index, or the nearest end.
    "take": """
define internal double @take(ptr %table, double %last, double %index) {
  %low = fcmp ogt double %index, 0.0
  %a = select i1 %low, double %index, double 0.0
  %high = fcmp olt double %a, %last
  %b = select i1 %high, double %a, double %last
  %i = fptosi double %b to i64
  %p = getelementptr double, ptr %table, i64 %i
  %v = load double, ptr %p
  %nan = fcmp uno double %index, 0.0
  %r = select i1 %nan, double %index, double %v
  ret double %r
}""",
    # How many of the ascending entries are at most a value.
    "search": """
define internal double @search(ptr %table, double %last, double %value) {
start:
  %l = fptosi double %last to i64
  %size = add i64 %l, 1
  br label %halve
halve:
  %low = phi i64 [0, %start], [%newlow, %halve]
  %high = phi i64 [%size, %start], [%newhigh, %halve]
  %sum = add i64 %low, %high
  %middle = lshr i64 %sum, 1
  %p = getelementptr double, ptr %table, i64 %middle
  %v = load double, ptr %p
  %passed = fcmp ole double %v, %value
  %next = add i64 %middle, 1
  %newlow = select i1 %passed, i64 %next, i64 %low
  %newhigh = select i1 %passed, i64 %high, i64 %middle
  %more = icmp slt i64 %newlow, %newhigh
  br i1 %more, label %halve, label %done
done:
  %r = sitofp i64 %newlow to double
  ret double %r
}""",
    # A number in (0, 1) from a seed and an index, by the finaliser of SplitMix64.
    "random": """
define internal i64 @mix(i64 %a) {
  %b = lshr i64 %a, 30
  %c = xor i64 %a, %b
  %d = mul i64 %c, -4658895280553007687
  %e = lshr i64 %d, 27
  %f = xor i64 %d, %e
  %g = mul i64 %f, -7723592293110705685
  %h = lshr i64 %g, 31
  %i = xor i64 %g, %h
  ret i64 %i
}
define internal double @random(double %seed, double %index) {
  %bits = bitcast double %seed to i64
  %stream = call i64 @mix(i64 %bits)
  %count = fptosi double %index to i64
  %step = mul i64 %count, -7046029254386353131
  %state = add i64 %stream, %step
  %mixed = call i64 @mix(i64 %state)
  %top = lshr i64 %mixed, 12
  %whole = sitofp i64 %top to double
  %centred = fadd double %whole, 0.5
  %r = fmul double %centred, 0x3CB0000000000000
  ret double %r
}""",
}


class _Test(NamedTuple):
    """The two flags of a comparison."""

    holds: str
    has_nan: str


class Instructions:
    """Writes operations of one width into a function's lines, and what they call into the declarations.

    A value is given and returned as its text in the IR, which is a name such as `%v12`, or a constant.
    """

    def __init__(self, lines: list[str], declarations: dict[str, str], width: int, in_loop: bool = False) -> None:
        self.lines = lines
        self.declarations = declarations
        self.width = width
        self.in_loop = in_loop
        self.type = "double" if width == 1 else f"<{width} x double>"
        self._flags = "i1" if width == 1 else f"<{width} x i1>"
        self._tests: dict[str, _Test] = {}  # behind each value that is a comparison's result

    def emit(self, text: str) -> str:
        name = f"%v{len(self.lines)}"
        self.lines.append(f"{name} = {text}")
        return name

    def number(self, value: float) -> str:
        text = "0x" + struct.pack(">d", value).hex()
        return text if self.width == 1 else "<" + ", ".join([f"double {text}"] * self.width) + ">"

    def spread(self, scalar: str) -> str:
        """The scalar in every element."""
        if self.width == 1:
            return scalar
        first = self.emit(f"insertelement {self.type} poison, double {scalar}, i32 0")
        return self.emit(f"shufflevector {self.type} {first}, {self.type} poison, <{self.width} x i32> zeroinitializer")

    def element(self, value: str, index: int) -> str:
        return value if self.width == 1 else self.emit(f"extractelement {self.type} {value}, i32 {index}")

    def joined(self, scalars: list[str]) -> str:
        if self.width == 1:
            return scalars[0]
        vector = "poison"
        for index, scalar in enumerate(scalars):
            vector = self.emit(f"insertelement {self.type} {vector}, double {scalar}, i32 {index}")
        return vector

    def at(self, pointer: str, offset: int | str) -> str:
        return self.emit(f"getelementptr double, ptr {pointer}, i64 {offset}") if offset else pointer

    def load(self, pointer: str, offset: int | str = 0) -> str:
        return self.emit(f"load {self.type}, ptr {self.at(pointer, offset)}, align 8")

    def store(self, value: str, pointer: str, offset: int | str = 0) -> None:
        self.lines.append(f"store {self.type} {value}, ptr {self.at(pointer, offset)}, align 8")

    def address(self, pointer: str) -> str:
        """The pointer as a float. That is exact, for an address has under 53 bits."""
        integer = self.emit(f"ptrtoint ptr {pointer} to i64")
        return self.emit(f"sitofp i64 {integer} to double")

    def clear(self, pointer: str, count: int) -> None:
        self.declarations["memset"] = "declare void @llvm.memset.p0.i64(ptr, i8, i64, i1)"
        self.lines.append(f"call void @llvm.memset.p0.i64(ptr {pointer}, i8 0, i64 {8 * count}, i1 false)")

    def copy(self, source: str, target: str, count: int) -> None:
        self.declarations["memcpy"] = "declare void @llvm.memcpy.p0.p0.i64(ptr, ptr, i64, i1)"
        self.lines.append(f"call void @llvm.memcpy.p0.p0.i64(ptr {target}, ptr {source}, i64 {8 * count}, i1 false)")

    def compare(self, predicate: str, a: str, b: str | None = None) -> str:
        """A flag, from one of LLVM's predicates. Without `b`, the comparison is with zero."""
        return self.emit(f"fcmp {predicate} {self.type} {a}, {b or self.number(0)}")

    def choose(self, flag: str, a: str, b: str) -> str:
        return self.emit(f"select {self._flags} {flag}, {self.type} {a}, {self.type} {b}")

    def operation(self, op: Operation, args: list[str]) -> str:
        form, name = op.llvm
        if form is Form.INSTRUCTION:
            # Fusing would make a scalar's rounding depend on the function it is in, and so blur switches.
            flags = "contract " if self.in_loop and len(args) > 1 else ""
            return self.emit(f"{name} {flags}{self.type} {', '.join(args)}")
        if form is Form.COMPARISON:
            return self._comparison(name, *args)
        if form is Form.INTRINSIC:
            return self.intrinsic(name, args)
        if form is Form.CALL:
            return self._call(name, args)
        if op is ops.ROUNDED:
            return args[0]
        if op is UNLESS_NAN:
            return self.choose(self.compare("uno", args[0]), args[1], args[0])
        if op is ops.SIGN:
            return self._sign(*args)
        if op is ops.MIN:
            return self._extreme("olt", *args)
        if op is ops.MAX:
            return self._extreme("ogt", *args)
        if op is ops.SELECT:
            test = self._tests.get(args[0]) or self._test("one", args[0])  # "one" is "ordered and not equal".
            return self._decided(test, *args[1:])
        if op is ops.CORNER:
            return self._decided(self._test("ogt", args[0]), *args[1:])
        raise NotImplementedError(f"the LLVM back end cannot print {op}")

    def _sign(self, a: str) -> str:
        not_positive = self.choose(self.compare("olt", a), self.number(-1), a)
        return self.choose(self.compare("ogt", a), self.number(1), not_positive)

    def _extreme(self, predicate: str, a: str, b: str) -> str:
        ordered = self.choose(self.compare(predicate, a, b), a, b)
        return self.choose(self.compare("uno", a), a, ordered)

    def _test(self, predicate: str, a: str, b: str | None = None) -> _Test:
        return _Test(self.compare(predicate, a, b), self.compare("uno", a, b))

    def _comparison(self, predicate: str, a: str, b: str) -> str:
        test = self._test(predicate, a, b)
        value = self._decided(test, self.number(1), self.number(0))
        self._tests[value] = test
        return value

    def _decided(self, test: _Test, a: str, b: str) -> str:
        """A choice that depends on a NaN is NaN, so that no comparison can hide a failure."""
        return self.choose(test.has_nan, self.number(NAN), self.choose(test.holds, a, b))

    def intrinsic(self, name: str, args: list[str]) -> str:
        name = f"llvm.{name}.f64" if self.width == 1 else f"llvm.{name}.v{self.width}f64"
        if name not in self.declarations:
            types = ", ".join([self.type] * len(args))
            self.declarations[name] = f"declare {self.type} @{name}({types})"
        arguments = ", ".join([f"{self.type} {arg}" for arg in args])
        return self.emit(f"call {self.type} @{name}({arguments})")

    def _call(self, name: str, args: list[str]) -> str:
        """Call a scalar function once for each element."""
        types = ", ".join(["double"] * len(args))
        # LLVM would turn pow(10, x) into exp10(x), and optimised code would then round otherwise.
        self.declarations[name] = HELPERS.get(name) or f"declare double @{name}({types}) nobuiltin"
        argument_lists = [", ".join(f"double {self.element(arg, i)}" for arg in args) for i in range(self.width)]
        return self.joined([self.emit(f"call double @{name}({arguments})") for arguments in argument_lists])
