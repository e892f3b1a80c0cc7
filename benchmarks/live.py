"""What the installed service costs a board: a whole live sample and a start, counted on an emulated ARMv7."""

from __future__ import annotations

import math
import os
import random
import shutil
import socket
import subprocess
from pathlib import Path

import numpy as np
from harness import Duel, Section, boardlife, table

from edge.install import systemd
from edge.install.installation import RUNTIME

_HERE = Path(__file__).parent
_ARM_ROOT = _HERE.parent / "build" / "arm-root"
_SETTLING, _COUNTED = 1000, 1800  # samples; by the first number, saves have slowed to their lasting pace
_ZONE, _COOLER, _EMMC = "sys/class/thermal/thermal_zone0", "sys/class/thermal/cooling_device0", "sys/block/mmcblk3"
_MEMINFO_LINES = 45
_ALLOWED = 2  # times the bare loop
_SLEEPS_TO_START = 3  # for the first CPU load, before the first sample, and after it
_STEADY = {
    f"{_ZONE}/type": "imx_thermal_zone",
    f"{_ZONE}/trip_point_0_type": "passive",
    f"{_ZONE}/trip_point_0_temp": "95000",
    f"{_ZONE}/trip_point_1_type": "critical",
    f"{_ZONE}/trip_point_1_temp": "100000",
    f"{_COOLER}/type": "cpufreq-cpu0",
    f"{_COOLER}/max_state": "2",
    f"{_COOLER}/cur_state": "0",
    f"{_EMMC}/device/life_time": "0x02 0x01",
    f"{_EMMC}/device/pre_eol_info": "0x01",
    "proc/sys/kernel/random/boot_id": "5d1c7a52-0b6e-4f0b-9c57-3e8a41d2f6b9",
}


class _Tree:
    """The sysfs and procfs of a simulated i.MX6 with an eMMC, whose temperature follows a load that wanders."""

    def __init__(self, root: Path) -> None:
        self.root, self._random = root, random.Random(0)
        self._step = self._busy = self._idle = 0
        for name, text in (_STEADY | self._next()).items():
            (root / name).parent.mkdir(parents=True, exist_ok=True)
            (root / name).write_text(f"{text}\n")

    def _next(self) -> dict[str, str]:
        self._step += 1
        load = 0.45 + 0.35 * math.sin(self._step / 23) + self._random.uniform(-0.05, 0.05)
        self._busy, self._idle = self._busy + round(400 * load), self._idle + round(400 * (1 - load))
        ticks = f"{81234 + self._busy} 312 40211 {9120331 + self._idle} 2210 0 731 0 0 0"
        cpus = "".join(f"{name} {ticks}\n" for name in ("cpu ", "cpu0", "cpu1", "cpu2", "cpu3"))
        free = self._random.randrange(700_000, 710_000)
        memory = {"MemTotal": 1020564, "MemFree": free - 200_000, "MemAvailable": free, "Buffers": 21320}
        memory |= {f"Other{line}": 1024 for line in range(_MEMINFO_LINES - len(memory))}
        disk = 9120, 3011, 612_440, 20110, 4410, 2970, 310_000 + 8 * self._step, 51200, 0, 30110, 71310, *[0] * 6
        return {
            f"{_ZONE}/temp": str(570 * round((42 + 20 * load + self._random.gauss(0, 0.3)) / 0.57)),
            f"{_EMMC}/stat": " ".join(f"{count:8}" for count in disk),
            "sys/devices/system/cpu/cpufreq/policy0/scaling_cur_freq": "996000" if load > 0.4 else "396000",
            "proc/stat": f"{cpus}intr 4411021{' 0' * 320}\nctxt 8120331\nbtime 1700000000\nprocesses 4120",
            "proc/meminfo": "\n".join(f"{name + ':':16}{kib:8} kB" for name, kib in memory.items()),
        }

    def advance(self) -> None:
        for name, text in self._next().items():
            with open(self.root / name, "r+") as file:  # emptying it first would make ext4 write it out
                file.write(f"{text}\n")
                file.truncate()


class _Board:
    """Debian's ARMv7 Python on an emulated Cortex-A9, in a copy of its root, where it may keep its byte code."""

    def __init__(self, work: Path) -> None:
        self._work, self.tree, root = work, _Tree(work / "tree"), work / "arm"
        self.printed = work / "printed"  # by the latest program
        shutil.copytree(_ARM_ROOT, root, symlinks=True, ignore=shutil.ignore_patterns("share", "include", "*.a"))
        for compiler, name in (("cc", "counter"), ("arm-linux-gnueabihf-gcc", "skip_sleep")):
            library = "-O2", "-shared", "-fPIC", _HERE / f"{name}.c", "-o", work / f"{name}.so"
            subprocess.run([compiler, *library], check=True)
        self._emulator, self._python = ["qemu-arm", "-cpu", "cortex-a9", "-L", root], [root / "usr/bin/python3"]
        self._environment = {"PATH": os.environ["PATH"], "LANG": "C.UTF-8", "NOTIFY_SOCKET": str(work / "notify")}

    def call(self, *arguments: object) -> None:
        command = map(str, (*self._emulator, *self._python, *arguments))
        subprocess.run(list(command), env=self._environment, stdout=subprocess.DEVNULL, check=True)

    def totals(self, sleeps: int, *arguments: object) -> np.ndarray:
        """The instructions and system calls up to each of a program's first sleeps, after which it is stopped."""
        ours, theirs = socket.socketpair()
        plugin = "-plugin", f"{self._work}/counter.so,fd={theirs.fileno()}"
        command = *self._emulator, *plugin, "-E", f"LD_PRELOAD={self._work}/skip_sleep.so", *self._python, *arguments
        with theirs, self.printed.open("w") as out:
            options = {"env": self._environment, "pass_fds": [theirs.fileno()], "stdout": out, "stderr": out}
            qemu = subprocess.Popen(list(map(str, command)), **options)
        with qemu, ours, ours.makefile() as lines:
            totals = []
            for line in lines:
                totals.append(list(map(int, line.split())))
                if len(totals) == sleeps:
                    qemu.terminate()
                self.tree.advance()
                ours.sendall(b".")
        assert len(totals) >= sleeps, self.printed.read_text()
        return np.array(totals[:sleeps])

    def samples(self, settling: int, counted: int, *arguments: object) -> np.ndarray:
        """The instructions and system calls from each sleep to the next."""
        return np.diff(self.totals(settling + counted + 1, *arguments)[settling:], axis=0)


def _install(board: _Board, packed: Path, image: Path) -> list[str]:
    """The arguments with which the service's unit starts Python, with its paths led into the image."""
    board.call(packed, "install", "--root", image, "--sysfs", board.tree.root)
    _, *words = systemd.command_of(Path(f"{image}{systemd.UNIT}").read_text())
    return [f"{image}{word}" if word.startswith((RUNTIME, "/var/lib/")) else word for word in words]


def _service_samples(board: _Board, service: list[str]) -> dict[str, np.ndarray]:
    """The days before each count pass at a sample every half hour."""
    learned, samples = Path(service[service.index("--state") + 1], "thermal.blm"), {}
    for phase, days in (("learning", 6), ("learned", 2)):
        board.totals(48 * days, *service, "--period", "30min")
        samples[phase] = board.samples(_SETTLING, _COUNTED, *service)
        assert learned.exists() == (phase == "learned")
        assert ", 0 with gaps; native engine" in board.printed.read_text()
    return samples


def measure(work: Path) -> Section:
    board, packed = _Board(work), work / "boardlife.pyz"
    boardlife("pack", "--native", "armv7", "-o", packed)
    service = _install(board, packed, work / "image")
    ours = _service_samples(board, service)
    loops = {
        way: board.samples(50, 100, _HERE / "bare_loop.py", board.tree.root, way).mean(0) for way in ("open", "os.open")
    }
    rows, duels = [], []
    for phase, samples in ours.items():
        mean = samples.mean(0)
        ratios = (" and ".join(f"{ratio:.2f}" for ratio in mean / loop) for loop in loops.values())
        rows.append([f"the service, {phase}", f"{mean[0]:,.0f}", f"{mean[1]:.1f}", *ratios])
        for way, target in (("open", 1 / _ALLOWED), ("os.open", None)):
            duels.append(Duel(f"live sample, {phase}", mean[0], f"a loop of `{way}`", loops[way][0], "", target))
    rows += [[f"a loop of `{way}`", f"{own[0]:,.0f}", f"{own[1]:.1f}", "", ""] for way, own in loops.items()]
    bare = board.totals(1, "-c", "import time; time.sleep(1)")[-1, 0]
    installed, uninstalled = (
        board.totals(_SLEEPS_TO_START, program, *service[1:])[-1, 0] for program in (service[0], packed)
    )
    return Section(
        f"""## A live sample on ARMv7

This is the service that `install` sets up from the packed file when it is given no bundle: wear, flash and the learning
thermal monitor, at a sample a second, with its state and its messages to systemd. It runs on Debian's Python and an emulated
Cortex-A9, and reads a simulated i.MX6's sysfs, whose readings change at every sample. Sleeps are skipped, with the clocks moved
on. Each figure is the mean of {_COUNTED:,} samples, so it holds their share of the saves and of the status lines. It leaves out
the watchdog's message every 40 s, and the kernel's own instructions.

The peers (`benchmarks/bare_loop.py`) sleep, read the time and the same 11 files, and convert their numbers. One reads as most
programs do, by `with open(path)`; the target is at most {_ALLOWED} times that. The other uses `os.open` and `os.read` on bytes.

{table(["a sample of", "instructions", "system calls", "÷ `open`, both", "÷ `os.open`, both"], rows)}

From its start to its first saved sample, resuming its state, the installed service takes {installed / 1e6:,.0f} million
instructions, {installed / bare:.1f} times a bare interpreter's start. From the packed file, which compiles its source, the same
run takes {uninstalled / 1e6:,.0f} million, or {uninstalled / bare:.1f} times.""",
        duels,
    )
