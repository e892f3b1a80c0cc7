"""Sequence models as PyTorch itself exported them (see pytorch/write.py), on C-MAPSS, against ONNX Runtime."""

from pathlib import Path

import numpy as np
import onnxruntime
import pandas as pd
import pytest
from support import cli, run

ROWS = 30
SENSORS = [f"s{i}" for i in (2, 3, 4, 7, 8, 9, 11, 12, 13, 14, 15, 17, 20, 21)]


@pytest.mark.parametrize("exporter", ["dynamo", "torchscript"])
@pytest.mark.parametrize("network", ["lstm", "gru", "cnn"])
def test_predict_and_run_give_the_models_life_on_a_new_engine(network, exporter, data):
    model = Path(__file__).parent / "pytorch" / f"{network}_{exporter}.onnx"
    fleet = pd.read_csv(data / "cmapss/train_FD001.csv.gz")[["unit", "cycle", *SENSORS]]
    fleet[fleet.unit <= 4].to_csv("fleet.csv", index=False)
    engine = fleet[fleet.unit == 81][:-20]
    engine.to_csv("log.csv", index=False)
    options = "--unit", "unit", "--time", "cycle", "--predicts", "rul", "--run-to-failure"
    cli("convert", model, "--data", "fleet.csv", *options, "-o", "a.blm").ok()

    session = onnxruntime.InferenceSession(model)
    windows = np.lib.stride_tricks.sliding_window_view(engine[SENSORS].to_numpy("f4"), ROWS, axis=0)
    exact = [session.run(None, {session.get_inputs()[0].name: window.T[None]})[0].item() for window in windows]
    found = [row[-1] for row in cli("predict", "a.blm", "log.csv").ok().rows]
    assert np.ptp(exact) > 50
    assert found[: ROWS - 1] == [None] * (ROWS - 1)
    assert found[ROWS - 1 :] == pytest.approx(exact, abs=0.3)
    assert run("a.blm", "log.csv").monitor["rul"] == pytest.approx(found[-1], abs=1e-3)
