"""MATLAB's files of versions 5 to 7, after MathWorks' "MAT-File Format".

A file is a header and a row of elements. An element is a type, a length in bytes, and its data. A variable
is an element that holds more of them: flags, shape, name, real part and imaginary part.

`scipy.io.loadmat` is not used. It cannot tell whether an array is complex, or how large a struct is, without
unpacking it, and one damaged byte can crash the interpreter inside it.
"""

import math
import struct
import zlib
from collections.abc import Callable, Iterator
from functools import partial
from itertools import islice
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from linksim.core.errors import InputError
from linksim.scenario import limits
from linksim.scenario.traces.formats.damage import refusing_damage
from linksim.scenario.traces.formats.variables import Variable, read_variable
from linksim.scenario.traces.recording import Layout, Recording, joined

HEADER_BYTES = 128

_TAG_BYTES = 8
_COMPRESSED = 15
_NUMBER_TYPES = {1: "i1", 2: "u1", 3: "i2", 4: "u2", 5: "i4", 6: "u4", 7: "f4", 9: "f8", 12: "i8", 13: "u8"}
_STRUCT_CLASS = 2
_NUMERIC_CLASSES = range(6, 16)
_OPAQUE_CLASS = 17
_COMPLEX_FLAG = 0x800
_HEAD_BYTES = 4096  # enough for any variable's flags, shape and name
_UNPACKED_BYTES = 16 * limits.TRACE_VALUES + _HEAD_BYTES
_DAMAGED = "not a whole MATLAB file"


class _Element(NamedTuple):
    type: int
    data: memoryview


def read_matlab(path: Path, layout: Layout) -> Recording:
    """The recording in a MAT-file. An array inside a struct has a name such as ``data.H``."""
    with refusing_damage(_DAMAGED):
        content = np.memmap(path, mode="r").data
        return read_variable(_MatFile(content).variables(), layout, "a MATLAB v5 file")


class _MatFile:
    """Lists the variables of a file. Only structs are unpacked for that, and only up to one limit for all."""

    def __init__(self, content: memoryview) -> None:
        self._content = content
        self._byte_order = "<" if bytes(content[HEADER_BYTES - 2 : HEADER_BYTES]) == b"IM" else ">"
        self._bytes_left = _UNPACKED_BYTES

    def variables(self) -> Iterator[Variable]:
        for element in self._elements(self._content[HEADER_BYTES:]):
            if element.type == _COMPRESSED:
                head = zlib.decompressobj().decompress(element.data[: 2 * _HEAD_BYTES], _HEAD_BYTES)
                yield from self._describe(memoryview(head)[_TAG_BYTES:], partial(self._inflate, element.data))
            else:
                yield from self._describe(element.data, element.data.toreadonly)

    def _elements(self, data: memoryview) -> Iterator[_Element]:
        position = 0
        while position < len(data):
            kind, length = struct.unpack_from(f"{self._byte_order}II", data, position)
            if kind >> 16:
                # Up to four bytes of data fit in the tag, whose first word then holds the length too.
                yield _Element(kind & 0xFFFF, data[position + 4 : position + 4 + (kind >> 16)])
                position += _TAG_BYTES
                continue
            start = position + _TAG_BYTES
            if start + length > len(data):
                raise InputError(f"{_DAMAGED}: it ends in the middle of a variable")
            yield _Element(kind, data[start : start + length])
            padding = 0 if kind == _COMPRESSED else -length % _TAG_BYTES
            position = start + length + padding

    def _describe(
        self, head: memoryview, whole: Callable[[], memoryview], path: tuple[str, ...] = ()
    ) -> Iterator[Variable]:
        """The variable that begins with ``head``, or its fields. ``path`` is a field's own name."""
        if not head:
            return
        parts = self._elements(head)
        flags = int(self._numbers(next(parts))[0])
        array_class = flags & 0xFF
        shape = () if array_class == _OPAQUE_CLASS else tuple(self._numbers(next(parts)).tolist())
        path = path or (_text(next(parts).data),)
        name = ".".join(path)
        if array_class in _NUMERIC_CLASSES and flags & _COMPLEX_FLAG:
            yield Variable(name, shape, partial(self._unpack, whole, shape))
        elif array_class in _NUMERIC_CLASSES:
            yield Variable(name, shape)
        elif array_class == _STRUCT_CLASS and math.prod(shape) == 1 and len(path) < limits.NESTING:
            yield from self._fields(whole(), path)
        else:
            yield Variable(name, shape, note="not a plain array of numbers")

    def _fields(self, variable: memoryview, path: tuple[str, ...]) -> Iterator[Variable]:
        parts = islice(self._elements(variable), 3, None)
        width = int(self._numbers(next(parts))[0])
        names = next(parts).data
        for index, field in enumerate(islice(parts, limits.TRACE_VARIABLES + 1)):
            name = _text(names[index * width : (index + 1) * width])
            yield from self._describe(field.data, field.data.toreadonly, (*path, name))

    def _unpack(self, whole: Callable[[], memoryview], shape: tuple[int, ...]) -> NDArray[Any]:
        real, imaginary = islice(self._elements(whole()), 3, 5)
        parts = [self._numbers(part).reshape(shape, order="F") for part in (real, imaginary)]
        return joined(*parts)

    def _inflate(self, packed: memoryview) -> memoryview:
        """The data of a compressed variable. Its tag states its length, and no more than that is unpacked."""
        tag = zlib.decompressobj().decompress(packed[:_HEAD_BYTES], _TAG_BYTES)
        _, length = struct.unpack(f"{self._byte_order}II", tag)
        if length > self._bytes_left:
            raise InputError(
                f"the file unpacks to more than the limit of {_UNPACKED_BYTES // 2**20} MiB; "
                "save the trace in a file of its own"
            )
        self._bytes_left -= length
        stream = zlib.decompressobj()
        data = stream.decompress(packed, length + 2 * _TAG_BYTES)
        if not stream.eof:
            raise InputError(f"{_DAMAGED}: a variable's length is not the one that it states")
        return memoryview(data)[_TAG_BYTES : _TAG_BYTES + length]

    def _numbers(self, element: _Element) -> NDArray[Any]:
        return np.frombuffer(element.data, self._byte_order + _NUMBER_TYPES[element.type])


def _text(data: memoryview) -> str:
    return bytes(data[:_HEAD_BYTES]).partition(b"\0")[0].decode("utf-8", "replace")
