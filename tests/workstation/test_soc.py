import numpy as np
import trend
from support import cli, read_csv

from export.physics.soc import DAY_S, Board, simulate_soc


def test_a_board_is_as_warm_at_any_period_and_leaks_more_when_hot():
    def rises(period):
        time, temp, load, _, ambient = np.vstack(list(simulate_soc(Board("none"), 2e5 * period, period))).T
        return temp - ambient, load, ambient, time

    rise, load, ambient, time = rises(3600)
    # At full load: 0.3 + 1.2e-3 × 996 × 1.25² W and some 0.24 W of leakage, through 25 K/W.
    assert 59 < rise[load > 99].mean() < 61
    assert 0.06 < np.polyfit(ambient[load > 99], rise[load > 99], 1)[0] < 0.2
    assert 20 < np.mean(np.diff(time) > 3600) ** -1 * 3600 / DAY_S < 45  # days between restarts
    assert abs(rises(10)[0].mean() - rise.mean()) < 1.5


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
    assert score.mape < 0.03  # boards scatter about the median that the benchmark reports
    assert score.accurate_in_horizon > 0.5
    assert score.horizon > 0.4
    assert abs(score.declared) < 0.03
    assert trend.healthy_peak(bundle, 0)[0] == 0
