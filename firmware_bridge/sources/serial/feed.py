"""A rig's lines as they come, whether it talks by itself or must be asked. It reconnects for ever."""

from __future__ import annotations

import math
import time
from collections import deque
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from firmware_bridge.errors import BoardlifeError
from firmware_bridge.sources.live import LiveClock
from firmware_bridge.sources.serial.frames import Frame, Parser
from firmware_bridge.sources.serial.lines import Lines
from firmware_bridge.sources.serial.port import Port, PortError
from firmware_bridge.sources.source import Warn, should_warn

_RETRY_S = 0.5
_BOOT_S = 1.2  # opening a port resets an Arduino, and writing to its boot loader would hold it there
_REPLY_S = 5.0


class Heard(NamedTuple):
    time: float
    line: str | None  # None for one that was lost or damaged; empty where there is nothing to tell
    first: bool = False  # since the port opened, so its beginning may be missing


class Feed:
    def __init__(
        self, port: Port, queries: Sequence[str], period_s: float, duration_s: float | None, warn: Warn
    ) -> None:
        self.port, self.queries, self.period_s, self._warn = port, queries, period_s, warn
        self.clock, self.lines = LiveClock(), Lines()
        self.started = self.clock.now()
        self.end = self.started + (duration_s or math.inf)
        self._losses = 0
        self._parser: Parser | None = Parser()
        self.frames, self.framed = deque[Frame](), False  # once a whole frame has come, there are no lines

    def expect_lines(self) -> None:
        self._parser = None

    def listen(self) -> Iterator[Heard]:
        """It yields several times a second, if only an empty line, so that the caller can keep time."""
        while self.clock.now() < self.end:
            try:
                for heard in self._ask() if self.queries else self._overhear():
                    yield heard
                    if heard.time >= self.end:
                        return
            except PortError as error:
                self._losses += 1
                report = should_warn(self._losses)
                if report:
                    self._warn(f"{error}: trying to reconnect" + f" ({self._losses} times so far)" * (self._losses > 1))
                self.lines.spoil()
                self.lines.push(b"\n", self.clock.now())
                yield Heard(self.clock.now(), None)
                yield from self._reconnect(report)

    def _reconnect(self, report: bool) -> Iterator[Heard]:
        while not self.port.is_open and self.clock.now() < self.end:
            time.sleep(_RETRY_S)
            try:
                self.port.open()
            except BoardlifeError:
                yield Heard(self.clock.now(), "")
        if report and self.port.is_open:
            self._warn(f"{self.port.name}: reconnected")

    def _receive(self) -> list[str | None]:
        data = self.port.read()
        if data and self._parser:
            self.frames += self._parser.push(data)
            self.framed |= bool(self.frames)
        return self.lines.push(data, self.clock.now()) if data and not self.framed else []

    def _overhear(self) -> Iterator[Heard]:
        first = True
        while True:
            lines, now = self._receive(), self.clock.now()
            for line in lines:
                yield Heard(now, line, first)
                first = False
            if not lines:
                yield Heard(now, "")

    def _ask(self) -> Iterator[Heard]:
        due = self.clock.now() + (0 if "://" in self.port.name else _BOOT_S)
        while True:
            # A reply that came too late must not answer the next query.
            while (wait := due - self.clock.now()) > 0 or self.port.has_more():
                if self.port.has_more():
                    self._receive()
                else:
                    time.sleep(min(max(wait, 0), 0.1))
                yield Heard(self.clock.now(), "")
            self.lines.spoil()
            period = self.period_s or 1.0
            due, replies = max(due + period, self.clock.now() + period / 2), []
            for query in self.queries:
                self.port.write(query.encode() + b"\n")
                limit, answers = self.clock.now() + _REPLY_S, list["str | None"]()
                while not answers and self.clock.now() < limit:
                    answers = [line for line in self._receive() if line not in ("", query)]  # some echo
                    yield Heard(self.clock.now(), "")
                if not answers or answers[0] is None:
                    due = max(due, self.clock.now() + 0.5)
                    break
                replies.append(answers[0])
            yield Heard(self.clock.now(), ",".join(replies) if len(replies) == len(self.queries) else None)
