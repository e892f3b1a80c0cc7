"""Finds a Linux board's sensors by name. Directory numbers follow probe order, so they never name one."""

from __future__ import annotations

import os
import re
from collections import Counter
from collections.abc import Iterator

from firmware_bridge.typed import NamedTuple
from firmware_bridge.units import CELSIUS

# The SoC's own sensor, best first: i.MX6, then i.MX8 and Raspberry Pi, then PCs.
_MAIN_TEMPERATURE = ("imx_thermal_zone", "cpu", "soc", "x86_pkg_temp", "coretemp", "k10temp")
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


class Sensor(NamedTuple):
    name: str
    unit: str
    paths: tuple[str, ...]  # several are averaged
    gain: float = 1.0
    scale_path: str = ""  # IIO: value = (raw + offset) × scale, each from its own file
    offset_path: str = ""


def read_text(path: str) -> str:
    """A sysfs file's text. Unbuffered, because a file object turns EAGAIN into a TypeError."""
    fd = os.open(path, os.O_RDONLY | os.O_NONBLOCK)
    try:
        return os.read(fd, 4096).decode("utf-8", "replace").strip()
    finally:
        os.close(fd)


def _label(path: str, default: str) -> str:
    try:
        text = read_text(path)
    except OSError:
        text = ""
    return re.sub(r"[^\w.-]+", "_", text or default)


def _entries(folder: str, pattern: str) -> list[tuple[str, re.Match[str]]]:
    try:
        names = sorted(os.listdir(folder), key=lambda name: (len(name), name))
    except OSError:
        return []
    return [(os.path.join(folder, n), match) for n in names if (match := re.fullmatch(pattern, n))]


def _devices(folder: str, pattern: str, name_file: str) -> list[tuple[str, str]]:
    """Each device's path and name. Twins are told apart by their bus address, which outlasts a boot."""
    devices = [(path, _label(f"{path}/{name_file}", m[0])) for path, m in _entries(folder, pattern)]
    counts = Counter(name for _, name in devices)
    named = []
    for path, name in devices:
        if counts[name] > 1:
            link = f"{path}/device"
            home = os.path.realpath(link) if os.path.exists(link) else os.path.dirname(os.path.realpath(path))
            shared = home == os.path.realpath(folder) or home.endswith("/thermal")
            name = f"{name}_{os.path.basename(path if shared else home)}"
        named.append((path, name))
    return sorted(named, key=lambda device: device[1])


def _zones(root: str) -> Iterator[Sensor]:
    for path, name in _devices(f"{root}/sys/class/thermal", r"thermal_zone\d+", "type"):
        yield Sensor(name, CELSIUS, (f"{path}/temp",), 1e-3)


def _hwmon(root: str) -> Iterator[Sensor]:
    for folder, device in _devices(f"{root}/sys/class/hwmon", r"hwmon\d+", "name"):
        for path, match in _entries(folder, rf"(({'|'.join(_HWMON)})\d+)_input"):
            gain, unit = _HWMON[match[2]]
            yield Sensor(f"{device}_{_label(f'{folder}/{match[1]}_label', match[1])}", unit, (path,), gain)


def _iio(root: str) -> Iterator[Sensor]:
    for folder, device in _devices(f"{root}/sys/bus/iio/devices", r"iio:device\d+", "name"):
        for path, match in _entries(folder, r"in_(([a-z]+).*)_(raw|input)"):
            channel, kind, form = match.groups()
            gain, unit = _IIO.get(kind, (1.0, ""))
            sensor = Sensor(f"{device}_{channel}", unit, (path,), gain)
            if form == "input":
                yield sensor
            elif not os.path.exists(f"{folder}/in_{channel}_input"):
                stems = (f"{folder}/in_{channel}", f"{folder}/in_{kind}")  # its own, or shared by its kind
                scale, offset = (
                    next((f"{stem}_{part}" for stem in stems if os.path.exists(f"{stem}_{part}")), "")
                    for part in ("scale", "offset")
                )
                sensor = sensor._replace(scale_path=scale, offset_path=offset)
                yield sensor if scale else sensor._replace(unit="", gain=1.0)  # bare counts


def _frequencies(root: str) -> Iterator[Sensor]:
    cpus = f"{root}/sys/devices/system/cpu"
    folders = [path for path, _ in _entries(f"{cpus}/cpufreq", r"policy\d+")]
    folders = folders or [f"{path}/cpufreq" for path, _ in _entries(cpus, r"cpu\d+")]  # before Linux 4.3
    paths = tuple(filter(os.path.exists, (f"{folder}/scaling_cur_freq" for folder in folders)))
    if paths:
        yield Sensor("cpu_freq", "MHz", paths, 1e-3)
    for path in paths if len(paths) > 1 else ():  # a policy takes the number of its first CPU
        yield Sensor(f"cpu{re.findall('[0-9]+', path)[-1]}_freq", "MHz", (path,), 1e-3)
    for path, match in _entries(f"{root}/sys/class/devfreq", r".+"):
        yield Sensor(f"{_label(f'{path}/name', match[0])}_freq", "MHz", (f"{path}/cur_freq",), 1e-6)


def discover(root: str) -> list[Sensor]:
    """Every sensor below `root`, with `temp`, `cpu_load`, `cpu_freq` and `memory` first."""
    root = root.rstrip("/")
    zones = list(_zones(root))
    others = [*zones, *_hwmon(root), *_iio(root)]
    warm = [sensor for sensor in others if sensor.unit == CELSIUS]
    ranked = [s for start in _MAIN_TEMPERATURE for s in warm if s.name.lower().startswith(start)]
    main = [sensor._replace(name="temp") for sensor in (ranked or zones or warm)[:1]]
    frequencies = list(_frequencies(root))
    load, memory = (
        [Sensor(name, "%", (path,))] if os.path.exists(path) else []
        for name, path in (("cpu_load", f"{root}/proc/stat"), ("memory", f"{root}/proc/meminfo"))
    )
    first = [sensor for sensor in frequencies if sensor.name == "cpu_freq"]
    return [*main, *load, *first, *memory, *others, *frequencies[len(first) :]]
