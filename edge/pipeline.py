"""One monitor's way from a sample to events: an indicator, and the outlook that follows it."""

from __future__ import annotations

import os
from collections.abc import Sequence
from math import floor
from typing import Any, Protocol

from edge.binary import Ints, require
from edge.bundle import DAMAGE, STATUS, Bundle, load_bundle
from edge.engines.engine import open_engine
from edge.fixed import MAX_TICKS, ONE
from edge.forecast.history import ALIKE, PACE, SHAPE
from edge.forecast.outlook import Outlook
from edge.forecast.rate import LIFE, RateOutlook
from edge.forecast.trigger import END, REPAIRED
from edge.indicator import Indicator
from firmware_bridge import units
from firmware_bridge.errors import BoardlifeError

Event = dict[str, Any]
_UNLIKE = {PACE: "this unit ages faster or slower than any there", SHAPE: "no curve there has this unit's shape"}


class _Saved(Protocol):
    def save(self) -> list[int]: ...

    def restore(self, words: Ints) -> None: ...


def tidy(value: float) -> float:
    """A float without the dust of binary scaling."""
    return float(f"{value:.12g}")


class Pipeline:
    def __init__(self, bundle: Bundle, path: str, engine: str = "auto", step: float = 0.0) -> None:
        if bundle.timing is None:
            raise BoardlifeError(
                f"{path}: this bundle is a model with no limit: use `predict`, or make it with --threshold"
            )
        self.bundle, self.timing, self.path = bundle, bundle.timing, path
        self.name = os.path.splitext(os.path.basename(path))[0]
        self.indicator = indicator = Indicator(bundle, self.timing, open_engine(bundle, path, engine))
        self._outlook: Outlook | RateOutlook
        self._wear: RateOutlook | None = None
        stride = round(step * ONE) or self.timing.step
        if bundle.wear:
            self._outlook = self._wear = RateOutlook(bundle, self.timing, stride, indicator.damages)
        else:
            self._outlook = Outlook(bundle, self.timing, stride)
        self._parts: tuple[_Saved, ...] = (
            indicator.clock,
            indicator.intake,
            indicator,
            indicator.engine,
            self._outlook.trigger,
            self._outlook,
        )

    @classmethod
    def load(cls, path: str, engine: str = "auto", step: float = 0.0) -> Pipeline:
        return cls(load_bundle(path), path, engine, step)

    def ticks_per(self, unit: str, where: str) -> float:
        """The ticks in one unit of a source's time."""
        conversion = units.conversion(unit, self.timing.unit)
        if conversion is None:
            raise BoardlifeError(
                f"{where}: time is in {unit}, but {self.name} counts age in {self.timing.unit}: "
                f"give a time column in {self.timing.unit} with --time"
            )
        return conversion[0] * self.timing.ticks_per_unit

    def feed(self, ticks: float, readings: Sequence[float | None], stamped: bool) -> list[Event]:
        """Take one sample, with its readings in the order of the bundle's channels."""
        if not -MAX_TICKS < ticks < MAX_TICKS:
            raise BoardlifeError(f"{self.name}: the time {ticks / self.timing.ticks_per_unit:g} is out of range")
        indicator = self.indicator
        saturations, holes = indicator.engine.saturations, indicator.clock.holes
        failed = indicator.failed_sensors() if indicator.faults else None
        quiet = [notice for notice in indicator.notices if not indicator.engine.registers[notice.register]]
        begun = indicator.has_index
        settled = indicator.feed(floor(ticks + 0.5), readings, stamped)
        if self._wear and not begun:
            self._wear.begin(indicator.clock.age)
        messages = indicator.intake.messages
        messages += [notice.name for notice in quiet if indicator.engine.registers[notice.register]]
        if stamped and indicator.clock.holes > holes and holes & (holes + 1) == 0:
            messages.append(f"the clock jumps ahead: taken as time switched off ({holes + 1:,} so far)")
        if not saturations and indicator.engine.saturations:
            messages.append("a value overflowed and was saturated: the readings are far from those of training")
        unlike = self._outlook.unlike
        cause = self._outlook.trigger.update(indicator.clock.age, indicator.hi) if settled else ""
        cause = cause and self._outlook.answer(cause, indicator.clock.age, indicator.hi)
        if cause and self._outlook.unlike not in (ALIKE, unlike):
            messages.append(f"unlike the library: {_UNLIKE[self._outlook.unlike]}, so the interval is widened")
        if failed is not None and (now := indicator.failed_sensors()) != failed:
            messages += [f"{name} is dead or stuck: forecasts are degraded" for name in now if name not in failed]
            messages += [f"{name} works again" for name in failed if name not in now]
            cause = cause or "sensor" * (not indicator.provisional and bool(now) != bool(failed))
        if not cause and not messages:
            return []
        if cause == REPAIRED:
            messages.append("the index fell back, as after a repair: its history starts again")
        events = [self.event("warning", message=message) for message in dict.fromkeys(messages)]
        messages.clear()
        if cause == END:
            events.append(self.event("end_of_life", hi=1.0))
        elif cause:
            events.append(self.event("forecast", hi=self.hi, **self._forecast(), cause=cause))
        return events

    def event(self, kind: str, **fields: Any) -> Event:
        return {"event": kind, "monitor": self.name, "time": self.age, "unit": self.timing.unit, **fields}

    def _in_units(self, ticks: int | None) -> float | None:
        return None if ticks is None else tidy(ticks / self.timing.ticks_per_unit)

    @property
    def age(self) -> float:
        return tidy(self.indicator.clock.age / self.timing.ticks_per_unit)

    @property
    def hi(self) -> float | None:
        if not self.indicator.has_index:
            return None
        return float(f"{self._wear.index():.9g}") if self._wear else self.indicator.hi / ONE

    def _mechanisms(self, wear: RateOutlook) -> Event:
        names = [output.name for output in self.bundle.outputs if output.role == DAMAGE]
        age, damages = self.indicator.clock.age, self.indicator.damages()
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

    def _forecast(self) -> Event:
        life, eol, method, reason, calibrated = self._outlook.verdict(self.indicator.clock.age)
        low, middle, high = map(self._in_units, life or (None, None, None))
        fields: Event = {"rul": middle, "rul_low": low, "rul_high": high, "eol": self._in_units(eol), "method": method}
        failed = self.indicator.failed_sensors()
        fields |= {
            "interval": self.timing.level,
            "calibrated": calibrated,
            "unlike_library": bool(self._outlook.unlike),
        }
        fields |= {"degraded": bool(failed), "failed_sensors": failed}
        if isinstance(self._outlook, RateOutlook):
            fields |= self._mechanisms(self._outlook)
        elif predicted := self._outlook.tracker.predicted(self.indicator.clock.age):
            fields |= {"hi_predicted": predicted[0] / ONE, "hi_band": predicted[1] / ONE}
        return {**fields, **({"reason": reason} if reason else {})}

    def status(self) -> Event:
        indicator = self.indicator
        outputs = zip(self.bundle.outputs, indicator.values())
        return {
            "name": self.name,
            "time": self.age,
            "unit": self.timing.unit,
            "hi": self.hi,
            "provisional": indicator.provisional,
            "coverage": indicator.coverage / ONE,
            **{o.name: None if v is None else float(f"{v:.7g}") for o, v in outputs if o.role == STATUS},
            **self._forecast(),
            "engine": indicator.engine.name,
            "samples": indicator.intake.samples,
            "gaps": indicator.intake.gaps,
            "saturations": indicator.engine.saturations,
        }

    def save(self) -> list[Ints]:
        return [part.save() for part in self._parts]

    def restore(self, saved: Sequence[Ints]) -> None:
        require(list(map(len, saved)) == list(map(len, self.save())), "the state's size")
        for part, words in zip(self._parts, saved):
            part.restore(words)
