"""A monitor whose model estimates remaining life itself. Here the model passes its one reading through."""

import numpy as np
import pytest

from edge.bundle.reader import FAULT, TRACE, Channel, OnnxMapping, Output, ScaledRegister, parse_bundle
from edge.commands.follower import follow
from edge.health.model import life_at
from edge.learn.seal import seal
from edge.ops.fixed_point import ONE
from edge.pipeline import Pipeline
from export.lower.assemble import assemble
from export.lower.builder import Builder
from export.train.forecast.rul_table import calibrate, with_rul
from export.train.settings import Forecasting, make_spec

ENGINES = pytest.mark.parametrize("engine", ["python", "native"])


def noisy_units(seed, count):
    rng = np.random.default_rng(seed)
    truths = np.tile(np.arange(150.0), count)
    estimates = np.minimum(truths * np.repeat(rng.lognormal(0, 0.2, count), 150), 100) + rng.normal(0, 2, len(truths))
    return estimates, truths, np.repeat(np.arange(count), 150)


def monitor(intervals=None):
    span = (-200.0, 200.0)
    channels = [Channel(name, "", 0.0, 1000.0, span, span, span, span, 0) for name in ("left", "broken")]
    builder = Builder(channels, [span] * 2, 200_000)
    hi = builder.store(builder.channels.linear.scaled(-1 / 100, 1), 1 / ONE).registers[0]
    spec = make_spec("cycles", "cycle", 1000.0, 1.0, Forecasting())._replace(hi=hi)
    origin = OnnxMapping(0, 0, 1, (), ScaledRegister(hi, 0.0, 1.0), ())
    bundle = assemble(builder, {}, [Output("probe", "", 4, FAULT, 0.0, 1.0)], origin, spec)._replace(origin=None)
    return parse_bundle(seal(with_rul(bundle, Output("left", "", hi, TRACE, 100.0, -1e-4), intervals)).data, "x")


def feed(pipeline, estimates, broken=0.0):
    return [e for left in estimates for e in pipeline.take_sample(1000 * (pipeline.age + 1), [left, broken], False)]


def test_intervals_hold_on_new_units_beyond_the_horizon_too():
    table = monitor(calibrate(*noisy_units(0, 100), 0.9)).rul_table
    estimates, truths, _ = (row[::7] for row in noisy_units(1, 300))
    low, _, high = np.array([life_at(table, round(1000 * e)) for e in estimates]).T / 1000
    assert 0.86 < np.mean((low <= truths) & (truths <= high)) < 0.95
    assert high.max() > 140


@ENGINES
def test_the_status_is_the_last_estimate_and_survives_a_restart(engine):
    bundle = monitor()
    pipeline, resumed = Pipeline(bundle, "x", engine), Pipeline(bundle, "x", engine)
    assert pipeline.status()["rul"] is None
    events = feed(pipeline, [99, 81, 78, 77])
    status = pipeline.status()
    assert [status[key] for key in ("rul_low", "rul", "rul_high", "method")] == [38.5, 77, 154, "model"]
    assert not status["calibrated"] and events[-1]["rul"] == 78
    resumed.restore(pipeline.save())
    assert resumed.status() == status


@ENGINES
def test_noise_is_no_repair_and_one_stray_sample_no_end(engine):
    pipeline = Pipeline(monitor(), "x", engine)
    events = feed(pipeline, [90, 40, 80, 80, 80, 80, -50, 70, 60, -50, 50])
    assert {event["event"] for event in events} == {"forecast"}
    assert all(event["rul"] > 0 and event["cause"] != "repaired" for event in events)
    assert [event["event"] for event in feed(pipeline, [0, -1, -1, -2])].count("end_of_life") == 1
    assert pipeline.status()["method"] == "observed"


def test_a_failed_sensor_widens_the_interval_and_silence_counts_down():
    pipeline = Pipeline(monitor(calibrate(*noisy_units(0, 30), 0.9)), "x")
    feed(pipeline, [50])
    healthy = pipeline.status()
    feed(pipeline, [50], broken=1.0)
    failed = pipeline.status()
    assert failed["rul_high"] - 50 == pytest.approx(2 * (healthy["rul_high"] - 50))
    assert healthy["calibrated"] and not failed["calibrated"] and failed["alarms"] == ["sensor"]
    feed(pipeline, [None] * 10)
    assert pipeline.status()["rul"] == 40


def test_a_follower_takes_the_estimate_from_the_firmware():
    follower = follow(Pipeline(monitor(), "x"), None, 0.0)
    index, coverage, outputs = 400_000, ONE, [0, 400_000]
    follower.take_sample(1000, [None, 0.0, index, coverage, *outputs], False)
    assert (follower.status()["rul"], follower.status()["method"]) == (60, "model")
