"""`train curves --stress`: simulated units whose law is known, and two real accelerated tests."""

import numpy as np
import pandas as pd
import pytest
from support import cli, run, write_csv

from edge import Monitor

COLUMNS = "--unit", "unit", "--time", "hours", "--value", "wear", "--threshold", 1
ARRHENIUS = "--stress", "temp:arrhenius", "--use", "temp=60"
LIFE = 50_000  # hours, at 60 °C and 1 V


def factor(temp, volts=1.0):
    return np.exp(0.7 / 8.617333e-5 * (1 / 333.15 - 1 / (np.asarray(temp) + 273.15))) * volts**3


def accelerated_test(path, conditions, units=6):
    rng, parts = np.random.default_rng(0), []
    for temp, volts in conditions * units:
        hours = np.linspace(0, 1.4, 36) * LIFE / factor(temp, volts)
        wear = (hours * factor(temp, volts) / LIFE / rng.lognormal(0, 0.08)) ** 1.5
        parts.append(pd.DataFrame({"unit": len(parts), "hours": hours, "wear": wear, "temp": temp, "volts": volts}))
    pd.concat(parts).to_csv(path, index=False)
    return path


@pytest.fixture(scope="module")
def bundle(tmp_path_factory):
    folder = tmp_path_factory.mktemp("stress")
    table = accelerated_test(folder / "test.csv", [(100, 1.0), (120, 1.0), (140, 1.0)])
    cli("train", "curves", table, *COLUMNS, *ARRHENIUS, "-o", folder / "x.blm").ok()
    return folder / "x.blm"


def moved_unit():
    """Two fifths of a life at 60 °C, and the rest at 110 °C."""
    life = 20_000 + 30_000 / factor(110)
    hours = np.r_[np.linspace(0, 20_000, 100), np.linspace(20_000, life + 200, 101)[1:]]
    temp = np.where(hours <= 20_000, 60, 110)
    wear = (np.cumsum(np.diff(hours, prepend=0) * factor(temp)) / LIFE) ** 1.5
    return {"hours": hours, "wear": wear, "temp": temp}, life


def test_two_laws_and_the_life_at_use_are_recovered():
    table = accelerated_test("test.csv", [(100, 1.0), (140, 1.0), (100, 2.0)], 4)
    more = "--stress", "volts:power", "--use", "volts=1", "--method", "dtw"
    fit = cli("train", "curves", table, *COLUMNS, *ARRHENIUS, *more, "-o", "x.blm", "--json").ok().summary
    temp, volts = fit["stresses"]
    assert temp["activation_energy"] == pytest.approx(0.7, abs=0.04) and volts["exponent"] == pytest.approx(3, abs=0.2)
    assert temp["bounds"][0] < temp["activation_energy"] < temp["bounds"][1]
    assert fit["life_at_use"] == pytest.approx(LIFE, rel=0.15)


@pytest.mark.parametrize("engine", ["python", "native", "onnx"])
def test_a_unit_moved_to_harsher_conditions_is_forecast_in_operating_time(bundle, engine):
    columns, life = moved_unit()
    write_csv("unit.csv", columns)
    result = run(bundle, "unit.csv", "--engine", engine)
    steps = [e for e in result.events("forecast") if e["cause"] == "step"]
    assert all(e["eol"] == pytest.approx(LIFE, rel=0.15) for e in steps if e["time"] <= 20_000)
    late = [e for e in steps if 0.3 <= e["hi"] < 0.9]
    assert len(late) > 4 and all(e["rul"] == pytest.approx(life - e["time"], rel=0.2) for e in late)
    assert any(e["cause"] == "stress" for e in result.events("forecast"))
    assert result.events("end_of_life")[0]["time"] == result.monitor["eol"] == pytest.approx(life, abs=60)
    assert result.monitor["time"] == pytest.approx(columns["hours"][-1], abs=0.01)


def test_a_resumed_monitor_gives_the_uncut_events(bundle):
    rows = [(t, {"wear": wear, "temp": float(temp)}) for t, wear, temp in zip(*moved_unit()[0].values())]
    whole, events = Monitor.load(bundle), []
    for part in (rows[:103], rows[103:]):
        monitor = Monitor.load(bundle, state="state")
        events += [event for row in part for event in monitor.update(*row)]
        monitor.close()
    assert events == [event for row in rows for event in whole.update(*row)]


def test_a_new_bundle_takes_over_the_operating_time(bundle):
    table = accelerated_test("test.csv", [(100, 1.0), (130, 1.0)], 2)
    cli("train", "curves", table, *COLUMNS, *ARRHENIUS, "--start", 0.01, "--method", "dtw", "-o", "x.blm").ok()
    for path, hours in ((bundle, [0, 100]), ("x.blm", [110, 120])):
        write_csv(f"{hours[0]}.csv", {"hours": hours, "wear": [0, 0], "temp": [120, 120]})
        monitor = run(path, f"{hours[0]}.csv", "--state", "state").monitor
    assert monitor["time"] == 120 and monitor["equivalent_age"] == pytest.approx(120 * factor(120), rel=0.2)


def test_a_source_without_the_stress_runs_at_use_with_a_wider_interval_than_amid_the_tests(bundle):
    write_csv("bare.csv", {"hours": [0, 10], "wear": [0, 0]})
    write_csv("hot.csv", {"hours": [0, 0.1], "wear": [0, 0], "temp": [120, 120]})
    bare, hot = run(bundle, "bare.csv"), run(bundle, "hot.csv").monitor
    assert "temp gives no reading" in bare.out and bare.monitor["acceleration"] == 1
    assert bare.monitor["rul"] / hot["rul"] == pytest.approx(factor(120), rel=0.15)
    assert bare.monitor["rul_high"] / bare.monitor["rul"] > 1.01 * hot["rul_high"] / hot["rul"]


def test_a_wild_stress_reading_ages_nothing(bundle):
    write_csv("unit.csv", {"hours": [0, 10, 20], "wear": [0, 0, 0], "temp": [60, 850, 60]})
    result = run(bundle, "unit.csv")
    assert "far beyond every test" in result.out and result.monitor["equivalent_age"] == 20


def test_what_cannot_be_fitted_or_run_is_refused(bundle):
    train = "train", "curves", accelerated_test("one.csv", [(100, 1.0)]), *COLUMNS, "-o", "x.blm"
    cli(*train, *ARRHENIUS).refused("do not show the effect of temp")
    cli(*train, *ARRHENIUS[:2]).refused("--use temp=X", status=2)
    cli(*train, *ARRHENIUS[2:]).refused("--use needs --stress", status=2)
    cli("firmware", bundle, "-o", "firmware").refused("cannot count age by stress")


def test_evaluation_leaves_units_out_under_their_own_stress():
    table = accelerated_test("test.csv", [(100, 1.0), (140, 1.0)], 3)
    scores = cli("evaluate", "curves", table, *COLUMNS, *ARRHENIUS, "--method", "dtw", "--json").ok()
    assert scores.events("evaluation")[0]["error_percent"] < 5


def test_device_b_has_the_published_activation_energy(data):
    options = "--unit unit --time hours --value powerdrop --threshold -0.5 --stress celsius:arrhenius --use celsius=80"
    fit = cli("train", "curves", data / "degradation/device_b.csv", *options.split(), "-o", "x.blm", "--json").ok()
    assert fit.summary["stresses"][0]["activation_energy"] == pytest.approx(0.66, abs=0.03)
    assert 100_000 < fit.summary["life_at_use"] < 250_000
