"""What `service` and `install` share: they turn the options of `run` into a job, once it is known to work here."""

from __future__ import annotations

import argparse
import importlib
import os
from collections.abc import Sequence
from contextlib import ExitStack

from edge.bundle import packed
from edge.commands import run
from edge.commands.config import PATHS
from edge.commands.run_learning import open_learner
from edge.commands.run_setup import bind_channels, open_source, sampling_period_s
from edge.install.job import Job
from edge.install.target import User
from edge.outputs.console import Console
from edge.state.storage import DEFAULT_FOLDER
from firmware_bridge.errors import UsageError

_PATH_OPTIONS = [f"--{name}" for name in (*PATHS, "config")]


def split_arguments(
    parser: argparse.ArgumentParser, arguments: Sequence[str], omit: Sequence[str] = ()
) -> tuple[list[str], list[str]]:
    """The bundles and the options of a command line. A service starts elsewhere, so paths become absolute."""
    bundles, options, rest = [], [], list(arguments)
    while rest:
        word = rest.pop(0)
        option, equals, value = word.partition("=")
        action = parser._option_string_actions.get(option)
        if action is None:
            is_packed = word in packed.NAMES and not os.path.exists(word)
            bundles += [] if word == "--" else [word if is_packed else os.path.abspath(word)]
            continue
        follows = not equals and rest and action.nargs != 0 and not (action.nargs == "?" and rest[0].startswith("-"))
        value = rest.pop(0) if follows else value
        value = os.path.abspath(value) if value and option in _PATH_OPTIONS else value
        if option not in omit:
            options += [option, value] if follows else [option + equals + value]
    return bundles, options


def complete_options(args: argparse.Namespace, state: str = DEFAULT_FOLDER) -> list[str]:
    """Give `args` a source and a state folder where it has none, and return the options that say so."""
    if args.log or args.samples or args.duration:
        raise UsageError("a service watches --sysfs or --serial for good: leave out --log, --samples and --duration")
    added = []
    if not args.serial and not args.sysfs:
        args.sysfs, added = "/", ["--sysfs"]
    if not args.state:
        args.state, added = state, [*added, "--state", state]
    return added


def check_channels(args: argparse.Namespace, is_board: bool = True) -> None:
    """Raise BoardlifeError if the monitors do not load, or if `is_board` and its sysfs lacks one of their channels.

    A serial port is not opened: that would reset many a rig, and take readings from a running service.
    """
    pipelines = run.load(args)
    if is_board and args.sysfs:
        with ExitStack() as stack:
            source = open_source(args, pipelines, Console().warn, stack)
            if args.learn:
                pipelines.append(open_learner(args, source, None, sampling_period_s(args, pipelines)))
            bind_channels(source, pipelines, args)


def _has_sockets() -> bool:
    try:
        importlib.import_module("_socket")
    except ImportError:
        return False
    return True


def job(args: argparse.Namespace, command: list[str], user: User) -> Job:
    """The job of a command that runs with these completed options."""
    opens_port = bool(args.serial) and "://" not in args.serial
    return Job(
        command,
        user,
        os.path.abspath(args.state),
        inputs=[os.path.abspath(path) for path in (args.config, args.sysfs) if path],
        outputs=[os.path.abspath(path) for path in (args.prom, args.trace, args.record) if path],
        opens_port=opens_port,
        uses_network=bool(args.on_event or (args.serial and not opens_port)),
        can_notify=_has_sockets(),
        memory_mb=256 if args.engine == "onnx" else 128 if args.on_event else 48,
    )
