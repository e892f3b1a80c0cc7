"""`run --learn`, on made-up boards whose physics is known."""

import json
import math
import random
import stat

import numpy as np
import pytest
from scipy import optimize, stats

from edge.bundle.reader import load_bundle
from edge.cli import main
from edge.learn import algebra, evidence, prior

HOUR, START = 3600, 1_700_000_000


def busy_by_turns(t):
    return (0, 100, 40)[t // 900 % 3]


def board(path, until, since=0, load=busy_by_turns, fault=lambda t: 0, columns="temp,cpu_load,fan_rpm,trip_throttle"):
    """A row every 30 s, of a chip that a full load heats by 25 °C. A fault of None is a dead sensor."""
    noise, heat, lines = random.Random(1), 0.0, [f"time,{columns}"]
    for t in range(0, until, 30):
        heat += (0.25 * load(t) - heat) * -math.expm1(-30 / 120)
        room, extra = 20 + 5 * math.sin(t / 9000) * ("ambient" in columns), fault(t)
        temp = room + 20 + heat + noise.gauss(0, 0.2) + (extra or 0)
        cells = {"temp": "" if extra is None else f"{temp:.2f}", "cpu_load": load(t), "ambient": f"{room:.2f}"}
        cells |= {"fan_rpm": round(30 * temp), "trip_throttle": 90, "memory": round(noise.uniform(10, 60))}
        lines += [",".join(map(str, [START + t, *(cells[name] for name in columns.split(","))]))] * (t >= since)
    path.write_text("\n".join(lines) + "\n")
    return path


@pytest.fixture
def cli(capsys):
    def call(*words, code=0):
        assert main([*map(str, words), "--json"]) == code
        return [json.loads(line) for line in capsys.readouterr().out.splitlines()]

    return call


@pytest.fixture
def learn(cli, tmp_path):
    def run(log, *words, time="6h", state="state"):
        *events, summary = cli(
            "run", "--learn", time, "--mttf", "10y", "--log", log, "--state", tmp_path / state, *words
        )
        return events, summary["monitors"][-1]

    return run


def alarms(events):
    return [(e["kind"], e["state"], e["time"] / HOUR) for e in events if e["event"] == "alarm"]


def test_it_learns_the_physics_and_the_limit_and_its_bundle_runs_elsewhere(learn, cli, tmp_path):
    log = board(tmp_path / "a.csv", 12 * HOUR, columns="temp,cpu_load,memory,ambient,fan_rpm,trip_throttle")
    events, status = learn(log, "--trace", tmp_path / "trace.csv")
    assert [e["time"] for e in events if e["event"] == "learned"] == [6 * HOUR]
    assert (status["learning"], status["time"], status["method"]) == (None, 12 * HOUR - 30, "prior")
    path = tmp_path / "state" / "thermal.blm"
    assert path.stat().st_mode & stat.S_IROTH
    info = load_bundle(str(path)).info
    assert (info["inputs"], info["max temp"]) == ("cpu_load, ambient", "90 °C (trip_throttle)")
    trace = np.genfromtxt(tmp_path / "trace.csv", delimiter=",", names=True)
    assert np.isnan(trace["reference"][:700]).all()
    assert abs(trace["measured"] - trace["reference"])[800:].mean() < 0.5
    worn = board(tmp_path / "worn.csv", 12 * HOUR, fault=lambda t: 5, columns="temp,cpu_load,ambient")
    assert cli("run", path, "--log", worn)[-1]["monitors"][0]["drift"] == pytest.approx(5, abs=0.3)


@pytest.mark.parametrize("engine", ["python", "auto"])
def test_restarts_change_nothing(learn, tmp_path, engine):
    whole = learn(board(tmp_path / "a.csv", 9 * HOUR), state="whole")[1]
    for hours in (1, 4, 7, 9):
        cut = learn(board(tmp_path / "b.csv", hours * HOUR), "--engine", engine, "--record", tmp_path / "seen.csv")[1]
    assert cut | {"engine": ""} == whole | {"engine": ""}
    assert (tmp_path / "state/thermal.blm").read_bytes() == (tmp_path / "whole/thermal.blm").read_bytes()


@pytest.mark.parametrize("columns", ["temp", "temp,cpu_load"])
def test_a_lost_fan_is_an_alarm_within_the_hour_or_so(learn, cli, tmp_path, columns):
    log = board(tmp_path / "a.csv", 12 * HOUR, fault=lambda t: 30 * (t > 9 * HOUR), columns=columns)
    assert alarms(learn(log, "--max-temp", 100)[0]) == [("cooling", "raised", pytest.approx(10, abs=0.2))]
    cli("status", "--state", tmp_path / "state", code=2)


def test_load_after_an_idle_start_is_neither_a_fault_nor_wear(learn, tmp_path):
    events, status = learn(board(tmp_path / "a.csv", 14 * HOUR, load=lambda t: 100 if t > 7 * HOUR else t % 7 / 4))
    assert not alarms(events)
    assert abs(status["drift"]) < 0.5


def test_a_short_time_shortens_the_alarms(learn, tmp_path):
    log = board(tmp_path / "a.csv", HOUR, load=lambda t: 0, fault=lambda t: 30 * (t > 1800))
    events, _ = learn(log, time="5min")
    assert alarms(events) == [("cooling", "raised", pytest.approx(35 / 60, abs=0.02))]
    assert "end_of_life" not in [e["event"] for e in events]


def test_while_it_learns_all_say_so_and_a_dead_sensor_is_an_alarm(learn, cli, tmp_path, capsys):
    events, status = learn(board(tmp_path / "a.csv", 2 * HOUR + 30), "--prom", tmp_path / "b.prom")
    assert "taken to be healthy" in events[0]["message"]
    assert status["learning"] == 4 * HOUR
    assert 'boardlife_learning_remaining_seconds{monitor="thermal"} 14400\n' in (tmp_path / "b.prom").read_text()
    assert main(["status", "--state", str(tmp_path / "state")]) == 0
    assert "learning for 4 hours more" in capsys.readouterr().out.splitlines()[0]
    events, status = learn(board(tmp_path / "a.csv", 8 * HOUR, fault=lambda t: None if t > 3 * HOUR else 0))
    assert alarms(events) == [("sensor", "raised", pytest.approx(3.1, abs=0.05))]
    assert status["learning"] == 3 * HOUR
    cli("status", "--state", tmp_path / "state", code=1)


@pytest.mark.parametrize(("words", "left", "age"), [(["--repair"], None, 8), (["--relearn"], 5, 8), ([], 5, 1)])
def test_reset(learn, cli, tmp_path, words, left, age):
    learn(board(tmp_path / "a.csv", 7 * HOUR))
    cli("reset", "--state", tmp_path / "state", *words)
    cli("status", "--state", tmp_path / "state", code=3)
    status = learn(board(tmp_path / "a.csv", 8 * HOUR))[1]
    assert status["learning"] == (left and pytest.approx(left * HOUR, abs=60))
    assert status["time"] == pytest.approx(age * HOUR, abs=60)


def test_the_evidence_stays_bounded_when_the_time_is_lengthened(learn, tmp_path):
    from edge.state.checkpoint import read_checkpoint

    learn(board(tmp_path / "a.csv", HOUR), time="2h")
    learn(board(tmp_path / "a.csv", 30 * HOUR), time="7d")
    rows = read_checkpoint(str(tmp_path / "state"), print).entries[0].notes["learning"]["evidence"]["rows"]
    assert evidence.MAX_ROWS / 2 <= len(rows) <= evidence.MAX_ROWS + 1


def test_it_learns_from_sysfs_beside_another_monitor(learn, cli, tmp_path):
    zone = tmp_path / "sys/class/thermal/thermal_zone0"
    zone.mkdir(parents=True)
    for name, text in {
        "type": "cpu",
        "temp": 46500,
        "trip_point_0_type": "passive",
        "trip_point_0_temp": 85000,
    }.items():
        (zone / name).write_text(f"{text}\n")
    learn(board(tmp_path / "a.csv", 7 * HOUR, columns="temp"), state="other")
    other = (tmp_path / "other/thermal.blm").rename(tmp_path / "soc.blm")
    words = "run", other, "--learn", "0.2s", "--sysfs", tmp_path, "--period", "10ms", "--state", tmp_path / "state"
    seen = [event for samples in (5, 30, 5) for event in cli(*words, "--samples", samples)]
    (learned,) = (event for event in seen if event["event"] == "learned")
    assert "85 °C (trip_throttle)" in learned["message"]
    assert [(own["name"], own["samples"]) for own in seen[-1]["monitors"]] == [("soc", 40), ("thermal", 40)]


def test_an_unclear_temperature_is_named_with_map(learn, tmp_path, capsys):
    log = board(tmp_path / "a.csv", 7 * HOUR, columns="temp,cpu_load,ambient")
    log.write_text(log.read_text().replace("temp,cpu_load,ambient", "die (°C),cpu_load,air (°C)"))
    assert main(["run", "--learn", "6h", "--log", str(log)]) == 1
    assert "--map temp=NAME" in capsys.readouterr().err
    learn(log, "--map", "temp=die", "--map", "ambient=air")
    assert load_bundle(str(tmp_path / "state/thermal.blm")).info["inputs"] == "cpu_load, ambient"


@pytest.mark.parametrize("seed", range(20))
def test_nonnegative_agrees_with_scipy(seed):
    rng = np.random.default_rng(seed)
    terms, target = rng.normal(size=(30, 7)).cumsum(axis=1), rng.normal(size=30)
    found = algebra.nonnegative((terms.T @ terms).tolist(), (terms.T @ target).tolist())
    assert found == pytest.approx(optimize.nnls(terms, target)[0], abs=1e-9)


def test_the_prior_agrees_with_scipy():
    table, life = prior.from_mttf(1e9, 0.9), stats.weibull_min(2, scale=1e9 / math.gamma(1.5))
    assert table.ages == pytest.approx(life.isf(prior.SURVIVALS), abs=1)
    assert table.middle[8] == pytest.approx(life.expect(lb=table.ages[8], ub=1e10, conditional=True) - table.ages[8])
