"""The thermal monitor's targets on real logs. benchmarks/real_boards.py reports the same cases, and more of wear."""

import pytest
import real_cases as cases
from real_logs import DAY_S, HOUR_S

pytestmark = pytest.mark.usefixtures("data")
GPUS = [machine for machine in cases.MACHINES if machine.startswith("gpu")]


@pytest.mark.parametrize("machine", [own for own in cases.MACHINES if own not in (*GPUS, "air_and_cpu")])
def test_a_healthy_machine_is_quiet(tmp_path, machine):
    seen = cases.healthy(tmp_path, machine)
    assert seen.is_quiet, seen
    assert not seen.repairs


def test_at_most_one_healthy_gpu_is_not_quiet(tmp_path):
    seen = {gpu: cases.healthy(tmp_path, gpu) for gpu in GPUS}
    assert sum(not own.is_quiet for own in seen.values()) <= 1, seen


@pytest.mark.parametrize("options", [(), ("--max-reference", 75)], ids=["default", "narrow"])
@pytest.mark.parametrize("winter", [False, True], ids=["autumn", "winter"])
@pytest.mark.parametrize("ambient", [True, False], ids=["ambient", "alone"])
def test_seasons_are_not_wear(tmp_path, ambient, winter, options):
    seen = cases.healthy(tmp_path, "air_and_cpu", ambient, winter, options)
    assert seen.is_quiet, seen
    assert not seen.repairs
    assert seen.years > 0.45


@pytest.mark.parametrize("machine", [own for own in cases.MACHINES if own != "gpu_c"])  # which training fails too
def test_a_healthy_machine_that_learns_itself_is_quiet(tmp_path, machine):
    seen = cases.healthy_learned(tmp_path, machine)
    assert seen.is_quiet, seen
    assert not seen.repairs


@pytest.mark.parametrize("learn", [False, True], ids=["trained", "learned"])
def test_a_lost_fan_is_one_alarm_that_stands_until_the_fan_is_back(tmp_path, learn):
    seen = cases.lost_fan(tmp_path, "Pi 3B", learn)
    before, two_hours, ten_days, _ = seen.statuses
    assert 0 < seen.to_alarm_s <= 2 * HOUR_S
    assert seen.raises == 1
    assert before == 0
    assert {two_hours, ten_days} <= {1, 2}
    assert all(rul is None or rul < cases.PRIOR_S / 2 for rul in seen.ruls_s[1:3])
    assert 0 < seen.to_clear_s < DAY_S


@pytest.mark.parametrize("frozen", [False, True], ids=["emptied", "frozen"])
def test_a_dead_sensor_is_one_alarm(tmp_path, frozen):
    seen = cases.dead_sensor(tmp_path, frozen)
    assert 0 < seen.to_alarm_s < DAY_S
    assert seen.raises == 1
    assert seen.status in (1, 2)


@pytest.mark.parametrize(("ambient", "allowed"), [(True, 0.1), (False, 0.3)], ids=["ambient", "alone"])
def test_wear_is_forecast_through_real_seasons(tmp_path, ambient, allowed):
    lives = [life for phase in (0, 0.5) for life in cases.wear(tmp_path, "air_and_cpu", phase, ambient).values()]
    seen = cases.pooled(lives)
    assert seen.error_of_rul <= allowed
    assert seen.held >= 0.8
    assert abs(seen.declared) <= 0.3
    assert not seen.alarms
