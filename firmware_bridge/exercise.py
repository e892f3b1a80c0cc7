"""Steps the CPU load, so that a short healthy log spans all that the board can do. It backs off near the trip point."""

from __future__ import annotations

import glob
import os
import signal
import time
from itertools import accumulate

from firmware_bridge.errors import BoardlifeError
from firmware_bridge.source import Warn
from firmware_bridge.sysfs_channels import Sensor, discover, read_text

# An hour of loads and their seconds: long stays show the slow lags, and short ones the fast.
_PLAN = (
    (0.0, 240), (1.0, 60), (0.25, 30), (0.75, 90), (0.0, 30), (0.5, 240), (1.0, 720), (0.0, 600), (0.75, 240),
    (0.1, 60), (0.9, 20), (0.3, 180), (1.0, 10), (0.0, 20), (0.6, 60), (1.0, 300), (0.25, 300), (0.9, 160), (0.0, 240),
)  # fmt: skip
_ENDS = list(accumulate(seconds for _, seconds in _PLAN))
_SLICE_S, _MARGIN_C, _COOLING_C, _ASSUMED_TRIP_C = 0.1, 5.0, 10.0, 80.0


def _trip_point(sensor: Sensor) -> float | None:
    """The lowest at which the kernel would throttle or shut down. Those that only start a fan do not count."""
    folder, trips = os.path.dirname(sensor.paths[0]), []
    for path in [*glob.glob(f"{glob.escape(folder)}/trip_point_*_temp"), sensor.paths[0].replace("_input", "_crit")]:
        try:
            zoned = path.endswith("_temp") and read_text(path.removesuffix("temp") + "type") != "active"
            trips += [float(read_text(path)) / 1000] if zoned or path.endswith("_crit") else []
        except (OSError, ValueError):
            pass
    return min((trip for trip in trips if trip > 0), default=None)


class Exercise:
    """A process for each core. Each watches the temperature itself, and ends with its parent."""

    def __init__(self, root: str, duration_s: float | None, warn: Warn) -> None:
        sensor = next((own for own in discover(root) if own.name == "temp" and not own.scale_path), None)
        if sensor is None:
            raise BoardlifeError(f"{root}: --exercise needs the chip's temperature, to stay safe: none was found")
        trip = _trip_point(sensor)
        self._sensor, self._limit, self._warn = sensor, (trip or _ASSUMED_TRIP_C) - _MARGIN_C, warn
        self._pace, self._warned = max(1.0, _ENDS[-1] / (duration_s or _ENDS[-1])), False
        if trip is None:
            warn(f"no trip point is given for the temperature: the load backs off at {self._limit:g} °C")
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
            return float(read_text(self._sensor.paths[0])) * self._sensor.gain
        except (OSError, ValueError):
            return float("inf")

    def _work(self, parent: int, start: float) -> None:
        os.closerange(0, 3)
        os.nice(5)  # the recording comes first
        cooling = False
        while os.getppid() == parent:
            now = time.monotonic()
            cooling = not self._temperature() < self._limit - _COOLING_C * cooling
            load = next(load for (load, _), end in zip(_PLAN, _ENDS) if (now - start) * self._pace % _ENDS[-1] < end)
            while not cooling and time.monotonic() < now + load * _SLICE_S:
                pass
            time.sleep(max(0.0, now + _SLICE_S - time.monotonic()))

    def look(self) -> None:
        if not self._warned and self._limit <= self._temperature() < float("inf"):
            self._warned = True
            self._warn(f"{self._limit:g} °C is near the trip point: the load backs off until the chip has cooled")

    def close(self) -> None:
        for worker in self._workers:
            os.kill(worker, signal.SIGKILL)
            os.waitpid(worker, 0)
