"""Keeps a board's monitors in a state folder: what is restored, and when it is saved."""

from __future__ import annotations

import time
from collections.abc import Sequence

from edge.errors import FormatError
from edge.events import Event
from edge.outputs.summary import summarise
from edge.pipeline import Pipeline
from edge.state import checkpoint
from edge.state.checkpoint import Checkpoint, Entry, Json
from edge.state.cursor import Cursor
from edge.state.journal import Journal
from edge.state.liveness import heartbeat
from edge.state.metadata import describe
from edge.state.slots import Folder, UnwritableError
from edge.state.storage import volatility
from firmware_bridge.errors import BoardlifeError
from firmware_bridge.sources.source import Warn

# The wait between saves doubles from the first to the last: flash wears, but a board that is
# unplugged after every short trip must still age. A large state waits longer still.
_FIRST_WAIT_S, _LONGEST_WAIT_S = 60.0, 900.0
_BYTES_A_DAY, _BLOCK = 800_000, 4096


class SavedState:
    """Restores the monitors from a folder, and keeps it up to date."""

    def __init__(self, folder: Folder, pipelines: Sequence[Pipeline], warn: Warn, live: bool = False) -> None:
        """`live` says that the source is not a log.

        Raises BoardlifeError, and closes the folder, if its state is unusable.
        """
        self._folder, self._pipelines, self._warn, self._live = folder, pipelines, warn, live
        self.cursor, self.resumed = Cursor(), folder.latest is not None
        self.restore_warnings: list[Event] = []  # for the caller to report
        self._metadata: dict[int, Json] = {}  # by the checksum of a bundle, which changes when one is learned
        self._dormant: list[Entry] = []  # monitors that are not running now
        self._wait_s = _FIRST_WAIT_S
        self._due = time.monotonic() + self._wait_s
        self._awaits_first_sample = live  # which is saved at once, so that `status` soon has something to say
        self._failing = self._begun = self._migrated = False
        try:
            if folder.latest:
                self._restore(checkpoint.unpack(folder.latest, folder.path))
        except (FormatError, LookupError, TypeError, ValueError, ArithmeticError) as error:
            folder.close()
            raise checkpoint.invalid(folder.path, error) from None
        except BaseException:
            folder.close()
            raise

    def _restore(self, saved: Checkpoint) -> None:
        self.cursor, entries = saved.cursor, {entry[:2]: entry for entry in saved.entries if "reset" not in entry.notes}
        running = {(pipeline.bundle.checksum, pipeline.name) for pipeline in self._pipelines}
        if entries.keys() != running or len(entries) < len(saved.entries):
            self._migrate(saved.entries)
            return
        for pipeline in self._pipelines:
            entry = entries[pipeline.bundle.checksum, pipeline.name]
            pipeline.restore(entry.state)
            pipeline.journal = Journal(entry.notes["journal"])

    def _migrate(self, entries: Sequence[Entry]) -> None:
        from edge.resume import migration  # which most starts do not need

        path, partners = self._folder.path, migration.pair(self._pipelines, entries)
        self._dormant = [e for e in entries if e not in partners and e.notes.get("reset") != migration.REPLACEMENT]
        if self._dormant and not any(partners):
            owners = ", ".join(f"{entry.name} ({entry.checksum:08x})" for entry in entries)
            raise BoardlifeError(
                f"{path}: this state belongs to another bundle, of another part: {owners}: "
                "run that, or use another folder"
            )
        for pipeline, entry in zip(self._pipelines, partners):
            if entry:
                message = migration.restore_entry(entry, pipeline, path)
                self._migrated |= bool(message)
            else:
                pipeline.start(migration.board_age(entries, pipeline))
                message = "it is new to this state, and starts at the board's age"
            self.restore_warnings += [pipeline.warning(message)] if message else []
        if self._dormant:
            self._warn(
                f"{path}: not running, and kept as they were: {', '.join(entry.name for entry in self._dormant)}"
            )

    def _entry(self, pipeline: Pipeline) -> Entry:
        checksum = pipeline.bundle.checksum
        if checksum not in self._metadata:
            self._metadata[checksum] = describe(pipeline.bundle, pipeline.spec)
        return Entry(
            checksum, pipeline.name, {"metadata": self._metadata[checksum], **pipeline.notes()}, pipeline.save()
        )

    def _write(self, running: bool) -> None:
        if self._migrated:
            self._folder.archive()
            self._migrated = False
        entries = list(map(self._entry, self._pipelines))
        beat = heartbeat(running, self._longest_wait_s()) if self._live else {}
        payload = checkpoint.pack(Checkpoint(summarise(self._pipelines), beat, self.cursor, entries + self._dormant))
        if not self._folder.latest or self._folder.latest.payload != payload:
            self._folder.write(payload)

    def _longest_wait_s(self) -> float:
        blocks = len(self._folder.latest.payload) // _BLOCK + 1 if self._folder.latest else 1
        return max(_LONGEST_WAIT_S, blocks * _BLOCK * 86400 / _BYTES_A_DAY)

    def _try_to_write(self) -> None:
        try:
            self._write(running=True)
        except UnwritableError as error:
            if not self._failing:
                self._warn(f"{error}; monitoring goes on, and saving will be tried again")
            self._failing, self._due = True, time.monotonic() + _FIRST_WAIT_S
            return
        if self._failing:
            self._warn(f"{self._folder.path}: the state is being saved again")
        self._failing = False

    def begin(self) -> None:
        """Claim the folder. Until then nothing is written, so a run that cannot start leaves no trace."""
        self._begun = True
        if self._live and (problem := volatility(self._folder.path)):
            self._warn(problem)
        if self._live or not self.resumed:
            self._try_to_write()

    def after_sample(self, events: Sequence[Event]) -> None:
        """Save if the sample brought a forecast or an end, or if it is time. A failure only warns."""
        now = time.monotonic()
        if self._awaits_first_sample and not events:
            self._awaits_first_sample = False
            self._try_to_write()
            return
        if now < self._due and not (events and any(event["event"] != "warning" for event in events)):
            return
        self._wait_s = min(2 * self._wait_s, self._longest_wait_s())
        self._due = now + self._wait_s
        self._try_to_write()

    def close(self) -> None:
        """Make the last save, and release the folder. Raises UnwritableError if that save fails."""
        try:
            if self._begun:
                self._write(running=False)
        finally:
            self._folder.close()
