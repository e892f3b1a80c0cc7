"""A model's own rule for missing inputs, against ONNX Runtime on fresh rows with gaps."""

import numpy as np
import onnx
import onnxruntime
import pytest
from onnx import helper
from skl2onnx import to_onnx
from sklearn import ensemble, impute, linear_model, preprocessing
from sklearn.pipeline import make_pipeline
from support import cli, predictions, write_rows

from edge.bundle.reader import load_bundle

RANDOM = np.random.default_rng(0)
WHOLE, FRESH = RANDOM.uniform(-1, 1, (2, 300, 3)).astype("f4")
Y = WHOLE[:, 0] + WHOLE[:, 1] * WHOLE[:, 2]
X = np.where(RANDOM.random(WHOLE.shape) < [0.2, 0.2, 0], np.nan, WHOLE)  # the last input has no gaps
GAPPY = np.where(RANDOM.random(FRESH.shape) < 0.3, np.nan, FRESH)


def fitted(*steps):
    return to_onnx(make_pipeline(*steps).fit(X, Y), X[:1], target_opset={"": 17, "ai.onnx.ml": 3})


def boosting():
    return ensemble.HistGradientBoostingRegressor(max_iter=8)


def every_mode():
    """A stump for each comparison and each rule, on an input that is negated and one that is not."""
    stumps = [(mode, rule, x) for mode in ("LEQ", "LT", "GTE", "GT") for rule in (0, 1) for x in (0, 1)]
    count = len(stumps)
    trees = helper.make_node(
        "TreeEnsembleRegressor",
        ["scaled"],
        ["y"],
        domain="ai.onnx.ml",
        n_targets=1,
        nodes_treeids=np.repeat(range(count), 3).tolist(),
        nodes_nodeids=[0, 1, 2] * count,
        nodes_modes=[name for mode, _, _ in stumps for name in (f"BRANCH_{mode}", "LEAF", "LEAF")],
        nodes_missing_value_tracks_true=[value for _, rule, _ in stumps for value in (rule, 0, 0)],
        nodes_featureids=[value for _, _, x in stumps for value in (x, 0, 0)],
        nodes_values=np.linspace(-0.9, 0.9, 3 * count).tolist(),
        nodes_truenodeids=[1, 0, 0] * count,
        nodes_falsenodeids=[2, 0, 0] * count,
        target_treeids=np.repeat(range(count), 2).tolist(),
        target_nodeids=[1, 2] * count,
        target_ids=[0, 0] * count,
        target_weights=np.random.default_rng(1).normal(size=2 * count).tolist(),
    )
    scaler = helper.make_node(
        "Scaler", ["x"], ["scaled"], domain="ai.onnx.ml", offset=[0.0] * 3, scale=[-1.0, 2.0, 1.0]
    )
    x, y = (helper.make_tensor_value_info(name, onnx.TensorProto.FLOAT, [None, n]) for name, n in (("x", 3), ("y", 1)))
    opsets = [helper.make_opsetid("", 17), helper.make_opsetid("ai.onnx.ml", 3)]
    return helper.make_model(helper.make_graph([scaler, trees], "trees", [x], [y]), opset_imports=opsets, ir_version=8)


MODELS = {
    "boosting": lambda: fitted(boosting()),
    "scaled": lambda: fitted(preprocessing.StandardScaler(), boosting()),
    "imputed": lambda: fitted(impute.SimpleImputer(), ensemble.GradientBoostingRegressor(n_estimators=8)),
    "every mode": every_mode,
}


def convert(model, *options):
    onnx.save(model, "model.onnx")
    inputs = [f"--input=x{i}" for i in range(3)]
    return cli("convert", "model.onnx", "--data", write_rows("data.csv", X), *inputs, *options, "-o", "a.blm").ok().out


def predicted(*options):
    return np.array(predictions("a.blm", write_rows("fresh.csv", GAPPY), *options), float)


@pytest.mark.parametrize("kind", MODELS)
def test_the_rule_is_kept_for_the_inputs_with_gaps_in_the_data(kind):
    model = MODELS[kind]()
    assert "kept for x0, x1; a gap in another gives no prediction" in " ".join(convert(model).split())
    session = onnxruntime.InferenceSession(model.SerializeToString())
    exact = session.run(None, {session.get_inputs()[0].name: GAPPY})[0][:, 0]
    for engine in ("python", "native", "onnx"):
        expected = np.where(np.isnan(GAPPY[:, 2]), np.nan, exact)
        np.testing.assert_allclose(predicted("--engine", engine), expected, rtol=0, atol=1e-3 * np.ptp(exact))


def test_a_gap_that_enters_arithmetic_gives_no_prediction():
    assert "a gap gives no prediction" in convert(fitted(impute.SimpleImputer(), linear_model.Ridge()))
    assert (np.isnan(predicted()) == np.isnan(GAPPY).any(axis=1)).all()


def test_a_monitor_does_not_take_a_dead_sensor_for_a_branch():
    assert "a monitor skips a row with a gap" in convert(fitted(boosting()), "--threshold", "1")
    assert {channel.hold for channel in load_bundle("a.blm").channels} == {0}
    rows = np.column_stack([np.arange(2000), np.full((2000, 3), -0.5)])
    rows[20:, 1] = np.nan
    ran = cli("run", "a.blm", "--log", write_rows("log.csv", rows, ["time (s)", "x0", "x1", "x2"]))
    assert "x0 gives no usable reading" in ran.out + ran.err
