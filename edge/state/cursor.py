"""Remembers how far a log was consumed, so that no row counts twice."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from itertools import chain, islice

from edge.bundle.fields import Fields, Packer
from firmware_bridge.compat.compression import crc32
from firmware_bridge.errors import BoardlifeError
from firmware_bridge.sources.source import Sample, Source, Warn

_HEAD = 16  # rows by which a log is known again
_NOTHING, _AGES, _STAMPS, _ROWS = range(4)  # what the times were


def _fingerprint(samples: Sequence[Sample], start: int = 0) -> int:
    for time, values in samples:
        start = crc32(" ".join("" if v is None else f"{v:.12g}" for v in (time, *values)).encode(), start)
    return start


class Cursor:
    """The same log resumes by its row number, which holds even where its clock steps back.

    Any other log resumes after the last time consumed. One with no times simply follows on.
    """

    def __init__(self) -> None:
        self._kind = _NOTHING
        self._rows = 0  # of the current log, consumed or passed over
        self._head = self._last_mark = 0  # fingerprints of its first rows and of its last
        self._last_time = self._latest_time = 0.0
        self.shift = 0.0  # to add to the times of a log that has none of its own
        self._last: Sample | None = None

    @property
    def counts_dates(self) -> bool:
        """Whether the log's times were clock readings."""
        return self._kind == _STAMPS

    def unread(self, source: Source, samples: Iterator[Sample], period: float, warn: Warn) -> Iterator[Sample]:
        """The samples that are new. The caller passes each to `consume` once it has taken effect."""
        kind = _STAMPS if source.stamped else _AGES if source.timed else _ROWS
        head = list(islice(samples, min(self._rows, _HEAD) if kind == self._kind else 0))
        same = bool(head) and _fingerprint(head) == self._head
        samples, skipped, marks, first = chain(head, samples), 0, 0, None
        for sample in samples:
            if kind != self._kind or not self._is_old(sample, skipped, same, source.name):
                first = sample
                break
            marks = _fingerprint([sample], marks) if skipped < _HEAD else marks
            skipped += 1
        if skipped:
            warn(f"{source.name}: passed over {skipped:,} rows that the saved state already covers")
        if first is None:
            return
        if not same:
            self.shift = self.shift + self._last_time + period if kind == self._kind == _ROWS else 0.0
        if kind != self._kind or (kind == _ROWS and not same):
            self._latest_time = first[0]
        self._kind, self._rows, self._head = kind, skipped, marks
        yield first
        yield from samples

    def _is_old(self, sample: Sample, row: int, same: bool, name: str) -> bool:
        if self._kind == _ROWS:
            if same and row == self._rows - 1 and _fingerprint([sample]) != self._last_mark:
                raise BoardlifeError(
                    f"{name}: it starts like the log last run but differs at row {row + 1:,}, and has no times to "
                    "tell old rows from new: add a time column"
                )
            return same and row < self._rows
        if same:
            return row < self._rows and sample[0] <= self._latest_time
        if sample[0] == self._last_time:
            return row > 0 or _fingerprint([sample]) == self._last_mark
        return sample[0] < self._last_time

    def consume(self, sample: Sample) -> None:
        """Move past a sample that has taken effect."""
        if self._rows < _HEAD:
            self._head = _fingerprint([sample], self._head)
        self._rows += 1
        self._last, self._last_time = sample, sample[0]
        if sample[0] > self._latest_time:
            self._latest_time = sample[0]

    def pack(self, packer: Packer) -> None:
        """Append the position to a slot's payload."""
        packer.u32(self._kind, self._head, _fingerprint([self._last]) if self._last else self._last_mark)
        packer.i64(self._rows)
        packer.f64(self._last_time, self._latest_time, self.shift)

    def unpack(self, fields: Fields) -> None:
        """Read back what `pack` wrote. Raises FormatError."""
        self._kind, self._head, self._last_mark = fields.u32(), fields.u32(), fields.u32()
        self._rows = max(0, fields.i64())
        self._last_time, self._latest_time, self.shift = fields.f64(), fields.f64(), fields.f64()
