"""What a release wrote opens in every later one. The files under tests/samples never change."""

import json
import shutil

import pytest
from support import SAMPLES, cli, run

from edge.bundle.reader import DELAMINATION, DIRECT, FORECAST_TABLES, MODEL, THERMAL, WEAR, load_bundle

CASES = sorted(path.parent for path in SAMPLES.glob("format*/*/monitor.blm"))


def test_the_samples_hold_every_kind_of_index_operator_and_table():
    bundles = [load_bundle(str(case / "monitor.blm")) for case in CASES]
    assert {bundle.spec.kind for bundle in bundles} == {THERMAL, DIRECT, MODEL, DELAMINATION, WEAR}
    assert {op.code for bundle in bundles for op in bundle.program} >= set(
        range(1, 18)
    )  # those that format 2 began with
    assert all(any(getattr(bundle, name) for bundle in bundles) for name, _ in FORECAST_TABLES.values())


@pytest.mark.parametrize("case", CASES, ids=lambda case: f"{case.parent.name}-{case.name}")
def test_a_saved_monitor_resumes_as_it_did_when_written(case):
    """The state was saved partway through the log; `summary.json` is the end of the uncut run."""
    shutil.copytree(case / "state", "state")
    assert 0 < cli("status", "--state", "state", "--json").monitor["hi"] < 1
    monitor = run(case / "monitor.blm", case / "log.csv", "--state", "state", "--engine", "python").monitor
    expected = json.loads((case / "summary.json").read_text())["monitors"][0]
    assert {name: monitor[name] for name in expected} == expected
