import numpy as np
import pytest
from scipy import stats
from support import cli, run, write, write_csv

from edge import Monitor

SHARE = np.linspace(0, 1.2, 61)


def table(curves):
    """From each unit's ages and values."""
    units = np.concatenate([[i + 1] * len(ages) for i, (ages, _) in enumerate(curves)])
    ages, values = map(np.concatenate, zip(*curves))
    return write_csv("table.csv", {"unit": units, "cycle": ages, "v": values})


def train(path, threshold, *options):
    columns = "--unit", "unit", "--time", "cycle", "--value", "v", "--threshold", threshold
    return cli("train", "curves", path, *columns, "--method", "dtw", *options, "-o", "a.blm", "--json")


def watch(ages, values):
    return run("a.blm", write_csv("unit.csv", {"cycle": ages, "v": values}))


@pytest.mark.parametrize(("start", "limit", "life"), [(2.0, 1.4, 150), (1e-9, 3e-9, 2e9), (-5e8, -9e8, 0.002)])
def test_values_that_rise_or_fall_at_any_scale(start, limit, life):
    values = start + (limit - start) * SHARE**1.5
    assert (
        train(table([(SHARE * life * k, values) for k in (0.8, 1, 1.3)]), f"{limit:e}").ok().summary["max_error"] < 1e-5
    )
    result = watch(SHARE * life * 2, values)
    assert [event["eol"] for event in result.events("forecast")] == pytest.approx([2 * life] * 9, rel=0.02)
    assert result.events("end_of_life")[0]["time"] == pytest.approx(2 * life, rel=0.03)


def test_the_nearest_curves_decide():
    """Five straight units and six that bend: each kind is forecast from its own."""
    train(table([(SHARE * (900 + 20 * i), SHARE ** (1 if i < 5 else 3)) for i in range(11)]), 1).ok()
    for power in (1, 3):
        assert watch(SHARE * 500, SHARE**power).events("forecast")[1]["eol"] == pytest.approx(500, rel=0.02)


def test_the_quantile_of_the_nearest_lives():
    """Alike up to index 0.5, and then ending at 1.2 to 2.8 times that age."""
    ages = np.arange(0, 300.0, 5)
    path = table([(ages, np.interp(ages, [0, 100, end], [0, 0.5, 1])) for end in (120, 160, 200, 240, 280)])
    for quantile, eol in ((0.5, 200), (0.25, 160)):
        train(path, 1, "--quantile", quantile).ok()
        assert watch(ages, ages / 200).events("forecast")[1]["eol"] == pytest.approx(eol, rel=0.02)


def test_noise_and_spikes_trigger_no_early_steps():
    random, share = np.random.default_rng(0), np.linspace(0, 1.2, 1200)

    def noisy():
        return share + random.normal(0, 0.05, len(share)) + 2 * (np.arange(len(share)) % 150 == 149)

    train(table([(share * life, noisy()) for life in (900, 1000, 1100, 1200)]), 1, "--start", 0).ok()
    events = watch(share * 1000, noisy()).events("forecast", "end_of_life")
    events = [event for event in events if event.get("cause") != "overdue"]
    assert [event["time"] for event in events] == pytest.approx(np.arange(125, 1100, 100), abs=40)
    assert events[4]["eol"] == pytest.approx(1000, rel=0.05)


def test_units_that_never_failed_are_named_and_lengthen_the_prior():
    failed = [(SHARE * life, SHARE) for life in (800, 900, 1000, 1100)]
    train(table(failed), 1).ok()
    without = Monitor.load("a.blm").status()["rul"]
    assert without == pytest.approx(stats.gmean([800, 900, 1000, 1100]), rel=0.01)
    result = train(table([*failed, (SHARE * 1000, SHARE / 2), (SHARE * 1000, SHARE / 3)]), 1).ok()
    assert "2 of 6 units never reached the limit, and are not in the library: 5, 6" in result.err
    assert result.summary["notes"]["library"].startswith("4 of 4")
    assert Monitor.load("a.blm").status()["rul"] > 1.1 * without


@pytest.mark.parametrize("budget", [4000, 5000, 6000])
def test_a_large_library_is_clustered_to_its_budget_and_keeps_rare_shapes(budget):
    powers = [*np.linspace(1, 1.2, 95), *np.linspace(2.9, 3.1, 5)]
    path = table([(SHARE * 1000, SHARE**power) for power in powers])
    assert budget - 1000 < train(path, 1, "--max-bytes", budget).ok().summary["bytes"] <= budget
    assert watch(SHARE * 700, SHARE**3).events("forecast")[2]["eol"] == pytest.approx(700, rel=0.1)
    train(path, 1, "--max-bytes", 500).refused("--max-bytes 500")


def test_rows_in_any_order_with_dates_names_and_fahrenheit():
    rows = [f"Fan {u},2024-01-{1 + u + day:02d},{32 + 18 * day}\n" for day in range(12, -1, -1) for u in range(3)]
    result = train(write("t.csv", "unit,cycle,v (°F)\n" + "".join(rows)), 212).ok()
    assert result.summary["notes"]["indicator"] == "direct: v from 0 to 100 °C"
    assert Monitor.load("a.blm").status()["rul"] == pytest.approx(10 * 86400, rel=0.001)


def test_mistakes_get_one_line():
    path = table([(SHARE * 100, SHARE)] * 3)
    train(path, 5).refused("no unit runs from 0 to the limit 5", "0 to 1.2")
    train(path, 0).refused("where the curves start")
    train(path, 1, "--value", "w").refused("'w'", "unit, cycle, v")
    train(path, 1, "--value", "cycle").refused("two different columns")
    train(path, 1, "--mttf", "3y").refused("bare number", status=2)
    train(path, 1, "--quantile", 25).refused("--quantile", status=2)
