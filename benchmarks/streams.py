"""A thermal sample, a similarity forecast and rainflow counting, each beside its peers."""

from __future__ import annotations

import warnings
from collections.abc import Callable
from itertools import chain
from pathlib import Path

import numpy as np
import onnx
import rainflow as rainflow_peer
import rfcnt
from dtaidistance import dtw
from harness import Duel, Section, boardlife, duel_table, race, runtime_calls
from progpy import LinearModel
from progpy.state_estimators import KalmanFilter

from edge import Monitor
from edge.bundle.reader import load_bundle
from edge.forecast import similarity
from edge.ops import rainflow
from edge.pipeline import Pipeline
from export.simulate.soc import COLUMNS, Board, simulate_soc

ROUNDS = 25
_PERIOD_S, _SAMPLES, _CURVES = 0.02, 2000, 28


def thermal_bundle(work: Path) -> Path:
    if not (bundle := work / "soc.blm").exists():
        boardlife(
            "simulate", "soc", "--law", "none", "--duration", "4h", "--period", "100ms", "-o", work / "healthy.csv"
        )
        boardlife("train", "thermal", work / "healthy.csv", "--window", "10min", "-o", bundle)
    return bundle


def updates(bundle: Path, engine: str, rows: list[dict[str, float]], block: bool = False) -> Callable[[], object]:
    """Each of ROUNDS calls gives the rows to one monitor, which is past its warm-up."""
    monitor = Monitor.load(bundle, engine=engine)
    for second in range(7200):
        monitor.update(second, rows[second % len(rows)])
    ages = 7200 + _PERIOD_S * np.arange(ROUNDS * len(rows)).reshape(ROUNDS, -1)
    batches = iter(ages if block else ages.tolist())
    columns = {name: np.array([row[name] for row in rows]) for name in rows[0]}

    def job() -> None:
        if block:
            monitor.update_block(next(batches), columns)
        else:
            for age, row in zip(next(batches), rows):
                monitor.update(age, row)

    return job


def _kalman_steps(rows: list[dict[str, float]]) -> Callable[[], object]:
    """ProgPy's cheapest estimator, on a model of the same size: three lags and a drift."""

    class Lags(LinearModel):
        inputs, states, outputs, events = list(rows[0])[1:], ["a", "b", "c", "drift"], ["temp"], []
        A, C, F = np.diag([-0.3, -0.02, -0.002, 0]), np.ones((1, 4)), np.zeros((0, 4))
        B = np.full((4, len(inputs)), 1e-4)
        default_parameters = {"x0": dict.fromkeys(states, 10.0)}  # noqa: RUF012

    model, age = Lags(), [0.0]
    with warnings.catch_warnings(action="ignore"):
        kalman = KalmanFilter(model, model.initialize())
    pairs = [(model.InputContainer(row), model.OutputContainer(row)) for row in rows]

    def job() -> None:
        for pair in pairs:
            age[0] += _PERIOD_S
            kalman.estimate(age[0], *pair)

    return job


def _thermal(work: Path) -> list[Duel]:
    bundle = thermal_bundle(work)
    names, model = [channel.name for channel in load_bundle(str(bundle)).channels], onnx.load(work / "soc.onnx")
    inputs = [own.value for own in model.metadata_props if own.key.startswith("channel_")]
    log = next(iter(simulate_soc(Board("none"), 600, _PERIOD_S)))[:_SAMPLES].tolist()
    rows = [{name: row[COLUMNS.index(name)] for name in names} for row in log]
    state = np.full((1, model.graph.input[1].type.tensor_type.shape.dim[1].dim_value), 10.0)
    rest = {"state": state, "dt": np.array([[_PERIOD_S]]), "restart": np.zeros((1, 1))}
    feeds = [{"inputs": np.array([[row[name] for name in inputs]]), **rest} for row in rows]
    jobs = runtime_calls(work / "soc.onnx", feeds)
    jobs |= {engine: updates(bundle, engine, rows) for engine in ("native", "python")}
    jobs |= {"block": updates(bundle, "native", rows, block=True), "ProgPy": _kalman_steps(rows)}
    each = {name: own / len(rows) for name, own in race(jobs, ROUNDS).items()}
    runtime = min(each["run"], each["bound"])
    return [
        Duel("thermal sample, native", each["native"], "ONNX Runtime", runtime, target=10),
        Duel("thermal sample, native", each["native"], "ProgPy", each["ProgPy"], target=100),
        Duel("thermal sample, native, in blocks", each["block"], "ONNX Runtime", runtime),
        Duel("thermal sample, Python engine", each["python"], "ONNX Runtime", runtime),
    ]


def halfway(work: Path, count: int, engine: str) -> Pipeline:
    """A unit halfway to its limit, with a library of so many curves."""
    if not (path := work / f"curves-{count}.blm").exists():
        chance, share = np.random.default_rng(0), np.linspace(0, 1.05, 60)
        units = enumerate(zip(chance.uniform(800, 1500, count), chance.uniform(0.7, 3, count)))
        rows = np.vstack([np.c_[[i] * len(share), life * share, share**power] for i, (life, power) in units])
        np.savetxt(work / "curves.csv", rows, "%.6g", ",", header="unit,hours,v", comments="")
        options = "--unit", "unit", "--value", "v", "--threshold", 1, "--method", "dtw", "--max-bytes", "1MB"
        boardlife("train", "curves", work / "curves.csv", *options, "-o", path)
    pipeline = Pipeline.load(str(path), engine)
    assert len(pipeline.bundle.library.lives) == count
    for hours in range(0, 700, 5):
        pipeline.take_sample(hours * pipeline.spec.ticks_per_unit, [(hours / 1000) ** 2], False)
    return pipeline


def _similarity(work: Path) -> list[Duel]:
    native = halfway(work, _CURVES, "native")
    indicator, library = native.indicator, native.bundle.library
    points = indicator.trigger.history.up_to(indicator.age, indicator.hi)
    own = similarity.progress(library, points, 0)
    target = np.interp(np.linspace(0, own.times[-1], similarity.SAMPLES), own.times, own.levels)
    curves = [np.array(levels, float) for _, _, levels in similarity.curves(library)]
    jobs = {
        "native": indicator.similar,
        "python": lambda: similarity.forecast(library, native.bundle.calibration, points, 0),
        "plain": lambda: [dtw.warping_paths_fast(target, curve) for curve in curves],
        "compact": lambda: [dtw.warping_paths_fast(target, curve, compact=True) for curve in curves],
    }
    assert jobs["native"]() == jobs["python"]()
    each = race(jobs, 200)
    theirs = min(each["plain"], each["compact"])
    return [
        Duel(f"similarity forecast, {_CURVES} curves, native", each["native"], "dtaidistance", theirs, target=10),
        Duel("similarity forecast, Python engine", each["python"], "dtaidistance", theirs),
    ]


def _count(signal: list[int]) -> float:
    counter = rainflow.RainflowCounter(0, [0] * rainflow.state_size(48))
    closed = [cycle for value in signal for cycle in counter.add(value, 1)]
    return sum(cycle[2] for cycle in chain(closed, counter.residue())) / 2


def _counting(name: str, temp: np.ndarray, bundle: Path) -> list[Duel]:
    times, whole = np.arange(len(temp), dtype=float), (temp * 100).astype(int).tolist()
    lean = {"residual_method": 4, "spread_damage": -1, "use_ASTM": True, "hysteresis": 1.0}
    jobs = {
        "native": lambda: Monitor.load(bundle, engine="native").update_block(times, {"temp": temp}),
        "rfcnt": lambda: rfcnt.rfc(temp, 1.0, class_offset=temp.min() - 1, class_count=int(np.ptp(temp)) + 3, **lean),
        "python": lambda: _count(whole),
        "rainflow": lambda: sum(cycle[2] for cycle in rainflow_peer.extract_cycles(whole)),
    }
    assert jobs["python"]() == jobs["rainflow"]()
    each = {key: own / len(temp) for key, own in race(jobs, 5).items()}
    return [
        Duel(f"rainflow, {name}, native, in blocks", each["native"], "rfcnt", each["rfcnt"]),
        Duel(f"rainflow, {name}, Python engine", each["python"], "rainflow", each["rainflow"]),
    ]


def _rainflow(work: Path) -> list[Duel]:
    (work / "solder.toml").write_text('gate = 1.0\n[solder_fatigue]\nlife = "1e6 cycles of -40 to 125 °C"\n')
    boardlife("train", "wear", "--model", work / "solder.toml", "-o", bundle := work / "solder.blm")
    board = np.vstack(list(simulate_soc(Board("none"), 1e6, 1.0)))[:, COLUMNS.index("temp")].copy()
    return _counting("a board", board, bundle) + _counting(
        "noise", np.random.default_rng(0).normal(50, 8, 10**6), bundle
    )


def measure(work: Path) -> Section:
    duels = _thermal(work) + _similarity(work) + _rainflow(work)
    return Section(
        f"""## Streams

- A thermal sample goes through `Monitor.update`, from readings to the trigger. ONNX Runtime runs only the reference's
  step model, on one thread, by the quicker of `run` and bound buffers. ProgPy takes one step of its cheapest estimator,
  a Kalman filter of four states.
- A similarity forecast is whole, with its interval. dtaidistance only fills the warping paths of the same curves, in C.
- Rainflow is a million samples of a simulated board at 1 Hz, or of white noise, with a gate of 1 °C. Natively it is a
  whole wear monitor, with dwells and the damage after each sample; rfcnt counts in classes of 1 °C, with no damage
  history. The Python engine and `rainflow` only count, with no gate.

{duel_table(duels)}""",
        duels,
    )
