from pathlib import Path

import joblib
import numpy as np
import pytest
from support import cli, need, read_csv, run, spawn, write_csv

from export import parallel


@pytest.fixture(scope="module")
def bundle(qfn_runs, tmp_path_factory):
    path = tmp_path_factory.mktemp("qfn") / "qfn.blm"
    assert cli("train", "delamination", *qfn_runs[1:], "-o", path, "--json").ok().summary["max_error"] < 0.001
    return path


@pytest.fixture(scope="module")
def unseen(qfn_runs):
    rows = read_csv(qfn_runs[0])
    return {name: rows[name] for name in rows.dtype.names}


def watch(bundle, log, *options):
    """Only the temperature and the sensors are given."""
    readings = {name: values for name, values in log.items() if name != "delamination"}
    return run(bundle, write_csv("log.csv", readings), "--trace", "trace.csv", *options)


def index_error(log):
    return np.sqrt(np.mean((read_csv("trace.csv")["hi"] - np.minimum(log["delamination"] / 90, 1)) ** 2))


def life(log):
    return log["time"][np.argmax(log["delamination"] >= 90)]


def test_an_unseen_run_is_followed_and_forecast(bundle, unseen):
    result = watch(bundle, unseen)
    steps = [event for event in result.events("forecast") if event["cause"] == "step"]
    assert index_error(unseen) < 0.03
    assert [event["eol"] for event in steps] == pytest.approx([life(unseen)] * 9, rel=0.2)
    assert not any(event["degraded"] for event in steps)
    assert watch(bundle, unseen, "--engine", "onnx").monitor["hi"] == pytest.approx(result.monitor["hi"], abs=0.001)


def test_a_changed_period_dwell_and_offset_do_not_matter(bundle, unseen):
    """Each row is held for one to three samples, ever longer, and one in seven is lost."""
    rows = np.repeat(np.arange(len(unseen["time"])), 1 + 3 * np.arange(len(unseen["time"])) // len(unseen["time"]))
    rows = np.delete(rows, np.s_[::7])
    log = {name: values[rows] + 15 * name.startswith("s") for name, values in unseen.items()} | {
        "time": 100.0 * np.arange(len(rows))
    }
    assert not watch(bundle, log).monitor["degraded"]
    assert index_error(log) < 0.035


def test_the_physics_index_weighs_cycles_by_their_swing(bundle, unseen):
    def rows_to_half(shrink):
        watch(bundle, unseen | {"temp": -40 + (unseen["temp"] + 40) * shrink})
        return np.argmax(read_csv("trace.csv")["physics"] >= 0.3)

    assert rows_to_half(0.8) / rows_to_half(1) == pytest.approx(1 / 0.8**2, rel=0.03)


@pytest.mark.parametrize("fault", ["missing", "stuck", "noise", "zero from the start"])
def test_a_failed_sensor_is_reported_and_the_forecast_says_so(bundle, unseen, fault):
    s2, at = unseen["s2"].copy(), 0 if "start" in fault else len(unseen["s2"]) // 7
    noise = np.random.default_rng(0).normal(0, 1.5, len(s2) - at)
    s2[at:] = {"missing": np.nan, "stuck": s2[at], "noise": noise}.get(fault, 0)
    result = watch(bundle, unseen | {"s2": s2})
    assert "s2 is dead or stuck: forecasts are degraded" in [event["message"] for event in result.events("warning")]
    later = [event for event in result.events("forecast") if event["time"] > unseen["time"][at + 50]]
    assert {(event["degraded"], *event["failed_sensors"]) for event in later} == {(True, "s2")}
    assert index_error(unseen) < 0.07
    assert "degraded: without s2" in cli("run", bundle, "--log", "log.csv", "--samples", at + 500).out


def test_with_two_sensors_gone_the_physics_stands_in_until_they_return(bundle, unseen):
    gone = np.where((np.arange(len(unseen["time"])) // 500) == 2, np.nan, 0)
    result = watch(bundle, unseen | {"s1": unseen["s1"] + gone, "s3": unseen["s3"] + gone})
    trace = read_csv("trace.csv")
    assert trace["data"][1100:1500] == pytest.approx(trace["physics"][1100:1500], abs=0.001)
    assert "s3 works again" in [event["message"] for event in result.events("warning")]


def test_a_cut_run_and_a_serial_one_give_the_logs_forecasts(bundle, qfn_runs):
    expected, events = run(bundle, qfn_runs[0]), []
    for samples in (7, 1001, 1234, 10**6):
        *new, summary = run(bundle, qfn_runs[0], "--state", "state", "--samples", samples).events()
        events += new
    assert [*events, summary] == expected.events()
    with spawn("simulate", "serial", qfn_runs[0], "-o", "port", "--rate", "1e6") as player:
        player.stdout.readline()
        assert cli("run", bundle, "--serial", "port", "--samples", summary["samples"], "--json").out == expected.out


def lab_runs(count=6):
    """Two gauges in a chamber of 0 to 100 °C, timed in minutes and inspected now and then."""
    paths, random = [], np.random.default_rng(0)
    for i in range(count):
        minutes = np.arange(0, (60 + 8 * i) * 60 * 1.2, 3)
        temp, percent = 50 + 60 * np.cos(minutes * np.pi / 30).clip(-5 / 6, 5 / 6), 50 * minutes / (60 + 8 * i) / 60
        gauges = {
            name: (temp - 150) * (0.5 + gain * percent) + random.normal(5 * i, 0.2, len(temp))
            for name, gain in (("A (MPa)", 0.01), ("B (MPa)", -0.004))
        }
        inspected = np.where(np.arange(len(temp)) % 60 == 0, percent, np.nan)
        paths.append(
            write_csv(
                f"lab/{i}.csv", {"Time (min)": minutes, "Chamber temperature": temp, **gauges, "Delam %": inspected}
            )
        )
    return paths


@pytest.mark.parametrize("method", ["linear", "forest", "boosting", "svr"])
def test_a_labs_own_runs_by_each_regression(method):
    *known, new = lab_runs()
    event = (
        cli("train", "delamination", *known, "--threshold", 50, "--method", method, "-o", "a.blm", "--json")
        .ok()
        .summary
    )
    assert ([c["name"] for c in event["channels"]], event["bytes"] < 32_000) == (
        ["Chamber temperature", "A", "B"],
        True,
    )
    assert run("a.blm", new).events("forecast")[5]["eol"] == pytest.approx(100 * 3600, rel=0.08)


def test_the_papers_index_jumps_at_the_threshold():
    paths = lab_runs()
    cli("train", "delamination", *paths, "--threshold", 35, "--index", "paper", "-o", "a.blm").ok()
    events = [
        event for event in run("a.blm", paths[2]).events("forecast", "end_of_life") if event.get("cause") != "overdue"
    ]
    assert [event["time"] / (76 * 3600) for event in (*events[:3], events[-1])] == pytest.approx(
        [0.2, 0.4, 0.6, 0.7], abs=0.03
    )


def test_evaluation_reports_and_draws():
    lab_runs(8)
    result = cli(
        "evaluate",
        "delamination",
        "lab",
        "--threshold",
        50,
        "--method",
        "linear",
        "--repeats",
        1,
        "--plot",
        "v.png",
        "--json",
    ).ok()
    deployed = {event["index"]: event["mse"] for event in result.events("index_error") if event["stage"] == "deployed"}
    assert deployed["hybrid"] < deployed["physics"] / 10
    median, quartile, _ = result.events("forecast_error")
    assert max(median["median_error_percent"][2:]) < result.summary["population_error_percent"]
    assert quartile["late_percent"] < median["late_percent"]
    assert Path("v.png").stat().st_size > 20_000


@pytest.mark.filterwarnings("ignore")
def test_a_dask_cluster_gives_identical_results(monkeypatch):
    monkeypatch.setattr(parallel, "Parallel", joblib.Parallel)  # real processes, even beside other tests
    try:
        from distributed import LocalCluster
    except ModuleNotFoundError:
        need(False, "Dask (the dask extra)")
    paths = lab_runs()

    def results(*options):
        cli("simulate", "qfn", "--runs", 2, *options, "-o", "r").ok()
        cli("train", "delamination", *paths, "--threshold", 50, *options, "-o", "a.blm").ok()
        return Path("r/run_02.csv").read_bytes(), Path("a.blm").read_bytes()

    with LocalCluster(
        n_workers=2,
        threads_per_worker=1,
        host="127.0.0.1",
        dashboard_address=None,
        scheduler_kwargs={"dashboard_address": "127.0.0.1:0"},
    ) as cluster:
        assert results("--scheduler", cluster.scheduler_address) == results()
        assert cluster.scheduler.n_tasks > 0


def test_mistakes_get_one_line():
    paths = lab_runs()

    def train(*arguments):
        return cli("train", "delamination", *arguments, "-o", "a.blm")

    train(*paths[:3]).refused("only 3 runs")
    train(*paths).refused("fewer than two runs reach 90 %", "--threshold")
    train(*paths, "--stress", "C").refused("'C'", "A (MPa)")
    flat = [
        write_csv(
            f"{i}.csv",
            {"time": np.arange(99), "temp": np.full(99, 25), "s1": np.arange(99), "delamination": np.arange(99)},
        )
        for i in range(4)
    ]
    train(*flat).refused("0.csv", "thermal cycles")
