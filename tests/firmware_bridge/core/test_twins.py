"""The C core against the Python engine, bit for bit."""

import random
import shutil
import subprocess
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from programs import MAKERS, random_bundle, some
from support import ROOT, SAMPLES, board_log, cli, need, run, write

from edge import BoardlifeError, Monitor
from edge.bundle.reader import load_bundle, parse_bundle
from edge.bundle.writer import serialise
from edge.engines.selection import is_native
from edge.pipeline import Pipeline

CASES = sorted(path.parent for path in SAMPLES.glob("format1/*/monitor.blm"))


@pytest.fixture(autouse=True, scope="module")
def built():
    need(is_native("auto", load_bundle(str(CASES[0] / "monitor.blm"))), "the native engine (install with a C compiler)")


def twins(bundle):
    return Pipeline(bundle, "x", "python"), Pipeline(bundle, "x", "native")


def words(pipeline):
    return pipeline.save()


@pytest.mark.parametrize("code", MAKERS)
@settings(max_examples=40)
@given(st.integers(0, 2**32))
def test_random_programs_on_extreme_inputs(code, seed):
    chance, time = random.Random(seed), 0
    python, native = twins(random_bundle(chance, [*chance.sample(list(MAKERS), chance.randint(0, 2)), code]))
    pace, stamped = some(chance, 1), chance.random() < 0.5
    for _ in range(60):
        time += pace if chance.random() < 0.6 else some(chance, -(2**20), 2**33)
        readings = [chance.choice((None, 1e30)) if chance.random() < 0.1 else float(some(chance)) for _ in range(3)]
        assert python.take_sample(time, readings, stamped) == native.take_sample(time, readings, stamped)
        assert list(python.indicator.registers) == list(native.indicator.registers)
        assert words(python) == words(native)
    fresh = twins(python.bundle)[1]
    fresh.restore(python.save())
    assert words(fresh) == words(python)


@pytest.mark.parametrize("code", MAKERS)
@settings(max_examples=30)
@given(st.integers(0, 2**32))
def test_random_programs_in_blocks(code, seed):
    chance = random.Random(seed)
    bundle = random_bundle(chance, [*chance.sample(list(MAKERS), chance.randint(0, 2)), code])
    bundle = parse_bundle(serialise(bundle._replace(spec=bundle.spec._replace(hole=2**31, warm_up=0))), "x")
    numbers, size = np.random.default_rng(seed), some(chance, 1, 2**28)
    columns = {name: np.cumsum(numbers.integers(-size, size, 900) * (numbers.random(900) < 0.2)) / 30 for name in "abc"}
    times, (python, native) = np.arange(900.0) * some(chance, 1, 2**20), (Monitor(own, None) for own in twins(bundle))
    assert native.update_block(times, columns) == python.update_block(times, columns)
    assert words(native._pipeline) == words(python._pipeline)


def test_a_wear_monitor_in_blocks():
    """Through steps, the end of life, and a residue that fills."""
    time, numbers = np.arange(30_000.0), np.random.default_rng(0)
    temp = np.r_[
        np.round(60 + np.cumsum(numbers.normal(0, 0.3, 29_000))), 60 + np.linspace(60, 3, 1000) * np.cos(time[:1000])
    ]
    model = '[solder_fatigue]\nlife = "9 cycles of 0 to 100 °C"\n[electromigration]\nlife = "9 h at 80 °C"\n'
    cli("train", "wear", "--model", write("m.toml", model), "--window", "1h", "-o", "w.blm").ok()
    python, native = (Monitor.load("w.blm", engine=name) for name in ("python", "native"))
    events = python.update_block(time, {"temp": temp})
    assert native.update_block(time, {"temp": temp}) == events
    assert words(native._pipeline) == words(python._pipeline)
    assert {"forecast", "warning", "end_of_life"} == {event["event"] for event in events}


@settings(max_examples=100)
@given(st.integers(0, 2**32))
def test_triggers_and_similarity_on_random_lives(parabolas, seed):
    """With stalls, repairs, late starts, and ages up to the limit."""
    chance, bundle = random.Random(seed), load_bundle(str(parabolas))
    library = bundle.library._replace(nearest=chance.randint(1, 16), quantile=some(chance, 0, 10**6))
    python, native = twins(parse_bundle(serialise(bundle._replace(library=library)), "x"))
    pace = some(chance, 1, 2**52)
    time, value = some(chance, 0, 50 * pace), chance.choice((0, 0, 3.0))
    for _ in range(150):
        time += chance.choice((pace, pace, 0, pace // 3))
        value = chance.uniform(0, value) if chance.random() < 0.02 else value + chance.choice((0, 0.1, 0.3))
        assert python.take_sample(time, [value], False) == native.take_sample(time, [value], False)
    assert words(python) == words(native)


@pytest.mark.parametrize("case", CASES, ids=lambda case: case.name)
def test_every_kind_of_bundle_and_state_that_moves_between_engines(case):
    files = case / "monitor.blm", case / "log.csv"
    python, native = (run(*files, "--engine", name, "--trace", f"{name}.csv") for name in ("python", "auto"))
    assert native.summary["engine"] == "native"
    assert native.out.replace("native", "python") == python.out
    assert Path("auto.csv").read_bytes() == Path("python.csv").read_bytes()
    for name in ("native", "python") * 2:
        run(*files, "--engine", name, "--state", "state", "--samples", 23)
    assert run(*files, "--engine", "python", "--state", "state").summary == python.summary
    if case.name in ("model", "table"):
        assert cli("predict", *files, "--engine", "native").ok().out == cli("predict", *files, "--engine", "python").out


@pytest.mark.parametrize("start", [0, 1.7e9])
def test_a_block_gives_what_its_samples_give(thermal, start):
    """Through warm-up, steps, a repair, gaps, strays, a hole and a change of pace."""
    time = np.r_[np.arange(0, 9000, 0.25), np.arange(9400, 14000, 0.5)]
    log = board_log(time)
    log["temp"] *= 1 + 0.3 * (time % 8000) / 8000
    log["temp"][7000:7020] = log["cpu_load"][::4001] = np.nan
    log["cpu_load"][20_000:22_000] = 150
    times, columns = time + start, {name: log[name] for name in ("temp", "cpu_load")}
    single, block, slow = (Monitor.load(thermal, engine=name) for name in ("native", "native", "python"))
    expected = [
        e for t, *row in zip(times.tolist(), *columns.values()) for e in single.update(t, dict(zip(columns, row)))
    ]
    cuts = [slice(0, 1), slice(1, 17_003), slice(17_003, None)]
    assert [
        e for cut in cuts for e in block.update_block(times[cut], {n: c[cut] for n, c in columns.items()})
    ] == expected
    assert slow.update_block(times.tolist(), {name: column.tolist() for name, column in columns.items()}) == expected
    assert words(block._pipeline) == words(single._pipeline) == words(slow._pipeline)
    assert {"step", "repaired"} <= {event.get("cause") for event in expected}
    with pytest.raises(BoardlifeError, match="differ in length"):
        block.update_block([1, 2], {"temp": [1], "cpu_load": [1, 2]})


@pytest.mark.parametrize("ripple", [-8, 8])
def test_blocks_follow_a_repaired_index_to_its_floor_and_away(thermal, ripple):
    """The ripple puts the extremes of the index in the middle of each block."""
    time = np.arange(0, 12_000, 0.125)
    log, repairs = board_log(time), []
    log["temp"] += np.interp(time, [0, 3000, 3001, 7000, 12_000], [20, 20, 6, 4, 8]) + ripple * np.sin(time * np.pi / 2)
    single, block = (Monitor.load(thermal, engine="native") for _ in range(2))
    for cut in np.array_split(np.arange(len(time)), 3000):
        columns = {name: log[name][cut] for name in ("temp", "cpu_load")}
        rows = zip(time[cut].tolist(), *columns.values())
        expected = [event for t, *row in rows for event in single.update(t, dict(zip(columns, row)))]
        assert block.update_block(time[cut], columns) == expected
        assert words(block._pipeline) == words(single._pipeline)
        repairs += [event for event in expected if event.get("cause") == "repaired"]
    assert repairs


def test_the_loader_and_the_frame_parser_come_through_the_fuzzer(tmp_path):
    need(shutil.which("clang"), "clang, with its sanitizers")
    done = subprocess.run(
        [ROOT / "tests/firmware_bridge/core/fuzz", tmp_path, "-seed=1", "-runs=15000"], capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr[-3000:]
    assert "Done 15000 runs" in done.stderr
