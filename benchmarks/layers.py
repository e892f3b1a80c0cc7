"""Dense, convolutional and recurrent networks: instructions on emulated ARM, and time beside ONNX Runtime."""

from __future__ import annotations

from pathlib import Path
from typing import NamedTuple

import counting
import numpy as np
import regressors
import sequences
from harness import Duel, Section, duel_table, race, runtime_calls, table

from edge.bundle.reader import load_bundle
from edge.engines.predictor import Predictor
from edge.ops.affine import Affine, Convolution
from edge.ops.base import Op
from edge.ops.recurrent import Recurrent

_TARGET = 2.2  # instructions a multiply-add on the M4, for the dense network
_TIMED = 100


class Network(NamedTuple):
    onnx: Path
    bundle: Path
    rows: np.ndarray  # unseen; the first `window` - 1 only fill the window
    window: int
    counted: int


def _multiply_adds(op: Op) -> int:
    if isinstance(op, Recurrent):
        return op.steps * (len(op.input_weights) + len(op.hidden_weights))
    return op.results * op.width if isinstance(op, (Affine, Convolution)) else 0


def _networks(work: Path) -> dict[str, Network]:
    dense = regressors.convert("dense", regressors.estimators()["network"], work)
    networks = {"dense, 64 and 64": Network(dense.onnx, dense.bundle, dense.rows, 1, 20)}
    units = sequences.engines()
    known = {unit: own for unit, own in units.items() if unit <= sequences.TRAINING_UNITS}
    fleet, unseen = sequences.write_table(work / "fleet.csv", known), units[sequences.TRAINING_UNITS + 1]
    for name, width in sequences.WIDTHS.items():
        sequences.export(sequences.train(name, width, known), model := work / f"{name}.onnx", False)
        networks[f"{name}, {width} wide"] = Network(model, sequences.convert(model, fleet), unseen, sequences.ROWS, 1)
    return networks


def _instructions(network: Network, cpu: str) -> float:
    """A row, once the window is full. The target must agree with the host's engine."""
    fill = network.window - 1
    rows, counted = network.rows[: fill + network.counted].tolist(), range(fill, fill + network.counted)
    each = f"{counting.LOAD}; if (i < {fill}) m.ops->run(&m, m.ops); else bl_step(&m)"  # the window comes first
    cost = counting.measure_core(network.bundle, cpu, rows, counted, each)
    predict = Predictor(load_bundle(str(network.bundle)), "", "native").predict
    assert cost.results.tolist()[fill:] == list(map(predict, rows))[fill:]
    return cost.instructions


def _duel(name: str, network: Network) -> Duel:
    import onnxruntime

    fill, given = network.window - 1, onnxruntime.InferenceSession(network.onnx).get_inputs()[0].name
    rows = network.rows[: fill + _TIMED]
    feeds = [{given: own[None].copy()} for own in (sequences.windows_of(rows) if fill else rows)]
    predict, timed = Predictor(load_bundle(str(network.bundle)), "", "native").predict, rows[fill:].tolist()
    times = race(runtime_calls(network.onnx, feeds) | {"ours": lambda: list(map(predict, timed))}, 15)
    return Duel(f"{name}, a row", times["ours"] / _TIMED, "ONNX Runtime", min(times["run"], times["bound"]) / _TIMED)


def measure(work: Path) -> Section:
    counts, duels = [], []
    for name, network in _networks(work).items():
        products = sum(map(_multiply_adds, load_bundle(str(network.bundle)).program))
        each = {cpu: _instructions(network, cpu) / products for cpu in counting.CPUS}
        target = "" if network.window > 1 else f"{_TARGET}: {'met' if each['M4'] <= _TARGET else '**missed**'}"
        counts.append([name, f"{products:,}", *(f"{own:.2f}" for own in each.values()), target])
        duels.append(_duel(name, network))
    return Section(
        f"""## Layers of networks

The dense network is that of "One row of a model", and the others are those of "Sequence models", at the default
tolerance. The first table divides all the instructions of a row, activations included, by its multiply-adds. They are
counted under QEMU, and are not cycles. The second has the native engine's time on this host, called from Python.

{table(["network", "multiply-adds a row", *counting.CPUS, "target on the M4"], counts)}

{duel_table(duels)}""",
        duels,
    )
