"""The thermal forecaster, on a simulated board at a steady load."""

import numpy as np
import pytest
from support import cli, run, write_csv

DAY = 86400


def board(days, wear):
    time = np.arange(0.0, days * DAY, 3600)
    noise = np.random.default_rng(0).normal(0, 0.3, len(time))
    return write_csv("log.csv", {"time": time, "temp": 50 + noise + wear(time / DAY)})


@pytest.mark.parametrize(("left", "repairs"), [(0.0, 1), (0.45, 0)], ids=["repaired", "three quiet weeks"])
def test_only_a_fall_to_near_health_is_a_repair(left, repairs):
    """The index has reached 0.8 on day 400, when only a share of the drift is left for three weeks."""
    cli("train", "thermal", board(7, lambda day: 0), "--max-temp", 90, "--mttf", "10y", "-o", "a.blm").ok()
    log = board(440, lambda day: 32 * day / 400 * np.where((day > 400) & ((day < 421) | (left == 0)), left, 1))
    causes = [event["cause"] for event in run("a.blm", log).events("forecast")]
    assert causes.count("repaired") == repairs
