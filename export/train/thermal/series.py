"""Healthy logs as arrays, with the board's own rules for gaps."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from edge.learn.rules import hold_s
from export.arrays import Array
from firmware_bridge.errors import BoardlifeError

ENOUGH_ROWS = 100
_MIN_SLOW_ROWS, _SLOW_SPAN_S = 8, 7200.0


@dataclass(frozen=True)
class Series:
    """Logs end to end. Ambient, if there is one, is the last input."""

    dt: Array  # seconds since the row before; 0 at a restart
    restart: Array
    temp: Array  # NaN where the row is no evidence
    inputs: Array  # gaps hold the last reading
    held_out: Array  # the last 30 % of each log
    has_ambient: bool
    heating: bool = False  # whether every input is known to add heat, so that no gain may be negative

    def rows(self, chosen: Array) -> Series:
        """Some rows, with a restart wherever others are left out."""
        restart = (self.restart | ~np.roll(chosen, 1))[chosen]
        restart[0] = True
        dt, temp = np.where(restart, 0, self.dt[chosen]), self.temp[chosen]
        return replace(
            self, dt=dt, restart=restart, temp=temp, inputs=self.inputs[chosen], held_out=self.held_out[chosen]
        )

    @property
    def loads(self) -> int:
        """How many inputs there are besides the ambient."""
        return int(self.inputs.shape[1] - self.has_ambient)

    @cached_property
    def period(self) -> float:
        return float(np.median(self.dt[self.dt > 0]))

    @cached_property
    def since_restart(self) -> Array:
        age = np.cumsum(self.dt)
        return np.asarray(age - np.maximum.accumulate(age * self.restart))


def hold(readings: Array, dt: Array) -> tuple[Array, Array, float]:
    """For each row, the row of the latest reading and whether that is too old; and the seconds that one may stand."""
    present, age = ~np.isnan(readings), np.cumsum(dt)
    latest = np.maximum.accumulate(np.arange(len(dt)) * present)
    seconds = hold_s(float(np.median(np.diff(age[present]))) if present.sum() > 1 else 0.0)
    return latest, ~present[latest] | (age - age[latest] > seconds), seconds


def join_logs(rows: Array, lengths: Sequence[int], has_ambient: bool, where: str) -> tuple[Series, list[float], Array]:
    """From rows of dt, restart, temperature and inputs: the series, each input's hold, and which rows it kept.

    `lengths` gives each log's rows. Raises BoardlifeError if too few are usable.
    """
    rows, first = rows.copy(), np.repeat(np.cumsum([0, *lengths[:-1]]), lengths)
    held_out = np.concatenate([np.arange(length) >= 0.7 * length for length in lengths])
    known, holds = np.ones(len(rows), bool), []
    for readings in rows[:, 3:].T:
        latest, stale, seconds = hold(readings, rows[:, 0])
        holds.append(seconds)
        known &= ~np.isnan(readings[latest]) & (latest >= first)
        rows[stale, 2] = np.nan
        readings[:] = readings[latest]
    usable = known & ~np.isnan(rows[:, 2])
    least = _MIN_SLOW_ROWS if rows[usable, 0].sum() >= _SLOW_SPAN_S else ENOUGH_ROWS
    if usable.sum() < least or min((usable & held_out).sum(), (usable & ~held_out).sum()) < least // 5:
        raise BoardlifeError(
            f"{where}: only {usable.sum()} usable rows: it takes {ENOUGH_ROWS}, or {_MIN_SLOW_ROWS} over two hours, "
            "spread over the log; record for longer"
        )
    if (rows[known, 0] > 0).mean() < 0.01:
        raise BoardlifeError(f"{where}: time does not advance from row to row: name the time column with --time")
    series = Series(rows[:, 0], rows[:, 1] > 0, rows[:, 2], rows[:, 3:], held_out, has_ambient)
    return series.rows(known), holds, known
