"""`run --learn`: makes the learning monitor from the source and the saved state, and keeps a copy of its bundle."""

from __future__ import annotations

import argparse
import contextlib
import os
import time
from collections.abc import Sequence

from edge.commands import channels
from edge.errors import FormatError
from edge.events import Event
from edge.learn.pipeline import FILE_NAME, LearningPipeline, saved_plan
from edge.learn.plan import Settings, make_plan
from edge.resume.migration import REPLACEMENT
from edge.state import checkpoint
from edge.state.slots import Folder, replace_file
from firmware_bridge.columns import Column, key, match_column
from firmware_bridge.errors import file_error
from firmware_bridge.sources.source import Source, Warn

_RETRY_S = 60.0


def _readings(source: Source, mappings: channels.Mappings) -> list[Column]:
    """A column that is mapped goes by its channel's name."""
    mapped, hidden = {}, set()
    for name, _ in mappings:
        pick = channels.pick(source, name, "", mappings)
        mapped[key(name)] = Column(name, source.columns[pick.column].unit if pick.gain == 1 else "", name)
        hidden |= {pick.column, *match_column(source.columns, name)}
    return [*mapped.values(), *(source.columns[i] for i in source.value_columns() if i not in hidden)]


def open_learner(args: argparse.Namespace, source: Source, folder: Folder | None, period_s: float) -> LearningPipeline:
    """It goes on from what the folder holds, unless the part was replaced. Raises BoardlifeError."""
    settings = Settings(args.learn, period_s, args.mttf, args.max_temp)
    if folder and folder.latest:
        for entry in checkpoint.unpack(folder.latest, folder.path).entries:
            if (saved := entry.notes.get("learning")) and entry.notes.get("reset") != REPLACEMENT:
                try:
                    return LearningPipeline(saved_plan(saved), settings, saved, args.engine, args.step)
                except (FormatError, LookupError, TypeError, ValueError, AttributeError) as error:
                    raise checkpoint.invalid(folder.path, error) from None
    return LearningPipeline(make_plan(_readings(source, args.map), source.name), settings, {}, args.engine, args.step)


class BundleCopy:
    """An output that keeps the learned bundle as a file in the state folder. A failure only warns."""

    def __init__(self, folder: str, learner: LearningPipeline, warn: Warn) -> None:
        self._path, self._learner, self._warn = os.path.join(folder, FILE_NAME), learner, warn
        self._due: float | None = 0.0  # None once the file is right

    def after_sample(self, events: Sequence[Event]) -> None:
        if self._due is None or self._learner.is_learning or time.monotonic() < self._due:
            return
        data = self._learner.bundle.data
        with contextlib.suppress(OSError), open(self._path, "rb") as file:
            if file.read(len(data) + 1) == data:
                self._due = None
                return
        try:
            replace_file(self._path, data, public=True)
            self._due = None
        except OSError as error:
            if not self._due:
                self._warn(f"{file_error(self._path, 'write the bundle', error)}; monitoring goes on")
            self._due = time.monotonic() + _RETRY_S

    def close(self) -> None:
        self.after_sample([])
