"""How hard a board works: the load of its CPUs and GPU, its clocks and its memory."""

from __future__ import annotations

import errno
import math
import os
import re
from collections.abc import Callable, Iterator, Sequence
from functools import partial

from firmware_bridge.sources.sysfs.files import Sensor, entries, label, optional_text, read_text, scaled


class _CpuLoad:
    """The busy share of all CPUs since the last reading, in per cent."""

    def __init__(self, path: str) -> None:
        self._path = path
        self._busy = self._total = 0
        self._percent = math.nan

    def read(self) -> float:
        # Guest time is already within user time, so the first eight fields are the whole.
        user, nice, system, idle, *rest = map(int, read_text(self._path).partition("\n")[0].split()[1:9])
        busy = user + nice + system + sum(rest[1:])
        total = busy + idle + sum(rest[:1])
        if total > self._total:  # else no tick has passed, and the last figure stands
            self._percent = min(100.0, max(0.0, 100 * (busy - self._busy) / (total - self._total)))
        self._busy, self._total = busy, total
        return self._percent


def cpu_load(root: str) -> Iterator[Sensor]:
    """`cpu_load`. Its first reading covers all the time since the boot."""
    if os.path.exists(path := f"{root}/proc/stat"):
        yield Sensor("cpu_load", "%", (path,), _CpuLoad(path).read)


def _memory_used(text: str) -> float:
    kib = {name: rest.split()[0] for name, _, rest in (line.partition(":") for line in text.splitlines()[:8])}
    free = [kib["MemAvailable"]] if "MemAvailable" in kib else [kib["MemFree"], kib["Buffers"], kib["Cached"]]
    return 100 * (1 - sum(map(int, free)) / int(kib["MemTotal"]))


def memory(root: str) -> Iterator[Sensor]:
    """`memory`, the share in use."""
    if os.path.exists(path := f"{root}/proc/meminfo"):
        yield Sensor("memory", "%", (path,), lambda: _memory_used(read_text(path)))


def _mean_online_mhz(paths: Sequence[str]) -> float:
    khz = []
    for path in paths:
        try:
            khz.append(float(read_text(path)))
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
        yield Sensor("cpu_freq", "MHz", paths, lambda: _mean_online_mhz(paths))
    for path in paths if len(paths) > 1 else ():  # a policy takes the number of its first CPU
        yield scaled(f"cpu{re.findall('[0-9]+', path)[-1]}_freq", "MHz", path, 1e-3)
    for path, match in entries(f"{root}/sys/class/devfreq", r".+"):
        yield scaled(f"{label(f'{path}/name', match[0])}_freq", "MHz", f"{path}/cur_freq", 1e-6)


def _rockchip_percent(path: str) -> float:
    percent, _frequency = read_text(path).split("@")  # as in 37@800000000Hz
    return float(percent)


def _jetson_percent(path: str) -> float:
    return float(read_text(path)) / 10  # from per mille


def _amdgpu_percent(path: str) -> float:
    if optional_text(f"{os.path.dirname(path)}/power/runtime_status") == "suspended":
        return 0.0  # a sleeping card would refuse the read, or be woken by it
    return float(read_text(path))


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
