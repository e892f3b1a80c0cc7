"""One monitor's way from a sample to events: an indicator, and the outlook that follows it."""

from __future__ import annotations

import os
from collections.abc import Sequence
from operator import sub
from typing import TYPE_CHECKING, Any

from edge.bundle.reader import DAMAGE, FAULT, STATUS, Bundle, load_bundle
from edge.engines.selection import is_native, open_engine
from edge.events import Event
from edge.forecast import prior
from edge.forecast.drift import DriftForecaster, is_forecast_by_drift
from edge.forecast.forecaster import CAUSES, Forecaster, RulEstimate, Similar
from edge.forecast.history import ALIKE, PACE, SHAPE
from edge.forecast.trigger import END, REPAIRED
from edge.health.alarms import SENSOR, Alarms
from edge.health.baseline import KINDS, Baseline
from edge.health.indicator import NEWS, NOT_TAKEN, RECOVERY_SAMPLES, Indicator
from edge.health.warnings import Warnings
from edge.ops.fixed_point import LIFE, MAX_TICKS, ONE
from edge.state import edits
from edge.state.journal import Journal
from edge.state.layout import State, check_fields, with_defaults
from firmware_bridge import units
from firmware_bridge.errors import BoardlifeError

if TYPE_CHECKING:
    from edge.forecast.rate import RateForecaster

_UNLIKE = {PACE: "this unit ages faster or slower than any there", SHAPE: "no curve there has this unit's shape"}


def tidy(value: float) -> float:
    """A float without the dust of binary scaling."""
    return float(f"{value:.12g}")


class Pipeline:
    def __init__(
        self, bundle: Bundle, path: str, engine: str = "auto", step: float = 0.0, similar: Similar | None = None
    ) -> None:
        if bundle.spec is None:
            raise BoardlifeError(
                f"{path}: this bundle is a model with no limit: use `predict`, or make it with --threshold"
            )
        self.bundle, self.spec, self.path = bundle, bundle.spec, path
        self.name = os.path.splitext(os.path.basename(path))[0]
        stride = round(step * ONE) or self.spec.step
        self.indicator: Indicator
        if is_native(engine, bundle):
            from edge.engines.native import NativeIndicator

            self.indicator = native = NativeIndicator(bundle, self.spec, path, stride)
            similar = native.similar
        else:
            from edge.engines.python_indicator import PythonIndicator

            self.indicator = PythonIndicator(bundle, self.spec, open_engine(bundle, path, engine), stride)
        self._warnings, trigger = Warnings(self.indicator, bundle.channels), self.indicator.trigger
        self.wear: RateForecaster | None = None
        if bundle.wear:
            from edge.forecast import rate

            self.wear = rate.RateForecaster(bundle, self.spec, trigger, self.indicator.damages)
        self._forecaster = self.wear or (
            DriftForecaster(bundle, self.spec, trigger, self._drift)
            if is_forecast_by_drift(bundle)
            else Forecaster(bundle, self.spec, trigger, similar)
        )
        self.alarms = Alarms(self.indicator, bundle.channels)
        self.baseline, self.journal = Baseline(bundle), Journal()
        self._fresh = self.save()

    @classmethod
    def load(cls, path: str, engine: str = "auto", step: float = 0.0) -> Pipeline:
        return cls(load_bundle(path), path, engine, step)

    def ticks_per(self, unit: str, where: str) -> float:
        """The ticks in one unit of a source's time."""
        conversion = units.conversion(unit, self.spec.unit)
        if conversion is None:
            raise BoardlifeError(
                f"{where}: time is in {unit}, but {self.name} counts age in {self.spec.unit}: "
                f"give a time column in {self.spec.unit} with --time"
            )
        return conversion[0] * self.spec.ticks_per_unit

    def feed(self, ticks: float, readings: Sequence[float | None], stamped: bool) -> list[Event]:
        """Take one sample, with its readings in the order of the bundle's channels."""
        baseline = self.baseline
        news = self.indicator.feed(ticks, baseline.corrected(readings) if baseline.counts else readings, stamped)
        if news == NOT_TAKEN:
            raise BoardlifeError(f"{self.name}: the time {ticks / self.spec.ticks_per_unit:g} is out of range")
        if baseline.left:  # until the zero is known, the index means nothing
            return self.react(news & NEWS, readings, stamped) + self._learn_zero()
        return self.react(news, readings, stamped) if news else []

    def _learn_zero(self) -> list[Event]:
        if not self.baseline.learn(self.indicator):
            return []
        self.forget_index()
        channel = self.bundle.channels[0]
        offset = f"{self.baseline.offset:+.4g} {channel.unit}".rstrip()
        return [self.warning(f"the baseline is set: {channel.name} reads {offset} on this board, which is taken off")]

    def forget_index(self) -> None:
        state = self.save()
        edits.forget_index(self.bundle, state, self._fresh)
        self.restore(state)

    def start(self, age: int = 0, baseline: int = 0) -> None:
        """Of a monitor that has had no sample: the ticks that its board has lived, and those of its baseline."""
        state = self.save()
        state["clock"]["age"] = age = min(age, MAX_TICKS)
        state["baseline"]["left"] = min(baseline, MAX_TICKS) * (self.spec.kind in KINDS)
        self.restore(state)
        if self.wear:
            self.wear.unwatched = [age] * len(self.wear.unwatched)

    def add_damages(self, added: Sequence[int]) -> None:
        state = self.save()
        edits.add_damages(self.bundle, state, added)
        self.restore(state)

    def _charge_the_past(self, wear: RateForecaster) -> str:
        added = list(map(sub, wear.with_the_past(self.indicator.age), self.indicator.damages()))
        past = units.format_age(max(wear.unwatched) / self.spec.ticks_per_unit)
        self.add_damages(added)
        wear.charge(added)
        return f"the {past} before it was watched are charged at the present rate of damage"

    def react(self, news: int, readings: Sequence[float | None], stamped: bool) -> list[Event]:
        """The events of the sample that the indicator has just taken, with this news."""
        indicator, forecaster, said = self.indicator, self._forecaster, news & ~NEWS
        degraded, unlike = bool(self._warnings.failed), forecaster.unlike
        messages = self._warnings.messages(readings, stamped) if news & NEWS else []
        if self.wear and indicator.has_index:
            self.wear.begin(indicator.age)
            if said and any(self.wear.unwatched):
                messages.append(self._charge_the_past(self.wear))
        cause = forecaster.answer(said, indicator.age, indicator.hi) if said else ""
        if cause and forecaster.unlike not in (ALIKE, unlike):
            messages.append(f"unlike the library: {_UNLIKE[forecaster.unlike]}, so the interval is widened")
        if bool(self._warnings.failed) != degraded and not indicator.provisional:
            cause = cause or "sensor"
        if cause == CAUSES[REPAIRED]:
            messages.append("the index fell back, as after a repair: its history starts again")
        events = [self.event("warning", message=message) for message in dict.fromkeys(messages)]
        events += [self.event("alarm", **change) for change in self.alarms.changes(bool(self.baseline.left))]
        if cause == CAUSES[END]:
            events.append(self.event("end_of_life", hi=1.0))
        elif cause:
            events.append(self.event("forecast", hi=self.hi, **self._forecast(), cause=cause))
        self.journal.note(events)
        return events

    def fall_silent(self) -> list[Event]:
        """Raise the sensor alarm, for a source that has stopped without any age passing."""
        if self.indicator.is_silent:
            return []
        state = self.save()
        state["silence"].update(ticks=self.spec.patience, owed=RECOVERY_SAMPLES)
        self.restore(state)
        return self.react(0, (), False)

    def warning(self, message: str) -> Event:
        self.journal.warn(self.age, message)
        return self.event("warning", message=message)

    def event(self, kind: str, /, **fields: Any) -> Event:
        return {"event": kind, "monitor": self.name, "time": self.age, "unit": self.spec.unit, **fields}

    def _in_units(self, ticks: int | None) -> float | None:
        return None if ticks is None else tidy(ticks / self.spec.ticks_per_unit)

    @property
    def age(self) -> float:
        return tidy(self.indicator.age / self.spec.ticks_per_unit)

    @property
    def hi(self) -> float | None:
        if not self.indicator.has_index:
            return None
        return float(f"{self.wear.index():.9g}") if self.wear else self.indicator.hi / ONE

    def _mechanisms(self, wear: RateForecaster) -> Event:
        names = [output.name for output in self.bundle.outputs if output.role == DAMAGE]
        age, damages = self.indicator.age, self.indicator.damages()
        limiting, total = wear.limiting(age), sum(damages) or 1
        return {
            "mechanism": None if limiting is None else names[limiting],
            "mechanisms": [
                {
                    "name": name,
                    "damage": tidy(damage / LIFE),
                    "share": tidy(damage / total),
                    "rul": self._in_units(life),
                }
                for name, damage, life in zip(names, damages, wear.lives(age))
            ],
        }

    def _drift(self) -> float | None:
        """The window's mean, unless the sensor has frozen."""
        drifts = (v for o, v in zip(self.bundle.outputs, self.indicator.values()) if o.role == STATUS)
        return None if self.indicator.raised(FAULT) else next(drifts, None)

    def _verdict(self) -> tuple[RulEstimate, bool]:
        """The forecaster's, unless the evidence is against it; and whether it was the prior's that was withheld."""
        indicator, forecaster, zeroing = self.indicator, self._forecaster, bool(self.baseline.left)
        verdict = forecaster.verdict(indicator.age)
        fault = next((kind for kind in self.alarms.standing(zeroing) if kind != SENSOR), None)
        if fault and verdict.method != "observed":
            return RulEstimate(None, None, "none", f"no forecast holds while a {fault} alarm stands"), False
        if verdict.method == "prior" and verdict.life and not (indicator.provisional or zeroing):
            lived = forecaster.lived(indicator.age) if isinstance(forecaster, Forecaster) else indicator.age
            if prior.is_contradicted(indicator.hi, lived, verdict.life, self.bundle.wander):
                return RulEstimate(None, None, "none", "the index is too high for the prior, and shows no trend"), True
        return verdict, False

    def _forecast(self) -> Event:
        (life, eol, method, reason, calibrated), contradicted = self._verdict()
        low, middle, high = map(self._in_units, life or (None, None, None))
        fields: Event = {"rul": middle, "rul_low": low, "rul_high": high, "eol": self._in_units(eol), "method": method}
        failed = self.alarms.failed_sensors()
        fields |= {
            "interval": self.spec.level,
            "calibrated": calibrated,
            "unlike_library": bool(self._forecaster.unlike),
        }
        fields |= {"degraded": bool(failed), "failed_sensors": failed, "contradicts_prior": contradicted}
        if self.wear:
            fields |= self._mechanisms(self.wear)
        elif isinstance(self._forecaster, Forecaster) and (
            predicted := self._forecaster.tracker.predicted(self.indicator.age)
        ):
            fields |= {"hi_predicted": predicted[0] / ONE, "hi_band": predicted[1] / ONE}
        return {**fields, **({"reason": reason} if reason else {})}

    def status(self) -> Event:
        indicator = self.indicator
        samples, gaps, _, saturations = indicator.counts()
        outputs = zip(self.bundle.outputs, indicator.values())
        return {
            "name": self.name,
            "time": self.age,
            "unit": self.spec.unit,
            "hi": self.hi,
            "provisional": indicator.provisional or bool(self.baseline.left),
            "coverage": indicator.coverage / ONE,
            **{o.name: None if v is None else float(f"{v:.7g}") for o, v in outputs if o.role == STATUS},
            **self._forecast(),
            "alarms": self.alarms.standing(bool(self.baseline.left)),
            "expected_life": self._in_units(self.bundle.prior.middle[0]) if self.bundle.prior else None,
            "engine": indicator.name,
            "samples": samples,
            "gaps": gaps,
            "saturations": saturations,
        }

    def save(self) -> State:
        """A copy of the whole state, which the caller may change and restore."""
        own = {"baseline": self.baseline.save(), "alarms": self.alarms.save()}
        return {**self.indicator.save(), **self._forecaster.save(), **own}

    def restore(self, saved: State) -> None:
        """A section or field that is absent takes its fresh value. Raises FormatError for one that does not fit."""
        check_fields(saved, self._fresh)
        state = with_defaults(saved, self._fresh)
        self.indicator.restore(state)
        self._forecaster.restore(state)
        self.baseline.restore(state["baseline"])
        self.alarms.restore(state["alarms"])
        self._warnings = Warnings(self.indicator, self.bundle.channels)
