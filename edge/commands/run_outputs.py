"""The outputs of `run`, other than the console, the recording and the state."""

from __future__ import annotations

import argparse
import os
from collections.abc import Iterator, Sequence

from edge.commands.run_setup import period_s
from edge.events import Event
from edge.outputs.console import Console
from edge.pipeline import Pipeline
from firmware_bridge.sources.source import Source
from firmware_bridge.typed import Protocol

_STALL_S = 120.0  # beyond three periods, before the watchdog is let to bark


class Output(Protocol):
    """Something that follows a run."""

    def after_sample(self, events: Sequence[Event]) -> None: ...

    def close(self) -> None: ...


def open_outputs(
    args: argparse.Namespace, pipelines: Sequence[Pipeline], source: Source, resumed: bool, console: Console
) -> Iterator[Output]:
    """Each output that the options ask for, one at a time, so that the caller can close it if the next fails."""
    if args.trace:
        from edge.outputs.trace import Trace

        yield Trace(args.trace, pipelines, resumed, console.warn if source.live else None)
    if args.prom:
        from edge.outputs.prometheus import Textfile

        yield Textfile(args.prom, pipelines, console.warn)
    if os.environ.get("NOTIFY_SOCKET"):
        from edge.outputs.systemd import Notifier

        # A silent rig or pipe is no fault of ours, and a restart would not mend it.
        yield Notifier(pipelines, 3 * (args.period or period_s(pipelines)) + _STALL_S if args.sysfs else float("inf"))
    if args.on_event:
        from edge.outputs.hook import Hook

        yield Hook(args.on_event, console.warn)
