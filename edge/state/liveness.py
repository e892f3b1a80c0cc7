"""Tells whether a live monitor is still running, on a board whose wall clock may be wrong or may step."""

from __future__ import annotations

import os
import time

from edge.state.lock import is_locked
from edge.state.slots import NAMES
from firmware_bridge.typed import Any
from firmware_bridge.units import format_age

_MISSED_SAVES = 4
_CLOCK_SKEW_S = 60  # between a board and a machine that reads a copy of its folder


def _boot() -> str:
    try:
        with open("/proc/sys/kernel/random/boot_id", "rb") as file:
            return file.read().decode().strip()
    except OSError:
        return ""


def heartbeat(running: bool, wait_s: float) -> dict[str, Any]:
    """What a live run saves for `stopped` to judge by. `wait_s` is its longest time between saves."""
    return {
        "running": running,
        "wait": wait_s,
        "boot": _boot(),
        "uptime": round(time.monotonic(), 3),
        "date": round(time.time()),
    }


def stopped(folder: str, beat: dict[str, Any], stale_s: float | None, is_service: bool = False) -> str:
    """Why the monitor seems to have stopped, if it does. One that reads logs is only judged by `stale_s`.

    `is_service` says that the folder is no copy, and that its monitor should always be running. Raises OSError.
    """
    if not beat and not stale_s:
        return ""
    same_boot, running = bool(beat.get("boot")) and beat["boot"] == _boot(), bool(beat) and is_locked(folder)
    if same_boot and running:
        silent = time.monotonic() - beat["uptime"]
    elif same_boot and beat["running"]:
        return "it was killed, or crashed"
    elif is_service and beat and not running:
        return "its service is not running"
    elif running and beat["boot"]:  # the save is older than this boot, by how much no clock here can be trusted to say
        silent = time.monotonic()
    else:
        paths = (os.path.join(folder, name) for name in NAMES)
        written = max(os.path.getmtime(path) for path in paths if os.path.exists(path))
        silent = time.time() - min(written, beat.get("date", written))
        if same_boot:
            silent = max(silent, time.monotonic() - beat["uptime"])
        elif silent < -_CLOCK_SKEW_S:  # as after a boot with no RTC
            return f"its last save is dated {format_age(-silent)} ahead of this clock"
    return f"its last save was {format_age(silent)} ago" if silent > (stale_s or _MISSED_SAVES * beat["wait"]) else ""
