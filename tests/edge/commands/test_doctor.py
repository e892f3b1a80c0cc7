"""`doctor`, and the board's commands on a Python from which modules are hidden."""

import os
import subprocess
import sys
import time

import pytest
from support import call, cli, sysfs_tree, wait_for, write

ZONE = "sys/class/thermal/thermal_zone1/"
BOARD = "--sysfs", "root", "--state", "state"
SMALL = {
    "yocto": "json fcntl threading queue _socket socket termios tempfile random datetime shlex string ctypes "
    "hashlib mmap resource serial select csv unicodedata",
    "buildroot": "zlib unicodedata bz2 lzma ssl serial",
}
HIDE = """
import runpy, sys
hidden = {}
class Hider:
    def find_spec(name, *_):
        if name in hidden:
            raise ModuleNotFoundError(name, name=name)
for name in hidden:
    sys.modules.pop(name, None)
sys.meta_path.insert(0, Hider)
runpy.run_module("edge", run_name="__main__")
"""


def without(modules, *arguments):
    """The command line of a Python that lacks these modules."""
    return [sys.executable, "-c", HIDE.format(modules.split()), *map(str, arguments)]


def findings(result, *grades):
    return [(own["check"], own["found"]) for own in result.events("check") if own["grade"] in grades]


def test_a_whole_board_passes_and_nothing_is_written():
    files = {f"{ZONE}trip_point_0_type": "passive", f"{ZONE}trip_point_0_temp": "95000"}
    sysfs_tree(
        "root", files | {"sys/class/rtc/rtc0/name": "snvs_rtc", "sys/block/mmcblk0/device/life_time": "0x02 0x03"}
    )
    result = cli("doctor", *BOARD, "--json").ok()
    assert result.summary == {"event": "doctor", "failures": 0, "warnings": 0}
    assert set(findings(result, "ok")) >= {
        ("sensors", "temp is imx_thermal_zone, at 46.5 °C"),
        ("trip points", "throttle at 95 °C"),
        ("flash", "wear is reported by eMMC: 20% used"),
        ("clock", "RTC: snvs_rtc"),
    }
    assert os.listdir() == ["root"]


@pytest.mark.parametrize(
    ("files", "check", "words"),
    [
        ({f"{ZONE}temp": "broken"}, "sensors", "cannot be read"),
        ({f"{ZONE}temp": "830781"}, "sensors", "implausible"),
        ({"proc/mounts": "tmpfs / tmpfs rw 0 0"}, "state", "in memory"),
        ({"../state/slot-a": "torn"}, "state", "damaged"),
        ({"../state": "a file"}, "state", "not a folder"),
    ],
)
def test_each_fault_fails_its_own_check(files, check, words):
    sysfs_tree("root", files)
    result = cli("doctor", *BOARD, "--json")
    [(failed, found)] = findings(result, "fail")
    assert (result.status, failed, words in found) == (1, check, True)


def test_a_clock_in_1970_is_a_warning(monkeypatch):
    sysfs_tree("root")
    monkeypatch.setattr(time, "gmtime", lambda epoch=time.gmtime(40): epoch)  # noqa: B008
    assert "1970-01-01" in dict(findings(cli("doctor", *BOARD, "--json").ok(), "warning"))["clock"]


@pytest.mark.parametrize(("system", "cure"), [("yocto", "python3-io"), ("buildroot", "BR2_PACKAGE_PYTHON3_ZLIB")])
def test_a_small_python_resumes_monitors_and_reports(system, cure, thermal):
    sysfs_tree("root")
    small, live = SMALL[system], ("run", thermal, *BOARD, "--period", "20ms", "--json")
    assert cure in call(*without(small, "doctor", *BOARD)).ok().out
    cli(*live, "--samples", 3).ok()
    first = call(*without(small, *live, "--samples", 2)).ok().summary
    assert first["samples"] == 5
    assert cli("status", "--state", "state", "--json").summary == first
    with subprocess.Popen(without(small, *live), stdout=subprocess.DEVNULL) as process:
        try:
            wait_for(lambda: "a monitor is running" in call(*without(small, "doctor", *BOARD)).out)
            assert call(*without(small, "status", "--state", "state")).ok().out.startswith("OK")
            call(*without(small, *live)).refused("another process")
        finally:
            process.kill()


@pytest.mark.parametrize("module", ["argparse", "struct"])
def test_a_module_that_is_needed_gets_one_line(module):
    call(*without(module, "run", "x.blm", "--sysfs")).refused(f"the module {module}", "python3-core")
    result = call(*without(module, "status", "--state", "state"))
    assert (result.status, result.out.startswith("UNKNOWN: this Python lacks")) == (3, True)


def test_gzip_without_zlib_names_another_way():
    call(*without("zlib", "read", "--log", write("a.gz", b"\x1f\x8b\x08\x00"))).refused("zlib", "zcat")
