"""Equivalent age: operating time as it would have counted at use conditions (Nelson 1980).

The indicator and the forecaster run on equivalent age, as they were trained. This turns a source's time into it, and
their forecasts back into operating time at the recent stress.
"""

from __future__ import annotations

from collections.abc import Sequence
from math import exp, floor, hypot, inf, isfinite, log, sqrt

from edge.bundle.reader import WATCHED, Channel, MonitorSpec
from edge.bundle.stress import ARRHENIUS, POWER, Acceleration, StressLaw
from edge.errors import require
from edge.forecast.forecaster import RulEstimate
from edge.forecast.history import Rul
from edge.health.clock import Clock
from edge.health.warnings import TIME_SWITCHED_OFF
from edge.ops.fixed_point import MAX_TICKS, within
from edge.state.layout import State

_BOLTZMANN_EV, _ZERO_CELSIUS = 8.617333262e-5, 273.15
_UNIT = 1 << 24  # of the logarithms and fractions that are kept
_MAX_LOG = 20.0  # of any factor, either way
_BEYOND_HARSHEST = log(100)  # a reading that ages so much faster than every test is a sensor's fault
_EXTRAPOLATED = log(2)  # of the factor, beyond the tests and the use level
_MEMORIES_IN_AGE, _MEMORIES_IN_LIFE = 64, 200  # the recent stress is a mean over the shorter of these shares
_NOTABLE_CHANGE = log(1.5)  # of the recent factor, for a new forecast
_NEGLIGIBLE = 0.1  # of a logarithm of life: an uncertainty of the acceleration that leaves an interval calibrated
# No test shows that a law holds away from its levels. Assumed: a standard error of this share of the logarithm of the
# factor from the nearest tested level, up to a limit.
_MISFIT_SHARE, _MAX_MISFIT = 0.3, 0.4
_ABSENT, _IMPOSSIBLE, _UNTESTED = 1, 2, 4  # a bit for each warning, which is given once a stress


def term(stress: StressLaw, reading: float) -> float:
    """What the slope multiplies in the logarithm of life."""
    value = reading * stress.gain + stress.offset
    if stress.law == ARRHENIUS:
        return 1 / (_BOLTZMANN_EV * max(value + _ZERO_CELSIUS, 1.0))
    return -log(max(value, 1e-300)) if stress.law == POWER else -value


def _log_factor(stress: StressLaw, reading: float) -> float:
    return min(max(stress.slope * (term(stress, stress.use) - term(stress, reading)), -_MAX_LOG), _MAX_LOG)


def _channel(stress: StressLaw) -> Channel:
    anything, tested = (-inf, inf), (stress.tested[0], stress.tested[-1])
    return Channel(stress.name, stress.unit, 0.0, 1.0, tested, anything, anything, anything, WATCHED)


class StressClock:
    """Counts operating time, and the equivalent age that it adds. A reading stands for the time that led up to it."""

    def __init__(self, table: Acceleration, spec: MonitorSpec) -> None:
        self._table, self._z, self.operating = table, spec.z, Clock(spec.hole)
        self.channels = tuple(map(_channel, table.stresses))
        self._known = [sorted(_log_factor(s, at) for at in (s.use, *s.tested)) for s in table.stresses]
        self._tested = [[_log_factor(s, at) for at in s.tested] for s in table.stresses]
        self._logs = [0] * len(self.channels)  # of each stress's factor, by its last good reading
        self._warned = [0] * len(self.channels)
        self._fraction = 0  # of a tick of equivalent age
        self._recent = self._announced = 0  # logarithms of the factor: its recent mean, and that at the last forecast
        self._memory = 0  # ticks of operating time behind that mean
        self._ended = 0  # the operating time at the end of life
        self._explained = 0  # the share of the law's variance that the unit's own pace has removed
        self.remarks: list[str] = []  # warnings about the last sample

    def _warn(self, i: int, kind: int, message: str) -> None:
        if not self._warned[i] & kind:
            self._warned[i] |= kind
            self.remarks.append(f"{self.channels[i].name} {message}")

    def _read(self, i: int, reading: float | None) -> None:
        stress, (mildest, *_, harshest) = self._table.stresses[i], self._known[i]
        if reading is None or not isfinite(reading):
            held = "its last level" if self._logs[i] else f"the use level, {stress.use:g},"
            self._warn(i, _ABSENT, f"gives no reading: age counts as at {held} until it does")
            return
        own = _log_factor(stress, reading)
        if own > harshest + _BEYOND_HARSHEST:
            self._warn(i, _IMPOSSIBLE, f"reads {reading:g}, far beyond every test: such a reading is taken as a gap")
            return
        if not mildest - _EXTRAPOLATED <= own <= harshest + _EXTRAPOLATED:
            tested = f"{stress.tested[0]:g} to {stress.tested[-1]:g}"
            self._warn(i, _UNTESTED, f"reads {reading:g}, outside the tested {tested}: its law is extrapolated")
        self._logs[i] = round(own * _UNIT)

    def advance(self, ticks: float, readings: Sequence[float | None], stamped: bool) -> int:
        """Move to a source's time, with a reading for each of `channels`. Returns the equivalent ticks gained."""
        self.remarks = []
        for i, reading in enumerate(readings):
            self._read(i, reading)
        holes = self.operating.holes
        dt, now = self.operating.advance(floor(ticks + 0.5), stamped), sum(self._logs)
        if stamped and self.operating.holes and not holes:
            self.remarks.append(TIME_SWITCHED_OFF)
        factor = exp(now / _UNIT)
        if dt:
            forgotten = dt * max(_MEMORIES_IN_AGE / self.operating.age, _MEMORIES_IN_LIFE * factor / self._table.life)
            kept = self._memory * exp(-forgotten)
            self._recent = round(log((kept * self.factor + dt * factor) / (kept + dt)) * _UNIT)
            self._memory = min(round(kept) + dt, MAX_TICKS)
        elif not self._memory:
            self._recent = now
        gained, self._fraction = divmod(self._fraction + round(dt * factor * _UNIT), _UNIT)
        return gained

    @property
    def factor(self) -> float:
        """How many times faster than at use the unit has aged of late."""
        return exp(self._recent / _UNIT)

    @property
    def has_changed(self) -> bool:
        """Whether the recent stress has left that of the last forecast behind."""
        return abs(self._recent - self._announced) > _NOTABLE_CHANGE * _UNIT

    def note_forecast(self, is_end: bool) -> None:
        """A forecast, or the end of life, is being announced now."""
        self._announced = self._recent
        if is_end:
            self._ended = self.operating.age

    def _variances(self) -> tuple[float, float]:
        """Of the logarithm of life at the present stress: from the slopes' errors, and from the laws' own form."""
        stresses = self._table.stresses
        away = [term(s, s.use) - own / _UNIT / (s.slope or inf) - s.centre for s, own in zip(stresses, self._logs)]
        fitted = sum(a * c * b for a, s in zip(away, stresses) for b, c in zip(away, s.covariances))
        untested = sum(min(abs(own / _UNIT - at) for at in levels) for own, levels in zip(self._logs, self._tested))
        return max(fitted, 0.0), min(_MISFIT_SHARE * untested, _MAX_MISFIT) ** 2

    def explain(self, scatter: float) -> float:
        """The share of a unit's odd pace that is the law's error, given the variance between units."""
        variance = sum(self._variances())
        self._explained = round(variance / (variance + scatter) * _UNIT)
        return self._explained / _UNIT

    def in_operating_time(self, estimate: RulEstimate) -> RulEstimate:
        """An estimate in equivalent age, as operating time if the recent stress goes on."""
        if estimate.method == "observed":
            return estimate._replace(eol=self._ended or self.operating.age)
        if estimate.life is None:
            return estimate
        (low, middle, high), (fitted, misfit) = estimate.life, self._variances()
        unexplained = 1.0 if estimate.method == "prior" else 1 - self._explained / _UNIT
        added = min(self._z * sqrt(fitted + misfit * unexplained), _MAX_LOG)
        below, above = (exp(hypot(log(max(end, 1) / max(middle, 1)), added)) for end in (low, high))
        ends = middle / below, middle, max(middle * above, high)
        life = Rul(*(min(round(end / self.factor), MAX_TICKS) for end in ends))
        calibrated = estimate.calibrated and added < _NEGLIGIBLE
        return estimate._replace(life=life, eol=self.operating.age + life.middle, calibrated=calibrated)

    def save(self) -> State:
        own = {
            "logs": list(self._logs),
            "warned": list(self._warned),
            "fraction": self._fraction,
            "recent": self._recent,
            "announced": self._announced,
            "memory": self._memory,
            "ended": self._ended,
            "explained": self._explained,
        }
        return {"operating": self.operating.save(), "stress": own}

    def restore(self, state: State) -> None:
        """An age that was given or inherited, and never watched here, counts as spent at use."""
        saved, is_new = state["stress"], not (state["operating"]["kind"] or state["operating"]["age"])
        self.operating.restore(state["clock" if is_new else "operating"])
        self._logs, self._warned, self._fraction = list(saved["logs"]), list(saved["warned"]), saved["fraction"]
        self._recent, self._announced = saved["recent"], saved["announced"]
        self._memory, self._ended, self._explained = saved["memory"], saved["ended"], saved["explained"]
        limit = round(_MAX_LOG * _UNIT)
        require(within(self._logs, -limit, limit) and abs(self._recent) <= limit * len(self._logs), "the stress")
        require(
            within((self._fraction, self._explained), 0, _UNIT) and within((self._memory, self._ended), 0, MAX_TICKS),
            "the stress",
        )
