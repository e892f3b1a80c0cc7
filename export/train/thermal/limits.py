"""Where a board's life ends: its hottest healthy reference, and the temperature that it must not reach."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from export.arrays import Array
from export.train.thermal.logs import Healthy
from export.train.thermal.series import Series
from firmware_bridge.errors import BoardlifeError
from firmware_bridge.sources.source import Warn

USUAL_MAX_C = 105.0
_MIN_HEADROOM_C, _WEATHER_MARGIN = 10.0, 1.25  # with less, weather alone would end a life


@dataclass(frozen=True)
class Limits:
    """What the user asks for; None where the logs are to decide."""

    window_s: float = 7 * 86400.0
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


def _max_temp(healthy: Healthy, hottest: float, least: float, asked: float | None, warn: Warn) -> tuple[float, str]:
    throttle, critical = healthy.trip_throttle, healthy.trip_critical
    if asked is not None:
        for trip, action in ((throttle, "throttles"), (critical, "shuts down")):
            if trip is not None and asked > trip:
                warn(f"the chip {action} at {trip:g} °C, so it may never reach --max-temp {asked:g}")
                break
        return asked, "--max-temp"
    if throttle is not None:
        if throttle >= hottest + least:
            return throttle, "trip_throttle"
        warn(
            f"a healthy board reaches {hottest:.0f} °C and throttles at {throttle:g}: "
            "it will throttle before the index reaches 1, which the throttling alarm reports"
        )
        return hottest + least, f"{least:.0f} °C above the hottest reference"
    if critical is None:
        warn(
            f"no trip point in the log, so life ends at {USUAL_MAX_C:g} °C: a Pi (80 °C) or an i.MX6 "
            "(its passive trip) throttles long before; give --max-temp"
        )
    elif critical < USUAL_MAX_C:
        return critical, "trip_critical"
    return USUAL_MAX_C, "the default"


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
    least = max(_MIN_HEADROOM_C, _WEATHER_MARGIN * weather)
    max_temp, source = _max_temp(healthy, hottest, least, limits.max_temp, warn)
    if max_temp < hottest + 0.1:
        raise BoardlifeError(
            f"a healthy board already reaches {hottest:.1f} °C, which leaves no room below "
            f"--max-temp {max_temp:g}: give the part's rated maximum"
        )
    if max_temp < hottest + weather:
        warn(f"only {max_temp - hottest:.1f} °C lie between health and the limit: a warm season alone may end the life")
    return EndOfLife(hottest, max_temp, source, room)
