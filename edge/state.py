"""What is saved of a board's monitors, and when."""

from __future__ import annotations

import json
import time
from collections.abc import Sequence

from edge.binary import Fields, FormatError, Packer, require
from edge.board import summarise
from edge.cursor import Cursor
from edge.pipeline import Event, Pipeline
from edge.slots import Folder, read_latest
from firmware_bridge.errors import BoardlifeError, file_error
from firmware_bridge.source import Warn

# The wait between saves doubles from the first to the last: flash wears, but a board that is
# unplugged after every short trip must still age.
_FIRST_WAIT_S, _LONGEST_WAIT_S = 60.0, 900.0


def _invalid(folder: str, error: Exception) -> BoardlifeError:
    return BoardlifeError(f"{folder}: invalid saved state ({error}): restore it from a backup, or use another folder")


def read_summary(folder: str, warn: Warn) -> Event:
    """The summary as last saved. It takes no lock, so it works beside a running monitor."""
    slot = read_latest(folder, warn)
    if slot is None:
        raise BoardlifeError(f"{folder}: no saved state: start a monitor with `run --state {folder}`")
    try:
        summary: Event = json.loads(Fields(slot.payload).text())
    except (FormatError, ValueError) as error:
        raise _invalid(folder, error) from None
    return summary


class SavedState:
    """Restores the monitors from a folder, and keeps it up to date."""

    def __init__(self, folder: Folder, pipelines: Sequence[Pipeline], warn: Warn) -> None:
        self._pipelines, self._warn = pipelines, warn
        self.cursor = Cursor()
        self._folder = folder
        self._wait_s = _FIRST_WAIT_S
        self._due = time.monotonic() + self._wait_s
        self._failing = False
        self.resumed = self._folder.latest is not None
        self._begun = False
        try:
            if self._folder.latest:
                self._restore(Fields(self._folder.latest.payload))
        except BaseException:
            self._folder.close()
            raise

    def _restore(self, fields: Fields) -> None:
        try:
            fields.text()
            self.cursor.unpack(fields)
            saved = [
                (fields.u32(), fields.text(), [fields.ints() for _ in range(fields.u32())]) for _ in range(fields.u32())
            ]
            fields.end()
            require(saved, "no monitor")
            ours = sorted(self._pipelines, key=lambda pipeline: (pipeline.bundle.checksum, pipeline.name))
            saved.sort(key=lambda entry: entry[:2])
            if [entry[0] for entry in saved] != [pipeline.bundle.checksum for pipeline in ours]:
                owners = ", ".join(f"{name} ({checksum:08x})" for checksum, name, _ in saved)
                raise BoardlifeError(
                    f"{self._folder.path}: this state belongs to another bundle or set of bundles, {owners}: "
                    "run those, or use another folder"
                )
            for pipeline, (_, _, parts) in zip(ours, saved):
                pipeline.restore(parts)
        except FormatError as error:
            raise _invalid(self._folder.path, error) from None

    def _write(self) -> None:
        packer = Packer()
        packer.text(json.dumps(summarise(self._pipelines), separators=(",", ":")))
        self.cursor.pack(packer)
        packer.u32(len(self._pipelines))
        for pipeline in self._pipelines:
            parts = pipeline.save()
            packer.u32(pipeline.bundle.checksum)
            packer.text(pipeline.name)
            packer.u32(len(parts))
            for words in parts:
                packer.ints(words, 8)
        if not self._folder.latest or self._folder.latest.payload != packer.data:
            try:
                self._folder.write(bytes(packer.data))
            except OSError as error:
                raise file_error(self._folder.path, "save the state", error) from None

    def begin(self) -> None:
        """Claim a new folder. Until then nothing is written, so a run that cannot start leaves no trace."""
        if not self.resumed:
            self._write()
        self._begun = True

    def after_sample(self, events: Sequence[Event]) -> None:
        """Save if the sample brought a forecast or an end, or if it is time. A failure only warns."""
        now = time.monotonic()
        if now < self._due and not (events and any(event["event"] != "warning" for event in events)):
            return
        self._wait_s = min(2 * self._wait_s, _LONGEST_WAIT_S)
        self._due = now + self._wait_s
        try:
            self._write()
            self._failing = False
        except BoardlifeError as error:
            if not self._failing:
                self._warn(f"{error}; monitoring goes on, and saving will be tried again")
            self._failing = True

    def close(self) -> None:
        try:
            if self._begun:
                self._write()
        finally:
            self._folder.close()
