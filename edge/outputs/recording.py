"""Samples as a log that reads back exactly."""

from __future__ import annotations

import os
from collections.abc import Iterable, Mapping, Sequence

from edge.outputs.table import CsvFile
from firmware_bridge.columns import Column
from firmware_bridge.errors import BoardlifeError
from firmware_bridge.sources.source import ScaledColumn, Source, Values, Warn

RESTART = "boardlife_restart"  # a column that marks where a live run began: the time before it is no age


def header_cells(source: Source, columns: Iterable[Column]) -> list[str]:
    """The time's and the columns' names, with their units."""
    named = [("time", "" if source.stamped else source.time_unit), *((c.name, c.unit) for c in columns)]
    return [f"{name} ({unit})" if unit else name for name, unit in named]


def sample_cells(source: Source, time: float, values: Values, gap: str = "") -> list[str]:
    """A sample as cells that lose no digit, with `gap` for a missing value. Stamps are in UTC."""
    from datetime import datetime, timedelta  # 0.4 MB, which a live run needs only to record

    when = (
        (datetime(1970, 1, 1) + timedelta(seconds=time)).isoformat(" ", "microseconds")
        if source.stamped
        else repr(time)
    )
    return [when, *(gap if value is None else repr(value) for value in values)]


class Recorder:
    """Writes the file of `--record`."""

    def __init__(
        self,
        path: str,
        source: Source,
        columns: Mapping[Column, ScaledColumn],
        picks: Sequence[ScaledColumn],
        resumed: bool,
        warn: Warn | None,
    ) -> None:
        """A run that resumes adds to its recording. No other touches one that exists."""
        if not resumed and os.path.isfile(path) and os.path.getsize(path):
            raise BoardlifeError(f"{path}: it exists, and a recording cannot be made again: name another file")
        self._source, self._places = source, [picks.index(pick) for pick in columns.values()]
        self._file = CsvFile(path, [*header_cells(source, columns), RESTART], "the recording", resumed, warn)

    def write(self, time: float, values: Values, restart: bool) -> None:
        """Append a sample. `restart` marks one whose time does not follow on from the last."""
        cells = sample_cells(self._source, time, [values[i] for i in self._places])
        self._file.write(f"{','.join(cells)},{restart:d}\n", False)

    def close(self) -> None:
        self._file.close()
