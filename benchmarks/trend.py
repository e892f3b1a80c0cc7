"""The trend forecaster on three simulated years, through the runtime, at a sample every 15 minutes."""

from __future__ import annotations

from pathlib import Path
from typing import NamedTuple

import numpy as np
from harness import Section, boardlife, table
from joblib import Parallel, delayed

from edge import Monitor
from export.simulate.soc import COLUMNS, HOTTEST_C, ROOM_C, YEAR_S, Board, simulate_soc

ROOM = "--room", ROOM_C
_PERIOD_S, _ALPHA = 900.0, 0.1


class TrendScore(NamedTuple):
    mape: float  # of the index that the standing forecast predicted, day by day
    within_band: float
    horizon: float  # the share of life from which the end stays within α of the life
    accurate_in_horizon: float  # shares of days with a relative accuracy of 0.9 or more
    accurate_overall: float  # from the first forecast
    covered: float
    declared: float  # the error of the age at which the end of life was declared


def train(work: Path, *options: object) -> Path:
    healthy, bundle = work / "healthy.csv", work / "soc.blm"
    boardlife("simulate", "soc", "--law", "none", "--duration", "2d", "--period", "10s", "--seed", 1000, "-o", healthy)
    boardlife("train", "thermal", healthy, "--max-reference", HOTTEST_C, *options, "-o", bundle)
    return bundle


def watch(bundle: Path, board: Board, years: float) -> tuple[list[dict], list[dict]]:
    """The events, and the status once a day."""
    monitor, events, days = Monitor.load(bundle), [], []
    rows = (row for block in simulate_soc(board, years * YEAR_S, _PERIOD_S) for row in block.tolist())
    for i, row in enumerate(rows):
        events += monitor.update(row[0], dict(zip(COLUMNS, row)))
        if i % 96 == 0:
            days.append(monitor.status())
    return events, days


def score(bundle: Path, law: str, seed: int) -> TrendScore:
    board = Board(law, seed=seed)
    (events, days), life = watch(bundle, board, 3.3), board.life_s
    declared = next(event["time"] for event in events if event["event"] == "end_of_life")
    first = next(event["time"] for event in events if event["event"] == "forecast")
    names = "time", "hi", "hi_predicted", "hi_band", "rul", "rul_low", "rul_high"
    rows = [[day.get(name) for name in names] for day in days if first <= day["time"] < life]
    age, hi, predicted, band, rul, low, high = np.array(rows, float).T  # a day with no forecast is NaN, and a miss
    left = life - age
    accurate = np.abs(rul - left) <= 0.1 * left
    horizon = age > age[~(np.abs(rul - left) <= _ALPHA * life)].max(initial=0)
    return TrendScore(
        float(np.nanmean(np.abs(predicted - hi) / hi)),
        float(np.mean(np.abs(predicted - hi) <= band)),
        float(left[horizon].max(initial=0) / life),
        float(accurate[horizon].sum() / max(horizon.sum(), 1)),
        float(accurate.mean()),
        float(np.mean((low <= left) & (left <= high))),
        declared / life - 1,
    )


def healthy_peak(bundle: Path, seed: int) -> tuple[int, float]:
    """The steps that a healthy board raised, and its highest settled index."""
    events, days = watch(bundle, Board("none", seed=seed), 3)
    return sum(event["event"] != "warning" for event in events), max(d["hi"] for d in days if not d["provisional"])


def measure(work: Path) -> Section:
    columns = {}
    with Parallel(-1) as parallel:
        for law, options in (("changing", ()), *((law, ROOM) for law in ("changing", "linear", "accelerating"))):
            bundle = train(work, *options)
            scores = np.array(parallel(delayed(score)(bundle, law, seed) for seed in range(6)))
            columns[law if options else f"{law}, no `--room`"] = TrendScore(*np.median(scores, axis=0))
        steps, peaks = zip(*parallel(delayed(healthy_peak)(bundle, seed) for seed in range(20)))
    shares = {
        "error of the predicted index (Djedidi et al. report 2.67)": "mape",
        "days within the ±3σ band": "within_band",
        "prognostic horizon (α = 0.1), of life": "horizon",
        "relative accuracy of 0.9 or more, within the horizon": "accurate_in_horizon",
        "the same, from the first forecast": "accurate_overall",
        "days when the 90 % interval held": "covered",
        "error of the declared end of life": "declared",
    }
    rows = [[name, *(f"{100 * getattr(own, field):.3g}" for own in columns.values())] for name, field in shares.items()]
    return Section(f"""## A simulated board's trend

`simulate soc` for three years, at a sample every 15 minutes, with no library and `--room 25`. Each figure is in per
cent, and the median of six boards. A day with no forecast counts as a miss.

**These fall well short of the paper's figure, and the intervals hold too seldom.** The simulated load comes in shifts of
half a day, so some weeks are much busier than others. A worn board's drift grows with its load, so a busy week reaches the
limit early, and no forecast follows that end. Healthy boards raise steps because the air at the board wanders from that at
the room's sensor.

{table(["law of ageing", *columns], rows)}

20 healthy boards raised {sum(steps)} steps in three years; their highest index was {max(peaks):.3f}.""")
