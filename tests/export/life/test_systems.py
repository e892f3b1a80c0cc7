"""Systems, screening and the link to the board, against closed forms."""

import json
import math
from pathlib import Path

import numpy as np
import pytest
from scipy import integrate, stats
from support import SAMPLES, board_log, cli, write, write_csv

from edge import Monitor

PART = 'unit = "hours"\n[part]\nmttf = 1000\nrepair = "1d"\n'
BATHTUB = """unit = "years"
early = { dist = "weibull", scale = 10000, shape = 0.005 }
random = { mttf = 200 }
wear = { dist = "weibull", scale = 25, shape = 4 }
fast = { dist = "Weibull", scale = 0.3, shape = 6 }
normal = { series = ["early", "random", "wear"] }
weak = { series = ["normal", "fast"] }
batch = { mix = { normal = 0.9, weak = 0.1 } }
"""


def system(text, *options):
    return cli("life", "system", write("s.toml", text), *options, "--json")


def saved(unit="h", **parameters):
    modes = [{"distribution": "weibull", "parameters": parameters}]
    return write(
        "fit.json", json.dumps({"boardlife_fit": 1, "unit": unit, "column": "t", "celsius": None, "modes": modes})
    )


@pytest.mark.parametrize(
    ("group", "k"), [("series = ['part']", 3), ("of = ['part']\nk = 2", 2), ("parallel = ['part']", 1)]
)
def test_k_of_three_with_repair(group, k):
    event = system(f"{PART}[all]\n{group}\ncopies = 3", "--at", "10d").ok().summary
    assert event["mttf"] == pytest.approx(1000 * sum(1 / i for i in range(k, 4)), rel=1e-6)  # Eq. 14.59
    assert event["reliability"][0]["reliability"] == pytest.approx(stats.binom.sf(k - 1, 3, math.exp(-0.24)))
    assert 1 - event["availability"] == pytest.approx(stats.binom.cdf(k - 1, 3, 1000 / 1024), rel=1e-5)


def test_a_longer_line_fails_sooner_and_a_fit_keeps_its_unit():
    saved(shape=3, scale=2400)
    event = system('unit = "d"\n[line]\nfit = "fit.json"\nsize = 8').ok().summary
    assert (event["mttf"], event["b_lives"]["B10"]) == pytest.approx(
        (50 * math.gamma(4 / 3), stats.weibull_min.ppf(0.1, 3) * 50)
    )
    assert event["availability"] is None


def test_the_chapters_bathtub_and_its_screening():
    def survival(t):
        return np.exp(-((t / 1e4) ** 0.005) - t / 200 - (t / 25) ** 4) * (0.9 + 0.1 * np.exp(-((t / 0.3) ** 6)))

    mttf = system(BATHTUB, "--plot", "p.png").ok().summary["mttf"]
    assert mttf == pytest.approx(integrate.quad(survival, 0, 80, points=[0.3, 1, 25])[0], rel=1e-4)
    options = "--time", 0.001, "--time", 0.045, "--acceleration", 10, "--service", "5y", "--plot", "q.png", "--json"
    for event, age in zip(cli("life", "burn-in", "s.toml", *options).ok().events(), (0.01, 0.45)):
        assert event["yield_lost"] == pytest.approx(1 - survival(age))
        assert event["avoided"] == pytest.approx(survival(age + 5) / survival(age) - survival(5))
    assert Path("q.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("[a]\nseries = ['a']", "contains itself"),
        ("[a]\nseries = ['b']", "b is no block"),
        (PART + "[b]\nmttf = 5", "no block holds all of part, b"),
        (PART + "[b]\nof = ['part']\nk = 2", "b.k is 2"),
        (PART + "[b]\nmix = { part = 0.5 }", "sum to 1"),
        (PART + "sise = 2", "no setting sise"),
        ("[a]\ndist = 'weibull'\nscale = 5", "needs shape"),
        ("[a]\ndist = 'gamma'\nscale = 5", "no distribution 'gamma'"),
        ("[a]\nmttf = '5y'", "unit ="),
    ],
)
def test_mistakes_get_one_line(text, words):
    system(text).refused(words)


def test_every_kind_of_monitor_takes_a_prior():
    fit, days = saved("d", shape=3, scale=1000), stats.weibull_min(3, scale=1000)
    log = write_csv("log.csv", board_log(np.arange(1500.0)))
    curves = write_csv("c.csv", {"hours": [0, 10, 20], "temp": [0, 1, 2]})
    for options, day in (
        (("thermal", log), 86400),
        (("wear",), 86400),
        (("curves", curves, "--threshold", 100, "--method", "trend"), 24),
        (
            ("surrogate", log, "--target", "temp", "--input", "cpu_load", "--method", "linear", "--threshold", 500),
            86400,
        ),
    ):
        cli("train", *options, "--prior", fit, "-o", "a.blm").ok()
        monitor = Monitor.load("a.blm")
        assert monitor.status()["rul"] == pytest.approx(days.mean() * day, rel=1e-5)
        monitor.update(900 * day, {"temp": 0, "cpu_load": 0})
        status, ends = monitor.status(), days.isf(days.sf(900) * np.array([0.95, 0.05])) - 900
        left = days.expect(lambda t: t - 900, lb=900, conditional=True)
        assert np.array([status["rul_low"], status["rul_high"], status["rul"]]) / day == pytest.approx(
            [*ends, left], rel=0.02
        )
    cli("train", "wear", "--prior", saved("cycles", shape=3, scale=1000), "-o", "a.blm").refused("in cycles")
    cli("train", "wear", "--prior", saved(shape=3, scale=9, fraction=0.1), "-o", "a.blm").refused("never fail")
    cli("train", "wear", "--prior", log, "-o", "a.blm").refused("not a saved fit")


def test_an_accelerated_test_anchors_a_wear_monitor(data):
    options = "--stress", "celsius:arrhenius", "--use", "celsius=60", "-o", "fit.json", "--json"
    found = cli("life", "fit", data / "life/device_a.csv", *options).ok().events("fit")[0]["parameters"]
    model = '[electromigration]\nfit = "fit.json"\nlife = "hours at {} °C"'
    log = write_csv("a.csv", {"hours": [0, 1], "temp": [40, 40]})
    mission = (
        cli("train", "wear", log, "--model", write("m.toml", model.format(60)), "-o", "w.blm", "--json")
        .ok()
        .events()[0]
    )
    slower = math.exp(found["activation_energy"] / 8.617333262e-5 * (1 / 313.15 - 1 / 333.15))
    assert mission["life"] / 3600 == pytest.approx(found["scale"] * slower, rel=1e-3)
    cli("train", "wear", "--model", write("m.toml", model.format(85)), "-o", "w.blm").refused("60 °C, not 85")


def test_a_fit_of_format_1_opens():
    event = cli("life", "system", SAMPLES / "format1" / "fit.json", "--at", 100, "--json").ok().summary
    assert event["reliability"][0]["reliability"] == pytest.approx(
        math.exp(-0.25) * stats.norm.sf(math.log(100), 5, 0.5)
    )
