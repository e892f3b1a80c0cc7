"""The public logs, against values read from the files themselves."""

import pytest
from support import cli

# The file, a column, its rows, and the first and last (time, value) among those with a reading.
LOGS = [
    ("loggers/benchlink_34972a.csv", "101", 13, (0, 19.6), (119.984, 20.624)),
    ("loggers/hobo.csv", "temp", 964, (0, 26.256), None),
    ("loggers/labview.lvm", "Temperatura", 9, (0, 5.479238), (9.723275, 5.407475)),
    ("thermal/imx8_thermobench.csv", "cpu 0 temp", 1092, (0.000052376, 39.7), (876, 52.5)),
    ("thermal/odroid_train.csv", "temp4", 5415, (0, 49), (5414, 63)),
    ("thermal/odroid_test.csv", "total_watts", 1454, (0, 2.981), (1453, 3.095)),
    ("thermal/pi3b/minmax_fan.csv", "temp", 7290, (0, 39.166), (7277.693622, 65.528)),
    ("mission/machine_temperature.csv", "value", 22695, (0, 73.96732207), (22693 * 300, 96.90386085)),
]


@pytest.mark.parametrize(("name", "column", "count", "first", "last"), LOGS, ids=[log[0] for log in LOGS])
def test_it_reads_with_no_option_but_the_column(data, name, column, count, first, last):
    rows = cli("read", "--log", data / name, "--value", column).ok().rows
    assert (len(rows), rows[0]) == (count, pytest.approx(first))
    assert last is None or rows[-1] == pytest.approx(last)


def test_twelve_hour_times_and_event_rows(data):
    result = cli("read", "--log", data / "loggers/hobo.csv", "--value", "RH").ok()
    assert result.rows[1:4] == [[273, None], [3600, 51.424], [7200, 52.972]]
    assert result.rows[-1][0] == 40 * 86400 - (2 * 3600 + 16 * 60 + 7)  # 21 June 12:50:13 to 31 July 10:34:06
    assert "line 1: skipped" in result.err


def test_an_open_channel_is_a_gap(data):
    assert cli("read", "--log", data / LOGS[0][0], "--value", "102").ok().rows[0] == [0, None]


def test_the_step_back_is_reported(data):
    assert "line 10151: the clock steps back" in cli("read", "--log", data / LOGS[-1][0]).err
