"""Sets a thermal monitor's alarms from its healthy logs, and adds their operators to its program."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from edge.bundle.reader import COOLING_ALARM, FAULT, NOTICE, THROTTLING_ALARM, Channel, Output
from edge.learn import alarms, rules
from edge.learn.alarms import Throttling
from edge.learn.band import BAND_SPACING_C
from edge.ops.alarms import CoolingAlarm
from edge.ops.base import Op
from edge.ops.fixed_point import INT32_MAX
from export.arrays import Array
from export.lower.builder import Builder
from export.lower.linear import Quantized, constants, rounded
from export.train.thermal.band import Residuals, healthy_band
from export.train.thermal.logs import Healthy


@dataclass(frozen=True)
class AlarmPlan:
    throttling: Throttling
    full_load: float  # 100, or 1 where the load is a fraction
    busiest: float | None  # the load beyond which the reference knows nothing, where it is no input
    note: str  # on throttling


def _is_rare(rows: Array) -> bool:
    return bool(rows.mean() <= alarms.HEALTHY_THROTTLING)


def plan_alarms(healthy: Healthy) -> AlarmPlan:
    """Throttling is watched by each sign that the logs have, and that did not show in them."""
    temp, trip = healthy.series.temp, healthy.trip_throttle
    load, frequency, flag = (
        healthy.watched[part][1] if part in healthy.watched and not np.isnan(healthy.watched[part][1]).all() else None
        for part in ("load", "frequency", "throttled")
    )
    full = 100.0 if load is None else alarms.full_load(healthy.watched["load"][0].unit, np.nanmax(load))
    busy = None if load is None else alarms.BUSY * max(float(np.nanquantile(load, 0.99)), alarms.BUSY * full)
    hot = slow = None
    if frequency is not None:
        working = temp >= np.nanquantile(temp, 0.95) if load is None else load >= busy
        speeds = frequency[working & ~np.isnan(frequency)]
        slow = alarms.SLOW * float(np.quantile(speeds, 0.05) if len(speeds) else np.nanmax(frequency))
        # With no load to go by, a slow chip may only be idle: it must then be hotter than it ever was.
        hot = float(np.nanmax(temp) + 2 if load is None or not len(speeds) else np.nanquantile(temp, 0.98))
        hot = min(hot, trip - alarms.NEAR_TRIP_C) if trip else hot
        if not _is_rare((temp >= hot) & (frequency <= slow) & (True if load is None else load >= busy)):
            hot = slow = None
    signs = Throttling(
        trip if trip and _is_rare(temp >= trip) else None,
        hot,
        busy,
        slow,
        0.5 if flag is not None and _is_rare(flag > 0.5) else None,
    )
    note = signs.signs
    had_signs = trip or frequency is not None or flag is not None
    lacking = "it throttles in these logs" if had_signs else "the logs have no frequency, flag or trip point"
    is_input = load is not None and healthy.watched["load"][0] in healthy.columns
    busiest = None if load is None or is_input else float(np.nanquantile(load, 0.99))
    return AlarmPlan(signs, full, busiest, f"watched by {note}" if note else f"not watched: {lacking}")


def watched_channels(healthy: Healthy, plan: AlarmPlan) -> list[Channel]:
    """The channels that only the alarms read."""
    signs = plan.throttling
    throttles = bool(signs.signs)
    needed = {
        "load": plan.busiest is not None or (throttles and signs.busy is not None),
        "frequency": signs.slow is not None,
        "throttled": signs.flagged is not None,
    }
    channels = []
    for part, (column, values) in healthy.watched.items():
        if needed[part] and column not in healthy.columns:
            trained = float(np.nanmin(values)), float(np.nanmax(values))
            channels.append(rules.watched_channel(column, trained, plan.full_load if part == "load" else 1.0))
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
        self._confirm_s, self._memory_s = min(alarms.CONFIRM_S, window_s), min(alarms.MEMORY_S, window_s)
        self.outputs: list[Output] = []
        self.note = ""

    def _ticks(self, seconds: float) -> int:
        return max(round(seconds * self._per_s), 1)

    def _place(self, part: str) -> int:
        """Among the channels."""
        return [channel.name for channel in self._builder.all_channels].index(self._healthy.watched[part][0].name)

    def _frozen(self, reference: Quantized, residuals: Residuals) -> Quantized:
        seen = float(residuals.drift.std()), _longest_unchanged_s(self._healthy)
        op = alarms.frozen_alarm(reference.registers[0], reference.scale[0], *seen, self._confirm_s, self._per_s)
        return _add_alarm(self._builder, op)

    def _allowance(self, drift: Quantized) -> Quantized:
        """What a load beyond any in training may add to the drift."""
        excess, plan = constants([0.0]), self._plan
        if plan.busiest is not None:
            gain, place = alarms.UNSEEN_LOAD_C / plan.full_load, self._place("load")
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
            bands=_counts(np.array(band), drift),
        )
        results = _add_alarm(self._builder, op)
        self.outputs += [
            results.output(0, "cooling", "", COOLING_ALARM),
            results.output(2, alarms.COLD, "", NOTICE),
            frozen.output(0, self._healthy.columns[0].name, "", FAULT),
        ]
        self.note = alarms.describe_cooling(band, residuals.level.max() - idle, self._confirm_s)
        return results[1:2]

    def add_throttling(self) -> None:
        """Unless no sign of it is watched."""
        signs, channels = self._plan.throttling, self._builder.all_channels
        if not signs.signs:
            return
        watched = {part: column.name for part, (column, _) in self._healthy.watched.items()}
        op = alarms.throttling_alarm(signs, channels, watched, self._confirm_s, self._per_s)
        alarm = _add_alarm(self._builder, op)
        self.outputs.append(alarm.output(0, "throttling", "", THROTTLING_ALARM))
