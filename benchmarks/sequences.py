"""Sequence models that PyTorch trains and exports, converted and run on a stream beside ONNX Runtime."""

from __future__ import annotations

import contextlib
import csv
import gzip
import io
import time
import warnings
from pathlib import Path

import numpy as np
import torch
from harness import DATA, Section, boardlife, table
from torch import nn

from export.cli import main

ROWS, HORIZON = 30, 125
SENSORS = [f"s{i}" for i in (2, 3, 4, 7, 8, 9, 11, 12, 13, 14, 15, 17, 20, 21)]
TRAINING_UNITS, _STREAM_UNITS, _BATCHES = 80, range(81, 101), 150
EXPORTERS = {"dynamo": True, "TorchScript": False}
_MAX_SECONDS, _SPARE_BYTES, _MAX_CYCLES = 30, 16_000, 0.3


class LastStep(nn.Module):
    def __init__(self, layers: nn.RNNBase) -> None:
        super().__init__()
        self.layers, self.head = layers, nn.Linear(layers.hidden_size * (1 + layers.bidirectional), 1)

    def forward(self, windows: torch.Tensor) -> torch.Tensor:
        return self.head(self.layers(windows)[0][:, -1])


class Convolutions(nn.Sequential):
    def __init__(self, width: int) -> None:
        first = nn.Conv1d(len(SENSORS), width, 5), nn.BatchNorm1d(width), nn.ReLU(), nn.MaxPool1d(2)
        second = nn.Conv1d(width, width, 3, dilation=2), nn.ReLU()
        super().__init__(*first, *second, nn.Flatten(), nn.Linear(width * 9, 1))

    def forward(self, windows: torch.Tensor) -> torch.Tensor:
        return super().forward(windows.transpose(1, 2))


class Scaled(nn.Module):
    """A network that takes raw readings and gives cycles."""

    def __init__(self, network: nn.Module, windows: torch.Tensor) -> None:
        super().__init__()
        self.network, self.mean, self.spread = network, windows.mean((0, 1)), windows.std((0, 1))

    def forward(self, windows: torch.Tensor) -> torch.Tensor:
        return HORIZON * self.network((windows - self.mean) / self.spread)


NETWORKS = {
    "LSTM": lambda width: LastStep(nn.LSTM(len(SENSORS), width, 2, batch_first=True)),
    "GRU": lambda width: LastStep(nn.GRU(len(SENSORS), width, batch_first=True)),
    "CNN": Convolutions,
}
WIDTHS = {"LSTM": 64, "GRU": 32, "CNN": 16}


def engines() -> dict[int, np.ndarray]:
    """Each engine's rows of readings, from new to failed."""
    units: dict[int, list[list[float]]] = {}
    with gzip.open(DATA / "cmapss" / "train_FD001.csv.gz", "rt") as file:
        for row in csv.DictReader(file):
            units.setdefault(int(row["unit"]), []).append([float(row[name]) for name in SENSORS])
    return {unit: np.array(rows) for unit, rows in units.items()}


def windows_of(rows: np.ndarray) -> np.ndarray:
    return np.lib.stride_tricks.sliding_window_view(rows.astype("f4"), ROWS, axis=0).swapaxes(1, 2)


def train(name: str, width: int, units: dict[int, np.ndarray]) -> nn.Module:
    """For a few seconds: enough for weights like a real model's, not for the best forecast."""
    torch.manual_seed(0)
    each = [windows_of(rows) for rows in units.values()]
    windows = torch.tensor(np.concatenate(each))
    lives = torch.cat([torch.arange(len(own)).flip(0) for own in each]).clamp(max=HORIZON).float()
    model = Scaled(NETWORKS[name](width), windows)
    optimizer = torch.optim.Adam(model.parameters(), 0.005)
    for batch in torch.randint(len(windows), (_BATCHES, 64)):
        optimizer.zero_grad()
        nn.functional.mse_loss(model(windows[batch])[:, 0], lives[batch]).backward()
        optimizer.step()
    return model.eval()


def export(model: nn.Module, path: Path, dynamo: bool) -> None:
    with warnings.catch_warnings(action="ignore"):
        example = (torch.zeros(1, ROWS, len(SENSORS)),)
        torch.onnx.export(model, example, path, dynamo=dynamo, external_data=False, verbose=False)


def write_table(path: Path, units: dict[int, np.ndarray]) -> Path:
    with path.open("w", newline="") as file:
        rows = ([unit, cycle, *row] for unit, own in units.items() for cycle, row in enumerate(own.tolist(), 1))
        csv.writer(file).writerows([["unit", "cycle", *SENSORS], *rows])
    return path


def convert(model: Path, fleet: Path) -> Path:
    options = "--unit", "unit", "--time", "cycle", "--predicts", "rul", "--run-to-failure"
    boardlife("convert", model, "--data", fleet, *options, "-o", bundle := model.with_suffix(".blm"))
    return bundle


def _exact(model: Path, units: dict[int, np.ndarray]) -> dict[int, np.ndarray]:
    """ONNX Runtime's result at each row of each unit; NaN until the window is full."""
    import onnxruntime

    session = onnxruntime.InferenceSession(model)
    name = session.get_inputs()[0].name
    return {
        unit: np.array([np.nan] * (ROWS - 1) + [session.run(None, {name: w[None]})[0].item() for w in windows_of(rows)])
        for unit, rows in units.items()
    }


def _predicted(bundle: Path, stream: Path) -> np.ndarray:
    with contextlib.redirect_stdout(io.StringIO()) as printed, contextlib.redirect_stderr(io.StringIO()) as errors:
        if main(["predict", str(bundle), str(stream)]):
            raise RuntimeError(errors.getvalue())
    return np.array([float(row["prediction"] or "nan") for row in csv.DictReader(printed.getvalue().splitlines())])


def _run_error(bundle: Path, units: dict[int, np.ndarray], exact: dict[int, np.ndarray]) -> float:
    """The farthest that `rul` is from the model, with each unit's log cut at its own share of its life."""
    errors = []
    for (unit, rows), share in zip(units.items(), np.linspace(0.3, 0.95, len(units))):
        count = int(share * len(rows))
        log = write_table(bundle.with_name("log.csv"), {unit: rows[:count]})
        monitor = boardlife("run", bundle, "--log", log)[-1]["monitors"][0]
        errors.append(abs(monitor["rul"] - max(exact[unit][count - 1], 0)))
    return max(errors)


def _score(model: Path, weights: int, fleet: Path, units: dict[int, np.ndarray]) -> list[str]:
    """A row of the table. `weights` is the bytes of the model's parameters."""
    wall, cpu = time.perf_counter(), time.process_time()
    bundle = convert(model, fleet)
    wall, cpu, size = time.perf_counter() - wall, time.process_time() - cpu, bundle.stat().st_size
    exact = _exact(model, units)
    wanted = np.concatenate(list(exact.values()))
    found = _predicted(bundle, write_table(model.with_name("stream.csv"), units))
    if (np.isnan(found) != np.isnan(wanted)).any():
        raise RuntimeError(f"{model.name}: the predictions are not those of the full windows")
    errors = np.nanmax(abs(found - wanted)), _run_error(bundle, units, exact)
    met = wall < _MAX_SECONDS and size <= weights + _SPARE_BYTES and max(errors) <= _MAX_CYCLES
    cells = f"{wall:.1f} ({cpu:.1f})", f"{weights:,}", f"{size:,}", *(f"{error:.3f}" for error in errors)
    return [*cells, "met" if met else "**missed**"]


def measure(work: Path) -> Section:
    units, rows = engines(), []
    known = {unit: own for unit, own in units.items() if unit <= TRAINING_UNITS}
    fleet, unseen = write_table(work / "fleet.csv", known), {unit: units[unit] for unit in _STREAM_UNITS}
    for name, width in WIDTHS.items():
        network = train(name, width, known)
        weights = sum(own.nbytes for own in network.parameters())
        for exporter, dynamo in EXPORTERS.items():
            export(network, model := work / f"model{len(rows)}.onnx", dynamo)
            rows.append([f"{name}, {width} wide", exporter, *_score(model, weights, fleet, unseen)])
    header = "model", "exporter", "`convert`, s (CPU)", "float weights, bytes", "bundle, bytes", "`predict`", "`run`"
    windows = sum(len(own) - ROWS + 1 for own in unseen.values())
    return Section(f"""## Sequence models

Networks over {ROWS} rows of {len(SENSORS)} sensors of C-MAPSS FD001 (NASA's simulated engines), trained briefly and exported by
PyTorch {torch.__version__} with each of its exporters. The LSTM and the CNN have two layers.
{len(known)} engines train and calibrate them, at the default tolerance.
The last columns are the largest difference from ONNX Runtime, in cycles, on {len(unseen)} other engines: of `predict` on all
{windows:,} full windows, and of the `rul` that `run` reports at one age of each engine. The targets are {_MAX_SECONDS} s, the float
weights plus {_SPARE_BYTES // 1000} kB, and {_MAX_CYCLES} cycles.

{table([*header, "targets"], rows)}""")
