"""Learns how a rig writes its readings, from the first lines that repeat a shape."""

from __future__ import annotations

from collections import deque
from collections.abc import Sequence
from typing import NamedTuple

from firmware_bridge.columns import match_column, parse_header
from firmware_bridge.sources.logs import numbers
from firmware_bridge.sources.logs.captures import keyed_layout
from firmware_bridge.sources.logs.cells import SPACES, split_line
from firmware_bridge.sources.logs.keyed import parse_keyed
from firmware_bridge.sources.logs.layout import Layout, check_width
from firmware_bridge.sources.logs.stamps import parse_stamp

REMEMBERED = 200  # lines


class _Line(NamedTuple):
    number: int
    shape: tuple[str, ...]  # its names; or its separator, and an empty name for each cell
    cells: list[str]


def separator_of(line: str) -> str:
    return next((mark for mark in "\t;,|" if mark in line), SPACES)


def cells_of(line: str, separator: str) -> list[str]:
    """Sketches often print a separator after the last value too."""
    return split_line(line.removesuffix(separator), separator)


def _is_value(cell: str) -> bool:
    return numbers.is_number(cell) or (
        bool(cell) and numbers.is_failed(cell) and cell.strip("-?*.#") != "" and "#" not in cell
    )


class Learner:
    def __init__(self, name: str, wanted: Sequence[str]) -> None:
        """It listens on for `wanted` names, which a rig may send only now and then."""
        self._name, self._wanted = name, [name for name in wanted if not name.isdigit()]
        self._lines: deque[_Line] = deque(maxlen=REMEMBERED)
        self._texts: deque[str] = deque(maxlen=8)
        self.last_text = ""

    def hear(self, number: int, line: str, first: bool) -> None:
        record, separator = parse_keyed(line), separator_of(line)
        cells = [cell.strip() for cell in cells_of(line, separator)]
        values = sum(_is_value(cell) or bool(parse_stamp(cell)) for cell in cells)
        if record and any(map(_is_value, record.values())):
            self._lines.append(_Line(number, tuple(record), list(record.values())))
        elif values and (values == len(cells) or (separator != SPACES and 2 * values >= len(cells))):
            if not first:
                self._lines.append(_Line(number, (separator, *[""] * len(cells)), cells))
        else:
            self._texts.append(line)
        self.last_text = line

    def forget(self) -> None:
        """Amid noise, a line that looks like a number is an accident."""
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

    def layout(self, patient: bool) -> Layout | None:
        """While `patient`, only once a shape has come twice or follows its header, and all that is wanted is there."""
        if not self._lines:
            return None
        last = self._lines[-1]
        alike = [line for line in self._lines if line.shape == last.shape]
        if last.shape[-1] == "":
            layout = self._tabular(last, alike)
            check_width(len(layout.columns), self._name)
            return layout if not patient or layout.header or len(alike) > 1 else None
        cycle = [line for line in self._lines if line.number >= alike[0].number and line.shape[-1]]
        names = list(dict.fromkeys(name for line in cycle for name in line.shape))
        check_width(len(names), self._name)
        layout = keyed_layout(names, {line.number: dict(zip(line.shape, line.cells)) for line in cycle})
        complete = all(match_column(layout.columns, name) for name in self._wanted)
        return layout if not patient or (len(alike) > 1 and (complete or len(alike) > 30)) else None
