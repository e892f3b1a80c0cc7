"""The trend forecaster as it learns on the board, on laws whose end is known."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support import cli, write_csv

from edge import Monitor
from edge.bundle.tables import Network
from edge.forecast import trend
from edge.forecast.history import POINTS, History
from edge.forecast.network import LEVEL_RATIO, curvatures

HOURS = np.arange(0, 3000.0, 2)


@pytest.fixture(scope="module")
def untrained(tmp_path_factory):
    folder = tmp_path_factory.mktemp("trend")
    table = write_csv(folder / "t.csv", {"hours": [0, 10, 20], "v": [0, 0.01, 0.02]})
    cli("train", "curves", table, "--threshold", 1, "--method", "trend", "-o", folder / "t.blm").ok()
    return folder / "t.blm"


def watch(bundle, values, noise=0.0):
    monitor, values = Monitor.load(bundle), values + np.random.default_rng(1).normal(0, noise, len(values))
    events, states = [], []
    for hours, value in zip(HOURS.tolist(), values.tolist()):
        events += monitor.update(hours, {"v": value})
        states.append(monitor.status())
    return events, states


@pytest.mark.parametrize("power", [0.5, 1, 2, 3])
def test_a_power_law_bends_evenly(power):
    points = [(t, round(1e6 * (t / 1000) ** power)) for t in range(0, 1001, 25)]
    assert curvatures(points, 0, 1e6, 2e5) == pytest.approx([(1 / power - 1) * np.log(LEVEL_RATIO)] * 8, abs=1e-3)


@pytest.mark.parametrize("power", [0.5, 2, 3])
def test_the_network_learns_a_bend_that_a_line_misses(untrained, power):
    event = next(e for e in watch(untrained, (HOURS / 2500) ** power)[0] if e["hi"] >= 0.3)
    tangent = event["time"] * (1 + (1 / event["hi"] - 1) / power)
    assert abs(event["eol"] - 2500) < min(0.3 * abs(tangent - 2500), 250)


@pytest.mark.parametrize("noise", [0, 0.004])
@pytest.mark.parametrize("rate", [1 / 4000, 1 / 700])
def test_a_change_of_use_is_followed_between_steps(untrained, rate, noise):
    values = np.where(HOURS < 840, HOURS / 2000, 0.42 + (HOURS - 840) * rate)
    events, states = watch(untrained, values, noise)
    assert states[400]["eol"] == pytest.approx(2000, rel=0.03)
    assert any(event.get("cause") == "off trend" and event["hi"] < 0.5 for event in events)
    later = next(state for state, value in zip(states, values) if value > 0.62)
    assert later["rul"] == pytest.approx(0.38 / rate, rel=0.1)
    banded = [abs(s["hi"] - s["hi_predicted"]) <= s["hi_band"] for s in states if "hi_band" in s]
    assert np.mean(banded) > 0.85
    assert len(events) < 25


@pytest.mark.parametrize("noise", [0, 0.005])
@pytest.mark.parametrize("recovery", [0, 1e-4])
def test_an_index_that_stops_or_recovers_gives_no_end(untrained, recovery, noise):
    events, states = watch(untrained, np.minimum(HOURS / 1000, 0.65 - recovery * (HOURS - 650)), noise)
    assert "end_of_life" not in {event["event"] for event in events}
    assert all(state["rul"] != 0 for state in states)
    assert all(state["rul"] is None or state["rul"] > 20_000 for state in states[600:])


@given(st.lists(st.tuples(st.integers(1, 10**9), st.integers(1000, 20_000)), min_size=25, max_size=40), st.randoms())
def test_any_network_reaches_the_limit_on_a_rising_index(steps, random):
    ages, index = np.cumsum([(0, 0), *steps], axis=0).T.tolist()
    wild = Network(*([random.randint(-(1 << 20), 1 << 20) for _ in range(size)] for size in (72, 13)))
    if made := trend.forecast(wild, list(zip(ages, index)), 1.645):
        assert made.path[-1][1] == 10**6
        assert 0 <= made.life.low <= made.life.middle <= made.life.high < 2**60
    assert trend.forecast(wild, [(age * 1000, age * 10_000) for age in range(30)], 1.645).life.middle > 0


def test_the_history_is_bounded_and_averages_noise_away():
    history, random = History(), np.random.default_rng(0)
    for age in range(200_000):
        history.offer(age, 100_000 + 2 * age + int(random.normal(0, 2000)))
    ages, index = np.transpose(history.up_to(200_000, 0)[1:-1])
    assert POINTS // 2 <= len(ages) <= POINTS
    assert np.abs(index - 100_000 - 2 * ages).max() < 300
