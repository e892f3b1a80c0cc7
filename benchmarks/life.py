"""Life fits: their speed beside other libraries, and their bias and coverage in seeded simulation."""

from __future__ import annotations

import subprocess
import sys
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np
from harness import Duel, Section, duel_table, race, table

from export.life.data import Lives
from export.life.fitting import Fit, Plan, fit

SHAPE, SCALE = 2.5, 1000.0
_PEER_SCRIPT = """\
import sys, numpy, surpyval
model = surpyval.Weibull.fit(numpy.loadtxt(sys.argv[1], skiprows=1))
print(model, model.param_cb("alpha"), model.param_cb("beta"))
"""


def fitted(times: np.ndarray, failed: np.ndarray | bool = True, method: str = "ml") -> Fit:
    return fit(Lives("simulated", times, np.where(failed, times, np.inf), np.ones(len(times))), Plan(method=method))


def unbiased_shape(method: str, trials: int) -> float:
    """Its mean over the true shape, at five lives."""
    samples = SCALE * np.random.default_rng(0).weibull(SHAPE, (trials, 5))
    return float(np.mean([fitted(times, method=method).unbiased_shape for times in samples])) / SHAPE


def coverage(trials: int, stop: float = np.inf) -> dict[str, float]:
    """Of 90 % bounds, at thirty lives."""
    truth, held = {"shape": SHAPE, "scale": SCALE, "B10": SCALE * (-np.log(0.9)) ** (1 / SHAPE)}, []
    for times in SCALE * np.random.default_rng(0).weibull(SHAPE, (trials, 30)):
        own = fitted(np.minimum(times, stop), times < stop)
        bounds = own.estimates() | {"B10": own.b_life(0.1)}
        held.append([bounds[name].low <= value <= bounds[name].high for name, value in truth.items()])
    return dict(zip(truth, np.mean(held, axis=0).tolist()))


def speeds() -> dict[str, float]:
    """Seconds for a Weibull with its bounds, on 100,000 rows of which half are censored."""
    import lifelines
    import surpyval
    from reliability.Fitters import Fit_Weibull_2P

    lives, stops = SCALE * np.random.default_rng(0).weibull(SHAPE, (2, 100_000))
    times, failed = np.minimum(lives, stops), lives < stops
    jobs: dict[str, Callable[[], object]] = {
        "boardlife": lambda: fitted(times, failed).estimates(),
        "SurPyval": lambda: surpyval.Weibull.fit(times, c=(~failed).astype(int)),
        "lifelines": lambda: lifelines.WeibullFitter().fit(times, failed),
        "reliability": lambda: Fit_Weibull_2P(times[failed], times[~failed], False, False),
    }

    return race(jobs, 3)


def whole_command(work: Path) -> Duel:
    """From the start of a process to a printed fit of thirty lives, which is nearly all imports."""
    path = work / "thirty_lives.csv"
    np.savetxt(path, SCALE * np.random.default_rng(0).weibull(SHAPE, 30), header="hours", comments="")
    commands: dict[str, list[str | Path]] = {
        "boardlife": [Path(sys.executable).with_name("boardlife"), "life", "fit", path],
        "SurPyval": [sys.executable, "-c", _PEER_SCRIPT, path],
    }
    ours, theirs = race({name: partial(subprocess.check_output, own) for name, own in commands.items()}, 5).values()
    return Duel("`life fit` on 30 rows, the whole command", ours, "a SurPyval script", theirs)


def measure(work: Path) -> Section:
    ours, *_ = (times := speeds()).values()
    duels = [Duel("Weibull fit, 100,000 rows", ours, name, own) for name, own in times.items() if name != "boardlife"]
    duels.append(whole_command(work))
    shapes = ", ".join(f"{unbiased_shape(method, 8000):.3f}" for method in ("ml", "wls", "ls"))
    whole, cut = (", ".join(f"{100 * share:.1f}" for share in coverage(2000, stop).values()) for stop in (np.inf, 900))
    rows = {
        "unbiased shape over the true one, at 5 lives: `ml`, `wls`, `ls`": shapes,
        "90 % bounds that held, at 30 lives: shape, scale, B10 (%)": whole,
        "the same, with about half censored": cut,
    }
    return Section(
        f"""## Life fits

The large fit has half its rows censored, and includes its bounds. The rest are seeded simulations of a Weibull of
shape {SHAPE}: 8,000 for the bias, and 2,000 for the bounds.

{duel_table(duels)}

{table(["measure", "result"], rows.items())}""",
        duels,
    )
