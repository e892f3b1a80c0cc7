"""Dates and clock times, as seconds.

Days are counted here, since `datetime` would take half a megabyte of the six that `run` may use.
"""

from __future__ import annotations

import re

from firmware_bridge.typed import NamedTuple

_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_ZONES_H = {"z": 0, "utc": 0, "gmt": 0, "bst": 1, "cet": 1, "cest": 2, "eet": 2, "eest": 3, "jst": 9}
_ZONES_H |= {"edt": -4, "est": -5, "cdt": -5, "cst": -6, "mdt": -6, "mst": -7, "pdt": -7, "pst": -8}
_CLOCK = re.compile(
    r"(?<![\d:])(?P<h>\d{1,5}):(?P<m>[0-5]\d|\d(?=:\d))(?::(?P<s>60|[0-5]?\d)(?!\d)(?:(?P<mark>[.,:])(?P<f>\d+))?)?"
    r" ?(?:(?P<half>[ap])\.?m\.?)? ?(?P<zone>[a-z]{1,4}\b)?(?:(?P<sign>[-+])(?P<zh>\d\d?):?(?P<zm>\d\d)?)?",
    re.A,
)
_DATE = re.compile(
    r"(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,? )?(\d{1,4}|[a-z]{3,9})\.?([-/., ]) ?"
    r"(\d{1,2}|[a-z]{3,9})(?:[-/.]|\.?,? )(\d{1,4})\.?",
    re.A,
)
_ISO = re.compile(r"(\d{4}-\d\d-\d\d[T ]\d\d:\d\d):([0-5]\d(\.\d+)?)( ?(?:Z|UTC|[-+]\d\d(?::?\d\d)?))?", re.A)
_DAY_S, _DAYS_BEFORE_1970 = 86400, 719162
YEAR_UNSTATED = "2000"  # a leap year, so that every day exists


class Timestamp(NamedTuple):
    """A parsed cell, before it is known whether the day or the month comes first."""

    day_first: int | None  # days since 1970 by each order; None where that order makes no date
    month_first: int | None
    seconds: float  # since midnight UTC, or local midnight where no zone is given
    has_clock: bool

    @property
    def has_date(self) -> bool:
        """False for a clock time alone."""
        return self.day_first is not None or self.month_first is not None


class AmbiguousDateError(ValueError):
    """The date changed, and nothing says whether the day or the month comes first."""


def days_since_1970(year: int, month: int, day: int) -> int | None:
    """In the Gregorian calendar; None where there is no such date."""
    is_leap = year % 4 == 0 and (year % 100 != 0 or year % 400 == 0)
    lengths = 31, 28 + is_leap, 31, 30, 31, 30, 31, 31, 30, 31, 30, 31
    if year < 1 or not 1 <= month <= 12 or not 1 <= day <= lengths[month - 1]:
        return None
    past = year - 1
    return 365 * past + past // 4 - past // 100 + past // 400 + sum(lengths[: month - 1]) + day - 1 - _DAYS_BEFORE_1970


def _days(year: str, month: str, day: str) -> int | None:
    try:
        number = int(month) if month.isdigit() else _MONTHS.index(month[:3]) + 1
        full = int(year) + (0 if len(year) == 4 else 2000 if int(year) < 70 else 1900)
        return days_since_1970(full, number, int(day)) if len(year) % 2 == 0 else None
    except ValueError:
        return None


def _parse_date(text: str) -> tuple[int | None, int | None]:
    match = _DATE.fullmatch(text)
    if not match:
        return None, None
    first, mark, second, third = match.groups()
    if first.isalpha():
        days = _days(third, first, second)
    elif len(first) == 4:
        days = _days(first, second, third)
    elif second.isalpha() or mark == ".":  # no country writes month.day.year
        days = _days(third, second, first)
    else:
        return _days(third, second, first), _days(third, first, second)
    return days, days


def parse_timestamp(cell: str) -> Timestamp | None:
    """A date, a clock time or both; None for anything else."""
    text = " ".join(cell.lower().split()).strip("[]").removesuffix(":") if len(cell) < 80 else ""
    if 14 <= len(text) < 24 and text[:8].isdecimal():  # with no separators: 20240521T080000
        text = re.sub(r"^(20\d\d)(\d\d)(\d\d)[t_ -]?(\d\d):?(\d\d):?(\d\d)(?!\d)", r"\1-\2-\3 \4:\5:\6", text)
    if text.replace(".", "", 1).isdecimal():
        return None
    clock = _CLOCK.search(text)
    if clock is None:
        timestamp = Timestamp(*_parse_date(text), 0.0, False)
        return timestamp if timestamp.has_date else None
    hours, zone = int(clock["h"]), _ZONES_H.get(clock["zone"] or "z")
    if zone is None and (clock["zone"] == "msk" or (len(clock["zone"]) > 2 and clock["zone"].endswith("t"))):
        zone = 0  # some other zone, such as IST or AEST: the time is taken as written
    if zone is None or (clock["half"] and hours > 12):
        return None
    if clock["half"]:
        hours = hours % 12 + 12 * (clock["half"] == "p")
    seconds = (hours - zone) * 3600.0 + int(clock["m"]) * 60 + int(clock["s"] or 0)
    if clock["f"]:
        seconds += int(clock["f"]) / 10 ** (3 if clock["mark"] == ":" else len(clock["f"]))
    if clock["sign"]:
        seconds -= int(clock["sign"] + "1") * (int(clock["zh"]) * 3600 + int(clock["zm"] or 0) * 60)
    before = re.sub(r"(?<=\d)t$", "", text[: clock.start()]).strip(" ,_-")
    rest = f"{before} {text[clock.end() :].strip()}".strip()  # `date` puts the year after the clock
    if not rest or (rest.isdigit() and rest == before and len(rest) < 5):  # elapsed: [days] h:mm:ss
        return Timestamp(None, None, seconds + int(rest or 0) * _DAY_S, True)
    if rest[:3] in _MONTHS and rest[4:].isdigit():  # as syslog writes it
        rest += f" {YEAR_UNSTATED}"
    timestamp = Timestamp(*_parse_date(rest), seconds, True)
    return timestamp if timestamp.has_date and hours <= 24 else None


def is_zoned_iso(cell: str) -> bool:
    """Whether a cell is written as in 2024-05-21T08:00:00Z, or with an offset from UTC."""
    return bool((iso := _ISO.fullmatch(cell)) and iso[4])


def _zone_s(zone: str) -> int:
    """How far an ISO timestamp's zone is ahead of UTC."""
    zone = zone.strip().replace(":", "")
    if zone.isalpha():
        return 0
    seconds = int(zone[1:3]) * 3600 + int(zone[3:] or 0) * 60
    return -seconds if zone[0] == "-" else seconds


class TimestampReader:
    """Turns one column's timestamps into seconds, settling day and month order from what it sees."""

    def __init__(self, order: str = "") -> None:
        self._minute = ""  # of the last ISO timestamp, as written
        self._midnight, self._minute_s = 0, 0.0  # its day since 1970, and its minute since then, in seconds
        self.order = order  # "dmy", "mdy", or empty until the file shows it
        self._last: Timestamp | None = None
        self._shift = 0.0

    def observe(self, timestamp: Timestamp) -> None:
        """Settle the order by an impossible month, or by a log that runs on through midnight."""
        last, self._last = self._last, timestamp
        if self.order or not timestamp.has_date:
            return
        if timestamp.day_first is None or timestamp.month_first is None:
            self.order = "mdy" if timestamp.day_first is None else "dmy"
        elif last and last.day_first is not None and last.month_first is not None:
            steps = timestamp.day_first - last.day_first, timestamp.month_first - last.month_first
            day = 1 if timestamp.seconds < last.seconds else -1  # a log may run newest first
            if steps[0] != steps[1] and day in steps and abs(timestamp.seconds - last.seconds) > _DAY_S / 2:
                self.order = "dmy" if steps[0] == day else "mdy"

    def seconds(self, cell: str) -> float | None:
        """Seconds since 1970, or since the first midnight where there is no date; None for a cell that is no time.

        Cells must come in the file's order. Raises AmbiguousDateError once the order of day and month matters and is
        still unknown.
        """
        iso = _ISO.fullmatch(cell)  # the common case: most rows share their minute with the last
        if iso and (not iso[4] or (self._last and self._last.has_date)):
            if iso[1] != self._minute:
                minute = parse_timestamp(iso[1])
                if minute is None or minute.day_first is None:
                    return None
                self._minute, self._midnight, self._minute_s = iso[1], minute.day_first * _DAY_S, minute.seconds
            if iso[4]:
                return self._midnight + (self._minute_s + int(iso[2][:2]) + float(iso[3] or 0) - _zone_s(iso[4]))
            return self._midnight + self._minute_s + float(iso[2])
        timestamp, last, unsettled = parse_timestamp(cell), self._last, not self.order
        if timestamp is None or (last and (last.has_date != timestamp.has_date)):
            return None
        self.observe(timestamp)
        if not timestamp.has_date:
            if last and timestamp.seconds - last.seconds < -_DAY_S / 2 and last.seconds < _DAY_S:
                self._shift += _DAY_S  # midnight
            return timestamp.seconds + self._shift
        if unsettled and last and last.day_first is not None and last.month_first is not None:
            if self.order == "mdy":  # what went before was read day first: carry on from there
                self._shift = (last.day_first - last.month_first) * _DAY_S
            elif not self.order and _order_matters(last, timestamp):
                raise AmbiguousDateError(cell)
        days = timestamp.month_first if self.order == "mdy" else timestamp.day_first
        return None if days is None else days * _DAY_S + self._shift + timestamp.seconds


def _order_matters(last: Timestamp, timestamp: Timestamp) -> bool:
    before, after = ((s.day_first or 0) - (s.month_first or 0) for s in (last, timestamp))
    return before != after
