"""Where an eMMC's wear passed each tenth of its life, and the straight lines that agree with that.

A position is the bytes written so far, or the age where those are not known. The kernel asks the device only at a boot,
so a step is only known to lie between two positions.
"""

from __future__ import annotations

import math

from edge.forecast.flash.meter import UNKNOWN
from edge.state.layout import Section
from firmware_bridge.typed import NamedTuple

STEPS = 10
_SLOPES = 32  # tried, between the least and the greatest


class Line(NamedTuple):
    """What a whole life takes, and the position of its end: the earliest, the mean and the latest."""

    whole_life: float
    ends: tuple[float, float, float]


class Steps:
    """The bounds on each step's position."""

    def __init__(self) -> None:
        self._after = [UNKNOWN] * (STEPS + 1)  # the last position at which each step had not been reached
        self._by = [UNKNOWN] * (STEPS + 1)  # the first at which it had

    def see(self, step: int, position: int) -> None:
        """Note that the device was on this step at this position."""
        for k in range(STEPS + 1):
            if k > step:
                self._after[k] = max(self._after[k], position)
            elif self._by[k] == UNKNOWN:
                self._by[k] = position

    def _ends(self, whole_life: float, first: int) -> tuple[float, float]:
        """The earliest and latest end that the steps from `first` on allow. The two cross if they allow none."""
        earliest, latest = (
            [at + whole_life * (1 - k / STEPS) for k, at in enumerate(bounds) if k >= first and at != UNKNOWN]
            for bounds in (self._after, self._by)
        )
        return max(earliest, default=-math.inf), min(latest, default=math.inf)

    def _slopes(self, first: int) -> tuple[float, float]:
        """The least and the most that a whole life can take, by the steps from `first` on."""
        least, most = 0.0, math.inf
        for i in range(first, STEPS):
            for j in range(i + 1, STEPS + 1):
                if UNKNOWN not in (self._by[i], self._after[j]):
                    least = max(least, (self._after[j] - self._by[i]) * STEPS / (j - i))
                if UNKNOWN not in (self._after[i], self._by[j]):
                    most = min(most, (self._by[j] - self._after[i]) * STEPS / (j - i))
        return least, most

    def fit(self) -> Line | None:
        """The mean of all lines through the bounds; None before two steps have been seen to pass.

        Where no line fits, the write amplification has changed, and the oldest steps are left out.
        """
        for first in range(STEPS):
            least, most = self._slopes(first)
            if not 0 < least <= most < math.inf:
                continue
            slopes = [least + (most - least) * (i + 0.5) / _SLOPES for i in range(_SLOPES)]
            ends = [self._ends(slope, first) for slope in slopes]
            weights = [max(late - early, 1.0) for early, late in ends]
            slope = sum(w * own for w, own in zip(weights, slopes)) / sum(weights)
            end = sum(w * (early + late) / 2 for w, (early, late) in zip(weights, ends)) / sum(weights)
            return Line(slope, (min(early for early, _ in ends), end, max(late for _, late in ends)))
        return None

    def rated(self, whole_life: float) -> Line | None:
        """The line of a rated endurance; None once the steps contradict it."""
        early, late = self._ends(whole_life, 0)
        return Line(whole_life, (early, (early + late) / 2, late)) if -math.inf < early <= late < math.inf else None

    def save(self) -> Section:
        return {"after": list(self._after), "by": list(self._by)}

    def restore(self, saved: Section) -> None:
        self._after, self._by = list(saved["after"]), list(saved["by"])
