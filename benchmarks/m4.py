"""The firmware under QEMU's Cortex-M4: builds it, runs it, and measures its size and its instructions."""

from __future__ import annotations

import contextlib
import re
import subprocess
from collections.abc import Iterator
from pathlib import Path

from harness import boardlife

TOOLS = "arm-none-eabi-gcc", "qemu-system-arm", "make"
_OUTSIDE = {"take", "obey", "firmware_poll", "sample_sensors"}  # the core's callers
_INTERRUPTS = {"tick", "wake"}


def output(*command: object) -> str:
    return subprocess.run(list(map(str, command)), capture_output=True, text=True, check=True).stdout


def build(bundle: Path, folder: Path, *options: object) -> dict:
    event = boardlife("firmware", bundle, *options, "-o", folder)[-1]
    subprocess.run(["make", "-sj2", "-C", str(folder), "CFLAGS=-Werror"], check=True, stdout=subprocess.DEVNULL)
    return event


@contextlib.contextmanager
def running(folder: Path, *options: object) -> Iterator[tuple[str, subprocess.Popen]]:
    """Its serial port. QEMU's monitor is on the process's standard input."""
    machine = "-M", "mps2-an386", "-display", "none", "-monitor", "stdio", "-serial", "pty"
    command = ["qemu-system-arm", *machine, "-kernel", str(folder / "firmware.elf"), *map(str, options)]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, stderr=subprocess.STDOUT) as qemu:
        try:
            yield next(found[0].decode() for line in qemu.stdout if (found := re.search(rb"/dev/pts/\d+", line))), qemu
        finally:
            qemu.terminate()


def compiler_flags(folder: Path) -> list[str]:
    return re.findall(r" (-[Of]\S+)", output("make", "-nB", "-C", folder, "core/loader.o"))


def sizes(folder: Path) -> dict[str, int]:
    """The core is counted whole, with every operator and the library routines that it calls."""
    flags = "-mcpu=cortex-m4", "-mthumb", "--specs=nano.specs", "-nostartfiles", "-Wl,-e,bl_open"
    output("arm-none-eabi-gcc", *flags, *compiler_flags(folder), *folder.glob("core/*.c"), "-o", folder / "core.elf")
    core, whole = (output("arm-none-eabi-size", folder / name).split()[6:9] for name in ("core.elf", "firmware.elf"))
    (core_text, core_data, _), (text, data, bss) = map(int, core), map(int, whole)
    return {"core": core_text + core_data, "flash": text + data, "ram": data + bss}


def symbols(elf: Path) -> set[str]:
    return {line.split()[-1] for line in output("arm-none-eabi-nm", elf).splitlines()}


def instructions(bundle: Path, log: Path, folder: Path, samples: int) -> list[int]:
    """Of `bl_feed`, for each of the log's first samples."""
    trace, counts, inside = folder / "trace", [], False
    with running(folder, "-singlestep", "-d", "exec,nochain", "-D", trace) as (port, _):
        boardlife("verify", bundle, "--log", log, "--serial", port, "--samples", samples)
    with trace.open() as lines:
        for line in lines:
            name = line.rpartition("] ")[2].strip()
            if name == "bl_reset":  # the check begins, or has ended
                if len(counts) >= samples:
                    break
                counts.clear()
            if name == "bl_feed" and not inside:
                counts.append(0)
            inside = name == "bl_feed" or (inside and name not in _OUTSIDE)
            if inside and line.startswith("Trace") and name not in _INTERRUPTS:
                counts[-1] += 1
    trace.unlink()
    return counts[:samples]
