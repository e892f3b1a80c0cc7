"""The temperatures at which a board throttles and shuts down."""

from __future__ import annotations

import os
import re
from collections.abc import Iterator

from firmware_bridge.sources.sysfs.cooling import PI_THROTTLED
from firmware_bridge.sources.sysfs.files import READ_ERRORS, Sensor, entries, optional_text, scaled
from firmware_bridge.units import CELSIUS

_PI_THROTTLES_C = 80.0
_HOTTEST_C = 200.0  # a trip that is switched off holds 0, -274 °C or the largest integer
_NAMES = {"passive": "trip_throttle", "hot": "trip_hot", "critical": "trip_critical"}


def _pi_evidence(root: str) -> str:
    """The file which shows that this is a Raspberry Pi, if it is one."""
    for path in (f"{root}/sys/firmware/devicetree/base/model", f"{root}/proc/device-tree/model"):
        if optional_text(path).startswith("Raspberry Pi"):
            return path
    for folder, _ in entries(f"{root}/sys/class/hwmon", r"hwmon\d+"):
        if optional_text(f"{folder}/name") == "rpi_volt":
            return f"{folder}/name"
    return f"{root}/{PI_THROTTLED}" if os.path.exists(f"{root}/{PI_THROTTLED}") else ""


def _slows_nothing(zone: str, number: str) -> bool:
    """Some boards call a trip passive that only starts a fan, or warns of a hot surface."""
    bound = [
        optional_text(f"{zone}/{match[1]}/type")
        for path, match in entries(zone, r"(cdev\d+)_trip_point")
        if optional_text(path) == number
    ]
    return bool(bound) and all(re.search("fan|alert", kind, re.I) for kind in bound)


def _candidates(root: str, temp: Sensor) -> Iterator[Sensor]:
    folder, file = os.path.split(temp.paths[0])
    for path, match in entries(folder, r"trip_point_(\d+)_temp"):
        kind = optional_text(f"{folder}/trip_point_{match[1]}_type")
        if kind in _NAMES and not (kind == "passive" and _slows_nothing(folder, match[1])):
            yield scaled(_NAMES[kind], CELSIUS, path, 1e-3)
    if re.fullmatch(r"temp\d+_input", file):
        yield scaled(_NAMES["critical"], CELSIUS, f"{folder}/{file.replace('input', 'crit')}", 1e-3)
    if evidence := _pi_evidence(root):  # its firmware throttles, and the kernel has no trip for that
        yield Sensor(_NAMES["passive"], CELSIUS, (evidence,), lambda: _PI_THROTTLES_C)


def lowest_trips(root: str, temp: Sensor) -> dict[str, tuple[float, Sensor]]:
    """A sensor's `trip_throttle`, `trip_hot` and `trip_critical`, where it has them: each in °C, and as a channel."""
    lowest: dict[str, tuple[float, Sensor]] = {}
    for trip in _candidates(root, temp):
        try:
            celsius = trip.read()
        except READ_ERRORS:
            continue
        if 0 < celsius < lowest.get(trip.name, (_HOTTEST_C,))[0]:
            lowest[trip.name] = celsius, trip
    return lowest
