"""Send a log to a firmware, and check that it computes the same bits as the Python engine.

boardlife verify soc.blm --log ageing.csv --serial /dev/ttyUSB0
"""

from __future__ import annotations

import argparse
import struct
import time
from collections.abc import Iterator, Sequence
from contextlib import closing
from itertools import islice

from edge.bundle.reader import Bundle, MonitorSpec, load_bundle
from edge.commands import channels, options
from edge.commands.serial_options import BAUD
from edge.engines.python_indicator import PythonIndicator
from edge.forecast.forecaster import Forecaster, RulEstimate, forecast_method
from edge.forecast.history import Rul
from edge.health.alarms import KINDS, Alarms
from edge.health.indicator import CHECK_WARNINGS
from edge.health.intake import encode
from edge.health.withholding import withhold_if_unfounded
from edge.ops.fixed_point import ONE
from edge.ops.registers import MISSING
from edge.outputs.console import Console
from firmware_bridge import units
from firmware_bridge.compat.compression import crc32
from firmware_bridge.errors import BoardlifeError
from firmware_bridge.sources.logs.log import Log
from firmware_bridge.sources.serial import frames
from firmware_bridge.sources.serial.connection import Connection
from firmware_bridge.sources.serial.firmware import CHECKING, Firmware, Report, read_report
from firmware_bridge.sources.serial.port import Port

_REPLY_S = 8.0  # less than the firmware waits before it ends a check
_UNTIMED = MonitorSpec("", "", 1.0, 1, 0, 0, ONE, 0, 0, 0.9, 1.0)  # as the core runs a model that is no monitor
Expected = tuple[int, int, int, "tuple[int, ...] | None"]  # the age, the registers' CRC, the alarms and the forecast


def configure(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("bundle", metavar="BUNDLE", help="a .blm file")
    add("--log", required=True, metavar="FILE", help="the readings to send")
    add("--serial", required=True, metavar="PORT", help="the firmware's port")
    add("--baud", type=options.count, default=BAUD, metavar="N", help=f"the port's speed (default: {BAUD})")
    add("--period", type=options.duration, default=0.0, metavar="D", help="between rows, with no time column")
    add("--samples", type=options.count, metavar="N", help="stop after this many")
    channels.add_map_option(parser)
    options.add_table_options(parser)
    options.add_json(parser)


def _reported_life(estimate: RulEstimate, alarms: Sequence[str]) -> Rul | None:
    """The life that a firmware reports. It has no prior, and it never withholds a life that has run out."""
    if estimate.life and estimate.life.middle:
        estimate = withhold_if_unfounded(estimate, alarms)
    return None if estimate.method == "prior" else estimate.life


def _expectations(bundle: Bundle, log: Log, args: argparse.Namespace) -> Iterator[tuple[bytes, Expected]]:
    spec = bundle.spec or _UNTIMED
    indicator = PythonIndicator(bundle, spec)
    alarms = Alarms(indicator, bundle.channels)
    forecaster = (
        Forecaster(bundle, spec, indicator.trigger) if bundle.spec and forecast_method(bundle) == "similarity" else None
    )
    conversion = units.conversion(log.time_unit, spec.unit)
    if conversion is None:
        raise BoardlifeError(f"{log.name}: time is in {log.time_unit}, but the bundle counts age in {spec.unit}")
    picks = [channels.pick_channel(log, channel, args.map) for channel in bundle.channels]
    for when, readings in islice(log.samples(picks), args.samples):
        before = indicator.age
        result = indicator.take_sample(when * conversion[0] * spec.ticks_per_unit, readings, log.stamped)
        if result < 0:
            raise BoardlifeError(f"{log.name}: the time {when:g} is out of range")
        if forecaster and result & ~CHECK_WARNINGS:
            forecaster.on_trigger(result & ~CHECK_WARNINGS, indicator.age, indicator.hi)
        registers = [
            encode(c, x) if x is not None and c.possible[0] <= x <= c.possible[1] else MISSING
            for c, x in zip(bundle.channels, readings)
        ]
        standing = alarms.standing(learning_baseline=False)
        life = _reported_life(forecaster.estimate(indicator.age), standing) if forecaster else None
        crc = crc32(struct.pack(f"<{bundle.registers}i", *indicator.registers))
        payload = struct.pack(f"<qi{len(registers)}i", indicator.age - before, indicator.clock.interrupted, *registers)
        yield payload, (indicator.age, crc, sum(1 << KINDS.index(kind) for kind in standing), life)


def _exchange(firmware: Firmware, frame: frames.Frame) -> Report:
    firmware.connection.port.write(frames.pack(frame))
    limit = time.monotonic() + _REPLY_S
    for reply in firmware.frames:
        report = read_report(reply.payload, firmware.count) if reply and reply.kind == frames.SAMPLE else None
        if report and report.flags & CHECKING:
            return report
        if time.monotonic() > limit:
            break
    raise BoardlifeError(
        f"{firmware.name}: no reply to frame {frame.sequence}: check the line to the firmware, and try again"
    )


def main(args: argparse.Namespace) -> int:
    console, bundle, count = Console(args.json), load_bundle(args.bundle), 0
    channels.check_mappings(args.map, bundle.channels)
    table_options = options.log_options(args, args.period, bundle.spec.column if bundle.spec else "")
    with closing(Log(args.log, table_options, console.warn)) as log:
        connection = Connection(Port(args.serial, args.baud, gather=False), (), 0.0, None, console.warn)
        with closing(Firmware(connection, console.warn)) as firmware:
            if firmware.checksum != bundle.checksum:
                raise BoardlifeError(
                    f"{args.serial}: it runs bundle {firmware.checksum:08x}, not {bundle.checksum:08x}"
                )
            _exchange(firmware, frames.Frame(frames.BEGIN, 0, b""))
            for count, (payload, expected) in enumerate(_expectations(bundle, log, args), 1):
                report = _exchange(firmware, frames.Frame(frames.READINGS, count, payload))
                reported = report.age, report.crc, report.alarms, report.life
                for name, ours, theirs in zip(("age", "registers", "alarms", "forecast"), expected, reported):
                    if ours != theirs and (name != "alarms" or firmware.reports_alarms):
                        raise BoardlifeError(f"{args.serial}: at sample {count:,} the firmware differs in its {name}")
                if console.interactive:
                    console.progress(f"{count:,} samples".strip)
            connection.port.write(frames.pack(frames.Frame(frames.END, count + 1, b"")))
    console.result({"event": "verified", "samples": count}, f"{count:,} samples: the firmware gives the same bits.")
    return 0
