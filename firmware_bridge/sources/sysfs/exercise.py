"""Steps the CPU load, so that a short healthy log spans all that the board can do. It backs off near the trip point."""

from __future__ import annotations

import os
import signal
import time
from itertools import accumulate

from firmware_bridge.errors import BoardlifeError
from firmware_bridge.sources.source import Warn
from firmware_bridge.sources.sysfs.channels import TripPoints, main_temperature, trip_points
from firmware_bridge.sources.sysfs.files import READ_ERRORS

# An hour of loads and their seconds: long stays show the slow time constants, and short ones the fast.
_LOAD_STEPS = (
    (0.0, 240), (1.0, 60), (0.25, 30), (0.75, 90), (0.0, 30), (0.5, 240), (1.0, 720), (0.0, 600), (0.75, 240),
    (0.1, 60), (0.9, 20), (0.3, 180), (1.0, 10), (0.0, 20), (0.6, 60), (1.0, 300), (0.25, 300), (0.9, 160), (0.0, 240),
)  # fmt: skip
_ENDS = list(accumulate(seconds for _, seconds in _LOAD_STEPS))
_SLICE_S, _MARGIN_C, _COOLING_C, _ASSUMED_TRIP_C = 0.1, 5.0, 10.0, 80.0
_SHUTDOWN_MARGIN_C = 15.0  # where nothing throttles first, an overshoot would switch the board off


def _limit(trips: TripPoints) -> float:
    """The temperature at which the load backs off."""
    margin = _MARGIN_C if trips.throttle else _SHUTDOWN_MARGIN_C
    shutdowns = [trip - margin for trip in (trips.hot, trips.critical) if trip]
    return min([(trips.throttle or _ASSUMED_TRIP_C) - _MARGIN_C, *shutdowns])


class Exercise:
    """A process for each core. Each watches the temperature itself, and ends with its parent."""

    def __init__(self, root: str, duration_s: float | None, warn: Warn) -> None:
        sensor = main_temperature(root)
        if sensor is None:
            raise BoardlifeError(f"{root}: --exercise needs the chip's temperature, to stay safe: none was found")
        trips = trip_points(root)
        self._sensor, self._limit, self._warn = sensor, _limit(trips), warn
        self._speed, self._warned = max(1.0, _ENDS[-1] / (duration_s or _ENDS[-1])), False
        if trips.throttle is None:
            warn(f"no trip point throttles this chip: the load backs off at {self._limit:g} °C")
        self._workers, parent, start = [], os.getpid(), time.monotonic()
        for _ in os.sched_getaffinity(0):
            if not (worker := os.fork()):
                try:
                    self._work(parent, start)
                finally:
                    os._exit(0)
            self._workers.append(worker)

    def _temperature(self) -> float:
        """One that cannot be read counts as too hot."""
        try:
            return self._sensor.read()
        except READ_ERRORS:
            return float("inf")

    def _work(self, parent: int, start: float) -> None:
        os.closerange(0, 3)
        os.nice(5)  # the recording comes first
        cooling = False
        while os.getppid() == parent:
            now = time.monotonic()
            cooling = not self._temperature() < self._limit - _COOLING_C * cooling
            load = next(
                load for (load, _), end in zip(_LOAD_STEPS, _ENDS) if (now - start) * self._speed % _ENDS[-1] < end
            )
            while not cooling and time.monotonic() < now + load * _SLICE_S:
                pass
            time.sleep(max(0.0, now + _SLICE_S - time.monotonic()))

    def warn_if_hot(self) -> None:
        """Warn, once, if the chip is hot enough for the load to back off."""
        if not self._warned and self._limit <= self._temperature() < float("inf"):
            self._warned = True
            self._warn(f"the chip has reached {self._limit:g} °C: the load backs off until it has cooled")

    def close(self) -> None:
        """End the workers, and wait for them."""
        for worker in self._workers:
            os.kill(worker, signal.SIGKILL)
            os.waitpid(worker, 0)
