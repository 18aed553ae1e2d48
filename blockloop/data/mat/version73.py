"""The variables of a .mat file of version 7.3, which is an HDF5 file."""

import io
import math
from typing import TYPE_CHECKING

import numpy as np

from ... import limits
from ...errors import DataError, missing_extra
from .contents import OTHER_KINDS, Allowance, Cells, Elements, MatValue, ObjectStore

if TYPE_CHECKING:
    from h5py import Dataset, File, Group

NODE_BYTES = 4000  # what a group or a dataset is charged, which bounds the time that a file of small ones can take
STORE = "#subsystem#"
ELSEWHERE = "it refers to data outside itself, which MATLAB never writes"


class _Reader:
    def __init__(self, file: "File", allowance: Allowance) -> None:
        self.file = file
        self.allowance = allowance
        self.store = ObjectStore(allowance)

    def members(self, group: "Group") -> dict[str, "Group | Dataset"]:
        import h5py

        self.allowance.spend(NODE_BYTES * len(group))
        names = dict.fromkeys(group)
        if not all(isinstance(group.get(name, getlink=True), h5py.HardLink) for name in names):
            raise ValueError(ELSEWHERE)
        order = [letters.tobytes().decode("latin-1") for letters in self._field_names(group)]
        # The group itself would take a field's name for a path, which could lead through any link.
        return {name: group[name] for name in dict.fromkeys([*order, *names]) if name in names}

    def _field_names(self, group: "Group") -> "np.ndarray | list[np.ndarray]":
        """A struct's fields, in MATLAB's order. A long list is kept elsewhere, and then the alphabet's has to do."""
        names = group.attrs.get("MATLAB_fields")
        return names if isinstance(names, np.ndarray) else []

    def array(self, dataset: "Dataset") -> np.ndarray:
        if dataset.external or dataset.is_virtual:
            raise ValueError(ELSEWHERE)
        element_bytes = NODE_BYTES if dataset.dtype.kind == "O" else max(dataset.dtype.itemsize, 8)
        chunk_size = math.prod(dataset.chunks or ())  # A chunk is unpacked whole, and may be larger than its dataset.
        self.allowance.spend(max(dataset.size, chunk_size) * element_bytes)
        return np.asarray(dataset[()]).T  # HDF5 has the axes in the other order.

    def referred(self, dataset: "Dataset", depth: int) -> Cells:
        references = self.array(dataset)
        return Cells([self.value(self.file[item], depth) for item in references.ravel(order="F")], references.shape)

    def value(self, node: "Group | Dataset", depth: int = 0) -> MatValue:
        import h5py

        if depth > limits.MATLAB_DEPTH:
            raise ValueError(f"it nests deeper than the limit of {limits.MATLAB_DEPTH}")
        kind = np.asarray(node.attrs.get("MATLAB_class", b""), "S").item().decode("latin-1")
        if isinstance(node, h5py.Group):
            return self._struct(node, depth + 1) if kind == "struct" else OTHER_KINDS
        if node.attrs.get("MATLAB_empty"):  # It then holds its shape.
            return {"char": "", "cell": Cells([], (0, 0)), "struct": Elements([])}.get(kind, np.zeros((0, 0)))
        if node.dtype.kind == "O":
            return self.referred(node, depth + 1)

        numbers = self.array(node)
        if kind == "char":
            return numbers.astype("<u2").tobytes("F").decode("utf-16-le", errors="replace")
        if kind == "logical":
            return numbers != 0
        if numbers.dtype.names:
            return numbers["real"] + 1j * numbers["imag"]
        return self.store.objects_or_numbers(numbers, kind) if numbers.dtype == np.uint32 else numbers

    def _struct(self, group: "Group", depth: int) -> MatValue:
        """In an array of structs, each field has no class, and refers to its value in each of them."""
        members = self.members(group)
        if not members or any("MATLAB_class" in member.attrs for member in members.values()):
            return {name: self.value(member, depth) for name, member in members.items()}
        fields = [self.referred(member, depth).items for member in members.values()]
        return Elements([dict(zip(members, values)) for values in zip(*fields)])


def read_version73(content: bytes, allowance: Allowance) -> dict[str, MatValue]:
    try:
        import h5py
    except ImportError:
        raise DataError(str(missing_extra("Reading a .mat file of version 7.3", "h5py"))) from None

    with h5py.File(io.BytesIO(content), "r") as file:
        reader = _Reader(file, allowance)
        members = reader.members(file)
        if STORE in members and "MCOS" in (stores := reader.members(members[STORE])):
            reader.store.fill(reader.referred(stores["MCOS"], depth=0), "<")
        return {name: reader.value(member) for name, member in members.items() if not name.startswith("#")}
