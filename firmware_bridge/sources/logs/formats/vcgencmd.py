"""Shell loops of `date`, the Raspberry Pi's `vcgencmd` and sysfs temperatures, in any order, on one line or several."""

from __future__ import annotations

import re
from collections.abc import Iterator, Sequence

from firmware_bridge import units
from firmware_bridge.sources.logs.formats import Lines, Rows
from firmware_bridge.sources.logs.formats.dates import split_date
from firmware_bridge.sources.logs.formats.readings import Record, dated_rounds, rounds, tabulate, title

NAME = "a shell loop of date and vcgencmd"

_LONGEST_LINE = 2000
_OWN_MEASURE = re.compile(r"\d'C|frequency\(\d+\)=|\bvolt(?:\(\d+\))?=[\d.]+V|throttled=0x")
_READING = re.compile(
    r"(?:(?P<rail>\w+) (?:volt|current)\(\d+\)="  # of pmic_read_adc
    r"|(?:(?P<label>[A-Za-z][\w ]{0,30}?) ?(?:=>|:)\s*)?(?:(?P<name>[A-Za-z][\w.]*)(?:\((?P<clock>\d+)\))?=)?)"
    r"(?P<value>0x[\da-fA-F]+|[-+]?\d+(?:\.\d+)?)(?P<unit> ?['°][CF]| ?[kMG]?Hz|[A-Za-z%]{1,3})?(?![^\s,;|])"
)
_BETWEEN = re.compile(r"(?:[\s,;|\[\]\"]|[-:=]+(?![\d-]))*")
_CLOCKS = {"1": "core", "45": "arm", "48": "arm", "46": "v3d", "28": "h264"}


def _reading(match: re.Match[str]) -> tuple[str, str]:
    name, value, unit = match["rail"] or match["name"], match["value"], units.canonical(match["unit"] or "")
    if match["clock"]:
        name, unit = f"{name}_{_CLOCKS.get(match['clock'], match['clock'])}", "Hz"
    name = " ".join(filter(None, (match["label"], name)))
    if value.startswith("0x"):
        value = str(int(value, 16))
    elif unit == "M":
        unit = "MB"
    elif not unit and re.fullmatch(r"\d{5}|1[0-2]\d{4}", value) and re.search(r"^$|temp|therm|^cpu$", name.lower()):
        name, unit = name or "sys_temp", "m°C"
    return title(name or ("temp" if units.is_temperature(unit) else "value"), unit), value


def _record(number: int, line: str, unix_time: bool) -> Record:
    """Only a line that is understood to its end gives anything, so a damaged one gives no wrong value."""
    time, rest = split_date(line, unix_time) if len(line) < _LONGEST_LINE else ("", "")
    readings, at = [], 0
    while (between := _BETWEEN.match(rest, at)) and between.end() < len(rest):
        match = _READING.match(rest, between.end())
        if match is None:
            return Record(number)
        readings.append(_reading(match))
        at = match.end()
    return Record(number, time, readings)


def _records(head: Sequence[str], lines: Lines) -> Iterator[Record]:
    unix_time = not any(split_date(line[:_LONGEST_LINE], unix_time=False)[0] for line in head)
    return (_record(number, line, unix_time) for number, line in lines if line.strip(" \t-=*#"))


def fits(head: Sequence[str]) -> bool:
    """Whether most lines are dates and measures, and not a table that has such a measure among its cells."""
    records = list(_records(head, enumerate(head, 1)))
    understood = [record for record in records if record.time or record.readings]
    if 2 * len(understood) <= len(records) or not any(record.readings for record in records):
        return False
    texts = [head[record.line - 1] for record in understood]
    if any(_OWN_MEASURE.search(text) and "=" in text for text in texts):
        return True
    date_stands_alone = 5 * sum(not record.readings for record in understood) > len(understood)
    in_words = understood[0].line == records[0].line and re.match(r"[^\W\d]+\.? [^,;\t]*$", texts[0])
    return bool(understood[0].time and in_words) or date_stands_alone


def rows(head: Sequence[str], lines: Lines) -> Rows:
    """A row for each round of the loop."""
    join = dated_rounds if any(record.time for record in _records(head, enumerate(head, 1))) else rounds
    return tabulate(lambda some: join(_records(head, some)), head, lines)
