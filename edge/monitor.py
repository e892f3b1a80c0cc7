"""The monitor, for programs that embed one."""

from __future__ import annotations

import contextlib
import math
import os
from array import array
from collections.abc import Callable, Mapping, Sequence

from edge.bundle.reader import WATCHED
from edge.events import Event
from edge.health.indicator import NOT_TAKEN
from edge.pipeline import Pipeline
from edge.resume.store import SavedState
from edge.state.slots import Folder
from firmware_bridge.columns import list_names, match_column, parse_header
from firmware_bridge.errors import BoardlifeError
from firmware_bridge.sources.source import ABSENT, EPOCH_S
from firmware_bridge.typed import TYPE_CHECKING, Any
from firmware_bridge.units import SECONDS, conversion

if TYPE_CHECKING:
    from datetime import datetime

    from firmware_bridge.binding._native import Core


def _as_reading(value: object) -> float | None:
    try:
        return float(value)  # type: ignore[arg-type]
    except (TypeError, ValueError, OverflowError):
        return None


def _as_doubles(values: Any) -> Sequence[float]:
    with contextlib.suppress(TypeError, ValueError):
        view = memoryview(values)
        if view.format == "d" and view.ndim == 1 and view.c_contiguous:
            return view.cast("B").cast("d")
    return array("d", [math.nan if (number := _as_reading(value)) is None else number for value in values])


def _not_taken(time: object, readings: object) -> int:
    return NOT_TAKEN


class Monitor:
    """One indicator with one forecaster. Make it with `Monitor.load`."""

    def __init__(self, pipeline: Pipeline, folder: str | None) -> None:
        self._pipeline = pipeline
        self._warnings: list[str] = []
        self._picks: list[tuple[str, float, float]] = []  # for each channel: its reading's name, gain and offset
        self._names: tuple[str, ...] = ()
        timed = pipeline.spec.unit in SECONDS
        self._epoch, self._per_stamp = (EPOCH_S, pipeline.ticks_per("s", "update")) if timed else ((0.0, 0.0), 0.0)
        self._core: Core | None = getattr(pipeline.indicator, "core", None)
        # The core takes a sample of plain numbers whole, and leaves any other.
        self._native_update: Callable[[object, object], int] = self._core.update if self._core else _not_taken
        self._has_state = folder is not None
        self._state = (
            None
            if folder is None
            else SavedState(Folder(folder, self._warnings.append), [pipeline], self._warnings.append)
        )
        try:
            if self._state:
                self._warnings += [event["message"] for event in self._state.restore_warnings]
                self._state.begin()
        except BoardlifeError:
            self.close()
            raise
        if pipeline.needs_python:
            self._core, self._native_update = None, _not_taken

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
        outcome = self._native_update(time, readings)
        if not outcome and not self._has_state:
            return []
        return self._finish(outcome, time, readings)

    def _finish(self, outcome: int, time: float | datetime, readings: Mapping[str, float | None]) -> list[Event]:
        """Report on a sample that the core has taken, or take one that it has left."""
        pipeline, events = self._pipeline, []
        if outcome:
            self._bind(readings)
            values = []
            for name, gain, offset in self._picks:
                value = readings[name]
                if type(value) is not float:
                    value = _as_reading(value)
                values.append(None if value is None else value * gain + offset)
            ticks, stamped = self._ticks(time)
            if outcome == NOT_TAKEN:
                events = pipeline.take_sample(ticks, values, stamped)
            else:
                events = pipeline.events_for(outcome, values, stamped)
        if self._state:
            self._state.after_sample(events)
        while self._warnings:
            events.insert(0, pipeline.event("warning", message=self._warnings.pop()))
        return events

    def _ticks(self, time: object) -> tuple[float, bool]:
        """And whether it is a clock reading."""
        pipeline = self._pipeline
        if type(time) is not float and hasattr(time, "timestamp"):
            from datetime import datetime, timezone

            if isinstance(time, datetime):
                stamp = time.replace(tzinfo=time.tzinfo or timezone.utc).timestamp()
                return stamp * pipeline.ticks_per("s", "update"), True
        number = time if type(time) is float else _as_reading(time)
        if number is None or not math.isfinite(number):
            raise BoardlifeError(f"{pipeline.name}: the time {time!r} is not a finite number or a datetime")
        stamped = self._epoch[0] < number < self._epoch[1]
        return number * (self._per_stamp if stamped else pipeline.spec.ticks_per_unit), stamped

    def update_block(self, times: Sequence[float], readings: Mapping[str, Sequence[float | None]]) -> list[Event]:
        """Take many samples, with a column of readings for each channel. The events are those of `update` on each.

        The native engine reads arrays of doubles (`array("d")`, numpy's float64) in place.
        """
        self._bind(readings)
        names = self._names
        columns = tuple(map(_as_doubles, [times, *(readings[name] for name in names)]))
        if len(set(map(len, columns))) > 1:
            raise BoardlifeError(f"{self._pipeline.name}: the times and the readings differ in length")
        events, row = [], 0
        while row < len(times):
            row, outcome = self._core.update_block(columns, row) if self._core else (row, NOT_TAKEN)
            if row < len(times):
                events += self._finish(
                    outcome, columns[0][row], {n: column[row] for n, column in zip(names, columns[1:])}
                )
            row += 1
        return events + self._finish(0, 0, {})

    def _bind(self, readings: Mapping[str, object]) -> None:
        """Names match as a log's columns do, so a reading may be called what its training column was."""
        bound = bool(self._names)
        for name in self._names:
            bound = bound and name in readings
        if bound:
            return
        names = list(readings)
        columns = [parse_header(str(name)) for name in names]
        picks: list[tuple[str, float, float]] = []
        for channel in self._pipeline.channels:
            found = match_column(columns, channel.name)
            if names and not found and channel.hold == WATCHED:
                picks.append((picks[0][0] if picks else names[0], ABSENT, 0.0))
                continue
            scaling = conversion(columns[found[0]].unit, channel.unit) if len(found) == 1 else None
            if scaling is None:
                raise BoardlifeError(
                    f"{self._pipeline.name}: no one reading is {channel.name!r} among {list_names(columns) or 'none'}: "
                    "give None for a gap"
                )
            picks.append((names[found[0]], *scaling))
        self._picks, self._names = picks, tuple(name for name, _, _ in picks)
        if self._core:
            scalings = array("d", [number for _, *scaling in picks for number in scaling]).tobytes()
            per_age = self._pipeline.spec.ticks_per_unit
            self._core.bind(self._names, scalings, per_age, self._per_stamp, self._epoch)

    def status(self) -> Event:
        """The index and remaining life now: this monitor's entry in the `summary` event."""
        return self._pipeline.status()

    def close(self) -> None:
        """Save the state, if there is a folder, and release it."""
        state, self._state = self._state, None
        if state:
            state.close()
