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


def train(path, threshold, *options, value="v"):
    columns = "--unit", "unit", "--time", "cycle", "--value", value, "--threshold", threshold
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
    train(path, 1, value="w").refused("'w'", "unit, cycle, v")
    train(path, 1, "--value", "w").refused("both v and w", "train sensors", status=2)
    train(path, 1, value="cycle").refused("two different columns")
    train(path, 1, "--mttf", "3y").refused("bare number", status=2)
    train(path, 1, "--quantile", 25).refused("--quantile", status=2)


FINE = np.linspace(0, 1.2, 241)


def train_straight(*options):
    train(table([(FINE * life, FINE) for life in (900, 1000, 1100)]), 1, *options).ok()


def story(values):
    """The age of each step, end of life and repair of a unit that should live 1,000 cycles."""
    events = watch(FINE * 1000, values).events("forecast", "end_of_life")
    return [(event.get("cause", "end"), event["time"]) for event in events if event.get("cause") != "overdue"]


def test_stray_readings_are_counted_and_change_nothing():
    train_straight()
    clean, values = story(FINE), FINE.copy()
    values[[0, 1, 50, 90, 91, 130, 131, 170]] = 3, 3, 1.5, 2, 2, -1, 4, 0
    assert story(values) == clean
    result = watch(FINE * 1000, values)
    assert result.summary["monitors"][0]["stray_readings"] == 8
    assert sum("stray reading" in event["message"] for event in result.events("warning")) == 3  # at 2, 5 and 8


def test_a_sudden_failure_is_declared_two_readings_later():
    train_straight()
    assert story(np.where(FINE < 0.449, FINE, 2))[-1] == ("end", 460)


def test_a_noisy_unit_with_a_stray_first_reading_is_forecast_as_without_it():
    random = np.random.default_rng(0)
    train(table([(FINE * life, FINE + random.normal(0, 0.02, 241)) for life in (900, 1000, 1100)]), 1).ok()
    values = FINE + random.normal(0, 0.02, 241)
    (causes, ages), (own_causes, own_ages) = zip(*story(values)), zip(*story(np.append([3, 3], values[2:])))
    assert (own_causes, own_ages) == (causes, pytest.approx(ages, abs=15))


def test_few_clean_readings_never_wait():
    train(table([(np.arange(5) * 100, np.arange(5) * pace) for pace in (0.25, 0.3, 0.4)]), 1).ok()
    assert [e["hi"] for e in watch([0, 100, 200], [0, 0.7, 1.5]).events("forecast", "end_of_life")] == [0.7, 1]


@pytest.mark.parametrize("start", [-0.3, 0.35])
def test_a_unit_is_measured_from_its_own_start(start):
    train_straight("--start", "own")
    (causes, ages), (own_causes, own_ages) = zip(*story(FINE)), zip(*story(start + (1 - start) * FINE))
    assert (own_causes, own_ages) == (causes, pytest.approx(ages, abs=15))  # three readings


def test_curves_that_each_end_in_failure():
    share = np.linspace(0, 1, 51)
    train(table([(share * 1000, share * end) for end in (4, 5, 5, 5, 6)]), "last").ok()
    assert Monitor.load("a.blm").status()["rul"] == pytest.approx(1000, rel=0.01)
    assert watch(share * 800, share * 5).events("forecast")[4]["eol"] == pytest.approx(800, rel=0.05)


def test_a_part_that_cannot_be_repaired():
    fallen, revived = np.where(FINE < 0.75, FINE, 0.1), np.where(FINE < 1.1, FINE, 0.1)
    train_straight()
    assert "repaired" in dict(story(fallen))
    train_straight("--non-repairable")
    assert "repaired" not in dict(story(fallen))
    assert story(revived)[-1] == ("end", 1000)
    assert watch(FINE * 1000, revived).summary["monitors"][0]["hi"] == 1


@pytest.mark.parametrize("name", ["Number of cycles", "Cycle No.", "cycle_count", "N cycles", "Cycle_Index", "impact"])
def test_a_count_of_cycles_is_the_time(name):
    path = write_csv(
        "t.csv", {"unit": np.repeat([1, 2], 13), name: np.tile(np.arange(13), 2), "v": np.tile(SHARE[::5], 2)}
    )
    cli("train", "curves", path, "--unit", "unit", "--threshold", 1, "--method", "dtw", "-o", "a.blm").ok()
    (end,) = run("a.blm", write_csv("u.csv", {name: np.arange(13) * 2, "v": SHARE[::5]})).events("end_of_life")
    assert (end["time"], end["unit"]) == (20, "" if name == "impact" else "cycles")


def test_a_life_may_be_given_in_cycles():
    train(table([(SHARE * 100, SHARE)] * 3), 1, "--mttf", "500cycles").ok()
    assert Monitor.load("a.blm").status()["rul"] == pytest.approx(500, rel=0.5)


def test_running_in_is_no_end_of_life_and_no_repair():
    train_straight()
    assert story(np.maximum(FINE, 1.25 - 20 * FINE)) == story(FINE)
