"""The arrays in a level 5 MAT-file, which MATLAB 5 to 7 write (MathWorks, "MAT-File Format").

SciPy's reader is compiled and trusts the file: one damaged byte can crash the process, and it
inflates compressed variables without limit.
"""

import struct
import zlib
from collections.abc import Iterator

import numpy as np

from ectopy.errors import InputError

BYTE_ORDERS = {b"\0\1IM": "<", b"\1\0MI": ">"}  # by bytes 124 to 128
MOST_INFLATED_BYTES = 1 << 30
MOST_ELEMENTS = 500_000
DEEPEST = 20  # structs and cells inside each other
LONGEST_TEXT = 10_000
_MATRIX, _COMPRESSED, _UTF8 = 14, 15, 16
_NUMBERS = {1: "i1", 2: "u1", 3: "i2", 4: "u2", 5: "i4", 6: "u4", 7: "f4", 9: "f8"}
_NUMBERS |= {12: "i8", 13: "u8", _UTF8: "u1", 17: "u2", 18: "u4"}
_CELL, _STRUCT, _CHAR, _NUMERIC = 1, 2, 4, range(6, 16)
_COMPLEX = 0x800

_Element = tuple[int, memoryview]  # its type and its bytes
_Named = tuple[str, np.ndarray]


def variables(data: bytes) -> dict[str, np.ndarray]:
    """The real numbers and the texts, under names such as `ecg.leads` or `beats{2}`."""
    return dict(_Parser(BYTE_ORDERS[data[124:128]]).variables(memoryview(data)[128:]))


class _Parser:
    def __init__(self, order: str) -> None:
        self.order = order
        self.bytes_left, self.elements_left = MOST_INFLATED_BYTES, MOST_ELEMENTS

    def variables(self, data: memoryview) -> Iterator[_Named]:
        for element in self._elements(data):
            for kind, body in self._inflated(element):
                if kind != _MATRIX:
                    raise ValueError(f"a variable has the type {kind}")
                yield from self._arrays(body, "", 0)

    def _elements(self, data: memoryview) -> Iterator[_Element]:
        at = 0
        while at + 8 <= len(data):
            kind, size = struct.unpack_from(f"{self.order}II", data, at)
            if kind >> 16:  # up to four bytes lie in the tag itself
                kind, size, start, at = kind & 0xFFFF, kind >> 16, at + 4, at + 8
            else:
                start, at = at + 8, at + 8 + size + (0 if kind == _COMPRESSED else -size % 8)
            if start + size > len(data):
                raise ValueError("a variable runs past the end")
            self.elements_left -= 1
            if self.elements_left < 0:
                raise InputError(f"has over {MOST_ELEMENTS:,} parts, the limit; save the ECG alone")
            yield kind, data[start : start + size]

    def _inflated(self, element: _Element) -> list[_Element]:
        if element[0] != _COMPRESSED:
            return [element]
        data = zlib.decompressobj().decompress(element[1], self.bytes_left + 1)
        self.bytes_left -= len(data)
        if self.bytes_left < 0:
            raise InputError(
                f"unpacks to over {MOST_INFLATED_BYTES >> 30} GiB, the limit; export a part"
            )
        return list(self._elements(memoryview(data)))

    def _numbers(self, element: _Element) -> np.ndarray:
        if element[0] not in _NUMBERS:
            raise ValueError(f"numbers have the type {element[0]}")
        return np.frombuffer(element[1], self.order + _NUMBERS[element[0]])

    def _arrays(self, body: memoryview, name: str, depth: int) -> Iterator[_Named]:
        parts = list(self._elements(body))
        flags = int(self._numbers(parts[0])[0]) if parts else 0
        kind = flags & 0xFF
        if kind not in (_CELL, _STRUCT, _CHAR, *_NUMERIC) or flags & _COMPLEX or depth > DEEPEST:
            return
        shape = self._numbers(parts[1]).tolist()
        if not (name := name or _ascii(parts[2][1])) or 0 in shape:  # objects' data has no name
            return
        if kind == _CELL:
            yield from self._cells(parts[3:], name, depth)
        elif kind == _STRUCT:
            yield from self._fields(parts[3:], name, depth)
        elif kind in _NUMERIC:
            yield name, self._numbers(parts[3]).reshape(shape, order="F")
        elif len(parts[3][1]) <= LONGEST_TEXT:
            yield name, self._texts(parts[3], shape[0])

    def _texts(self, element: _Element, rows: int) -> np.ndarray:
        if element[0] == _UTF8:
            text = bytes(element[1]).decode(errors="replace")
        else:
            text = "".join(map(chr, self._numbers(element).tolist()))
        return np.array([text[row::rows] for row in range(min(rows, len(text)))], str)

    def _cells(self, cells: list[_Element], name: str, depth: int) -> list[_Named]:
        found = [
            named
            for k, (_, body) in enumerate(cells, 1)
            for named in self._arrays(body, f"{name}{{{k}}}" if len(cells) > 1 else name, depth + 1)
        ]
        if len(found) == len(cells) > 1 and all(a.dtype.kind == "U" for _, a in found):
            return [(name, np.concatenate([texts for _, texts in found]))]
        return found

    def _fields(self, parts: list[_Element], name: str, depth: int) -> Iterator[_Named]:
        width, names, values = int(self._numbers(parts[0])[0]), parts[1][1], parts[2:]
        count = len(names) // max(width, 1)
        for k, (_, body) in enumerate(values):
            entry, field = divmod(k, count)
            owner = f"{name}({entry + 1})" if len(values) > count else name
            own = _ascii(names[field * width : (field + 1) * width])
            yield from self._arrays(body, f"{owner}.{own}", depth + 1)


def _ascii(name: memoryview) -> str:
    return bytes(name[:64]).partition(b"\0")[0].decode("ascii", "replace")
