"""Runs every benchmark, and writes docs/figures.md with its plot. Given names, it only prints those sections."""

from __future__ import annotations

import contextlib
import datetime
import importlib
import multiprocessing
import os
import platform
import re
import subprocess
import sys
import tempfile
from concurrent.futures import ProcessPoolExecutor
from importlib.metadata import version
from pathlib import Path

from harness import Duel, Section
from joblib.externals.loky import get_reusable_executor
from matplotlib.figure import Figure

from export.report.style import ACCENT, INK, tidy

_REAL = "real_boards", "accuracy", "forecasts"
_SIMULATED = "surrogates", "sensors", "sequences", "delamination", "trend"
_COSTS = "reading", "live", "footprint", "growth", "endurance", "streams", "models", "layers", "targets", "life"
_PEERS = "onnxruntime", "pandas", "scikit-learn", "emlearn", "progpy", "dtaidistance", "rfcnt", "rainflow"
_DOCS = Path(__file__).parents[1] / "docs"


def _measure(name: str) -> Section:
    with tempfile.TemporaryDirectory() as work, contextlib.chdir(work):  # emlearn builds where it stands
        section = importlib.import_module(name).measure(Path(work))
    get_reusable_executor().shutdown()  # or joblib's idle workers hold this process for five minutes
    return section


def _apart(name: str) -> Section:
    """Some peers change numpy's settings, and none should warm another's caches."""
    print(f"{name}…", file=sys.stderr, flush=True)
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as process:
        return process.submit(_measure, name).result()


def _machine() -> str:
    cpu = re.search(r"model name\s*: (.*)", Path("/proc/cpuinfo").read_text())
    tools = {"cc": "the C compiler", "arm-none-eabi-gcc": "ARM GCC"}
    compilers = (f"{name} {subprocess.getoutput(f'{tool} -dumpfullversion')}" for tool, name in tools.items())
    software = [f"CPython {platform.python_version()}", *compilers, *(f"{peer} {version(peer)}" for peer in _PEERS)]
    return (
        f"{os.cpu_count()} cores of {cpu[1] if cpu else 'a CPU'} ({platform.machine()}, Linux); {', '.join(software)}"
    )


def _plot(duels: list[Duel]) -> Figure:
    figure = Figure((9, 1 + 0.24 * len(duels)), layout="constrained")
    axes, places = figure.subplots(), range(len(duels))
    colours = [INK if own.ratio >= 1 else ACCENT for own in duels]
    axes.barh(places, [own.ratio - 1 for own in duels], 0.6, left=1, color=colours)
    aims = [(own.target, i) for i, own in enumerate(duels) if own.target]
    axes.scatter(*zip(*aims), marker="|", s=130, color="black", zorder=3, label="target")
    axes.set_yticks(places, [f"{own.measure} / {own.peer}".replace("`", "") for own in duels], fontsize=8)
    axes.set(xscale="log", xlabel="the peer's cost ÷ ours (right of 1, we win)", ylim=(len(duels) - 0.4, -0.6))
    axes.xaxis.set_major_formatter("{x:g}")
    axes.legend(loc="lower right")
    tidy(axes)
    return figure


def main(names: list[str]) -> None:
    if names:
        print(*(_apart(name).text for name in names), sep="\n\n")
        return
    results, costs = list(map(_apart, _REAL + _SIMULATED)), list(map(_apart, _COSTS))
    _plot([duel for section in results + costs for duel in section.duels]).savefig(_DOCS / "figures.png", dpi=90)
    head = f"""# Figures

One run of `make bench` wrote this page, on {datetime.date.today()}. It takes about half an hour, the tools that `.ci/run`
installs, and the public data. A time is the least of several rounds, taken in turns with its peers. Python's pace beside
C's differs by up to three times between hosts, and so do ratios of one to the other. Nothing was measured on a real ARM
board: `boardlife bench` does that for yours.

Results on real data come first, then those on simulated data, and then [time and memory](#time-and-memory).

Hardware and versions: {_machine()}."""
    overview = """## Time and memory

The plot has every comparison with a peer, won or lost. The sections after it give the methods.

![Each peer's cost over ours](figures.png)"""
    parts = head, *(section.text for section in results), overview, *(section.text for section in costs)
    (_DOCS / "figures.md").write_text("\n\n".join(parts) + "\n")


if __name__ == "__main__":
    main(sys.argv[1:])
