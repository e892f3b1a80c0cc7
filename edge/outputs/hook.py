"""Runs the user's command for each event, beside the sampling and never in its way."""

from __future__ import annotations

import contextlib
import os
import queue
import signal
import subprocess
import threading
from collections.abc import Sequence

from edge.events import Event
from firmware_bridge.compat import json_text
from firmware_bridge.sources.source import Warn, should_warn

_MAX_QUEUED, _LIMIT_S, _SHUTDOWN_WAIT_S = 256, 60.0, 3.0
_NEVER_DROPPED = ("alarm", "end_of_life")


class Hook:
    """Queues events for a thread that runs the shell command once for each. A failure only warns."""

    def __init__(self, command: str, warn: Warn) -> None:
        self._command, self._warn = command, warn
        self._events: queue.Queue[Event | None] = queue.Queue()
        self._process: subprocess.Popen[bytes] | None = None
        self._done = self._failures = 0
        self._closed = False
        self._worker = threading.Thread(target=self._work, daemon=True)
        self._worker.start()

    def _fail(self, cause: str) -> None:
        self._failures += 1
        if should_warn(self._failures) and not self._closed:
            self._warn(f"--on-event: {cause}" + f" ({self._failures:,} failures so far)" * (self._failures > 1))

    def _kill(self) -> None:
        if self._process and self._process.returncode is None:
            with contextlib.suppress(OSError):
                os.killpg(self._process.pid, signal.SIGKILL)

    def _work(self) -> None:
        while (event := self._events.get()) and not self._closed:
            try:  # the event reaches it on stdin alone, and what it prints must not mix with our results
                self._process = process = subprocess.Popen(
                    self._command, shell=True, stdin=subprocess.PIPE, stdout=2, start_new_session=True
                )
                process.communicate(json_text.dumps(event).encode() + b"\n", _LIMIT_S)
                if process.returncode:
                    self._fail(f"the command ended with status {process.returncode}")
            except subprocess.TimeoutExpired:
                self._kill()
                process.wait()
                self._fail(f"the command took over {_LIMIT_S:g} s, and was stopped")
            except OSError as error:
                self._fail(f"cannot run the command: {error.strerror}")
            self._done += 1

    def after_sample(self, events: Sequence[Event]) -> None:
        for event in events:
            if self._events.qsize() < _MAX_QUEUED or event["event"] in _NEVER_DROPPED:
                self._events.put(event)
            else:
                self._fail("the command cannot keep up, so an event was not passed to it")

    def close(self) -> None:
        """Wait for the events that remain, for as long as they are being finished."""
        self._events.put(None)
        done = -1
        while self._worker.is_alive() and done != self._done:
            done = self._done
            self._worker.join(_SHUTDOWN_WAIT_S)
        if self._worker.is_alive():
            self._warn(f"--on-event: the command is stopped, with {self._events.qsize()} events unfinished")
            self._closed = True
            self._kill()
            self._worker.join(_SHUTDOWN_WAIT_S)
