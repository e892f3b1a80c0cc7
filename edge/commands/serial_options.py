"""The options that belong to `--serial`, and the source that they describe."""

from __future__ import annotations

import argparse
import re
from collections.abc import Sequence

from edge.commands import options
from firmware_bridge.columns import key, parse_header
from firmware_bridge.errors import UsageError
from firmware_bridge.sources.source import Source, Warn
from firmware_bridge.typed import TYPE_CHECKING

if TYPE_CHECKING:
    from firmware_bridge.sources.logs.log import LogOptions
    from firmware_bridge.sources.serial.registers import Register

BAUD = 115200
FREE_TEXT = ("poll", "init", "names", "register")  # options whose value is never a path or a switch
_FOR_LINES = ("poll", "init", "names", "eol", "xonxoff")
_ALL = ("baud", "bytesize", "parity", "stopbits", "rtscts", "timeout", "modbus", "register", *_FOR_LINES)
_ENDINGS = {"cr": b"\r", "lf": b"\n", "crlf": b"\r\n", r"\r": b"\r", r"\n": b"\n", r"\r\n": b"\r\n"}
_MAX_TIMEOUT_S = 60.0


def _parity(text: str) -> str:
    return text[0].upper() if text.lower() in ("none", "even", "odd", "mark", "space") else text.upper()


def _ending(text: str) -> bytes:
    if re.fullmatch(r"0x([0-9a-f]{2}){1,4}", text.lower()):
        return bytes.fromhex(text[2:])
    if text.lower() not in _ENDINGS:
        raise argparse.ArgumentTypeError(f"{text!r} is not CR, LF, CRLF or bytes such as 0x03")
    return _ENDINGS[text.lower()]


def _names(text: str) -> list[str]:
    names = [name.strip() for name in text.split(",")]
    if not all(names):
        raise argparse.ArgumentTypeError(f"{text!r} has an empty name")
    return names


def _register(text: str) -> Register:
    from firmware_bridge.sources.serial.registers import parse_register

    try:
        return parse_register(text)
    except UsageError as error:
        raise argparse.ArgumentTypeError(str(error)) from None


def add_serial_options(parser: argparse.ArgumentParser) -> None:
    """Add the settings of a port, and of the instrument or the Modbus device on it."""
    add = parser.add_argument_group("with --serial").add_argument
    add("--baud", type=options.count, metavar="N", help=f"the port's speed (default: {BAUD})")
    add("--bytesize", type=int, choices=(7, 8), help="data bits (default: 8)")
    add("--parity", type=_parity, choices=tuple("NEOMS"), help="none, even, odd, mark or space (default: N)")
    add("--stopbits", type=int, choices=(1, 2), help="stop bits (default: 1)")
    add("--rtscts", action="store_true", help="use hardware flow control")
    add("--xonxoff", action="store_true", help="use software flow control")
    add("--eol", type=_ending, metavar="END", help="what ends a command: CR, LF, CRLF or such as 0x03 (default: LF)")
    add("--init", action="append", default=[], metavar="COMMAND", help="send this at each connect, as SYST:REM")
    add("--poll", action="append", default=[], metavar="QUERY", help="ask a SCPI instrument this each period")
    add("--names", action="extend", type=_names, default=[], metavar="A,B", help="name the values, in their order")
    add("--timeout", type=options.duration, metavar="D", help="the wait for a reply (default: 5s; 1s for Modbus)")
    add("--modbus", type=options.count, metavar="ADDRESS", help="read the Modbus RTU device that has this address")
    example = "a Modbus value, as 'temp (C)=holding:100,int16,scale=0.1'; the first register is 0"
    add("--register", action="append", type=_register, default=[], metavar="SPEC", help=example)


def check_serial_options(args: argparse.Namespace) -> None:
    """Raise UsageError for options that need another, or that contradict one."""
    given = [name for name in _ALL if getattr(args, name)]
    if not given:
        return
    if args.serial is None:
        raise UsageError(f"--{given[0]} belongs to --serial PORT")
    if bool(args.modbus) != bool(args.register):
        raise UsageError("give both --modbus ADDRESS, which is the device's, and a --register for each value")
    if args.modbus:
        from firmware_bridge.sources.serial.registers import MAX_DEVICE

        if args.modbus > MAX_DEVICE:
            raise UsageError(f"--modbus takes a device's address, from 1 to {MAX_DEVICE}")
        if clash := [name for name in given if name in _FOR_LINES] + ["bytesize 7"] * (args.bytesize == 7):
            raise UsageError(f"--{clash[0]} is for lines of text, and Modbus RTU is binary: leave it out")
    if (args.timeout or 0) > _MAX_TIMEOUT_S:
        raise UsageError(f"--timeout is at most {_MAX_TIMEOUT_S:g}s")
    columns = [*map(parse_header, args.names), *(register.column for register in args.register)]
    if len({key(column.header) for column in columns}) < len(columns):
        raise UsageError("two values have the same name: rename one")


def open_serial(
    args: argparse.Namespace, table: LogOptions, wanted: Sequence[str], warn: Warn, repeat_gaps: bool
) -> Source:
    """A Modbus device, a rig or a firmware. Raises BoardlifeError if the port will not open or gives no readings."""
    from firmware_bridge.sources.serial.port import Port, PortSettings

    baud = args.baud or BAUD
    settings = PortSettings(args.bytesize or 8, args.parity or "N", args.stopbits or 1, args.rtscts, args.xonxoff)
    if args.modbus:
        from firmware_bridge.sources.serial.modbus import REPLY_S, Modbus

        port = Port(args.serial, baud, settings._replace(read_timeout_s=args.timeout or REPLY_S))
        return Modbus(port, args.modbus, args.register, table.period_s or 1.0, warn)
    from firmware_bridge.sources.serial.connection import Connection, Dialogue
    from firmware_bridge.sources.serial.rig import FramesError, Rig

    dialogue = Dialogue(args.init, args.eol or b"\n", args.timeout)
    connection = Connection(Port(args.serial, baud, settings), args.poll, table.period_s, args.duration, warn, dialogue)
    try:
        return Rig(connection, table, wanted, warn, repeat_gaps, args.names)
    except FramesError:
        from firmware_bridge.sources.serial.firmware import Firmware

        return Firmware(connection, warn, repeat_gaps)
