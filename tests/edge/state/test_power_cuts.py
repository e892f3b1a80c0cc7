"""Whatever happens to the disk or the process, the state is the last save or the one before."""

import contextlib
import errno
import io
import os
import random
import sys
from pathlib import Path

import pytest
from support import ROOT, call, cli, run, write

from edge import Monitor
from edge.pipeline import Pipeline
from edge.resume import store as state
from edge.state import slots


@pytest.fixture
def operations(parabolas, monkeypatch):
    """What a life of saves asks of the file system, with a mark wherever a save has returned."""
    seen, names, save, replace = [], {}, slots.Folder.write, os.replace

    class Watched(io.FileIO):
        def write(self, data):
            names[self.fileno()] = name = Path(self.name).name
            seen.append(("write", name, bytes(data)))
            return super().write(data)

        def close(self):
            if not self.closed:
                names.pop(self.fileno(), None)
            super().close()

    def watched_save(folder, payload):
        seen.append(("begin", payload))
        save(folder, payload)
        seen.append(("end",))

    with monkeypatch.context() as patch:
        patch.setattr(slots, "open", Watched, raising=False)
        patch.setattr(os, "fsync", lambda fd: seen.append(("sync", names.get(fd))))
        patch.setattr(
            os, "replace", lambda *both: seen.append(("rename", *(Path(p).name for p in both))) or replace(*both)
        )
        patch.setattr(slots.Folder, "write", watched_save)
        with contextlib.closing(Monitor.load(parabolas, state="state")) as monitor:
            for hours in range(0, 1010, 10):
                monitor.update(hours, {"v": 10 * (hours / 1000) ** 2})
    assert seen.count(("end",)) > 10
    return seen


def partly_written(data):
    """Cut at each byte, torn at each byte, and with any of its sectors missing."""
    for end in range(len(data) + 1):
        yield data[:end]
        yield data[:end].ljust(len(data), b"\xff")
    sectors = [data[at : at + 512] for at in range(0, len(data), 512)]
    for landed in range(1 << len(sectors)):
        yield b"".join(own if landed >> i & 1 else bytes(len(own)) for i, own in enumerate(sectors))


def read_back(files, monkeypatch):
    for name in slots.NAMES:
        if name not in files:
            Path("cut", name).unlink(missing_ok=True)
        elif not Path("cut", name).exists():
            write(f"cut/{name}", "")
    opened = type("Opened", (io.BytesIO,), {"fileno": lambda _: sys.__stderr__.fileno()})
    monkeypatch.setattr(slots, "open", lambda path, _: opened(files[Path(path).name]), raising=False)
    slot = slots.read_latest("cut", lambda _: None)
    return slot and slot.payload


@pytest.mark.parametrize("card", ["honest", "ignores the sync of a file"])
def test_a_power_cut_after_every_operation_and_at_every_byte(operations, card, monkeypatch):
    """Until it is synced, a file may hold any part of its data, and a rename may or may not have landed."""
    durable, listing, contents, synced, last, going, cuts = {}, {}, [], set(), None, None, 0
    for kind, *arguments in operations:
        if kind == "begin":
            going = arguments[0]
        elif kind == "end":
            last = going
            synced.update(range(len(contents)))  # even a bad card has written it by the next save
        elif kind == "write":
            listing[arguments[0]] = len(contents)
            contents.append(arguments[1])
        elif kind == "rename":
            listing[arguments[1]] = listing.pop(arguments[0])
        elif arguments[0] is None:
            durable = dict(listing)
        elif card == "honest" or last is None:
            synced.add(listing[arguments[0]])
        for names in (durable, listing):
            files = {name: contents[number] for name, number in names.items()}
            assert read_back(files, monkeypatch) in (last, going)
            for name in (name for name in slots.NAMES if name in names and names[name] not in synced):
                for part in partly_written(files[name]) if names is listing and kind != "sync" else ():
                    assert read_back(files | {name: part}, monkeypatch) in (last, going)
                    cuts += 1
    later_bytes = sum(map(len, contents[1:]))  # each is cut at, and torn at
    assert cuts == 0 if card == "honest" else cuts > 2 * later_bytes > 0


def test_a_half_written_file_is_passed_over_and_replaced(thermal, ageing):
    run(thermal, ageing, "--state", "state", "--samples", 3000)
    for name in slots.NAMES:
        write(f"state/{name}.new", Path("state", name).read_bytes()[:700])
    assert run(thermal, ageing, "--state", "state").summary == run(thermal, ageing).summary
    assert sorted(os.listdir("state")) == list(slots.NAMES)


def test_a_thousand_kills(thermal):
    assert call(sys.executable, ROOT / "tests/edge/state/kills.py", thermal, 1000).ok().out == "1000 kills\n"


@pytest.fixture
def clock(monkeypatch):
    now = [0.0]
    monkeypatch.setattr(state, "time", type("Clock", (), {"monotonic": lambda: now[0]}))
    return now


@pytest.mark.parametrize("fault", [errno.ENOSPC, errno.EROFS])
def test_a_full_or_read_only_disk_warns_once_and_saves_again(thermal, fault, clock, monkeypatch):
    def failing(path, mode):
        if "w" in mode and 2000 <= clock[0] < 9000:
            raise OSError(fault, os.strerror(fault), path)
        return open(path, mode)

    monkeypatch.setattr(slots, "open", failing, raising=False)
    monitor, said, saved = Monitor.load(thermal, state="state"), [], {}
    for clock[0] in range(0, 9100, 10):
        said += [e.get("message", "") for e in monitor.update(clock[0], {"temp": 40, "cpu_load": 0})]
        if clock[0] in (8990, 9090):
            saved[clock[0]] = cli("status", "--state", "state", "--json").monitor["time"]
    monitor.close()
    assert ["monitoring goes on" in said[0], "being saved again" in said[1], len(said)] == [True, True, 2]
    assert saved[8990] < 2000 < 9000 <= saved[9090]


@pytest.mark.parametrize("monitors", [1, 8])
def test_a_day_writes_under_a_megabyte(thermal, monitors, clock, monkeypatch):

    written, replace = [], slots.replace_file
    monkeypatch.setattr(
        slots, "replace_file", lambda path, data, **how: written.append(len(data)) or replace(path, data, **how)
    )
    pipelines = [Pipeline.load(str(write(f"{i}.blm", thermal.read_bytes()))) for i in range(monitors)]
    with contextlib.closing(
        state.SavedState(slots.Folder("state", pytest.fail), pipelines, pytest.fail, True)
    ) as saved:
        saved.begin()
        for clock[0] in range(0, 86400, 20):
            for pipeline in pipelines:
                pipeline.take_sample(clock[0] * 1000, [40 + random.Random(clock[0]).random(), 0], False)
            saved.after_sample([])
    assert 300_000 < sum(-(-size // 4096) * 4096 for size in written) < 1_000_000
