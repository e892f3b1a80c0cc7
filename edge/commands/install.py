"""Put this program on the board, and start it as a service. It takes the options of `run`.

With no bundle it monitors wear and flash, and learns the thermal reference in the first 7 days. Run it again to
upgrade: the state is kept, and so are the bundles and the options unless you give others.

  sudo python3 boardlife.pyz install
  sudo python3 boardlife.pyz install soc.blm --prom /run/boardlife/boardlife.prom
"""

from __future__ import annotations

import argparse
import os
import sys
import time
from contextlib import closing

from edge.bundle import packed
from edge.bundle.reader import load_bundle
from edge.commands import channels, run, service_setup, status
from edge.commands.config import parse_with_config
from edge.install import installation, runtime
from edge.install.installation import RUNTIME, STAGING, InitSystem, Setup, bundle_path
from edge.install.job import Job, barrier, check_state_folder, unreachable
from edge.install.systemd import Systemd
from edge.install.target import Target, open_target
from edge.outputs.console import Console
from edge.state.checkpoint import read_checkpoint
from edge.state.slots import read_latest
from edge.state.storage import volatility
from firmware_bridge.compat.modules import how_to_get
from firmware_bridge.errors import BoardlifeError, UsageError, file_error
from firmware_bridge.sources.sysfs.source import Sysfs

_LEARN = "7d"
_IMAGE_PYTHON = "/usr/bin/python3"
_PATIENCE_S, _POLL_S = 180.0, 0.5


def configure(parser: argparse.ArgumentParser) -> None:
    run.configure(parser)
    parser.add_argument("--root", metavar="DIR", help="place the files in this folder, for an image, and start nothing")


def _packed_bundles() -> dict[str, bytes]:
    """The monitors among them, as `run` chooses."""
    return {name: packed.read(name) for name in packed.NAMES if load_bundle(name).spec}


def _choose(args: argparse.Namespace, target: Target, earlier: Setup) -> tuple[list[str], dict[str, bytes], Setup]:
    """The options and the bundles to install, and what a later `install` should know of them."""
    paths, options = service_setup.split_arguments(args.parser, args.argv, omit=("--root", "--json"))
    earlier_paths, earlier_options = service_setup.split_arguments(args.parser, earlier.arguments)
    own = _packed_bundles()
    offered = own or earlier.bundles
    if own and not all(os.path.basename(path) in own for path in earlier_paths):
        earlier_paths = []  # this file was packed for other monitors
    bundles = {os.path.basename(path): load_bundle(path).data for path in paths}
    if len(bundles) < len(paths):
        raise UsageError("two bundles have the same file name, which names the monitor: rename one")
    for path in () if args.bundles else earlier_paths:
        name = os.path.basename(path)
        bundles[name] = offered.get(name) or load_bundle(target.path(path)).data
    options = options or earlier_options
    if bundles or parse_with_config(args.parser, options).bundles:
        return options, bundles, Setup([*map(bundle_path, bundles), *options], {})
    return options, offered, Setup(options, offered)


def _default_bundles(args: argparse.Namespace, is_board: bool, console: Console) -> list[str]:
    """Those that the source has the channels for, as far as that can be known."""
    if args.serial or not is_board:
        return ["wear.blm"] if args.serial else ["wear.blm", "flash.blm"]
    with closing(Sysfs(args.sysfs, 1.0, console.warn, ["flash_wear"])) as source:
        names = {column.name for column in source.columns}
    has_temp = "temp" in names or channels.origin("temp", args.map) != "temp"
    has_flash = bool(names & {"flash_wear", "emmc_pre_eol"})
    if not has_temp and not has_flash:
        raise BoardlifeError(
            "this board shows no temperature sensor and no flash wear, so there is nothing to monitor: "
            "`doctor` lists what it offers"
        )
    if not has_temp:
        console.warn("this board shows no temperature sensor, so only its flash is monitored: see `doctor`")
    if not has_flash:
        console.warn(
            "this board's flash does not report its wear, so that is not monitored: "
            "for an SD card, add a bundle from `train flash --endurance`"
        )
    return ["wear.blm"] * has_temp + ["flash.blm"] * has_flash


def _interpreter(target: Target, engine: str) -> str:
    """The copy needs nothing from a virtual environment, which may be deleted, unless it runs onnxruntime."""
    if not target.is_live:
        return _IMAGE_PYTHON
    is_virtual = sys.prefix != sys.base_prefix or barrier(sys.executable, target.user())
    return os.path.realpath(sys.executable) if is_virtual and engine != "onnx" else sys.executable


def _stage(given: argparse.Namespace, target: Target, console: Console) -> tuple[Job, Setup]:
    """Write the bundles to the staging folder, and check that they can run as a service."""
    earlier = installation.earlier_setup(target)
    options, bundles, setup = _choose(given, target, earlier)
    args = parse_with_config(given.parser, options)
    state = installation.installed_state(target)
    if not args.state and not target.has(RUNTIME):  # a unit from `service` has it among its options
        state = parse_with_config(given.parser, earlier.arguments).state or state
    options = [*options, *service_setup.complete_options(args, state)]
    is_board = target.is_live or args.sysfs != "/"
    if not bundles and not args.bundles:
        bundles = {name: runtime.default_bundle(name) for name in _default_bundles(args, is_board, console)}
        if "wear.blm" in bundles and not args.learn:
            options += ["--learn", _LEARN]
    console.print_text(f"Installing {', '.join([*bundles, *args.bundles])}, with {' '.join(options)}")
    for name, data in bundles.items():
        target.write(bundle_path(name, STAGING), data)
    python = _interpreter(target, args.engine)
    job = service_setup.job(args, [python, RUNTIME, "run", *map(bundle_path, bundles), *options], target.user())
    job = job._replace(inputs=[python, *job.inputs, *args.bundles])
    staged = [target.path(bundle_path(name, STAGING)) for name in bundles]
    service_setup.check_channels(parse_with_config(given.parser, [*staged, *options]), is_board)
    check_state_folder(target.path(job.state))
    if target.is_live:
        if job.user.uid < 0:
            raise BoardlifeError("this system has no user `daemon` to run the service as: add a user `boardlife`")
        if faults := unreachable(job):
            raise BoardlifeError(next(iter(faults.values())))
    return job, setup


def _samples_saved(state: str) -> int:
    """Of the monitors that were running at the last save."""
    if not read_latest(state, lambda _: None):
        return 0
    return sum(own["samples"] for own in read_checkpoint(state, lambda _: None, whole=False).summary["monitors"])


def _start(init: InitSystem, state: str, console: Console) -> None:
    before = _samples_saved(state)
    if not init.start():
        raise BoardlifeError(f"the service is installed, but did not start: see {init.log_hint}")
    console.print_text("Started. Waiting for the first sample to be saved, which can take a minute.")
    deadline = time.monotonic() + _PATIENCE_S
    while _samples_saved(state) in (0, before):
        if time.monotonic() > deadline:
            raise BoardlifeError(f"the service is installed, but has saved no sample yet: see {init.log_hint}")
        time.sleep(_POLL_S)


def _print_status(state: str, as_json: bool) -> None:
    parser = argparse.ArgumentParser(formatter_class=lambda prog: argparse.HelpFormatter(prog, width=100))
    status.configure(parser)
    status.main(parser.parse_args(["--state", state, *["--json"] * as_json]))


def main(args: argparse.Namespace) -> int:
    target, console = open_target(args.root, "install"), Console(args.json)
    init, umask = installation.init_system(target), os.umask(0o022)
    try:
        target.remove(STAGING)
        job, setup = _stage(args, target, console)
        installation.place(target, init, job, setup)
    except OSError as error:
        raise file_error(error.filename or target.path(installation.HOME), "install", error) from None
    finally:
        os.umask(umask)
        if target.has(STAGING):
            target.remove(STAGING)
            target.remove_if_empty(installation.HOME)
    if isinstance(init, Systemd) and not job.can_notify:
        console.warn(f"this Python has no sockets, so no watchdog will restart a hung monitor: {how_to_get('socket')}")
    if target.is_live and (problem := volatility(target.path(job.state))):
        console.warn(f"{problem}, with --state")
    event = {"event": "install", "program": RUNTIME, "service": init.path, "state": job.state, "user": job.user.name}
    console.result(event, f"Installed {RUNTIME} and {init.path}. The state is in {job.state}.")
    if target.is_live:
        _start(init, target.path(job.state), console)
        _print_status(target.path(job.state), args.json)
    return 0
