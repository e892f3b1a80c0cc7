"""Real boards' logs, cut, repeated and aged into the cases of `real_boards`. A log maps names to columns."""

from __future__ import annotations

import csv
from functools import cache
from pathlib import Path

import numpy as np
from harness import DATA

HOUR_S, DAY_S, YEAR_S = 3600.0, 86400.0, 31557600.0
START = 1_704_067_200.0  # of the clock in every log made here: 2024-01-01
SLOW_PERIOD_S = 1800.0
Log = dict[str, np.ndarray]


@cache
def read(name: str) -> Log:
    """A file under thermal/, with `time` in seconds. An empty cell is NaN."""
    with open(DATA / "thermal" / f"{name}.csv", newline="") as file:
        columns = {column[0]: column[1:] for column in zip(*csv.reader(file))}
    columns.pop("obs_type", None)
    stamps = columns.pop(next(iter(columns)))
    time = np.array(stamps, "datetime64[ms]").astype(float) / 1000 if ":" in stamps[0] else np.array(stamps, float)
    return {"time": time} | {name: np.array([cell or "nan" for cell in own], float) for name, own in columns.items()}


def write(path: Path, log: Log) -> Path:
    cells = ([f"{value:.12g}" if value == value else "" for value in own.tolist()] for own in log.values())
    path.write_text("".join(",".join(row) + "\n" for row in [list(log), *zip(*cells)]))
    return path


def pick(log: Log, rows: np.ndarray | slice) -> Log:
    return {name: own[rows] for name, own in log.items()}


def without(log: Log, column: str) -> Log:
    return {name: own for name, own in log.items() if name != column}


def thinned(log: Log, period_s: float) -> Log:
    """The row that stood at each period of operating time. A pause of over an hour is cut out."""
    steps = np.diff(log["time"], prepend=log["time"][0])
    age = np.cumsum(np.where(steps > HOUR_S, np.median(steps), steps))
    return pick(log, np.searchsorted(age, np.arange(0, age[-1], period_s), side="right") - 1)


def repeated(log: Log, from_s: float, until_s: float, period_s: float) -> Log:
    """The log over and over, between two ages."""
    ages = np.arange(from_s, until_s, period_s)
    once = thinned(log, period_s)
    return pick(once, np.arange(len(ages)) % len(once["time"])) | {"time": START + ages}


def _reflected(log: Log, rows: np.ndarray) -> Log:
    """As if the log ran forwards, then backwards, and so on: its level has no jump at a joint."""
    count = len(log["time"])
    turn = rows % (2 * count)
    return pick(log, np.minimum(turn, 2 * count - 1 - turn))


def healthy_years(board: str, phase: float, years: float) -> Log:
    """A board's wander in the real room's seasons, from `phase` of a year after mid-October.

    The room's log runs from October to July, and its last three months, backwards, close the year. The board that stood
    in that room is taken as logged. Any other keeps its own wander, and the room's swing is added to it.
    """
    year = round(YEAR_S / SLOW_PERIOD_S)
    rows = np.arange(round(years * year))
    shifted = rows + round(phase * year)
    log = _reflected(thinned(read("long/air_and_cpu"), SLOW_PERIOD_S), shifted % year)
    if board != "air_and_cpu":
        room, log = log["ambient"], _reflected(thinned(read(f"long/{board}"), SLOW_PERIOD_S), shifted)
        log |= {"temp": log["temp"] + room - room.mean(), "ambient": room}
    return log | {"time": START + SLOW_PERIOD_S * rows}
