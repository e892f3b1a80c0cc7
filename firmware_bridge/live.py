"""The time of live samples."""

from __future__ import annotations

import time
from collections.abc import Iterator


class LiveClock:
    """The monotonic clock, set once by the date, so that it never steps and a recording can show it exactly."""

    def __init__(self) -> None:
        self._origin = time.time() - time.monotonic()

    def now(self) -> float:
        return round(self._origin + time.monotonic(), 6)

    def ticks(self, period_s: float) -> Iterator[float]:
        """The time, once a period. Periods that were missed are dropped, not caught up."""
        due = self.now()
        while True:
            time.sleep(max(0.0, due - self.now()))
            now = self.now()
            yield now
            due = max(due + period_s, now + period_s / 2)
