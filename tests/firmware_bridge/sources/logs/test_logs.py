"""A table reads the same however it was saved, or the message names what is unclear."""

import contextlib
import gzip
import json
from datetime import datetime, timedelta

import pytest
from hypothesis import given
from hypothesis import strategies as st
from support import cli, spawn, write

from firmware_bridge import BoardlifeError
from firmware_bridge.sources.logs.log import Log, LogOptions
from firmware_bridge.sources.source import ScaledColumn

TRUTH = [[0, 21.5, 1200], [1.5, -3.25, 7], [3, 40, 0.5], [4.5, 41.125, 15]]
CLEAN = "time,temp,load\n" + "".join(",".join(map(str, row)) + "\n" for row in TRUTH)
HEADER, BODY = CLEAN.split("\n", 1)
LINES = CLEAN.splitlines()
GERMAN = CLEAN.replace(",", ";").replace(".", ",")


PUTTY = "=~=~=~=~=~=~=~=~=~=~=~= PuTTY log 2024.03.04 10:00:00 =~=~=~=~=~=~=~=~=~=~=~=\r\n"


def captured(prefix, first, form):
    return prefix.format(0) + first + "\n" + "".join(f"{prefix.format(a)}{form.format(b, c)}\n" for a, b, c in TRUTH)


def read(content, *options):
    return cli("read", "--log", write("log.csv", content), *options)


SAVINGS = {
    "BOM and CRLF": "\ufeff" + CLEAN.replace("\n", "\r\n"),
    "old Mac": CLEAN.replace("\n", "\r"),
    "no final newline": CLEAN.rstrip(),
    "UTF-16": CLEAN.replace(",", "\t").encode("utf-16"),
    "UTF-16 with no mark": CLEAN.encode("utf-16-be"),
    "Windows-1252": CLEAN.replace("temp", "temp (°C)").encode("cp1252"),
    "gzip": gzip.compress(CLEAN.encode()),
    "two gzip members": gzip.compress(CLEAN[:30].encode()) + gzip.compress(CLEAN[30:].encode()),
    "semicolons and decimal commas": GERMAN,
    "thousands points": GERMAN.replace("1200", "1.200"),
    "thousands commas": CLEAN.replace("1200", '"1,200"'),
    "tabs and decimal commas": GERMAN.replace(";", "\t"),
    "quoted decimal commas": "".join('"' + line.replace(";", '","') + '"\n' for line in GERMAN.splitlines()),
    "spaces": CLEAN.replace(",", "   "),
    "spaces, with units": "time (s)  temp [°C]  load\n" + BODY.replace(",", " "),
    "spaces and decimal commas": GERMAN.replace(";", " "),
    "pipes": CLEAN.replace(",", " | "),
    "padded": CLEAN.replace(",", " , "),
    "trailing separators": CLEAN.replace("\n", ",\n"),
    "trailing separators below the header": HEADER + "\n" + BODY.replace("\n", ",\n"),
    "preamble": "sep=,\nRig 7\nOperator,lab\nRate,1\n\n" + CLEAN,
    "padded preamble": "Rig 7,,\nSerial,42,\n,,\n" + CLEAN,
    "commented header": "# rig 7\n# " + CLEAN,
    "commented header and spaces": "# " + CLEAN.replace(",", " "),
    "units row": HEADER + "\ns,°C,%\n" + BODY,
    "rule": HEADER + "\n----,----,----\n" + BODY,
    "repeated header": "\n".join([*LINES[:3], "", "# restarted", HEADER, *LINES[3:]]),
    "footer": CLEAN + ",,\nTotal,99,1222.5\nEnd of data\n",
    "half-written last row": CLEAN + "6,4",
    "units in cells": CLEAN.replace("21.5", "21.5 °C").replace("40", "40°C").replace(".25", ".25 °C"),
    "typographic minus": CLEAN.replace("-", "−"),
    "exponents": CLEAN.replace("21.5", "+2.15E+01"),
    "letter case": " TIME ,Temp,LOAD\n" + BODY,
    "a note over two lines": HEADER + ',note\n0,21.5,1200,"two\nlines"\n' + "".join(f"{x},ok\n" for x in LINES[2:]),
    "JSON Lines": "".join(json.dumps({"load": c, "time": a, "temp": b, "ok": "yes"}) + "\n" for a, b, c in TRUTH),
    "pairs": "boot v=2\n" + "".join(f"time={a} temp={b}'C load={c}\n" for a, b, c in TRUTH),
    "plotter pairs": PUTTY + "".join(f"time:{a},temp:{b},load:{c}\r\n" for a, b, c in TRUTH),
    "PuTTY, opened twice": PUTTY + "\n".join([*LINES[:3], PUTTY.strip(), *LINES[3:]]),
    "Tera Term": captured("[2024-03-04 10:00:0{:.3f}] ", "temp,load", "{},{}").encode("utf-16"),
    "Tera Term, elapsed": captured("[0 00:00:0{:.3f}] ", "Ready", "Temp: {} C  Load: {}"),
    "Arduino IDE": captured("10:00:0{:.3f} -> ", "temp load", "{} {}"),
    "kernel times": captured("[    {:.6f}] ", "boot 7", "temp={}, load={}"),
    "stamped pairs": captured("2024-03-04T10:00:0{:.1f}Z ", "start", "temp={} load={}"),
    "a stray quote": HEADER + ',note\n0,21.5,1200,"open\n' + "".join(f"{x},ok\n" for x in LINES[2:]),
}


@pytest.mark.parametrize("name", SAVINGS)
def test_every_saving_gives_the_same_readings(name):
    assert read(SAVINGS[name], "--value", "temp", "--value", "load").ok().rows == TRUTH


def test_no_header_takes_positions():
    assert read(BODY, "--value", 2, "--value", 3).ok().rows == TRUTH
    assert read("21.5\n22\nnan\n23\n", "--period", "2s").ok().rows == [[0, 21.5], [2, 22], [4, None], [6, 23]]
    assert read("temp\n21,5\n22,5\n").ok().rows == [[0, 21.5], [1, 22.5]]


@pytest.mark.parametrize(
    ("header", "cell"),
    [("temp/m°C", "100000"), ("Temp (°F)", "212"), ("temp_f", "212"), ("temp [K]", "373.15"), ("temp degF", "212"),
     ('"Temp, °F (S/N: 1)"', "212"), ("tempF", "212"), ("temp", "212 °F"), ("temp_c", "100"), ("temp (deg C)", "100")],
)  # fmt: skip
def test_temperatures_become_celsius(header, cell):
    assert read(f"time (ms),{header}\n500,{cell}\n", "--value", "temp").ok().rows == [[0.5, 100]]


def test_a_last_word_is_not_always_a_unit():
    result = read("time,fan_f,temp_min\n0,212,5\n").ok()
    assert result.out.splitlines() == ["time,fan_f,temp_min", "0,212,5"]


@pytest.mark.parametrize(
    "cell", ["", "nan", "inf", "ovf", "#N/A", "-9.9E+37", "9.91E37", "ca. 4", "4\0\02", "1_0", "1.2.3"]
)
def test_a_failed_reading_is_a_reported_gap(cell):
    for line in (2, 3):
        lines, expected = list(LINES), [row[:2] for row in TRUTH]
        lines[line - 1], expected[line - 2][1] = f"{TRUTH[line - 2][0]},{cell},1", None
        result = read("\n".join(lines), "--value", "temp").ok()
        assert result.rows == expected
        assert f"line {line}: temp" in result.err


def test_a_last_number_that_is_still_being_written_is_no_value():
    rows = "".join(f"{i},2{i}.50\n" for i in range(6))
    for text in (
        "time,v\n" + rows + "6,2",
        rows.replace(",", " v=").replace("\n", "\ntime=")[1:].lstrip()[:-5] + "time=6 v=2",
    ):
        result = read(text, "--value", "v").ok()
        assert (result.rows[-1], "not a whole row" in result.err) == ([5, 25.5], True)
    assert read("time,v\n" + rows + "6,9.00").ok().rows[-1] == [6, 9]


def test_a_word_in_the_first_row_and_a_row_of_lengths_are_not_the_header():
    assert read("a,b,c\nabout 1,2,3\n4,5,6\n7,8,9\n", "--value", "a").ok().rows == [[0, None], [1, 4], [2, 7]]
    assert read("a,b,c\nmm,mm,-\n4,5,6\n", "--value", "a").ok().rows == [[0, 4]]


def test_a_jump_of_the_clock_is_reported_with_its_line():
    assert "line 6: the clock jumps" in read("time,v\n" + "".join(f"{17e8 + t},1\n" for t in (0, 1, 2, 3, 9000))).err


@pytest.mark.parametrize(
    ("mapping", "value"),
    [("A0*0.5-20", 280), ("(a0 - 512) / 8", 11), ("2*3.3/1000+1e0", 2.98), ("A0*-1", -600), ("t-1", 7), ("f+1", 101)],
)
def test_a_mapping_may_scale(mapping, value):
    text = "time,A0,t-1,f (°F)\n0,600,7,212\n"
    assert read(text, "--map", f"x={mapping}", "--value", "x").ok().rows == [[0, pytest.approx(value)]]
    read(text, "--map", "x=A0/0").refused("zero")


def test_rows_that_were_cut_or_run_together_give_no_values():
    result = read("\n".join([*LINES[:2], "1,4", "1.2,4,1.3,40,7", *LINES[2:], ""])).ok()
    assert result.rows == [TRUTH[0], [1, None, None], *TRUTH[1:]]
    assert "line 4: skipped, more cells" in result.err


START = datetime(2024, 3, 4, 23, 59, 30)
SPELLINGS = [
    "%Y-%m-%d %H:%M:%S",
    "%Y-%m-%dT%H:%M:%S.%fZ",
    "%Y-%m-%dT%H:%M:%S+05:30",
    "%d/%m/%Y %H:%M:%S",
    "%m/%d/%y %I:%M:%S %p",
    "%d.%m.%Y %H:%M:%S",
    "%d %b %Y %H:%M:%S",
    "%a %b %d %H:%M:%S UTC %Y",
    "%Y/%m/%d %H:%M:%S:000",
    "%H:%M:%S",
    "%s",
    "%s000",
]


@pytest.mark.parametrize("spelling", SPELLINGS)
def test_timestamps_run_through_midnight(spelling):
    rows = "".join(f"{(START + timedelta(seconds=s)).strftime(spelling)},1\n" for s in (0, 20, 40, 60))
    assert [row[0] for row in read("timestamp,v\n" + rows).ok().rows] == [0, 20, 40, 60]


def test_other_forms_of_time():
    def times(text):
        return [row[0] for row in read(text, "--value", "v").ok().rows]

    assert times("v,Date,Time\n1,2024-03-04,23:59:50\n2,2024-03-05,00:00:10\n") == [0, 20]
    assert times("date time v\n2024-03-04 23:59:50 1\n2024-03-05 00:00:10 2\n") == [0, 20]
    assert times("at,v\n2024-03-31T01:59:00+01:00,1\n2024-03-31T03:00:00+02:00,2\n") == [0, 60]
    assert times("elapsed,v\n23:59:00,1\n24:01:00,1\n100:00:00,1\n") == [0, 120, 273660]
    assert times("date,v\n45355.5,1\n45355.75,1\n") == [0, 21600]
    assert times("time,v\n45355.500011574074,1\n45355.50002314815,1\n") == [0, 1]
    assert times("time,v\n45355.02,1\n45355.04,1\n") == [45355.02, 45355.04]
    assert times("v,hours\n1,2\n1,2.5\n") == [7200, 9000]


def test_day_and_month_order_is_asked_only_where_it_matters():
    days = "date,v\n01/02/2024,1\n02/02/2024,2\n"
    read(days).refused("line 3", "02/02/2024", "--dates")
    assert read(days, "--dates", "mdy").ok().rows[1][0] == 31 * 86400
    late = days + "02/02/2024,2\n" * 2000 + "13/02/2024,3\n"
    assert read(late).ok().rows[-1][0] == 12 * 86400
    assert read("date,v\n01/02/2024 10:00,1\n01/02/2024 11:00,2\n").ok().rows[1][0] == 3600


def test_a_comma_that_could_be_either_is_asked():
    text = "time\tv\n0\t1,234\n1\t2,345\n"
    read(text).refused("line 2", "1,234", "--decimal")
    assert read(text, "--decimal", "comma").ok().rows[0] == [0, 1.234]
    assert read(text, "--decimal", "point").ok().rows[0] == [0, 1234]


@pytest.mark.parametrize(
    ("content", "words"),
    [
        ("", "empty"),
        (json.dumps([{"a": 1, "b": 2}] * 3, indent=2), "JSON Lines"),
        (HEADER, "no row of numbers"),
        (b"PK\x03\x04abc", "workbook"),
        (gzip.compress(CLEAN.encode())[:-12], "cut short"),
        ("1" * 300_000, "longer than"),
        (",".join(["1"] * 5000) + "\n", "4,096 columns"),
        ("time,temp\n0,21,5\n1,22,5\n2,23,5\n", "names 2 columns"),
    ],
    ids=lambda value: value if isinstance(value, str) and len(value) < 20 else "",
)
def test_what_is_no_table_is_refused(content, words):
    read(content).refused("log.csv", words)


def test_columns_that_are_missing_or_doubled():
    read(CLEAN, "--value", "volts").refused("volts", "time, temp, load")
    read("time,v,v\n0,1,2\n", "--value", "v").refused("several", "2 (v) or 3 (v)")
    cli("read", "--log", "absent.csv").refused("absent.csv", "no such file")


def test_names_stay_text_in_csv():
    assert read('time,"=1+1,x"\n0,1\n').ok().out.splitlines()[0] == 'time,"\'=1+1,x"'


def test_a_slow_pipe_is_read_as_it_comes():
    with spawn("read", "--log", "-") as process:
        for sent, expected in (("time,v\n0,1\n", ["time,v\n", "0,1\n"]), ("1,2\n", ["1,2\n"])):
            process.stdin.write(sent)
            process.stdin.flush()
            assert [process.stdout.readline() for _ in expected] == expected


PIECES = [
    *'\n\n\n,,;\t ".:#-e\0°',
    "1",
    "25",
    "0.5",
    "time",
    "temp",
    "2024-03-04",
    "01/02/03",
    "10:00",
    "nan",
    "(s)",
    "v=",
    "{",
    "}",
    "[10:00:01] ",
]


@pytest.mark.filterwarnings("ignore")
@given(st.one_of(st.binary(max_size=200), st.lists(st.sampled_from(PIECES), max_size=80).map("".join)))
def test_any_bytes_give_readings_or_a_message(tmp_path_factory, content):
    path = write(tmp_path_factory.getbasetemp() / "any.csv", content)
    with contextlib.suppress(BoardlifeError), contextlib.closing(Log(str(path), LogOptions(), print)) as log:
        for time, values in log.samples([ScaledColumn(i) for i in range(len(log.columns))]):
            assert all(value is None or abs(value) < 1e50 for value in (time, *values))
