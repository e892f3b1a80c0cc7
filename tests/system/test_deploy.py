"""From a recording to a monitor that is killed and resumes, with the packed file on a board's own Python."""

import json
import shlex
import signal
import subprocess
import sys
import time
from pathlib import Path

from manual import simulated_board
from support import call, cli, wait_for


def test_pack_record_train_run_kill_resume_status(board_python):
    def as_here(line):
        """The board's Python sees no installed package, and an hour takes eight seconds."""
        line = line.replace("python3 ", f"{shlex.join(map(str, board_python))} -I -S ").replace(" 1h", " 8s")
        line = line.replace("--sysfs", "--sysfs root --period 20ms")
        return f"exec {Path(sys.executable).parent}/{line}" if line.startswith("boardlife") else f"exec {line}"

    def monitor_until(number, condition):
        with subprocess.Popen(as_here(monitor), shell=True, stdout=subprocess.PIPE, text=True) as process:
            wait_for(condition)
            time.sleep(1)
            process.send_signal(number)
            return process.communicate()[0]

    def saves():
        return [path.read_bytes() for path in sorted(Path("state").glob("slot-?"))]

    preparations = (
        "boardlife pack -o boardlife.pyz",
        "python3 boardlife.pyz read --sysfs --exercise --duration 1h > healthy.csv",
        "boardlife train thermal healthy.csv --mttf 10y -o soc.blm",
        "boardlife train wear -o wear.blm",
        "boardlife pack soc.blm wear.blm -o boardlife.pyz",
    )
    monitor, status = "python3 boardlife.pyz run --sysfs --state state", "python3 boardlife.pyz status --state state"
    with simulated_board():
        for line in preparations:
            call("sh", "-c", as_here(line)).ok()
        assert "native engine" in monitor_until(signal.SIGINT, saves)
        first, before = cli("status", "--state", "state", "--json").summary, saves()
        monitor_until(signal.SIGKILL, lambda: saves() != before)
        killed, before = call("sh", "-c", as_here(status)), saves()
        monitor_until(signal.SIGTERM, lambda: saves() != before)
    assert (killed.status, "it was killed" in killed.out) == (3, True)
    assert call("sh", "-c", as_here(status)).ok().out.startswith("OK: ")
    last = json.loads(call("sh", "-c", as_here(status.replace("status", "status --json"))).out)
    assert [own["name"] for own in last["monitors"]] == ["soc", "wear"]
    assert 0 < first["samples"] < last["samples"]
    assert 0 < first["monitors"][1]["hi"] < last["monitors"][1]["hi"]
    assert "is recorded" in call("sh", "-c", as_here("python3 boardlife.pyz reset --state state --repair")).ok().out
