"""A Linux board's own sensors as a live source."""

from __future__ import annotations

import math
import time
from collections.abc import Iterator, Sequence

from firmware_bridge.columns import Column
from firmware_bridge.errors import BoardlifeError, file_error
from firmware_bridge.live import LiveClock
from firmware_bridge.source import Pick, Sample, Values, Warn
from firmware_bridge.sysfs_channels import Sensor, discover, read_text

_REDISCOVER_S = 10.0


class _Load:
    """The busy share of all CPUs since the last reading, in per cent."""

    def __init__(self) -> None:
        self._busy = self._total = 0
        self._percent = math.nan

    def read(self, text: str) -> float:
        # Guest time is already within user time, so the first eight fields are the whole.
        user, nice, system, idle, *rest = map(int, text.partition("\n")[0].split()[1:9])
        busy = user + nice + system + sum(rest[1:])
        total = busy + idle + sum(rest[:1])
        if total > self._total:  # else no tick has passed, and the last figure stands
            self._percent = min(100.0, max(0.0, 100 * (busy - self._busy) / (total - self._total)))
        self._busy, self._total = busy, total
        return self._percent


def _memory_used(text: str) -> float:
    kib = {name: rest.split()[0] for name, _, rest in (line.partition(":") for line in text.splitlines()[:8])}
    free = [kib["MemAvailable"]] if "MemAvailable" in kib else [kib["MemFree"], kib["Buffers"], kib["Cached"]]
    return 100 * (1 - sum(map(int, free)) / int(kib["MemTotal"]))


class Sysfs:
    stamped = timed = live = True
    time_unit = "s"

    def __init__(self, root: str, period_s: float, warn: Warn) -> None:
        self.name = f"sysfs at {root}"
        self._root, self._period_s, self._warn = root, period_s, warn
        self._sensors = discover(root)
        if not self._sensors:
            raise BoardlifeError(f"{root}: no sensors found: give the folder that holds sys/ and proc/")
        self.columns = [Column(sensor.name, sensor.unit, sensor.name) for sensor in self._sensors]
        self._load = _Load()
        self._failed: set[int] = set()
        self._discovered = -math.inf

    def listing(self) -> list[tuple[str, str, str]]:
        """Each channel's name, its present reading with its unit, and its file."""
        values = [self._read(i, self._discovered) for i in range(len(self._sensors))]
        return [
            (s.name, "failed" if v is None else f"{v:.6g} {s.unit}", s.paths[0]) for s, v in zip(self._sensors, values)
        ]

    def close(self) -> None:
        """Nothing is held: each reading opens its file anew, and so outlasts a driver's reload."""

    def value_columns(self) -> list[int]:
        return list(range(len(self.columns)))

    def samples(self, picks: Sequence[Pick]) -> Iterator[Sample]:
        wanted = list(dict.fromkeys(pick.column for pick in picks))
        for index in wanted:  # also gives the load its first count
            try:
                self._value(self._sensors[index])
            except (PermissionError, IsADirectoryError, FileNotFoundError) as error:
                if len(wanted) < len(self.columns):  # when all are read, one bad sensor is only a gap
                    action = f"read the sensor {self.columns[index].name}"
                    raise file_error(self._sensors[index].paths[0], action, error) from None
            except (OSError, ValueError, LookupError, ZeroDivisionError):
                pass  # reported by the first sample
        if any(self._sensors[index].name == "cpu_load" for index in wanted):  # a load is measured over a time
            time.sleep(min(self._period_s, 0.1))
        for now in LiveClock().ticks(self._period_s):
            read = {index: self._read(index, now) for index in wanted}
            values: Values = [None if (v := read[i]) is None else v * gain + offset for i, gain, offset in picks]
            yield now, values

    def _value(self, sensor: Sensor) -> float:
        if sensor.name == "cpu_load":
            return self._load.read(read_text(sensor.paths[0]))
        if sensor.name == "memory":
            return _memory_used(read_text(sensor.paths[0]))
        value = sum(float(read_text(path)) for path in sensor.paths) / len(sensor.paths)
        if sensor.offset_path:
            value += float(read_text(sensor.offset_path))
        return value * sensor.gain * (float(read_text(sensor.scale_path)) if sensor.scale_path else 1.0)

    def _read(self, index: int, now: float) -> float | None:
        sensor, cause = self._sensors[index], "it holds no number"
        try:
            value = self._value(sensor)
            if math.isfinite(value):
                return value
        except OSError as error:
            cause = (error.strerror or "failed").lower()
            if now - self._discovered > _REDISCOVER_S:  # a driver that was reloaded has a new number
                self._discovered = now
                found = {other.name: other for other in discover(self._root)}
                self._sensors = [self._same(old, found) for old in self._sensors]
        except (ValueError, LookupError, ZeroDivisionError):
            pass
        if index not in self._failed:
            self._failed.add(index)
            self._warn(f"{sensor.paths[0]}: cannot read the sensor {sensor.name}: {cause}; counted as gaps")
        return None

    def _same(self, old: Sensor, found: dict[str, Sensor]) -> Sensor:
        """Where a sensor is now. `temp` follows the sensor that it stood for, never the next best."""
        own = next((s.name for s in self._sensors[::-1] if s.paths == old.paths), old.name)
        return found.get(own, old)._replace(name=old.name)
