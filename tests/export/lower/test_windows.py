"""Models of a window of rows, fed a row at a time, against ONNX Runtime on whole windows."""

import random
import shutil
from pathlib import Path

import m4
import numpy as np
import onnx
import pytest
from onnx import TensorProto, helper, numpy_helper
from programs import MAKERS, some
from support import cli, need, predictions, write_rows

from edge.engines.onnx_model import OnnxModel
from edge.engines.python import PythonEngine
from edge.health.intake import encode
from edge.learn.seal import seal
from edge.ops.affine import Convolution, MaxPool
from edge.ops.filters import RowWindow
from edge.ops.fixed_point import ONE
from edge.ops.functions import Normalize
from export.lower import batch
from export.lower.assemble import assemble
from export.lower.builder import Builder
from export.lower.graph import Graph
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

    def at(self, name):
        self.last = name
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


def test_a_window_that_is_asked_for_as_a_table_is_refused():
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


def dilated_as_a_batch(net):
    """As TensorFlow's SpaceToBatchND and BatchToSpaceND come out, where tf2onnx does not make a dilation of them."""
    net.add("Reshape", np.array([-1, 6, 2, 4])).add("Transpose", perm=[2, 0, 3, 1]).add("Reshape", np.array([-1, 4, 6]))
    net.add("Conv", net.weights(5, 4, 3), net.weights(5), pads=[2, 0]).add("Reshape", np.array([2, -1, 5, 6]))
    return net.add("Transpose", perm=[1, 3, 0, 2]).add("Relu").head(60)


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
        (dilated_as_a_batch, False),
        (across_all_channels, False),
    ],
)
def test_a_convolutional_network_follows_onnx_runtime_and_shares_its_weights(make, channels_first):
    model = make(Net((CHANNELS, ROWS) if channels_first else (ROWS, CHANNELS)))
    program = check_stream(model, channels_first).program
    kernels = {tensor.name: np.prod(tensor.dims) for tensor in model.graph.initializer}
    expected = [kernels[node.input[1]] for node in model.graph.node if node.op_type == "Conv"]
    assert [len(op.weights) for op in program if isinstance(op, Convolution)] == expected


def as_pytorch_spells_it(net, power=2.0):
    """Before opset 17."""
    x = net.last
    mean = net.add("ReduceMean", axes=[-1]).last
    centred = net.at(x).add("Sub", mean).last
    net.add("Pow", np.float32(power)).add("ReduceMean", axes=[-1])
    deviation = net.add("Add", np.float32(1e-5)).add("Sqrt").last
    return net.at(centred).add("Div", deviation).add("Mul", net.weights(10)).add("Add", net.weights(10))


def as_keras_2_spells_it(net):
    """A batch normalisation by the moments of its own input."""
    x = net.add("Reshape", np.array([1, -1, 10, 1])).last
    kept = net.add("ReduceMean", axes=[0, 2, 3]).last
    mean = net.add("Squeeze", np.array([0, 2, 3])).last
    net.at(x).add("Sub", kept).add("ReduceSumSquare", axes=[0, 2, 3], keepdims=0)
    variance = net.add("Div", np.float32(10)).last
    net.at(mean).add("Shape")
    ones = net.add("ConstantOfShape", value=numpy_helper.from_array(np.ones(1, "f4"))).last
    zeros = net.add("Sub", ones).last
    net.at(x).add("BatchNormalization", ones, zeros, mean, variance, epsilon=1e-3)
    return net.add("Reshape", np.array([-1, 8, 10])).add("Mul", net.weights(10)).add("Add", net.weights(10))


def as_keras_3_spells_it(net):
    """Over the channels, which tf2onnx leaves in the middle."""
    x = net.last
    mean = net.add("ReduceMean", axes=[1]).last
    centred = net.at(x).add("Sub", mean).last
    rest = net.add("ReduceMean", axes=[1]).add("Mul", net.last).last
    net.at(centred).add("Mul", centred).add("ReduceMean", axes=[1]).add("Sub", rest).add("Max", np.float32(0))
    net.add("Add", np.float32(1e-3)).add("Sqrt").add("Reciprocal").add("Mul", net.weights(8, 1))
    return net.add("Mul", centred).add("Add", net.weights(8, 1))


def normalising(spell, **settings):
    net = Net((CHANNELS, ROWS))
    return spell(net.add("Conv", net.weights(8, 4, 3)), **settings).add("Relu").head(80)


@pytest.mark.parametrize("spell", [as_pytorch_spells_it, as_keras_2_spells_it, as_keras_3_spells_it])
def test_a_layer_normalisation_that_is_spelled_out_becomes_one_operator(spell):
    assert sum(isinstance(op, Normalize) for op in check_stream(normalising(spell), True).program) == 1


def test_what_only_looks_like_a_layer_normalisation_is_left_as_it_is():
    graph = Graph(normalising(as_pytorch_spells_it, power=4.0), "net", windows(0, 1).ravel())
    assert "Div" in [node.proto.op_type for node in graph._nodes]


@pytest.mark.parametrize("kind", [Convolution, MaxPool, Normalize])
def test_many_windows_at_once_give_the_bits_of_one_at_a_time(kind):
    for chance in map(random.Random, range(100)):
        results, count, arrays = MAKERS[kind.code](chance)
        op = kind.from_arrays(range(count), results, arrays)
        rows = [[some(chance) for _ in range(count)] for _ in range(5)]
        exact = np.array([op.step(row, []) for row in rows]).clip(-(2**31), 2**31 - 1)
        assert np.array_equal(batch.apply(op, np.array(rows))[0], exact)


def converted(rows, channels):
    """A network with PyTorch's dilated "same" padding, by the command. Returns a twin that ONNX Runtime can run."""
    models = []
    for padding in ({"auto_pad": "SAME_UPPER"}, {"pads": [1, 2]}):
        net = Net((rows, channels)).add("Transpose", perm=[0, 2, 1])
        net.add("Conv", net.weights(4, channels, 2), kernel_shape=[2], dilations=[3], **padding).add("Relu")
        net.add("MaxPool", kernel_shape=[2], strides=[2]).add("LayerNormalization", net.weights(rows // 2))
        models.append(net.head(2 * rows))
    onnx.save(models[0], "net.onnx")
    for path, seed, count in (("data.csv", 0, 300), ("new.csv", 1, rows + 7)):
        write_rows(path, windows(seed, count, 1, channels)[:, 0])
    cli("convert", "net.onnx", "--data", "data.csv", "-o", "net.blm").ok()
    return OnnxModel(models[1].SerializeToString(), "net")


def test_a_window_of_50_by_24_with_dilated_same_padding_converts():
    runtime = converted(50, 24)
    span = np.ptp(runtime.predict(windows(0, 251, 50, 24).reshape(251, -1)))
    exact = runtime.predict(windows(1, 8, 50, 24).reshape(8, -1))[:, 0]
    assert predictions("net.blm", "new.csv")[-8:] == pytest.approx(exact, abs=0.001 * span)


def test_emulated_firmware_gives_the_same_bits_in_the_memory_stated():
    need(all(map(shutil.which, m4.TOOLS)), "gcc-arm-none-eabi, libnewlib-arm-none-eabi and qemu-system-arm")
    converted(ROWS, CHANNELS)
    folder = Path("firmware")
    stated, measured = m4.build(Path("net.blm"), folder), m4.sizes(folder)
    assert all(0.75 * stated[kind] < measured[kind] <= stated[kind] for kind in ("ram", "flash"))
    with m4.running(folder) as (port, _):
        assert cli("verify", "net.blm", "--log", "new.csv", "--serial", port, "--json").ok().summary["samples"] == 19


def test_layers_that_need_too_many_registers_are_refused():
    net = Net((CHANNELS, ROWS))
    with pytest.raises(BoardlifeError, match=r"more than 32,768 registers: use a smaller one$"):
        convert(net.add("Conv", net.weights(2800, 4, 1)).add("Relu").head(2800 * ROWS), windows(0, 2), True)


@pytest.mark.parametrize("terminal", [True, False])
def test_a_long_search_shows_progress_only_on_a_terminal(terminal, monkeypatch, capsys):
    monkeypatch.setattr("export.lower.precision._QUIET_SECONDS", 0)
    monkeypatch.setattr("sys.stderr.isatty", lambda: terminal)
    convert(across_all_channels(Net((ROWS, CHANNELS))), windows(0, 20), False)
    assert ("net: choosing precisions, try 2" in capsys.readouterr().err) == terminal


def test_an_error_that_shows_only_on_rows_that_chose_no_scale_fails_the_conversion(monkeypatch):
    replay = Builder.replay
    monkeypatch.setattr(Builder, "replay", lambda *arguments: replay(*arguments) + 0.5)
    with pytest.raises(BoardlifeError, match=r"fixed point reached .* \(0\.5\)"):
        convert(across_all_channels(Net((ROWS, CHANNELS))), windows(0, 20), False)
