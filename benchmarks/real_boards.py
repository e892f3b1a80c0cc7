"""Real boards: quiet while they are healthy, loud after a fault, and right about slow wear.

python benchmarks/real_boards.py [healthy] [faults] [wear]
"""

from __future__ import annotations

import math
import sys
import tempfile
from collections.abc import Callable
from itertools import product
from pathlib import Path

import real_cases as cases
from harness import Section, table
from real_logs import YEAR_S

from firmware_bridge.units import format_age

_KINDS = "cooling", "throttling", "sensor"
_PIS, _PHASES = ("pi_temperature_only", "pi_load_average"), (0, 0.25, 0.5, 0.75)
_WEAR_GROUPS = {  # the boards, and whether the room is a channel
    "the room's own board, with ambient": (("air_and_cpu",), True),
    "the same, without": (("air_and_cpu",), False),
    "`pi_temperature_only`, without ambient": (("pi_temperature_only",), False),
    "`pi_load_average`, without ambient": (("pi_load_average",), False),
    "both Pis, with an ambient that misses their own wander": (_PIS, True),
}


def _attempt(case: Callable, *arguments: object) -> object | None:
    """None, if training refuses the log."""
    try:
        return case(*arguments)
    except cases.Refusal as refusal:
        print(*arguments[1:], refusal, file=sys.stderr)
        return None


def _table(header: list[str], results: dict[str, object], cells: Callable) -> str:
    refused = ["**refused**", *[""] * (len(header) - 2)]
    return table(header, ([name, *(cells(own) if own else refused)] for name, own in results.items()))


def _span(seconds: float | None, endless: str = "never") -> str:
    if seconds is None:
        return "null"
    return endless if math.isinf(seconds) else "-" * (seconds < 0) + format_age(abs(seconds))


def _percent(share: float, sign: str = "") -> str:
    return "none" if math.isinf(share) else f"{100 * share:{sign}.0f} %"


def _healthy(work: Path) -> str:
    machines = {f"`{machine}`": _attempt(cases.healthy, work, machine) for machine in cases.MACHINES}
    learned = {f"`{machine}`": cases.healthy_learned(work, machine) for machine in cases.MACHINES}
    variants = {}
    for ambient, winter, options in product((True, False), (False, True), ((), ("--max-reference", 75))):
        changes = ["no ambient"] * (not ambient) + ["from winter"] * winter + ["`--max-reference 75`"] * bool(options)
        if changes:
            name = ", ".join(["`air_and_cpu`", *changes])
            variants[name] = _attempt(cases.healthy, work, "air_and_cpu", ambient, winter, options)

    def cells(own: cases.Healthy) -> list[object]:
        alarms, least = " / ".join(str(own.alarms[kind]) for kind in _KINDS), _span(own.least_rul_s, "null")
        verdict = "met" if own.is_quiet else "**missed**"
        return [_span(own.years * YEAR_S), alarms, own.ends, own.repairs, own.forecasts, least, verdict]

    ran = [own for own in machines.values() if own]
    alarms, years = sum(own.alarms.total() for own in ran), sum(own.years for own in ran)
    header = ["log", "watched", f"alarms: {' / '.join(_KINDS)}", "ends", "repairs", "forecasts", "least life", "target"]
    return f"""### Healthy machines

Each log is trained on its first week (its first third, if that is shorter), and run on the rest. The target is no cooling
or throttling alarm, no end of life, and no remaining life under two years.

{_table(header, machines | variants, cells)}

On 16 January `gpu_c` sits at 61 °C for two hours with every logged input at 0. Nothing in its log tells that from a
cooling fault, and the alarm clears three hours later. The sensor alarm of `gpu_a` is false too: a job held memory and did no
work, so the reference rose by 40 °C while the chip stayed at one reading. It clears after 90 minutes, and is counted below.

**False alarms per machine-year: {alarms / years if years else math.nan:.2g}**, from {alarms} in {years:.2f} machine-years \
on {len(ran)} machines. Each machine counts once, and {len(machines) - len(ran)} were refused.

The same logs with no training, by `run --learn 7d` (a third of the operating time, if that is shorter):

{_table(header, learned, cells)}"""


def _faults(work: Path) -> str:
    fans = {pair: _attempt(cases.lost_fan, work, pair) for pair in cases.FAN_PAIRS}
    fans |= {f"{pair}, `--learn 5h`": cases.lost_fan(work, pair, learn=True) for pair in cases.FAN_PAIRS}
    sensors = {name: _attempt(cases.dead_sensor, work, name == "frozen") for name in ("emptied", "frozen")}

    def fan_cells(own: cases.LostFan) -> list[object]:
        statuses, ruls = " / ".join(map(str, own.statuses)), " / ".join(map(_span, own.ruls_s))
        return [f"{own.rise_c:.0f} °C", _span(own.to_alarm_s), own.raises, statuses, ruls, _span(own.to_clear_s)]

    def sensor_cells(own: cases.DeadSensor) -> list[object]:
        return [_span(own.to_alarm_s), own.raises, own.status]

    return f"""### Sudden faults

Each board was logged with its fan and without. The logs are thinned to a row every 10 s, and repeated: five hours with the
fan for training, then eight days with it, ten without, and one with it again. `status` and remaining life are read before
the fan stops, two hours after, ten days after, and at the end, with a restart at each. The target is an alarm within two
hours on the Pi 3B.

{_table(["board", "mean rise", "time to alarm", "alarms", "`status`", "remaining life", "time to clear"], fans, fan_cells)}

The Pi 3B keeps its fan, and its temperature column is spoilt after a day:

{_table(["temperature", "time to alarm", "alarms", "`status` a day later"], sensors, sensor_cells)}"""


def _wear(work: Path) -> str:
    rows = {}
    for name, (boards, ambient) in _WEAR_GROUPS.items():
        runs = [_attempt(cases.wear, work, board, phase, ambient) for board in boards for phase in _PHASES]
        if not all(runs):
            rows[name] = None
            continue
        rows[name] = cases.pooled([life for run in runs for life in run.values()])
        rows |= {f"{name}: power {power}": cases.pooled([run[power] for run in runs]) for power in runs[0]}

    def cells(own: cases.Wear) -> list[object]:
        return [
            *map(_percent, (own.error_of_rul, own.error_of_life, own.held)),
            _percent(own.declared, "+"),
            own.alarms,
        ]

    header = ["boards", "error, of remaining life", "error, of life", "intervals held", "worst declared end", "alarms"]
    return f"""### Slow wear

The wear is simulated: it grows with age to the power 1, 2 or 3, and reaches the limit of 30 °C in three years. It is added
to real logs, reflected to length, in the seasons of the real room of `air_and_cpu`, at a row every 30 minutes. Each board
starts in each of four seasons, and is trained on its first healthy week. The standing forecast is read weekly over the last
40 % of life; an error is the median of each life's median. The targets are an error of at most 10 % with an ambient channel
and 30 % without, 80 % of the intervals held, and an end declared within 30 % of the true one.

{_table(header, rows, cells)}

**`pi_load_average` misses the targets.** Its level shifts by 10 °C, which recurs every few weeks once the log is reflected
to three years. The shifts raise cooling alarms, and its forecasts are poor or null."""


_PARTS = {"healthy": _healthy, "faults": _faults, "wear": _wear}


def measure(work: Path) -> Section:
    head = (
        "## Real boards\n\nThe thermal monitor on public logs of real machines, with default options and `--mttf 10y`."
    )
    return Section("\n\n".join([head, *(part(work) for part in _PARTS.values())]))


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        for chosen in sys.argv[1:] or _PARTS:
            print(_PARTS[chosen](Path(folder)), end="\n\n", flush=True)
