"""The three kinds of flash, each with its share of life used and its forecast. Ages and lives are ticks."""

from __future__ import annotations

from functools import cache

from edge.forecast.flash.meter import UNKNOWN, Meter
from edge.forecast.flash.steps import STEPS, Line, Steps
from edge.forecast.forecaster import RulEstimate
from edge.forecast.history import Rul
from edge.ops.fixed_point import MAX_TICKS, ONE
from edge.state.layout import Section

_NEARLY_WORN = 0.99  # only the eMMC itself can say that its life is over
_AGE_SPREAD = 1.1  # assumed, of the pace of wear where the writes are not known
_AMPLIFICATION_SPREAD = 2.0  # assumed, of an eMMC's real endurance against its rating


@cache  # there are only a few, and each sample asks until there is a forecast
def unknown(reason: str) -> RulEstimate:
    """No forecast, for this reason."""
    return RulEstimate(None, None, "none", reason)


def _estimate(left: tuple[float, ...], rate: tuple[float, float] | None, age: int, method: str) -> RulEstimate:
    """From the least, the likely and the most that is left to use, and the rate of use with its factor either way."""
    if rate is None:
        return unknown("the rate of writing is not known yet: that takes a day with writes")
    mean, factor = rate
    rates = mean * factor, mean, mean / factor
    life = Rul(*(min(round(max(amount, 0) / own), MAX_TICKS) for amount, own in zip(left, rates)))
    return RulEstimate(life, age + life.middle, method)


class Rated:
    """A device whose life is a count against a rating: a card's bytes written, or UBI's erases."""

    def __init__(self, name: str, rating: float, method: str, day: int) -> None:
        """A `rating` of 0 is none: the count is kept, but gives no index."""
        self.name, self.meter, self._rating, self._method = name, Meter(day), rating, method

    def index(self) -> float | None:
        """The share of life used; None if it is not known."""
        return min(self.meter.total / self._rating, 1.0) if self._rating and self.meter.count != UNKNOWN else None

    def estimate(self, age: int, z: float) -> RulEstimate:
        """The time in which the recent rate uses up the rating."""
        return _estimate((self._rating - self.meter.total,) * 3, self.meter.rate(self._rating, z), age, self._method)


class Emmc:
    """A device that reports its own wear in steps. The bytes written carry the index from one step to the next."""

    name = "eMMC"

    def __init__(self, day: int) -> None:
        self.meter, self._steps = Meter(day), Steps()
        self.reported = UNKNOWN  # of ONE
        self.endurance = 0.0  # in bytes, if it is known
        self._line: Line | None = None

    @property
    def _counts_bytes(self) -> bool:
        return self.meter.count != UNKNOWN

    def take(self, percent: float | None, written: float | None, boot: int, age: int) -> None:
        """Take the device's estimate and the bytes written in this boot. Either may be a gap."""
        meter, before, total_before = self.meter, self.reported, self.meter.total
        reported = before if percent is None else min(round(percent * ONE / 100), ONE)
        is_another = reported < before  # wear never falls
        if is_another or (written is not None and not self._counts_bytes):
            self._steps, self._line, before = Steps(), None, UNKNOWN
        if written is not None:
            meter.add(round(written), boot)
        self.reported, step = reported, reported * STEPS // ONE
        if percent is None:
            return
        if not self._counts_bytes:
            self._steps.see(step, age)
        elif before == UNKNOWN or (written is not None and meter.rebooted):
            self._steps.see(step, meter.total - meter.count)  # the kernel asked when it booted
        elif reported != before:  # this source does not wait for a boot
            self._steps.see(before * STEPS // ONE, total_before)
            self._steps.see(step, meter.total)
        else:
            return
        self._line = self._steps.fit() if self._counts_bytes else None

    def index(self) -> float | None:
        """The share of life used, and never less than the device reports; None if it reports nothing."""
        if self.reported == UNKNOWN:
            return None
        used = 1 - (self._line.ends[1] - self.meter.total) / self._line.whole_life if self._line else 0.0
        return max(self.reported / ONE, min(used, _NEARLY_WORN))

    def estimate(self, age: int, z: float) -> RulEstimate:
        """By the steps seen, or until then by the rated endurance."""
        fitted = self._line if self._counts_bytes else self._steps.fit()
        line = fitted or (self._steps.rated(self.endurance) if self.endurance and self._counts_bytes else None)
        if not line:
            return unknown("the eMMC's pace of wear is known once it has been seen to pass two steps of 10 %")
        if not self._counts_bytes:
            return _estimate(tuple(end - age for end in line.ends), (1.0, _AGE_SPREAD), age, "steps")
        low, middle, high = (end - self.meter.total for end in line.ends)
        spread = 1.0 if fitted else _AMPLIFICATION_SPREAD
        rate = self.meter.rate(line.whole_life, z)
        return _estimate((low / spread, middle, high * spread), rate, age, "steps" if fitted else "endurance")

    def save(self) -> Section:
        return {"reported": self.reported, **self._steps.save(), **self.meter.save()}

    def restore(self, saved: Section) -> None:
        self.reported = saved["reported"]
        self._steps.restore(saved)
        self.meter.restore(saved)
        self._line = self._steps.fit() if self._counts_bytes else None
