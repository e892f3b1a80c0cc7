"""Counts the rows and cells that a reader left out, to report them at the end."""

from __future__ import annotations

from collections import Counter

from firmware_bridge.sources.source import Warn

_LINES_NAMED = 5


class SkipCounts:
    """Counts what was left out by cause, and keeps the first few line numbers of each."""

    def __init__(self) -> None:
        self._counts: Counter[tuple[str, str]] = Counter()
        self._lines: dict[tuple[str, str], list[int]] = {}

    def add(self, cause: str, line: int, column: str = "") -> None:
        """Count a row as left out for this cause; or, with `column`, one of its cells."""
        self._counts[cause, column] += 1
        if self._counts[cause, column] <= _LINES_NAMED:
            self._lines.setdefault((cause, column), []).append(line)

    def names_no_more_lines(self, cause: str, column: str) -> bool:
        """Whether all the lines that the report will name for this cause are known."""
        return self._counts[cause, column] >= _LINES_NAMED

    def add_unnamed(self, cause: str, column: str, count: int) -> None:
        """Count many cells at once, for a cause that `names_no_more_lines`."""
        self._counts[cause, column] += count

    def report(self, name: str, warn: Warn) -> None:
        """Warn of all that was left out of the source `name`, and start afresh. Columns that fail together share a
        line.
        """
        messages: dict[tuple[str, str], list[str]] = {}
        for (cause, column), count in self._counts.items():
            more = f" and {count - _LINES_NAMED:,} more" if count > _LINES_NAMED else ""
            places = f"line{'s' * (count > 1)} {', '.join(map(str, self._lines[cause, column]))}{more}"
            messages.setdefault((places, cause), []).append(column)
        for (places, cause), columns in messages.items():
            warn(": ".join(filter(None, (name, places, ", ".join(columns), cause))))
        self._counts.clear()
        self._lines.clear()
