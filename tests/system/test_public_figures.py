"""The figures that the docs state for public data, against the published ones."""

import accuracy
import forecasts
import numpy as np
import pytest
import surrogates
from support import cli, run


def test_the_reference_runs_free_within_the_papers_error(data, tmp_path):
    logs = sorted(data.glob("thermal/pi3b/pistress_*.csv"))
    mae, fixed_point, five = np.array([accuracy.score_thermal(log, tmp_path) for log in logs]).T
    assert np.median(mae) <= 0.52
    assert fixed_point.max() <= 0.02
    assert five == pytest.approx(5, abs=0.3)


def test_a_lost_fan_shows(data, tmp_path):
    assert accuracy.lost_fan_drift(tmp_path) > 10


def test_another_regime_is_warned_of(data):
    inputs = "--input", "total_watts", "--input", "w_gpu", "--input", "usage_c4"
    cli(
        "train",
        "thermal",
        data / "thermal/odroid_train.csv",
        "--temp",
        "temp4",
        *inputs,
        "--period",
        "200ms",
        "-o",
        "o.blm",
    ).ok()
    warnings = run("o.blm", data / "thermal/odroid_test.csv").events("warning")
    assert any("outside the trained range" in event["message"] for event in warnings)


@pytest.mark.parametrize(
    ("name", "expected"), [("gaas_laser", (10.3, 9.0, 8.0, 3.1)), ("power_mosfet", (41, 19, 8, 2))]
)
def test_warping_comes_near_a_floating_point_implementation(data, tmp_path, name, expected):
    score = accuracy.score_curves(name, tmp_path)
    assert np.all(np.array(accuracy.median_errors(score)) <= np.array(expected) + 2.5)
    assert score.true_index_shortfall < 0.02
    assert np.mean(score.covered) > 0.8


def test_the_blend_beats_warping_with_honest_intervals(data):
    results = {name: forecasts.evaluate(name) for name in forecasts.SETS}
    ratios = list(map(forecasts.ratio, results.values()))
    assert np.exp(np.log(ratios).mean()) <= 0.7
    assert max(ratios) <= 1.1
    for name in ("gaas_laser", "carbon_film_resistor"):
        assert 85 <= results[name]["auto"]["coverage_percent"] <= 97
        assert forecasts.widest(results[name]) < 1


def test_intervals_hold_on_three_failed_units(data):
    cells, boards = map(forecasts.evaluate, ("cells_nasa", "pcb_shock"))
    assert min(cells["auto"]["coverage_percent"], boards["auto"]["coverage_percent"]) >= 80
    assert cells["auto"]["error_percent"] <= 1.5 * cells["population"]["error_percent"]


def test_solder_life_is_learned_as_well_as_published(data):
    table = data / "solder/samavatian_450.csv", "--target", "life_hours", "--json"
    assert cli("train", "surrogate", *table, "-o", "a.blm").ok().summary["notes"]["model"].startswith("gp")
    assert cli("evaluate", "surrogate", *table, "--method", "gp").ok().summary["r2"] >= 0.85


def test_nine_thousand_simulated_packages_make_a_small_table(tmp_path):
    percent, event = surrogates.score_packages(*surrogates.packages(tmp_path), "--table")
    assert percent < 0.5
    assert event["bytes"] < 32_000
