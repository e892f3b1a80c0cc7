"""Many plain rows of a log at once, as the native parser leaves them."""

from __future__ import annotations

from collections.abc import Iterable, Iterator

from firmware_bridge.sources.source import Sample, Values

SINGLE_ROWS = 32  # at least so many of a log's first rows come as samples, and not in a block


class Block:
    """Rows on consecutive lines, whose times never step back. The next block overwrites its memory."""

    def __init__(self, columns: list[memoryview], gaps: bytearray, first_line: int, text: memoryview) -> None:
        self.columns = columns  # of doubles: the times, and then each reading, with NaN for a gap
        self.times, self.first_line, self.text = columns[0], first_line, text
        self.gaps = gaps  # row by row, a byte for each column, which is not 0 at a gap; or empty if there is none
        self.size = len(self.times)
        self.used = self.size  # fewer where `samples` was left early: the gaps beyond are not reported

    def _with_gaps(self, row: int, readings: Values) -> Values:
        start = row * len(self.columns) + 1
        return [None if gap else value for value, gap in zip(readings, self.gaps[start : start + len(readings)])]

    def sample(self, row: int) -> Sample:
        """One row, as the general reader gives it."""
        readings: Values = [column[row] for column in self.columns[1:]]
        return self.times[row], self._with_gaps(row, readings) if self.gaps else readings

    def samples(self) -> Iterator[Sample]:
        """Each row in turn."""
        for row, (time, *readings) in enumerate(zip(*self.columns)):
            self.used = row + 1
            yield time, self._with_gaps(row, readings) if self.gaps else readings


def each_sample(parts: Iterable[Sample | Block]) -> Iterator[Sample]:
    """The samples, with each block's rows in its place."""
    for part in parts:
        if isinstance(part, Block):
            yield from part.samples()
        else:
            yield part
