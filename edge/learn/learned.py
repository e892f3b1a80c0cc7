"""Turns the evidence into a thermal monitor's bundle: the reference, its band, its limit and its alarms."""

from __future__ import annotations

import math

from edge.bundle.reader import NOTICE, Bundle, Channel
from edge.learn import alarms, band, limits, names, rules
from edge.learn.algebra import Vector, deviation, mean, quantile
from edge.learn.evidence import AGE, TAUS_S, TEMPERATURE, Evidence
from edge.learn.interim import make_spec, sealed, thermal_outputs
from edge.learn.plan import AMBIENT, TICKS_PER_S, Settings
from edge.learn.program import Program, Value
from edge.learn.reference import fit_reference, readings
from edge.ops.alarms import CoolingAlarm
from edge.ops.filters import WindowMean
from edge.ops.fixed_point import ONE
from edge.ops.functions import Ratio
from firmware_bridge.sources.source import Warn
from firmware_bridge.units import format_age

_RATIO_BITS, _WINDOW_BLOCKS = 24, 16


def _ticks(seconds: float) -> int:
    return max(round(seconds * TICKS_PER_S), 1)


def _counts(celsius: float) -> int:
    return round(celsius / rules.DEGREE)


class _Writer:
    """The fit, what follows from it, and the program that is being written."""

    def __init__(self, evidence: Evidence, settings: Settings, warn: Warn) -> None:
        self._evidence, self._settings, self._warn = evidence, settings, warn
        self._plan = plan = evidence.plan
        self._fit = fit = fit_reference(evidence)
        self._window_s, self._confirm_s = limits.WINDOW_S * settings.time_scale, alarms.CONFIRM_S * settings.time_scale
        self._ambient = [i for i in fit.inputs if plan.parts[i] == AMBIENT]
        rooms = readings(evidence, fit.rows, self._ambient[0]) if self._ambient else [0.0] * len(fit.rows)
        self._room, references = mean(rooms), [fit.reference.at(row) for row in fit.rows]
        self._temps = [row[TEMPERATURE] for row in fit.rows]
        self._drifts = [temp - reference for temp, reference in zip(self._temps, references)]
        self._levels = [reference - room + self._room for reference, room in zip(references, rooms)]
        self._hottest = min(max(references), evidence.highs[0])
        found = {part: plan.columns.index(c) for part, c in rules.watched_columns(plan.columns[1:]).items()}
        self._watched = {part: place for part, place in found.items() if self._has_readings(place)}
        load = self._watched.get("load")
        self._full_load = alarms.full_load(plan.columns[load].unit, evidence.highs[load]) if load else 100.0
        self._busiest = quantile(self._known(load), 0.99) if load else None
        self._signs = self._throttling()
        self._program = Program(self._channels())

    def _known(self, place: int) -> list[float]:
        return [value for value in readings(self._evidence, self._fit.rows, place) if not math.isnan(value)]

    def _has_readings(self, place: int) -> bool:
        return bool(self._known(place) if place in self._evidence.filtered else self._evidence.counts[place])

    def _means(self, values: Vector, span_s: float) -> list[float]:
        """Over each stretch of this length."""
        stretches: dict[float, list[float]] = {}
        for row, value in zip(self._fit.rows, values):
            stretches.setdefault(row[AGE] // span_s, []).append(value)
        return [mean(own) for own in stretches.values()]

    def _trip(self, part: str) -> float | None:
        """One that is switched off reads as zero."""
        return next((self._evidence.highs[i] for i in self._plan.places(part) if self._evidence.highs[i] > 0), None)

    def _hot_and_slow(self, busy: float, trip: float | None) -> tuple[float | None, float | None]:
        """The temperature and the frequency at which a busy chip is throttled, unless it was so while it learned."""
        loads, speeds = (readings(self._evidence, self._fit.rows, self._watched[p]) for p in ("load", "frequency"))
        working = [(speed, temp) for load, speed, temp in zip(loads, speeds, self._temps) if load >= busy and speed > 0]
        if not working:  # an idle board has not shown its working frequency
            return None, None
        slow = alarms.SLOW * quantile([speed for speed, _ in working], 0.05)
        hot = min(quantile(self._temps, 0.98), trip - alarms.NEAR_TRIP_C if trip else math.inf)
        slowed = sum(speed <= slow and temp >= hot for speed, temp in working)
        return (hot, slow) if slowed <= alarms.HEALTHY_THROTTLING * len(loads) else (None, None)

    def _throttling(self) -> alarms.Throttling:
        """Each sign that the board has, and that did not show while it learned."""
        evidence, trip = self._evidence, self._trip(names.TRIP_THROTTLE)
        rare_s = alarms.HEALTHY_THROTTLING * evidence.learned_s
        busy = None if self._busiest is None else alarms.BUSY * max(self._busiest, alarms.BUSY * self._full_load)
        hot, slow = self._hot_and_slow(busy, trip) if busy and "frequency" in self._watched else (None, None)
        if max(evidence.tripped_s, evidence.throttled_s) > rare_s:
            self._warn("the chip throttled while it learned, which now counts as healthy: check the cooling")
        flagged = 0.5 if "throttled" in self._watched and evidence.throttled_s <= rare_s else None
        return alarms.Throttling(trip if evidence.tripped_s <= rare_s else None, hot, busy, slow, flagged)

    def _channels(self) -> list[Channel]:
        evidence, columns = self._evidence, self._plan.columns
        ranges = list(zip(evidence.lows, evidence.highs))
        channels = [rules.temperature_channel(columns[0].name, ranges[0])]
        for i in self._fit.inputs:
            channels.append(rules.input_channel(columns[i], *ranges[i], _ticks(rules.hold_s(evidence.interval_s(i)))))
        needed = {"load": self._signs.busy, "frequency": self._signs.slow, "throttled": self._signs.flagged}
        for part, i in self._watched.items():
            if needed[part] is not None and i not in self._fit.inputs:
                channels.append(rules.watched_channel(columns[i], ranges[i], self._full_load if part == "load" else 1))
        return channels

    def _reading(self, place: int) -> Value:
        return self._program.reading(self._plan.columns[place].name)

    def _reference(self) -> tuple[Value, float]:
        """And the warm-up in seconds. Each stage holds its departure from its mean, where it starts."""
        evidence, program, fit = self._evidence, self._program, self._fit
        period_s, offset = evidence.interval_s(0), fit.reference.offset
        drives, taus, warm_up_s = [], [], 0.0
        for stage, tau in enumerate(TAUS_S):
            fields = {i: evidence.stages_of(i)[stage] for i in fit.inputs}
            if gains := {i: fit.reference.gains[field] for i, field in fields.items() if field in fit.reference.gains}:
                usual = sum(gain * mean([row[fields[i]] for row in fit.rows]) for i, gain in gains.items())
                drives.append(program.sum([(self._reading(i), gain) for i, gain in gains.items()], -usual))
                taus.append(tau)
                offset += usual
                swing = sum(gain * (evidence.highs[i] - evidence.lows[i]) for i, gain in gains.items())
                warm_up_s = max(warm_up_s, tau * math.log(max(swing / rules.SETTLED_C, 1)))
        follows = [tau < 3 * period_s for tau in taus]
        stages = program.rc_stages(drives, [tau * TICKS_PER_S for tau in taus], follows) if drives else []
        reference = program.sum([(stage, 1.0) for stage in stages], offset)
        return reference, max(warm_up_s * self._settings.time_scale, period_s)

    def _allowance(self) -> Value:
        """What a load beyond any that was learned may add to the drift. Nobody exercised this board to show it."""
        if self._busiest is None:
            return self._program.sum([])
        load = self._watched["load"]
        learned = sum(self._fit.reference.gains.get(field, 0.0) for field in self._evidence.stages_of(load))
        gain = max(alarms.UNSEEN_LOAD_C / self._full_load - learned, 0.0)
        return self._program.sum([(self._reading(load), gain)], -gain * self._busiest, rectify=True)

    def _max_temp(self, weather: float) -> tuple[float, str]:
        """A run that has learned for a week must not end in an error, so a limit that is too low is raised."""
        trips = self._trip(names.TRIP_THROTTLE), self._trip(names.TRIP_CRITICAL)
        max_temp, source = limits.find_max_temp(*trips, self._hottest, weather, self._settings.max_temp, self._warn)
        least = limits.least_headroom(weather)
        if max_temp >= self._hottest + least:
            return max_temp, source
        self._warn(f"a healthy board reaches {self._hottest:.0f} °C, too near to {max_temp:g}: the limit is raised")
        return self._hottest + least, f"{least:.0f} °C above the hottest reference"

    def _cooling(self, sources: list[Value]) -> tuple[list[Value], str]:
        """The alarm's results, and its settings in words."""
        idle, knows_load = quantile(self._levels, band.IDLE_SHARE), self._busiest is not None or self._has_heat_input
        blocks = (self._means(values, band.BAND_BLOCK_S) for values in (self._drifts, self._levels))
        sizes = band.healthy_band(next(blocks), next(blocks), idle, knows_load)
        op = CoolingAlarm(
            [source.register for source in sources],
            results=3,
            confirm_ticks=_ticks(self._confirm_s),
            memory_ticks=_ticks(alarms.MEMORY_S * self._settings.time_scale),
            first_reference=_counts(idle),
            band_spacing=_counts(band.BAND_SPACING_C),
            bands=list(map(_counts, sizes)),
        )
        return self._program.add(op), alarms.describe_cooling(sizes, max(self._levels) - idle, self._confirm_s)

    def _index(self, drift: Value, level: Value, allowance: Value, cleared: Value, limit: float) -> list[Value]:
        """The window's means of the index and the drift, and its coverage. Heat within the allowance is not wear."""
        program = self._program
        over, beyond = (program.sum([(drift, 1.0), (allowance, -share)], rectify=True) for share in (0.0, 1.0))
        wear = program.sum([(drift, 1.0), (over, -1.0), (beyond, 1.0)])
        ratio = Ratio(
            [wear.register, level.register], fraction_bits=_RATIO_BITS, min_denominator=_counts(limits.MIN_REFERENCE_C)
        )
        index = program.sum([(program.add(ratio, 2**-_RATIO_BITS)[0], 1 / limit)], scale=1 / ONE)
        sources, block = [index.register, wear.register, cleared.register], _ticks(self._window_s / _WINDOW_BLOCKS)
        return program.add(WindowMean(sources, 3, block_ticks=block, blocks=_WINDOW_BLOCKS), 1 / ONE, rules.DEGREE)

    @property
    def _has_heat_input(self) -> bool:
        return len(self._fit.inputs) > len(self._ambient)

    def _notes(self) -> dict[str, str]:
        fit, columns = self._fit, self._plan.columns
        taus = [
            format_age(TAUS_S[k])
            for k in range(len(TAUS_S))
            if any(self._evidence.stages_of(i)[k] in fit.reference.gains for i in fit.inputs)
        ]
        return {
            "indicator": f"thermal drift of {columns[0].name}, averaged over {format_age(self._window_s)}",
            "learned": f"on the board, over {format_age(self._evidence.learned_s)}",
            "inputs": ", ".join(columns[i].name for i in fit.inputs) or "none",
            "left out": rules.describe_left_out(fit.left),
            "can tell": rules.can_tell(self._has_heat_input, bool(self._ambient)),
            "reference": f"fixed lags ({', '.join(taus)})" if taus else f"constant ({fit.reference.offset:.1f} °C)",
            "held-out error": f"{fit.error:.2f} °C (RMS, on blocks left out in turn)",
            "throttling": f"watched by {self._signs.signs}" if self._signs.signs else "not watched",
        }

    def bundle(self) -> Bundle:
        """Call it once."""
        program, evidence, window_s = self._program, self._evidence, self._window_s
        days, windows = (self._means(self._drifts, span) for span in (band.DAY_S, min(window_s, band.DAY_S)))
        wander = band.wander_sizes(days, windows, bool(self._ambient), window_s)
        # The index is a ratio, so a degree at the usual reference counts for more than one at the hottest.
        top = max(self._hottest, limits.MIN_REFERENCE_C)
        weight = top * mean([1 / max(level, limits.MIN_REFERENCE_C) for level in self._levels])
        max_temp, source = self._max_temp(wander.reach * weight)
        headroom = max_temp - self._hottest

        reference, warm_up_s = self._reference()
        level = program.sum([(reference, 1.0), *((self._reading(i), -1.0) for i in self._ambient)], self._room)
        drift, allowance = program.sum([(self._reading(0), 1.0), (reference, -1.0)]), self._allowance()
        noise, timing = deviation(self._drifts), (self._confirm_s, TICKS_PER_S)
        (frozen,) = program.add(
            alarms.frozen_alarm(reference.register, rules.DEGREE, noise, evidence.longest_still_s, *timing)
        )
        (cooling, cleared, cold), cooling_note = self._cooling([drift, level, allowance, frozen])
        watched = {part: self._plan.columns[i].name for part, i in self._watched.items()}
        (throttling,) = program.add(alarms.throttling_alarm(self._signs, program.channels, watched, *timing))
        hi, mean_drift, coverage = self._index(drift, level, allowance, cleared, headroom / top)

        outputs = thermal_outputs(program, [reference, mean_drift, cooling, frozen, throttling])
        spec = make_spec(self._settings, evidence.interval_s(0), hi, coverage)
        spec = spec._replace(warm_up=_ticks(warm_up_s), limit=headroom / top)
        notes = self._notes() | {
            "end of life": f"{headroom:.1f} °C above the hottest reference, {self._hottest:.1f} °C",
            "max temp": f"{max_temp:.4g} °C ({source})",
            "weather": f"a drift of up to {wander.reach:.1f} °C",
            "cooling alarm": cooling_note,
        }
        info = {name: text for name, text in notes.items() if text}
        bundle = program.bundle(info, [*outputs, cold.output(alarms.COLD, role=NOTICE)], spec)
        return sealed(
            bundle._replace(wander=wander.table(weight / headroom, max_temp, window_s, TICKS_PER_S)), self._settings
        )


def learned_bundle(evidence: Evidence, settings: Settings, warn: Warn) -> Bundle:
    """The monitor of the board that gave this evidence, which has a row or more."""
    if evidence.lows[0] == evidence.highs[0]:
        name = evidence.plan.columns[0].name
        warn(f"{name} stayed at {evidence.lows[0]:g} °C while it learned, as a stuck sensor would: check it")
    return _Writer(evidence, settings, warn).bundle()
