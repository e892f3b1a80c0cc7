"""How fast logs are read, beside a bare csv.reader; and the share of a core that a full serial line takes."""

from __future__ import annotations

import csv
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from contextlib import closing
from datetime import datetime, timedelta
from functools import partial
from pathlib import Path

from harness import Duel, Section, duel_table, race

from firmware_bridge.sources.logs.log import Log, LogOptions
from firmware_bridge.sources.serial.virtual_port import VirtualPort
from firmware_bridge.sources.source import ScaledColumn

ROWS, SERIAL_S, BYTES_A_SECOND = 500_000, 10, 11_520


def _bare(path: Path, read_time: Callable[[str], object]) -> None:
    with path.open(newline="") as file:
        rows = csv.reader(file)
        next(rows)
        for when, a, b, c in rows:
            read_time(when), float(a), float(b), float(c)


def _ours(path: Path) -> None:
    with closing(Log(str(path), LogOptions(), print)) as log:
        assert sum(1 for _ in log.samples([ScaledColumn(1), ScaledColumn(2), ScaledColumn(3)])) == ROWS


def _cpu_seconds(pid: int) -> float:
    return sum(map(int, Path(f"/proc/{pid}/stat").read_text().split()[13:15])) / os.sysconf("SC_CLK_TCK")


def _serial_share(line: str, header: str) -> float:
    """`read --serial`, fed a line at a time at 115,200 baud."""
    lines = SERIAL_S * BYTES_A_SECOND // (len(line) + 2)
    with closing(VirtualPort()) as player, tempfile.TemporaryFile() as out:
        process = subprocess.Popen([sys.executable, "-m", "edge", "read", "--serial", player.path], stdout=out)
        player.wait(for_reader=True)
        player.send(header)
        used, start = _cpu_seconds(process.pid), time.perf_counter()
        for i in range(lines):
            time.sleep(max(0, start + i * SERIAL_S / lines - time.perf_counter()))
            player.send(line)
        share = (_cpu_seconds(process.pid) - used) / (time.perf_counter() - start)
        time.sleep(0.5)
        process.terminate()
        process.wait()
        out.seek(0)
        assert len(out.readlines()) == 1 + lines
    return share


def measure(work: Path) -> Section:
    start, path, duels = datetime(2024, 1, 1), work / "log.csv", []
    clocks = {
        "seconds": (lambda i: f"{i * 0.02:.2f}", float),
        "ISO dates": (lambda i: (start + timedelta(seconds=i)).isoformat(" "), datetime.fromisoformat),
    }
    for name, (write_time, read_time) in clocks.items():
        rows = (f"{write_time(i)},{40 + i % 300 / 10:.3f},{i % 101}.0,792\n" for i in range(ROWS))
        path.write_text("time,temp,load,freq\n" + "".join(rows))
        ours, bare = race({"ours": partial(_ours, path), "bare": partial(_bare, path, read_time)}, 3).values()
        duels.append(Duel(f"a log's row, timed in {name}", ours / ROWS, "csv.reader", bare / ROWS))
    lines = {
        "46.698": "",
        "46.698,45.2,792": "temp,load,freq",
        "temp:46.698,load:45.2": "",
        '{"t": 46.698, "u": 45.2}': "",
    }
    shares = [100 * _serial_share(line, header) for line, header in lines.items()]
    return Section(
        f"""## Reading

Logs have four columns. The peer is a bare loop with `float` and `fromisoformat`, which checks nothing.

{duel_table(duels)}

`read --serial` on a pseudo-terminal, fed a line at a time at the pace of 115,200 baud, takes {min(shares):.1f} to {max(shares):.1f} % of a
core, as bare numbers, CSV, pairs or JSON, with no line lost.""",
        duels,
    )
