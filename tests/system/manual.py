"""The commands on a page of the manual, and stand-ins for the hardware that they need."""

import contextlib
import os
import random
import re
import threading
import time
import tty

from support import ROOT, sysfs_tree


def blocks(page, language="sh"):
    return re.findall(rf"^```{language}\n(.*?)^```", (ROOT / page).read_text(), re.DOTALL | re.MULTILINE)


def commands(block):
    return block.replace("\\\n", " ").splitlines()


@contextlib.contextmanager
def _beside(job):
    stop = threading.Event()
    thread = threading.Thread(target=job, args=[stop])
    thread.start()
    try:
        yield
    finally:
        stop.set()
        thread.join()


def simulated_board():
    """A sysfs tree, `root`, whose temperature follows its load within a third of a second."""
    room = {"sys/class/hwmon/hwmon0/name": "lm75", "sys/class/hwmon/hwmon0/temp1_input": "22000"}
    root, loads = sysfs_tree("root", room).resolve(), random.Random(0)

    def live(stop):
        temp, busy, idle, load, last = 40.0, 0.0, 0.0, 0.0, time.monotonic()
        with (
            open(root / "sys/class/thermal/thermal_zone1/temp", "r+b") as zone,
            open(root / "proc/stat", "r+b") as stat,
        ):
            while not stop.wait(0.004):
                dt, last = time.monotonic() - last, time.monotonic()
                temp += (40 + 30 * load - temp) * min(dt / 0.3, 1)
                busy, idle = busy + 1e4 * dt * load, idle + 1e4 * dt * (1 - load)
                load = loads.choice([0, 0.3, 0.7, 1]) if loads.random() < 3 * dt else load
                os.pwrite(zone.fileno(), b"%5d\n" % (1000 * temp), 0)
                os.pwrite(stat.fileno(), b"cpu  %9d 0 0 %9d 0 0 0 0 0 0\n" % (busy, idle), 0)

    return _beside(live)


def simulated_rigs():
    """Two pseudo-terminals: `sketch` prints its readings, and `meter` answers queries."""
    ends = [os.openpty() for _ in range(2)]
    for name, (ours, theirs) in zip(("sketch", "meter"), ends):
        tty.setraw(theirs)
        os.set_blocking(ours, False)
        os.symlink(os.ttyname(theirs), name)

    def live(stop):
        (sketch, _), (meter, _) = ends
        while not stop.wait(0.02):
            with contextlib.suppress(BlockingIOError):
                os.write(sketch, b"temp:23.75,A0:512,s1:1,s2:2,s3:3,s4:4\r\n")
            with contextlib.suppress(BlockingIOError):
                os.write(meter, b"+2.35000000E+01\n" * os.read(meter, 99).count(b"\n"))
        for end in (*ends[0], *ends[1]):
            os.close(end)

    return _beside(live)
