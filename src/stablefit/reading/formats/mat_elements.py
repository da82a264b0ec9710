"""The sizes and the depth that a MAT file of version 5 to 7 declares, checked before it is loaded.

SciPy allocates whatever an element claims, and recurses in C. The tags are those of MathWorks'
"MAT-File Format": a type and a length, then the bytes, padded to a multiple of 8.
"""

import math
import struct
import zlib
from dataclasses import dataclass

from stablefit.errors import DataError
from stablefit.reading.limits import check_bytes, check_depth, check_parts

_HEADER = 128
_MATRIX, _COMPRESSED = 14, 15
_PLAIN_TYPES = {1, 2, 3, 4, 5, 6, 7, 9, 12, 13, 16, 17, 18}
_CONTAINERS, _SPARSE, _OPAQUE = {1, 2, 3, 16, 17}, 5, 17
# A matrix has said its class, its shape and the type of its numbers within so many bytes.
_OPENING = 1024


def check_elements(data: bytes) -> None:
    """Refuse a file that would expand too far, is nested too deep, or has unknown elements."""
    walk = _Walk("<" if data[_HEADER - 2 : _HEADER] == b"IM" else ">", len(data))
    # The properties of objects are a MAT file of their own, within the variable at this place.
    subsystem = struct.unpack_from(f"{walk.order}Q", data, 116)[0]
    position = _HEADER
    while position + 8 <= len(data):
        kind, size = struct.unpack_from(f"{walk.order}II", data, position)
        variable = memoryview(data)[position : position + 8 + size]
        if kind == _COMPRESSED:
            variable = walk.expanded(variable[8:], is_whole=position == subsystem)
        last = walk.through(variable)
        if position == subsystem:
            walk.through(last[8:])
        position += 8 + size


@dataclass
class _Walk:
    """The byte `order` and the `stored` size of a file, and the totals of what was seen so far."""

    order: str
    stored: int
    size: int = 0
    parts: int = 0

    def expanded(self, packed: memoryview, is_whole: bool) -> memoryview:
        """A compressed variable, or only its opening if it is a plain array."""
        opening = zlib.decompressobj().decompress(packed, _OPENING)
        _, size, _, _, flags = struct.unpack_from(f"{self.order}5I", opening)
        check_bytes(self.size + size, self.stored)
        if is_whole or flags & 0xFF in _CONTAINERS:
            return memoryview(zlib.decompressobj().decompress(packed, size + 8))
        return memoryview(opening)

    def through(self, data: memoryview) -> memoryview:
        """Count the elements, however they are nested. Returns the bytes of the last."""
        position, last = 0, data[:0]
        ends: list[int] = []
        while position + 8 <= len(data):
            while ends and position >= ends[-1]:
                ends.pop()
            kind, size = struct.unpack_from(f"{self.order}II", data, position)
            if kind == _MATRIX:
                ends.append(position + 8 + size)
                check_depth(len(ends))
                self._count(data[position + 8 :], size)
                position += 8
                continue
            is_small = kind >> 16  # its length is beside its type, and its bytes are in the tag
            kind, size = (kind & 0xFFFF, 0) if is_small else (kind, size)
            if kind not in _PLAIN_TYPES:
                raise DataError(f"it has an element of the unknown type {kind}. Save it again.")
            check_bytes(size, self.stored)
            last = data[position + 8 : position + 8 + size]
            position += 8 + size + -size % 8
        return last

    def _count(self, matrix: memoryview, size: int) -> None:
        """A matrix opens with its flags, and then its shape."""
        self.parts += 1
        if size:
            flags, _, _, length = struct.unpack_from(f"{self.order}4I", matrix, 8)
            if flags & 0xFF not in (_SPARSE, _OPAQUE):
                shape = struct.unpack_from(f"{self.order}{min(length // 4, 32)}I", matrix, 24)
                self.size += 8 * math.prod(shape)
                if flags & 0xFF in _CONTAINERS:
                    check_parts(math.prod(shape) // 10)
        check_bytes(self.size, self.stored)
        check_parts(self.parts // 10)
