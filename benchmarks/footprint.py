"""The resident memory and the start of `run`, beside a bare interpreter's. It needs Linux, for /proc."""

from __future__ import annotations

import shutil
import subprocess
import venv
from itertools import cycle, islice
from pathlib import Path

from harness import Duel, Section, amount, boardlife, race, table
from streams import thermal_bundle

from edge.install.installation import RUNTIME

_PEAK = "import atexit; atexit.register(lambda: print(open('/proc/self/status').read().split('VmHWM:')[1].split()[0]))"
_SCRIPT = "import re; from export.cli import main; main()"  # as pip writes it
_PACKED = "from edge import cli; assert '.pyz' in cli.__file__; cli.main()"
_INSTALLED = "import runpy; from edge import cli; assert '/opt/' in cli.__file__; cli.main()"  # as `python FOLDER` does
_ALLOWED_MB = 6
_SYSFS = {
    "sys/class/thermal/thermal_zone0/type": "cpu-thermal",
    "sys/class/thermal/thermal_zone0/temp": "46500",
    "sys/devices/system/cpu/cpufreq/policy0/scaling_cur_freq": "792000",
    "sys/block/mmcblk0/device/life_time": "0x02 0x01",
    "proc/stat": "cpu  20 0 10 60 10 0 0 0 5 0",
}


def _installed(work: Path) -> Path:
    """A Python as on a board: no extras, and no editable hooks."""
    left_out = shutil.ignore_patterns(".*", "build", "*.so", "*.egg-info", "*-demo")
    source, python = (
        shutil.copytree(Path(__file__).parents[1], work / "source", ignore=left_out),
        work / "board/bin/python",
    )
    venv.create(work / "board", with_pip=True)
    subprocess.run([python, "-m", "pip", "install", "-qq", source], check=True)
    subprocess.run([python, "-m", "pip", "uninstall", "-qqy", "setuptools"], check=True)
    return python


def _call(python: Path, code: str, *arguments: object) -> bytes:
    return subprocess.run([python, "-I", "-c", code, *map(str, arguments)], capture_output=True, check=True).stdout


def _wearing(work: Path, samples: int) -> Path:
    """A board that drifts to the end of its life, a sample every 20 ms."""
    (header, *lines), path = (work / "healthy.csv").read_text().splitlines(), work / f"{samples}.csv"
    rows = enumerate(line.split(",", 2) for line in islice(cycle(lines), samples))
    with path.open("w") as log:
        log.write(header + "\n")
        log.writelines(f"{i / 50},{float(temp) + 40 * i / samples:.2f},{rest}\n" for i, (_, temp, rest) in rows)
    return path


def measure(work: Path) -> Section:
    python, bundle, rows, duels = _installed(work), thermal_bundle(work), [], []
    for name, text in _SYSFS.items():
        (work / name).parent.mkdir(parents=True, exist_ok=True)
        (work / name).write_text(text)
    boardlife("pack", "-o", work / "boardlife.pyz")
    packed = f"import sys; sys.path.insert(0, {str(work / 'boardlife.pyz')!r}); {_PACKED}"
    subprocess.run([python, work / "boardlife.pyz", "install", "--root", work], check=True, capture_output=True)
    runtime = Path(f"{work}{RUNTIME}")
    installed = (
        f"import os, sys; os.environ['NOTIFY_SOCKET'] = 'notify'; sys.path.insert(0, {str(runtime)!r}); {_INSTALLED}"
    )
    service = *sorted(runtime.glob("bundles/*")), "--sysfs", work, "--period", "1ms", "--learn"
    live = "--sysfs", work, "--map", "ambient=temp", "--period", "1ms"
    logs = {n: ("--log", _wearing(work, n)) for n in (100_000, 10_000_000)}
    boardlife("train", "thermal", work / "healthy.csv", "--window", "7d", "-o", week := work / "week.blm")
    cases = {
        "`--sysfs`, 1,000 samples": (_SCRIPT, (bundle, *live), 1000),
        **{f"`--log`, {n:,} samples": (_SCRIPT, (bundle, *log), n) for n, log in logs.items()},
        **{f"`--log`, {n:,} samples, a week's window": (_SCRIPT, (week, *log), n) for n, log in logs.items()},
        "the installed service's three monitors, learning": (installed, (*service, "7d"), 1000),
        "the same, through the end of learning": (installed, (*service, "1s"), 2000),
        "`--sysfs`, from a packed file": (packed, (bundle, *live), 1000),
        "`--log`, 100,000 samples, from a packed file": (packed, (bundle, *logs[100_000]), 100_000),
    }
    bare_kb = int(_call(python, _PEAK))
    for i, (name, (code, source, samples)) in enumerate(cases.items()):
        run = "run", *source, "--json"
        output = _call(python, f"{_PEAK}; {code}", *run, "--state", work / f"state-{i}", "--samples", samples)
        assert b'"samples": %d' % samples in output
        more_mb = (int(output.split()[-1]) - bare_kb) / 1024
        jobs = {
            "bare": lambda: _call(python, "pass"),
            "ours": lambda c=code, r=run: _call(python, c, *r, "--samples", 1),
        }
        bare, ours = race(jobs, 10).values()
        rows.append([name, f"+{more_mb:.2f} MB", amount(ours, "s"), f"{ours / bare:.1f}"])
        if i < 2:
            kind = name.split(",")[0]
            duels.append(Duel(f"memory, {kind}", more_mb, "the allowance", _ALLOWED_MB, "MB", 1))
    resumed = _call(python, f"{_PEAK}; {_SCRIPT}", "run", bundle, *live, "--state", work / "state-0", "--samples", 1000)
    resumed_mb = (int(resumed.split()[-1]) - bare_kb) / 1024
    return Section(
        f"""## Memory and start

`run --json` on a thermal bundle, installed with no extras. Memory is the peak resident, with `--state`, above a bare
interpreter's {bare_kb / 1024:.1f} MB; the target is {_ALLOWED_MB} MB. The start is a whole run of one sample, with its exit.
Imports are most of both. A log, of 20 ms samples, adds its reader. With the
usual window here, 10 minutes, it runs to the end of life, which adds the forecaster. Live, the
first CPU load takes one more period, up to 0.1 s (here 1 ms). A packed file compiles its source at each start, which
takes it past the target on a log. What `install` places from it is compiled once.

{table(["source", "memory", "start", "÷ a bare start"], rows)}

`--sysfs` takes +{resumed_mb:.2f} MB when it resumes a saved state, which the Python engine checks.""",
        duels,
    )
