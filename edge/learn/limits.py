"""Where a board's life ends: the temperature that it must not reach."""

from __future__ import annotations

from firmware_bridge.sources.source import Warn

WINDOW_S = 7 * 86400.0  # of the index
USUAL_MAX_C = 105.0
MIN_REFERENCE_C = 20.0  # a ratio of °C blows up near zero
_MIN_HEADROOM_C, _WEATHER_MARGIN = 10.0, 1.25  # with less, weather alone would end a life


def least_headroom(weather: float) -> float:
    """In °C, where a healthy board's wander may use up `weather` of them."""
    return max(_MIN_HEADROOM_C, _WEATHER_MARGIN * weather)


def find_max_temp(
    throttle: float | None, critical: float | None, hottest: float, weather: float, asked: float | None, warn: Warn
) -> tuple[float, str]:
    """The temperature at which life ends, and its source, from the trip points and the hottest reference."""
    least = least_headroom(weather)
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
            f"no trip point is known, so life ends at {USUAL_MAX_C:g} °C: a Pi (80 °C) or an i.MX6 "
            "(its passive trip) throttles long before; give --max-temp"
        )
    elif critical < USUAL_MAX_C:
        return critical, "trip_critical"
    return USUAL_MAX_C, "the default"
