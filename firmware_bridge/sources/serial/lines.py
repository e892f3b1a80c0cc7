"""Bytes to lines, in bounded memory. A line that cannot be trusted comes out as None."""

from __future__ import annotations

import re

from firmware_bridge.sources.logs.text import decode_leniently

MAX_LINE = 16_384  # bytes
_STALL_S = 5.0  # after so long within a line, its rest may well be another's, from after a reset
_NOISE = re.compile(r"[\x00-\x08\x0b-\x1f\x7f\ufffd]")
_COLOUR = re.compile(rb"\x1b\[[0-9;]*m")
_TEXT = bytes([9, 10, 13, *range(32, 127)])
_RECENT_BYTES = 128


def _is_noise(raw: bytes, text: str) -> bool:
    """Control characters; or no UTF-8, with over a third of the bytes unprintable, as at a wrong baud rate."""
    if _NOISE.search(text):
        return True
    one_byte_each = len(text) == len(raw)
    return not raw.isascii() and one_byte_each and 3 * len(raw.translate(None, _TEXT)) > len(raw)


class LineSplitter:
    """Splits a port's bytes into lines, and counts how many of them were noise."""

    def __init__(self, ending: bytes = b"\n") -> None:
        """CR, LF and CRLF always end a line, and so does `ending`."""
        self._ending, self._recent = ending if ending.strip(b"\r\n") else b"", b""
        self._rest, self._damaged, self._latest = b"", False, 0.0
        self.received = self.noise = 0  # bytes

    def discard_partial_line(self) -> None:
        """Whatever line has begun will come out as None."""
        self._damaged = self._damaged or bool(self._rest)

    def framing_hint(self) -> str:
        """The options that would read the latest bytes, if they are 7-bit text with parity in the eighth bit."""
        recent = self._recent[1:]  # the port may have opened in the middle of a byte
        if len(recent) < 12 or recent.isascii():
            return ""
        text = bytes(byte & 0x7F for byte in recent)
        if text.translate(None, _TEXT) or not re.search(rb"\d.*[\r\n]", text):
            return ""
        parities = {bin(byte).count("1") % 2 for byte in recent}
        if min(recent) > 0x7F:
            return "the bytes look like 7 data bits with 2 stop bits: give --bytesize 7 --stopbits 2"
        if len(parities) > 1:
            return ""
        name = "odd" if parities == {1} else "even"
        return f"the bytes look like 7 data bits with {name} parity: give --bytesize 7 --parity {name[0].upper()}"

    def push(self, data: bytes, now: float) -> list[str | None]:
        """The lines that these bytes complete. An endless one gives a None for each MAX_LINE of it."""
        if now - self._latest > _STALL_S:
            self.discard_partial_line()
        self._latest = now
        self.received += len(data)
        self._recent = (self._recent + data)[-_RECENT_BYTES:]
        self.noise += len(data.translate(None, _TEXT + self._ending))
        data = (self._rest + data).replace(self._ending, b"\n") if self._ending else self._rest + data
        *whole, self._rest = data.replace(b"\r\n", b"\n").replace(b"\r", b"\n").split(b"\n")
        lines: list[str | None] = []
        for raw in whole:
            text = decode_leniently(_COLOUR.sub(b"", raw) if b"\x1b" in raw else raw)
            noisy = _is_noise(raw, text)
            lines.append(None if self._damaged or len(raw) > MAX_LINE or noisy else text.strip(" "))
            self._damaged = False
        if len(self._rest) > MAX_LINE:
            self._rest, self._damaged = b"", True
            lines.append(None)
        return lines
