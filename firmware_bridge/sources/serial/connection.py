"""A rig's lines as they come, whether it talks by itself or must be asked. It reconnects for ever."""

from __future__ import annotations

import math
import os
import time
from collections import deque
from collections.abc import Generator, Iterator, Sequence

from firmware_bridge.errors import BoardlifeError
from firmware_bridge.sources.live import LiveClock
from firmware_bridge.sources.serial.frames import Frame, FrameParser
from firmware_bridge.sources.serial.lines import LineSplitter
from firmware_bridge.sources.serial.port import Port, PortError
from firmware_bridge.sources.serial.replies import ReplyReader
from firmware_bridge.sources.source import Warn, should_warn
from firmware_bridge.typed import NamedTuple

_RETRY_S = 0.5
_BOOT_S = 1.2  # opening a port resets an Arduino, and writing to its boot loader would hold it there
_REPLY_S = 5.0
_COMMAND_S = 0.2  # for an instrument to carry out a command that has no reply
_UNANSWERED_POLLS = 3  # in a row, before the instrument is taken to have been switched off and to need setting up
_PROMPT = "=>"  # Fluke's meters send it after each command


class Dialogue(NamedTuple):
    """How an instrument is spoken to."""

    init: Sequence[str] = ()  # commands for each connect
    eol: bytes = b"\n"
    timeout_s: float | None = None  # for a reply; None for the usual


_PLAIN = Dialogue()


class ReceivedLine(NamedTuple):
    """A line and its time of arrival, by the live clock."""

    time: float
    line: str | None  # None for one that was lost or damaged; empty where there is nothing to tell
    first: bool = False  # since the port opened, so its beginning may be missing


class Connection:
    """An open port's lines or frames, for `duration_s` or for ever. Any `queries` are sent once each `period_s`."""

    def __init__(
        self,
        port: Port,
        queries: Sequence[str],
        period_s: float,
        duration_s: float | None,
        warn: Warn,
        dialogue: Dialogue = _PLAIN,
    ) -> None:
        self.port, self.queries, self.period_s, self._warn = port, queries, period_s, warn
        self.clock, self.lines = LiveClock(), LineSplitter(dialogue.eol)
        self._dialogue, self._readers = dialogue, [ReplyReader() for _ in queries]
        self._unprompted = ReplyReader()  # for a meter that only talks
        self.started = self.clock.now()
        self.end = self.started + (duration_s or math.inf)
        self._losses = 0
        self._parser: FrameParser | None = FrameParser()
        self.frames, self.framed = deque[Frame](), False  # once a whole frame has come, there are no lines

    @property
    def extra_wait_s(self) -> float:
        """How much longer than usual the first readings may take, for the commands and the timeout that were given."""
        commands, _, timeout_s = self._dialogue
        return len(commands) * _COMMAND_S + (timeout_s or 0) * (len(self.queries) + sum("?" in c for c in commands))

    def expect_lines(self) -> None:
        """Stop looking for a firmware's frames in what comes."""
        self._parser = None

    def listen(self) -> Iterator[ReceivedLine]:
        """Each line as it comes. It yields several times a second, if only an empty line, so that the caller can keep
        time.
        """
        while self.clock.now() < self.end:
            try:
                for received in self._poll_instrument() if self.queries else self._listen_passively():
                    yield received
                    if received.time >= self.end:
                        return
            except PortError as error:
                self._losses += 1
                report = should_warn(self._losses)
                if report:
                    self._warn(f"{error}: trying to reconnect" + f" ({self._losses} times so far)" * (self._losses > 1))
                self.lines.discard_partial_line()
                self.lines.push(b"\n", self.clock.now())
                yield ReceivedLine(self.clock.now(), None)
                yield from self._reconnect(report)

    def _reconnect(self, report: bool) -> Iterator[ReceivedLine]:
        while not self.port.is_open and self.clock.now() < self.end:
            time.sleep(_RETRY_S)
            try:
                self.port.open()
            except BoardlifeError:
                yield ReceivedLine(self.clock.now(), "")
        if report and self.port.is_open:
            self._warn(f"{self.port.name}: reconnected")

    def _receive(self) -> list[str | None]:
        data = self.port.read()
        if data and self._parser:
            self.frames += self._parser.push(data)
            self.framed |= bool(self.frames)
        return self.lines.push(data, self.clock.now()) if data and not self.framed else []

    def _send(self, command: str) -> None:
        self.port.write(os.fsencode(command) + self._dialogue.eol)

    def _booted_at(self) -> float:
        return self.clock.now() + (0 if "://" in self.port.name else _BOOT_S)

    def _listen_passively(self) -> Iterator[ReceivedLine]:
        first, commands, due = True, deque(self._dialogue.init), self._booted_at()
        while True:
            lines, now = self._receive(), self.clock.now()
            if commands and now >= due:
                self._send(commands.popleft())
                due = now + _COMMAND_S
            for line in lines:
                if line and ("E+" in line or "E-" in line):
                    line = self._unprompted.rewrite(line)
                yield ReceivedLine(now, line, first)
                first = False
            if not lines:
                yield ReceivedLine(now, "")

    def _set_up_instrument(self) -> Iterator[ReceivedLine]:
        for command in self._dialogue.init:
            if "?" in command:
                yield from self._query(command)
            else:
                self._send(command)
            yield from self._drain_until(self.clock.now() + _COMMAND_S)

    def _poll_instrument(self) -> Iterator[ReceivedLine]:
        due, unanswered = self._booted_at(), _UNANSWERED_POLLS
        while True:
            yield from self._drain_until(due)
            if unanswered >= _UNANSWERED_POLLS:
                yield from self._set_up_instrument()
                unanswered = 0
            period = self.period_s or 1.0
            due = max(due + period, self.clock.now() + period / 2)
            replies = []
            for query, reader in zip(self.queries, self._readers):
                reply = yield from self._query(query)
                if reply is None:
                    due = max(due, self.clock.now() + max(_RETRY_S, self._dialogue.timeout_s or 0))  # it may yet come
                    break
                replies.append(reader.rewrite(reply))
            unanswered = 0 if replies else unanswered + 1
            yield ReceivedLine(self.clock.now(), ",".join(replies) if len(replies) == len(self.queries) else None)

    def _drain_until(self, due: float) -> Iterator[ReceivedLine]:
        """Wait, and drop whatever comes: a reply that came too late must not answer the next query."""
        while (wait := due - self.clock.now()) > 0 or self.port.has_more():
            if self.port.has_more():
                self._receive()
            else:
                time.sleep(min(max(wait, 0), 0.1))
            yield ReceivedLine(self.clock.now(), "")
        self.lines.discard_partial_line()

    def _query(self, query: str) -> Generator[ReceivedLine, None, str | None]:
        """Send a query, and yield empty lines while waiting. Returns the reply; None if it is late or damaged."""
        self._send(query)
        deadline = self.clock.now() + (self._dialogue.timeout_s or _REPLY_S)
        while self.clock.now() < deadline:
            replies = [line for line in self._receive() if line not in ("", query, _PROMPT)]  # some instruments echo
            yield ReceivedLine(self.clock.now(), "")
            if replies:
                return replies[0]
        return None
