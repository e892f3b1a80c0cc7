"""A monitor that is left running: its unit, options, hook, clocks and check."""

import json
import os
import pwd
import re
import shlex
import shutil
import signal
import socket
import sys
import time
from pathlib import Path

import pytest
from support import call, cli, need, run, spawn, sysfs_tree, wait_for, write

from edge.commands import service
from edge.state.checkpoint import read_checkpoint
from firmware_bridge.sources import live

STATE = "--state", "state"


@pytest.mark.parametrize(
    "source", [["--sysfs", "root"], ["--serial", "/dev/ttyUSB0", "--on-event", 'echo "100%" $HOME;']]
)
def test_systemd_accepts_the_unit_and_rates_it_hardened(thermal, source):
    need(shutil.which("systemd-analyze"), "systemd")
    bundle, root = shutil.copy(thermal, "my soc.blm"), str(sysfs_tree("root").absolute())
    source = [root if word == "root" else word for word in source]
    unit = cli("service", bundle, *source, "--prom", "/run/boardlife/b.prom").ok().out
    checked = call("systemd-analyze", "verify", write("boardlife.service", unit).resolve()).ok()
    assert "boardlife" not in checked.out + checked.err
    call("systemd-analyze", "security", "--offline=true", "--threshold=35", "./boardlife.service").ok()
    command = shlex.split(re.search("ExecStart=(.*)", unit)[1].replace("%%", "%").replace("$$", "$"))
    assert command[3 : 5 + len(source)] == ["run", os.path.abspath(bundle), *source]
    assert ("dialout" in unit) == ("--serial" in source) == ("DeviceAllow" in unit)
    assert "RuntimeDirectory=boardlife\nRuntimeDirectoryPreserve=yes\n" in unit
    needs_disk_or_namespace = "StateDirectory|DynamicUser|Private|ReadWritePaths|Protect(?!Clock|Hostname)"
    assert not re.search(f"^({needs_disk_or_namespace})", unit, re.MULTILINE)
    assert pwd.getpwnam(re.search("^User=(.*)", unit, re.MULTILINE)[1]).pw_uid > 0


def test_a_unit_is_refused_for_a_channel_that_the_board_lacks(thermal):
    root = sysfs_tree("root")
    shutil.rmtree(root / "sys/class/thermal")
    cli("service", thermal, "--sysfs", root).refused("temp")


def test_a_unit_is_refused_for_a_path_that_its_user_cannot_reach(thermal, monkeypatch):
    monkeypatch.setattr(service, "_TRIAL_FOLDERS", ())
    os.mkdir("home", 0o700)
    bundle = os.path.abspath(shutil.copy(thermal, "home"))
    cli("service", bundle, "--serial", "/dev/ttyS0").refused(bundle, "closed to user")


def test_it_notifies_systemd_and_feeds_the_watchdog(thermal, monkeypatch):
    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as manager:
        manager.bind("notify")
        manager.settimeout(60)
        monkeypatch.setenv("NOTIFY_SOCKET", "notify")
        monkeypatch.setenv("WATCHDOG_USEC", "100000")
        with spawn("run", thermal, "--sysfs", sysfs_tree("root"), "--period", "1h") as process:
            heard = [manager.recv(99)]
            while heard.count(b"WATCHDOG=1") < 3 or not any(own.startswith(b"STATUS=OK: ") for own in heard):
                heard.append(manager.recv(99))
                assert len(heard) < 1000
            process.terminate()
            while manager.recv(99) != b"STOPPING=1":
                pass
            process.communicate()
    assert (heard[0], process.returncode) == (b"READY=1", 0)


def test_options_from_a_file_as_people_write_it(thermal, ageing):
    shutil.copy(thermal, write("etc/soc.blm", ""))
    lines = "# ours", "[run]", 'bundles = ["soc.blm"]', f"log = '{ageing}'", "samples = 900  # few", "json", "step=0.2"
    write("etc/b.toml", "\r\n".join(lines).encode("utf-8-sig"))
    assert cli("run", "--config", "etc/b.toml").ok().out == run(thermal, ageing, "--samples", 900, "--step", 0.2).out
    assert cli("run", "--config", "etc/b.toml", "--samples", 5).ok().summary["samples"] == 5
    cli("run", "--config", write("bad.toml", 'json\nlog = "a\n')).refused("bad.toml: line 2")
    cli("run", "--config", write("bad.toml", "json\nperoid = 3\n")).refused("bad.toml: line 2", "peroid", status=2)
    cli("run", "--config", write("bad.toml", "period = soon\n")).refused("bad.toml: line 1", "soon", status=2)


def test_a_hook_gets_every_event(thermal, ageing):
    events = run(thermal, ageing, "--on-event", "cat >> seen").events()[:-1]
    assert list(map(json.loads, Path("seen").read_text().splitlines())) == events
    assert events[-1]["event"] == "end_of_life"


def test_a_hook_that_hangs_or_fails_changes_no_result(thermal, ageing):
    expected = run(thermal, ageing).out
    for command, words in (("sleep 3000", "events unfinished"), ("echo noise; exit 7", "status 7")):
        result = call(sys.executable, "-m", "edge", "run", thermal, "--log", ageing, "--json", "--on-event", command)
        assert (result.ok().out, words in result.err) == (expected, True)


def test_wrong_dates_steps_and_suspends_leave_age_alone(thermal, monkeypatch):
    class Board:
        uptime, date = 5.0, 0.0

        def monotonic(self):
            return self.uptime

        def time(self):
            return self.date

        def sleep(self, seconds):
            self.uptime += seconds
            self.date += seconds + (86400, -3000, 0)[int(self.uptime) % 3]  # a suspend or a step, two times in three

    monkeypatch.setattr(live, "time", board := Board())
    for boots, date in enumerate((0.0, 1.8e9, 1.2e9, 1.2e9 + 30), 1):
        board.uptime, board.date = 5.0, date
        result = cli("run", thermal, "--sysfs", sysfs_tree("root"), "--period", 1, "--samples", 101, *STATE, "--json")
        assert result.ok().monitor["time"] == 100 * boots


def test_status_has_thresholds_and_performance_data(thermal, ageing):
    monitor = run(thermal, ageing, *STATE, "--samples", 3000).monitor
    hi, left = monitor["hi"], monitor["rul"]
    cases = [
        (0, "-w", hi + 0.01, "--warning-life", f"{left - 1}s"),
        (1, "-w", hi - 0.01),
        (2, "-c", hi - 0.01),
        (1, "--warning-life", "1d", "--critical-life", "1min"),
        (2, "--critical-life", "1d"),
        (3, "-w", 0.9, "-c", 0.5),
    ]
    assert [cli("status", *STATE, *options).status for _, *options in cases] == [case[0] for case in cases]
    data = cli("status", *STATE, "--warning-life", "1d").out.splitlines()[0].split(" | ")[1]
    assert data.split()[:2] == [f"'soc_hi'={hi};0.8;1;0;1", f"'soc_rul'={left}s;86400:;;0"]


def test_status_reports_a_monitor_that_has_stopped(thermal):
    sysfs = "--sysfs", sysfs_tree("root"), "--period", "20ms"
    run(thermal, write("a.csv", "time,temp,cpu_load\n0,40,0\n1,40,0\n"), *STATE)
    with spawn("run", thermal, *sysfs, *STATE) as process:
        try:
            wait_for(lambda: read_checkpoint("state", print).heartbeat.get("running"))
            cli("status", *STATE).ok()
            process.send_signal(signal.SIGSTOP)
            time.sleep(0.1)
            hung = cli("status", *STATE, "--stale", "50ms")
        finally:
            process.kill()
    killed = cli("status", *STATE)
    assert (hung.status, killed.status) == (3, 3)
    assert "stopped: its last save" in hung.out
    assert "stopped: it was killed" in killed.out


@pytest.mark.parametrize(("reading", "works"), [("70000", True), ("81000", False), ("broken", False)])
def test_exercise_loads_the_board_unless_it_is_near_its_trip_point(reading, works):
    zone = "sys/class/thermal/thermal_zone1/"
    trips = {"0_type": "active", "0_temp": "50000", "1_type": "passive", "1_temp": "85000"}
    root = sysfs_tree(
        "root", {f"{zone}trip_point_{name}": text for name, text in trips.items()} | {f"{zone}temp": reading}
    )
    script = (
        "import os, time; from firmware_bridge.sources.sysfs.exercise import Exercise; "
        f"load = Exercise({str(root)!r}, 2, print); time.sleep(2); load.close(); print(sum(os.times()[2:4]))"
    )
    assert (float(call(sys.executable, "-c", script).ok().out) > 0.1) == works
