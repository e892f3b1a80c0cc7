"""Sequence models as PyTorch itself exported them (see pytorch/write.py), on C-MAPSS, against ONNX Runtime."""

import shutil
from pathlib import Path

import m4
import numpy as np
import onnxruntime
import pandas as pd
import pytest
from support import cli, need, run

ROWS = 30
SENSORS = [f"s{i}" for i in (2, 3, 4, 7, 8, 9, 11, 12, 13, 14, 15, 17, 20, 21)]


def convert(name, data):
    """Writes a.blm, and log.csv of another engine. Returns the model's path and that engine's rows."""
    model = Path(__file__).parent / "pytorch" / f"{name}.onnx"
    fleet = pd.read_csv(data / "cmapss/train_FD001.csv.gz")[["unit", "cycle", *SENSORS]]
    fleet[fleet.unit <= 4].to_csv("fleet.csv", index=False)
    engine = fleet[fleet.unit == 81][:-20]
    engine.to_csv("log.csv", index=False)
    options = "--unit", "unit", "--time", "cycle", "--predicts", "rul", "--run-to-failure"
    cli("convert", model, "--data", "fleet.csv", *options, "-o", "a.blm").ok()
    return model, engine


@pytest.mark.parametrize("exporter", ["dynamo", "torchscript"])
@pytest.mark.parametrize("network", ["lstm", "gru", "cnn"])
def test_predict_and_run_give_the_models_life_on_a_new_engine(network, exporter, data):
    model, engine = convert(f"{network}_{exporter}", data)
    session = onnxruntime.InferenceSession(model)
    windows = np.lib.stride_tricks.sliding_window_view(engine[SENSORS].to_numpy("f4"), ROWS, axis=0)
    exact = [session.run(None, {session.get_inputs()[0].name: window.T[None]})[0].item() for window in windows]
    found = [row[-1] for row in cli("predict", "a.blm", "log.csv").ok().rows]
    assert np.ptp(exact) > 50
    assert found[: ROWS - 1] == [None] * (ROWS - 1)
    assert found[ROWS - 1 :] == pytest.approx(exact, abs=0.3)
    assert run("a.blm", "log.csv").monitor["rul"] == pytest.approx(found[-1], abs=1e-3)


@pytest.mark.parametrize("network", ["lstm", "gru"])
def test_emulated_firmware_gives_the_same_bits_in_the_memory_stated(network, data):
    need(all(map(shutil.which, m4.TOOLS)), "gcc-arm-none-eabi, libnewlib-arm-none-eabi and qemu-system-arm")
    convert(f"{network}_dynamo", data)
    stated, measured = m4.build(Path("a.blm"), folder := Path("firmware")), m4.sizes(folder)
    assert measured["ram"] <= stated["ram"]
    assert measured["flash"] <= stated["flash"]
    with m4.running(folder) as (port, _):
        verified = cli("verify", "a.blm", "--log", "log.csv", "--serial", port, "--samples", ROWS + 5, "--json").ok()
    assert verified.summary["samples"] == ROWS + 5
