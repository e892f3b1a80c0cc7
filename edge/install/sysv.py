"""A job as an init script, for BusyBox's init or SysV's."""

from __future__ import annotations

import re

from edge.install.job import PREPARE_STATE, Job, private_state
from edge.install.target import Target, call

SCRIPT = "/etc/init.d/boardlife"
_BUSYBOX_LINK = "/etc/init.d/S90boardlife"  # its rcS runs S??* with `start`, and its rcK with `stop`
_RUNLEVEL_LINKS = {f"/etc/rc{level}.d": "S90boardlife" if 2 <= level <= 5 else "K10boardlife" for level in range(7)}
_TEMPLATE = """\
#!/bin/sh
### BEGIN INIT INFO
# Provides:          boardlife
# Required-Start:    $local_fs $remote_fs
# Required-Stop:     $local_fs $remote_fs
# Default-Start:     2 3 4 5
# Default-Stop:      0 1 6
# Short-Description: health index and remaining life
### END INIT INFO

PATH=$PATH:/sbin:/usr/sbin:/bin:/usr/bin
PIDFILE=/var/run/boardlife.pid

is_running() {{
    pid=$(cat $PIDFILE 2>/dev/null) && grep -qs supervise "/proc/$pid/cmdline"
}}

log() {{
    trap '' TERM  # it ends with its input, after the monitor's last words
    logger -t boardlife || cat >/dev/null
}}

case "$1" in
start)
    is_running && exit
    umask 022
    {prepare}
    rm -f $PIDFILE
    start-stop-daemon -S -b -m -p $PIDFILE -c {user} -x /bin/sh -- {script} supervise
    ;;
supervise)  # `start` runs this in a process group of its own
    trap 'trap "" TERM; kill 0; wait; exit' TERM
    export ORT_DISABLE_TELEMETRY=1
    renice 10 -p $$ >/dev/null 2>&1
    while :; do
        {command} 2>&1 | log &
        wait
        sleep 30 &
        wait
    done
    ;;
stop)
    is_running && kill "$pid"
    waited=0
    while is_running; do
        [ $((waited += 1)) -le 90 ] || exit 1
        sleep 1
    done
    rm -f $PIDFILE
    ;;
restart | force-reload)
    "$0" stop && "$0" start
    ;;
status)
    is_running && echo "boardlife is running" && exit
    echo "boardlife is not running"
    exit 3
    ;;
*)
    echo "usage: $0 start|stop|restart|status" >&2
    exit 2
    ;;
esac
"""


def _command_line(words: list[str]) -> str:
    """As the shell reads it back, with nothing expanded."""
    return " ".join(w if re.fullmatch(r"[\w/.:=+,@%-]+", w) else "'" + w.replace("'", "'\\''") + "'" for w in words)


def script(job: Job) -> str:
    """The text of the init script. It restarts a monitor that has died, but cannot tell one that hangs."""
    prepare = [["sh", "-c", PREPARE_STATE, "boardlife", job.state, job.user.name, private_state(job.state)]]
    for folder in job.runtime_folders():
        prepare += [["mkdir", "-p", folder], ["chown", job.user.name, folder]]
    return _TEMPLATE.format(
        prepare="\n    ".join(map(_command_line, prepare)),
        user=job.user.name + ":dialout" * job.opens_port,
        script=SCRIPT,
        command=_command_line(job.command),
    )


class SysV:
    """An `InitSystem`."""

    path, log_hint = SCRIPT, "the system log"

    def __init__(self, target: Target) -> None:
        self._target = target

    def _links(self) -> list[str]:
        links = [f"{folder}/{name}" for folder, name in _RUNLEVEL_LINKS.items() if self._target.has(folder)]
        return links or [_BUSYBOX_LINK]

    def _has_insserv(self) -> bool:
        """Debian's SysV starts only what is in the dependency files that this program writes."""
        return self._target.is_live and self._target.has("/sbin/insserv")

    def add(self, job: Job) -> None:
        self._target.write(SCRIPT, script(job), 0o755)
        if self._has_insserv() and not call("/sbin/insserv", "boardlife"):
            return
        for link in self._links():
            self._target.link(link, SCRIPT)

    def remove(self) -> None:
        if self._has_insserv():
            call("/sbin/insserv", "-r", "boardlife")
        for path in (*self._links(), SCRIPT):
            self._target.remove(path)

    def start(self) -> bool:
        return not call(self._target.path(SCRIPT), "start")

    def stop(self) -> bool:
        return not call(self._target.path(SCRIPT), "stop")
