"""The trigger and the forecasters, on curves whose end is known."""

import functools
import math
from datetime import datetime, timedelta

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import integrate
from support import cli, write_csv

from edge import BoardlifeError, Monitor
from edge.forecast.similarity import dtw_end_knot


def feed(monitor, points):
    return [event for hours, value in points for event in monitor.update(hours, {"v": value})]


def forecasts(events):
    return [event for event in events if event["event"] == "forecast"]


def trend_monitor(*options):
    table = write_csv("t.csv", {"unit": [1, 1, 1], "hours": [0, 10, 20], "v": [0, 0.1, 0.2]})
    columns = "--unit", "unit", "--value", "v", "--threshold", 10
    cli("train", "curves", table, *columns, "--method", "trend", *options, "-o", "t.blm").ok()
    return Monitor.load("t.blm")


@pytest.mark.parametrize("life", [400, 1234, 9000])
def test_similarity_rescales_the_library_to_any_pace(parabolas, life):
    events = feed(Monitor.load(parabolas), [(t, 10 * (t / life) ** 2) for t in np.linspace(0, 1.2 * life, 601)])
    warnings = [event["message"] for event in events if event["event"] == "warning"]
    assert ["faster or slower" in message for message in warnings] == [True] * (life != 1234)
    events = events[len(warnings) :]
    assert [math.floor(event["hi"] * 10) for event in events] == list(range(1, 11))
    assert (events[-1]["event"], events[-1]["time"]) == ("end_of_life", pytest.approx(life, rel=0.003))
    for event in events[:-1]:
        assert (event["method"], event["eol"]) == ("similarity", pytest.approx(life, rel=0.01))
        assert event["rul_low"] <= life - event["time"] <= event["rul_high"]


def test_a_log_that_begins_in_mid_life_or_off_zero(parabolas):
    """A first reading far from the start could be a stray, so two more must confirm it."""
    late = forecasts(feed(Monitor.load(parabolas), [(998, 2.5), (999, 2.5), (1000, 2.5)]))
    assert late[0]["eol"] == pytest.approx(2000, rel=0.01)
    offset = forecasts(feed(Monitor.load(parabolas), [(t, 2.5 + 7.5 * (t / 1000) ** 2) for t in range(0, 900, 10)]))
    assert offset[0]["method"] == "prior"
    assert [event["eol"] for event in offset[1:]] == pytest.approx([1000] * len(offset[1:]), rel=0.01)
    assert offset[-1]["hi"] > 0.8


@settings(max_examples=1500)
@given(*[st.lists(st.integers(0, 6) | st.integers(0, 40), min_size=2, max_size=10).map(sorted)] * 2)
def test_warping_enters_the_last_row_where_the_first_cheapest_path_does(target, levels):
    """Against the whole table of costs, on curves with ties and flat stretches."""

    def cost(i, j):
        return (target[i] - levels[j]) ** 2

    @functools.cache
    def cheapest(i, j):  # to (i, j) inclusive
        if min(i, j) < 0:
            return math.inf
        ways = cheapest(i - 1, j), cheapest(i, j - 1), cheapest(i - 1, j - 1) + cost(i, j)
        return cost(i, j) + (min(ways) if i or j else 0)

    def entering_at(j):
        arrival = min(cheapest(last - 1, j), cheapest(last - 1, j - 1) + cost(last, j))
        return arrival + sum(cost(last, k) for k in range(j, len(levels)))

    last = len(target) - 1
    assert dtw_end_knot(target, levels) == min(range(len(levels)), key=entering_at)


def test_life_counts_down_between_steps(parabolas):
    monitor = Monitor.load(parabolas)
    made = feed(monitor, [(t, 10 * (t / 1000) ** 2) for t in range(0, 321, 10)])[-1]
    assert feed(monitor, [(350, 1.2)]) == []
    assert (monitor.status()["rul"], monitor.status()["eol"]) == (pytest.approx(made["rul"] - 30), made["eol"])


def test_an_overdue_step_renews_the_forecast_before_it_runs_out(parabolas):
    monitor = Monitor.load(parabolas)
    feed(monitor, [(t, 10 * (t / 1000) ** 2) for t in range(0, 751, 10)])
    renewed = []
    for hours in range(760, 8000, 10):
        renewed += forecasts(feed(monitor, [(hours, 5.6)]))
        assert monitor.status()["rul"] > 0
    assert {event["cause"] for event in renewed} == {"overdue"}
    assert 2 < len(renewed) < 20


def test_a_repair_starts_a_new_life_but_one_dropout_does_not(parabolas):
    monitor = Monitor.load(parabolas)
    feed(monitor, [(t, 10 * (t / 1000) ** 2) for t in range(0, 1011, 10)])
    (warning,) = feed(monitor, [(1020, 0), (1030, 10.5)])
    assert "stray reading" in warning["message"]
    assert monitor.status()["rul"] == 0
    events = feed(monitor, [(1040 + t, 10 * (t / 2000) ** 2) for t in range(0, 1500, 5)])
    assert "repair" in events[0]["message"]
    assert (events[1]["cause"], events[-1]["eol"]) == ("repaired", pytest.approx(3040, rel=0.01))


def test_the_trend_ignores_outliers():
    points = [(t, t / 100 + (0.6 if t % 70 == 30 else 0)) for t in range(0, 900, 10)]
    last = forecasts(feed(trend_monitor(), points))[-1]
    assert (last["method"], last["eol"]) == ("trend", pytest.approx(1000, rel=0.06))
    assert last["rul_low"] < 1000 - last["time"] < last["rul_high"]


def test_life_is_never_made_up():
    monitor = trend_monitor()
    assert (monitor.status()["hi"], monitor.status()["rul"]) == (None, None)
    events = feed(monitor, [(t, 3.5) for t in range(0, 1000, 10)])
    assert [(event["rul"], event["reason"]) for event in events] == [
        (None, "the index is not rising, and no prior (--mttf)")
    ]
    assert forecasts(feed(monitor, [(1000 + t, 3.5 + t / 100) for t in range(0, 300, 10)]))[-1]["rul"] > 0


def test_the_mttf_serves_until_there_is_evidence():
    def survival(hours):
        return math.exp(-math.pi / 4 * (hours / 2400) ** 2)

    monitor = trend_monitor("--mttf", "100d")
    assert (monitor.status()["rul"], monitor.status()["method"]) == (2400, "prior")
    feed(monitor, [(0, 0), (2000, 0)])
    assert monitor.status()["rul"] == pytest.approx(integrate.quad(survival, 2000, 1e5)[0] / survival(2000), rel=0.01)
    feed(monitor, [(10_000, 0)])
    assert "outlived" in monitor.status()["reason"]


def test_embedding_takes_clock_readings_and_gaps(parabolas):
    for times in ([datetime(2030, 1, 1) + timedelta(hours=h) for h in range(4)], [1.9e9 + 3600 * h for h in range(4)]):
        monitor = Monitor.load(parabolas)
        events = [e for time, v in zip(times, (0.5, None, math.nan, 9.9e37)) for e in monitor.update(time, {"v": v})]
        assert [monitor.status()[name] for name in ("time", "hi", "samples", "gaps")] == [3, 0.05, 4, 3]
        assert "gap" in events[0]["message"]
    with pytest.raises(BoardlifeError, match="'v' among w"):
        monitor.update(0, {"w": 1})
    with pytest.raises(BoardlifeError, match="time"):
        monitor.update(math.inf, {"v": 1})
