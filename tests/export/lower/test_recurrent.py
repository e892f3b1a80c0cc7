"""LSTM and GRU graphs in the forms that PyTorch and tf2onnx write, through `predict`, against ONNX Runtime."""

import random

import numpy as np
import onnx
import onnxruntime
import pytest
from networks import Net
from onnx import helper
from programs import MAKERS, some
from support import cli, predictions, write_rows

from edge.ops.recurrent import Gru, Lstm
from export.lower import batch

STEPS, FEATURES, UNITS = 5, 3, 4
Y, Y_H, Y_C = range(3)


def layer(net, kind, output, features=FEATURES, more=(), bias=True, named=True, **attributes):
    """Adds a layer, and goes on from one of its outputs. Unless they are all `named`, those before it are left out."""
    rows, directions = (4 if kind == "LSTM" else 3) * UNITS, 1 + (attributes.get("direction") == "bidirectional")
    weights = net.weights(directions, rows, features) * 3, net.weights(directions, rows, UNITS) * 3
    net.op(kind, *weights, net.weights(directions, 2 * rows) if bias else "", *more, hidden_size=UNITS, **attributes)
    names = [
        f"{net.last}_{i}" if named or i == output else "" for i in range(rows // UNITS - 1 if named else output + 1)
    ]
    net.nodes[-1].output[:], net.last = names, names[output]
    return net


def time_major(batch_size="n"):
    return Net([batch_size, STEPS * FEATURES]).op("Reshape", [-1, STEPS, FEATURES]).op("Transpose", perm=[1, 0, 2])


def torch_layer(net, kind, output, features=FEATURES, **attributes):
    """Its initial state is zeros in the shape of the batch."""
    sequence = net.last
    batch_size = net.op("Shape").op("Gather", [1]).last
    net.op("Concat", batch_size, [UNITS], first=net.name([1 + bool(attributes)]), axis=0)
    if kind == "LSTM":
        net.op("ConstantOfShape", value=helper.make_tensor("zero", onnx.TensorProto.FLOAT, [1], [0]))
    else:
        net.op("Expand", net.last, first=net.name([0.0]))
        attributes["linear_before_reset"] = 1
    states, net.last = [net.last] * (2 if kind == "LSTM" else 1), sequence
    return layer(net, kind, output, features, ["", *states], **attributes)


def last_step(kind):
    net = torch_layer(time_major(), kind, Y).op("Squeeze", [1]).op("Transpose", perm=[1, 0, 2])
    return net.op("Gather", -1, axis=1).gemm(UNITS, 1)


def stacked_both_ways(kind):
    net = torch_layer(time_major(), kind, Y, direction="bidirectional")
    net.op("Transpose", perm=[0, 2, 1, 3]).op("Reshape", [0, 0, -1])
    torch_layer(net, kind, Y_H, 2 * UNITS, direction="bidirectional")
    return net.op("Transpose", perm=[1, 0, 2]).op("Flatten").gemm(2 * UNITS, 1)


def keras(kind, output=Y_H, **attributes):
    names = ["sigmoid", "tanh", "tanh"][: 3 if kind == "LSTM" else 2]
    net = layer(time_major(), kind, output, named=False, activations=names, **attributes)
    return net.op("Squeeze", [0]).matmul(UNITS, 1)


def each_feature_apart():
    net = layer(time_major(1).op("Reshape", [STEPS, FEATURES, 1]), "GRU", Y, 1, direction="reverse")
    return net.op("Reshape", [1, -1]).gemm(STEPS * FEATURES * UNITS, 1)


GRAPHS = {
    "LSTM, last step": last_step("LSTM"),
    "GRU, last step": last_step("GRU"),
    "LSTM, stacked both ways": stacked_both_ways("LSTM"),
    "GRU, stacked both ways": stacked_both_ways("GRU"),
    "cell state, backwards": keras("LSTM", Y_C, direction="reverse"),
    "reset before, no bias": keras("GRU", bias=False),
    "each feature apart": each_feature_apart(),
}


def convert(net, rows):
    onnx.save(net.model(), "m.onnx")
    return cli("convert", "m.onnx", "--data", write_rows("fit.csv", rows), "-o", "m.blm")


def readings(count, seed):
    return np.random.default_rng(seed).uniform(-1, 1, (count, STEPS * FEATURES)).astype("f4")


@pytest.mark.parametrize("name", GRAPHS)
def test_a_recurrent_graph_agrees_with_onnx_runtime_on_new_rows(name):
    convert(GRAPHS[name], readings(200, 0)).ok()
    session, rows = onnxruntime.InferenceSession("m.onnx"), readings(100, 1)
    exact = np.array([session.run(None, {"x": row[None]})[0].item() for row in rows])
    assert abs(np.array(predictions("m.blm", write_rows("new.csv", rows))) - exact).max() < 0.002 * np.ptp(exact)


@pytest.mark.parametrize(
    ("words", "settings"),
    [
        ("peepholes", {"more": ["", "", "", np.ones((1, 3 * UNITS))]}),
        ("initial state", {"more": ["", np.ones((1, 1, UNITS))]}),
        ("part of its window", {"more": [np.array([2], "i4")]}),
        ("activations", {"activations": ["HardSigmoid", "Tanh", "Tanh"]}),
        ("clip", {"clip": 1.0}),
        ("ayout", {"layout": 1}),
    ],
)
def test_a_variant_is_refused(words, settings):
    net = layer(time_major(1), "LSTM", Y_H, **settings).op("Reshape", [-1, UNITS]).gemm(UNITS, 1)
    convert(net, readings(20, 0)).refused(words)


def test_a_layer_that_is_exported_as_a_loop_is_told_how_to_avoid_that():
    def values(*names):
        kinds = {"i": onnx.TensorProto.INT64, "c": onnx.TensorProto.BOOL, "h": onnx.TensorProto.FLOAT}
        return [helper.make_tensor_value_info(name, kinds[name[0]], None if name[0] == "h" else []) for name in names]

    nodes = [helper.make_node("Identity", ["c_in"], ["c_out"]), helper.make_node("Tanh", ["h_in"], ["h_out"])]
    body = helper.make_graph(nodes, "step", values("i", "c_in", "h_in"), values("c_out", "h_out"))
    net = Net([1, STEPS, FEATURES])
    net.op("Loop", True, "x", first=net.name(STEPS), body=body).op("Flatten").gemm(STEPS * FEATURES, 1)
    convert(net, readings(20, 0)).refused("Loop", "tf_keras")


@pytest.mark.parametrize("kind", [Lstm, Gru])
def test_many_windows_at_once_give_the_bits_of_one_at_a_time(kind):
    for chance in map(random.Random, range(100)):
        results, count, arrays = MAKERS[kind.code](chance)
        op = kind.from_arrays(range(count), results, arrays)
        op.check()
        rows = [[some(chance) for _ in range(count)] for _ in range(5)]
        assert batch.apply(op, np.array(rows))[0].tolist() == [op.step(row, []) for row in rows]
