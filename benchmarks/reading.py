"""How fast a log is replayed, beside pandas reading it; and the share of a core that a full serial line takes."""

from __future__ import annotations

import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterable
from contextlib import closing
from functools import partial
from itertools import chain, cycle, islice
from pathlib import Path

import numpy as np
import pandas
from harness import Duel, Section, boardlife, duel_table, race

from firmware_bridge.sources.serial.virtual_port import VirtualPort

ROWS, SERIAL_S, BYTES_A_SECOND = 30 * 86400, 3, 11_520


def _log(path: Path, lines: list[str], times: Iterable[str], european: bool) -> Path:
    """The readings of a simulated board, over and over, with these times."""
    header, *readings = (line.partition(",")[2] for line in lines)
    rows = chain([f"time,{header}\n"], map("{},{}\n".format, times, cycle(readings)))
    with path.open("w", newline="\r\n" if european else "\n") as file:
        while text := "".join(islice(rows, 100_000)):
            file.write(text.replace(",", ";").replace(".", ",") if european else text)
    return path


def _run(log: Path, *bundles: Path, state: bool = False) -> None:
    """The whole command, in a process of its own, with byte code kept as after an install."""
    environment = {**os.environ, "PYTHONDONTWRITEBYTECODE": "", "PYTHONPYCACHEPREFIX": str(log.parent / "byte-code")}
    with tempfile.TemporaryDirectory() as folder:
        command = [sys.executable, "-m", "edge", "run", *bundles, "--log", log, *(["--state", folder] if state else [])]
        done = subprocess.run(command, capture_output=True, check=True, text=True, env=environment)
    assert f"{ROWS:,} samples" in done.stdout


def _replays(work: Path) -> list[Duel]:
    day, thermal, wear = work / "day.csv", work / "thermal.blm", work / "wear.blm"
    boardlife("simulate", "soc", "--law", "none", "--duration", "1d", "--period", "1s", "-o", day)
    boardlife("train", "thermal", day, "-o", thermal)
    boardlife("train", "wear", "--temp", "temp", "-o", wear)
    lines, seconds, duels = day.read_text().splitlines(), 1_700_000_000 + np.arange(ROWS), []
    jittered = seconds + np.random.default_rng(0).uniform(0, 0.02, ROWS)
    logs = {
        "epoch times": (map(str, seconds.tolist()), False),
        "jittered epoch times": (map("{:.6f}".format, jittered.tolist()), False),
        "ISO times, semicolons and CRLF": (
            np.datetime_as_string(seconds.astype("M8[s]"), timezone="UTC").tolist(),
            True,
        ),
    }
    for name, (times, european) in logs.items():
        log = _log(work / "month.csv", lines, times, european)
        jobs = {
            "pandas": partial(pandas.read_csv, log, **({"sep": ";", "decimal": ","} if european else {})),
            "thermal": partial(_run, log, thermal),
            "wear": partial(_run, log, wear),
            "both with `--state`": partial(_run, log, thermal, wear, state=True),
        }
        best = race(jobs, 2)
        peer = best.pop("pandas")
        duels += [Duel(f"{name}: {job}", ours, "`pandas.read_csv`", peer, "s", 0.5) for job, ours in best.items()]
    return duels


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
    duels = _replays(work)
    lines = {
        "46.698": "",
        "46.698,45.2,792": "temp,load,freq",
        "temp:46.698,load:45.2": "",
        '{"t": 46.698, "u": 45.2}': "",
    }
    shares = [100 * _serial_share(line, header) for line, header in lines.items()]
    return Section(
        f"""## Reading

Ours is the whole of `run --log`, from the interpreter's start, on 30 days of a simulated board at 1 Hz: {ROWS:,} rows
of five columns. The peer only reads the file, with pandas already imported, and leaves ISO times as text.

{duel_table(duels)}

`read --serial` on a pseudo-terminal, fed a line at a time at the pace of 115,200 baud, takes {min(shares):.1f} to {max(shares):.1f} % of a
core, as bare numbers, CSV, pairs or JSON, with no line lost.""",
        duels,
    )
