"""A serial port through pyserial, with each way of failing in its own words."""

from __future__ import annotations

import contextlib
import errno
import os
import time

from firmware_bridge.errors import BoardlifeError
from firmware_bridge.sources.serial.listing import list_ports
from firmware_bridge.typed import NamedTuple

try:
    import serial
except ModuleNotFoundError:
    raise BoardlifeError("serial ports need pyserial: pip install pyserial, or the system's python3-serial") from None

_WAIT_S = 0.1  # for a first byte
_GATHER_S = 0.01  # then for more: a wake-up for each byte would cost far more than reading it
_FLOOD_LINES_PER_S, _FLOOD_GATHER_S = 300, 0.05  # lines a second that already share their times; and the wait then
_DRIVER_BYTES = 4096  # the least that a port's driver holds meanwhile
_MAX_READ_BYTES = 1 << 14
_SEVEN_BITS = bytes(range(128)) * 2


class PortError(BoardlifeError):
    """The port failed while it was open."""


class PortSettings(NamedTuple):
    """A port's framing and flow control, by pyserial's names and values."""

    bytesize: int = 8
    parity: str = "N"
    stopbits: int = 1
    rtscts: bool = False
    xonxoff: bool = False
    read_timeout_s: float = _WAIT_S


_8N1 = PortSettings()


def _check_parity(descriptor: int) -> None:
    """pyserial sends parity but does not check it. With INPCK a bad byte arrives as NUL, which spoils its line."""
    import termios

    attributes = termios.tcgetattr(descriptor)
    attributes[0] = attributes[0] & ~termios.IGNPAR | termios.INPCK
    termios.tcsetattr(descriptor, termios.TCSANOW, attributes)


class Port:
    """A device or a pyserial URL, opened at once. Reading and writing raise PortError, and close it, when it fails."""

    def __init__(self, name: str, baud: int, settings: PortSettings = _8N1, gather: bool = True) -> None:
        """Without `gather`, a read returns at once, as suits requests and replies."""
        self.name, self.baud, self.settings, self._gather = name, baud, settings, gather
        self._serial: serial.Serial | None = None
        self._gather_s = _GATHER_S
        self.open()

    @property
    def is_open(self) -> bool:
        """False after a failure or `close`, until it is opened again."""
        return self._serial is not None

    @property
    def handle(self) -> serial.Serial:
        """pyserial's open port, for a library that reads and writes by itself. Pass its failures to `lost`."""
        assert self._serial
        return self._serial

    def open(self) -> None:
        """Open it for this process alone. Raises BoardlifeError, with the cause and the cure."""
        settings = self.settings
        has_framing = not os.path.realpath(self.name).startswith("/dev/pts/")  # a pseudo-terminal refuses any
        try:
            self._serial = serial.serial_for_url(
                self.name,
                self.baud,
                bytesize=settings.bytesize if has_framing else 8,
                parity=settings.parity if has_framing else "N",
                stopbits=settings.stopbits,
                rtscts=settings.rtscts,
                xonxoff=settings.xonxoff,
                timeout=settings.read_timeout_s,
                write_timeout=None if self.name.startswith("rfc2217:") else 2,  # which has none
                exclusive=True,
            )
            if settings.parity != "N" and os.name == "posix" and "://" not in self.name:
                _check_parity(self._serial.fileno())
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
        framing = f"{self.settings.bytesize}{self.settings.parity}{self.settings.stopbits}"
        return f"cannot open the port at {self.baud} baud, {framing} ({error}): check its name and --baud"

    def lost(self, error: Exception) -> PortError:
        """Close the port after this failure, and return the error to raise."""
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
                raise self.lost(error) from None
        flooded = (
            data.count(b"\n") >= _FLOOD_LINES_PER_S * self._gather_s
            and self.baud * _FLOOD_GATHER_S < 10 * _DRIVER_BYTES
        )
        self._gather_s = _FLOOD_GATHER_S if flooded else _GATHER_S
        return data.translate(_SEVEN_BITS) if self.settings.bytesize == 7 else data  # a bridge may pass the parity bit

    def has_more(self) -> bool:
        """Whether bytes are waiting to be read."""
        assert self._serial
        try:
            return self._serial.in_waiting > 0
        except Exception as error:
            raise self.lost(error) from None

    def write(self, data: bytes) -> None:
        """Send these bytes, waiting two seconds at most."""
        assert self._serial
        try:
            self._serial.write(data)
        except Exception as error:
            raise self.lost(error) from None

    def close(self) -> None:
        """Close it if it is open. This never raises."""
        port, self._serial = self._serial, None
        if port:
            with contextlib.suppress(Exception):
                port.close()
