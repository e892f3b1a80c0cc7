"""The native parser of plain rows, against its twin, the general reader. All the files are made up."""

import gzip
import random
from contextlib import closing
from datetime import datetime, timedelta
from itertools import islice

import pytest
from support import need, write

from firmware_bridge.binding import native_problem
from firmware_bridge.errors import BoardlifeError
from firmware_bridge.sources.logs import text
from firmware_bridge.sources.logs.block import Block
from firmware_bridge.sources.logs.log import Log, LogOptions
from firmware_bridge.sources.logs.plain_rows import PlainRows
from firmware_bridge.sources.source import ABSENT, ScaledColumn

START = datetime(2024, 2, 28, 23, 50)


def at(seconds):
    return START + timedelta(seconds=seconds)


# The header, and the cells for a time in seconds. | stands for the separator, and ~ for the decimal mark.
CLOCKS = {
    "epoch": ("time|", lambda s: f"{1_700_000_000 + int(s)}|"),
    "epoch as Python prints it": ("time|", lambda s: f"{1.7e9 + s!r}|".replace(".", "~")),
    "nanoseconds": ("time|", lambda s: f"{int((1.7e9 + s) * 1e9) + 1}|"),
    "hours": ("time (h)|", lambda s: f"{s / 3600:.7f}|".replace(".", "~")),
    "ISO": ("time|", lambda s: f"{at(s):%Y-%m-%dT%H:%M:%S}|"),
    "ISO with a fraction": ("time|", lambda s: f"{at(s):%Y-%m-%d %H:%M:%S.%f}|"),
    "ISO in UTC": ("time|", lambda s: f"{at(s):%Y-%m-%dT%H:%M:%S.%f}321Z|"),
    "ISO with an offset": ("time|", lambda s: f"{at(s):%Y-%m-%dT%H:%M:%S.%f}-03:30|"),
    "ISO in quotes": ("time|", lambda s: f'"{at(s):%Y-%m-%d %H:%M:%S} +0100"|'),
    "date and clock": ("date|time|", lambda s: f"{at(s):%Y-%m-%d|%H:%M:%S}|"),
    "none": ("", lambda s: ""),
}
DIALECTS = [(",", ".", "\n"), (",", ".", "\r\n"), (";", ",", "\r\n"), ("\t", ".", "\n"), ("\t", ",", "\n")]
PIECES = [
    *"0123456789.,;|\t\"' -+eE:TZ_#\r\n\0\ufeff°é",
    *(
        "",
        "nan",
        "NA",
        "N/A",
        "None",
        "inf",
        "9.9e37",
        "1e-400",
        "-0",
        "00",
        "60",
        "24",
        "UTC",
        "+01",
        "\x1b[1;2m",
        '""',
    ),
]


@pytest.fixture(autouse=True, scope="module")
def built():
    need(not native_problem(), "the native engine (install with a C compiler)")


def made_up_lines(rng, clock, separator, mark):
    (names, write_time), step = CLOCKS[clock], rng.choice([1, 1, 900])
    lines, seconds = [f"{names}temp|state|load"], 0.0
    for _ in range(1200):
        seconds += step * rng.uniform(1, 1.1)
        load = rng.choice([f"{rng.random() * 100!r}", f"{rng.gauss(0, 1e3):.18e}", " 7 ", '"7.5"', "-0.0", "", "NaN"])
        readings = f"{rng.gauss(50, 5):.2f}|{rng.choice(['ok', 'très chaud'])}|{load}".replace(".", "~")
        lines.append(write_time(seconds) + readings)
    return [line.replace("|", separator).replace("~", mark) for line in lines]


def mutate(rng, lines):
    for _ in range(rng.choice([3, 30, 300])):
        row = rng.randrange(100, len(lines) - 1)
        line, place, kind = lines[row], rng.randrange(len(lines[row]) + 1), rng.randrange(10)
        if kind == 0:
            lines.insert(row, rng.choice([lines[0], line, "", "# a note", "total", rng.choice(lines)]))
        elif kind == 1:
            del lines[row : row + rng.choice([1, 1, 70]) * (len(lines) > 1000)]
        elif kind == 2:
            lines[row] = line[:place]
        else:
            lines[row] = line[:place] + rng.choice(PIECES) + line[place + rng.randrange(3) :]


def transcript(path, limit=None):
    """All that a reader of the log learns, with floats to the bit."""
    said = []
    try:
        with closing(Log(str(path), LogOptions(period_s=0.1), said.append)) as log:
            columns = log.value_columns()
            picks = [
                *map(ScaledColumn, columns),
                *(ScaledColumn(i, *to) for i in columns for to in [(1.8, 32), [ABSENT]]),
            ]
            said.extend(map(repr, islice(log.samples(picks), limit)))
    except BoardlifeError as error:
        said.append(str(error))
    return said


def by_the_general_reader(monkeypatch, path, limit=None):
    with monkeypatch.context() as patch:
        patch.setattr(PlainRows, "open", lambda *_: None)
        return transcript(path, limit)


def rows_in_blocks(path):
    with closing(Log(str(path), LogOptions(), print)) as log:
        parts = log.blocks([ScaledColumn(i) for i in log.value_columns()])
        return sum(part.size for part in parts if isinstance(part, Block))


@pytest.mark.parametrize("dialect", DIALECTS, ids=repr)
@pytest.mark.parametrize("clock", CLOCKS)
def test_a_log_and_its_mutations_read_as_by_the_general_reader(monkeypatch, clock, dialect):
    rng, (separator, mark, line_end) = random.Random(f"{clock}{dialect}"), dialect
    monkeypatch.setattr(text, "_CHUNK", rng.choice([1000, 1 << 15]))
    lines = made_up_lines(rng, clock, separator, mark)
    path = write("log.csv", ("\ufeff" + line_end.join(lines) + line_end).encode())
    assert rows_in_blocks(path) > 400  # the first 400 lines or more show the layout
    mutate(rng, lines)
    path = write("log.csv", (line_end.join(lines) + rng.choice(["", line_end])).encode())
    limit = rng.choice([None, None, 900])
    assert transcript(path, limit) == by_the_general_reader(monkeypatch, path, limit)


@pytest.mark.parametrize(
    "encode",
    [
        lambda content: gzip.compress(content.encode()),
        lambda content: gzip.compress(content.encode())[:-2000],
        lambda content: content.encode("utf-16"),
        lambda content: content.encode("cp1252"),
        lambda content: content.replace("\n", "\r").encode(),
        lambda content: content.replace("\n", ",\n").encode(),
        lambda content: content.encode() + b"7" * 300_000,
    ],
    ids=["gzip", "cut gzip", "UTF-16", "Windows-1252", "CR", "spare separators", "an endless line"],
)
def test_other_encodings(monkeypatch, encode):
    path = write("log.csv", encode("\n".join(made_up_lines(random.Random(0), "epoch", ",", ".")) + "\n"))
    assert len(transcript(path)) > 800
    assert transcript(path) == by_the_general_reader(monkeypatch, path)


def test_numbers_are_those_of_float_to_the_bit():
    rng, cells = random.Random(0), ["1.5"] * 1000
    for _ in range(10_000):
        digits = str(rng.randrange(10 ** rng.randint(1, 20)))
        point = rng.randint(0, len(digits))
        cells.append(f"{rng.choice('+-')}{digits[:point]}.{digits[point:]}e{rng.randint(-9, 3)}")
        tie = (2 * rng.randrange(2**52, 2**53) + 1) * 125  # halfway between two doubles, and then just beside that
        cells += [f"{tie + rng.choice([-1, 0, 1])}e-3", repr(rng.uniform(0, 2e9)), repr(rng.random())]
        cells += ["1.5"] * 12
    path = write("log.csv", "time,x\n" + "".join(f"{i},{cell}\n" for i, cell in enumerate(cells)))
    with closing(Log(str(path), LogOptions(), print)) as log:
        assert [value for _, (value,) in log.samples([ScaledColumn(1)])] == list(map(float, cells))
    assert rows_in_blocks(path) > 0.9 * len(cells)


def test_dates_are_those_of_datetime():
    days = [datetime(1896, 1, 1, 12, 34, 56) + timedelta(days) for days in range(0, 210 * 366, 3)]
    path = write("log.csv", "time,x\n" + "".join(f"{day.isoformat()}+05:45,1\n" for day in days))
    with closing(Log(str(path), LogOptions(), print)) as log:
        times = [time for time, _ in log.samples([ScaledColumn(1)])]
    assert times == [(day - datetime(1970, 1, 1, 5, 45)).total_seconds() for day in days]
    assert rows_in_blocks(path) > 0.95 * len(days)
