"""The files of an installed service: where they lie, and how they are placed, found again and removed."""

from __future__ import annotations

import os

from edge.bundle import packed
from edge.install import runtime, systemd
from edge.install.job import PREPARE_STATE, Job, private_state
from edge.install.systemd import Systemd
from edge.install.sysv import SysV
from edge.install.target import Target, call
from edge.state.storage import DEFAULT_FOLDER, POINTER
from firmware_bridge.compat import json_text
from firmware_bridge.errors import BoardlifeError
from firmware_bridge.typed import NamedTuple, Protocol

HOME = "/opt/boardlife"  # users keep files of their own here too
RUNTIME, STAGING, _RETIRED = (f"{HOME}/runtime{suffix}" for suffix in ("", ".new", ".old"))
_RECORD = "installed.json"
_COMMANDS = ("/usr/local/bin/boardlife", "/usr/bin/boardlife")


class InitSystem(Protocol):
    """What starts the service at each boot."""

    path: str  # of the service's file
    log_hint: str  # where its messages go

    def add(self, job: Job) -> None:
        """Write the service's file, and enable it. Raises OSError."""

    def remove(self) -> None:
        """Undo `add`. Raises OSError."""

    def start(self) -> bool:
        """Whether it started."""

    def stop(self) -> bool:
        """Whether it stopped, having saved its state."""


class Setup(NamedTuple):
    """What a service was asked to run, less what `install` adds by default."""

    arguments: list[str]  # of `run`
    bundles: dict[str, bytes]  # those that were packed, by file name


def init_system(target: Target) -> InitSystem:
    """The one that is running, or the one that an image holds."""
    if target.is_live:
        return Systemd(target) if target.has("/run/systemd/system") else SysV(target)
    has_systemd = target.has("/lib/systemd/systemd") or target.has("/usr/lib/systemd/systemd")
    return Systemd(target) if has_systemd or not target.has("/etc/init.d") else SysV(target)


def bundle_path(name: str, folder: str = RUNTIME) -> str:
    """Where the installed copy of a bundle lies."""
    return f"{folder}/{packed.FOLDER}/{name}"


def earlier_setup(target: Target) -> Setup:
    """That of an earlier `install`, or else of a unit that `service` printed; empty if there is neither."""
    if text := target.read(f"{RUNTIME}/{_RECORD}"):
        try:
            record, bundles = json_text.loads(text), {}
            for name in record["packed"]:
                with open(target.path(bundle_path(name)), "rb") as file:
                    bundles[name] = file.read()
            return Setup(record["arguments"], bundles)
        except (ValueError, LookupError, TypeError):
            raise BoardlifeError(f"{RUNTIME}/{_RECORD}: it is damaged: delete it, and give the options again") from None
    words = systemd.command_of(target.read(systemd.UNIT))
    if "run" not in words:
        return Setup([], {})
    program, arguments = target.path(words[words.index("run") - 1]), words[words.index("run") + 1 :]
    try:
        files = runtime.archive_files(program, f"{packed.FOLDER}/")
    except ImportError:  # it ran from a pip install, or the file is gone
        files = {}
    return Setup(arguments, {os.path.basename(name): data for name, data in files.items()})


def installed_state(target: Target) -> str:
    """The state folder of the installed service, or the default one."""
    return target.read(POINTER).rstrip("\n") or DEFAULT_FOLDER


def _is_our_command(target: Target, path: str) -> bool:
    return os.path.realpath(target.path(path)) == os.path.realpath(target.path(f"{RUNTIME}/__main__.py"))


def stop(target: Target, init: InitSystem) -> None:
    """Stop the service, if there is one. Raises BoardlifeError if it goes on."""
    if target.is_live and target.has(init.path) and not init.stop():
        raise BoardlifeError(f"the service did not stop, so it is left as it was: see {init.log_hint}")


def _prepare_state(target: Target, job: Job) -> None:
    may_chown = job.user.uid >= 0 and not os.geteuid()  # otherwise the service does it, at its first start
    owner = f"{job.user.uid}:{job.user.gid}" if may_chown else str(os.geteuid())
    private = private_state(job.state) and target.path(private_state(job.state))
    if call("/bin/sh", "-c", PREPARE_STATE, "boardlife", target.path(job.state), owner, private):
        raise BoardlifeError(f"{job.state}: cannot make it the service's state folder: choose another with --state")


def place(target: Target, init: InitSystem, job: Job, setup: Setup) -> None:
    """Complete the staged folder, which holds the bundles, and put it and the service in place of any earlier ones.

    The earlier service runs on until all that could fill the disk is written. Raises OSError or BoardlifeError.
    """
    runtime.copy_program(target, STAGING, job.command[0])
    target.write(f"{STAGING}/{_RECORD}", json_text.dumps({"arguments": setup.arguments, "packed": list(setup.bundles)}))
    if target.is_live:
        os.sync()
    stop(target, init)
    try:
        _prepare_state(target, job)
    except BoardlifeError:
        if target.is_live and target.has(init.path):
            init.start()
        raise
    target.remove(_RETIRED)
    if target.has(RUNTIME):
        os.rename(target.path(RUNTIME), target.path(_RETIRED))
    os.rename(target.path(STAGING), target.path(RUNTIME))
    target.remove(_RETIRED)
    if not any(map(target.has, _COMMANDS)):  # pip's own command is left alone
        is_small = target.has("/usr/bin") and not target.has("/usr/local/bin")
        target.link(_COMMANDS[is_small], f"{RUNTIME}/__main__.py")
    target.remove(POINTER)
    if job.state != DEFAULT_FOLDER:
        target.write(POINTER, f"{job.state}\n")
    init.add(job)
    if target.is_live:
        os.sync()


def remove(target: Target, init: InitSystem) -> None:
    """Stop the service and delete what `place` wrote, except the state and the note of where it is.

    Raises OSError or BoardlifeError.
    """
    stop(target, init)
    init.remove()
    commands = [path for path in _COMMANDS if _is_our_command(target, path)]
    for path in (*commands, RUNTIME, STAGING, _RETIRED):
        target.remove(path)
    target.remove_if_empty(HOME)


def purge(target: Target, state: str) -> None:
    """Delete the state, and the note of where it was. Raises OSError."""
    for path in filter(None, (state, private_state(state), POINTER)):
        target.remove(path)
    target.remove_if_empty(os.path.dirname(POINTER))
