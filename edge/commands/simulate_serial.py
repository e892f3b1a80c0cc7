"""Play a log onto a pseudo-terminal as CSV lines, with its own times. It starts when a program opens the port.

boardlife simulate serial ageing.csv -o /tmp/rig &
boardlife run soc.blm --serial /tmp/rig
"""

from __future__ import annotations

import argparse
import os
import signal
import sys
from contextlib import ExitStack, closing

from edge.commands import options
from edge.outputs.console import Console
from edge.outputs.recording import header_cells, sample_cells
from edge.outputs.table import header_line
from firmware_bridge.errors import BoardlifeError
from firmware_bridge.sources.live import LiveClock
from firmware_bridge.sources.logs.log import Log
from firmware_bridge.sources.source import ScaledColumn


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("log", metavar="LOG", help="the table to play")
    parser.add_argument("-o", "--output", metavar="PATH", help="a link to the port, for as long as it lasts")
    parser.add_argument(
        "--rate", type=options.number(0.001, 1e6), default=100.0, metavar="N", help="rows a second (default: 100)"
    )
    options.add_table_options(parser)


def main(args: argparse.Namespace) -> int:
    if os.name != "posix":
        raise BoardlifeError("pseudo-terminals need Linux or another POSIX system")
    from firmware_bridge.sources.serial.virtual_port import VirtualPort

    console = Console()
    with ExitStack() as stack:
        stack.callback(signal.signal, signal.SIGTERM, signal.signal(signal.SIGTERM, lambda *_: sys.exit(0)))
        log = stack.enter_context(closing(Log(args.log, options.log_options(args), console.warn)))
        player = stack.enter_context(closing(VirtualPort()))
        if args.output:
            if os.path.islink(args.output) and os.readlink(args.output).startswith("/dev/pts/"):
                os.unlink(args.output)  # left by one that was killed
            if os.path.lexists(args.output):
                raise BoardlifeError(f"{args.output}: it exists: name a new path for the link to the port")
            os.symlink(player.path, args.output)
            stack.callback(os.unlink, args.output)
        console.print_text(args.output or player.path)
        player.wait(for_reader=True)
        chosen, start = log.value_columns(), 0 if log.timed else 1
        player.send("\r\n" + header_line(header_cells(log, [log.columns[i] for i in chosen])[start:]).rstrip())
        for (time, values), _ in zip(log.samples([ScaledColumn(i) for i in chosen]), LiveClock().ticks(1 / args.rate)):
            if not player.send(",".join(sample_cells(log, time, values, "nan")[start:])):
                break
        player.wait(for_reader=False)
    return 0
