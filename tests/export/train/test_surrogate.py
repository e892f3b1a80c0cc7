from pathlib import Path

import numpy as np
import onnxruntime
import pytest
from scipy import optimize
from sklearn.gaussian_process import GaussianProcessRegressor, kernels
from support import cli, predictions, run, write_rows

from export.train import surrogate
from export.train.regressors import cdnn, marginal_likelihood
from export.train.regressors.catalogue import METHODS
from export.train.regressors.clustered import kmeans_krr

NAMES = ["gap", "constant", "clock", "swing", "life"]


def designs(count, seed):
    unit = np.random.default_rng(seed).uniform(0, 1, (count, 3))
    life = 1000 + 300 * unit[:, 0] + 200 * np.sin(3 * unit[:, 1]) - 400 * unit[:, 2] ** 2
    return np.column_stack([unit[:, 0] * 1e-9, np.full(count, 7.38), 1e9 * (1 + unit[:, 1]), unit[:, 2], life])


def train(rows, *options, names=NAMES):
    return cli(
        "train", "surrogate", write_rows("t.csv", rows, names), "--target", "life", *options, "-o", "a.blm", "--json"
    )


def r_squared(predicted, truth):
    return 1 - np.mean((predicted - truth) ** 2) / truth.var()


@pytest.mark.parametrize(
    "options",
    [*([m] for m in METHODS), ["krr", "--kernel", "polynomial"], ["krr", "--kernel", "sigmoid"]],
    ids=" ".join,
)
def test_each_method_learns_and_its_bundle_follows_its_onnx_file(options):
    rows, unseen = designs(150, 0), designs(100, 1)
    assert all(word in train(rows, "--method", *options).ok().summary["notes"]["model"] for word in options[::2])
    session = onnxruntime.InferenceSession("a.onnx")
    exact, known = (session.run(None, {"inputs": table[:, :-1].astype("f4")})[0][:, 0] for table in (unseen, rows))
    assert abs(predictions("a.blm", write_rows("u.csv", unseen, NAMES)) - exact).max() <= 1e-3 * np.ptp(known)
    assert r_squared(exact, unseen[:, -1]) > {"linear": 0.7, "forest": 0.85}.get(options[0], 0.97)


def test_auto_picks_by_cross_validation_within_the_budget(monkeypatch):
    searches, search = {}, surrogate.search

    def search_once(problem, methods, kernel):
        """The budget has no part in the search, and the rows stay the same."""
        if (key := (*methods, kernel)) not in searches:
            searches[key] = search(problem, methods, kernel)
        return searches[key]

    monkeypatch.setattr(surrogate, "search", search_once)
    rows, unseen = designs(80, 0), write_rows("u.csv", designs(100, 1), NAMES)
    best = train(rows).ok().summary
    assert r_squared(predictions("a.blm", unseen), designs(100, 1)[:, -1]) > 0.999
    small = train(rows, "--max-bytes", best["bytes"] - 8).ok().summary
    assert small["bytes"] < best["bytes"]
    assert "passed over" in small["notes"]
    train(rows, "--method", "linear", "--max-bytes", 100).refused("--max-bytes 100", "smallest")


def test_training_is_repeatable():
    assert len({train(designs(60, 0), "--method", "forest").ok().summary["checksum"] for _ in range(2)}) == 1


def test_a_large_offset_keeps_its_small_changes():
    x = 1e9 + np.arange(50.0)
    train(np.column_stack([x, 2 * (x - 1e9)]), "--method", "linear", names=["clock", "life"]).ok()
    assert predictions("a.blm", "t.csv") == pytest.approx(2 * np.arange(50), abs=0.1)


def test_a_robust_process_sees_past_wild_rows():
    rows, unseen = designs(120, 0), designs(100, 1)
    rows[::20, -1] += 900
    assert "robust True" in train(rows, "--method", "gp").ok().summary["notes"]["model"]
    assert r_squared(predictions("a.blm", write_rows("u.csv", unseen, NAMES)), unseen[:, -1]) > 0.99


@pytest.mark.parametrize("width", [1, 4])
def test_the_marginal_likelihood_and_its_gradient_are_scikit_learns(width):
    random = np.random.default_rng(width)
    x, y, extra = random.uniform(-1, 1, (40, width)), random.normal(size=40), random.uniform(0, 0.1, 40)
    kernel = kernels.ConstantKernel(2.0) * kernels.RBF(random.uniform(0.3, 3, width)) + kernels.WhiteKernel(0.05)
    peer = GaussianProcessRegressor(kernel, alpha=extra, optimizer=None).fit(x, y)
    value, gradient = peer.log_marginal_likelihood(kernel.theta, eval_gradient=True)
    assert np.hstack(marginal_likelihood.loss(kernel.theta, x, y, extra)) == pytest.approx(-np.r_[value, gradient])


def test_clusters_blend_with_no_jump():
    x = np.random.default_rng(0).uniform(-1, 1, (2000, 2))
    model = kmeans_krr(x, np.sin(3 * x[:, 0]) + np.random.default_rng(1).normal(0, 0.3, 2000), gamma=10, alpha=1e-3)
    line = np.linspace([-1, -1], [1, 1], 20_001)
    assert abs(np.diff(model.predict(line))).max() < 0.002


def test_the_cdnn_has_the_papers_shape_and_a_true_gradient():
    network = cdnn.Network(24)
    assert (network.cells.shape, network.kernels, network.pooled) == ((6, 4), 80, 160)
    assert all(set(cdnn.layout(count).ravel()) == set(range(count)) for count in range(1, 200))
    network, random = cdnn.Network(3), np.random.default_rng(0)
    data = random.normal(size=(5, 3)), random.normal(size=5), 0.1
    loss, gradient = (lambda flat, i=i: network.loss(flat, *data)[i] for i in (0, 1))
    assert optimize.check_grad(loss, gradient, network.initial()) < 1e-4


def test_row_numbers_and_gaps_are_left_out_and_named():
    rows = np.column_stack([np.arange(40), designs(40, 0)])
    rows[3, 4] = np.nan
    result = train(rows, "--method", "linear", names=["id", *NAMES]).ok()
    assert "row numbers: id" in result.err
    assert "1 rows with a gap in swing: line 5" in result.err


def test_a_trained_model_is_a_monitor_and_time_is_not_its_input():
    cycles = np.arange(0, 1000.0, 10)
    stress = cycles / 20 + np.random.default_rng(0).normal(0, 0.01, 100)
    rows = np.column_stack([cycles, stress, cycles / 10])
    event = (
        train(rows, "--method", "linear", "--threshold", 90, "--start", 0, names=["cycles", "s1", "life"]).ok().summary
    )
    assert ([channel["name"] for channel in event["channels"]], event["unit"]) == (["s1"], "cycles")
    assert run("a.blm", "t.csv").events("forecast")[4]["eol"] == pytest.approx(900, rel=0.01)


def test_evaluation_scores_unseen_rows_and_draws():
    rows = designs(60, 0)
    command = "evaluate", "surrogate", write_rows("t.csv", rows, NAMES), "--target", "life", "--method", "linear"
    lines = cli(*command, "--method", "krr", "--sweep", "swing", "--plot", "fit.svg").ok().out.splitlines()
    linear, krr = (float(line.split()[1]) for line in lines[1:3])
    assert 0.6 < linear < 0.9 < 0.99 < krr
    assert "swing" in Path("fit.svg").read_text()
    rows[:, -1] = np.random.default_rng(5).permutation(rows[:, -1])
    write_rows("t.csv", rows, NAMES)
    assert cli(*command[:-1], "forest", "--json").ok().summary["r2"] < 0.1
    cli(*command, "--sweep", "nope").refused("nope", "gap")


def test_mistakes_get_one_line():
    rows = designs(30, 0)
    train(rows[:5]).refused("only 5 complete rows")
    train(rows, "--target", "constant").refused("constant is constant")
    train(rows, "--input", "constant").refused("every input is constant")
    train(rows, "--input", "life").refused("apart from the target")
    train(rows, "--tolerance", "lots").refused("--tolerance", status=2)
    train(designs(12_001, 0), "--method", "krr").refused("12,000", "kmeans-krr")
