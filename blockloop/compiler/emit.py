"""LLVM IR for whole functions, each `void(frame, t, x, out)`.

With several lanes, a function runs that many cases of a sweep at once. They share time and clocks, and every
other number in every buffer is followed by the same number of the other cases.
"""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

from ..expr.nodes import ELEMENTWISE, Node, array_args, walk
from ..expr.trace import Kernel
from ..native import PACK
from .frame import BUFFERS
from .instructions import HELPERS, Instructions

BLOCK_LENGTH = 250  # LLVM's time grows with the square of a basic block's length.
_BUFFER_OF = {"discrete": "discrete", "count": "counts", "hit": "hits", "seed": "seeds"}


class Module:
    def __init__(
        self, places: Mapping[Node, int], locks: Mapping[Node, int], kernels: list[Kernel], lanes: int = 1
    ) -> None:
        self.places, self.locks, self.kernels, self.lanes = places, locks, kernels, lanes
        self.declarations: dict[str, str] = {}
        self.bodies: dict[Any, str] = {}
        self._functions: list[str] = []

    def add(self, name: str, roots: Sequence[Node], sampling: bool = False) -> None:
        """A function that writes the roots one after another. With `sampling`, a hold whose clock fires is open."""
        text = _Function(self, sampling).write(name, roots)
        self._functions.append(text)

    def text(self) -> str:
        return "\n".join([*self.declarations.values(), *self._functions])


class _Function:
    def __init__(self, module: Module, sampling: bool) -> None:
        self.module, self.sampling, self.lanes = module, sampling, module.lanes
        self.lines: list[str] = []
        self.allocations: list[str] = []
        self.code = self.instructions(module.lanes)
        self.scalar = self.instructions(1)
        self.values: dict[Node, str] = {}  # for a kernel's call, the pointer to its results
        self.label, self.block_start = "start", 0

    def instructions(self, width: int, in_loop: bool = False) -> Instructions:
        return Instructions(self.lines, self.module.declarations, width, in_loop)

    def write(self, name: str, roots: Sequence[Node]) -> str:
        self.lines += [f"%{buffer} = load ptr, ptr %at.{buffer}" for buffer in BUFFERS]
        position = 0
        for root in roots:
            for node in walk([root], self.needs):
                if node not in self.values and (node.size == 1 or node.op == "call"):
                    self.values[node] = self.value(node)
                    self.end_long_block()
            if root.size == 1:
                self.code.store(self.values[root], "%out", position * self.lanes)
            else:
                self.write_array(root, position)
            position += root.size
        slots = [f"%at.{buffer} = getelementptr ptr, ptr %frame, i64 {i}" for i, buffer in enumerate(BUFFERS)]
        head = f"define void @{name}(ptr %frame, double %t, ptr %x, ptr %out) nounwind {{"
        return "\n".join(
            [head, "start:", *self.allocations, *slots, *self.lines, "br label %end", "end:", "ret void", "}"]
        )

    def needs(self, node: Node) -> Sequence[Node]:
        if node in self.values or node in self.module.places:
            return ()
        return node.args[2:] if node.op == "hold" and not self.sampling else node.args

    def begin_block(self, label: str) -> None:
        self.lines.append(f"{label}:")
        self.label, self.block_start = label, len(self.lines)

    def end_long_block(self) -> None:
        if len(self.lines) - self.block_start > BLOCK_LENGTH:
            # The branch is never taken, but LLVM cannot know that and so cannot join the blocks again.
            label = f"b{len(self.lines)}"
            never = self.code.emit(f"icmp eq ptr %out, inttoptr (i64 {len(self.lines) % 4000 + 1} to ptr)")
            self.lines.append(f"br i1 {never}, label %end, label %{label}")
            self.begin_block(label)

    def allocate(self, count: int) -> str:
        self.allocations.append(f"%a{len(self.allocations)} = alloca double, i64 {max(count, 1)}, align 8")
        return f"%a{len(self.allocations) - 1}"

    def memory(self, node: Node) -> tuple[str, int] | None:
        """The pointer and the offset of a node that lies in memory."""
        if node.op == "const":
            return None
        if node in self.module.places:
            return "%parameters", self.module.places[node]
        if node.op == "load" and node.data[0].kind != "time":
            store, offset = node.data
            return "%x" if store.kind == "state" else "%" + _BUFFER_OF[store.kind], store.start + offset
        if node.op == "call":
            return self.values[node], 0
        if node.op == "view" or (node.op == "port" and node.size > 1):
            base = self.memory(node.args[0])
            return base and (base[0], base[1] + (node.data or 0))
        return None

    def value(self, node: Node) -> str:
        code, op = self.code, node.op
        if op == "const":
            return code.number(node.value)
        if op != "call" and (place := self.memory(node)):
            shared = place[0] in ("%counts", "%hits")
            return code.spread(self.scalar.load(*place)) if shared else code.load(place[0], place[1] * self.lanes)
        if op in ELEMENTWISE or op == "random":
            return code.operation(op, [self.values[arg] for arg in node.args])
        return str(getattr(self, f"value_of_{op}")(node))

    def value_of_load(self, node: Node) -> str:
        return self.code.spread("%t")

    def value_of_port(self, node: Node) -> str:
        return self.values[node.args[0]]

    def value_of_hold(self, node: Node) -> str:
        if not self.sampling:
            return self.values[node.args[2]]
        return self.code.operation("select", [self.values[arg] for arg in node.args])

    def value_of_side(self, node: Node) -> str:
        live = self.code.operation("sign", [self.values[node.args[0]]])
        if node not in self.module.locks:
            return live
        lock = self.code.load("%locks", self.module.locks[node] * self.lanes)
        return self.code.choose(self.code.compare("uno", lock), live, lock)

    def value_of_delayed(self, node: Node) -> str:
        result, key = self.allocate(self.lanes), self.code.element(self.values[node.args[0]], 0)
        slope = int(node.op == "delayed_slope")
        self.lines.append(
            f"call void %recall(ptr %frame, i64 {node.data.index}, double {key}, i64 {slope}, ptr {result})"
        )
        return self.code.load(result)

    value_of_delayed_slope = value_of_delayed

    def value_of_take(self, node: Node) -> str:
        table, index = node.args
        self.module.declarations[node.op] = HELPERS[node.op]
        start, last = self.code.at("%parameters", self.module.places[table]), self.code.number(table.size - 1)
        return self.code.emit(f"call double @{node.op}(ptr {start}, double {last}, double {self.values[index]})")

    value_of_search = value_of_take

    def value_of_address(self, node: Node) -> str:
        bodies = self.module.bodies
        if node.data not in bodies:
            bodies[node.data] = f"body{len(bodies)}"
            self.module.add(bodies[node.data], node.data.roots)
        address = self.code.emit(f"ptrtoint ptr @{bodies[node.data]} to i64")
        return self.code.emit(f"sitofp i64 {address} to double")  # Exact: an address has under 53 bits.

    def value_of_call(self, node: Node) -> str:
        arguments, results, kernels = self.allocate(len(node.args)), self.allocate(node.size), self.module.kernels
        for position, arg in enumerate(node.args):
            self.code.store(self.values[arg], arguments, position)
        if node.data not in kernels:
            kernels.append(node.data)
        kernel = self.code.emit(f"load ptr, ptr {self.code.at('%kernels', kernels.index(node.data))}")
        self.lines.append(f"call void {kernel}(ptr %frame, ptr {arguments}, ptr {results})")
        return results

    def value_of_view(self, node: Node) -> str:
        return self.window(node.args[0], self.scalar, node.data)

    def value_of_total(self, node: Node) -> str:
        array, total = node.args[0], self.scalar.number(0)
        whole = array.size - array.size % PACK
        if whole:
            code, sums = self.instructions(PACK, in_loop=True), self.allocate(PACK)
            code.store(code.number(0), sums)
            self.loop(
                whole, lambda i: code.store(code.operation("add", [code.load(sums), self.window(array, code, i)]), sums)
            )
            vector = code.load(sums)
        terms = [code.element(vector, i) for i in range(PACK)] if whole else []
        for term in [*terms, *(self.window(array, self.scalar, i) for i in range(whole, array.size))]:
            total = self.scalar.operation("add", [total, term])
        return total

    def write_array(self, array: Node, position: int) -> None:
        width = min(PACK, 1 << (array.size.bit_length() - 1))
        code, out = self.instructions(width, in_loop=True), self.code.at("%out", position)
        # The loop's stores fall on whole packs of the output. The two ends are written apart, and overlap them.
        first = -position % width
        count = (array.size - first) // width * width
        for start in sorted({0} if first or not count else set()) + [array.size - width] * (first + count < array.size):
            code.store(self.window(array, code, start), out, start)
        if count:
            self.loop(count, lambda i: code.store(self.window(array, code, i), out, i), width, first)

    def loop(self, count: int, body: Callable[[str], None], width: int = PACK, first: int = 0) -> None:
        name, before = f"l{len(self.lines)}", self.label
        self.lines.append(f"br label %{name}")
        self.begin_block(name)
        self.lines.append(f"%{name}.i = phi i64 [{first}, %{before}], [%{name}.next, %{name}]")
        body(f"%{name}.i")
        self.lines.append(f"%{name}.next = add nuw i64 %{name}.i, {width}")
        self.lines.append(f"%{name}.done = icmp eq i64 %{name}.next, {first + count}")
        self.lines.append(f"br i1 %{name}.done, label %{name}.after, label %{name}")
        self.begin_block(f"{name}.after")

    def window(self, array: Node, code: Instructions, index: int | str) -> str:
        """The array's elements from `index` on, as many as the instructions are wide."""
        values: dict[Node, str] = {}
        for node in walk([array], lambda parent: () if parent in self.module.places else array_args(parent)):
            if place := self.memory(node):
                values[node] = code.load(code.at(*place), index)
            elif node.op in ELEMENTWISE:
                values[node] = code.operation(
                    node.op, [values.get(arg) or code.spread(self.values[arg]) for arg in node.args]
                )
            elif node.op == "spread":
                values[node] = code.spread(self.values[node.args[0]])
            else:  # a view or a port of an array that is computed here
                shifted = code.emit(f"add i64 {index}, {node.data or 0}")
                values[node] = self.window(node.args[0], code, shifted)
        return values[array]
