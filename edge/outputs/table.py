"""CSV output."""

from __future__ import annotations

from collections.abc import Iterable


def header_line(names: Iterable[str]) -> str:
    cells = []
    for name in names:
        if name.startswith(("=", "+", "-", "@", "\t", "\r")):  # a spreadsheet would run it
            name = "'" + name
        cells.append('"' + name.replace('"', '""') + '"' if set(name) & set('",;\r\n') else name)
    return ",".join(cells) + "\n"


def number_line(values: Iterable[float | None]) -> str:
    """A gap is an empty cell."""
    return ",".join(["" if value is None else f"{value + 0.0:.12g}" for value in values]) + "\n"
