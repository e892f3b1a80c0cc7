"""What a board does about its heat: fans, cooling devices and throttling."""

from __future__ import annotations

import os
import re
from collections.abc import Iterator, Sequence

from firmware_bridge.sources.sysfs.files import READ_ERRORS, Sensor, devices, entries, optional_text, read_bytes, scaled

PI_THROTTLED = "sys/devices/platform/soc/soc:firmware/get_throttled"
_UNDER_VOLTAGE, _CAPPED, _THROTTLED, _SOFT_LIMIT = 1, 2, 4, 8  # its bits for the present moment
# The types that lower a clock: the kernel's own, ACPI's and a Jetson's.
_LOWERS_FREQUENCY = r"(cpu|gpu|dev)freq|^Processor|^[cg]pu.balanced"


def fans(root: str) -> Iterator[Sensor]:
    """Each hwmon PWM output's duty cycle."""
    for folder, device in devices(f"{root}/sys/class/hwmon", r"hwmon\d+", "name"):
        for path, match in entries(folder, r"pwm\d+"):
            yield scaled(f"{device}_{match[0]}", "%", path, 100 / 255)


def _cooling_device(folder: str, kind: str, max_state: int) -> Sensor:
    path = f"{folder}/cur_state"  # intel_powerclamp's is -1 while it is off
    return Sensor(f"cooling_{kind}", "%", (path,), lambda: 100 * max(0, int(read_bytes(path))) / max_state)


def cooling_devices(root: str) -> Iterator[Sensor]:
    """Each cooling device's state, as a share of its highest. One that has a single state is left out."""
    for folder, kind in devices(f"{root}/sys/class/thermal", r"cooling_device\d+", "type"):
        max_state = optional_text(f"{folder}/max_state")
        if max_state.isdecimal() and int(max_state):
            yield _cooling_device(folder, kind, int(max_state))


def _pi_is_hot(path: str) -> bool:
    flags = int(read_bytes(path), 16)
    # A weak supply sets the throttled bit too.
    return bool(flags & (_CAPPED | _SOFT_LIMIT)) or flags & (_THROTTLED | _UNDER_VOLTAGE) == _THROTTLED


def _any_engaged(signs: Sequence[Sensor]) -> float:
    """One that is engaged settles it. Otherwise one that cannot be read leaves it unknown."""
    failure = None
    for sign in signs:
        try:
            if sign.read():
                return 1.0
        except READ_ERRORS as error:
            failure = error
    if failure:
        raise failure
    return 0.0


def throttled(root: str, coolers: Sequence[Sensor]) -> Iterator[Sensor]:
    """`throttled`, from those of the cooling devices that lower a clock, and from a Raspberry Pi's firmware."""
    signs = [own for own in coolers if re.search(_LOWERS_FREQUENCY, own.name.removeprefix("cooling_"))]
    # The first read after a boot makes the kernel warn that the file is deprecated, which some kernels take as fatal.
    path = f"{root}/{PI_THROTTLED}"
    if os.path.exists(path) and optional_text(f"{root}/proc/sys/kernel/panic_on_warn") in ("", "0"):
        signs.append(Sensor("firmware", "", (path,), lambda: _pi_is_hot(path)))
    if signs:
        yield Sensor("throttled", "", tuple(sign.paths[0] for sign in signs), lambda: _any_engaged(signs))
