"""The checks of `doctor`. Each imports what it needs, so that one which cannot run does not stop the others."""

from __future__ import annotations

import os
import sys
import time
from collections.abc import Callable, Iterator

from edge.state.storage import disk_fault, nearest_existing, volatility
from firmware_bridge.compat.modules import how_to_get, missing_module
from firmware_bridge.errors import BoardlifeError
from firmware_bridge.sources.sysfs.files import READ_ERRORS, Sensor, entries, optional_text
from firmware_bridge.typed import NamedTuple

OK, NOTE, WARNING, FAIL = "ok", "note", "warning", "fail"
_REQUIRED = "array", "binascii", "bisect", "math", "signal", "struct"
_OPTIONAL = {  # and what goes without each
    "zlib": "gzip logs cannot be read, the start is slower and saves are larger",
    "json": "JSON logs cannot be read",
    "_socket": "systemd's watchdog cannot be fed",
    "serial": "--serial cannot be used",
    "termios": "--serial cannot be used",
    "fcntl": "--serial cannot be used",
    "select": "--serial and --log - cannot be used",
    "subprocess": "--on-event cannot be used",
    "queue": "--on-event cannot be used",
    "datetime": "--record cannot be used",
    "csv": "logs with quotes cannot be read",
    "tempfile": "a large log that is out of order cannot be sorted",
    "unicodedata": "a column's name must be typed exactly, where it is not ASCII",
}
_PLAUSIBLE_C = -60.0, 150.0
_PLAUSIBLE_YEARS = range(2024, 2100)


class Finding(NamedTuple):
    """One line of the report."""

    check: str
    grade: str
    found: str
    advice: str = ""


_Findings = Iterator[tuple[str, ...]]  # the fields of a Finding, after its check


def _imports(module: str) -> bool:
    try:
        return hasattr(__import__(module), "crc32" if module == "zlib" else "__name__")  # zlib may be our stand-in
    except ImportError:
        return False


def _python() -> _Findings:
    yield OK, f"{sys.version.split()[0]} on {os.uname().machine if os.name == 'posix' else sys.platform}"


def _modules() -> _Findings:
    absent = [name for name in (*_REQUIRED, *_OPTIONAL) if not _imports(name)]
    for name in absent:
        grade = FAIL if name in _REQUIRED else WARNING if name == "_socket" else NOTE
        yield grade, f"no {name}: {_OPTIONAL.get(name, 'no monitor can run')}", how_to_get(name)
    if not absent:
        yield OK, "all are here"


def _engine() -> _Findings:
    from firmware_bridge.binding import native_problem

    if problem := native_problem():
        yield NOTE, f"Python, as {problem}", "nothing: the results are the same, at more CPU time"
    else:
        yield OK, "native"


def _reading(sensor: Sensor) -> float | str:
    """The value, or why there is none."""
    try:
        return sensor.read()
    except READ_ERRORS as error:
        return (getattr(error, "strerror", None) or "it holds no number").lower()


def _sensors(root: str) -> _Findings:
    from firmware_bridge.sources.sysfs.channels import discover, main_temperature

    main = main_temperature(root)
    if main is None:
        advice = "load the SoC's thermal driver (imx_thermal on an i.MX6), or read a sensor with --serial"
        yield FAIL, "no temperature in a thermal zone, hwmon or IIO", advice
        return
    celsius, advice = _reading(main), "check its driver, or choose another with --map temp=NAME"
    if isinstance(celsius, str):
        yield FAIL, f"temp is {main.name}, which cannot be read: {celsius}", advice
    elif not _PLAUSIBLE_C[0] < celsius < _PLAUSIBLE_C[1]:
        yield FAIL, f"temp is {main.name}, at an implausible {celsius:.1f} °C", advice
    else:
        yield OK, f"temp is {main.name}, at {celsius:.1f} °C"
    names = [sensor.name for sensor in discover(root, main.name, with_flash=False)]
    if others := [name for name in names if name not in ("temp", main.name) and not name.startswith("trip_")]:
        yield OK, f"also {', '.join(others)}"
    if "cpu_load" not in names:
        yield WARNING, "no cpu_load, so heat from work cannot be told from bad cooling", "mount /proc"
    if "cpu_freq" not in names:
        yield NOTE, "no cpu_freq", "load the cpufreq driver, if the CPU changes its speed"


def _trips(root: str) -> _Findings:
    from firmware_bridge.sources.sysfs.channels import trip_points

    known = [f"{name} at {celsius:g} °C" for name, celsius in trip_points(root)._asdict().items() if celsius]
    if known:
        yield OK, ", ".join(known)
    else:
        yield WARNING, "none, so the board does not tell its limit", "take the limit from the datasheet, for --max-temp"


def _flash(root: str) -> _Findings:
    from firmware_bridge.sources.sysfs.flash import flash

    sensors = {sensor.name: sensor for sensor in flash(root.rstrip("/"))}
    kinds = " and ".join(kind for name, kind in (("emmc_wear", "eMMC"), ("ubi_erases", "UBI")) if name in sensors)
    if kinds and isinstance(used := _reading(sensors["flash_wear"]), float):
        yield OK, f"wear is reported by {kinds}: {used:.3g}% used"
    elif "card_written" in sensors:
        yield NOTE, "it reports no wear, only the bytes written", "give its rating to `train flash --endurance`"
    else:
        yield NOTE, "no eMMC, SD card, SSD or UBI device is found"


def _clock(root: str) -> _Findings:
    now = time.gmtime()
    date = time.strftime("%Y-%m-%d %H:%M UTC", now)
    if now.tm_year in _PLAUSIBLE_YEARS:
        yield OK, date
    else:
        yield WARNING, f"{date} is implausible: ages stay right, but dates do not", "set it, by NTP or from an RTC"
    if clocks := entries(f"{root}/sys/class/rtc", r"rtc\d+"):
        yield OK, "RTC: " + ", ".join(optional_text(f"{path}/name") or match[0] for path, match in clocks)
    else:
        yield NOTE, "no RTC: ages need none, but dates are wrong after a boot", "run NTP, if recordings need dates"


def _saved(folder: str) -> _Findings:
    from edge.state.lock import is_locked
    from edge.state.slots import read_latest

    warnings: list[str] = []
    if read_latest(folder, warnings.append):
        yield OK, f"it holds a saved state, and {'a' if is_locked(folder) else 'no'} monitor is running on it"
    for warning in warnings:
        yield NOTE, warning


def _state(root: str, folder: str) -> _Findings:
    nearest, elsewhere = nearest_existing(folder), "or give --state a folder on a data partition"
    if not os.path.isdir(nearest):
        yield FAIL, f"{nearest} is not a folder", "give --state a folder"
    elif fault := disk_fault(folder):
        yield FAIL, f"{folder} is on a {fault} disk, so nothing is saved", f"make the disk writable, {elsewhere}"
    elif volatility(folder, f"{root}/proc/mounts"):
        yield FAIL, f"{folder} is in memory, so a reboot loses the age and the wear", "give --state a folder on flash"
    elif not os.access(nearest, os.W_OK | os.X_OK):
        yield NOTE, f"{folder} survives a boot, but this user cannot write to it", "install as root"
    else:
        yield OK, f"{folder} {'is writable' if os.path.isdir(folder) else 'can be made'}, and survives a boot"
    yield from _saved(folder)


def check_board(root: str, folder: str) -> Iterator[Finding]:
    """What this Python, the board whose sys/ and proc/ are in `root`, and a state folder offer and lack."""
    checks: dict[str, Callable[[], _Findings]] = {
        "python": _python,
        "modules": _modules,
        "engine": _engine,
        "sensors": lambda: _sensors(root),
        "trip points": lambda: _trips(root),
        "flash": lambda: _flash(root),
        "clock": lambda: _clock(root),
        "state": lambda: _state(root, folder),
    }
    for name, check in checks.items():
        try:
            yield from (Finding(name, *fields) for fields in check())
        except ImportError as error:
            yield Finding(name, FAIL, f"not checked, since {missing_module(error)}")
        except (BoardlifeError, OSError) as error:
            yield Finding(name, FAIL, str(error))
