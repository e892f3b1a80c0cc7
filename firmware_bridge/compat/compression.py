"""CRC-32 and zlib streams (RFC 1950), also on a Python that was built without zlib, as Buildroot's is by default."""

from __future__ import annotations

import struct

try:
    # A packed runtime may have put `inflate` in zlib's place, which has none of these names.
    from zlib import compressobj, crc32, decompressobj
    from zlib import error as _ZlibError

    HAS_ZLIB = True
except ImportError:
    from binascii import crc32

    HAS_ZLIB = False

__all__ = ["HAS_ZLIB", "crc32", "deflate", "inflate"]

_WINDOW_BITS, _MEMORY_LEVEL = 13, 6  # deflate then works in 64 kB
_STORED_HEADER, _STORED_BYTES = b"\x78\x01", 0xFFFF


def deflate(data: bytes) -> bytes:
    """The data as a zlib stream. Without zlib its blocks are stored, so it is no smaller."""
    if HAS_ZLIB:
        deflater = compressobj(wbits=_WINDOW_BITS, memLevel=_MEMORY_LEVEL)
        return deflater.compress(data) + deflater.flush()
    from firmware_bridge.compat.inflate import adler32

    stream = bytearray(_STORED_HEADER)
    for start in range(0, len(data) or 1, _STORED_BYTES):
        block = data[start : start + _STORED_BYTES]
        stream += struct.pack("<?HH", start + len(block) == len(data), len(block), len(block) ^ 0xFFFF) + block
    return bytes(stream + adler32(data))


def inflate(stream: bytes, limit: int) -> bytes:
    """The data in a zlib stream. Raises ValueError unless that is whole, alone, and holds at most `limit` bytes."""
    if not HAS_ZLIB:
        from firmware_bridge.compat.inflate import decompress

        return decompress(stream, limit=limit)
    inflater = decompressobj()
    try:
        data = inflater.decompress(stream, limit)
    except _ZlibError as error:
        raise ValueError(str(error)) from None
    if not inflater.eof or inflater.unused_data:
        raise ValueError("the data is cut short, too large or followed by more")
    return data
