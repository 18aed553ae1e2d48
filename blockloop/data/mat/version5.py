"""The variables of a .mat file of version 5 to 7.

scipy cannot read objects. It and mat-io put no limit on what they unpack, and a damaged file can crash their compiled
readers, and with them the program.
"""

import math
import struct
import zlib
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ... import limits
from ...errors import DataError
from .contents import OBJECT_BYTES, OTHER_KINDS, Allowance, Cells, Elements, MatValue, ObjectStore

HEADER = 128  # bytes, in a file
BARE_HEADER = 8  # bytes, in a stream of elements

# Types of data elements
MATRIX = 14
COMPRESSED = 15
UTF8 = 16
_NUMBERS = {
    1: "i1", 2: "u1", 3: "i2", 4: "u2", 5: "i4", 6: "u4", 7: "f4", 9: "f8", 12: "i8", 13: "u8", 17: "u2", 18: "u4",
}  # fmt: skip

# Classes of arrays
CELL = 1
STRUCT = 2
CHAR = 4
FIRST_NUMERIC = 6
UINT32 = 13
LAST_NUMERIC = 15
OPAQUE = 17

# Flags of arrays
IS_COMPLEX = 0x800
IS_LOGICAL = 0x200


class _DataElement(NamedTuple):
    kind: int
    data: memoryview

    @property
    def text(self) -> str:
        return str(self.data, "latin-1")


class _Reader:
    def __init__(self, order: str, allowance: Allowance) -> None:
        self.order = order  # of bytes: "<" or ">"
        self.allowance = allowance
        self.store = ObjectStore(allowance)

    def elements(self, data: memoryview) -> Iterator[_DataElement]:
        position = 0
        while position + 8 <= len(data):
            kind, size = struct.unpack_from(f"{self.order}II", data, position)
            start = position + 8
            if kind >> 16:  # A small element has its size and its type in one word.
                size = kind >> 16
                kind &= 0xFFFF
                start = position + 4
            end = start + size
            if end > len(data):
                raise ValueError("it ends too soon")

            self.allowance.spend(OBJECT_BYTES)
            if kind == COMPRESSED:
                unpacked = zlib.decompressobj().decompress(data[start:end], self.allowance.left + 1)
                self.allowance.spend(len(unpacked))
                yield from self.elements(memoryview(unpacked))
                position = end
            else:
                yield _DataElement(kind, data[start:end])
                position += 8 * math.ceil((end - position) / 8)  # It is padded to a multiple of 8 bytes.

    def numbers(self, element: _DataElement) -> np.ndarray:
        return np.frombuffer(element.data, self.order + _NUMBERS[element.kind])

    def matrix(self, data: memoryview, depth: int = 0, class_name: str = "") -> tuple[str, MatValue]:
        """The name and the value of an array of any class."""
        if not data:
            return "", np.zeros((0, 0))
        if depth > limits.MATLAB_DEPTH:
            raise ValueError(f"it nests deeper than the limit of {limits.MATLAB_DEPTH}")

        flags, *parts = self.elements(data)
        bits = int(self.numbers(flags)[0])
        if bits & 0xFF == OPAQUE:  # Its parts are its name, the type system, its class, and the content.
            _, value = self.matrix(parts[-1].data, depth + 1, parts[2].text)
            return parts[0].text, value
        shape = tuple(self.numbers(parts[0]).tolist())
        return parts[1].text, self._content(bits, shape, parts[2:], depth + 1, class_name)

    def _values(self, parts: list[_DataElement], depth: int) -> list[MatValue]:
        return [self.matrix(part.data, depth)[1] for part in parts]

    def _content(
        self, bits: int, shape: tuple[int, ...], parts: list[_DataElement], depth: int, class_name: str
    ) -> MatValue:
        kind = bits & 0xFF
        if kind == CELL:
            return Cells(self._values(parts, depth), shape)
        if kind == STRUCT:
            structs = self._structs(parts, depth)
            return next(iter(structs), {}) if math.prod(shape) == 1 else Elements(structs)
        if kind == CHAR:
            if not parts or parts[0].kind == UTF8:
                return b"".join(part.data for part in parts).decode(errors="replace")
            codes = self.numbers(parts[0])
            self.allowance.spend(8 * len(codes))
            return "".join(map(chr, codes))
        if not FIRST_NUMERIC <= kind <= LAST_NUMERIC:
            return OTHER_KINDS

        numbers = self.numbers(parts[0])
        self.allowance.spend(8 * len(numbers) - len(parts[0].data))  # Narrow types grow when they become doubles.
        if bits & IS_COMPLEX:
            numbers = numbers + 1j * self.numbers(parts[1])
        if bits & IS_LOGICAL:
            numbers = numbers != 0
        array = numbers.reshape(shape, order="F")
        return self.store.objects_or_numbers(array, class_name) if kind == UINT32 else array

    def _structs(self, parts: list[_DataElement], depth: int) -> list[dict[str, MatValue]]:
        """The parts are the width of a name, all the names padded to that width, and then each struct's values."""
        width = int(self.numbers(parts[0])[0])
        text = parts[1].text
        self.allowance.spend(OBJECT_BYTES * len(text) // (width or 1))
        names = [text[start : start + width].partition("\0")[0] for start in range(0, len(text), width or 1)]
        values = self._values(parts[2:], depth)
        starts = range(0, len(values), len(names) or 1)
        return [dict(zip(names, values[start : start + len(names)])) for start in starts]

    def variables(self, data: bytes, start: int) -> list[tuple[str, MatValue]]:
        elements = self.elements(memoryview(data)[start:])
        return [self.matrix(element.data) for element in elements if element.kind == MATRIX]


def read_version5(content: bytes, allowance: Allowance) -> dict[str, MatValue]:
    """The variables of a file, or of a model's workspace, which is a bare stream of elements."""
    start = HEADER if content.startswith(b"MATLAB") or content[2:4] != b"IM" else BARE_HEADER
    order_mark = content[HEADER - 2 : HEADER] if start == HEADER else b"IM"
    if order_mark not in (b"IM", b"MI"):
        raise DataError("this is no .mat file of version 5 to 7.3. Save it with -v7.")

    reader = _Reader(">" if order_mark == b"MI" else "<", allowance)
    listed = reader.variables(content, start)
    unnamed = [value for name, value in listed if not name]
    # A workspace holds its variables in one struct.
    found = {name: value for name, value in listed if name} if start == HEADER else dict(unnamed.pop(0))
    if unnamed and isinstance(unnamed[-1], np.ndarray):  # The store of objects comes last, as bytes.
        _, store = reader.variables(unnamed[-1].astype(np.uint8).tobytes(), BARE_HEADER)[0]
        if "MCOS" in store:  # It may hold only function handles, or Java's objects.
            reader.store.fill(store["MCOS"], reader.order)
    return found
