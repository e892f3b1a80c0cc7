"""Shell loops of lm-sensors' `sensors` or `sensors -u`, with or without `date`."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Iterator, Sequence

from firmware_bridge.sources.logs.formats import Lines, Rows
from firmware_bridge.sources.logs.formats.dates import split_date
from firmware_bridge.sources.logs.formats.readings import Record, dated_rounds, rounds, tabulate, title

NAME = "a loop of lm-sensors"

_CHIP = re.compile(r"[\w.-]+-(?:isa|pci|i2c|spi|acpi|virtual|hid|mdio|scsi|sdio)-[\da-f-]+")
_READING = re.compile(r"([^:]{1,40}): +([-+]?[\d.]+) ?(°?[CF]|[mkMu]?[VAWJ]|RPM|%(?: ?RH)?|[kMG]?Hz)(?: +\(.*| +\w+)?")
_RAW_READING = re.compile(r"([a-z]+)\d+_(?:input|average): ([-+]?[\d.]+)")
_RAW_UNITS = {"temp": "°C", "in": "V", "fan": "rpm", "power": "W", "curr": "A", "energy": "J", "humidity": "%"}
_NO_READING = re.compile(
    r"Adapter: .*|\(.*|[a-z]+\d+_\w+: [-\d.]+|[^:]+: +(?:N/A|FAULT|ALARM|OK|(?:dis|en)abled).*|[-=]*"
)


def _records(lines: Lines) -> Iterator[Record]:
    """Each title begins with its chip and a tab."""
    chip = label = ""
    for number, line in lines:
        time, text = split_date(line)
        text = text.strip(" \t,;")
        if raw := _RAW_READING.fullmatch(text):
            yield Record(number, time, [(f"{chip}\t{title(label, _RAW_UNITS.get(raw[1], ''))}", raw[2])])
        elif match := _READING.fullmatch(text):
            yield Record(number, time, [(f"{chip}\t{title(match[1], match[3].replace('RPM', 'rpm'))}", match[2])])
        elif _CHIP.fullmatch(text):
            chip = text
            if time:
                yield Record(number, time)
        elif text.endswith(":") and not time:
            label = text[:-1]
        elif time or not _NO_READING.fullmatch(text):
            yield Record(number, time)


def fits(head: Sequence[str]) -> bool:
    """Whether most lines that say anything are readings or dates."""
    records = list(_records(enumerate(head, 1)))
    return 3 * sum(bool(record.readings) for record in records) > len(records)


def rows(head: Sequence[str], lines: Lines) -> Rows:
    """A row for each round. A label that several chips share gets the chip's name before it."""
    join = dated_rounds if any(record.time for record in _records(enumerate(head, 1))) else rounds
    table = tabulate(lambda some: join(_records(some)), head, lines)
    number, titles = next(table)
    labels = [header.rpartition("\t")[2] for header in titles]
    counts = Counter(labels)
    yield number, [full.replace("\t", " ") if counts[label] > 1 else label for full, label in zip(titles, labels)]
    yield from table
