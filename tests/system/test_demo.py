import re
import shlex
from pathlib import Path

import pytest
from support import cli, run


@pytest.fixture(scope="module")
def demo(tmp_path_factory):
    """Its folder, and the text of each numbered part."""
    folder = tmp_path_factory.mktemp("the demo")
    return folder, dict(enumerate(re.split(r"^\d\. ", cli("demo", "--out", folder).ok().out, flags=re.M)))


def end_errors(text):
    return [abs(int(percent)) for percent in re.findall(r"off by ([-+]\d+)%", text)]


def test_each_part_says_that_it_is_simulated_and_leaves_its_file(demo):
    folder, parts = demo
    assert all("simulated" in parts[number].splitlines()[0] for number in range(1, 7))
    for name in ("summer", "fan", "forecast", "delamination"):
        assert (folder / f"{name}.png").read_bytes().startswith(b"\x89PNG")
    assert "<html" in (folder / "report.html").read_text()


def test_a_summer_raises_nothing(demo):
    folder, parts = demo
    assert "Alarms: 0. Forecasts: 0." in parts[2]
    assert not run(folder / "soc.blm", folder / "summer.csv").events("alarm", "forecast", "end_of_life")


def test_a_fan_that_stops_raises_one_alarm_within_two_hours(demo):
    folder, parts = demo
    alarms = run(folder / "soc.blm", folder / "fan.csv").events("alarm")
    assert [(alarm["kind"], alarm["state"]) for alarm in alarms] == [("cooling", "raised")]
    assert 0 < alarms[0]["time"] - 20 * 86400 <= 2 * 3600
    assert "The alarm came" in parts[3]


def test_forecasts_close_in_on_the_end(demo):
    folder, parts = demo
    errors = end_errors(parts[4])
    assert 8 <= len(errors) <= 20
    assert errors[-1] <= 10 < max(errors[:4])
    assert parts[4].count("END OF LIFE") == 1
    wear = run(folder / "soc.blm", folder / "ageing.csv")
    assert sum(event["eol"] is not None for event in wear.events("forecast")) == len(errors)
    assert not wear.events("alarm")
    assert sum(error < 10 for error in end_errors(parts[5])) >= 5


def test_the_printed_command_trains_the_same_bundle(demo):
    folder, parts = demo
    cli(*shlex.split(re.search(r"boardlife (train .*)", parts[1])[1])[:-1], "soc.blm").ok()
    assert Path("soc.blm").read_bytes() == (folder / "soc.blm").read_bytes()
