"""CSV output."""

from __future__ import annotations

from collections.abc import Iterable


def text_cell(text: str) -> str:
    if text.startswith(("=", "+", "-", "@", "\t", "\r")):  # a spreadsheet would run it
        text = "'" + text
    return '"' + text.replace('"', '""') + '"' if set(text) & set('",;\r\n') else text


def header_line(names: Iterable[str]) -> str:
    return ",".join(map(text_cell, names)) + "\n"


def number_line(values: Iterable[float | None]) -> str:
    """A gap is an empty cell."""
    return ",".join(["" if value is None else f"{value + 0.0:.12g}" for value in values]) + "\n"
