"""ONNX graphs in the forms that PyTorch and Keras (through tf2onnx) write, built by hand with random weights."""

import numpy as np
from onnx import TensorProto, helper, numpy_helper


class Net:
    def __init__(self, shape, seed=0, opset=17):
        self.shape, self.opset, self.random = shape, opset, np.random.default_rng(seed)
        self.nodes, self.constants, self.last = [], [], "x"

    def name(self, value):
        if isinstance(value, str):
            return value
        value = np.asarray(value)
        self.constants.append(
            numpy_helper.from_array(value.astype("f4") if value.dtype.kind == "f" else value, f"c{len(self.constants)}")
        )
        return self.constants[-1].name

    def op(self, kind, *more, first=None, **attributes):
        inputs = [first or self.last, *map(self.name, more)]
        self.last = f"t{len(self.nodes)}"
        self.nodes.append(helper.make_node(kind, inputs, [self.last], **attributes))
        return self

    def weights(self, *shape):
        return self.random.normal(0, 1.5 / np.sqrt(np.prod(shape[1:]) if shape[1:] else 9), shape)

    def gemm(self, inputs, outputs):
        return self.op("Gemm", self.weights(outputs, inputs), self.weights(outputs), transB=1)

    def matmul(self, inputs, outputs):
        return self.op("MatMul", self.weights(outputs, inputs).T).op("Add", self.weights(outputs))

    def conv(self, *shape, **attributes):
        return self.op("Conv", self.weights(*shape), self.weights(shape[0]), **attributes)

    def model(self):
        x = helper.make_tensor_value_info("x", TensorProto.FLOAT, self.shape)
        y = helper.make_tensor_value_info(self.last, TensorProto.FLOAT, None)
        graph = helper.make_graph(self.nodes, "net", [x], [y], self.constants)
        return helper.make_model(graph, opset_imports=[helper.make_opsetid("", self.opset)], ir_version=9)


def dense(activation, **attributes):
    return (
        Net(["n", 6], opset=20)
        .gemm(6, 16)
        .op(activation, **attributes)
        .gemm(16, 8)
        .op(activation, **attributes)
        .gemm(8, 1)
    )


def torch_convolution():
    net = Net([1, 1, 6, 4]).conv(4, 1, 3, 3, pads=[1] * 4)
    net.op("BatchNormalization", net.weights(4), net.weights(4), net.weights(4), 1 + abs(net.weights(4))).op("Relu")
    net.op("MaxPool", kernel_shape=[2, 2], strides=[2, 2]).conv(3, 4, 2, 2).op("Tanh")
    image = net.last  # x.view(x.size(0), -1)
    net.op("Shape").op("Gather", [0]).op("Concat", [-1], axis=0)
    return net.op("Reshape", net.last, first=image).gemm(6, 1)


def keras_convolution():
    net = Net(["n", 12, 2]).op("Unsqueeze", [1]).op("Transpose", perm=[0, 3, 1, 2]).conv(5, 2, 1, 3).op("Relu")
    net.op("AveragePool", kernel_shape=[1, 2], strides=[1, 2]).op("Squeeze", [2]).op("Transpose", perm=[0, 2, 1])
    return net.op("Reshape", [-1, 25]).matmul(25, 8).op("Sigmoid").matmul(8, 1)


def residual_silu():
    net = Net(["n", 5]).gemm(5, 5)
    before = net.last
    return net.op("Sigmoid").op("Mul", before).op("Add", "x").op("Clip", -1.0, 2.0).gemm(5, 1).op("Squeeze", [1])


def kernel_by_differences():
    net = Net(["n", 3]).op("Unsqueeze", [1])
    net.op("Sub", net.random.uniform(-1, 1, (60, 3))).op("Pow", 2.0).op("ReduceSum", [2], keepdims=0)
    return net.op("Mul", -1.5).op("Exp").matmul(60, 1)


NETWORKS = {
    **{name: dense(name) for name in ("Relu", "Sigmoid", "Tanh", "Elu", "Gelu", "Softplus", "Selu", "Abs")},
    "LeakyRelu": dense("LeakyRelu", alpha=0.2),
    "a logarithm's inverse": dense("Tanh").op("Exp"),
    "PyTorch convolution": torch_convolution(),
    "Keras convolution": keras_convolution(),
    "residual with SiLU": residual_silu(),
    "kernel by differences": kernel_by_differences(),
}
