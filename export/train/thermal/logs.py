"""Reads healthy logs into arrays, with the board's own rules for age, holes and gaps."""

from __future__ import annotations

import re
from collections.abc import Sequence
from contextlib import closing
from dataclasses import dataclass, replace

import numpy as np

from export.arrays import Array
from export.train.timed_rows import MAX_ROWS, drop_impossible, find_temperature, read_rows
from firmware_bridge import units
from firmware_bridge.columns import (
    Column,
    find_column,
    key,
    labels,
    list_names,
    names_counter,
    names_temperature,
    names_time,
)
from firmware_bridge.errors import BoardlifeError
from firmware_bridge.logs.log import Log, LogOptions
from firmware_bridge.source import Warn

MAX_INPUTS, _LEAST_ROWS = 32, 100
_SYSFS_INPUTS = ("cpuload", "cpufreq", "memory")


@dataclass(frozen=True)
class Roles:
    """The columns that the user names; empty where they are to be found."""

    temp: str = ""
    inputs: tuple[str, ...] = ()
    ambient: str = ""


@dataclass(frozen=True)
class Series:
    """Logs end to end. Ambient, if there is one, is the last input."""

    dt: Array  # seconds since the row before; 0 at a restart
    restart: Array
    temp: Array  # NaN where the row is no evidence
    inputs: Array  # gaps hold the last reading
    held_out: Array  # the last 30 % of each log
    has_ambient: bool

    def rows(self, chosen: Array) -> Series:
        """Some rows, with a restart wherever others are left out."""
        restart = (self.restart | ~np.roll(chosen, 1))[chosen]
        restart[0] = True
        dt, temp = np.where(restart, 0, self.dt[chosen]), self.temp[chosen]
        return replace(
            self, dt=dt, restart=restart, temp=temp, inputs=self.inputs[chosen], held_out=self.held_out[chosen]
        )

    @property
    def period(self) -> float:
        return float(np.median(self.dt[self.dt > 0]))

    @property
    def since_restart(self) -> Array:
        age = np.cumsum(self.dt)
        return np.asarray(age - np.maximum.accumulate(age * self.restart))


@dataclass(frozen=True)
class Healthy:
    series: Series
    columns: list[Column]  # the temperature, then the inputs
    holds: list[float]  # for each input, the seconds for which a reading may stand
    time_column: str


def _choose(log: Log, roles: Roles, warn: Warn) -> tuple[list[int], bool]:
    columns, numeric = log.columns, [i for i in log.value_columns() if log.table.is_numeric(i)]
    if roles.ambient:
        ambient = [find_column(columns, roles.ambient, log.name)]
    else:
        ambient = [i for i in numeric if re.fullmatch(r"(t|temp)?amb(ient)?(temp(erature)?)?", key(columns[i].name))][
            :1
        ]
    temp = find_temperature(log, roles.temp, [i for i in numeric if i not in ambient])
    inputs = list(dict.fromkeys(find_column(columns, name, log.name) for name in roles.inputs))
    if temp in inputs or (roles.ambient and temp in ambient):
        raise BoardlifeError(f"{log.name}: {columns[temp].name} is the temperature, so it cannot be an input too")
    ambient = [i for i in ambient if i != temp]
    for i in inputs:
        if names_temperature(columns[i]) and i not in ambient:
            warn(f"{log.name}: the input {columns[i].name} may be a temperature: if wear heats it, it hides drift")
    if not inputs:
        # Another temperature would drift along with the chip's, and a counter only measures the log.
        others = [i for i in numeric if i != temp and not names_temperature(columns[i]) and not names_time(columns[i])]
        others = [i for i in others if not log.table.layout.header or not names_counter(columns[i])]
        sysfs = [i for i in others if key(columns[i].name) in _SYSFS_INPUTS]
        inputs = sysfs if len(sysfs) == len(_SYSFS_INPUTS) else others
    inputs = [i for i in inputs if i not in ambient]
    if not 0 < len(inputs) <= MAX_INPUTS:
        raise BoardlifeError(
            f"{log.name}: name 1 to {MAX_INPUTS} columns that drive the temperature, such as load, with --input; "
            f"it has {list_names(columns)}"
        )
    return [temp, *inputs, *ambient], bool(ambient)


def _varying(healthy: Healthy, where: str, warn: Warn) -> Healthy:
    """Without the inputs that cannot be learned from."""
    series, columns = healthy.series, healthy.columns
    loads = series.inputs.T[: len(columns) - 1 - series.has_ambient]
    ranges = [(np.nanmin(values), np.nanmax(values)) for values in (series.temp, *loads)]
    still = [i for i, (low, high) in enumerate(ranges) if low == high]
    names = ", ".join(f"{columns[i].name} is constant at {ranges[i][0]:g}" for i in still)
    if 0 in still or len(still) == len(loads):
        raise BoardlifeError(f"{where}: {names}, so there is nothing to learn: record a log under a changing load")
    if still:
        warn(f"{where}: {names}: left out of the model")
    kept = [i for i in range(len(columns) - 1) if i + 1 not in still]
    return Healthy(
        replace(series, inputs=series.inputs[:, kept]),
        [columns[0], *(columns[i + 1] for i in kept)],
        [healthy.holds[i] for i in kept],
        healthy.time_column,
    )


def _series(logs: Sequence[Array], has_ambient: bool, where: str) -> tuple[Series, list[float]]:
    rows = np.vstack(logs)
    place, age = np.arange(len(rows)), np.cumsum(rows[:, 0])
    first = np.repeat(np.cumsum([0, *map(len, logs[:-1])]), list(map(len, logs)))
    held_out = np.concatenate([np.arange(len(log)) >= 0.7 * len(log) for log in logs])
    known, holds = np.ones(len(rows), bool), []
    for readings in rows[:, 3:].T:
        present = ~np.isnan(readings)
        latest = np.maximum.accumulate(place * present)
        holds.append(max(5.0, 5 * float(np.median(np.diff(age[present]))) if present.sum() > 1 else 0.0))
        known &= present[latest] & (latest >= first)
        rows[age - age[latest] > holds[-1], 2] = np.nan
        readings[:] = readings[latest]
    usable = known & ~np.isnan(rows[:, 2])
    if usable.sum() < _LEAST_ROWS or min((usable & held_out).sum(), (usable & ~held_out).sum()) < _LEAST_ROWS // 5:
        raise BoardlifeError(
            f"{where}: only {usable.sum()} usable rows: it takes {_LEAST_ROWS}, spread over the log; record for longer"
        )
    if (rows[known, 0] > 0).mean() < 0.01:
        raise BoardlifeError(f"{where}: time does not advance from row to row: name the time column with --time")
    return Series(rows[:, 0], rows[:, 1] > 0, rows[:, 2], rows[:, 3:], held_out, has_ambient).rows(known), holds


def read_healthy(paths: Sequence[str], roles: Roles, options: LogOptions, warn: Warn) -> Healthy:
    logs: list[Array] = []
    columns: list[Column] = []
    has_ambient, time_column = False, ""
    for path in paths:
        with closing(Log(path, options, warn)) as log:
            if not columns:
                chosen, has_ambient = _choose(log, roles, warn)
                names = labels(log.columns)
                for i in chosen:
                    warm = (
                        i == chosen[0] or (has_ambient and i == chosen[-1]) or units.is_temperature(log.columns[i].unit)
                    )
                    columns.append(Column(names[i], units.CELSIUS if warm else log.columns[i].unit, names[i]))
                time_column = log.columns[log.timeline.columns[0]].name if log.timeline else ""
            logs.append(read_rows(log, columns, MAX_ROWS - sum(map(len, logs))))
            for column, readings in zip(columns, logs[-1][:, 2:].T):
                drop_impossible(readings, column, log.name, warn)
    where = ", ".join(paths)
    series, holds = _series(logs, has_ambient, where)
    return _varying(Healthy(series, columns, holds, time_column), where, warn)
