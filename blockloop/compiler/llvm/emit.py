"""LLVM IR for whole functions, which are called as `runtime.frame` describes."""

from collections import defaultdict
from collections.abc import Callable, Container, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import replace
from itertools import accumulate
from typing import NamedTuple

from ...expr import operations as ops
from ...expr.nodes import Body, Kernel, Kind, Node, Store
from ...expr.rewriting import array_args, walk
from ...runtime.frame import Frame
from ...runtime.packs import PACK
from ...runtime.records import Storage, fields_of
from ..layout import Layout
from ..specialising import MODE, Specialiser, mode_of
from .instructions import FIRST_PAGE, HELPERS, Instructions
from .room import Room

BLOCK_LENGTH = 250  # LLVM's time grows with the square of a basic block's length.
LONGEST_OPTIMISED = 30_000  # instructions, which take a second. Unoptimised, they take a tenth of that.
_BUFFERS = {
    Kind.STATE: "%x",
    Kind.ARGUMENT: "%x",
    Kind.SEED: "%seeds",
    Kind.DISCRETE: "%discrete",
    Kind.COUNT: "%counts",
    Kind.HIT: "%hits",
    Kind.TOLERANCE: "%tolerances",
}


class Definition(NamedTuple):
    """A function that writes the roots one after another.

    The `open_holds` pass their inputs on while their clocks fire. A function that `trusts_modes` takes each switch's
    side from its mode alone, and any other lets a switch whose mode is NaN follow its zero-crossing function. One that
    `frees_corners` lets each corner do so in any mode.
    """

    name: str
    roots: Sequence[Node]
    open_holds: Container[Store] = ()
    takes_seeds: bool = False
    trusts_modes: bool = False
    frees_corners: bool = False


class Module:
    """Functions of one program that are compiled together. `places` and `spreads` are the program's."""

    def __init__(
        self, layout: Layout, places: Mapping[Node, int], kernels: list[Kernel], spreads: Mapping[Node, Node]
    ) -> None:
        self.layout = layout
        self.places = places
        self.kernels = kernels
        self.spreads = spreads
        self.declarations: dict[str, str] = {}
        self.bodies: dict[Body, str] = {}  # the names of the functions that kernels call
        self._functions: dict[str, str] = {}
        modes = {switch: mode_of(number) for switch, number in layout.switch_numbers.items()}
        # Most functions share this one, and so its work.
        self._usual = Specialiser(modes=modes, nan_unlocks=True, shifts=layout.shifts)

    def add(self, definition: Definition) -> None:
        roots = self._specialiser(definition)(definition.roots)
        self._functions[definition.name] = _FunctionEmitter(self, definition._replace(roots=roots)).write()

    def _specialiser(self, definition: Definition) -> Specialiser:
        is_usual = definition.open_holds == () and not (definition.trusts_modes or definition.frees_corners)
        if is_usual:
            return self._usual
        return replace(
            self._usual,
            open_holds=definition.open_holds,
            nan_unlocks=not definition.trusts_modes,
            frees_corners=definition.frees_corners,
        )

    def texts(self) -> tuple[str, str]:
        """The functions that are to be optimised, and those that are too long for it. Each text stands alone."""
        called = [self._functions[name] for name in self.bodies.values()]
        others = [text for name, text in self._functions.items() if name not in self.bodies.values()]
        too_long = [text for text in others if text.count("\n") > LONGEST_OPTIMISED]
        usual = [text for text in others if text not in too_long]
        return self._joined(usual, called), self._joined(too_long, called)

    def _joined(self, functions: list[str], called: list[str]) -> str:
        return "\n".join([*self.declarations.values(), *called, *functions]) if functions else ""


def _frame_fields() -> list[str]:
    """Instructions that give each field of the frame its name."""
    lines = []
    for name, field in fields_of(Frame).items():
        lines.append(f"%at.{name} = getelementptr i8, ptr %frame, i64 {getattr(Frame, name).offset}")
        if field.storage is Storage.OFFSET:
            lines.append(f"%offset.{name} = load i64, ptr %at.{name}")
            lines.append(f"%{name} = getelementptr i8, ptr %frame, i64 %offset.{name}")
        else:
            lines.append(f"%{name} = load ptr, ptr %at.{name}")
    return lines


class _FunctionEmitter:
    """Writes the text of one function. Scalars are computed one by one, and arrays in loops over SIMD packs."""

    def __init__(self, module: Module, definition: Definition) -> None:
        self.module = module
        self.definition = definition
        self.layout = module.layout
        self.lines: list[str] = []
        self.room = Room(module.declarations)
        self.alike: dict[Node, str] = {}  # the parameters of a row, where one pack stands for them all
        self.code = self.instructions(1)
        self.values: dict[Node, str] = {}  # for a kernel's call, the pointer to its results
        self.label = "start"  # of the basic block that is being written
        self.block_start = 0

    def instructions(self, width: int, in_loop: bool = False) -> Instructions:
        return Instructions(self.lines, self.module.declarations, width, in_loop)

    def write(self) -> str:
        roots = self.definition.roots
        positions: dict[Node, list[int]] = defaultdict(list)
        for root, position in zip(roots, accumulate([0, *(root.size for root in roots)])):
            positions[root].append(position)

        # A root is stored as soon as it is known: LLVM's time grows with the square of the values that wait.
        for node in walk(roots, self.needs):
            if node.size == 1 or node.op is ops.CALL:
                self.values[node] = self.value(node)
            for position in positions.get(node, ()):
                if node.size == 1:
                    self.code.store(self.values[node], "%out", position)
                else:
                    self.write_array(node, "%out", position)
                self.end_long_block()
            self.end_long_block()

        seeds = "ptr %seeds, " if self.definition.takes_seeds else ""
        head = f"define void @{self.definition.name}(ptr %frame, double %t, ptr %x, ptr %modes, {seeds}ptr %out)"
        start = [*self.room.opening(sum(root.size for root in roots)), *_frame_fields()]
        return "\n".join([head + " nounwind {", *start, *self.lines, "br label %end", *self.room.closing(), "}"])

    def needs(self, node: Node) -> Sequence[Node]:
        """The arguments that have to be computed. A node in the parameter buffer needs none."""
        return () if node in self.module.places else node.args

    def begin_block(self, label: str) -> None:
        self.lines.append(f"{label}:")
        self.label = label
        self.block_start = len(self.lines)

    def end_long_block(self) -> None:
        if len(self.lines) - self.block_start > BLOCK_LENGTH:
            # The branch is never taken, but LLVM cannot know that and so cannot join the blocks again.
            label = f"b{len(self.lines)}"
            impossible_address = len(self.lines) % FIRST_PAGE + 1
            never = self.code.emit(f"icmp eq ptr %out, inttoptr (i64 {impossible_address} to ptr)")
            self.lines.append(f"br i1 {never}, label %end, label %{label}")
            self.begin_block(label)

    def memory(self, node: Node) -> tuple[str, int] | None:
        """The pointer and the offset of a node that lies in memory."""
        if node.op is ops.CONSTANT:
            return None
        if node in self.module.places:
            return "%parameters", self.module.places[node]
        if node.op is ops.LOAD and not node.loads(Kind.TIME):
            return _BUFFERS[node.location.store.kind], self.layout.position(node)
        if node.op is ops.CALL:
            return self.values[node], 0
        is_part_of_array = node.op is ops.VIEW or (node.op is ops.PORT and node.size > 1)
        if is_part_of_array and (place := self.memory(node.args[0])):
            pointer, start = place
            return pointer, start + node.offset
        return None

    def value(self, node: Node) -> str:
        code = self.code
        op = node.op
        if op is ops.CONSTANT:
            return code.number(node.value)
        if op is not ops.CALL and (place := self.memory(node)):
            return code.load(*place)
        if op in _OWN_FORMS:
            return _OWN_FORMS[op](self, node)
        return code.operation(op, [self.values[arg] for arg in node.args])

    def value_of_time(self, node: Node) -> str:
        return "%t"

    def value_of_port(self, node: Node) -> str:
        return self.values[node.args[0]]

    def value_of_mode(self, node: Node) -> str:
        return self.code.load("%modes", node.offset)

    def value_of_delayed(self, node: Node) -> str:
        result = self.room.allocate(1)
        lookup = self.values[node.args[0]]
        wants_slope = int(node.op is ops.DELAYED_SLOPE)
        delay = self.layout.position(node)
        arguments = f"ptr %reader, i64 {delay}, double {lookup}, i64 {wants_slope}, ptr {result}"
        self.lines.append(f"call void %recall({arguments})")
        return self.code.load(result)

    def value_from_table(self, node: Node) -> str:
        table, index = node.args
        self.module.declarations[node.op.name] = HELPERS[node.op.name]
        start = self.code.at("%parameters", self.module.places[table])
        last = self.code.number(table.size - 1)
        return self.code.emit(f"call double @{node.op.name}(ptr {start}, double {last}, double {self.values[index]})")

    def value_of_address(self, node: Node) -> str:
        bodies = self.module.bodies
        if node.body not in bodies:
            bodies[node.body] = f"body{len(bodies)}"
            self.module.add(Definition(bodies[node.body], node.body.roots))
        return self.code.address(f"@{bodies[node.body]}")

    def value_of_call(self, node: Node) -> str:
        """A kernel is called only while its first argument is not zero. Otherwise its results are zero."""
        is_due = node.args[0]
        results = self.room.allocate(node.size)
        if is_due.equals(1):
            self.call(node, results)
            return results

        label = f"c{len(self.lines)}"
        flag = self.code.compare("one", self.values[is_due])
        self.lines.append(f"br i1 {flag}, label %{label}, label %{label}.idle")
        self.begin_block(label)
        self.call(node, results)
        self.lines.append(f"br label %{label}.after")
        self.begin_block(f"{label}.idle")
        self.code.clear(results, node.size)
        self.lines.append(f"br label %{label}.after")
        self.begin_block(f"{label}.after")
        return results

    def call(self, node: Node, results: str) -> None:
        """The kernel gets one array, with its scalar arguments and then the addresses of its array arguments."""
        given = node.args[1:]
        arguments = self.room.allocate(len(given))
        first_array = len(given) - node.kernel.arrays
        for position, arg in enumerate(given):
            if position >= first_array:
                value = self.code.address(self.pointer_to(arg))
            elif arg in self.module.places:  # Loading it again saves thousands of arguments from waiting until here.
                value = self.value(arg)
            else:
                value = self.values[arg]
            self.code.store(value, arguments, position)
            self.end_long_block()

        kernels = self.module.kernels
        if node.kernel not in kernels:
            kernels.append(node.kernel)
        table_entry = self.code.at("%kernels", kernels.index(node.kernel))
        kernel = self.code.emit(f"load ptr, ptr {table_entry}")
        self.lines.append(f"call void {kernel}(ptr %frame, ptr {arguments}, ptr {results})")

    def pointer_to(self, array: Node) -> str:
        """An array that lies in no memory is written out first."""
        if place := self.memory(array):
            return self.code.at(*place)
        room = self.room.allocate(array.size)
        if array.size == 1:
            self.code.store(self.values[array], room)
        else:
            self.write_array(array, room, 0)
        return room

    def value_of_view(self, node: Node) -> str:
        return self.window(node.args[0], self.code, node.offset)

    def value_of_total(self, node: Node) -> str:
        array = node.args[0]
        in_whole_packs = array.size - array.size % PACK
        terms = self.sums_of_packs(array, in_whole_packs) if in_whole_packs else []
        terms += [self.window(array, self.code, i) for i in range(in_whole_packs, array.size)]
        total = self.code.number(0)
        for term in terms:
            total = self.code.operation(ops.ADD, [total, term])
        return total

    def sums_of_packs(self, array: Node, count: int) -> list[str]:
        """Add up the packs of the array's first elements. That leaves a sum for each place in a pack."""
        code = self.instructions(PACK, in_loop=True)
        sums = self.room.allocate(PACK)
        code.store(code.number(0), sums)
        with self.loop(count) as index:
            code.store(code.operation(ops.ADD, [code.load(sums), self.window(array, code, index)]), sums)
        vector = code.load(sums)
        return [code.element(vector, i) for i in range(PACK)]

    def write_array(self, array: Node, target: str, position: int) -> None:
        widest_that_fits = 1 << (array.size.bit_length() - 1)
        width = min(PACK, widest_that_fits)
        code = self.instructions(width, in_loop=True)
        out = self.code.at(target, position)

        # The loop's stores fall on whole packs of the output. The two ends are written apart, and overlap them.
        first = -position % width
        count = (array.size - first) // width * width
        if first or not count:
            code.store(self.window(array, code, 0), out)
        if first + count < array.size:
            last = array.size - width
            code.store(self.window(array, code, last), out, last)

        def write_loop() -> None:
            with self.loop(count, width, first) as index:
                code.store(self.window(array, code, index), out, index)

        if count:
            self.twice_for_rows(array, code, write_loop)

    def twice_for_rows(self, array: Node, code: Instructions, write_loop: Callable[[], None]) -> None:
        """Write the loop. A row of like blocks gets a second one, for as long as their parameters are alike too."""
        places = self.module.places
        spreads = self.module.spreads
        rows = [node for node in walk([array], self.array_args) if node in spreads]
        if not rows:
            write_loop()
            return

        label = f"r{len(self.lines)}"
        spread = self.code.number(0)
        for row in rows:
            spread = self.code.operation(ops.ADD, [spread, self.code.load("%parameters", places[spreads[row]])])
        are_alike = self.code.compare("oeq", spread)
        self.lines.append(f"br i1 {are_alike}, label %{label}, label %{label}.differ")

        self.begin_block(label)
        self.alike = {row: code.load("%parameters", places[row]) for row in rows}
        write_loop()
        self.alike = {}
        self.lines.append(f"br label %{label}.after")

        self.begin_block(f"{label}.differ")
        write_loop()
        self.lines.append(f"br label %{label}.after")
        self.begin_block(f"{label}.after")

    def array_args(self, node: Node) -> Sequence[Node]:
        return () if node in self.module.places else array_args(node)

    @contextmanager
    def loop(self, count: int, width: int = PACK, first: int = 0) -> Iterator[str]:
        """A loop over `count` elements, `width` at a time, which gives its index. Its body must not branch."""
        name = f"l{len(self.lines)}"
        before = self.label
        self.lines.append(f"br label %{name}")
        self.begin_block(name)
        self.lines.append(f"%{name}.i = phi i64 [{first}, %{before}], [%{name}.next, %{name}]")
        yield f"%{name}.i"
        self.lines.append(f"%{name}.next = add nuw i64 %{name}.i, {width}")
        self.lines.append(f"%{name}.done = icmp eq i64 %{name}.next, {first + count}")
        self.lines.append(f"br i1 %{name}.done, label %{name}.after, label %{name}")
        self.begin_block(f"{name}.after")

    def window(self, array: Node, code: Instructions, index: int | str) -> str:
        """The array's elements from `index` on, as many as the instructions are wide."""
        values: dict[Node, str] = {}
        for node in walk([array], self.array_args):
            if node in self.alike:
                values[node] = self.alike[node]
            elif place := self.memory(node):
                values[node] = code.load(code.at(*place), index)
            elif node.op.fold:
                args = [values.get(arg) or code.spread(self.values[arg]) for arg in node.args]
                values[node] = code.operation(node.op, args)
            elif node.op is ops.SPREAD:
                values[node] = code.spread(self.values[node.args[0]])
            else:  # a view or a port of an array that is computed here
                shifted = code.emit(f"add i64 {index}, {node.offset}")
                values[node] = self.window(node.args[0], code, shifted)
        return values[array]


# The operations that need more than their arguments' values. A load comes here only if it is of the time.
_OWN_FORMS: dict[ops.Operation, Callable[[_FunctionEmitter, Node], str]] = {
    ops.LOAD: _FunctionEmitter.value_of_time,
    ops.PORT: _FunctionEmitter.value_of_port,
    ops.BEFORE: _FunctionEmitter.value_of_port,
    ops.AFTER: _FunctionEmitter.value_of_port,
    MODE: _FunctionEmitter.value_of_mode,
    ops.DELAYED: _FunctionEmitter.value_of_delayed,
    ops.DELAYED_SLOPE: _FunctionEmitter.value_of_delayed,
    ops.TAKE: _FunctionEmitter.value_from_table,
    ops.SEARCH: _FunctionEmitter.value_from_table,
    ops.ADDRESS: _FunctionEmitter.value_of_address,
    ops.CALL: _FunctionEmitter.value_of_call,
    ops.VIEW: _FunctionEmitter.value_of_view,
    ops.TOTAL: _FunctionEmitter.value_of_total,
}
