"""`train sensors` and `evaluate sensors`, on simulated pumps whose true remaining life is known."""

import shutil

import m4
import numpy as np
import pytest
from support import cli, need, run, write_csv

from edge.bundle.reader import load_bundle
from export.datasets.units import Roles, read_units
from export.evaluate.sensors import replay
from export.train.sensors.features import fit_features
from export.train.sensors.selection import select
from firmware_bridge.sources.logs.log import LogOptions

OPTIONS = "--unit", "pump", "--time", "cycle", "--condition", "load", "--condition", "site", "--horizon", 60
SENSORS = {"flow": -6.0, "heat": 12.0, "hum": 4.0, "amps": 5.0, "drop": -3.0}  # the change at failure, in noises


def pump(seed, continuous=False):
    random = np.random.default_rng(seed)
    life = int(random.uniform(70, 150))
    cycle = np.arange(1, life + 1)
    load = random.uniform(1, 3, life) if continuous else random.choice([1.0, 2.0, 3.0], life)
    wear = np.exp((cycle - life) / 30)
    columns = {"pump": np.full(life, seed), "cycle": cycle, "load": load, "site": np.full(life, 7)}
    for i, (name, change) in enumerate(SENSORS.items()):
        columns[name] = (100 + 20 * load ** (1 + i % 2) + change * wear + random.normal(0, 0.4, life)).round(3)
    return columns | {"noise": random.normal(size=life), "serial": np.full(life, seed + 50), "left": life - cycle}


def fleet(path, seeds, **options):
    pumps = [pump(seed, **options) for seed in seeds]
    return write_csv(path, {name: np.concatenate([own[name] for own in pumps]) for name in pumps[0]})


def units_in(path, **roles):
    return read_units([str(path)], Roles("pump", **roles), LogOptions("cycle"), print)


def until(columns, left, start=0):
    return {name: values[start:-left].astype(float) for name, values in columns.items()}


@pytest.fixture(scope="module")
def bundle(tmp_path_factory):
    folder = tmp_path_factory.mktemp("sensors")
    cli("train", "sensors", fleet(folder / "pumps.csv", range(30)), *OPTIONS, "-o", folder / "pump.blm").ok()
    return folder / "pump.blm"


def test_it_names_what_it_drops_and_what_drives_it(bundle):
    loaded = load_bundle(str(bundle))
    assert [channel.name for channel in loaded.channels] == [*SENSORS, "load"]
    assert all(name in loaded.info["dropped"] for name in ("noise", "serial", "left", "site"))
    assert loaded.info["driven by"].startswith("heat") and "3 regimes" in loaded.info["conditions"]
    assert loaded.size <= 32_000


def test_new_units_are_estimated_and_their_intervals_hold_beyond_the_horizon(bundle, tmp_path):
    table = units_in(fleet(tmp_path / "new.csv", range(100, 130)))
    truth, low, middle, high = np.vstack([replay(load_bundle(str(bundle)), table, unit) for unit in table.units]).T
    held = (low <= truth) & (truth <= high)
    assert np.sqrt(np.mean((middle - np.minimum(truth, 60)) ** 2)) < 3
    assert 0.82 < held.mean() < 0.98 and held[truth > 70].mean() > 0.8


def test_the_engines_agree(bundle, tmp_path):
    log = write_csv(tmp_path / "one.csv", until(pump(200), 25))
    python, native, onnx = (run(bundle, log, "--engine", name).monitor["rul"] for name in ("python", "native", "onnx"))
    assert python == native == pytest.approx(onnx, abs=0.2) and python == pytest.approx(25, abs=4)


def test_the_firmware_gives_the_same_bits_with_a_failed_sensor(bundle, tmp_path):
    need(all(map(shutil.which, m4.TOOLS)), "gcc-arm-none-eabi, libnewlib-arm-none-eabi and qemu-system-arm")
    columns = until(pump(200), 25)
    columns["heat"][-20:] = np.nan
    log = write_csv(tmp_path / "one.csv", columns)
    m4.build(bundle, tmp_path / "firmware")
    with m4.running(tmp_path / "firmware") as (port, _):
        checked = cli("verify", bundle, "--log", log, "--serial", port, "--json").ok()
    assert checked.summary["samples"] == len(columns["heat"])


def test_a_log_may_start_late(bundle, tmp_path):
    log = write_csv(tmp_path / "late.csv", until(pump(201), 20, start=-55))
    assert run(bundle, log).monitor["rul"] == pytest.approx(20, abs=5)


@pytest.mark.parametrize("reading", [np.nan, -9999.0, 141.0], ids=["missing", "impossible", "stuck"])
def test_a_failed_sensor_raises_its_alarm_and_widens_the_interval(bundle, tmp_path, reading):
    columns = until(pump(202), 25)
    sound = run(bundle, write_csv(tmp_path / "sound.csv", columns))
    columns["heat"][-30:] = reading
    failed = run(bundle, write_csv(tmp_path / "failed.csv", columns))
    assert not sound.events("alarm") and failed.monitor["alarms"] == ["sensor"]
    assert ["heat" in event["message"] for event in failed.events("alarm")] == [True]
    assert failed.monitor["rul"] == pytest.approx(25, abs=5)
    widths = [own.monitor["rul_high"] - own.monitor["rul_low"] for own in (sound, failed)]
    assert widths[1] > widths[0]


def test_a_continuous_condition_is_taken_out_on_the_board(tmp_path):
    table, bundle = fleet(tmp_path / "pumps.csv", range(12), continuous=True), tmp_path / "pump.blm"
    assert "load: continuous" in cli("train", "sensors", table, *OPTIONS, "-o", bundle).ok().out
    new = units_in(fleet(tmp_path / "new.csv", range(100, 110), continuous=True))
    truth, _, middle, _ = np.vstack([replay(load_bundle(str(bundle)), new, unit) for unit in new.units]).T
    assert np.sqrt(np.mean((middle - np.minimum(truth, 60)) ** 2)) < 4


def test_sensors_far_from_zero_need_no_condition(tmp_path):
    pumps = [pump(seed) for seed in range(6)]
    columns = {name: np.concatenate([own[name] for own in pumps]) for name in ("pump", "cycle", "load", "flow")}
    columns["flow"] += 1e6 - 20 * columns.pop("load")
    table, bundle = write_csv(tmp_path / "pumps.csv", columns), tmp_path / "pump.blm"
    cli("train", "sensors", table, "--unit", "pump", "--time", "cycle", "-o", bundle).ok()
    log = write_csv(tmp_path / "one.csv", {name: own[: len(pumps[0]["cycle"]) - 10] for name, own in columns.items()})
    assert run(bundle, log).monitor["rul"] == pytest.approx(10, abs=5)


def test_a_gap_in_training_is_filled_from_the_other_sensors(tmp_path):
    table, regimes, _ = select(units_in(fleet(tmp_path / "pumps.csv", range(8)), conditions=["load"]), print)
    features, unit = fit_features(table.units, regimes), table.units[0]
    whole = features.of(unit)[-1, 0]
    unit.readings[-20:, 1] = np.nan
    assert features.of(unit)[-1, 0] == pytest.approx(whole, rel=0.1)


def test_a_column_may_say_when_units_failed(tmp_path):
    columns = {"pump": [1, 1, 1, 2, 2, 2], "cycle": [1, 2, 3] * 2, "x": range(6), "dead": [0, 1, 1, 0, 0, 0]}
    path = write_csv(tmp_path / "t.csv", columns | {"left": [9, 8, 7, 5, 4, 3]})
    assert [(u.end, u.failed) for u in units_in(path).units] == [(3, True), (3, True)]
    assert [(u.end, u.failed) for u in units_in(path, event="dead").units] == [(2, True), (3, False)]
    assert [(u.end, u.failed) for u in units_in(path, rul="left").units] == [(10, True), (6, True)]


@pytest.mark.parametrize(
    ("options", "words"),
    [
        (("--time", "cycle"), "--unit"),
        ((*OPTIONS, "--input", "load"), "two roles"),
        ((*OPTIONS, "--input", "noise"), "no sensor is left"),
        ((*OPTIONS, "--event", "left"), "write 1 for a failure"),
    ],
)
def test_unclear_tables_are_refused(bundle, tmp_path, options, words):
    cli("train", "sensors", bundle.parent / "pumps.csv", *options, "-o", tmp_path / "x.blm").refused(words)


def test_evaluation_beats_the_age_alone(bundle):
    (event,) = (
        cli("evaluate", "sensors", bundle.parent / "pumps.csv", *OPTIONS, "--folds", 2, "--json")
        .ok()
        .events("evaluation")
    )
    assert event["units"] == 30 and event["rmse"] < event["baseline_rmse"] / 3 and 80 < event["coverage_percent"] < 99
