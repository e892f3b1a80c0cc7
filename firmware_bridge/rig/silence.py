"""Notices that a rig has stopped, by the pace that it has kept."""

from __future__ import annotations

from firmware_bridge.rig.feed import Feed
from firmware_bridge.source import Warn, is_worth_a_warning

_SHORTEST_S = 5.0


class Silence:
    def __init__(self, feed: Feed, warn: Warn) -> None:
        self._feed, self._warn = feed, warn
        self._latest, self._pace = feed.started, feed.period_s if feed.queries else 0.0
        self._silent, self._count = False, 0

    def has_begun(self, time: float, line: str | None) -> bool:
        """True once for each silence that is a gap. An unanswered query is one already."""
        waited = time - self._latest
        if line:  # the longest recent pause; one long outage may only double it
            self._pace = max(0.99 * self._pace, min(waited, 2 * self._pace + _SHORTEST_S))
            self._latest, self._silent = time, False
        elif not self._silent and waited > _SHORTEST_S + 3 * self._pace:
            self._silent = True
            if self._feed.port.is_open:
                self._count += 1
                if is_worth_a_warning(self._count):
                    self._warn(f"{self._feed.port.name}: silence for {waited:.0f} s, which is a gap: still listening")
                return not self._feed.queries
        return False
