"""Ways for tests to call the product, and data of known truth to give it."""

import contextlib
import csv
import io
import json
import os
import subprocess
import sys
import time
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pytest

from export.cli import main

ROOT = Path(__file__).resolve().parents[1]
SAMPLES = ROOT / "tests" / "samples"
AWKWARD = '<script>"=1+1'


def need(present, what):
    if not present:
        (pytest.fail if os.environ.get("CI") else pytest.skip)(f"this test needs {what}")


def _no_constant(word):
    raise AssertionError(f"{word} is not JSON")


class Result(NamedTuple):
    status: int
    out: str
    err: str

    def ok(self):
        assert self.status == 0, self.err
        return self

    def refused(self, *words, status=1):
        """One line of error, which holds these words."""
        errors = [line for line in self.err.splitlines() if not line.startswith("boardlife: warning:")]
        assert (self.status, len(errors)) == (status, 1), self.err
        assert all(str(word) in errors[0] for word in words), errors[0]

    def events(self, *kinds):
        events = [json.loads(line, parse_constant=_no_constant) for line in self.out.splitlines()]
        return [event for event in events if not kinds or event["event"] in kinds]

    @property
    def summary(self):
        return self.events()[-1]

    @property
    def monitor(self):
        return self.summary["monitors"][0]

    @property
    def rows(self):
        return [[float(cell) if cell else None for cell in row] for row in list(csv.reader(io.StringIO(self.out)))[1:]]


def cli(*arguments):
    out, err = io.StringIO(), io.StringIO()
    with contextlib.redirect_stdout(out), contextlib.redirect_stderr(err):
        status = main(list(map(str, arguments)))
    return Result(status, out.getvalue(), err.getvalue())


def call(*command, **options):
    done = subprocess.run(list(map(str, command)), capture_output=True, encoding="utf-8", timeout=300, **options)
    return Result(done.returncode, done.stdout, done.stderr)


def run(bundle, log, *options):
    return cli("run", bundle, "--log", log, "--json", *options).ok()


def spawn(*arguments):
    command = [sys.executable, "-m", "edge", *map(str, arguments)]
    return subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True)


def wait_for(condition):
    deadline = time.monotonic() + 60
    while not condition():
        assert time.monotonic() < deadline, "it never happened"
        time.sleep(0.01)


def write(path, content):
    path = Path(path)
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_bytes(content.encode() if isinstance(content, str) else content)
    return path


def write_csv(path, columns):
    rows = ([f"{value:.13g}" if value == value else "" for value in row] for row in zip(*columns.values()))
    return write(path, "".join(",".join(row) + "\n" for row in [list(columns), *rows]))


def read_csv(path):
    return np.genfromtxt(path, delimiter=",", names=True)


def board_log(time, seed=0, noise=0.2, ambient=None):
    """A board of 40 °C at idle, with lags of 4, 40 and 200 s that add 10, 15 and 5 °C at full load."""
    random = np.random.default_rng(seed)
    load = random.choice([0.0, 30, 70, 100], len(time))[np.cumsum(random.random(len(time)) < 0.02)]
    taus, gains, state, temp = np.array([4.0, 40, 200]), np.array([0.1, 0.15, 0.05]), np.zeros(3), []
    for dt, percent in zip(np.diff(time, prepend=time[0]), load):
        state = gains * percent + (state - gains * percent) * np.exp(-dt / taus)
        temp.append(40 + state.sum())
    log = {"time": time, "temp": np.array(temp) + random.normal(0, noise, len(time)), "cpu_load": load}
    return log if ambient is None else log | {"temp": log["temp"] + ambient - 22, "ambient": ambient}


def sysfs_tree(root, files=()):
    """An i.MX6 at 46.5 °C and 792 MHz, with a quarter of its memory in use."""
    usual = {
        "sys/class/thermal/thermal_zone0/type": "battery",
        "sys/class/thermal/thermal_zone0/temp": "25000",
        "sys/class/thermal/thermal_zone1/type": "imx_thermal_zone",
        "sys/class/thermal/thermal_zone1/temp": "46500",
        "sys/devices/system/cpu/cpufreq/policy0/scaling_cur_freq": "792000",
        "proc/stat": "cpu  20 0 10 60 10 0 0 0 5 0\ncpu0 20 0 10 60 10 0 0 0 5 0",
        "proc/meminfo": "MemTotal: 1000 kB\nMemFree: 100 kB\nMemAvailable: 750 kB",
    }
    for name, text in (usual | dict(files)).items():
        write(Path(root, name), text + "\n")
    return Path(root)


def write_rows(path, rows, names=None):
    """With every digit, so that a float32 reads back as itself."""
    names = names or [f"x{i}" for i in range(rows.shape[1])]
    return write(path, "".join(",".join(map(str, row)) + "\n" for row in [names, *rows.tolist()]))


def predictions(bundle, table, *options):
    return np.array([row[-1] for row in cli("predict", bundle, table, *options).ok().rows])
