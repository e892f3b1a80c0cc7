"""Fits against published values and other libraries, and on the data that break those."""

import warnings
from pathlib import Path

import life
import numpy as np
import pytest
from scipy import integrate, optimize, stats
from support import cli, write, write_csv

from export.life.data import Roles, read_lives
from export.life.ranks import adjusted_ranks

with warnings.catch_warnings():
    warnings.simplefilter("ignore")
    import lifelines
    import pandas
    import surpyval

HEAT = "--stress", "celsius:arrhenius"
peers = pytest.mark.filterwarnings("ignore")


def fit(path, *options):
    return cli("life", "fit", path, *options, "--json")


def parameters(path, *options):
    return fit(path, *options).ok().events("fit")[0]["parameters"]


def sample(count=200, shape=2.0, stop=1200):
    times = 1000 * np.random.default_rng(0).weibull(shape, count)
    times, failed = np.minimum(times, stop), times < stop
    return write_csv("a.csv", {"hours": times, "failed": failed * 1}), times, failed


@pytest.mark.parametrize(
    ("name", "options", "expected", "log_likelihood"),
    [
        ("ross_table_14_2", (), {"shape": 5.0876, "scale": 24.7467}, None),
        ("ross_table_14_3", (), {"shape": 5.3758, "scale": 27.2258}, None),
        ("ball_bearing", (), {"shape": 2.1018, "scale": 81.875}, -113.692),
        ("shock_absorber", (), {"shape": 3.1605, "scale": 27718.7}, -123.995),
        ("bearing_cage", (), {"shape": 2.0353, "scale": 11792.2}, -76.437),
        ("device_g", ("--mode", "mode"), {"shape": 4.3373, "scale": 340.38}, -47.162),
        (
            "ic_limited_failure",
            ("--dist", "weibull-defective"),
            {"shape": 0.4960, "scale": 28.367, "fraction": 0.006744},
            -293.033,
        ),
        ("device_a", ("--dist", "lognormal", *HEAT), {"sigma": 0.9778, "activation_energy": 0.6279}, -321.703),
        (
            "ic_device_intervals",
            ("--dist", "lognormal", *HEAT),
            {"sigma": 0.5165, "activation_energy": 0.8265},
            -88.358,
        ),
        (
            "glass_capacitor",
            (*HEAT, "--stress", "volts:power"),
            {"shape": 2.8138, "activation_energy": 0.5357, "exponent": 1.6233},
            -243.628,
        ),
    ],
)
def test_reference_fits_and_their_plots(data, name, options, expected, log_likelihood):
    event = fit(data / f"life/{name}.csv", *options, "--plot", "p.png").ok().events("fit")[0]
    assert event["parameters"] == pytest.approx(expected, rel=1e-4)
    assert event["log_likelihood"] == pytest.approx(log_likelihood or event["log_likelihood"], abs=1e-3)
    assert all(event["bounds"][name][0] < value < event["bounds"][name][1] for name, value in expected.items())
    assert Path("p.png").read_bytes().startswith(b"\x89PNG")


def test_adjusted_ranks_and_least_squares(data):
    path = data / "life/ross_table_14_3.csv"
    times, ranks = adjusted_ranks(read_lives(str(path), Roles(event="event"), "", pytest.fail))
    assert ranks == pytest.approx([1, 2.25, 3.71, 6.14, 8.57], abs=0.005)

    def variance(rank):
        moments = [stats.beta(rank, 11 - rank).expect(lambda p, k=k: np.log(-np.log1p(-p)) ** k) for k in (1, 2)]
        return moments[1] - moments[0] ** 2

    z = np.log(-np.log(1 - (ranks - 0.44) / 10.25))
    for method, weights in (("ls", np.ones(5)), ("wls", 1 / np.array(list(map(variance, ranks))))):
        dz, dy = (values - np.average(values, weights=weights) for values in (z, np.log(times)))
        shape = (weights * dz * dz).sum() / (weights * dz * dy).sum()  # Eq. 14.39
        assert parameters(path, "--method", method)["shape"] == pytest.approx(shape, rel=1e-4)


@peers
@pytest.mark.parametrize("dist", ["weibull", "lognormal", "normal", "exponential"])
def test_every_kind_of_censoring_agrees_with_surpyval(dist):
    _, times, _ = sample(stop=np.inf)
    kinds, counts = np.arange(200) % 4 - 1, np.arange(200) % 3 + 1
    ends = np.column_stack([times, np.where(kinds == 2, times * 1.3, times)])
    words = np.array(["Left", "F", "suspended", "Interval"])[kinds + 1]
    rows = "".join(f"{a},{b},{word},{count}\n" for (a, b), word, count in zip(ends, words, counts))
    ours = parameters(
        write("a.csv", "from,to,e,n\n" + rows),
        "--time",
        "from",
        "--upper",
        "to",
        "--event",
        "e",
        "--count",
        "n",
        "--dist",
        dist,
    )
    peer = {"weibull": surpyval.Weibull, "lognormal": surpyval.LogNormal, "normal": surpyval.Normal}
    theirs = peer.get(dist, surpyval.Exponential).fit(ends, c=kinds, n=counts).params
    theirs = {"weibull": theirs[::-1], "exponential": 1 / theirs}.get(dist, theirs)
    assert list(ours.values()) == pytest.approx(theirs, rel=2e-4)


@peers
def test_other_forms_agree_with_surpyval():
    path, times, failed = sample()
    censored = {"c": (~failed).astype(int)}
    known = surpyval.Weibull.fit(times, **censored, fixed={"beta": 3})
    assert parameters(path, "--dist", "weibull1", "--shape", 3)["scale"] == pytest.approx(known.params[0], rel=1e-4)
    ranked = surpyval.Weibull.fit(times, **censored, how="MPP", rr="x", heuristic="Gringorten")
    assert list(parameters(path, "--method", "ls").values()) == pytest.approx(ranked.params[::-1], rel=0.005)
    late = surpyval.Weibull.fit(times + 500, **censored, offset=True)
    ours = parameters(write_csv("b.csv", {"t": times + 500, "failed": failed * 1}), "--dist", "weibull3")
    assert list(ours.values()) == pytest.approx([*late.params[::-1], late.gamma], rel=1e-3)
    times, failed = np.r_[times[failed], [5000] * 100], np.arange(failed.sum() + 100) < failed.sum()
    some = surpyval.Weibull.fit(times, c=(~failed).astype(int), lfp=True)
    ours = parameters(write_csv("b.csv", {"t": times, "failed": failed * 1}), "--dist", "weibull-defective")
    assert list(ours.values()) == pytest.approx([*some.params[::-1], some.lfp_p], rel=1e-3)


@peers
def test_a_mixture_agrees_with_surpyval():
    random = np.random.default_rng(1)
    times = np.r_[1000 * random.weibull(5, 240), 60 * random.weibull(1.5, 60)]
    ours = parameters(write_csv("a.csv", {"t": times}), "--dist", "weibull-mixture")
    theirs = surpyval.MixtureModel(surpyval.Weibull, 2)
    theirs = theirs.fit(times) or theirs
    (scale, shape), (scale_2, shape_2) = sorted(map(tuple, theirs.params))
    assert list(ours.values()) == pytest.approx([shape, scale, min(theirs.w), shape_2, scale_2], rel=0.01)


@peers
def test_three_laws_at_once_agree_with_lifelines():
    random = np.random.default_rng(2)
    heat, volts, damp = (random.choice(levels, 900) for levels in ([358.0, 378, 398], [3.0, 4, 5], [40.0, 85]))
    terms = {"a": 1 / 8.617333262e-5 / heat - 30, "b": -np.log(volts), "c": -damp / 100}
    times = np.exp(12 + 0.7 * terms["a"] + 3 * terms["b"] + 2 * terms["c"]) * random.weibull(2, 900)
    seen = {"t": np.minimum(times, 2000), "failed": (times < 2000) * 1}
    theirs = lifelines.WeibullAFTFitter().fit(pandas.DataFrame(seen | terms), "t", "failed")
    laws = "--stress", "T:arrhenius", "--stress", "V:power", "--stress", "RH:exponential"
    use = "--use", "T=330", "--use", "v=2", "--use", "RH=30"
    path = write_csv("a.csv", {"age": seen["t"], "failed": seen["failed"], "T (K)": heat, "V": volts, "RH": damp})
    event = fit(path, *laws, *use).ok().events("fit")[0]
    slopes, ours = theirs.params_["lambda_"][["a", "b", "c"]].to_numpy(), event["parameters"]
    assert [ours["activation_energy"], ours["exponent"], 100 * ours["coefficient"]] == pytest.approx(slopes, rel=1e-3)
    bounds = theirs.summary.loc["lambda_", "a"]
    assert event["bounds"]["activation_energy"] == pytest.approx(
        bounds["coef"] + bounds["se(coef)"] * np.array([-1.645, 1.645]), rel=2e-3
    )
    service = [1 / 8.617333262e-5 / 330 - 30, -np.log(2), -0.3]
    assert ours["scale"] == pytest.approx(np.exp(theirs.params_["lambda_", "Intercept"] + slopes @ service), rel=5e-3)
    factor = np.exp(slopes @ (np.array(service) - [1 / 8.617333262e-5 / 358 - 30, -np.log(3), -0.4]))
    assert event["acceleration"][0]["factor"] == pytest.approx(factor, rel=5e-3)


@peers
def test_ramps_from_zero_are_a_weibull_regression_in_disguise():
    """Under V = ct and life = K / V^p, t^(p + 1) c^p / (p + 1) is the exposure."""
    rates, random = np.repeat([0.5, 2.0, 8.0], 40), np.random.default_rng(3)
    times = (7 * 1e9 * random.weibull(1.5, 120) / rates**6) ** (1 / 7)
    theirs = lifelines.WeibullAFTFitter().fit(pandas.DataFrame({"t": times, "x": np.log(rates)}), "t").params_
    power = -1 / (1 + 1 / theirs["lambda_", "x"])
    path = write_csv("a.csv", {"time": times, "rate": rates})
    ours = parameters(path, "--stress", "rate:power", "--ramp", "rate", "--use", "rate=1", "--plot", "p.png")
    scale = np.exp(theirs["lambda_", "Intercept"] * (power + 1)) / (power + 1)
    assert list(ours.values()) == pytest.approx(
        [np.exp(theirs["rho_", "Intercept"]) / (power + 1), scale, power], rel=5e-3
    )


def test_a_ramp_of_temperature_maximises_the_likelihood_written_out():
    rates, times = np.repeat([0.0, 0.1, 1.0], 3), np.array([5000.0, 9000, 12000, 600, 700, 750, 100, 108, 115])

    def loss(p):
        def pace(t, rate):
            return np.exp(-p[2] / 8.617333262e-5 * (1 / (353.15 + rate * t) - 1 / 353.15))

        used = np.array([integrate.quad(pace, 0, t, rate)[0] for t, rate in zip(times, rates)])
        return -(stats.weibull_min.logpdf(used, p[0], scale=1000 * p[1]) + np.log(pace(times, rates))).sum()

    best = optimize.minimize(loss, [3, 9, 0.8], method="Nelder-Mead", tol=1e-8).x
    path = write_csv("a.csv", {"hours": times, "celsius": [80] * 9, "rate": rates})
    assert list(parameters(path, *HEAT, "--ramp", "rate", "--use", "celsius=80").values()) == pytest.approx(
        best * [1, 1000, 1], rel=1e-4
    )


@pytest.mark.parametrize("dist", ["weibull", "normal", "weibull3"])
def test_times_of_any_size(dist):
    times = 500 + sample(30, stop=np.inf)[1]
    small, large = (fit(write_csv("a.csv", {"t": times * k}), "--dist", dist).ok().summary for k in (1e-6, 1e6))
    assert np.array(large["bounds"]["B10"]) == pytest.approx(np.array(small["bounds"]["B10"]) * 1e12, rel=1e-3)


def test_no_failure_gives_a_bound_and_no_fit():
    path = write("a.csv", "hours,event,count\n1000,ok,77\n")
    (event,) = fit(path).ok().events()
    assert (event["event"], event["lower_bounds"]["MTTF"]) == (
        "bound",
        pytest.approx(2 * 77_000 / stats.chi2.ppf(0.9, 2)),
    )
    scale = fit(path, "--shape", 2).ok().summary["lower_bounds"]["scale"]
    assert stats.weibull_min.sf(1000, 2, scale=scale) ** 77 == pytest.approx(0.1)


def test_one_failure_ties_and_zero():
    one = write("a.csv", "hours,event,count\n400,F,1\n1000,S,9\n")
    assert "next to nothing" in fit(one).ok().err
    assert parameters(one, "--dist", "exponential")["scale"] == pytest.approx(9400)
    for text in ("t\n5\n", "t\n5\n5\n5\n", "t,event\n3,S\n5,F\n"):
        for dist in ("weibull", "lognormal", "normal"):
            fit(write("a.csv", text), "--dist", dist).refused("only one time", "--shape")
    tied = parameters(write("a.csv", "t\n5\n5\n5\n9\n9\n"))
    assert tied["shape"] == pytest.approx(stats.weibull_min.fit([5, 5, 5, 9, 9], floc=0)[0], rel=1e-4)
    result = fit(write("a.csv", "t\n0\n5\n5\n5\n9\n9\n")).ok()
    assert (result.summary["parameters"], "dead on arrival" in result.err) == (tied, True)


def test_what_has_no_maximum_is_explained():
    fit(sample(40, 0.6, np.inf)[0], "--dist", "weibull3").refused("unbounded", "--dist weibull")
    fit(sample(40, 2, np.inf)[0], "--dist", "weibull-defective").refused("never fail")
    fit(write("a.csv", "t,event,n\n100,left,4\n100,right,6\n"), "--count", "n").refused("no weibull fit")
    fit(write("a.csv", "t,event,celsius\n9,S,50\n3,F,90\n5,F,90\n"), *HEAT).refused("two levels")
    fit(write("a.csv", "t,heat\n9,350\n3,390\n5,390\n"), "--stress", "heat:arrhenius").refused("°C or K")


@pytest.mark.parametrize(
    ("header", "failed", "censored"),
    [("event", "Fail", "Censored"), ("Status", " failed", "SUSPENDED"), ("event", "F", "Right"), ("event", "1.0", "0"),
     ("censored", "0", "1"), ("failed", "TRUE", "no"), ("state", "Failure", "right-censored")],
)  # fmt: skip
def test_events_as_people_write_them(header, failed, censored):
    path = write("a.csv", f"hours;{header}\n1,5;{failed}\n2,5;{censored}\n4;{failed}\n")
    assert parameters(path, "--event", header, "--dist", "exponential")["scale"] == pytest.approx(4)


def test_what_would_be_misread_is_refused():
    assert parameters(write("a.csv", "t\n1\n2\n3+\n>6\n"), "--dist", "exponential")["scale"] == pytest.approx(6)
    fit(write("a.csv", "t,event\n1,F\n2,maybe\n")).refused("line 3", "'maybe'")
    fit(write("a.csv", "t,event\n1,F\n2,-1\n")).refused("line 3", "'-1'")
    fit(write("a.csv", "t,censor\n1,1\n2,0\n")).refused("failed or censored")
    fit(write("a.csv", "t,why\n1,Surge\n2,Suspended\n")).refused("why marks censored units")
    fit(write("a.csv", "t,event\n1,F\n3,F\n,F\n4,F\n")).refused("line 4", "empty")
    fit(write("a.csv", "t,event\n1,F\n3,F\nsoon,F\n4,F\n")).refused("line 4", "'soon'")
    fit(write("a.csv", "t,count\n1,1\n2,0.5\n")).refused("whole number")
    fit(write("a.csv", "t;event\n581;F\n1.298;F\n5.000;S\n")).refused("1.298", "decimals or thousands")
    fit(write("a.csv", "t\n-1\n2\n")).refused("negative")


def test_best_finds_the_law_and_admits_a_tie():
    result = fit(sample(2000, 0.8)[0], "--dist", "best").ok()
    assert result.summary["distribution"].startswith("weibull")
    assert result.summary["ranking"][-1]["distribution"] == "normal"
    assert "cannot tell" in fit(sample(8)[0], "--dist", "best").ok().err


def test_the_shape_is_unbiased_and_the_bounds_hold():
    """With the margins of these few trials. The benchmark runs more."""
    assert life.unbiased_shape("ml", 1500) == pytest.approx(1, abs=0.04)
    assert list(life.coverage(300).values()) == pytest.approx([0.9] * 3, abs=0.04)
    path = sample(6, stop=np.inf)[0]
    assert parameters(path, "--unbias")["shape"] == pytest.approx(parameters(path)["shape"] * 4 / 5.32)
