"""The firmware's frames, as docs/firmware.md specifies them."""

from __future__ import annotations

import struct

from firmware_bridge.compat.compression import crc32
from firmware_bridge.typed import NamedTuple

PROTOCOL, MAX_PAYLOAD = 1, 16_384
HELLO, SAMPLE, BEGIN, READINGS, END, MIGRATION = range(1, 7)
_SYNC = b"\xb1\x1f"
_HEADER = struct.Struct("<2sBHH")
_HEADER_BYTES, _CRC_BYTES = _HEADER.size + 1, 4


class Frame(NamedTuple):
    """One message of the serial protocol, without its sync bytes and checksums."""

    kind: int
    sequence: int
    payload: bytes


def pack(frame: Frame) -> bytes:
    """A frame's bytes on the wire."""
    header = _HEADER.pack(_SYNC, frame.kind, frame.sequence & 0xFFFF, len(frame.payload))
    data = header + bytes([crc32(header) & 0xFF]) + frame.payload
    return data + crc32(data).to_bytes(_CRC_BYTES, "little")


class FrameParser:
    """Bytes to frames, in bounded memory. Whatever is wrong, a frame may begin at the very next byte."""

    def __init__(self) -> None:
        self._rest = b""

    def push(self, data: bytes) -> list[Frame]:
        """The valid frames that these bytes complete."""
        data, frames, start = self._rest + data, [], 0
        while (at := data.find(_SYNC, start)) >= 0 and len(data) - at >= _HEADER_BYTES:
            _, kind, sequence, size = _HEADER.unpack_from(data, at)
            start, end = at + 1, at + _HEADER_BYTES + size
            if size > MAX_PAYLOAD or data[at + _HEADER.size] != crc32(data[at : at + _HEADER.size]) & 0xFF:
                continue
            if len(data) < end + _CRC_BYTES:
                break
            if crc32(data[at:end]).to_bytes(_CRC_BYTES, "little") == data[end : end + _CRC_BYTES]:
                frames.append(Frame(kind, sequence, data[at + _HEADER_BYTES : end]))
                start = end + _CRC_BYTES
        self._rest = data[at:] if at >= 0 else data[max(start, len(data) - 1) :]
        return frames
