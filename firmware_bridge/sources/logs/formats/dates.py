"""Finds the output of `date` within a line, in the common locales and formats."""

from __future__ import annotations

import re

# How each month's name begins in English, German, French, Spanish, Italian, Portuguese, Dutch, the Nordic languages,
# Polish and Russian.
_MONTHS = (
    "jan jän ene gen sty янв",
    "feb fév fev lut фев",
    "mar mär mrz mrt maa мар",
    "apr avr abr kwi апр",
    "may mai mag mei maj мая май",
    "jun juin giu cze июн",
    "jul juil lug lip июл",
    "aug aoû ago sie авг",
    "sep set wrz сен",
    "oct okt ott out paź окт",
    "nov lis ноя",
    "dec dez déc dic gru дек",
)
# Any other zone's name is passed over, which leaves local time.
_ZONES = {
    "+00:00": "UTC GMT WET",
    "+01:00": "BST CET MEZ WEST",
    "+02:00": "CEST MESZ EET SAST",
    "+03:00": "EEST MSK",
    "+08:00": "AWST HKT",
    "+09:00": "JST KST",
    "+09:30": "ACST",
    "+10:00": "AEST",
    "+10:30": "ACDT",
    "+11:00": "AEDT",
    "+12:00": "NZST",
    "+13:00": "NZDT",
    "-03:00": "ADT",
    "-04:00": "AST EDT",
    "-05:00": "EST CDT",
    "-06:00": "CST MDT",
    "-07:00": "MST PDT",
    "-08:00": "PST AKDT",
    "-09:00": "AKST",
}
_OFFSETS = {zone: offset for offset, zones in _ZONES.items() for zone in zones.split()}

_WORD = r"[^\W\d_]{2,12}\.?"
_CLOCK = (
    r"(?P<hour>\d\d?):(?P<rest>\d\d:\d\d(?:\.\d+)?)(?:\s(?P<half>[AaPp])\.?[Mm]\b\.?)?"
    r"(?:,? \(?(?:(?:UTC)?(?P<offset>[-+]\d\d(?::?\d\d)?)(?![\d.])|(?P<zone>[A-Z]{2,4}[TZ]|UTC|MSK|WIB)\b)\)?)?"
)
_IN_WORDS = re.compile(
    rf"\b(?:{_WORD},? +)?(?:(?P<day>\d\d?)\.? (?:de )?(?P<month>{_WORD})|(?P<month_first>{_WORD}) +(?P<day_last>\d\d?))"
    rf",? +(?:(?:de )?(?P<year>\d{{4}}),? +)?{_CLOCK}(?(year)| (?P<year_last>\d{{4}})\b)"
)
_EAST_ASIAN = re.compile(rf"(?P<year>\d{{4}})年 *(?P<month>\d\d?)月 *(?P<day>\d\d?)日 \w+ {_CLOCK}")
_IN_FIGURES = re.compile(
    r"(?<![\w=.:(])(?:(?P<date>\d{1,4}[-/.]\d\d?[-/.]\d{1,4})[ T_,;\t-]+)?"
    r"(?P<clock>\d\d?:\d\d(?::\d\d(?:\.\d+|,\d{9})?)?(?: [AP]M\b)?(?:Z| ?[-+]\d\d:?\d\d| (?:UTC|GMT))?)(?!\d)"
)
_UNIX_TIME = re.compile(r"(?<![\w=.:(])(1\d{9}(?:\d{3}|\.\d+)?)\b")
_MONTH_FIRST = re.compile(r"(0?[1-9]|1[0-2])[-/](\d\d?)[-/](\d{4})\b")


def _month(name: str) -> int | None:
    if name.isdigit():
        return int(name)
    return next((i for i, starts in enumerate(_MONTHS, 1) if name.lower().startswith(tuple(starts.split()))), None)


def _as_iso(parts: dict[str, str]) -> str:
    month = _month(parts["month"] or parts["month_first"])
    if month is None:
        return ""
    hour = int(parts["hour"])
    if parts["half"]:
        hour = hour % 12 + 12 * (parts["half"] in "Pp")
    date = f"{parts['year'] or parts['year_last']}-{month:02}-{int(parts['day'] or parts['day_last']):02}"
    return f"{date} {hour:02}:{parts['rest']}{parts['offset'] or _OFFSETS.get(parts['zone'], '')}"


def split_date(line: str, unix_time: bool = True) -> tuple[str, str]:
    """The line's date and time as the general reader takes them, or "" if it has none; and the rest of the line.

    `unix_time` says whether ten digits are a time: a processor's clock in hertz looks the same.
    """
    if ":" in line and (match := _IN_WORDS.search(line) or _EAST_ASIAN.search(line)):
        time = _as_iso(match.groupdict(""))
    elif match := _IN_FIGURES.search(line) or (_UNIX_TIME.search(line) if unix_time else None):
        time = " ".join(filter(None, match.groups()))
    else:
        return "", line
    return (time, f"{line[: match.start()]} {line[match.end() :]}") if time else ("", line)


def from_month_first(time: str) -> str:
    """For a tool that puts the month first in every country: the same time with an ISO date, which is unambiguous."""
    match = _MONTH_FIRST.match(time)
    return f"{match[3]}-{match[1]:0>2}-{match[2]:0>2}{time[match.end() :]}" if match else time
