"""What a person is told of alarms and short lives, by every output. The summaries are written by the tests."""

import csv
import io
import json
import re
import socket
from pathlib import Path
from types import SimpleNamespace

import pytest
from support import cli, run, wait_for, write

from edge.outputs.console import Console
from edge.outputs.hook import Hook
from edge.outputs.prometheus import metrics
from edge.outputs.summary import summary_of
from edge.outputs.systemd import Notifier
from edge.state import checkpoint, slots

DAY, YEAR = 86400, 31557600
FAN, SENSOR = "Check the fan, heat sink and vents now", "Check the sensor and its wiring"
NO_FORECAST = {"rul": None, "rul_low": None, "rul_high": None, "eol": None, "method": "none", "reason": "withheld"}
COOLING = NO_FORECAST | {"alarms": ["cooling"]}
DEAD = {"alarms": ["sensor"], "degraded": True, "failed_sensors": ["temp"]}
ALARM = {"event": "alarm", "monitor": "soc", "time": 8 * DAY, "unit": "s", "kind": "cooling", "state": "raised"}


def life(left, method="trend"):
    return {"rul": left, "rul_low": 0.7 * left, "rul_high": 1.5 * left, "method": method}


def monitor(fields=()):
    """A healthy ten-year part, a year old."""
    index = {"name": "soc", "time": YEAR, "unit": "s", "hi": 0.1, "provisional": False, "coverage": 1.0}
    counts = {"engine": "python", "samples": 9, "gaps": 0, "degraded": False, "failed_sensors": [], "alarms": []}
    forecast = life(9 * YEAR, "prior") | {"eol": 10 * YEAR, "interval": 0.9, "expected_life": 10 * YEAR}
    return index | counts | forecast | dict(fields)


@pytest.fixture
def save(thermal, ageing):
    """Puts monitors in the place of the summary of a real state."""
    run(thermal, ageing, "--samples", 9, "--state", "real")
    real = checkpoint.read_checkpoint("real", pytest.fail)

    def save(folder, *monitors):
        payload = checkpoint.pack(real._replace(summary=summary_of(monitors)))
        return write(f"{folder}/slot-a", slots._as_bytes(slots.Slot(0, payload))).parent

    return save


CASES = [
    ({}, "OK", "Nothing to do"),
    (COOLING, "CRITICAL", FAN),
    (COOLING | {"hi": None, "provisional": True}, "CRITICAL", FAN),
    (COOLING | {"hi": 1.0, "alarms": ["sensor", "throttling", "cooling"]}, "CRITICAL", FAN),
    (NO_FORECAST | {"alarms": ["throttling"], "provisional": True}, "WARNING", "Check the cooling and the load"),
    (NO_FORECAST | {"alarms": ["throttling"], "hi": 1.0}, "CRITICAL", "Check the cooling and the load"),
    (DEAD, "WARNING", SENSOR),
    (DEAD | {"hi": None}, "WARNING", SENSOR),
    (DEAD | life(0, "observed"), "CRITICAL", "Replace the part now"),
    (life(165 * DAY), "WARNING", "Plan a replacement within 165 days"),
    (life(366 * DAY), "OK", "Nothing to do"),
    (life(165 * DAY, "prior"), "OK", "Nothing to do"),
    ({"hi": 0.85}, "WARNING", "Plan a replacement now"),
    (life(165 * DAY) | {"expected_life": None}, "OK", "Nothing to do"),
    (life(40 * DAY) | {"expected_life": None}, "WARNING", "Plan a replacement within 40 days"),
    (life(90) | {"unit": "cycles", "expected_life": 1000}, "WARNING", "Plan a replacement within 90 cycles"),
    (life(110) | {"unit": "cycles", "expected_life": 1000}, "OK", "Nothing to do"),
    (NO_FORECAST, "OK", "Nothing to do"),
    (
        NO_FORECAST | {"contradicts_prior": True},
        "WARNING",
        "Inspect the board, which is more worn than its age explains",
    ),
    (NO_FORECAST | {"contradicts_prior": True, "provisional": True}, "OK", "Nothing to do"),
    ({"hi": None}, "UNKNOWN", "Check that readings arrive"),
]


@pytest.mark.parametrize(("fields", "word", "advice"), CASES)
def test_status_and_the_report_lead_with_what_to_do(save, fields, word, advice):
    result = cli("status", "--state", save("state", monitor(fields)))
    assert result.out.startswith(f"{word}: {advice}. soc: ")
    assert result.status == ["OK", "WARNING", "CRITICAL", "UNKNOWN"].index(word)
    cli("report", "state").ok()
    assert re.search(f"<h1><b>(?i:{word}):</b> {advice}</h1>", Path("report.html").read_text())


def test_a_summary_of_format_1_has_no_alarm(save):
    old = {key: value for key, value in monitor(life(40 * DAY)).items() if key not in ("alarms", "expected_life")}
    assert cli("status", "--state", save("state", old)).out.startswith("WARNING: Plan a replacement within 40 days")
    assert cli("fleet", "state", "--json").events("board")[0]["alarms"] == []


def test_a_life_threshold_replaces_the_default_where_its_unit_fits(save):
    save("time", monitor(life(165 * DAY)))
    save("cycles", monitor(life(90) | {"unit": "cycles", "expected_life": 1000}))
    for option in ("--warning-life", "--critical-life"):
        assert [cli("status", "--state", folder, option, "90d").status for folder in ("time", "cycles")] == [0, 1]
    assert f"'soc_rul'={165 * DAY}s;{YEAR}:;;0" in cli("status", "--state", "time").out


def test_alarms_are_in_the_performance_data(save):
    first, data = cli("status", "--state", save("state", monitor(DEAD))).out.splitlines()[0].split(" | ")
    assert "sensor alarm (temp)" in first
    expected = "'soc_cooling_alarm'=0;;0;0;1 'soc_throttling_alarm'=0;0;;0;1 'soc_sensor_alarm'=1;0;;0;1"
    assert data.endswith(expected)


def test_another_monitors_forecast_is_not_the_life_of_a_board_with_no_cooling():
    wear = monitor({"name": "wear"})
    assert summary_of([monitor(COOLING), wear])["rul"] is None
    assert summary_of([monitor(NO_FORECAST), wear])["rul"] == 9 * YEAR
    assert summary_of([monitor(COOLING), wear | life(0, "observed")])["rul"] == 0


def test_a_fleet_lists_alarms_first_and_counts_them_apart(save):
    boards = {"fine": {}, "ended": life(0, "observed"), "hot": COOLING, "blind": DEAD, "young": NO_FORECAST}
    for name, fields in boards.items():
        save(f"boards/{name}", monitor(fields))
    save("boards/two", monitor({"name": "wear"}), monitor(COOLING))
    result = cli("fleet", "boards", "--json").ok()
    listed = [(Path(own["path"]).name, own["alarms"], own["chance"] is None) for own in result.events("board")]
    assert listed[:4] == [
        ("hot", ["cooling"], True),
        ("two", ["cooling"], True),
        ("blind", ["sensor"], False),
        ("ended", [], False),
    ]
    assert [result.summary[key] for key in ("alarmed", "no_forecast", "ended")] == [3, 1, 1]
    row = next(csv.DictReader(io.StringIO(cli("fleet", "boards", "--csv").out)))
    assert (row["alarms"], row["advice"], row["hi"], row["chance"]) == ("cooling", FAN, "0.1", "")
    assert f"boards/hot (soc; cooling alarm): {FAN}" in cli("fleet", "boards").out


@pytest.mark.parametrize(
    ("fields", "raised"),
    [
        ({}, []),
        (COOLING, ['alarm{monitor="soc",kind="cooling"}']),
        (DEAD, ['alarm{monitor="soc",kind="sensor"}']),
        (life(165 * DAY), ['life_short{monitor="soc"}']),
        (life(165 * DAY, "prior"), []),
        (NO_FORECAST | {"contradicts_prior": True}, ['contradicts_prior{monitor="soc"}']),
    ],
)
def test_every_flag_has_a_series(fields, raised):
    found = re.findall(
        r"^boardlife_((?:alarm|life_short|contradicts_prior)\S+) ([01])$", metrics([monitor(fields)]), re.M
    )
    assert (len(found), [name for name, value in found if value == "1"]) == (5, raised)


def test_the_terminal_shows_an_alarm_come_and_go(capsys):
    Console().event(ALARM | {"message": "24 °C too hot"})
    Console().event(ALARM | {"state": "cleared", "message": "as before"})
    assert [" ".join(line.split()) for line in capsys.readouterr().out.splitlines()] == [
        "soc age 8 days COOLING ALARM: 24 °C too hot",
        "soc age 8 days cooling alarm cleared: as before",
    ]


def test_a_hook_that_cannot_keep_up_still_gets_an_alarm(monkeypatch):
    monkeypatch.setattr("edge.outputs.hook._MAX_QUEUED", 0)
    warnings = []
    hook = Hook("cat >> seen", warnings.append)
    hook.after_sample([{"event": "forecast"}, ALARM])
    wait_for(Path("seen").exists)
    hook.close()
    assert (json.loads(Path("seen").read_text()), len(warnings)) == (ALARM, 1)


def test_systemd_gets_the_verdict_as_one_line(monkeypatch):
    status = monitor({"name": "a\nMAINPID=1"})
    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as manager:
        manager.bind("notify")
        manager.settimeout(60)
        monkeypatch.setenv("NOTIFY_SOCKET", "notify")
        notifier = Notifier([SimpleNamespace(status=lambda: status)], 1.0)
        notifier.after_sample([])
        notifier.after_sample([])
        status.update(COOLING)
        notifier.after_sample([ALARM])
        notifier.close()
        heard = [manager.recv(999).decode().partition("; ")[0].partition(": index")[0] for _ in range(5)]
    healthy, hot = "STATUS=OK: Nothing to do. a MAINPID=1", f"STATUS=CRITICAL: {FAN}. a MAINPID=1: cooling alarm"
    assert heard == ["READY=1", healthy, healthy, hot, "STOPPING=1"]


def test_the_status_line_thins_out_until_an_event(monkeypatch):
    clock, sent = SimpleNamespace(now=0), []
    monkeypatch.setattr("edge.outputs.systemd.time", SimpleNamespace(monotonic=lambda: clock.now))
    monkeypatch.setenv("NOTIFY_SOCKET", "notify")
    notifier = Notifier([SimpleNamespace(status=lambda: sent.append(clock.now) or monitor({}))], 1.0)
    for clock.now in range(2400):
        notifier.after_sample([ALARM] * (clock.now == 2200))
    assert sent == [0, 0, 60, 180, 420, 900, 1500, 2100, 2200, 2260, 2380]


def test_nights_switched_off_are_mentioned_once_and_not_in_the_report(thermal):
    rows = "".join(f"{17e8 + day * DAY + t},{40 + t % 2},0\n" for day in range(9) for t in range(30))
    log, other = write("days.csv", f"time,temp,cpu_load\n{rows}"), write("other.blm", thermal.read_bytes())
    result = cli("run", thermal, other, "--log", log).ok()
    assert (result.out + result.err).count("clock") == 1
    assert run(thermal, log, "--state", "state").out.count("clock") == 1
    cli("report", "state").ok()
    assert "clock" not in Path("report.html").read_text() + cli("status", "--state", "state").out
