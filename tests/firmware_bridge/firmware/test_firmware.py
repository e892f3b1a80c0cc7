"""The firmware, on an emulated Cortex-M4, through pyserial."""

import ctypes
import re
import shutil
import subprocess
import threading
import time
from pathlib import Path

import m4
import numpy as np
import pytest
from support import SAMPLES, cli, need, run, write, write_csv

from edge.bundle.reader import load_bundle
from edge.commands import verify
from edge.health.intake import encode
from export.deploy.firmware import decimals

FORMAT = SAMPLES / "format1"
FLOATS_AND_HEAP = r"_?(m|c|re)alloc.*|_?free|_?sbrk.*|.*printf.*|__aeabi_([fd].*|u?[il]2[fd])|__.*[sd]f[23]"


@pytest.fixture(autouse=True, scope="module")
def tools():
    need(all(map(shutil.which, m4.TOOLS)), "gcc-arm-none-eabi, libnewlib-arm-none-eabi and qemu-system-arm")


@pytest.mark.parametrize("name", ["thermal", "delamination", "wear", "curves", "blend", "model", "table"])
def test_the_target_gives_the_same_bits_in_the_memory_stated(name):
    bundle, folder = FORMAT / name / "monitor.blm", Path("firmware")
    stated, measured = m4.build(bundle, folder), m4.sizes(folder)
    assert all(0.75 * stated[kind] < measured[kind] <= stated[kind] for kind in ("ram", "flash"))
    with m4.running(folder) as (port, _):
        checked = cli("verify", bundle, "--log", FORMAT / name / "log.csv", "--serial", port, "--json").ok()
    assert checked.summary["samples"] == run(bundle, FORMAT / name / "log.csv").summary["samples"]


def test_a_thermal_monitor_fits_its_budgets():
    """The stack is part of the RAM, and would fault if it overflowed."""
    cli("simulate", "soc", "--law", "none", "--duration", "1d", "--period", "10s", "-o", "log.csv").ok()
    cli("train", "thermal", "log.csv", "--window", "20min", "-o", "soc.blm").ok()
    stated = m4.build(Path("soc.blm"), folder := Path("firmware"))
    sizes = m4.sizes(folder)
    assert all(sizes[kind] <= stated[kind] for kind in ("ram", "flash"))
    assert sizes["flash"] <= 24 * 1024
    assert sizes["ram"] <= 4 * 1024
    linked = m4.symbols(folder / "core.elf") | m4.symbols(folder / "firmware.elf")
    assert "bl_forecast" in linked
    assert not [name for name in linked if re.fullmatch(FLOATS_AND_HEAP, name)]
    with m4.running(folder) as (port, _):
        cli("verify", "soc.blm", "--log", "log.csv", "--serial", port, "--samples", 450).ok()


def test_readings_and_forecasts_are_shown_followed_and_kept_over_a_reset():
    """The simulated sensor rises by a tenth of the index in about two seconds."""
    seconds = np.arange(0, 40, 0.1)
    table = write_csv("t.csv", {"time (s)": seconds, "a": seconds / 20, "b": seconds / 30, "c": seconds / 25})
    cli("train", "curves", table, "--threshold", 1, "--method", "dtw", "-o", "a.blm").ok()
    m4.build(Path("a.blm"), Path("firmware"))
    with m4.running(Path("firmware")) as (port, qemu):
        shown = cli("read", "--serial", port, "--samples", 25).ok()
        assert shown.out.startswith("time,value,stray_readings,hi,rul,rul_low,rul_high\n")
        age, value, _, hi, rul, low, high = shown.rows[-1]
        assert (hi, age + rul) == (pytest.approx(value, abs=1e-5), pytest.approx(15, rel=0.1))
        assert low < rul < high
        result = cli("run", "a.blm", "--serial", port, "--samples", 5, "--json").ok()
        assert (result.summary["engine"], result.events("forecast")[0]["eol"]) == (
            "firmware",
            pytest.approx(15, rel=0.1),
        )
        cli("verify", "a.blm", "--log", table, "--map", "value=a", "--serial", port, "--samples", 50).ok()
        cli("verify", FORMAT / "curves/monitor.blm", "--log", table, "--serial", port).refused("it runs bundle")

        def reset():
            time.sleep(3.5)
            qemu.stdin.write(b"system_reset\n")
            qemu.stdin.flush()

        threading.Thread(target=reset).start()
        after = cli("read", "--serial", port, "--duration", "6s").ok()
        assert "has restarted" in after.err
        assert min(row[0] for row in after.rows) >= result.monitor["time"]


def test_the_frames_carry_the_alarms_and_verify_compares_them(monkeypatch):
    """The sample's log has an empty column, and later a lost fan with throttling."""
    case, ask, seen = SAMPLES / "format2/thermal", verify._exchange, []

    def listen(*question):
        seen.append((report := ask(*question)).alarms)
        return report

    stated, measured = m4.build(case / "monitor.blm", Path("firmware")), m4.sizes(Path("firmware"))
    assert all(measured[kind] <= stated[kind] for kind in ("ram", "flash"))
    with m4.running(Path("firmware")) as (port, _):
        command = "verify", case / "monitor.blm", "--log", case / "log.csv", "--serial", port
        monkeypatch.setattr(verify, "_exchange", listen)
        cli(*command).ok()
        assert (seen[90], seen[108], seen[225], seen[-1]) == (0, 4, 1 | 2, 0)
        monkeypatch.setattr(verify, "_exchange", lambda *question: ask(*question)._replace(alarms=0))
        cli(*command).refused("differs in its alarms")


def test_a_host_that_follows_the_firmware_raises_its_alarms():
    """The port's clock runs 100 times fast, and its chip is 30 °C too hot and says that it throttles."""
    seconds = np.arange(0, 7200.0, 5)
    log = {"time": seconds, "temp": np.random.default_rng(0).normal(40, 0.3, len(seconds)), "throttled": 0 * seconds}
    cli("train", "thermal", write_csv("h.csv", log), "--window", "5min", "-o", "a.blm").ok()
    cli("firmware", "a.blm", "-o", "firmware").ok()
    temp, flag = (10 ** decimals(channel) for channel in load_bundle("a.blm").channels)
    source = Path("firmware/port_mps2.c")
    reading = f"*value = channel ? {flag} : *value + 30 * {temp};\n    return 1;"
    source.write_text(source.read_text().replace("millis++", "millis += 100").replace("return 1;", reading))
    m4.build(Path("a.blm"), Path("firmware"))
    with m4.running(Path("firmware")) as (port, _):
        result = cli("run", "a.blm", "--serial", port, "--samples", 120, "--json").ok()
    assert (result.monitor["engine"], result.monitor["alarms"]) == ("firmware", ["cooling", "throttling"])
    assert [event["state"] for event in result.events("alarm")] == ["raised", "raised"]


def test_a_slot_of_format_1_opens():
    """The first release wrote it. It is over a quarter of an hour old."""
    slot, bundle = SAMPLES / "firmware1/curves-slot", FORMAT / "curves/monitor.blm"
    saved = int.from_bytes(slot.read_bytes()[48:56], "little") / load_bundle(str(bundle)).spec.ticks_per_unit
    m4.build(bundle, Path("firmware"), "--period", "1s")
    with m4.running(Path("firmware"), "-device", f"loader,file={slot},addr=0x21000000,force-raw=on") as (port, _):
        assert cli("read", "--serial", port, "--samples", 1).ok().rows[0][0] >= saved > 0.2


def test_with_a_trend_the_host_forecasts_from_the_streamed_index():
    table = write_csv("t.csv", {"time (s)": [0, 0.05, 0.1], "v": [0, 0.5, 1]})
    cli("train", "curves", table, "--threshold", 0.5, "--method", "trend", "-o", "a.blm").ok()
    assert not m4.build(Path("a.blm"), Path("firmware"))["forecasts"]
    with m4.running(Path("firmware")) as (port, _):
        result = cli("run", "a.blm", "--serial", port, "--samples", 70, "--json", "--record", "seen.csv").ok()
    assert (result.monitor["method"], result.monitor["eol"]) == ("trend", pytest.approx(15, rel=0.15))
    assert run("a.blm", "seen.csv").monitor["hi"] == result.monitor["hi"]


@pytest.mark.parametrize("name", ["thermal", "model", "wear"])
def test_a_ports_integers_become_the_registers_that_floats_would(name):
    need(shutil.which("gcc"), "gcc")
    cli("firmware", FORMAT / name / "monitor.blm", "-o", "f").ok()
    write("f/one.c", '#include "firmware.h"\nint one(int i, int x) { return firmware_encode(&bundle_scalings[i], x); }')
    subprocess.run(
        ["gcc", "-shared", "-fPIC", "-Icore", "one.c", "readings.c", "bundle.c", "-o", "f.so"], cwd="f", check=True
    )
    one = ctypes.CDLL(str(Path("f/f.so").resolve())).one
    for i, channel in enumerate(load_bundle(str(FORMAT / name / "monitor.blm")).channels):
        unit = 10 ** decimals(channel)
        for reading in (np.random.default_rng(0).uniform(*channel.expected, 300) * unit).astype(int).tolist():
            assert abs(one(i, reading) - encode(channel, reading / unit)) <= (not channel.encoding)
        assert one(i, 2**31 - 1) == -(2**31) or channel.possible[1] * unit > 2**31


def test_what_does_not_fit_is_named_and_nothing_of_the_users_is_lost():
    bundle = FORMAT / "delamination/monitor.blm"
    cli("firmware", bundle, "--flash", "20kB", "-o", "f").refused("bytes of flash", "--flash")
    cli("firmware", FORMAT / "wear/monitor.blm", "--ram", "2kB", "-o", "f").refused("bytes of RAM", "for its")
    cli("firmware", bundle, "-o", write("mine/notes.txt", "").parent).refused("holds other files")
    cli("firmware", bundle, "-o", "f").ok()
    write("f/main.c", "mine")
    write("f/core/checks.c", "#error an earlier release wrote this")
    cli("firmware", FORMAT / "wear/monitor.blm", "-o", "f").ok()
    assert Path("f/main.c").read_text() == "mine"
    assert not Path("f/core/checks.c").exists()
