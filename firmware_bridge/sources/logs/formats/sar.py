"""sysstat's `sar`, and `sadf -d`. Sections come in turn for each interval, or one after another for a whole day."""

from __future__ import annotations

import re
from collections.abc import Iterator, Sequence

from firmware_bridge.sources.logs.formats import Lines, Rows
from firmware_bridge.sources.logs.formats.readings import title
from firmware_bridge.sources.logs.timestamps import parse_timestamp
from firmware_bridge.typed import NamedTuple

NAME = "sar"

_DAY_S = 86400
_BANNER = re.compile(r"Linux \S+ \(.*?\)\s+(\S+)")
_TIMED = re.compile(r"(\d\d:\d\d:\d\d(?: [AP]M)?)\s+(\S.*)")
_SADF_HEADER = "# hostname;interval;timestamp;"
_NUMBER = re.compile(r"-?\d+(?:[.,]\d+)?")
_ITEMS = ("CPU", "TEMP", "FAN", "IN", "IFACE", "DEV", "INTR", "TTY", "FILESYSTEM", "BAT")  # each names a row's subject
_LEFT_OUT = ("DEVICE", "%temp", "%in", "drpm")  # a chip's name, and readings as a share of its limits
_UNITS = {"degC": "°C", "inV": "V", "rpm": "rpm", "MHz": "MHz"}


class _Entry(NamedTuple):
    """A row of one section. It has no cells if it was not understood."""

    line: int
    time: str = ""
    section: str = ""  # its header
    item: str = ""  # which CPU, sensor or interface; empty for all together
    cells: Sequence[tuple[str, str]] = ()


def _entry(line: int, time: str, names: Sequence[str], cells: Sequence[str]) -> _Entry:
    if len(cells) != len(names):
        return _Entry(line)
    row = {name: cell for name, cell in zip(names, cells) if name not in _LEFT_OUT}
    item = " ".join(row.pop(name) for name in _ITEMS if name in row)
    values = [(name, cell.replace(",", ".")) for name, cell in row.items() if _NUMBER.fullmatch(cell)]
    return _Entry(line, time, " ".join(names), "" if item in ("all", "-1") else item, values)


class _Calendar:
    """Dates the rows: only a report's first line has the date, and each section passes midnight on its own."""

    def __init__(self) -> None:
        self._day = 0
        self._orders: tuple[int | None, ...] = (None, None)  # the last date, read month first and day first
        self._last: dict[str, float] = {}

    def begin_report(self, date: str) -> None:
        """Of the ways to read a later report's date, the one that comes soonest after the last is taken."""
        if stamp := parse_timestamp(date):
            orders = stamp.month_first, stamp.day_first
            steps = [new - old for new, old in zip(orders, self._orders) if new and old]
            self._day = self._day + min(steps, key=abs) if steps else orders[0] or orders[1] or 0
            self._orders, self._last = orders, {}

    def seconds(self, section: str, clock: str) -> str:
        """Since 1970, or since the first midnight in a report with no date."""
        stamp = parse_timestamp(clock)
        if stamp is None:
            return ""
        last = self._last.get(section, self._day * _DAY_S)
        time = last // _DAY_S * _DAY_S + stamp.seconds
        self._last[section] = time = time + _DAY_S * (time < last - _DAY_S / 2)
        return f"{time:.0f}"


def _sar_entries(lines: Lines) -> Iterator[_Entry]:
    names, calendar = list[str](), _Calendar()
    for number, line in lines:
        if banner := _BANNER.match(line):
            calendar.begin_report(banner[1])
        elif timed := _TIMED.match(line):
            cells = timed[2].split()
            if "RESTART" in cells:
                continue
            if not any(map(_NUMBER.fullmatch, cells)):
                names = cells
            else:
                yield _entry(number, calendar.seconds(" ".join(names), timed[1]), names, cells)
        elif line.strip() and not re.match(r"[^\W\d][\w. ]* ?: ", line):  # `Average:`, in any language
            yield _Entry(number)


def _sadf_entries(lines: Lines) -> Iterator[_Entry]:
    names: list[str] = []
    for number, line in lines:
        cells = line.split(";")
        if line.startswith(_SADF_HEADER):
            names = cells[3:]
        elif line.strip() and "LINUX-RESTART" not in line:
            yield _entry(number, cells[2], names, cells[3:]) if len(cells) > 3 else _Entry(number)


def _entries(head: Sequence[str], lines: Lines) -> Iterator[_Entry]:
    return _sadf_entries(lines) if any(line.startswith(_SADF_HEADER) for line in head) else _sar_entries(lines)


def fits(head: Sequence[str]) -> bool:
    """Whether rows follow one of the tool's headers."""
    return any(entry.cells for entry in _entries(head, enumerate(head, 1)))


def rows(head: Sequence[str], lines: Lines) -> Rows:
    """A series for each reading, with its CPU or sensor after its name where a section has several.

    Averages are left out. The rows are in long form, since a section may begin anywhere in the file.
    """
    first = [entry for entry in _entries(head, enumerate(head, 1)) if entry.cells]
    items: dict[str, set[str]] = {}
    for entry in first:
        items.setdefault(entry.section, set()).add(entry.item)

    owners: dict[str, list[str]] = {}  # the sections that use each name: NFS and TCP both have `retrans/s`
    yield first[0].line, ["time (s)", "series", "value"]
    for line, time, section, item, cells in _entries(head, lines):
        if not cells:
            yield line, []
        suffix = f" {item}" if item and items.get(section) != {item} else ""
        for name, cell in cells:
            sections = owners.setdefault(name + suffix, [])
            if section not in sections:
                sections.append(section)
            twin = f" #{place + 1}" if (place := sections.index(section)) else ""
            yield line, [time, title(name + suffix + twin, _UNITS.get(name, "")), cell]
