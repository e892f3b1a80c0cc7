"""The trace: one CSV row a sample."""

from __future__ import annotations

import math
import os
from collections.abc import Sequence

from edge.fixed import ONE
from edge.outputs.table import header_line, number_line
from edge.pipeline import Pipeline
from firmware_bridge.errors import BoardlifeError, file_error


class Trace:
    def __init__(self, path: str, pipelines: Sequence[Pipeline], resumed: bool) -> None:
        """A run that resumes adds to its trace; any other starts it anew."""
        self._path, self._pipelines = path, pipelines
        self._digits = [[math.ceil(-math.log10(abs(o.scale))) for o in p.bundle.outputs] for p in pipelines]
        names = ["time"]
        for pipeline in pipelines:
            own = ("hi", *(output.name for output in pipeline.bundle.outputs), "provisional")
            names += [f"{pipeline.name}.{name}" if len(pipelines) > 1 else name for name in own]
        header = header_line(names).encode(errors="replace")
        try:
            append = resumed and os.path.isfile(path) and os.path.getsize(path) > 0
            self._file = open(path, "r+b" if append else "wb")  # noqa: SIM115
            if not append:
                self._file.write(header)
            elif self._file.read(len(header)) == header:
                self._drop_partial_row()
            else:
                self._file.close()
                raise BoardlifeError(f"{path}: it holds other columns than this trace: name another file")
        except OSError as error:
            raise file_error(path, "write the trace", error) from None

    def _drop_partial_row(self) -> None:
        """A run that was killed may have left half a row."""
        start = self._file.seek(max(0, self._file.seek(0, os.SEEK_END) - 65536))
        self._file.seek(start + self._file.read().rfind(b"\n") + 1)
        self._file.truncate()

    def write(self, flush: bool) -> None:
        row: list[float | None] = [self._pipelines[0].age]
        for pipeline, digits in zip(self._pipelines, self._digits):
            indicator = pipeline.indicator
            row.append(indicator.hi / ONE if indicator.has_index else None)
            row += [None if v is None else round(v, n - 1) for v, n in zip(indicator.values(), digits)]
            row.append(indicator.provisional)
        try:
            self._file.write(number_line(row).encode())
            if flush:
                self._file.flush()
        except OSError as error:
            raise file_error(self._path, "write the trace", error) from None

    def close(self) -> None:
        try:
            self._file.close()
        except OSError as error:
            raise file_error(self._path, "write the trace", error) from None
