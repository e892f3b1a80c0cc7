"""Wear monitors against the laws written out in floating point."""

import math

import numpy as np
import pytest
import rainflow
from scipy import stats
from support import cli, read_csv, run, write, write_csv

from edge import Monitor
from export.wear.anchors import Anchor, parse_anchor

K, YEAR = 8.617333262e-5, 31557600
SILICON = '[dielectric_breakdown]\nlife = "100,000 hours at 105 °C, 0.7 eV"\n'
SOLDER = '[solder_fatigue]\nlife = "1,013 cycles of −40 to 125 °C"\n'


def train(model, *options):
    return cli("train", "wear", "--model", write("m.toml", model), *options, "-o", "w.blm", "--json")


def faster(energy, temp, anchor=105):
    return np.exp(energy / K * (1 / (anchor + 273.15) - 1 / (temp + 273.15)))


def chamber(cycles, cold=-40, hot=125, dwell=15, ramp=15):
    minutes = np.arange(0, cycles * 2 * (dwell + ramp) + 1.0)
    corners = np.cumsum([0, ramp, dwell, ramp, dwell])
    return {"minutes": minutes, "temp": np.interp(minutes % corners[-1], corners, [cold, hot, hot, cold, cold])}


def damages(monitor):
    return {mechanism["name"]: mechanism["damage"] for mechanism in monitor["mechanisms"]}


@pytest.mark.parametrize("temp", [-40, -3.3, 30, 77.7, 150])
def test_every_silicon_law_with_voltage_and_frequency(temp):
    names = "dielectric_breakdown", "electromigration", "stress_voiding", "bias_temperature", "hot_carriers"
    model = "".join(f'[{name}]\nlife = "1e5 h at 105 °C, 1200 mV, 1 GHz"\n' for name in names)
    assert train(model, "--voltage", "vdd", "--frequency", "clock").ok().summary["max_error"] < 1e-3
    log = write("a.csv", "hours,temp,vdd (mV),clock\n" + "".join(f"{h},{temp},1100,396\n" for h in (0, 1, 100)))
    v, f = 1.1 / 1.2, 0.396
    factors = (
        faster(0.7, temp) * math.exp(-1),
        faster(0.9, temp) * (v * f) ** 1.1,
        faster(0.9, temp) * ((227 - temp) / 122) ** 2.5,
        faster(0.6, temp) * v**18,
        faster(0.3, temp) * v**20 * f,
    )
    assert damages(run("w.blm", log).monitor) == pytest.approx(dict(zip(names, np.array(factors) / 1000)), rel=2e-3)


def test_coffin_manson_over_a_random_mission_and_a_resumed_one():
    train(SOLDER + 'law = "Coffin-Manson"\nexponent = 2\n').ok()
    temp = np.random.default_rng(0).integers(-8, 31, 600) * 5.0
    log = write_csv("a.csv", {"time": 60 * np.arange(600), "temp": temp})
    expected = sum(count * (size / 165) ** 2 / 1013 for size, count in rainflow.count_cycles(temp))
    assert run("w.blm", log).monitor["hi"] == pytest.approx(expected, rel=1e-4)
    for _ in range(7):
        resumed = run("w.blm", log, "--state", "s", "--samples", 97)
    assert resumed.summary == run("w.blm", log).summary


def test_norris_landzberg_and_creep_in_another_test_agree_with_the_simulator():
    train(SOLDER + "[solder_creep]\nshare = 0.2\n").ok()
    found = damages(run("w.blm", write_csv("a.csv", chamber(20, 0, 100, 60, 20))).monitor)
    fatigue = 0.8 / 1013 * (100 / 165) ** 2.65 * 4**0.136 * faster(0.1883, 100, 125)

    def creep(temp):
        return np.sum(np.sinh(0.02447 * np.hypot(2, 0.15 * (temp - 25))) ** 6.41 * np.exp(-6500 / (temp + 273.15)))

    def by_the_second(log):
        return np.interp(np.arange(0, log["minutes"][-1], 1 / 60), *log.values())

    dwells = 0.2 / 1013 * creep(by_the_second(chamber(1, 0, 100, 60, 20))) / creep(by_the_second(chamber(1)))
    assert found == pytest.approx({"solder_fatigue": 20 * fatigue, "solder_creep": 20 * dwells}, rel=0.005)
    cli("simulate", "solder", "--model", "m.toml", "-o", "s.csv").ok()
    lives = {tuple(row[:4]): row[4] for row in read_csv("s.csv").tolist()}
    assert lives[60, 5, 100, 100] == pytest.approx(1 / (fatigue + dwells), rel=0.005)
    assert lives[15, 11, 165, 125] == pytest.approx(1013, rel=1e-4)


@pytest.mark.parametrize(
    "creep", ["", "[solder_creep]\nshare = 0.4\n", '[solder_creep]\nlife = "1000 hours at 125 °C"\n']
)
def test_an_anchors_own_test_ends_life_at_the_anchor(creep):
    train(SOLDER + creep).ok()
    result = run("w.blm", write_csv("a.csv", chamber(1030)))
    assert result.events("end_of_life")[0]["time"] / 3600 == pytest.approx(1013, rel=0.005)
    assert [event["eol"] / 3600 for event in result.events("forecast")] == pytest.approx([1013] * 9, rel=0.01)


def test_twenty_milliseconds_still_count_after_twenty_years():
    train(SILICON).ok()
    monitor = Monitor.load("w.blm")
    for time in (0, 20 * YEAR):
        monitor.update(time, {"temp": 30})
    before = damages(monitor.status())["dielectric_breakdown"]
    assert before == pytest.approx(20 * YEAR / 3.6e8 * faster(0.7, 30), rel=1e-4)
    monitor.update(20 * YEAR + 0.02, {"temp": 30})
    added = damages(monitor.status())["dielectric_breakdown"] - before
    assert added == pytest.approx(0.02 / 3.6e8 * faster(0.7, 30), rel=0.05)


@pytest.mark.parametrize("lag", ["", 'lag = "10s"\n'])
def test_a_cold_start_is_a_large_cycle(lag):
    train(lag + SOLDER + 'law = "coffin-manson"\n').ok()
    for day in range(10):
        monitor = Monitor.load("w.blm", state="s")
        for minute, temp in enumerate([-10, 30, 70, 70, 71, 70]):
            monitor.update(1.8e9 + 86400 * day + 60 * minute, {"temp": temp})
        monitor.close()
    assert monitor.status()["hi"] == pytest.approx(9.5 * (81 / 165) ** 2.65 / 1013, rel=1e-3)


def test_the_forecast_follows_the_recent_rate_with_a_weibull_interval():
    train(SILICON + "shape = 2.5\n").ok()
    days = np.arange(400.0)
    result = run("w.blm", write_csv("a.csv", {"days": days, "temp": np.where(days <= 300, 85, 115)}))
    cool, hot = faster(0.7, np.array([85, 115])) / 3.6e8
    first, last = result.events("forecast")[0], result.monitor
    assert (first["cause"], first["time"], first["eol"]) == ("rate", 8 * 86400, pytest.approx(1 / cool, rel=1e-4))
    used, life = 86400 * (300 * cool + 99 * hot), stats.weibull_min(2.5)
    ends = (life.isf(life.sf(used) * np.array([0.95, 0.05])) - used) / hot
    assert [last["rul_low"], last["rul_high"], last["rul"]] == pytest.approx([*ends, (1 - used) / hot], rel=1e-3)


def test_a_gap_is_charged_at_the_last_reading():
    train(SILICON).ok()
    result = run("w.blm", write_csv("a.csv", {"hours": np.arange(101.0), "temp": [105] * 5 + [np.nan] * 95 + [105]}))
    assert (result.monitor["hi"], result.summary["gaps"]) == (pytest.approx(1e-3, rel=1e-4), 95)


def test_a_mission_names_what_ends_it_and_monitors_run_side_by_side(thermal, ageing):
    for log, mechanism in ((chamber(5), "solder_fatigue"), (chamber(5, 104, 105), "dielectric_breakdown")):
        mission = train(SOLDER + SILICON, write_csv("a.csv", log)).ok().events("mission")[0]
        assert mission["mechanism"] == mechanism
        assert sum(row["share"] for row in mission["mechanisms"]) == pytest.approx(1)
    assert mission["life"] == pytest.approx(3.6e8 / faster(0.7, 104.5), rel=0.002)
    summary = (
        cli("run", "w.blm", thermal, "--log", ageing, "--samples", 3000, "--json", "--trace", "t.csv").ok().summary
    )
    wear, drift = summary["monitors"]
    assert (summary["limiting"], summary["rul"]) == ("soc", drift["rul"])
    assert wear["rul"] > drift["rul"]
    assert read_csv("t.csv")["wsolder_fatigue"][-1] == pytest.approx(damages(wear)["solder_fatigue"])


def test_a_full_residue_is_reported_once():
    assert "starting point" in cli("train", "wear", "-o", "w.blm").ok().err
    train(SOLDER).ok()
    temp = 55 + (-1) ** np.arange(80) * np.arange(90, 10, -1)
    events = run("w.blm", write_csv("a.csv", {"time": np.arange(80), "temp": temp})).events("warning")
    assert ["residue is full" in event["message"] for event in events] == [True]


def test_a_surrogate_supplies_the_anchor():
    pad = np.linspace(0.1, 0.3, 30)
    table = write_csv("t.csv", {"pad": pad, "life (cycles)": 5000 * pad})
    cli("train", "surrogate", table, "--target", "life", "--method", "linear", "-o", "life.blm").ok()
    model = '[solder_fatigue]\nlife = "cycles of -40 to 125 C"\nsurrogate = "life.blm"\ndesign = {{ pad = {} }}'
    mission = train(model.format(0.25), write_csv("a.csv", chamber(3))).ok().events("mission")[0]
    assert mission["life"] / 3600 == pytest.approx(1250, rel=0.005)
    train(model.format(3)).refused("design.pad is 3", "0.1 to 0.3")
    train(model.format(0.2).replace("cycles", "hours")).refused("no number of h")


@pytest.mark.parametrize(
    ("text", "anchor"),
    [
        ("1,013 cycles of −40 to 125 °C", Anchor(1013, "cycles", -40, 125)),
        ("1 013 Cycles from -40°C to +125°C", Anchor(1013, "cycles", -40, 125)),
        ("500 cycles of 0–100 C", Anchor(500, "cycles", 0, 100)),
        ("500 cycles of -55 to -10 ºC", Anchor(500, "cycles", -55, -10)),
        ("100,000 hours at 105 °C, 0.7 eV", Anchor(1e5, "h", 105, 105, 0.7)),
        ("2,5 years at 212 °F; 0,7eV, 900 mV and 1.2GHz", Anchor(2.5, "y", 100, 100, 0.7, 0.9, 1200)),
    ],
)
def test_anchors_as_people_write_them(text, anchor):
    assert vars(parse_anchor(text, "")) == pytest.approx(vars(anchor))


@pytest.mark.parametrize(
    ("model", "words"),
    [
        (SOLDER.replace("1,013", "1.013"), "decimals or thousands"),
        (SOLDER.replace(" °C", ""), "write it like"),
        (SOLDER + "dwell = 15", "with its unit"),
        (SOLDER + "exponnent = 2", "no setting solder_fatigue.exponnent"),
        (SOLDER + "shape = 0", "solder_fatigue.shape is 0"),
        (SOLDER + '[solder_creep]\nlife = "1 hour at 125 °C"', "creep alone"),
        (SILICON.replace("0.7 eV", "0.7 A"), "out of place"),
        (SILICON.replace("dielectric_breakdown", "solder_fatigue"), "test of cycles"),
        ("[solder_creep]\nshare = 0.5", "needs its anchor"),
        ("[rust]", "no section [rust]"),
        ('presets = "gold"', "no preset 'gold'"),
        ("", "no mechanism"),
        ("lag = 60\n" + SOLDER, "with its unit"),
        (SOLDER + 'relaxation = "1h"', "only for solder_creep"),
    ],
)
def test_mistakes_in_the_model_get_one_line(model, words):
    train(model).refused("m.toml", words)
