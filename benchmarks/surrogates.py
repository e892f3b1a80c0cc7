"""Surrogates on public solder joints and on simulated packages, beside scikit-learn's KernelRidge."""

from __future__ import annotations

import tempfile
import time
from collections.abc import Callable
from pathlib import Path

import numpy as np
from harness import DATA, boardlife
from sklearn.kernel_ridge import KernelRidge
from sklearn.preprocessing import MinMaxScaler

from edge.bundle import load_bundle
from edge.predictor import Predictor
from export.train.regressors.clustered import kmeans_krr

TRAINING_ROWS = 9000


def _quickest(fit: Callable[[], object], repeats: int) -> float:
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        fit()
        times.append(time.perf_counter() - start)
    return min(times)


def packages(work: Path) -> tuple[Path, np.ndarray]:
    """The paper's split: a table of 9,000 simulated designs, and the other 601 rows."""
    boardlife("simulate", "wlp", "-o", work / "all.csv")
    lines = (work / "all.csv").read_text().splitlines(keepends=True)
    (work / "train.csv").write_text("".join(lines[: 1 + TRAINING_ROWS]))
    return work / "train.csv", np.loadtxt(lines[1 + TRAINING_ROWS :], delimiter=",")


def score_packages(table: Path, unseen: np.ndarray, *options: str) -> tuple[float, dict]:
    """The deployed bundle's mean error, in per cent of life, and its `bundle` event."""
    path = table.with_name("life.blm")
    event = boardlife("train", "surrogate", table, "--target", "life", "--method", "kmeans-krr", *options, "-o", path)[
        -1
    ]
    predictor = Predictor(load_bundle(str(path)), str(path))
    return 100 * float(np.mean([abs(predictor.predict(row[:-1]) / row[-1] - 1) for row in unseen.tolist()])), event


def main() -> None:
    with tempfile.TemporaryDirectory() as folder:
        table, unseen = packages(Path(folder))
        for options in ((), ("--table",)):
            start = time.perf_counter()
            error, event = score_packages(table, unseen, *options)
            print(f"{event['notes']['model']} {' '.join(options)}: {error:.3f} % of life, {event['bytes']:,} bytes, "
                  f"{time.perf_counter() - start:.0f} s for the whole command and the scoring")  # fmt: skip
        rows = np.loadtxt(table, delimiter=",", skiprows=1)
    x, y, scaler = rows[:, :-1], rows[:, -1], MinMaxScaler().fit(rows[:, :-1])
    peer = KernelRidge(alpha=0.001, kernel="rbf", gamma=1.0)  # the paper's settings
    theirs = _quickest(lambda: peer.fit(scaler.transform(x), y), 3)
    ours = _quickest(lambda: kmeans_krr(x, y, gamma=1.0, alpha=0.001), 3)
    error = 100 * np.mean(abs(peer.predict(scaler.transform(unseen[:, :-1])) / unseen[:, -1] - 1))
    print(
        f"one fit: kmeans-krr {ours:.3f} s, KernelRidge {theirs:.2f} s ({error:.3f} % of life): "
        f"{theirs / ours:.0f} times"
    )
    for score in boardlife("evaluate", "surrogate", DATA / "solder" / "samavatian_450.csv", "--target", "life_hours"):
        print(
            f"solder, {score['method']:<11} R² {score['r2']:.3f}, "
            f"RMSE {score['rmse_percent']:.2f} % of range, {score['bytes']:,} bytes"
        )


if __name__ == "__main__":
    main()
