"""A job as a systemd unit."""

from __future__ import annotations

import re

from edge.install.job import PREPARE_STATE, Job, private_state
from edge.install.target import Target, call

UNIT = "/etc/systemd/system/boardlife.service"
_WANTED = "/etc/systemd/system/multi-user.target.wants/boardlife.service"
# No setting here may need a write to the disk (StateDirectory, PrivateTmp, DynamicUser), or the service would not
# start on a full or read-only one. Nor may any make a mount namespace (ProtectSystem, PrivateDevices and their like):
# its copy of a read-only mount stays read-only after the disk is remounted. The user's lack of rights does their work.
_TEMPLATE = """\
[Unit]
Description=boardlife: health index and remaining life
StartLimitIntervalSec=0
RequiresMountsFor={state}

[Service]
{supervision}
ExecStart={command}
ExecStartPre=-+{prepare}
Restart=always
RestartSec=30
TimeoutStartSec=15min
MemoryMax={memory_mb}M
Nice=10
Environment=ORT_DISABLE_TELEMETRY=1
User={user}
UMask=0022
{access}
CapabilityBoundingSet=
DevicePolicy=closed
LockPersonality=yes
MemoryDenyWriteExecute=yes
NoNewPrivileges=yes
ProtectClock=yes
ProtectHostname=yes
RestrictNamespaces=yes
RestrictRealtime=yes
RestrictSUIDSGID=yes
SystemCallArchitectures=native
SystemCallFilter=@system-service

[Install]
WantedBy=multi-user.target
"""


def _word(text: str) -> str:
    """As systemd reads it back, with nothing expanded."""
    text = text.replace("%", "%%")
    if re.fullmatch(r"[\w/.:=+,@%$-]+", text):
        return text
    text = re.sub(r"[\x00-\x1f]", lambda found: f"\\x{ord(found[0]):02x}", re.sub(r'["\\]', r"\\\g<0>", text))
    return f'"{text}"'


def _command_line(words: list[str]) -> str:
    return " ".join(_word(word).replace("$", "$$") for word in words)


def unit(job: Job) -> str:
    """The text of the unit."""
    access = [f"RuntimeDirectory={_word(folder.removeprefix('/run/'))}" for folder in job.runtime_folders()]
    if access:
        access.append("RuntimeDirectoryPreserve=yes")  # another unit may use the same folder
    if job.opens_port:
        access += ["SupplementaryGroups=dialout", "DeviceAllow=char-tty* rw", "DeviceAllow=char-pts rw"]
    access.append(f"RestrictAddressFamilies=AF_UNIX{' AF_INET AF_INET6' * job.uses_network}")
    prepare = ["/bin/sh", "-c", PREPARE_STATE, "boardlife", job.state, job.user.name, private_state(job.state)]
    return _TEMPLATE.format(
        state=_word(job.state),
        supervision="Type=notify\nWatchdogSec=120" if job.can_notify else "Type=simple",
        prepare=_command_line(prepare),
        command=_command_line(job.command),
        memory_mb=job.memory_mb,
        user=job.user.name,
        access="\n".join(access),
    )


def command_of(text: str) -> list[str]:
    """The words of a unit's ExecStart, as `unit` writes it."""

    def unescape(found: re.Match[str]) -> str:
        return chr(int(found[1], 16)) if found[1] else found[2]

    line = "".join(re.findall(r"^ExecStart=(.*)", text.replace("\\\n", " "), re.MULTILINE)[-1:])
    words = re.findall(r""""((?:[^"\\]|\\.)*)"|'([^']*)'|(\S+)""", line.replace("%%", "%").replace("$$", "$"))
    return [re.sub(r"\\(?:x(\w\w)|(.))", unescape, "".join(parts)) for parts in words]


class Systemd:
    """An `InitSystem`."""

    path, log_hint = UNIT, "journalctl -u boardlife"

    def __init__(self, target: Target) -> None:
        self._target = target

    def add(self, job: Job) -> None:
        self._target.write(UNIT, unit(job))
        self._target.link(_WANTED, UNIT)

    def remove(self) -> None:
        self._target.remove(_WANTED)
        self._target.remove(UNIT)
        if self._target.is_live:
            call("systemctl", "daemon-reload")

    def start(self) -> bool:
        return not (call("systemctl", "daemon-reload") or call("systemctl", "start", "boardlife.service"))

    def stop(self) -> bool:
        return not call("systemctl", "stop", "boardlife.service")
