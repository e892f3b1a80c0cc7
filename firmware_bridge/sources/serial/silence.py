"""Notices that a rig has stopped, by the pace that it has kept."""

from __future__ import annotations

from firmware_bridge.sources.serial.connection import Connection
from firmware_bridge.sources.source import Warn, should_warn

_SHORTEST_S = 5.0
_STEADY_LINES = 20  # with no silence among them, to show a rig's habit


class SilenceDetector:
    """A timeout that adapts to the longest pause that the rig usually makes."""

    def __init__(self, connection: Connection, warn: Warn) -> None:
        self._connection, self._warn = connection, warn
        self._latest, self._usual_pause = connection.started, connection.period_s if connection.queries else 0.0
        self._silent, self._count = False, 0
        self._steady, self._last_silence = 0, 0.0
        self._last_gap = connection.started

    def note_data(self, time: float) -> None:
        """The rig has sent something at this time, which ends any silence."""
        self._learn_usual_pause(time - self._latest)
        self._latest, self._silent = time, False

    def note_gap(self, time: float) -> None:
        """The caller has given a gap of its own at this time, so the next one is not due yet."""
        self._last_gap = time

    def has_begun(self, time: float) -> bool:
        """True once for each silence that is a gap. A closed port or an unanswered query is one already."""
        waited = time - self._latest
        if self._silent or waited <= _SHORTEST_S + 3 * self._usual_pause:
            return False
        self._silent, self._last_gap = True, time
        if not self._connection.port.is_open:
            return False
        self._count += 1
        if should_warn(self._count):
            self._warn(f"{self._connection.port.name}: silence for {waited:.0f} s, which is a gap: still listening")
        return not self._connection.queries

    def _learn_usual_pause(self, waited: float) -> None:
        """The longest recent pause. One outage may only double it, but two close together are a habit."""
        self._usual_pause = max(0.99 * self._usual_pause, min(waited, 2 * self._usual_pause + _SHORTEST_S))
        if self._silent:
            if self._steady < _STEADY_LINES:
                self._usual_pause = max(self._usual_pause, min(waited, self._last_silence))
            self._steady, self._last_silence = 0, waited
        self._steady += 1

    def goes_on(self, time: float) -> bool:
        """True each time that a silence has cost another reading, and at most once in a few seconds."""
        connection = self._connection
        pause = self._usual_pause if self._steady >= _STEADY_LINES else max(self._usual_pause, connection.period_s)
        interval = max(_SHORTEST_S, pause)
        if connection.queries and connection.port.is_open:  # unanswered queries bring their own gaps, sooner than this
            interval *= 3
        if not self._silent or time - self._latest <= _SHORTEST_S + 3 * pause or time - self._last_gap < interval:
            return False
        self._last_gap = time
        return True
