"""Remembers how far a log was consumed, so that no row counts twice."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from itertools import chain, islice
from operator import itemgetter

from edge.bundle.fields import Fields, Packer
from firmware_bridge.compat.compression import crc32
from firmware_bridge.errors import BoardlifeError
from firmware_bridge.sources.logs.block import Block, each_sample
from firmware_bridge.sources.source import Sample, Source, Warn

_HEAD = 16  # rows by which a log is known again: no more than SINGLE_ROWS, so none is in a block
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

    def unread(
        self, source: Source, parts: Iterator[Sample | Block], period: float, warn: Warn
    ) -> Iterator[Sample | Block]:
        """The samples and blocks that are new. The caller passes each row to `consume` once it has taken effect."""
        kind = _STAMPS if source.stamped else _AGES if source.timed else _ROWS
        head = list(islice(each_sample(parts), min(self._rows, _HEAD) if kind == self._kind else 0))
        same = bool(head) and _fingerprint(head) == self._head
        parts, skipped, marks, first = chain(head, parts), 0, 0, None

        def is_old(sample: Sample, row: int) -> bool:
            return kind == self._kind and self._is_old(sample, row, same, source.name)

        for part in parts:
            if isinstance(part, Block) and is_old(part.sample(part.size - 1), skipped + part.size - 1):
                skipped += part.size  # its times never step back, so all its rows are old
                continue
            samples = each_sample([part])
            for sample in samples:
                if not is_old(sample, skipped):
                    first = sample
                    break
                marks = _fingerprint([sample], marks) if skipped < _HEAD else marks
                skipped += 1
            if first:
                break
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
        yield from parts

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

    def consume(self, sample: Sample, rows: int = 1) -> None:
        """Move past a sample that has taken effect; or past so many `rows` of a block, of which it is the last."""
        if self._rows < _HEAD:
            self._head = _fingerprint([sample], self._head)
        self._rows += rows
        self._last, self._last_time = sample, sample[0]
        if sample[0] > self._latest_time:
            self._latest_time = sample[0]

    def consume_all(self, samples: Sequence[Sample]) -> None:
        """As `consume` for each in turn."""
        for sample in samples[:_HEAD]:
            self.consume(sample)
        if rest := samples[_HEAD:]:
            self.consume(rest[-1], len(rest))
            self._latest_time = max(self._latest_time, *map(itemgetter(0), rest))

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
