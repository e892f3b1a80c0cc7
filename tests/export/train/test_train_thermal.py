import numpy as np
import onnxruntime
import pytest
from scipy import signal
from support import board_log, cli, read_csv, run, write, write_csv

from edge.bundle.reader import load_bundle
from export.train.thermal import armax
from export.train.thermal.logs import Roles, read_healthy
from export.train.thermal.series import Series
from firmware_bridge.sources.logs.log import LogOptions

TIME = np.arange(4000.0)
BOTH = "--input", "cpu_freq", "--input", "cpu_load"


def train(*arguments):
    return cli("train", "thermal", *arguments, "--window", "10min", "-o", "a.blm", "--json")


def notes(log, *arguments):
    options = "--window", "10min", *arguments, "-o", "a.blm", "--json"
    return cli("train", "thermal", write_csv("log.csv", log), *options).ok().summary["notes"]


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
    result = train(write_csv("log.csv", log), *BOTH).ok()
    assert "cpu_freq is constant at 996: left out" in result.err
    assert [channel["name"] for channel in result.summary["channels"]] == ["temp", "cpu_load"]


def test_an_input_that_changes_only_before_the_others_begin_is_constant():
    log = board_log(TIME) | {"cpu_freq": 996.0 * (TIME > 0)}
    log["cpu_load"][:3] = np.nan
    assert "cpu_freq is constant at 996" in train(write_csv("log.csv", log), *BOTH).ok().err


def test_a_load_that_comes_only_at_the_end_is_still_learned():
    load = 100.0 * (TIME > 3200)
    log = {"time": TIME, "temp": 40 + signal.lfilter([0.006], [1, -0.98], load), "cpu_load": load}
    train(write_csv("log.csv", log)).ok()
    assert reference_error(log) < 0.1


def test_an_input_that_explains_nothing_is_warned_of():
    log = board_log(TIME) | {"cpu_load": board_log(TIME, seed=7)["cpu_load"]}
    assert "will be blunt" in train(write_csv("log.csv", log), "--input", "cpu_load").ok().err
    assert notes(log)["inputs"] == "none"


def test_only_causes_of_heat_are_taken_unasked():
    log, random = board_log(TIME), np.random.default_rng(0)
    temp, glitch = log["temp"], np.isin(TIME, [50, 900])
    log |= {
        "fan1": 20 * temp,
        "case_pwm1": temp - 20,
        "cooling_cpufreq": temp // 20,
        "throttled": 0 * TIME,
        "nvme": 0.7 * temp + 3,
        "rx_bytes": np.cumsum(log["cpu_load"]),
        "memory": 24 + temp / 100 + 60 * glitch,
        "cpu_freq": np.where(temp > 64, 600, 1200),
        "spare": 100 - log["cpu_load"] + random.normal(0, 1, len(TIME)),
        "sparse": np.where(TIME < 99, TIME % 7, np.nan),
    }
    found = notes(log)
    assert found["inputs"] == "cpu_load"
    for words in (
        "fan1, case_pwm1, cooling_cpufreq (a fan",
        "throttled (a throttling flag)",
        "nvme (follows the temperature)",
        "rx_bytes (a counter)",
        "memory (hardly moved)",
        "cpu_freq (throttled)",
        "sparse (mostly empty)",
    ):
        assert words in found["left out"]
    assert run("a.blm", write_csv("hot.csv", log | {"temp": temp + 5, "fan1": 20 * (temp + 5)})).monitor[
        "drift"
    ] == pytest.approx(5, abs=0.1)
    assert "looks like a fan" in train("log.csv", "--input", "fan1").ok().err


def test_a_leaking_rail_and_a_sensor_on_rows_of_its_own_are_left():
    log, odd = board_log(TIME), TIME % 2 == 1
    log |= {"core_power": log.pop("cpu_load") / 20, "gpu_power": log["temp"] / 1000}
    log |= {"camera": np.where(odd, log["temp"] + 9, np.nan), "temp": np.where(odd, np.nan, log["temp"])}
    assert notes(log)["inputs"] == "core_power"


def test_rare_bursts_of_load_are_learned_and_are_no_failed_readings():
    time = np.arange(0, 300_000.0, 60)
    load = np.where(np.arange(len(time)) % 1700 > 1690, 100, np.random.default_rng(0).uniform(0, 1, len(time)))
    log = {"time": time, "temp": 40 + signal.lfilter([0.2], [1, -0.3], load), "cpu_load": load}
    assert "impossible" not in train(write_csv("log.csv", log)).ok().err
    assert reference_error(log | {"cpu_load": 100 + 0 * time, "temp": 40 + 20 / 0.7 + 0 * time}) < 0.5


@pytest.mark.parametrize("engine", ["python", "native", "onnx"])
@pytest.mark.parametrize("others", [(), ("ambient",), ("cpu_load",)])
def test_a_log_with_no_moving_load_still_shows_drift(others, engine):
    time = np.arange(0, 20_000.0, 20)
    columns = {"ambient": 22 + np.sin(time / 500), "cpu_load": 5 + 0 * time}
    log = {"time": time, "temp": 28 + columns["ambient"]} | {name: columns[name] for name in others}
    assert "a busier board" in notes(log, "--window", "2h")["can tell"]
    warmer = write_csv("warmer.csv", log | {"temp": log["temp"] + 5})
    assert run("a.blm", warmer, "--engine", engine).monitor["drift"] == pytest.approx(5, abs=0.2)


@pytest.mark.parametrize("rows", [10, 48, 2000])
def test_rows_half_an_hour_apart(rows):
    load = np.random.default_rng(rows).uniform(0, 100, rows)
    log = {"time": 1800.0 * np.arange(rows), "temp": 40 + 0.3 * load, "cpu_load": load}
    assert notes(log, "--window", "7d")["inputs"] == "cpu_load"
    assert reference_error(log) < 0.3


def test_a_stuck_sensor_is_refused():
    train(write_csv("log.csv", board_log(TIME) | {"temp": 45 + 0 * TIME})).refused("constant at 45", "stuck")


def test_the_hottest_reference_was_really_measured():
    log = board_log(TIME, noise=0)
    log["temp"] = log["temp"].clip(max=60)
    assert notes(log, "--max-temp", 61)["end of life"].startswith("1.0 °C above the hottest reference, 60.0")


def test_seasons_cancel_from_the_index():
    found = notes(board_log(TIME, ambient=22 + np.sin(TIME / 300)), "--max-temp", 90)
    headroom, indices = float(found["end of life"].split()[0]), []
    for room in (5, 35):
        log = board_log(TIME, ambient=room + 0 * TIME) | {"cpu_load": 100 + 0 * TIME}
        log["temp"] = 70 + room - 22 + headroom / 2 + 0 * TIME
        indices.append(run("a.blm", write_csv("worn.csv", log)).monitor["hi"])
    assert indices == pytest.approx([0.5, 0.5], abs=0.03)


@pytest.mark.parametrize(
    ("trips", "asked", "limit", "warning"),
    [
        ({}, (), "105", "a Pi (80 °C)"),
        ({"trip_throttle": 85, "trip_critical": 95}, (), "85", ""),
        ({"trip_critical": 95}, (), "95", ""),
        ({"trip_critical": 125}, (), "105", ""),
        ({"trip_throttle": 75}, (), "79", "throttle before the index reaches 1"),  # 14 °C for the weather
        ({"trip_throttle": 85}, ("--max-temp", 100), "100", "throttles at 85"),
    ],
)
def test_trip_points_set_the_limit(trips, asked, limit, warning):
    log = {"time": TIME, "soc_temp": 50 + np.sin(TIME)} | {f"{name} (°C)": c + 0 * TIME for name, c in trips.items()}
    result = train(write_csv("log.csv", log), "--max-reference", 65, *asked).ok()
    assert float(result.summary["notes"]["max temp"].split()[0]) == pytest.approx(float(limit), abs=0.5)
    assert warning in result.err if warning else "throttle" not in result.err


def test_load_frequency_and_throttling_are_kept_row_by_row():
    log = board_log(TIME) | {"gpu_freq": 0 * TIME, "cpu_freq": TIME % 2, "throttled": 1.0 * (TIME == 70)}
    log["cpu_load"][[0, 1, 2, 10]] = np.nan
    healthy = read_healthy([str(write_csv("log.csv", log))], Roles(), LogOptions(), print)
    assert len(healthy.series.temp) == len(TIME) - 3
    for part, name in (("load", "cpu_load"), ("frequency", "cpu_freq"), ("throttled", "throttled")):
        assert healthy.watched[part][0].name == name
        np.testing.assert_array_equal(healthy.watched[part][1], log[name][3:])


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


@pytest.mark.parametrize(
    ("duration", "period", "sources"),
    [("4h", "1s", {"cpu_load"}), ("2d", "10s", {"cpu_load", "cpu_freq"})],
    ids=["a cold start", "a governor"],
)
def test_the_simulated_boards_heat_sources_are_found(duration, period, sources):
    cli("simulate", "soc", "--law", "none", "--duration", duration, "--period", period, "-o", "log.csv").ok()
    assert sources <= set(train("log.csv").ok().summary["notes"]["inputs"].split(", "))


def test_the_index_is_stated_in_the_mean_room():
    assert notes(board_log(TIME, ambient=20 + TIME / 1000))["room"].endswith("stated at 22.0 °C")
