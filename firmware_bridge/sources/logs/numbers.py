"""Numbers as locales, spreadsheets and instruments write them."""

from __future__ import annotations

import re
from collections.abc import Iterable

from firmware_bridge import units

OVERLOAD = 9e37  # SCPI writes ±9.9E37 for an open or overloaded channel, and 9.91E37 for NaN

_NUMBER = re.compile(
    r"(?P<sign>[-+(]?) ?(?P<digits>\d{1,3}(?:[ ']\d{3})+(?:[.,]\d+)?|[.,]?\d[\d.,]*)"
    r"(?P<exponent>[eE][-+]?\d+)?(?P<after>[-)]?) ?(?P<unit>[^\d\s.,:;|/=+-][^\d,:;|=]{0,11})?"
)
_GROUPED = {mark: re.compile(rf"[1-9]\d{{0,2}}(?:\{mark}\d{{3}})+") for mark in ".,"}
_FAILED = re.compile(
    r"[-+]?(nan|inf(inity)?|ovf|n/?a|null|none|nil|missing|error|err|open|ol|over(load)?|#.*|[-?*.]*)", re.I
)
_SIGNS = str.maketrans("−–\u00a0\u202f\u2009’．，－", "--   '.,-")


class AmbiguousNumberError(ValueError):
    """`1,234` where nothing says whether the comma is decimal."""


def is_failed(cell: str) -> bool:
    """Whether a cell is empty, or one of the words for a reading that failed."""
    return bool(_FAILED.fullmatch(cell.strip()))


def _unwrapped(cell: str) -> str:
    """The number in what a script printed in place of it: `<Sensor value=5>`, `np.float64(5)`, `[5]`, `temp=5'C`."""
    wrapped = re.fullmatch(
        r"<[^=<>]+=([^=<>]+)>|[a-zA-Z][\w.]{3,}\('?([^()']+)'?\)|\[([^][,]+)\]|\(([^(),]+),\)"
        r"|b?'(?:\w+=)?(.+?)(?:\\r)?(?:\\n)?'|(?:temp|volt)=(.+)",
        cell,
    )
    return wrapped[wrapped.lastindex or 0] if wrapped else ""


def _match(cell: str) -> re.Match[str] | None:
    match = _NUMBER.fullmatch(cell.translate(_SIGNS).strip()) if len(cell) < 400 else None
    if match is None and len(cell) < 400 and cell.rstrip()[-1:] in (">", ")", "]", "'", "C", "F", "V"):
        match = _NUMBER.fullmatch(_unwrapped(cell.strip()))
    if match is None or (match["sign"] == "(") != (match["after"] == ")"):
        return None
    return match if not match["unit"] or units.is_known(match["unit"]) else None


def is_number(cell: str) -> bool:
    """Whether a cell is a number by either decimal mark, perhaps with a known unit beside it."""
    match = _match(cell)
    return match is not None and any(_normalised(match["digits"], mark) for mark in ".,")


def unit_of(cell: str) -> str:
    """The unit written beside a number, if any."""
    match = _match(cell)
    return units.canonical(match["unit"] or "") if match else ""


def _normalised(digits: str, decimal: str) -> str:
    """The digits as `float` takes them, or "" if they make no number with this decimal mark."""
    group = "," if decimal == "." else "."
    whole, _, fraction = digits.replace(" ", "").replace("'", "").partition(decimal)
    if (fraction and not fraction.isdigit()) or (group in whole and not _GROUPED[group].fullmatch(whole)):
        return ""
    return f"{whole.replace(group, '')}.{fraction}"


def decimal_marks(cells: Iterable[str]) -> set[str]:
    """The decimal marks that these cells prove: `0,5` proves a comma, and `1,234` nothing."""
    marks = set()
    for cell in cells:
        known = "." in marks and cell.replace(".", "", 1).isdecimal()  # it could prove no more
        if known or cell.isdecimal() or not (match := _match(cell)):
            continue
        possible = [mark for mark in ".," if _normalised(match["digits"], mark)]
        if len(possible) == 1:
            marks.add(possible[0])
    return marks


def parse_number(cell: str, decimal: str = "", unit: str = "") -> float | None:
    """The cell's value, or None. `decimal` is the column's mark where known, and `unit` its unit, to which a
    cell in another is converted.

    Raises AmbiguousNumberError for such as `1,234` where the mark is not known.
    """
    match = _match(cell)
    if match is None:
        return None
    written = units.canonical(match["unit"]) if match["unit"] else unit
    scale = units.conversion(written, unit) if written == unit or units.is_known(unit) else None
    if scale is None:
        return None
    by_point, by_comma = (_normalised(match["digits"], mark) for mark in ".,")
    if by_point and by_comma and "," in match["digits"] and not decimal:
        raise AmbiguousNumberError(cell)
    comma_first = decimal == "," and not (match["exponent"] and "." in match["digits"])
    digits = (by_comma or by_point) if comma_first else (by_point or by_comma)
    if not digits:
        return None
    value = float(digits + (match["exponent"] or ""))
    if value >= OVERLOAD:
        return None
    return (-value if match["sign"] in ("-", "(") or match["after"] == "-" else value) * scale[0] + scale[1]
