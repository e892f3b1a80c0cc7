"""Kills a monitor that saves after every sample, at random moments. It forks, so it runs apart from pytest."""

import itertools
import os
import random
import signal
import sys
import time

from edge import Monitor
from edge.resume import store as state
from edge.state.checkpoint import read_checkpoint

bundle, kills = sys.argv[1], int(sys.argv[2])
state._FIRST_WAIT_S = 0.0


def take(monitor, number):
    monitor.update(2.0 * number, {"temp": 45 + number % 7, "cpu_load": 10 * (number % 11)})


def work(report):
    monitor = Monitor.load(bundle, state="state")
    for number in itertools.count(monitor.status()["samples"]):
        os.write(report, number.to_bytes(8, "little"))
        take(monitor, number)


uncut, moments = Monitor.load(bundle), random.Random(0)
for _ in range(kills):
    heard, report = os.pipe()
    if not (worker := os.fork()):
        try:
            work(report)
        finally:
            os._exit(1)
    os.close(report)
    with open(heard, "rb") as pipe:
        first = pipe.read(8)
        time.sleep(moments.random() * 0.005)
        os.kill(worker, signal.SIGKILL)
        assert os.waitpid(worker, 0)[1] == signal.SIGKILL
        finished = int.from_bytes((first + pipe.read())[-8:], "little")
    saved = read_checkpoint("state", sys.exit).summary["monitors"][0]
    assert saved["samples"] in (finished, finished + 1)
    for number in range(uncut.status()["samples"], saved["samples"]):
        take(uncut, number)
    assert saved == uncut.status()
assert saved["samples"] > 10
print(kills, "kills")
