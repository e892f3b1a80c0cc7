import numpy as np
import pytest
from support import board_log, cli, read_csv, run, write, write_csv

EPOCH = 1.7e9


def test_a_drifting_board_steps_to_its_end(thermal, ageing):
    """The limit is 25 %, reached at 11,250 s; the window's mean follows 300 s later."""
    result = run(thermal, ageing)
    steps = result.events("forecast")
    assert [int(step["hi"] * 10) for step in steps if step["cause"] == "step"] == list(range(1, 10))
    for step in (step for step in steps if step["hi"] >= 0.2):  # early on, much of the index could be weather
        assert step["eol"] == pytest.approx(11550, rel=0.1 if step["hi"] >= 0.4 else 0.25)
        assert step["hi"] >= 0.4 or step["rul_low"] < 11550 - step["time"] < step["rul_high"]
    assert [end["time"] for end in result.events("end_of_life")] == [pytest.approx(11550, rel=0.01)]
    rows = read_csv(ageing)
    assert (result.summary["samples"], result.summary["gaps"]) == (
        7200,
        np.isnan(rows["temp"] + rows["cpu_load"]).sum(),
    )
    assert [
        int(step["hi"] * 4)
        for step in run(thermal, ageing, "--step", 0.25).events("forecast")
        if step["cause"] == "step"
    ] == [1, 2, 3]


def test_the_display_is_readable(thermal, ageing):
    result = cli("run", thermal, "--log", ageing, "--samples", 3000).ok()
    assert "index 0.10  remaining unknown: no wear beyond a healthy board's wander" in result.out
    assert "min (90 %: " in result.out
    assert " engine" in result.out
    assert "gap" in result.err


def test_a_thin_window_is_provisional_and_triggers_nothing(thermal):
    log = board_log(np.arange(2000.0))
    hot = write_csv("hot.csv", log | {"temp": log["temp"] + 30})
    early = run(thermal, hot, "--samples", 400)
    assert [event["event"] for event in early.events()] == ["summary"]
    assert (early.monitor["provisional"], early.monitor["hi"]) == (True, 1)
    assert "provisional" in cli("run", thermal, "--log", hot, "--duration", "400s").out
    assert len(run(thermal, hot).events("end_of_life")) == 1


def test_the_reference_never_sees_the_measurement(thermal):
    log = board_log(np.arange(1500.0), seed=3)
    log["temp"][7], log["temp"][9] = np.nan, -127
    drifts = []
    for added in (0, 5):
        result = run(thermal, write_csv("log.csv", log | {"temp": log["temp"] + added}), "--trace", f"{added}.csv")
        drifts.append(result.monitor["drift"])
    plain, warmer = read_csv("0.csv"), read_csv("5.csv")
    assert np.array_equal(plain["reference"], warmer["reference"])
    assert drifts == pytest.approx([0, 5], abs=0.1)
    assert (len(plain), np.flatnonzero(np.isnan(plain["measured"])).tolist()) == (1500, [7, 9])


def test_near_zero_degrees_the_ratio_does_not_blow_up():
    time = np.arange(3000.0)
    cli("train", "thermal", write_csv("h.csv", board_log(time, ambient=22 + 0 * time)), "--window", "10min",
        "--max-temp", 100, "--max-reference", 80, "--room", -33, "-o", "a.blm").ok()  # fmt: skip
    log = board_log(time, ambient=-33 + 0 * time)
    result = run("a.blm", write_csv("cold.csv", log | {"temp": log["temp"] + 1}))
    assert result.monitor["hi"] == pytest.approx(1 / 20 / 0.25, abs=0.02)
    assert "outside the trained range" in result.events("warning")[0]["message"]


def test_a_dead_input_stops_the_index_and_invents_no_wear(thermal):
    log = board_log(np.arange(5000.0), seed=2)
    log["cpu_load"][np.flatnonzero(log["cpu_load"][1500:] == 0)[0] + 1501 : 4000] = np.nan
    result = run(thermal, write_csv("log.csv", log), "--trace", "trace.csv")
    assert read_csv("trace.csv")["hi"][1000:].max() < 0.05
    assert any("cpu_load has failed" in event["message"] for event in result.events("warning"))


@pytest.mark.parametrize(
    ("times", "age"),
    [
        ([5000, 5001, 5002], 5002),
        ([0, 1, 2, 3, 9000], 9000),
        ([0, 10, 20, 0, 10], 30),
        ([0, 10, 20, 3, 30], 30),
        (EPOCH + np.r_[0:5, 9000:9003], 6),
        (EPOCH + np.r_[0:5, -3600:-3597], 6),
        (EPOCH + np.r_[0:5, 30], 30),
        (EPOCH + np.r_[0:3000:600], 2400),
        (EPOCH + np.r_[0, 100, 1000, 5000, 5010, 90000], 90000),
    ],
)
def test_age(thermal, times, age):
    log = write_csv("log.csv", {"time": times, "temp": [50] * len(times), "cpu_load": [0] * len(times)})
    assert run(thermal, log).monitor["time"] == age


def test_a_restart_from_cold_stays_out_of_the_index(thermal):
    parts = [board_log(EPOCH + day * 86400 + np.arange(1200.0), seed=day) for day in range(5)]
    result = run(thermal, write_csv("log.csv", {name: np.concatenate([p[name] for p in parts]) for name in parts[0]}))
    assert (result.monitor["time"], result.monitor["drift"]) == (5 * 1199, pytest.approx(0, abs=0.2))


def test_units_of_time_and_temperature_are_converted(thermal, parabolas):
    log = board_log(np.arange(1500.0))
    other = write_csv(
        "f.csv", {"Time [ms]": log["time"] * 1000, "T die (°F)": log["temp"] * 1.8 + 32, "CPU load": log["cpu_load"]}
    )
    found, expected = run(thermal, other, "--map", "temp=t die").monitor, run(thermal, write_csv("c.csv", log)).monitor
    assert (found["time"], found["drift"]) == pytest.approx((expected["time"], expected["drift"]))
    assert run(parabolas, write("d.csv", "days,v\n0,0\n2,0.1\n")).monitor["time"] == 48
    cli("run", parabolas, "--log", write("n.csv", "cycles,v\n0,0\n2,0.1\n")).refused("cycles", "counts age in h")


def test_the_board_lasts_as_long_as_its_first_monitor(thermal, parabolas):
    log = board_log(np.arange(0, 4000.0, 2))
    log |= {"temp": log["temp"] * (1 + log["time"] / 45000), "v": 0 * log["time"]}
    log["time (s)"] = log.pop("time")
    summary = (
        cli("run", parabolas, thermal, "--log", write_csv("log.csv", log), "--json", "--trace", "t.csv").ok().summary
    )
    assert summary["monitors"][0]["rul"] < summary["monitors"][1]["rul"]  # but in hours, not seconds
    assert summary["limiting"] == "soc"
    assert {"parthi", "socreference"} <= set(read_csv("t.csv").dtype.names)


def test_mistakes_get_one_line(thermal, ageing):
    def attempt(*options):
        return cli("run", thermal, *options)

    attempt("--log", write("a.csv", "time,temp,usage\n0,1,2\n")).refused("cpu_load", "time, temp, usage", "--map")
    attempt("--log", ageing, "--map", "volts=temp").refused("volts", "temp, cpu_load")
    attempt("--log", write("b.csv", "time,temp,cpu_load\n0,46000,2\n")).refused("no row was usable")
    attempt("--log", "a.csv", "--trace", "a.csv").refused("destroy")
    attempt("--log", ageing, "--trace", "no/t.csv").refused("no/t.csv")
    attempt().refused("--log", status=2)
    attempt("--log", ageing, "--period", "fast").refused("--period", "20ms", status=2)
    cli("fly").refused("fly", "run", status=2)
    cli("train").refused("thermal, curves", status=2)
