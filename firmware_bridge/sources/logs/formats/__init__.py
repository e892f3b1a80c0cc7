"""The formats of named tools, each in a module of its own, which turns the tool's lines into a plain table."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Sequence

from firmware_bridge.typed import NamedTuple

Lines = Iterable[tuple[int, str]]  # each with its number
Rows = Iterator[tuple[int, list[str]]]  # each with the number of its line


class Format(NamedTuple):
    """A tool's format. The first of its rows is the header; a row with no cells is a line that was not understood."""

    name: str
    rows: Callable[[Lines], Rows]


def recognise(head: Sequence[str], file_name: str) -> Format | None:
    """The format of the file that begins with these lines, or None if it is no named tool's."""
    return None
