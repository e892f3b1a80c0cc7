"""The monitor, for programs that embed one."""

from __future__ import annotations

import math
import os
from collections.abc import Mapping
from datetime import datetime, timezone

from edge.pipeline import Event, Pipeline
from edge.state import SavedState
from firmware_bridge.columns import list_names, match_column, parse_header
from firmware_bridge.errors import BoardlifeError
from firmware_bridge.source import EPOCH_S
from firmware_bridge.units import SECONDS, conversion


def _as_reading(value: object) -> float | None:
    try:
        return float(value)  # type: ignore[arg-type]
    except (TypeError, ValueError, OverflowError):
        return None


class Monitor:
    """One indicator with one forecaster. Make it with `Monitor.load`."""

    def __init__(self, pipeline: Pipeline, folder: str | None) -> None:
        self._pipeline = pipeline
        self._warnings: list[str] = []
        self._picks: list[tuple[str, float, float]] = []  # for each channel: its reading's name, gain and offset
        self._state = None if folder is None else SavedState(folder, [pipeline], self._warnings.append)
        try:
            if self._state:
                self._state.begin()
        except BoardlifeError:
            self.close()
            raise

    @classmethod
    def load(
        cls, path: str | os.PathLike[str], *, state: str | os.PathLike[str] | None = None, engine: str = "auto"
    ) -> Monitor:
        """Open a bundle. With a `state` folder, resume from it and keep it up to date, as `run` does."""
        return cls(Pipeline.load(os.fspath(path), engine), None if state is None else os.fspath(state))

    def update(self, time: float | datetime, readings: Mapping[str, float | None]) -> list[Event]:
        """Take one sample, and return the events that it caused, as `run --json` prints them.

        `time` is age in the bundle's unit, or a clock reading: a datetime, or `time.time()`.
        `readings` maps each channel's name to its value, or to None or NaN for a gap.
        """
        pipeline = self._pipeline
        if not self._picks or not all(name in readings for name, _, _ in self._picks):
            self._find(list(readings))
        values = [
            None if (value := _as_reading(readings[name])) is None else value * gain + offset
            for name, gain, offset in self._picks
        ]
        if isinstance(time, datetime):
            number, stamped = time.replace(tzinfo=time.tzinfo or timezone.utc).timestamp(), True
        else:
            given = _as_reading(time)
            if given is None or not math.isfinite(given):
                raise BoardlifeError(f"{pipeline.name}: the time {time!r} is not a finite number or a datetime")
            number, stamped = given, pipeline.timing.unit in SECONDS and EPOCH_S[0] < given < EPOCH_S[1]
        scale = pipeline.ticks_per("s", "update") if stamped else pipeline.timing.ticks_per_unit
        events = pipeline.feed(number * scale, values, stamped)
        if self._state:
            self._state.after_sample(events)
        while self._warnings:
            events.insert(0, pipeline.event("warning", message=self._warnings.pop()))
        return events

    def _find(self, names: list[str]) -> None:
        """Names match as a log's columns do, so a reading may be called what its training column was."""
        columns, picks = [parse_header(str(name)) for name in names], []
        for channel in self._pipeline.bundle.channels:
            found = match_column(columns, channel.name)
            scaling = conversion(columns[found[0]].unit, channel.unit) if len(found) == 1 else None
            if scaling is None:
                raise BoardlifeError(
                    f"{self._pipeline.name}: no one reading is {channel.name!r} among {list_names(columns) or 'none'}: "
                    "give None for a gap"
                )
            picks.append((names[found[0]], *scaling))
        self._picks = picks

    def status(self) -> Event:
        """The index and remaining life now: this monitor's entry in the `summary` event."""
        return self._pipeline.status()

    def close(self) -> None:
        """Save the state, if there is a folder, and release it."""
        state, self._state = self._state, None
        if state:
            state.close()
