"""The rig's end of a pseudo-terminal, for trying the serial path with no hardware."""

from __future__ import annotations

import os
import select
import time
import tty

_SETTLE_S = 0.3  # a program that opens a port first drops what is waiting in it


class VirtualPort:
    """A pseudo-terminal. A program that opens `path` as a serial port receives the lines that are sent."""

    def __init__(self) -> None:
        self._fd, theirs = os.openpty()
        tty.setraw(theirs)
        self.path = os.ttyname(theirs)
        os.close(theirs)
        os.set_blocking(self._fd, False)
        self._poll = select.poll()
        self._poll.register(self._fd, select.POLLOUT)

    def _events(self) -> int:
        return sum(events for _, events in self._poll.poll(100))

    def wait(self, for_reader: bool) -> None:
        """Until a program has the port open, or until it has closed it."""
        while bool(self._events() & select.POLLHUP) == for_reader:
            time.sleep(0.05)
        time.sleep(_SETTLE_S * for_reader)

    def send(self, line: str) -> bool:
        """False once the reader has gone. A slow reader is waited for, so that nothing is lost."""
        data = line.encode() + b"\r\n"
        while data:
            events = self._events()
            if events & select.POLLHUP:
                return False
            if events:
                data = data[os.write(self._fd, data) :]
        return True

    def close(self) -> None:
        """Hang up, as if the cable were pulled."""
        os.close(self._fd)
