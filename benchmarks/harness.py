"""What the benchmarks share: the public data, the command line, timing, and tables."""

from __future__ import annotations

import contextlib
import io
import json
import os
import timeit
from collections import deque
from collections.abc import Callable, Iterable, Mapping, Sequence
from itertools import repeat
from pathlib import Path
from typing import Any, NamedTuple

from export.cli import main

os.environ["ORT_DISABLE_TELEMETRY"] = "1"

DATA = Path(os.environ.get("BOARDLIFE_DATA", Path(__file__).resolve().parents[2] / "shared" / "data"))


def boardlife(*arguments: object) -> list[dict[str, Any]]:
    """Run a command with --json, and return its events."""
    out, err = io.StringIO(), io.StringIO()
    with contextlib.redirect_stdout(out), contextlib.redirect_stderr(err):
        status = main([*map(str, arguments), "--json"])
    if status:
        raise RuntimeError(err.getvalue())
    return [json.loads(line) for line in out.getvalue().splitlines()]


class Duel(NamedTuple):
    """One cost, ours and a peer's."""

    measure: str
    ours: float
    peer: str
    theirs: float
    unit: str = "s"
    target: float | None = None  # the least `ratio` aimed at

    @property
    def ratio(self) -> float:
        return self.theirs / self.ours


class Section(NamedTuple):
    """Of the page of figures."""

    text: str
    duels: Sequence[Duel] = ()


def race(jobs: Mapping[str, Callable[[], object]], rounds: int = 9) -> dict[str, float]:
    """The least seconds that each took. They take turns, so that a busy spell hits all alike."""
    times: dict[str, list[float]] = {name: [] for name in jobs}
    for _ in range(rounds):
        for name, job in jobs.items():
            times[name].append(timeit.timeit(job, number=1))
    return {name: min(own) for name, own in times.items()}


def exhaust(calls: Iterable[object]) -> None:
    deque(calls, maxlen=0)


def amount(value: float, unit: str) -> str:
    if unit != "s":
        return f"{value:,.0f} {unit}".rstrip()
    size, name = next(pair for pair in ((1, "s"), (1e-3, "ms"), (1e-6, "µs"), (1e-9, "ns")) if value >= pair[0])
    return f"{value / size:.3g} {name}".replace("1e+03", "1,000")


def table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    lines = [" | ".join(map(str, row)) for row in (header, *rows)]
    return "\n".join([f"| {lines[0]} |", "|---" * len(header) + "|", *(f"| {line} |" for line in lines[1:])])


def duel_table(duels: Iterable[Duel]) -> str:
    def row(own: Duel) -> list[str]:
        ratio = f"{own.ratio:,.0f}" if own.ratio >= 100 else f"{own.ratio:.3g}"
        target = "" if own.target is None else f"{own.target:g}: {'met' if own.ratio >= own.target else '**missed**'}"
        return [own.measure, amount(own.ours, own.unit), own.peer, amount(own.theirs, own.unit), ratio, target]

    return table(["measure", "ours", "peer", "theirs", "theirs ÷ ours", "target"], map(row, duels))


def runtime_calls(model: Path, feeds: Sequence[Mapping[str, Any]]) -> dict[str, Callable[[], object]]:
    """ONNX Runtime on each of the feeds, on one thread: by `run`, and with buffers bound ahead."""
    import onnxruntime

    options = onnxruntime.SessionOptions()
    options.intra_op_num_threads = options.inter_op_num_threads = 1
    session = onnxruntime.InferenceSession(model, options, ["CPUExecutionProvider"])
    names, bindings = [output.name for output in session.get_outputs()], []
    for feed in feeds:
        bindings.append(binding := session.io_binding())
        for name, values in feed.items():
            binding.bind_cpu_input(name, values)
        for name, values in zip(names, session.run(names, feed)):
            binding.bind_ortvalue_output(name, onnxruntime.OrtValue.ortvalue_from_numpy(values))
    return {
        "run": lambda: exhaust(map(session.run, repeat(names), feeds)),
        "bound": lambda: exhaust(map(session.run_with_iobinding, bindings)),
    }
