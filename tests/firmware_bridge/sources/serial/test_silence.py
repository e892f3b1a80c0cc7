"""A rig that stops, on a simulated port and clock."""

import json
import struct
import time
from itertools import pairwise

import pytest
from support import cli, write

from edge.health import alarms
from firmware_bridge import BoardlifeError
from firmware_bridge.sources import live
from firmware_bridge.sources.logs.log import LogOptions
from firmware_bridge.sources.serial import connection, frames, port
from firmware_bridge.sources.serial.rig import Rig
from firmware_bridge.sources.source import ScaledColumn


class Bench:
    """In place of both a port and `time`. `says` gives what the rig sends in each second."""

    name, baud, is_open, CLOCK_BOOTTIME = "port", 9600, True, 7

    def __init__(self, monkeypatch, says, unplugged_at=1e9, suspended_at=1e9):
        self.says, self.unplugged_at, self.suspended_at, self.awake = says, unplugged_at, suspended_at, 0.0
        monkeypatch.setattr(live, "time", self)
        monkeypatch.setattr(connection, "time", self)
        monkeypatch.setattr(alarms, "time", self)
        monkeypatch.setattr(port, "Port", lambda *_: self)

    def monotonic(self):
        return self.awake

    def clock_gettime(self, _):
        return self.awake + 30 * (self.awake > self.suspended_at)

    def time(self):
        return 0.0

    def sleep(self, seconds):
        self.awake += max(seconds, 1e-3)

    def read(self):
        self.awake += 1
        if self.awake > self.unplugged_at:
            self.is_open = False
            raise port.PortError("lost")
        return self.says(int(self.awake))

    def open(self):
        raise BoardlifeError("no such port")

    def has_more(self):
        return False

    def write(self, _):
        pass

    def close(self):
        pass


def gaps(bench, duration, queries=(), period=0):
    said = []
    source = Rig(connection.Connection(bench, queries, period, duration, said.append), LogOptions(), [], said.append)
    found = [when for when, values in source.samples([ScaledColumn(source.value_columns()[0])]) if values == [None]]
    assert not any("damaged lines" in line for line in said) or (queries and bench.is_open)
    return found


def for_a_minute(then=b""):
    return lambda second: b"v=1\n" if second <= 60 else then


@pytest.mark.parametrize("queries", [(), ("V?",)], ids=["talking", "polled"])
@pytest.mark.parametrize("fault", ["silent", "unplugged", "complaining"])
def test_gaps_keep_coming_for_as_long_as_there_is_no_reading(monkeypatch, fault, queries):
    says = for_a_minute(b"sensor not found\n" * (fault == "complaining"))
    times = gaps(Bench(monkeypatch, says, 60 if fault == "unplugged" else 1e9), 900, queries, 1)
    assert 60 < times[0] < 90 < 880 < times[-1]
    assert all(5 <= later - earlier < 20 for earlier, later in pairwise(times))


@pytest.mark.parametrize(("period", "until"), [(900, 0), (0, 1810)], ids=["given", "learnt"])
def test_a_slow_rigs_pauses_are_no_outage(monkeypatch, period, until):
    bench = Bench(monkeypatch, lambda second: b"v=1\n" if second < 5 or second % 900 == 0 else b"")
    assert len([when for when in gaps(bench, 9000, period=period) if when > until]) == (2 if period else 0)


def test_no_time_is_made_up_for_a_rig_that_tells_its_own(monkeypatch):
    bench = Bench(monkeypatch, lambda second: b"time,v\n" if second == 1 else b"%d,1\n" % second * (second <= 60))
    assert set(gaps(bench, 900)) == {60}


def self_timed(second):
    return b"seconds,value\n" if second == 1 else b"%d,1\n" % second


def framed(second):
    hello = {"protocol": 1, "bundle": "0", "unit": "s", "ticks": 1, "monitor": False, "forecasts": False, "values": 0}
    hello |= {"channels": [["value", "", 0, 1]], "outputs": []}
    sample = struct.pack("<4q4BI3i", second, -1, -1, -1, 0, 1, 0, 0, 0, 0, 10**6, 1)
    kind, payload = (frames.HELLO, json.dumps(hello).encode()) if second == 1 else (frames.SAMPLE, sample)
    return frames.pack(frames.Frame(kind, second, payload))


@pytest.mark.parametrize("says", [self_timed, framed])
@pytest.mark.parametrize(("silent_s", "states"), [(200, []), (400, ["raised", "cleared"])])
def test_a_long_silence_is_a_sensor_alarm_though_no_age_passes(monkeypatch, says, silent_s, states):
    curve = write("t.csv", "seconds,v\n" + "".join(f"{i},{i}\n" for i in range(11)))
    cli("train", "curves", curve, "--threshold", 9, "--method", "trend", "-o", "a.blm").ok()
    Bench(monkeypatch, lambda s: says(s) if s <= 60 else says(s - silent_s) if s > 60 + silent_s else b"")
    result = cli("run", "a.blm", "--serial", "port", "--map", "v=value", "--duration", 500, "--json").ok()
    assert [(e["kind"], e["state"]) for e in result.events("alarm")] == [("sensor", state) for state in states]


def test_run_takes_the_gaps_and_read_prints_one(monkeypatch, parabolas):
    Bench(monkeypatch, for_a_minute())
    assert [row[1] for row in cli("read", "--serial", "port", "--duration", 900).ok().rows].count(None) == 1
    Bench(monkeypatch, for_a_minute())
    assert cli("run", parabolas, "--serial", "port", "--duration", 900, "--json").ok().summary["gaps"] > 150


def test_the_hosts_suspend_is_no_age(monkeypatch, parabolas):
    Bench(monkeypatch, lambda _: b"v=1\n", suspended_at=20)
    cli("run", parabolas, "--serial", "port", "--duration", 100, "--record", "r.csv").ok()
    with open("r.csv") as recording:
        restarts = [line.split(",")[0] for line in recording if line.endswith(",1\n")]
    assert [time.strptime(stamp, "%Y-%m-%d %H:%M:%S.%f").tm_sec for stamp in restarts[1:]] == [51]
