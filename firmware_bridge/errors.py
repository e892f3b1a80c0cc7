"""The error that bad input raises."""

from __future__ import annotations


class BoardlifeError(Exception):
    """Bad input. The message is one line: the file, the place, the cause and the cure."""


class UsageError(BoardlifeError):
    """The options are wrong, whatever the files hold."""


def file_error(path: str, action: str, error: OSError) -> BoardlifeError:
    """Word an operating-system failure, as in "x.csv: cannot read it: permission denied"."""
    return BoardlifeError(f"{path}: cannot {action}: {(error.strerror or str(error)).lower()}")
