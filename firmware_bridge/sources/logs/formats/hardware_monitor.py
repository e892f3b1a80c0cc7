"""Open Hardware Monitor and LibreHardwareMonitor: a row of sensor identifiers above the row of names."""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence

from firmware_bridge.sources.logs.cells import split_line
from firmware_bridge.sources.logs.formats import Lines, Rows
from firmware_bridge.sources.logs.formats.dates import from_month_first
from firmware_bridge.sources.logs.formats.readings import title

NAME = "Open Hardware Monitor"

_UNITS = {
    "temperature": "°C",
    "load": "%",
    "control": "%",
    "level": "%",
    "power": "W",
    "voltage": "V",
    "current": "A",
    "clock": "MHz",
    "fan": "rpm",
    "data": "GB",
    "smalldata": "MB",
}


def _titles(identifiers: Sequence[str], names: Sequence[str]) -> list[str]:
    """An identifier such as `/hdd/0/temperature/0` gives the unit, and the device that tells twins apart."""
    sensors = []
    for identifier, name in zip(identifiers, names):
        *device, kind, _ = ["", "", *identifier.split("/")]
        sensors.append((" ".join(filter(None, device)), title(name, _UNITS.get(kind, ""))))
    counts = Counter(header for _, header in sensors)
    return [f"{device} {header}" if counts[header] > 1 else header for device, header in sensors]


def fits(head: Sequence[str]) -> bool:
    """Whether identifiers stand above as many names."""
    if len(head) < 2 or not head[0].startswith(",/"):
        return False
    names = split_line(head[1], ",")
    return names[0] == "Time" and len(names) == len(split_line(head[0], ","))


def rows(head: Sequence[str], lines: Lines) -> Rows:
    """The rows, whose dates have the month first in every country."""
    titles = _titles(split_line(head[0], ","), split_line(head[1], ","))
    yield 2, titles
    same_sensors = True
    for number, line in lines:
        if line.startswith(",/"):  # the next day's file, joined to this one
            same_sensors = line == head[0]
        elif line.strip() and not line.startswith("Time,"):
            time, *cells = line.split(",")
            yield number, [from_month_first(time), *cells] if same_sensors and len(cells) + 1 == len(titles) else []
