"""A file's bytes as lines of text: gzip, encodings and line ends, streamed."""

from __future__ import annotations

import codecs
import os
import re
import sys
from collections.abc import Callable, Iterator

from firmware_bridge.compat.compression import HAS_ZLIB
from firmware_bridge.errors import BoardlifeError, file_error

MAX_LINE = 1 << 18  # characters
_CHUNK, _PIECE = 1 << 15, 1 << 13  # bytes that are read at once, and the most that are made into lines at once
_HEAD_LINES, _HEAD_CHARACTERS = 400, 1 << 20
_IDLE_S = 0.5
_ZIP = b"PK\x03\x04"
_NOT_TEXT = {
    _ZIP: "a workbook (which needs the export extra) or a zip archive",
    b"\xd0\xcf\x11\xe0": "an old Excel workbook",
    b"%PDF": "a PDF",
    b"\x89PNG": "a picture",
    b"BLIF": "a bundle",
}
_COLOUR = re.compile(r"\x1b\[[0-9;?]*[A-Za-z]")


def _as_windows_1252(error: UnicodeError) -> tuple[str, int]:
    assert isinstance(error, UnicodeDecodeError)
    return error.object[error.start : error.end].decode("cp1252", "replace"), error.end


codecs.register_error("boardlife-1252", _as_windows_1252)


def decode_leniently(data: bytes) -> str:
    """UTF-8, or Windows-1252 wherever it is not."""
    return data.decode("utf-8", "boardlife-1252")


def _encoding(start: bytes) -> str:
    odd, even = start[1:200:2], start[0:200:2]
    if start.startswith(codecs.BOM_UTF32_LE):
        return "utf-32-le"
    if start.startswith(codecs.BOM_UTF16_LE) or odd.count(0) > even.count(0) + len(odd) / 2:
        return "utf-16-le"
    if start.startswith(codecs.BOM_UTF16_BE) or even.count(0) > odd.count(0) + len(even) / 2:
        return "utf-16-be"
    return "utf-8"


class TextFile:
    """The lines of a file, or of standard input for `-`. They can be read once.

    Opening and reading raise BoardlifeError for a file that is missing, damaged or not text.
    """

    # From a workbook's path and a sheet's name to CSV. Only the workstation has one.
    workbook_reader: Callable[[str, str], Iterator[bytes]] | None = None

    def __init__(self, path: str) -> None:
        self.name, self._sheet = "stdin" if path == "-" else path, ""
        if (sheet := re.fullmatch(r"(?is)(.+\.xls[xm])#(.+)", path)) and not os.path.exists(path):
            path, self._sheet = sheet.groups()
        self._path = path
        self.unterminated = False  # set while the last line is out, if it has no line end
        self.unterminated_line = 0  # its number, once it has been read
        try:
            self._fd = os.dup(sys.stdin.fileno()) if path == "-" else os.open(path, os.O_RDONLY)
        except OSError as error:
            raise file_error(self.name, "read it", error) from None
        self.rereadable = path != "-" and os.path.isfile(path)
        self.lines_out = self.lines_passed_over = 0  # all so far; and those of them that went to `pass_over`
        self.is_between_lines = False  # whether `unread` is UTF-8, and starts the line after `lines_out`
        self._chunks, self._chunk, self._at, self._piece = self._bytes(), b"", 0, _PIECE
        self._batches = self._split()
        self._head: list[str] = []

    def close(self) -> None:
        """Close the file. Closing it again does nothing."""
        if self._fd >= 0:
            os.close(self._fd)
            self._fd = -1

    def heads(self) -> Iterator[tuple[list[str], bool]]:
        """The first lines, and whether they are final: a slow pipe offers what it has at each pause."""
        for batch in self._batches:
            self._head += batch
            if len(self._head) >= _HEAD_LINES or sum(map(len, self._head)) >= _HEAD_CHARACTERS:
                break
            if not self.rereadable and self._at == len(self._chunk) and self._is_idle():
                yield self._head, False
        yield self._head[:_HEAD_LINES], True

    def __iter__(self) -> Iterator[str]:
        head, self._head = self._head, []
        ended, self.unterminated = self.unterminated, False
        yield from head[:-1]
        self.unterminated = ended
        yield from head[-1:]
        del head
        for batch in self._batches:
            yield from batch

    def unread(self) -> memoryview:
        """Some of the bytes that have not yet been made into lines. It reads on only if they hold no whole line."""
        if len(self._chunk) - self._at < _PIECE and self._chunk.find(b"\n", self._at) < 0:
            self._chunk, self._at = self._chunk[self._at :], 0
            self._chunk += next(self._chunks, b"")
        return memoryview(self._chunk)[self._at :]

    def pass_over(self, lines: int, length: int) -> None:
        """Leave out the first lines of `unread`, which the caller has read itself."""
        self._at += length
        self.lines_out += lines
        self.lines_passed_over += lines

    def pace_lines(self, sparingly: bool) -> None:
        """Make one line at a time from now on, so that `unread` soon has its turn again; or else more than before."""
        self._piece = 1 if sparingly else min(2 * self._piece + 32, _PIECE)

    def share_read(self) -> float | None:
        """From 0 to 1; None where that is not known, as of a pipe."""
        if not self.rereadable or self._fd < 0:
            return None
        return min(1.0, os.lseek(self._fd, 0, os.SEEK_CUR) / max(1, os.fstat(self._fd).st_size))

    def _is_idle(self) -> bool:
        import select  # only a pipe needs it

        return os.name == "posix" and not select.select([self._fd], [], [], _IDLE_S)[0]

    def _read(self) -> bytes:
        try:
            return os.read(self._fd, _CHUNK)
        except OSError as error:
            raise file_error(self.name, "read it", error) from None

    def _bytes(self) -> Iterator[bytes]:
        data = self._read()
        while 0 < len(data) < 4 and (more := self._read()):
            data += more
        if data.startswith(_ZIP) and TextFile.workbook_reader and self.rereadable:
            yield from TextFile.workbook_reader(self._path, self._sheet)
            return
        for magic, kind in _NOT_TEXT.items():
            if data.startswith(magic):
                raise BoardlifeError(f"{self.name}: this is {kind}, not a text table: save it as CSV")
        if data.startswith(b"\x1f\x8b"):
            yield from self._gunzip(data)
            return
        yield data
        del data
        yield from iter(self._read, b"")

    def _gunzip(self, data: bytes) -> Iterator[bytes]:
        if not HAS_ZLIB:
            raise BoardlifeError(f"{self.name}: this Python has no zlib to read gzip with: pipe `zcat` into --log -")
        import zlib

        while data:  # one member a pass: `cat a.gz b.gz` is a gzip file too
            member = zlib.decompressobj(31)
            while not member.eof:
                try:
                    plain = member.decompress(data, _CHUNK)
                except zlib.error:
                    raise BoardlifeError(f"{self.name}: the gzip data is damaged: copy it again") from None
                data = member.unconsumed_tail
                if plain:
                    yield plain
                elif not member.eof and not (data := data or self._read()):
                    raise BoardlifeError(f"{self.name}: the gzip data is cut short: copy it again")
            data = member.unused_data or self._read()

    def _pieces(self) -> Iterator[bytes]:
        """The bytes in small pieces, each of which ends with a line if it can."""
        while True:
            if self._at == len(self._chunk):
                self._chunk, self._at = next(self._chunks, b""), 0
            if not self._chunk:
                return
            start, most = self._at, min(self._at + _PIECE, len(self._chunk))
            end = self._chunk.find(b"\n", start + self._piece - 1, most) + 1
            self._at = end or self._chunk.rfind(b"\n", start, most) + 1 or most
            yield self._chunk[start : self._at]

    def _split(self) -> Iterator[list[str]]:
        decoder, encoding, rest, after_return = None, "", "", False
        for data in self._pieces():
            if decoder is None:
                encoding = _encoding(self._chunk)
                decoder = codecs.getincrementaldecoder(encoding)("boardlife-1252" if encoding == "utf-8" else "replace")
            self.is_between_lines = encoding == "utf-8" and data.endswith(b"\n")
            if not (text := decoder.decode(data)):
                continue
            if after_return and text.startswith("\n"):
                text = text[1:]
            after_return = text.endswith("\r")
            if "\r" in text:
                text = text.replace("\r\n", "\n").replace("\r", "\n")
            text = rest + text
            lines = text.split("\n")
            if len(lines[0]) > MAX_LINE:
                raise BoardlifeError(
                    f"{self.name}: line {self.lines_out + 1} is longer than {MAX_LINE:,} characters: is this a table?"
                )
            rest = lines.pop()
            self.lines_out += len(lines)
            yield list(map(_clean, lines)) if "\0" in text or "\x1b" in text or "\ufeff" in text else lines
        if rest.strip("\x1a\0"):
            self.unterminated, self.unterminated_line = True, self.lines_out + 1
            yield [_clean(rest)]


def _clean(line: str) -> str:
    """Drop byte-order marks and colours. NULs within a line mark lost bytes, so they invalidate their cell."""
    return _COLOUR.sub("", line).lstrip("\0").replace("\ufeff", "").replace("\0", "\ufffd")
