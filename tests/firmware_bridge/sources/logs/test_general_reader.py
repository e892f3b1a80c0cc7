"""Logs of every shape are understood or refused, never misread. All the files are made up."""

import random
import subprocess
import sys
from datetime import datetime, timedelta
from pathlib import Path

import pytest
from support import cli, write

from firmware_bridge.sources.logs import spool

CASES = Path(__file__).parent / "general_cases"
START = datetime(2024, 5, 21, 8)


def read(content, *options):
    return cli("read", "--log", write("log.csv", content), *options)


def at(seconds, form="%Y-%m-%d %H:%M:%S"):
    return (START + timedelta(seconds=seconds)).strftime(form)


def table(header, rows):
    return header + "\n" + "".join(",".join(map(str, row)) + "\n" for row in rows)


@pytest.mark.parametrize(
    ("case", "value", "times", "values"),
    [
        ("01a", "Chip", range(0, 16, 2), [51, 52, 58, 63, 66, 67, 61, 56]),
        ("02b", "CH1", [0, 0.5, 1, 1.5], [25.1, 25.3, 25.6, 25.8]),
        ("03a", "room", [0, 60, 120], [21, 21.2, 21.1]),
        ("03b", "memory.used index=0", [0, 5, 10, 15], [900, 910, 920, 930]),
        ("03b", "temperature.gpu index=1", [0, 5, 10, 15], [33] * 4),
        ("05a", "SOC_TEMP", [0, 1, 2, 3], [50, 55, 60, 55]),
        ("05b", "Board", [10, 15, 20, 25], [31.5, 31.7, 32.1, 32.4]),
        ("05c", "2", [0, 5, 10, 15], [44.5, 45, 46.5, 46]),
        ("11", "Reading", [0, 0.4, 0.8, 1.2], [25.01, 25.04, 25.09, 25.13]),
        ("14", "temp", [0, 60, 120, 180], [41, 49, 52, 47]),
    ],
)
def test_cases(case, value, times, values):
    rows = cli("read", "--log", next(CASES.glob(case + "*")), "--value", value).ok().rows
    assert rows == [pytest.approx(list(row)) for row in zip(times, values)]


def test_an_unpadded_clock_loses_no_row():
    assert [row[0] for row in cli("read", "--log", next(CASES.glob("01b*"))).ok().rows] == list(range(0, 80, 2))


def test_series_are_never_counted_as_one():
    stacked, interleaved = next(CASES.glob("03a*")), next(CASES.glob("03b*"))
    cli("cycles", "--log", stacked, "--gate", 2).refused("Series", "chip, room")
    assert cli("cycles", "--log", stacked, "--gate", 2, "--value", "chip").ok().out.startswith("0.0 cycles in 3 ")
    cli("cycles", "--log", interleaved, "--value", "temperature.gpu").refused("index=0", "index=1")
    assert len(cli("read", "--log", interleaved, "--series", "none").ok().rows) == 8


SERIES = {"chip": [70 + i % 7 for i in range(500)], "room": [20 + i % 3 for i in range(500)]}
STACKED = [(at(10 * i), name, value) for name, values in SERIES.items() for i, value in enumerate(values)]
LONG_FORMS = {
    "stacked": table("time,where,value", STACKED),
    "stacked, newest first": table("time,where,value", STACKED[::-1]),
    "interleaved": table("time,where,value", sorted(STACKED)),
    "interleaved, newest first": table("time,where,value", sorted(STACKED)[::-1]),
    "no header": table("", sorted(STACKED)).lstrip(),
    "with units": table("entity_id,state,unit,last_changed", [(n, v * 1.8 + 32, "°F", t) for t, n, v in STACKED]),
    "InfluxDB": table(
        ",result,table,_start,_time,_value,_field,_measurement,host",
        [("", "", int(n == "room"), at(0), t, v, n, "temps", "pi") for t, n, v in STACKED],
    ),
}


@pytest.mark.parametrize("form", LONG_FORMS)
def test_long_forms_give_a_column_each(form):
    result = read(LONG_FORMS[form]).ok()
    assert result.out.startswith("time,chip,room\n")
    assert result.rows == [pytest.approx([10 * i, *pair]) for i, pair in enumerate(zip(*SERIES.values()))]
    assert "warning" not in result.err


def test_series_with_times_of_their_own():
    rows = [("sensor.a", 1, at(0)), ("sensor.a", "unavailable", at(9)), ("sensor.a", 2, at(20)), ("sensor.b", 5, at(4))]
    text = table("entity_id,state,last_changed", rows)
    assert read(text, "--value", "sensor.a").ok().rows == [[0, 1], [9, None], [20, 2]]
    assert read(text).ok().rows[:2] == [[0, 1, None], [4, None, 5]]


def test_two_keys_name_a_series_together():
    rows = [(at(t), h, f, t + len(h + f)) for h in ("a", "bb") for f in ("temp", "humidity") for t in range(4)]
    assert read(table("time,host,_field,_value", rows), "--value", "temp host=bb").ok().rows[-1] == [3, 9]


def test_a_pipe_refuses_a_series_that_comes_late():
    command = [sys.executable, "-m", "edge", "read", "--log", "-"]
    done = subprocess.run(command, input=table("time,series,value", STACKED), capture_output=True, text=True)
    assert (done.returncode, "line 502: the series 'room'" in done.stderr) == (1, True)


@pytest.mark.parametrize("form", ["%Y-%m-%dT%H:%M:%SZ", "%H:%M:%S", "%m/%d/%Y %H:%M", "%s"])
def test_newest_first_reads_as_oldest_first(form):
    rows = [(at(60 * i - 19 * 86400, form), i % 17) for i in range(5000)]  # from 2 May, through midnights
    assert read(table("time,v", rows[::-1])).ok().rows == [[60 * i, i % 17] for i in range(5000)]


def test_the_spool_sorts_as_python_does(monkeypatch):
    monkeypatch.setattr(spool, "_CELLS_HELD", 3)
    monkeypatch.setattr(spool, "_FILES_MERGED", 3)
    chance = random.Random(0)
    rows = [(line, chance.randrange(40), [str(line)]) for line in range(200)]
    assert list(spool.sort_by_time(iter(rows), "x")) == sorted(rows, key=lambda row: row[1])


def test_twins_are_told_apart():
    text = "time,v,v\n0,1,2\n"
    assert read(text).ok().out == "time,v #1,v #2\n0,1,2\n"
    assert read(text, "--value", "v #2").ok().rows == [[0, 2]]


def test_training_on_a_twin():
    twins = next(CASES.glob("08*"))
    cli("train", "thermal", twins, "--temp", 3, "--input", "Total", "-o", "x.blm").ok()
    assert cli("run", "x.blm", "--log", twins, "--json").ok().summary["samples"] == 240


@pytest.mark.parametrize(
    "cell",
    [
        "<gpiozero.CPUTemperature object temperature={}>",
        "np.float64({})",
        "Decimal('{}')",
        "[{}]",
        "{}'C",
        "b'{}\\r\\n'",
    ],
)
def test_text_around_a_number(cell):
    assert read(table("time,temp", [(t, cell.format(51.5 + t)) for t in range(3)])).ok().rows[2] == [2, 53.5]


def test_a_cell_in_another_unit_is_converted():
    assert read("time,m [MiB],t (°C)\n0,900 MiB,20\n1,2 GiB,212 °F\n").ok().rows[1] == pytest.approx([1, 2048, 100])


@pytest.mark.parametrize(
    "text", ["Rig 7,bench,two\ntime,C,F\n0,100,212\n", "time C F\n0 100 212\n", "time=0 C = 100 F = 212\n"]
)
def test_a_column_called_f_is_no_unit(text):
    assert read(text).ok().out == "time,C,F\n0,100,212\n"


@pytest.mark.parametrize(
    ("stamp", "rest"),
    [
        ("%a %d %b %H:%M:%S BST %Y", " temp={c}'C"),
        ("%a %b %d %I:%M:%S %p AEST %Y", " {c}"),
        ("%b %d %H:%M:%S", " pi monitor: CPU temperature is {f} F"),
        ("%Y-%m-%d %H:%M:%S,250", " - INFO - Temp: {c} C"),
        ("[%Y-%m-%d %H:%M:%S]", " Temp={f}*F  Humidity=40.0% ok"),
        ("%Y-%m-%d %H:%M:%S", " {f} F"),
        ("%s", " cpu: {c}"),
    ],
)
def test_scripts(stamp, rest):
    text = "".join(at(5 * i, stamp) + rest.format(c=40.0 + 5 * i, f=104.0 + 9 * i) + "\n" for i in range(4))
    assert [row[:2] for row in read(text).ok().rows] == [pytest.approx([5 * i, 40 + 5 * i]) for i in range(4)]


@pytest.mark.parametrize("form", ["%Y%m%d%H%M%S", "%Y%m%d_%H%M%S", "%b %d %H:%M:%S", "%a %d %b %H:%M:%S IST %Y"])
def test_more_spellings_of_time(form):
    assert read(table("time,v", [(at(45 * i, form), i) for i in range(3)])).ok().rows == [[0, 0], [45, 1], [90, 2]]


def test_only_the_keys_that_are_needed_name_a_series():
    rows = [(at(5 * t), f"Tesla T{gpu // 2}", gpu, 70 - gpu) for t in range(4) for gpu in range(4)]
    assert read(table("timestamp,name,index,temp", rows), "--value", "temp index=3").ok().rows[-1] == [15, 67]


def test_times_in_parts():
    parts = [(2024, 5, 21, 23, 59, 58, 1), (2024, 5, 22, 0, 0, 3, 2)]
    assert read(table("year,month,day,hour,minute,second,v", parts)).ok().rows == [[0, 1], [5, 2]]
    assert read(table("time,ms", [(at(0), 30), (at(1), 12), (at(2), 45)])).ok().rows == [[0, 30], [1, 12], [2, 45]]


def test_the_guard_stops_and_names_an_option():
    frozen = table("time,temp", [(at(0), 40 + i) for i in range(5)])
    read(frozen).refused("never advances", at(0), "--time none")
    assert read(frozen, "--time", "none", "--period", "2s").ok().rows[-1] == [8, 44]
    mixed = table("time,temp", [(at(i // 2), (78, 33)[i % 2] + i % 3) for i in range(20)])
    read(mixed).refused("each time comes 2 times", "--series")
    assert len(read(mixed, "--series", "none").ok().rows) == 20
    read("month,day,note\n5,21,warm\n5,22,hot\n5,23,hot\n").refused("pieces of a date", "--time")


def test_the_guard_stops_where_most_of_each_line_is_unread():
    jobs = "build", "link", "copy", "sort", "pack", "send"
    words = [" ".join(f"{job}_{part}=7" for part in "abcdefghi") for job in jobs]
    lines = "".join(f"{i};{i};{i};{text}\n" for i, text in enumerate(words))
    read(lines).refused("most of each line went unread")


def test_a_value_of_several_series_prints_each():
    rows = cli("read", "--log", CASES / "03b_series_interleaved.csv", "--value", "memory.used").ok().rows
    assert rows[:2] == [[0, 900, 4], [5, 910, 4]]


def test_the_guard_passes_honest_logs():
    chance = random.Random(1)
    for rate in (2, 10, 1000):
        phases = [("idle", "busy")[i // 7 % 2] for i in range(2500)]
        rows = [(at(i // rate), 40 + chance.randrange(2), word, chance.randrange(9)) for i, word in enumerate(phases)]
        result = read(table("time,temp,phase,cpu", rows), "--value", "temp").ok()
        assert [row[1] for row in result.rows] == [row[1] for row in rows]
    units = [(unit, age, unit + age) for unit in (1, 2) for age in range(4)]
    assert read(table("unit,hours,drift", units)).ok().out.startswith("time,unit,drift\n")


def test_read_says_what_it_recognised():
    said = read("Time;Case [°F]\n0;212\n").ok().err
    assert "table with semicolons; time from Time (no unit stated); Case in °F (printed in °C)" in said
