"""A machine's serial ports. On Linux they come from sysfs, since pyserial passes over most on-chip UARTs."""

from __future__ import annotations

import os

from firmware_bridge.sources.sysfs.files import entries, optional_text

_NO_UART = "0"  # the `type` of a port that a driver holds in reserve, with no hardware behind it
_LEVELS = 4  # from a port's device up to its USB product, or to its controller


def _describe(device: str) -> str:
    """The USB product's name, or else the driver's."""
    folders = [os.path.realpath(device)]
    while len(folders) < _LEVELS:
        folders.append(os.path.dirname(folders[-1]))
    products = [optional_text(f"{folder}/product") for folder in folders]
    drivers = [os.path.basename(os.readlink(link)) for folder in folders if os.path.islink(link := f"{folder}/driver")]
    return next((name for name in products + drivers if name not in ("", "port", "ctrl")), "")  # the serial core's own


def _from_sysfs(root: str) -> dict[str, str]:
    consoles = optional_text(f"{root}/sys/class/tty/console/active").split()
    return {
        f"/dev/{match[0]}": (_describe(f"{path}/device") + " (the console)" * (match[0] in consoles)).strip()
        for path, match in entries(f"{root}/sys/class/tty", ".+")
        if os.path.exists(f"{path}/device") and optional_text(f"{path}/type") != _NO_UART
    }


def _from_pyserial() -> dict[str, str]:
    try:
        from serial.tools.list_ports import comports
    except ImportError:
        return {}
    return {port.device: "" if port.description == "n/a" else port.description for port in comports()}


def list_ports(root: str = "/") -> list[tuple[str, str]]:
    """Each port, by the name that outlasts a replugging where it has one, and what it is. `root` holds sys/."""
    root = root.rstrip("/")
    ports = _from_sysfs(root) if root or os.path.isdir("/sys/class/tty") else _from_pyserial()
    lasting = {
        f"/dev/{os.path.basename(os.path.realpath(path))}": path.removeprefix(root)
        for path, _ in entries(f"{root}/dev/serial/by-id", ".+")
    }
    return sorted((lasting.get(device, device), about) for device, about in ports.items())
