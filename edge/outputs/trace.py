"""The trace: one CSV row a sample."""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import cache

from edge.bundle.reader import COOLING_ALARM, DAMAGE, FAULT, NOTICE, THROTTLING_ALARM
from edge.events import Event
from edge.outputs.table import CsvFile, number_line
from edge.pipeline import Pipeline
from firmware_bridge.sources.source import Warn

_SUFFIXES = {FAULT: "_failed", COOLING_ALARM: "_alarm", THROTTLING_ALARM: "_alarm"}


@cache
def _decimals(scale: float, role: int) -> int:
    return max(math.ceil(-math.log10(abs(scale))) + 9 * (role == DAMAGE) - 1, 0)


class Trace:
    """Writes the file of `--trace`."""

    def __init__(self, path: str, pipelines: Sequence[Pipeline], resumed: bool, warn: Warn | None) -> None:
        """A run that resumes adds to its trace; any other starts it anew."""
        self._pipelines = pipelines
        names = ["time"]
        for pipeline in pipelines:
            own = (
                "hi",
                *(
                    output.name + _SUFFIXES.get(output.role, "")
                    for output in pipeline.bundle.outputs
                    if output.role != NOTICE
                ),
                "provisional",
            )
            names += [f"{pipeline.name}.{name}" if len(pipelines) > 1 else name for name in own]
        self._file = CsvFile(path, names, "the trace", resumed, warn)

    def after_sample(self, events: Sequence[Event]) -> None:
        row: list[float | None] = [self._pipelines[0].age]
        for pipeline in self._pipelines:
            indicator = pipeline.indicator
            row.append(pipeline.hi)
            row += [
                None if v is None else round(v, _decimals(output.scale, output.role))
                for v, output in zip(pipeline.values(), pipeline.bundle.outputs)
                if output.role != NOTICE
            ]
            row.append(indicator.provisional or bool(pipeline.baseline.left))
        self._file.write(number_line(row), bool(events))

    def close(self) -> None:
        self._file.close()
