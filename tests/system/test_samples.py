"""What a release wrote opens in every later one. The files under tests/samples never change."""

import json
import shutil

import pytest
from support import SAMPLES, cli, run

CASES = sorted(path.parent for path in SAMPLES.glob("format*/*/monitor.blm"))


def test_there_are_samples():
    assert {"thermal", "curves", "model", "table", "delamination"} <= {case.name for case in CASES}


@pytest.mark.parametrize("case", CASES, ids=lambda case: f"{case.parent.name}-{case.name}")
def test_a_saved_monitor_resumes_as_it_did_when_written(case):
    """The state was saved partway through the log; `summary.json` is the end of the uncut run."""
    shutil.copytree(case / "state", "state")
    assert 0 < cli("status", "--state", "state", "--json").monitor["hi"] < 1
    monitor = run(case / "monitor.blm", case / "log.csv", "--state", "state", "--engine", "python").monitor
    expected = json.loads((case / "summary.json").read_text())["monitors"][0]
    assert {name: monitor[name] for name in expected} == expected
