"""Lines that name their own values (`name:value`, `name=value`, JSON), and a terminal's time prefixes."""

from __future__ import annotations

import re

from firmware_bridge import units
from firmware_bridge.typed import Any

_TIMESTAMP = r"\d{1,4}[-/.]\d\d?[-/.]\d{1,4}[ T]\d\d?:\d[\d:.+Z-]*"
# Tera Term's and minicom's brackets, the kernel's, and the Arduino IDE's arrow.
_PREFIX = re.compile(r"\[ *(\d[\w :./,+-]{2,40})\] ?|(\d\d?:\d\d:\d\d(?:\.\d+)?) -> ?")
_LEADING_TIMESTAMP = re.compile(rf"({_TIMESTAMP}|\d\d?:\d\d:\d\d[\d.]*)[\s,;]+")
_PAIR = (
    rf"([^\W\d][\w ./()\[\]°%-]{{0,60}}?) ?[:=] *({_TIMESTAMP}|\"[^\"]*\"|[^\s,;|=]*(?:,\d+(?![\w.]*[:=]))?)"
    r"(?: (?P<unit>[^\s\d,;|:=]{1,8})(?=[\s,;|]|$)(?! [:=]))?"
)
_BETWEEN = re.compile(r"[\s,;|]+|$")


def split_prefix(line: str) -> tuple[str, str]:
    """A terminal's time, which is empty where there is none, and the rest of the line."""
    match = _PREFIX.match(line)
    if match is None or (match[1] and ":" not in match[1] and not re.fullmatch(r"\d+\.\d+", match[1])):
        return "", line
    return match[1] or match[2], line[match.end() :]


def _flatten(value: Any, name: str, cells: dict[str, str]) -> None:
    if isinstance(value, (dict, list)):
        for key, inner in value.items() if isinstance(value, dict) else enumerate(value, 1):
            _flatten(inner, f"{name}.{key}" if name else str(key), cells)
    else:
        cells[name] = "" if value is None else str(int(value) if isinstance(value, bool) else value)


def parse_keyed(line: str) -> dict[str, str] | None:
    """Each name's cell; None unless the whole line is such pairs, so that a damaged line gives no value."""
    line, cells = line.strip(), dict[str, str]()
    if line.startswith("{"):
        import json  # a small Python may lack it, and reads other logs all the same

        try:
            _flatten(json.loads(line.rstrip(","), parse_float=str, parse_int=str), "", cells)
        except (ValueError, RecursionError):
            return None
        return cells or None
    at = 0
    if timestamp := _LEADING_TIMESTAMP.match(line):
        cells["timestamp"], at = timestamp[1], timestamp.end()
    elif "=" not in line and ":" not in line:
        return None
    pairs = re.compile(_PAIR)  # not on import, to spare a plain table the memory
    while True:
        pair = pairs.match(line, at)
        if pair is None or pair[1] in cells:
            return None
        has_unit = pair["unit"] and units.is_known(pair["unit"])
        at = pair.end() if has_unit else pair.end(2)
        cells[pair[1]] = line[pair.start(2) : at].strip('"')
        between = _BETWEEN.match(line, at)
        if between is None:
            return None
        if (at := between.end()) == len(line):
            return cells
