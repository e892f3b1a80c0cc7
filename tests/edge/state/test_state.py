import os
import signal
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support import cli, read_csv, run, spawn, wait_for, write, write_csv

from edge import Monitor
from edge.state import slots

STATE = "--state", "state"


def contents():
    return {path.name: path.read_bytes() for path in Path("state").iterdir()}


@pytest.fixture(scope="module", params=["ages", "stamps", "no time"])
def stream(request, thermal, ageing, tmp_path_factory):
    """The lines of a log, and its uncut events and trace. The stamps have a hole, a repeat and a step back."""
    rows, folder = read_csv(ageing)[::3], tmp_path_factory.mktemp("stream")
    log = {name: rows[name].copy() for name in rows.dtype.names}
    if request.param == "stamps":
        log["time"] += 1.7e9 + 86400 * (np.arange(len(rows)) > 900) - 500 * (np.arange(len(rows)) > 1700)
        log["time"][300] = log["time"][299]
    if request.param == "no time":
        del log["time"]
    path = write_csv(folder / "log.csv", log)
    events = run(thermal, path, "--period", "6s", "--trace", folder / "trace.csv").events()
    return path.read_text().splitlines(keepends=True), events, (folder / "trace.csv").read_text()


@settings(max_examples=8)
@given(
    st.sets(st.integers(1, 2399) | st.sampled_from([1, 300, 901, 1702]), min_size=1, max_size=4), st.sampled_from("sgl")
)
def test_a_stream_cut_anywhere_gives_the_uncut_results(thermal, stream, tmp_path_factory, cuts, way):
    """In separate files, as one file that grows, or by a limit on the samples."""
    (header, *lines), expected, trace = stream
    folder, events = tmp_path_factory.mktemp("cut"), []
    ends = sorted(cuts - {1701}) + [len(lines)]  # noqa: RUF005  # a new file that starts in the past is passed over
    for start, end in zip([0, *ends], ends):
        part = {"s": lines[start:end], "g": lines[:end], "l": lines}[way]
        options = (
            "--period",
            "6s",
            "--state",
            folder / "state",
            "--trace",
            folder / "trace.csv",
            "--samples",
            end - start,
        )
        *new, summary = run(thermal, write(folder / "log.csv", header + "".join(part)), *options).events()
        events += new
    assert [*events, summary] == expected
    assert (folder / "trace.csv").read_text() == trace


def test_an_embedded_monitor_resumes_after_every_sample(parabolas):
    whole, events, expected = Monitor.load(parabolas), [], []
    for hours in range(0, 1500, 10):
        readings = {"v": None if hours % 130 == 0 else 10 * (hours % 1100 / 1000) ** 2}
        expected += whole.update(hours, readings)
        monitor = Monitor.load(parabolas, state="state")
        events += monitor.update(hours, readings)
        monitor.close()
        assert monitor.status() == whole.status()
    assert events == expected


def test_rows_are_not_counted_twice(thermal, ageing):
    header, *lines = ageing.read_text().splitlines(keepends=True)
    run(thermal, write("first.csv", header + "".join(lines[:900])), *STATE)
    overlap = run(thermal, write("second.csv", header + "".join(lines[500:])), *STATE)
    assert overlap.summary == run(thermal, ageing).summary
    assert "400 rows" in overlap.err
    before = contents()
    assert run(thermal, ageing, *STATE).events() == [overlap.summary]
    assert contents() == before


@pytest.mark.parametrize("number", [signal.SIGTERM, signal.SIGINT, signal.SIGKILL])
def test_a_stopped_run_resumes_and_holds_its_lock_until_then(thermal, ageing, number):
    with spawn("run", thermal, "--log", "-", "--json", *STATE) as process:
        process.stdin.write("".join(ageing.read_text().splitlines(keepends=True)[:1500]))
        process.stdin.flush()
        wait_for(lambda: '"method": "trend"' in cli("status", *STATE, "--json").out)
        cli("run", thermal, "--log", ageing, *STATE).refused("state", "another process")
        process.send_signal(number)
        process.wait()
        out, err = process.communicate()
    saved = cli("status", *STATE, "--json").ok()
    if number != signal.SIGKILL:
        assert (process.returncode, out.splitlines()[-1]) == (0, saved.out.strip()), err
    assert run(thermal, ageing, *STATE).summary == run(thermal, ageing).summary


def test_state_is_written_at_the_start_each_step_and_the_end(thermal, ageing):
    events = run(thermal, ageing, *STATE).events("forecast", "end_of_life")
    assert slots.read_latest("state", pytest.fail).sequence == len(events) + 1 > 10


@pytest.mark.parametrize("name", slots.NAMES)
def test_one_damaged_slot_falls_back_with_a_warning(thermal, ageing, name):
    run(thermal, ageing, *STATE, "--samples", 3000)
    write(f"state/{name}", contents()[name][:-9] + bytes(9))
    result = run(thermal, ageing, *STATE)
    assert f"{name}: this slot is damaged" in result.err
    assert result.summary == run(thermal, ageing).summary


def test_refusals_overwrite_nothing(thermal, parabolas, ageing):
    run(thermal, ageing, *STATE, "--samples", 100)
    before = contents()
    cli("run", parabolas, "--log", ageing, "--map", "v=temp", *STATE).refused("another bundle", "soc")
    assert contents() == before
    for name in slots.NAMES:
        write(f"state/{name}", before[name][:100])
    before = contents()
    cli("run", thermal, "--log", ageing, *STATE).refused("damaged")
    cli("status", *STATE).refused("damaged", status=3)
    assert contents() == before


def test_a_run_that_cannot_start_claims_no_folder(thermal):
    cli("run", thermal, "--log", "absent.csv", *STATE).refused("absent.csv")
    assert contents() == {}


def test_a_failing_disk_stops_the_saving_and_not_the_monitor(thermal, ageing):
    run(thermal, ageing, *STATE, "--samples", 10)
    os.mkdir("state/slot-a.new")
    result = cli("run", thermal, "--log", ageing, *STATE, "--json")
    result.refused("cannot save")
    assert (result.out.count('"cause": "step"'), result.err.count("monitoring goes on")) == (9, 1)


def test_status_follows_the_monitoring_convention(thermal, ageing):
    cli("status", *STATE).refused("no saved state", status=3)
    for samples, status, word in ((2000, 0, "OK"), (3000, 1, "WARNING"), (2000, 2, "CRITICAL")):
        summary = run(thermal, ageing, *STATE, "--samples", samples).summary
        result = cli("status", *STATE)
        assert (result.status, result.out.split(":")[0]) == (status, word)
        assert cli("status", *STATE, "--json").summary == summary


def test_the_onnx_engine_agrees_and_takes_over_a_saved_state(thermal, ageing):
    run(thermal, ageing, "--trace", "python.csv")
    for engine, samples in (("onnx", 1000), ("python", 1000), ("onnx", 9000)):
        assert (
            run(thermal, ageing, *STATE, "--engine", engine, "--samples", samples, "--trace", "mixed.csv").summary[
                "engine"
            ]
            == engine
        )
    assert read_csv("mixed.csv")["reference"] == pytest.approx(read_csv("python.csv")["reference"], abs=0.0011)
