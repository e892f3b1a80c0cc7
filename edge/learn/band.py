"""What a healthy board does beside its reference: the band that it keeps to within hours, and its wander over months.

A log of hours or days has not seen a season, so each figure has a floor, taken from long logs of healthy machines.
"""

from __future__ import annotations

import math

from edge.bundle.tables import Wander
from edge.learn.algebra import Vector, deviation, quantile
from edge.ops.fixed_point import ONE
from firmware_bridge.typed import NamedTuple

DAY_S = 86400.0
BAND_BLOCK_S = 900.0
BAND_SPACING_C, _BANDS = 4.0, 24
IDLE_SHARE = 0.02  # the reference is at or below its idle level for this share of the time
_MIN_BAND_C, _BAND_MARGIN_C = 9.0, 4.0
_UNKNOWN_LOAD_C = 3.0  # more, where nothing tells a busy hour from a fault
_POWER_SCATTER = 0.45  # of the rise above idle: two jobs that both show a full load differ this much in heat
_REACH = 2.5  # standard deviations


class WanderSizes(NamedTuple):
    """Standard deviations in °C, as `edge.forecast.posterior` takes them."""

    offset: float
    yearly: float
    seasonal: float
    weather: float
    window: float

    @property
    def reach(self) -> float:
        """The drift that a healthy board stays below."""
        return _REACH * math.hypot(*self)

    def table(self, per_degree: float, max_temp: float, window_s: float, ticks_per_s: float) -> Wander:
        """As a bundle holds them. `per_degree` is the index of a drift of 1 °C."""
        reach, degree, *rest = (min(max(round(x * per_degree * ONE), 1), 1000 * ONE) for x in (self.reach, 1, *self))
        ticks = [max(round(seconds * ticks_per_s), 1) for seconds in (DAY_S, window_s)]
        return Wander(reach, degree, max(round(1000 * max_temp), 0), rest, ticks)


OPEN_ROOM = WanderSizes(offset=2.0, yearly=2.2, seasonal=1.5, weather=1.0, window=0.3)
_MEASURED_ROOM = WanderSizes(offset=0.7, yearly=0.5, seasonal=0.7, weather=0.3, window=0.1)


def wander_sizes(day_means: Vector, window_means: Vector, has_ambient: bool, window_s: float) -> WanderSizes:
    """The floors, raised where the drift wandered more from day to day, or between windows of at most a day."""
    floor = _MEASURED_ROOM if has_ambient else OPEN_ROOM
    daily, windows = deviation(day_means), deviation(window_means)
    # A window of several days averages some of the weather out.
    weather = daily / math.sqrt(max(window_s / (2 * DAY_S), 1))
    within_a_day = math.sqrt(max(windows**2 - daily**2, 0))
    return floor._replace(weather=max(floor.weather, weather), window=max(floor.window, within_a_day))


def healthy_band(drifts: Vector, levels: Vector, idle: float, knows_load: bool) -> list[float]:
    """For each BAND_SPACING_C from the `idle` reference up, the drift that a healthy board stays below.

    `drifts` and `levels` are the means of the drift and of the reference over each BAND_BLOCK_S.
    """
    least, band = _MIN_BAND_C + _UNKNOWN_LOAD_C * (not knows_load), []
    for place in range(_BANDS):
        rise = BAND_SPACING_C * (place + 0.5)
        nearby = [drift for drift, level in zip(drifts, levels) if abs(level - idle - rise) <= 1.5 * BAND_SPACING_C]
        band.append(max(least, _POWER_SCATTER * rise, quantile(nearby or [0.0], 0.99) + _BAND_MARGIN_C))
    return band
