"""The thermal monitor on real logs, with default options and `--mttf 10y`: in health, after a fault, and under wear."""

from __future__ import annotations

import contextlib
import io
import math
import tempfile
from collections import Counter
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np
import real_logs as logs
from harness import boardlife
from real_logs import DAY_S, HOUR_S, SLOW_PERIOD_S, YEAR_S, Log

from edge import Monitor
from export.cli import main

PRIOR_S = 10 * YEAR_S
LIFE_S, LIMIT_C = 3 * YEAR_S, 30.0  # of the wear that is added
MACHINES = (
    *("air_and_cpu", "desktop_with_fan", "pi_load_average", "pi_temperature_only"),
    *("gpu_a", "gpu_b", "gpu_c", "gpu_d"),
)
FAN_PAIRS = {
    "Pi 3B": ("pi3b/minmax_fan", "pi3b/minmax_no_fan"),
    "Pi 4, CooliPi": ("pi4/coolipi_fan_on", "pi4/coolipi_fan_off"),
    "Pi 4, ICE Tower": ("pi4/icetower_fan_on", "pi4/icetower_fan_off"),
}
_WEEK_S, _FAST_PERIOD_S = 7 * DAY_S, 10.0
_WINTER_S = 81 * DAY_S  # into air_and_cpu: New Year's Day
_LIVES_WATCHED = 1.5


class Refusal(Exception):
    """Training refused the log, with this line."""


def _train(work: Path, log: Log, *options: object) -> Path:
    """A bundle, in a new folder of its own."""
    folder = Path(tempfile.mkdtemp(dir=work))
    healthy, bundle = logs.write(folder / "healthy.csv", log), folder / "soc.blm"
    try:
        boardlife("train", "thermal", healthy, "--mttf", "10y", *options, "-o", bundle)
    except RuntimeError as error:
        raise Refusal(str(error).strip().splitlines()[-1].replace(f"{folder}/", "")) from error
    return bundle


def _run(bundle: Path, log: Log, learn_s: float = 0) -> tuple[list[dict], dict]:
    """The events and the summary. Each run is a restart: it resumes from the state beside the bundle.

    With `learn_s` there is no such bundle: the monitor learns its own, for that long.
    """
    monitor = ["--learn", f"{learn_s:.0f}s", "--mttf", "10y"] if learn_s else [bundle]
    path = logs.write(bundle.with_name("seen.csv"), log)
    *events, summary = boardlife("run", *monitor, "--log", path, "--state", bundle.with_name("state"))
    return events, summary["monitors"][0]


def _untrained(work: Path) -> Path:
    """In place of a bundle, for a monitor that learns."""
    return Path(tempfile.mkdtemp(dir=work)) / "none"


def _status(bundle: Path) -> int:
    with contextlib.redirect_stdout(io.StringIO()):
        return main(["status", "--state", str(bundle.with_name("state"))])


def _of(events: Iterable[dict], event: str, **fields: str) -> list[dict]:
    return [own for own in events if own["event"] == event and fields.items() <= own.items()]


def _delay(events: Sequence[dict], since_s: float) -> float:
    """Until the first of them; infinite if there is none."""
    return events[0]["time"] - since_s if events else math.inf


class Healthy(NamedTuple):
    years: float  # of operating time, after training
    alarms: Counter[str]  # raised, by kind
    ends: int
    repairs: int
    forecasts: int
    least_rul_s: float  # of the forecasts and the summary; infinite if none gave one

    @property
    def is_quiet(self) -> bool:
        loud = self.alarms["cooling"] or self.alarms["throttling"] or self.ends
        return not loud and self.least_rul_s >= 2 * YEAR_S


def healthy(work: Path, machine: str, ambient: bool = True, winter: bool = False, options: Sequence = ()) -> Healthy:
    """Train on a log's first week, or its first third if that is shorter, and run the rest. Raises Refusal."""
    log = logs.read(f"long/{machine}")
    log = logs.pick(
        log if ambient else logs.without(log, "ambient"), log["time"] >= log["time"][0] + winter * _WINTER_S
    )
    since = log["time"] - log["time"][0]
    early = since < min(_WEEK_S, since[-1] / 3)
    events, summary = _run(_train(work, logs.pick(log, early), *options), logs.pick(log, ~early))
    return _score_health(events, summary, 0)


def healthy_learned(work: Path, machine: str) -> Healthy:
    """Run a whole log with `--learn` for a week, or for a third of its operating time if that is shorter."""
    log = logs.read(f"long/{machine}")
    operating_s = SLOW_PERIOD_S * len(logs.thinned(log, SLOW_PERIOD_S)["time"])
    events, summary = _run(_untrained(work), log, min(_WEEK_S, operating_s / 3))
    return _score_health(events, summary, _of(events, "learned")[0]["time"])


def _score_health(events: Sequence[dict], summary: dict, since_s: float) -> Healthy:
    forecasts = _of(events, "forecast")
    return Healthy(
        (summary["time"] - since_s) / YEAR_S,
        Counter(alarm["kind"] for alarm in _of(events, "alarm", state="raised")),
        len(_of(events, "end_of_life")),
        sum("repair" in warning["message"] for warning in _of(events, "warning")),
        len(forecasts),
        min((own["rul"] for own in [*forecasts, summary] if own["rul"] is not None), default=math.inf),
    )


class LostFan(NamedTuple):
    rise_c: float  # of the mean temperature
    to_alarm_s: float
    raises: int  # of any kind of alarm, in the whole run
    statuses: tuple[int, ...]  # before, two hours after, ten days after, and a day after the fan is back
    ruls_s: tuple[float | None, ...]  # at the same times
    to_clear_s: float


def _train_with_fan(work: Path, cooled: Log) -> Path:
    return _train(work, logs.repeated(cooled, 0, 5 * HOUR_S, _FAST_PERIOD_S))


def lost_fan(work: Path, pair: str, learn: bool = False) -> LostFan:
    """Eight days with the fan, ten without, and one with it again; with `learn`, untrained. Raises Refusal."""
    cooled, hot = map(logs.read, FAN_PAIRS[pair])
    bundle, stop_s, back_s = _untrained(work) if learn else _train_with_fan(work, cooled), 8 * DAY_S, 18 * DAY_S
    ages = 0, stop_s, stop_s + 2 * HOUR_S, back_s, back_s + DAY_S
    events, statuses, ruls = [], [], []
    for log, from_s, until_s in zip((cooled, hot, hot, cooled), ages, ages[1:]):
        seen, summary = _run(bundle, logs.repeated(log, from_s, until_s, _FAST_PERIOD_S), learn * 5 * HOUR_S)
        events += seen
        statuses.append(_status(bundle))
        ruls.append(summary["rul"])
    return LostFan(
        float(np.nanmean(hot["temp"]) - np.nanmean(cooled["temp"])),
        _delay(_of(events, "alarm", kind="cooling", state="raised"), stop_s),
        len(_of(events, "alarm", state="raised")),
        tuple(statuses),
        tuple(ruls),
        _delay(_of(events, "alarm", kind="cooling", state="cleared"), back_s),
    )


class DeadSensor(NamedTuple):
    to_alarm_s: float
    raises: int
    status: int  # a day after


def dead_sensor(work: Path, frozen: bool) -> DeadSensor:
    """The Pi 3B with its fan, whose temperature is empty, or keeps its last value, from the second day on."""
    cooled = logs.read(FAN_PAIRS["Pi 3B"][0])
    bundle, log = _train_with_fan(work, cooled), logs.repeated(cooled, 0, 2 * DAY_S, _FAST_PERIOD_S)
    alive = log["time"] < logs.START + DAY_S
    events, _ = _run(bundle, log | {"temp": np.where(alive, log["temp"], log["temp"][alive][-1] if frozen else np.nan)})
    raised = _of(events, "alarm", state="raised")
    return DeadSensor(_delay(_of(raised, "alarm", kind="sensor"), DAY_S), len(raised), _status(bundle))


class Wear(NamedTuple):
    """Of the standing forecast, week by week over the last 40 % of life. A week with none is an infinite error."""

    error_of_rul: float  # the median, as a share of the true remaining life
    error_of_life: float  # the same, as a share of the whole life
    held: float  # the share of intervals
    declared: float  # the error of the age at which the end was declared; infinite if it never was
    alarms: int  # raised before the true end: slow wear should raise none


def _train_to_limit(work: Path, log: Log) -> Path:
    """On the first week, with limits that put an index of 1 at LIMIT_C above the reference's mean."""
    week = logs.pick(log, log["time"] < logs.START + _WEEK_S)
    usual, hottest = week["temp"].mean(), math.ceil(log["temp"].max())
    return _train(work, week, "--max-reference", hottest, "--max-temp", hottest * (1 + LIMIT_C / usual))


def _score_wear(bundle: Path, log: Log, power: int) -> Wear:
    worn = log | {"temp": log["temp"] + LIMIT_C * ((log["time"] - logs.START) / LIFE_S) ** power}
    monitor, events, standing, week = Monitor.load(bundle), [], [], round(_WEEK_S / SLOW_PERIOD_S)
    for row in range(0, len(worn["time"]), week):
        block = logs.pick(worn, slice(row, row + week))
        events += monitor.update_block(block.pop("time"), block)
        if 0.6 * LIFE_S <= (age := (row + week - 1) * SLOW_PERIOD_S) < LIFE_S:
            status = monitor.status()
            standing.append([LIFE_S - age, status["rul"], status["rul_low"], status["rul_high"]])
        elif age >= LIFE_S and _of(events, "end_of_life"):
            break
    left, rul, low, high = np.array(standing, float).T
    error = np.where(np.isnan(rul), np.inf, np.abs(rul - left))
    return Wear(
        float(np.median(error / left)),
        float(np.median(error / LIFE_S)),
        float(np.mean((low <= left) & (left <= high))),
        _delay(_of(events, "end_of_life"), LIFE_S) / LIFE_S,
        sum(alarm["time"] < LIFE_S for alarm in _of(events, "alarm", state="raised")),
    )


def wear(work: Path, board: str, phase: float, ambient: bool) -> dict[int, Wear]:
    """By the power of age with which wear grows, on `real_logs.healthy_years`. Raises Refusal."""
    log = logs.healthy_years(board, phase, _LIVES_WATCHED * LIFE_S / YEAR_S)
    log = log if ambient else logs.without(log, "ambient")
    bundle = _train_to_limit(work, log)
    return {power: _score_wear(bundle, log, power) for power in (1, 2, 3)}


def pooled(lives: Sequence[Wear]) -> Wear:
    """The median errors, the share of all intervals, the worst declared end, and all the alarms."""
    of_rul, of_life, held, declared, alarms = zip(*lives)
    return Wear(
        float(np.median(of_rul)), float(np.median(of_life)), float(np.mean(held)), max(declared, key=abs), sum(alarms)
    )
