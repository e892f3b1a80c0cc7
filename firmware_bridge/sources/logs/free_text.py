"""Lines as people's scripts print them: a time somewhere, and numbers among words. The words name the numbers."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Sequence

from firmware_bridge import units
from firmware_bridge.sources.logs import numbers
from firmware_bridge.sources.logs.cells import SPACES
from firmware_bridge.sources.logs.formats import Format, Lines, Rows
from firmware_bridge.sources.logs.keyed import split_prefix
from firmware_bridge.sources.logs.layout import KEYED, Layout, is_comment
from firmware_bridge.sources.logs.timestamps import YEAR_UNSTATED, parse_timestamp

Field = tuple[str, int]  # a name, which may be empty, and how many before it in the line have the same

_MONTH = r"(?:Jan|Feb|Mar|Apr|May|Jun|Jul|Aug|Sep|Oct|Nov|Dec)[a-z]*\.?"
_STAMP = re.compile(
    r"(?<![\w.:])(?:(?:Mon|Tue|Wed|Thu|Fri|Sat|Sun)[a-z]*,? +)?"
    rf"(?:(?:(?P<date>\d{{1,4}}[-/.]\d\d?[-/.]\d{{1,4}})|(?P<day>\d\d?[ -]{_MONTH}|{_MONTH} +\d\d?)"
    r"(?:,?[ -](?P<year>\d{4}))?)[ T,;_-]{1,3})?"
    r"(?P<clock>\d\d?:\d\d?:\d\d?(?:\.\d+|,\d{3}(?= +(?:[-\[]|[A-Za-z_]{4})))?(?: ?[AP]M\b)?|\d\d?:\d\d(?![\d:]))"
    r"(?P<zone>Z\b| ?[-+]\d\d:?\d\d\b| (?:UTC|[A-Z]{2,3}T)\b(?! ?[:=]))?"
    r"(?(day)(?(year)|(?: (?:[-+]\d\d )?(?P<late_year>\d{4})\b)?))"
)
_VALUE = re.compile(
    r"(?:(?<![\w.])[-+]?\d+(?:\.\d+|(?P<comma>,\d+))?(?:[eE][-+]?\d+)?(?![\d.]*\d|x[\da-fA-F])"
    r"|\b(?:nan|NaN|None|null|N/A)\b)"
)
_UNIT = re.compile(r"\]? ?([^\s\d,;|:=/()\[\]<>\"]{1,10})(?![^\s,;|/)\]>\"])(?! ?[:=])")
_FILLER = re.compile(r"^(?:DEBUG|INFO|WARNING)\b|\b(?:is|was)$")
_MAX_LINE = 2000


def _cut_time(line: str) -> tuple[str, str]:
    """The line's time, which is empty where it has none, and the line without it."""
    if stamp := _STAMP.search(line):
        date = stamp["date"] or ""
        if stamp["day"]:
            date = f"{stamp['day'].replace('-', ' ')} {stamp['year'] or stamp['late_year'] or YEAR_UNSTATED}"
        time = f"{date} {stamp['clock']}".strip()
        zoned = time + (stamp["zone"] or "")
        return zoned if parse_timestamp(zoned) else time, f"{line[: stamp.start()]},{line[stamp.end() :]}"
    return split_prefix(line)


def _name(before: str) -> str:
    """The last few words before a number, back to the nearest punctuation."""
    phrase = re.split(r"[,;|<{\]]|: | - |:(?=\w)", before.rstrip(" \t:=@[('\""))[-1]
    words = _FILLER.sub("", phrase.strip(" \t'\"")).split()[-3:]
    return " ".join(words) if any(map(str.isalpha, phrase)) else ""


def _parse(line: str) -> tuple[str, dict[Field, str]]:
    """The line's time, and each number with its unit."""
    if len(line) > _MAX_LINE or is_comment([line]):
        return "", {}
    time, rest = _cut_time(line)
    cells: dict[Field, str] = {}
    seen, at = Counter[str](), 0
    while value := _VALUE.search(rest, at):
        name, at = _name(rest[at : value.start()]), value.end()
        if value["comma"] and (not name or re.search(r"\d\.\d", rest)):  # the comma parts two values
            at = value.start("comma")
        cell = rest[value.start() : at]
        if (unit := _UNIT.match(rest, at)) and units.is_known(unit[1].rstrip(".")):
            cell, at = f"{cell} {unit[1].rstrip('.')}", unit.end()
        cells[name, seen[name]] = cell
        seen[name] += 1
    return time, cells


def _is_misread(layout: Layout, line: str, cells: Sequence[str]) -> bool:
    """Whether cutting this line at the layout's separator loses its time, its names or most of its numbers."""
    stamp = _STAMP.search(line)
    if stamp and (not any(map(parse_timestamp, cells)) or (stamp["day"] and layout.separator == SPACES)):
        return True
    if stamp and stamp["date"] and not any((time := parse_timestamp(cell)) and time.has_date for cell in cells):
        return True
    if any(re.search(r"[^\W\d]\w*[)\]]? ?[:=] ?(?:-?\d|$)", cell) and not parse_timestamp(cell) for cell in cells):
        return True
    return len(_parse(line)[1]) > 2 * sum(map(numbers.is_number, cells))


def _unnamed(cells: Sequence[Field] | dict[Field, str]) -> int:
    return sum(not name for name, _ in cells)


def recognise(head: Sequence[str], layout: Layout | None) -> Format | None:
    """The format of lines that mostly follow one pattern, unless cutting them by `layout` reads them well."""
    if layout and layout.separator != KEYED:
        last = list(zip(layout.lines, layout.rows))[-9:]
        if 2 * sum(_is_misread(layout, head[line - 1], cells) for line, cells in last) <= len(last):
            return None
    records = [record for record in map(_parse, head) if record[1]]
    patterns = Counter(tuple(cells) for _, cells in records)
    if not patterns:
        return None
    usual, count = patterns.most_common(1)[0]
    if count < 2 or 3 * count < len(records):
        return None
    # A name that is rare, or in lines with other unnamed numbers, is a message's and not a column's.
    common = [p for p, n in patterns.items() if n > 1 and 10 * n >= count and _unnamed(p) == _unnamed(usual)]
    fields = list(dict.fromkeys(field for pattern in (usual, *common) for field in pattern))
    is_timed = 2 * sum(bool(time) for time, _ in records) > len(records)

    def rows(lines: Lines) -> Rows:
        yield 0, ["time"] * is_timed + [name for name, _ in fields]
        for number, line in lines:
            time, cells = _parse(line)
            if _unnamed(cells) == _unnamed(usual) and not cells.keys().isdisjoint(fields):
                yield number, [time] * is_timed + [cells.get(field, "") for field in fields]
            elif line.strip():
                yield number, []

    return Format("numbers among words", rows)
