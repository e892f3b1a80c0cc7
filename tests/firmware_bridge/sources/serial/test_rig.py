"""Real pyserial over a pseudo-terminal, with a rig that misbehaves."""

import contextlib
import errno
import os
import queue
import select
import socket
import threading
import time
import tracemalloc

import pytest
import serial
from hypothesis import given
from hypothesis import strategies as st
from support import Result, cli, run, spawn, sysfs_tree, wait_for, write

from firmware_bridge import BoardlifeError
from firmware_bridge.sources.live import LiveClock
from firmware_bridge.sources.logs.log import LogOptions
from firmware_bridge.sources.serial import connection, lines, rig, silence
from firmware_bridge.sources.serial.port import Port
from firmware_bridge.sources.serial.virtual_port import VirtualPort
from firmware_bridge.sources.source import ScaledColumn

UNPLUG = object()


@contextlib.contextmanager
def plugged(*script, answer=None):
    """A rig at the path `port`. It sends bytes, sleeps for numbers, and then answers queries if it can."""
    errors = queue.Queue()

    def plug():
        player = VirtualPort()
        os.symlink(player.path, "port")
        return player

    def act(player):
        player.wait(for_reader=True)
        for step in script:
            if step is UNPLUG:
                time.sleep(0.3)
                player.close()
                os.unlink("port")
                time.sleep(0.7)
                player = plug()
                player.wait(for_reader=True)
            elif isinstance(step, bytes):
                while step:
                    select.select([], [player._fd], [])
                    step = step[os.write(player._fd, step) :]
            else:
                time.sleep(step)
        with contextlib.suppress(OSError):  # the reader has closed the port
            while answer and select.select([player._fd], [], []):
                os.write(player._fd, answer(os.read(player._fd, 100)))
        player.wait(for_reader=False)
        player.close()

    def guarded(player):
        try:
            act(player)
        except Exception as error:
            errors.put(error)

    thread = threading.Thread(target=guarded, args=(plug(),), daemon=True)
    thread.start()
    yield
    thread.join(10)
    os.unlink("port")
    assert errors.empty(), errors.get()


def read(samples, *options):
    return cli("read", "--serial", "port", "--samples", samples, "--duration", "30s", *options)


def values(result):
    return [row[1:] for row in result.ok().rows]


DIALECTS = {
    "CSV with a header": (b"temp,load\r\n", b"%s,%s\r\n"),
    "a trailing separator": (b"temp;load;\n", b"%s;%s;\n"),
    "spaces": (b"temp load\r", b"%s %s\r"),
    "plotter pairs": (b"", b"temp:%s,load:%s\r\n"),
    "prose pairs": (b"", b"Temp = %s \xb0C   Load = %s %%\n"),
    "a pair a line": (b"", b"temp=%s'C\nload=%s\n"),
    "JSON": (b"", b'{"temp": %s, "load": %s, "ok": true}\n'),
}


@pytest.mark.parametrize("name", DIALECTS)
def test_each_dialect_after_a_boot_banner(name):
    header, form = DIALECTS[name]
    banner = (
        b"\xff\x00\xfeets Jun  8 2016 00:22:57\r\n\r\nrst:0x1 (POWERON_RESET)\r\nSensor rig v1.2\r\nbaud=115200\r\n"
    )
    with plugged(banner, header, *(form % pair for pair in ((b"21.5", b"3"), (b"-2.25", b"40"), (b"23", b"5")))):
        assert values(read(3, "--value", "temp", "--value", "load")) == [[21.5, 3], [-2.25, 40], [23, 5]]


def test_the_first_line_may_be_the_tail_of_a_number():
    with plugged(b"75\n23.5\n24.5\n"):
        result = read(2)
    assert (result.out.splitlines()[0], values(result)) == ("time,value", [[23.5], [24.5]])


@pytest.mark.parametrize("form", [b"%s\n", b"v:%s\n", b"7,%s\n"], ids=["bare", "pairs", "CSV"])
def test_every_fault_is_a_gap_and_never_a_value(form):
    bad = [
        b"nan",
        b"ovf",
        b"-inf",
        b"+9.9E+37",
        b"-9.9E37",
        b"9.91E37",
        b"2\xff3.5",
        b"2\x003.5",
        b"23.21.5",
        b"9" * 20_000,
    ]
    start, end = (form % b"23.75").split(b"75")
    script = (
        b"\n",
        form % b"1.5",
        form % b"2.5",
        start,
        0.6,
        b"75" + end,
        *(form % b for b in bad),
        b"Booting\n",
        form % b"4.5",
    )
    with plugged(*script):
        result = cli("read", "--serial", "port", "--duration", "2s")
    found = [row[-1] for row in values(result)]
    assert (found[:3], found[-1], set(found[3:-1])) == ([1.5, 2.5, 23.75], 4.5, {None})
    assert len(found[3:-1]) >= len(bad)
    assert "(a gap)" in result.err


def test_a_long_stall_within_a_line_spoils_it(monkeypatch):
    monkeypatch.setattr(lines, "_STALL_S", 0.3)
    with plugged(b"\n21.5\n22.5\n2", 0.8, b"21.5\n23.5\n"):
        assert values(read(4)) == [[21.5], [22.5], [None], [23.5]]


def test_a_reset_may_cut_a_line_reorder_the_columns_and_restart_the_clock(parabolas):
    script = b"\ntime (h),v,w\n0,0,9\n10,0.1,9\n20,0.Rig v1.2\r\nready\nw,time (h),v\n9,0,0.2\n9,10,0.3\n"
    with plugged(script):
        monitor = cli("run", parabolas, "--serial", "port", "--samples", 5, "--json").ok().monitor
    assert [monitor[name] for name in ("time", "hi", "gaps")] == [20, 0.03, 1]


def test_it_reconnects_and_trusts_no_line_that_was_cut():
    with plugged(b"\n21.5\n22.5\n23.", UNPLUG, b"75\n24.5\n"):
        result = read(5)
    assert values(result) == [[21.5], [22.5], [None], [None], [24.5]]
    assert "connection was lost" in result.err
    assert "reconnected" in result.err


def test_silence_in_mid_run_is_one_gap(monkeypatch):
    monkeypatch.setattr(silence, "_SHORTEST_S", 0.1)
    with plugged(b"\n1\n2\n", 2.0, b"3\n"):
        result = read(4)
    assert (values(result), "silence" in result.err) == ([[1], [2], [None], [3]], True)


def test_a_scpi_instrument_is_polled(monkeypatch):
    monkeypatch.setattr(connection, "_REPLY_S", 0.3)
    replies, asked = (
        iter(
            [
                b"+2.35E+01\r\n",
                b"+1.0E+00,+2.0E+00\n",
                b"+9.9E+37\n",
                b"1,2\n",
                b"+2.4",
                b"E+01\n",
                b"+2.5E+01\n",
                b"3,4\n",
            ]
        ),
        [],
    )

    def answer(query):
        asked.append(query)
        return next(replies, b"")

    with plugged(answer=answer):
        result = read(5, "--poll", "MEAS:TEMP?", "--poll", "READ?", "--period", "50ms")
    assert values(result) == [[23.5, 1, 2], [None, 1, 2], [None] * 3, [None] * 3, [25, 3, 4]]
    assert asked[:2] == [b"MEAS:TEMP?\n", b"READ?\n"]


@pytest.mark.parametrize(
    ("sent", "options", "words"),
    [
        (b"", (), ("silence", "--poll")),
        (b"", ("--poll", "X?"), ("silence", "no reply to 'X?'")),
        (bytes(range(128, 256)) + b"\n1\n\x00\xf8" * 3, (), ("baud rate is probably wrong", "115200")),
        (b"login:\nPassword please\n", (), ("no readings", "Password please")),
    ],
    ids=["silence", "no reply", "wrong baud", "words"],
)
def test_a_rig_that_gives_nothing_is_diagnosed(monkeypatch, sent, options, words):
    monkeypatch.setattr(rig, "_TIMEOUT_S", 1.5)
    with plugged(sent):
        read(1, *options).refused("port", *words)


def test_a_port_that_will_not_open_is_diagnosed(monkeypatch):
    read(1).refused("port", "no such port")
    with plugged(), serial.Serial("port", exclusive=True):
        read(1).refused("port", "busy")
        time.sleep(0.2)
    write("port", "1\n")
    read(1).refused("not a serial port")
    cli("read", "--serial", "nonesuch://x").refused("nonesuch")
    cli("read", "--log", "x", "--poll", "X?").refused("--serial", status=2)
    os.chmod("port", 0)
    if os.geteuid() == 0:  # whom the kernel never refuses
        monkeypatch.setattr(os, "open", lambda *_: (_ for _ in ()).throw(PermissionError(errno.EACCES, "denied")))
    read(1).refused("permission denied", "dialout")


def test_a_url_on_loopback():
    with socket.create_server(("127.0.0.1", 0)) as server:

        def serve():
            with server.accept()[0] as client:
                time.sleep(0.3)
                client.sendall(b"a=1\na=2\na=3\n")

        thread = threading.Thread(target=serve)
        thread.start()
        result = cli("read", "--serial", f"socket://127.0.0.1:{server.getsockname()[1]}", "--samples", 3)
        thread.join()
    assert values(result) == [[1], [2], [3]]


def test_a_recording_replays_to_the_same_results_across_two_runs(parabolas):
    mapping, events = ("--map", "v=A0*0.01-1"), []
    for counts in (range(100, 500, 20), range(500, 900, 20)):
        script = [part for count in counts for part in (b"A0:%d\n" % count if count % 180 else b"A0:ovf\n", 0.02)]
        with plugged(*script):
            options = "--samples", 20, "--record", "seen.csv", "--state", "state", "--json"
            *new, summary = cli("run", parabolas, "--serial", "port", *mapping, *options).ok().events()
        events += new
    assert (summary["gaps"], summary["monitors"][0]["hi"], len(events) > 7) == (4, 0.78, True)
    for replay in ((), mapping):
        assert run(parabolas, "seen.csv", *replay).events() == [*events, summary]
    cli("run", parabolas, "--log", write("v.csv", "v\n1\n"), "--record", "seen.csv").refused("seen.csv", "exists")


def test_a_recording_of_sysfs_replays_too(thermal):
    live = cli(
        "run", thermal, "--sysfs", sysfs_tree("root"), "--period", "3ms", "--samples", 20, "--record", "r.csv", "--json"
    )
    assert run(thermal, "r.csv").events() == live.ok().events()


def test_bare_numbers_feed_a_monitor_of_one_channel(parabolas):
    with plugged(b"\n0.5\n0.7\n"):
        assert cli("run", parabolas, "--serial", "port", "--samples", 2, "--json").ok().monitor["hi"] == 0.07


def test_a_log_played_onto_a_port_gives_the_logs_results(thermal, ageing):
    with spawn("simulate", "serial", ageing, "-o", "port", "--rate", "1e6") as player:
        assert player.stdout.readline() == "port\n"
        result = cli("run", thermal, "--serial", "port", "--samples", 7200, "--json").ok()
        assert player.wait(30) == 0
    assert result.out == run(thermal, ageing).out
    assert not os.path.lexists("port")


def test_a_signal_ends_a_silent_run_with_its_summary(parabolas):
    with plugged(b"\n1\n2\n"), spawn("run", parabolas, "--serial", "port", "--json", "--record", "r.csv") as process:
        wait_for(lambda: os.path.exists("r.csv") and os.path.getsize("r.csv") > 80)
        process.terminate()
        out, err = process.communicate()
    assert Result(process.returncode, out, err).ok().summary["samples"] == 2


def test_the_list_shows_ports_and_channels():
    out = cli("read", "--list", "--sysfs", sysfs_tree("root")).ok().out
    assert out.startswith("serial ports:")
    assert ["temp", "46.5", "°C", "root/sys/class/thermal/thermal_zone1/temp"] in map(str.split, out.splitlines())


class Canned:
    """In place of a port: these bytes, and then the end of the run."""

    name, baud, is_open = "port", 9600, True

    def __init__(self, chunks):
        self.chunks = iter(chunks)

    def read(self):
        data = next(self.chunks, None)
        if data is None:
            self.connection.end = 0
        return data or b""

    def close(self):
        pass


def hear(chunks):
    port = Canned(chunks)
    port.connection = connection.Connection(port, [], 0, None, print)
    with (
        contextlib.suppress(BoardlifeError),
        contextlib.closing(rig.Rig(port.connection, LogOptions(), [], print)) as source,
    ):
        yield from source.samples([ScaledColumn(i) for i in range(len(source.columns))])


PIECES = [bytes([b]) for b in b'\n\n\n\r,;\t :={}"[.-e\0\xff'] + [
    b"1",
    b"25",
    b"v",
    b"time",
    b"nan",
    b"10:00",
    b"\n1,2\n",
    b"\nv=1\n",
]


@given(st.lists(st.binary(max_size=60) | st.lists(st.sampled_from(PIECES), max_size=40).map(b"".join), max_size=12))
def test_any_bytes_give_readings_gaps_or_a_message(chunks):
    for when, readings in hear(chunks):
        assert all(value is None or abs(value) < 1e38 for value in (when, *readings))


@given(st.lists(st.integers(1, 9), min_size=1, max_size=60))
def test_however_the_bytes_are_cut_the_readings_are_the_same(sizes):
    data, at, chunks = b"\r\na,b\r\n1.5,2\r\n-3,4e1\r\n55,6\r\n", 0, []
    for size in [*sizes, 99]:
        chunks, at = [*chunks, data[at : at + size]], at + size
    assert [readings for _, readings in hear(chunks)] == [[1.5, 2], [-3, 40], [55, 6]]


@pytest.mark.parametrize("start", [b"", b"\nv=1\nv=2\n"], ids=["while learning", "after"])
def test_memory_is_bounded_whatever_comes(start):
    def peak(count):
        endless, names = (b"x" * 4000 for _ in range(count)), (b"\nk%d=1\nnoise %d?" % (i, i) for i in range(count))
        tracemalloc.start()
        for _ in hear(chunk for part in ([start], endless, names) for chunk in part):
            pass
        return tracemalloc.get_traced_memory()[1], tracemalloc.stop()

    peak(10)
    assert peak(5000)[0] < 1.2 * peak(1000)[0] + 50_000 < 2_000_000


def test_the_live_clock_never_steps(monkeypatch):
    clock = LiveClock()
    before = clock.now()
    monkeypatch.setattr(time, "time", lambda: 0.0)
    assert 0 <= clock.now() - before < 60


@pytest.mark.parametrize(("baud", "flooded"), [(115_200, 0.05), (921_600, 0.01)])
def test_a_flood_is_read_less_often_while_it_lasts_and_the_driver_can_hold_it(monkeypatch, baud, flooded):
    waits = []
    with contextlib.closing(Port("loop://", baud)) as line, monkeypatch.context() as patch:
        patch.setattr(time, "sleep", waits.append)
        for count in (1, 20, 20, 3, 1):
            line.write(b"1\n" * count)
            assert line.read() == b"1\n" * count
    assert waits == [0.01, 0.01, flooded, flooded, 0.01]
