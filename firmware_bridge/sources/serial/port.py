"""A serial port through pyserial, with each way of failing in its own words."""

from __future__ import annotations

import contextlib
import errno
import os
import time

from firmware_bridge.errors import BoardlifeError

try:
    import serial
except ModuleNotFoundError:
    raise BoardlifeError("serial ports need pyserial: pip install pyserial, or the system's python3-serial") from None

_WAIT_S = 0.1  # for a first byte
_GATHER_S = 0.01  # then for more: a wake-up for each byte would cost far more than reading it
_FLOOD_LINES_PER_S, _FLOOD_GATHER_S = 300, 0.05  # lines a second that already share their times; and the wait then
_DRIVER_BYTES = 4096  # the least that a port's driver holds meanwhile
_MAX_READ_BYTES = 1 << 14
_BY_ID = "/dev/serial/by-id"


class PortError(BoardlifeError):
    """The port failed while it was open."""


def list_ports() -> list[tuple[str, str]]:
    """Each port, by the name that outlasts a replugging where it has one, and what it is."""
    from serial.tools.list_ports import comports

    lasting = [os.path.join(_BY_ID, name) for name in os.listdir(_BY_ID)] if os.path.isdir(_BY_ID) else []
    by_device = {os.path.realpath(path): path for path in lasting}
    return sorted(
        (by_device.get(p.device, p.device), "" if p.description == "n/a" else p.description) for p in comports()
    )


class Port:
    """A device or a pyserial URL, opened at once. Reading and writing raise PortError, and close it, when it fails."""

    def __init__(self, name: str, baud: int, gather: bool = True) -> None:
        """Without `gather`, a read returns at once, as suits requests and replies."""
        self.name, self.baud, self._gather = name, baud, gather
        self._serial: serial.Serial | None = None
        self._gather_s = _GATHER_S
        self.open()

    @property
    def is_open(self) -> bool:
        """False after a failure or `close`, until it is opened again."""
        return self._serial is not None

    def open(self) -> None:
        """Open it for this process alone. Raises BoardlifeError, with the cause and the cure."""
        try:
            self._serial = serial.serial_for_url(self.name, self.baud, timeout=_WAIT_S, exclusive=True)
            if not self.name.startswith("rfc2217:"):  # which has none
                self._serial.write_timeout = 2
        except Exception as error:  # termios.error is no OSError, and URL handlers raise what they like
            self.close()
            raise BoardlifeError(f"{self.name}: {self._explain(error)}") from None

    def _explain(self, error: Exception) -> str:
        number = getattr(error, "errno", None)
        if number in (errno.EAGAIN, errno.EBUSY):
            return "the port is busy: close the other program that has it, such as a serial monitor"
        if number in (errno.EACCES, errno.EPERM):
            return "permission denied: add this user to the port's group (usually dialout), and log in again"
        if number == errno.ENOENT:
            return (
                f"no such port: check the cable; the ports are {', '.join(name for name, _ in list_ports()) or 'none'}"
            )
        if "Inappropriate ioctl" in str(error):
            return "not a serial port: for a file, use --log"
        return f"cannot open the port at {self.baud} baud ({error}): check its name and --baud"

    def _lost(self, error: Exception) -> PortError:
        self.close()
        return PortError(f"{self.name}: the connection was lost ({str(error)[:80]})")

    def read(self) -> bytes:
        """What has come; nothing after a short wait."""
        assert self._serial
        data = b""
        try:
            if data := self._serial.read(1):
                if self._gather and self._serial.in_waiting < 1024:
                    time.sleep(self._gather_s)
                while len(data) < _MAX_READ_BYTES and (waiting := self._serial.in_waiting):
                    data += self._serial.read(waiting)
        except Exception as error:
            if not data:  # else the next read fails too
                raise self._lost(error) from None
        flooded = (
            data.count(b"\n") >= _FLOOD_LINES_PER_S * self._gather_s
            and self.baud * _FLOOD_GATHER_S < 10 * _DRIVER_BYTES
        )
        self._gather_s = _FLOOD_GATHER_S if flooded else _GATHER_S
        return data

    def has_more(self) -> bool:
        """Whether bytes are waiting to be read."""
        assert self._serial
        try:
            return self._serial.in_waiting > 0
        except Exception as error:
            raise self._lost(error) from None

    def write(self, data: bytes) -> None:
        """Send these bytes, waiting two seconds at most."""
        assert self._serial
        try:
            self._serial.write(data)
        except Exception as error:
            raise self._lost(error) from None

    def close(self) -> None:
        """Close it if it is open. This never raises."""
        port, self._serial = self._serial, None
        if port:
            with contextlib.suppress(Exception):
                port.close()
