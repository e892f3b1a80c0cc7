"""Reads the fields of bundles and saved state: little-endian, each aligned to its own size."""

from __future__ import annotations

import math
import struct
import sys
from array import array

from edge.errors import FormatError, require
from edge.ops.fixed_point import Ints

INT_CODES = "bhiq"  # by the two top bits of an array's first word


def width_of(values: Ints) -> int:
    """In bytes, of an array as it was read."""
    return values.itemsize if isinstance(values, array) else 0


class Fields:
    """Reads one field after another. Each method raises FormatError where the data does not hold its field."""

    def __init__(self, data: bytes) -> None:
        self._data, self._at = data, 0

    def _take(self, size: int, align: int) -> bytes:
        start = self._at + -self._at % align
        self._at = start + size
        require(self._at <= len(self._data), "a field lies beyond its section")
        return self._data[start : self._at]

    def u32(self) -> int:
        return int.from_bytes(self._take(4, 4), "little")

    def i64(self) -> int:
        return int.from_bytes(self._take(8, 8), "little", signed=True)

    def f64(self) -> float:
        value: float = struct.unpack("<d", self._take(8, 8))[0]
        require(math.isfinite(value), "a number is not finite")
        return value

    def blob(self) -> bytes:
        """Bytes, after their count."""
        return self._take(self.u32(), 1)

    def text(self) -> str:
        try:
            return self.blob().decode()
        except UnicodeDecodeError:
            raise FormatError("a text is not UTF-8") from None

    def ints(self) -> Ints:
        """An array of integers, with items of the size that it was stored in."""
        word = self.u32()
        values = array(INT_CODES[word >> 30])
        values.frombytes(self._take((word & 0x3FFFFFFF) * values.itemsize, values.itemsize))
        if sys.byteorder == "big":
            values.byteswap()
        return values

    @property
    def is_read(self) -> bool:
        """Whether no field is left."""
        return self._at == len(self._data)

    def end(self) -> None:
        """Raise FormatError unless all the data has been read."""
        require(self.is_read, "a section is longer than its fields")


class Packer:
    """Writes what `Fields` reads."""

    def __init__(self) -> None:
        self.data = bytearray()

    def _put(self, data: bytes, align: int) -> None:
        self.data += bytes(-len(self.data) % align) + data

    def u32(self, *values: int) -> None:
        self._put(struct.pack(f"<{len(values)}I", *values), 4)

    def i64(self, *values: int) -> None:
        self._put(struct.pack(f"<{len(values)}q", *values), 8)

    def f64(self, *values: float) -> None:
        self._put(struct.pack(f"<{len(values)}d", *values), 8)

    def blob(self, data: bytes) -> None:
        """Bytes, after their count."""
        self.u32(len(data))
        self.data += data

    def text(self, *texts: str) -> None:
        for text in texts:
            self.blob(text.encode(errors="replace"))

    def ints(self, values: Ints, width: int = 0) -> None:
        """An array, in the narrowest type that holds it unless its `width` in bytes is given."""
        largest = max(max(values, default=0), ~min(values, default=0))
        kind = width.bit_length() - 1 if width else next(k for k in range(4) if largest < 1 << ((8 << k) - 1))
        self.u32(kind << 30 | len(values))
        self._put(struct.pack(f"<{len(values)}{INT_CODES[kind]}", *values), 1 << kind)
