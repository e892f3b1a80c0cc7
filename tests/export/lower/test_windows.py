"""Models of a window of rows, fed a row at a time, against ONNX Runtime on whole windows."""

import numpy as np
import pytest
from onnx import TensorProto, helper, numpy_helper

from edge.engines.onnx_model import OnnxModel
from edge.engines.python import PythonEngine
from edge.health.intake import encode
from edge.learn.seal import seal
from edge.ops.affine import Convolution
from edge.ops.filters import RowWindow
from edge.ops.fixed_point import ONE
from export.lower.assemble import assemble
from export.lower.precision import fit_model
from firmware_bridge.columns import Column
from firmware_bridge.errors import BoardlifeError

ROWS, CHANNELS = 12, 4


class Net:
    """A chain of ONNX nodes with random weights."""

    def __init__(self, shape):
        self.shape, self.nodes, self.constants, self.last = shape, [], [], "x"
        self.random = np.random.default_rng(0)

    def weights(self, *shape):
        return (self.random.normal(size=shape) / np.sqrt(np.prod(shape[1:]))).astype("f4")

    def add(self, kind, *operands, **attributes):
        names = [self.last]
        for operand in operands:
            names.append(operand if isinstance(operand, str) else f"c{len(self.constants)}")
            if not isinstance(operand, str):
                self.constants.append(numpy_helper.from_array(np.asarray(operand), names[-1]))
        self.last = f"t{len(self.nodes)}"
        self.nodes.append(helper.make_node(kind, names, [self.last], **attributes))
        return self

    def head(self, size):
        self.add("Flatten").add("Gemm", self.weights(1, size), transB=1)
        x = helper.make_tensor_value_info("x", TensorProto.FLOAT, ["n", *self.shape])
        y = helper.make_tensor_value_info(self.last, TensorProto.FLOAT, ["n", 1])
        graph = helper.make_graph(self.nodes, "net", [x], [y], self.constants)
        return helper.make_model(graph, opset_imports=[helper.make_opsetid("", 17)], ir_version=8)


def windows(seed, count, rows=ROWS, channels=CHANNELS):
    """Of one simulated stream, whose channels differ in level and spread."""
    stream = np.random.default_rng(seed).uniform(-1, 1, (count + rows - 1, channels))
    stream = stream * np.resize([1, 3, 0.5], channels) + np.resize([0, 2, -1, 0.5], channels)
    return np.lib.stride_tricks.sliding_window_view(stream, rows, axis=0).swapaxes(1, 2)


def convert(model, data, channels_first, as_table=False):
    columns = [Column(f"s{i}", "", f"s{i}") for i in range(data.shape[2])]
    fitted = fit_model(model, "net", columns, data, 0.001, as_table, channels_first)
    lowered = fitted.lowered
    bundle = seal(assemble(lowered.builder, {}, [lowered.result.output(0, "y", "")], lowered.origin))
    return bundle, np.ptp(fitted.outputs)


def check_stream(model, channels_first, rows=ROWS, channels=CHANNELS):
    bundle, span = convert(model, windows(0, 300, rows, channels), channels_first)
    fresh, output, engine = windows(1, 8, rows, channels), bundle.outputs[0], PythonEngine(bundle)
    found = []
    for row in [*fresh[0, :-1], *fresh[:, -1]]:
        engine.registers[: 3 + channels] = [1, 1, 0, *map(encode, bundle.channels, row.tolist())]
        engine.step()
        found.append(output.offset + engine.registers[output.register] * output.scale)
    laid = fresh.swapaxes(1, 2) if channels_first else fresh
    exact = OnnxModel(model.SerializeToString(), "net").predict(laid.reshape(len(fresh), -1))[:, 0]
    assert found[rows - 1 :] == pytest.approx(exact, abs=0.001 * span)
    return bundle


def test_a_window_takes_only_samples_with_weight_and_says_when_it_is_full():
    op = RowWindow([3, 4], 7)
    state = [0] * op.state_size
    assert op.step([1, 1, 0, 1, 2], state) == [1, 2, 1, 2, 1, 2, 333_333]
    assert op.step([1, 0, 0, 9, 9], state) == [1, 2, 1, 2, 1, 2, 333_333]
    assert op.step([1, 1, 0, 3, 4], state) == [1, 2, 1, 2, 3, 4, 666_667]
    assert op.step([1, 1, 0, 5, 6], state) == [1, 2, 3, 4, 5, 6, ONE]
    assert op.step([1, 1, 0, 7, 8], state) == [3, 4, 5, 6, 7, 8, ONE]


@pytest.mark.parametrize("channels_first", [False, True])
def test_a_dense_network_reads_its_window_in_either_order(channels_first):
    net = Net((CHANNELS, ROWS) if channels_first else (ROWS, CHANNELS))
    net.add("Flatten").add("Gemm", net.weights(8, ROWS * CHANNELS), transB=1).add("Relu")
    check_stream(net.head(8), channels_first)


def test_a_window_that_is_too_large_or_asked_for_as_a_table_is_refused():
    with pytest.raises(BoardlifeError, match="more than 8,192 values"):
        convert(Net((100, 100)).head(10_000), windows(0, 2, 100, 100), False)
    with pytest.raises(BoardlifeError, match="leave out --table"):
        convert(Net((ROWS, CHANNELS)).head(ROWS * CHANNELS), windows(0, 2), False, as_table=True)


def batch_norm(net, count):
    spread = (net.random.uniform(0.5, 2, count).astype("f4") for _ in range(2))
    return net.add(
        "BatchNormalization",
        next(spread) * np.resize([1, -1], count).astype("f4"),
        net.weights(count),
        net.weights(count),
        next(spread),
    )


def padded_and_pooled(net):
    batch_norm(net.add("Conv", net.weights(8, 4, 3), net.weights(8), pads=[1, 1]), 8).add("Relu")
    net.add("MaxPool", kernel_shape=[3], strides=[2], pads=[1, 1])
    return net.add("Conv", net.weights(6, 8, 3), auto_pad="SAME_LOWER", strides=[2]).add("Relu").head(18)


def causal_with_a_residual(net):
    skip = net.add("Conv", net.weights(8, 4, 1)).last
    net.add("Pad", np.array([0, 0, 4, 0, 0, 0])).add("Conv", net.weights(8, 2, 3), dilations=[2], group=4)
    return net.add("Relu").add("Add", skip).add("Relu").add("GlobalAveragePool").head(8)


def normalised_after_the_activation(net):
    batch_norm(net.add("Conv", net.weights(8, 4, 3)).add("Tanh"), 8).add("AveragePool", kernel_shape=[2], strides=[2])
    return net.add("Conv", net.weights(4, 8, 2), pads=[1, 0]).add("GlobalMaxPool").head(4)


def as_keras_writes_it(net):
    net.add("Unsqueeze", np.array([1])).add("Transpose", perm=[0, 3, 1, 2]).add(
        "Conv", net.weights(8, 4, 1, 3), pads=[0, 1, 0, 1]
    )
    net.add("Transpose", perm=[0, 2, 3, 1]).add("Squeeze", np.array([1])).add("Add", net.weights(8)).add("Relu")
    return net.add("ReduceMax", axes=[1], keepdims=0).head(8)


def layer_normalised(net):
    net.add("Conv", net.weights(8, 4, 3)).add("Transpose", perm=[0, 2, 1])
    return net.add("LayerNormalization", net.weights(8), net.weights(8)).add("Relu").head(80)


def across_all_channels(net):
    return net.add("Unsqueeze", np.array([1])).add("Conv", net.weights(5, 1, 3, 4)).add("Relu").head(50)


@pytest.mark.parametrize(
    ("make", "channels_first"),
    [
        (padded_and_pooled, True),
        (causal_with_a_residual, True),
        (normalised_after_the_activation, True),
        (layer_normalised, True),
        (as_keras_writes_it, False),
        (across_all_channels, False),
    ],
)
def test_a_convolutional_network_follows_onnx_runtime_and_shares_its_weights(make, channels_first):
    model = make(Net((CHANNELS, ROWS) if channels_first else (ROWS, CHANNELS)))
    program = check_stream(model, channels_first).program
    kernels = {tensor.name: np.prod(tensor.dims) for tensor in model.graph.initializer}
    expected = [kernels[node.input[1]] for node in model.graph.node if node.op_type == "Conv"]
    assert [len(op.weights) for op in program if isinstance(op, Convolution)] == expected
