"""NVIDIA Jetson's `tegrastats`: a line for each interval, with a timestamp from JetPack 5 on."""

from __future__ import annotations

import re
from collections.abc import Iterator, Sequence

from firmware_bridge.sources.logs.formats import Lines, Rows
from firmware_bridge.sources.logs.formats.dates import from_month_first, split_date
from firmware_bridge.sources.logs.formats.readings import Record, tabulate, title

NAME = "tegrastats"

_POWERED_OFF_C = -256
_START = re.compile(r"\bRAM \d+/\d+MB \(lfb ")
_OWN_TIME = re.compile(r"\d\d-\d\d-\d{4} \d\d:\d\d:\d\d")
_CORES = re.compile(r"\b(?:CPU|cpu) \[([^\]]*)\](?:@(\d+))?")
_FIELDS = (
    (re.compile(r"(?<!\S)([\w-]+)@(-?\d+(?:\.\d+)?)C\b"), "°C"),
    (re.compile(r"\b(\w+) (\d+)(?:mW)?/\d+(?:mW)?(?![^\s/])"), "mW"),  # now, and then the average since the start
    (re.compile(r"\b([A-Z]\w+) (\d+)%"), "%"),
    (re.compile(r"\b(RAM|SWAP) (\d+)/\d+MB"), "MB"),
)


def _readings(text: str) -> Iterator[tuple[str, str]]:
    for pattern, unit in _FIELDS:
        for name, value in pattern.findall(text):
            yield title(name, unit), "" if float(value) == _POWERED_OFF_C else value
    if cores := _CORES.search(text):
        # A core that is off does no work, so it counts as idle.
        if loads := re.findall(r"(\d+)%", cores[1]):
            yield "cpu_load (%)", f"{sum(map(int, loads)) / (cores[1].count(',') + 1):g}"
        if clocks := re.findall(r"@(\d+)", cores[0]):
            yield "cpu_freq (MHz)", max(clocks, key=int)


def _records(lines: Lines) -> Iterator[Record]:
    for number, line in lines:
        starts = list(_START.finditer(line))
        if len(starts) == 1:  # two are a line that was cut short, and the next
            before, text = line[: starts[0].start()].strip(), line[starts[0].start() :]
            time = from_month_first(before) if _OWN_TIME.fullmatch(before) else split_date(before)[0]
            yield Record(number, time, list(_readings(text)))
        elif line.strip():
            time, rest = split_date(line)
            yield Record(number, "" if rest.strip() else time)


def _dated(lines: Lines) -> Iterator[Record]:
    """A loop may print `date` on the line before."""
    time = ""
    for record in _records(lines):
        if record.readings or not record.time:
            yield record._replace(time=record.time or time)
        time = "" if record.readings else record.time


def fits(head: Sequence[str]) -> bool:
    """Whether a line has the account of memory that each of the tool's lines begins with."""
    return any(map(_START.search, head))


def rows(head: Sequence[str], lines: Lines) -> Rows:
    """Temperatures, each rail's present power, loads and memory. A sensor that is powered off gives a gap."""
    return tabulate(_dated, head, lines)
