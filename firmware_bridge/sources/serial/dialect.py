"""Learns how a rig writes its readings, from the first lines that repeat a shape."""

from __future__ import annotations

from collections import deque
from collections.abc import Sequence

from firmware_bridge.columns import match_column, parse_header
from firmware_bridge.sources.logs import numbers
from firmware_bridge.sources.logs.cells import SPACES, split_line
from firmware_bridge.sources.logs.keyed import parse_keyed
from firmware_bridge.sources.logs.layout import Layout, check_width, keyed_layout
from firmware_bridge.sources.logs.timestamps import parse_timestamp
from firmware_bridge.typed import NamedTuple

MAX_LINES_KEPT = 200  # lines


class _Line(NamedTuple):
    number: int
    shape: tuple[str, ...]  # its names; or its separator, and an empty name for each cell
    cells: list[str]

    @property
    def is_keyed(self) -> bool:
        return self.shape[-1] != ""


def separator_of(line: str) -> str:
    """The likeliest separator of one line, or SPACES."""
    return next((mark for mark in "\t;,|" if mark in line), SPACES)


def cells_of(line: str, separator: str) -> list[str]:
    """A line's cells. Sketches often print a separator after the last value too, which makes no cell."""
    return split_line(line.removesuffix(separator), separator)


def _is_value(cell: str) -> bool:
    return numbers.is_number(cell) or (
        bool(cell) and numbers.is_failed(cell) and cell.strip("-?*.#") != "" and "#" not in cell
    )


class FormatDetector:
    """Collects a rig's first lines, until they show a layout."""

    def __init__(self, name: str, wanted: Sequence[str]) -> None:
        """It listens on for `wanted` names, which a rig may send only now and then."""
        self._name, self._wanted = name, [name for name in wanted if not name.isdigit()]
        self._lines: deque[_Line] = deque(maxlen=MAX_LINES_KEPT)
        self._texts: deque[str] = deque(maxlen=8)
        self.last_text = ""

    def add_line(self, number: int, line: str, first: bool) -> None:
        """Take a line. The `first` since the port opened may lack its beginning, so its cells are not trusted."""
        record, separator = parse_keyed(line), separator_of(line)
        cells = [cell.strip() for cell in cells_of(line, separator)]
        values = sum(_is_value(cell) or bool(parse_timestamp(cell)) for cell in cells)
        if record and any(map(_is_value, record.values())):
            self._lines.append(_Line(number, tuple(record), list(record.values())))
        elif values and (values == len(cells) or (separator != SPACES and 2 * values >= len(cells))):
            if not first:
                self._lines.append(_Line(number, (separator, *[""] * len(cells)), cells))
        else:
            self._texts.append(line)
        self.last_text = line

    def forget(self) -> None:
        """Drop the readings so far: amid noise, a line that looks like a number is an accident."""
        self._lines.clear()

    def _tabular(self, last: _Line, alike: list[_Line]) -> Layout:
        separator, width = last.shape[0], len(last.cells)
        header: list[str] = []
        for text in self._texts:
            names = [cell.strip() for cell in cells_of(text.lstrip("# "), separator)]
            # With spaces, or one value a line, a banner looks like a header: trust it if it has a wanted name.
            plausible = separator != SPACES or any(
                match_column(list(map(parse_header, names)), w) for w in self._wanted
            )
            if len(names) == width and all(names) and not any(map(numbers.is_number, names[:1])) and plausible:
                header = names
        columns = [
            parse_header(name) for name in header or (["value"] if width == 1 else map(str, range(1, width + 1)))
        ]
        numbered = [line.number for line in alike]
        return Layout(separator, columns, header, [], numbered[0], width, [line.cells for line in alike], numbered)

    def layout(self, strict: bool) -> Layout | None:
        """The layout of the lines so far, or None. Raises BoardlifeError if it has too many columns.

        If `strict`, there is one only once a shape has come twice or follows its header, and all that is wanted is
        there.
        """
        if not self._lines:
            return None
        last = self._lines[-1]
        alike = [line for line in self._lines if line.shape == last.shape]
        if not last.is_keyed:
            layout = self._tabular(last, alike)
            check_width(len(layout.columns), self._name)
            return layout if not strict or layout.header or len(alike) > 1 else None
        cycle = [line for line in self._lines if line.number >= alike[0].number and line.is_keyed]
        names = list(dict.fromkeys(name for line in cycle for name in line.shape))
        check_width(len(names), self._name)
        layout = keyed_layout(names, {line.number: dict(zip(line.shape, line.cells)) for line in cycle})
        complete = all(match_column(layout.columns, name) for name in self._wanted)
        return layout if not strict or (len(alike) > 1 and (complete or len(alike) > 30)) else None
