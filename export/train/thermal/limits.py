"""Where a board's life ends: its hottest healthy reference, and the temperature that it must not reach."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from export.arrays import Array
from export.train.thermal.logs import Healthy
from firmware_bridge.errors import BoardlifeError
from firmware_bridge.source import Warn

USUAL_MAX_C = 105.0
_LEAST_HEADROOM_C = 10.0  # with less, weather alone would end a life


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


def _max_temp(healthy: Healthy, hottest: float, asked: float | None, warn: Warn) -> tuple[float, str]:
    throttle, critical = healthy.trip_throttle, healthy.trip_critical
    if asked is not None:
        for trip, action in ((throttle, "throttles"), (critical, "shuts down")):
            if trip is not None and asked > trip:
                warn(f"the chip {action} at {trip:g} °C, so it may never reach --max-temp {asked:g}")
                break
        return asked, "--max-temp"
    if throttle is not None:
        if throttle >= hottest + _LEAST_HEADROOM_C:
            return throttle, "trip_throttle"
        warn(
            f"a healthy board reaches {hottest:.0f} °C and throttles at {throttle:g}: "
            "it will throttle before the index reaches 1, which the throttling alarm reports"
        )
        return hottest + _LEAST_HEADROOM_C, f"{_LEAST_HEADROOM_C:g} °C above the hottest reference"
    if critical is None:
        warn(
            f"no trip point in the log, so life ends at {USUAL_MAX_C:g} °C: a Pi (80 °C) or an i.MX6 "
            "(its passive trip) throttles long before; give --max-temp"
        )
    elif critical < USUAL_MAX_C:
        return critical, "trip_critical"
    return USUAL_MAX_C, "the default"


def find_end_of_life(healthy: Healthy, reference: Array, settled: Array, limits: Limits, warn: Warn) -> EndOfLife:
    """From the reference at each row, and which rows are past the warm-up. Raises BoardlifeError with no headroom."""
    series = healthy.series
    peak = int(np.where(settled | ~settled.any(), reference, -np.inf).argmax())
    hottest, room = limits.max_reference, limits.room
    if hottest is None:
        hottest = float(min(reference[peak], np.nanmax(series.temp)))
    if room is None and series.has_ambient:
        room = float(series.inputs[peak, -1])
    max_temp, source = _max_temp(healthy, hottest, limits.max_temp, warn)
    if max_temp < hottest + 0.1:
        raise BoardlifeError(
            f"a healthy board already reaches {hottest:.1f} °C, which leaves no room below "
            f"--max-temp {max_temp:g}: give the part's rated maximum"
        )
    return EndOfLife(hottest, max_temp, source, room)
