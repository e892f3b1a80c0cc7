"""Named sections: what a state may lack, what it may not hold, and how format 1 opens."""

import json
import shutil
import struct
import zlib
from pathlib import Path

import pytest
from support import SAMPLES, cli, need, run, write

from edge.bundle.fields import Fields, Packer
from edge.bundle.reader import load_bundle
from edge.bundle.writer import serialise
from edge.engines.selection import is_native
from edge.pipeline import Pipeline
from edge.state import checkpoint, format1, layout, metadata, slots
from edge.state.cursor import Cursor

OLD = SAMPLES / "format1"
CASES = sorted(path.parent.name for path in OLD.glob("*/monitor.blm"))
STATE = "--state", "state"


@pytest.fixture(params=["python", "native"])
def engine(request):
    bundle = load_bundle(str(OLD / "thermal/monitor.blm"))
    need(request.param == "python" or is_native("auto", bundle), "the native engine (install with a C compiler)")
    return request.param


def old_state(case):
    shutil.copytree(OLD / case / "state", "state")
    return slots.read_latest("state", pytest.fail)


def resume(case, *options, bundle=None):
    return run(bundle or OLD / case / "monitor.blm", OLD / case / "log.csv", *STATE, *options)


def assert_ends_as_the_uncut_run(monitor, case):
    expected = json.loads((OLD / case / "summary.json").read_text())["monitors"][0]
    del expected["engine"]
    assert {name: monitor[name] for name in expected} == expected


def contents():
    return {path: path.read_bytes() for path in Path("state").rglob("*") if path.is_file()}


def put(payload, version):
    """Make this the only slot, written as docs/format.md says."""
    shutil.rmtree("state", ignore_errors=True)
    data = b"BLST" + struct.pack("<IQ", version, 0) + payload
    write("state/slot-a", data + struct.pack("<I", zlib.crc32(data)))


def edit_sections(change):
    """The last monitor's sections are the last text of a payload."""
    data = zlib.decompress(slots.read_latest("state", pytest.fail).payload)
    start = data.rindex(b'{"clock":[')
    sections = json.loads(data[start:])
    change(sections)
    text = json.dumps(sections).encode()
    put(zlib.compress(data[: start - 4] + struct.pack("<I", len(text)) + text), 2)


def retrained(case):
    """Another bundle with the same program."""
    bundle = load_bundle(str(OLD / case / "monitor.blm"))
    return write("monitor.blm", serialise(bundle._replace(info=bundle.info | {"note": "trained again"})))


@pytest.mark.parametrize("case", CASES)
def test_format_1_resumes_through_format_2_and_is_archived(case, engine):
    old = old_state(case)
    resume(case, "--engine", engine, "--samples", 3)
    assert slots.read_latest("state", pytest.fail).version == 2
    assert slots.read_latest(f"state/archive/{old.sequence}", pytest.fail) == (0, old.payload, 1)
    assert_ends_as_the_uncut_run(resume(case, "--engine", engine).monitor, case)
    assert len(list(Path("state/archive").iterdir())) == 1


@pytest.mark.parametrize("case", CASES)
def test_format_1_is_read_without_a_write_and_can_be_reset(case):
    old_state(case)
    before, monitor = contents(), cli("status", *STATE, "--json").monitor
    assert cli("fleet", "state", "--json").ok().summary["unreadable"] == []
    cli("report", *STATE).ok()
    assert contents() == before
    archive = cli("reset", *STATE, "--repair", "--monitor", "monitor", "--json").ok().summary["archive"]
    assert cli("status", "--state", archive, "--json").monitor == monitor
    assert resume(case, "--samples", 1).monitor["samples"] == monitor["samples"] + 1


@pytest.mark.parametrize("case", CASES)
def test_a_format_1_fingerprint_is_recognised(case, engine):
    old_state(case)
    result = resume(case, "--engine", engine, bundle=retrained(case))
    said = [event["message"] for event in result.events("warning") if "takes over" in event["message"]]
    assert [message.endswith("Not kept: the last forecast") for message in said] == [True]
    assert result.monitor["hi"] == json.loads((OLD / case / "summary.json").read_text())["monitors"][0]["hi"]


def format_1_monitor(case):
    """A sample's payload up to its count of monitors, and the fields of its only monitor."""
    fields, head = Fields(slots.read_latest(str(OLD / case / "state"), pytest.fail).payload), Packer()
    head.text(fields.text(), fields.text())
    cursor = Cursor()
    cursor.unpack(fields)
    cursor.pack(head)
    assert fields.u32() == 1
    checksum, _, notes = fields.u32(), fields.text(), json.loads(fields.text())
    return head, checksum, notes, [fields.ints() for _ in range(fields.u32())]


def put_format_1(monitors, **marks):
    """By name, the sample that each monitor comes from. The first gives the summary and the place in the log."""
    packer = format_1_monitor(next(iter(monitors.values())))[0]
    packer.u32(len(monitors))
    for name, case in monitors.items():
        _, checksum, notes, parts = format_1_monitor(case)
        packer.u32(checksum)
        packer.text(name, json.dumps(notes | marks))
        packer.u32(len(parts))
        for part in parts:
            packer.ints(part, 8)
    put(bytes(packer.data), 1)


@pytest.mark.parametrize("kind", ["repair", "replacement"])
def test_a_reset_that_is_pending_in_format_1_takes_effect(kind, engine):
    put_format_1({"monitor": "thermal"}, reset=kind)
    monitor = resume("thermal", "--engine", engine).monitor
    (entry,) = checkpoint.read_checkpoint("state", pytest.fail).entries
    assert "reset" not in entry.notes
    expected = (150, 99 * 60 * 1000) if kind == "repair" else (50, 0)  # the sample was saved after 99 minutes
    assert (monitor["samples"], entry.state["trigger"]["since"]) == expected


def test_a_dormant_format_1_monitor_wakes_as_it_was(engine):
    """It is carried through a save in format 2, and a new bundle still knows its program."""
    put_format_1({"monitor": "thermal", "wear": "wear"})
    assert "kept as they were: wear" in resume("thermal", "--engine", engine).err
    kept = checkpoint.read_checkpoint("state", pytest.fail).entries[-1]
    assert metadata.same_program(kept.notes["metadata"], load_bundle(str(OLD / "wear/monitor.blm")))
    at_its_place_in_the_log = checkpoint.read_checkpoint(str(OLD / "wear/state"), pytest.fail)
    put(checkpoint.pack(at_its_place_in_the_log._replace(entries=[kept])), 2)
    assert_ends_as_the_uncut_run(resume("wear", "--engine", engine).monitor, "wear")


def test_what_a_state_lacks_is_fresh(engine):
    pipeline = Pipeline.load(str(OLD / "thermal/monitor.blm"), engine)
    fresh, saved = pipeline.save(), checkpoint.unpack(old_state("thermal"), "state").entries[0].state
    pipeline.restore(saved)
    del saved["tracker"], saved["intake"]["read_at"], saved["intake"]["gaps"]
    pipeline.restore(saved)
    state = pipeline.save()
    assert (state["tracker"], state["clock"]) == (fresh["tracker"], saved["clock"])
    assert state["intake"] == saved["intake"] | {"gaps": 0, "read_at": [-1] * len(pipeline.bundle.channels)}


@pytest.mark.parametrize("new_bundle", [False, True])
@pytest.mark.parametrize(
    ("change", "words"),
    [
        (lambda sections: sections.update(weather=[1, {}]), ("'weather'", "upgrade")),
        (lambda sections: sections["clock"].__setitem__(0, 99), ("version 99", "'clock'", "upgrade")),
        (lambda sections: sections["forecast"][1].update(mood=1), ("'mood'", "'forecast'", "upgrade")),
        (lambda sections: sections["clock"][1].update(age=1.5), ("invalid", "clock")),
        (lambda sections: sections["clock"][1].update(holes=2**63), ("invalid", "clock")),
        (lambda sections: sections["clock"][1].update(intervals=3), ("invalid", "clock.intervals")),
        (lambda sections: sections["engine"][1]["operators"].pop(), ("invalid", "engine.operators")),
        (lambda sections: sections.update(clock=7), ("invalid", "sections")),
    ],
)
def test_a_newer_or_malformed_state_is_refused_and_left_alone(change, words, new_bundle):
    resume("thermal", "--samples", 100)
    edit_sections(change)
    before, bundle = contents(), retrained("thermal") if new_bundle else OLD / "thermal/monitor.blm"
    cli("run", bundle, "--log", OLD / "thermal/log.csv", *STATE).refused("state", *words)
    assert contents() == before


def test_an_older_section_is_upgraded(monkeypatch):
    resume("thermal", "--samples", 100)
    edit_sections(lambda sections: sections["clock"][1].update(ticks=sections["clock"][1].pop("age")))
    rules = layout.SECTIONS["clock"]._replace(upgrades=(lambda old: {"age": old.pop("ticks"), **old},))
    monkeypatch.setitem(layout.SECTIONS, "clock", rules)
    resume("thermal", "--samples", 1)
    assert_ends_as_the_uncut_run(resume("thermal").monitor, "thermal")


@pytest.mark.parametrize("field", ["code", "results"])
def test_the_fingerprint_tells_operators_apart(field):
    bundle = load_bundle(str(OLD / "thermal/monitor.blm"))
    first, *rest = bundle.program
    changed = first.with_sources(first.sources)
    setattr(changed, field, getattr(first, field) + 1)
    other = bundle._replace(program=[changed, *rest])
    assert format1.fingerprint(other) == format1.fingerprint(bundle)
    assert not metadata.same_program(metadata.describe(bundle, bundle.spec), other)


def test_a_thermal_slot_leaves_room_in_its_block(thermal, ageing):
    """After a whole life, with a full journal."""
    run(thermal, ageing, *STATE, "--step", 0.02)
    saved = checkpoint.read_checkpoint("state", pytest.fail)
    assert len(saved.entries[0].notes["journal"]["forecasts"]) > 20
    assert max(path.stat().st_size for path in Path("state").iterdir()) <= 4096 - 1200
