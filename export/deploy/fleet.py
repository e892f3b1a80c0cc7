"""Many boards' state folders: each one's grade, and its chance of failing within a period."""

from __future__ import annotations

import math
import os
from collections.abc import Iterator, Sequence
from statistics import NormalDist
from typing import NamedTuple

from edge.outputs.grades import BY_URGENCY, Thresholds, alarms, in_unit, worst
from edge.outputs.summary import is_withheld
from edge.state.checkpoint import Json, read_checkpoint
from edge.state.liveness import stopped
from edge.state.slots import NAMES
from firmware_bridge.errors import BoardlifeError
from firmware_bridge.sources.source import Warn
from firmware_bridge.units import SECONDS

_DEPTH = 4  # of folders searched


class Board(NamedTuple):
    path: str
    grade: int
    monitor: Json  # that sets the grade
    left: float | None  # of the limiting monitor: in seconds, where it counts time
    chance: float | None
    stopped: str
    alarms: list[str]  # of any of its monitors
    advice: str

    @property
    def rank(self) -> tuple[bool, int, float, float, str]:
        return (
            not self.alarms,
            -BY_URGENCY.index(self.grade),
            math.inf if self.left is None else self.left,
            -(self.monitor["hi"] or 0),
            self.path,
        )


def find_boards(path: str, depth: int = 0) -> Iterator[str]:
    """A state folder, or those within a folder. One that holds neither is given too, to be named as unreadable."""
    try:
        with os.scandir(path) as listing:
            entries = {entry.name: entry.is_dir() for entry in listing}
    except OSError:
        entries = {}
    inner = sorted(name for name, is_folder in entries.items() if is_folder and not name.startswith("."))
    if not inner or depth == _DEPTH or not entries.keys().isdisjoint(NAMES):
        yield path
        return
    for name in inner:
        yield from find_boards(os.path.join(path, name), depth + 1)


def _chance(monitor: Json, period: tuple[float, bool]) -> float | None:
    """By a lognormal through the forecast, with a spread on each side that meets the interval's end there."""
    if monitor["rul"] == 0:
        return 1.0
    if monitor["rul"] is None or (span := in_unit(period, monitor["unit"])) is None:
        return None
    ratio = span / monitor["rul"]
    end = monitor["rul_high" if ratio > 1 else "rul_low"] / monitor["rul"]
    spread = max(abs(math.log(max(end, 1e-3))), 1e-6) / NormalDist().inv_cdf((1 + monitor["interval"]) / 2)
    return NormalDist(0, spread).cdf(math.log(ratio))


def read_board(
    path: str, thresholds: Thresholds, period: tuple[float, bool], stale_s: float | None, warn: Warn
) -> Board:
    """`period` is a number, and whether that is seconds."""
    summary, signs, *_ = read_checkpoint(path, warn, whole=False)
    try:
        cause = stopped(path, signs | {"boot": ""} if signs else signs, stale_s)  # a copy holds no lock
        grade, advice, monitor = worst(summary, thresholds, bool(cause))
        chances = [chance for own in summary["monitors"] if (chance := _chance(own, period)) is not None]
        left = summary["rul"] and summary["rul"] * SECONDS.get(summary["unit"], 1)
        kinds = sorted({kind for own in summary["monitors"] for kind in alarms(own)})
        known = chances and (left == 0 or not any(map(is_withheld, summary["monitors"])))
    except (LookupError, TypeError, ValueError, OSError) as error:
        raise BoardlifeError(f"{path}: invalid saved state ({error})") from None
    chance = 1 - math.prod(1 - own for own in chances) if known else None
    return Board(path, grade, monitor, left, chance, cause, kinds, advice)


def expected_failures(boards: Sequence[Board]) -> tuple[float, float]:
    """Their mean and standard deviation, if boards fail independently."""
    chances = [board.chance for board in boards if board.chance is not None]
    return math.fsum(chances), math.sqrt(math.fsum(chance * (1 - chance) for chance in chances))
