"""stressberry's YAML: a whole list for each quantity, one after another."""

from __future__ import annotations

import math
import re
from array import array
from collections.abc import Sequence

from firmware_bridge.errors import BoardlifeError
from firmware_bridge.sources.logs.formats import Lines, Rows

NAME = "stressberry"

MAX_VALUES = 2_000_000  # no row is whole before the last list, so all are held: 11 days at the tool's usual rate
_TITLES = {
    "time": "time (s)",
    "temperature": "temperature (°C)",
    "cpu frequency": "cpu frequency (MHz)",
    "ambient": "ambient (°C)",
}
_LIST_START = re.compile(rf"({'|'.join(_TITLES)}):\s*(\[.*)?")


def _number(text: str) -> float:
    try:
        return float(text)
    except ValueError:
        return math.nan


def fits(head: Sequence[str]) -> bool:
    """Whether one of the tool's lists begins."""
    for line, following in zip(head, [*head[1:], ""]):
        if (start := _LIST_START.fullmatch(line)) and (start[2] or following.lstrip().startswith("- ")):
            return True
    return False


def rows(head: Sequence[str], lines: Lines) -> Rows:
    """The lists side by side. Raises BoardlifeError if they are too long, or have no times beside them."""
    lists: dict[str, array[float]] = {}
    name, count = "", 0
    numbers = array("L")  # of the line that each time is on
    for number, line in lines:
        if start := _LIST_START.fullmatch(line):
            name, line = start[1], start[2] or ""
            if name in lists:
                raise BoardlifeError(f"line {number}: a second stressberry run begins: give each a file of its own")
            lists[name] = array("d")
        elif line[:1].isalpha():
            name = ""
        if name and not line.startswith("#"):
            values = [_number(item) for item in line.strip().removeprefix("- ").strip("[]").split(",") if item]
            lists[name].extend(values)
            numbers.extend([number] * len(values) * (name == "time"))
            if (count := count + len(values)) > MAX_VALUES:
                raise BoardlifeError(f"a stressberry file may hold {MAX_VALUES:,} values: save a longer one as CSV")
    if not numbers:
        raise BoardlifeError("this stressberry file has no list of times: it may be cut short, so copy it again")
    names = [name for name in _TITLES if not all(map(math.isnan, lists.get(name, ())))]
    yield 1, [_TITLES[name] for name in names]
    for i, number in enumerate(numbers):
        yield number, [repr(lists[name][i]) if i < len(lists[name]) else "" for name in names]
