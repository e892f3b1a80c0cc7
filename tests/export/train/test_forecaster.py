"""The blend, the calibration and their evaluation, on simulated populations."""

from pathlib import Path

import numpy as np
import onnx
import pytest
from onnx.reference import ReferenceEvaluator
from support import cli, run, write, write_csv

from edge import Monitor
from edge.bundle.reader import load_bundle
from edge.forecast.network import Nar
from export.evaluate.curves import Step, score

HOURS = np.arange(0, 2001.0, 50)
COLUMNS = "--unit", "unit", "--value", "v", "--threshold", 1


def wiener(random):
    """A rate of its own, and independent increments about it."""
    return np.r_[0, np.cumsum(random.gamma(12, 1 / 12, len(HOURS) - 1))] * 0.05 * random.lognormal(0, 0.2)


def table(curves, hours=HOURS):
    units = np.repeat(np.arange(len(curves)), len(hours))
    return write_csv("table.csv", {"unit": units, "hours": np.tile(hours, len(curves)), "v": np.concatenate(curves)})


def train(curves, *options, hours=HOURS):
    return cli("train", "curves", table(curves, hours), *COLUMNS, *options, "-o", "a.blm", "--json").ok()


def watch(values, hours=HOURS):
    """The events before the end, and the true end."""
    monitor = Monitor.load("a.blm")
    events = [e for t, v in zip(hours.tolist(), values.tolist()) if v < 1 for e in monitor.update(t, {"v": v})]
    return events, np.interp(1, values, hours)


def steps(events):
    return [event for event in events if event.get("cause") == "step"]


@pytest.mark.parametrize("method", ["auto", "dtw", "trend"])
def test_intervals_hold_their_share_of_new_units_and_narrow(method):
    random, held, widths = np.random.default_rng(0), [], []
    assert "too few" not in train([wiener(random) for _ in range(25)], "--method", method).err
    for _ in range(60):
        events, life = watch(wiener(random))
        held += [e["rul_low"] <= life - e["time"] <= e["rul_high"] for e in steps(events)]
        widths += [(int(10 * e["hi"]), e["rul_high"] - e["rul_low"]) for e in steps(events)]
    assert 0.85 <= np.mean(held) <= 0.97
    medians = [np.median([width for step, width in widths if step == at]) for at in (1, 3, 5, 7, 9)]
    assert medians == sorted(medians, reverse=True)


def test_the_blend_learns_that_the_wait_says_nothing_of_the_rest():
    """A slow start of any length, and then a fixed fall: rescaling by the time lived is far off."""

    def unit(wait):
        return np.interp(HOURS, [0, wait, wait + 600, wait + 6000], [0, 0.1, 1, 10])

    train([unit(wait) for wait in np.linspace(200, 1300, 12)])
    for wait in (330, 1120):
        events, life = watch(unit(wait))
        assert [(e["method"], e["eol"]) for e in steps(events)] == [("blend", pytest.approx(life, rel=0.04))] * len(
            steps(events)
        )


@pytest.mark.parametrize("method", ["auto", "dtw"])
def test_a_unit_at_another_stress_or_of_another_shape_is_served_and_warned_of(method):
    lives = np.linspace(900, 1300, 12)
    train([(HOURS / life) ** 2 for life in lives], "--method", method)
    usual, _ = watch((HOURS / 1000) ** 2)
    assert all(event["calibrated"] and not event["unlike_library"] for event in usual)
    slow, life = watch((HOURS / 1000) ** 2, 5 * HOURS)
    assert "faster or slower" in slow[0]["message"]
    assert [event["eol"] for event in slow[1:]] == pytest.approx([life] * len(usual), rel=0.03)
    assert not slow[1]["calibrated"]
    assert slow[1]["rul_high"] / slow[1]["rul_low"] > 1.3 * usual[0]["rul_high"] / usual[0]["rul_low"]
    assert any("shape" in event.get("message", "") for event in watch(np.sqrt(HOURS / 1000))[0])


def test_units_that_never_failed_teach_the_slow_end():
    """The test stops at 1,000 hours, when only the three quickest have failed."""
    hours, lives = HOURS[HOURS <= 1000], [700, 800, 950, 1200, 1400, 1600, 1800]
    result = train([hours / life for life in lives], hours=hours)
    assert "4 of 7 units never reached the limit, and serve as far as they went: 3, 4, 5, 6" in result.err
    assert "too few failed units to calibrate 90 % intervals (3, of 9 needed)" in result.err
    bundle = load_bundle("a.blm")
    assert np.divide(bundle.library.lives, bundle.spec.ticks_per_unit) == pytest.approx(lives, rel=0.01)
    events, _ = watch(HOURS / 1700)
    assert all(not event["unlike_library"] and not event["calibrated"] for event in events)


def held(events, life):
    return [event["rul_low"] <= life - event["time"] <= event["rul_high"] for event in steps(events)]


@pytest.mark.parametrize("method", ["auto", "dtw", "trend"])
def test_three_units_that_agree_by_chance_do_not_make_a_narrow_interval(method):
    train([HOURS / life for life in (1000, 1010, 1020)], "--method", method)
    random = np.random.default_rng(4)
    assert np.mean([inside for _ in range(20) for inside in held(*watch(wiener(random)))]) >= 0.9


def test_a_test_stopped_before_any_failure_allows_for_a_knee():
    def unit(knee):
        return np.interp(HOURS, [0, knee, 1.2 * knee, 3 * knee], [0, 0.6, 1, 5])

    train([unit(knee)[:17] for knee in (820, 850, 900, 950)], hours=HOURS[:17])
    inside = held(*watch(unit(1100)))
    assert len(inside) >= 7 and all(inside)


def test_few_units_of_like_lives_do_not_take_a_quick_start_for_another_stress():
    def unit(start, life):
        return np.interp(HOURS, [0, start, life, 2 * life], [0, 0.3, 1, 3])

    train([unit(400, 1500), unit(600, 1450), unit(850, 1550)])
    events, life = watch(unit(200, 1500))
    assert [event["eol"] for event in steps(events)] == pytest.approx([life] * len(steps(events)), rel=0.15)


def test_an_interval_is_no_narrower_than_the_readings_can_tell():
    train([HOURS / life for life in np.linspace(900, 1300, 12)], "--step", 0.05)
    last = steps(watch(HOURS / 1001)[0])[-1]
    assert last["rul_high"] == pytest.approx(last["rul"] + 25, abs=0.01)


def test_a_unit_unlike_a_vague_library_gets_the_interval_of_its_own_trend():
    train([HOURS / life for life in (1000, 1100)])
    events, life = watch(HOURS / 1000, 5 * HOURS)
    assert all(held(events, life)) and all(event["unlike_library"] for event in steps(events))
    assert all(event["rul_high"] < 3 * event["rul"] for event in steps(events) if event["hi"] >= 0.5)


def test_a_higher_level_takes_more_units():
    random = np.random.default_rng(1)
    assert "(12, of 99 needed)" in train([wiener(random) for _ in range(12)], "--interval", 0.99).err


def test_with_no_failure_auto_is_the_trend():
    assert train([HOURS / life for life in (2500, 3000)]).summary["forecasters"] == ["trend"]


def test_the_quantile_makes_a_blend_early():
    random = np.random.default_rng(2)
    train([wiener(random) for _ in range(20)], "--quantile", 0.1)
    late = [e["eol"] > life for _ in range(40) for events, life in [watch(wiener(random))] for e in steps(events)]
    assert 0.02 < np.mean(late) < 0.2


def test_the_trained_network_is_its_onnx_file_and_knows_the_bend_at_the_first_step():
    train([(HOURS / life) ** 2.5 for life in np.linspace(900, 1900, 8)], "--method", "trend")
    model, rows = onnx.load("a.trend.onnx"), np.random.default_rng(0).normal(0, 0.2, (20, 5))
    assert [list(t.dims) for t in model.graph.initializer] == [[5, 12], [12], [12, 1], [1]]
    nar = Nar(load_bundle("a.blm").network)
    exact = ReferenceEvaluator(model).run(None, {"inputs": rows})[0][:, 0]
    assert [nar.predict(row) for row in rows.tolist()] == pytest.approx(exact, abs=1e-3)
    assert steps(watch((HOURS / 1500) ** 2.5)[0])[0]["eol"] == pytest.approx(1500, rel=0.15)
    write("b.trend.onnx", b"mine")
    cli("train", "curves", "table.csv", *COLUMNS, "-o", "b.blm").refused("b.trend.onnx")


def test_the_metrics_by_hand():
    ends = {20: 150, 40: 108, 60: 97, 80: 101}
    own = score([Step("a", age / 100, age, 100, end - age, end - age - 5, 200) for age, end in ends.items()], 0.2, 0.1)
    assert own.errors == pytest.approx({0.2: 0.5, 0.4: 0.08, 0.6: 0.03, 0.8: 0.01})
    assert (own.late, own.horizon, own.coverage, own.alpha_lambda) == (0.75, 0.6, 0.5, [0, 1, 1])
    assert own.accuracy == pytest.approx((1 - 8 / 60 + 1 - 3 / 40) / 2)


def test_evaluate_scores_what_train_and_run_give():
    random = np.random.default_rng(3)
    curves, errors = [wiener(random) for _ in range(5)], []
    for i, curve in enumerate(curves):
        train(curves[:i] + curves[i + 1 :])
        events = steps(run("a.blm", write_csv("unit.csv", {"hours": HOURS, "v": curve})).events())
        errors += [abs(event["eol"] / np.interp(1, curve, HOURS) - 1) for event in events]
    scores = cli("evaluate", "curves", table(curves), *COLUMNS, "--json", "--plot", "p.png").ok().events()
    assert [event["method"] for event in scores] == ["auto", "dtw", "line", "population"]
    assert scores[0]["error_percent"] == pytest.approx(100 * np.median(errors), abs=1e-3)
    assert Path("p.png").read_bytes().startswith(b"\x89PNG")
    assert "prognostic horizon" in cli("evaluate", "curves", "table.csv", *COLUMNS).ok().out
    cli("evaluate", "curves", "table.csv", *COLUMNS, "--threshold", 50).refused("0 of 5 units reach the limit")
