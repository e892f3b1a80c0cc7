"""Workbooks and other shapes of a table train the same bundle as the plain file."""

import datetime
import gzip

import numpy as np
import openpyxl
import pytest
from support import cli, write, write_rows

from edge.bundle.reader import load_bundle

HOURS = np.arange(0, 1600, 100)
CURVES = {
    101 + i: [round(1.234 * h / life, 3) for h in HOURS.tolist() if h <= 1.2 * life]
    for i, life in enumerate((900, 1000, 1300))
}
LONG = [["unit", "hours", "v"], *([unit, int(h), v] for unit, values in CURVES.items() for h, v in zip(HOURS, values))]
WIDE = [
    ["hours", *CURVES],
    *([int(h), *(v[i] if i < len(v) else None for v in CURVES.values())] for i, h in enumerate(HOURS)),
]


def text(rows):
    return "".join(",".join("" if cell is None else str(cell) for cell in row) + "\n" for row in rows)


def workbook(**sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    book.save("t.xlsx")
    return "t.xlsx"


def train(*arguments):
    return cli("train", "curves", *arguments, "--threshold", 1.234, "-o", "a.blm")


def learned(*arguments):
    train(*arguments).ok()
    bundle = load_bundle("a.blm")
    return bundle.library, bundle.prior, bundle.spec


def test_every_shape_of_curves_gives_one_library():
    expected = learned(write("long.csv", text(LONG)), "--unit", "unit", "--value", "v")
    assert learned(write("wide.csv", text(WIDE))) == expected
    assert learned(workbook(Notes=[["Laser test"], ["Rig", 7]], Data=[["Title"], [], *WIDE])) == expected
    assert learned(workbook(Data=LONG), "--unit", "unit") == expected
    files = [write(f"units/{unit}.csv", text([["hours", "v"], *zip(HOURS, values)])) for unit, values in CURVES.items()]
    assert learned(*files) == expected
    files[2].unlink()
    write(
        "units/103.csv.gz",
        gzip.compress(text([["v", "x", "time (min)"], *((v, 0, 60 * h) for h, v in zip(HOURS, CURVES[103]))]).encode()),
    )
    assert learned("units", "--value", "v") == expected


def test_a_shape_that_is_unclear_is_refused():
    train(write("long.csv", text(LONG))).refused("--unit")
    train("long.csv", "--value", "v").refused("--unit")
    train(write("wide.csv", text(WIDE)), "--value", "v").refused("leave --value out")
    train(write("pairs.csv", "time,a,time,b\n0,0,0,0\n1,2,3,2\n")).refused("one time column")
    train(workbook(A=WIDE, B=WIDE)).refused("A, B", "t.xlsx#A")
    train("t.xlsx#C").refused("no sheet 'C'")
    train("t.xlsx#b").ok()


def test_a_workbooks_own_types():
    start = datetime.datetime(2024, 3, 4, 10)
    rows = [
        [
            start + datetime.timedelta(seconds=1.5 * i),
            1.234 * (i + 1),
            "0,5",
            0.25,
            "#N/A",
            datetime.timedelta(hours=30 + i),
        ]
        for i in range(2)
    ]
    book = openpyxl.load_workbook(workbook(S=[["when", "a", "b", "load", "c", "span"], *rows]))
    for cell in book.active["D"]:
        cell.number_format = "0%"
    book.save("t.xlsx")
    assert cli("read", "--log", "t.xlsx").ok().rows == [[0, 1.234, 0.5, 25, None], [1.5, 2.468, 0.5, 25, None]]
    assert cli("read", "--log", "t.xlsx", "--time", "span").ok().rows[1][0] == 3600


@pytest.mark.parametrize("saving", ["workbook", "German"])
def test_a_surrogate_is_blind_to_the_saving(saving):
    rows = np.random.default_rng(0).uniform(1, 2, (30, 3)).round(3)
    plain = write_rows("t.csv", rows, ["a", "b", "y"])
    german = write(
        "de.csv", ("Versuch 7\r\n\r\n" + plain.read_text().replace(",", ";").replace(".", ",")).encode("utf-16")
    )
    other = workbook(S=[["a", "b", "y"], *rows.tolist()]) if saving == "workbook" else german
    command = "--target", "Y", "--method", "linear", "-o", "a.blm", "--json"
    assert len({cli("train", "surrogate", table, *command).ok().summary["checksum"] for table in (plain, other)}) == 1
