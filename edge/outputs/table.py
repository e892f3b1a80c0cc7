"""CSV output."""

from __future__ import annotations

import errno
import os
from collections.abc import Iterable

from firmware_bridge.errors import BoardlifeError, file_error
from firmware_bridge.sources.source import Warn


def text_cell(text: str) -> str:
    """A user's text as one cell, quoted where need be, that no spreadsheet takes for a formula."""
    if text.startswith(("=", "+", "-", "@", "\t", "\r")):  # a spreadsheet would run it
        text = "'" + text
    return '"' + text.replace('"', '""') + '"' if set(text) & set('",;\r\n') else text


def header_line(names: Iterable[str]) -> str:
    """A row of text cells, with its line end."""
    return ",".join(map(text_cell, names)) + "\n"


def number_line(values: Iterable[float | None]) -> str:
    """A row of numbers, with its line end. A gap is an empty cell."""
    return ",".join(["" if value is None else f"{value + 0.0:.12g}" for value in values]) + "\n"


class CsvFile:
    """A CSV file that is written a row at a time. Its failures are BoardlifeErrors."""

    def __init__(self, path: str, names: Iterable[str], what: str, append: bool, warn: Warn | None = None) -> None:
        """With `append`, a file that has this header is added to; else it is started anew.

        With `warn`, as for a live source, each row is written at once, and a full disk only loses rows.
        """
        self._warn, self._failing = warn, False
        self._path, self._action = path, f"write {what}"
        header = header_line(names).encode(errors="replace")
        try:
            append = append and os.path.isfile(path) and os.path.getsize(path) > 0
            self._file = open(path, "r+b" if append else "wb", 0 if warn else -1)  # noqa: SIM115
            if not append:
                self._file.write(header)
            elif self._file.read(len(header)) == header:
                self._drop_partial_row()
            else:
                self._file.close()
                raise BoardlifeError(f"{path}: it holds other columns than {what}: name another file")
        except OSError as error:
            raise file_error(path, self._action, error) from None

    def _drop_partial_row(self) -> None:
        """A run that was killed may have left half a row."""
        start = self._file.seek(max(0, self._file.seek(0, os.SEEK_END) - 65536))
        self._file.seek(start + self._file.read().rfind(b"\n") + 1)
        self._file.truncate()

    def write(self, line: str, flush: bool) -> None:
        """Append a row that has its line end."""
        try:
            if self._warn:
                self._write_live(line.encode())
            else:
                self._file.write(line.encode())
                if flush:
                    self._file.flush()
        except OSError as error:
            problem = file_error(self._path, self._action, error)
            if not self._warn:
                raise problem from None
            if not self._failing:
                self._warn(f"{problem}; monitoring goes on, and rows are left out until it can be")
            self._failing = True

    def _write_live(self, row: bytes) -> None:
        """Whole or not at all."""
        written = self._file.write(row)
        if written < len(row):
            self._file.truncate(self._file.seek(-written, os.SEEK_CUR))
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))
        self._failing = False

    def close(self) -> None:
        try:
            self._file.close()
        except OSError as error:
            raise file_error(self._path, self._action, error) from None
