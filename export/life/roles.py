"""Finds which column of a life table does which job."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

from export.life.events import FLAGS, KINDS, RIGHT, event_word, holds_events
from firmware_bridge.columns import find_column, key, list_names, names_time
from firmware_bridge.errors import BoardlifeError
from firmware_bridge.sources.logs.numbers import is_number
from firmware_bridge.sources.logs.table import Table
from firmware_bridge.sources.source import Warn

Row = tuple[int, list[str]]  # its line number and cells
_USUAL_NAMES = {
    "event": r"(is)?(event|status|state|result|fail(ed|ure)?|(right)?cens(or(ed|ing)?)?|suspended|survived)"
    r"(type|flag|code|indicator)?",
    "count": r"counts?|qty|quantity|freq(uency)?|number(instate|ofunits|ofevents)",
    "upper": r"upper.*",
}
_MAY_BE_COUNT = r"n|num|number(of.*)?|units|weights?|wt"
_SURVIVORS = r"(numberof)?(rightcensored|suspensions|survivors)"


@dataclass(frozen=True)
class Roles:
    """The columns that the user named; empty for each that is to be found, or is absent."""

    time: str = ""
    upper: str = ""
    event: str = ""
    count: str = ""
    mode: str = ""
    others: Sequence[str] = ()  # numeric columns: stresses and a ramp's rate


def _words(rows: Sequence[Row], column: int) -> Counter[str]:
    words: Counter[str] = Counter()
    for cell, count in Counter(cells[column] for _, cells in rows).items():
        words[event_word(cell)] += count
    return words


def _find_time(table: Table, free: Sequence[int]) -> int:
    def is_numeric(column: int) -> bool:
        return table.is_numeric(column) or any(
            re.search(r"^>|\+$", cell) and is_number(cell.strip("+> ")) for cell in table.first_cells(column)
        )

    found, columns = list(filter(is_numeric, free)), table.columns
    if len(found) != 1:
        found = [i for i in found if names_time(columns[i]) or key(columns[i].name) == "lower"]
    if len(found) != 1:
        raise BoardlifeError(f"{table.name}: name the lives with --time; it has {list_names(columns)}")
    return found[0]


def _check_all_failed(table: Table, column: int, words: Counter[str], warn: Warn) -> None:
    """Every unit is about to count as failed, so a column that may say otherwise is not passed over."""
    header, filled = table.columns[column].header, words.keys() - {""}
    if any(len(word) > 4 and KINDS.get(word) == RIGHT for word in filled):
        raise BoardlifeError(f"{table.name}: {header} marks censored units: give it as --event or --mode")
    if re.fullmatch(_SURVIVORS, key(header)) and filled:
        raise BoardlifeError(f"{table.name}: {header} lists survivors apart: give each a row, and add an event column")
    is_coded = len(filled) > 1 and (filled <= FLAGS.keys() or filled == {"1", "2"})
    if is_coded or (filled and filled <= KINDS.keys() and any(KINDS[word] == RIGHT for word in filled)):
        held = " and ".join(sorted(filled))
        warn(f"{table.name}: every unit counts as failed, but {header} holds {held}: if they are events, give --event")


def find_roles(table: Table, rows: Sequence[Row], roles: Roles, warn: Warn) -> tuple[dict[str, int], list[int]]:
    """The column for each role that has one, and the columns of `roles.others`.

    To pass over a column of events or counts would be a silent misread, so one that the user did not name is taken
    where it is plain, with a warning. Raises BoardlifeError where the columns are in doubt.
    """
    columns = table.columns
    named = {role: getattr(roles, role) for role in ("time", "upper", "event", "count", "mode")}
    at = {role: find_column(columns, name, table.name) for role, name in named.items() if name}
    others = [find_column(columns, name, table.name) for name in roles.others]
    if len({*at.values(), *others}) < len(at) + len(set(others)):
        raise BoardlifeError(f"{table.name}: one column is named for two jobs: check the options")

    def free() -> list[int]:
        return [i for i in range(len(columns)) if i not in (*at.values(), *others)]

    def take(role: str, found: Sequence[int]) -> None:
        if role not in at and found:
            at[role] = found[0]
            warn(f"{table.name}: the column {columns[found[0]].header} is taken as --{role}")

    for role, pattern in _USUAL_NAMES.items():
        take(role, [i for i in free() if re.fullmatch(pattern, key(columns[i].name))])
    if "time" not in at:
        at["time"] = _find_time(table, free())
    if not at.keys() & {"event", "mode"}:
        words = {i: _words(rows, i) for i in free()}
        take("event", [i for i in words if holds_events(columns[i].name, words[i])])
        for i in words if not at.keys() & {"event", "upper"} else ():
            _check_all_failed(table, i, words[i], warn)
    for i in free() if "count" not in at else ():
        if re.fullmatch(_MAY_BE_COUNT, key(columns[i].name)) and table.is_numeric(i):
            warn(f"{table.name}: each row counts as one unit: if {columns[i].header} says how many, give --count")
    return at, others
