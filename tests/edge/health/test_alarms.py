"""Alarms, on a simulated board whose faults begin and end at known times."""

import shutil

import numpy as np
import pytest
from support import SAMPLES, cli, run, write, write_csv

from edge import Monitor

HOUR, DAY = 3600, 86400
STOPS, MENDED = DAY + 10 * HOUR, 4 * DAY + 10 * HOUR
ALL = "temp", "cpu_load", "cpu_freq", "throttled"


def board(days, period=300, seed=1, columns=ALL):
    """It works from 8 to 20 h, and runs from 40 °C at idle to 60 °C at full load."""
    time, random = np.arange(0.0, days * DAY, period), np.random.default_rng(seed)
    load = random.choice([80.0, 100.0], len(time)) * (abs(time % DAY - 14 * HOUR) <= 6 * HOUR)
    log = {"temp": 40 + 0.2 * load + random.normal(0, 0.2, len(time)), "cpu_load": load}
    log |= {"cpu_freq": 1500 + 0 * time, "throttled": 0 * time}
    return {"time": time} | {name: log[name] for name in columns}


def during(log, start=STOPS, end=MENDED):
    return (log["time"] >= start) & (log["time"] < end)


def without_fan(log, start=STOPS, end=MENDED):
    """25 °C hotter at work, and 3 °C at idle."""
    return log | {"temp": log["temp"] + during(log, start, end) * np.where(log["temp"] > 50, 25, 3)}


def until(log, end):
    return write_csv("log.csv", {name: column[log["time"] < end] for name, column in log.items()})


def train(log, *options, bundle="soc.blm"):
    healthy = write_csv(f"{bundle}.csv", log)
    cli("train", "thermal", healthy, "--mttf", "10y", *options, "-o", bundle).ok()
    return bundle


def changes(events):
    return [(event["kind"], event["state"]) for event in events if event["event"] == "alarm"]


def once(kind):
    return [(kind, "raised"), (kind, "cleared")]


def watch(bundle, log, *options):
    return run(bundle, write_csv("log.csv", log), *options)


@pytest.fixture(scope="module")
def soc(tmp_path_factory):
    return train(board(7, seed=0), "--window", "1d", "--max-temp", 75, bundle=tmp_path_factory.mktemp("a") / "soc.blm")


@pytest.mark.parametrize(
    ("period", "columns"),
    [(300, ALL), (1800, ALL), (300, ["temp"])],
    ids=["usual", "half-hour rows", "temperature alone"],
)
def test_a_lost_fan_is_raised_within_two_hours_and_cleared_once(period, columns):
    """With no load to go by, only a fault that shows at idle too can stand through a night, and work delays its end."""
    log = board(6, period, 1, columns)
    log = without_fan(log) if "cpu_load" in log else log | {"temp": log["temp"] + 35 * during(log)}
    result = watch(train(board(7, period, 0, columns)), log)
    assert changes(result.events()) == once("cooling")
    raised, cleared = (event["time"] for event in result.events("alarm"))
    assert STOPS < raised <= STOPS + 2 * HOUR
    assert MENDED < cleared <= MENDED + (2 if "cpu_load" in log else 12) * HOUR


def test_a_fan_that_never_turned_is_raised_too(soc):
    log = board(1)
    result = watch(soc, log | {"temp": log["temp"] + 25})
    assert changes(result.events()) == [("cooling", "raised")]
    assert result.events("alarm")[0]["time"] <= 2 * HOUR


def test_it_stands_over_nights_and_restarts_and_is_no_end_of_life(soc):
    """The fault takes the board past its limit of 75 °C."""
    log, events = without_fan(board(7)), []
    for end in (STOPS + HOUR / 2, 2 * DAY + 5 * HOUR, 4 * DAY + 5 * HOUR, 7 * DAY):
        result = run(soc, until(log, end), "--state", "state")
        events += result.events()
        stands = STOPS + 2 * HOUR < end < MENDED
        assert result.monitor["alarms"] == ["cooling"] * stands
        assert (result.monitor["rul"] is None, cli("status", "--state", "state").status != 0) == (stands, stands)
    assert changes(events) == once("cooling")
    assert not [event for event in events if event["event"] == "end_of_life"]


def test_slow_wear_raises_none(soc):
    log = board(120, 1800)
    result = watch(soc, log | {"temp": log["temp"] + 20 * log["time"] / (120 * DAY)})
    assert (changes(result.events()), result.monitor["hi"] > 0.8) == ([], True)


def throttle(log, sign):
    busy = during(log) & (log["cpu_load"] > 0)
    held = np.where(busy, log["temp"] - 0.2 * log["cpu_load"] + 24, log["temp"])  # at 64 °C, whatever the load
    changed = {
        "flag": {"throttled": 1.0 * busy},
        "trip": {"temp": held},
        "frequency": {"cpu_freq": np.where(busy, 1000, log["cpu_freq"]), "temp": held},
    }
    return log | changed[sign]


@pytest.mark.parametrize("sign", ["flag", "trip", "frequency", "governed frequency"])
def test_each_sign_of_throttling_is_raised_and_cleared_once(sign):
    def logged(days, seed):
        log = board(days, seed=seed)
        if sign == "governed frequency":
            log["cpu_freq"] = np.where(log["cpu_load"] > 0, 1500.0, 600.0)
        return log | {"trip_throttle": 63 + 0 * log["time"]} if sign == "trip" else log

    result = watch(train(logged(7, 0), "--max-temp", 90), throttle(logged(6, 1), sign.split()[-1]))
    assert changes(result.events()) == once("throttling")
    assert STOPS <= result.events("alarm")[0]["time"] <= STOPS + HOUR


@pytest.mark.parametrize("sign", ["flag", "frequency"])
def test_a_board_that_throttled_in_training_raises_none(sign):
    assert not watch(train(throttle(board(7, seed=0), sign)), throttle(board(6), sign)).events("alarm")


@pytest.mark.parametrize("engine", ["python", "auto"])
def test_a_source_may_lack_a_watched_channel(soc, engine):
    log = without_fan(board(6, columns=["temp", "cpu_load"]))
    result = watch(soc, log, "--record", "seen.csv", "--engine", engine)
    assert "the alarms go without" in result.err
    assert (changes(result.events()), result.monitor["gaps"]) == (once("cooling"), 0)
    assert run(soc, "seen.csv").events("alarm") == result.events("alarm")
    time = log.pop("time")
    assert changes(Monitor.load(soc, engine=engine).update_block(time, log)) == once("cooling")
    monitor = Monitor.load(soc, engine=engine)
    events = [e for i, t in enumerate(time.tolist()) for e in monitor.update(t, {n: float(log[n][i]) for n in log})]
    assert [event for event in events if event["event"] == "alarm"] == result.events("alarm")
    assert monitor.status()["gaps"] == 0


@pytest.mark.parametrize("engine", ["python", "auto"])
@pytest.mark.parametrize(
    "case", sorted(SAMPLES.glob("format*/*/monitor.blm")), ids=lambda path: "-".join(path.parts[-3:-1])
)
def test_an_emptied_column_is_a_sensor_alarm_in_every_kind_of_monitor(case, engine):
    rows = [line.split(",") for line in case.with_name("log.csv").read_text().splitlines()]
    for row in rows[20:40]:
        row[1] = ""
    result = run(case, write("log.csv", "".join(",".join(row) + "\n" for row in rows[:50])), "--engine", engine)
    assert changes(result.events()) == once("sensor")


def frozen(log):
    return log | {"temp": np.where(during(log), 60.0, log["temp"])}


def test_a_frozen_value_is_a_sensor_alarm_that_the_terminal_shows_once(soc):
    result = watch(soc, frozen(board(6)))
    assert changes(result.events()) == once("sensor")
    assert sum("dead or stuck" in e["message"] or "works again" in e["message"] for e in result.events("warning")) == 2
    shown = cli("run", soc, "--log", "log.csv").ok()
    assert (shown.out + shown.err).count("temp is dead") == 1
    assert "works again" not in shown.err


def test_a_baseline_takes_an_offset_for_no_fault_and_still_sees_one(soc):
    log = without_fan(board(6))
    result = watch(soc, log | {"temp": log["temp"] + 14}, "--baseline", "12h")
    assert changes(result.events()) == once("cooling")
    assert result.events("alarm")[0]["time"] > STOPS


def test_a_repair_clears_the_alarm(soc):
    log = without_fan(board(4), end=2 * DAY)
    assert run(soc, until(log, 2 * DAY), "--state", "state").monitor["alarms"] == ["cooling"]
    cli("reset", "--state", "state", "--repair").ok()
    result = run(soc, until(log, 4 * DAY), "--state", "state")
    assert (changes(result.events()), result.monitor["alarms"]) == ([("cooling", "cleared")], [])


@pytest.mark.parametrize("seed", [0, 2], ids=["same program", "trained anew"])
def test_a_new_bundle_finds_a_standing_fault(soc, seed):
    log = without_fan(board(4))
    run(soc, until(log, 2 * DAY), "--state", "state")
    bundle = train(board(7, seed=seed), "--window", "1d", "--max-temp", 75, "--step", 0.2)
    result = run(bundle, until(log, 4 * DAY), "--state", "state")
    assert result.monitor["alarms"] == ["cooling"]
    assert ("cooling", "cleared") not in changes(result.events())


def test_a_bundle_with_alarms_takes_over_a_state_of_format_1(soc):
    shutil.copytree(SAMPLES / "format1/thermal/state", "state")
    before, log = cli("status", "--state", "state", "--json").monitor["time"], without_fan(board(6))
    result = watch(shutil.copy(soc, "monitor.blm"), log | {"time": log["time"] + 1.71e9}, "--state", "state")
    assert changes(result.events()) == once("cooling")
    assert result.monitor["time"] == pytest.approx(before + 6 * DAY, abs=600)


def test_a_far_cooler_board_is_warned_of_once(soc):
    log = board(3)
    result = watch(soc, log | {"temp": log["temp"] - 15})
    assert sum("far cooler" in event["message"] for event in result.events("warning")) == 1
    assert not result.events("alarm")


@pytest.mark.parametrize("engine", ["auto", "onnx"])
def test_the_engines_agree(soc, engine):
    log = throttle(without_fan(board(8)), "flag")
    log["temp"][during(log, 5 * DAY + 10 * HOUR, 6 * DAY + 10 * HOUR)] = 60
    log["temp"][during(log, 7 * DAY, 7 * DAY + 2 * HOUR)] = np.nan
    expected = watch(soc, log, "--engine", "python").events("alarm")
    assert sorted(changes(expected)) == sorted(once("cooling") + once("throttling") + 2 * once("sensor"))
    assert watch(soc, log, "--engine", engine).events("alarm") == expected
