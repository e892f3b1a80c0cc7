"""What a board measures: thermal zones, hwmon and IIO."""

from __future__ import annotations

import errno
import os
from collections.abc import Iterator

from firmware_bridge.sources.sysfs.files import Sensor, devices, entries, label, read_bytes, scaled
from firmware_bridge.units import CELSIUS

_HWMON = {
    "temp": (1e-3, CELSIUS),
    "in": (1e-3, "V"),
    "curr": (1e-3, "A"),
    "power": (1e-6, "W"),
    "fan": (1.0, "rpm"),
    "humidity": (1e-3, "%"),
}
_IIO = {
    "temp": (1e-3, CELSIUS),
    "voltage": (1e-3, "V"),
    "current": (1e-3, "A"),
    "power": (1e-3, "W"),
    "pressure": (1.0, "kPa"),
    "humidityrelative": (1e-3, "%"),
    "accel": (1.0, "m/s²"),
}


def zones(root: str) -> Iterator[Sensor]:
    """Each thermal zone's temperature, named by its type."""
    for path, name in devices(f"{root}/sys/class/thermal", r"thermal_zone\d+", "type"):
        yield scaled(name, CELSIUS, f"{path}/temp", 1e-3)


def _unless_faulty(sensor: Sensor, fault_path: str) -> Sensor:
    """With an open or shorted diode the input still holds a number, but it is no reading."""

    def read() -> float:
        if int(read_bytes(fault_path)):
            raise OSError(errno.EIO, "its driver reports a fault")
        return sensor.read()

    return sensor._replace(read=read) if os.path.exists(fault_path) else sensor


def hwmon(root: str) -> Iterator[Sensor]:
    """Each hwmon input, named by its device and its label or number."""
    for folder, device in devices(f"{root}/sys/class/hwmon", r"hwmon\d+", "name"):
        for path, match in entries(folder, rf"(({'|'.join(_HWMON)})\d+)_input"):
            stem, (gain, unit) = f"{folder}/{match[1]}", _HWMON[match[2]]
            sensor = scaled(f"{device}_{label(f'{stem}_label', match[1])}", unit, path, gain)
            yield _unless_faulty(sensor, f"{stem}_fault") if unit == CELSIUS else sensor


def _raw(name: str, unit: str, path: str, gain: float, stems: tuple[str, str]) -> Sensor:
    """The value is (raw + offset) × scale, each from its own file. Without a scale, it is bare counts."""
    scale, offset = (
        next((f"{stem}_{part}" for stem in stems if os.path.exists(f"{stem}_{part}")), "")
        for part in ("scale", "offset")
    )

    def read() -> float:
        counts = float(read_bytes(path)) + (float(read_bytes(offset)) if offset else 0.0)
        return counts * gain * float(read_bytes(scale)) if scale else counts

    return Sensor(name, unit if scale else "", (path,), read)


def iio(root: str) -> Iterator[Sensor]:
    """Each IIO input, named by its device and channel."""
    for folder, device in devices(f"{root}/sys/bus/iio/devices", r"iio:device\d+", "name"):
        for path, match in entries(folder, r"in_(([a-z]+).*)_(raw|input)"):
            channel, kind, form = match.groups()
            gain, unit = _IIO.get(kind, (1.0, ""))
            if form == "input":
                yield scaled(f"{device}_{channel}", unit, path, gain)
            elif not os.path.exists(f"{folder}/in_{channel}_input"):
                stems = (f"{folder}/in_{channel}", f"{folder}/in_{kind}")  # its own, or shared by its kind
                yield _raw(f"{device}_{channel}", unit, path, gain, stems)
