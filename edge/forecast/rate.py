"""Remaining life of a wear monitor: the damage still to go, over its recent rate."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from math import log
from operator import add

from edge.bundle.reader import Bundle, MonitorSpec
from edge.errors import require
from edge.forecast import prior
from edge.forecast.forecaster import CAUSES, RulEstimate
from edge.forecast.history import NO_MISMATCH, Rul
from edge.forecast.trigger import DUE, END, Trigger
from edge.ops.fixed_point import LIFE, MAX_TICKS, ONE
from edge.state.layout import State, integers, padded

RATE = "rate"
_MARKS = 4  # in a window
_CHANGE = 1.5  # of remaining life, that is worth a forecast


def _cumulative_hazard(parts: Sequence[tuple[float, float, float, float]], ticks: float) -> float:
    """The cumulative hazard after this much longer, of parts given as damage, rate, shape and scale."""
    return float(sum(min((damage + rate * ticks) / scale, 1e6) ** shape for damage, rate, shape, scale in parts))


def _time_to_share_failed(parts: Sequence[tuple[float, float, float, float]], failed: float) -> int:
    """The time by which this share of the boards that work now will have failed."""
    low, high, target = 0, MAX_TICKS, _cumulative_hazard(parts, 0) - log(1 - failed)
    while high - low > 1 + (low >> 24):
        middle = (low + high) // 2
        low, high = (middle, high) if _cumulative_hazard(parts, middle) < target else (low, middle)
    return high


class RateForecaster:
    """Damage is known exactly, so the estimate is always worked out afresh, and a forecast only announces it."""

    mismatch = NO_MISMATCH

    def __init__(self, bundle: Bundle, spec: MonitorSpec, trigger: Trigger, damages: Callable[[], list[int]]) -> None:
        assert bundle.wear
        self._wear, self._prior, self._level, self._damages = bundle.wear, bundle.prior, spec.level, damages
        self._spacing = max(1, round(bundle.wear.window * spec.ticks_per_unit) // _MARKS)
        self.trigger = trigger
        self._marks: list[list[int]] = []  # an age, and each damage then
        self._announced = self._ended = 0  # ages: of the end of life as last forecast, and as it came
        self.unwatched = [0] * len(bundle.wear.parts)  # ticks of age before each sum began

    def damages_with_unwatched(self, age: int) -> list[int]:
        """The damages, with the time that each mechanism was not watched charged at its present rate."""
        rates = self._rates(age) or [0.0] * len(self.unwatched)
        return [damage + round(rate * ticks) for damage, rate, ticks in zip(self._damages(), rates, self.unwatched)]

    def charge(self, added: Sequence[int]) -> None:
        """Note that the unwatched damage has been added to the sums, so that it does not count as rate."""
        self._marks = [[age, *map(add, damages, added)] for age, *damages in self._marks]
        self.unwatched = [0] * len(added)

    def begin(self, age: int) -> None:
        """Start to measure the rate, unless that has begun. Call it from the first sample that counts."""
        if self._marks:
            return
        self._marks = [[age, *self._damages()]]
        self.trigger.due = age + self._spacing

    def on_trigger(self, triggered: int, age: int, hi: int) -> str:
        """Act on the trigger's reason. Returns the cause of a new forecast, or "" if there is none."""
        self.begin(age)
        if age - self._marks[-1][0] >= self._spacing:
            self._marks = [*self._marks[-_MARKS:], [age, *self._damages()]]
        self.trigger.due = self._marks[-1][0] + self._spacing
        if triggered == END:
            self._ended = age
        life, cause = self.estimate(age).life, CAUSES[triggered]
        if triggered == DUE:
            before = self._announced - age
            cause = RATE if life and not before / _CHANGE <= life.middle <= before * _CHANGE else ""
        if cause and life:
            self._announced = age + life.middle
        return cause

    def lived(self, age: int) -> int:
        """The whole age: no repair takes damage back."""
        return age

    def _rates(self, age: int) -> list[float]:
        then, *damages = self._marks[0] if self._marks else [age]
        return [(now - before) / (age - then) for now, before in zip(self._damages(), damages) if age > then]

    def _parts(self, age: int) -> dict[int, tuple[float, float, float, float]]:
        parts: dict[int, tuple[float, float, float, float]] = {}
        for part, shape, scale, damage, rate in zip(
            *self._wear[1:4], self.damages_with_unwatched(age), self._rates(age)
        ):
            before = parts.get(part, (0.0, 0.0))
            parts[part] = before[0] + damage / LIFE, before[1] + rate / LIFE, shape / ONE, scale / ONE
        return parts

    def lives(self, age: int) -> list[int | None]:
        """For each mechanism, the remaining life of the part that it wears."""
        left = {
            part: min(round(max(1 - damage, 0) / rate), MAX_TICKS)
            for part, (damage, rate, _, _) in self._parts(age).items()
            if rate > 0
        }
        return [left.get(part) for part in self._wear.parts]

    def index(self) -> float:
        """The health index, to more places than its register has."""
        parts = list(zip(self._wear.parts, self._damages()))
        return min(max(sum(damage for part, damage in parts if part == own) for own, _ in parts) / LIFE, 1.0)

    def limiting(self, age: int) -> int | None:
        """The mechanism that will have done most to the part that fails first."""
        lives, damages, rates = self.lives(age), self._damages(), self._rates(age)
        known = [(life, -damages[i] - rates[i] * life, i) for i, life in enumerate(lives) if life is not None]
        return min(known)[2] if known else None

    def estimate(self, age: int) -> RulEstimate:
        """The remaining life of the part that fails first; the prior's until a rate has been measured."""
        if self.trigger.level == ONE:
            return RulEstimate(Rul(0, 0, 0), self._ended, "observed")
        middle = min((life for life in self.lives(age) if life is not None), default=None)
        unproven = middle is None or (len(self._marks) < 2 and not self.trigger.level)
        if unproven and self._prior and (life := prior.forecast(self._prior, age)):
            return RulEstimate(life, age + life.middle, "prior")
        if middle is None:
            return RulEstimate(None, None, "none", "no damage of late, and no prior (--mttf)")
        parts = list(self._parts(age).values())
        low, high = (_time_to_share_failed(parts, (1 + side * self._level) / 2) for side in (-1, 1))
        return RulEstimate(Rul(min(low, middle), middle, max(high, middle)), age + middle, RATE)

    def save(self) -> State:
        damages = (damage for mark in self._marks for damage in mark[1:])
        own = {
            "announced": self._announced,
            "ended": self._ended,
            "marks": len(self._marks),
            "mark_ages": padded((age for age, *_ in self._marks), _MARKS + 1),
            "mark_damages": padded(damages, (_MARKS + 1) * len(self._wear.parts)),
            "unwatched": list(self.unwatched),
        }
        return {"rate": own}

    def restore(self, state: State) -> None:
        saved, width = state["rate"], len(self._wear.parts)
        require(saved["marks"] <= _MARKS + 1 and min(integers(saved)) >= 0, "the marks of damage")
        self._announced, self._ended, self.unwatched = saved["announced"], saved["ended"], list(saved["unwatched"])
        ages = saved["mark_ages"][: saved["marks"]]
        self._marks = [[age, *saved["mark_damages"][i * width :][:width]] for i, age in enumerate(ages)]
