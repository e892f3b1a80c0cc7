"""Life tables as spreadsheets, R and the `reliability` package write them. The files in tables/ are made up."""

import sys
from pathlib import Path

import pytest
from support import call, cli, write

TABLES = Path(__file__).parent / "tables"


def fit(path, *options):
    return cli("life", "fit", path, *options, "--json")


def mean_life(text, *options):
    """An exponential's is the total time over the failures, which can be checked by eye."""
    result = fit(write("a.csv", text), "--dist", "exponential", *options).ok()
    return result.summary["parameters"]["scale"], result.err


def test_a_category_of_f_and_c_is_the_event():
    result = fit(TABLES / "category_ignored.csv", "--time", "time").ok()
    assert (result.summary["failures"], result.summary["units"]) == (4, 504)
    assert "category is taken as --event" in result.err


@pytest.mark.parametrize("name", ["category", "F/S", "censor code", "x"])
def test_events_are_found_under_any_name_and_however_late(name):
    assert mean_life(f"hours,{name}\n" + "1,F\n" * 4000 + "4000,S\n")[0] == pytest.approx(2)


def test_a_column_that_may_be_events_or_counts_is_not_passed_over():
    assert "d holds 0 and 1" in mean_life("hours,d\n1,1\n3,0\n")[1]
    assert "give --count" in mean_life("hours,n\n1,4\n3,7\n")[1]
    assert mean_life("hours,lot\n1,A\n3,B\n5,C\n7,F\n") == (pytest.approx(4), "")
    assert fit(write("a.csv", "time,category\n5,C\n9,C\n")).ok().summary["event"] == "bound"
    fit(write("a.csv", "failures,right censored\n5,90\n9,90\n"), "--time", "failures").refused("right censored")
    fit(write("a.csv", "hours,suspensions\n5,90\n9,90\n"), "--time", "hours").refused("suspensions")


def test_surv_interval_codes():
    event = fit(TABLES / "surv_codes.csv", "--time", "lower", "--upper", "upper", "--count", "count").ok().summary
    assert (event["failures"], event["units"]) == (11, 20)
    assert event["parameters"] == pytest.approx({"shape": 2.8611, "scale": 42.809}, rel=1e-4)


@pytest.mark.parametrize("unused", ["NA", "1", "{}"])
def test_each_surv_code_reads_as_its_word(unused):
    rows = [(5, 2), (12, 1), (40, 0)]
    coded = "".join(f"{time},{unused.format(time)},{code}\n" for time, code in rows)
    options = "--time", "time1", "--upper", "time2"
    expected = mean_life("time1,time2,status\n5,,left\n12,,failed\n40,,censored\n20,30,interval\n", *options)[0]
    assert mean_life(f"time1,time2,status\n{coded}20,30,3\n", *options)[0] == pytest.approx(expected)


def test_surv_status_of_one_and_two():
    life, warnings = mean_life("time,status\n" + "1,1\n" * 4000 + "500,2\n1500,2\n")
    assert (life, "1 is censored" in warnings) == (pytest.approx(3000), True)


def test_codes_that_may_mean_two_things_are_refused():
    fit(write("a.csv", "time,status\n1,0\n2,1\n3,2\n")).refused("line 4", "--mode")
    fit(write("a.csv", "time,status\n1,0\n2,3\n")).refused("line 3", "--upper")
    fit(write("a.csv", "lower,upper,status\n2,2,1\n3,3,2\n")).refused("line 3", "several meanings")
    fit(write("a.csv", "lower,upper,status\n2,2,0\n3,5,2\n4,6,3\n")).refused("line 3", "interval")
    fit(write("a.csv", "time,status\n1,1\n2,0.1\n")).refused("'0.1'")


def test_thousands_points_are_asked_about():
    path = TABLES / "thousands_points.csv"
    fit(path, "--time", "hours", "--event", "event").refused("4.200", "--decimal")
    assert fit(path, "--decimal", "comma").ok().summary["parameters"]["scale"] == pytest.approx(15_576, rel=1e-4)


@pytest.mark.parametrize(
    "text",
    [
        "hours;event\n4,200;F\n7,850;F\n",
        "hours;event\n4.213;F\n7.851;F\n",
        "hours\tevent\n4.200\tF\n7.850\tF\n",
        "hours\tevent\n4,213\tF\n7,851\tF\n",
        'hours,event\n"4,200",F\n"7,850",F\n',
        "hours\n851\n4.213\n",
        "hours\n850\n900\n4.213+\n",
        "hours,count\n10,1\n20,2.000\n",
        "hours;event\n" + "12;F\n" * 4000 + "4.200;F\n",
    ],
    ids=range(9),
)
def test_thousands_of_either_style_are_never_decimals(text):
    fit(write("a.csv", text), "--time", "hours").refused("--decimal")


def test_marks_that_are_settled():
    assert mean_life("hours,failed\n4.213,1\n7.787,1\n", "--event", "failed") == (pytest.approx(6), "")
    assert mean_life("hours;lot\n4.000;a\n1.996.000;b\n") == (pytest.approx(1e6), "")
    assert mean_life("hours;volts\n4.200;3,3\n7.800;3,3\n") == (pytest.approx(6000), "")
    assert mean_life("hours;lot\n4.200;a\n7.8;b\n") == (pytest.approx(6), "")
    assert "--decimal" in mean_life("hours,lot\n4.200,a\n7.800,b\n")[1]


def test_a_bad_first_row_is_named():
    fit(TABLES / "bad_first_row.csv", "--time", "hours", "--event", "event").refused("line 2", "'n/a' is not a number")


@pytest.mark.parametrize("bad", ["n/a", "", "unknown", "#N/A", "?", "12O0", "ca. 500"])
@pytest.mark.parametrize("repeats", [1, 2])
@pytest.mark.parametrize("order", [1, -1])
def test_bad_cells_in_the_first_rows(bad, repeats, order):
    rows = [
        ("hours", "mode", "event"),
        *[(bad, "Cap", "failed")] * repeats,
        *((t, "Fan", "failed") for t in ("78", "91", "124")),
    ]
    text = "".join(",".join(row[::order]) + "\n" for row in rows)
    fit(write("a.csv", text), "--time", "hours", "--event", "event").refused("line 2", "hours")


@pytest.mark.parametrize("text", ["hours\n5+\n1\n2\n", "hours,lot\n>2,a\n>2,b\n>1,c\n1,d\n2,e\n"])
def test_a_censored_first_row_is_a_unit(text):
    assert mean_life(text)[0] == pytest.approx(4)


@pytest.mark.parametrize("option", ["--time", "--upper", "--event", "--count", "--mode", "--ramp"])
def test_a_second_column_for_one_role_is_warned_of(option):
    result = fit(write("a.csv", "a,b\n1,2\n3,4\n"), option, "a", option, "b")
    assert f"{option} takes one column: b is used, and not a" in result.err


def test_a_fit_without_a_plot_loads_no_slow_library():
    table = write("a.csv", "hours,celsius\n900,85\n1300,85\n1500,85\n200,125\n280,125\n390,125\n")
    options = "--dist", "best", "--stress", "celsius:arrhenius", "--use", "celsius=55", "-o", "fit.json"
    report = (
        call(
            sys.executable,
            "-X",
            "importtime",
            Path(sys.executable).with_name("boardlife"),
            "life",
            "fit",
            table,
            *options,
        )
        .ok()
        .err
    )
    assert "scipy.special" in report
    assert [name for name in ("scipy.stats", "sklearn", "onnx", "matplotlib", "pandas") if f" {name}" in report] == []
