"""`convert` of sequence models, of models of remaining life, and of one output among several."""

import numpy as np
import onnx
import onnxruntime
import pytest
from networks import Net
from onnx import TensorProto, helper
from skl2onnx import to_onnx
from sklearn.linear_model import LogisticRegression
from support import cli, run, write, write_rows

from export.train.model_outputs import choose_output

ROWS, LIFE = 5, 40
NAMES = ["engine", "cycle", "a", "b"]
COLUMNS = ["--unit", "engine", "--time", "cycle"]


def exact(model, x):
    session = onnxruntime.InferenceSession(model.SerializeToString())
    return session.run(None, {session.get_inputs()[0].name: np.asarray(x, "f4")})[0].ravel()


def fleet(units=12):
    """Simulated: `a` is the remaining life with noise, and `b` is noise."""
    random, cycles = np.random.default_rng(0), np.tile(np.arange(1, LIFE + 1), units)
    a, b = LIFE - cycles + random.normal(0, 2, len(cycles)), random.normal(0, 1, len(cycles))
    return np.column_stack([np.repeat(np.arange(units), LIFE), cycles, a, b])


def smoother(channels_first):
    weights = np.column_stack([np.arange(1, ROWS + 1) / 15, np.linspace(-0.2, 0.1, ROWS)])
    weights = weights.T if channels_first else weights
    return Net(["n", *weights.shape]).op("Flatten").op("MatMul", weights.reshape(-1, 1)).model()


def on_windows(model, rows, channels_first):
    windows = np.lib.stride_tricks.sliding_window_view(rows[:, 2:], ROWS, axis=0)
    return exact(model, windows if channels_first else windows.swapaxes(1, 2))


def convert(model, rows, names, *options):
    onnx.save(model, "model.onnx")
    return cli("convert", "model.onnx", "--data", write_rows("d.csv", rows, names), *options, "-o", "a.blm", "--json")


def predicted(table, *options):
    lines = cli("predict", "a.blm", table, *options).ok().out.splitlines()[1:]
    return np.array([float(line.rsplit(",", 1)[1] or "nan") for line in lines])


@pytest.mark.parametrize("channels_first", [False, True])
def test_predict_is_empty_until_each_units_window_is_full(channels_first):
    model, rows = smoother(channels_first), fleet(3)
    convert(model, np.random.default_rng(0).permutation(rows), NAMES, *COLUMNS).ok()
    wanted = np.r_[np.zeros(ROWS - 1), on_windows(model, rows, channels_first)]
    wanted[rows[:, 1] < ROWS] = np.nan
    for engine in ("auto", "python", "onnx"):
        found = predicted(write_rows("t.csv", rows, NAMES), "--engine", engine)
        assert found == pytest.approx(wanted, abs=0.04, nan_ok=True)
    renamed = write_rows("t.csv", rows, ["board", *NAMES[1:]])
    assert predicted(renamed, "--unit", "board") == pytest.approx(wanted, abs=0.04, nan_ok=True)


def test_an_unclear_window_is_refused():
    rows, both = fleet(3), ["--input", "a", "--input", "b"]
    convert(smoother(False), rows, NAMES, *both).refused("repeats its times", "--unit")
    convert(smoother(False), rows, NAMES, *COLUMNS, *both, "--input", "cycle").refused("5 rows of 2", "--input")
    convert(smoother(False), rows[rows[:, 1] < ROWS], NAMES, *COLUMNS).refused("5 rows at a time")
    convert(Net(["n", 2, 2]).op("Flatten").gemm(4, 1).model(), rows, NAMES, *COLUMNS, *both).refused("which way")
    convert(Net(["n", 3000, 2]).op("Flatten").gemm(6000, 1).model(), rows, NAMES, *COLUMNS, *both).refused("4,096")


def test_the_graph_shows_the_order_of_a_square_window():
    model, rows = Net(["n", 2, 2]).conv(1, 2, 2).op("Flatten").model(), fleet(1)
    convert(model, rows, NAMES, *COLUMNS).ok()
    wanted = exact(model, np.lib.stride_tricks.sliding_window_view(rows[:, 2:], 2, axis=0))
    assert predicted("d.csv")[1:] == pytest.approx(wanted, abs=1e-3 * float(np.ptp(wanted)))


@pytest.mark.parametrize("engine", ["auto", "python"])
def test_run_reports_the_models_own_life_once_the_window_is_full(engine):
    model, rows = smoother(False), fleet()
    convert(model, rows, NAMES, *COLUMNS, "--predicts", "rul", "--run-to-failure").ok()
    log = write_rows("log.csv", rows[:20, 1:], NAMES[1:])
    early = cli("run", "a.blm", "--log", log, "--json", "--engine", engine, "--samples", ROWS - 1).ok()
    assert (early.monitor["hi"], early.monitor["rul"], early.events("forecast")) == (None, None, [])
    assert early.monitor["filling"]
    monitor = run("a.blm", log, "--engine", engine).monitor
    assert monitor["rul"] == pytest.approx(on_windows(model, rows[:20], False)[-1], abs=0.04)
    assert monitor["rul"] == pytest.approx(predicted(log)[-1], abs=1e-4)
    assert (monitor["method"], monitor["unit"]) == ("model", "cycles")
    assert 14 < monitor["rul_low"] < LIFE - 20 < monitor["rul_high"] < 26


def test_a_row_with_a_gap_is_left_out_of_the_window_by_run_and_predict_alike():
    model, rows = smoother(False), fleet()
    convert(model, rows, NAMES, *COLUMNS, "--predicts", "rul").ok()
    lines = [f"{cycle:g},{'' if cycle == 8 else a},{b}\n" for _, cycle, a, b in rows[:10].tolist()]
    log = write("log.csv", "cycle,a,b\n" + "".join(lines))
    wanted, found = on_windows(model, np.delete(rows[:10], 7, axis=0), False)[-1], predicted(log)
    assert np.isnan(found[7])
    assert [found[-1], run("a.blm", log).monitor["rul"]] == pytest.approx([wanted] * 2, abs=0.04)


def test_the_age_may_be_an_input_and_the_truth_a_column():
    model, rows = Net(["n", 2]).op("MatMul", [[-0.5], [0.5]]).op("Add", LIFE / 2).model(), fleet()
    options = [*COLUMNS, "--input", "cycle", "--input", "a", "--predicts", "rul"]
    log, widths = write_rows("log.csv", rows[:10, 1:], NAMES[1:]), []
    for table, names in ((rows, NAMES), (np.column_stack([rows, LIFE - rows[:, 1]]), [*NAMES, "RUL"])):
        convert(model, table, names, *options).ok()
        monitor = run("a.blm", log).monitor
        assert (monitor["time"], monitor["rul"]) == (10, pytest.approx(exact(model, rows[9:10, 1:3])[0], abs=0.04))
        widths.append(monitor["rul_high"] - monitor["rul_low"])
    assert widths == [pytest.approx(1.5 * monitor["rul"], rel=1e-3), pytest.approx(3.8, abs=1.2)]
    convert(model, rows, NAMES, *options, "--threshold", 3).refused("--threshold", status=2)
    convert(model, rows[:, 2:], NAMES[2:], "--predicts", "rul").refused("--time")


def test_one_of_several_outputs_is_chosen_and_never_assumed():
    net, x = Net(["n", 2]).op("MatMul", [[1.0, 0], [0, 2]]), fleet(1)[:, 2:]
    model = net.op("MatMul", [[3.0], [0]]).model()
    model.graph.output.append(helper.make_tensor_value_info("t0", TensorProto.FLOAT, None))
    convert(model, x, NAMES[2:]).refused("--model-output", "t1, t0:0, t0:1")
    convert(model, x, NAMES[2:], "--model-output", "t0").refused("t0:0, t0:1")
    for name, wanted in (("t1", 3 * x[:, 0]), ("t0:1", 2 * x[:, 1])):
        convert(model, x, NAMES[2:], "--model-output", name).ok()
        for engine in ("auto", "onnx"):
            assert predicted("d.csv", "--engine", engine) == pytest.approx(wanted, abs=1e-3 * float(np.ptp(wanted)))
    cli("convert", "model.onnx", "--data", "d.csv", "--model-output", "t0:1", "-o", "model.blm").ok()
    assert onnx.load("model.onnx") == model
    cli("predict", "model.blm", "d.csv", "--engine", "onnx").refused("--engine python")


def test_a_class_is_chosen_by_its_label_through_a_zipmap():
    x = fleet(1)[:, 2:].astype("f4")
    classifier = LogisticRegression(C=0.01).fit(x, np.where(x[:, 0] > 15, "sound", "worn"))
    model, warnings = to_onnx(classifier, x[:1], target_opset={"": 17, "ai.onnx.ml": 3}), []
    for wanted, column in (("output_probability:sound", 0), ("output_probability", 1)):
        chosen = choose_output(model, "m", wanted, warnings.append)
        assert exact(chosen, x) == pytest.approx(classifier.predict_proba(x)[:, column], abs=1e-5)
    assert ["class worn" in warning for warning in warnings] == [True]


def test_inputs_in_doubt_are_asked_for():
    model, (_, cycle, a, b) = Net(["n", 2]).op("MatMul", [[1.0], [20.0]]).model(), fleet(2).T

    def attempt(names, *columns):
        return convert(model, np.column_stack(columns), names.split())

    for names, columns in (("cycle b rul", (cycle, b, cycle + 20 * b)), ("x y strength", (a, b, a + 20 * b))):
        assert [channel["name"] for channel in attempt(names, *columns).ok().summary["channels"]] == names.split()[:2]
    attempt("a rul", a, b).refused("--input")
    attempt("a b target", a, b, b + 20 * np.roll(a, 10)).refused("--input")


def test_an_anomaly_score_passes_a_threshold_far_beyond_its_data():
    model = Net(["n", 2]).op("Abs").op("MatMul", [[0.5], [0.5]]).model()
    convert(model, np.random.default_rng(0).uniform(-1, 1, (200, 2)), ["a", "b"], "--threshold", 10).ok()
    for fault, hi in (("100,0", 1), ("0,-100", 1), ("10,0", 0.5), ("0.1,0", 0)):
        result = run("a.blm", write("log.csv", "time,a,b\n" + "".join(f"{t},{fault}\n" for t in range(9))))
        assert result.monitor["hi"] == pytest.approx(hi, abs=0.01)
        assert any("outside the trained range" in event["message"] for event in result.events("warning")) == bool(hi)
