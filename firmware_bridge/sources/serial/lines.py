"""Bytes to lines, in bounded memory. A line that cannot be trusted comes out as None."""

from __future__ import annotations

import re

from firmware_bridge.sources.logs.text import decode_leniently

MAX_LINE = 16_384  # bytes
_STALL_S = 5.0  # after so long within a line, its rest may well be another's, from after a reset
_NOISE = re.compile(r"[\x00-\x08\x0b-\x1f\x7f\ufffd]")
_COLOUR = re.compile(rb"\x1b\[[0-9;]*m")
_TEXT = bytes([9, 10, 13, *range(32, 127)])


class Lines:
    def __init__(self) -> None:
        self._rest, self._spoiled, self._latest = b"", False, 0.0
        self.received = self.noise = 0  # bytes

    def spoil(self) -> None:
        """Whatever line has begun is lost."""
        self._spoiled = self._spoiled or bool(self._rest)

    def push(self, data: bytes, now: float) -> list[str | None]:
        """The lines that these bytes complete. An endless one gives a None for each MAX_LINE of it."""
        if now - self._latest > _STALL_S:
            self.spoil()
        self._latest = now
        self.received += len(data)
        self.noise += len(data.translate(None, _TEXT))
        *whole, self._rest = (self._rest + data).replace(b"\r\n", b"\n").replace(b"\r", b"\n").split(b"\n")
        lines: list[str | None] = []
        for raw in whole:
            text = decode_leniently(_COLOUR.sub(b"", raw) if b"\x1b" in raw else raw)
            noisy = _NOISE.search(text) or (
                not raw.isascii() and len(text) == len(raw) < 3 * len(raw.translate(None, _TEXT))
            )
            lines.append(None if self._spoiled or len(raw) > MAX_LINE or noisy else text.strip(" "))
            self._spoiled = False
        if len(self._rest) > MAX_LINE:
            self._rest, self._spoiled = b"", True
            lines.append(None)
        return lines
