"""Notices that a rig has stopped, by the pace that it has kept."""

from __future__ import annotations

from firmware_bridge.sources.serial.feed import Feed
from firmware_bridge.sources.source import Warn, should_warn

_SHORTEST_S = 5.0
_STEADY_LINES = 20  # with no silence among them, to show a rig's habit


class Silence:
    def __init__(self, feed: Feed, warn: Warn) -> None:
        self._feed, self._warn = feed, warn
        self._latest, self._pace = feed.started, feed.period_s if feed.queries else 0.0
        self._silent, self._count = False, 0
        self._steady, self._last_silence = 0, 0.0
        self._last_gap = feed.started

    def has_begun(self, time: float, line: str | None) -> bool:
        """True once for each silence that is a gap. An unanswered query is one already.

        `line` is a reading's; None for a lost one, which the caller makes a gap; or empty, where only time has passed.
        """
        waited = time - self._latest
        if line:
            self._learn_pace(waited)
            self._latest, self._silent = time, False
        elif not self._silent and waited > _SHORTEST_S + 3 * self._pace:
            self._silent, self._last_gap = True, time
            if self._feed.port.is_open:
                self._count += 1
                if should_warn(self._count):
                    self._warn(f"{self._feed.port.name}: silence for {waited:.0f} s, which is a gap: still listening")
                return not self._feed.queries
        if line is None:
            self._last_gap = time
        return False

    def _learn_pace(self, waited: float) -> None:
        """The longest recent pause. One outage may only double it, but two close together are a habit."""
        self._pace = max(0.99 * self._pace, min(waited, 2 * self._pace + _SHORTEST_S))
        if self._silent:
            if self._steady < _STEADY_LINES:
                self._pace = max(self._pace, min(waited, self._last_silence))
            self._steady, self._last_silence = 0, waited
        self._steady += 1

    def goes_on(self, time: float) -> bool:
        """True each time that a silence has cost another reading, and at most once in a few seconds."""
        feed = self._feed
        habit = self._pace if self._steady >= _STEADY_LINES else max(self._pace, feed.period_s)
        interval = max(_SHORTEST_S, habit)
        if feed.queries and feed.port.is_open:  # unanswered queries bring their own gaps, sooner than this
            interval *= 3
        if not self._silent or time - self._latest <= _SHORTEST_S + 3 * habit or time - self._last_gap < interval:
            return False
        self._last_gap = time
        return True
