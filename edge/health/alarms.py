"""Alarms: what has changed within hours and needs a person. The indicator decides; this says so, once each way."""

from __future__ import annotations

import time
from collections.abc import Iterator, Sequence

from edge.bundle.reader import COOLING_ALARM, FAULT, SILENT_SAMPLES, THROTTLING_ALARM, Channel
from edge.health.indicator import Indicator
from edge.state.layout import Section
from firmware_bridge.sources.pauses import SHORTEST_HOLE_S

COOLING, THROTTLING, SENSOR = KINDS = "cooling", "throttling", "sensor"
SPARES = "spares"  # of a flash monitor alone
_RAISED = {
    SPARES: "the flash has used 80 % or more of its spare blocks: back it up, and replace it",
    COOLING: "the board has jumped above its healthy temperature for this load: check the fan, heat sink and vents",
    THROTTLING: "the chip gives up speed to hold its temperature, which it did not in training: check the cooling",
}
_CLEARED = {
    SPARES: "the flash has spare blocks again",
    COOLING: "the board is back within its healthy band, and the index starts a new window",
    THROTTLING: "the chip runs at its full speed again",
    SENSOR: "the readings are usable again",
}


class Alarms:
    """Reads the standing alarms from an indicator, and remembers which of them have been announced."""

    kinds: tuple[str, ...] = KINDS

    def __init__(self, indicator: Indicator, channels: Sequence[Channel]) -> None:
        """`channels` are the indicator's first: those that are sensors."""
        self._indicator, self._channels = indicator, channels
        self._announced: list[str] = []

    def _silent(self) -> list[str]:
        """The channels that leave the samples unusable; the first, if they have only just come back."""
        if not self._indicator.is_silent:
            return []
        absent = [c.name for c, missing in zip(self._channels, self._indicator.absences()[0]) if missing]
        return absent or [self._channels[0].name]

    def failed_sensors(self) -> list[str]:
        """The names of the channels that are silent, dead or frozen."""
        return list(dict.fromkeys([*self._indicator.raised(FAULT), *self._silent()]))

    def standing(self, learning_baseline: bool) -> list[str]:
        """The kinds that stand. While a board is learning its baseline, an offset is no cooling fault."""
        raised = self._indicator.raised
        stand = raised(COOLING_ALARM) and not learning_baseline, raised(THROTTLING_ALARM), self.failed_sensors()
        return [kind for kind, stands in zip(KINDS, stand) if stands]

    def changes(self, learning_baseline: bool) -> Iterator[dict[str, str]]:
        """The fields of an `alarm` event for each kind that has been raised or cleared since the last call."""
        before, self._announced = self._announced, self.standing(learning_baseline)
        for kind in self.kinds:
            if kind in self._announced and kind not in before:
                yield {"kind": kind, "state": "raised", "message": _RAISED.get(kind) or self._sensor_message()}
            elif kind in before and kind not in self._announced:
                yield {"kind": kind, "state": "cleared", "message": _CLEARED[kind]}

    def _sensor_message(self) -> str:
        fault = "gives no usable reading" if self._indicator.is_silent else "is dead or frozen"
        return f"{', '.join(self.failed_sensors())} {fault}: check the sensor and its wiring"

    def save(self) -> Section:
        return {kind: int(kind in self._announced) for kind in self.kinds}

    def restore(self, saved: Section) -> None:
        self._announced = [kind for kind in self.kinds if saved[kind]]


class SilenceTimer:
    """Times a silence by the host's clock. A rig that tells its own time does not age while it says nothing."""

    def __init__(self, period_s: float) -> None:
        self._patience_s, self._last_reading_at = SILENT_SAMPLES * max(period_s, SHORTEST_HOLE_S), time.monotonic()

    def has_tripped(self, readings: Sequence[float | None]) -> bool:
        """Call it after each sample. Returns whether no reading has come for so long that the alarm is due."""
        if any(reading is not None for reading in readings):
            self._last_reading_at = time.monotonic()
        return time.monotonic() - self._last_reading_at >= self._patience_s
