"""The command line. A command's module is imported only when it is called."""

from __future__ import annotations

import argparse
import importlib
import io
import os
import re
import sys
from collections.abc import Mapping, Sequence

from edge.outputs.console import print_error
from edge.version import VERSION
from firmware_bridge.compat.modules import missing_module
from firmware_bridge.errors import BoardlifeError, UsageError, file_error
from firmware_bridge.typed import NamedTuple, NoReturn


class Command(NamedTuple):
    """A row of the command table."""

    module: str  # offers `configure(parser)` and `main(args) -> int`
    summary: str
    extra: str = ""  # what to install for it
    usage_status: int = 2
    error_status: int = 1


BOARD_COMMANDS = {
    "run": Command("edge.commands.run", "monitor a log, this board's sensors or a serial port"),
    "read": Command("edge.commands.read", "show a source as clean CSV, or record it"),
    "predict": Command("edge.commands.predict", "apply a model to each row of a table"),
    "cycles": Command("edge.commands.cycles", "count thermal cycles by rainflow"),
    "status": Command("edge.commands.status", "report a saved state, as a monitoring check", "", 3, 3),
    "reset": Command("edge.commands.reset", "record a repair or a replaced part"),
    "install": Command("edge.commands.install", "put the monitor on this board, as a service"),
    "uninstall": Command("edge.commands.uninstall", "remove that service, and keep its state"),
    "doctor": Command("edge.commands.doctor", "list what this board offers and lacks"),
    "service": Command("edge.commands.service", "print a systemd unit"),
    "simulate serial": Command("edge.commands.simulate_serial", "play a log onto a pseudo-terminal, as a rig would"),
    "verify": Command("edge.commands.verify", "check a firmware against this engine, on a log"),
    "inspect": Command("edge.commands.inspect", "describe a bundle"),
    "bench": Command("edge.commands.bench", "measure a bundle's time and memory on this machine"),
}


class _Formatter(argparse.RawDescriptionHelpFormatter):
    def __init__(self, prog: str) -> None:
        super().__init__(prog, max_help_position=28, width=100)  # asking the terminal imports shutil: 1 MB


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise UsageError(message)

    def format_help(self) -> str:
        self.usage = None  # parsing keeps a copy, and would take a % in it for a format
        return super().format_help()


def _overview(commands: Mapping[str, Command], prefix: str) -> str:
    rows = [f"  {name:<24}{c.summary}" for name, c in commands.items() if name.startswith(prefix)]
    return "\n".join(["usage: boardlife COMMAND [options]", "", *rows, "", "Each command has --help."])


def _call(name: str, command: Command, arguments: Sequence[str]) -> int:
    try:
        module = importlib.import_module(command.module)
    except ModuleNotFoundError as error:
        if not command.extra:
            raise
        raise BoardlifeError(
            f"`{name}` needs {error.name}, which is not installed: in the project's folder, "
            f"run pip install '.[{command.extra}]'"
        ) from None
    argparse._ = str  # type: ignore[attr-defined]  # our text is English only, and translating imports `locale`: 0.2 MB
    parser = _Parser(f"boardlife {name}", description=module.__doc__, formatter_class=_Formatter, allow_abbrev=False)
    parser._negative_number_matcher = re.compile(r"-\.?\d")  # else it takes -1e-3 for an option
    module.configure(parser)
    args = parser.parse_intermixed_args(arguments)
    if vars(args).get("config"):
        from edge.commands.config import parse_with_config  # with the text reader, 0.1 MB

        args = parse_with_config(parser, arguments)
    args.parser, args.argv = parser, list(arguments)  # `service` and `install` pass them on to `run`
    status: int = module.main(args)
    sys.stdout.flush()
    return status


def _without_command(argv: Sequence[str], commands: Mapping[str, Command]) -> int:
    if argv[:1] == ["--version"]:
        print(f"boardlife {VERSION}")
        return 0
    kinds = [name.split()[1] for name in commands if argv and name.startswith(f"{argv[0]} ")]
    rest = argv[1:] if kinds else argv
    if not argv or rest[:1] in (["-h"], ["--help"]):
        print(_overview(commands, f"{argv[0]} " if kinds else ""), file=sys.stdout if argv else sys.stderr)
        return 0 if argv else 2
    names = kinds or list(dict.fromkeys(name.split()[0] for name in commands))
    problem = f"`{argv[0]}` needs a kind" if kinds else f"no command {argv[0]!r}"
    print_error(f"{problem}: choose from {', '.join(names)}")
    return 2


def main(arguments: Sequence[str] | None = None, commands: Mapping[str, Command] = BOARD_COMMANDS) -> int:
    """Run one command line, by default the process's own, and return its exit status.

    Bad input is printed as one line on stderr, and never raised.
    """
    argv = list(sys.argv[1:] if arguments is None else arguments)
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):  # a board's locale may have no degree sign
            stream.reconfigure(errors="replace")
    name = next((name for name in commands if argv[: name.count(" ") + 1] == name.split()), None)
    if name is None:
        return _without_command(argv, commands)
    command = commands[name]
    try:
        return _call(name, command, argv[name.count(" ") + 1 :])
    except UsageError as error:
        print_error(f"{error} (see `boardlife {name} --help`)")
        return command.usage_status
    except BoardlifeError as error:
        print_error(str(error))
    except ModuleNotFoundError as error:
        print_error(missing_module(error))
    except KeyboardInterrupt:
        return 130
    except OSError as error:
        if error.filename is None:  # stdout has failed: keep Python from trying it again at exit
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        if isinstance(error, BrokenPipeError):  # as after `| head`
            return 141
        print_error(str(file_error(error.filename or "output", "use it", error)))
    return command.error_status
