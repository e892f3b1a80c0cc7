"""Classifiers, detectors, quantized networks and awkward inputs, against ONNX Runtime on fresh rows."""

import warnings

import numpy as np
import onnx
import onnxruntime
import pytest
from networks import Net
from onnx import helper, numpy_helper
from onnxruntime import quantization
from skl2onnx import to_onnx
from sklearn import compose, ensemble, linear_model, neighbors, preprocessing, svm
from sklearn.decomposition import PCA, TruncatedSVD
from sklearn.neural_network import MLPClassifier
from sklearn.pipeline import make_pipeline
from support import cli, predictions, run, write_rows

from edge.bundle.reader import load_bundle

X, FRESH = np.random.default_rng(0).uniform(-1, 1, (2, 300, 3))
Y = X[:, 0] + X[:, 1] * X[:, 2]


def fitted(estimator, x, y):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return to_onnx(estimator.fit(x, y), x[:1].astype("f4"), target_opset={"": 17, "ai.onnx.ml": 3})


def convert(model, x, *options):
    onnx.save(model, "model.onnx")
    inputs = [f"--input=x{i}" for i in range(x.shape[1])]
    return cli("convert", "model.onnx", "--data", write_rows("data.csv", x), *inputs, *options, "-o", "a.blm")


def exact(model, rows):
    """ONNX Runtime's last value of the last output: a regressor's result, a score, or the last class's probability."""
    settings = onnxruntime.SessionOptions()
    settings.add_session_config_entry("session.disable_quant_qdq", "1")  # the fused kernels overflow on some CPUs
    session = onnxruntime.InferenceSession(model.SerializeToString(), settings)
    results = session.run(None, {session.get_inputs()[0].name: rows.astype("f4")})[-1]
    return np.array([row[max(row)] if isinstance(row, dict) else row[-1] for row in results])


def shares(model, x=X, fresh=FRESH, *options):
    """The error on each fresh row, as a share of the output's range."""
    convert(model, x, *options).ok()
    return abs(predictions("a.blm", write_rows("fresh.csv", fresh)) - exact(model, fresh)) / np.ptp(exact(model, x))


@pytest.mark.parametrize("classes", [2, 3])
@pytest.mark.parametrize(
    "classifier",
    [
        linear_model.LogisticRegression(),
        ensemble.RandomForestClassifier(4, max_depth=4, random_state=0),
        ensemble.GradientBoostingClassifier(n_estimators=4, random_state=0),
        MLPClassifier((4,), max_iter=30, random_state=0),
    ],
    ids=lambda classifier: type(classifier).__name__,
)
def test_the_probability_of_a_class(classifier, classes):
    model = fitted(classifier, X, np.digitize(Y, [-0.3, 0.3][: classes - 1]))
    assert shares(model, X, FRESH, "--model-output", f"output_probability:{classes - 1}").max() <= 1e-3


DETECTORS = [svm.OneClassSVM(nu=0.1), ensemble.IsolationForest(n_estimators=8, random_state=0)]


@pytest.mark.parametrize("detector", DETECTORS, ids=lambda detector: type(detector).__name__)
class TestDetectors:
    def test_the_score_converts_and_the_label_is_refused(self, detector):
        model = fitted(detector, X, None)
        assert shares(model, X, FRESH, "--model-output", "scores").max() <= 1e-3
        convert(model, X, "--model-output", "label").refused("is a label", "--model-output")

    def test_an_anomaly_is_critical(self, detector):
        model, fault = fitted(detector, X, None), np.array([[50.0, 50, 50]])
        threshold = 0.9 * exact(model, fault)[0]  # a normal row scores above 0
        assert not convert(model, X, "--model-output", "scores", "--threshold", threshold).ok().err
        assert [status_after(row) for row in (X[exact(model, X).argmax()], fault[0])] == [0, 2]

    def test_a_threshold_out_of_reach_is_reported(self, detector):
        model = fitted(detector, X, None)
        warning = convert(model, X, "--model-output", "scores", "--threshold", -50).ok().err
        assert "may never reach --threshold -50" in warning


def status_after(row):
    """The exit code of `status`, after a new monitor has read this row for a while."""
    state = f"state {row}"
    run(
        "a.blm",
        write_rows("log.csv", np.array([[t, *row] for t in range(9)]), ["time", "x0", "x1", "x2"]),
        "--state",
        state,
    )
    return cli("status", "--state", state).status


def test_an_anomaly_score_of_50_that_takes_every_input_is_critical():
    net = Net(["n", 3]).op("Abs").op("Neg").op("Unsqueeze", [1]).op("MaxPool", kernel_shape=[3]).op("Flatten").op("Neg")
    convert(net.model(), X, "--threshold", 10).ok()
    assert [status_after(row) for row in ([0.5, 0.5, 0.5], [50, 0, 0], [50, -50, 50])] == [0, 0, 2]


def test_mixed_inputs_keep_every_bit_before_trees():
    model = fitted(make_pipeline(PCA(), ensemble.RandomForestRegressor(2, max_depth=2, random_state=0)), X, Y)
    assert shares(model, X, np.random.default_rng(1).uniform(-1, 1, (5000, 3)), "--tolerance", "50%").max() <= 0.01
    assert max(map(abs, load_bundle("a.blm").program[0].weights)) > 2**24


@pytest.mark.parametrize("last", [linear_model.Ridge(), ensemble.ExtraTreesRegressor(3, random_state=0)])
@pytest.mark.parametrize("level", [2388.06, 2048.0, -4096.0])
def test_a_sensor_that_hardly_moves(last, level):
    x, fresh = (rows * [0.01, 1, 1] + [level, 0, 0] for rows in (X, FRESH))
    assert shares(fitted(make_pipeline(preprocessing.StandardScaler(), last), x, Y), x, fresh).max() <= 1e-3


def test_trees_on_such_a_sensor_need_no_rounding():
    x = X * [0.01, 1, 1] + [2388.06, 0, 0]
    convert(fitted(ensemble.ExtraTreesRegressor(3, max_depth=4, random_state=0), x, Y), x).ok()
    assert [type(op).__name__ for op in load_bundle("a.blm").program] == ["Trees"]


def test_trees_after_pca_see_the_readings_as_float32_does():
    x, fresh = (rows * [20, 20, 20] + [9060, 9100, 9200] for rows in (X, FRESH))
    forest = make_pipeline(preprocessing.StandardScaler(), PCA(), ensemble.RandomForestRegressor(4, random_state=0))
    assert shares(fitted(forest, x, Y), x, fresh).max() <= 1e-3


def test_trees_after_pca_come_with_a_warning():
    forest = ensemble.RandomForestRegressor(2, max_depth=2, random_state=0)
    assert "takes the other branch" in convert(fitted(make_pipeline(PCA(), forest), X, Y), X).ok().err
    assert not convert(fitted(make_pipeline(preprocessing.StandardScaler(), forest), X, Y), X).ok().err


def test_trees_after_pca_fail_loudly_where_float32_decides_the_branch():
    x = X * 0.01 + 2388.06
    forest = make_pipeline(TruncatedSVD(2, random_state=0), ensemble.RandomForestRegressor(2, random_state=0))
    convert(fitted(forest, x, Y), x).refused("not the 0.1 % asked", "train the trees on the inputs themselves")


def test_columns_in_another_order_are_noticed():
    y = X @ [3, 2, 1]
    onnx.save(fitted(linear_model.Ridge(), X, y), "model.onnx")
    table = write_rows("data.csv", np.c_[X[:, ::-1], y], ["c", "b", "a", "life"])
    cli("convert", "model.onnx", "--data", table, "-o", "a.blm").refused("order a, b, c", "--input")


def test_a_logarithm_over_five_decades():
    x, fresh = (10 ** (rows[:, :1] * 2.5) for rows in (X, 0.98 * FRESH))
    assert shares(Net(["n", 1]).op("Log").model(), x, fresh).max() <= 1e-3


@pytest.mark.parametrize("last", [linear_model.Ridge(), ensemble.RandomForestRegressor(3, max_depth=4, random_state=0)])
def test_one_hot_categories(last):
    x, fresh = (np.c_[rows[:, :2], np.array([-2, 0, 1, 30])[(2 * rows[:, 2] + 2).astype(int)]] for rows in (X, FRESH))
    encoder = compose.make_column_transformer((preprocessing.OneHotEncoder(), [2]), remainder="passthrough")
    assert shares(fitted(make_pipeline(encoder, last), x, Y + x[:, 2] % 3), x, fresh).max() <= 1e-3


def test_the_one_hot_operator():
    net = Net(["n", 2]).op("Cast", to=onnx.TensorProto.INT64).op("OneHot", 3, [0.5, 2.0]).op("Flatten").gemm(6, 1)
    assert shares(net.model(), *((3 * rows[:, :2]).round() for rows in (X, FRESH))).max() <= 1e-3


@pytest.mark.parametrize("per_channel", [False, True])
def test_an_int8_network_is_within_one_step_of_its_output(per_channel):
    class Rows(quantization.CalibrationDataReader):
        batches = iter([{"x": X.astype("f4")}])

        def get_next(self):
            return next(self.batches, None)

    onnx.save(Net(["n", 3]).gemm(3, 8).op("Relu").gemm(8, 1).model(), "float.onnx")
    quantization.quantize_static("float.onnx", "int8.onnx", Rows(), per_channel=per_channel)
    errors = shares(onnx.load("int8.onnx"), X, FRESH, "--tolerance", "0.5%")
    assert errors.max() <= 1.1 / 255
    assert np.median(errors) <= 1e-5


def test_a_tree_ensemble_of_version_5():
    node = helper.make_node(
        "TreeEnsemble",
        ["x"],
        ["y"],
        domain="ai.onnx.ml",
        n_targets=1,
        aggregate_function=0,
        tree_roots=[0, 2],
        nodes_modes=numpy_helper.from_array(np.array([0, 1, 2, 3], "u1")),
        nodes_featureids=[0, 1, 2, 0],
        nodes_splits=numpy_helper.from_array(np.array([0.1, -0.2, 0.3, -0.5], "f4")),
        nodes_truenodeids=[1, 0, 3, 4],
        nodes_trueleafs=[0, 1, 1, 1],
        nodes_falsenodeids=[2, 1, 3, 5],
        nodes_falseleafs=[1, 1, 0, 1],
        leaf_targetids=[0] * 6,
        leaf_weights=numpy_helper.from_array(np.array([1, 2, 4, 8, 16, 32], "f4")),
    )
    x, y = (helper.make_tensor_value_info(name, onnx.TensorProto.FLOAT, [None, n]) for name, n in (("x", 3), ("y", 1)))
    opsets = [helper.make_opsetid("", 21), helper.make_opsetid("ai.onnx.ml", 5)]
    model = helper.make_model(helper.make_graph([node], "trees", [x], [y]), opset_imports=opsets, ir_version=10)
    assert shares(model, X, FRESH.round(1)).max() <= 1e-3


def test_a_gap_gives_no_prediction_where_the_data_had_none():
    boosting = fitted(ensemble.HistGradientBoostingRegressor(max_iter=2), np.where(X < -0.8, np.nan, X), Y)
    assert "missing inputs" not in convert(fitted(linear_model.Ridge(), X, Y), X).ok().out
    assert "a gap gives no prediction" in convert(boosting, X).ok().out
    rows = np.array([[np.nan, 0.5, 0.5], [0.5, 0.5, 0.5]])
    found = predictions("a.blm", write_rows("gap.csv", rows))
    assert list(found) == [None, pytest.approx(exact(boosting, rows)[1], abs=1e-4)]


def test_nearest_neighbours_are_refused_with_advice_that_works():
    model = fitted(neighbors.KNeighborsRegressor(), X, Y)
    result = convert(model, X)
    result.refused("TopK", "node To_TopK", "train surrogate --target")
    assert "--table" not in result.err
    table = write_rows("both.csv", np.c_[X, exact(model, X)], ["x0", "x1", "x2", "knn"])
    cli("train", "surrogate", table, "--target", "knn", "--method", "linear", "-o", "b.blm").ok()
    assert np.corrcoef(predictions("b.blm", write_rows("fresh.csv", FRESH)), exact(model, FRESH))[0, 1] > 0.8


def test_attention_is_refused_with_advice_for_a_window():
    net = Net([1, 5, 3]).op("Transpose", perm=[0, 2, 1])
    net.op("MatMul", net.last, first="x", name="scores").op("Softmax").op("MatMul", "x").op("Flatten").gemm(15, 1)
    result = convert(net.model(), X)
    result.refused("MatMul", "node scores", "LSTM", "train sensors")
    assert "--table" not in result.err
