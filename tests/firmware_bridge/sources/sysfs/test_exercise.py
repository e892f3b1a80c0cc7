import os
from contextlib import closing

import pytest
from support import sysfs_tree

from firmware_bridge.sources.sysfs.exercise import Exercise

ZONE = "sys/class/thermal/thermal_zone1/"


@pytest.mark.parametrize(
    ("trips", "model", "limit"),
    [
        ({"critical": 110}, "", 75),
        ({"critical": 85}, "", 70),
        ({"critical": 110}, "Raspberry Pi 5", 75),
        ({"passive": 95, "critical": 100}, "", 90),
        ({"passive": 95, "hot": 90}, "", 85),
    ],
)
def test_where_the_load_backs_off(monkeypatch, trips, model, limit):
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: ())  # no workers
    files = {"proc/device-tree/model": model}
    for number, (kind, celsius) in enumerate(trips.items()):
        files |= {f"{ZONE}trip_point_{number}_type": kind, f"{ZONE}trip_point_{number}_temp": f"{celsius}000"}
    for celsius in (limit - 1, limit):
        root, said = sysfs_tree("root", files | {f"{ZONE}temp": f"{celsius}000"}), []
        with closing(Exercise(str(root), None, said.append)) as exercise:
            exercise.warn_if_hot()
        assert any("has reached" in line for line in said) == (celsius == limit)
        assert any("no trip point" in line for line in said) == ("passive" not in trips and not model)
