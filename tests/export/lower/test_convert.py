"""Converted models, through `predict`, against ONNX Runtime on rows that the conversion never saw."""

import csv
import io
import itertools
import warnings
from pathlib import Path

import numpy as np
import onnx
import onnxruntime
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from networks import NETWORKS, Net, dense
from skl2onnx import to_onnx
from sklearn import ensemble, linear_model, preprocessing, svm, tree
from sklearn.decomposition import PCA
from sklearn.gaussian_process import GaussianProcessRegressor, kernels
from sklearn.neural_network import MLPRegressor
from sklearn.pipeline import make_pipeline
from support import cli, predictions, run, write, write_rows

from edge.bundle.reader import load_bundle
from edge.engines.predictor import Predictor
from edge.ops.tables import KernelSum

SCALES = np.array([1e-6, 1, 1e9, -40])
scaler = preprocessing.StandardScaler


def examples(count, seed):
    unit = np.random.default_rng(seed).uniform(0, 1, (count, 4))
    return ((unit + np.array([1, -0.5, 0.2, 0])) * SCALES).astype("f4"), np.sin(4 * unit[:, 0]) + 2 * unit[:, 1] * unit[
        :, 2
    ] + unit[:, 3]


def fitted(estimator, x, y, dtype="f4"):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return to_onnx(estimator.fit(x.astype(float), y), x[:1].astype(dtype), target_opset={"": 17, "ai.onnx.ml": 3})


def exact(model, x):
    session = onnxruntime.InferenceSession(model.SerializeToString())
    entry = session.get_inputs()[0]
    x = x.astype("f8" if "double" in entry.type else "f4")
    return np.array([session.run(None, {entry.name: row.reshape(1, *entry.shape[1:])})[0].item() for row in x])


def convert(model, x, *options):
    onnx.save(model, "model.onnx")
    return cli("convert", "model.onnx", "--data", write_rows("data.csv", x), *options, "-o", "a.blm", "--json")


def worst_share(model, x, unseen):
    return abs(predictions("a.blm", write_rows("unseen.csv", unseen)) - exact(model, unseen)).max() / np.ptp(
        exact(model, x)
    )


ESTIMATORS = {
    "linear": linear_model.LinearRegression(tol=1e-30),
    "scaled ridge": make_pipeline(preprocessing.MinMaxScaler(), linear_model.Ridge()),
    "polynomial": make_pipeline(scaler(), preprocessing.PolynomialFeatures(3), linear_model.Ridge()),
    "tree": tree.DecisionTreeRegressor(random_state=0),
    "forest": ensemble.RandomForestRegressor(20, random_state=0),
    "scaled forest": make_pipeline(scaler(), ensemble.ExtraTreesRegressor(10, random_state=0)),
    "boosting": ensemble.GradientBoostingRegressor(random_state=0),
    "histogram boosting": ensemble.HistGradientBoostingRegressor(max_iter=30),
    "voting": ensemble.VotingRegressor(
        [("a", tree.DecisionTreeRegressor(max_depth=4)), ("b", make_pipeline(scaler(), linear_model.Ridge()))]
    ),
    **{
        f"SVR {k}": make_pipeline(scaler(), svm.SVR(kernel=k, C=10, gamma=g, coef0=0.3))
        for k, g in (("rbf", 0.5), ("poly", 0.2), ("sigmoid", 0.02), ("linear", 1))
    },
    "PCA and SVR": make_pipeline(scaler(), PCA(3), svm.SVR()),
    **{
        f"network {a}": make_pipeline(scaler(), MLPRegressor(hidden_layer_sizes=(24, 12), activation=a, random_state=0))
        for a in ("relu", "tanh", "logistic")
    },
    "Gaussian process": make_pipeline(
        scaler(), GaussianProcessRegressor(2.0 * kernels.RBF([1, 2, 2, 3.0]), alpha=0.01, optimizer=None)
    ),
    "Matérn process": make_pipeline(
        scaler(), GaussianProcessRegressor(kernels.Matern(2.0, nu=1.5), alpha=0.01, optimizer=None)
    ),
}


@pytest.mark.parametrize("name", ESTIMATORS)
def test_scikit_learn_models_with_inputs_of_any_size(name):
    x, y = examples(300, 0)
    model = fitted(ESTIMATORS[name], x, y)
    stated = convert(model, x).ok().summary["max_error"]
    assert worst_share(model, x, examples(200, 1)[0]) <= min(1e-3, 1.5 * stated / np.ptp(exact(model, x)) + 1e-6)
    if name.endswith(("rbf", "process")):
        assert KernelSum.code in [op.code for op in load_bundle("a.blm").program]


@pytest.mark.parametrize("name", NETWORKS)
def test_networks(name):
    model = NETWORKS[name].model()
    x, unseen = np.random.default_rng(0).uniform(-1, 1, (2, 200, int(np.prod(NETWORKS[name].shape[1:]))))
    convert(model, x).ok()
    assert worst_share(model, x, unseen) <= 1e-3


@settings(max_examples=15)
@given(
    st.integers(0, 2**31),
    st.lists(st.integers(-6, 9), min_size=1, max_size=5),
    st.lists(st.tuples(st.integers(2, 12), st.sampled_from(["Relu", "Tanh", "Sigmoid"])), max_size=3),
    st.sampled_from([None, "forest", "boosting", "SVR rbf"]),
)
def test_random_models_keep_the_tolerance_and_never_overflow(tmp_path_factory, seed, exponents, layers, estimator):
    scales, random = 10.0 ** np.array(exponents), np.random.default_rng(seed)
    x, unseen = (random.uniform(-1, 2, (2, 150, len(scales))) * scales).astype("f4")
    if estimator:
        model = fitted(ESTIMATORS[estimator], x, np.sin(x / scales).sum(axis=1) * 10.0 ** random.integers(0, 6))
    else:
        net, width = Net(["n", len(scales)], seed).op("Div", scales), len(scales)
        for units, activation in layers:
            net, width = net.gemm(width, units).op(activation), units
        model = net.gemm(width, 1).op("Mul", 10.0 ** random.integers(-6, 9)).model()
    convert(model, x).ok()
    span = np.ptp(exact(model, x)) or abs(exact(model, x)).max()
    assert abs(predictions("a.blm", write_rows("unseen.csv", unseen)) - exact(model, unseen)).max() <= 1e-3 * span
    bundle = load_bundle("a.blm")
    predictor = Predictor(bundle, "a.blm")
    for corner in itertools.product([-1e30, 1e30], repeat=len(bundle.channels)):
        predictor.predict(corner)
    assert predictor.engine.saturations == 0


@pytest.mark.parametrize(
    ("steps", "dtype"), [([], "f4"), ([], "f8"), ([scaler()], "f4"), ([preprocessing.MinMaxScaler()], "f4")]
)
def test_trees_take_the_same_branch_at_and_beside_each_threshold(steps, dtype):
    random = np.random.default_rng(0)
    x = (random.integers(-6, 7, (200, 2)) * [0.1, 1e5]).astype(dtype)
    model = fitted(make_pipeline(*steps, tree.DecisionTreeRegressor(random_state=0)), x, random.normal(size=200), dtype)
    model.graph.output[0].type.tensor_type.elem_type = onnx.TensorProto.FLOAT  # trees give floats, whatever it says
    convert(model, x).ok()
    edges = np.tile(x[:60], (7, 1)) + np.array([0.05, 5e4], dtype)
    for _ in range(3):
        edges[60:] = np.nextafter(edges[60:], np.where(np.arange(360)[:, None] % 2, np.inf, -np.inf).astype(dtype))
        assert worst_share(model, x, edges) <= 1e-3


def test_a_looser_tolerance_takes_fewer_bytes_and_a_hopeless_one_says_what_it_reached():
    model, x = (
        Net(["n", 20]).gemm(20, 64).op("Relu").gemm(64, 1).model(),
        np.random.default_rng(0).normal(size=(100, 20)),
    )
    sizes = [convert(model, x, "--tolerance", share).ok().summary["bytes"] for share in ("5%", "0.1%", "0.0002")]
    assert np.diff(sizes).tolist() > [1000, 2000]
    convert(model, x, "--tolerance", "1e-7%").refused("reached", "% of the output's range", "1e-07 % asked")


@pytest.mark.parametrize(("tolerance", "narrowed"), [("0.1%", True), ("0.001%", False)])
def test_a_networks_layers_get_16_bit_inputs_where_the_tolerance_allows(tolerance, narrowed):
    x = np.random.default_rng(0).uniform(-1, 1, (300, 4)).astype("f4")
    network = MLPRegressor(hidden_layer_sizes=(16, 16), random_state=0)
    convert(fitted(network, x, np.sin(3 * x).sum(axis=1)), x, "--tolerance", tolerance)
    bundle, largest = load_bundle("a.blm"), 0
    predictor = Predictor(bundle, "a.blm", "python")
    for row in x.tolist():
        predictor.predict(row)
        largest = max(
            largest, *(abs(value) for op in bundle.program[:2] for value in op.read(predictor.engine.registers))
        )
    assert (largest < 2**15) == narrowed


def test_a_convolution_keeps_its_weights_once():
    model = Net(["n", 1, 10, 10]).conv(16, 1, 3, 3).op("Relu").op("GlobalAveragePool").op("Flatten").gemm(16, 1).model()
    convert(model, np.random.default_rng(0).normal(size=(50, 100))).ok()
    assert [len(op.weights) for op in load_bundle("a.blm").program if op.results == 1024] == [16 * 9]


@pytest.mark.parametrize("options", [[], ["--table"]])
def test_inputs_out_of_range_saturate_and_warn(options):
    convert(Net(["n", 2]).op("MatMul", [[1.0], [1.0]]).model(), np.array([[0, 0], [1, 1.0]] * 50), *options).ok()
    result = cli("predict", "a.blm", write_rows("far.csv", np.array([[1e30, 1], [1e9, 1], [-1e9, 1], [0.5, 1]]))).ok()
    high, same, low, inside = (row[-1] for row in result.rows)
    assert (high, inside) == (same, pytest.approx(1.5, abs=0.002))
    assert 2 <= high <= 2.26
    assert 0.74 <= low <= 1
    assert "lines 2, 3, 4: x0: outside the trained range 0 to 1, and saturated" in result.err


def test_a_table_takes_any_operator_and_holds_between_its_points():
    model = Net(["n", 4]).gemm(4, 6).op("Atan").gemm(6, 1).model()
    x, unseen = np.random.default_rng(0).uniform(-1, 1, (2, 600, 4))
    x[:, 2] = unseen[:, 2] = 0.5
    convert(model, x).refused("operator Atan is not supported", "--table")
    sizes = []
    for percent in (2, 0.1):
        sizes.append(convert(model, x, "--table", "--tolerance", percent).ok().summary["bytes"])
        assert worst_share(model, x, unseen) <= percent / 100
    assert sizes[0] < sizes[1] < 8000


def test_a_table_of_six_inputs():
    model = Net(["n", 6]).op("Mul", 0.3).gemm(6, 4).op("Tanh").gemm(4, 1).model()
    x, unseen = np.random.default_rng(0).uniform(-1, 1, (2, 300, 6))
    convert(model, x, "--table", "--tolerance", "0.5%").ok()
    assert worst_share(model, x, unseen[:50]) <= 0.005


def test_a_table_of_a_step_says_what_it_reached():
    x = np.linspace(-1, 1, 100)[:, None]
    convert(Net(["n", 1]).op("Sign").model(), x, "--table").refused("reached", "step")


def test_the_inputs_are_found_beside_other_columns():
    x, y = examples(100, 0)
    model = fitted(make_pipeline(scaler(), linear_model.Ridge()), x, y)
    onnx.save(model, "m.onnx")

    def attempt(names, columns, *options):
        table = write_rows("t.csv", np.column_stack(columns), names.split())
        return cli("convert", "m.onnx", "--data", table, *options, "-o", "m.blm", "--json")

    for result in (
        attempt("a b c d y", [x, y]),
        attempt("id strength a b c d", [np.arange(100), y, x]),
        attempt("d c b a", [x[:, ::-1]], *(f"--input={name}" for name in "abcd")),
    ):
        assert [channel["name"] for channel in result.ok().summary["channels"]] == list("abcd")
    attempt("a b c", [x[:, :3]]).refused("takes 4 inputs", "a, b, c")
    attempt("a b c d e f", [x, x[:, :2]]).refused("takes 4 inputs", "--input")
    assert onnx.load("m.onnx") == model


def test_predict_keeps_each_row_and_its_text():
    convert(Net(["n", 1]).op("Mul", 2.0).model(), np.array([[0], [10.0]])).ok()
    result = cli("predict", "a.blm", write("t.csv", "name;serial;v\n=cmd;007;1,5\nb, c;008;\n"), "--map", "x0=v").ok()
    rows = list(csv.reader(io.StringIO(result.out)))
    assert rows == [["name", "serial", "v", "prediction"], ["'=cmd", "007", "1.5", rows[1][3]], ["b, c", "008", "", ""]]
    assert (float(rows[1][3]), "line 3: v: empty" in result.err) == (pytest.approx(3), True)


def test_the_onnx_engine_runs_the_model_beside_the_bundle():
    x, y = examples(200, 0)
    x[:, 3] = 7
    model = fitted(ESTIMATORS["voting"], x, y)
    convert(model, x, "--tolerance", "5%").ok()
    assert predictions("a.blm", "data.csv", "--engine", "onnx") == pytest.approx(exact(model, x), abs=1e-5)
    onnx.save(dense("Relu").model(), "a.onnx")
    cli("predict", "a.blm", "data.csv", "--engine", "onnx").refused("a.onnx", "not the model")
    convert(model, x).refused("a.onnx", "another model")
    Path("a.onnx").unlink()
    cli("predict", "a.blm", "data.csv", "--engine", "onnx").refused("a.onnx", "no such file")


@pytest.mark.parametrize("engine", ["python", "onnx"])
def test_with_a_threshold_a_model_is_a_monitor(engine):
    hours = np.arange(0, 1200.0, 10)
    log = write_rows("log.csv", np.column_stack([hours, hours / 500, 1 + hours / 250]), ["hours", "a", "b"])
    onnx.save(Net(["n", 2]).op("MatMul", [[-1.0], [-2.0]]).model(), "m.onnx")  # from −2, falling by 1 in 100 hours
    cli("convert", "m.onnx", "--data", log, "--threshold", -12, "--mttf", "100d", "-o", "m.blm").ok()
    result = run("m.blm", log, "--engine", engine)
    assert [event["eol"] for event in result.events("forecast")] == pytest.approx([1000] * 9, rel=0.01)
    assert (result.summary["engine"], result.monitor["unit"], result.monitor["rul"]) == (engine, "h", 0)
    assert run("m.blm", log, "--samples", 1).monitor["rul"] == 2400


def test_mistakes_get_one_line(thermal):
    x = np.random.default_rng(0).normal(size=(20, 6))
    convert(Net(["n", 6]).gemm(6, 2).model(), x).refused("2 values a row")
    convert(Net([8, 6]).gemm(6, 1).model(), x).refused("batch")
    convert(Net(["n", 6]).gemm(6, 1).op("Sub", 99.0).op("Sqrt").model(), x).refused("NaN")
    convert(Net(["n", 6]).op("Nonesuch").model(), x).refused("Nonesuch")
    convert(fitted(linear_model.LogisticRegression(), x, x[:, 0] > 0), x).refused("--model-output")
    convert(dense("Relu").model(), x, "--start", 1).refused("--threshold", status=2)
    cli(
        "convert", write("cut.onnx", Path("model.onnx").read_bytes()[:200]), "--data", "data.csv", "-o", "b.blm"
    ).refused("cut.onnx")
    convert(dense("Relu").model(), x).ok()
    cli("run", "a.blm", "--log", "data.csv").refused("--threshold")
    cli("predict", "a.blm", write("t.csv", "a,b\n1,2\n")).refused("x0", "a, b")
    cli("predict", thermal, "data.csv").refused("run --trace")
