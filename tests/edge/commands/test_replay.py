"""`run --log` in blocks, against the same run one row at a time."""

import os
import re
import shutil
import signal
from contextlib import closing
from pathlib import Path

import numpy as np
import pytest
from support import SAMPLES, board_log, cli, need, run, write, write_csv

from edge.bundle.reader import load_bundle
from edge.cli import main
from edge.commands import replay
from edge.commands import run as command
from edge.engines.selection import is_native
from edge.outputs.console import Console
from export.datasets.timed_rows import read_rows
from firmware_bridge.sources.logs.log import Log, LogOptions
from firmware_bridge.sources.logs.plain_rows import PlainRows

CASES = sorted(path.parent for path in SAMPLES.glob("format*/*/monitor.blm"))
CASES = [case for case in CASES if load_bundle(str(case / "monitor.blm")).spec]


@pytest.fixture(autouse=True, scope="module")
def built():
    need(is_native("auto", load_bundle(str(CASES[0] / "monitor.blm"))), "the native engine (install with a C compiler)")


@pytest.fixture
def twice(monkeypatch):
    """Runs commands in blocks and by rows, and compares all that they print and save, in order."""

    def transcript(commands):
        shutil.rmtree("state", ignore_errors=True)
        results = [cli("run", *own, "--state", "state") for own in commands]
        return results, {path.name: path.read_bytes() for path in Path("state").iterdir()}

    def compare(*commands):
        quiet, take = [], replay.take_quiet_rows

        def count(monitors, start, stop):
            quiet.append(take(monitors, start, stop) - start)
            return start + quiet[-1]

        monkeypatch.setattr(replay, "take_quiet_rows", count)
        monkeypatch.setattr("edge.outputs.console.print_error", print)
        in_blocks = transcript(commands)
        monkeypatch.setattr(command, "bind_cores", lambda *_: [])
        monkeypatch.setattr(PlainRows, "open", lambda *_: None)
        assert in_blocks == transcript(commands)
        return in_blocks[0], sum(quiet)

    return compare


@pytest.mark.parametrize("case", CASES, ids=lambda case: f"{case.parent.name}-{case.name}")
def test_every_kind_of_bundle_stopped_and_resumed(twice, case):
    whole = case / "monitor.blm", "--log", case / "log.csv"
    results, quiet = twice((*whole, "--samples", 23), (*whole, "--json"))
    results[-1].ok()
    assert quiet > 0


def rough_log(start=0.0):
    """With wear, a repair, gaps, strays, a hole and a step back of the clock."""
    time = np.r_[np.arange(0, 9000.0), np.arange(9400, 12_000.0), np.arange(11_000, 14_000.0)]
    log = board_log(np.arange(float(len(time))))
    log["temp"] *= 1 + 0.3 * (time % 8000) / 8000
    log["temp"][7000:7020] = log["cpu_load"][::4001] = np.nan
    log["cpu_load"][2000:2200] = 150
    return write_csv("rough.csv", {"time": time + start, "temp": log["temp"], "cpu_load": log["cpu_load"]})


@pytest.mark.parametrize("start", [0, 1.7e9])
def test_two_monitors_on_a_rough_log(twice, thermal, start):
    log = Path(rough_log(start))
    lines = log.read_text().splitlines()
    lines[5000] = "noon,warm,busy"
    log.write_text("\n".join(lines) + "\n")
    model = write("m.toml", '[solder_fatigue]\nlife = "90 cycles of 0 to 100 °C"\n')
    cli("train", "wear", "--model", model, "--window", "1h", "-o", "wear.blm").ok()
    whole = thermal, "wear.blm", "--log", log
    results, quiet = twice((*whole, "--duration", "50min"), whole)
    assert "warning" in results[-1].ok().out
    assert quiet > 0.95 * len(lines)


def test_rows_before_an_error_are_taken_and_saved(twice, thermal):
    log = write_csv("log.csv", {"time": np.r_[np.arange(300.0), 1e17], "temp": [50] * 301, "cpu_load": [0] * 301})
    (result,), quiet = twice((thermal, "--log", log))
    assert "out of range" in result.out + result.err
    assert quiet > 290


def test_a_signal_within_a_block_loses_no_row_and_counts_none_twice(thermal, monkeypatch):
    log, show = rough_log(), Console.events
    handlers = {number: signal.getsignal(number) for number in (signal.SIGTERM, signal.SIGINT, signal.SIGHUP)}
    whole = run(thermal, log).summary
    with monkeypatch.context() as patch:
        patch.setattr(Console, "events", lambda *args: (os.kill(os.getpid(), signal.SIGTERM), show(*args)))
        try:
            stopped = run(thermal, log, "--state", "state").summary
        finally:
            for number, handler in handlers.items():
                signal.signal(number, handler)
    assert 0 < stopped["samples"] < whole["samples"]
    assert run(thermal, log, "--state", "state").summary == whole


def logs_of_each_timing():
    lines = Path(rough_log(1.7e9)).read_text().splitlines()
    yield "stamped.csv", lines
    yield "ages.csv", Path(rough_log()).read_text().splitlines()
    yield "untimed.csv", [line.partition(",")[2] for line in lines]


def test_a_log_that_grew_and_then_another(twice, thermal):
    stamped, _, untimed = logs_of_each_timing()
    for name, lines in stamped, untimed:
        parts = {"first": lines[:3000], "grown": lines[:8000], "next": [lines[0], *lines[6000:]]}
        commands = [(thermal, "--log", write(part + name, "\n".join(rows) + "\n")) for part, rows in parts.items()]
        results, _ = twice(*commands)
        assert "passed over 2,999 rows" in results[1].ok().out


@pytest.mark.parametrize(
    "words",
    [
        ("read",),
        ("read", "--duration", "2h", "--map", "cold=cpu_load*-1-0"),
        ("read", "--samples", 7010),
        ("cycles", "--value", "temp", "--gate", 0.5, "--json"),
    ],
    ids=str,
)
def test_other_commands_print_the_same_from_blocks(monkeypatch, words):
    paths = [write(name, "\n".join(lines) + "\n") for name, lines in logs_of_each_timing()]
    in_blocks = [cli(*words, "--log", path).ok() for path in paths]
    monkeypatch.setattr(PlainRows, "open", lambda *_: None)
    assert in_blocks == [cli(*words, "--log", path) for path in paths]


@pytest.mark.parametrize("holes_age", [False, True])
def test_training_reads_the_same_from_blocks(monkeypatch, holes_age):
    def rows(path):
        with closing(Log(str(path), LogOptions(period_s=0.1), print)) as log:
            return read_rows(log, log.columns[-2:], 20_000, holes_age).tobytes()

    paths = [write(name, "\n".join(lines) + "\n") for name, lines in logs_of_each_timing()]
    in_blocks = list(map(rows, paths))
    monkeypatch.setattr(PlainRows, "open", lambda *_: None)
    assert in_blocks == list(map(rows, paths))


@pytest.mark.parametrize(("separator", "mark"), [",.", ";,"])
def test_predict_prints_the_same_from_blocks(monkeypatch, separator, mark):
    bundle = next(
        path for path in sorted(SAMPLES.glob("*/*/*.blm")) if "prediction" in str(load_bundle(str(path)).outputs)
    )
    channels, rng = {c.name: c for c in load_bundle(str(bundle)).channels}.values(), np.random.default_rng(0)
    rows = [[*(f" {rng.uniform(*c.trained):.5f}".replace(".", mark) for c in channels), '"=né 7"'] for _ in range(4000)]
    rows[2000][0], rows[2500][0], rows[3000] = "", "1e9", ["# a note"]
    lines = [[*(c.name for c in channels), "remark"], *rows]
    path = write("table.csv", "".join(separator.join(cells) + "\r\n" for cells in lines).encode())
    in_blocks = cli("predict", bundle, path).ok()
    monkeypatch.setattr(PlainRows, "open", lambda *_: None)
    assert in_blocks == cli("predict", bundle, path)
    assert "line 2502" in in_blocks.err


@pytest.mark.parametrize("terminal", [True, False])
@pytest.mark.parametrize("name", ["run", "read", "cycles"])
def test_progress_is_shown_only_on_a_terminal(thermal, monkeypatch, capsys, name, terminal):
    words = {"run": [str(thermal)], "read": [], "cycles": ["--value", "temp"]}[name]
    monkeypatch.setattr("edge.outputs.console._REFRESH_S", 0)
    monkeypatch.setattr("os.get_terminal_size", lambda _: os.terminal_size((80, 24)))
    monkeypatch.setattr("sys.stderr.isatty", lambda: terminal)
    monkeypatch.setattr("sys.stderr.fileno", lambda: 2)
    assert main([name, *words, "--log", str(rough_log())]) == 0
    shares = [int(share) for share in re.findall(r"\r\x1b\[K(\d+)% read", capsys.readouterr().err)]
    assert shares == sorted(shares)
    assert len(set(shares)) > 5 if terminal else not shares
