"""Sets a thermal monitor's alarms from its healthy logs, and adds their operators to its program."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from edge.bundle.reader import COOLING_ALARM, FAULT, NOTICE, THROTTLING_ALARM, WATCHED, Channel, Output
from edge.ops.alarms import CoolingAlarm, FrozenAlarm, ThrottlingAlarm
from edge.ops.base import Op
from edge.ops.fixed_point import INT32_MAX, INT32_MIN
from edge.ops.registers import FIRST_CHANNEL
from export.arrays import Array
from export.lower.builder import Builder
from export.lower.linear import Quantized, constants, rounded
from export.train.thermal.band import BAND_SPACING_C, DAY_S, Residuals, healthy_band
from export.train.thermal.logs import Healthy
from firmware_bridge.units import format_age

_CONFIRM_S, _MEMORY_S = 3600.0, 2 * DAY_S  # of the cooling alarm, unless the index's window is shorter
_LONGEST_STILL_S = 14 * DAY_S  # an idle chip in a server room reads the same degree for days
_MIN_SWING_C = 4.0  # of the reference, that a working sensor must follow
_UNSEEN_LOAD_C = 60.0  # that a full load may add, where the reference has not learned what load does
_HEALTHY_THROTTLING = 0.01  # of the rows: with more, the board throttles in health
_BUSY, _SLOW, _NEAR_TRIP_C = 0.7, 0.93, 5.0
_WATCHED_COUNTS = 2**20
_COLD = "the board runs far cooler than its reference, which hides wear and faults: check the sensor, or train again"


class Throttling(NamedTuple):
    """Thresholds in the channels' own units; None where the logs give no such sign."""

    trip: float | None
    hot: float | None  # with `busy` and `slow`, one sign
    busy: float | None
    slow: float | None
    flagged: float | None


@dataclass(frozen=True)
class AlarmPlan:
    throttling: Throttling
    full_load: float  # 100, or 1 where the load is a fraction
    busiest: float | None  # the load beyond which the reference knows nothing, where it is no input
    note: str  # on throttling


def _is_rare(rows: Array) -> bool:
    return bool(rows.mean() <= _HEALTHY_THROTTLING)


def plan_alarms(healthy: Healthy) -> AlarmPlan:
    """Throttling is watched by each sign that the logs have, and that did not show in them."""
    temp, trip = healthy.series.temp, healthy.trip_throttle
    load, frequency, flag = (
        healthy.watched[part][1] if part in healthy.watched and not np.isnan(healthy.watched[part][1]).all() else None
        for part in ("load", "frequency", "throttled")
    )
    full = 100.0 if load is None or np.nanmax(load) > 1 or healthy.watched["load"][0].unit == "%" else 1.0
    busy = None if load is None else _BUSY * max(float(np.nanquantile(load, 0.99)), 0.7 * full)
    hot = slow = None
    if frequency is not None:
        working = temp >= np.nanquantile(temp, 0.95) if load is None else load >= busy
        speeds = frequency[working & ~np.isnan(frequency)]
        slow = _SLOW * float(np.quantile(speeds, 0.05) if len(speeds) else np.nanmax(frequency))
        # With no load to go by, a slow chip may only be idle: it must then be hotter than it ever was.
        hot = float(np.nanmax(temp) + 2 if load is None or not len(speeds) else np.nanquantile(temp, 0.98))
        hot = min(hot, trip - _NEAR_TRIP_C) if trip else hot
        if not _is_rare((temp >= hot) & (frequency <= slow) & (True if load is None else load >= busy)):
            hot = slow = None
    signs = Throttling(
        trip if trip and _is_rare(temp >= trip) else None,
        hot,
        busy,
        slow,
        0.5 if flag is not None and _is_rare(flag > 0.5) else None,
    )
    seen = {"its trip point": signs.trip, "its frequency": signs.slow, "its flag": signs.flagged}
    note = ", ".join(name for name, threshold in seen.items() if threshold is not None)
    had_signs = trip or frequency is not None or flag is not None
    lacking = "it throttles in these logs" if had_signs else "the logs have no frequency, flag or trip point"
    is_input = load is not None and healthy.watched["load"][0] in healthy.columns
    busiest = None if load is None or is_input else float(np.nanquantile(load, 0.99))
    return AlarmPlan(signs, full, busiest, f"watched by {note}" if note else f"not watched: {lacking}")


def watched_channels(healthy: Healthy, plan: AlarmPlan) -> list[Channel]:
    """The channels that only the alarms read."""
    signs = plan.throttling
    throttles = (signs.trip, signs.slow, signs.flagged) != (None, None, None)
    needed = {
        "load": plan.busiest is not None or (throttles and signs.busy is not None),
        "frequency": signs.slow is not None,
        "throttled": signs.flagged is not None,
    }
    channels = []
    for part, (column, values) in healthy.watched.items():
        if needed[part] and column not in healthy.columns:
            trained = float(np.nanmin(values)), float(np.nanmax(values))
            top = 4 * max(trained[1], plan.full_load if part == "load" else 1.0)
            gain, wide = _WATCHED_COUNTS / top, (0.0, top)
            channels.append(Channel(column.name, column.unit, 0.0, gain, trained, wide, wide, wide, WATCHED))
    return channels


def _longest_unchanged_s(healthy: Healthy) -> float:
    measured = ~np.isnan(healthy.series.temp)
    age, temp = np.cumsum(healthy.series.dt)[measured], healthy.series.temp[measured]
    return float(np.diff(age[np.r_[True, np.diff(temp) != 0][: len(age)]], append=age[-1]).max())


def _add_alarm(builder: Builder, op: Op) -> Quantized:
    """Each of an alarm's results is 0 or 1."""
    return builder.append(op, 1.0, 0.0, (np.zeros(op.results), np.ones(op.results)))


def _counts(values: Array | float, stored: Quantized) -> list[int]:
    """Of differences, which take no offset."""
    return rounded(np.clip(np.asarray(values) / stored.scale[0], -INT32_MAX, INT32_MAX))


class AlarmWriter:
    """Adds the operators to a program whose channels include `watched_channels`."""

    def __init__(self, builder: Builder, healthy: Healthy, plan: AlarmPlan, window_s: float, per_s: float) -> None:
        self._builder, self._healthy, self._plan, self._per_s = builder, healthy, plan, per_s
        self._confirm_s, self._memory_s = min(_CONFIRM_S, window_s), min(_MEMORY_S, window_s)
        self.outputs: list[Output] = []
        self.note = ""

    def _ticks(self, seconds: float) -> int:
        return max(round(seconds * self._per_s), 1)

    def _place(self, part: str) -> int:
        """Among the channels."""
        return [channel.name for channel in self._builder.all_channels].index(self._healthy.watched[part][0].name)

    def _frozen(self, reference: Quantized, residuals: Residuals) -> Quantized:
        swing = max(_MIN_SWING_C, 3 * float(residuals.drift.std()))
        longest = max(_LONGEST_STILL_S, 4 * _longest_unchanged_s(self._healthy))
        op = FrozenAlarm(
            [FIRST_CHANNEL, *reference.registers],
            confirm_ticks=self._ticks(self._confirm_s / 4),
            swing=_counts(swing, reference)[0],
            max_held_ticks=self._ticks(longest),
        )
        return _add_alarm(self._builder, op)

    def _allowance(self, drift: Quantized) -> Quantized:
        """What a load beyond any in training may add to the drift."""
        excess, plan = constants([0.0]), self._plan
        if plan.busiest is not None:
            gain, place = _UNSEEN_LOAD_C / plan.full_load, self._place("load")
            excess = self._builder.channels.linear[place : place + 1].scaled(gain, -gain * plan.busiest)
        return self._builder.store(excess, drift.scale, rectify=True)

    def add_cooling(self, drift: Quantized, reference: Quantized, level: Quantized, residuals: Residuals) -> Quantized:
        """And the frozen sensor's alarm, which must not pass for it. Returns the register that says it has cleared."""
        frozen = self._frozen(reference, residuals)
        idle, band = healthy_band(residuals, bool(self._healthy.series.loads) or self._plan.busiest is not None)
        sources = [stored.registers[0] for stored in (drift, level, self._allowance(drift), frozen)]
        first_reference, band_spacing = _counts(np.array([idle - level.offset[0], BAND_SPACING_C]), level)
        op = CoolingAlarm(
            sources,
            results=3,
            confirm_ticks=self._ticks(self._confirm_s),
            memory_ticks=self._ticks(self._memory_s),
            first_reference=first_reference,
            band_spacing=band_spacing,
            bands=_counts(band, drift),
        )
        results = _add_alarm(self._builder, op)
        self.outputs += [
            results.output(0, "cooling", "", COOLING_ALARM),
            results.output(2, _COLD, "", NOTICE),
            frozen.output(0, self._healthy.columns[0].name, "", FAULT),
        ]
        busy = band[min(int((residuals.level.max() - idle) // BAND_SPACING_C), len(band) - 1)]
        size = f"{band[0]:.0f} °C" + f" at idle, {busy:.0f} °C at full load" * (round(busy) != round(band[0]))
        self.note = f"a jump of {size}, for {format_age(self._confirm_s)}"
        return results[1:2]

    def add_throttling(self) -> None:
        """A sign that is not watched reads the temperature, against a threshold that makes it idle."""
        signs, channels = self._plan.throttling, self._builder.all_channels
        if (signs.trip, signs.slow, signs.flagged) == (None, None, None):
            return
        parts = ("load", signs.busy), ("frequency", signs.slow), ("throttled", signs.flagged)
        places = [0, *(0 if threshold is None else self._place(part) for part, threshold in parts)]
        idle = Throttling(trip=INT32_MAX, hot=INT32_MAX, busy=INT32_MIN, slow=INT32_MIN, flagged=INT32_MAX)
        limits = [
            never if threshold is None else (threshold - channels[place].offset) * channels[place].gain
            for threshold, never, place in zip(signs, idle, [0, *places])
        ]
        op = ThrottlingAlarm(
            [FIRST_CHANNEL + place for place in places],
            results=1,
            raise_ticks=self._ticks(self._confirm_s / 12),
            clear_ticks=self._ticks(self._confirm_s / 2),
            **dict(zip(Throttling._fields, rounded(np.array(limits, float)))),
        )
        alarm = _add_alarm(self._builder, op)
        self.outputs.append(alarm.output(0, "throttling", "", THROTTLING_ALARM))
