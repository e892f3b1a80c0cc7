"""Where a board's life ends: its hottest healthy reference, and the temperature that it must not reach."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from edge.learn.limits import WINDOW_S, find_max_temp
from export.arrays import Array
from export.train.thermal.logs import Healthy
from export.train.thermal.series import Series
from firmware_bridge.errors import BoardlifeError
from firmware_bridge.sources.source import Warn


@dataclass(frozen=True)
class Limits:
    """What the user asks for; None where the logs are to decide."""

    window_s: float = WINDOW_S
    max_temp: float | None = None
    max_reference: float | None = None
    room: float | None = None  # at which to take the reference that divides the drift


@dataclass(frozen=True)
class EndOfLife:
    hottest: float  # the hottest reference, °C
    max_temp: float
    source: str  # of `max_temp`
    room: float | None  # None with no ambient channel

    @property
    def headroom(self) -> float:
        return self.max_temp - self.hottest


def find_hottest(series: Series, reference: Array, settled: Array, limits: Limits) -> tuple[float, float | None]:
    """The hottest reference, and the room that the index is stated at. `settled` rows are past the warm-up."""
    peak = int(np.where(settled | ~settled.any(), reference, -np.inf).argmax())
    hottest, room = limits.max_reference, limits.room
    if hottest is None:
        hottest = float(min(reference[peak], np.nanmax(series.temp)))
    if room is None and series.has_ambient:
        room = float(series.inputs[:, -1].mean())
    return hottest, room


def find_end_of_life(
    healthy: Healthy, hottest: float, room: float | None, weather: float, limits: Limits, warn: Warn
) -> EndOfLife:
    """`weather` is the headroom, in °C, that a healthy board's wander may use up. Raises BoardlifeError with none."""
    trips = healthy.trip_throttle, healthy.trip_critical
    max_temp, source = find_max_temp(*trips, hottest, weather, limits.max_temp, warn)
    if max_temp < hottest + 0.1:
        raise BoardlifeError(
            f"a healthy board already reaches {hottest:.1f} °C, which leaves no room below "
            f"--max-temp {max_temp:g}: give the part's rated maximum"
        )
    if max_temp < hottest + weather:
        warn(f"only {max_temp - hottest:.1f} °C lie between health and the limit: a warm season alone may end the life")
    return EndOfLife(hottest, max_temp, source, room)
