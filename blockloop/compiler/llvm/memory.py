"""Where code in `language` keeps things: in cells, which have a number for each lane, and in arrays outside them."""

from collections.abc import Iterator
from dataclasses import dataclass

from .values import ArithmeticWriter, Condition, Flag, Number, Operand, Value
from .writer import vector_type

FEW = 8  # Among so many cells, choosing is quicker than fetching one for each lane.


@dataclass(frozen=True, slots=True)
class Index:
    """A whole number, or an address. It exists only in code for one lane."""

    code: "MemoryWriter"
    text: str

    def _combined(self, name: str, other: "Index | int") -> str:
        return self.code.emit(f"{name} i64 {self.text}, {index_text(other)}")

    def __add__(self, other: "Index | int") -> "Index":
        return Index(self.code, self._combined("add", other))

    def __sub__(self, other: "Index | int") -> "Index":
        return Index(self.code, self._combined("sub", other))

    def __mul__(self, other: "Index | int") -> "Index":
        return Index(self.code, self._combined("mul", other))

    def __and__(self, other: "Index | int") -> "Index":
        return Index(self.code, self._combined("and", other))

    def __lt__(self, other: "Index | int") -> Flag:
        return Flag(self.code, self._combined("icmp slt", other), 1)

    def number(self) -> Value:
        return Value(self.code, self.code.emit(f"sitofp i64 {self.text} to double"), 1)

    def array(self) -> "Array":
        """The numbers at this address."""
        return Array(self.code, self.code.emit(f"inttoptr i64 {self.text} to ptr"))


def index_text(index: Index | int) -> str | int:
    return index.text if isinstance(index, Index) else index


@dataclass(frozen=True, slots=True)
class Array:
    """Numbers that lie outside the cells, for one lane."""

    code: "MemoryWriter"
    text: str

    def moved(self, count: Index | int) -> "Array":
        return Array(self.code, self.code.instructions(1).at(self.text, index_text(count)))

    def __getitem__(self, index: Index | int) -> Value:
        return self.moved(index).vector(1)

    def __setitem__(self, index: Index | int, value: Operand) -> None:
        """A value that is a vector fills several elements."""
        width, (text,) = self.code.aligned([value])
        self.code.instructions(width).store(text, self.moved(index).text)

    def vector(self, width: int) -> Value:
        """The first elements, as one value."""
        return Value(self.code, self.code.instructions(width).load(self.text), width)

    def address(self) -> Value:
        """Where it lies, as the float that a kernel takes."""
        return Value(self.code, self.code.instructions(1).address(self.text), 1)

    def cell(self, index: Index | int) -> "ArrayCell":
        return ArrayCell(self, index)

    def moved_by_bytes(self, count: Index) -> "Array":
        return Array(self.code, self.code.emit(f"getelementptr i8, ptr {self.text}, i64 {count.text}"))

    def whole_at(self, index: int) -> Index:
        """An element that is a whole number or an address, and no float."""
        return Index(self.code, self.code.emit(f"load i64, ptr {self.moved(index).text}"))

    def set_whole_at(self, index: int, value: int) -> None:
        self.code.write(f"store i64 {value}, ptr {self.moved(index).text}")

    def clear(self, count: int) -> None:
        self.code.instructions(1).clear(self.text, count)

    def copy_from(self, source: "Array", count: int) -> None:
        """The two must not overlap."""
        self.code.instructions(1).copy(source.text, self.text, count)


class Cell(Number):
    """A variable, with a number in each lane. Using it reads it then and there."""

    __slots__ = ("place",)
    code: "MemoryWriter"

    def __init__(self, code: "MemoryWriter", place: int | Index) -> None:
        self.code = code
        self.place = place

    def get(self) -> Value:
        code = self.code
        width = code.width
        return Value(code, code.emit(f"load {vector_type('double', width)}, ptr {code.pointer(self.place)}"), width)

    def put(self, value: Operand) -> None:
        """Assign in every lane, wanted or not. That is quicker, and suits what is read only in the same round."""
        code = self.code
        code.instructions(code.width).store(code.text_of(value, code.width), code.pointer(self.place))

    def set(self, value: Operand) -> None:
        """Assign in the lanes for which the surrounding conditions hold."""
        code = self.code
        if code.mask is not None:
            # Were the load not volatile, LLVM would make a masked store of this, which many processors are slow at.
            old = code.emit(f"load volatile {vector_type('double', code.width)}, ptr {code.pointer(self.place)}")
            value = code.mask.choose(value, Value(code, old, code.width))
        self.put(value)

    def add(self, value: Operand) -> None:
        self.set(self + value)


class ArrayCell(Cell):
    """An element of an array that is used as a cell is, in code for one lane."""

    __slots__ = ("array",)

    def __init__(self, array: Array, index: int | Index) -> None:
        super().__init__(array.code, index)
        self.array = array

    def get(self) -> Value:
        return self.array[self.place]

    def put(self, value: Operand) -> None:
        self.array[self.place] = value


class LocalCell(Cell):
    """A variable that lasts only as long as the present function, and so can live in a register.

    Code for one of several lanes cannot use it.
    """

    __slots__ = ("_pointer",)

    def __init__(self, code: "MemoryWriter") -> None:
        super().__init__(code, 0)
        self._pointer: str | None = None  # It is allocated in the function that first uses it.

    def _address(self) -> str:
        self._pointer = self._pointer or self.code.scratch(self.code.width).text
        return self._pointer

    def get(self) -> Value:
        return Array(self.code, self._address()).vector(self.code.width)

    def put(self, value: Operand) -> None:
        Array(self.code, self._address())[0] = value

    def set(self, value: Operand) -> None:
        mask = self.code.mask
        self.put(value if mask is None else mask.choose(value, self))


@dataclass(frozen=True, slots=True)
class FlagCell(Condition):
    """A condition that is kept in a cell, as 1 or 0. Using it reads it then and there."""

    cell: Cell

    def get(self) -> Flag:
        return self.cell > 0


@dataclass(frozen=True, slots=True)
class Register:
    """A cell that holds an Index."""

    code: "MemoryWriter"
    place: int

    def get(self) -> Index:
        return Index(self.code, self.code.emit(f"load i64, ptr {self.code.pointer(self.place)}"))

    def set(self, value: Index | int) -> None:
        self.code.write(f"store i64 {index_text(value)}, ptr {self.code.pointer(self.place)}")

    def array(self) -> Array:
        return self.get().array()


@dataclass(frozen=True)
class Cells:
    """Cells that follow one another."""

    code: "MemoryWriter"
    start: int
    count: int

    def __len__(self) -> int:
        return self.count

    def __iter__(self) -> Iterator[Cell]:
        return (self[index] for index in range(self.count))

    def __getitem__(self, index: int | Index) -> Cell:
        return Cell(self.code, index + self.start)

    @property
    def span(self) -> slice:
        return slice(self.start, self.start + self.count)

    def part(self, start: int, count: int) -> "Cells":
        return Cells(self.code, self.start + start, count)

    def pick(self, index: Number) -> Value:
        """In each lane, the cell that its own index names. The index must be within range."""
        index = index.get()
        if self.code.width == 1:
            return self[self.code.index(index)].get()
        if self.count > FEW:
            return self._gather(index)
        picked = self[0].get()
        for position in range(1, self.count):
            picked = (index >= position).choose(self[position], picked)
        return picked

    def _gather(self, index: Value) -> Value:
        code = self.code
        width = code.width
        integers = vector_type("i32", width)
        lanes = code.vector(range(width))
        position = code.multiply_add(index, width, lanes)
        offsets = code.emit(f"fptosi {vector_type('double', width)} {position.text} to {integers}")
        pointers = code.emit(f"getelementptr double, ptr {code.pointer(self.start)}, {integers} {offsets}")
        by_lane = [code.emit(f"extractelement {vector_type('ptr', width)} {pointers}, i32 {i}") for i in range(width)]
        loaded = [code.instructions(1).load(pointer) for pointer in by_lane]
        return Value(code, code.instructions(width).joined(loaded), width)


class MemoryWriter(ArithmeticWriter):
    def __init__(self, lanes: int) -> None:
        super().__init__(lanes)
        self.cell_count = 0
        self.mask: Flag | None = None  # the lanes in which the present statement assigns; None for all

    def cells(self, count: int) -> Cells:
        start = self.cell_count
        self.cell_count += count
        return Cells(self, start, count)

    def cell(self) -> Cell:
        return self.cells(1)[0]

    def local(self) -> Cell:
        return LocalCell(self)

    def register(self) -> Register:
        return Register(self, self.cells(1).start)

    def room(self, count: int) -> Array:
        """Room among the cells for so many numbers of each lane, which may lie in any order."""
        return Array(self, self.pointer(self.cells(count + 1).start))  # Code for one lane starts a little further on.

    def scratch(self, count: int) -> Array:
        """Room that lasts as long as the present function."""
        allocations = self.open_function.allocations
        name = f"%a{len(allocations)}"
        allocations.append(f"{name} = alloca double, i64 {count}, align {min(64, 8 << (count - 1).bit_length())}")
        return Array(self, name)

    def index(self, number: Number) -> Index:
        """The number without its fraction, in code for one lane."""
        return Index(self, self.emit(f"fptosi double {number.get().text} to i64"))

    def pointer(self, place: int | Index) -> str:
        """The address of the cell at this place."""
        function = self.open_function
        if isinstance(place, Index):
            return self.instructions(1).at(function.cells, (place * self.lanes).text)
        if place not in function.pointers:
            offset = place * self.lanes
            function.pointers[place] = self.emit(f"getelementptr double, ptr {function.cells}, i64 {offset}")
        return function.pointers[place]
