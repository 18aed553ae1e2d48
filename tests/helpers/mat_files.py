"""Writing .mat files with objects in them, which scipy cannot."""

import importlib
import io
import os
import struct
from typing import NamedTuple

import numpy as np
import pytest


class MatlabObject(NamedTuple):
    kind: str
    properties: dict


class Reference(NamedTuple):
    number: int

    @property
    def words(self):
        return np.array([[0xDD000000, 2, 1, 1, self.number, self.number]], "<u4").T


class Store:
    """Gives each object a number, which is also that of its class. A tuple stands for a cell array."""

    def __init__(self):
        self.objects = []

    def referring(self, value):
        if isinstance(value, MatlabObject):
            self.objects.append(MatlabObject(value.kind, self.referring(value.properties)))
            return Reference(len(self.objects))
        if isinstance(value, dict):
            return {name: self.referring(member) for name, member in value.items()}
        return tuple(map(self.referring, value)) if type(value) is tuple else value

    def cells(self):
        names = []
        values = []
        classes = [0] * 4
        instances = [0] * 6
        lists = [0, 0]
        for number, (kind, properties) in enumerate(self.objects, 1):
            names.append(kind)
            classes += [0, len(names), 0, 0]
            instances += [number, 0, 0, 0, number, number]
            lists.append(len(properties))
            for name, value in properties.items():
                names.append(name)
                lists += [len(names), 1, len(values)]
                values.append(value)
            lists += [0] * (len(lists) % 2)
        text = "\0".join([*names, ""]).encode()
        tables = (classes, [], instances, lists)
        regions = [text + bytes(-len(text) % 8), *(struct.pack(f"<{len(words)}I", *words) for words in tables)]
        offsets = 40 + np.cumsum([len(region) for region in regions])
        table = struct.pack("<10I", 2, len(names), *offsets, 0, 0, 0) + b"".join(regions)
        return (np.frombuffer(table, "u1")[:, None], 0, *values, (0,) * (len(self.objects) + 1))


def h5py():
    """The module. A test that needs it skips where it cannot be installed."""
    return importlib.import_module("h5py") if os.environ.get("BLOCKLOOP_TEST_ALL") else pytest.importorskip("h5py")


def element(kind, data):
    return struct.pack("<II", kind, len(data)) + data + bytes(-len(data) % 8)


def _matrix(kind, shape, name, *parts):
    head = element(6, struct.pack("<II", kind, 0)) + element(5, np.array(shape, "<i4").tobytes())
    return element(14, head + element(1, name.encode()) + b"".join(parts))


def _opaque(name, content):
    texts = b"".join(element(1, text) for text in (name.encode(), b"MCOS", b"x"))
    return element(14, element(6, struct.pack("<II", 17, 0)) + texts + content)


def _stored(value, name=""):
    if isinstance(value, bytes):
        return value
    if isinstance(value, Reference):
        words = _matrix(13, (6, 1), "", element(6, value.words.tobytes()))
        return _opaque(name, words) if name else words
    if isinstance(value, dict):
        names = b"".join(field.encode().ljust(32, b"\0") for field in value)
        return _matrix(
            2, (1, 1), name, element(5, struct.pack("<i", 32)), element(1, names), *map(_stored, value.values())
        )
    if isinstance(value, tuple):
        return _matrix(1, (len(value), 1), name, *map(_stored, value))
    if isinstance(value, str):
        return _matrix(4, (1, len(value)), name, element(16, value.encode()))
    array = np.atleast_2d(value)
    if array.dtype == np.uint8:
        return _matrix(9, array.shape, name, element(2, array.tobytes("F")))
    return _matrix(6, array.shape, name, element(9, array.astype(float).tobytes("F")))


def version5(variables):
    store = Store()
    body = b"".join(_stored(value, name) for name, value in store.referring(variables).items())
    stream = b"\0\1IM\0\0\0\0" + _stored({"MCOS": _opaque("", _stored(store.cells()))})
    return b"MATLAB 5.0 MAT-file".ljust(124) + b"\0\1IM" + body + _stored(np.frombuffer(stream, "u1"))


def _put(group, name, value):
    kind = "double"
    if isinstance(value, dict):
        kind = "struct"
        node = group.create_group(name)
        for field, member in value.items():
            _put(node, field, member)
    elif isinstance(value, Reference):
        node = group.create_dataset(name, data=value.words.T)
    elif isinstance(value, tuple):
        kind = "cell"
        pool = group.file.require_group("#refs#")
        references = [_put(pool.create_group(str(len(pool))), "item", item).ref for item in value]
        node = group.create_dataset(name, data=np.array([references], h5py().ref_dtype))
    elif isinstance(value, str):
        kind = "char"
        node = group.create_dataset(name, data=np.frombuffer(value.encode("utf-16-le"), "<u2")[:, None])
    else:
        node = group.create_dataset(name, data=np.atleast_2d(value).T)
    node.attrs["MATLAB_class"] = np.bytes_(kind)
    return node


def version73(variables, amend=None):
    """`amend` can add to the open file what MATLAB would not."""
    store = Store()
    stream = io.BytesIO()
    with h5py().File(stream, "w", userblock_size=512) as file:
        for name, value in store.referring(variables).items():
            _put(file, name, value)
        _put(file, "#subsystem#", {"MCOS": store.cells()})
        if amend:
            amend(file)
    return b"MATLAB 7.3 MAT-file".ljust(512) + stream.getvalue()[512:]
