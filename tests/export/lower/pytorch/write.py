"""Writes the ONNX files in this folder: the benchmark's sequence models, narrower, so that tests need no PyTorch.

PYTHONPATH=benchmarks python tests/export/lower/pytorch/write.py
"""

from pathlib import Path

import onnx
from sequences import EXPORTERS, NETWORKS, engines, export, train

WIDTH, UNITS = 6, 20

if __name__ == "__main__":
    units = dict(list(engines().items())[:UNITS])
    for name in NETWORKS:
        network = train(name, WIDTH, units)
        for exporter, dynamo in EXPORTERS.items():
            export(network, path := Path(__file__).with_name(f"{name}_{exporter}.onnx".lower()), dynamo)
            model = onnx.load(path)
            for part in (model.graph, *model.graph.node):
                del part.metadata_props[:]  # stack traces, with this computer's paths
            onnx.save(model, path)
