"""What a bundle costs on this machine, measured on simulated readings."""

from __future__ import annotations

import random
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from functools import partial
from itertools import count, islice, repeat

from edge.bundle import packed
from edge.bundle.reader import DIRECT, Bundle
from edge.engines.predictor import Predictor
from edge.forecast.trigger import STEP, Trigger
from edge.monitor import Monitor
from edge.ops.fixed_point import ONE
from edge.outputs.table import header_line, number_line
from edge.pipeline import Pipeline

_CYCLE, _LONGEST_S, _REPEATS = 64, 3.0, 5
_CHILD = """\
import sys
sys.path.insert(0, {root!r})
from edge import cli
from edge.bundle import packed
packed.NAMES += {names!r}
status = cli.main(sys.argv[1:])
print(open("/proc/self/status").read().split("VmHWM:")[1].split()[0])
sys.exit(status)
"""


def _readings(bundle: Bundle) -> Iterator[dict[str, float]]:
    """A monitor's channels sweep their trained ranges together, in cycles. A model's lie anywhere in theirs."""
    chance, spec = random.Random(0), bundle.spec
    while spec and spec.kind == DIRECT:  # a sweep would end a life, and repair it, every cycle
        yield {bundle.channels[0].name: spec.start + chance.random() * (spec.limit - spec.start) / 20}
    for i in count():
        sweep = abs(2 * (i % _CYCLE) / _CYCLE - 1)
        shares = (0.9 * sweep + 0.1 * chance.random() if spec else chance.random() for _ in count())
        yield {
            c.name: c.trained[0] + share * (c.trained[1] - c.trained[0]) for c, share in zip(bundle.channels, shares)
        }


def _timed(call: Callable[[], object]) -> float:
    start = time.perf_counter()
    call()
    return time.perf_counter() - start


def _latencies(calls: Iterator[Callable[[], object]], samples: int) -> list[float]:
    """In order. It stops early on a slow machine."""
    times, deadline = [], time.monotonic() + _LONGEST_S
    for call in islice(calls, samples):
        times.append(_timed(call))
        if time.monotonic() > deadline:
            break
    return sorted(times)


def _forecast_s(pipeline: Pipeline) -> float:
    """With a full history, halfway to the limit."""
    library, state, trigger = pipeline.bundle.library, pipeline.save(), Trigger(ONE)
    age = max(pipeline.indicator.age, max(library.lives) // 2 if library else 0, 1000)
    for i in range(1, 201):
        trigger.update(age * i // 200, ONE * i * (200 + i) // 160_000)
    state.update(trigger.save())
    state["clock"]["age"] = age
    state["indicator"].update(used_at=age, hi=ONE // 2)
    times = []
    for _ in range(_REPEATS):
        pipeline.restore(state)
        times.append(_timed(partial(pipeline.events_for, STEP, (), False)))
    return sorted(times)[_REPEATS // 2]


def time_samples(bundle: Bundle, path: str, engine: str, samples: int) -> tuple[list[float], float | None]:
    """The seconds that each sample took, past the warm-up; and those of a forecast."""
    readings, spec = _readings(bundle), bundle.spec
    if not spec:
        predict = Predictor(bundle, path, engine).predict
        return _latencies((partial(predict, [row[c.name] for c in bundle.channels]) for row in readings), samples), None
    pipeline = Pipeline(bundle, path, engine)
    update, warm = Monitor(pipeline, None).update, spec.warm_up + _CYCLE * spec.period
    for i in range(_CYCLE):
        update(warm * (i + 1) / _CYCLE / spec.ticks_per_unit, next(readings))
    ages = ((warm + i * spec.period) / spec.ticks_per_unit for i in count(1))
    return _latencies((partial(update, *sample) for sample in zip(ages, readings)), samples), _forecast_s(pipeline)


def time_process(bundle: Bundle, path: str, engine: str) -> tuple[float | None, int | None]:
    """The seconds of a whole command on one row, and its peak resident bytes. None where it cannot be started."""
    row = next(_readings(bundle))
    with tempfile.NamedTemporaryFile("w", suffix=".csv", encoding="utf-8") as log:
        log.write(header_line(row) + number_line(row.values()))
        log.flush()
        job = ["run", path, "--log"] if bundle.spec else ["predict", path]
        command = [
            sys.executable,
            "-c",
            _CHILD.format(root=packed.ROOT, names=packed.NAMES),
            *job,
            log.name,
            "--engine",
            engine,
        ]
        outputs = []

        def start() -> None:
            outputs.append(subprocess.check_output(command, stderr=subprocess.DEVNULL))

        try:
            least = _latencies(repeat(start), _REPEATS)[0]
        except (OSError, subprocess.CalledProcessError):
            return None, None
    return least, 1024 * int(outputs[-1].split()[-1])
