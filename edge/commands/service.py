"""Print a hardened systemd unit that runs these monitors. It takes the options of `run`.

boardlife service /opt/boardlife/soc.blm --sysfs > /etc/systemd/system/boardlife.service
"""

from __future__ import annotations

import argparse
import os
import re
import sys

from edge.bundle import packed
from edge.commands import run
from edge.commands.config import PATHS
from edge.commands.serial_options import FREE_TEXT
from edge.outputs.console import Console
from firmware_bridge.errors import UsageError

_STATES, _RUNTIME = "/var/lib/", "/run/"
_UNIT = """\
[Unit]
Description=boardlife: health index and remaining life
StartLimitIntervalSec=0

[Service]
Type=notify
ExecStart={command}
Restart=always
RestartSec=30
TimeoutStartSec=15min
WatchdogSec=120
MemoryMax={memory}
Nice=10
Environment=ORT_DISABLE_TELEMETRY=1
User=boardlife
DynamicUser=yes
{access}
CapabilityBoundingSet=
LockPersonality=yes
MemoryDenyWriteExecute=yes
NoNewPrivileges=yes
ProtectControlGroups=yes
ProtectHome=read-only
ProtectHostname=yes
ProtectKernelLogs=yes
ProtectKernelModules=yes
ProtectKernelTunables=yes
ProtectProc=invisible
ProtectSystem=strict
RestrictNamespaces=yes
RestrictRealtime=yes
SystemCallArchitectures=native
SystemCallFilter=@system-service

[Install]
WantedBy=multi-user.target
"""

configure = run.configure


def _word(text: str) -> str:
    """As systemd reads it back, with nothing expanded."""
    text = text.replace("%", "%%")
    if re.fullmatch(r"[\w/.:=+,@%$-]+", text):
        return text
    text = re.sub(r"[\x00-\x1f]", lambda found: f"\\x{ord(found[0]):02x}", re.sub(r'["\\]', r"\\\g<0>", text))
    return f'"{text}"'


def _command(args: argparse.Namespace) -> list[str]:
    """The service starts elsewhere, so each path is made absolute."""
    values = [
        value for name in (*PATHS, "config") for value in (args.bundles if name == "bundles" else [vars(args)[name]])
    ]
    paths = {value for value in values if value and (os.path.exists(value) or value not in packed.NAMES)}
    words = [sys.executable, *([packed.ROOT] if os.path.isfile(packed.ROOT) else ["-m", "edge"]), "run"]
    for before, word in zip(["", *args.argv], args.argv):
        option, equals, value = word.partition("=") if word.startswith("--") else ("", "", word)
        is_path = value in paths and (option or before) not in [f"--{name}" for name in FREE_TEXT]
        words.append(option + equals + (os.path.abspath(value) if is_path else value))
    return words


def _access(args: argparse.Namespace, state: str) -> list[str]:
    folders = [
        state,
        *(os.path.dirname(os.path.abspath(path)) for path in (args.prom, args.trace, args.record) if path),
    ]
    lines = []
    for folder in dict.fromkeys(folders):
        if folder == state and state.startswith(_STATES):
            lines.append(f"StateDirectory={_word(state.removeprefix(_STATES))}")
        elif folder.startswith(f"{_RUNTIME}boardlife"):
            lines.append(f"RuntimeDirectory={_word(folder.removeprefix(_RUNTIME))}")
        elif not folder.startswith(state + os.sep):
            lines.append(f"ReadWritePaths={_word(folder)}")
    device = args.serial and "://" not in args.serial
    lines += ["SupplementaryGroups=dialout", "DevicePolicy=closed"] if device else ["PrivateDevices=yes"]
    lines += [f"DeviceAllow=char-{kind} rw" for kind in ("tty*", "pts") if device]
    networked = args.on_event or (args.serial and not device)
    return [*lines, f"RestrictAddressFamilies=AF_UNIX{' AF_INET AF_INET6' * bool(networked)}"]


def main(args: argparse.Namespace) -> int:
    if args.log or args.samples or args.duration:
        raise UsageError("a service watches --sysfs or --serial for good: leave out --log, --samples and --duration")
    extra = [] if args.serial or args.sysfs else ["--sysfs"]
    args.sysfs = "/" if extra else args.sysfs
    run.load(args)
    state = os.path.abspath(args.state or f"{_STATES}boardlife")
    words = _command(args) + extra + ([] if args.state else ["--state", state])
    if private := [word for word in words if re.match(r"(--\S+=)?/(root|tmp|var/tmp)/", word)]:
        Console().warn(
            f"the service will not be able to reach {private[0]}: move it under /opt, and print the unit again"
        )
    command = " ".join(_word(word).replace("$", "$$") for word in words)
    memory = "256M" if args.engine == "onnx" else "128M" if args.on_event else "48M"
    sys.stdout.write(_UNIT.format(command=command, memory=memory, access="\n".join(_access(args, state))))
    return 0
