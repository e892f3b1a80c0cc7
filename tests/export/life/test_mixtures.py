"""A mixture's fit against a random multi-start on the likelihood written out, on simulated lives."""

from pathlib import Path

import numpy as np
import pytest
from scipy import optimize, special
from support import cli, write_csv

from export.life.data import Lives
from export.life.fitting import Plan, fit


def simulated(seed):
    """A small or large fleet with a weak population, censored at ten ages, and grouped by the hour."""
    random = np.random.default_rng(seed)
    units = random.choice([60, 300, 2500])
    fleet = units > 1000
    share = random.uniform(0.02, 0.06) if fleet else random.uniform(0.1, 0.6)
    is_weak = random.random(units) < share
    weak = random.uniform(200, 1500) * random.weibull(random.uniform(0.6, 6), units)
    scale = 10 ** random.uniform(4, 6) if fleet else random.uniform(1000, 4000)
    lives = np.where(is_weak, weak, scale * random.weibull(random.uniform(0.6, 1.5 if fleet else 4), units))
    ends = random.integers(1, 11, units) * (200 if fleet else 500)
    rows, counts = np.unique(np.c_[np.ceil(np.minimum(lives, ends)), lives < ends], axis=0, return_counts=True)
    return rows[:, 0], rows[:, 1] > 0, counts.astype(float)


def multi_start(times, failed, counts, starts):
    logs, random, best = np.log(times), np.random.default_rng(0), -np.inf

    def loss(p):  # two log scales, two log shapes, and the logit of the first share
        shapes = np.exp(p[2:4, None])
        z = np.minimum(shapes * (logs - p[:2, None]), 200)
        parts = special.log_expit([[p[4]], [-p[4]]]) + failed * (p[2:4, None] + z - logs) - np.exp(z)
        total = np.logaddexp(*parts)
        shares, slope = np.exp(parts - total), failed - np.exp(z)
        gradient = np.vstack([-shares * shapes * slope, shares * (failed + z * slope), shares[0] - special.expit(p[4])])
        return -total @ counts, -gradient @ counts

    lowest, highest = [logs.mean(), -0.7, -1, -6], [logs.max() + 4, 3.3, 1.5, 1]
    for _ in range(starts):
        start = [random.choice(logs[failed]), *random.uniform(lowest, highest)]
        with np.errstate(all="ignore"):
            end = optimize.minimize(loss, start, jac=True, method="L-BFGS-B", tol=1e-12)
        is_spike = abs(end.x[2] - end.x[3]) > np.log(30) or counts.sum() * special.expit(-abs(end.x[4])) < 2.5
        if np.abs(end.jac).max() < 0.01 and not is_spike:
            best = max(best, -end.fun)
    return best


@pytest.mark.parametrize("seed", range(12))
def test_no_random_start_finds_a_higher_peak(seed):
    times, failed, counts = simulated(seed)
    ours = fit(Lives("a", times, np.where(failed, times, np.inf), counts), Plan("weibull-mixture"))
    assert ours.log_likelihood + 1e-3 > multi_start(times, failed, counts, 30) > -np.inf


def test_a_small_population_among_many_survivors():
    path = Path(__file__).parent / "tables/mixture_lesser_peak.csv"
    event = cli("life", "fit", path, "--dist", "weibull-mixture", "--json").ok().summary
    assert event["log_likelihood"] == pytest.approx(-459.506, abs=1e-3)
    expected = {"shape": 5.5303, "scale": 1171.0, "fraction": 0.034207, "shape_2": 0.74118, "scale_2": 758_802}
    assert event["parameters"] == pytest.approx(expected, rel=1e-3)


def test_a_second_population_that_never_fails_is_said_so():
    times, failed, counts = simulated(8)
    path = write_csv("a.csv", {"hours": times, "failed": failed * 1, "count": counts})
    result = cli("life", "fit", path, "--dist", "weibull-mixture", "--json").ok()
    assert (result.summary["distribution"], "second population" in result.err) == ("weibull-defective", True)
    assert (result.summary["parameters"]["shape_2"], result.summary["bounds"]["scale_2"]) == (None, [None, None])


def test_a_long_table_is_searched_thinned_and_fitted_whole():
    random = np.random.default_rng(0)
    times = np.r_[100 * random.weibull(4, 100), 2000 * random.weibull(1.5, 4900)]
    ours = fit(Lives("a", times, times, np.ones(5000)), Plan("weibull-mixture"))
    assert ours.log_likelihood == pytest.approx(multi_start(times, np.ones(5000, bool), np.ones(5000), 10), abs=1e-3)
