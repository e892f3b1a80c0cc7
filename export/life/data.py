"""Reads a table of lives: times, how each ended, and the stresses that it was under."""

from __future__ import annotations

import math
import re
from collections.abc import Sequence
from contextlib import closing
from dataclasses import dataclass, field, replace
from itertools import islice

import numpy as np

from export.arrays import Array
from export.life import events
from export.life.events import FAILED, FLAGS, INTERVAL, KINDS, LEFT, RIGHT, event_word
from export.life.roles import Roles as Roles
from export.life.roles import Row, find_roles
from export.life.thousands import check_thousands
from firmware_bridge import units
from firmware_bridge.columns import Column, key
from firmware_bridge.errors import BoardlifeError
from firmware_bridge.sources.logs.layout import is_comment
from firmware_bridge.sources.logs.table import Table
from firmware_bridge.sources.source import Warn

MAX_ROWS, MAX_MODES = 10_000_000, 50
_OPEN_ENDS = ("", "inf", "infinity", "∞", "na", "nan", "n/a", "-", "*")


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
    def __init__(self, table: Table, rows: Sequence[Row], roles: Roles, warn: Warn) -> None:
        self.table = table
        self.at, self.others = find_roles(table, rows, roles, warn)
        self._kinds: dict[str, int] = {}
        self._modes: dict[str, str] = {}
        self._codes = self._surv_codes(rows) if "event" in self.at else {}
        if self._codes is events.SURV_STATUS:
            warn(f"{table.name}: the events are read as R's Surv reads them: 1 is censored, and 2 is failed")

    def _surv_codes(self, rows: Sequence[Row]) -> dict[str, int]:
        """What a code means depends on which others the column has, down to its last row."""
        at = self.at
        header = self.table.columns[at["event"]].header
        if events.names_censoring(header) or events.leaves_flags_open(header):
            return {}
        words = {cell: event_word(cell) for cell in {cells[at["event"]] for _, cells in rows}}
        twos = (self._written_ends(cells, line) for line, cells in rows if words[cells[at["event"]]] == "2")
        return events.surv_codes(words.values(), "upper" in at, any(0 < low < high < math.inf for low, high in twos))

    def _refuse(self, line: int, problem: str) -> BoardlifeError:
        return BoardlifeError(f"{self.table.name}: line {line}: {problem}")

    def _number(self, cell: str, column: int, line: int) -> float:
        value = self.table.number(cell, column, line)
        if value is None:
            problem = f"{cell.strip()!r} is not a number" if cell.strip() else "the cell is empty"
            raise self._refuse(line, f"{self.table.columns[column].header}: {problem}: mend or remove the row")
        return value

    def _new_kind(self, cell: str, line: int) -> int:
        header, word = self.table.columns[self.at["event"]].header, event_word(cell)
        if word in self._codes:
            return self._codes[word]
        if word in KINDS:
            return KINDS[word]
        if word in FLAGS and events.leaves_flags_open(header):
            raise self._refuse(line, f"under {header}, {word} may mean failed or censored: rename it to one of those")
        if word in FLAGS:
            return FAILED if FLAGS[word] != events.names_censoring(header) else RIGHT
        advice = "write failed, censored, left or interval"
        if word in events.SURV_INTERVAL:
            raise self._refuse(
                line,
                f"the event {word} has several meanings: {advice}; "
                "R's codes 0 to 3 need --upper, and causes of failure are a --mode",
            )
        raise self._refuse(line, f"unknown event {cell.strip()!r} under {header}: {advice}")

    def _kind(self, cell: str, line: int) -> int:
        if cell not in self._kinds:
            self._kinds[cell] = self._new_kind(cell, line)
        return self._kinds[cell]

    def _written_ends(self, cells: list[str], line: int) -> tuple[float, float]:
        at = self.at
        first, second = cells[at["time"]].strip("+> \t"), cells[at["upper"]].strip() if "upper" in at else ""
        upper = math.inf if second.lower() in _OPEN_ENDS else self._number(second, at["upper"], line)
        open_start = first.lower().lstrip("-") in _OPEN_ENDS and upper < math.inf
        return 0.0 if open_start else self._number(first, at["time"], line), upper

    def _ends(self, cells: list[str], kind: int | None, line: int) -> tuple[float, float]:
        at, (lower, upper) = self.at, self._written_ends(cells, line)
        first = cells[at["time"]].strip()
        if kind is None and (first.endswith("+") or first.startswith(">")):
            kind = RIGHT
        if self._codes is events.SURV_INTERVAL and kind != INTERVAL and lower:
            if lower < upper < math.inf and upper != 1:  # R writes 1 for the end that it does not use
                raise self._refuse(line, "this row has an interval, and R's code for that is 3: mend one of them")
            upper = lower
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

    def check_thousands(self, rows: Sequence[Row], warn: Warn) -> None:
        """An interval's two ends are written alike, so they are judged together."""
        for roles in (("time", "upper"), ("count",)):
            if columns := [self.at[role] for role in roles if role in self.at]:
                written = dict.fromkeys(cells[i].strip("+> \t") for _, cells in rows for i in columns)
                check_thousands(self.table, columns[0], written, "count" in roles, warn)

    def is_unit(self, cells: list[str]) -> bool:
        """Whether a row with no plain number in it still stands for a unit, and so may not be passed over."""
        event = key(cells[self.at["event"]]) if "event" in self.at else ""
        heading = [cell.strip() for cell in cells] == self.table.layout.header
        marked = re.fullmatch(r">.*\d|.*\d ?\+", cells[self.at["time"]].strip())
        return bool(event in KINDS or event in FLAGS or marked) and not heading and not is_comment(cells)

    def row(self, line: int, cells: list[str]) -> tuple[list[float], str]:
        at = self.at
        kind = self._kind(cells[at["event"]], line) if "event" in at else None
        mode = " ".join(cells[at["mode"]].split()) if "mode" in at else ""
        if "mode" in at:
            blank = key(mode) in ("", "none", "0", "-", "na") or (len(mode) > 1 and KINDS.get(key(mode)) == RIGHT)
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
        written = list(islice(table.rows(), MAX_ROWS + 1))
        if len(written) > MAX_ROWS:
            raise BoardlifeError(f"{table.name}: more than {MAX_ROWS:,} rows: group equal rows, with --count")
        reader, rows, modes = _Reader(table, written, roles, warn), [], []
        if table.layout.first_line > max(table.layout.header_lines, default=table.layout.first_line) + 1:
            warn(f"{table.name}: the rows begin at line {table.layout.first_line}: check that no unit lies above it")
        if not decimal:
            reader.check_thousands(written, warn)
        for line, cells in written:
            if table.is_text(cells) and not reader.is_unit(cells):
                table.skip(line, cells, "not a row of lives")
                continue
            row, mode = reader.row(line, cells)
            rows.append(row)
            modes.append(mode)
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
