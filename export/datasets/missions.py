"""Reads logs of what a part goes through in service: its temperature, and perhaps its supply and clock."""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import closing

import numpy as np

from export.arrays import Array
from export.datasets.timed_rows import MAX_ROWS, drop_impossible, find_temperature, read_rows
from firmware_bridge.columns import Column, find_column, labels, parse_header
from firmware_bridge.errors import BoardlifeError, UsageError
from firmware_bridge.sources.logs.log import Log, LogOptions
from firmware_bridge.sources.source import Warn
from firmware_bridge.units import CELSIUS


def read_profile(path: str, warn: Warn) -> tuple[Array, Array]:
    """A log's times in seconds and temperatures in °C, without gaps.

    Raises BoardlifeError if it holds no real cycle.
    """
    with closing(Log(path, LogOptions(), warn)) as log:
        column = log.columns[find_temperature(log, "", log.value_columns())]._replace(unit=CELSIUS)
        rows = read_rows(log, [column], MAX_ROWS)
    drop_impossible(rows[:, 2], column, path, warn)
    known = ~np.isnan(rows[:, 2])
    if np.ptp(rows[known, 2]) < 10:
        raise BoardlifeError(f"{path}: {column.name} spans under 10 °C, which delaminates nothing: give a whole cycle")
    return np.cumsum(rows[:, 0])[known], rows[known, 2]


def read_missions(
    paths: Sequence[str], temp: str, supplies: Sequence[tuple[str, str]], options: LogOptions, warn: Warn
) -> tuple[list[Column], str, list[Array]]:
    """The channels, the time column's name, and each log's rows as `read_rows` gives them.

    The channels are the temperature, which is found if `temp` is empty, and then `supplies`, each a name and the unit
    wanted. Raises BoardlifeError if a log lacks one, or if two are the same column.
    """
    wanted = [(temp or "temp", CELSIUS), *supplies]
    columns, time, logs = [parse_header(name)._replace(unit=unit) for name, unit in wanted], "", list[Array]()
    for path in paths:
        with closing(Log(path, options, warn)) as log:
            if not logs:
                found = [find_temperature(log, temp, log.value_columns())]
                found += [find_column(log.columns, name, log.name) for name, _ in wanted[1:]]
                names = labels(log.columns)
                columns = [log.columns[i]._replace(name=names[i], unit=unit) for i, (_, unit) in zip(found, wanted)]
                time = log.columns[log.timeline.columns[0]].name if log.timeline else ""
            logs.append(read_rows(log, columns, MAX_ROWS - sum(map(len, logs)), holes_age=True))
        for column, readings in zip(columns, logs[-1][:, 2:].T):
            drop_impossible(readings, column, path, warn)
    if len({column.name for column in columns}) < len(columns):
        raise UsageError("--temp, --voltage and --frequency must be different columns")
    return columns, time, logs
