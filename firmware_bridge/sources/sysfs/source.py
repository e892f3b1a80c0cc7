"""A Linux board's own sensors as a live source."""

from __future__ import annotations

import math
import os
import time
from collections.abc import Iterator, Sequence

from firmware_bridge.columns import Column
from firmware_bridge.errors import BoardlifeError, file_error
from firmware_bridge.sources.live import LiveClock, Suspendable
from firmware_bridge.sources.source import Sample, ScaledColumn, Values, Warn
from firmware_bridge.sources.sysfs.channels import discover, main_temperature
from firmware_bridge.sources.sysfs.files import READ_ERRORS

_REDISCOVER_S = 10.0
_FLASH_NAMES = ("flash", "emmc", "ubi", "card")  # how those channels begin


class Sysfs(Suspendable):
    """A `Source` that reads the sensors below `root` once a period.

    Making one raises BoardlifeError if there are none. It looks for flash unless the `wanted` names are all of other
    channels. A board may well have no flash to tell of, so a reader that asks for it is not refused.
    """

    stamped = timed = live = True
    time_unit = "s"

    def __init__(self, root: str, period_s: float, warn: Warn, wanted: Sequence[str] = ()) -> None:
        self.name = f"sysfs at {root}"
        self._root, self._period_s, self._warn = root, period_s, warn
        main = main_temperature(root)
        self._main = main.name if main else ""  # `temp` follows the sensor that it stood for, never the next best
        asks_for_flash = any(name.lower().startswith(_FLASH_NAMES) for name in wanted)
        self._with_flash = asks_for_flash or not wanted
        self._sensors = discover(root, self._main, self._with_flash)
        if not self._sensors and not (asks_for_flash and os.path.isdir(f"{root}/sys")):
            raise BoardlifeError(f"{root}: no sensors found: give the folder that holds sys/ and proc/")
        self.columns = [Column(sensor.name, sensor.unit, sensor.name) for sensor in self._sensors]
        self._failed: set[int] = set()
        self._discovered = -math.inf

    def listing(self) -> list[tuple[str, str, str]]:
        """Each channel's name, its present reading with its unit, and its file."""
        values = [self._read(i, self._discovered) for i in self.value_columns()]
        return [
            (s.name, "failed" if v is None else f"{v:.6g} {s.unit}", s.paths[0]) for s, v in zip(self._sensors, values)
        ]

    def close(self) -> None:
        """Nothing is held: each reading opens its file anew, and so outlasts a driver's reload."""

    def value_columns(self) -> list[int]:
        """Every channel, since all hold numbers."""
        return list(range(len(self._sensors)))

    def samples(self, selected: Sequence[ScaledColumn]) -> Iterator[Sample]:
        """The time and the selected readings, for ever. Raises BoardlifeError for a chosen sensor that can never be
        read.
        """
        wanted = list(dict.fromkeys(pick.column for pick in selected if not pick.is_absent))
        self._check_sensors(wanted)
        clock, previous = LiveClock(), math.inf
        read: dict[int, float | None] = dict.fromkeys(pick.column for pick in selected)
        picks = [(column, gain, offset) for column, gain, offset in selected]  # plain tuples unpack faster
        for now in clock.ticks(self._period_s):
            for index in wanted:
                read[index] = self._read(index, now)
            self.woke, previous = clock.woke_between(previous, now), now
            values: Values = [None if (v := read[i]) is None else v * gain + offset for i, gain, offset in picks]
            yield now, values

    def _check_sensors(self, wanted: Sequence[int]) -> None:
        """Refuse a sensor that will never give a reading, and give the load its first count."""
        sensors = [self._sensors[index] for index in wanted]
        for sensor in sensors:
            try:
                sensor.read()
            except (PermissionError, IsADirectoryError, FileNotFoundError) as error:
                if len(sensors) < len(self._sensors):  # when all are read, one bad sensor is only a gap
                    raise file_error(sensor.paths[0], f"read the sensor {sensor.name}", error) from None
            except READ_ERRORS:
                pass  # reported by the first sample
        if any(sensor.name == "cpu_load" for sensor in sensors):  # a load is measured over a time
            time.sleep(min(self._period_s, 0.1))

    def _read(self, index: int, now: float) -> float | None:
        sensor, cause = self._sensors[index], "it holds no number"
        try:
            value = sensor.read()
            if math.isfinite(value):
                return value
        except OSError as error:
            cause = (error.strerror or "failed").lower()
            if now - self._discovered > _REDISCOVER_S:
                self._discovered = now
                self._rediscover()
        except READ_ERRORS:
            pass
        if index not in self._failed:
            self._failed.add(index)
            self._warn(f"{sensor.paths[0]}: cannot read the sensor {sensor.name}: {cause}; counted as gaps")
        return None

    def _rediscover(self) -> None:
        """A driver that was reloaded has a new number. A sensor that has not moved stays, with its last count."""
        found = discover(self._root, self._main, self._with_flash)
        known = {(old.name, old.paths) for old in self._sensors}
        moved = {new.name: new for new in found if (new.name, new.paths) not in known}
        self._sensors = [moved.get(old.name, old) for old in self._sensors]
