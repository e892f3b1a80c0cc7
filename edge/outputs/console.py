"""The terminal: results to stdout, as text or JSON Lines, and everything else to stderr."""

from __future__ import annotations

import os
import re
import sys
import time
from collections.abc import Callable, Sequence

from edge.events import Event
from edge.health.alarms import SENSOR
from edge.health.warnings import CLOCK_JUMP, SENSOR_FAILED, SENSOR_RECOVERED
from edge.outputs import text
from firmware_bridge.compat import json_text
from firmware_bridge.units import format_age

_CONTROL = re.compile("[\x00-\x09\x0b-\x1f\x7f-\x9f]")
_REFRESH_S = 0.5


def _plain(message: str) -> str:
    """Names come from users' files: keep them from steering the terminal."""
    return _CONTROL.sub("?", message)


def print_error(message: str) -> None:
    """Print one line on stderr, after the program's name."""
    print(f"boardlife: {_plain(' '.join(message.splitlines()))}", file=sys.stderr, flush=True)


class Console:
    """A command's output, as text or as JSON Lines."""

    def __init__(self, as_json: bool = False) -> None:
        self.as_json = as_json
        self.interactive = sys.stderr.isatty() and not as_json
        self._shown = self._clock_jumped = False
        self._refresh_at = time.monotonic() + _REFRESH_S

    def end_progress(self) -> None:
        """Take away the line that `progress` keeps, if it is shown."""
        if self._shown:
            self._shown = False
            print("\r\x1b[K", end="", file=sys.stderr, flush=True)

    def _is_repeat(self, message: str) -> bool:
        """A log and each monitor that reads it all see the same jump of the clock: once is enough."""
        if CLOCK_JUMP not in message:
            return False
        seen, self._clock_jumped = self._clock_jumped, True
        return seen

    def warn(self, message: str) -> None:
        """Print a warning on stderr."""
        if not self._is_repeat(message):
            self.end_progress()
            print_error(f"warning: {message}")

    def result(self, event: Event, line: str) -> None:
        """Print a result on stdout: the event as JSON, or else the line."""
        self.end_progress()
        print(json_text.dumps(event, allow_nan=False) if self.as_json else _plain(line), flush=True)

    def print_text(self, line: str) -> None:
        """A result that only the text form has."""
        if not self.as_json:
            self.result({}, line)

    def event(self, event: Event) -> None:
        """Print a monitor's event. As text, a warning goes to stderr."""
        if event["event"] != "warning":
            self.result(event, text.describe_event(event))
        elif self.as_json:
            self.result(event, "")
        else:
            self.warn(f"{event['monitor']}, age {format_age(event['time'], event['unit'])}: {event['message']}")

    def events(self, events: Sequence[Event]) -> None:
        """Those of one sample. As text, a sensor alarm stands for the warnings that say the same."""
        alarmed = [e["monitor"] for e in events if e["event"] == "alarm" and e["kind"] == SENSOR and not self.as_json]
        for event in events:
            is_echo = event["event"] == "warning" and event["message"].endswith((SENSOR_FAILED, SENSOR_RECOVERED))
            if not (is_echo and event["monitor"] in alarmed):
                self.event(event)

    def progress(self, line: Callable[[], str]) -> None:
        """Keep one line up to date on a terminal."""
        if time.monotonic() >= self._refresh_at:
            self._refresh_at, self._shown = time.monotonic() + _REFRESH_S, True
            width = os.get_terminal_size(sys.stderr.fileno()).columns or 80
            print(f"\r\x1b[K{_plain(line())[: width - 1]}", end="", file=sys.stderr, flush=True)
