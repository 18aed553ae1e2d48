"""What a .mat file holds, in any version: arrays, texts, structs as dictionaries, and the classes below."""

import math
from dataclasses import dataclass
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from ...errors import DataError

MatValue: TypeAlias = Any  # The file says which.

OBJECT_BYTES = 200  # about what an element takes as a Python object
REFERENCE = 0xDD000000  # the first number of an array that stands for objects
# What a damaged file causes, where a value is not of the form that its place asks for.
MISFITS = (ArithmeticError, AttributeError, LookupError, RecursionError, TypeError, ValueError)


class Cells(NamedTuple):
    """A cell array, column after column."""

    items: list[MatValue]
    shape: tuple[int, ...]


class Elements(NamedTuple):
    """An array of structs or of objects, column after column."""

    items: list[MatValue]


class Unreadable(NamedTuple):
    """A value of a kind that is not read."""

    reason: str


OTHER_KINDS = Unreadable("sparse matrices, function handles and old objects are not read")


class Allowance:
    """How many more bytes a file may unpack to. A small file can claim any size, and refer to itself."""

    def __init__(self, limit: int) -> None:
        self.limit = limit
        self.left = limit

    def spend(self, size: int) -> None:
        self.left -= max(size, 0)
        if self.left < 0:
            raise DataError(f"it unpacks to more than the limit of {self.limit >> 20} MB. Save less.")


class ObjectStore:
    """The file's objects: a table of names, classes and properties, and the values of the properties.

    It comes after the variables that refer to it, so it is empty until `fill`.
    """

    def __init__(self, allowance: Allowance) -> None:
        self.allowance = allowance
        self.instances: list[int] = []  # six words each

    def fill(self, store: Cells, byte_order: str) -> None:
        table, _, *self.values = store.items

        # The table opens with ten words, among which are the offsets of its regions. The names follow them.
        content = table.astype(np.uint8).tobytes()
        self.allowance.spend(10 * len(content))
        words = np.frombuffer(content[: len(content) // 4 * 4], f"{byte_order}u4").tolist()
        classes, saved, instances, plain, end = (offset // 4 for offset in words[2:7])
        self.names = ["", *content[40 : 4 * classes].decode("latin-1").split("\0")]
        self.classes = words[classes:saved]  # four words each
        self.instances = words[instances:plain]
        self.saved_properties = _property_lists(words[saved:instances])
        self.plain_properties = _property_lists(words[plain:end])

    def objects_or_numbers(self, numbers: np.ndarray, class_name: str = "") -> MatValue:
        """An array of uint32 stands for objects if it is a mark, a rank, a shape, their numbers and their class."""
        words = numbers.ravel()
        if len(words) < 5 or words[0] != REFERENCE or not 2 <= words[1] <= 8:
            return numbers
        first = 2 + int(words[1])
        if len(words) != first + math.prod(words[2:first].tolist()) + 1:
            return numbers
        self.allowance.spend(OBJECT_BYTES * len(words))
        found = [MatObject(self, number, class_name) for number in words[first:-1].tolist()]
        return found[0] if len(found) == 1 else Elements(found)


def _property_lists(words: list[int]) -> list[list[int]]:
    """Each list is a count, three words for each property, and padding to an even length."""
    lists = []
    position = 0
    while position < len(words):
        end = position + 1 + 3 * words[position]
        lists.append(words[position + 1 : end])
        position = end + end % 2
    return lists


@dataclass(frozen=True)
class MatObject:
    """An object. It is opened only when asked, since objects can refer to each other in a circle."""

    store: ObjectStore
    number: int
    stated_class: str  # as the variable's own header has it, if it does

    def _words(self) -> list[int]:
        return self.store.instances[6 * self.number : 6 * self.number + 6]

    @property
    def kind(self) -> str:
        """The name of its class, without the package."""
        try:
            return self.store.names[self.store.classes[4 * self._words()[0] + 1]]
        except MISFITS:
            return self.stated_class.rpartition(".")[2] or "unknown"

    def properties(self) -> dict[str, MatValue]:
        """This raises one of the `MISFITS` if the file is damaged."""
        store = self.store
        class_number, _, _, saved, plain, _ = self._words()
        listed = store.saved_properties[saved] if saved else store.plain_properties[plain]
        defaults = store.values[-1].items[class_number]

        properties = dict(defaults) if isinstance(defaults, dict) else {}
        store.allowance.spend(OBJECT_BYTES * (len(properties) + len(listed)))
        for name, form, word in zip(listed[::3], listed[1::3], listed[2::3]):
            if form == 0:
                value = store.names[word]
            elif form == 1:
                value = store.values[word]
            else:
                value = np.array([[word]])
            properties[store.names[name]] = value
        return properties
