"""The presets against makers' ratings, through the command line."""

import numpy as np
import pytest
from scipy import integrate
from support import cli, read_csv, run, write, write_csv

YEAR = 31557600
MICROCHIP = {105: 2.9, 85: 9.8, 65: 37, 45: 169}  # lives, against that at 125 °C


def train(*options):
    return cli("train", "wear", *options, "-o", "w.blm", "--json")


def steady_lives(*options):
    return {row["temperature"]: row["life"] for row in train(*options).ok().events("steady")[0]["lives"]}


def years(times, temps, *options):
    """The life that training prints for this mission, and the one that `run` gives on it."""
    log = write_csv("a.csv", {"time": times, "temp": temps})
    printed, monitor = train(log, *options).ok().events("mission")[0]["life"], run("w.blm", log).monitor
    return np.array([printed, monitor["rul"] + times[-1]]) / YEAR


def chamber(times):
    return np.interp(times % 3600, [0, 900, 1800, 2700, 3600], [-40, 125, 125, -40, -40])


@pytest.mark.parametrize("period", [1, 60])
def test_steady_life_falls_with_temperature_and_meets_the_ratings(period):
    times = period * np.arange(200.0)
    life = {temp: years(times, np.full(200, temp)) for temp in (-40, 0, 25, 45, 65, 85, 105, 125, 150)}
    assert (np.diff(list(life.values()), axis=0) < 0).all()
    assert life[105] == pytest.approx(10, rel=0.01)
    assert (2.5 * life[125] < life[105]).all()
    assert (life[105] < 6 * life[125]).all()
    for temp, factor in MICROCHIP.items():
        assert np.log(life[temp] / life[125]) == pytest.approx(np.log(factor), abs=np.log(1.5))
    for temp, printed in steady_lives().items():
        assert life[temp] == pytest.approx(printed / YEAR, rel=0.01)


@pytest.mark.parametrize("preset", ["SAC305", "SnPb", "CMOS", "i.MX6"])
def test_no_preset_makes_a_cool_board_die_first(preset):
    train("--preset", preset).ok()
    logs = (f"days,temp\n0,{temp}\n1000,{temp}\n" for temp in range(-40, 151, 10))
    damages = [[row["damage"] for row in run("w.blm", write("a.csv", log)).monitor["mechanisms"]] for log in logs]
    assert (np.diff(damages, axis=0) >= 0).all()
    assert sum(damages[-1]) > sum(damages[0])


@pytest.mark.parametrize(("period", "half_cycle"), [(1, 5), (1, 10), (10, 10), (60, 60)])
def test_a_busy_die_does_not_wear_out_its_solder(period, half_cycle):
    times = period * np.arange(2000.0)
    assert (years(times, 55 + 10 * (times // half_cycle % 2)) > 50).all()


@pytest.mark.parametrize(("period", "cycles"), [(1, 5), (60, 30)])
def test_the_anchored_test_gives_its_cycles(period, cycles):
    times = np.arange(0, cycles * 3600 + 1.0, period)
    assert years(times, chamber(times)) * YEAR / 3600 == pytest.approx(1013, rel=0.02)


def test_the_simulator_gives_the_anchored_test_its_cycles():
    cli("simulate", "solder", "-o", "s.csv").ok()
    lives = {tuple(row[:4]): row[4] for row in read_csv("s.csv").tolist()}
    assert lives[15, 11, 165, 125] == pytest.approx(1013, rel=1e-4)


def test_creep_stops_after_a_step_as_its_stress_relaxes():
    def rate(time, package, relaxed):
        stress = np.hypot(2, 0.15 * (package(time) - relaxed(time)))
        return np.sinh(0.02447 * stress) ** 6.41 * np.exp(-6500 / (package(time) + 273.15))

    def creep(seconds):
        times = np.arange(0, seconds + 1.0, 2)
        log = write_csv("a.csv", {"time": times, "temp": np.where(times, 125, 25)})
        return run("w.blm", log).monitor["mechanisms"][1]["damage"]

    assert train().ok().summary["max_error"] < 1e-3
    lags = tuple(lambda time, lag=lag: 125 - 100 * np.exp(-time / lag) for lag in (60, 600))
    early, whole = (integrate.quad(rate, 0, end, lags, epsabs=0)[0] for end in (200, 1800))
    assert creep(200) / creep(1800) == pytest.approx(early / whole, rel=0.02)
    assert creep(7200) == pytest.approx(creep(1800), rel=0.005)


@pytest.mark.parametrize(("failed", "level"), [("5%", "0.9"), ("0.001", "0.998")])
def test_a_rating_is_the_share_failed_of_all_mechanisms_together(failed, level):
    rating = "--rating", "20,000 hours at 95 C", "--failed", failed
    assert steady_lives(*rating)[95] == pytest.approx(20_000 * 3600)
    train("--preset", "CMOS", *rating, "--interval", float(level) + 0.001).ok()
    monitor = run("w.blm", write("a.csv", "time,temp\n0,95\n60,95\n")).monitor
    assert monitor["rul"] == pytest.approx(20_000 * 3600, rel=1e-3)
    # The interval starts at a share a little below the rating's.
    hazard = -np.log1p(-(1 - float(level) - 0.001) / 2) / -np.log1p(-(1 - float(level)) / 2)
    used = monitor["rul_low"] / monitor["rul"]
    assert (used**1.5 + used**2 + 2 * used**3) / 4 == pytest.approx(hazard, rel=2e-3)


def test_a_ratings_activation_energy_holds_for_the_whole_chip():
    lives = steady_lives("--rating", "10 years at 105 C, 0.7 eV")
    for temp, factor in ((105, 2.9), (85, 9.8), (65, 37)):
        assert lives[temp] / lives[125] == pytest.approx(factor, rel=0.02)


def test_a_life_in_a_model_file_is_not_rated():
    model = write("m.toml", 'presets = ["CMOS"]\n[electromigration]\nlife = "1,000 hours at 105 C"\n')
    assert steady_lives("--model", model, "--rating", "5 years at 105 C")[105] == pytest.approx(3.6e6)


def test_people_are_told_no_centuries():
    log = write("a.csv", "time,temp\n0,40\n60,40\n")
    out = cli("train", "wear", log, "--preset", "iMX6", "-o", "w.blm").ok().out
    assert "end life in over 30 years" in out
    assert "105 °C  9.99 years (87,600 hours)" in out
    assert "other parts will limit the board first" in out


@pytest.mark.parametrize(
    ("options", "words"),
    [
        (("--rating", "87600"), "write it like"),
        (("--rating", "1000 cycles of 0 to 100 C"), "no time at one temperature"),
        (("--preset", "SnPb", "--failed", "1%"), "the model has none"),
        (("a.csv", "--voltage", "vdd"), "vdd (mV)"),
    ],
)
def test_mistakes_get_one_line(options, words):
    write("a.csv", "time,temp,vdd\n0,50,900\n60,50,950\n")
    train(*options).refused(words)


def test_a_hole_in_a_column_of_ages_is_charged():
    seconds = 60 * np.concatenate([np.arange(100.0), 100_000 + np.arange(100.0)])
    assert years(seconds, np.full(200, 105)) == pytest.approx(10, rel=0.01)


def test_a_mission_counts_its_cold_starts_as_the_board_does():
    minutes = np.arange(240.0)
    times = np.concatenate([1.8e9 + 86400 * day + 60 * minutes for day in range(5)])
    log = write_csv("a.csv", {"timestamp": times, "temp": np.tile(70 - 80 * np.exp(-minutes / 3), 5)})
    printed = train(log).ok().events("mission")[0]["mechanisms"][0]["damage"]
    assert printed == pytest.approx(run("w.blm", log).monitor["mechanisms"][0]["damage"])
    dwell, heat = (225 / 15) ** 0.136, np.exp(2185 * (1 / 398.15 - 1 / 343.15))
    assert printed == pytest.approx(4.5 * 0.9 / 1013 * (80 / 165) ** 2.65 * dwell * heat, rel=0.03)
