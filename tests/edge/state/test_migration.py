"""One bundle on many boards, a new bundle on an old board, and repairs."""

from pathlib import Path

import numpy as np
import pytest
from support import board_log, cli, run, write, write_csv

from edge import Monitor

STATE = "--state", "state"
HOURS = np.arange(0, 4 * 3600.0, 5)


def warnings(result):
    return " ".join(event["message"] for event in result.events("warning"))


def offset_log(name="board.csv", by=4.0, later=0.0):
    log = board_log(HOURS, seed=3)
    return write_csv(name, log | {"temp": log["temp"] + by + later * (HOURS > 7200)})


def wear(life="1000 hours at 105 °C, 0.7 eV", extra=""):
    model = write("m.toml", f'[dielectric_breakdown]\nlife = "{life}"\n{extra}')
    cli("train", "wear", "--model", model, "--window", "1d", "-o", "wear.blm").ok()
    return "wear.blm"


def hot(start, end):
    hours = np.arange(start, end + 1.0)
    return write_csv(f"hot-{start}.csv", {"hours": hours, "temp": 105 + 0 * hours})


@pytest.mark.parametrize("engine", ["python", "auto"])
def test_a_baseline_takes_off_a_sensors_offset_and_keeps_later_drift(thermal, engine):
    log = offset_log(later=3.0)
    assert run(thermal, log).monitor["drift"] == pytest.approx(7, abs=0.1)
    whole = run(thermal, log, "--baseline", "30min", "--engine", engine)
    assert whole.monitor["drift"] == pytest.approx(3, abs=0.15)
    assert all(event["time"] > 7200 for event in whole.events("forecast"))
    for samples in (200, 300, 9999):
        cut = run(thermal, log, "--baseline", "30min", "--engine", engine, *STATE, "--samples", samples)
    assert cut.summary == whole.summary


def test_a_baseline_holds_when_embedded_and_never_hides_wear(thermal):
    run(thermal, offset_log(), "--baseline", "30min", *STATE)
    monitor = Monitor.load(thermal, state="state")
    for time in range(14400, 18000, 5):
        monitor.update(time, {"temp": 44.0, "cpu_load": 0})
    monitor.close()
    assert monitor.status()["drift"] == pytest.approx(0, abs=0.15)
    run(thermal, "board.csv", "--state", "old", "--samples", 1500)
    late = run(thermal, "board.csv", "--state", "old", "--baseline", "30min")
    assert "would hide the wear" in late.err
    assert late.monitor["drift"] == pytest.approx(4, abs=0.1)


def test_a_board_that_is_not_new():
    stamps = write_csv("a.csv", {"timestamp": 1.7e9 + 3600 * np.arange(101), "temp": np.full(101, 105.0)})
    for samples in (50, 99):
        monitor = run(wear(), stamps, "--age", "300h", *STATE, "--samples", samples).monitor
    assert (monitor["time"], monitor["hi"]) == pytest.approx((400 * 3600, 0.4), rel=2e-3)


def test_a_new_thermal_bundle_keeps_age_and_history(thermal, ageing):
    before = run(thermal, ageing, *STATE, "--samples", 3000).monitor
    limits = "--window", "10min", "--max-temp", 120, "--max-reference", 80
    cli("train", "thermal", thermal.with_name("healthy.csv"), *limits, "-o", "v2.blm").ok()
    after, fresh = run("v2.blm", ageing, *STATE), run("v2.blm", ageing)
    assert "Kept: age, history. Not kept" in warnings(after)
    for name in ("time", "samples", "gaps"):
        assert after.monitor[name] == fresh.monitor[name]
    assert after.monitor["hi"] == pytest.approx(fresh.monitor["hi"], abs=0.01)
    assert after.monitor["rul"] == pytest.approx(fresh.monitor["rul"], rel=0.15)
    assert cli("status", "--state", next(Path("state/archive").iterdir()), "--json").monitor == before
    assert not warnings(run("v2.blm", ageing, *STATE))


def test_damage_is_rescaled_to_a_new_anchor_and_estimated_for_a_new_law():
    assert run(wear(), hot(0, 200), *STATE).monitor["hi"] == pytest.approx(0.2, rel=1e-3)
    result = run(wear("2000 hours at 105 °C, 0.7 eV"), hot(200, 300), *STATE)
    assert "Kept: age, history, damage" in warnings(result)
    assert result.monitor["hi"] == pytest.approx(0.15, rel=5e-3)
    result = run(wear("500 hours at 105 °C, 1.1 eV"), hot(300, 400), *STATE)
    assert "Not kept: the last forecast; the damage by dielectric_breakdown" in warnings(result)
    assert result.monitor["hi"] == pytest.approx(0.8, rel=5e-3)


def test_a_monitor_joins_at_the_boards_age_and_one_left_out_is_kept(thermal, ageing):
    run(thermal, ageing, *STATE, "--samples", 1000)
    both = cli("run", thermal, wear(), "--log", ageing, *STATE, "--samples", 1000, "--json").ok()
    assert [monitor["time"] for monitor in both.summary["monitors"]] == [3998, 3998]
    assert "kept as they were: wear" in run(thermal, ageing, *STATE, "--samples", 1).err
    again = cli("run", thermal, "wear.blm", "--log", ageing, *STATE, "--samples", 1, "--json").ok()
    assert [monitor["samples"] for monitor in again.summary["monitors"]] == [2002, 1001]


def test_a_replaced_part_is_new_and_the_old_state_is_kept(thermal, ageing):
    ended = run(thermal, ageing, *STATE).summary
    archive = cli("reset", *STATE, "--json").ok().summary["archive"]
    assert cli("status", "--state", archive, "--json").summary == ended
    assert (cli("status", *STATE).status, cli("status", *STATE, "--json").monitor["time"]) == (3, 0)
    assert run(thermal, offset_log(), *STATE).summary == run(thermal, "board.csv").summary


def test_a_repair_keeps_age_and_wear(thermal, ageing):
    def both(log):
        return cli("run", thermal, "wear.blm", "--log", log, *STATE, "--json").ok().summary["monitors"]

    wear()
    drifted, worn = both(ageing)
    cli("reset", *STATE, "--repair", "--monitor", "nothing").refused("soc, wear")
    cli("reset", *STATE, "--repair", "--note", "fan cleaned").ok()
    mended, more = both(write_csv("later.csv", board_log(14400 + HOURS)))
    assert (drifted["method"], mended["method"], mended["time"]) == ("observed", "none", 28795)
    assert mended["hi"] < 0.02
    assert more["hi"] > worn["hi"] > 0
    cli("report", *STATE).ok()
    assert "a repair was recorded: fan cleaned" in Path("report.html").read_text()
    cli("reset", "--state", "absent").refused("no saved state")
