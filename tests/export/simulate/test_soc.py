import numpy as np
import real_logs
import trend
from support import cli, read_csv

from export.simulate.soc import DAY_S, YEAR_S, Board, simulate_soc


def correlation(values, lag):
    return np.corrcoef(values[lag:], values[:-lag])[0, 1]


def weather(time, room):
    """The seasons' amplitude, the deviation of days about them and its correlation after two, and that within a day."""
    days, which = np.unique(time // DAY_S, return_inverse=True)
    means, turns = np.bincount(which, room) / np.bincount(which), 2 * np.pi * days * DAY_S / YEAR_S
    seasons = np.column_stack([np.ones(len(days)), np.sin(turns), np.cos(turns)])
    fit = np.linalg.lstsq(seasons, means)[0]
    rest = means - seasons @ fit
    return np.hypot(*fit[1:]), rest.std(), correlation(rest, 2), np.std(room - means[which])


def test_the_room_and_the_load_wander_as_real_ones_do(data):
    time, _, load, _, ambient = np.vstack(list(simulate_soc(Board("none"), 4 * YEAR_S, 1800))).T
    room = real_logs.read("long/air_and_cpu")
    assert np.allclose(weather(time, ambient), weather(room["time"], room["ambient"]), rtol=0.25)
    gpus = [real_logs.thinned(real_logs.read(f"long/gpu_{name}"), 1800)["cpu_load"] for name in "abcd"]
    for lag in (2, 8, 24, 48):
        assert abs(correlation(load, lag) - np.median([correlation(gpu, lag) for gpu in gpus])) < 0.15


def test_a_fan_that_stops_heats_the_chip_from_then_on():
    board = "simulate", "soc", "--law", "none", "--duration", "60d"
    cli(*board, "-o", "with.csv").ok()
    assert "fan stops at 10 days" in cli(*board, "--fan-stops", "10d", "-o", "without.csv").ok().out
    cooled, stop = read_csv("with.csv"), 10 * 96
    rise, load = read_csv("without.csv")["temp"] - cooled["temp"], cooled["cpu_load"][stop:]
    assert not rise[:stop].any()
    assert (rise[stop:] > 0).all()
    # 9 K/W more, at some 0.5 W and 2.6 W, and the leakage that the heat adds through the first 25 K/W.
    assert 4 <= np.median(rise[stop:][load < 5]) <= 6
    assert 24 < np.median(rise[stop:][load > 95]) < 31
    cli(*board, "--fan-stops", "60d", "-o", "late.csv").refused("--fan-stops", "--duration", status=2)


def test_a_board_is_as_warm_at_any_period_and_leaks_more_when_hot():
    def rises(period):
        time, temp, load, _, ambient = np.vstack(list(simulate_soc(Board("none"), 2e5 * period, period))).T
        return temp - ambient, load, ambient, time

    rise, load, ambient, time = rises(3600)
    # At full load: 0.3 + 1.2e-3 × 996 × 1.25² W and some 0.24 W of leakage, through 25 K/W.
    assert 59 < rise[load > 99].mean() < 61
    assert 0.06 < np.polyfit(ambient[load > 99], rise[load > 99], 1)[0] < 0.2
    assert 20 < np.mean(np.diff(time) > 3600) ** -1 * 3600 / DAY_S < 45  # days between restarts
    quick_rise, quick_load, _, _ = rises(10)
    assert abs(np.polyval(np.polyfit(load, rise, 3), quick_load).mean() - quick_rise.mean()) < 1.5


def test_the_log_has_the_sensors_steps():
    cli("simulate", "soc", "--period", "20ms", "--duration", "1min", "-o", "a.csv").ok()
    log = read_csv("a.csv")
    assert len(log) == 3000
    assert np.allclose(np.diff(log["time"]), 0.02, atol=1e-5)
    assert (log["temp"] % 1 == 0).all()
    assert set(log["cpu_freq"]) <= {396, 792, 996}
    cli("simulate", "soc", "--period", "1ms", "--life", "1000y", "-o", "a.csv").refused("GB")
    assert len(read_csv("a.csv")) == 3000


def test_three_years_with_a_change_of_use_and_none_of_wear(tmp_path):
    bundle = trend.train(tmp_path, *trend.ROOM)
    score = trend.score(bundle, "changing", 0)
    # Worn cooling shows in proportion to power, and a week holds only some 14 shifts: its index scatters by a tenth.
    assert score.mape < 0.15
    assert score.covered > 0.7
    assert abs(score.declared) < 0.1
    assert trend.healthy_peak(bundle, 0)[1] < 0.2  # 2.6 °C: five deviations of what `ambient` misses
