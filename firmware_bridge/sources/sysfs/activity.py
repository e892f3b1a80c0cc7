"""How hard a board works: the load of its CPUs and GPU, its clocks and its memory."""

from __future__ import annotations

import errno
import math
import os
import re
from collections.abc import Callable, Iterator, Sequence
from functools import partial

from firmware_bridge.sources.sysfs.files import Sensor, entries, label, optional_text, read_bytes, scaled

_IDLE, _IOWAIT = 3, 4  # among the fields of /proc/stat


class _CpuLoad:
    """The busy share of all CPUs since the last reading, in per cent."""

    def __init__(self, path: str) -> None:
        self._path = path
        self._busy = self._total = 0
        self._percent = math.nan

    def read(self) -> float:
        # Guest time is already within user time, so the first eight fields are the whole.
        ticks = list(map(int, read_bytes(self._path).partition(b"\n")[0].split()[1:9]))
        total = sum(ticks)
        busy = total - ticks[_IDLE] - (ticks[_IOWAIT] if len(ticks) > _IOWAIT else 0)
        if total > self._total:  # else no tick has passed, and the last figure stands
            percent = 100 * (busy - self._busy) / (total - self._total)
            self._percent = 0.0 if percent < 0 else 100.0 if percent > 100 else percent
        self._busy, self._total = busy, total
        return self._percent


def cpu_load(root: str) -> Iterator[Sensor]:
    """`cpu_load`. Its first reading covers all the time since the boot."""
    if os.path.exists(path := f"{root}/proc/stat"):
        yield Sensor("cpu_load", "%", (path,), _CpuLoad(path).read)


def _kib(meminfo: bytes, name: bytes) -> int:
    return int(meminfo.partition(name)[2].partition(b"kB")[0])


def _memory_used(meminfo: bytes) -> float:
    try:
        free = _kib(meminfo, b"MemAvailable:")
    except ValueError:  # before Linux 3.14
        free = sum(_kib(meminfo, name) for name in (b"MemFree:", b"Buffers:", b"Cached:"))
    return 100 * (1 - free / _kib(meminfo, b"MemTotal:"))


def memory(root: str) -> Iterator[Sensor]:
    """`memory`, the share in use."""
    if os.path.exists(path := f"{root}/proc/meminfo"):
        yield Sensor("memory", "%", (path,), lambda: _memory_used(read_bytes(path)))


def _mean_online_mhz(paths: Sequence[str]) -> float:
    khz = []
    for path in paths:
        try:
            khz.append(float(read_bytes(path)))
        except OSError as error:
            if error.errno != errno.EBUSY:  # which a policy gives while all its CPUs are offline
                raise
    return sum(khz) / len(khz) * 1e-3


def frequencies(root: str) -> Iterator[Sensor]:
    """`cpu_freq` first, then each policy's where there are several, then each devfreq device's."""
    cpus = f"{root}/sys/devices/system/cpu"
    folders = [path for path, _ in entries(f"{cpus}/cpufreq", r"policy\d+")]
    folders = folders or [f"{path}/cpufreq" for path, _ in entries(cpus, r"cpu\d+")]  # before Linux 4.3
    paths = tuple(filter(os.path.exists, (f"{folder}/scaling_cur_freq" for folder in folders)))
    if paths:
        yield Sensor("cpu_freq", "MHz", paths, partial(_mean_online_mhz, paths))
    for path in paths if len(paths) > 1 else ():  # a policy takes the number of its first CPU
        yield scaled(f"cpu{re.findall('[0-9]+', path)[-1]}_freq", "MHz", path, 1e-3)
    for path, match in entries(f"{root}/sys/class/devfreq", r".+"):
        yield scaled(f"{label(f'{path}/name', match[0])}_freq", "MHz", f"{path}/cur_freq", 1e-6)


def _rockchip_percent(path: str) -> float:
    percent, _frequency = read_bytes(path).split(b"@")  # as in 37@800000000Hz
    return float(percent)


def _jetson_percent(path: str) -> float:
    return float(read_bytes(path)) / 10  # from per mille


def _amdgpu_percent(path: str) -> float:
    if optional_text(f"{os.path.dirname(path)}/power/runtime_status") == "suspended":
        return 0.0  # a sleeping card would refuse the read, or be woken by it
    return float(read_bytes(path))


def _mean(read: Callable[[str], float], paths: Sequence[str]) -> float:
    return sum(map(read, paths)) / len(paths)


def gpu_load(root: str) -> Iterator[Sensor]:
    """`gpu_load`: the mean, where there are several cards."""
    jetson = ("devices", "devices/platform", "devices/platform/bus@0")
    for folders, pattern, file, percent in (
        (("class/devfreq",), r".+\.(gpu|mali).*", "load", _rockchip_percent),
        (jetson, r"gpu\.0|.+\.(gpu|gp10b|gv11b|ga10b)", "load", _jetson_percent),
        (("class/drm",), r"card\d+", "device/gpu_busy_percent", _amdgpu_percent),
    ):
        found = (f"{path}/{file}" for folder in folders for path, _ in entries(f"{root}/sys/{folder}", pattern))
        if paths := tuple(filter(os.path.exists, found)):
            yield Sensor("gpu_load", "%", paths, partial(_mean, percent, paths))
            return
