"""A count of bytes written or of erases, summed across boots, and its recent rate."""

from __future__ import annotations

import math

from edge.errors import require
from edge.state.layout import Section, padded

UNKNOWN = -1
_MARKS = 12
_SPANS_WATCHED, _LONGEST_SPAN_DAYS = 8, 7  # marks lie an eighth of the time watched apart, and at most a week
_MIN_SPREAD, _MAX_SPREAD = 0.05, 1.5  # of the rate's logarithm; no board keeps its pace exactly


class Meter:
    """Sums a counter that starts again at each boot. Ages are ticks, of which `day` make a day."""

    def __init__(self, day: int) -> None:
        self._day = day
        self.total = 0
        self.count = self._boot = UNKNOWN  # the latest readings
        self.rebooted = False  # whether the latest reading was the first of its boot
        self._since = self._age = UNKNOWN  # the ages of the first reading and of the latest
        self._untimed = 0  # of the total: what was counted while no age passed, and so tells nothing of the rate
        self._marks: list[tuple[int, int]] = []  # an age, and the timed part of the total then
        self._added = self._interval = 0  # by the latest reading: to the total, and to the age

    def add(self, count: int, boot: int = UNKNOWN) -> None:
        """Take a reading of the counter, with the number of its boot. Then call `mark`."""
        other_boot = UNKNOWN not in (boot, self._boot) and boot != self._boot
        self.rebooted = self.count == UNKNOWN or count < self.count or other_boot
        self._added = count if self.rebooted else count - self.count
        self.total = min(self.total + self._added, 1 << 62)
        # A boot that the counter has revealed must not count again when its number is next read.
        self.count, self._boot = count, boot if self.rebooted or boot != UNKNOWN else self._boot

    def mark(self, age: int) -> None:
        """Give the reading just added its age. The writes of booting recur, so they count towards the rate."""
        if self._since == UNKNOWN:
            self._since, self._untimed = age, self.total
        elif age == self._age and not self.rebooted:
            self._untimed += self._added
        elif self.rebooted and self._age > self._marks[0][0]:
            # The end of the last boot was not seen. Where age ran on through the reboot, so did the recent rate.
            pace = (self.total - self._added - self._untimed - self._marks[0][1]) / (self._age - self._marks[0][0])
            self.total += max(round(pace * min(age - self._age, self._interval)) - self._added, 0)
        self._interval, self._age = age - max(self._age, self._since), age
        span = min((age - self._since) // _SPANS_WATCHED, _LONGEST_SPAN_DAYS * self._day)
        if not self._marks or age - self._marks[-1][0] > span:
            self._marks = [*self._marks[1 - _MARKS :], (age, self.total - self._untimed)]

    def rate(self, whole_life: float, z: float) -> tuple[float, float] | None:
        """The recent count a tick, and the factor either way that `z` deviations of it make.

        None until it has been watched for a day, or through a twentieth of the count that makes a `whole_life`.
        """
        marks, timed = self._marks, self.total - self._untimed
        if len(marks) < 2 or timed <= marks[0][1]:
            return None
        if self._age - self._since < self._day and 20 * timed < whole_life:
            return None
        mean = (timed - marks[0][1]) / (self._age - marks[0][0])
        spans = [(end - start, after - before) for (start, before), (end, after) in zip(marks, marks[1:])]
        variance = sum(ticks * (added / ticks / mean - 1) ** 2 for ticks, added in spans) / (marks[-1][0] - marks[0][0])
        return mean, math.exp(z * min(math.sqrt(variance + _MIN_SPREAD**2), _MAX_SPREAD))

    def save(self) -> Section:
        return {
            "total": self.total,
            "count": self.count,
            "boot": self._boot,
            "since": self._since,
            "age": self._age,
            "interval": self._interval,
            "untimed": self._untimed,
            "marks": len(self._marks),
            "mark_ages": padded((age for age, _ in self._marks), _MARKS),
            "mark_totals": padded((total for _, total in self._marks), _MARKS),
        }

    def restore(self, saved: Section) -> None:
        self.total, self.count, self._boot = saved["total"], saved["count"], saved["boot"]
        self._since, self._age, self._untimed = saved["since"], saved["age"], saved["untimed"]
        self._interval = saved["interval"]
        self._marks = list(zip(saved["mark_ages"], saved["mark_totals"]))[: saved["marks"]]
        ages = [age for age, _ in self._marks]
        require(0 <= self._untimed <= self.total and ages == sorted(set(ages)), "the flash's writes")
        require(ages[-1] <= self._age if ages else self._since == UNKNOWN, "the flash's writes")
