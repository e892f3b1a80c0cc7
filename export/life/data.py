"""Reads a table of lives: times, how each ended, and the stresses that it was under."""

from __future__ import annotations

import math
import re
from collections.abc import Sequence
from contextlib import closing
from dataclasses import dataclass, field, replace

import numpy as np

from export.arrays import Array
from firmware_bridge import units
from firmware_bridge.columns import Column, find_column, key, list_names, names_time
from firmware_bridge.errors import BoardlifeError
from firmware_bridge.sources.logs.layout import is_comment
from firmware_bridge.sources.logs.table import Table
from firmware_bridge.sources.source import Warn

MAX_ROWS, MAX_MODES = 10_000_000, 50
FAILED, RIGHT, LEFT, INTERVAL = range(4)
_WORDS = {
    FAILED: "f fail fails failed failure failures exact event dead died death broke broken observed uncensored",
    RIGHT: "c s r censor censored right rightcensored rc susp suspend suspended suspension survived survivor alive "
    "running working ok pass passed removed withdrawn unfailed notfailed nofailure",
    LEFT: "l left leftcensored lc",
    INTERVAL: "i interval intervalcensored ic",
}
_KINDS = {word: kind for kind, words in _WORDS.items() for word in words.split()}
_FLAGS = dict.fromkeys(["1", "true", "yes", "y"], True) | dict.fromkeys(["0", "false", "no", "n"], False)
_USUAL_NAMES = {
    "event": r"(is)?(event|status|state|result|fail(ed|ure)?|cens(or(ed|ing)?)?|suspended|survived)(type|flag)?",
    "count": r"counts?|qty|quantity|freq(uency)?|number(instate|ofunits)",
    "upper": r"upper.*",
}
_OPEN_ENDS = ("", "inf", "infinity", "∞", "na", "nan", "n/a", "-", "*")


@dataclass(frozen=True)
class Roles:
    """The columns that the user named; empty for each that is to be found, or is absent."""

    time: str = ""
    upper: str = ""
    event: str = ""
    count: str = ""
    mode: str = ""
    others: Sequence[str] = ()  # numeric columns: stresses and a ramp's rate


@dataclass(frozen=True)
class Lives:
    """Each row's units failed after `lower` and by `upper`: equal if it was seen, −∞ or ∞ if censored on that side."""

    name: str
    lower: Array
    upper: Array
    counts: Array
    time: Column = field(default_factory=lambda: Column("time", "", "time"))
    modes: Array | None = None
    others: Array | None = None  # rows × columns
    columns: Sequence[Column] = ()

    @property
    def failed(self) -> Array:
        """For each row, whether its units are known to have failed."""
        return np.asarray(np.isfinite(self.upper))

    @property
    def failures(self) -> int:
        """How many units failed."""
        return int(self.counts[self.failed].sum())

    @property
    def is_complete(self) -> bool:
        """Whether every unit's time of failure was seen, with none censored."""
        return bool((self.lower == self.upper).all())

    def where(self, rows: Array) -> Lives:
        """The rows that this mask or these indices choose."""
        modes, others = (None if column is None else column[rows] for column in (self.modes, self.others))
        return replace(
            self, lower=self.lower[rows], upper=self.upper[rows], counts=self.counts[rows], modes=modes, others=others
        )

    def of_mode(self, mode: str) -> Lives:
        """A unit that failed otherwise outlived this mode."""
        upper = np.where(self.modes == mode, self.upper, np.inf)
        own = replace(self, name=f"{self.name}: mode {mode}", upper=upper)
        return own.where(np.isfinite(own.lower) | own.failed)


class _Reader:
    def __init__(self, table: Table, roles: Roles, warn: Warn) -> None:
        self.table, columns = table, table.columns
        named = {role: getattr(roles, role) for role in ("time", "upper", "event", "count", "mode")}
        self.at = {role: find_column(columns, name, table.name) for role, name in named.items() if name}
        self.others = [find_column(columns, name, table.name) for name in roles.others]
        if len({*self.at.values(), *self.others}) < len(self.at) + len(set(self.others)):
            raise BoardlifeError(f"{table.name}: one column is named for two jobs: check the options")
        for role, pattern in _USUAL_NAMES.items():  # to pass over such a column would be a silent misread
            found = [i for i in self._free() if re.fullmatch(pattern, key(columns[i].name))]
            if role not in self.at and found:
                self.at[role] = found[0]
                warn(f"{table.name}: the column {columns[found[0]].header} is taken as --{role}")
        if "time" not in self.at:
            numeric = [i for i in self._free() if table.is_numeric(i)]
            timed = (
                numeric
                if len(numeric) == 1
                else [i for i in numeric if names_time(columns[i]) or key(columns[i].name) == "lower"]
            )
            if len(timed) != 1:
                raise BoardlifeError(f"{table.name}: name the lives with --time; it has {list_names(columns)}")
            self.at["time"] = timed[0]
        for i in self._free() if not self.at.keys() & {"event", "mode", "upper"} else ():
            if any(len(cell) > 4 and _KINDS.get(key(cell)) == RIGHT for cell in table.first_cells(i)):
                raise BoardlifeError(
                    f"{table.name}: {columns[i].header} marks censored units: give it as --event or --mode"
                )
        self._kinds: dict[str, int] = {}
        self._modes: dict[str, str] = {}

    def _free(self) -> list[int]:
        return [i for i in range(len(self.table.columns)) if i not in (*self.at.values(), *self.others)]

    def _refuse(self, line: int, problem: str) -> BoardlifeError:
        return BoardlifeError(f"{self.table.name}: line {line}: {problem}")

    def _number(self, cell: str, column: int, line: int) -> float:
        value = self.table.number(cell, column, line)
        if value is None:
            problem = f"{cell.strip()!r} is not a number" if cell.strip() else "the cell is empty"
            raise self._refuse(line, f"{self.table.columns[column].header}: {problem}: mend or remove the row")
        return value

    def _kind(self, cell: str, line: int) -> int:
        if cell not in self._kinds:
            header = self.table.columns[self.at["event"]].header
            word = re.sub(r"^([01])[.,]0+$", r"\1", cell.strip())
            word = word if word.startswith("-") else key(word)
            if word in _FLAGS and re.fullmatch(r"cens(or(ing)?)?", key(header)):
                raise self._refuse(
                    line, f"under {header}, {word} may mean failed or censored: rename it to one of those"
                )
            if word in _FLAGS:
                self._kinds[cell] = (
                    FAILED if _FLAGS[word] != bool(re.search("censored|suspend|surviv", key(header))) else RIGHT
                )
            elif word in _KINDS:
                self._kinds[cell] = _KINDS[word]
            else:
                raise self._refuse(line, f"unknown event {cell.strip()!r}: write failed, censored, left or interval")
        return self._kinds[cell]

    def _ends(self, cells: list[str], kind: int | None, line: int) -> tuple[float, float]:
        at = self.at
        first, second = cells[at["time"]].strip(), cells[at["upper"]].strip() if "upper" in at else ""
        if first.endswith("+") or first.startswith(">"):
            first, kind = first.strip("+> "), RIGHT if kind is None else kind
        upper = math.inf if second.lower() in _OPEN_ENDS else self._number(second, at["upper"], line)
        open_start = first.lower().lstrip("-") in _OPEN_ENDS and upper < math.inf
        lower = 0.0 if open_start else self._number(first, at["time"], line)
        if upper < lower:
            raise self._refuse(line, f"the interval ends at {upper:g}, before it begins: check --upper")
        if kind == RIGHT and lower < upper < math.inf:
            raise self._refuse(line, "a censored unit has an interval: write interval, or leave its upper end empty")
        if kind == RIGHT or (kind is None and "upper" in at and upper == math.inf):
            return lower, math.inf
        if kind == INTERVAL and not lower < upper < math.inf:
            raise self._refuse(line, "an interval needs a later end: give its column with --upper")
        upper = lower if upper == math.inf else upper
        return -math.inf if kind == LEFT or lower == 0 < upper else lower, upper

    def is_unit(self, cells: list[str]) -> bool:
        """Whether a row with no plain number in it still stands for a unit, and so may not be passed over."""
        event = key(cells[self.at["event"]]) if "event" in self.at else ""
        heading = [cell.strip() for cell in cells] == self.table.layout.header
        marked = re.fullmatch(r">.*\d|.*\d ?\+", cells[self.at["time"]].strip())
        return bool(event in _KINDS or marked) and not heading and not is_comment(cells)

    def row(self, line: int, cells: list[str]) -> tuple[list[float], str]:
        at = self.at
        kind = self._kind(cells[at["event"]], line) if "event" in at else None
        mode = " ".join(cells[at["mode"]].split()) if "mode" in at else ""
        if "mode" in at:
            blank = key(mode) in ("", "none", "0", "-", "na") or (len(mode) > 1 and _KINDS.get(key(mode)) == RIGHT)
            if kind is None and len(mode) == 1 and key(mode) in "cs":
                raise self._refuse(line, f"{mode!r} may be a mode or mean censored: write it out, or give --event")
            if blank and kind not in (None, RIGHT):
                raise self._refuse(line, "a failure has no mode: name one")
            kind, mode = (RIGHT, "") if blank else (kind, self._modes.setdefault(mode.casefold(), mode))
        count = self._number(cells[at["count"]], at["count"], line) if "count" in at else 1.0
        if not 0 <= count <= 1e12 or count % 1:
            raise self._refuse(line, f"the count {count:g} is not a whole number of units")
        return [*self._ends(cells, kind, line), count, *(self._number(cells[i], i, line) for i in self.others)], mode


def read_lives(path: str, roles: Roles, decimal: str, warn: Warn) -> Lives:
    """The lives in a table. Raises BoardlifeError for any row or column that could be misread."""
    with closing(Table(path, decimal)) as table:
        reader, rows, modes = _Reader(table, roles, warn), [], []
        if table.layout.first_line > max(table.layout.header_lines, default=table.layout.first_line) + 1:
            warn(f"{table.name}: the rows begin at line {table.layout.first_line}: check that no unit lies above it")
        for line, cells in table.rows():
            if table.is_text(cells) and not reader.is_unit(cells):
                table.skip(line, cells, "not a row of lives")
                continue
            row, mode = reader.row(line, cells)
            rows.append(row)
            modes.append(mode)
            if len(rows) > MAX_ROWS:
                raise BoardlifeError(f"{table.name}: more than {MAX_ROWS:,} rows: group equal rows, with --count")
        table.skipped.report(table.name, warn)
    values, time = np.array(rows).reshape(-1, 3 + len(reader.others)), table.columns[reader.at["time"]]
    if "upper" in reader.at and units.conversion(table.columns[reader.at["upper"]].unit, time.unit) != (1.0, 0.0):
        raise BoardlifeError(f"{table.name}: the two ends of the intervals are in different units: make them alike")
    if len(set(modes) - {""}) > MAX_MODES:
        raise BoardlifeError(f"{table.name}: more than {MAX_MODES} modes of failure: is --mode the right column?")
    columns, named = [table.columns[i] for i in reader.others], np.array(modes) if "mode" in reader.at else None
    lives = Lives(table.name, values[:, 0], values[:, 1], values[:, 2], time, named, values[:, 3:], columns)
    if not lives.counts.sum():
        raise BoardlifeError(f"{table.name}: it holds no units")
    return lives.where(lives.counts > 0)


def after_zero(lives: Lives, warn: Warn) -> Lives:
    """For a distribution of positive times. A unit that was dead on arrival says nothing of ageing.

    Raises BoardlifeError if a time is negative, or all are zero.
    """
    ends = np.where(lives.failed, lives.upper, lives.lower)
    if (earliest := min(ends.min(), lives.lower[np.isfinite(lives.lower)].min(initial=0))) < 0:
        raise BoardlifeError(f"{lives.name}: the time {earliest:g} is negative: mend it, or use --dist normal")
    if (ends == 0).all():
        raise BoardlifeError(f"{lives.name}: every time is zero: is --time the right column?")
    if dead := int(lives.counts[lives.upper == 0].sum()):
        warn(
            f"{lives.name}: {dead:,} of {lives.counts.sum():,.0f} units failed at time 0: left out, as dead on arrival"
        )
    return lives.where(ends > 0)
