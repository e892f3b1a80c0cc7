import numpy as np
import onnxruntime
import pytest
from scipy import signal
from support import board_log, cli, read_csv, run, write, write_csv

from edge.bundle import load_bundle
from export.train.thermal import armax
from export.train.thermal.logs import Series

TIME = np.arange(4000.0)


def train(*arguments):
    return cli("train", "thermal", *arguments, "--window", "10min", "-o", "a.blm", "--json")


def reference_error(log, bundle="a.blm"):
    """Against a noiseless log that training never saw, once it has settled."""
    run(bundle, write_csv("unseen.csv", log), "--trace", "trace.csv")
    return abs(read_csv("trace.csv")["reference"] - log["temp"])[len(log["temp"]) // 3 :].mean()


@pytest.mark.parametrize("period", [0.25, 1, 20])
def test_the_reference_recovers_a_known_board_at_any_period(thermal, period):
    assert reference_error(board_log(np.arange(0, 4000, period), seed=9, noise=0), thermal) < 0.05


def test_the_engine_follows_onnx_runtime_on_unseen_uneven_samples(thermal):
    log = board_log(np.cumsum(np.random.default_rng(0).uniform(0.1, 5, 1500)), seed=4)
    run(thermal, write_csv("log.csv", log), "--trace", "trace.csv")
    session = onnxruntime.InferenceSession(thermal.with_suffix(".onnx"))
    state, exact = np.zeros((1, session.get_inputs()[1].shape[1])), []
    for i, (dt, load) in enumerate(zip(np.diff(log["time"], prepend=log["time"][0]), log["cpu_load"])):
        feeds = {name: np.full((1, 1), float(x)) for name, x in (("inputs", load), ("dt", dt), ("restart", i == 0))}
        reference, state = session.run(None, feeds | {"state": state})
        exact.append(reference.item())
    assert abs(read_csv("trace.csv")["reference"] - exact).max() < 0.005
    assert 0 < load_bundle(str(thermal)).max_error < 0.005


def test_several_logs_with_uneven_times_gaps_and_stray_readings():
    random, paths = np.random.default_rng(1), []
    for seed in range(3):
        log = board_log(np.cumsum(random.uniform(0.2, 3, 1500)), seed)
        log["temp"][5::31], log["temp"][9::200], log["cpu_load"][::57], log["cpu_load"][400] = np.nan, 0, np.nan, -999
        paths.append(write_csv(f"{seed}.csv", dict(reversed(log.items())) if seed else log))
    assert "impossible" in train(*paths).ok().err
    assert reference_error(board_log(TIME, seed=9, noise=0)) < 0.1


def test_two_inputs_of_very_different_size():
    def two(seed, noise):
        log, other = board_log(TIME, seed, noise), board_log(TIME, seed + 50, 0)
        return log | {"temp": log["temp"] + (other["temp"] - 40) / 2, "clock": 4e8 + other["cpu_load"] * 6e6}

    train(write_csv("log.csv", two(0, 0.2))).ok()
    assert reference_error(two(9, 0)) < 0.1


def test_an_ambient_channel_keeps_a_warmer_room_out_of_the_index():
    log, summer = board_log(TIME, ambient=22 + 0.2 * np.sin(TIME / 900)), board_log(TIME, 9, ambient=32 + 0 * TIME)
    assert "warmer room" not in train(write_csv("log.csv", log)).ok().err
    assert run("a.blm", write_csv("summer.csv", summer)).monitor["drift"] == pytest.approx(0, abs=0.3)
    del log["ambient"]
    assert "a warmer room will read as wear" in train(write_csv("log.csv", log)).ok().err
    assert run("a.blm", "summer.csv").monitor["drift"] == pytest.approx(10, abs=0.3)


def test_the_papers_limit():
    """(105 − 95) / 95, so a board that runs 5.26 % hot is half worn."""
    log = board_log(TIME)
    train(write_csv("log.csv", log), "--max-reference", 95, "--mttf", "3y").ok()
    assert run("a.blm", write_csv("hot.csv", log | {"temp": log["temp"] * 1.0526})).monitor["hi"] == pytest.approx(
        0.5, abs=0.01
    )
    assert run("a.blm", "log.csv", "--samples", 1).monitor["rul"] == 3 * 31557600
    assert "hottest reference, 6" in train("log.csv").ok().summary["notes"]["end of life"]


def test_a_library_forecasts_thermal_drift(ageing):
    hours, lives = np.tile(np.arange(0, 9000.0, 500), 4), np.repeat([5000, 6000, 7000, 20000], 18)
    library = write_csv("lib.csv", {"unit": lives, "hours": hours, "hi": hours / lives})
    result = train(
        write_csv("log.csv", board_log(TIME)), "--library", library, "--max-temp", 100, "--max-reference", 80
    )
    assert "1 of 4 units never reached the limit" in result.ok().err
    last = run("a.blm", ageing).events("forecast")[-1]
    assert (last["method"], last["eol"]) == ("blend", pytest.approx(11550, rel=0.02))


def test_armax_recovers_a_system_with_coloured_noise():
    random = np.random.default_rng(0)
    load, a = np.repeat(random.normal(size=2000), 5), np.poly([0.5, 0.95])
    clean = 50 + signal.lfilter([0.3, -0.1], a, load)
    temp = clean + signal.lfilter([1, 0.4, 0.2], a, random.normal(0, 0.02, len(load)))
    first = np.arange(len(load)) == 0
    series = Series(1.0 - first, first, temp, load[:, None], first, False)
    found = armax.identify(series)
    assert found.orders == (2, 2, 2)
    assert found.reference.taus[-2:] == pytest.approx(-1 / np.log([0.5, 0.95]), rel=0.03)
    assert abs(found.reference.run(series) - clean)[200:].mean() < 0.05


def test_training_is_repeatable_and_blind_to_the_saving(thermal):
    text = (thermal.parent / "healthy.csv").read_text()
    train(
        write("de.csv", text.replace(",", ";").replace(".", ",").encode("utf-16")),
        "--max-temp",
        100,
        "--max-reference",
        80,
    ).ok()
    assert load_bundle("a.blm").checksum == load_bundle(str(thermal)).checksum


def test_a_constant_input_is_named():
    log = board_log(TIME) | {"cpu_freq": 996 + 0 * TIME}
    train(write_csv("log.csv", log), "--input", "cpu_freq").refused("cpu_freq is constant at 996")
    result = train("log.csv").ok()
    assert "cpu_freq is constant at 996: left out" in result.err
    assert [channel["name"] for channel in result.summary["channels"]] == ["temp", "cpu_load"]


def test_an_input_that_changes_only_before_the_others_begin_is_constant():
    log = board_log(TIME) | {"cpu_freq": 996.0 * (TIME > 0)}
    log["cpu_load"][:3] = np.nan
    assert "cpu_freq is constant at 996" in train(write_csv("log.csv", log)).ok().err


def test_a_load_that_comes_only_at_the_end_is_still_learned():
    load = 100.0 * (TIME > 3200)
    log = {"time": TIME, "temp": 40 + signal.lfilter([0.006], [1, -0.98], load), "cpu_load": load}
    train(write_csv("log.csv", log)).ok()
    assert reference_error(log) < 0.1


def test_an_input_that_explains_nothing_is_warned_of():
    log = board_log(TIME) | {"cpu_load": board_log(TIME, seed=7)["cpu_load"]}
    assert "expect false steps" in train(write_csv("log.csv", log)).ok().err


def test_mistakes_get_one_line():
    log = board_log(TIME)
    train(write_csv("log.csv", log), "--input", "power").refused("power", "time, temp, cpu_load")
    train("log.csv", "--input", "temp").refused("cannot be an input")
    train("log.csv", "--max-temp", 60).refused("--max-temp 60")
    train(write_csv("short.csv", {name: values[::80] for name, values in log.items()})).refused("50 usable rows")
    train(write_csv("milli.csv", log | {"temp": log["temp"] * 1000})).refused("not °C", "m°C")
    train(write_csv("untimed.csv", {name: log[name] for name in ("temp", "cpu_load")})).refused("--period")
    cli("train", "thermal", "log.csv", "-o", "no/a.blm").refused("folder")
    cli("train", "thermal", "log.csv", "-o", "log.csv").refused("destroy")
