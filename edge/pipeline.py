"""One monitor's way from a sample to events: its indicator, its alarms and its forecaster."""

from __future__ import annotations

import os
from collections.abc import Sequence
from operator import sub

from edge.bundle.reader import FAULT, FLASH, STATUS, Bundle, load_bundle
from edge.engines.selection import is_native, open_engine
from edge.events import Event
from edge.forecast.drift import DriftForecaster, is_forecast_by_drift
from edge.forecast.forecaster import CAUSES, Forecaster, Similar
from edge.forecast.history import NO_MISMATCH, PACE_MISMATCH, SHAPE_MISMATCH
from edge.forecast.rate import RateForecaster
from edge.forecast.trigger import END, REPAIRED
from edge.health.alarms import Alarms
from edge.health.baseline import KINDS, Baseline
from edge.health.indicator import CHECK_WARNINGS, NOT_TAKEN, RECOVERY_SAMPLES, Indicator
from edge.health.outlook import Outlook
from edge.health.warnings import Warnings
from edge.ops.fixed_point import MAX_TICKS, ONE
from edge.state import edits
from edge.state.journal import Journal
from edge.state.layout import State, check_fields, with_defaults
from firmware_bridge import units
from firmware_bridge.errors import BoardlifeError
from firmware_bridge.typed import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from edge.health.flash import FlashForecaster
    from edge.health.model import ModelForecaster
    from edge.health.stress import StressClock

_MISMATCHES = {
    PACE_MISMATCH: "this unit ages faster or slower than any there",
    SHAPE_MISMATCH: "no curve there has this unit's shape",
}


class Pipeline:
    """A bundle at work. It does no I/O: the caller brings the samples, and stores what `save` gives."""

    def __init__(
        self, bundle: Bundle, path: str, engine: str = "auto", step: float = 0.0, similar: Similar | None = None
    ) -> None:
        """`path` names the monitor, and `step` replaces the trained rise of the index between forecasts.

        `similar` is as for `Forecaster`. Raises BoardlifeError for a bundle with no limit, or an engine that cannot run
        it.
        """
        if bundle.spec is None:
            raise BoardlifeError(
                f"{path}: this bundle is a model with no limit: use `predict`, or make it with --threshold"
            )
        self.bundle, self.spec, self.path = bundle, bundle.spec, path
        self.channels = bundle.channels  # whose readings `take_sample` takes
        self.stress: StressClock | None = None
        if bundle.acceleration:
            from edge.health import stress  # which no other monitor needs

            self.stress = stress.StressClock(bundle.acceleration, self.spec)
            self.channels += self.stress.channels
        self.name = os.path.splitext(os.path.basename(path))[0]
        step_size = round(step * ONE) or self.spec.step
        self.indicator: Indicator
        if is_native(engine, bundle):
            from edge.engines.native import NativeIndicator  # it needs the C extension, which may be absent

            self.indicator = native = NativeIndicator(bundle, self.spec, path, step_size)
            similar = native.similar
        else:
            from edge.engines.python_indicator import PythonIndicator  # with its operators, 0.2 MB

            self.indicator = PythonIndicator(bundle, self.spec, open_engine(bundle, path, engine), step_size)
        self._warnings, trigger = Warnings(self.indicator, bundle.channels), self.indicator.trigger
        self.wear = RateForecaster(bundle, self.spec, trigger, self.indicator.damages) if bundle.wear else None
        self.alarms = Alarms(self.indicator, bundle.channels)
        self.flash: FlashForecaster | None = None
        if self.spec.kind == FLASH:
            from edge.health import flash  # which no other monitor needs

            self.flash = flash.FlashForecaster(bundle, self.spec, self.indicator)
            self.alarms = flash.FlashAlarms(self.indicator, bundle.channels, self.flash)
        self._forecaster = self.wear or self.flash or self._index_forecaster(similar)
        self.baseline, self.journal = Baseline(bundle), Journal()
        self._fresh = self.save()

    def _index_forecaster(self, similar: Similar | None) -> ModelForecaster | DriftForecaster | Forecaster:
        bundle, trigger = self.bundle, self.indicator.trigger
        if bundle.rul_table:
            from edge.health import model  # which no other monitor needs

            return model.ModelForecaster(bundle.rul_table, self.spec, self.indicator)
        if self.stress:
            from edge.health.accelerated import AcceleratedForecaster

            return AcceleratedForecaster(bundle, self.spec, trigger, self.stress)
        if is_forecast_by_drift(bundle):
            return DriftForecaster(bundle, self.spec, trigger, self._drift)
        return Forecaster(bundle, self.spec, trigger, similar)

    @classmethod
    def load(cls, path: str, engine: str = "auto", step: float = 0.0) -> Pipeline:
        """Open the bundle at `path`, as a new monitor. Raises BoardlifeError."""
        return cls(load_bundle(path), path, engine, step)

    def ticks_per(self, unit: str, where: str) -> float:
        """The ticks in one unit of a source's time.

        Raises BoardlifeError, naming `where`, if the units do not compare.
        """
        conversion = units.conversion(unit, self.spec.unit)
        if conversion is None:
            raise BoardlifeError(
                f"{where}: time is in {unit}, but {self.name} counts age in {self.spec.unit}: "
                f"give a time column in {self.spec.unit} with --time"
            )
        return conversion[0] * self.spec.ticks_per_unit

    def take_sample(self, ticks: float, readings: Sequence[float | None], stamped: bool) -> list[Event]:
        """Take one sample, and return its events. Raises BoardlifeError for a time out of range.

        `readings` are in the order of `channels`, with None for a gap. `stamped` says that `ticks` is a
        clock reading and not an age.
        """
        stress = self.stress
        if not stress or not -MAX_TICKS < ticks < MAX_TICKS:
            return self._take_sample(ticks, readings, stamped)
        sensors = len(self.bundle.channels)
        equivalent = self.indicator.age + stress.advance(ticks, readings[sensors:], stamped)
        events = [*map(self.warning, stress.remarks)]
        events += self._take_sample(min(equivalent, MAX_TICKS // 2), readings[:sensors], False)
        if stress.has_changed and 0 < self.indicator.trigger.level < ONE:
            events.append(self._announcement("stress"))
            self.journal.note(events[-1:])
        return events

    def _take_sample(self, ticks: float, readings: Sequence[float | None], stamped: bool) -> list[Event]:
        baseline, flash = self.baseline, self.flash
        if flash:
            readings = flash.take(readings)
        result = self.indicator.take_sample(
            ticks, baseline.corrected(readings) if baseline.counts else readings, stamped
        )
        if result == NOT_TAKEN:
            raise BoardlifeError(f"{self.name}: the time {ticks / self.spec.ticks_per_unit:g} is out of range")
        if flash:
            result = flash.settle(result)
            events = self.events_for(result, readings, stamped) if result else []
            return [*map(self.warning, flash.remarks()), *events]
        if baseline.left:  # until the zero is known, the index means nothing
            return self.events_for(result & CHECK_WARNINGS, readings, stamped) + self._learn_baseline()
        return self.events_for(result, readings, stamped) if result else []

    def interrupt(self) -> None:
        """The next time is not comparable with the last."""
        self.indicator.interrupt()
        if self.stress:
            self.stress.operating.restart()

    @property
    def needs_python(self) -> bool:
        """Whether each sample must come through `take_sample`, and not straight to the native core."""
        return bool(self.flash or self.stress or self.baseline.left or self.baseline.counts)

    def _learn_baseline(self) -> list[Event]:
        if not self.baseline.learn(self.indicator):
            return []
        self.forget_index()
        channel = self.bundle.channels[0]
        offset = f"{self.baseline.offset:+.4g} {channel.unit}".rstrip()
        return [self.warning(f"the baseline is set: {channel.name} reads {offset} on this board, which is taken off")]

    def forget_index(self) -> None:
        """Start the index, its history and its forecast anew, at the present age."""
        state = self.save()
        edits.forget_index(self.bundle, state, self._fresh)
        self.restore(state)

    def start(self, age: int = 0, baseline: int = 0) -> None:
        """Give a monitor that has had no sample its board's age, and the length of its baseline. Both are ticks."""
        state = self.save()
        state["clock"]["age"] = age = min(age, MAX_TICKS)
        if self.stress:
            state["operating"]["age"] = age
        state["baseline"]["left"] = min(baseline, MAX_TICKS) * (self.spec.kind in KINDS)
        self.restore(state)
        if self.wear:
            self.wear.unwatched = [age] * len(self.wear.unwatched)

    def add_damages(self, added: Sequence[int]) -> None:
        """Add to the damage of each wear mechanism, in units of which LIFE make a whole life."""
        state = self.save()
        edits.add_damages(self.bundle, state, added)
        self.restore(state)

    def _add_unwatched_damage(self, wear: RateForecaster) -> str:
        added = list(map(sub, wear.damages_with_unwatched(self.indicator.age), self.indicator.damages()))
        past = units.format_age(max(wear.unwatched) / self.spec.ticks_per_unit)
        self.add_damages(added)
        wear.charge(added)
        return f"the {past} before it was watched are charged at the present rate of damage"

    def events_for(self, result: int, readings: Sequence[float | None], stamped: bool) -> list[Event]:
        """Return the events of the sample that the indicator has just taken: warnings, alarms, and then a forecast.

        `result` is what the indicator returned for it: the trigger's reason, and the flag CHECK_WARNINGS.
        """
        triggered, was_degraded = result & ~CHECK_WARNINGS, bool(self._warnings.failed)
        messages = self._warnings.messages(readings, stamped) if result & CHECK_WARNINGS else []
        if self.wear and self.indicator.has_index:
            self.wear.begin(self.indicator.age)
            if triggered and any(self.wear.unwatched):
                messages.append(self._add_unwatched_damage(self.wear))
        cause = ""
        if triggered:
            cause, remarks = self._update_forecast(triggered)
            messages += remarks
        if not cause and bool(self._warnings.failed) != was_degraded and not self.indicator.provisional:
            cause = "sensor"  # the forecast is the same, but it has become degraded or ceased to be

        events = [self.event("warning", message=message) for message in dict.fromkeys(messages)]
        events += [self.event("alarm", **change) for change in self.alarms.changes(bool(self.baseline.left))]
        if cause:
            events.append(self._announcement(cause))
        self.journal.note(events)
        return events

    def _announcement(self, cause: str) -> Event:
        if self.stress:
            self.stress.note_forecast(cause == CAUSES[END])
        if cause == CAUSES[END]:
            return self.event("end_of_life", hi=1.0)
        return self.event("forecast", hi=self.hi, **self._outlook.forecast(), cause=cause)

    def _update_forecast(self, triggered: int) -> tuple[str, list[str]]:
        """Run the forecaster. Returns the cause of its new forecast, or "" for none, and the warnings about it."""
        forecaster, warnings = self._forecaster, []
        mismatch_before = forecaster.mismatch
        cause = forecaster.on_trigger(triggered, self.indicator.age, self.indicator.hi)
        if cause and forecaster.mismatch not in (NO_MISMATCH, mismatch_before):
            warnings.append(f"unlike the library: {_MISMATCHES[forecaster.mismatch]}, so the interval is widened")
        if cause == CAUSES[REPAIRED]:
            warnings.append("the index fell back, as after a repair: its history starts again")
        return cause, warnings

    def raise_silence_alarm(self) -> list[Event]:
        """Raise the sensor alarm, for a source that has stopped without any age passing. Returns the events."""
        if self.indicator.is_silent:
            return []
        state = self.save()
        state["silence"].update(ticks=self.spec.patience, owed=RECOVERY_SAMPLES)
        self.restore(state)
        return self.events_for(0, (), False)

    def warning(self, message: str) -> Event:
        """Put a warning in the journal, and return it as an event."""
        self.journal.warn(self.age, message)
        return self.event("warning", message=message)

    def event(self, kind: str, /, **fields: Any) -> Event:
        """An event of this kind, with the monitor's name and present age."""
        return {"event": kind, "monitor": self.name, "time": self.age, "unit": self.spec.unit, **fields}

    @property
    def _outlook(self) -> Outlook:
        parts = self.indicator, self._forecaster, self.alarms, self.baseline, self.stress, self.flash
        return Outlook(self.bundle, self.spec, *parts)

    @property
    def age(self) -> float:
        """The operating time, in the bundle's unit."""
        return self._outlook.age

    @property
    def hi(self) -> float | None:
        """The health index, from 0 to 1; None before the first usable sample, or until a model has its rows."""
        return self._outlook.hi

    def _drift(self) -> float | None:
        """The window's mean, unless the sensor has frozen."""
        drifts = (v for o, v in zip(self.bundle.outputs, self.indicator.values()) if o.role == STATUS)
        return None if self.indicator.raised(FAULT) else next(drifts, None)

    def values(self) -> list[float | None]:
        """The bundle's outputs, with None for one that is not known."""
        return self.indicator.values()

    def status(self) -> Event:
        """This monitor's entry in the `summary` event."""
        return {"name": self.name, **self._outlook.status(self.values())}

    def notes(self) -> dict[str, Any]:
        """What is saved beside the state, as JSON."""
        return {"journal": self.journal.save()}

    def save(self) -> State:
        """A copy of the whole state, which the caller may change and restore."""
        own = {"baseline": self.baseline.save(), "alarms": self.alarms.save()}
        return {
            **self.indicator.save(),
            **self._forecaster.save(),
            **own,
            **(self.stress.save() if self.stress else {}),
        }

    def restore(self, saved: State) -> None:
        """A section or field that is absent takes its fresh value. Raises FormatError for one that does not fit."""
        check_fields(saved, self._fresh)
        state = with_defaults(saved, self._fresh)
        self.indicator.restore(state)
        self._forecaster.restore(state)
        if self.stress:
            self.stress.restore(state)
        self.baseline.restore(state["baseline"])
        self.alarms.restore(state["alarms"])
        self._warnings = Warnings(self.indicator, self.bundle.channels)
