"""Nodes of the expression graph as instructions, block after block.

A value that is used once stays inside its user's expression. Any other gets a variable that is named after its block.
What could fail, such as a division, is computed only in the branch that needs it, because a PLC may stop on it.
"""

from collections import Counter
from collections.abc import Callable, Container, Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from itertools import groupby, takewhile
from typing import NamedTuple

from ...compiler.specialising import EVERY_STORE, Specialiser
from ...errors import block_error
from ...expr import operations as ops
from ...expr.nodes import STATIC, Kind, Node, Store
from ...expr.rewriting import varying_args, walk
from . import kernels
from .instructions import (
    TRUE,
    ZERO,
    Applied,
    Comment,
    Leave,
    Numeral,
    Place,
    Slot,
    Term,
    Type,
    apply,
    choice,
    converted,
    parts_of,
    truth,
)
from .simplifying import NEARBY, Formulas, Simplifier
from .storage import RingBuffer, SlotTable
from .writer import Writer

LONGEST_EXPRESSION = 16  # An expression of more parts gets a variable.
DEEPEST_BRANCH = 8  # IFs, one inside the other
_MAY_FAIL = {ops.DIVIDE, ops.CALL, NEARBY, *ops.FUNCTIONS} - {ops.SIN, ops.COS, ops.ATAN, ops.TANH, ops.ERF}
_IDENTITIES = (ops.PORT, ops.BEFORE, ops.ALIAS, ops.SPREAD)


class _Branch(NamedTuple):
    """One side of an IF."""

    condition: Node
    holds: bool


def _common_start(first: Sequence[_Branch], second: Sequence[_Branch]) -> tuple[_Branch, ...]:
    common = takewhile(lambda pair: pair[0] == pair[1], zip(first, second))
    return tuple(branch for branch, _ in common)


class _Position(NamedTuple):
    """When something is computed: in which pass over the blocks, and at which block."""

    pass_number: int
    block: int


class Target(NamedTuple):
    """What a language has. It gets `formulas` for some functions, and cannot do those that it `lacks`."""

    name: str
    formulas: Formulas
    lacks: Mapping[ops.Operation, str]


class Assignment(NamedTuple):
    """The parts go into the variable one after another."""

    variable: Slot | RingBuffer
    parts: Sequence[Node]
    owner: str


class _Segment(NamedTuple):
    """The elements of an assignment's variable that one node fills."""

    assignment: Assignment
    node: Node
    start: int
    size: int  # A scalar may be repeated.


def _segments(assignment: Assignment, parts: Sequence[Node]) -> Iterator[_Segment]:
    position = 0
    for node, run in groupby(parts):
        count = len(list(run))
        sizes = [count] if node.size == 1 else [node.size] * count
        for size in sizes:
            yield _Segment(assignment, node, position, size)
            position += size


def _may_fail(value: Term) -> bool:
    def is_safe(part: Applied) -> bool:
        return part.op not in _MAY_FAIL or (part.op is ops.DIVIDE and isinstance(part.args[1], Numeral))

    return not all(is_safe(part) for part in parts_of(value) if isinstance(part, Applied))


def _is_stored(node: Node) -> bool:
    return node.variability is STATIC or (node.op is ops.LOAD and not node.loads(Kind.TOLERANCE))


class Values:
    """Writes groups of assignments. None in a group may change what another of that group reads."""

    def __init__(self, out: Writer, storage: SlotTable, target: Target, titles: Mapping[str, str]) -> None:
        self.out = out
        self.storage = storage
        self.target = target
        self.titles = titles
        self.places = {owner: place for place, owner in enumerate(titles)}
        self._known_statics: dict[Node, Term] = {**storage.asked}

    def assign(
        self,
        assignments: Sequence[Assignment],
        firing: Mapping[Store, bool] | None = None,
        open_holds: Container[Store] = (),
        modes: Mapping[Node, Node] | None = None,
    ) -> None:
        """`firing` gives the clocks whose hits are known. The other options are those of a `Specialiser`."""
        always = {store: True for store, hit in self.storage.hits.items() if hit == TRUE}
        specialise = Specialiser(open_holds, {**always, **(firing or {})}, modes or {}, stored_delays=EVERY_STORE)
        simplify = Simplifier(self.target.formulas, _is_stored)
        group = _Group(self, _is_stored, self.storage.read)
        if recurrences := self.storage.precision.recurrences:
            parts = [part for assignment in assignments for part in assignment.parts if part in recurrences]
            on_the_way = walk(parts, lambda node: varying_args(node) if node in recurrences else ())
            group.recurrences = set(simplify(specialise([node for node in on_the_way if node in recurrences])))
        group.write(assignments, lambda roots: simplify(specialise(roots)))

    def assign_static(self, assignments: Sequence[Assignment]) -> None:
        """Assign what follows from the parameters as the user has set them.

        Each such group runs only after all earlier ones have, so it may use their variables.
        """
        storage = self.storage
        known = self._known_statics

        def is_leaf(node: Node) -> bool:
            return node in known or not storage.is_tunable(node)

        def read(leaf: Node, index: Term) -> Term:
            return known.get(leaf) or storage.read(leaf, index)

        group = _Group(self, is_leaf, read)
        group.write(assignments, Simplifier(self.target.formulas, is_leaf))
        for node, value in group.known.items():
            if isinstance(value, Slot) and not group.branches[node]:
                known[node] = value


class _Group:
    """Writes one group of assignments. It computes nodes down to the leaves, whose elements `read` gives."""

    def __init__(self, values: Values, is_leaf: Callable[[Node], bool], read: Callable[[Node, Term], Term]) -> None:
        self.values = values
        self.out = values.out
        self.storage = values.storage
        self.is_leaf = is_leaf
        self.read = read
        self.known: dict[Node, Term] = {}  # the scalars
        self.arrays: dict[Node, Slot] = {}  # those that have been written out
        self.uses: Counter[Node] = Counter()
        self.shared: set[Node] = set()  # those that get a variable however often they are used
        self.branches: dict[Node, tuple[_Branch, ...]] = {}
        self.recurrences: set[Node] | None = None  # the nodes that keep a state's extra digits, if any state has such

    def below(self, node: Node) -> Sequence[Node]:
        return () if self.is_leaf(node) else node.args

    def write(self, assignments: Sequence[Assignment], simplify: Callable[[Sequence[Node]], list[Node]]) -> None:
        segments: list[_Segment] = []
        for assignment in assignments:
            segments += _segments(assignment, simplify(assignment.parts))
        order = walk([segment.node for segment in segments], self.below)
        self._count_uses(order, segments)
        self._find_branches(order, segments)
        for owner, steps in groupby(self._by_block(order, segments), self._owner):
            if owner in self.values.titles:
                self.out.add(Comment(self.values.titles[owner]))
            for step in steps:
                if isinstance(step, Node):
                    self._compute(step)
                else:
                    self._store(step)

    @staticmethod
    def _owner(step: Node | _Segment) -> str:
        return step.owner if isinstance(step, Node) else step.assignment.owner

    def _count_uses(self, order: Sequence[Node], segments: Sequence[_Segment]) -> None:
        users: list[Node | _Segment] = [*order, *segments]
        for user in users:
            args = self.below(user) if isinstance(user, Node) else [user.node]
            self.uses.update(args)
            is_repeated = user.size > 1 or (isinstance(user, Node) and user.op in (ops.SIGN, ops.SEARCH))
            self.shared.update(arg for arg in args if is_repeated or arg.owner != self._owner(user))

    def _find_branches(self, order: Sequence[Node], segments: Sequence[_Segment]) -> None:
        """For each node, find the conditions that all of its uses are under."""
        may_fail: set[Node] = set()
        for node in order:
            if not self.is_leaf(node) and (node.op in _MAY_FAIL or not may_fail.isdisjoint(node.args)):
                may_fail.add(node)

        branches = self.branches
        branches |= {segment.node: () for segment in segments}
        for node in reversed(order):
            can_branch = node.op is ops.SELECT and node.size == 1 and len(branches[node]) < DEEPEST_BRANCH
            for place, arg in enumerate(self.below(node)):
                of_this_use = branches[node]
                if can_branch and place > 0 and arg in may_fail:
                    condition = node.args[0]
                    of_this_use = (*of_this_use, _Branch(condition, holds=place == 1))
                    self.shared.add(condition)
                branches[arg] = _common_start(of_this_use, branches.get(arg, of_this_use))

    def _by_block(self, order: Sequence[Node], segments: Sequence[_Segment]) -> list[Node | _Segment]:
        """The steps, in passes along the flow of signals. What needs a later block waits for the next pass."""
        places = self.values.places
        positions: dict[Node, _Position] = {}

        def position_after(needs: Sequence[Node], owner: str) -> _Position:
            block = places.get(owner, len(places))
            earlier = [positions[need] for need in needs if need in positions]
            passes = [need.pass_number + 1 if need.block > block else need.pass_number for need in earlier]
            return _Position(max(passes, default=0), block)

        for node in order:
            if not self.is_leaf(node):
                conditions = [branch.condition for branch in self.branches[node]]
                positions[node] = position_after([*node.args, *conditions], node.owner)
        steps: list[tuple[_Position, Node | _Segment]] = [(position, node) for node, position in positions.items()]
        steps += [(position_after([segment.node], segment.assignment.owner), segment) for segment in segments]
        return [step for _, step in sorted(steps, key=lambda pair: pair[0])]

    @contextmanager
    def _in_branch_of(self, node: Node) -> Iterator[None]:
        with ExitStack() as stack:
            for condition, holds in self.branches[node]:
                stack.enter_context(self.out.also_when(self._at(condition, ZERO), holds))
            yield

    def _compute(self, node: Node) -> None:
        if node.op in self.values.target.lacks:
            target = self.values.target
            raise block_error(node.owner, f"{target.name} has no {target.lacks[node.op]}")
        with self._in_branch_of(node):
            if node.op is ops.CALL:
                self.arrays[node] = self._call(node)
            elif node.op is ops.PACK:
                self.arrays[node] = self._packed(node)
            elif node.size == 1:
                self.known[node] = self._named(node, self._scalar(node), self.uses[node] > 1 or node in self.shared)

    def _named(self, node: Node, value: Term, is_shared: bool) -> Term:
        if isinstance(value, Applied) and (is_shared or len(list(parts_of(value))) > LONGEST_EXPRESSION):
            return self.out.local(node.owner, value)
        return value

    def _store(self, segment: _Segment) -> None:
        with self.out.for_elements(segment.size) as index:
            self.out.set(segment.assignment.variable[index + segment.start], self._at(segment.node, index))

    def _at(self, node: Node, index: Term) -> Term:
        """An element of an array, or a scalar."""
        if node in self.known:
            return self.known[node]
        index = index if node.size > 1 else ZERO
        if self.is_leaf(node):
            return self.read(node, index)
        if node in self.arrays:
            return self.arrays[node][index]
        if node.op is ops.VIEW:
            return self._at(node.args[0], index + node.offset)
        return self._computed_element(node, index)

    def _computed_element(self, root: Node, index: Term) -> Term:
        """An element of an array that lies in no variable, from the same element of its arguments."""

        def is_computed(node: Node) -> bool:
            return node.size > 1 and not (self.is_leaf(node) or node in self.arrays or node.op is ops.VIEW)

        below = walk([root], lambda node: node.args if is_computed(node) else ())
        order = [node for node in below if is_computed(node)]
        uses = Counter(arg for node in order for arg in node.args)
        elements: dict[Node, Term] = {}
        for node in order:
            args = [elements.get(arg) or self._at(arg, index) for arg in node.args]
            elements[node] = self._named(node, self._operation(node, args), uses[node] > 1)
        return elements[root]

    def _scalar(self, node: Node) -> Term:
        if node.op is ops.VIEW:
            return self._at(node.args[0], ZERO + node.offset)
        if node.op is ops.TOTAL:
            return self._total(node)
        if node.op in (ops.TAKE, ops.SEARCH):
            table = self._array(node.args[0])
            value = self._real(self._at(node.args[1], ZERO))
            return self._taken(node, table, value) if node.op is ops.TAKE else self._searched(node, table, value)
        if node.op is ops.RANDOM:
            seed, index = node.args
            number = apply(ops.RANDOM, float(seed.value), converted(self._at(index, ZERO), Type.DOUBLE))
            return converted(number, self.storage.real)
        return self._operation(node, [self._at(arg, ZERO) for arg in node.args])

    def _real(self, value: Term) -> Term:
        return value if value.type.is_real else converted(value, self.storage.real)

    def _as_needed(self, user: Node, arg: Node, value: Term) -> Term:
        """A state's extra digits count only on the way to its next value. A time keeps its own everywhere."""
        if self.recurrences is None or value.type is not Type.DOUBLE or user in self.recurrences:
            return value
        holder = arg.location.store if arg.op is ops.LOAD else arg
        has_extra_digits = arg in self.recurrences or holder in self.storage.precision.recurrences
        return converted(value, self.storage.real) if has_extra_digits else value

    def _operation(self, node: Node, args: list[Term]) -> Term:
        op = node.op
        args = [self._as_needed(node, arg, value) for arg, value in zip(node.args, args)]
        if op in _IDENTITIES:
            return args[0]
        if op is ops.SELECT:
            return self._chosen(node, *args)
        if (logical := _as_logic(op, args[0], args[-1])) is not None:
            return logical
        if op is ops.SIGN:
            value = self._real(args[0])
            is_negative = apply(ops.GREATER, 0, args[0])
            return choice(value > 0, self._real(TRUE), choice(is_negative, -1, value))  # 0 and NaN are passed on.
        value = apply(op, *map(self._real, args))
        is_rounded = op in ops.FUNCTIONS and node.variability is not STATIC
        return converted(value, self.storage.real) if is_rounded else value

    def _chosen(self, node: Node, condition: Term, if_true: Term, if_false: Term) -> Term:
        if _may_fail(if_true) or _may_fail(if_false):
            result = Slot(node.owner, max(if_true.type, if_false.type))
            for value, holds in ((if_true, True), (if_false, False)):
                with self.out.also_when(condition, holds):
                    self.out.set(result, value)
            return result

        first = _as_truth(if_true)
        second = _as_truth(if_false)
        if first is None or second is None:
            return choice(condition, self._real(if_true), self._real(if_false))
        # A choice between truth values, of which one is known, is an AND or an OR.
        if isinstance(second, Numeral):
            return ~condition | first if second.value else condition & first
        if isinstance(first, Numeral):
            return condition | second if first.value else ~condition & second
        return choice(condition, first, second)

    def _total(self, node: Node) -> Term:
        (array,) = node.args
        kind = Type.DOUBLE if node in (self.recurrences or ()) else self.storage.real
        total = self.out.local(f"{node.owner} sum", converted(0, kind))
        with self.out.for_elements(array.size) as index:
            self.out.set(total, total + converted(self._at(array, index), kind))
        return total

    def _taken(self, node: Node, table: Slot, index: Term) -> Term:
        """An entry of a table. The index is kept within it, and a NaN takes the first entry."""
        last = (table.size or 1) - 1
        index = self._named(node, index, is_shared=True)
        within = choice(index > 0, choice(index > last, last, index), 0)
        return table[self.out.local(f"{node.owner} index", converted(within, Type.INT))]

    def _searched(self, node: Node, table: Slot, value: Term) -> Term:
        return self._real(count_up_to(self.out, node.owner, table, value))

    def _array(self, node: Node) -> Slot:
        """The variable that holds an array. If there is none, the array is copied into a new one."""
        if node in self.arrays:
            return self.arrays[node]
        is_table = self.is_leaf(node) and node.variability is STATIC and not self.storage.is_input(node)
        if is_table and (whole := self.storage.whole(node)).size:
            return whole
        if node.op is ops.LOAD and not node.location.offset:
            stored = self.storage.stores[node.location.store]
            if isinstance(stored, Slot) and stored.size and stored.type is self.storage.real:
                return stored
        copy = Slot(f"{node.owner} array", self.storage.real, size=node.size)
        with self.out.for_elements(node.size) as index:
            self.out.set(copy[index], self._at(node, index))
        return copy

    def _packed(self, node: Node) -> Slot:
        packed = Slot(f"{node.owner} table", self.storage.type_of(node), size=node.size)
        for segment in _segments(Assignment(packed, node.args, node.owner), node.args):
            self._store(segment)
        return packed

    def _call(self, node: Node) -> Slot:
        kernel = node.kernel
        real = self.storage.real
        due, *given = node.args
        if real is Type.SINGLE and kernel.needs_double:
            raise block_error(node.owner, "its solver needs double precision. Export it without --single.")
        first_array = len(given) - kernel.arrays
        results = Slot(f"{node.owner} work", real, size=node.size)
        with self.out.when(self._at(due, ZERO)):
            scalars = [converted(self._at(arg, ZERO), real) for arg in given[:first_array]]
            arrays = [self._array(arg) for arg in given[first_array:]]
            kernels.write_call(self.out, kernel, node.owner, scalars, arrays, results, self.storage.workspace)
        with self.out.otherwise(), self.out.for_elements(node.size) as index:
            self.out.set(results[index], 0)
        return results


def _as_truth(value: Term) -> Term | None:
    """The value as a truth value, or None if it could be anything but 0 or 1."""
    return truth(value) if value.type is Type.BOOL or (isinstance(value, Numeral) and value.value in (0, 1)) else None


def _as_logic(op: ops.Operation, a: Term, b: Term) -> Term | None:
    """The trace writes "and" as a product, and "not" as 1 − x. This gives the logic back, or else None."""
    first = _as_truth(a)
    second = _as_truth(b)
    if first is None or second is None or Type.BOOL not in (a.type, b.type):
        return None
    if op is ops.MULTIPLY:
        return first & second
    if op is ops.GREATER:
        return first & ~second
    if op is ops.SUBTRACT and first == TRUE:
        return ~second
    if op is ops.EQUAL and isinstance(second, Numeral):
        return first if second.value else ~first
    return None


def count_up_to(out: Writer, owner: str, table: Slot, value: Term) -> Place:
    """How many of the ascending entries are at most the value, by bisection."""
    size = table.size or 1
    low = out.local(f"{owner} low", ZERO)
    high = out.local(f"{owner} high", ZERO + size)
    with out.loop(size.bit_length()):
        with out.when(low >= high):
            out.add(Leave.LOOP)
        middle = out.local(f"{owner} middle", apply(ops.DIVIDE, low + high, 2))
        with out.when(value >= table[middle]):
            out.set(low, middle + 1)
        with out.otherwise():
            out.set(high, middle)
    return low
