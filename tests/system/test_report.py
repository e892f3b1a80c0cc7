"""The report as a browser lays it out, and a fleet's list."""

import csv
import html
import io
import json
import re
import shutil
from pathlib import Path

import numpy as np
import pytest
from scipy import stats
from support import AWKWARD, board_log, call, cli, need, run, write, write_csv

from edge.state import checkpoint, slots

# A frame can be narrower than Chromium's narrowest window.
PROBE = """<iframe src="report.html" style="width:%dpx;height:800px;border:0" onload="
const page = this.contentDocument, all = query => [...page.querySelectorAll(query)];
document.body.textContent = JSON.stringify({
  width: page.documentElement.scrollWidth, scripts: all('script').length, first: page.body.innerText.split('\\n')[0],
  names: all('h2').map(own => own.innerText), titles: all('h3').map(own => own.innerText),
  lines: all('polyline:not(.grid,.span,.dot,.limit),polygon').map(own => own.getBoundingClientRect().width),
  smallest: Math.min(...all('span,p,td').map(own => parseFloat(getComputedStyle(own).fontSize)))})"></iframe>"""


def in_chromium(width):
    need(shutil.which("chromium"), "Chromium")
    quiet = "--disable-background-networking", "--disable-component-update", "--host-resolver-rules=MAP * ~NOTFOUND"
    options = "--headless", "--no-sandbox", "--disable-gpu", "--allow-file-access-from-files", "--user-data-dir=profile"
    page = call("chromium", *options, *quiet, "--dump-dom", write("probe.html", PROBE % width).resolve().as_uri()).ok()
    return json.loads(html.unescape(re.search("<body>(.*)</body>", page.out, re.DOTALL)[1]))


@pytest.fixture
def board(thermal, ageing):
    bundles = shutil.copy(thermal, f"{AWKWARD}.blm"), "wear.blm"
    cli("train", "wear", "--window", "1h", "-o", "wear.blm").ok()
    options = "--samples", 3000, "--state", "state", "--trace", "trace.csv", "--json"
    return bundles, cli("run", *bundles, "--log", ageing, *options).ok().summary


@pytest.mark.parametrize("width", [1280, 360])
def test_the_page_fits_and_keeps_a_name_as_text(board, width):
    cli("report", "state").ok()
    page = in_chromium(width)
    assert (page["width"] <= width, page["scripts"], page["names"]) == (True, 0, [f"{AWKWARD}: ok", "wear: ok"])
    assert page["first"] == "OK: Nothing to do"
    assert f"remaining {board[1]['rul'] / 60:.3g} min" in Path("report.html").read_text()
    assert page["titles"][:4] == [
        "Health index",
        "How the forecasts moved",
        "Gaps and warnings",
        "The model and its error",
    ]
    assert any(title.startswith("Damage by mechanism") for title in page["titles"])
    assert min(page["lines"][:5]) > 20
    assert page["smallest"] >= 13
    assert not re.search(r"\b(src|href)=|url\(|@import", Path("report.html").read_text())


def test_a_trace_with_its_bundle_gives_the_verdict_of_the_state(board):
    def verdict(*sources):
        cli("report", *sources).ok()
        return re.search(r"<h1>(.*?</h1>.*?remaining [^(]*)", Path("report.html").read_text())[1]

    assert verdict("trace.csv", *board[0]) == verdict("state")
    assert verdict("trace.csv").endswith(" min ")
    assert verdict(board[0][0]).startswith("<b>As new")
    cli("report", write("log.csv", "time,temp\n0,1\n")).refused("log.csv", "not a trace")
    cli("report", "absent").refused("absent")


def test_a_name_stays_text_in_csv(board):
    with open("trace.csv", newline="") as trace:
        assert next(csv.reader(trace))[1] == f"{AWKWARD}.hi"
    shutil.copytree("state", "=1+1")
    row = next(csv.DictReader(io.StringIO(cli("fleet", "=1+1", "--csv").ok().out)))
    assert (row["path"], row["monitor"]) == ("'=1+1", AWKWARD)


def test_a_fleet_of_ten_thousand_is_ranked_and_its_failures_add_up(thermal, ageing):
    """Each board's forecast is an exact lognormal, so scipy knows its chance."""
    run(thermal, ageing, "--samples", 3000, "--state", "state")
    saved = checkpoint.read_checkpoint("state", pytest.fail)
    lives = stats.lognorm(0.4, scale=np.random.default_rng(0).uniform(1e7, 1e8, 10_000))
    for i, ends in enumerate(zip(*(lives.ppf(share).tolist() for share in (0.05, 0.5, 0.95)))):
        for fields in (saved.summary, saved.summary["monitors"][0]):
            fields.update(zip(("rul_low", "rul", "rul_high"), ends))
        write(f"boards/{i // 100}/{i}/slot-a", slots._as_bytes(slots.Slot(0, checkpoint.pack(saved))))
    write("boards/7/torn/slot-a", "BLST")
    Path("boards/7/empty").mkdir()
    result = cli("fleet", "boards", "--json").ok()
    assert [int(Path(own["path"]).name) for own in result.events("board")] == np.argsort(lives.median()).tolist()
    assert result.summary["expected_failures"] == pytest.approx(lives.cdf(31557600).sum())
    assert result.summary["unreadable"] == ["boards/7/empty", "boards/7/torn"]
    assert "boards/7/torn" in result.err


@pytest.mark.parametrize(("fault", "grade"), [(30, "Critical"), (np.nan, "Warning")], ids=["cooling", "sensor"])
def test_a_trace_shows_the_alarm_that_stands(thermal, fault, grade):
    log = board_log(np.arange(0, 6000.0, 2))
    log["temp"][-400:] += fault
    run(thermal, write_csv("log.csv", log), "--state", "state", "--trace", "trace.csv")
    headings = set()
    for sources in (["state"], ["trace.csv", thermal], ["trace.csv"]):
        cli("report", *sources).ok()
        headings.add(re.search("<h1>(.*?)</h1>", Path("report.html").read_text())[1])
    assert len(headings) == 1
    assert grade in headings.pop()
