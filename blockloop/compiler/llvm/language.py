"""A small language in which a run is written once, for one case and for several side by side.

Its statements do nothing but write LLVM IR. Each lane holds a case with a time of its own. `when` is a branch for one
lane. For several, its body is skipped if no lane wants it, and otherwise assigns only in the lanes that do. Work that
differs from lane to lane, such as a search, goes into `each_lane`. So a case gives the same bits in a lane as alone.

All that lasts lies in cells, in one stretch of memory where a cell's lanes follow one another.

The language is built in layers: `writer` holds the text, `values` adds arithmetic, `memory` adds cells and arrays, and
this module adds control flow and functions. Its users import all that they need from here.
"""

from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import AbstractContextManager, contextmanager
from functools import wraps
from typing import Protocol, TypeVar

from .instructions import FIRST_PAGE
from .memory import Array, ArrayCell, Cell, Cells, FlagCell, Index, MemoryWriter, Register, index_text
from .values import Condition, Flag, Number, Operand, Value, any_of, greatest_of, least_of, sum_of
from .writer import FunctionText, vector_type

__all__ = [
    "Array",
    "ArrayCell",
    "Cell",
    "Cells",
    "Code",
    "Condition",
    "Flag",
    "FlagCell",
    "Index",
    "Number",
    "Operand",
    "Register",
    "Value",
    "any_of",
    "greatest_of",
    "least_of",
    "subroutine",
    "sum_of",
]

LONGEST_BLOCK = 1000  # lines. LLVM's time grows with the square of a basic block's length.


class Code(MemoryWriter):
    """A module that is being written."""

    def __init__(self, lanes: int) -> None:
        super().__init__(lanes)
        self._last_branch: Flag | None = None  # the condition of the `when` that has ended last

    # Control

    def _label(self) -> str:
        return f"b{len(self.open_function.lines)}"

    def _begin(self, label: str) -> None:
        self.write(f"{label}:")
        self.open_function.label = label
        self.open_function.block_start = len(self.open_function.lines)
        self.open_function.pointers = {}

    def emit(self, instruction: str) -> str:
        function = self.open_function
        if len(function.lines) - function.block_start > LONGEST_BLOCK:
            # The branch is never taken, but LLVM cannot know that and so cannot join the blocks again.
            label = self._label()
            never = super().emit(f"icmp eq ptr %cells, inttoptr (i64 {len(function.lines) % FIRST_PAGE + 1} to ptr)")
            self.write(f"br i1 {never}, label %{label}.never, label %{label}")
            self.write(f"{label}.never:")
            self.write("ret void")
            self._begin(label)
        return super().emit(instruction)

    def _go_to(self, label: str) -> None:
        self.write(f"br label %{label}")
        self._begin(label)

    def _within_mask(self, flag: Flag | None) -> Flag:
        if self.mask is None:
            return self.truth(True) if flag is None else flag
        return self.mask if flag is None else self.mask & flag

    def _bits(self, flag: Flag) -> str:
        """An integer with a bit for each lane."""
        return self.emit(f"bitcast {vector_type('i1', flag.width)} {flag.text} to i{flag.width}")

    @contextmanager
    def _guarded(self, flag: Flag, after: str, then: str) -> Iterator[None]:
        """The body runs if the flag holds in any lane, and goes on to `then`. Otherwise the code goes to `after`."""
        outer_mask = self.mask
        test = flag.text
        if flag.width > 1:
            self.mask = self._within_mask(flag)
            test = self.emit(f"icmp ne i{flag.width} {self._bits(self.mask)}, 0")
        self.write(f"br i1 {test}, label %{after}.body, label %{after}")
        self._begin(f"{after}.body")
        yield
        self.mask = outer_mask
        self.write(f"br label %{then}")
        self._begin(after)

    @contextmanager
    def when(self, flag: Flag) -> Iterator[None]:
        after = self._label()
        with self._guarded(flag, after, after):
            yield
        self._last_branch = flag

    def otherwise(self) -> AbstractContextManager[None]:
        """The other branch of the `when` that has just ended."""
        assert self._last_branch is not None
        return self.when(~self._last_branch)

    @contextmanager
    def repeat(self, condition: Callable[[], Flag]) -> Iterator[None]:
        """A loop that runs while the condition holds in any lane."""
        head = self._label()
        self._go_to(head)
        with self._guarded(condition(), f"{head}.after", head):
            yield

    @contextmanager
    def counting(self, first: Index | int, condition: Callable[[Index], Flag]) -> Iterator[Index]:
        """Count up while the condition holds, in one lane. Afterwards the index is the first for which it did not."""
        head = self._label()
        before = self.open_function.label
        self._go_to(head)
        start = index_text(first)
        index = Index(self, self.emit(f"phi i64 [{start}, %{before}], [%{head}.next, %{head}.end]"))
        with self._guarded(condition(index), f"{head}.after", head):
            yield index
            self._go_to(f"{head}.end")
            self.write(f"%{head}.next = add i64 {index.text}, 1")

    def first_index(self, first: Index | int, is_passed_over: Callable[[Index], Flag]) -> Index:
        """A linear search, in one lane."""
        with self.counting(first, is_passed_over) as index:
            return index

    @contextmanager
    def each_lane(self, flag: Flag | None = None) -> Iterator[Index | int]:
        """Run the body in each lane for which the flag holds, one after another. It gives the lane's number.

        The body is code for one lane. Values from before it cannot be used there: pass them in cells.
        """
        if self.width == 1:
            with self.when(self._within_mask(flag)):
                yield 0
            return

        # The lanes that are still to do are the bits of a number. Each pass takes the lowest, and then clears it.
        wanted = self.emit(f"zext i{self.width} {self._bits(self._within_mask(flag))} to i64")
        head = self._label()
        before = self.open_function.label
        self._go_to(head)
        to_do = self.emit(f"phi i64 [{wanted}, %{before}], [%{head}.next, %{head}.end]")
        has_more = Flag(self, self.emit(f"icmp ne i64 {to_do}, 0"), 1)
        with self._guarded(has_more, f"{head}.after", head):
            self.declarations["cttz"] = "declare i64 @llvm.cttz.i64(i64, i1)"
            lane = self.emit(f"call i64 @llvm.cttz.i64(i64 {to_do}, i1 true)")
            function = self.open_function
            all_lanes = function.cells
            function.cells = self.instructions(1).at(all_lanes, lane)
            function.width = 1
            self.mask = None  # `_guarded` restores it.
            yield Index(self, lane)
            function.cells = all_lanes
            function.width = self.lanes
            self._go_to(f"{head}.end")
            one_less = self.emit(f"sub i64 {to_do}, 1")
            self.write(f"%{head}.next = and i64 {to_do}, {one_less}")

    # Functions

    def define(self, name: str, body: Callable[[], None], width: int = 1) -> None:
        """Write a function that takes the address of the cells. Another function may be under way."""
        interrupted = self.open_function, self.mask, self._last_branch
        self.open_function = FunctionText(width)
        self.mask = None
        body()
        self.finished_functions[name] = self.open_function.text(name, "ptr noalias %cells")
        self.open_function, self.mask, self._last_branch = interrupted

    @contextmanager
    def function(self, name: str, arguments: Mapping[str, str]) -> Iterator[None]:
        """A function for one lane, with these arguments and their LLVM types. Its cells last only as long as a call."""
        self.open_function = FunctionText(width=1)
        self.cell_count = 0
        yield
        listed = ", ".join(f"{kind} %{argument}" for argument, kind in arguments.items())
        self.open_function.allocations.insert(0, f"%cells = alloca double, i64 {self.cell_count + 1}")
        self.finished_functions[name] = self.open_function.text(name, listed)

    def argument_array(self, name: str) -> Array:
        return Array(self, f"%{name}")

    def argument_value(self, name: str) -> Value:
        return Value(self, f"%{name}", 1)

    def leave_function(self) -> None:
        self.write("ret void")
        self._begin(self._label())

    def call_address(
        self, address: Index, arguments: Sequence[Array | Value | int], returns_number: bool = False
    ) -> Value:
        """Call a C function, in code for one lane. One that returns no number gives 0."""
        call = f"{address.array().text}({', '.join(map(_with_type, arguments))})"
        if returns_number:
            return Value(self, self.emit(f"call double {call}"), 1)
        self.write(f"call void {call}")
        return self.number(0)

    def call(self, name: str, body: Callable[[], None]) -> None:
        """Call a function for one lane. The body writes it, the first time that it is called."""
        if name not in self.finished_functions:
            self.define(name, body)
        self.write(f"call void @{name}(ptr {self.open_function.cells})")


def _with_type(argument: Array | Value | int) -> str:
    if isinstance(argument, Array):
        return f"ptr {argument.text}"
    if isinstance(argument, Value):
        return f"double {argument.text}"
    return f"i64 {argument}"


class HasCode(Protocol):
    code: Code
    name: str  # It sets the names of its subroutines apart from those of others.


CodeOwner = TypeVar("CodeOwner", bound=HasCode)


def subroutine(method: Callable[[CodeOwner], None]) -> Callable[[CodeOwner], None]:
    """Write the method's code, which is for one lane, only once. Each use of the method calls that function."""

    @wraps(method)
    def call(owner: CodeOwner) -> None:
        owner.code.call(f"{owner.name}.{method.__name__}", lambda: method(owner))

    return call
