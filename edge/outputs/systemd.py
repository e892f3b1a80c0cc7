"""Tells systemd that the monitor is ready, that it is alive, and how the board is (sd_notify)."""

from __future__ import annotations

import _socket  # `socket` and `threading` would add 0.4 MB to every service
import _thread
import contextlib
import os
import time
from collections.abc import Sequence

from edge.events import Event
from edge.outputs.grades import Thresholds, worst
from edge.outputs.summary import summarise
from edge.outputs.text import describe_assessment
from edge.pipeline import Pipeline

# A status costs as much as fifteen samples. While nothing happens, the wait for the next doubles.
_FIRST_WAIT_S, _LONGEST_WAIT_S = 60.0, 600.0


class Notifier:
    """Reports to the socket that NOTIFY_SOCKET names, which must be set."""

    def __init__(self, pipelines: Sequence[Pipeline], patience_s: float) -> None:
        """The watchdog is fed for as long as a sample comes within `patience_s`."""
        address = os.environ.pop("NOTIFY_SOCKET")  # it is not for the programs that we start
        self._address = "\0" + address[1:] if address.startswith("@") else address
        self._patience_s, self._sampled, self._open = patience_s, time.monotonic(), True
        self._pipelines, self._due, self._wait_s = pipelines, 0.0, _FIRST_WAIT_S
        self._send("READY=1")
        self._send_status()  # an alarm from before a restart shows even if no sample comes
        micros, owner = os.environ.get("WATCHDOG_USEC", ""), os.environ.get("WATCHDOG_PID", "")
        if micros.isdecimal() and int(micros) and owner in ("", str(os.getpid())):
            _thread.start_new_thread(self._feed_watchdog, (int(micros) / 3e6,))

    def _send(self, message: str) -> None:
        with (
            contextlib.suppress(OSError),
            contextlib.closing(_socket.socket(_socket.AF_UNIX, _socket.SOCK_DGRAM)) as line,
        ):
            line.sendto(message.encode(errors="replace"), _socket.MSG_DONTWAIT, self._address)

    def _send_status(self) -> None:
        self._send(f"STATUS={describe_assessment(worst(summarise(self._pipelines), Thresholds(), False))}")

    def _feed_watchdog(self, interval_s: float) -> None:
        while self._open:
            if time.monotonic() - self._sampled < self._patience_s:
                self._send("WATCHDOG=1")
            time.sleep(interval_s)

    def after_sample(self, events: Sequence[Event]) -> None:
        self._sampled = time.monotonic()
        if events or self._sampled >= self._due:
            wait_s = _FIRST_WAIT_S if events else self._wait_s
            self._due, self._wait_s = self._sampled + wait_s, min(2 * wait_s, _LONGEST_WAIT_S)
            self._send_status()

    def close(self) -> None:
        self._open = False
        self._send("STOPPING=1")
