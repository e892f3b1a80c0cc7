"""The time of live samples."""

from __future__ import annotations

import math
import time
from collections.abc import Iterator

_SHORTEST_SUSPEND_S = 1.0


def _since_boot() -> float:
    """Seconds that include suspends, where the system counts them."""
    return time.clock_gettime(time.CLOCK_BOOTTIME) if hasattr(time, "CLOCK_BOOTTIME") else time.monotonic()


class Suspendable:
    """A source whose times may be this host's, and so may span a suspend."""

    woke = False  # whether its latest sample is the first after one: the time before it is no age


class LiveClock:
    """The monotonic clock, set once by the date, so that a recording can show it exactly. Only a suspend steps it."""

    def __init__(self) -> None:
        # The two clocks are read in such an order, here and in `now`, that a delay between them is never a suspend.
        awake = time.monotonic()
        self._suspended = _since_boot() - awake
        self._origin = time.time() - awake - self._suspended
        self._woke = -math.inf

    def now(self) -> float:
        """Seconds since 1970, by the date at the start."""
        since_boot, awake = _since_boot(), time.monotonic()
        if since_boot - awake > self._suspended + _SHORTEST_SUSPEND_S:
            self._suspended = since_boot - awake
            self._woke = self._date(awake)
        return self._date(awake)

    def _date(self, awake: float) -> float:
        """In whole microseconds. `round(x, 6)` would go through decimal digits, at several times the cost."""
        return round((self._origin + self._suspended + awake) * 1e6) / 1e6

    def woke_between(self, earlier: float, later: float) -> bool:
        """Whether the latest suspend lies between these two of the clock's times."""
        return earlier < self._woke <= later

    def ticks(self, period_s: float) -> Iterator[float]:
        """The time, once a period. Periods that were missed are dropped, not caught up."""
        due = self.now()
        while True:
            wait = due - self._date(time.monotonic())
            time.sleep(wait if wait > 0 else 0.0)
            now = self.now()
            yield now
            due = max(due + period_s, now + period_s / 2)
